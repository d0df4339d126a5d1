//! What a user sets before the run.

use super::allowance::Allowance;
use super::analysis::Analysis;
use super::fitted::Closures;
use super::run::Settings;
use super::{Minimization, Minimum, observers};
use crate::Vector;
use crate::base::check::{invalid, to_f64};
use crate::base::noise::Precision;
use crate::base::vector::in_f64;
use crate::evaluator::SolverState;
use crate::prox::{BoxConstraint, Separable, feasible};
use argmin::core::observers::{Observe, ObserverMode, Observers};
use argmin::core::{ArgminFloat, Error, IterState};
#[cfg(feature = "serde1")]
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Duration;

pub(super) struct Options<P, F> {
    pub start: P,
    pub allowance: Rc<Allowance>,
    names: Option<Vec<String>>,
    bounds: Option<BoxConstraint<F>>,
    /// Each takes the place of one parameter's bounds. Without a pair it holds it at its start.
    single_bounds: Vec<(usize, Option<(F, F)>)>,
    tolerance: Option<F>,
    pub is_unchecked: bool,
    max_evaluations: Option<u64>,
    timeout: Option<Duration>,
    #[cfg(feature = "serde1")]
    checkpoint: Option<PathBuf>,
    observers: Observers<SolverState<P, F>>,
}

impl<M, P: Clone, F: ArgminFloat> Minimization<M, P, F> {
    pub(super) fn new(model: M, start: P) -> Self {
        let options = Options {
            start,
            allowance: Rc::default(),
            names: None,
            bounds: None,
            single_bounds: Vec::new(),
            tolerance: None,
            is_unchecked: false,
            max_evaluations: None,
            timeout: None,
            #[cfg(feature = "serde1")]
            checkpoint: None,
            observers: Observers::new(),
        };
        Self { model, options }
    }

    /// Names the parameters, in order, for the printed result and the [`Summary`](super::Summary).
    pub fn names(mut self, names: impl IntoIterator<Item = impl ToString>) -> Self {
        self.options.names = Some(names.into_iter().map(|name| name.to_string()).collect());
        self
    }

    /// Keeps every call within `bounds`, which are a [`BoxConstraint`] or
    /// [`NonNegative`](crate::prox::NonNegative). A start outside them is moved onto them, and equal
    /// bounds fix a parameter.
    pub fn bounds(mut self, bounds: impl Into<BoxConstraint<F>>) -> Self {
        self.options.bounds = Some(bounds.into());
        self
    }

    /// Bounds the parameter at `index`, counted from 0, in place of what [`bounds`](Self::bounds) says
    /// of it. Either bound may be infinite.
    pub fn bound(mut self, index: usize, lower: F, upper: F) -> Self {
        self.options.single_bounds.push((index, Some((lower, upper))));
        self
    }

    /// Holds the parameter at `index`, counted from 0, at its start.
    pub fn fix(mut self, index: usize) -> Self {
        self.options.single_bounds.push((index, None));
        self
    }

    /// Ends the run once the cost can fall by no more than `gain`, in [0, ∞) and in the cost's own
    /// units. The default is 1e-8 of the cost. For a likelihood, 0.005 is a tenth of a standard error.
    pub fn tolerance(mut self, gain: F) -> Self {
        self.options.tolerance = Some(gain);
        self
    }

    /// Limits the calls of all closures together, those for differences too, to at least 1. The run
    /// then ends with its best point and [`Limit::Evaluations`](crate::Limit::Evaluations).
    pub fn max_evaluations(mut self, limit: u64) -> Self {
        self.options.max_evaluations = Some(limit);
        self
    }

    /// Starts no call once this much time has passed, even in the middle of a gradient. The run then ends with its best
    /// point and [`Limit::Time`](crate::Limit::Time). The start is always evaluated.
    pub fn timeout(mut self, duration: Duration) -> Self {
        self.options.timeout = Some(duration);
        self
    }

