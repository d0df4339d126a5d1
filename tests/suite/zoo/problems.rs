//! The zoo's problems against finite differences, closed forms and plain formulas.

use crate::support::common::*;
use argmin::core::{CostFunction, Error, Gradient, Hessian};
use argmin_abls::MiniBatch;
use argmin_abls::data::SparseRows;
use argmin_abls::ndarray::{Array1, Array2, array, s};
use argmin_abls::zoo::*;
use proptest::prelude::*;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

pub type Vector = Array1<f64>;

pub fn random(shape: (usize, usize), density: f64, seed: u64) -> Array2<f64> {
    let mut random = StdRng::seed_from_u64(seed);
    Array2::from_shape_simple_fn(shape, || {
        if random.random_bool(density) { random.random_range(-1.0..1.0) } else { 0.0 }
    })
}

pub fn vector(length: usize, seed: u64) -> Vector {
    random((1, length), 1.0, seed).into_flat()
}

pub fn labels(length: usize) -> V {
    vector(length, 2).signum().to_vec()
}

pub fn sparse(dense: &Array2<f64>) -> SparseRows {
    SparseRows::from_dense(dense).unwrap()
}

pub fn check_gradient<O>(problem: &O, x: &Vector)
where
    O: CostFunction<Param = Vector, Output = f64> + Gradient<Param = Vector, Gradient = Vector>,
{
    let expected =
        finitediff::vec::central_diff(&|x: &V| problem.cost(&x.clone().into()))(&x.to_vec())
            .unwrap();
    let gradient = problem.gradient(x).unwrap().to_vec();
    assert!(
        distance(&gradient, &expected) < 1e-5 * (1.0 + distance(&gradient, &vec![0.0; x.len()]))
    );
}

#[test]
fn gradients_match_finite_differences() -> Result<(), Error> {
    let (a, y, x) = (random((40, 9), 0.4, 1), labels(40), vector(9, 3));
    check_gradient(&Rosenbrock, &array![0.3, -0.8]);
    check_gradient(&Logistic::new(a.clone(), &y)?.with_l2(0.1)?, &x);
    check_gradient(&Logistic::new(sparse(&a), &y)?.with_papers_l2()?, &x);
    check_gradient(&LeastSquares::new(a.clone(), &y)?, &x);
    check_gradient(&LeastSquares::new(sparse(&a), &y)?, &x);
    check_gradient(&Factorization::new(sparse(&a), 3)?, &vector(49 * 3, 4));

    let problem = Logistic::new(sparse(&a), &y)?.with_l2(0.1)?;
    let gradient = |x: &V| Ok(problem.gradient(&x.clone().into())?.to_vec());
    let expected = finitediff::vec::central_hessian(&gradient)(&x.to_vec())?.concat();
    let hessian = problem.hessian(&x)?;
    assert!(distance(hessian.as_slice().unwrap(), &expected) < 1e-6);
    assert!(distance(&problem.hessian_diagonal(&x)?.to_vec(), &hessian.diag().to_vec()) < 1e-14);
    Ok(())
}

#[test]
fn a_ray_of_the_network_costs_what_its_points_do() -> Result<(), Error> {
    let (inputs, labels) = (random((90, 30), 1.0, 1), Vec::from_iter((0..90).map(|i| i % 3)));
    // Column-major, as a transposed array is.
    let inputs =
        inputs.mapv(|input| input as f32).t().as_standard_layout().into_owned().reversed_axes();
    // A small batch goes through its overlaps, and a large one through the gradient.
    for (layers, samples) in [(&[20, 3][..], 5), (&[20, 3], 90), (&[20, 7, 3], 8), (&[3], 2)] {
        let network = Mlp::new(inputs.clone(), &labels, layers)?;
        let (x, batch) = (network.random_start(5), Vec::from_iter(90 - samples..90));
        let (cost, gradient, mut cost_along) = network.batch_ray(&x, &batch)?;
        assert_eq!(cost, network.batch_cost(&x, &batch)?);
        for step in [0.01, 0.3, 5.0] {
            let point = Vec::from_iter(x.iter().zip(&gradient).map(|(x, g)| x - step * g));
            let expected = network.batch_cost(&point, &batch)?;
            assert!((cost_along(step, &point)? - expected).abs() < 1e-5 * expected.max(1.0));
        }
    }
    Ok(())
}

