//! Costs and residuals with a planted minimum. Each choice is drawn on its own.
//!
//! The solver sees gain·(constant + gap(w)) as a function of x = answer + unit·w. The gap is convex, and
//! is least at gap(0) = 0.

use crate::support::common::V;
use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

const INF: f64 = f64::INFINITY;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    Square,
    LogCosh,
    Hyperbola,
    Exponential,
    Quartic,
    Huber,
    /// t − ln(1 + t), which has no values under −1.
    Barrier,
    /// It is 0 between −1 and 1.
    DeadZone,
    /// ln Σ cosh tᵢ, less its least value. It alone is no sum.
    SoftMaximum,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Coupling {
    None,
    Chain,
    Dense,
    /// Dense, and two columns differ by this share.
    NearlyEqual(f64),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Bounds {
    None,
    Loose,
    Active,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Start {
    Near,
    Far,
    Zero,
    Tiny,
    Answer,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Solver {
    Minimize,
    LeastSquares,
    /// `least_squares` under a robust loss, with pairs of outliers this far to either side.
    Robust(f64),
    /// These three are under an L1 penalty.
    QuasiNewton,
    Fista,
    ProximalGradient,
}

#[derive(Clone, Copy, Debug)]
pub struct Choices {
    pub solver: Solver,
    pub has_derivatives: bool,
    pub has_hessian: bool,
    /// In units of the gap.
    pub tolerance: Option<f64>,
    pub shape: Shape,
    coupling: Coupling,
    size: usize,
    /// The units are up to 10 to this power, either way.
    units: f64,
    /// The answer lies up to so many units from 0.
    origin: f64,
    pub gain: f64,
    constant: f64,
    /// W of the penalty W·max(aᵀw + 1/2W, 0)² − aᵀw, which just holds at the answer.
    wall: Option<f64>,
    bounds: Bounds,
    start: Start,
}

type Row = Vec<(usize, f64)>;

pub struct Planted {
    pub choices: Choices,
    pub start: V,
    pub lower: V,
    pub upper: V,
    /// The weights of the L1 penalty.
    pub weights: V,
    /// The gap under which a run is right.
    pub margin: f64,
    rows: Vec<Row>,
    normal: Row,
    /// The slope of the gap in each w, which an active bound or the L1 penalty balances.
    slopes: V,
    answer: V,
    units: V,
}

fn times(row: &Row, w: &[f64]) -> f64 {
    row.iter().map(|&(at, entry)| entry * w[at]).sum()
}

fn one_of<T: Copy>(random: &mut StdRng, values: &[T]) -> T {
    *values.choose(random).unwrap()
}

fn signed(random: &mut StdRng) -> f64 {
    random.random_range(-1.0..1.0)
}

impl Shape {
    /// φ(t) and φ′(t).
    fn at(self, t: f64) -> (f64, f64) {
        match self {
            Self::Square => (t * t, 2.0 * t),
            Self::LogCosh | Self::SoftMaximum => {
                (t.abs() + ((-2.0 * t.abs()).exp_m1() / 2.0).ln_1p(), t.tanh())
            }
            Self::Hyperbola => (t * (t / (t.hypot(1.0) + 1.0)), t / t.hypot(1.0)),
            Self::Exponential => (t.exp_m1() - t, t.exp_m1()),
            Self::Quartic => (t.powi(4), 4.0 * t.powi(3)),
            Self::Huber if t.abs() <= 1.0 => (t * t, 2.0 * t),
            Self::Huber => (2.0 * t.abs() - 1.0, 2.0 * t.signum()),
            Self::Barrier => (t - t.ln_1p(), t / (1.0 + t)),
            Self::DeadZone => Self::Square.at(t - t.clamp(-1.0, 1.0)),
        }
    }

    /// φ″(t).
    fn curvature(self, t: f64) -> f64 {
        match self {
            Self::Square => 2.0,
            Self::LogCosh | Self::SoftMaximum => t.cosh().powi(-2),
            Self::Hyperbola => t.hypot(1.0).powi(-3),
            Self::Exponential => t.exp(),
            Self::Quartic => 12.0 * t * t,
            Self::Huber => 2.0 * f64::from(t.abs() <= 1.0),
            Self::Barrier => (1.0 + t).powi(-2),
            Self::DeadZone => 2.0 * f64::from(t.abs() > 1.0),
        }
    }

    /// The residual whose square is φ(t), and its slope.
    fn root(self, t: f64) -> (f64, f64) {
        let (value, slope) = self.at(t);
        match self {
            Self::Quartic => (t * t, 2.0 * t),
            Self::DeadZone if value == 0.0 => (0.0, 0.0),
            // Here φ has lost its digits, and is a parabola.
            Self::LogCosh | Self::Exponential | Self::Barrier if t.abs() < 1e-5 => {
                (t * 0.5f64.sqrt(), 0.5f64.sqrt())
            }
            _ if value < 1e-200 => (t * self.root(1e-8).1, self.root(1e-8).1),
            _ => (value.sqrt().copysign(t), 0.5 * slope.abs() / value.sqrt()),
        }
    }
}

impl Choices {
    fn draw(random: &mut StdRng, is_single: bool) -> Self {
        use Shape::*;
        let outliers =
            Solver::Robust(one_of(random, &[10.0, 1e3, if is_single { 1e3 } else { 1e6 }]));
        let solver = match random.random_range(0..16) {
            0..6 => Solver::Minimize,
            6..9 => Solver::LeastSquares,
            9 => outliers,
            10..12 => Solver::QuasiNewton,
            12..14 => Solver::Fista,
            _ => Solver::ProximalGradient,
        };
        let shapes = [
            Square,
            LogCosh,
            Hyperbola,
            Exponential,
            Quartic,
            SoftMaximum,
            Huber,
            Barrier,
            DeadZone,
        ];
        let shapes = if solver == outliers { &[Huber, Hyperbola][..] } else { &shapes };
        let share = one_of(random, if is_single { &[1e-1, 1e-2] } else { &[1e-3, 1e-6] });
        let couplings =
            [Coupling::None, Coupling::Chain, Coupling::Dense, Coupling::NearlyEqual(share)];
        // f32 has half of the digits and an eighth of the range.
        let powers = if is_single { [0.0, 1.0, 3.0] } else { [0.0, 3.0, 9.0] };
        let origins = if is_single { [0.0, 0.0, 10.0, 100.0] } else { [0.0, 0.0, 1e3, 1e7] };
        let walls = if is_single { [10.0, 1e3] } else { [1e3, 1e7] };
        let starts =
            [Start::Near, Start::Near, Start::Far, Start::Zero, Start::Tiny, Start::Answer];
        let mut choices = Self {
            solver,
            has_derivatives: random.random(),
            has_hessian: false,
            tolerance: Some(one_of(random, &[1e-2, 1e-4])).filter(|_| random.random_bool(0.2)),
            shape: one_of(random, shapes),
            coupling: one_of(random, &couplings),
            size: one_of(random, &[1, 2, 2, 3, 3, 5, 5, 8, 12, 20, 31, 40, 80, 200]),
            units: one_of(random, &powers),
            origin: one_of(random, &origins),
            gain: 10f64.powf((one_of(random, &powers) * signed(random)).round()),
            constant: one_of(random, &[0.0, 1.0, 1e3]),
            wall: Some(one_of(random, &walls))
                .filter(|_| random.random_bool(0.3) && solver != outliers),
            bounds: one_of(random, &[Bounds::None, Bounds::None, Bounds::Loose, Bounds::Active]),
            start: one_of(random, &starts),
        };
        if choices.has_l1() {
            // The penalty's own size would swamp the cost far from 0.
            (choices.origin, choices.bounds) = (choices.origin.min(origins[2]), Bounds::None);
            choices.has_derivatives = true;
        } else if solver == outliers {
            (choices.bounds, choices.constant) = (Bounds::Loose, 0.0);
        }
        choices
    }

    pub fn has_l1(&self) -> bool {
        matches!(self.solver, Solver::QuasiNewton | Solver::Fista | Solver::ProximalGradient)
    }

    fn has_residuals(&self) -> bool {
        matches!(self.solver, Solver::LeastSquares | Solver::Robust(_))
    }

    fn rows(&self, random: &mut StdRng) -> Vec<Row> {
        let size = self.size;
        let mut rows = Vec::from_iter((0..size).map(|at| vec![(at, 1.0)]));
        for (at, row) in rows.iter_mut().enumerate() {
            match self.coupling {
                Coupling::None => {}
                Coupling::Chain => row.extend(at.checked_sub(1).map(|before| (before, -0.9))),
                _ => {
                    let entry =
                        |other| f64::from(other == at) + signed(random) / (size as f64).sqrt();
                    *row = (0..size).map(entry).enumerate().collect();
                }
            }
            if let (Coupling::NearlyEqual(share), 2..) = (self.coupling, size) {
                row[1].1 = row[0].1 + share * row[1].1;
            }
        }
        rows
    }
}

impl Planted {
    pub fn draw(random: &mut StdRng, is_single: bool) -> Self {
        let choices = Choices::draw(random, is_single);
        let Choices { size, gain, constant, .. } = choices;
        let round = |x: f64| if is_single { (x as f32).into() } else { x };
        let mut planted = Self {
            choices,
            start: Vec::new(),
            lower: vec![-INF; size],
            upper: vec![INF; size],
            weights: vec![0.0; size],
            margin: (1e-4 + 1e-6 * constant) * if is_single { 100.0 } else { 1.0 },
            rows: choices.rows(random),
            normal: (0..size).map(|at| (at, signed(random) / (size as f64).sqrt())).collect(),
            slopes: vec![0.0; size],
            answer: Vec::new(),
            units: (0..size).map(|_| 10f64.powf(choices.units * signed(random))).collect(),
        };
        planted.margin = planted.margin.max(10.0 * choices.tolerance.unwrap_or(0.0));
        let tiny = 10f64.powf(-random.random_range(4.0..if is_single { 12.0 } else { 60.0 }));
        for at in 0..size {
            let (unit, is_held) = (planted.units[at], random.random_bool(0.4));
            let mut answer = round(unit * (choices.origin + 3.0) * signed(random));
            let pull = random.random_range(0.1..1.0);
            if choices.has_l1() {
                answer = if is_held { 0.0 } else { answer };
                planted.weights[at] = round(gain * pull / unit);
                let share = if is_held { 0.9 * signed(random) } else { -answer.signum() };
                planted.slopes[at] = share * planted.weights[at] * unit / gain;
            } else if choices.bounds != Bounds::None {
                planted.lower[at] = round(answer - unit * random.random_range(1.0..200.0));
                planted.upper[at] = round(answer + unit * random.random_range(1.0..200.0));
                if choices.bounds == Bounds::Active && is_held {
                    (planted.lower[at], planted.slopes[at]) = (answer, pull);
                }
            }
            planted.answer.push(answer);
            planted.start.push(match choices.start {
                Start::Near => answer + unit * signed(random),
                Start::Far => answer + 100.0 * unit * signed(random),
                Start::Zero => 0.0,
                Start::Tiny => tiny * unit * signed(random),
                Start::Answer => answer,
            });
        }
        // A start needs a cost and a gradient that can be squared.
        let most = if is_single { 1e9 } else { 1e100 };
        loop {
            let inside =
                |at: usize| round(planted.start[at]).clamp(planted.lower[at], planted.upper[at]);
            planted.start = (0..size).map(inside).collect();
            if planted.gap(&planted.start) < most {
                return planted;
            }
            planted
                .start
                .iter_mut()
                .zip(&planted.answer)
                .for_each(|(x, to)| *x = to + 0.3 * (*x - to));
        }
    }

    /// One for `minimize`, with its gradient and its Hessian.
    pub fn draw_with_hessian(random: &mut StdRng, is_single: bool) -> Self {
        loop {
            let mut planted = Self::draw(random, is_single);
            if planted.choices.solver == Solver::Minimize && planted.choices.size <= 80 {
                (planted.choices.has_derivatives, planted.choices.has_hessian) = (true, true);
                return planted;
            }
        }
    }

    fn w(&self, x: &[f64]) -> V {
        (0..x.len()).map(|at| (x[at] - self.answer[at]) / self.units[at]).collect()
    }

    /// The sum of the losses, and its slope in each row's t.
    fn losses(&self, w: &[f64]) -> (f64, V) {
        let shape = self.choices.shape;
        let (mut terms, mut slopes): (V, V) =
            self.rows.iter().map(|row| shape.at(times(row, w))).unzip();
        if shape != Shape::SoftMaximum {
            return (terms.iter().sum(), slopes);
        }
        let largest = terms.iter().copied().fold(0.0, f64::max);
        terms.iter_mut().for_each(|term| *term = (*term - largest).exp());
        let total: f64 = terms.iter().sum();
        slopes.iter_mut().zip(&terms).for_each(|(slope, term)| *slope *= term / total);
        (largest + (total / terms.len() as f64).ln(), slopes)
    }

    /// The gap without the L1 penalty.
    fn smooth_gap(&self, w: &[f64]) -> f64 {
        let along = times(&self.normal, w);
        let wall =
            |steep: f64| steep * (along + 0.5 / steep).max(0.0).powi(2) - along - 0.25 / steep;
        let linear: f64 = self.slopes.iter().zip(w).map(|(slope, w)| slope * w).sum();
        self.losses(w).0 + self.choices.wall.map_or(0.0, wall) + linear
    }

    fn penalty(&self, x: &[f64]) -> f64 {
        self.weights.iter().zip(x).map(|(weight, x)| weight * x.abs()).sum()
    }

    /// How far the cost is above its minimum, without the gain. With residuals it is a little more.
    pub fn gap(&self, x: &[f64]) -> f64 {
        self.smooth_gap(&self.w(x))
            + (self.penalty(x) - self.penalty(&self.answer)) / self.choices.gain
    }

    pub fn cost(&self, x: &[f64]) -> f64 {
        self.choices.gain * (self.choices.constant + self.smooth_gap(&self.w(x)))
            - self.penalty(&self.answer)
    }

    /// Σ factor·row, as slopes in x.
    fn combined<'a>(&self, parts: impl IntoIterator<Item = (f64, &'a Row)>) -> V {
        let mut sum = vec![0.0; self.units.len()];
        for (factor, row) in parts {
            row.iter().for_each(|&(at, entry)| sum[at] += factor * entry / self.units[at]);
        }
        sum
    }

    pub fn gradient(&self, x: &[f64]) -> V {
        let w = self.w(x);
        let along = times(&self.normal, &w);
        let wall =
            self.choices.wall.map_or(0.0, |steep| (2.0 * steep * along + 1.0).max(0.0) - 1.0);
        let linear = Row::from_iter(self.slopes.iter().copied().enumerate());
        let parts = self.losses(&w).1.into_iter().zip(&self.rows);
        let slopes = self.combined(parts.chain([(wall, &self.normal), (1.0, &linear)]));
        slopes.iter().map(|slope| self.choices.gain * slope).collect()
    }

    pub fn hessian(&self, x: &[f64]) -> Vec<V> {
        let Choices { shape, gain, wall, .. } = self.choices;
        let (w, mut hessian) = (self.w(x), vec![vec![0.0; x.len()]; x.len()]);
        let mut add_square = |weight: f64, slopes: V| {
            for (row, slope) in hessian.iter_mut().zip(&slopes).filter(|(_, slope)| **slope != 0.0)
            {
                row.iter_mut()
                    .zip(&slopes)
                    .for_each(|(sum, own)| *sum += gain * weight * slope * own);
            }
        };
        let (loss, slopes) = self.losses(&w);
        for row in &self.rows {
            let t = times(row, &w);
            let share = || (shape.at(t).0 - loss).exp() / self.rows.len() as f64;
            let weight = if shape == Shape::SoftMaximum { share() } else { shape.curvature(t) };
            add_square(weight, self.combined([(1.0, row)]));
        }
        if shape == Shape::SoftMaximum {
            add_square(-1.0, self.combined(slopes.into_iter().zip(&self.rows)));
        }
        if let Some(steep) = wall.filter(|steep| times(&self.normal, &w) + 0.5 / steep > 0.0) {
            add_square(2.0 * steep, self.combined([(1.0, &self.normal)]));
        }
        hessian
    }

    /// Each residual, with its row of the Jacobian if that is wanted. A linear term c·t becomes (c/2 + t)².
    pub fn residuals(&self, x: &[f64], wants_rows: bool) -> (V, Vec<V>) {
        let Choices { solver, shape, gain, constant, wall, .. } = self.choices;
        assert!(self.choices.has_residuals());
        let (w, mut residuals, mut rows) = (self.w(x), V::new(), Vec::new());
        let mut push = |value: f64, parts: &[(f64, &Row)]| {
            residuals.push(gain.sqrt() * value);
            let scaled = parts.iter().map(|&(slope, row)| (gain.sqrt() * slope, row));
            rows.extend(wants_rows.then(|| self.combined(scaled)));
        };
        if shape == Shape::SoftMaximum {
            let (loss, slopes) = self.losses(&w);
            let root = (1.0 + loss).sqrt();
            push(
                root,
                &Vec::from_iter(slopes.iter().map(|slope| 0.5 * slope / root).zip(&self.rows)),
            );
        }
        for (at, row) in self.rows.iter().enumerate().filter(|_| shape != Shape::SoftMaximum) {
            let t = times(row, &w);
            let (value, slope) =
                if solver == Solver::LeastSquares { shape.root(t) } else { (t, 1.0) };
            push(value, &[(slope, row)]);
            if let (Solver::Robust(far), 0) = (solver, at % 4) {
                [t - far, t + far].into_iter().for_each(|value| push(value, &[(1.0, row)]));
            }
        }
        for (at, &slope) in self.slopes.iter().enumerate().filter(|(_, slope)| **slope != 0.0) {
            push(0.5 * slope + w[at], &[(1.0, &vec![(at, 1.0)])]);
        }
        if let Some(steep) = wall {
            let along = times(&self.normal, &w);
            let over = (along + 0.5 / steep).max(0.0);
            push(steep.sqrt() * over, &[(steep.sqrt() * f64::from(over > 0.0), &self.normal)]);
            push(0.5 - along, &[(-1.0, &self.normal)]);
        }
        push(constant.sqrt(), &[]);
        (residuals, rows)
    }
}
