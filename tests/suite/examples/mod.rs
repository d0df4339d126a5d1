//! The examples, run as programs. A plain `cargo test` builds them first.

mod deblur;
mod everyday;
mod paper;
pub mod programs;
mod spreadsheets;
