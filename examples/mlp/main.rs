//! Trains the paper's network on MNIST, or a small one on the bundled digits.

mod baselines;
mod folder;
#[path = "../support/mod.rs"]
mod support;
mod train;

use argmin::core::Error;
use argmin_abls::MiniBatch;
use argmin_abls::ndarray::{Array2, Axis};
use argmin_abls::zoo::Mlp;
use clap::{Parser, ValueEnum};
use folder::{find_mnist, read_mnist};
use serde_json::{Value, json};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Instant;
use support::input::{LimitArgs, non_negative};
use support::output::{cells, explained, name, table};
use support::plot::{Panel, Scale};
use support::report::{Report, ReportArgs};
use train::{Epoch, Method, Trained, Training};

/// The hidden layers and the cap on epochs: the paper's for MNIST, and those for the bundled digits.
const MNIST_HIDDEN: &[u16] = &[512, 256];
const MNIST_EPOCHS: u64 = 75;
const DIGITS_HIDDEN: &[u16] = &[128];
const DIGITS_EPOCHS: u64 = 500;
/// Half of the largest pixel in each data set.
const MNIST_MIDDLE: f32 = 127.5;
const DIGITS_MIDDLE: f32 = 8.0;
/// One in so many of the bundled digits is held out for testing.
const HELD_OUT: usize = 5;

/// Trains a ReLU network with a stochastic line search until the training loss is under a target.
#[derive(Parser)]
#[command(name = "mlp", allow_negative_numbers = true)]
struct Args {
    /// A folder with the four MNIST files [default: the bundled digits]
    dir: Option<PathBuf>,
    /// The method; --compare runs them all
    #[arg(long, default_value = "auto")]
    solver: Method,
    /// The seed of the start and of the order of the samples
    #[arg(long, default_value = "0")]
    seed: u64,
    /// The widths of the hidden layers [default: 512,256, or 128 for the bundled digits]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    hidden: Option<Vec<u16>>,
    /// The samples in a batch
    #[arg(long, value_name = "N", default_value = "128")]
    batch_size: NonZeroUsize,
    /// Stop at this training loss
    #[arg(long, value_name = "COST", default_value = "1e-6", value_parser = non_negative)]
    target_cost: f64,
    /// Stop after so many epochs [default: 75, or 500 for the bundled digits]
    #[arg(long, visible_alias = "epochs", value_name = "N")]
    max_iters: Option<u64>,
    #[command(flatten)]
    report: ReportArgs,
    #[command(flatten)]
    limits: LimitArgs,
}

type State = argmin::core::IterState<Vec<f32>, Vec<f32>, (), (), (), f32>;

struct Images {
    /// A row for each image, in [−1, 1].
    pixels: Array2<f32>,
    labels: Vec<usize>,
}

fn main() -> ExitCode {
    support::main(run)
}

fn run(args: &Args) -> Result<(), Error> {
    let files = args.dir.as_deref().map(mnist_files).unwrap_or_default();
    args.report.check_outputs(&Vec::from_iter(files.iter().map(PathBuf::as_path)))?;
    let reading = Instant::now();
    let [train, test] = read(args)?;
    let read_seconds = reading.elapsed().as_secs_f64();
    let clock = Instant::now();

    let (hidden, max_epochs) = if args.dir.is_some() {
        (MNIST_HIDDEN, MNIST_EPOCHS)
    } else {
        (DIGITS_HIDDEN, DIGITS_EPOCHS)
    };
    let classes = train.labels.iter().chain(&test.labels).max().map_or(0, |last| last + 1);
    let hidden = args.hidden.as_deref().unwrap_or(hidden);
    let layers = Vec::from_iter(hidden.iter().copied().map(usize::from).chain([classes]));
    let features = train.pixels.ncols();
    let training = Training {
        train: &Mlp::new(train.pixels, &train.labels, &layers)?,
        test: &Mlp::new(test.pixels, &test.labels, &layers)?,
        seed: args.seed,
        batch_size: args.batch_size.get(),
        max_epochs: args.max_iters.unwrap_or(max_epochs),
        target_loss: args.target_cost as f32,
        log: args.report.log,
        traces_accuracy: args.report.plot.is_some(),
    };
    let mut runs = vec![training.run(args.solver)?];
    let solve_seconds = clock.elapsed().as_secs_f64();
    for &method in Method::value_variants()
        .iter()
        .filter(|&&other| args.report.compare && other != args.solver)
    {
        match training.run(method) {
            Ok(run) => runs.push(run),
            Err(error) => support::note(&format!("warning: {} failed: {error}", name(method))),
        }
    }

    let chosen = &runs[0];
    if !chosen.converged {
        support::note("warning: not converged: the training loss is above --target-cost");
    }
    let mut extra = to_json(chosen);
    if args.report.compare {
        extra["compare"] = runs[1..].iter().map(compared).collect();
    }
    let report = Report {
        rows: training.train.samples(),
        features,
        cost: chosen.loss,
        iterations: chosen.epochs.len() as u64,
        cost_evals: chosen.costs,
        gradient_evals: chosen.gradients,
        converged: chosen.converged,
        read_seconds,
        solve_seconds,
        extra,
        weights: &chosen.weights,
    };
    let title = format!("{} images of {features} pixels, layers {layers:?}\n\n", report.rows);
    report.publish(&args.report, || title + &to_table(&runs), |at| at.to_string(), || panels(&runs))
}

