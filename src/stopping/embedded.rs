//! The search inside a solver that has a stopping rule of its own, as argmin's have.
//!
//! There the search cannot end the run. It can return x unchanged, which most of argmin's solvers
//! take for convergence, or fail. It knows nothing of the curvature, so it decides by a scan.

use super::ending::{Ending, Stall};
use crate::Condition;
use crate::base::check::{failed, float, to_f64};
use crate::base::noise::Precision;
use crate::search::{Backtracking, Exactness, Fault, Outcome, Path, Ray, SearchResult, TrialPoint};
use crate::site::scan::{Finding, Sample, Scan};
use argmin::core::{ArgminFloat, Error};

/// After this many searches in the noise with no gain, x stays, so that the cost repeats.
const IDLE_SEARCHES: u32 = 10;
/// After this many searches with no gain, a direction that is NaN is an error. `DFP` does not stop
/// when the cost repeats, and its direction is NaN for good, so only an error ends it.
const HOPELESS_SEARCHES: u32 = 100;

/// The outcome, if the earlier searches tell it without a trial.
#[inline]
pub(crate) fn known_outcome<P, C, F: ArgminFloat>(
    search: &Backtracking<C, F>,
    ray: &Ray<F>,
    gradient_squared: F,
) -> Option<Outcome<P, F>> {
    if gradient_squared == F::zero() {
        return Some(Outcome::Stationary);
    }
    let last = search.history.last_search?;
    if last.idle >= HOPELESS_SEARCHES && ray.slope.is_nan() {
        Some(Outcome::Failed(Fault::NoDirection))
    } else if last.stationary == Some(gradient_squared) && (ray.steepest || ray.slope.is_nan()) {
        Some(Outcome::Stationary)
    } else {
        let is_due = last.idle % IDLE_SEARCHES == IDLE_SEARCHES - 1;
        (is_due && !ray.steepest).then_some(Outcome::Stalled)
    }
}

/// Searches along `path`, and scans it if that is −∇F and yields no clear decrease. Another
/// direction may itself be at fault, so there the outcome is `Stalled`.
#[inline]
pub(crate) fn search_and_scan<P, C: Condition<F>, F: ArgminFloat>(
    search: &mut Backtracking<C, F>,
    first: F,
    exactness: Exactness<F>,
    path: &mut impl Path<P, F>,
) -> Result<SearchResult<P, F>, Error> {
    let SearchResult { outcome, step, trials } = search.search(first, exactness, path)?;
    match outcome {
        Outcome::Inconclusive(best) if best.trial.steepest => resolve(search, best, trials, path),
        Outcome::Inconclusive(_) => Ok(SearchResult { outcome: Outcome::Stalled, step, trials }),
        Outcome::Unbounded => Err(failed(Ending::Unbounded.text())),
        outcome => Ok(SearchResult { outcome, step, trials }),
    }
}

/// Decides by a scan what a search along −∇F has left open. Its `best` trial gained next to nothing.
#[cold]
fn resolve<P, C: Condition<F>, F: ArgminFloat>(
    search: &mut Backtracking<C, F>,
    best: TrialPoint<P, F>,
    mut trials: u64,
    path: &mut dyn Path<P, F>,
) -> Result<SearchResult<P, F>, Error> {
    let (step, cost, norms) = (best.trial.step, best.trial.start_cost, path.norms());
    let (precision, size, rate) =
        (Precision::of::<F>(), to_f64(norms.param), to_f64(norms.direction));
    let least = precision.epsilon * if size > 0.0 { size } else { 1.0 } / rate;
    let scan = Scan {
        precision,
        first_step: to_f64(step).min(least).max(least * precision.epsilon).max(precision.least),
        longest_step: to_f64(search.step_range().longest),
        size,
        rate,
        cost: to_f64(cost),
        noise: to_f64(norms.noise_in(cost)),
        progress: to_f64(search.progress(cost)),
        negligible: 0.0,
    };
    // A first trial that could not move x was merely too short, and proves nothing against the cost.
    let is_suspect = trials > 1 || best.trial.moved;
    let mut lowest = None::<TrialPoint<P, F>>;
    let finding = scan.run(&mut |step| {
        let tried = path.try_step(float(step), None)?;
        let (trial, has_moved) = (tried.trial, tried.trial.moved);
        trials += u64::from(has_moved);
        if trial.cost.is_finite() && trial.cost < lowest.as_ref().map_or(cost, TrialPoint::cost) {
            lowest = Some(tried);
        }
        Ok(Sample { step, rise: to_f64(trial.rise()), linear: to_f64(trial.linear()), has_moved })
    })?;
    let ending = match (finding, lowest) {
        (Finding::Lower, Some(lower)) => {
            search.start_from(lower.trial.step);
            return Ok(search.accept(lower, trials));
        }
        (Finding::OtherSlope(sample), _) if !scan.is_harmless(&sample, size.min(1.0)) => {
            Ending::WrongGradient
        }
        (Finding::Edge, _) => Ending::Stalled(Stall::DomainEdge),
        (Finding::Overflow, _) => Ending::Unbounded,
        _ if best.trial.moved => return Ok(search.accept(best, trials)),
        _ => return Ok(SearchResult { outcome: Outcome::Stationary, step, trials }),
    };
    if is_suspect {
        Err(failed(ending.text()))
    } else {
        Ok(SearchResult { outcome: Outcome::Stalled, step, trials })
    }
}
