//! Stops a run, resumes it from a checkpoint, and ends where an unbroken run does.

use argmin::core::checkpointing::{Checkpoint, CheckpointingFrequency};
use argmin::core::{Error, Executor};
use argmin_abls::AcceleratedGradient;
use argmin_abls::ndarray::array;
use argmin_abls::zoo::Rosenbrock;
use argmin_checkpointing_file::FileCheckpoint;
use serde::{Serialize, de::DeserializeOwned};
use std::io::Write;
use std::time::Duration;

/// `FileCheckpoint` writes in place, so a kill mid-write would ruin it. This writes beside it first.
#[derive(Clone)]
struct Atomic(FileCheckpoint);

impl<S: Serialize + DeserializeOwned, I: Serialize + DeserializeOwned> Checkpoint<S, I> for Atomic {
    fn save(&self, solver: &S, state: &I) -> Result<(), Error> {
        let FileCheckpoint { directory, filename, .. } = &self.0;
        let draft = FileCheckpoint { filename: filename.with_extension("draft"), ..self.0.clone() };
        draft.save(solver, state)?;
        Ok(std::fs::rename(directory.join(draft.filename), directory.join(filename))?)
    }

    fn load(&self) -> Result<Option<(S, I)>, Error> {
        self.0.load()
    }

    fn frequency(&self) -> CheckpointingFrequency {
        self.0.frequency
    }
}

fn main() -> Result<(), Error> {
    let folder = tempfile::tempdir()?;
    let checkpoint =
        Atomic(FileCheckpoint { directory: folder.path().into(), ..FileCheckpoint::default() });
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
        let _ = writeln!(
            std::io::stdout(),
            "{name:>8}: iteration {}, cost {:e}",
            state.iter,
            state.cost
        );
    }
    if resumed.param != unbroken.param {
        return Err(Error::msg("the resumed run differs from the unbroken one"));
    }
    Ok(())
}
