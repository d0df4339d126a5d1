//! What several tests share: small problems, dual numbers for exact gradients, and data.

pub mod awkward;
pub mod clusters;
pub mod common;
pub mod dated;
pub mod dual;
pub mod dual_number;
pub mod fits;
pub mod landscapes;
pub mod large;
pub mod long_runs;
pub mod nist_data;
pub mod physical;
pub mod rough;
pub mod second_order;
pub mod simulations;
