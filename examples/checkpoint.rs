//! Stops a run, resumes it from a checkpoint, and ends where an unbroken run does.

use argmin::core::checkpointing::CheckpointingFrequency;
use argmin::core::{Error, Executor, IterState};
use argmin_abls::ndarray::array;
use argmin_abls::zoo::Rosenbrock;
use argmin_abls::{AcceleratedGradient, AtomicCheckpoint};
use std::io::Write;
use std::time::Duration;

fn main() -> Result<(), Error> {
    let folder = tempfile::tempdir()?;
    let checkpoint = AtomicCheckpoint::new(&folder, "rosenbrock", CheckpointingFrequency::Always);
    let executor = || {
        Executor::new(Rosenbrock, AcceleratedGradient::auto())
            .configure(|state| state.param(array![0.0, 0.0]))
    };

    // A timeout stands in for a crash. `max_iters` would not: the checkpoint stores it.
    let stopped = executor()
        .checkpointing(checkpoint.clone())
        .timeout(Duration::from_micros(500))
        .run()?
        .state;
    let resumed = executor().checkpointing(checkpoint).run()?.state;
    let unbroken = executor().run()?.state;

    for (name, state) in [("stopped", &stopped), ("resumed", &resumed), ("unbroken", &unbroken)] {
        let IterState { iter, cost, .. } = state;
        let _ = writeln!(std::io::stdout(), "{name:>8}: iteration {iter}, cost {cost:e}");
    }
    if resumed.param != unbroken.param {
        return Err(Error::msg("the resumed run differs from the unbroken one"));
    }
    Ok(())
}
