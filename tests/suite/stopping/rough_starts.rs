//! Runs from rough starts, in any units and from any zero. `--nocapture` prints their tallies.

use crate::support::clusters::{self, lennard_jones};
use crate::support::common::*;
use crate::support::dated;
use crate::support::fits::{Fit, Tally, WholeRun, tally};
use crate::support::rough::{self, Set};
use argmin::core::Error;
use argmin_abls::*;

type Method = fn(&Fit) -> Result<WholeRun, Error>;
const SETS: [Set; 2] = [Set::Tuning, Set::HeldOut];

type Change = fn(&Fit, u64) -> Fit;

/// The tallies of both sets as they are, in other units and from other zeros. The fits as they are
/// may take so many `calls`.
#[track_caller]
fn tallies(
    title: &str,
    fits: fn(Set) -> Vec<Fit>,
    method: Method,
    calls: f64,
) -> Vec<(Set, Tally)> {
    let changes: [(&str, Change); 3] = [
        ("", |fit, _| fit.clone()),
        (", other units", Fit::in_other_units),
        (", other zeros", Fit::with_other_zeros),
    ];
    let mut tallies = Vec::new();
    for set in SETS {
        let fits = fits(set);
        for (change, changed) in changes {
            let fits = fits.iter().zip(0..).map(|(fit, seed)| changed(fit, seed));
            let tally = tally(&format!("{title}, {set:?}{change}"), fits, method).unwrap();
            assert!(tally.calls <= calls || !change.is_empty(), "{title}: {tally:?}");
            tallies.push((set, tally));
        }
    }
    tallies
}

/// Only the `known` failures may be wrong, each of which is a set and a seed.
#[track_caller]
fn assert_right(
    title: &str,
    fits: fn(Set) -> Vec<Fit>,
    method: Method,
    calls: f64,
    known: &[(Set, u64)],
) {
    let mut faults = Vec::new();
    for (set, Tally { wrong, .. }) in tallies(title, fits, method, calls) {
        let seed = |name: &str| name.split(',').next()?.rsplit(' ').next()?.parse().ok();
        let unknown = wrong.into_iter().filter(|name| !known.contains(&(set, seed(name).unwrap())));
        faults.extend(unknown.map(|name| (set, name)));
    }
    assert!(faults.is_empty(), "{title}: {faults:?}");
}

/// A cluster's path is chaotic, so which one breaks depends on the last bit, and none can be named.
#[test]
fn clusters_stay_whole() {
    let tallies = tallies("clusters", clusters::fits, Fit::by_quasi_newton, 420.0);
    assert!(tallies.iter().map(|(_, tally)| tally.wrong.len()).sum::<usize>() <= 8);
}

#[test]
fn clusters_stay_whole_in_metres() -> Result<(), Error> {
    for set in SETS {
        let fits = clusters::fits(set).into_iter().map(clusters::in_metres);
        let tally = tally(&format!("clusters, {set:?}, metres"), fits, Fit::by_quasi_newton)?;
        assert!(tally.right >= 58 && tally.calls <= 420.0, "{tally:?}");
    }
    Ok(())
}

#[test]
fn large_clusters_stay_whole() -> Result<(), Error> {
    let fits = [(0, 50), (1, 50), (2, 50), (3, 340)];
    let fits = fits.map(|(seed, atoms)| clusters::shaken(Set::Tuning, seed, atoms));
    assert_eq!(tally("large clusters", fits, Fit::by_quasi_newton)?.right, 4);
    Ok(())
}

#[test]
fn three_atoms_become_a_triangle() -> Result<(), Error> {
    let energy = clusters::energy(lennard_jones);
    let start = vec![0.0, 0.0, 0.0, 0.5, 0.0, 0.0, 0.0, 1.2, 0.0];
    let fit = || minimize(|x: &V| (energy.f)(x), start.clone());
    for found in [fit().gradient(|x: &V| (energy.g)(x)).run()?, fit().run()?] {
        assert!(found.converged() && (found.cost + 3.0).abs() < 1e-7, "{found}");
    }
    Ok(())
}

