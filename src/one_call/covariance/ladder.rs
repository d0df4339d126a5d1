//! Measurements over ever longer steps, until two of them agree.
//!
//! Short steps measure noise, and long ones higher terms. Either makes the errors change from one rung
//! to the next, so where they do not change, neither is at work.

use super::rung::{Basis, Measured, Rung};
use super::valley::{self, FarPoint};
use super::{
    AGREEMENT, CLOSE, Doubt, FIRST_EFFECT, InverseCurvature, OVER_NOISE, Outcome, SUSPICIOUS,
    differences,
};
use crate::base::random::Random;
use crate::curvature::legs::{Function, Leg, Legs};
use crate::one_call::fitted::Fitted;
use crate::one_call::local::Local;
use argmin::core::Error;
use nalgebra::DVector;

/// The effect grows by this factor from rung to rung. Its root is no simple fraction, so that the
/// steps do not meet the grid of a rounded function alike.
const RUNG_RATIO: f64 = 7.0;
/// However high the first rung is, the ladder has at least so many rungs.
const LEAST_RUNGS: usize = 4;
/// A rung that is not close to a neighbour must agree with one, and be within this share of the other.
const LOOSE_AGREEMENT: f64 = 0.15;
/// The cost checks the user's gradient over at least this share of a standard error, squared.
const CHECKED_EFFECT: f64 = 1e-3;

/// The inverse curvature in the `free` parameters, or a proof that it has none.
pub(super) fn climb(
    fitted: &Fitted,
    local: &Local,
    free: &[usize],
    known: &[FarPoint],
) -> Result<Result<Outcome, Doubt>, Error> {
    let ladder = Ladder { fitted, local, free, known };
    if local.gradient.is_some() {
        if let Some(rung) = ladder.by_hessian()? {
            return Ok(Ok(Top::Rung(rung).into()));
        }
        // The gradient may be at fault and not the data, as when it lacks a factor.
        match ladder.by(Function::Gradient)? {
            Ok(Top::Rung(rung)) if !ladder.cost_bears_out(&rung)? => {}
            Ok(top) => return Ok(Ok(top.into())),
            Err(_) => {}
        }
    }
    Ok(ladder.by(local.function())?.map(Outcome::from))
}

/// Where a climb has ended.
enum Top {
    Rung(Rung),
    Flat(FarPoint),
}

impl From<Top> for Outcome {
    fn from(top: Top) -> Self {
        match top {
            Top::Rung(rung) => Self::Confirmed(Box::new(rung)),
            Top::Flat(far) => Self::Flat(far),
        }
    }
}

struct Ladder<'a, 'b> {
    fitted: &'a Fitted<'b>,
    local: &'a Local,
    free: &'a [usize],
    known: &'a [FarPoint],
}

fn difference(one: Option<&Rung>, other: Option<&Rung>) -> f64 {
    one.zip(other)
        .map_or(f64::INFINITY, |(one, other)| differences(&one.errors(), &other.errors()).max())
}

impl Ladder<'_, '_> {
    fn by(&self, function: Function) -> Result<Result<Top, Doubt>, Error> {
        let Self { fitted, local, free, known } = *self;
        let frame = fitted.frame(free);
        let change = &mut |steps: &[DVector<f64>]| fitted.changes(local, function, free, steps);
        let mut legs = Legs { frame: &frame, function, change, is_exact: true };
        let slope = |leg: &Leg| local.slope_along(leg, function, free);

        let (mut basis, mut effect) = self.first_basis();
        let mut rungs = Vec::<Option<Rung>>::new();
        let mut doubt = Doubt::Outside;
        while effect <= local.top() || rungs.len() < LEAST_RUNGS {
            // Steps that a bound or rounding limits must differ from rung to rung too.
            let margin = if rungs.len().is_multiple_of(2) { 1.0 } else { RUNG_RATIO.sqrt() };
            let before = rungs.last().and_then(Option::as_ref);
            let (rung, suspect) = match basis.measure(&mut legs, effect, margin, &slope)? {
                Measured::Curved(rung) => {
                    if let Some(exact) = self.by_jacobian(&rung) {
                        return Ok(Ok(Top::Rung(exact)));
                    } else if difference(before, Some(&rung)) <= CLOSE {
                        return Ok(Ok(Top::Rung(rung)));
                    }
                    let suspect = before.and_then(|before| least_certain(before, &rung));
                    (Some(rung), suspect)
                }
                Measured::Suspect(direction) => {
                    doubt = Doubt::NoCurvature;
                    (None, Some(direction))
                }
                Measured::Outside | Measured::TooShort => (None, None),
            };
            if let Some(direction) = suspect {
                if let Some(far) =
                    valley::follow(fitted, local, free, known, basis.units.as_ref(), &direction)?
                {
                    return Ok(Ok(Top::Flat(far)));
                }
                basis.restart();
            }
            rungs.push(rung);
            effect *= RUNG_RATIO;
        }
        Ok(best_of(rungs, doubt).map(Top::Rung))
    }

