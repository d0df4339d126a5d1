//! The covariance of a least-squares fit from two Jacobians, for the price of two factorizations.
//!
//! The first Jacobian is the user's, or one by the usual differences. Its conditioning says how long
//! the steps of the second must be to stand clear of the noise. Most fits need no more than that, and
//! a sparse one can afford no more.

use super::valley::{self, FarPoint};
use super::{
    AGREEMENT, CLOSE, Doubt, FIRST_EFFECT, InverseCurvature, OVER_NOISE, Outcome, SUSPICIOUS,
    differences, spread_out,
};
use crate::differences::{Differences, Values};
use crate::linalg::Matrix;
use crate::linalg::least_squares::{Gram, Scaled, Solution, Terms, Workspace, weakest};
use crate::one_call::fitted::Fitted;
use crate::one_call::local::Local;
use argmin::core::Error;
use nalgebra::DVector;

/// The second Jacobian's steps aim at this effect over the noise, in the weakest direction. Noise then
/// moves an error by about 1e-4.
const AIMED_OVER_NOISE: f64 = 1e8;

/// (AᵀA)⁻¹, where A has the columns of a Jacobian, each divided by its norm.
struct Factored {
    solution: Solution,
    norms: DVector<f64>,
    /// The roots of its diagonal, unless rounding spoils them.
    roots: Option<DVector<f64>>,
}

/// A [`Factored`] Jacobian that another, over these `steps` along the axes, has confirmed.
struct Confirmed {
    factored: Factored,
    roots: DVector<f64>,
    steps: DVector<f64>,
}

struct Axes<'a, 'b> {
    fitted: &'a Fitted<'b>,
    local: &'a Local,
    free: &'a [usize],
    scores: &'a Values,
    workspace: Workspace,
}

/// The inverse curvature in the `free` parameters, or a proof that it has none.
pub(super) fn measure(
    fitted: &Fitted,
    local: &Local,
    free: &[usize],
    known: &[FarPoint],
) -> Result<Result<Outcome, Doubt>, Error> {
    let (Some(jacobian), Some(scores)) = (&local.jacobian, local.spread.scores()) else {
        return Ok(Err(Doubt::Outside));
    };
    let mut axes = Axes { fitted, local, free, scores, workspace: Workspace::default() };
    let follow = |units: Option<&DVector<f64>>, direction: DVector<f64>, doubt| {
        let far = valley::follow(fitted, local, free, known, units, &direction)?;
        Ok(far.map(Outcome::Flat).ok_or(doubt))
    };
    let first = match axes.factorize(jacobian)? {
        Ok(first) => first,
        Err(Some(place)) => {
            let step = |at, _| f64::from(at == place) * local.steps[free[place]];
            return follow(None, DVector::from_fn(free.len(), step), Doubt::NoCurvature);
        }
        Err(None) => return Ok(Err(Doubt::Outside)),
    };

    let (least, direction) = weakest(&*first.solution.inverse, free.len());
    let effect = (FIRST_EFFECT * local.unit).max(AIMED_OVER_NOISE * local.noise / least);
    let effect = effect.min(local.top().max(OVER_NOISE * local.noise));
    let units = first.norms.map(f64::recip);
    let steps = &units * effect.sqrt();
    let mut difference = f64::INFINITY;
    if let Some(roots) = first.roots.clone().filter(|_| effect * least >= OVER_NOISE * local.noise)
    {
        let second = axes.jacobian_over(&steps)?;
        let errors = axes.factorize(&second)?.ok().and_then(|second| second.errors());
        let own = roots.component_mul(&units);
        difference = errors.map_or(difference, |errors| differences(&own, &errors).max());
        // Differences on a dense fit have further means to reach the digits that NIST asks for.
        let is_rough = local.layout.is_dense() && !local.is_jacobian_given;
        if difference <= if is_rough { CLOSE } else { AGREEMENT } {
            return Ok(Ok(Outcome::Confirmed(Box::new(Confirmed {
                factored: first,
                roots,
                steps,
            }))));
        }
    }
    let doubt = if difference.is_finite() { Doubt::Disagreement(difference) } else { Doubt::Weak };
    if difference <= SUSPICIOUS {
        return Ok(Err(doubt));
    }
    let length = (local.unit / least.max(f64::EPSILON)).sqrt();
    follow(Some(&units), direction.component_mul(&units) * length, doubt)
}

impl Axes<'_, '_> {
    /// Where that fails, it gives the place of a parameter that has no effect, if there is one.
    fn factorize(&mut self, jacobian: &Matrix) -> Result<Result<Factored, Option<usize>>, Error> {
        let gram = &Gram::new(jacobian, &mut self.workspace)?;
        let norms = DVector::from_fn(self.free.len(), |at, _| gram.norms[self.free[at]]);
        if !norms.iter().all(|norm| norm.is_normal()) {
            return Ok(Err(norms.iter().position(|&norm| norm == 0.0)));
        }
        let scaled = |(&index, &scale)| Scaled { index, scale };
        let terms = Terms {
            gram,
            columns: self.free.iter().zip(&norms).map(scaled).collect(),
            residuals: self.scores,
            slopes: &jacobian.transposed_times(self.scores),
            epsilon: self.fitted.precision.epsilon,
        };
        Ok(terms.into_problem().solve(0.0).ok_or(None).map(|solution| {
            let roots = solution.inverse.diagonal().map(|diagonal| diagonal.map(f64::sqrt));
            Factored { solution, norms, roots }
        }))
    }

    /// The Jacobian by central differences over these `steps` in the free parameters.
    fn jacobian_over(&self, steps: &DVector<f64>) -> Result<Matrix, Error> {
        let Self { fitted, local, free, .. } = *self;
        let differences =
            &mut Differences::over(fitted.precision, spread_out(free, steps, local.x.len()));
        let values = &mut |x: &[f64]| fitted.values_beside(x, local.values.len());
        let Fitted { best, bounds, .. } = fitted;
        let columns = local.layout.columns(differences, &best.x, &local.values, bounds, values)?;
        Ok(local.layout.matrix(local.values.len(), &columns, Vec::new()))
    }
}

impl Factored {
    fn errors(&self) -> Option<DVector<f64>> {
        Some(self.roots.as_ref()?.component_div(&self.norms))
    }
}

impl InverseCurvature for Confirmed {
    fn errors(&self) -> DVector<f64> {
        self.roots.component_div(&self.factored.norms)
    }

    fn correlations(&self, place: usize) -> DVector<f64> {
        let axis = DVector::from_fn(self.roots.len(), |at, _| f64::from(at == place));
        self.factored.solution.inverse.times(axis / self.roots[place]).component_div(&self.roots)
    }

    fn newton_step_length(&self) -> f64 {
        self.factored.solution.gain.sqrt()
    }

    fn steps(&self, weights: &[(usize, f64)]) -> DVector<f64> {
        let mut sum = DVector::zeros(self.steps.len());
        weights.iter().for_each(|&(place, weight)| sum[place] = weight * self.steps[place]);
        sum
    }

    fn step_length(&self) -> f64 {
        self.steps[0] * self.factored.norms[0]
    }

    fn error_of(&self, changes: DVector<f64>) -> f64 {
        let slopes = changes.component_div(&self.steps).component_div(&self.factored.norms);
        // Scaled, so that no square overflows.
        let size = slopes.amax().max(f64::MIN_POSITIVE);
        let slopes = slopes / size;
        size * slopes.dot(&self.factored.solution.inverse.times(slopes.clone())).sqrt()
    }
}
