//! The three worked examples of the appendix: one search each, by regular backtracking.

use crate::study::Study;
use crate::support::output::cells;
use crate::support::plot::{Line, Panel, Scale};
use argmin::core::{Error, Executor, IterState, LineSearch};
use argmin_abls::problem::from_closures;
use argmin_abls::{AdaptiveBacktracking, Armijo};
use std::cell::RefCell;
use std::f64::consts::PI;

/// The a of the third example's F(x) = cos x − ax.
const TILT: f64 = 1.0 / (5.0 * PI);
/// The points that draw a curve.
const CURVE_POINTS: u32 = 200;

struct Example {
    title: &'static str,
    cost: fn(f64) -> f64,
    slope: fn(f64) -> f64,
    start: f64,
    /// Armijo's constant.
    c: f64,
    first_step: f64,
    /// Each ρ, and the point at which the paper's search ends.
    searches: &'static [(f64, f64)],
}

const EXAMPLES: [Example; 3] = [
    Example {
        title: "Regular backtracking can be optimal",
        cost: |x| 0.5 * x * x,
        slope: |x| x,
        start: -1.0,
        c: 0.5,
        first_step: 2.0,
        searches: &[(0.5, 0.0)],
    },
    Example {
        title: "A smaller ρ can give a longer step",
        cost: |x| x * x,
        slope: |x| 2.0 * x,
        start: -1.0,
        c: 0.25,
        first_step: 1.0,
        searches: &[(0.75, 0.5), (0.8, 0.28)],
    },
    Example {
        title: "A smaller ρ can take more trials",
        cost: |x| x.cos() - TILT * x,
        slope: |x| -x.sin() - TILT,
        start: PI / 2.0,
        c: 1.0 / (2.0 * PI),
        first_step: 3.5 * PI / (1.0 + TILT),
        searches: &[(5.0 / 7.0, 3.0 * PI), (3.0 / 7.0, 8.0 * PI / 7.0)],
    },
];

impl Example {
    /// The trial points of a search along −F′, with their costs. The last one is accepted.
    fn trials(&self, rho: f64) -> Result<Line, Error> {
        let points = RefCell::new(Line::new());
        let cost = |x: &Vec<f64>| {
            points.borrow_mut().push((x[0], (self.cost)(x[0])));
            Ok((self.cost)(x[0]))
        };
        let problem = from_closures(cost, |x| Ok(vec![(self.slope)(x[0])]));
        let search = AdaptiveBacktracking::new(Armijo::new(self.c)?).regular().rho(rho)?;
        let mut search = search.initial_step(self.first_step)?;
        search.search_direction(vec![-(self.slope)(self.start)]);
        Executor::new(problem, search)
            .configure(|state: IterState<_, _, _, _, (), _>| {
                state.param(vec![self.start]).cost((self.cost)(self.start))
            })
            .run()?;
        Ok(points.take())
    }

    /// The cost and Armijo's bound on it, from the start to the first trial.
    fn curves(&self) -> Vec<(String, Line)> {
        let cost = (self.cost)(self.start);
        let slope = (self.slope)(self.start);
        let along = |height: &dyn Fn(f64) -> f64| {
            let shares = (0..=CURVE_POINTS).map(|at| f64::from(at) / f64::from(CURVE_POINTS));
            let places = shares.map(|share| self.start - share * self.first_step * slope);
            places.map(|x| (x, height(x))).collect()
        };
        let bound = |x: f64| cost + self.c * slope * (x - self.start);
        vec![("F".into(), along(&self.cost)), ("Armijo's bound".into(), along(&bound))]
    }
}

pub fn run(study: &mut Study) -> Result<(), Error> {
    if !study.args.only.is_empty() || study.args.solver.is_some() {
        return Ok(());
    }
    study.about = "One search by regular backtracking, under Armijo's condition.";
    study.rows = vec![cells([&"example", &"shows", &"ρ", &"trials", &"x", &"paper's x"])];
    let mut panels = Vec::new();
    for (number, example) in (1..).zip(&EXAMPLES) {
        let mut panel =
            Panel::new(example.title, Scale::Linear("x"), Scale::Linear("cost"), example.curves());
        for &(rho, papers_end) in example.searches {
            let trials = example.trials(rho)?;
            let end = trials.last().map_or(f64::NAN, |point| point.0);
            let [rho, end, papers_end] = [rho, end, papers_end].map(|value| format!("{value:.3}"));
            study.rows.push(cells([
                &number,
                &example.title,
                &rho,
                &trials.len(),
                &end,
                &papers_end,
            ]));
            panel.dots.push((format!("trials, ρ = {rho}"), trials));
        }
        panels.push(panel);
    }
    study.plot("examples", &panels)
}