/// Those of the four files that the `folder` has.
fn mnist_files(folder: &Path) -> Vec<PathBuf> {
    let parts = ["train", "test"]
        .map(|part| ["images", "labels"].map(|kind| find_mnist(folder, part, kind)));
    parts.into_iter().flatten().flatten().collect()
}

fn read(args: &Args) -> Result<[Images; 2], Error> {
    let Some(folder) = &args.dir else {
        let (pixels, digits) = support::bundled::digits()?;
        let images = |rows: Vec<usize>| {
            let labels = rows.iter().map(|&row| digits[row] as usize).collect();
            let pixels = pixels.select(Axis(0), &rows);
            Images { pixels: pixels.mapv(|pixel| pixel as f32 / DIGITS_MIDDLE - 1.0), labels }
        };
        let (test, train) = (0..digits.len()).partition(|row| row % HELD_OUT == 0);
        return Ok([images(train), images(test)]);
    };
    let reader = args.limits.reader();
    let images = |part: &str| {
        let (pixels, labels) = read_mnist(&reader, folder, part)?;
        let pixels = pixels.mapv(|pixel| f32::from(pixel) / MNIST_MIDDLE - 1.0);
        Ok::<Images, Error>(Images { pixels, labels })
    };
    let train = images("train")?;
    let test = images("test")?;
    let ours = train.pixels.ncols();
    let theirs = test.pixels.ncols();
    if ours != theirs {
        let folder = folder.display();
        return Err(Error::msg(format!(
            "{folder}: training images have {ours} pixels, test images {theirs}"
        )));
    }
    Ok([train, test])
}

fn to_json(run: &Trained) -> Value {
    json!({
        "solver": name(run.method), "epochs": run.epochs.len(), "train_loss": run.loss,
        "test_accuracy": run.accuracy,
    })
}

/// With the keys that the other examples give a method in a comparison.
fn compared(run: &Trained) -> Value {
    let mut keys = to_json(run);
    keys["converged"] = json!(run.converged);
    keys["cost"] = json!(run.loss);
    keys["cost_evals"] = json!(run.costs);
    keys["gradient_evals"] = json!(run.gradients);
    keys["solve_seconds"] = json!(run.seconds);
    keys
}

fn to_table(runs: &[Trained]) -> String {
    let header = cells([
        &"solver",
        &"result",
        &"epochs",
        &"training loss",
        &"test accuracy",
        &"costs",
        &"gradients",
        &"seconds",
    ]);
    let row = |run: &Trained| {
        let result = if run.converged { "converged" } else { "not converged" };
        let loss = format!("{:.2e}", run.loss);
        let accuracy = format!("{:.2} %", 100.0 * run.accuracy);
        let seconds = format!("{:.1}", run.seconds);
        cells([
            &name(run.method),
            &result,
            &run.epochs.len(),
            &loss,
            &accuracy,
            &run.costs,
            &run.gradients,
            &seconds,
        ])
    };
    let mut text =
        table(&Vec::from_iter([header].into_iter().chain(runs.iter().map(row))), 2) + "\n";
    text.extend(runs.iter().map(|run| explained(run.method)));
    if runs.iter().any(|run| !run.converged) {
        text += "A run has not converged if its training loss is above --target-cost at its end; --epochs allows more.\n";
    }
    text
}

fn panels(runs: &[Trained]) -> Vec<Panel> {
    let panel = |x: &'static str, y: Scale, point: fn(f64, &Epoch) -> (f64, f64)| {
        let line = |run: &Trained| {
            (1..).zip(&run.epochs).map(|(count, epoch)| point(f64::from(count), epoch)).collect()
        };
        let series = runs.iter().map(|run| (name(run.method), line(run))).collect();
        Panel::new("Multilayer perceptron", Scale::Linear(x), y, series)
    };
    let loss = Scale::Log("training loss");
    vec![
        panel("epochs", loss, |count, epoch| (count, epoch.loss)),
        panel("epochs", Scale::Linear("test accuracy, %"), |count, epoch| (count, epoch.accuracy)),
        panel("seconds", loss, |_, epoch| (epoch.seconds, epoch.loss)),
    ]
}
