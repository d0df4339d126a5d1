//! The stored form of the solver.
//!
//! Checkpoints are positional, and `V3` has the budget beside the stopping rule, not within it. So
//! that is where it is written and read.

use super::LevenbergMarquardt;
use super::scales::{Scale, Scales};
use crate::evaluator::Budget;
use crate::search::Backtracking;
use crate::stopping::Stopping;
use crate::stopping::stored::Rule;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::marker::PhantomData;

/// The fields, owned or borrowed.
#[derive(Serialize, Deserialize)]
#[serde(rename = "LevenbergMarquardt")]
struct Stored<Search, Bounds, Rule, Scales, Residuals> {
    search: Search,
    bounds: Bounds,
    stopping: Rule,
    budget: Budget,
    restarts: u64,
    scales: Scales,
    radius: Option<f64>,
    residual_count: usize,
    residuals: Residuals,
}

impl<P, R: Serialize, C: Serialize, F: Serialize> Serialize for LevenbergMarquardt<P, R, C, F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { search, bounds, stopping, scales: Scales(scales), residuals, .. } = self;
        let Self { restarts, radius, residual_count, .. } = *self;
        let (budget, stopping) = (stopping.budget, Rule(stopping));
        Stored {
            search,
            bounds,
            stopping,
            budget,
            restarts,
            scales,
            radius,
            residual_count,
            residuals,
        }
        .serialize(serializer)
    }
}

impl<'de, P, R, C, F> Deserialize<'de> for LevenbergMarquardt<P, R, C, F>
where
    R: Deserialize<'de>,
    C: Deserialize<'de>,
    F: Deserialize<'de>,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        type Owned<R, C, F> =
            Stored<Backtracking<C, F>, R, Rule<Stopping<F>>, Vec<Scale>, Option<Vec<f64>>>;
        let stored = Owned::deserialize(deserializer)?;
        let Stored { search, bounds, restarts, scales, radius, residual_count, residuals, .. } =
            stored;
        let Rule(mut stopping) = stored.stopping;
        stopping.budget = stored.budget;
        let param = PhantomData;
        Ok(Self {
            search,
            bounds,
            stopping,
            restarts,
            scales: Scales(scales),
            radius,
            residual_count,
            residuals,
            workspace: Default::default(),
            param,
        })
    }
}
