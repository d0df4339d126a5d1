//! The default solver for smooth problems: L-BFGS on top of a Hessian that is renewed now and then.
//!
//! A new Hessian is formed once the evaluations since the last have cost as much as it will, so
//! Hessians never take much more than half of the time. Where they are cheap this is nearly
//! Newton's method; where they are dear, plain L-BFGS.

use super::counted::Counted;
use super::objective::Objective;
use super::{State, Vector};
use argmin::core::{
    Error, Executor, KV, LineSearch, Problem, Solver, TerminationReason, TerminationStatus,
};
use argmin_abls::{AdaptiveBacktracking, Auto};
use nalgebra::{Cholesky, DMatrix, DVectorViewMut, Dyn};
use std::collections::VecDeque;

/// The features beyond which a Hessian takes too much memory.
const MAX_HESSIAN_FEATURES: usize = 4096;

pub struct QuasiNewton<'a> {
    objective: &'a dyn Objective,
    /// Iterations between Hessians.
    period: u64,
    memory: usize,
    preconditioner: Preconditioner,
    search: AdaptiveBacktracking<Vector, Auto<f64>, f64>,
    /// The newest first: the move s, the change y in the gradient, and sᵀy.
    secants: VecDeque<(Vector, Vector, f64)>,
}

enum Preconditioner {
    Diagonal(Vector),
    Hessian(Cholesky<f64, Dyn>),
}

impl Preconditioner {
    fn solve(&self, vector: &mut Vector) {
        match (self, vector.as_slice_mut()) {
            (Self::Hessian(factor), Some(entries)) => {
                factor.solve_mut(&mut DVectorViewMut::from(entries));
            }
            (Self::Diagonal(diagonal), _) => *vector /= diagonal,
            _ => {}
        }
    }
}

impl<'a> QuasiNewton<'a> {
    pub fn new(objective: &'a dyn Objective, features: usize) -> Self {
        let price = if features > MAX_HESSIAN_FEATURES { f64::INFINITY } else { objective.price() };
        Self {
            objective,
            period: price.ceil() as u64,
            // The secants take about 16 MB, unless the fewest that are of use take more.
            memory: ((1 << 20) / features).clamp(2, 20),
            preconditioner: Preconditioner::Diagonal(Vector::zeros(0)),
            search: AdaptiveBacktracking::auto(),
            secants: VecDeque::new(),
        }
    }

    /// Keeps the old preconditioner if the Hessian is not positive definite.
    fn renew(&mut self, x: &Vector) -> Result<(), Error> {
        let (entries, _) = self.objective.curvature(x)?.into_raw_vec_and_offset();
        let mut hessian = DMatrix::from_vec(x.len(), x.len(), entries);
        // Without an L2 penalty, columns that are empty or collinear make it singular.
        hessian.set_diagonal(
            &hessian.map_diagonal(|entry| if entry > 0.0 { entry * (1.0 + 1e-11) } else { 1.0 }),
        );
        if let Some(factor) = hessian.cholesky() {
            self.preconditioner = Preconditioner::Hessian(factor);
            self.secants.clear();
        }
        Ok(())
    }

    /// The two-loop recursion.
    fn direction(&self, gradient: &Vector) -> Vector {
        let mut direction = -gradient;
        let mut weights = Vec::new();
        for (s, y, sy) in &self.secants {
            weights.push(s.dot(&direction) / sy);
            direction.scaled_add(-weights[weights.len() - 1], y);
        }
        self.preconditioner.solve(&mut direction);
        if let Some((_, y, sy)) = self.secants.front() {
            let mut solved = y.clone();
            self.preconditioner.solve(&mut solved);
            direction *= sy / y.dot(&solved);
        }
        for ((s, y, sy), weight) in self.secants.iter().zip(weights).rev() {
            direction.scaled_add(weight - y.dot(&direction) / sy, s);
        }
        direction
    }
}

impl<'a> Solver<Counted<'a>, State> for QuasiNewton<'a> {
    fn name(&self) -> &str {
        "Preconditioned L-BFGS"
    }

    fn init(
        &mut self,
        problem: &mut Problem<Counted<'a>>,
        state: State,
    ) -> Result<(State, Option<KV>), Error> {
        let x = state.param.as_ref().ok_or_else(|| Error::msg("no starting point"))?;
        let (cost, gradient) = (problem.cost(x)?, problem.gradient(x)?);
        let diagonal =
            self.objective.diagonal(x)?.mapv_into(|entry| if entry > 0.0 { entry } else { 1.0 });
        // The diagonal evens out the columns' scales, but alone it moves rare features too far.
        let typical = (diagonal.iter().map(|entry| entry.ln()).sum::<f64>() / x.len() as f64).exp();
        self.preconditioner = Preconditioner::Diagonal(diagonal + 3.0 * typical);
        Ok((state.cost(cost).gradient(gradient), None))
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<Counted<'a>>,
        mut state: State,
    ) -> Result<(State, Option<KV>), Error> {
        let (Some(x), Some(gradient), Some(inner)) =
            (state.take_param(), state.take_gradient(), problem.problem)
        else {
            return Err(Error::msg("the solver was not initialised"));
        };
        // With a million features every vector counts, and the last point is the best.
        (state.best_param, state.prev_best_param) = (None, None);
        if (state.iter + 1).is_multiple_of(self.period) {
            self.renew(&x)?;
        }

        let mut search = self.search.clone();
        search.search_direction(self.direction(&gradient));
        self.secants.truncate(self.memory - 1);
        let start = |line: State| line.param(x.clone()).gradient(gradient.clone()).cost(state.cost);
        let result = Executor::new(inner, search).configure(start).run()?;
        self.search = result.solver;
        let State { param: Some(next), cost, .. } = result.state else {
            return Err(Error::msg("the line search returned no point"));
        };

        let next_gradient = problem.gradient(&next)?;
        let (s, y) = (&next - x, &next_gradient - gradient);
        let sy = s.dot(&y);
        if sy > 0.0 {
            self.secants.push_front((s, y, sy));
        }
        Ok((state.param(next).cost(cost).gradient(next_gradient), None))
    }

    fn terminate(&mut self, state: &State) -> TerminationStatus {
        if state.iter > 100 + state.last_best_iter * 5 / 4 {
            return TerminationStatus::Terminated(TerminationReason::SolverConverged);
        }
        TerminationStatus::NotTerminated
    }
}
