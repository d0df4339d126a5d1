//! ½Σ(x − y)² over the known entries, under total variation or the nuclear norm.
//!
//! The answer comes first, with a subgradient z of the norm that is 0 in each gap. The data is then
//! y = answer + λz.

use super::solvers::{execute, narrow, widen};
use super::{BUDGET, Run};
use crate::support::common::V;
use argmin::core::{ArgminFloat, Error, Executor};
use argmin_abls::problem::from_closures;
use argmin_abls::prox::{NuclearNorm, Penalty, TotalVariation};
use argmin_abls::{Ending, Fista};
use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

struct Gaps {
    answer: V,
    /// The subgradient at the entries that are known.
    known: Vec<Option<f64>>,
    /// The rows, if the entries are those of a square matrix.
    side: Option<usize>,
}

/// Steps on top of this `level`. The dual variable of an edge is ±1 at a step, and is kept across a gap.
fn signal(random: &mut StdRng, level: f64) -> Gaps {
    let size = *[3, 8, 40].choose(random).unwrap();
    let (mut answer, mut known, mut before) = (vec![level], Vec::new(), 0.0);
    for at in 0..size {
        let is_gap = 0 < at && at < size - 1 && (at == 1 || random.random_bool(0.3));
        let dual = match random.random_range(-1.5..1.5f64).clamp(-1.0, 1.0) {
            _ if is_gap => before,
            _ if at == size - 1 => 0.0,
            _ if at == 0 => 1.0,
            dual => dual,
        };
        known.push((!is_gap).then_some(before - dual));
        answer.push(answer[at] + dual.trunc() * random.random_range(0.5..2.0));
        before = dual;
    }
    answer.pop();
    Gaps { answer, known, side: None }
}

/// level·uvᵀ without its first entry. The subgradient is uvᵀ − c·pqᵀ, with p ⟂ u, q ⟂ v and c ≤ 1.
fn matrix(random: &mut StdRng, level: f64) -> Gaps {
    let side = *[2, 3, 6].choose(random).unwrap();
    let [(u, p), (v, q)] = [(); 2].map(|()| {
        let mut u = V::from_iter((0..side).map(|_| random.random_range(1.0..2.0)));
        u[0] *= 0.5;
        let norm = u.iter().map(|u| u * u).sum::<f64>().sqrt();
        let u = V::from_iter(u.iter().map(|u| u / norm));
        let p = V::from_iter((0..side).map(|at| f64::from(at == 0) - u[0] * u[at]));
        (u, p)
    });
    let places = || (0..side * side).map(|at| (at / side, at % side));
    let share = u[0] * v[0] / (p[0] * q[0]);
    let subgradient =
        |(i, j): (usize, usize)| (i + j > 0).then(|| u[i] * v[j] - share * p[i] * q[j]);
    let answer = places().map(|(i, j)| level * u[i] * v[j]).collect();
    Gaps { answer, known: places().map(subgradient).collect(), side: Some(side) }
}

/// The ending, the share by which its cost is too high, and the calls.
fn solve<F: ArgminFloat>(gaps: &Gaps, lambda: f64) -> Result<(Ending, f64, u64), Error> {
    let misses = |x: &[f64]| {
        let miss = |at: usize| gaps.known[at].map_or(0.0, |z| x[at] - gaps.answer[at] - lambda * z);
        V::from_iter((0..x.len()).map(miss))
    };
    let smooth = |x: &[f64]| misses(x).iter().map(|miss| 0.5 * miss * miss).sum::<f64>();
    let problem = from_closures(
        |x: &Vec<F>| Ok(F::from_f64(smooth(&widen(x))).unwrap()),
        |x| Ok(narrow::<F>(&misses(&widen(x)))),
    );
    let (start, weight) = (vec![F::zero(); gaps.answer.len()], F::from_f64(lambda).unwrap());
    macro_rules! under {
        ($penalty:expr, $in_f64:expr) => {{
            let (ending, best, calls) = execute!(problem, Fista::auto($penalty), start);
            let (exact, best) = ($in_f64, widen(&best));
            let cost = |x: &V| smooth(x) + exact.value(x);
            (ending, cost(&best) / cost(&gaps.answer) - 1.0, calls)
        }};
    }
    Ok(match gaps.side {
        Some(side) => {
            under!(NuclearNorm::new(weight, side, side)?, NuclearNorm::new(lambda, side, side)?)
        }
        None => under!(TotalVariation::signal(weight)?, TotalVariation::signal(lambda)?),
    })
}

pub fn run(random: &mut StdRng) -> Run {
    let level = *[1.0, 30.0, 1000.0].choose(random).unwrap();
    let gaps = if random.random() { signal(random, level) } else { matrix(random, level) };
    let (lambda, is_single) = (10f64.powi(random.random_range(-6..=0)), random.random_bool(0.3));
    let solved = if is_single { solve::<f32>(&gaps, lambda) } else { solve::<f64>(&gaps, lambda) };
    let solved = solved.map_err(|error| error.to_string());
    let Gaps { answer, side, .. } = gaps;
    Run {
        description: format!(
            "{} entries, side {side:?}, level {level}, λ {lambda:e}, f32 {is_single}",
            answer.len()
        ),
        excess: solved.as_ref().map_or(f64::NAN, |solved| solved.1)
            / if is_single { 1e-2 } else { 1e-4 },
        calls: solved.as_ref().map_or(0, |solved| solved.2),
        ending: solved.map(|solved| solved.0),
        is_first_order: true,
    }
}
