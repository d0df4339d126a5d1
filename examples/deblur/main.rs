//! Restores a blurred and noisy picture with FISTA, under total variation.

mod blur;
mod picture;
mod scene;
#[path = "../support/mod.rs"]
mod support;

use argmin::core::observers::{Observe, ObserverMode};
use argmin::core::{Error, Executor, IterState, KV};
use argmin_abls::prox::TotalVariation;
use argmin_abls::zoo::LinearInverse;
use argmin_abls::{AdaptiveBacktracking, DescentLemma, Ending, FirstTrial, Fista};
use blur::Blur;
use clap::Parser;
use indicatif::{ProgressBar, ProgressStyle};
use picture::Picture;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;
use support::input::non_negative;
use support::output::{cells, check_outputs, is_standard_output, print, table, write_file};

type Pixels = Vec<f64>;
type Solver = Fista<Pixels, TotalVariation<f64>, DescentLemma, f64>;
type State = IterState<Pixels, Pixels, (), (), (), f64>;

/// The side of the generated picture, and the deviation of its noise.
const SIDE: usize = 192;
const NOISE: f64 = 0.01;
/// The time of a blur grows with its width.
const WIDEST_BLUR: f64 = 50.0;
/// With a lambda near 0 the problem is ill-posed, and a run would hardly end.
const MAX_ITERATIONS: u64 = 10_000;
/// The first trial of the compared searches is this many times the step that always passes, which is 1.
const GENEROUS_STEP: f64 = 1000.0;
/// The endings of names that promise another kind of picture.
const OTHER_FORMATS: [&str; 11] =
    ["jpg", "jpeg", "gif", "bmp", "tif", "tiff", "webp", "avif", "heic", "svg", "pdf"];

/// Minimises |blur(x) - picture|^2 / 2 + lambda TV(x) over pixels in [0, 1], for each colour.
#[derive(Parser)]
#[command(name = "deblur", allow_negative_numbers = true)]
struct Args {
    /// A blurred PNG or JPEG of up to 4096 x 4096 pixels in all; without it, a picture is generated
    file: Option<PathBuf>,
    /// The deviation of the Gaussian blur to undo, in pixels, up to 50; 0 only removes noise
    #[arg(long, default_value = "2", value_parser = blur_width)]
    blur: f64,
    /// The weight of the total variation; raise it for a noisy picture
    #[arg(long, default_value = "0.001", value_parser = non_negative)]
    lambda: f64,
    /// The PNG to write [default: NAME-deblurred.png here, for a file NAME; otherwise none]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Also run the paper's FISTA, and FISTA with regular backtracking
    #[arg(long)]
    compare: bool,
}

fn blur_width(text: &str) -> Result<f64, String> {
    let width = non_negative(text)?;
    if width <= WIDEST_BLUR { Ok(width) } else { Err(format!("must be at most {WIDEST_BLUR}")) }
}

impl Args {
    /// Prints a `text`, to standard error if the picture goes to standard output.
    fn print(&self, text: &str) -> Result<(), Error> {
        if self.output.as_deref().is_some_and(is_standard_output) {
            support::note(text.strip_suffix('\n').unwrap_or(text));
            return Ok(());
        }
        print(text)
    }

    fn check_format(&self) -> Result<(), Error> {
        let extension = self.output.as_ref().and_then(|path| path.extension()?.to_str());
        match extension.filter(|own| OTHER_FORMATS.contains(&&*own.to_lowercase())) {
            Some(own) => Err(Error::msg(format!(
                "--output is always a PNG, so its name cannot end in .{own}"
            ))),
            None => Ok(()),
        }
    }
}

fn main() -> ExitCode {
    support::main(run)
}

fn run(args: &Args) -> Result<(), Error> {
    args.check_format()?;
    let Some(file) = &args.file else { return demonstrate(args) };
    let mut name = file.file_stem().unwrap_or_default().to_owned();
    name.push("-deblurred.png");
    let output = args.output.clone().unwrap_or_else(|| name.into());
    check_outputs(&[file], &[("--output", Some(&output))])?;

    let mut picture = Picture::read(file)?;
    restore(args, &mut picture)?;
    write_file(&output, |out| picture.write_png(out))?;
    support::note(&format!("wrote {}", output.display()));
    Ok(())
}

