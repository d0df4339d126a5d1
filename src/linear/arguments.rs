//! The checks of what a problem is called with.

use crate::base::check::invalid;
use argmin::core::Error;
use ndarray::Array1;
use std::borrow::Cow;

/// The entries of a parameter vector, which must have `length` of them.
pub(crate) fn entries(param: &Array1<f64>, length: usize) -> Result<Cow<'_, [f64]>, Error> {
    check_length(param.len(), length)?;
    Ok(param.as_slice().map_or_else(|| Cow::Owned(param.to_vec()), Cow::Borrowed))
}

pub(crate) fn check_length(given: usize, length: usize) -> Result<(), Error> {
    if given != length {
        return Err(invalid(format!("the problem has {length} parameters, but got {given}")));
    }
    Ok(())
}

pub(crate) fn check_batch(batch: &[usize], samples: usize) -> Result<(), Error> {
    match batch.iter().max() {
        None => Err(invalid("the batch is empty")),
        Some(index) if *index >= samples => {
            Err(invalid(format!("the batch holds index {index}, but there are {samples} samples")))
        }
        Some(_) => Ok(()),
    }
}
