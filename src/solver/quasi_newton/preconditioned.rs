use super::QuasiNewton;
use super::model::{Base, Pair};
use crate::base::check::{invalid, missing_param};
use crate::base::vector::slice_dot;
use crate::prox::{Penalty, Separable};
use crate::solver::{Iteration, SolverState, inner_problem};
use crate::{Condition, Criterion, ReportsCriterion, Vector};
use argmin::core::{ArgminFloat, CostFunction, Error, Gradient, Problem, Solver};
use std::fmt;
use std::sync::Arc;

/// Multiplies a vector by the inverse of a positive definite matrix, in place.
pub type Inverse<F> = Arc<dyn Fn(&mut [F]) + Send + Sync>;

/// What a problem knows of its second derivatives, for [`QuasiNewton::preconditioned`].
///
/// Nothing here need be exact: it changes how fast the solver gets there, and not where. If you can compute the
/// whole Hessian, [`QuasiNewton::with_hessian`] is simpler, and has an example.
pub trait Curvature<P, F> {
    /// About the Hessian's diagonal at `param`. An entry of 0 means "unknown", and a diagonal with a
    /// negative entry is not used.
    fn diagonal(&self, param: &P) -> Result<P, Error>;

    /// How many evaluations of cost and gradient take as long as [`inverse`](Self::inverse) on so
    /// many `entries`; fewer must not cost more. The default is ∞, so that it is never asked for.
    fn inverse_price(&self, _entries: usize) -> f64 {
        f64::INFINITY
    }

    /// The inverse of the Hessian's rows and columns that `entries` lists, by rising index, each with
    /// a curvature to add to its diagonal. `None` if that is not positive definite.
    fn inverse(&self, _param: &P, _entries: &[(usize, F)]) -> Result<Option<Inverse<F>>, Error> {
        Ok(None)
    }
}

/// [`QuasiNewton`] on top of the [`Curvature`] that its problem provides.
///
/// It starts from the diagonal. It asks for the Hessian's inverse each time the iterations since the
/// last have cost as much as that will, so Hessians never take much more than half of the time.
/// Where they are cheap this is nearly Newton's method, and where they are dear, L-BFGS.
///
/// Once it has an inverse its last digits are cheap, so by default it then goes on for as long as its gradient
/// shrinks, down to ε^⅔.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde1", derive(serde::Serialize, serde::Deserialize))]
pub struct Preconditioned<P, R, C, F> {
    solver: QuasiNewton<P, R, C, F>,
    /// The iterations since the Hessian was last asked for.
    since_renewal: u64,
    /// Where the factor was formed, so that a resumed run can form it again.
    #[cfg_attr(feature = "serde1", serde(rename = "anchor"))]
    factored_at: Option<P>,
    #[cfg_attr(feature = "serde1", serde(skip, default = "Option::default"))]
    factor: Option<Factor<F>>,
}

/// The inverse Hessian on some `entries`, each with the penalty's curvature.
#[derive(Clone)]
struct Factor<F> {
    entries: Vec<(usize, F)>,
    inverse: Inverse<F>,
}

impl<F> fmt::Debug for Factor<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Factor of {} entries", self.entries.len())
    }
}

impl<F: ArgminFloat> Base<F> for Factor<F> {
    /// The inverse, scaled to the `newest` pair, on its own entries, and the diagonal on the rest.
    fn apply(&self, vector: &mut [F], diagonal: &[F], newest: Option<&Pair<F>>) {
        let gather = |from: &[F]| Vec::from_iter(self.entries.iter().map(|&(at, _)| from[at]));
        let solved = |mut free: Vec<F>| {
            (self.inverse)(&mut free);
            free
        };
        let scale = newest.map(|Pair { s, y, .. }| {
            let y = gather(y);
            slice_dot(&gather(s), &y) / slice_dot(&solved(y.clone()), &y)
        });
        let scale =
            scale.filter(|scale| scale.is_normal() && *scale > F::zero()).unwrap_or(F::one());
        let free = solved(gather(vector));
        vector.iter_mut().zip(diagonal).for_each(|(entry, &d)| *entry = *entry * d);
        self.entries.iter().zip(free).for_each(|(&(at, _), entry)| vector[at] = scale * entry);
    }
}

impl<P, R, C, F> Preconditioned<P, R, C, F> {
    pub(super) fn new(solver: QuasiNewton<P, R, C, F>) -> Self {
        Self { solver, since_renewal: 0, factored_at: None, factor: None }
    }
}

