//! Least squares with the feature `sparse`: `cargo test --features sparse --test sparse`.

#[cfg(feature = "serde1")]
mod executor;
mod fits;
#[path = "../suite/support/large.rs"]
mod large;
mod patterns;

use argmin::core::Error;

type V = Vec<f64>;

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], share: f64) {
    assert_eq!(found.len(), expected.len());
    for (at, (found, expected)) in found.iter().zip(expected).enumerate() {
        let both_lack = found.is_nan() && expected.is_nan();
        let is_close = (found - expected).abs() <= share * expected.abs().max(1e-2);
        assert!(both_lack || found == expected || is_close, "{at}: {found} is not {expected}");
    }
}

#[track_caller]
fn assert_refused<T>(result: Result<T, Error>, expected: &str) {
    let message = result.err().expect("an error").to_string();
    assert!(message.contains(expected), "{message:?} lacks {expected:?}");
}
