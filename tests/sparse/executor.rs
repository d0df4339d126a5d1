//! faer's sparse matrix in an `Executor`.

use crate::large::Curves;
use crate::{V, assert_close};
use argmin::core::checkpointing::CheckpointingFrequency;
use argmin::core::{Error, Executor, Jacobian, Operator};
use argmin_abls::faer::sparse::{SparseColMat, Triplet};
use argmin_abls::problem::Robust;
use argmin_abls::prox::NonNegative;
use argmin_abls::{AtomicCheckpoint, Ending, LevenbergMarquardt, Loss, least_squares};

impl Operator for &Curves {
    type Param = V;
    type Output = V;

    fn apply(&self, x: &V) -> Result<V, Error> {
        Ok(self.residuals(x))
    }
}

impl Jacobian for &Curves {
    type Param = V;
    type Jacobian = SparseColMat<usize, f64>;

    fn jacobian(&self, x: &V) -> Result<Self::Jacobian, Error> {
        let entries =
            self.triplets(x).into_iter().map(|(row, at, value)| Triplet::new(row, at, value));
        Ok(SparseColMat::try_new_from_triplets(
            self.measured.len(),
            x.len(),
            &Vec::from_iter(entries),
        )?)
    }
}

#[test]
fn a_run_with_bounds_and_a_loss_resumes_bit_for_bit() -> Result<(), Error> {
    let curves = Curves::new(20);
    let loss = Loss::Huber(0.04);
    let executor = |start: V| {
        Executor::new(Robust::new(&curves, loss).unwrap(), LevenbergMarquardt::auto(NonNegative))
            .configure(|state| state.param(start))
    };
    let unbroken = executor(curves.start()).run()?;
    assert!(Ending::of(&unbroken).is_converged());
    let dense = least_squares(|x: &V| curves.residuals(x), curves.start());
    let dense = dense.bounds(NonNegative).loss(loss).run()?;
    assert_close(&[unbroken.state.best_cost], &[dense.cost], 1e-7);

    // The only checkpoint is that of the last iteration but two.
    let folder = tempfile::tempdir()?;
    let every = CheckpointingFrequency::Every(unbroken.state.iter - 2);
    let checkpoint = AtomicCheckpoint::new(&folder, "fit", every);
    executor(curves.start()).checkpointing(checkpoint.clone()).run()?;
    let resumed = executor(vec![f64::NAN]).checkpointing(checkpoint).run()?.state;
    assert_eq!((resumed.param, resumed.iter), (unbroken.state.param, unbroken.state.iter));
    Ok(())
}
