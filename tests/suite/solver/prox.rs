//! Each penalty against the definition of its proximal operator.

use crate::support::common::*;
use argmin_abls::prox::*;
use proptest::prelude::*;

type Definition = fn(&[f64]) -> f64;

fn l1(x: &[f64]) -> f64 {
    x.iter().map(|x| x.abs()).sum()
}

fn l2(x: &[f64]) -> f64 {
    x.iter().fold(0.0, |norm, x| x.hypot(norm))
}

fn inside(is: bool) -> f64 {
    if is { 0.0 } else { f64::INFINITY }
}

fn penalties() -> Vec<(Box<dyn Penalty<V, f64>>, Definition)> {
    let lower = [-1.0, 0.0, f64::NEG_INFINITY, 2.0, -3.0];
    let upper = [1.0, f64::INFINITY, 0.5, 2.0, -2.0];
    vec![
        (Box::new(NoPenalty), |_| 0.0),
        (Box::new(L1::new(0.7).unwrap()), |x| 0.7 * l1(x)),
        (Box::new(WeightedL1::new([0.0, 0.7, 0.7, 0.7, 0.7]).unwrap()), |x| 0.7 * l1(&x[1..])),
        (Box::new(ElasticNet::new(0.7, 2.0).unwrap()), |x| 0.7 * l1(x) + l2(x).powi(2)),
        (Box::new(GroupL1::new(0.7, [[0, 3], [2, 1]]).unwrap()), |x| {
            0.7 * (x[0].hypot(x[3]) + x[1].hypot(x[2]))
        }),
        (Box::new(NonNegative), |x| inside(x.iter().all(|&x| x >= 0.0))),
        (Box::new(BoxConstraint::uniform(-1.0, 1.0).unwrap()), |x| {
            inside(x.iter().all(|x| x.abs() <= 1.0))
        }),
        (Box::new(BoxConstraint::new(lower, upper).unwrap()), |x| {
            inside(
                x[0].abs() <= 1.0
                    && x[1] >= 0.0
                    && x[2] <= 0.5
                    && x[3] == 2.0
                    && (x[4] + 2.5).abs() <= 0.5,
            )
        }),
        (Box::new(L2Ball::new(1.5).unwrap()), |x| inside(l2(x) <= 1.5 + 1e-12)),
        (Box::new(L1Ball::new(1.5).unwrap()), |x| inside(l1(x) <= 1.5 + 1e-12)),
        (Box::new(Simplex::new(2.0).unwrap()), |x| {
            inside((l1(x) - 2.0).abs() <= 1e-12 && x.iter().all(|&x| x >= 0.0))
        }),
    ]
}

fn prox(penalty: &dyn Penalty<V, f64>, x: &[f64], step: f64) -> V {
    let mut x = x.to_vec();
    penalty.prox(&mut x, step).unwrap();
    x
}

fn point() -> impl Strategy<Value = V> {
    prop::collection::vec(prop_oneof![4 => -3.0..3.0, 1 => Just(0.0), 1 => Just(1.0)], 5)
}

proptest! {
    #![proptest_config(seeded(1000))]

    /// p = prox(x) if and only if (x − p)/α is a subgradient of ψ at p.
    #[test]
    fn the_output_is_the_minimiser(x in point(), other in point(), step in 0.01..5.0) {
        for (at, (penalty, definition)) in penalties().into_iter().enumerate() {
            let p = prox(&*penalty, &x, step);
            let near: V = p.iter().zip(&other).map(|(p, other)| p + 1e-3 * other).collect();
            for z in [prox(&*penalty, &other, 1e-9), prox(&*penalty, &near, 1e-9), other.clone()] {
                let slope: f64 = (0..5).map(|i| (x[i] - p[i]) / step * (z[i] - p[i])).sum();
                prop_assert!(definition(&z) >= definition(&p) + slope - 1e-10, "penalty {at}");
                let (value, expected) = (penalty.value(&z), definition(&z));
                prop_assert!(value == expected || (value - expected).abs() < 1e-12, "penalty {at}");
            }
        }
    }

    #[test]
    fn the_output_has_a_finite_penalty_at_any_scale(x in point(), power in -150..150, step in 0.01..5.0) {
        let x: V = x.iter().map(|x| x * 10f64.powi(power)).collect();
        for (at, (penalty, definition)) in penalties().into_iter().enumerate() {
            let p = prox(&*penalty, &x, step);
            prop_assert!(penalty.value(&p).is_finite() && definition(&p).is_finite(), "penalty {at}: {p:?}");
        }
    }

    #[test]
    fn long_f32_projections_land_inside(x in prop::collection::vec(-1f32..1.0, 1..2000), size in 1e-3f32..100.0) {
        let sets: [&dyn Penalty<Vec<f32>, f32>; 3] =
            [&Simplex::new(size).unwrap(), &L1Ball::new(size).unwrap(), &L2Ball::new(size).unwrap()];
        for set in sets {
            let mut p = x.clone();
            set.prox(&mut p, 1.0).unwrap();
            prop_assert_eq!(set.value(&p), 0.0);
        }
    }
}

#[test]
fn a_zero_group_stays_zero() {
    for lambda in [0.0, 1.0] {
        let penalty = GroupL1::new(lambda, [0..2, 2..3]).unwrap();
        assert_eq!(prox(&penalty, &[0.0, 0.0, 4.0], 1.0), [0.0, 0.0, 4.0 - lambda]);
    }
}

#[test]
fn many_small_entries_survive_a_projection_beside_a_large_one() {
    macro_rules! check {
        ($float:ty) => {
            for n in [1_000, 10_000, 100_000] {
                // Just outside, so that the ball projects too.
                let first = 0.5 + 64.0 * <$float>::EPSILON;
                let mut x = vec![0.5 / n as $float; n + 1];
                x[0] = first;
                let sets: [&dyn Penalty<Vec<$float>, $float>; 2] =
                    [&Simplex::new(1.0).unwrap(), &L1Ball::new(1.0).unwrap()];
                for set in sets {
                    let mut p = x.clone();
                    set.prox(&mut p, 1.0).unwrap();
                    let rounding = 4.0 * <$float>::EPSILON + (n as f64 * f64::EPSILON) as $float;
                    assert!((p[0] - first).abs() < rounding, "{n}: {}", p[0]);
                    assert!((p[n] / x[n] - 1.0).abs() < 1e-4, "{n}: {}", p[n]);
                }
            }
        };
    }
    check!(f32);
    check!(f64);
}

#[test]
fn a_projection_does_not_hide_nan() -> Result<(), argmin::core::Error> {
    use argmin_abls::prox::{Penalty, Simplex};
    for entry in [f64::NAN, f64::INFINITY] {
        let mut x = vec![entry, 0.3];
        Simplex::new(1.0)?.prox(&mut x, 1.0)?;
        assert!(x[0].is_nan(), "{x:?}");
    }
    Ok(())
}
