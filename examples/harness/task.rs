//! What a run is asked to do.

use super::Vector;
use super::objective::Objective;
use std::any::Any;
use std::cell::Cell;

/// What to minimise, and when to stop.
#[derive(Clone)]
pub struct Task<'a> {
    pub objective: &'a dyn Objective,
    pub l1: f64,
    pub start: Vector,
    /// For [`Certified`](argmin_abls::Certified). Without one, a run aims at the target.
    pub tolerance: Option<f64>,
    pub target_cost: f64,
    pub max_iters: u64,
    pub log: bool,
    pub trace: bool,
    /// The costs that this iteration has asked for.
    pub trials: Cell<u32>,
}

impl<'a> Task<'a> {
    pub fn new(objective: &'a dyn Objective, start: Vector, max_iters: u64) -> Self {
        Self {
            objective,
            l1: 0.0,
            start,
            tolerance: None,
            target_cost: f64::NEG_INFINITY,
            max_iters,
            log: false,
            trace: false,
            trials: Cell::new(0),
        }
    }

    /// The objective, if it is an `O`.
    pub fn problem<O: Any>(&self) -> Option<&'a O> {
        (self.objective as &dyn Any).downcast_ref()
    }
}
