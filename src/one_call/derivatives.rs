//! What a user can tell `least_squares` of the Jacobian: the matrix, or where its entries are.

#[cfg(feature = "sparse")]
use super::TripletsValue;
use super::options::Options;
use super::run::ClosureError;
use super::{JacobianValue, Minimization, Residuals};
use crate::Vector;
use crate::base::vector::fill;
#[cfg(feature = "sparse")]
use crate::differences::Groups;
use crate::differences::Layout;
use crate::linalg::Matrix;
#[cfg(feature = "sparse")]
use crate::linalg::sparse::Pattern;
use crate::solver::jacobian::{Blank, is_dense};
use argmin::core::{ArgminFloat, Error};
use std::cell::RefCell;

type Given<'a, P> = Box<dyn FnMut(&P, Blank) -> Result<Matrix, Error> + 'a>;

/// What the user has told.
pub(super) struct Derivatives<'a, P> {
    given: Option<Given<'a, P>>,
    is_dense: bool,
    places: Vec<(usize, usize)>,
}

/// Where a run gets its Jacobians from.
pub(super) struct JacobianSource<'a> {
    /// The user's closure. Without it, the run takes differences.
    pub given: Option<RefCell<Given<'a, [f64]>>>,
    pub is_dense: bool,
    /// The user's pattern, and what is made of it once the number of residuals is known.
    #[cfg_attr(not(feature = "sparse"), expect(dead_code))]
    places: RefCell<Vec<(usize, usize)>>,
    layout: RefCell<Option<Layout>>,
}

impl<'a, P: 'a> Derivatives<'a, P> {
    pub fn on_slices<F: ArgminFloat>(self, options: &Options<P, F>) -> JacobianSource<'a>
    where
        P: Vector<F>,
    {
        let on_slices = |mut given: Given<'a, P>| -> Given<'a, [f64]> {
            let (mut point, allowance) = (options.start.clone(), options.allowance.clone());
            Box::new(move |entries, blank| {
                allowance.spend()?;
                fill(&mut point, entries);
                given(&point, blank)
            })
        };
        let (given, places) =
            (self.given.map(on_slices).map(RefCell::new), RefCell::new(self.places));
        JacobianSource { given, is_dense: self.is_dense, places, layout: RefCell::default() }
    }
}

impl<P> Derivatives<'_, P> {
    pub fn new() -> Self {
        Self { given: None, is_dense: true, places: Vec::new() }
    }
}

impl JacobianSource<'_> {
    /// The layout of the differences, for a Jacobian with so many `rows` and `columns`.
    #[cfg_attr(not(feature = "sparse"), expect(unused_variables))]
    pub fn layout(&self, rows: usize, columns: usize) -> Result<Layout, Error> {
        #[cfg(feature = "sparse")]
        if !self.is_dense && self.layout.borrow().is_none() {
            let pattern = Pattern::from_places((rows, columns), &self.places.take())?;
            self.layout.replace(Some(Layout::Sparse(Groups::of(pattern.into()).into())));
        }
        Ok(self.layout.borrow().clone().unwrap_or(Layout::Dense))
    }
}

impl<'a, P: Vector<F> + 'static, F: ArgminFloat> Minimization<Residuals<'a, P, F>, P, F> {
    /// Gives the Jacobian, with a row for each residual, as a `Vec` of rows or another
    /// [`JacobianMatrix`](crate::JacobianMatrix), or that in a `Result`.
    pub fn jacobian<T, Kind>(self, mut jacobian: impl FnMut(&P) -> T + 'a) -> Self
    where
        T: JacobianValue<F, Kind>,
    {
        let given = move |x: &P, blank: Blank| {
            blank.fill(&jacobian(x).into_jacobian().map_err(ClosureError)?)
        };
        self.given(Box::new(given), is_dense(T::IS_SPARSE))
    }

    /// Gives the Jacobian as (row, column, value) for each entry that is not 0, counted from 0 and in any
    /// order. Repeated ones are summed. The closure returns a `Vec` or another iterator of them, or that
    /// in a `Result`.
    ///
    /// The run is fastest if every call lists the same entries, also those that happen to be 0. It fails
    /// with an error that names an entry which is out of range, or which is missing.
    ///
    /// ```
    /// // Points on a line: the first is at 0, and each was measured to be 1.5 past the one before.
    /// let count = 10_000;
    /// let residuals = |x: &Vec<f64>| {
    ///     Vec::from_iter((0..count).map(|i| if i == 0 { x[0] } else { x[i] - x[i - 1] - 1.5 }))
    /// };
    /// let triplets = (1..count).flat_map(|i| [(i, i, 1.0), (i, i - 1, -1.0)]).chain([(0, 0, 1.0)]);
    /// let found = argmin_abls::least_squares(residuals, vec![0.0; count])
    ///     .sparse_jacobian(|_: &Vec<f64>| triplets.clone())
    ///     .run()?;
    /// assert!(found.converged() && (found.param[1000] - 1500.0).abs() < 1e-6);
    /// # Ok::<(), argmin::core::Error>(())
    /// ```
    #[cfg(feature = "sparse")]
    pub fn sparse_jacobian<T, Kind>(self, mut triplets: impl FnMut(&P) -> T + 'a) -> Self
    where
        T: TripletsValue<F, Kind>,
    {
        let given = move |x: &P, blank: Blank| {
            blank.fill_sparse(triplets(x).into_triplets().map_err(ClosureError)?)
        };
        self.given(Box::new(given), false)
    }

    /// Says that the Jacobian is 0 but at these (row, column), counted from 0: that residual depends on
    /// that parameter. Differences then move all parameters that share no residual at once, and the
    /// factorization is sparse. It has no effect if the Jacobian itself is given.
    ///
    /// The run fails with an error that names an entry which is out of range, or which is missing.
    #[cfg(feature = "sparse")]
    pub fn sparsity(mut self, pattern: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let derivatives = &mut self.model.derivatives;
        if derivatives.given.is_none() {
            derivatives.places = Vec::from_iter(pattern);
            derivatives.is_dense = false;
        }
        self
    }

    fn given(mut self, given: Given<'a, P>, is_dense: bool) -> Self {
        self.model.derivatives = Derivatives { given: Some(given), is_dense, places: Vec::new() };
        self
    }
}
