//! Clusters of atoms whose start has some of them far too close, so that a long step blows them apart.

use crate::support::common::*;
use crate::support::fits::Fit;
use crate::support::rough::Set;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use std::rc::Rc;

/// The energy of a pair at a distance, and its slope. The least energy is −1, near a distance of 1.1.
pub type Potential = fn(f64) -> (f64, f64);

pub fn lennard_jones(r: f64) -> (f64, f64) {
    let sixth = r.powi(-6);
    (4.0 * sixth * (sixth - 1.0), 24.0 * sixth * (1.0 - 2.0 * sixth) / r)
}

fn morse(r: f64) -> (f64, f64) {
    let decay = (6.0 * (1.1 - r)).exp();
    (decay * (decay - 2.0), 12.0 * decay * (1.0 - decay))
}

fn mie(r: f64) -> (f64, f64) {
    let (ninth, sixth) = ((1.1 / r).powi(9), (1.1 / r).powi(6));
    (2.0 * ninth - 3.0 * sixth, 18.0 * (sixth - ninth) / r)
}

fn pairs(x: &[f64]) -> impl Iterator<Item = (usize, usize, f64)> {
    let atoms = move |count| (0..count).step_by(3);
    let pair = move |i, j| (i, j, distance(&x[i..i + 3], &x[j..j + 3]));
    atoms(x.len()).flat_map(move |i| atoms(i).map(move |j| pair(i, j)))
}

pub fn energy(potential: Potential) -> Recorded {
    let gradient = move |x: &[f64]| {
        let mut gradient = vec![0.0; x.len()];
        for (i, j, r) in pairs(x) {
            let pull = potential(r).1 / r;
            for axis in 0..3 {
                gradient[i + axis] += pull * (x[i + axis] - x[j + axis]);
                gradient[j + axis] -= pull * (x[i + axis] - x[j + axis]);
            }
        }
        gradient
    };
    Recorded::new(move |x| pairs(x).map(|(_, _, r)| potential(r).0).sum(), gradient)
}

/// Whether bonds join all the atoms.
fn is_whole(x: &[f64]) -> bool {
    let mut pieces = Vec::from_iter(0..x.len() / 3);
    for (i, j, _) in pairs(x).filter(|&(_, _, r)| r < 1.5) {
        let (from, to) = (pieces[i / 3], pieces[j / 3]);
        pieces.iter_mut().filter(|piece| **piece == from).for_each(|piece| *piece = to);
    }
    pieces.iter().all(|&piece| piece == pieces[0])
}

/// A run is right if it ends with the cluster whole, and no force left.
fn from_start(name: String, potential: Potential, start: V) -> Fit {
    let problem = energy(potential);
    let forces = problem.g.clone();
    let is_at_rest = move |x: &[f64]| forces(x).iter().all(|force| force.abs() < 1e-2);
    let is_good_point = Rc::new(move |x: &[f64]| is_whole(x) && is_at_rest(x));
    Fit { is_good_point, ..Fit::unbounded(name, problem, start, 0.0) }
}

fn potential(set: Set, seed: u64) -> Potential {
    match set {
        Set::Tuning => lennard_jones,
        Set::HeldOut => [morse, mie][seed as usize % 2],
    }
}

/// A ball of a close-packed crystal, with each coordinate moved by up to half a bond.
pub fn shaken(set: Set, seed: u64, atoms: usize) -> Fit {
    let random = &mut StdRng::seed_from_u64(set.seed(seed));
    let range = || -8..=8;
    let sites = range().flat_map(|i| range().flat_map(move |j| range().map(move |k| [i, j, k])));
    let mut sites = Vec::from_iter(sites.filter(|site| site.iter().sum::<i32>() % 2 == 0));
    sites.sort_by_key(|site| site.iter().map(|i| i * i).sum::<i32>());
    let reach = [0.3, 0.4, 0.5][seed as usize % 3];
    let shake = |&i: &i32| 0.79 * f64::from(i) + random.random_range(-reach..reach);
    let start = sites[..atoms].iter().flatten().map(shake).collect();
    from_start(format!("{atoms} shaken atoms {seed}"), potential(set, seed), start)
}

/// Atoms at random in a cube that holds them at about their density at rest.
pub fn scattered(set: Set, seed: u64, atoms: usize) -> Fit {
    let random = &mut StdRng::seed_from_u64(set.seed(seed));
    let side = (atoms as f64).cbrt();
    let start = (0..3 * atoms).map(|_| random.random_range(0.0..side)).collect();
    from_start(format!("{atoms} scattered atoms {seed}"), potential(set, seed), start)
}

/// Sixty shaken clusters of 7 to 33 atoms.
pub fn fits(set: Set) -> Vec<Fit> {
    (0..60).map(|seed| shaken(set, seed, [7, 10, 13, 19, 33][seed as usize % 5])).collect()
}

/// The same with lengths in metres and energies in joules, as for argon.
pub fn in_metres(fit: Fit) -> Fit {
    let size = fit.start.len();
    fit.transformed("metres", vec![1.0 / 3.4e-10; size], vec![0.0; size], 1.65e-21)
}
