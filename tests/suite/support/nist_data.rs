//! The 27 nonlinear regressions of NIST's Statistical Reference Datasets: their models and files.

use super::dual_number::Dual;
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

/// One problem from one of its two starts.
#[derive(Clone)]
pub struct Regression {
    pub name: String,
    model: Model,
    /// The response, and then the predictors.
    rows: Vec<Vec<f64>>,
    pub start: Vec<f64>,
    /// A run is right if its sum of squares is no higher.
    pub good_cost: f64,
    pub standard_errors: Vec<f64>,
}

impl Regression {
    pub fn residuals<'a>(&'a self, b: &'a [Dual]) -> impl Iterator<Item = Dual> + 'a {
        self.rows.iter().map(|row| (self.model)(b, &row[1..]) - row[0])
    }
}

fn numbers(text: &str) -> Vec<f64> {
    text.split_whitespace().map(|word| word.parse().unwrap()).collect()
}

/// All 54, from the `folder` that holds the files as they are published.
pub fn regressions(folder: &str) -> Vec<Regression> {
    let mut regressions = Vec::new();
    for (name, model) in MODELS {
        let text = std::fs::read_to_string(format!("{folder}/{name}.dat")).unwrap();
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
        regressions.extend([0, 1].map(|start| Regression {
            name: format!("{name} {}", start + 1),
            model,
            rows: rows.clone(),
            start: parameters.iter().map(|row| row[start]).collect(),
            good_cost,
            standard_errors: parameters.iter().map(|row| row[3]).collect(),
        }));
    }
    regressions
}
