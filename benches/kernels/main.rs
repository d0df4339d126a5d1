//! `cargo bench` times the kernels on generated data, as ratios within one run. `-- scale`, `-- dense`,
//! `-- search` and `-- quasi-newton` each run one part.
//!
//! With `-- logistic FILE` or `-- factorization FILE` it prints only the seconds of one cost and
//! gradient on that file, for `benches/peers`; with `-- bounded SIZE`, those of one iteration; with
//! `-- path FILE GAP`, the seconds and costs of a Lasso path.

mod path;
mod quasi_newton;
mod search;
mod timing;

use argmin::core::{CostFunction, Error, Gradient};
use argmin_abls::data::{Features, Reader, Source, SparseRows};
use argmin_abls::ndarray::{Array1, Array2};
use argmin_abls::zoo::{Factorization, Logistic};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rayon::prelude::*;
use std::hint::black_box;
use timing::race;

fn main() -> Result<(), Error> {
    rayon::ThreadPoolBuilder::new().use_current_thread().build_global()?;
    let args = Vec::from_iter(std::env::args().skip(1).filter(|arg| arg != "--bench"));
    match &Vec::from_iter(args.iter().map(String::as_str))[..] {
        ["logistic", file] => {
            let samples = Reader::new().table(Source::path(file))?.two_classes(None)?;
            let problem = Logistic::new(samples.features, &samples.targets)?.with_papers_l2()?;
            println!("{}", race([&mut evaluation(&problem, small(problem.shape().1))])[0]);
        }
        ["factorization", file] => {
            let problem = Factorization::new(Reader::new().ratings(Source::path(file))?, 10)?;
            println!("{}", race([&mut evaluation(&problem, problem.random_start(0))])[0]);
        }
        ["path", file, gap] => println!("{}", path::run(file, gap.parse()?)?),
        ["bounded", size] => println!("{}", quasi_newton::bounded(size.parse()?)?),
        ["quasi-newton"] => quasi_newton::run()?,
        ["scale"] => scale()?,
        ["dense"] => dense()?,
        ["search"] => search::run()?,
        _ => {
            scale()?;
            dense()?;
            search::run()?;
            quasi_newton::run()?;
        }
    }
    Ok(())
}

/// A cost and a gradient, each time at a new point, so that nothing is served from memory.
fn evaluation<O>(problem: &O, mut x: Array1<f64>) -> impl FnMut()
where
    O: CostFunction<Param = Array1<f64>, Output = f64>
        + Gradient<Param = Array1<f64>, Gradient = Array1<f64>>,
{
    move || {
        x[0] += 1e-9;
        black_box((problem.cost(&x).expect("a cost"), problem.gradient(&x).expect("a gradient")));
    }
}

fn small(length: usize) -> Array1<f64> {
    Array1::from_shape_fn(length, |at| 0.1 * (at as f64).sin())
}

fn logistic(features: impl Into<Features>) -> Result<Logistic, Error> {
    let features = features.into();
    let labels = Vec::from_iter((0..features.shape().0).map(|row| (row % 2) as f64));
    Logistic::new(features, &labels)?.with_l2(1e-3)
}

/// Each row has one entry in each of `per_row` bands of columns.
fn sparse(rows: usize, columns: usize, per_row: usize, ones: bool) -> Result<SparseRows, Error> {
    let (mut random, band) = (StdRng::seed_from_u64(0), columns / per_row);
    let entries = 0..rows * per_row;
    let indices = entries
        .clone()
        .map(|at| (at % per_row * band + random.random_range(0..band)) as u32)
        .collect();
    let values = entries.map(|_| if ones { 1.0 } else { random.random() }).collect();
    SparseRows::new(columns, (0..=rows).map(|row| row * per_row).collect(), indices, values)
}

/// The seconds of `work` on all threads, and how many times longer it takes on one.
///
/// The turns are long, since a virtual machine's host tends to put cores that often wake each other
/// on one processor.
fn on_all_threads_and_one(mut work: impl FnMut() + Send) -> Result<(f64, f64), Error> {
    let one = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    let mut turns = [(); 3].map(|()| {
        let [shared] = race([&mut work]);
        (shared, one.install(|| race([&mut work]))[0] / shared)
    });
    turns.sort_by(|a, b| a.1.total_cmp(&b.1));
    Ok(turns[1])
}

fn scale() -> Result<(), Error> {
    let threads = rayon::current_num_threads();
    println!(
        "Sparse logistic cost + gradient: time on {threads} threads, per non-zero + row + column, and gain over 1"
    );
    let busy = || {
        let count = |_| (0..100_000).fold(1.0, |x: f64, _| black_box(x).sqrt() + 1.0);
        black_box((0..16).into_par_iter().map(count).sum::<f64>());
    };
    let (_, gain) = on_all_threads_and_one(busy)?;
    println!("  a loop that shares nothing, for the machine's limit: {gain:.2}");
    for (rows, columns, per_row, ones) in [
        (200, 50, 10, true),
        (2_500, 300, 12, true),
        (32_561, 123, 14, true),
        (325_610, 123, 14, true),
        (100_000, 100_000, 50, false),
        (200_000, 1_000_000, 50, false),
        (400_000, 2_000_000, 50, false),
    ] {
        let problem = logistic(sparse(rows, columns, per_row, ones)?)?;
        let (seconds, gain) = on_all_threads_and_one(evaluation(&problem, small(columns)))?;
        let size = rows * per_row + rows + columns;
        println!(
            "  {rows:6} x {columns:7}: {:8.3} ms, {:.2} ns, {gain:.2}",
            1e3 * seconds,
            1e9 * seconds / size as f64
        );
    }
    Ok(())
}

fn dense() -> Result<(), Error> {
    let matrix =
        Array2::from_shape_fn((60_000, 784), |(i, j)| ((i * 31 + j * 17) % 256) as f64 / 255.0);
    let (copy, _) = matrix.clone().into_raw_vec_and_offset();
    let problem = logistic(matrix)?;
    let sum = |part: &[f64]| {
        let add =
            |sums: [f64; 32], next: &[f64; 32]| std::array::from_fn(|lane| sums[lane] + next[lane]);
        pulp::Arch::new().dispatch(|| part.as_chunks().0.iter().fold([0.0; 32], add))
    };
    let [ours, stream] = race([&mut evaluation(&problem, small(784)), &mut || {
        copy.par_chunks(1 << 19).for_each(|part| _ = black_box(sum(part)));
    }]);
    println!(
        "\nDense logistic cost + gradient, 60000 x 784: {:.1} ms, {:.2} times one read of the matrix",
        1e3 * ours,
        ours / stream
    );
    Ok(())
}
