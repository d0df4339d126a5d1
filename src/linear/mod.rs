//! What the linear models of the zoo have in common: a loss of the product of a data matrix and the
//! weights. Start reading at `model`.
//!
//! | subject | files |
//! |---|---|
//! | the data matrix and its products | `matrix` |
//! | a loss of the products, and its last evaluation | `model`, `log_loss`, `cross_entropy`, `recent` |
//! | second derivatives for `QuasiNewton` | `curvature` |
//! | the duality gap | `duality` |
//! | the Newton step of `WorkingSet` | `newton`, `subproblem` |
//! | features of mean 0 and variance 1, and the quality of a fit | `standardizer`, `score` |
//! | the checks and trait implementations that the problems share | `arguments`, `traits` |
//!
//! It may use `base`, `prox` and `search::noise`, and implements traits of `solver` and `stopping`. It
//! knows no problem of the zoo, and reads no file. The feature `problems` takes only `arguments`, `matrix`
//! and `recent`.

pub(crate) mod arguments;
#[cfg(feature = "linear")]
pub(crate) mod cross_entropy;
#[cfg(feature = "linear")]
pub(crate) mod curvature;
#[cfg(feature = "linear")]
pub(crate) mod duality;
#[cfg(feature = "linear")]
pub(crate) mod log_loss;
pub(crate) mod matrix;
#[cfg(feature = "linear")]
pub(crate) mod model;
#[cfg(feature = "linear")]
pub(crate) mod newton;
pub(crate) mod recent;
#[cfg(feature = "linear")]
pub(crate) mod score;
#[cfg(feature = "linear")]
pub(crate) mod standardizer;
#[cfg(feature = "linear")]
pub(crate) mod subproblem;
#[cfg(feature = "linear")]
pub(crate) mod traits;
