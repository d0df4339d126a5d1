//! What every example that fits something prints and writes.

use super::output::{check_outputs, print, print_json, write_weights};
use super::plot::{self, Panel};
use argmin::core::Error;
use serde_json::Value;
use std::path::{Path, PathBuf};

/// Flags for every example that fits something.
#[derive(clap::Args)]
pub struct ReportArgs {
    /// Run other methods too, and print a table
    #[arg(long)]
    pub compare: bool,
    /// Print one JSON object and nothing else
    #[arg(long)]
    pub json: bool,
    /// Log every iteration to standard error
    #[arg(long)]
    pub log: bool,
    /// Draw the convergence as SVG
    #[arg(long, value_name = "FILE")]
    pub plot: Option<PathBuf>,
    /// Write the weights as CSV
    #[arg(long, value_name = "FILE")]
    pub weights: Option<PathBuf>,
}

impl ReportArgs {
    /// Refuses outputs that would overwrite one of the `inputs`, or each other.
    pub fn check_outputs(&self, inputs: &[&Path]) -> Result<(), Error> {
        let outputs = [("--weights", self.weights.as_deref()), ("--plot", self.plot.as_deref())];
        check_outputs(inputs, &outputs)
    }
}

/// The keys of `--json`.
#[derive(serde::Serialize)]
pub struct Report<'a, F> {
    pub rows: usize,
    pub features: usize,
    pub cost: F,
    pub iterations: u64,
    pub cost_evals: u64,
    pub gradient_evals: u64,
    pub converged: bool,
    pub read_seconds: f64,
    pub solve_seconds: f64,
    #[serde(flatten)]
    pub extra: Value,
    pub weights: &'a [F],
}

impl<F: serde::Serialize + std::fmt::Debug> Report<'_, F> {
    /// Writes the weights and the plot, and prints. A failure in one does not lose the others.
    pub fn publish(
        &self,
        args: &ReportArgs,
        text: impl FnOnce() -> String,
        weight_name: impl Fn(usize) -> String,
        panels: impl FnOnce() -> Vec<Panel>,
    ) -> Result<(), Error> {
        let named = self.weights.iter().enumerate().map(|(at, weight)| (weight_name(at), weight));
        let weights = args.weights.as_deref().map(|path| write_weights(path, named));
        let plot = args.plot.as_deref().map(|path| {
            let panels = panels();
            let columns = if panels.len().is_multiple_of(2) { 2 } else { panels.len() };
            plot::save(path, &panels, columns)
        });
        let printed = if args.json { print_json(self) } else { print(&text()) };
        weights.into_iter().chain(plot).chain([printed]).collect()
    }
}
