//! One training run.

use crate::State;
use crate::baselines::{Baseline, Update};
use crate::support::output::name;
use crate::support::progress_bar;
use argmin::core::observers::{Observe, ObserverMode};
use argmin::core::{CostFunction, Error, Executor, KV, Solver};
use argmin_abls::StochasticLineSearch;
use argmin_abls::zoo::Mlp;
use argmin_observer_slog::SlogLogger;
use indicatif::ProgressBar;
use std::sync::mpsc::{Sender, channel};
use std::time::Instant;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Method {
    /// This crate's stochastic line search, with nothing to tune
    Auto,
    /// The paper's adaptive variant of PoNoS, as printed
    Paper,
    /// A nonmonotone search from the Polyak step (Galli et al., 2023)
    Ponos,
    /// A stochastic Armijo search (Vaswani et al., 2019)
    Sls,
    /// The stochastic Polyak step, with no search (Loizou et al., 2021)
    Sps,
    /// Adam with its default step (Kingma and Ba, 2015)
    Adam,
}

pub struct Training<'a> {
    pub train: &'a Mlp,
    pub test: &'a Mlp,
    pub seed: u64,
    pub batch_size: usize,
    pub max_epochs: u64,
    pub target_loss: f32,
    pub log: bool,
    /// Whether to measure the test accuracy after each epoch.
    pub traces_accuracy: bool,
}

pub struct Trained {
    pub method: Method,
    pub weights: Vec<f32>,
    pub loss: f32,
    pub accuracy: f64,
    pub converged: bool,
    pub costs: u64,
    pub gradients: u64,
    pub seconds: f64,
    pub epochs: Vec<Epoch>,
}

/// How a run stands after one epoch.
pub struct Epoch {
    pub seconds: f64,
    pub loss: f64,
    /// On the test images, in percent, or NaN if that was not measured.
    pub accuracy: f64,
}

struct Watcher {
    bar: ProgressBar,
    clock: Instant,
    test: Option<Mlp>,
    epochs: Sender<Epoch>,
}

impl Observe<State> for Watcher {
    fn observe_iter(&mut self, state: &State, _kv: &KV) -> Result<(), Error> {
        self.bar.inc(1);
        self.bar.set_message(format!("{}: loss {:.2e}", self.bar.prefix(), state.cost));
        let seconds = self.clock.elapsed().as_secs_f64();
        let pause = Instant::now();
        let accuracy = match self.test.as_ref().zip(state.param.as_ref()) {
            Some((test, weights)) => 100.0 * test.accuracy(weights)?,
            None => f64::NAN,
        };
        // Testing is not training, so the clock is set back.
        self.clock += pause.elapsed();
        Ok(self.epochs.send(Epoch { seconds, loss: state.cost.into(), accuracy })?)
    }
}

impl Training<'_> {
    pub fn run(&self, method: Method) -> Result<Trained, Error> {
        let start = self.train.random_start(self.seed);
        let size = self.batch_size;
        macro_rules! search {
            ($form:ident) => {{
                let solver = StochasticLineSearch::$form().with_batch_size(size)?;
                self.with(method, solver.with_seed(self.seed), start)
            }};
        }
        let baseline = |update: Update| Baseline::new(update, size, self.seed);
        match method {
            Method::Auto => search!(auto),
            Method::Paper => search!(paper),
            Method::Ponos => search!(ponos),
            Method::Sls => search!(sls),
            Method::Sps => self.with(method, baseline(Update::Sps { step: 1.0 }), start),
            Method::Adam => self.with(method, baseline(Update::adam(start.len())), start),
        }
    }

    fn with(
        &self,
        method: Method,
        solver: impl Solver<Mlp, State>,
        start: Vec<f32>,
    ) -> Result<Trained, Error> {
        let clock = Instant::now();
        let (sender, receiver) = channel();
        let bar = progress_bar(self.max_epochs)?.with_prefix(name(method));
        bar.tick();
        let test = self.traces_accuracy.then(|| self.test.clone());
        let mut executor = Executor::new(self.train.clone(), solver)
            .configure(|state| {
                state.param(start).max_iters(self.max_epochs).target_cost(self.target_loss)
            })
            .add_observer(Watcher { bar, clock, test, epochs: sender }, ObserverMode::Always);
        if self.log {
            executor = executor.add_observer(SlogLogger::term(), ObserverMode::Always);
        }
        let result = executor.run()?;
        let epochs = Vec::from_iter(receiver.try_iter());
        let seconds = epochs.last().map_or(0.0, |last| last.seconds);

        let count = |name: &str| result.problem.counts.get(name).copied().unwrap_or(0);
        let weights =
            result.state.best_param.ok_or_else(|| Error::msg("training left no weights"))?;
        let loss = self.train.cost(&weights)?;
        Ok(Trained {
            method,
            loss,
            accuracy: self.test.accuracy(&weights)?,
            converged: loss <= self.target_loss,
            weights,
            costs: count("batch_cost_count"),
            gradients: count("batch_gradient_count"),
            seconds,
            epochs,
        })
    }
}
