//! Stopping and resuming, and checkpoints that earlier releases wrote.

use crate::solver::quasi_newton::Lender;
use crate::solver::stochastic::Equations;
use crate::support::common::*;
use crate::support::dual::Squares;
use crate::support::large::scattered;
use crate::support::long_runs::{LongRun, pendulum};
use argmin::core::checkpointing::{Checkpoint, CheckpointingFrequency};
use argmin::core::observers::{Observe, ObserverMode};
use argmin::core::{Error, Executor, KV, Solver};
use argmin::solver::gradientdescent::SteepestDescent;
use argmin::solver::quasinewton::LBFGS;
use argmin_abls::prox::*;
use argmin_abls::*;
use argmin_checkpointing_file::FileCheckpoint;
use serde::{Serialize, de::DeserializeOwned};
use std::path::{Path, PathBuf};

const FORMATS: [&str; 5] = ["v1", "v2", "v3", "v4", "v5"];
const CRASH: u64 = 2;

/// Fails after this iteration.
struct Crash(u64);

impl Observe<State> for Crash {
    fn observe_iter(&mut self, state: &State, _: &KV) -> Result<(), Error> {
        if state.iter == self.0 { Err(Error::msg("crash")) } else { Ok(()) }
    }
}

pub fn fixtures_of(format: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests/checkpoints", format].iter().collect()
}

/// A `fixture` is what users have stored, so it is never rewritten. To add one, run the tests with
/// `ABLS_ADD_FIXTURES` set.
pub fn add_fixture(fresh: &Path, fixture: &Path) -> Result<(), Error> {
    if std::env::var_os("ABLS_ADD_FIXTURES").is_some() && !fixture.exists() {
        std::fs::copy(fresh, fixture)?;
    }
    assert!(fixture.exists(), "{} is missing", fixture.display());
    Ok(())
}

/// Checks a resume from a fresh checkpoint, and from each format's fixture `name`.
fn resumes<O: Clone, S>(
    name: &str,
    problem: O,
    solver: S,
    optimum: [f64; 3],
) -> Result<(State, State), Error>
where
    S: Solver<O, State> + Clone + Serialize + DeserializeOwned,
{
    let folder = tempfile::tempdir()?;
    let fresh =
        FileCheckpoint::new(folder.path().to_str().unwrap(), name, CheckpointingFrequency::Always);
    let executor = |start: f64| {
        Executor::new(problem.clone(), solver.clone()).configure(|state: State| {
            state.param(vec![start, -0.5, 0.1]).max_iters(400).counting(true)
        })
    };
    assert_refused(
        executor(0.2)
            .checkpointing(fresh.clone())
            .add_observer(Crash(CRASH), ObserverMode::Always)
            .run(),
        "crash",
    );

    let fixtures = FORMATS.map(|format| FileCheckpoint {
        directory: fixtures_of(format),
        frequency: CheckpointingFrequency::Never,
        ..fresh.clone()
    });
    let path = |checkpoint: &FileCheckpoint| checkpoint.directory.join(&checkpoint.filename);
    let [.., newest] = &fixtures;
    add_fixture(&path(&fresh), &path(newest))?;

    // A run that ignored its checkpoint would fail on this start.
    let resumed = executor(f64::NAN).checkpointing(fresh).run()?.state;
    let unbroken = executor(0.2).run()?.state;
    assert_eq!(
        (&resumed.param, resumed.cost, resumed.iter),
        (&unbroken.param, unbroken.cost, unbroken.iter),
        "{name}"
    );

    // Later solvers have none in the earlier formats.
    for fixture in fixtures.into_iter().filter(|fixture| path(fixture).exists()) {
        let (_, stored): (S, State) = fixture.load()?.unwrap();
        assert_eq!(stored.iter, CRASH);
        let accuracy = if name.ends_with("ponos") { 3e-2 } else { 1e-4 };
        let state = executor(f64::NAN).checkpointing(fixture).run()?.state;
        assert_near(&state, &optimum, accuracy, name);
    }
    Ok((resumed, unbroken))
}

fn bowl() -> Recorded {
    Recorded::quadratic(&[1.0, 4.0, 10.0], &[1.0; 3])
}

fn sum_of_cosh() -> Recorded {
    Recorded::new(
        |x| x.iter().map(|x| (x - 1.0).cosh()).sum(),
        |x| x.iter().map(|x| (x - 1.0).sinh()).collect(),
    )
}

impl DualityGap<V, f64> for Recorded {}