/// Blurs a generated picture and restores it. The output has the two side by side.
fn demonstrate(args: &Args) -> Result<(), Error> {
    let truth = scene::shapes(SIDE);
    let spoilt = scene::with_noise(&Blur::new(args.blur, SIDE, SIDE).apply(&truth), NOISE, 0);
    let mut picture = Picture::grey(SIDE, SIDE, spoilt.clone());
    restore(args, &mut picture)?;

    let restored = &picture.channels[0];
    let [before, after] = [&spoilt, restored].map(|pixels| {
        let squares: f64 = pixels.iter().zip(&truth).map(|(x, truth)| (x - truth).powi(2)).sum();
        -10.0 * (squares / truth.len() as f64).log10()
    });
    args.print(&format!(
        "\npeak signal-to-noise ratio: {before:.1} dB before, {after:.1} dB after\n"
    ))?;
    let Some(output) = &args.output else { return Ok(()) };
    let rows = spoilt.chunks(SIDE).zip(restored.chunks(SIDE));
    let both = rows.flat_map(|(left, right)| [left, &[1.0; 8], right].concat()).collect();
    write_file(output, |out| Picture::grey(SIDE, 2 * SIDE + 8, both).write_png(out))
}

/// Replaces each colour by what `Fista::auto` finds, and prints a table of the runs.
fn restore(args: &Args, picture: &mut Picture) -> Result<(), Error> {
    let Picture { rows, columns, .. } = *picture;
    args.print(&format!(
        "{columns} × {rows} pixels, blur {}, lambda {}\n\n",
        args.blur, args.lambda
    ))?;
    let penalty = TotalVariation::image(args.lambda, rows, columns)?.with_bounds(0.0, 1.0)?;
    let mut solvers: Vec<(&str, Solver)> = vec![("Fista::auto", Fista::auto(penalty))];
    if args.compare {
        let monotone = AdaptiveBacktracking::new(DescentLemma).first_trial(FirstTrial::Previous)?;
        let search = monotone.initial_step(GENEROUS_STEP)?;
        solvers.push(("the paper's FISTA", Fista::new(penalty, search.clone())));
        solvers.push(("regular backtracking", Fista::new(penalty, search.regular().rho(0.5)?)));
    }

    let blur = Blur::new(args.blur, rows, columns);
    let apply = |x: &Pixels| blur.apply(x);
    let names =
        if picture.colours().len() == 1 { &["grey"][..] } else { &["red", "green", "blue"] };
    let header =
        ["colour", "method", "result", "cost", "iterations", "costs", "gradients", "seconds"];
    let mut lines = vec![header.map(String::from).to_vec()];
    for (colour, pixels) in names.iter().zip(picture.colours()) {
        let problem = LinearInverse::new(apply, apply, pixels.clone())?;
        let start = pixels.clone();
        for (at, (method, solver)) in solvers.iter().enumerate() {
            let clock = Instant::now();
            let result = Executor::new(problem.clone(), solver.clone())
                .configure(|state| {
                    state.param(start.clone()).max_iters(MAX_ITERATIONS).counting(true)
                })
                .add_observer(Progress::new(format!("{colour}, {method}"))?, ObserverMode::Always)
                .run()?;
            let ending = Ending::of(&result);
            if !ending.is_converged() {
                support::note(&format!("warning: {colour}, {method}: {ending}"));
            }
            let State { best_cost, iter, counts, best_param, .. } = result.state;
            let count = |name| counts.get(name).copied().unwrap_or_default();
            lines.push(cells([
                colour,
                method,
                &if ending.is_converged() { "converged" } else { "stopped" },
                &format!("{best_cost:.7e}"),
                &iter,
                &count("cost_count"),
                &count("gradient_count"),
                &format!("{:.2}", clock.elapsed().as_secs_f64()),
            ]));
            if let Some(restored) = best_param.filter(|_| at == 0) {
                *pixels = restored;
            }
        }
    }
    args.print(&table(&lines, 3))
}

/// A line on the terminal with the iteration and the cost.
struct Progress(ProgressBar);

impl Progress {
    fn new(label: String) -> Result<Self, Error> {
        let style =
            ProgressStyle::with_template("{spinner} {elapsed} {prefix}: iteration {pos}, {msg}")?;
        let line = ProgressBar::new_spinner().with_style(style).with_prefix(label);
        Ok(Self(line.with_finish(indicatif::ProgressFinish::AndClear)))
    }
}

impl Observe<State> for Progress {
    fn observe_iter(&mut self, state: &State, _: &KV) -> Result<(), Error> {
        self.0.set_message(format!("cost {:.7e}", state.best_cost));
        self.0.inc(1);
        Ok(())
    }
}
