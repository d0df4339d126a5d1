//! The paper's table on linear inverse problems.

use crate::harness::Vector;
use crate::harness::method::SolverName::{Fista, Proximal};
use crate::harness::task::Task;
use crate::row::{Row, UNPUBLISHED};
use crate::sparco;
use crate::study::{Study, check_shape, optimum};
use crate::support::bundled;
use argmin::core::Error;
use argmin_abls::data::Source;
use argmin_abls::zoo::LeastSquares;

const SKLEARN: &str = "scikit-learn's sklearn.datasets, as CSV with the label last";
const SPEAR: &str = "the SPEAR test set of Lorenz, Pfetsch and Tillmann, as CSV with y last";
const SPARCO: &str = "the Sparco toolbox of van den Berg et al., as CSV with y last";

struct Set {
    name: &'static str,
    publisher: &'static str,
    /// The rows and the columns, once two classes are picked.
    shape: (usize, usize),
    lambda: f64,
    /// The least first estimate L₀ of the smoothness.
    least_estimate: f64,
    /// The paper states no gaps. Those of iris, digits, wine and Sparco match its counts.
    gap: f64,
    /// The paper's gradients and Δ#f, each for ρ = ½, ρ = ⅓ and adaptive.
    gradients: [f64; 3],
    excess: [f64; 3],
}

const SETS: [Set; 8] = [
    Set {
        name: "iris",
        publisher: SKLEARN,
        shape: (100, 4),
        lambda: 0.01,
        least_estimate: 0.1,
        gap: 1e-7,
        gradients: [726.25, 816.5, 710.0],
        excess: [10.75, 7.0, 4.0],
    },
    Set {
        name: "digits",
        publisher: SKLEARN,
        shape: (360, 64),
        lambda: 0.1,
        least_estimate: 1.0,
        gap: 1e-7,
        gradients: [28282.25, 34730.75, 16756.0],
        excess: [15.5, 10.0, 4.75],
    },
    Set {
        name: "wine",
        publisher: SKLEARN,
        shape: (130, 13),
        lambda: 0.01,
        least_estimate: 1.0,
        gap: 1e-6,
        gradients: [529333.25, 564293.75, 472527.0],
        excess: [48.0, 27.75, 8.5],
    },
    Set {
        name: "olivetti_faces",
        publisher: SKLEARN,
        shape: (20, 4096),
        lambda: 0.01,
        least_estimate: 1.0,
        gap: 1e-6,
        gradients: [242709.5, 246827.75, 212930.75],
        excess: [10.0, 6.25, 2.0],
    },
    Set {
        name: "lfw_pairs",
        publisher: SKLEARN,
        shape: (2200, 5828),
        lambda: 1.0,
        least_estimate: 0.001,
        gap: 1e-6,
        gradients: [49093.75, 49014.5, 45070.75],
        excess: [26.25, 17.0, 2.0],
    },
    Set {
        name: "spear3",
        publisher: SPEAR,
        shape: (512, 1024),
        lambda: 0.1,
        least_estimate: 0.001,
        gap: 1e-6,
        gradients: [328328.75, 506308.5, 255417.5],
        excess: [13.25, 9.0, 2.0],
    },
    Set {
        name: "spear10",
        publisher: SPEAR,
        shape: (512, 1024),
        lambda: 0.01,
        least_estimate: 0.001,
        gap: 1e-6,
        gradients: [18691.0, 19992.75, 15128.0],
        excess: [44.75, 29.75, 8.0],
    },
    Set {
        name: "sparco3",
        publisher: SPARCO,
        shape: (1024, 2048),
        lambda: 0.01,
        least_estimate: 0.001,
        gap: 1e-10,
        gradients: [266.25, 276.75, 251.0],
        excess: [27.75, 18.5, 3.25],
    },
];

pub fn run(study: &mut Study) -> Result<(), Error> {
    study.about = "Monotone FISTA on the first two classes, as means over four first trials a factor of ten \
                   apart. Δ#f is the costs less twice the iterations, and the gain is in gradients \
                   over the best regular row.";
    study.show_gains();
    for set in &SETS {
        if !study.wants(set.name, &[Fista, Proximal]) {
            continue;
        }
        let file = format!("{}.csv", set.name);
        let Some(problem) = read(study, set, &file)? else {
            study.lacks(&file, set.publisher);
            continue;
        };
        check_shape(&file, problem.shape(), set.shape)?;
        let start = Vector::zeros(problem.shape().1);
        let task = Task { l1: set.lambda, ..Task::new(&problem, start, study.cap(2_000_000)) };

        let steps = [1.0, 1e1, 1e2, 1e3].map(|multiple| (set.least_estimate * multiple).recip());
        let as_published = |at: usize, row: Row| Row {
            published: (f64::NAN, set.gradients[at]),
            published_excess: set.excess[at],
            ..row
        };
        let regular = |rho: f64| Row::regular(Fista, rho, &steps, UNPUBLISHED);
        let rows = [
            Row::auto(Fista),
            as_published(2, Row::adaptive(Fista, &steps, UNPUBLISHED)),
            as_published(0, regular(0.5)),
            as_published(1, regular(1.0 / 3.0)),
            regular(0.2),
        ];
        let optimum = optimum(&task)?;
        study.measure(set.name, &task, optimum, set.gap, &rows)?;
        study.measure(set.name, &task, optimum, set.gap, &[Row::auto(Proximal)])?;
    }
    Ok(())
}

fn read(study: &Study, set: &Set, file: &str) -> Result<Option<LeastSquares>, Error> {
    let Some(source) = study.find(file).or_else(|| bundled_source(set.name)) else {
        return (set.publisher == SPARCO).then(|| sparco::generate(study.args.seed)).transpose();
    };
    let dataset = study.reader.table(source)?;
    let samples =
        if set.publisher == SKLEARN { dataset.first_two_classes()? } else { dataset.numeric()? };
    LeastSquares::new(samples.features, &samples.targets).map(Some)
}

fn bundled_source(name: &str) -> Option<Source> {
    match name {
        "iris" => Some(Source::bytes(name, include_bytes!("../../data/iris.csv"))),
        "wine" => Some(bundled::wine()),
        "digits" => Some(bundled::digits_file()),
        _ => None,
    }
}
