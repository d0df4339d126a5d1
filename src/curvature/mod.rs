//! The curvature of a cost at one point, from differences. Start reading at [`measure`].
//!
//! | file | job |
//! |---|---|
//! | `probe` | the Hessian times one direction, by a difference of the gradient |
//! | `legs` | second differences along chosen steps, which the standard errors use too |
//! | `hessian` | the Newton step from the whole Hessian |
//! | `krylov`, `equilibration` | the Newton step by conjugate gradients, where that is too dear |
//! | `given` | the user's Hessian, which takes the place of differences once one of them has borne it out |
//! | `inverse` | what a quasi-Newton solver takes over from `hessian` or `krylov` |
//! | `reach` | how far each variable can move before the cost stops looking like a parabola |
//!
//! It decides nothing, and nothing here is generic. It may use `site`, `differences` and `linalg`.

mod equilibration;
mod given;
mod hessian;
mod inverse;
mod krylov;
pub(crate) mod legs;
mod probe;
pub(crate) mod reach;

pub(crate) use given::{damped_step, newton_step};
pub(crate) use inverse::InverseHessian;
pub(crate) use probe::Probe;

use crate::site::{Direction, Oracle, Site, Variable};
use argmin::core::Error;
use given::Check;

/// Up to this many variables, a gradient for each is a small part of any run.
pub(crate) const FEW_VARIABLES: usize = 30;
/// Beyond this many variables, the time to factorize a Hessian rivals that of the run.
pub(crate) const MOST_DENSE_VARIABLES: usize = 500;

/// How much a measurement may cost, and how exact it must be.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    /// The gradients that the run has taken, or `None` for a glance, which only checks the scales.
    pub gradients: Option<usize>,
    /// The rise sᵀHs that the step s of a difference of the gradient aims at, and of one of the cost.
    pub rise: f64,
    pub rise_by_costs: f64,
    /// The gain that is of no interest.
    pub negligible: f64,
}

/// The quadratic model that a measurement gives.
pub(crate) struct Quadratic {
    /// The step to its minimum, and the fall in cost that it predicts.
    pub newton_step: Vec<f64>,
    pub gain: f64,
    /// Whether the `gain` covers every direction but the open ones. If not, it bounds nothing.
    pub is_complete: bool,
    /// Whether differences of the gradient have contradicted each other.
    pub has_disagreed: bool,
    /// Whether they have contradicted the user's Hessian, which was then not used.
    pub is_hessian_wrong: bool,
    /// Directions along which the model cannot bound the gain: they curve down, or too little to trust.
    pub open_directions: Vec<Direction>,
    /// A direction that mixes all others, where differences may have misled in a way that only costs show.
    pub mixed_direction: Option<Direction>,
    /// What a solver can take over, if the variables' curvatures were measured.
    pub inverse: Option<InverseHessian>,
}

impl Quadratic {
    fn new(newton_step: Vec<f64>, gain: f64, is_complete: bool) -> Self {
        let (has_disagreed, open_directions, mixed_direction, inverse) = Default::default();
        Self {
            newton_step,
            gain,
            is_complete,
            has_disagreed,
            is_hessian_wrong: false,
            open_directions,
            mixed_direction,
            inverse,
        }
    }

    /// Where the curvature cannot be measured, each variable goes downhill by its size.
    fn without_curvature(site: &Site) -> Self {
        let downhill = |Variable { index, slope, .. }| {
            if slope == 0.0 { 0.0 } else { -slope.signum() * site.size(index) }
        };
        let step = Vec::from_iter(site.variables().map(downhill));
        let gain = -site.slope_along(&step);
        Self::new(step, gain, false)
    }

    /// Whether the differences have disagreed, or seem to curve down, as they do across a wall or a kink.
    pub fn is_irregular(&self) -> bool {
        self.has_disagreed || self.open_directions.iter().any(|open| open.curvature < 0.0)
    }

    /// Whether it comes from the whole Hessian.
    pub fn is_whole(&self) -> bool {
        self.inverse.as_ref().is_some_and(InverseHessian::is_whole)
    }
}

