//! This crate's solvers on the types of ndarray 0.17, nalgebra 0.34 and faer.
//!
//! `cargo run --manifest-path examples/backends/Cargo.toml`

use argmin::core::{Error, Executor};
use argmin_abls::{QuasiNewton, least_squares, minimize, problem::from_joint, prox::NonNegative};
use faer::{Col, ColRef, col};
use nalgebra::{DMatrix, DVector};
use ndarray::{Array1, array};

/// faer's columns do not iterate by reference, and only faer may make them. A wrapper can.
#[derive(Clone, PartialEq)]
struct Column(Col<f64>);

impl<'a> IntoIterator for &'a Column {
    type Item = &'a f64;
    type IntoIter = std::slice::Iter<'a, f64>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.try_as_col_major().map_or(&[][..], |column| column.as_slice()).iter()
    }
}

impl<'a> IntoIterator for &'a mut Column {
    type Item = &'a mut f64;
    type IntoIter = std::slice::IterMut<'a, f64>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.try_as_col_major_mut().map_or(&mut [][..], |column| column.as_slice_mut()).iter_mut()
    }
}

/// Each run minimises the squared distance from (3, 4).
fn report(name: &str, found: [f64; 2]) -> Result<(), Error> {
    println!("{name}: {found:.6?}");
    if (found[0] - 3.0).hypot(found[1] - 4.0) < 1e-6 {
        Ok(())
    } else {
        Err(Error::msg(format!("{name} has missed the minimum")))
    }
}

fn main() -> Result<(), Error> {
    let cost = |x: &Array1<f64>| (x - array![3.0, 4.0]).pow2().sum();
    let found = minimize(cost, array![1.0, 1.0]).run()?.param;
    report("ndarray 0.17", [found[0], found[1]])?;

    let target = DVector::from_vec(vec![3.0, 4.0]);
    let fit = least_squares(|x: &DVector<f64>| x - &target, DVector::repeat(2, 1.0));
    let found = fit.jacobian(|_| DMatrix::identity(2, 2)).run()?.param;
    report("nalgebra 0.34", [found[0], found[1]])?;

    // The shortest way with faer is to let the solver keep a `Vec`, and to view that as a column.
    let centre = col![3.0, 4.0];
    let cost = |x: &Vec<f64>| (ColRef::from_slice(x) - &centre).squared_norm_l2();
    let found = minimize(cost, vec![1.0, 1.0]).run()?.param;
    report("faer, as a view", [found[0], found[1]])?;

    let problem = from_joint(|Column(x): &Column| {
        let offset = x - &centre;
        Ok((0.5 * offset.squared_norm_l2(), Column(offset)))
    });
    let result = Executor::new(problem, QuasiNewton::auto(NonNegative))
        .configure(|state| state.param(Column(col![1.0, 1.0])))
        .run()?;
    let Column(found) = result.state.best_param.ok_or_else(|| Error::msg("there is no point"))?;
    report("faer, wrapped", [found[0], found[1]])
}