#[test]
fn the_network_matches_a_plain_one_and_its_finite_differences() -> Result<(), Error> {
    let (inputs, labels) = (random((70, 5), 1.0, 1), Vec::from_iter((0..70).map(|i| i % 3)));
    let scores = |x: &V| {
        let mut rest = &x[..];
        [6, 4, 3].into_iter().fold(inputs.clone(), |input, width| {
            let shape = (input.ncols() + 1, width);
            let layer =
                Array2::from_shape_vec(shape, rest.split_off(..shape.0 * width).unwrap().to_vec())
                    .unwrap();
            let sums = input.dot(&layer.slice(s![..-1, ..])) + layer.slice(s![-1, ..]);
            if width == 3 { sums } else { sums.mapv(|sum| sum.max(0.0)) }
        })
    };
    let plain = |x: &V| {
        let scores = scores(x);
        Ok((0..70).map(|i| scores.row(i).exp().sum().ln() - scores[(i, labels[i])]).sum::<f64>()
            / 70.0)
    };
    let network = Mlp::new(inputs.mapv(|input| input as f32), &labels, &[6, 4, 3])?;
    let widened = |x: &[f32]| V::from_iter(x.iter().map(|&x| f64::from(x)));
    // At the larger scale many samples are too well fitted to need a backward pass.
    for scale in [2.0, 12.0] {
        let x = Vec::from_iter(network.random_start(5).iter().map(|x| scale * x));
        let expected = finitediff::vec::central_diff(&plain)(&widened(&x))?;
        assert!((f64::from(network.cost(&x)?) / plain(&widened(&x))? - 1.0).abs() < 1e-5);
        assert!(
            distance(&widened(&network.gradient(&x)?), &expected)
                < 1e-4 * distance(&expected, &vec![0.0; x.len()])
        );
        let scores = scores(&widened(&x));
        let right =
            (0..70).filter(|&i| scores.row(i).iter().all(|&score| score <= scores[(i, labels[i])]));
        assert_eq!(network.accuracy(&x)?, right.count() as f64 / 70.0);
    }
    Ok(())
}

#[test]
fn a_logistic_batch_is_the_problem_on_its_rows() -> Result<(), Error> {
    let (a, y, x) = (random((600, 9), 0.4, 1), labels(600), vector(9, 3));
    let part = Logistic::new(a.slice(s![100..400, ..]).to_owned(), &y[100..400])?.with_l2(0.1)?;
    let whole = Logistic::new(sparse(&a), &y)?.with_l2(0.1)?;
    let (cost, gradient) = whole.batch_cost_and_gradient(&x, &Vec::from_iter((100..400).rev()))?;
    assert!((cost - part.cost(&x)?).abs() < 1e-14);
    assert!(distance(&gradient.to_vec(), &part.gradient(&x)?.to_vec()) < 1e-14);
    Ok(())
}

#[test]
fn gaps_bound_the_distance_to_a_known_optimum() -> Result<(), Error> {
    // ½(2x − 3)² + |x| is least at 1.25, and ln(1 + e⁻ˣ) + |x|/4 at ln 3.
    let squares = LeastSquares::new(array![[2.0]], &[3.0])?;
    let logistic = Logistic::new(array![[1.0]], &[1.0])?;
    // With γ = 0.15 / ln 3 and λ = 0.1 it is ln 3 too.
    let both = logistic.clone().with_l2(0.15 / 3f64.ln())?;
    let check =
        |cost: &dyn Fn(&Vector) -> f64, gap: &dyn Fn(&Vector) -> f64, l1: f64, optimum: f64| {
            let total = |x: f64| cost(&array![x]) + l1 * x.abs();
            assert!(gap(&array![optimum]).abs() < 1e-14);
            assert!(
                [-2.0, 0.0, 1.0, 1.3, 9.0]
                    .iter()
                    .all(|&x| gap(&array![x]) >= total(x) - total(optimum) - 1e-14)
            );
        };
    check(&|x| squares.cost(x).unwrap(), &|x| squares.gap(x, 1.0).unwrap(), 1.0, 1.25);
    check(&|x| logistic.cost(x).unwrap(), &|x| logistic.gap(x, 0.25).unwrap(), 0.25, 3f64.ln());
    check(&|x| both.cost(x).unwrap(), &|x| both.gap(x, 0.1).unwrap(), 0.1, 3f64.ln());
    Ok(())
}

#[test]
fn results_do_not_depend_on_the_number_of_threads() -> Result<(), Error> {
    let (a, y, x) = (random((9000, 250), 0.3, 1), labels(9000), vector(250, 3));
    let evaluate = || {
        let mut results = Vec::new();
        for problem in [Logistic::new(a.clone(), &y)?, Logistic::new(sparse(&a), &y)?] {
            results.extend([problem.cost(&x)?, problem.smoothness()]);
            results.extend(problem.gradient(&x)?.into_iter().chain(problem.hessian(&x)?));
        }
        let factors = Factorization::new(sparse(&a), 5)?;
        results.push(factors.cost(&factors.random_start(1))?);
        results.extend(factors.gradient(&factors.random_start(1))?);
        let network = Mlp::new(a.slice(s![..301, ..]).mapv(|a| a as f32), &[1; 301], &[300, 2])?;
        results.push(network.cost(&network.random_start(1))?.into());
        results.extend(network.gradient(&network.random_start(1))?.into_iter().map(f64::from));
        Ok::<V, Error>(results)
    };
    let on =
        |threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build()?.install(evaluate);
    let alone = on(1)?;
    assert!(alone == on(2)? && alone == on(5)?);
    Ok(())
}

