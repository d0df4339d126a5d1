//! The module `fit`, and the parts of the zoo under it.

use crate::support::common::{V, assert_refused};
use crate::zoo::problems::{labels, random, sparse, vector};
use argmin::core::Error;
use argmin_abls::data::{Features, Reader, Source};
use argmin_abls::fit::{Folds, Model, Regression, Tuned};
use argmin_abls::ndarray::{Array2, Axis, array, concatenate, s};
use argmin_abls::zoo::Standardizer;

const FOLDS: Folds = Folds { count: 5, seed: 0 };

fn iris() -> (Array2<f64>, V) {
    let samples = Reader::new().table(Source::path("data/iris.csv")).unwrap().numeric().unwrap();
    let Features::Dense(features) = samples.features else { unreachable!() };
    (features, samples.targets)
}

/// `expected` is the weights and then the intercepts.
#[track_caller]
fn assert_model(model: &Model, expected: &[f64], tolerance: f64) {
    let found = Vec::from_iter(model.weights.iter().chain(&model.intercepts));
    let is_close =
        |(found, expected): (&&f64, &f64)| (*found - expected).abs() <= tolerance * expected.abs();
    assert!(
        model.shortfall.is_none()
            && found.len() == expected.len()
            && found.iter().zip(expected).all(is_close),
        "{found:?}"
    );
}

#[test]
fn weights_match_scikit_learn() -> Result<(), Error> {
    let (a, y) = iris();
    let (all, two) = (a.clone().into(), a.slice(s![50.., ..]).to_owned().into());
    let (linear, logistic) = (Regression::linear(), Regression::logistic());
    let multinomial = [
        [-1.3014231, 2.6705475, -1.0973556, -2.3845909, 0.7122371],
        [-0.8329454, -0.2065648, -1.0876367, 0.5891859, -1.8376021],
        [1.3039204, 3.4722276, 6.2184355, 2.5403021, -8.7587377],
    ];
    assert_model(&logistic.fit(&all, &y)?, multinomial.as_flattened(), 2e-5);
    for (regression, expected) in [
        (logistic, [-0.4227448, -1.7891853, 2.6915164, 5.6562242, -14.7970771]),
        (
            logistic.with_standardizing(false),
            [-0.3944335, -0.5132774, 2.9307514, 2.4170322, -14.4307582],
        ),
        (logistic.with_l1(0.05)?, [0.0, 0.0, 1.468887, 4.1324417, -14.0485103]),
    ] {
        assert_model(&regression.fit(&two, &y[50..])?, &expected, 2e-5);
    }
    for (regression, expected) in [
        (linear, [-0.0890116, -0.0564442, 0.2155397, 0.6106358, 0.1503393]),
        (linear.with_l1(0.02)?.with_l2(0.01)?, [0.0, -0.0772917, 0.1649207, 0.6116823, -0.1170763]),
        (
            linear.with_l1(0.02)?.with_standardizing(false),
            [0.0, 0.0, 0.2873449, 0.3526545, -0.5027924],
        ),
    ] {
        assert_model(&regression.fit(&all, &y)?, &expected, 2e-5);
    }
    Ok(())
}

/// Longley's data of 1967, and the certified coefficients of NIST's Statistical Reference Datasets.
#[test]
fn longley_matches_nist_to_nine_digits() -> Result<(), Error> {
    let rows = b"83 234289 2356 1590 107608 1947 60323\n88.5 259426 2325 1456 108632 1948 61122\n\
        88.2 258054 3682 1616 109773 1949 60171\n89.5 284599 3351 1650 110929 1950 61187\n\
        96.2 328975 2099 3099 112075 1951 63221\n98.1 346999 1932 3594 113270 1952 63639\n\
        99 365385 1870 3547 115094 1953 64989\n100 363112 3578 3350 116219 1954 63761\n\
        101.2 397469 2904 3048 117388 1955 66019\n104.6 419180 2822 2857 118734 1956 67857\n\
        108.4 442769 2936 2798 120445 1957 68169\n110.8 444546 4681 2637 121950 1958 66513\n\
        112.6 482704 3813 2552 123366 1959 68655\n114.2 502601 3931 2514 125368 1960 69564\n\
        115.7 518173 4806 2572 127852 1961 69331\n116.9 554894 4007 2827 130081 1962 70551\n";
    let samples = Reader::new().table(Source::bytes("longley", rows))?.numeric()?;
    let model = Regression::linear().with_l2(0.0)?.fit(&samples.features, &samples.targets)?;
    let certified = [
        15.0618722713733,
        -0.035819179292591,
        -2.02022980381683,
        -1.03322686717359,
        -0.0511041056535807,
        1829.15146461355,
        -3482258.63459582,
    ];
    assert_model(&model, &certified, 1e-10);
    Ok(())
}

