//! The paper's figure on Rosenbrock's function.

use crate::harness::Vector;
use crate::harness::method::SolverName;
use crate::harness::task::Task;
use crate::row::{Row, UNPUBLISHED};
use crate::study::Study;
use crate::support::output::{cells, name};
use crate::support::plot::{Line, Panel, Scale};
use argmin::core::{CostFunction, Error, Gradient};
use argmin_abls::DualityGap;
use argmin_abls::zoo::Rosenbrock;
use std::cell::Cell;

/// Keeps the least cost at a point where a gradient was taken, which is the paper's loss for AGD.
struct Extrapolated(Cell<f64>);

impl CostFunction for Extrapolated {
    type Param = Vector;
    type Output = f64;

    fn cost(&self, x: &Vector) -> Result<f64, Error> {
        Rosenbrock.cost(x)
    }
}

impl Gradient for Extrapolated {
    type Param = Vector;
    type Gradient = Vector;

    fn gradient(&self, x: &Vector) -> Result<Vector, Error> {
        self.0.set(self.0.get().min(self.cost(x)?));
        Rosenbrock.gradient(x)
    }
}

impl DualityGap<Vector, f64> for Extrapolated {}

pub fn run(study: &mut Study) -> Result<(), Error> {
    study.about = "1,000 iterations from the origin, with a first trial of 0.1. The loss of AGD is the \
                   least at an extrapolated point.";
    study.rows = vec![cells([
        &"data",
        &"solver",
        &"search",
        &"costs",
        &"paper's costs",
        &"loss",
        &"paper's loss",
    ])];
    let mut panels = Vec::new();
    for (solver, rho, regular, adaptive) in [
        (SolverName::Gd, 0.3, ["4992", "7.30e-3"], ["2754", "7.21e-12"]),
        (SolverName::Agd, 0.9, ["42263", "9.25e-11"], ["2991", "4.01e-13"]),
    ] {
        if !study.wants("rosenbrock", &[solver]) {
            continue;
        }
        let mut paths = Vec::new();
        for (row, [papers_costs, papers_loss]) in [
            (Row::auto(solver), ["", ""]),
            (Row::adaptive(solver, &[0.1], UNPUBLISHED), adaptive),
            (Row::regular(solver, rho, &[0.1], UNPUBLISHED), regular),
        ] {
            let problem = Extrapolated(Cell::new(f64::INFINITY));
            let run =
                row.run(&Task { trace: true, ..Task::new(&problem, Vector::zeros(2), 1000) }, 0)?;
            let loss = format!(
                "{:.2e}",
                if solver == SolverName::Agd { problem.0.get() } else { run.cost }
            );
            study.rows.push(cells([
                &"rosenbrock",
                &name(solver),
                &row.label,
                &run.costs,
                &papers_costs,
                &loss,
                &papers_loss,
            ]));
            let path =
                [(0.0, 0.0)].into_iter().chain(run.trace.iter().map(|at| at.position.into()));
            paths.push((row.label, path.collect()));
        }
        let title = format!("{} on Rosenbrock", name(solver));
        let panel = Panel::new(&title, Scale::Linear("u"), Scale::Linear("v"), paths);
        panels.push(Panel {
            background: [0.01, 0.1, 1.0, 10.0, 40.0].map(contour).to_vec(),
            ..panel
        });
    }
    if panels.is_empty() { Ok(()) } else { study.plot("rosenbrock", &panels) }
}

/// The closed curve 100(u − v²)² + (1 − v)² = `level`.
fn contour(level: f64) -> Line {
    let at = |tenth_degree: u32| {
        let (sin, cos) = (f64::from(tenth_degree) / 10.0).to_radians().sin_cos();
        let v = 1.0 + level.sqrt() * sin;
        (v * v + level.sqrt() * cos / 10.0, v)
    };
    (0..=3600).map(at).collect()
}
