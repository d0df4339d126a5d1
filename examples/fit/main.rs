//! Fits a linear model to a table, scores it, and applies it to new rows.

mod answer;
mod predictions;
#[path = "../support/mod.rs"]
mod support;

use answer::Answer;
use argmin::core::Error;
use argmin_abls::data::{Dataset, Features, LabelKind, Reader, Samples, Source};
use argmin_abls::fit::{Curve, Folds, Model, Regression, Tuned};
use argmin_abls::zoo::Score;
use clap::Parser;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;
use support::input::{ColumnArgs, TableArgs, non_negative};
use support::output::{check_outputs, shortened};
use support::{SEPARABLE, note, progress_bar};

/// The folds that choose a penalty, unless --cv says otherwise.
const FOLDS: usize = 5;
/// So many columns without an entry take about a gigabyte in the model and its output.
const MOST_EMPTY_COLUMNS: usize = 10_000_000;

#[derive(Clone, Copy, clap::ValueEnum)]
enum ModelName {
    Logistic,
    Linear,
}

#[derive(Clone, Copy, PartialEq)]
enum Penalty {
    Auto,
    Fixed(f64),
}

fn penalty(text: &str) -> Result<Penalty, String> {
    let fixed = || non_negative(text).map(Penalty::Fixed).map_err(|error| error + ", or auto");
    if text == "auto" { Ok(Penalty::Auto) } else { fixed() }
}

/// Minimises the mean loss + (l2/2)|w|^2 + l1 |w|_1 on standardized columns, with a free intercept.
/// Two labels give logistic regression, more words multinomial, and other numbers least squares.
#[derive(Parser)]
#[command(name = "fit", allow_negative_numbers = true)]
struct Args {
    /// The model [default: told from the labels]
    #[arg(long)]
    model: Option<ModelName>,
    /// The L2 penalty [default: 1 over the rows, or 0 with --l1]
    #[arg(long, value_name = "X|auto", value_parser = penalty)]
    l2: Option<Penalty>,
    /// The L1 penalty, which sets weights to 0
    #[arg(long, value_name = "X|auto", value_parser = penalty)]
    l1: Option<Penalty>,
    /// Put the penalties on the weights in the file's own units
    #[arg(long)]
    no_standardize: bool,
    /// Also score by cross-validation on so many folds [default with auto: 5]
    #[arg(long, value_name = "K")]
    cv: Option<usize>,
    /// The seed of the folds
    #[arg(long, default_value = "0")]
    seed: u64,
    /// How far above its minimum the cost may end [default: 1e-12]
    #[arg(long, value_parser = non_negative)]
    tol: Option<f64>,
    /// Stop after so many iterations [default: 100000]
    #[arg(long, value_name = "N")]
    max_iters: Option<u64>,
    /// Apply the model to the rows of this file, and score them if they have labels
    #[arg(long, value_name = "FILE")]
    predict: Option<PathBuf>,
    /// Write the predictions as CSV: those for --predict, or else for the fitted rows
    #[arg(long, value_name = "FILE")]
    predictions: Option<PathBuf>,
    /// Columns, such as an id, to copy into --predictions and leave out of the model
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    keep: Vec<String>,
    /// Print one JSON object and nothing else
    #[arg(long)]
    json: bool,
    /// Draw the cross-validated loss along the path of an auto penalty, as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Write the weights and the intercept as CSV
    #[arg(long, value_name = "FILE")]
    weights: Option<PathBuf>,
    #[command(flatten)]
    table: TableArgs,
    #[command(flatten)]
    columns: ColumnArgs,
}

fn main() -> ExitCode {
    support::main(run)
}

fn run(args: &Args) -> Result<(), Error> {
    let tuned = args.tuned()?;
    args.check_outputs()?;
    let reading = Instant::now();
    let reader = args.reader();
    let (dataset, about) = args.table.open(&reader)?;
    args.check_width(dataset.features())?;
    let schema = dataset.schema().clone();
    let mut notes = dataset.notes().to_vec();
    let samples = args.samples(dataset, &mut notes)?;
    // Before the fit, so that a bad file costs no wait.
    let new_rows = args
        .predict
        .as_ref()
        .map(|file| reader.new_rows(Source::path(file), &schema, &samples.classes));
    let new_rows = new_rows.transpose()?;
    let read_seconds = reading.elapsed().as_secs_f64();
    let clock = Instant::now();

    let Samples { features, targets, .. } = &samples;
    let mut regression = args.regression(&samples)?;
    let folds = Folds { count: args.cv.unwrap_or(FOLDS.min(targets.len())), seed: args.seed };
    if tuned.is_some() || args.cv.is_some() {
        check_classes(&samples)?;
    }
    let curve = tuned.map(|tuned| tune(&regression, tuned, &samples, folds)).transpose()?;
    let validated = match &curve {
        Some(curve) => {
            regression = curve.regression;
            Some(curve.points[curve.best].1)
        }
        None => args.cv.map(|_| regression.cross_validate(features, targets, folds)).transpose()?,
    };
    let model = regression.fit(features, targets)?;
    let solve_seconds = clock.elapsed().as_secs_f64();
    warn(&model, validated);

    let new_score =
        new_rows.as_ref().map(|rows| model.score(&rows.features, &rows.targets)).transpose()?;
    let (l1, l2) = regression.penalties(targets.len());
    let answer = Answer {
        about,
        label: schema.label(),
        notes,
        samples: &samples,
        l1,
        l2,
        model: &model,
        validated: validated.map(|score| (folds.count, score)),
        curve: tuned.zip(curve),
        predicted: new_rows.as_ref().zip(new_score),
        read_seconds,
        solve_seconds,
    };
    let (rows, kept) = match &new_rows {
        Some(rows) => (&rows.features, &rows.kept),
        None => (features, &samples.kept),
    };
    // A failure in one does not lose the others.
    let written = [
        args.weights.as_ref().map(|path| answer.write_weights(path)),
        args.predictions
            .as_ref()
            .map(|path| predictions::write(path, &model, rows, kept, &samples.classes)),
        args.plot.as_ref().map(|path| answer.plot(path)),
        Some(answer.print(args.json)),
    ];
    written.into_iter().flatten().collect()
}