#[test]
fn sparse_data_stays_sparse_and_gives_the_model_of_dense_data() -> Result<(), Error> {
    let mut a = random((300, 80), 0.1, 1);
    a.column_mut(3).assign(&(vector(300, 7) * 1e4 + 1.7e9));
    a.column_mut(4).fill(0.1);
    let features = sparse(&a).into();
    let Features::Sparse(scaled) = Standardizer::new(&features)?.apply(&features)? else {
        panic!("dense")
    };
    assert!(scaled.shape() == (300, 80) && scaled.rows().all(|(indices, _)| indices.len() < 25));
    // A shift changes only the intercept, and makes every column dense.
    let shifted = (&a + 1.0).into();
    let three = Vec::from_iter((0..300).map(|row| f64::from(row % 3)));
    for (regression, y) in [
        (Regression::linear(), labels(300)),
        (Regression::logistic(), labels(300)),
        (Regression::logistic(), three),
    ] {
        let (model, dense) = (regression.fit(&features, &y)?, regression.fit(&shifted, &y)?);
        assert!(
            (&model.effects - dense.effects).iter().all(|error| error.abs() < 1e-4)
                && model.weights[(0, 4)] == 0.0
        );
    }
    Ok(())
}

#[test]
fn a_missing_value_is_its_columns_mean() -> Result<(), Error> {
    let fit = |x: f64| {
        Regression::linear().fit(&array![[1.0], [0.0], [x], [8.0]].into(), &[2.0, 1.0, 9.0, 7.0])
    };
    let (missing, filled) = (fit(f64::NAN)?, fit(3.0)?);
    assert_model(&missing, &[filled.weights[(0, 0)], filled.intercepts[0]], 1e-12);
    assert!((missing.predict(&array![[f64::NAN]].into())?[0] - 4.75).abs() < 1e-12);
    Ok(())
}

#[test]
fn predictions_and_scores_follow_from_the_weights() -> Result<(), Error> {
    let (a, y) = iris();
    let model = Regression::logistic().fit(&a.clone().into(), &y)?;
    let odds = (a.dot(&model.weights.t()) + &model.intercepts).exp();
    let expected = &odds / &odds.sum_axis(Axis(1)).insert_axis(Axis(1));
    assert!(
        (model.probabilities(&a.clone().into())? - expected)
            .iter()
            .all(|error| error.abs() < 1e-12)
    );
    // scikit-learn gets 146 right.
    let right = model.predict(&a.clone().into())?.iter().zip(&y).filter(|(a, b)| a == b).count();
    assert_eq!((right, model.score.value, model.score.baseline), (146, 146.0 / 150.0, 1.0 / 3.0));
    assert_eq!(model.score(&a.into(), &[f64::NAN; 150])?, None);
    Ok(())
}

#[test]
fn leaving_one_out_is_the_closed_form() -> Result<(), Error> {
    let (x, y) = (vector(12, 1), vector(12, 2));
    let (dx, dy) = (&x - x.mean().unwrap(), &y - y.mean().unwrap());
    let errors =
        (&dy - &dx * (dx.dot(&dy) / dx.dot(&dx))) / (11.0 / 12.0 - dx.pow2() / dx.dot(&dx));
    let regression = Regression::linear().with_l2(0.0)?;
    let score = regression.cross_validate(
        &x.insert_axis(Axis(1)).into(),
        &y.to_vec(),
        Folds { count: 12, seed: 3 },
    )?;
    assert!((score.loss - errors.dot(&errors) / 12.0).abs() < 1e-12);
    Ok(())
}

#[test]
fn a_tuned_l1_finds_the_few_columns_that_matter() -> Result<(), Error> {
    let a = random((80, 300), 1.0, 1);
    let y = (&a.column(5) * 3.0 - a.column(9) + vector(80, 2) * 0.2).to_vec();
    let (features, mut last) = (a.into(), (0, 0));
    let curve = Regression::linear()
        .tune(Tuned::L1, &features, &y, FOLDS, |done, all| last = (done, all))?;
    let model = curve.regression.fit(&features, &y)?;
    assert!(
        last == (250, 250)
            && curve.points[curve.best].1.value > 0.98
            && curve.regression.penalties(80).1 == 0.0
    );
    assert!((model.weights[(0, 5)] - 3.0).abs() < 0.2 && (model.weights[(0, 9)] + 1.0).abs() < 0.2);
    let largest =
        |share: f64| Regression::linear().with_l1(share * curve.points[0].0)?.fit(&features, &y);
    assert!(largest(1.001)?.weights.sum() == 0.0 && largest(0.999)?.weights.sum() > 0.0);

    let seeded =
        |seed| Regression::linear().cross_validate(&features, &y, Folds { seed, ..FOLDS }).unwrap();
    assert!(seeded(1) == seeded(1) && seeded(1) != seeded(2));
    Ok(())
}

