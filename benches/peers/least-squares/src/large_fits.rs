//! One large fit, whose figures are printed as JSON for `large_fits.py`.

use crate::large::{Bent, Curves, PoseGraph};
use crate::stopwatch::{Seconds, Stopwatch};
use argmin_abls::faer::Col;
use argmin_abls::faer::sparse::{SparseColMat, Triplet};
use argmin_abls::{Minimum, least_squares};
use std::convert::Infallible;

type V = Vec<f64>;

/// The share of the first column that makes a dense problem's condition 1e5 to 1e6.
const ILL: f64 = 1e4;

pub fn run(kind: &str, argument: &str) {
    let size = || argument.parse().expect("a size");
    match kind {
        "dense" => dense(&Bent::new(size(), 0.0)),
        "ill" => dense(&Bent::new(size(), ILL)),
        "curves" => curves(&Curves::new(size())),
        "poses" => poses(&read_graph(argument, true)),
        "free-poses" => poses(&read_graph(argument, false)),
        "basin-poses" => poses_by_basin(&read_graph(argument, true)),
        _ => panic!("there is no kind {kind}"),
    }
}

/// The most memory that the process has held, in kibibytes, where Linux says so.
fn peak_memory() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    line.and_then(|line| line.trim_end_matches("kB").trim().parse().ok()).unwrap_or(0)
}

/// Prints the figures of the run that has just ended, and then the time of what comes `after`.
fn print(watch: &Stopwatch, cost: f64, after: impl FnOnce()) {
    let (Seconds { whole, outside }, calls) = (watch.seconds(), watch.calls.get());
    let memory = peak_memory();
    after();
    let errors = watch.seconds().outside - outside;
    println!(
        r#"{{"whole": {whole}, "outside": {outside}, "calls": {calls}, "cost": {cost:e}, "memory": {memory}, "errors": {errors}}}"#
    );
}

fn report(watch: &Stopwatch, found: Minimum<V, f64>) {
    assert!(found.converged(), "{}", found.ending);
    print(watch, found.cost, || drop(found.standard_errors().expect("standard errors")));
}

fn dense(problem: &Bent) {
    let watch = Stopwatch::start();
    let start = vec![0.0; problem.rows[0].len()];
    let fit = least_squares(|x: &V| watch.in_model(|| problem.residuals(x)), start);
    report(&watch, fit.jacobian(|x: &V| watch.in_model(|| problem.jacobian(x))).run().unwrap());
}

fn curves(problem: &Curves) {
    let watch = Stopwatch::start();
    let fit = least_squares(|x: &V| watch.in_model(|| problem.residuals(x)), problem.start());
    report(&watch, fit.sparsity(problem.pattern()).run().unwrap());
}

/// A file in TORO's format, in which every measurement has unit weights.
fn read_graph(path: &str, is_anchored: bool) -> PoseGraph {
    let mut graph = PoseGraph { start: Vec::new(), edges: Vec::new(), is_anchored };
    for line in std::fs::read_to_string(path).unwrap().lines() {
        let (kind, rest) = line.split_once(' ').unwrap();
        let n = V::from_iter(rest.split_whitespace().map(|word| word.parse::<f64>().unwrap()));
        match kind {
            "VERTEX2" => graph.start.extend(&n[1..]),
            "EDGE2" => graph.edges.push((n[0] as usize, n[1] as usize, [n[2], n[3], n[4]])),
            _ => {}
        }
    }
    graph
}

fn poses(graph: &PoseGraph) {
    let watch = Stopwatch::start();
    let fit = least_squares(|x: &V| watch.in_model(|| graph.residuals(x)), graph.start.clone());
    report(
        &watch,
        fit.sparse_jacobian(|x: &V| watch.in_model(|| graph.triplets(x))).run().unwrap(),
    );
}

struct ForBasin<'a>(&'a PoseGraph, &'a Stopwatch);

impl basin::Residual for ForBasin<'_> {
    type Param = Col<f64>;
    type Output = Col<f64>;
    type Error = Infallible;

    fn residual(&self, x: &Col<f64>) -> Result<Col<f64>, Infallible> {
        let x = V::from_iter(x.iter().copied());
        Ok(Col::from_iter(self.1.in_model(|| self.0.residuals(&x))))
    }
}

impl basin::Jacobian for ForBasin<'_> {
    type Jacobian = SparseColMat<usize, f64>;

    fn jacobian(&self, x: &Col<f64>) -> Result<Self::Jacobian, Infallible> {
        let x = V::from_iter(x.iter().copied());
        let entries = self.1.in_model(|| {
            let triplets = self.0.triplets(&x).into_iter();
            Vec::from_iter(triplets.map(|(row, column, value)| Triplet::new(row, column, value)))
        });
        let rows = 3 * self.0.edges.len() + 3;
        Ok(SparseColMat::try_new_from_triplets(rows, x.len(), &entries).unwrap())
    }
}

fn poses_by_basin(graph: &PoseGraph) {
    let watch = Stopwatch::start();
    let state = basin::PointState::new(Col::from_iter(graph.start.iter().copied()));
    let solver = basin::LevenbergMarquardt::new();
    let result = basin::Executor::new(ForBasin(graph, &watch), solver, state).run().unwrap();
    let end = V::from_iter(result.param().iter().copied());
    print(&watch, graph.residuals(&end).iter().map(|r| r * r).sum(), || ());
}
