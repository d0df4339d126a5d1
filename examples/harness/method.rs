//! Solvers and searches by name.

use super::objective::Guarded;
use super::run::{Outcome, execute};
use super::task::Task;
use super::trace::AnySolver;
use super::{State, Vector};
use argmin::core::{Error, LineSearch, Solver};
use argmin::solver::gradientdescent::SteepestDescent;
use argmin::solver::linesearch::condition::ArmijoCondition;
use argmin::solver::linesearch::{BacktrackingLineSearch, MoreThuenteLineSearch};
use argmin::solver::quasinewton::LBFGS;
use argmin_abls::prox::{L1, NoPenalty};
use argmin_abls::zoo::{LeastSquares, Logistic};
use argmin_abls::{
    AcceleratedGradient, Adagrad, AdaptiveBacktracking, Armijo, Auto, Certified, Condition,
    DescentLemma, FirstTrial, Fista, ProximalGradient, QuasiNewton, WorkingSet,
};
use clap::ValueEnum;

/// The memory of argmin's own examples.
const LBFGS_MEMORY: usize = 7;
/// The default ρ of argmin's backtracking.
const ARGMIN_RHO: f64 = 0.9;
/// The paper's Armijo constant for AGD, and for the other solvers.
const AGD_C: f64 = 0.5;
const ARMIJO_C: f64 = 1e-4;
/// The paper's factors for gradient descent and Adagrad, for AGD, and for FISTA.
const GRADIENT_RHO: Rho = Rho { adaptive: 0.3, regular: 0.3 };
const AGD_RHO: Rho = Rho { adaptive: 0.9, regular: 0.5 };
const PROXIMAL_RHO: Rho = Rho { adaptive: 1.0 / 1.1, regular: 0.5 };
/// Under momentum the duality gap takes a gradient of its own, so it is tested only this often.
const MOMENTUM_TEST_INTERVAL: usize = 10;
/// `QuasiNewton` keeps this many pairs of numbers, or 16 MB, within the range of memories that is of use.
const PAIR_ENTRIES: usize = 1 << 20;
const LEAST_MEMORY: usize = 2;
const MOST_MEMORY: usize = 20;

