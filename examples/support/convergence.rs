//! Plots of runs.

use super::plot::{Panel, Scale};
use super::run::Outcome;
use super::traced::Snapshot;

/// One line for each run.
pub fn panel(
    title: &str,
    (x, y): (Scale, Scale),
    runs: &[(String, &Outcome)],
    point: impl Fn(&Snapshot) -> (f64, f64),
) -> Panel {
    let series =
        runs.iter().map(|(name, run)| (name.clone(), run.trace.iter().map(&point).collect()));
    Panel::new(title, x, y, series.collect())
}

/// The best cost so far above `optimum`, against evaluations and against time.
pub fn gaps(title: &str, runs: &[(String, &Outcome)], optimum: f64) -> [Panel; 2] {
    // A gap of 0 has no place on a logarithmic axis.
    let rounding = f64::EPSILON * optimum.abs();
    let against = |x: &'static str, of: fn(&Snapshot) -> f64| {
        let scales = (Scale::Log(x), Scale::Log("best cost − optimum"));
        let mut gaps = panel(title, scales, runs, |at| (of(at), (at.cost - optimum).max(rounding)));
        for (_, line) in &mut gaps.series {
            (1..line.len()).for_each(|at| line[at].1 = line[at].1.min(line[at - 1].1));
        }
        gaps
    };
    [against("costs + gradients", |at| at.evaluations as f64), against("seconds", |at| at.seconds)]
}
