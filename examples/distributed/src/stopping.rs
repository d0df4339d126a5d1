//! Stopping all ranks at the same iteration, and resuming there.

use crate::summed::{MAX_COUNT, Ranks, Vector};
use argmin::core::checkpointing::{Checkpoint, CheckpointingFrequency};
use argmin::core::{Error, IterState, KV, Problem, Solver, TerminationReason, TerminationStatus};
use mpi::traits::*;
use serde::{Serialize, de::DeserializeOwned};
use std::cell::Cell;
use std::io::{ErrorKind, Write};
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Instant;

pub type State = IterState<Vector, Vector, (), (), (), f64>;
pub type Cost = Box<dyn Fn(&Vector) -> Result<f64, Error>>;

/// The share by which a cost may differ when the same rows are summed in another order.
const SAME_COST: f64 = 1e-11;

/// A solver that ends once the ranks have agreed to. The executor's own timeout and Ctrl-C would
/// end each rank at another iteration, and leave the rest waiting.
pub struct Together<S>(pub S, pub Rc<Ranks>);

impl<O, S: Solver<O, State>> Solver<O, State> for Together<S> {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn init(
        &mut self,
        problem: &mut Problem<O>,
        state: State,
    ) -> Result<(State, Option<KV>), Error> {
        self.0.init(problem, state)
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<O>,
        state: State,
    ) -> Result<(State, Option<KV>), Error> {
        self.0.next_iter(problem, state)
    }

    fn terminate(&mut self, state: &State) -> TerminationStatus {
        if self.1.stopping.get() {
            TerminationStatus::Terminated(TerminationReason::SolverExit(
                "stopped by --timeout or a signal".into(),
            ))
        } else {
            self.0.terminate(state)
        }
    }
}

/// A checkpoint that rank 0 alone writes and reads, so that all ranks resume from the same one.
pub struct OnRoot {
    pub ranks: Rc<Ranks>,
    pub file: PathBuf,
    /// Tells this job's checkpoint from another's.
    pub job: String,
    /// The cost on this job's data, which all ranks work out together. It tells other data apart.
    pub cost: Cost,
    pub max_iters: u64,
    pub seconds_between: f64,
    pub last_saved: Cell<Option<Instant>>,
}

impl OnRoot {
    fn explain(&self, error: impl Into<Error>) -> Error {
        error.into().context(format!("the checkpoint {}", self.file.display()))
    }

    /// Beside the file first, so that a kill cannot leave half of it.
    fn write(&self, bytes: &[u8]) -> std::io::Result<()> {
        let mut draft = self.file.clone().into_os_string();
        draft.push(".draft");
        let mut file = std::fs::File::create(&draft)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        std::fs::rename(draft, &self.file)
    }
}

impl<S: Serialize + DeserializeOwned> Checkpoint<Together<S>, State> for OnRoot {
    fn save(&self, solver: &Together<S>, state: &State) -> Result<(), Error> {
        // No other rank takes part, so this one's clock may decide.
        let is_due = self
            .last_saved
            .get()
            .is_none_or(|last| last.elapsed().as_secs_f64() >= self.seconds_between);
        let is_last = self.ranks.stopping.get()
            || state.iter >= state.max_iters
            || state.termination_status.terminated();
        if self.ranks.world.rank() == 0 && (is_due || is_last) {
            self.write(&bincode::serialize(&(&self.job, &solver.0, state))?)
                .map_err(|error| self.explain(error))?;
            self.last_saved.set(Some(Instant::now()));
        }
        Ok(())
    }

    fn load(&self) -> Result<Option<(Together<S>, State)>, Error> {
        let mut bytes = match (self.ranks.world.rank() == 0).then(|| std::fs::read(&self.file)) {
            Some(Err(error)) if error.kind() != ErrorKind::NotFound => {
                return Err(self.explain(error));
            }
            read => read.and_then(Result::ok).unwrap_or_default(),
        };
        let root = self.ranks.world.process_at_rank(0);
        let mut length = bytes.len() as u64;
        root.broadcast_into(&mut length);
        if length == 0 {
            return Ok(None);
        }
        bytes.resize(length as usize, 0);
        for piece in bytes.chunks_mut(MAX_COUNT) {
            root.broadcast_into(piece);
        }
        let (job, solver, state): (String, S, State) =
            bincode::deserialize(&bytes).map_err(|error| self.explain(error))?;
        if job != self.job {
            return Err(
                self.explain(Error::msg(format!("it is for {job}, and this job has {}", self.job)))
            );
        }
        let cost = state.param.as_ref().map_or(Ok(f64::NAN), &self.cost)?;
        let is_same = (cost - state.cost).abs() <= SAME_COST * cost.abs();
        if !is_same {
            let stored = state.cost;
            let cause =
                format!("it is for other data, as its point cost {stored} and now costs {cost}");
            return Err(self.explain(Error::msg(cause)));
        }
        Ok(Some((Together(solver, self.ranks.clone()), state.max_iters(self.max_iters))))
    }

    fn frequency(&self) -> CheckpointingFrequency {
        CheckpointingFrequency::Always
    }
}