/// A model with a curvature of 10 everywhere, and no penalty.
impl Subproblem<V, f64> for Recorded {
    fn minimise_model(
        &self,
        x: &V,
        entries: &[usize],
        _: &dyn Separable<f64>,
        _: f64,
    ) -> Result<V, Error> {
        Ok(entries.iter().map(|&at| x[at] - (self.g)(x)[at] / 10.0).collect())
    }
}

#[test]
fn solvers_resume_bit_for_bit_with_their_counts() -> Result<(), Error> {
    macro_rules! check {
        ($name:expr, $solver:expr) => {
            check!($name, $solver, bowl(), [1.0; 3])
        };
        ($name:expr, $solver:expr, $problem:expr, $optimum:expr) => {
            let (resumed, unbroken) =
                resumes(&$name.replace(' ', "-"), $problem, $solver, $optimum)?;
            assert_eq!(resumed.counts, unbroken.counts, $name);
        };
    }
    each_solver!(check);
    check!("agd constant", AcceleratedGradient::new(armijo(0.5)).with_strong_convexity(1.0)?);
    check!("l1", Fista::auto(L1::new(0.4)?), bowl(), [0.6, 0.9, 0.96]);
    check!("elastic net", Fista::auto(ElasticNet::new(0.4, 1.0)?), bowl(), [0.3, 0.72, 9.6 / 11.0]);
    check!("group", Fista::auto(GroupL1::new(0.4, [0..1, 1..2])?), bowl(), [0.6, 0.9, 1.0]);
    // The bowl is least at a constant, which has no variation.
    check!("signal", Fista::auto(TotalVariation::signal(0.4)?));
    check!(
        "nuclear",
        Fista::auto(NuclearNorm::new(3f64.sqrt(), 1, 3)?),
        Recorded::quadratic(&[1.0, 4.0, 10.0], &[2.0, 1.25, 1.1]),
        [1.0; 3]
    );
    check!("wolfe", QuasiNewton::from_search(NoPenalty, AdaptiveLineSearch::new().with_wolfe()));
    check!("non-negative", Fista::auto(NonNegative));
    check!(
        "box",
        Fista::auto(BoxConstraint::new([0.0; 3], [2.0, 2.0, 0.5])?),
        bowl(),
        [1.0, 1.0, 0.5]
    );
    check!("l2 ball", Fista::auto(L2Ball::new(2.0)?));
    check!("l1 ball", Fista::auto(L1Ball::new(4.0)?));
    check!("simplex", Fista::auto(Simplex::new(1.65)?), bowl(), [0.0, 0.75, 0.9]);
    let weights = WeightedL1::new([0.0, 0.4, 20.0])?;
    check!("weighted l1", QuasiNewton::auto(weights).with_memory(2)?, bowl(), [1.0, 0.9, 0.0]);
    let preconditioned = QuasiNewton::auto(NonNegative).preconditioned();
    check!("preconditioned", preconditioned, Lender([1.0, 2.0, 3.0]), [1.0; 3]);

    check!(
        "hessian",
        QuasiNewton::auto(NonNegative).unchecked().with_hessian(),
        sum_of_cosh(),
        [1.0; 3]
    );

    let shifts = Squares::new(|x| x.iter().map(|&x| (x * 2.0).exp() - 2f64.exp()).collect());
    check!("levenberg-marquardt", LevenbergMarquardt::auto(NoPenalty), shifts, [1.0; 3]);

    check!("working set", WorkingSet::auto(NoPenalty));
    check!("certified", Certified::new(Fista::auto(NoPenalty), NoPenalty, 1e-8)?.every(3)?);

    let equations = || Equations::new(12, 3, 1.0);
    check!(
        "stochastic auto",
        StochasticLineSearch::auto().with_batch_size(5)?.with_seed(3),
        equations(),
        [1.0; 3]
    );
    check!(
        "stochastic paper",
        StochasticLineSearch::paper().with_batch_size(5)?,
        equations(),
        [1.0; 3]
    );
    check!(
        "stochastic ponos",
        StochasticLineSearch::ponos().with_batch_size(5)?,
        equations(),
        [1.0; 3]
    );
    check!(
        "stochastic sls",
        StochasticLineSearch::sls().with_batch_size(5)?,
        equations(),
        [1.0; 3]
    );
    Ok(())
}

