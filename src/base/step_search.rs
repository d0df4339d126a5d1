//! The search for a step that has a given effect, from a first one of any magnitude.
//!
//! The caller tries a step, says whether it was too short or too long, and may propose a better one. A
//! proposal is followed only so far, and that limit is squared each time that it binds. So a dozen trials
//! span all floats. Once both kinds are known, a proposal that does not help gives way to a bisection of
//! the exponent.

/// The limit on the first change of the step.
const FIRST_LEAP: f64 = 1e3;

pub(crate) struct StepSearch {
    pub shortest: f64,
    pub longest: f64,
    /// The search ends once a step that is too long is within this factor of one that is too short.
    closed: f64,
    too_short: f64,
    too_long: f64,
    leap: f64,
    /// The ratio of those two steps, before the last trial.
    last_ratio: f64,
}

impl StepSearch {
    /// Among the steps from `shortest` to `longest`. If those cross, the second holds.
    pub fn new(shortest: f64, longest: f64, closed: f64) -> Self {
        let (too_long, last_ratio) = (f64::INFINITY, f64::INFINITY);
        let shortest = shortest.max(f64::MIN_POSITIVE);
        Self { shortest, longest, closed, too_short: 0.0, too_long, leap: FIRST_LEAP, last_ratio }
    }

    pub fn allowed(&self, step: f64) -> f64 {
        step.max(self.shortest).min(self.longest)
    }

    /// The next step after one that was too short, or `None` if no other is left. A `proposed` one
    /// that is no longer, or NaN, says nothing.
    pub fn longer(&mut self, step: f64, proposed: f64) -> Option<f64> {
        self.too_short = step;
        let factor = self.limited(proposed / step);
        self.next(step * factor).filter(|&next| next > step)
    }

    /// The same after a step that was too long.
    pub fn shorter(&mut self, step: f64, proposed: f64) -> Option<f64> {
        self.too_long = step;
        let factor = self.limited(step / proposed);
        self.next(step / factor).filter(|&next| next < step)
    }

    /// The next step after one whose effect was this `share` of the aim, if the effect grows as the square
    /// of the step. It is `None` once the share is within the factor `tolerance` of 1.
    pub fn towards(&mut self, step: f64, share: f64, tolerance: f64) -> Option<f64> {
        if share * tolerance < 1.0 {
            self.longer(step, step / share.sqrt())
        } else if share <= tolerance {
            None
        } else {
            self.shorter(step, step / share.sqrt())
        }
    }

    fn limited(&mut self, factor: f64) -> f64 {
        if 1.0 < factor && factor < self.leap {
            return factor;
        }
        let leap = self.leap;
        self.leap = (leap * leap).min(f64::MAX);
        leap
    }

    fn next(&mut self, proposed: f64) -> Option<f64> {
        let ratio = self.too_long / self.too_short;
        let has_helped = ratio.sqrt() * ratio <= std::mem::replace(&mut self.last_ratio, ratio);
        let is_inside = self.too_short < proposed && proposed < self.too_long;
        let is_open = self.too_short == 0.0 || self.too_long == f64::INFINITY;
        let middle = self.too_short.sqrt() * self.too_long.sqrt();
        let step = if is_open || (is_inside && has_helped) { proposed } else { middle };
        (ratio > self.closed).then(|| self.allowed(step))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The last step and the trials, where `share` gives the effect over the aim.
    fn search(first: f64, share: impl Fn(f64) -> f64) -> (f64, usize) {
        let mut search = StepSearch::new(0.0, 1e300, 2.0);
        let steps =
            std::iter::successors(Some(first), |&step| search.towards(step, share(step), 4.0));
        steps.zip(1..).last().unwrap()
    }

    #[test]
    fn a_parabola_takes_two_trials_from_nearby() {
        assert_eq!(search(1.0, |step| (step / 64.0).powi(2)), (64.0, 2));
    }

    #[test]
    fn any_magnitude_is_found_in_few_trials() {
        let powers = [-250, -40, -3, 0, 7, 100, 250].map(|power| 10f64.powi(power));
        for (first, wanted) in powers.into_iter().flat_map(|a| powers.map(|b| (a, b))) {
            for exponent in [1, 2, 6, 1000] {
                let (step, trials) = search(first, |step| (step / wanted).powi(exponent));
                let miss = (step / wanted).max(wanted / step);
                assert!(miss <= 4.0 && trials <= 30, "{first:e} {wanted:e} {exponent}: {trials}");
            }
        }
    }

    #[test]
    fn a_step_that_has_no_effect_ends_at_the_limit() {
        assert_eq!(search(1.0, |_| 0.0).0, 1e300);
        assert_eq!(search(1.0, |_| f64::NAN).0, f64::MIN_POSITIVE);
    }
}
