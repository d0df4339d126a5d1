//! The conditions that a step can be asked to meet, a file for each. `armijo` is the one to read first.
//!
//! To add one, implement [`Condition`] in a new file, and export it here, in `search/mod.rs` and in `lib.rs`.

mod armijo;
mod descent_lemma;
mod goldstein;
mod grippo;
mod wolfe;
mod zhang_hager;

pub use armijo::Armijo;
pub use descent_lemma::DescentLemma;
pub use goldstein::Goldstein;
pub use grippo::Grippo;
pub use wolfe::{StrongWolfe, Wolfe};
pub use zhang_hager::ZhangHager;

use super::Trial;
use crate::base::check::float;
use argmin::core::ArgminFloat;

/// The paper's ρ and ε for gradient descent.
const DEFAULT_RHO: f64 = 0.3;
const DEFAULT_EPSILON: f64 = 0.01;

/// A test of a trial point, written as v(α) ≥ 1. Only `violation` is required.
///
/// ```
/// use argmin_abls::{AdaptiveBacktracking, Condition, Trial};
///
/// /// Asks for a quarter of the decrease that the gradient predicts.
/// #[derive(Clone)]
/// struct Quarter;
///
/// impl Condition<f64> for Quarter {
///     fn violation(&self, trial: &Trial<f64>) -> f64 {
///         (trial.cost - trial.start_cost) / (0.25 * trial.linear())
///     }
/// }
///
/// let search: AdaptiveBacktracking<Vec<f64>, _, _> = AdaptiveBacktracking::new(Quarter);
/// ```
pub trait Condition<F: ArgminFloat> {
    /// v(α): at least 1 if the step is acceptable. NaN rejects it.
    fn violation(&self, trial: &Trial<F>) -> F;

    /// The adaptive factor ρ̂(v) that shrinks a rejected step. The search keeps it between ε and ρ.
    /// The default is ρ, which is regular backtracking.
    fn factor(&self, _violation: F, rho: F) -> F {
        rho
    }

    /// Whether an acceptable step should be lengthened all the same. By default, never.
    fn too_short(&self, _trial: &Trial<F>) -> bool {
        false
    }

    /// Whether [`too_short`](Self::too_short) and [`too_long`](Self::too_long) need
    /// [`Trial::end_slope`], at one gradient for each acceptable trial. By default they do not.
    fn needs_slope(&self) -> bool {
        false
    }

    /// Whether an acceptable step should be shortened all the same. Only a condition that
    /// [needs the slope](Self::needs_slope) is asked. By default, never.
    fn too_long(&self, _trial: &Trial<F>) -> bool {
        false
    }

    /// Receives F(x) at the start of each search, for conditions that look back.
    fn remember(&mut self, _start_cost: F) {}

    /// Drops what `remember` kept. It is called whenever the earlier costs no longer apply: when a
    /// solver is run again, and within a run, as after a test for convergence.
    fn forget(&mut self) {}

    /// ρ, unless the search sets another. The default is 0.3.
    fn default_rho(&self) -> F {
        float(DEFAULT_RHO)
    }

    /// ε, unless the search sets another. The default is 0.01.
    fn default_epsilon(&self) -> F {
        float(DEFAULT_EPSILON)
    }
}
