//! The paper's table on matrix factorization.

use crate::row::{Published, Row};
use crate::study::Study;
use crate::support::method::SolverName::{Agd, Gd};
use crate::support::run::Task;
use argmin::core::Error;
use argmin_abls::data::SparseRows;
use argmin_abls::ndarray::Array2;
use argmin_abls::zoo::Factorization;
use nalgebra::DMatrix;

/// The rank, and for GD and AGD the paper's regular row (ρ = 0.3 and 0.5) and its adaptive one.
const RANKS: [(usize, [Published; 2], [Published; 2]); 3] = [
    (10, [(33531.8, 4897.8), (52075.8, 1631.8)], [(44873.0, 6198.3), (22707.7, 6663.7)]),
    (20, [(111322.0, 16109.2), (377111.8, 5133.0)], [(491753.3, 33523.3), (80720.3, 24588.7)]),
    (30, [(394472.2, 50001.0), (681952.0, 14802.8)], [(478084.3, 42985.3), (95040.0, 27454.0)]),
];
const STEPS: [f64; 4] = [0.05, 0.5, 5.0, 50.0];

pub fn run(study: &mut Study) -> Result<(), Error> {
    study.about = "Means over first trials of 0.05, 0.5, 5 and 50, from one standard normal start. The optimum is the SVD's.";
    let name = |rank: usize| format!("movielens-{rank}");
    let ranks =
        Vec::from_iter(RANKS.into_iter().filter(|row| study.wants(&name(row.0), &[Gd, Agd])));
    if ranks.is_empty() {
        return Ok(());
    }
    let Some(file) = study.find("u.data") else {
        study.lacks("u.data", "MovieLens 100K, grouplens.org/datasets/movielens/100k");
        return Ok(());
    };
    let ratings = study.reader.ratings(file)?;
    let spectrum = squared_singular_values(&ratings)?;
    let squares: f64 =
        ratings.rows().flat_map(|(_, values)| values).map(|value| value * value).sum();

    for (rank, gd, agd) in ranks {
        let problem = Factorization::new(ratings.clone(), rank)?;
        let task = Task::new(&problem, problem.random_start(0), study.cap(50_000));
        let optimum = 0.5 * (squares - spectrum[..rank].iter().sum::<f64>());
        for (solver, rho, [regular, adaptive]) in [(Gd, 0.3, gd), (Agd, 0.5, agd)] {
            let rows = [
                Row::auto(solver),
                Row::adaptive(solver, &STEPS, adaptive),
                Row::regular(solver, rho, &STEPS, regular),
            ];
            study.measure(&name(rank), &task, optimum, 1e-5, &rows)?;
        }
    }
    Ok(())
}

/// The eigenvalues of AAᵀ, largest first.
fn squared_singular_values(ratings: &SparseRows) -> Result<Vec<f64>, Error> {
    let (users, items) = ratings.shape();
    if users.max(items) > 5000 {
        return Err(Error::msg(format!(
            "u.data: {users} x {items} is too large to be MovieLens 100K"
        )));
    }
    let mut full = Array2::zeros((users, items));
    for (user, (items, values)) in ratings.rows().enumerate() {
        items.iter().zip(values).for_each(|(&item, &value)| full[(user, item as usize)] = value);
    }
    let gram = DMatrix::from_iterator(users, users, full.dot(&full.t()));
    let mut values: Vec<f64> = gram.symmetric_eigenvalues().data.into();
    values.sort_by(|a, b| b.total_cmp(a));
    Ok(values)
}