/// Says on standard error why the model should not be relied on, if so.
fn warn(model: &Model, validated: Option<Score>) {
    if let Some(shortfall) = &model.shortfall {
        note(&format!("warning: not converged: {shortfall}"));
    } else if model.is_separable {
        note(SEPARABLE);
    }
    let is_worse = |score: Score| score.value < score.baseline || score.loss > score.baseline_loss;
    if validated.is_some_and(is_worse) {
        note(
            "warning: in cross-validation the model does worse than a constant; do not rely on it",
        );
    }
}

/// Refuses, by its name, a class that cannot be both in a fold and outside it.
fn check_classes(samples: &Samples) -> Result<(), Error> {
    let mut counts = vec![0; samples.classes.len()];
    for target in samples.targets.iter().filter(|_| !samples.classes.is_empty()) {
        // The first of two classes has the target −1.
        counts[target.max(0.0) as usize] += 1;
    }
    match counts.iter().position(|&count| count == 1) {
        None => Ok(()),
        Some(lone) => Err(Error::msg(format!(
            "cross-validation needs two rows of each class, and `{}` has one; remove that row, or \
             correct its label",
            shortened(&samples.classes[lone])
        ))),
    }
}

fn tune(
    regression: &Regression,
    tuned: Tuned,
    samples: &Samples,
    folds: Folds,
) -> Result<Curve, Error> {
    let bar = progress_bar(0)?.with_message("fits");
    regression.tune(tuned, &samples.features, &samples.targets, folds, |done, all| {
        bar.set_length(all as u64);
        bar.set_position(done as u64);
    })
}

impl Args {
    fn check_outputs(&self) -> Result<(), Error> {
        let inputs = Vec::from_iter(self.table.file().into_iter().chain(self.predict.as_deref()));
        let outputs = [
            ("--weights", self.weights.as_deref()),
            ("--predictions", self.predictions.as_deref()),
            ("--plot", self.plot.as_deref()),
        ];
        check_outputs(&inputs, &outputs)
    }

    /// A model has a weight for each column, so one stray index can ask for gigabytes.
    fn check_width(&self, features: &Features) -> Result<(), Error> {
        let Features::Sparse(rows) = features else { return Ok(()) };
        let columns = rows.shape().1;
        let entries = rows.rows().map(|row| row.0.len()).sum::<usize>();
        if columns <= MOST_EMPTY_COLUMNS + entries || self.table.max_features.is_some() {
            return Ok(());
        }
        Err(Error::msg(format!(
            "the file has {columns} columns for {entries} entries, and each column takes memory; \
             renumber the features, or allow that many with --max-features"
        )))
    }

    fn tuned(&self) -> Result<Option<Tuned>, Error> {
        match [self.l1, self.l2].map(|penalty| penalty == Some(Penalty::Auto)) {
            [true, true] => Err(Error::msg("only one of --l1 and --l2 may be auto")),
            [false, false] if self.plot.is_some() => {
                Err(Error::msg("--plot draws the curve of --l1 auto or --l2 auto; pass one"))
            }
            [l1, l2] => Ok(l1.then_some(Tuned::L1).or(l2.then_some(Tuned::L2))),
        }
    }

    fn reader(&self) -> Reader {
        let reader = self.columns.mixed(self.table.reader());
        self.keep.iter().fold(reader, |reader, name| reader.keep(name))
    }

    fn samples(&self, dataset: Dataset, notes: &mut Vec<String>) -> Result<Samples, Error> {
        match (self.table.classes(), self.model, dataset.label_kind()) {
            (Some(_), Some(ModelName::Linear), _) => {
                Err(Error::msg("--classes needs --model logistic"))
            }
            (Some(pair), ..) => dataset.two_classes(Some(pair)),
            (_, Some(ModelName::Linear), _) | (_, None, LabelKind::Numbers) => dataset.numeric(),
            (_, None, LabelKind::FewWholeNumbers) => {
                notes.push("the labels are a few whole numbers, taken as classes; --model linear takes them as amounts".into());
                dataset.all_classes()
            }
            _ => dataset.all_classes(),
        }
    }

    fn regression(&self, samples: &Samples) -> Result<Regression, Error> {
        let mut regression =
            if samples.classes.is_empty() { Regression::linear() } else { Regression::logistic() };
        if let Some(Penalty::Fixed(l1)) = self.l1 {
            regression = regression.with_l1(l1)?;
        }
        if let Some(Penalty::Fixed(l2)) = self.l2 {
            regression = regression.with_l2(l2)?;
        }
        let regression = self.max_iters.into_iter().fold(regression, Regression::with_max_iters);
        self.tol.into_iter().try_fold(
            regression.with_standardizing(!self.no_standardize),
            Regression::with_tolerance,
        )
    }
}
