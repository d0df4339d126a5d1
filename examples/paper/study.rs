//! One experiment's runs, with its table and plots.

use crate::harness::method::{Method, SearchName, SolverName};
use crate::harness::run::{Outcome, gap_panels, panel};
use crate::harness::task::Task;
use crate::harness::trace::Snapshot;
use crate::row::Row;
use crate::support::output::{cells, name, print, table, write_csv, write_file};
use crate::support::plot::{self, Panel, Scale};
use crate::support::progress_bar;
use crate::{Args, folder};
use argmin::core::Error;
use argmin_abls::data::{Reader, Source};

/// `--rho` picks the rows whose factor is this near, so that 0.33 stands for ⅓.
const RHO_MATCH: f64 = 0.005;
/// The optimum is certified to a tenth of the finest gap that is measured, however long that takes.
const OPTIMUM_TOLERANCE: f64 = 1e-11;
const OPTIMUM_MAX_ITERS: u64 = 10_000_000;

pub struct Study<'a> {
    pub args: &'a Args,
    pub reader: Reader,
    name: String,
    pub about: &'static str,
    /// The header, and then the results.
    pub rows: Vec<Vec<String>>,
    missing: Vec<String>,
    has_gains: bool,
}

impl<'a> Study<'a> {
    pub fn new(args: &'a Args, name: String) -> Result<Self, Error> {
        let cannot = |error: std::io::Error| {
            Error::msg(format!("cannot create {}: {error}", args.out.display()))
        };
        std::fs::create_dir_all(&args.out).map_err(cannot)?;
        let header = [
            "data",
            "solver",
            "search",
            "gap",
            "costs",
            "paper's costs",
            "gradients",
            "paper's gradients",
            "seconds",
            "unfinished",
        ];
        let rows = vec![header.map(String::from).to_vec()];
        Ok(Self {
            args,
            reader: args.limits.reader(),
            name,
            about: "",
            rows,
            missing: Vec::new(),
            has_gains: false,
        })
    }

    /// Adds the columns of the paper's table on the Lasso.
    pub fn show_gains(&mut self) {
        self.has_gains = true;
        self.rows[0].extend(["Δ#f", "paper's Δ#f", "gain", "paper's gain"].map(String::from));
    }

    pub fn wants(&self, data: &str, solvers: &[SolverName]) -> bool {
        (self.args.only.is_empty() || self.args.only.iter().any(|name| name == data))
            && self.args.solver.is_none_or(|solver| solvers.contains(&solver))
    }

    pub fn folder(&self) -> Option<&std::path::Path> {
        self.args.data.as_deref()
    }

    pub fn find(&self, file: &str) -> Option<Source> {
        folder::find(self.folder()?, &[file]).map(Source::path)
    }

    pub fn lacks(&mut self, file: &str, publisher: &str) {
        self.missing.push(format!("- `{file}`: {publisher}\n"));
    }

    pub fn cap(&self, default: u64) -> u64 {
        self.args.max_iters.unwrap_or(default)
    }

    pub fn plot(&self, name: &str, panels: &[Panel]) -> Result<(), Error> {
        plot::save(&self.args.out.join(format!("{name}.svg")), panels, panels.len())
    }

    /// Runs each row to within `gap` of `optimum`, and plots its run from the second initial step.
    pub fn measure(
        &mut self,
        data: &str,
        task: &Task,
        optimum: f64,
        gap: f64,
        rows: &[Row],
    ) -> Result<(), Error> {
        let has_rho = |row: &&Row| {
            let is_near =
                |rho: f64| row.method.rho.is_some_and(|own| (own - rho).abs() < RHO_MATCH);
            self.args.rho.is_none_or(|rho| row.is_regular() && is_near(rho))
        };
        let has_search =
            |row: &&Row| self.args.search.is_none_or(|search| row.method.search == search);
        let rows = Vec::from_iter(rows.iter().filter(has_rho).filter(has_search));
        let Some(first) = rows.first().filter(|row| self.wants(data, &[row.method.solver])) else {
            return Ok(());
        };
        let solver = name(first.method.solver);
        let title = format!(
            "{solver} on {data}{}",
            if first.label.ends_with("monotone") { ", monotone" } else { "" }
        );
        let bar = progress_bar(rows.iter().map(|row| row.steps.len() as u64).sum())?
            .with_message(title.clone());
        bar.tick();

        let mut shown = Vec::new();
        let mut means = Vec::new();
        for &row in &rows {
            let plotted = 1.min(row.steps.len() - 1);
            let run = |at: usize| {
                row.run(
                    &Task { target_cost: optimum + gap, trace: at == plotted, ..task.clone() },
                    at,
                )
            };
            let mut runs: Vec<_> = (0..row.steps.len()).map(run).inspect(|_| bar.inc(1)).collect();
            let [costs, gradients, seconds, unfinished] = summarise(&runs);
            means.push(Means::of(&runs));
            let papers_costs = published(row.published.0);
            let papers_gradients = published(row.published.1);
            let gap = format!("{gap:e}");
            self.rows.push(cells([
                &data,
                &solver,
                &row.label,
                &gap,
                &costs,
                &papers_costs,
                &gradients,
                &papers_gradients,
                &seconds,
                &unfinished,
            ]));
            shown.extend(
                runs.swap_remove(plotted).map(|run| (row.label.replace(", monotone", ""), run)),
            );
        }

        if self.has_gains {
            let first_row = self.rows.len() - rows.len();
            for (at, cells) in self.rows[first_row..].iter_mut().enumerate() {
                cells.extend(gains(at, &rows, &means));
            }
        }

        let shown = Vec::from_iter(shown.iter().map(|(label, run)| (label.clone(), run)));
        let [by_evaluations, by_time] = gap_panels(&title, &shown, optimum);
        let step = |at: &Snapshot| (at.iter as f64, at.step);
        let steps = panel(&title, Scale::Log("iteration"), Scale::Log("step"), &shown, step);
        let file = format!("{}-{}", self.name, title.replace(" on ", "-").replace(", ", "-"));
        self.plot(&file, &[by_evaluations, by_time, steps])?;
        // Hours of work should not be lost to a later failure.
        self.save().map(drop)
    }

