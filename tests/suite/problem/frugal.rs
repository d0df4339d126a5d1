//! What a fit without a gradient pays: in an `Executor`, from its own answer, and under a looser tolerance.

use crate::support::common::*;
use crate::support::landscapes::scatter;
use crate::support::simulations::simulation;
use argmin::core::{CostFunction, Error, Executor, Gradient};
use argmin_abls::one_call::{least_squares_after, minimize_after};
use argmin_abls::problem::{FiniteDiff, Robust};
use argmin_abls::prox::NoPenalty;
use argmin_abls::*;

/// The largest share by which two points differ in any entry.
fn apart(one: &[f64], other: &[f64]) -> f64 {
    one.iter().zip(other).map(|(one, other)| (one / other - 1.0).abs()).fold(0.0, f64::max)
}

#[test]
fn an_executor_is_frugal_and_a_restart_is_cheapest() -> Result<(), Error> {
    let mut ratios: [V; 6] = Default::default();
    for seed in seeds(0..12) {
        let fit = simulation(seed);
        let counting = |state: State| state.param(fit.start.clone()).counting(true);

        let fresh = minimize(|x: &V| fit.total(x), fit.start.clone()).run()?;
        assert_eq!(fresh.evaluations(), fit.calls());
        let again = minimize(|x: &V| fit.total(x), fresh.param.clone()).run()?;
        assert_eq!(again.evaluations(), fit.calls());
        let solver = QuasiNewton::auto(NoPenalty);
        let result = Executor::new(FiniteDiff(fit.clone()), solver).configure(counting).run()?;
        let calls = result.state.counts["cost_count"];
        assert_eq!((calls, result.state.best_param.as_ref()), (fit.calls(), Some(&fresh.param)));
        let after = minimize_after(result)?.run()?;
        assert_eq!(after.evaluations(), fit.calls());

        let squares = least_squares(|x: &V| fit.residuals(x), fit.start.clone()).run()?;
        let squares_again = least_squares(|x: &V| fit.residuals(x), squares.param.clone()).run()?;
        assert_eq!(squares.evaluations() + squares_again.evaluations(), fit.calls());
        let solver = LevenbergMarquardt::auto(NoPenalty);
        let result = Executor::new(FiniteDiff(fit.clone()), solver).configure(counting).run()?;
        let squares_calls = result.state.counts["operator_count"];
        assert_eq!(squares_calls, fit.calls());
        let squares_after = least_squares_after(result)?.run()?;
        assert_eq!(squares_after.evaluations(), fit.calls());

        assert!(fit.total(&squares.param) <= fit.total(&fit.truth) + 1e-12, "{}", fit.name);
        for found in [&fresh, &again, &after, &squares, &squares_again, &squares_after] {
            assert!(
                found.converged() && apart(&found.param, &squares.param) < 1e-4,
                "{}",
                fit.name
            );
        }
        let paid = [calls, again.evaluations(), after.evaluations()].map(|own| (own, &fresh));
        let paid_by_squares =
            [squares_calls, squares_again.evaluations(), squares_after.evaluations()];
        let all = paid.into_iter().chain(paid_by_squares.map(|own| (own, &squares)));
        for (ratios, (calls, fresh)) in ratios.iter_mut().zip(all) {
            ratios.push(calls as f64 / fresh.evaluations() as f64);
        }
    }
    let worst = ratios.each_ref().map(|own| own.iter().copied().fold(0.0, f64::max));
    println!("in an Executor, restarted and after; by minimize and by least_squares");
    println!("mean {:.2?}, worst {worst:.2?}", ratios.each_ref().map(|own| geometric_mean(own)));
    assert!(worst.iter().zip([1.25, 1.0, 1.0].iter().cycle()).all(|(own, most)| own <= most));
    Ok(())
}

#[test]
fn a_looser_tolerance_takes_no_more_calls() -> Result<(), Error> {
    let (mut pairs, mut dearer) = (0, Vec::new());
    for seed in seeds(0..6) {
        let fit = simulation(seed);
        let least = 2.0
            * fit.total(&least_squares(|x: &V| fit.residuals(x), fit.start.clone()).run()?.param);
        let mut before = [u64::MAX; 2];
        for tolerance in [1e-10, 1e-8, 1e-6, 1e-4, 1e-2, 1.0] {
            let cost =
                minimize(|x: &V| fit.total(x), fit.start.clone()).tolerance(tolerance).run()?;
            let squares = least_squares(|x: &V| fit.residuals(x), fit.start.clone())
                .tolerance(tolerance)
                .run()?;
            for (found, before) in [cost, squares].iter().zip(&mut before) {
                assert!(
                    found.converged() && 2.0 * fit.total(&found.param) <= least + 2.0 * tolerance
                );
                pairs += u32::from(*before < u64::MAX);
                if found.evaluations() > *before {
                    dearer.push((seed, tolerance, found.evaluations() as f64 / *before as f64));
                }
                *before = found.evaluations();
            }
        }
    }
    println!("of {pairs} steps to a looser tolerance, these take more calls: {dearer:?}");
    assert!(dearer.is_empty());
    Ok(())
}

#[test]
fn legs_of_two_thirds_of_a_run_converge_from_each_others_points() -> Result<(), Error> {
    for seed in [3, 6, 12] {
        let fit = simulation(seed);
        let leg = |start: &V| minimize(|x: &V| fit.total(x), start.clone());
        let whole = leg(&fit.start).run()?;
        let (mut point, limit) = (fit.start.clone(), whole.evaluations() * 2 / 3);
        let legs = (1..=4).find(|_| {
            let found = leg(&point).max_evaluations(limit).run().unwrap();
            point.clone_from(&found.param);
            found.converged()
        });
        assert!(legs.is_some() && apart(&point, &whole.param) < 1e-4, "{}", fit.name);
    }
    Ok(())
}