    /// Saves the run to the file at `path`, and resumes from that if it exists.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("fit.checkpoint");
    /// let cost = |x: &Vec<f64>| (x[0] - 1.0).powi(2) + 100.0 * (x[1] - x[0] * x[0]).powi(2);
    /// let leg = || argmin_abls::minimize(cost, vec![-1.2, 1.0]).checkpoint(&path);
    /// assert!(!leg().max_evaluations(50).run()?.converged());
    /// assert!(leg().run()?.converged());
    /// # Ok::<(), argmin::core::Error>(())
    /// ```
    ///
    /// The file is replaced atomically after each iteration, and at the end. It is also replaced within an iteration, as
    /// often as takes a tenth of the time. So a kill loses only a few calls for each thread.
    ///
    /// A resumed run takes the steps of an unbroken one, after one call that checks the cost at its point. Its counts
    /// include the earlier calls. If those have used up `max_evaluations` it gets as many again, and a `timeout` starts
    /// afresh. The file stays after the end, so that a further run has the result after that one call.
    ///
    /// A file with another start, other bounds, other settings or another cost is refused, and left as it is.
    #[cfg(feature = "serde1")]
    pub fn checkpoint(mut self, path: impl Into<PathBuf>) -> Self {
        self.options.checkpoint = Some(path.into());
        self
    }

    /// Adds one of argmin's observers, as `Executor::add_observer` does. The state has the counts of calls.
    ///
    /// A long iteration, such as the test for convergence, also reports after every 100 calls, or after the batch that has the 100th. Those reports have the key
    /// `under_way`, and the point of the iteration before. An observer's error ends the run, and
    /// [`BestPoint::of_error`](crate::BestPoint::of_error) gives its best point. `observe_final` is called after any error.
    pub fn add_observer(
        mut self,
        observer: impl Observe<IterState<P, P, (), (), (), F>> + 'static,
        mode: ObserverMode,
    ) -> Self {
        self.options.observers.push(observer, mode);
        self
    }
}

impl<P: Vector<F> + 'static, F: ArgminFloat> Options<P, F> {
    /// Runs the `closures`.
    pub fn run<'a>(self, closures: Box<dyn Closures + 'a>) -> Result<Minimum<'a, P, F>, Error> {
        let Self { start, names, bounds, single_bounds, tolerance, .. } = self;
        let widened = |(index, pair): (usize, Option<(F, F)>)| {
            (index, pair.map(|own| (to_f64(own.0), to_f64(own.1))))
        };
        let entries = in_f64(&start);
        let single_bounds = single_bounds.into_iter().map(widened).collect();
        let settings = Settings {
            precision: Precision::of::<F>(),
            bounds: all_bounds(&entries, bounds.map(|own| own.converted()), single_bounds)?,
            tolerance: tolerance.map(to_f64),
            is_unchecked: self.is_unchecked,
            max_evaluations: self.max_evaluations,
            timeout: self.timeout,
            #[cfg(feature = "serde1")]
            checkpoint: self.checkpoint,
            observers: observers::in_slices(self.observers, &start),
        };
        Ok(Minimum::new(Analysis::run(closures, entries, names, settings, self.allowance)?, start))
    }
}

/// The bounds, which are infinite where none were set.
fn all_bounds(
    start: &[f64],
    bounds: Option<BoxConstraint<f64>>,
    single_bounds: Vec<(usize, Option<(f64, f64)>)>,
) -> Result<BoxConstraint<f64>, Error> {
    let bounds =
        bounds.map_or_else(|| BoxConstraint::uniform(f64::NEG_INFINITY, f64::INFINITY), Ok)?;
    if single_bounds.is_empty() {
        return Ok(bounds);
    }
    // That refuses bounds of another length.
    feasible(start.to_vec(), &bounds)?;
    let terms = (0..start.len()).map(|index| bounds.term(index));
    let (mut lower, mut upper): (Vec<f64>, Vec<f64>) =
        terms.map(|term| (term.lower, term.upper)).unzip();
    for (index, pair) in single_bounds {
        let &value = start.get(index).ok_or_else(|| no_such_parameter(index, start.len()))?;
        (lower[index], upper[index]) = pair.unwrap_or((value, value));
    }
    BoxConstraint::new(lower, upper)
}

pub(super) fn no_such_parameter(index: usize, count: usize) -> Error {
    invalid(format!("there is no parameter {index}: there are {count}, counted from 0"))
}