/// The fixture is from iteration 30, when the run has its matrix.
#[test]
fn a_long_run_resumes_bit_for_bit_on_either_side_of_its_matrix() -> Result<(), Error> {
    let (folder, LongRun { problem, start, .. }) =
        (tempfile::tempdir()?, pendulum(40, 1.3, 0.0, [0.5, 0.0]));
    let solver = QuasiNewton::auto(BoxConstraint::uniform(-1.5, 1.5)?);
    let executor = |start: &V| {
        Executor::new(problem.clone(), solver.clone()).configure(|state| state.param(start.clone()))
    };
    let unbroken = executor(&start).run()?.state;
    assert!(unbroken.iter > 35);
    for crash in 20..unbroken.iter {
        let file = AtomicCheckpoint::new(
            &folder,
            &crash.to_string(),
            CheckpointingFrequency::Every(crash),
        );
        let crashing = executor(&start).add_observer(Crash(crash), ObserverMode::Always);
        assert_refused(crashing.checkpointing(file.clone()).run(), "crash");
        let resumed = executor(&Vec::new()).checkpointing(file).run()?.state;
        assert_eq!((&resumed.param, resumed.iter), (&unbroken.param, unbroken.iter), "{crash}");
    }

    let fixture = AtomicCheckpoint::new(fixtures_of("v5"), "matrix", CheckpointingFrequency::Never);
    add_fixture(&folder.path().join("30.arg"), &fixtures_of("v5").join("matrix.arg"))?;
    let resumed = executor(&Vec::new()).checkpointing(fixture).run()?.state;
    assert_near(&resumed, &unbroken.best_param.unwrap(), 1e-3, "matrix");
    Ok(())
}

#[test]
fn quasi_newton_stored_as_json_opens_with_or_without_its_tag() -> Result<(), Error> {
    let new: QuasiNewton<V, _, _, f64> = QuasiNewton::auto(NoPenalty).with_dense_limit(0);
    let mut stored = serde_json::to_value(&new)?;
    let again = serde_json::from_value(stored.clone())?;
    stored.as_object_mut().unwrap().remove("format").unwrap();
    stored["restarts"] = 0.into();
    for solver in
        [again, serde_json::from_value::<QuasiNewton<V, NoPenalty, Auto<f64>, f64>>(stored)?]
    {
        assert_eq!(serde_json::to_string(&solver)?, serde_json::to_string(&new)?);
    }
    Ok(())
}

#[test]
fn a_pictures_prox_resumes_with_its_warm_start() -> Result<(), Error> {
    let folder = tempfile::tempdir()?;
    let checkpoint = AtomicCheckpoint::new(&folder, "picture", CheckpointingFrequency::Always);
    let shades = V::from_iter((0..120).map(scattered));
    let problem = Recorded::quadratic(&V::from_iter(shades.iter().map(|x| 1.1 + x)), &shades);
    let solver = Fista::auto(TotalVariation::image(0.2, 10, 12)?.with_bounds(-0.5, f64::INFINITY)?);
    let executor = |start: f64| {
        Executor::new(problem.clone(), solver.clone())
            .configure(|state| state.param(vec![start; 120]))
    };
    let crashing = executor(0.0).add_observer(Crash(CRASH), ObserverMode::Always);
    assert_refused(crashing.checkpointing(checkpoint.clone()).run(), "crash");
    let resumed = executor(f64::NAN).checkpointing(checkpoint).run()?.state;
    let unbroken = executor(0.0).run()?.state;
    assert_eq!((resumed.param, resumed.iter), (unbroken.param, unbroken.iter));
    Ok(())
}

#[test]
fn the_search_resumes_bit_for_bit_inside_argmins_solvers() -> Result<(), Error> {
    let grown =
        AdaptiveBacktracking::new(Grippo::new(0.1, 3)?).first_trial(FirstTrial::Grown(1.5))?;
    resumes("gd-grippo", bowl(), SteepestDescent::new(grown), [1.0; 3])?;
    resumes(
        "gd-goldstein",
        bowl(),
        SteepestDescent::new(AdaptiveBacktracking::new(Goldstein::new(0.25)?)),
        [1.0; 3],
    )?;
    resumes(
        "gd-fixed",
        bowl(),
        SteepestDescent::new(armijo(0.5).initial_step(0.1)?.fixed_step()),
        [1.0; 3],
    )?;
    resumes("gd-auto", bowl(), SteepestDescent::new(AdaptiveBacktracking::auto()), [1.0; 3])?;
    let drop_in = AdaptiveLineSearch::new().with_c(1e-3, 0.2)?.with_bounds(1e-9, 1e3)?;
    resumes("lbfgs-drop-in", bowl(), LBFGS::new(drop_in.with_width_tolerance(1e-2)?, 7), [1.0; 3])?;
    resumes(
        "lbfgs-wolfe",
        bowl(),
        LBFGS::new(AdaptiveLineSearch::new().with_wolfe(), 7),
        [1.0; 3],
    )?;
    resumes("lbfgs-auto", bowl(), LBFGS::new(AdaptiveBacktracking::auto(), 7), [1.0; 3])?;
    Ok(())
}