    /// What the user's Jacobian gives over the same steps, if the `rung` bears that out.
    fn by_jacobian(&self, rung: &Rung) -> Option<Rung> {
        let given = self.local.jacobian.as_ref().filter(|_| self.local.is_jacobian_given)?;
        let images = given.as_dense()?.select_columns(self.free) * &rung.steps;
        let slopes = images.tr_mul(self.local.spread.scores()?);
        let exact = Rung::new(rung.steps.clone(), images.transpose() * &images, slopes);
        exact.filter(|exact| difference(Some(exact), Some(rung)) <= AGREEMENT)
    }

    /// The rung that the user's Hessian gives, if both the gradient and the cost bear it out.
    fn by_hessian(&self) -> Result<Option<Rung>, Error> {
        let Self { fitted, local, free, .. } = *self;
        let Some(hessian) = fitted.closures.hessian(&fitted.best.x)? else { return Ok(None) };
        let (hessian, frame) =
            (hessian.select_rows(free).select_columns(free), &fitted.frame(free));
        let (function, (mut basis, effect)) = (Function::Gradient, self.first_basis());
        let change =
            &mut |steps: &[DVector<f64>]| Ok(steps.iter().map(|own| &hessian * own).collect());
        let given = &mut Legs { frame, function, change, is_exact: true };
        let slope = |leg: &Leg| local.slope_along(leg, function, free);
        let Measured::Curved(rung) = basis.measure(given, effect, 1.0, &slope)? else {
            return Ok(None);
        };

        let change = &mut |steps: &[DVector<f64>]| fitted.changes(local, function, free, steps);
        let mut gradients = Legs { frame, function, change, is_exact: true };
        let mut random = Random::new(0, 0);
        let mut weights = DVector::from_fn(free.len(), |_, _| random.signed_near_one());
        // A random direction may hold little of the one that is wrong, but its miss holds much.
        for _ in 0..2 {
            let Some(leg) = gradients.along(&(&rung.root * &weights), effect.sqrt())? else {
                return Ok(None);
            };
            let miss = rung.root.tr_mul(&(leg.first - &hessian * leg.step)) / leg.length;
            if miss.norm() > AGREEMENT {
                return Ok(None);
            }
            weights = miss.try_normalize(0.0).unwrap_or(weights);
        }
        Ok(self.cost_bears_out(&rung)?.then_some(rung))
    }

    /// The axes, and the effect of the lowest rung.
    fn first_basis(&self) -> (Basis, f64) {
        let Self { fitted, local, free, .. } = *self;
        let effect = (FIRST_EFFECT * local.unit).max(OVER_NOISE * local.noise);
        let directions = local.first_directions(free, effect);
        (
            Basis { directions, units: None, furthest: local.furthest(fitted.precision.epsilon) },
            effect,
        )
    }

    /// Whether the cost curves along each direction as a `rung` from derivatives says.
    fn cost_bears_out(&self, rung: &Rung) -> Result<bool, Error> {
        let Self { fitted, local, free, .. } = *self;
        let change =
            &mut |steps: &[DVector<f64>]| fitted.changes(local, Function::Cost, free, steps);
        let mut costs =
            Legs { frame: &fitted.frame(free), function: Function::Cost, change, is_exact: true };
        let effect = (CHECKED_EFFECT * local.unit).max(OVER_NOISE * local.noise);
        let directions = Vec::from_iter(rung.root.column_iter().map(DVector::from));
        let trials = Vec::from_iter(directions.iter().map(|own| (own, effect.sqrt())));
        let agrees =
            |leg: Leg| (leg.curvature / leg.length / leg.length - 1.0).abs() <= 2.0 * AGREEMENT;
        Ok(costs.along_each(&trials)?.into_iter().all(|leg| leg.is_some_and(agrees)))
    }
}

/// How the other parameters follow the one whose error has changed most, if that change is large.
fn least_certain(before: &Rung, rung: &Rung) -> Option<DVector<f64>> {
    let (at, most) = differences(&before.errors(), &rung.errors()).argmax();
    (most > SUSPICIOUS).then(|| rung.correlations(at).component_mul(&rung.errors()))
}

/// The rung that agrees best with its neighbours, if it agrees well enough.
fn best_of(mut rungs: Vec<Option<Rung>>, doubt: Doubt) -> Result<Rung, Doubt> {
    let gaps =
        Vec::from_iter(rungs.windows(2).map(|pair| difference(pair[0].as_ref(), pair[1].as_ref())));
    let score = |pair: &[f64]| {
        (pair[0].min(pair[1]) / AGREEMENT).max(pair[0].max(pair[1]) / LOOSE_AGREEMENT)
    };
    let best = gaps.windows(2).map(score).zip(1..).min_by(|a, b| a.0.total_cmp(&b.0));
    let least = gaps.iter().copied().fold(f64::INFINITY, f64::min);
    let confirmed = best.filter(|(score, _)| *score <= 1.0).and_then(|(_, at)| rungs[at].take());
    confirmed.ok_or(if least.is_finite() {
        Doubt::Disagreement(least.max(AGREEMENT))
    } else {
        doubt
    })
}
