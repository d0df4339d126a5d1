//! Whether large arrays will fit in memory. An allocation that fails aborts the process, and one
//! that the system has only promised gets it killed later.

use std::fmt;
use std::fs::read_to_string;
use std::path::Path;

/// Less than this many bytes is taken to fit, since asking would slow a small problem.
const SURELY_FITS: f64 = 1e8;
/// Where Linux has its control groups, which limit a container or a job.
const GROUPS: &str = "/sys/fs/cgroup";

/// It prints as the end of a sentence, from "needs" on.
pub(crate) struct Lack {
    bytes: f64,
}

impl fmt::Display for Lack {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "needs about {:.1} GB of memory, which is more than there is", self.bytes / 1e9)
    }
}

/// Passes if there is room for so many more `numbers` in f64.
pub(crate) fn check(numbers: f64) -> Result<(), Lack> {
    let bytes = numbers * size_of::<f64>() as f64;
    let fits = bytes < SURELY_FITS || (bytes <= available() && can_reserve(bytes as usize));
    if fits { Ok(()) } else { Err(Lack { bytes }) }
}

/// The bytes that Linux has free, or ∞ on a system that does not say.
fn available() -> f64 {
    let report = read_to_string("/proc/meminfo").unwrap_or_default();
    let kibibytes = |name| {
        let line = report.lines().find_map(|line| line.strip_prefix(name))?;
        line.trim_end_matches("kB").trim().parse::<f64>().ok()
    };
    let swap = kibibytes("SwapFree:").unwrap_or(0.0);
    let free = kibibytes("MemAvailable:").map_or(f64::INFINITY, |free| 1024.0 * (free + swap));
    free.min(least_limit(
        Path::new(GROUPS),
        &read_to_string("/proc/self/cgroup").unwrap_or_default(),
    ))
}

/// The least limit of the groups that a process is in by its `memberships`, and of all above them.
fn least_limit(root: &Path, memberships: &str) -> f64 {
    // The controller, the folder and the file, in the two versions of control groups.
    let versions = [("", "", "memory.max"), ("memory", "memory", "memory.limit_in_bytes")];
    let in_version = |(controller, folder, file): (&str, &str, &str)| {
        let own = memberships.lines().find_map(|line| {
            let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
            controllers.split(',').any(|name| name == controller).then_some(group)
        });
        let limit = |group: &Path| {
            read_to_string(root.join(folder).join(group).join(file)).ok()?.trim().parse().ok()
        };
        let own = Path::new(own.unwrap_or_default().trim_start_matches('/'));
        own.ancestors().filter_map(limit).fold(f64::INFINITY, f64::min)
    };
    versions.into_iter().map(in_version).fold(f64::INFINITY, f64::min)
}

/// Memory that is reserved and never written costs nothing.
fn can_reserve(bytes: usize) -> bool {
    let mut probe = Vec::<u8>::new();
    let is_reserved = probe.try_reserve_exact(bytes).is_ok();
    // The optimiser would otherwise drop the allocation, and take it for a success.
    std::hint::black_box(&probe);
    is_reserved
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limit_of_a_job_or_of_a_group_above_it_is_found() -> std::io::Result<()> {
        let root = tempfile::tempdir()?;
        for (file, limit) in [
            ("memory.max", "9000"),
            ("slurm/job/memory.max", "2000\n"),
            ("slurm/job/task/memory.max", "max\n"),
            ("other/memory.max", "5"),
            ("memory/user/memory.limit_in_bytes", "700"),
        ] {
            let path = root.path().join(file);
            std::fs::create_dir_all(path.with_file_name(""))?;
            std::fs::write(path, limit)?;
        }
        assert_eq!(least_limit(root.path(), "0::/slurm/job/task\n"), 2000.0);
        assert_eq!(
            least_limit(root.path(), "5:cpu:/other\n4:blkio,memory:/user/a:b\n0::/\n"),
            700.0
        );
        assert_eq!(least_limit(root.path(), ""), 9000.0);
        Ok(())
    }
}