#[test]
fn a_search_stored_as_json_in_the_first_format_is_still_auto() -> Result<(), Error> {
    let stored = r#"{"memory":{"core":{"format":"V1","settings":{"shrink":"Adaptive","rho":0.5,
        "epsilon":0.01,"first_trial":"Spectral","initial_step":null,"auto":true},
        "condition":{"armijo":{"c":0.0001},"window":20,"costs":[]},"steps":{"first_cost":null,
        "previous":null,"parabola":null,"short_steps":[null,null,null],"threshold":0.5}},
        "last":null},"handoff":null}"#;
    let (old, new): (Search<Auto<f64>>, Search<_>) =
        (serde_json::from_str(stored)?, AdaptiveBacktracking::auto());
    assert_eq!(serde_json::to_string(&old)?, serde_json::to_string(&new)?);
    Ok(())
}

#[test]
fn a_solver_stored_as_json_with_the_released_stopping_rule_keeps_its_tolerance() -> Result<(), Error>
{
    let new: Fista<V, _, _, f64> = Fista::auto(NoPenalty).with_tolerance(1e-3)?;
    let mut stored = serde_json::to_value(&new)?;
    let again: Fista<V, NoPenalty, DescentLemma, f64> = serde_json::from_value(stored.clone())?;
    stored["progress"] = serde_json::json!({"tolerance": 1e-3, "first": [9.0, 2.0],
        "least_residual": 0.5, "last_step": 0.1, "last_gain": 7, "quiet": 0});
    let old: Fista<V, NoPenalty, DescentLemma, f64> = serde_json::from_value(stored)?;
    for solver in [old, again] {
        assert_eq!(serde_json::to_string(&solver)?, serde_json::to_string(&new)?);
    }
    Ok(())
}

#[test]
fn the_limit_on_evaluations_holds_across_a_resume() -> Result<(), Error> {
    macro_rules! check {
        ($($solver:expr),*) => {$(
            let (folder, problem) = (tempfile::tempdir()?, bowl());
            let file = FileCheckpoint::new(folder.path().to_str().unwrap(), "run", CheckpointingFrequency::Always);
            let executor = || -> Result<_, Error> {
                let executor = Executor::new(problem.clone(), $solver.with_max_evaluations(12)?);
                Ok(executor.configure(|state: State| state.param(vec![0.2, -0.5, 0.1])).checkpointing(file.clone()))
            };
            assert_refused(executor()?.add_observer(Crash(CRASH), ObserverMode::Always).run(), "crash");
            let result = executor()?.run()?;
            assert_eq!(Ending::of(&result), Ending::Limit(Limit::Evaluations));

            let unbroken = bowl();
            let state = run(&unbroken, $solver.with_max_evaluations(12)?, &[0.2, -0.5, 0.1], 99)?;
            assert_eq!(unbroken.counts().0 + unbroken.counts().1, 12);
            assert_eq!(result.state.best_param, state.best_param);
        )*};
    }
    check!(QuasiNewton::auto(NoPenalty), Fista::auto(NoPenalty), WorkingSet::auto(NoPenalty));
    Ok(())
}

#[test]
fn the_atomic_checkpoint_and_argmins_read_each_others_files() -> Result<(), Error> {
    let folder = tempfile::tempdir()?;
    let argmins =
        FileCheckpoint::new(folder.path().to_str().unwrap(), "run", CheckpointingFrequency::Always);
    let ours = AtomicCheckpoint::new(&folder, "run", CheckpointingFrequency::Always);
    assert_eq!(ours.load()?, None::<(u8, V)>);
    argmins.save(&1_u8, &vec![2.0])?;
    assert_eq!(ours.load()?, Some((1_u8, vec![2.0])));
    ours.save(&3_u8, &vec![4.0])?;
    assert_eq!(argmins.load()?, Some((3_u8, vec![4.0])));

    std::fs::write(folder.path().join("run.arg"), [])?;
    assert_refused(Checkpoint::<u8, V>::load(&ours), "cannot read the checkpoint");
    Ok(())
}
