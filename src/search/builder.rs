//! The public face of the search: its constructors and builders.

use super::Memory;
use super::handoff::Handoff;
use super::settings::{Settings, Shrink};
use super::{Backtracking, Condition, FirstTrial};
use crate::base::check::{fraction, positive, within};
use argmin::core::{ArgminFloat, Error};

/// Adaptive backtracking line search.
///
/// A [`Condition`] is written v(α) ≥ 1. While it fails, regular backtracking multiplies the step α
/// by a constant ρ. Adaptive backtracking multiplies it by max(ε, ρ̂(v(α))), which is the smaller
/// the worse the trial was, at no extra cost.
///
/// It is an argmin `LineSearch`, and also tells this crate's solvers how to choose their steps.
/// [`new`](Self::new) is the paper's algorithm; [`auto`](Self::auto) needs no tuning.
///
/// ```
/// use argmin_abls::{AdaptiveBacktracking, Armijo, FirstTrial};
///
/// let search: AdaptiveBacktracking<Vec<f64>, _, _> =
///     AdaptiveBacktracking::new(Armijo::new(1e-4)?).rho(0.5)?.first_trial(FirstTrial::Grown(2.0))?;
/// # Ok::<(), argmin::core::Error>(())
/// ```
///
/// | setting | default | range |
/// |---|---|---|
/// | [`rho`](Self::rho) | 0.3; 1/1.1 for the descent lemma, and 0.5 for Wolfe's | (0, 1) |
/// | [`epsilon`](Self::epsilon) | 0.01; 0 for the descent lemma | [0, 1) |
/// | [`initial_step`](Self::initial_step) | 1 | (0, ∞) |
/// | [`first_trial`](Self::first_trial) | [`FirstTrial::Fixed`] | |
///
/// It evaluates a gradient at a trial point only under [`Wolfe`](crate::Wolfe) and
/// [`StrongWolfe`](crate::StrongWolfe). If a solver hands it a direction along which the cost does not
/// fall, as a quasi-Newton method may without those, it searches along −∇F instead.
///
/// Every search ends. A cost that is NaN or infinite rejects the trial. At an optimum, or when no
/// step moves x any more, the search returns x. It is an error if the cost or the gradient at x is
/// not finite, if the cost does not fall as the gradient predicts, or if it falls without bound.
///
/// # Requirements on the optimization problem
///
/// `CostFunction` and `Gradient`, with a gradient as long as the parameter vector.
///
/// # References
///
/// J. V. Cavalcanti, L. Lessard and A. C. Wilson, "Adaptive Backtracking Line Search", ICLR 2025.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct AdaptiveBacktracking<G, C, F> {
    /// In a box, since argmin's solvers move the search half a dozen times in each iteration.
    pub(crate) memory: Box<Memory<G, C, F>>,
    pub(crate) handoff: Option<Handoff<G, Memory<G, C, F>>>,
}

impl<G, C: Condition<F>, F: ArgminFloat> AdaptiveBacktracking<G, C, F> {
    /// The paper's algorithm: adaptive, and memoryless from a first trial of 1.
    pub fn new(condition: C) -> Self {
        Self::from_core(Backtracking::new(condition))
    }

    /// Replaces the condition, and drops what a clone has learnt under the old one.
    pub(crate) fn set_condition(&mut self, condition: C) {
        self.handoff.take_if(|handoff| handoff.learnt().is_some());
        self.memory.core.condition = condition;
    }

    /// Sets ρ, in (0, 1): the largest factor by which a rejected step shrinks.
    pub fn rho(mut self, rho: F) -> Result<Self, Error> {
        self.settings().rho = fraction("rho", rho)?;
        Ok(self)
    }

    /// Sets ε, in [0, 1): the smallest adaptive factor. If it is above ρ, ρ wins.
    pub fn epsilon(mut self, epsilon: F) -> Result<Self, Error> {
        let inside = epsilon >= F::zero() && epsilon < F::one();
        self.settings().epsilon = within("epsilon", epsilon, "[0, 1)", inside)?;
        Ok(self)
    }

    /// Sets α₀, in (0, ∞), as `LineSearch::initial_step_length` does.
    pub fn initial_step(mut self, step: F) -> Result<Self, Error> {
        self.set_initial_step(step)?;
        Ok(self)
    }

    /// Sets how the first trial of each later iteration is chosen.
    pub fn first_trial(mut self, rule: FirstTrial<F>) -> Result<Self, Error> {
        if let FirstTrial::Grown(factor) = rule {
            within("the growth factor", factor, "[1, inf)", factor >= F::one())?;
        }
        self.settings().first_trial = rule;
        Ok(self)
    }

    /// Regular backtracking: a rejected step always shrinks by ρ.
    #[must_use]
    pub fn regular(mut self) -> Self {
        self.settings().shrink = Shrink::Regular;
        self
    }

    /// A fixed step: the first trial is taken untested, unless its cost is not finite.
    #[must_use]
    pub fn fixed_step(mut self) -> Self {
        self.settings().shrink = Shrink::Never;
        self
    }

    pub(crate) fn set_initial_step(&mut self, step: F) -> Result<(), Error> {
        self.settings().initial_step = Some(positive("the initial step", step)?);
        Ok(())
    }

    pub(super) fn from_core(core: Backtracking<C, F>) -> Self {
        Self { memory: Box::new(Memory { core, last: None }), handoff: None }
    }

    pub(crate) fn into_core(self) -> Backtracking<C, F> {
        self.memory.core
    }

    pub(crate) fn core(&mut self) -> &mut Backtracking<C, F> {
        &mut self.memory.core
    }

    fn settings(&mut self) -> &mut Settings<F> {
        &mut self.memory.core.settings
    }
}
