//! A problem that is the sum of one part on each rank. Copy this file for a problem of your own.

use argmin::core::{CostFunction, Error, Gradient};
use argmin_abls::{ndarray::Array1, problem::from_joint};
use mpi::{topology::SimpleCommunicator, traits::*};
use std::cell::Cell;

pub type Vector = Array1<f64>;

/// The most numbers or bytes in one call. MPI counts them in an `i32`, and far fewer fill a network.
pub const MAX_COUNT: usize = 1 << 20;

pub struct Ranks {
    pub world: SimpleCommunicator,
    /// The sums so far.
    pub rounds: Cell<u64>,
    /// Whether any rank has asked to stop. All ranks learn it in the same round.
    pub stopping: Cell<bool>,
}

impl Ranks {
    pub fn new(world: SimpleCommunicator) -> Self {
        Self { world, rounds: Cell::new(0), stopping: Cell::new(false) }
    }

    /// The sum of every rank's `part`. Each rank adds the parts itself, in order: MPI does not promise
    /// that an all-reduce gives all ranks the same bits.
    pub fn sum(&self, part: &[f64]) -> Vec<f64> {
        let ranks = self.world.size() as usize;
        let mut sum = Vec::with_capacity(part.len());
        for piece in part.chunks((MAX_COUNT / ranks).max(1)) {
            let mut pieces = vec![0.0; piece.len() * ranks];
            self.world.all_gather_into(piece, &mut pieces[..]);
            sum.extend(
                (0..piece.len()).map(|at| pieces[at..].iter().step_by(piece.len()).sum::<f64>()),
            );
        }
        self.rounds.update(|rounds| rounds + 1);
        sum
    }

    /// `part` gives this rank's share of the cost and the gradient. `wants_to_stop` may look at a
    /// clock or a signal, which differ between ranks.
    pub fn summed(
        &self,
        part: impl Fn(&Vector) -> Result<(f64, Vector), Error>,
        wants_to_stop: impl Fn() -> bool,
    ) -> impl CostFunction<Param = Vector, Output = f64> + Gradient<Param = Vector, Gradient = Vector>
    {
        from_joint(move |x: &Vector| {
            let (cost, gradient) = part(x).unwrap_or_else(|error| self.fail(&error));
            let sum = self
                .sum(&Vec::from_iter([cost, wants_to_stop().into()].into_iter().chain(gradient)));
            self.stopping.update(|stopping| stopping || sum[1] > 0.0);
            Ok((sum[0], sum[2..].to_vec().into()))
        })
    }

    /// Ends all ranks. The others may be waiting for this one, so an error must not just return.
    pub fn fail(&self, error: &Error) -> ! {
        eprintln!("error: {error:#} (rank {})", self.world.rank());
        self.world.abort(1)
    }
}