#[test]
fn a_start_at_rest_on_a_maximum_is_left() -> Result<(), Error> {
    // The point of a circle that is nearest to (−3, 0), beside many parameters that are at their minimum.
    for others in [0, 1, 20] {
        let residuals = |x: &V| [&[x[0].cos() + 3.0, x[0].sin()], &x[1..]].concat();
        let found = least_squares(residuals, vec![0.0; 1 + others]).run()?;
        assert!(found.converged() && (found.cost - 4.0).abs() < 1e-7, "{found}");
    }
    Ok(())
}

#[test]
fn a_start_that_only_seems_near_goes_on() -> Result<(), Error> {
    // Far from 0, and under a constant that is 1e9 times what there is to gain.
    for origin in [0.0, 1e3, 1e6] {
        let cost = |x: &V| 1e9 + x.iter().map(|x| (x - origin - 1.0).cosh() - 1.0).sum::<f64>();
        let found = minimize(cost, vec![origin + 3.0, origin + 0.2]).run()?;
        assert!(found.converged() && found.cost < 1e9 + 1e-4, "{found}");
    }
    Ok(())
}

#[test]
fn nor_does_a_timestamp_pass_for_a_start_at_0() -> Result<(), Error> {
    let shapes: [fn(f64) -> f64; 4] =
        [|d| d + d.powi(3), f64::tanh, f64::asinh, |d| d + 0.5 * d.sin()];
    for (shape, floor) in shapes.into_iter().flat_map(|shape| [(shape, 0.0), (shape, 1.0)]) {
        for offset in [1.5, 0.7, -0.2] {
            let residuals = |x: &V| [shape(x[0] - 1.7e9), floor];
            let cost = |x: &V| residuals(x).iter().map(|r| r * r).sum::<f64>();
            let start = vec![1.7e9 + offset];
            for found in
                [least_squares(residuals, start.clone()).run()?, minimize(cost, start).run()?]
            {
                assert!(found.cost < floor + 1e-6, "{offset}: {found:?}");
            }
        }
    }
    Ok(())
}

#[test]
fn noise_does_not_pass_for_a_start_at_0() -> Result<(), Error> {
    // Differences that miss so much noise show a huge curvature, beside which any cost has vanished.
    let mut right = 0;
    for seed in 0..20 {
        let noisy = |x: &V| {
            let residuals =
                (0..20).map(|t| x[0] * (-x[1] * f64::from(t)).exp() - (-0.2 * f64::from(t)).exp());
            V::from_iter(residuals.map(|r| r + 1e-2 * scatter(&[r + f64::from(seed)])))
        };
        let found = least_squares(noisy, vec![1.3, 0.3]).run()?;
        assert!(found.cost < 0.02 || !found.converged(), "{seed}: {found:?}");
        right += u32::from(found.cost < 0.02);
    }
    assert!(right >= 17, "{right}");
    Ok(())
}

/// A user's wrapper, which adds a term of its own and expects no error.
struct WithPrior<O>(O);

impl<O: CostFunction<Param = V, Output = f64>> CostFunction for WithPrior<O> {
    type Param = V;
    type Output = f64;

    fn cost(&self, x: &V) -> Result<f64, Error> {
        Ok(self.0.cost(x)? + x[0] * x[0])
    }
}

impl<O: Gradient<Param = V, Gradient = V>> Gradient for WithPrior<O> {
    type Param = V;
    type Gradient = V;

    fn gradient(&self, x: &V) -> Result<V, Error> {
        let mut gradient = self.0.gradient(x).unwrap();
        gradient[0] += 2.0 * x[0];
        Ok(gradient)
    }
}

#[test]
fn the_limit_of_an_executor_counts_each_difference() -> Result<(), Error> {
    let fit = simulation(6);
    let start = |state: State| state.param(fit.start.clone()).counting(true);
    macro_rules! check {
        ($problem:expr, $solver:expr, $count:expr) => {
            for limit in 1..60 {
                let solver = $solver.with_max_evaluations(limit)?;
                let result = Executor::new($problem, solver).configure(start).run()?;
                assert_eq!(Ending::of(&result), Ending::Limit(Limit::Evaluations));
                assert_eq!([fit.calls(), result.state.counts[$count]], [limit; 2]);
            }
        };
    }
    check!(WithPrior(FiniteDiff(fit.clone())), QuasiNewton::auto(NoPenalty), "cost_count");
    check!(
        Robust::new(FiniteDiff(fit.clone()), Loss::Huber(0.1))?,
        LevenbergMarquardt::auto(NoPenalty),
        "operator_count"
    );
    check!(FiniteDiff(fit.clone()), ProximalGradient::auto(NoPenalty), "cost_count");

    let result = Executor::new(WithPrior(FiniteDiff(fit.clone())), QuasiNewton::auto(NoPenalty))
        .configure(start)
        .run()?;
    let alone = minimize(|x: &V| fit.total(x) + x[0] * x[0], fit.start.clone()).run()?;
    assert!(
        Ending::of(&result).is_converged()
            && (result.state.best_cost / alone.cost - 1.0).abs() < 1e-9
    );
    Ok(())
}