/// Measures the curvature in the free variables, for about as many gradients as the run has taken.
pub(crate) fn measure(
    oracle: &mut dyn Oracle,
    site: &Site,
    effort: Effort,
) -> Result<Quadratic, Error> {
    let free = (0..site.x.len()).filter(|&index| site.is_free(index)).count();
    if free == 0 {
        return Ok(Quadratic::new(vec![0.0; site.x.len()], 0.0, true));
    }
    let probe = &mut Probe::new(oracle, site, effort.rise, effort.negligible);
    let check = given::check(probe)?;
    let is_hessian_wrong = matches!(check, Check::Failed);
    if let Check::Passed(checked) = check {
        probe.given = Some(checked);
    }
    let model = by_cheapest_means(probe, free, effort)?;
    Ok(Quadratic {
        is_hessian_wrong,
        ..model.unwrap_or_else(|| Quadratic::without_curvature(site))
    })
}

/// It takes the whole Hessian of the `free` variables if that is given, or if it is cheap and no model makes conjugate
/// gradients cheaper still. Where those find no gain and cannot finish, it takes the whole Hessian after all.
fn by_cheapest_means(
    probe: &mut Probe,
    free: usize,
    effort: Effort,
) -> Result<Option<Quadratic>, Error> {
    // The n²/2 costs of a whole Hessian are those of n/4 gradients by central differences.
    let price = if probe.goes_by_costs() && effort.gradients.is_some() { free / 4 } else { free };
    let affordable = effort.gradients.filter(|_| probe.site.guess.preconditioner.is_none());
    let is_dear = price > affordable.unwrap_or(0).max(FEW_VARIABLES) || free > MOST_DENSE_VARIABLES;
    if is_dear && probe.given.is_none() {
        let model = krylov::measure(probe, effort.gradients)?;
        let is_of_use =
            model.as_ref().is_some_and(|own| own.is_complete || own.gain > effort.negligible);
        if is_of_use || effort.gradients.is_none() || free > MOST_DENSE_VARIABLES {
            return Ok(model);
        }
    }
    hessian::measure(probe, effort.rise_by_costs)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::site::formula::Formula;

    fn measured(formula: &mut Formula, x: &[f64], gradients: Option<usize>) -> Quadratic {
        let effort = Effort { gradients, rise: 1e-10, rise_by_costs: 1e-9, negligible: 1e-8 };
        formula.at(x, |oracle, site| measure(oracle, site, effort))
    }

    /// Σ(i + 1)·xᵢ²/2, whose gain is its cost.
    fn bowl() -> Formula {
        Formula::new(
            |x| x.iter().zip(1..).map(|(x, i)| 0.5 * f64::from(i) * x * x).sum(),
            |x| x.iter().zip(1..).map(|(x, i)| f64::from(i) * x).collect(),
        )
    }

    #[test]
    fn the_gain_of_a_bowl_is_found_in_each_way() {
        for (size, is_by_differences) in [(3, false), (3, true), (60, false)] {
            let mut formula = bowl();
            formula.is_by_differences = is_by_differences;
            let model = measured(&mut formula, &vec![1.0; size], Some(20));
            let cost = 0.25 * (size * (size + 1)) as f64;
            assert!((model.gain / cost - 1.0).abs() < 1e-3, "{size}: {}", model.gain);
            assert_eq!(model.is_whole(), size == 3);
        }
    }

    #[test]
    fn a_measurement_that_is_cut_short_says_so() {
        assert!(!measured(&mut bowl(), &[1e-6; 60], None).is_complete);
        assert!(measured(&mut bowl(), &[1e-6; 60], Some(20)).is_complete);
    }

    #[test]
    fn a_saddle_has_an_open_direction() {
        let mut saddle = Formula::new(|x| 1.0 + x[0] * x[1], |x| vec![x[1], x[0]]);
        let open = measured(&mut saddle, &[1.0, 1.0], Some(5)).open_directions;
        assert!(open.iter().any(|open| open.rates[0] * open.rates[1] < 0.0));
    }

    /// The differences cross the wall at x + y = 0, and (x − y − 1)²/4 is left to gain along it.
    #[test]
    fn a_wall_does_not_hide_the_gain_along_it() {
        fn over(x: &[f64]) -> f64 {
            (x[0] + x[1] + 1e-13).max(0.0)
        }
        let mut wall = Formula::new(
            |x| 0.5e13 * over(x).powi(2) - x[0] - x[1] + 0.25 * (x[0] - x[1] - 1.0).powi(2),
            |x| [0.5, -0.5].map(|side| 1e13 * over(x) - 1.0 + side * (x[0] - x[1] - 1.0)).to_vec(),
        );
        let gain = measured(&mut wall, &[0.0, 0.0], Some(5)).gain;
        assert!(gain > 1e-3, "{gain:e}");
    }
}