/// The default ρ of the adaptive search, and of regular backtracking.
struct Rho {
    adaptive: f64,
    regular: f64,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum SolverName {
    /// This crate's fastest for the problem: Newton on a working set, or quasi-Newton
    Auto,
    /// argmin's L-BFGS, with a memory of 7
    Lbfgs,
    /// argmin's steepest descent
    Gd,
    /// Accelerated gradient descent
    Agd,
    /// Adagrad, with a line search
    Adagrad,
    /// Accelerated proximal gradient
    Fista,
    /// Proximal gradient
    Proximal,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum SearchName {
    /// This crate's search, with nothing to tune
    Auto,
    /// Adaptive backtracking as the paper has it, with its constants
    Adaptive,
    /// Backtracking by a constant factor
    Regular,
    /// A fixed step
    Fixed,
    /// argmin's backtracking, for gd and lbfgs
    Backtracking,
    /// argmin's More-Thuente, for gd and lbfgs
    MoreThuente,
}

#[derive(Clone, Copy)]
pub struct Method {
    pub solver: SolverName,
    pub search: SearchName,
    pub step: Option<f64>,
    pub rho: Option<f64>,
    pub monotone: bool,
}

impl Method {
    /// With the paper's constants, where the search has any.
    pub fn new(solver: SolverName, search: SearchName) -> Self {
        let monotone = matches!(solver, SolverName::Fista | SolverName::Proximal);
        Self { solver, search, step: None, rho: None, monotone }
    }

    pub fn run(self, task: &Task) -> Result<Outcome, Error> {
        let newton = WorkingSet::auto(L1::new(task.l1)?);
        let newton = newton.with_tolerance(task.tolerance.unwrap_or(0.0))?;
        match (self.checked(task.l1)?, task.problem::<Logistic>(), task.problem::<LeastSquares>()) {
            (SolverName::Auto, Some(ridge), _) if !ridge.suits_newton(task.l1) => {
                let solver = self.stopped(task, quasi_newton(task)?.preconditioned())?;
                execute(task, ridge.clone(), solver)
            }
            (SolverName::Auto, Some(any), _) => execute(task, any.clone(), Box::new(newton)),
            (SolverName::Auto, _, Some(any)) => execute(task, any.clone(), Box::new(newton)),
            _ => {
                let problem = Guarded { objective: task.objective, trials: &task.trials };
                execute(task, problem, self.build(task)?)
            }
        }
    }

    /// The solver, if the other flags suit it.
    fn checked(self, l1: f64) -> Result<SolverName, Error> {
        use {SearchName as By, SolverName as Named};
        Err(Error::msg(match (self.solver, self.search) {
            (Named::Gd | Named::Agd | Named::Adagrad, _) if l1 > 0.0 => {
                "an L1 penalty needs the solver auto, fista, proximal or lbfgs"
            }
            (_, By::Auto) if self.step.or(self.rho).is_some() => {
                "--step and --rho need a --search other than auto"
            }
            (_, By::Fixed | By::MoreThuente) if self.rho.is_some() => {
                "--rho has no meaning for this --search"
            }
            (Named::Gd | Named::Lbfgs, _) | (_, By::Auto) => return Ok(self.solver),
            (_, By::Backtracking | By::MoreThuente) => {
                "argmin's searches need --solver gd or --solver lbfgs"
            }
            (Named::Auto, _) => "--solver auto takes only --search auto",
            _ => return Ok(self.solver),
        }))
    }

    /// The solver, stopped by the duality gap if the task has a tolerance.
    fn stopped<O, S>(self, task: &Task, solver: S) -> Result<AnySolver<O>, Error>
    where
        S: Solver<O, State> + 'static,
        Certified<S, L1<f64>, f64>: Solver<O, State>,
    {
        let Some(tolerance) = task.tolerance else { return Ok(Box::new(solver)) };
        let momentum = matches!(self.solver, SolverName::Agd | SolverName::Fista);
        let solver = Certified::new(solver, L1::new(task.l1)?, tolerance)?;
        Ok(Box::new(solver.every(if momentum { MOMENTUM_TEST_INTERVAL } else { 1 })?))
    }

    fn build<'a>(self, task: &Task) -> Result<AnySolver<Guarded<'a>>, Error> {
        use {SearchName as By, SolverName as Named};
        let l1 = task.l1;
        let penalty = L1::new(task.l1)?;
        let armijo = || self.configure(Armijo::new(ARMIJO_C)?, GRADIENT_RHO);
        let lemma = || self.configure(DescentLemma, PROXIMAL_RHO);
        // The solvers' own tolerances are off, so that the task's decides.
        macro_rules! ours {
            ($solver:expr) => {
                self.stopped(task, $solver.with_tolerance(0.0)?)
            };
        }
        // L-BFGS hides the type of its line search's problem, so no function can be generic here.
        macro_rules! around {
            ($search:expr) => {{
                let mut search = $search;
                self.step.map(|step| search.initial_step_length(step)).transpose()?;
                if self.solver == Named::Gd {
                    return self.stopped(task, SteepestDescent::new(search));
                }
                let solver = LBFGS::new(search, LBFGS_MEMORY).with_tolerance_grad(0.0)?;
                let solver = solver.with_tolerance_cost(f64::MIN_POSITIVE)?;
                let solver = if l1 > 0.0 { solver.with_l1_regularization(l1)? } else { solver };
                self.stopped(task, solver)
            }};
        }

        match (self.solver, self.search) {
            (Named::Gd | Named::Lbfgs, By::Auto) => around!(AdaptiveBacktracking::auto()),
            (Named::Gd | Named::Lbfgs, By::MoreThuente) => around!(MoreThuenteLineSearch::new()),
            (Named::Gd | Named::Lbfgs, By::Backtracking) => {
                let search = BacktrackingLineSearch::new(ArmijoCondition::new(ARMIJO_C)?);
                around!(search.rho(self.rho.unwrap_or(ARGMIN_RHO))?)
            }
            (Named::Gd | Named::Lbfgs, _) => around!(armijo()?),
            (Named::Auto, _) => self.stopped(task, quasi_newton(task)?),
            (Named::Agd, By::Auto) => ours!(AcceleratedGradient::auto()),
            (Named::Agd, _) => {
                let search = self.configure(Armijo::new(AGD_C)?, AGD_RHO)?;
                let solver = AcceleratedGradient::new(search);
                let m = task.problem().map_or(0.0, Logistic::l2);
                ours!(if m > 0.0 { solver.with_strong_convexity(m)? } else { solver })
            }
            (Named::Adagrad, By::Auto) => ours!(Adagrad::auto()),
            (Named::Adagrad, _) => ours!(Adagrad::new(armijo()?)),
            (Named::Fista, By::Auto) => ours!(Fista::auto(penalty)),
            (Named::Fista, _) => ours!(Fista::new(penalty, lemma()?)),
            (Named::Proximal, By::Auto) => ours!(ProximalGradient::auto(penalty)),
            (Named::Proximal, _) => ours!(ProximalGradient::new(penalty, lemma()?)),
        }
    }

    fn configure<C: Condition<f64>>(
        self,
        condition: C,
        default: Rho,
    ) -> Result<AdaptiveBacktracking<Vector, C, f64>, Error> {
        let rule = if self.monotone { FirstTrial::Previous } else { FirstTrial::Fixed };
        let search = AdaptiveBacktracking::new(condition).first_trial(rule)?;
        let search = search.initial_step(self.step.unwrap_or(1.0))?;
        match self.search {
            SearchName::Regular => search.regular().rho(self.rho.unwrap_or(default.regular)),
            SearchName::Fixed => Ok(search.fixed_step()),
            _ => search.rho(self.rho.unwrap_or(default.adaptive)),
        }
    }
}

fn quasi_newton(task: &Task) -> Result<QuasiNewton<Vector, NoPenalty, Auto<f64>, f64>, Error> {
    let memory = (PAIR_ENTRIES / task.start.len()).clamp(LEAST_MEMORY, MOST_MEMORY);
    QuasiNewton::auto(NoPenalty).with_memory(memory)?.with_tolerance(0.0)
}
