//! The traits that all linear models implement in the same way.

/// Implements [`DualityGap`](crate::DualityGap) and [`Subproblem`](crate::Subproblem) for a problem whose
/// field `linear` is a linear model. The doc comment says in what unit its gap is.
macro_rules! impl_gap_and_subproblem {
    ($problem:ty, $(#[$unit:meta])+) => {
        $(#[$unit])+
        ///
        /// There is a gap without bounds, if every column but perhaps one, such as an intercept's,
        /// has a penalty. The estimate is what a Newton step would gain, or 0 if rounding in the
        /// cost would hide that.
        impl $crate::DualityGap<Array1<f64>, f64> for $problem {
            fn duality_gap(
                &self,
                param: &Array1<f64>,
                penalty: &dyn $crate::prox::Separable<f64>,
            ) -> Result<Option<f64>, Error> {
                let unit = self.linear.unit(param, penalty)?;
                Ok(self.linear.gap(param, penalty)?.map(|gap| gap / unit))
            }

            fn estimated_gap(
                &self,
                param: &Array1<f64>,
                penalty: &dyn $crate::prox::Separable<f64>,
            ) -> Result<Option<f64>, Error> {
                let linear = &self.linear;
                let gain = linear.at_point(param, penalty, |point| linear.newton_gain(point))?;
                Ok(Some(gain / linear.unit(param, penalty)?))
            }
        }

        impl $crate::Subproblem<Array1<f64>, f64> for $problem {
            fn minimise_model(
                &self,
                param: &Array1<f64>,
                entries: &[usize],
                penalty: &dyn $crate::prox::Separable<f64>,
                accuracy: f64,
            ) -> Result<Vec<f64>, Error> {
                self.linear.at_point(param, penalty, |point| {
                    self.linear.minimised(point, entries, accuracy, |model| model.point)
                })
            }
        }
    };
}

pub(crate) use impl_gap_and_subproblem;
