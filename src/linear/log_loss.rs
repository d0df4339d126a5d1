//! The logistic loss in vector instructions, accurate at any margin.

use super::matrix::{BLOCK, LANES, vectorised};
use super::model::{Evaluation, Loss};
use super::subproblem::Weights;
use crate::base::noise;

/// The least probability that a quadratic model gives a row's own class. Far on the wrong side the
/// loss is a line, along which a Newton step would have no bound.
pub(crate) const LEAST_OWN: f64 = 1e-6;

#[derive(Clone, Debug)]
pub(crate) struct LogLoss;

impl Loss for LogLoss {
    const IS_MEAN: bool = true;

    fn differentiate(labels: &[f64], scores: &mut [f64]) -> f64 {
        log_loss(labels, scores)
    }

    fn weights(residuals: &[f64], _outputs: usize) -> Weights {
        let curvature = |p: f64| (p * (1.0 - p).max(LEAST_OWN)).max(f64::MIN_POSITIVE);
        Weights::Rows(residuals.iter().map(|residual| curvature(residual.abs())).collect())
    }

    fn slack(at: &Evaluation, scale: f64, dual: &[f64], paired: f64) -> f64 {
        let wrong = |(residual, dual): (&f64, &f64)| scale * dual * residual.signum();
        let entropies =
            at.residuals.iter().zip(dual).map(wrong).map(|p| entropy(p) + own_entropy(p));
        at.loss - paired - entropies.sum::<f64>()
    }
}

/// −p ln p, or −∞ where p is negative by more than rounding.
pub(crate) fn entropy(p: f64) -> f64 {
    match p {
        _ if p > 0.0 => -p * p.ln(),
        _ if p > -noise::rounding(1.0) => 0.0,
        _ => f64::NEG_INFINITY,
    }
}

/// The entropy term of 1 − `others`, which is accurate where that is nearly 1.
pub(crate) fn own_entropy(others: f64) -> f64 {
    if others < 1.0 { (others - 1.0) * (-others).ln_1p() } else { entropy(1.0 - others) }
}

/// Given labels y = ±1 and at most `BLOCK` scores z, returns Σ ln(1 + exp(−yz)) and replaces each
/// score by the derivative, −y / (1 + exp(yz)).
///
/// With e = exp(−|yz|) a term is max(−yz, 0) + ln(1 + e). The logarithms are taken as one, of the
/// product of the 1 + e. That is at most 2²⁵⁶, and is carried less 1 to keep tiny losses exact.
pub(crate) fn log_loss(labels: &[f64], scores: &mut [f64]) -> f64 {
    vectorised(
        #[inline(always)]
        || {
            let mut tails = [0.0; BLOCK];
            let mut hinges = [0.0; BLOCK];
            for (((score, label), tail), hinge) in
                scores.iter_mut().zip(labels).zip(&mut tails).zip(&mut hinges)
            {
                let margin = *score * label;
                *tail = exp_of_negative(-margin.abs());
                *hinge = if margin > 0.0 { 0.0 } else { -margin };
                *score = -label * if margin > 0.0 { *tail } else { 1.0 } / (1.0 + *tail);
            }

            let times = |a: f64, b: f64| a * b + (a + b);
            let mut products = [0.0; LANES];
            let mut sums = [0.0; LANES];
            let groups = tails.as_chunks::<LANES>().0.iter().zip(hinges.as_chunks::<LANES>().0);
            for (tails, hinges) in groups.take(scores.len().div_ceil(LANES)) {
                for lane in 0..LANES {
                    products[lane] = times(products[lane], tails[lane]);
                    sums[lane] += hinges[lane];
                }
            }
            sums.iter().sum::<f64>() + products.into_iter().fold(0.0, times).ln_1p()
        },
    )
}

/// exp(x) for x ≤ 0, free of branches and calls: 2ᵏ exp(r) with |r| ≤ ½ ln 2, by Taylor's series.
#[inline(always)]
pub(crate) fn exp_of_negative(x: f64) -> f64 {
    // Adding 1.5·2⁵² rounds to an integer, and leaves it in the low bits.
    const ROUNDER: f64 = 6_755_399_441_055_744.0;
    // ln 2 in two parts, the first so short that k times it is exact.
    const LN_2_HIGH: f64 = 0.693_147_180_369_123_8;
    const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;
    const EXPONENT_BIAS: u64 = 1023;
    const FRACTION_BITS: u32 = 52;
    // Under this the result is no normal number.
    const UNDERFLOW: f64 = -708.0;
    const TAYLOR: [f64; 13] = {
        let mut terms = [1.0; 13];
        let mut n = 1;
        while n < terms.len() {
            terms[n] = terms[n - 1] / n as f64;
            n += 1;
        }
        terms
    };

    let shifted = x * std::f64::consts::LOG2_E + ROUNDER;
    let k = shifted - ROUNDER;
    let r = (x - k * LN_2_HIGH) - k * LN_2_LOW;
    let r2 = r * r;
    let mut series = TAYLOR[12];
    for n in [10, 8, 6, 4, 2, 0] {
        series = series * r2 + (TAYLOR[n] + TAYLOR[n + 1] * r);
    }
    let power = f64::from_bits(shifted.to_bits().wrapping_add(EXPONENT_BIAS) << FRACTION_BITS);
    if x < UNDERFLOW { 0.0 } else { series * power }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linear::matrix::{on_every_instruction_set, tests::seeded};
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(seeded(2000))]

        #[test]
        fn matches_the_standard_library(
            fractions in prop::collection::vec(0.0..1.0, 1..=BLOCK),
            (low, high) in prop::sample::select(vec![(-1.0, 1.0), (-40.0, 40.0), (30.0, 60.0), (600.0, 700.0), (-1e3, 1e3), (-1e300, 1e300)]),
        ) {
            let margins: Vec<f64> = fractions.iter().map(|fraction| low + fraction * (high - low)).collect();
            let labels = Vec::from_iter([1.0, -1.0, -1.0].into_iter().cycle().take(margins.len()));
            let results = on_every_instruction_set(|| {
                let mut scores = Vec::from_iter(margins.iter().zip(&labels).map(|(margin, label)| margin * label));
                (log_loss(&labels, &mut scores), scores)
            });
            prop_assert!(results.iter().all(|result| result == &results[0]));

            let close = |found: f64, expected: f64| (found - expected).abs() <= 1e-14 * expected.abs() + 1e-305;
            let loss = margins.iter().map(|margin| (-margin).max(0.0) + (-margin.abs()).exp().ln_1p()).sum();
            prop_assert!(close(results[0].0, loss));
            for ((margin, label), &derivative) in margins.iter().zip(&labels).zip(&results[0].1) {
                prop_assert!(close(derivative, -label / (1.0 + margin.exp())));
            }
        }
    }

    #[test]
    fn scores_that_are_not_finite_give_their_limits() {
        assert_eq!(log_loss(&[1.0], &mut [f64::INFINITY]), 0.0);
        assert_eq!(log_loss(&[-1.0], &mut [f64::INFINITY]), f64::INFINITY);
        assert!(log_loss(&[1.0], &mut [f64::NAN]).is_nan());
    }
}
