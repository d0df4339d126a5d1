//! A checkpoint file that a crash or a full disk cannot ruin.

use argmin::core::Error;
use argmin::core::checkpointing::{Checkpoint, CheckpointingFrequency};
use serde::{Serialize, de::DeserializeOwned};
use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

/// Linux follows no more links than this, so more are a loop.
const MAX_LINKS: usize = 40;
/// ENOTTY and ENOTSUP, with which macOS refuses a full sync, and for which Rust has no `ErrorKind`.
const UNSUPPORTED_CODES: &[i32] = if cfg!(target_vendor = "apple") { &[25, 45] } else { &[] };

/// argmin's `FileCheckpoint`, but a save replaces the last one only once it is whole on the disk.
///
/// `FileCheckpoint` writes in place, and does not notice if its last write fails. The two have one
/// format, so each reads the other's files. A save keeps the file's permissions, and any symbolic link to it.
///
/// ```
/// use argmin::core::{Executor, checkpointing::CheckpointingFrequency};
/// use argmin_abls::{AtomicCheckpoint, QuasiNewton, problem::from_joint, prox::NoPenalty};
///
/// # let folder = tempfile::tempdir()?;
/// # let folder = folder.path();
/// let checkpoint = AtomicCheckpoint::new(folder, "run", CheckpointingFrequency::Always);
/// let problem = from_joint(|x: &Vec<f64>| Ok((x[0].cosh(), vec![x[0].sinh()])));
/// Executor::new(problem, QuasiNewton::auto(NoPenalty))
///     .configure(|state| state.param(vec![5.0]))
///     .checkpointing(checkpoint)
///     .run()?;
/// assert!(folder.join("run.arg").exists());
/// # Ok::<(), argmin::core::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AtomicCheckpoint {
    path: PathBuf,
    frequency: CheckpointingFrequency,
}

impl AtomicCheckpoint {
    /// The file `name`.arg in `directory`, as `FileCheckpoint::new` has it. A save creates the directory.
    pub fn new(directory: impl AsRef<Path>, name: &str, frequency: CheckpointingFrequency) -> Self {
        Self::at(directory.as_ref().join(format!("{name}.arg")), frequency)
    }

    /// The file at `path`. A save is first written beside it, under that name with `.draft` appended.
    pub fn at(path: impl Into<PathBuf>, frequency: CheckpointingFrequency) -> Self {
        Self { path: path.into(), frequency }
    }

    /// Writes the `value` to a draft, through the writer that `wrap` makes of it, and renames that.
    fn replace<W: Write>(&self, value: &impl Serialize, wrap: fn(File) -> W) -> Result<(), Error> {
        if let Some(directory) = self.path.parent() {
            fs::create_dir_all(directory)?;
        }
        let target = behind_links(&self.path);
        let mut draft = target.clone().into_os_string();
        draft.push(".draft");
        let write = || {
            let file = File::create(&draft).map_err(|error| {
                let folder = target.parent().filter(|own| *own != Path::new("")).unwrap_or(Path::new("."));
                let text = format!(
                    "no new file can be made in the folder {}, and a save needs one there to replace the last safely: {error}",
                    folder.display()
                );
                Error::new(error).context(text)
            })?;
            // Before any byte is written, since the old file may have been private.
            if let Ok(old) = target.metadata()
                && old.permissions() != file.metadata()?.permissions()
            {
                file.set_permissions(old.permissions()).or_else(unless_unsupported)?;
            }
            let mut writer = BufWriter::new(wrap(file.try_clone()?));
            bincode::serialize_into(&mut writer, value)?;
            writer.flush()?;
            file.sync_all().or_else(unless_unsupported)?;
            Ok::<(), Error>(fs::rename(&draft, &target)?)
        };
        write().inspect_err(|_| _ = fs::remove_file(&draft))
    }

    fn explain(&self, action: &str, error: Error) -> Error {
        let text = format!("cannot {action} the checkpoint {}: {error}", self.path.display());
        error.context(text)
    }
}

