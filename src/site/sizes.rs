//! The sizes that the variables have shown in a run, from which a probe takes its first step.

use crate::Vector;
use crate::base::check::to_f64;
use crate::base::vector::largest_entry;
use argmin::core::ArgminFloat;

/// What a run has shown of its variables' scales.
#[derive(Clone, Copy)]
pub(crate) struct Guess<'a> {
    pub sizes: &'a Sizes,
    /// The inverse curvature of each variable by the solver's own model, or empty.
    pub each: &'a [f64],
    /// The inverse curvature along the solver's last step, which serves where `each` is empty.
    pub common: f64,
    pub preconditioner: Option<&'a dyn Preconditioner>,
}

/// A solver's model of the whole inverse Hessian. It may be 0 on the variables that the solver holds.
pub(crate) trait Preconditioner {
    /// The product with a `vector`, which may take the memory of `spare`.
    fn times(&self, vector: &[f64], spare: Vec<f64>) -> Vec<f64>;
}

/// Each variable's largest absolute value. It need only be rough, and so takes half the memory.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sizes(pub Vec<f32>);

fn narrow<F: ArgminFloat>(size: F) -> f32 {
    (to_f64(size) as f32).min(f32::MAX)
}

impl Sizes {
    /// Notes the point that an `iteration` starts from. Most are spared the pass.
    pub fn note<F: ArgminFloat>(&mut self, iteration: u64, x: &impl Vector<F>) {
        if !(self.0.is_empty() || (iteration + 1).is_power_of_two()) {
            return;
        }
        self.0.resize(x.entries().count(), 0.0);
        for (size, x) in self.0.iter_mut().zip(x.entries()) {
            *size = size.max(narrow(x.abs()));
        }
    }

    /// Gives a size to the variables that start at 0, and may stay near it: the distance over which
    /// they would change the cost by the first step's `fall`, or else the size of the others at the
    /// new `point`.
    pub fn note_first_move<F: ArgminFloat>(
        &mut self,
        point: &impl Vector<F>,
        fall: F,
        inverse_diagonal: &[F],
    ) {
        let others = largest_entry(point);
        for (at, size) in self.0.iter_mut().enumerate().filter(|(_, size)| **size == 0.0) {
            let inverse = inverse_diagonal.get(at);
            *size = narrow(inverse.map_or(others, |&inverse| (inverse * fall).sqrt()));
        }
    }

    /// The largest absolute value of the variable `at`, which is now `x`.
    #[inline]
    pub fn largest(&self, at: usize, x: f64) -> f64 {
        x.abs().max(self.0.get(at).copied().unwrap_or(0.0).into())
    }
}
