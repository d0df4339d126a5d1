//! The library's behaviour, through its public API. Tests that are `#[ignore]`d need the folder of
//! data sets that `ABLS_DATA` names.

mod adaptors;
mod argmin_solvers;
#[cfg(feature = "serde1")]
mod checkpoints;
mod common;
mod differences;
mod drop_in;
mod dual;
mod dual_number;
mod endings;
#[cfg(feature = "zoo")]
mod everyday;
#[cfg(feature = "zoo")]
mod examples;
mod failures;
#[cfg(feature = "zoo")]
mod fit;
mod fits;
mod landscapes;
mod levenberg_marquardt;
#[cfg(feature = "zoo")]
mod multinomial;
mod nist;
mod nist_data;
mod observers;
mod one_call;
#[cfg(feature = "zoo")]
mod paper;
#[cfg(feature = "zoo")]
mod paper_example;
mod physical;
mod prox;
mod quasi_newton;
mod settings;
mod solvers;
#[cfg(feature = "zoo")]
mod spreadsheets;
mod standard_errors;
mod stochastic;
mod test_functions;
mod theory;
mod units;
mod verdicts;
mod whole_runs;
mod wolfe;
#[cfg(feature = "zoo")]
mod working_set;
#[cfg(feature = "zoo")]
mod zoo;
