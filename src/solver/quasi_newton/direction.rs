//! The direction of an iteration: the model's, or one from the user's Hessian where that serves.

use super::model::{Base, Secant};
use super::region::Origin;
use super::{QuasiNewton, first_model};
use crate::Vector;
use crate::base::check::to_f64;
use crate::base::noise::Precision;
use crate::base::vector::{converted, in_f64, slice_dot, viewed_in_f64};
use crate::curvature::{damped_step, newton_step};
use crate::evaluator::{Objective, OnSlices, Slices, Terms};
use crate::prox::{Penalty, Separable};
use crate::site::{Geometry, Guess, Site, Sizes};
use crate::stopping::CurvatureModel;
use argmin::core::{ArgminFloat, Error};

/// What the search needs to know of the region's direction.
#[derive(Clone, Copy)]
pub(super) struct Heading<F> {
    pub slope: F,
    /// Whether moves of the run have borne out its length. A Hessian knows only one point.
    pub is_tried: bool,
}

impl<P: Vector<F>, R: Penalty<P, F> + Separable<F>, C, F: ArgminFloat> QuasiNewton<P, R, C, F> {
    /// Lets the model learn from the `last` move, and sets the region's direction.
    pub(super) fn direct(
        &mut self,
        objective: &mut Objective<P, F>,
        origin: &Origin<P, F>,
        last: Option<Secant<F>>,
        is_first: bool,
        base: Option<&dyn Base<F>>,
    ) -> Result<Heading<F>, Error> {
        let has_slope = origin.gradient_norm != F::zero();
        let hessian = if has_slope { objective.hessian(origin.x)? } else { None };
        let newton =
            hessian.as_ref().and_then(|own| self.at_site(origin, |site| newton_step(site, own)));
        let newton = newton.map(|[step, scales]| {
            if self.model.is_blank() {
                self.model.set_diagonal(converted(scales));
            }
            step
        });
        if is_first && has_slope {
            self.measure_scales(objective, origin)?;
        }
        let last_length =
            last.as_ref().filter(|_| hessian.is_some()).map(|own| self.length(&own.pair.s));
        let own = self.direct_by_model(last, base);

        let damped = || {
            // Far from a minimum the model is the safer of the two, so it limits the step.
            let radius = self.length(&self.region.direction).max(last_length.unwrap_or(0.0));
            let hessian = hessian.filter(|_| radius.is_normal())?;
            self.at_site(origin, |site| damped_step(site, &hessian, radius))
        };
        let Some(step) = newton.or_else(damped).map(converted::<f64, F>) else { return Ok(own) };
        let slope = slice_dot(&step, &self.region.slopes);
        if !(slope < F::zero() && slope.is_finite()) {
            return Ok(own);
        }
        self.region.direction = step;
        self.model.note_other_direction();
        Ok(Heading { slope, is_tried: false })
    }

    pub(super) fn direct_by_model(
        &mut self,
        last: Option<Secant<F>>,
        base: Option<&dyn Base<F>>,
    ) -> Heading<F> {
        let slope = self.model.direct(last, &mut self.region, base);
        Heading { slope, is_tried: self.model.has_seen(1) }
    }

    /// The length of a move in the units of the model's diagonal, or 0 if the model is blank.
    fn length(&self, rates: &[F]) -> f64 {
        let diagonal = self.model.inverse_diagonal();
        let squares = diagonal.iter().zip(rates).map(|(&scale, &rate)| to_f64(rate / scale * rate));
        squares.sum::<f64>().sqrt()
    }

    /// Whether the user has set steps, which are multiples of −∇F in the problem's own units.
    pub(super) fn has_given_steps(&self) -> bool {
        self.search.settings.initial_step.is_some() || self.search.extensions.bounds.is_some()
    }

    /// Gives the model its first diagonal, if that is called for.
    fn measure_scales(
        &mut self,
        objective: &mut Objective<P, F>,
        origin: &Origin<P, F>,
    ) -> Result<(), Error> {
        let is_known = !self.model.is_blank() || self.has_given_steps();
        if is_known || first_model::share_a_unit(origin.x, &self.region.slopes) {
            return Ok(());
        }
        let oracle = &mut OnSlices(objective, &Slices { x: origin.x, penalty: &self.penalty });
        let diagonal = self.at_site(origin, |site| first_model::inverse_diagonal(oracle, site))?;
        self.model.set_diagonal(converted(diagonal));
        Ok(())
    }

    /// Runs a `job` that is compiled once at the `origin`.
    fn at_site<T>(&self, origin: &Origin<P, F>, job: impl FnOnce(&Site) -> T) -> T {
        let (x, gradient, terms) =
            (in_f64(origin.x), in_f64(origin.gradient), Terms(&self.penalty));
        let each = &viewed_in_f64(self.model.inverse_diagonal());
        let guess = Guess { sizes: &Sizes::default(), each, common: 0.0, preconditioner: None };
        let geometry = Geometry::Separable(&terms);
        job(&Site::new(&x, to_f64(origin.cost), &gradient, geometry, guess, Precision::of::<F>()))
    }
}