/// The file that a `path` leads to through any symbolic links. It need not exist yet.
fn behind_links(path: &Path) -> PathBuf {
    let follow = |link: &PathBuf| Some(link.parent()?.join(link.read_link().ok()?));
    std::iter::successors(Some(path.to_owned()), follow).take(MAX_LINKS).last().unwrap_or_default()
}

/// Passes an `error` on, unless it says that the file system lacks the operation, as some shares do.
fn unless_unsupported(error: io::Error) -> io::Result<()> {
    let is_unsupported = matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::InvalidInput)
        || error.raw_os_error().is_some_and(|code| UNSUPPORTED_CODES.contains(&code));
    if is_unsupported { Ok(()) } else { Err(error) }
}

impl<S: Serialize + DeserializeOwned, I: Serialize + DeserializeOwned> Checkpoint<S, I>
    for AtomicCheckpoint
{
    fn save(&self, solver: &S, state: &I) -> Result<(), Error> {
        self.replace(&(solver, state), |file| file).map_err(|error| self.explain("write", error))
    }

    fn load(&self) -> Result<Option<(S, I)>, Error> {
        // From a slice, a damaged length fails at once, where a reader would allocate that much.
        let loaded = match fs::read(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            Err(error) => Err(error.into()),
            Ok(bytes) => bincode::deserialize(&bytes).map_err(Error::from),
        };
        loaded.map(Some).map_err(|error| self.explain("read", error))
    }

    fn frequency(&self) -> CheckpointingFrequency {
        self.frequency
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct FullDisk;

    impl Write for FullDisk {
        fn write(&mut self, _: &[u8]) -> std::io::Result<usize> {
            Err(ErrorKind::StorageFull.into())
        }

        fn flush(&mut self) -> std::io::Result<()> {
            Ok(())
        }
    }

    #[test]
    fn a_file_system_that_cannot_sync_is_no_error_but_a_full_one_is() {
        assert!(unless_unsupported(ErrorKind::Unsupported.into()).is_ok());
        assert!(unless_unsupported(ErrorKind::StorageFull.into()).is_err());
    }

    #[cfg(unix)]
    #[test]
    fn a_link_and_the_permissions_are_kept() -> Result<(), Error> {
        use std::os::unix::fs::{PermissionsExt, symlink};
        let folder = tempfile::tempdir()?;
        let [link, file] = ["link", "file"].map(|name| folder.path().join(name));
        symlink("file", &link)?;
        let checkpoint = AtomicCheckpoint::at(&link, CheckpointingFrequency::Always);
        checkpoint.save(&1_u8, &2_u8)?;
        fs::set_permissions(&file, fs::Permissions::from_mode(0o600))?;
        checkpoint.save(&3_u8, &4_u8)?;
        assert!(link.is_symlink() && fs::read(&file)? == [3, 4]);
        assert_eq!(file.metadata()?.permissions().mode() & 0o777, 0o600);
        Ok(())
    }

    #[test]
    fn a_folder_that_takes_no_draft_is_named() -> Result<(), Error> {
        let folder = tempfile::tempdir()?;
        fs::create_dir(folder.path().join("run.arg.draft"))?;
        let checkpoint = AtomicCheckpoint::new(&folder, "run", CheckpointingFrequency::Always);
        let message = checkpoint.save(&1_u8, &2_u8).unwrap_err().to_string();
        assert!(
            message.contains(&format!("in the folder {}, and", folder.path().display())),
            "{message}"
        );
        Ok(())
    }

    #[test]
    fn a_failed_write_is_an_error_and_leaves_the_last_checkpoint() -> Result<(), Error> {
        let folder = tempfile::tempdir()?;
        let checkpoint = AtomicCheckpoint::new(&folder, "run", CheckpointingFrequency::Always);
        checkpoint.save(&1_u8, &vec![2.0])?;
        // The short one fails only as the buffer is flushed.
        for length in [1, 100_000] {
            assert!(checkpoint.replace(&(3_u8, vec![4.0; length]), |_| FullDisk).is_err());
            assert_eq!(checkpoint.load()?, Some((1_u8, vec![2.0])));
            assert_eq!(fs::read_dir(&folder)?.count(), 1);
        }
        Ok(())
    }
}
