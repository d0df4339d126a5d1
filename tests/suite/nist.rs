//! Whole runs on the 27 nonlinear regressions of NIST's Statistical Reference Datasets.

use crate::common::*;
use crate::dual::{Dual, differentiated};
use crate::fits::{Fit, tally};
use argmin::core::Error;
use std::f64::consts::{PI, TAU};

/// The response for parameters b at a row's predictors x.
type Model = fn(&[Dual], &[f64]) -> Dual;

const SATURATION: Model = |b, x| b[0] * (1.0 - (-b[1] * x[0]).exp());
const CHWIRUT: Model = |b, x| (-b[0] * x[0]).exp() / (b[1] + b[2] * x[0]);
const LANCZOS: Model = |b, x| b.chunks(2).map(|b| b[0] * (-b[1] * x[0]).exp()).sum();
const GAUSS: Model = |b, x| {
    let peak = |b: &[Dual]| b[0] * (-((x[0] - b[1]) / b[2]).squared()).exp();
    b[0] * (-b[1] * x[0]).exp() + peak(&b[2..]) + peak(&b[5..])
};
const RATIONAL: Model = |b, x| {
    let polynomial = |b: &[Dual]| b.iter().rev().fold(Dual::from(0.0), |sum, &b| sum * x[0] + b);
    let (above, below) = b.split_at(b.len() / 2 + 1);
    polynomial(above) / (1.0 + x[0] * polynomial(below))
};
const ENSO: Model = |b, x| {
    let wave = |period: Dual, b: &[Dual]| {
        let angle = TAU * x[0] / period;
        b[0] * angle.cos() + b[1] * angle.sin()
    };
    b[0] + wave(12.0.into(), &b[1..]) + wave(b[3], &b[4..]) + wave(b[6], &b[7..])
};

const MODELS: [(&str, Model); 27] = [
    ("Bennett5", |b, x| b[0] * (b[1] + x[0]).pow(-1.0 / b[2])),
    ("BoxBOD", SATURATION),
    ("Chwirut1", CHWIRUT),
    ("Chwirut2", CHWIRUT),
    ("DanWood", |b, x| b[0] * Dual::from(x[0]).pow(b[1])),
    ("ENSO", ENSO),
    ("Eckerle4", |b, x| b[0] / b[1] * (-0.5 * ((x[0] - b[2]) / b[1]).squared()).exp()),
    ("Gauss1", GAUSS),
    ("Gauss2", GAUSS),
    ("Gauss3", GAUSS),
    ("Hahn1", RATIONAL),
    ("Kirby2", RATIONAL),
    ("Lanczos1", LANCZOS),
    ("Lanczos2", LANCZOS),
    ("Lanczos3", LANCZOS),
    ("MGH09", |b, x| b[0] * x[0] * (x[0] + b[1]) / (x[0] * (x[0] + b[2]) + b[3])),
    ("MGH10", |b, x| b[0] * (b[1] / (x[0] + b[2])).exp()),
    ("MGH17", |b, x| b[0] + b[1] * (-x[0] * b[3]).exp() + b[2] * (-x[0] * b[4]).exp()),
    ("Misra1a", SATURATION),
    ("Misra1b", |b, x| b[0] * (1.0 - (1.0 + b[1] * x[0] / 2.0).powf(-2.0))),
    ("Misra1c", |b, x| b[0] * (1.0 - (1.0 + 2.0 * b[1] * x[0]).powf(-0.5))),
    ("Misra1d", |b, x| b[0] * b[1] * x[0] / (1.0 + b[1] * x[0])),
    ("Nelson", |b, x| b[0] - b[1] * x[0] * (-b[2] * x[1]).exp()),
    ("Rat42", |b, x| b[0] / (1.0 + (b[1] - b[2] * x[0]).exp())),
    ("Rat43", |b, x| b[0] / (1.0 + (b[1] - b[2] * x[0]).exp()).pow(1.0 / b[3])),
    ("Roszman1", |b, x| b[0] - b[1] * x[0] - (b[2] / (x[0] - b[3])).atan() / PI),
    ("Thurber", RATIONAL),
];

/// The lines before the data, in every file.
const HEADER_LINES: usize = 60;

fn numbers(text: &str) -> V {
    text.split_whitespace().map(|word| word.parse().unwrap()).collect()
}

/// The sum of squares of each problem, from each of its two starts.
pub fn fits() -> Vec<Fit> {
    let mut fits = Vec::new();
    for (name, model) in MODELS {
        let text = std::fs::read_to_string(data_file(&format!("nist/{name}.dat"))).unwrap();
        let lines = Vec::from_iter(text.lines());
        let (header, data) = lines.split_at(HEADER_LINES);
        let parameters = header[40..].iter().filter_map(|line| line.split_once('='));
        let parameters = Vec::from_iter(parameters.map(|(_, values)| numbers(values)));
        let certified =
            header.iter().find_map(|line| line.strip_prefix("Residual Sum of Squares:"));
        let certified = numbers(certified.unwrap())[0];
        let good_cost = if name == "Lanczos1" { 1e-20 } else { certified * (1.0 + 1e-6) };

        let mut rows = Vec::from_iter(data.iter().map(|line| numbers(line)));
        rows.retain(|row| !row.is_empty());
        if name == "Nelson" {
            rows.iter_mut().for_each(|row| row[0] = row[0].ln());
        }
        let problem = differentiated(move |b| {
            rows.iter().map(|row| (model(b, &row[1..]) - row[0]).squared()).sum()
        });
        for start in [0, 1] {
            let (name, start) = (
                format!("{name} {}", start + 1),
                parameters.iter().map(|row| row[start]).collect(),
            );
            fits.push(Fit::unbounded(name, problem.clone(), start, good_cost));
        }
    }
    fits
}

#[test]
#[ignore = "needs ABLS_DATA"]
fn quasi_newton_finds_the_certified_sums() -> Result<(), Error> {
    let tally = tally("NIST", fits())?;
    assert!(tally.right >= 53 && tally.falsely_converged == 0 && tally.calls <= 140.0);
    Ok(())
}

#[test]
#[ignore = "needs ABLS_DATA"]
fn it_does_so_in_other_units() -> Result<(), Error> {
    for draw in 0..5 {
        let rescaled =
            fits().into_iter().zip(100 * draw..).map(|(fit, seed)| fit.in_other_units(seed));
        let tally = tally("NIST in other units", rescaled)?;
        assert!(tally.right >= 52 && tally.falsely_converged <= 1 && tally.calls <= 150.0);
    }
    Ok(())
}
