//! Least-squares problems of any size. `benches/peers` runs them too, and has the same formulas in Python.

#![allow(dead_code, reason = "each of the programs that share this file uses a part")]

use std::f64::consts::{PI, TAU};

pub type Triplet = (usize, usize, f64);

/// A number in [−1, 1) for each `index`, by the mixing function of SplitMix64.
pub fn scattered(index: usize) -> f64 {
    let mut z = (index as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    ((z ^ (z >> 31)) >> 11) as f64 / 2f64.powi(52) - 1.0
}

/// The residuals z + 0.6 sin z − y, for z = Ax and three rows for each parameter.
pub struct Bent {
    pub rows: Vec<Vec<f64>>,
    targets: Vec<f64>,
}

impl Bent {
    /// Each column of A also has this `share` of its first one. A large share spoils the condition.
    pub fn new(size: usize, share: f64) -> Self {
        let entry = |row, column| scattered(row * size + column) + share * scattered(row * size);
        let scale = 3.0 / (size as f64).sqrt();
        let row =
            |row| (0..size).map(|column| scale * entry(row, column) / (1.0 + share)).collect();
        let mut problem =
            Self { rows: (0..3 * size).map(row).collect(), targets: vec![0.0; 3 * size] };
        let exact = problem.residuals(&Vec::from_iter((0..size).map(|at| scattered(7 * at))));
        let noise = |row| 0.01 * scattered(11 * row) / (1.0 + share);
        problem.targets = (0..3 * size).map(|row| exact[row] + noise(row)).collect();
        problem
    }

    fn sums(&self, x: &[f64]) -> impl Iterator<Item = f64> {
        self.rows.iter().map(|row| row.iter().zip(x.iter()).map(|(a, x)| a * x).sum())
    }

    pub fn residuals(&self, x: &[f64]) -> Vec<f64> {
        self.sums(x).zip(&self.targets).map(|(z, y)| z + 0.6 * z.sin() - y).collect()
    }

    pub fn jacobian(&self, x: &[f64]) -> Vec<Vec<f64>> {
        let scaled = |(z, row): (f64, &Vec<f64>)| {
            let slope = 1.0 + 0.6 * z.cos();
            row.iter().map(|a| a * slope).collect()
        };
        self.sums(x).zip(&self.rows).map(scaled).collect()
    }
}

/// Peaks that share a width and a slope of the background. Each has its own height, place and offset.
pub struct Curves {
    pub count: usize,
    pub measured: Vec<f64>,
}

impl Curves {
    pub const POINTS: usize = 40;

    pub fn new(count: usize) -> Self {
        let own =
            |k| [3.0 + scattered(3 * k), 5.0 + 0.5 * scattered(3 * k + 1), scattered(3 * k + 2)];
        let truth = Vec::from_iter([1.0, 0.1].into_iter().chain((0..count).flat_map(own)));
        let exact = Self { count, measured: vec![0.0; count * Self::POINTS] }.residuals(&truth);
        let measured = exact.iter().enumerate().map(|(row, y)| y + 0.05 * scattered(5 * row));
        Self { count, measured: measured.collect() }
    }

    pub fn start(&self) -> Vec<f64> {
        [1.4, 0.0].into_iter().chain([2.0, 5.0, 0.0].repeat(self.count)).collect()
    }

    /// A row's time, and the columns of its width, slope, height, place and offset.
    fn row(row: usize) -> (f64, [usize; 5]) {
        let first = 2 + 3 * (row / Self::POINTS);
        (0.25 * (row % Self::POINTS) as f64, [0, 1, first, first + 1, first + 2])
    }

    pub fn residuals(&self, x: &[f64]) -> Vec<f64> {
        let residual = |(row, y): (usize, &f64)| {
            let (t, columns) = Self::row(row);
            let [width, slope, height, place, offset] = columns.map(|at| x[at]);
            height * (-0.5 * ((t - place) / width).powi(2)).exp() + slope * t + offset - y
        };
        self.measured.iter().enumerate().map(residual).collect()
    }

    pub fn pattern(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        (0..self.measured.len()).flat_map(|row| Self::row(row).1.map(|column| (row, column)))
    }

    pub fn triplets(&self, x: &[f64]) -> Vec<Triplet> {
        let of_row = |row| {
            let (t, columns) = Self::row(row);
            let [width, _, height, place, _] = columns.map(|at| x[at]);
            let z = (t - place) / width;
            let bell = (-0.5 * z * z).exp();
            let by_place = height * bell * z / width;
            let slopes = [by_place * z, t, bell, by_place, 1.0];
            [0, 1, 2, 3, 4].map(|at| (row, columns[at], slopes[at]))
        };
        (0..self.measured.len()).flat_map(of_row).collect()
    }
}

/// A place and a heading in the plane.
pub type Pose = [f64; 3];

/// The pose `to`, as it is seen `from` another.
fn between(from: &[f64], to: &[f64]) -> Pose {
    let ((sin, cos), x, y) = (from[2].sin_cos(), to[0] - from[0], to[1] - from[1]);
    [cos * x + sin * y, cos * y - sin * x, (to[2] - from[2] + PI).rem_euclid(TAU) - PI]
}

/// Poses, some pairs of which were measured from each other. A residual is the logarithm in SE(2).
pub struct PoseGraph {
    pub start: Vec<f64>,
    pub edges: Vec<(usize, usize, Pose)>,
    /// Whether three last residuals hold the first pose at 0.
    pub is_anchored: bool,
}

impl PoseGraph {
    /// Laps of 20 poses on a widening circle, each tied to the pose before it and to the lap before.
    pub fn spiral(count: usize, is_anchored: bool) -> Self {
        let truth = |at: usize| {
            let (angle, radius) = (TAU * at as f64 / 20.0, 3.0 + at as f64 / 40.0);
            [radius * angle.sin(), 3.0 - radius * angle.cos(), angle]
        };
        let pairs = (1..count).map(|at| (at - 1, at)).chain((20..count).map(|at| (at - 20, at)));
        let edge = |(index, (from, to)): (usize, (usize, usize))| {
            let exact = between(&truth(from), &truth(to));
            (from, to, [0, 1, 2].map(|at| exact[at] + 0.02 * scattered(3 * index + at)))
        };
        let start = (0..3 * count).map(|at| truth(at / 3)[at % 3] + 0.3 * scattered(13 * at));
        Self { start: start.collect(), edges: pairs.enumerate().map(edge).collect(), is_anchored }
    }

    /// Half of an angle times its cotangent, and the slope of that.
    fn shortening(angle: f64) -> (f64, f64) {
        if angle.abs() < 1e-3 {
            return (1.0 - angle * angle / 12.0, -angle / 6.0);
        }
        let (sin, cos) = (0.5 * angle).sin_cos();
        (0.5 * angle * cos / sin, 0.5 * cos / sin - 0.25 * angle / (sin * sin))
    }

    pub fn residuals(&self, x: &[f64]) -> Vec<f64> {
        let of_edge = |(from, to, measured): &(usize, usize, Pose)| {
            let [u, v, angle] = between(measured, &between(&x[3 * from..], &x[3 * to..]));
            let (a, b) = (Self::shortening(angle).0, 0.5 * angle);
            [a * u + b * v, a * v - b * u, angle]
        };
        let anchor = &x[..if self.is_anchored { 3 } else { 0 }];
        self.edges.iter().flat_map(of_edge).chain(anchor.iter().copied()).collect()
    }

    pub fn triplets(&self, x: &[f64]) -> Vec<Triplet> {
        let mut triplets = Vec::with_capacity(14 * self.edges.len() + 3);
        for (index, &(from, to, measured)) in self.edges.iter().enumerate() {
            let (row, from, to) = (3 * index, 3 * from, 3 * to);
            let seen = between(&x[from..], &x[to..]);
            let [u, v, angle] = between(&measured, &seen);
            let ((a, slope), b) = (Self::shortening(angle), 0.5 * angle);
            let logarithm = |u: f64, v: f64| [a * u + b * v, a * v - b * u];
            let (sin, cos) = (x[from + 2] + measured[2]).sin_cos();
            let [by_x, by_y] = [logarithm(cos, -sin), logarithm(sin, cos)];
            let turned = between(&[0.0, 0.0, measured[2]], &[seen[1], -seen[0], 0.0]);
            let by_turn = logarithm(turned[0], turned[1]);
            let by_angle = [slope * u + 0.5 * v, slope * v - 0.5 * u];
            for at in 0..2 {
                let own = [-by_x[at], -by_y[at], by_turn[at] - by_angle[at]];
                triplets.extend((0..3).map(|k| (row + at, from + k, own[k])));
                let other = [by_x[at], by_y[at], by_angle[at]];
                triplets.extend((0..3).map(|k| (row + at, to + k, other[k])));
            }
            triplets.extend([(row + 2, from + 2, -1.0), (row + 2, to + 2, 1.0)]);
        }
        let anchor = (0..3).map(|at| (3 * self.edges.len() + at, at, 1.0));
        triplets.extend(anchor.filter(|_| self.is_anchored));
        triplets
    }
}