#[test]
fn a_busy_pool_is_left_no_backlog() -> Result<(), Error> {
    let problem = LeastSquares::new(random((1000, 100), 1.0, 1), &labels(1000))?;
    let pool = rayon::ThreadPoolBuilder::new().num_threads(2).build()?;
    let both = std::sync::Barrier::new(2);
    let backlogs = pool.broadcast(|thread| {
        both.wait();
        let mut backlog = 0;
        if thread.index() == 0 {
            (0..50).for_each(|seed| assert!(problem.cost(&vector(100, seed)).unwrap() > 0.0));
            while rayon::yield_local() == Some(rayon::Yield::Executed) {
                backlog += 1;
            }
        }
        both.wait();
        backlog
    });
    assert_eq!(backlogs, [0, 0]);
    Ok(())
}

#[test]
fn dropping_empty_columns_keeps_the_entries() -> Result<(), Error> {
    let mut wide =
        SparseRows::new(1000, vec![0, 2, 4], vec![63, 900, 64, 900], vec![1.0, 2.0, 3.0, 4.0])?;
    assert_eq!(wide.drop_empty_columns(), [63, 64, 900]);
    assert_eq!(wide, sparse(&array![[1.0, 0.0, 2.0], [0.0, 3.0, 4.0]]));
    Ok(())
}

#[test]
fn bad_data_is_refused() -> Result<(), Error> {
    let a = array![[1.0, 0.0], [0.0, 2.0]];
    assert_refused(Logistic::new(a.clone(), &[1.0, 2.0]), "1 and 2 would be one class");
    assert_refused(Logistic::new(a.clone(), &[1.0]), "2 rows but 1 targets");
    assert_refused(Logistic::new(a.clone(), &[1.0, f64::NAN]), "the target of row 1 is NaN");
    assert_refused(
        Logistic::new(sparse(&array![[1.0, 0.0], [0.0, f64::NAN]]), &[1.0; 2]),
        "row 1 of the data",
    );
    assert_refused(Logistic::new(&a * 1e200, &[1.0; 2])?.with_papers_l2(), "overflows");
    assert_refused(LeastSquares::new(Array2::zeros((0, 2)), &[]), "not 0 x 2");
    assert_refused(
        LeastSquares::new(a.clone(), &[1.0; 2])?.cost(&array![1.0]),
        "2 parameters, but got 1",
    );
    assert_refused(
        Logistic::new(a.clone(), &[1.0; 2])?.batch_cost(&array![1.0, 1.0], &[2]),
        "index 2",
    );
    assert_refused(Factorization::new(sparse(&a), 3), "[1, 2], but is 3");
    assert_refused(Mlp::new(Array2::zeros((1, 2)), &[2], &[2]), "labels must be under 2");
    assert_refused(SparseRows::new(2, vec![0, 2], vec![1, 1], vec![1.0; 2]), "row 0");
    Ok(())
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn factorization_matches_the_full_product(rows in 20..50usize, columns in 20..50usize, rank in 1..20usize, seed: u64) {
        let (a, factors) = (random((rows, columns), 0.2, seed), random((rows + columns, rank), 1.0, !seed));
        let (u, v) = (factors.slice(s![..rows, ..]), factors.slice(s![rows.., ..]));
        let residual = u.dot(&v.t()) - &a;
        let expected = V::from_iter(residual.dot(&v).into_iter().chain(residual.t().dot(&u)));
        let (problem, x) = (Factorization::new(sparse(&a), rank).unwrap(), factors.clone().into_flat());
        prop_assert!((problem.cost(&x).unwrap() - 0.5 * residual.pow2().sum()).abs() < 1e-10);
        prop_assert!(distance(&problem.gradient(&x).unwrap().to_vec(), &expected) < 1e-10);
    }

    #[test]
    fn smoothness_matches_the_singular_values(rows in 1..60usize, columns in 1..60usize, seed: u64) {
        let a = random((rows, columns), 0.5, seed);
        let largest = nalgebra::DMatrix::from_row_iterator(rows, columns, a.iter().copied()).singular_values().max();
        let smoothness = Logistic::new(a, &vec![1.0; rows]).unwrap().smoothness();
        prop_assert!((smoothness * 4.0 * rows as f64 - largest * largest).abs() <= 1e-10 * largest * largest);
    }
}

#[test]
fn one_problem_can_be_shared_by_the_tasks_of_a_rayon_pool() {
    use argmin_abls::ndarray::Array2;
    use rayon::prelude::*;
    let (sender, receiver) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(4).build().unwrap();
        let labels = Vec::from_iter((0..4000).map(|row| f64::from(row % 2)));
        for _ in 0..10 {
            // Large enough to be shared out. AᵀA has the one eigenvalue 100 n.
            let problem = Logistic::new(Array2::ones((4000, 100)), &labels).unwrap();
            let bounds: V =
                pool.install(|| (0..16).into_par_iter().map(|_| problem.smoothness()).collect());
            sender.send(bounds).unwrap();
        }
    });
    for _ in 0..10 {
        let bounds =
            receiver.recv_timeout(std::time::Duration::from_secs(120)).expect("no deadlock");
        assert!(bounds.iter().all(|bound| (bound - 25.0).abs() < 1e-6));
    }
}