impl<P: Vector<F>, R: Separable<F>, C, F: ArgminFloat> Preconditioned<P, R, C, F> {
    /// The entries of `x` that are at no bound or kink, with the penalty's curvature.
    fn free_entries(&self, x: &P) -> impl Iterator<Item = (usize, F)> {
        x.entries().enumerate().filter_map(|(at, &x)| {
            let term = self.solver.penalty.term(at);
            term.is_smooth_at(x).then_some((at, term.l2))
        })
    }

    fn factor_at(
        &self,
        curvature: &impl Curvature<P, F>,
        x: &P,
    ) -> Result<Option<Factor<F>>, Error> {
        let entries = Vec::from_iter(self.free_entries(x));
        let inverse = if entries.is_empty() { None } else { curvature.inverse(x, &entries)? };
        Ok(inverse.map(|inverse| Factor { entries, inverse }))
    }

    fn start_from_diagonal(
        &mut self,
        curvature: &impl Curvature<P, F>,
        x: &P,
    ) -> Result<(), Error> {
        let diagonal = curvature.diagonal(x)?;
        if diagonal.entries().count() != x.entries().count() {
            return Err(invalid("the curvature's diagonal is not as long as the parameter vector"));
        }
        // Where the cost curves down, the other entries are sums that have nearly cancelled, and are no scales.
        if diagonal.entries().any(|entry| *entry < F::zero()) {
            return Ok(());
        }
        let is_known = |entry: &F| entry.is_normal() && *entry > F::zero();
        let curvatures = || {
            diagonal
                .entries()
                .enumerate()
                .map(|(at, &entry)| entry + self.solver.penalty.term(at).l2)
        };
        // An unknown entry gets the largest, which is the most cautious.
        let Some(largest) = curvatures().filter(is_known).reduce(F::max) else { return Ok(()) };
        let inverse = |entry: F| Some(entry).filter(is_known).unwrap_or(largest).recip();
        let inverses = curvatures().map(inverse).collect();
        self.solver.model.set_diagonal(inverses);
        Ok(())
    }
}

impl<O, P, R, C, F> Solver<O, SolverState<P, F>> for Preconditioned<P, R, C, F>
where
    O: CostFunction<Param = P, Output = F> + Gradient<Param = P, Gradient = P> + Curvature<P, F>,
    P: Vector<F>,
    R: Penalty<P, F> + Separable<F>,
    C: Condition<F>,
    F: ArgminFloat,
{
    fn name(&self) -> &str {
        "Preconditioned quasi-Newton"
    }

    fn init(&mut self, problem: &mut Problem<O>, state: SolverState<P, F>) -> Iteration<P, F> {
        self.since_renewal = 0;
        self.factored_at = None;
        self.factor = None;
        let (state, kv) = self.solver.init(problem, state)?;
        self.start_from_diagonal(
            inner_problem(problem)?,
            state.param.as_ref().ok_or_else(missing_param)?,
        )?;
        Ok((state, kv))
    }

    fn next_iter(&mut self, problem: &mut Problem<O>, state: SolverState<P, F>) -> Iteration<P, F> {
        let x = state.param.as_ref().ok_or_else(missing_param)?;
        let curvature = inner_problem(problem)?;
        self.since_renewal += 1;
        let is_due = |entries: usize| self.since_renewal as f64 >= curvature.inverse_price(entries);
        // Most iterations cannot afford even the least, and are spared the count.
        if is_due(0) && is_due(self.free_entries(x).count()) {
            self.since_renewal = 0;
            if let Some(factor) = self.factor_at(curvature, x)? {
                self.factored_at = Some(x.clone());
                self.factor = Some(factor);
                self.solver.open = None;
                self.solver.stopping.want_last_digits();
                self.solver.model.forget_moves();
                if self.solver.model.is_blank() {
                    self.start_from_diagonal(curvature, x)?;
                }
            }
        }
        if let (Some(point), None) = (&self.factored_at, &self.factor) {
            self.factor = self.factor_at(curvature, point)?;
        }
        self.solver.iterate_on(problem, state, self.factor.as_ref().map(|own| own as _))
    }
}

impl<P, R, C, F> ReportsCriterion for Preconditioned<P, R, C, F> {
    fn criterion(&self) -> Option<Criterion> {
        self.solver.criterion()
    }
}
