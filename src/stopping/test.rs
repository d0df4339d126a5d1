//! The test for convergence: it gathers the evidence at one point, and asks for the verdict.

use super::cross_check::{CrossCheck, cross_check};
use super::diagnosis::{self, Diagnosis, Failure};
use super::tolerances::Tolerances;
use super::verdict::{Evidence, verdict};
use super::{Criterion, Stall, rescue};
use crate::Vector;
use crate::base::vector::same;
use crate::curvature::krylov::{self, Effort};
use crate::curvature::{
    Direction, FEW_VARIABLES, MOST_DENSE_VARIABLES, Model, Probe, Site, Variable, hessian,
};
use crate::evaluator::{Evaluated, Objective};
use crate::search::noise;
use argmin::core::{ArgminFloat, Error};

/// Conjugate gradients may take this many steps after the shortest run, and one more for each iteration.
const LEAST_STEPS: u64 = 20;

/// What the test comes to.
pub(super) enum Conclusion<P, F> {
    /// With the end of the last Newton step, unless that is higher.
    Converged(Criterion, Option<Evaluated<P, F>>),
    /// The run goes on from this point.
    Lower(Evaluated<P, F>),
    /// The Newton step shows no gain and no fault, as in a curved valley. The solver may do better.
    Undecided,
    Failed(Failure),
}

/// The test at one site.
pub(super) struct Test<'a, P, F> {
    pub site: &'a Site<'a, P, F>,
    pub tolerances: Tolerances<F>,
    /// The run's iterations so far, which say how much the test may cost.
    pub iterations: u64,
    /// Whether earlier tests have led to nothing, so that this one must end the run or clearly gain.
    pub is_final: bool,
}

impl<P: Vector<F>, F: ArgminFloat> Test<'_, P, F> {
    /// Measures the curvature, for about as many gradients as the run has taken, or fewer.
    pub fn measure(
        &self,
        objective: &mut Objective<P, F>,
        is_routine: bool,
    ) -> Result<Model<F>, Error> {
        let Self { site, tolerances, iterations, .. } = *self;
        let probe = &mut Probe { site, objective, aim: tolerances.probe_rise() };
        let affordable = if is_routine { 0 } else { iterations as usize };
        let affordable = affordable.clamp(FEW_VARIABLES, MOST_DENSE_VARIABLES);
        let model = match site.variables().filter(Variable::is_free).count() {
            0 => Some(Model::new(vec![F::zero(); site.x.entries().count()], F::zero())),
            free if free <= affordable => hessian::measure(probe, tolerances.negligible_gain())?,
            _ => {
                let max_steps = if is_routine { 1 } else { LEAST_STEPS + iterations };
                krylov::measure(probe, Effort { max_steps, negligible: tolerances.clear_gain() })?
            }
        };
        Ok(model.unwrap_or_else(|| Model::without_curvature(site)))
    }

    /// Believes the `model` only as far as the cost bears it out.
    pub fn conclude(
        &self,
        objective: &mut Objective<P, F>,
        model: &Model<F>,
    ) -> Result<Conclusion<P, F>, Error> {
        let Self { site, ref tolerances, .. } = *self;
        let by_model = self.by_model(objective, model)?;
        let is_at_zero = matches!(by_model, Conclusion::Converged(Criterion::Step, _));
        let is_settled = match &by_model {
            Conclusion::Lower(lower) => lower.cost < site.cost - tolerances.clear_gain(),
            Conclusion::Failed(failure) => *failure == Failure::WrongGradient,
            _ => false,
        };
        if is_settled {
            return Ok(by_model);
        }
        // Around a cost of 0 some point is always a little lower, so only a saddle is looked for.
        let sought = if is_at_zero { tolerances.beyond_zero() } else { *tolerances };
        let is_sought = |direction: &&Direction<F>| !is_at_zero || direction.curvature < F::zero();
        for direction in model.open_directions.iter().filter(is_sought) {
            if diagnosis::is_left_out(site, objective, &sought, direction)? {
                return Ok(Conclusion::Failed(Failure::WrongGradient));
            }
            if let Some(lower) = rescue::explore(site, objective, &sought, direction)? {
                return Ok(Conclusion::Lower(lower));
            }
        }

        let Conclusion::Converged(criterion, _) = by_model else { return Ok(by_model) };
        // A start that is already the minimum is not cross-checked, and so costs no further call.
        if !is_at_zero && self.iterations > 0 {
            match cross_check(site, objective, tolerances, model)? {
                CrossCheck::Passed => {}
                CrossCheck::Kink => return Ok(Conclusion::Failed(Failure::Stalled(Stall::Kink))),
                CrossCheck::Lower(lower) => return Ok(Conclusion::Lower(lower)),
            }
        }
        // The last Newton step takes one cost, and doubles the digits that are right.
        let last = site.visit(objective, &model.newton_step, F::one())?;
        let is_level = last.cost <= site.cost + noise::assumed(site.cost);
        Ok(Conclusion::Converged(
            criterion,
            (is_level && !same(&last.point, site.x)).then_some(last),
        ))
    }

    /// The verdict on the model's gain. If that is too large, the Newton step must find it, or the
    /// diagnosis must say why not.
    fn by_model(
        &self,
        objective: &mut Objective<P, F>,
        model: &Model<F>,
    ) -> Result<Conclusion<P, F>, Error> {
        let Self { site, ref tolerances, is_final, .. } = *self;
        let step_share = tolerances.step_share(site.x, &model.newton_step, site.sizes);
        let evidence = Evidence::of_model(model.gain_left(), step_share);
        if let Some(criterion) = verdict(&evidence, tolerances) {
            return Ok(Conclusion::Converged(criterion, None));
        }
        if let Some(lower) = rescue::follow(site, objective, tolerances, model, is_final)? {
            return Ok(Conclusion::Lower(lower));
        }
        let gain = match diagnosis::diagnose(site, objective, tolerances, model)? {
            Diagnosis::Lower(lower) => return Ok(Conclusion::Lower(lower)),
            Diagnosis::Failed(failure) => return Ok(Conclusion::Failed(failure)),
            Diagnosis::Unclear if !is_final => return Ok(Conclusion::Undecided),
            Diagnosis::Unclear => return Ok(Conclusion::Failed(Failure::Stalled(Stall::Noise))),
            Diagnosis::Noise { hidden } => hidden,
        };
        let evidence =
            Evidence { gain, is_hidden: true, sensitivity: site.sensitivity(), ..evidence };
        Ok(match verdict(&evidence, tolerances) {
            Some(criterion) => Conclusion::Converged(criterion, None),
            None => Conclusion::Failed(Failure::Stalled(Stall::Noise)),
        })
    }
}