    /// Prints the page, and says whether it holds anything.
    pub fn finish(self) -> Result<bool, Error> {
        let any = self.rows.len() > 1 || !self.missing.is_empty();
        if any {
            print(&self.save()?)?;
        }
        Ok(any)
    }

    fn save(&self) -> Result<String, Error> {
        let mut page = format!("## {}\n\n", self.name);
        if self.rows.len() > 1 {
            page += &format!("{}\n\n{}\n", self.about, table(&self.rows, 3));
            write_csv(&self.args.out.join(format!("{}.csv", self.name)), self.rows.clone())?;
        }
        if !self.missing.is_empty() {
            page += &format!(
                "Not run, for want of these files in --data:\n\n{}\n",
                self.missing.concat()
            );
        }
        write_file(&self.args.out.join(format!("{}.md", self.name)), |out| {
            Ok(out.write_all(page.as_bytes())?)
        })?;
        Ok(page)
    }
}

fn published(count: f64) -> String {
    if count.is_nan() { String::new() } else { count.to_string() }
}

/// A row's mean gradients and Δ#f. Both are NaN if a run is unfinished.
struct Means {
    gradients: f64,
    excess: f64,
}

impl Means {
    fn of(runs: &[Result<Outcome, Error>]) -> Self {
        let mean = |of: fn(&Outcome) -> f64| {
            let finished =
                runs.iter().map(|run| run.as_ref().ok().filter(|run| run.shortfall.is_none()));
            finished.map(|run| run.map_or(f64::NAN, of)).sum::<f64>() / runs.len() as f64
        };
        Self {
            gradients: mean(|run| run.gradients as f64),
            excess: mean(|run| run.costs as f64 - 2.0 * run.iterations as f64),
        }
    }
}

/// The row's Δ#f and its gain in gradients over the best regular row, each beside the paper's.
fn gains(at: usize, rows: &[&Row], means: &[Means]) -> [String; 4] {
    let gain = |gradients: &dyn Fn(usize) -> f64| {
        let regular = (0..rows.len()).filter(|&other| rows[other].is_regular());
        let share = 1.0 - gradients(at) / regular.map(gradients).fold(f64::NAN, f64::min);
        if rows[at].is_regular() || share.is_nan() {
            String::new()
        } else {
            format!("{:.1} %", 100.0 * share)
        }
    };
    // Only FISTA takes two costs in each iteration.
    let is_fista = rows[at].method.solver == SolverName::Fista;
    [
        published(if is_fista { means[at].excess } else { f64::NAN }),
        published(rows[at].published_excess),
        gain(&|row| means[row].gradients),
        gain(&|row| rows[row].published.1),
    ]
}

/// Refuses a `file` that has another `shape` than the paper's, whose figures would not apply to it.
pub fn check_shape(file: &str, shape: (usize, usize), papers: (usize, usize)) -> Result<(), Error> {
    if shape == papers {
        return Ok(());
    }
    Err(Error::msg(format!(
        "{file} has {} rows and {} columns, but the paper's data set has {} and {}",
        shape.0, shape.1, papers.0, papers.1
    )))
}

/// Mean costs, gradients and seconds. With an unfinished run among them they are lower bounds, and
/// marked so.
fn summarise(runs: &[Result<Outcome, Error>]) -> [String; 4] {
    let reasons = Vec::from_iter(runs.iter().filter_map(|run| match run {
        Ok(run) => run.shortfall.is_some().then(|| run.verdict()),
        Err(_) => Some("failed"),
    }));
    let mean = |of: fn(&Outcome) -> f64, decimals: i32| {
        let mean = runs.iter().flatten().map(of).sum::<f64>() / runs.len() as f64;
        let rounded = (mean * 10f64.powi(decimals)).round() / 10f64.powi(decimals) + 0.0;
        format!("{}{rounded}", if reasons.is_empty() { "" } else { ">" })
    };
    let mut kinds = reasons.clone();
    kinds.sort_unstable();
    kinds.dedup();
    let unfinished = match reasons.len() {
        0 => String::new(),
        count => format!("{count} of {}: {}", runs.len(), kinds.join(", ")),
    };
    [
        mean(|run| run.costs as f64, 2),
        mean(|run| run.gradients as f64, 2),
        mean(|run| run.seconds, 3),
        unfinished,
    ]
}

/// The least cost, from the default solver.
pub fn optimum(task: &Task) -> Result<f64, Error> {
    let task =
        Task { tolerance: Some(OPTIMUM_TOLERANCE), max_iters: OPTIMUM_MAX_ITERS, ..task.clone() };
    let run = Method::new(SolverName::Auto, SearchName::Auto).run(&task)?;
    if let Some(shortfall) = run.shortfall {
        crate::support::note(&format!("warning: the optimum is not certified: {shortfall}"));
    }
    Ok(run.cost)
}
