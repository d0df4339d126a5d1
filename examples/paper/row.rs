//! A row of one of the paper's tables.

use crate::harness::method::{Method, SearchName, SolverName};
use crate::harness::run::Outcome;
use crate::harness::task::Task;
use crate::support::output::name;
use argmin::core::Error;

/// Costs and gradients in the paper, or NaN where it gives none.
pub type Published = (f64, f64);
pub const UNPUBLISHED: Published = (f64::NAN, f64::NAN);

/// A row of a table: one method, run once from each initial step.
pub struct Row {
    pub label: String,
    pub method: Method,
    pub steps: Vec<Option<f64>>,
    pub published: Published,
    /// The paper's Δ#f: its costs less twice its iterations.
    pub published_excess: f64,
}

impl Row {
    pub fn regular(solver: SolverName, rho: f64, steps: &[f64], published: Published) -> Self {
        let method = Method { rho: Some(rho), ..Method::new(solver, SearchName::Regular) };
        Self { label: format!("regular {rho:.2}"), ..Self::new(method, steps, published) }
    }

    pub fn adaptive(solver: SolverName, steps: &[f64], published: Published) -> Self {
        Self::new(Method::new(solver, SearchName::Adaptive), steps, published)
    }

    pub fn fixed(solver: SolverName, step: f64) -> Self {
        Self::new(Method::new(solver, SearchName::Fixed), &[step], UNPUBLISHED)
    }

    pub fn auto(solver: SolverName) -> Self {
        Self {
            steps: vec![None],
            ..Self::new(Method::new(solver, SearchName::Auto), &[], UNPUBLISHED)
        }
    }

    /// An adaptive row with another ρ than the paper's usual one.
    pub fn with_rho(self, rho: f64) -> Self {
        let method = Method { rho: Some(rho), ..self.method };
        Self { label: format!("{} {rho:.2}", self.label), method, ..self }
    }

    pub fn is_regular(&self) -> bool {
        self.method.search == SearchName::Regular
    }

    pub fn monotone(self) -> Self {
        let method = Method { monotone: true, ..self.method };
        Self { label: format!("{}, monotone", self.label), method, ..self }
    }

    fn new(method: Method, steps: &[f64], published: Published) -> Self {
        let steps = steps.iter().copied().map(Some).collect();
        Self { label: name(method.search), method, steps, published, published_excess: f64::NAN }
    }

    pub fn run(&self, task: &Task, at: usize) -> Result<Outcome, Error> {
        Method { step: self.steps[at], ..self.method }.run(task)
    }
}