#[test]
fn separable_classes_and_short_runs_are_told() -> Result<(), Error> {
    let (a, y) = iris();
    let free = Regression::logistic().with_l2(0.0)?;
    // A plane separates the first species from the others, and none the second from the third.
    assert!(free.fit(&a.clone().into(), &y)?.is_separable);
    assert!(!free.fit(&a.slice(s![50.., ..]).to_owned().into(), &y[50..])?.is_separable);
    // A word that comes in two rows of one class, among indicators that add up to 1.
    let word = |row: usize| if row < 2 { 2 } else { row % 2 };
    let words = Array2::from_shape_fn((900, 3), |(row, column)| f64::from(word(row) == column));
    let labels = Vec::from_iter((0..900).map(|row| f64::from(row / 2 % 3)));
    assert!(free.fit(&words.into(), &labels)?.is_separable);
    // No class lies apart, but two pairs do.
    let line = Array2::from_shape_fn((8, 1), |(row, _)| row as f64).into();
    assert!(free.fit(&line, &[0.0, 1.0, 0.0, 1.0, 2.0, 3.0, 2.0, 3.0])?.is_separable);
    assert!(!free.fit(&line, &[0.0, 1.0, 2.0, 0.0, 1.0, 2.0, 1.0, 0.0])?.is_separable);
    let model = Regression::logistic().with_max_iters(1).fit(&a.into(), &y)?;
    assert!(
        model.ending == argmin_abls::Ending::Limit(argmin_abls::Limit::Iterations)
            && model.shortfall.is_some()
    );
    assert!(model.cost_calls > 0 && model.evaluations == (model.cost_calls, model.gradient_calls));
    Ok(())
}

#[test]
fn bad_input_is_refused() -> Result<(), Error> {
    let (a, logistic) = (array![[1.0], [2.0], [4.0]].into(), Regression::logistic());
    assert_refused(logistic.fit(&a, &[1.0, 1.0, 1.0]), "classes, not 1");
    assert_refused(logistic.fit(&a, &[1.0, 2.0]), "3 rows but 2 targets");
    assert_refused(
        logistic.fit(&array![[1e200], [2.0]].into(), &[1.0, 2.0]),
        "feature 1 is too large",
    );
    assert_refused(
        logistic.cross_validate(&a, &[1.0, 2.0, 2.0], Folds { count: 2, seed: 0 }),
        "two rows of each class",
    );
    assert_refused(
        Regression::linear().cross_validate(&a, &[1.0, 2.0, 2.0], FOLDS),
        "from 2 to the 3 rows",
    );
    assert_refused(
        logistic.fit(&a, &[1.0, 2.0, 2.0])?.predict(&array![[1.0, 2.0]].into()),
        "the model has 1",
    );
    Ok(())
}

#[test]
fn dependent_columns_do_not_trouble_a_multinomial_model() -> Result<(), Error> {
    // Newton's method alone takes the first, and a quasi-Newton method starts on the second.
    for (rows, others, classes) in [(200, 0, 3.0), (4000, 40, 12.0)] {
        let apart = random((rows, 2 + others), 1.0, 1);
        let y = Vec::from_iter(vector(rows, 5).iter().map(|x| (x.abs() * classes).floor()));
        // The same span, with a start and an end in time, and one of them twice.
        let times =
            apart.slice(s![.., ..2]).dot(&array![[1e7, 1e7, 1e7], [0.0, 30.0, 0.0]]) + 1.7e9;
        let times = concatenate![Axis(1), times, apart.slice(s![.., 2..])].into();
        let free = Regression::logistic().with_l2(0.0)?;
        let (plain, dependent) = (free.fit(&apart.into(), &y)?, free.fit(&times, &y)?);
        assert!(dependent.shortfall.is_none() && !dependent.is_separable, "{rows}");
        assert!((dependent.cost - plain.cost).abs() < 1e-9, "{rows}");
        assert!(free.with_l1(1e-5)?.fit(&times, &y)?.shortfall.is_none(), "{rows}");
    }
    Ok(())
}

#[test]
fn a_loss_that_falls_up_to_a_wall_is_not_crawled_along() -> Result<(), Error> {
    let digits = Reader::new().table(Source::path("data/digits.csv.gz"))?.all_classes()?;
    let free = Regression::logistic().with_l2(0.0)?.with_max_iters(200);
    let model = free.fit(&digits.features, &digits.targets)?;
    assert!(model.shortfall.is_none() && model.is_separable && model.score.value == 1.0);
    Ok(())
}

#[test]
fn a_start_that_is_the_answer_is_not_polished() -> Result<(), Error> {
    let classes = Vec::from_iter((0..300).map(|row| f64::from(row * row % 67)));
    let model =
        Regression::logistic().with_l1(5.0)?.fit(&random((300, 3), 1.0, 1).into(), &classes)?;
    assert!(model.shortfall.is_none() && model.weights.iter().all(|&weight| weight == 0.0));
    assert!(model.iterations <= 1, "{}", model.iterations);

    // Here the first gradient is exactly 0.
    let model =
        Regression::logistic().with_l2(1e300)?.fit(&Array2::zeros((2, 60)).into(), &[0.0, 1.0])?;
    assert!(model.shortfall.is_none() && (model.cost - 2f64.ln()).abs() < 1e-15);
    Ok(())
}
