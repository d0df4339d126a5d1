//! The paper's table on linear inverse problems.

use crate::row::Row;
use crate::study::{Study, optimum};
use crate::support::method::SolverName::{Fista, Proximal};
use crate::support::run::Task;
use crate::support::{Vector, bundled};
use argmin::core::Error;
use argmin_abls::data::Source;
use argmin_abls::zoo::LeastSquares;

const SKLEARN: &str = "scikit-learn's sklearn.datasets, as CSV with the label last";
const SPEAR: &str = "the SPEAR test set of Lorenz, Pfetsch and Tillmann, as CSV with y last";
const SPARCO: &str = "the Sparco toolbox of van den Berg et al., as CSV with y last";

/// The name, its publisher, λ, the least L₀, the gap, and the paper's gradients for ρ = ½, ρ = ⅓ and
/// adaptive. The paper states no gaps: the first three are those that match its counts.
type Set = (&'static str, &'static str, f64, f64, f64, [f64; 3]);

const SETS: [Set; 8] = [
    ("iris", SKLEARN, 0.01, 0.1, 1e-7, [726.25, 816.5, 710.0]),
    ("digits", SKLEARN, 0.1, 1.0, 1e-7, [28282.25, 34730.75, 16756.0]),
    ("wine", SKLEARN, 0.01, 1.0, 1e-6, [529333.25, 564293.75, 472527.0]),
    ("olivetti_faces", SKLEARN, 0.01, 1.0, 1e-6, [242709.5, 246827.75, 212930.75]),
    ("lfw_pairs", SKLEARN, 1.0, 1e-3, 1e-6, [49093.75, 49014.5, 45070.75]),
    ("spear3", SPEAR, 0.1, 1e-3, 1e-6, [328328.75, 506308.5, 255417.5]),
    ("spear10", SPEAR, 0.01, 1e-3, 1e-6, [18691.0, 19992.75, 15128.0]),
    ("sparco3", SPARCO, 0.01, 1e-3, 1e-6, [266.25, 276.75, 251.0]),
];

pub fn run(study: &mut Study) -> Result<(), Error> {
    study.about = "Monotone FISTA on the first two classes, as means over four first trials a factor of ten apart.";
    for (name, publisher, lambda, least, gap, published) in SETS {
        if !study.wants(name, &[Fista, Proximal]) {
            continue;
        }
        let file = format!("{name}.csv");
        let Some(source) = study.find(&file).or_else(|| bundled_source(name)) else {
            study.lacks(&file, publisher);
            continue;
        };
        let dataset = study.reader.table(source)?;
        let samples =
            if publisher == SKLEARN { dataset.first_two_classes()? } else { dataset.numeric()? };
        let problem = LeastSquares::new(samples.features, &samples.targets)?;
        let start = Vector::zeros(problem.shape().1);
        let task = Task { l1: lambda, ..Task::new(&problem, start, study.cap(2_000_000)) };

        let steps = [1.0, 1e1, 1e2, 1e3].map(|multiple| (least * multiple).recip());
        let rows = [
            Row::auto(Fista),
            Row::adaptive(Fista, &steps, (f64::NAN, published[2])),
            Row::regular(Fista, 0.5, &steps, (f64::NAN, published[0])),
            Row::regular(Fista, 1.0 / 3.0, &steps, (f64::NAN, published[1])),
        ];
        let optimum = optimum(&task)?;
        study.measure(name, &task, optimum, gap, &rows)?;
        study.measure(name, &task, optimum, gap, &[Row::auto(Proximal)])?;
    }
    Ok(())
}

fn bundled_source(name: &str) -> Option<Source> {
    match name {
        "iris" => Some(Source::bytes(name, include_bytes!("../../data/iris.csv"))),
        "wine" => Some(bundled::wine()),
        "digits" => Some(bundled::digits_file()),
        _ => None,
    }
}