#[test]
fn atoms_at_random_are_not_called_unbounded() -> Result<(), Error> {
    for (set, seed) in SETS.into_iter().flat_map(|set| (0..10).map(move |seed| (set, seed))) {
        let fit = clusters::scattered(set, seed, 38);
        let WholeRun { ending, best, .. } = fit.by_quasi_newton()?;
        let largest_force = (fit.problem.g)(&best).iter().fold(0.0, |most, g| g.abs().max(most));
        assert!(ending.is_converged() && largest_force < 1e-2, "{}: {ending:?}", fit.name);
    }
    Ok(())
}

#[test]
fn a_line_stays_in_the_data() {
    assert_right("lines", rough::lines, Fit::by_quasi_newton, 55.0, &[]);
    assert_right(
        "lines by differences",
        rough::lines,
        Fit::by_minimize_without_gradient,
        220.0,
        &[],
    );
    assert_right(
        "lines as squares",
        rough::lines,
        Fit::by_least_squares_without_jacobian,
        50.0,
        &[],
    );
}

#[test]
fn so_do_hundreds_of_lines_that_are_fitted_at_once() {
    let spectra = |set| {
        let counts = [2, 5, 12, 37, 500].into_iter().zip(0..);
        counts.map(|(lines, seed)| rough::spectrum(set, seed, lines)).collect()
    };
    // In other units, one line of the 500 can be lost.
    assert_right("spectra", spectra, Fit::by_quasi_newton, 200.0, &SETS.map(|set| (set, 4)));
}

#[test]
fn a_bound_does_not_switch_a_peak_off() {
    let known = [(Set::Tuning, 5), (Set::HeldOut, 15)];
    assert_right("yields", rough::yields, Fit::by_quasi_newton, 75.0, &known);
    assert_right(
        "yields by differences",
        rough::yields,
        Fit::by_minimize_without_gradient,
        240.0,
        &known,
    );
}

#[test]
fn a_bound_does_not_switch_a_decay_off() {
    let known = [(Set::Tuning, 78), (Set::Tuning, 93)];
    assert_right("decays", rough::decays, Fit::by_least_squares, 28.0, &known);
    assert_right(
        "decays by differences",
        rough::decays,
        Fit::by_least_squares_without_jacobian,
        80.0,
        &known,
    );
}

#[test]
fn a_time_constant_does_not_collapse() -> Result<(), Error> {
    let mut known = vec![(Set::Tuning, 14)];
    known.extend([3, 11, 29, 45, 99].map(|seed| (Set::HeldOut, seed)));
    assert_right(
        "free decays",
        rough::free_decays,
        Fit::by_least_squares_without_jacobian,
        60.0,
        &known,
    );

    let curve = |p: &[f64], t: f64| p[0] * (-t / p[1]).exp() + p[2] * (-t / p[3]).exp();
    let measured = |t: f64| curve(&[3.0, 1.0, 2.0, 3.0], t) + 0.01 * (2.0 * t * t).sin();
    let residuals = |p: &V| V::from_iter((0..16).map(f64::from).map(|t| curve(p, t) - measured(t)));
    let found = least_squares(residuals, vec![2.0, 0.5, 1.0, 5.0]).run()?;
    assert!(found.converged() && (found.cost - 5.897e-4).abs() < 1e-7, "{found}");
    Ok(())
}

#[test]
fn the_effect_of_a_raw_date_is_found() {
    assert_right("dates", dated::fits, Fit::by_quasi_newton, 330.0, &[]);
}

#[test]
fn it_is_found_among_a_thousand_weights() -> Result<(), Error> {
    let fits = SETS.map(|set| dated::regression(set, 0, 1000));
    assert_eq!(tally("1,000 weights", fits, Fit::by_quasi_newton)?.right, 2);
    Ok(())
}
