//! The examples, run as programs. A plain `cargo test` builds them first.

#[cfg(all(feature = "parallel", feature = "serde1"))]
mod calibrate;
mod deblur;
mod everyday;
mod paper;
pub mod programs;
mod spreadsheets;
