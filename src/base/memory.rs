//! Whether large arrays will fit in memory. An allocation that fails aborts the process, and one
//! that the system has only promised gets it killed later.

use std::fmt;
use std::fs::read_to_string;

/// Less than this many bytes is taken to fit, since asking would slow a small problem.
const SURELY_FITS: f64 = 1e8;
/// Where Linux has the limit of a container, in the two versions of its control groups.
const LIMIT_FILES: [&str; 2] =
    ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"];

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
    let limit = |file| read_to_string(file).ok()?.trim().parse().ok();
    LIMIT_FILES.into_iter().filter_map(limit).fold(free, f64::min)
}

/// Memory that is reserved and never written costs nothing.
fn can_reserve(bytes: usize) -> bool {
    let mut probe = Vec::<u8>::new();
    let is_reserved = probe.try_reserve_exact(bytes).is_ok();
    // The optimiser would otherwise drop the allocation, and take it for a success.
    std::hint::black_box(&probe);
    is_reserved
}
