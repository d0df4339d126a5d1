//! How runs end: the point, the verdict, and the calls that they take.

mod endings;
mod evidence;
mod failures;
mod hard_ends;
mod nist;
mod rough_starts;
mod safeguards;
mod units;
mod verdicts;
pub mod whole_runs;
