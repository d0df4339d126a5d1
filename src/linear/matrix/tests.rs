//! Each kernel against a plain loop, on every instruction set at hand.

use super::{Features, Matrix, SparseRows, on_every_instruction_set};
use crate::base::random::Random;
use ndarray::{Array1, Array2, ShapeBuilder};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

pub(crate) fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

fn assert_close<'a>(
    found: impl IntoIterator<Item = &'a f64>,
    expected: impl IntoIterator<Item = f64>,
) {
    let found = Vec::from_iter(found);
    let expected = Vec::from_iter(expected);
    assert_eq!(found.len(), expected.len());
    let scale = expected.iter().fold(1.0, |scale: f64, entry| scale.max(entry.abs()));
    assert!(
        found
            .iter()
            .zip(expected)
            .all(|(found, expected)| (*found - expected).abs() < 1e-12 * scale)
    );
}

fn check(rows: usize, columns: usize, density: f64, uniform: bool, seed: u64) {
    let mut random = Random::new(seed, 0);
    let mut entry = || {
        if random.uniform() > density {
            0.0
        } else if uniform {
            -0.7
        } else {
            random.normal()
        }
    };
    // Column-major, so that the dense layout has to rearrange it.
    let a = Array2::from_shape_simple_fn((rows, columns).f(), &mut entry);
    let x = Array1::from_shape_simple_fn(columns, || random.normal());
    let weights = Array1::from_shape_simple_fn(rows, || random.normal());
    let x_entries = x.as_slice().unwrap();
    let w = weights.as_slice().unwrap();
    let residuals = a.dot(&x) - &weights;

    let compressed = SparseRows::from_dense(&a).unwrap();
    for features in [Features::from(a.clone()), compressed.clone().into()] {
        let matrix = Matrix::new(features).unwrap();
        let subtract = |first: usize, block: &mut [f64]| {
            block
                .iter_mut()
                .zip(&w[first..])
                .map(|(entry, w)| {
                    *entry -= w;
                    *entry * *entry
                })
                .sum()
        };
        let results = on_every_instruction_set(|| {
            [false, true].map(|transposed| {
                let mut out = vec![f64::NAN; rows];
                let (loss, product) = matrix.sweep(x_entries, &mut out, subtract, transposed);
                let product = product.unwrap_or_else(|| matrix.transposed_times(&out));
                assert_close(&out, residuals.clone());
                assert_close([&loss], [residuals.dot(&residuals)]);
                assert_close(&product, a.t().dot(&residuals));
                (loss, product)
            })
        });
        assert!(results.iter().all(|result| result == &results[0]));
        assert!(matrix.fuses(false) == matrix.fuses(true) || results[0][0] == results[0][1]);
        assert_close(&matrix.gram_diagonal(w), a.pow2().t().dot(&weights));
        assert_close([&matrix.row_times(rows - 1, x_entries)], [a.row(rows - 1).dot(&x)]);
        if columns < 100 {
            assert_close(&matrix.gram(w).unwrap(), (&a.t() * &weights).dot(&a));
        }
    }
    let panel = Array2::from_shape_simple_fn((columns, 1 + seed as usize % 21), || random.normal());
    let scores = a.dot(&panel).as_standard_layout().into_owned();
    for matrix in [a.clone().into(), compressed.into()].map(|a| Matrix::new(a).unwrap()) {
        on_every_instruction_set(|| {
            assert_close(&matrix.times(panel.as_slice().unwrap()), scores.clone());
            assert_close(&matrix.transposed_times(scores.as_slice().unwrap()), a.t().dot(&scores));
        });
    }
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn products_match_plain_ones(rows in 1..700usize, columns in 1..150usize, density in 0.0..1.0, uniform: bool, seed: u64) {
        check(rows, columns, density, uniform, seed);
    }
}

#[test]
fn products_match_across_tasks_and_bands() {
    check(400, 70_000, 0.002, false, 3);
    check(3001, 301, 0.5, false, 1);
    for (columns, uniform) in [(65_536, false), (65_537, true), (100_003, false)] {
        check(23, columns, 0.01, uniform, 2);
    }
}
