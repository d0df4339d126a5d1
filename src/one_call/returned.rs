//! What the closures may return: a plain value, or that in a `Result` with argmin's `Error`.
//!
//! There is nothing to implement here.

use crate::{JacobianMatrix, Vector};
use argmin::core::{ArgminFloat, Error};

/// Marks a value that is returned as it is.
pub enum Plain {}

/// Marks a value that is returned in a `Result`.
pub enum Fallible {}

/// A cost, or a pair of the cost and its gradient, or either in a `Result`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a cost",
    note = "return a float, or `(cost, gradient)`, or either in a `Result<_, argmin::core::Error>`"
)]
pub trait CostValue<P, F> {
    /// The cost, and the gradient if it came with that.
    fn into_cost(self) -> Result<(F, Option<P>), Error>;
}

impl<P, F: ArgminFloat> CostValue<P, F> for F {
    fn into_cost(self) -> Result<(F, Option<P>), Error> {
        Ok((self, None))
    }
}

impl<P, F: ArgminFloat> CostValue<P, F> for (F, P) {
    fn into_cost(self) -> Result<(F, Option<P>), Error> {
        Ok((self.0, Some(self.1)))
    }
}

impl<P, F: ArgminFloat> CostValue<P, F> for Result<F, Error> {
    fn into_cost(self) -> Result<(F, Option<P>), Error> {
        self?.into_cost()
    }
}

impl<P, F: ArgminFloat> CostValue<P, F> for Result<(F, P), Error> {
    fn into_cost(self) -> Result<(F, Option<P>), Error> {
        self?.into_cost()
    }
}

/// A gradient or residuals: a [`Vector`], or that in a `Result`. `Kind` tells the two apart.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a vector of `{F}`",
    note = "return a `Vec<{F}>` or the like, or that in a `Result<_, argmin::core::Error>`"
)]
pub trait VectorValue<F: 'static, Kind> {
    /// The vector's type.
    type Vector: Vector<F>;

    /// The vector.
    fn into_vector(self) -> Result<Self::Vector, Error>;
}

impl<V: Vector<F>, F: 'static> VectorValue<F, Plain> for V {
    type Vector = V;

    fn into_vector(self) -> Result<V, Error> {
        Ok(self)
    }
}

impl<V: Vector<F>, F: 'static> VectorValue<F, Fallible> for Result<V, Error> {
    type Vector = V;

    fn into_vector(self) -> Self {
        self
    }
}

/// A [`JacobianMatrix`], or that in a `Result`. `Kind` tells the two apart.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a Jacobian",
    note = "return a `Vec<Vec<{F}>>` of rows, or that in a `Result<_, argmin::core::Error>`",
    note = "a matrix of nalgebra 0.34 needs this crate's feature `nalgebra_v0_34`"
)]
pub trait JacobianValue<F, Kind> {
    /// The matrix's [`IS_SPARSE`](JacobianMatrix::IS_SPARSE).
    const IS_SPARSE: bool = false;

    /// The matrix.
    fn into_jacobian(self) -> Result<impl JacobianMatrix<F>, Error>;
}

impl<J: JacobianMatrix<F>, F> JacobianValue<F, Plain> for J {
    const IS_SPARSE: bool = J::IS_SPARSE;

    fn into_jacobian(self) -> Result<impl JacobianMatrix<F>, Error> {
        Ok(self)
    }
}

impl<J: JacobianMatrix<F>, F> JacobianValue<F, Fallible> for Result<J, Error> {
    const IS_SPARSE: bool = J::IS_SPARSE;

    fn into_jacobian(self) -> Result<impl JacobianMatrix<F>, Error> {
        self
    }
}

/// The (row, column, value) of a sparse Jacobian, in a `Vec` or any iterator, or that in a `Result`.
/// `Kind` tells the two apart.
#[cfg(feature = "sparse")]
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a list of triplets",
    note = "return a `Vec<(usize, usize, {F})>`, or that in a `Result<_, argmin::core::Error>`"
)]
pub trait TripletsValue<F, Kind> {
    /// The triplets.
    fn into_triplets(self) -> Result<impl Iterator<Item = (usize, usize, F)>, Error>;
}

#[cfg(feature = "sparse")]
impl<T: IntoIterator<Item = (usize, usize, F)>, F> TripletsValue<F, Plain> for T {
    fn into_triplets(self) -> Result<impl Iterator<Item = (usize, usize, F)>, Error> {
        Ok(self.into_iter())
    }
}

#[cfg(feature = "sparse")]
impl<T: IntoIterator<Item = (usize, usize, F)>, F> TripletsValue<F, Fallible> for Result<T, Error> {
    fn into_triplets(self) -> Result<impl Iterator<Item = (usize, usize, F)>, Error> {
        self.map(T::into_iter)
    }
}
