//! The library's behaviour, through its public API. Tests that are `#[ignore]`d need the folder of
//! data sets that `ABLS_DATA` names.

#[cfg(feature = "zoo")]
mod examples;
mod planted;
mod problem;
mod search;
mod solver;
mod stopping;
mod support;
#[cfg(feature = "zoo")]
mod zoo;
