//! The paper's table on matrix factorization.

use crate::harness::method::SolverName::{Agd, Gd};
use crate::harness::task::Task;
use crate::row::{Published, Row};
use crate::study::{Study, check_shape};
use argmin::core::Error;
use argmin_abls::data::SparseRows;
use argmin_abls::ndarray::Array2;
use argmin_abls::zoo::Factorization;
use nalgebra::DMatrix;

/// For each solver, the paper's two regular rows and then its adaptive one.
struct Rank {
    rank: usize,
    gd: [Published; 3],
    agd: [Published; 3],
}

const RANKS: [Rank; 3] = [
    Rank {
        rank: 10,
        gd: [(39960.0, 5683.5), (33531.8, 4897.8), (52075.8, 1631.8)],
        agd: [(362029.7, 21909.3), (44873.0, 6198.3), (22707.7, 6663.7)],
    },
    Rank {
        rank: 20,
        gd: [(127480.2, 18734.5), (111322.0, 16109.2), (377111.8, 5133.0)],
        agd: [(479432.0, 35672.0), (491753.3, 33523.3), (80720.3, 24588.7)],
    },
    Rank {
        rank: 30,
        gd: [(231170.5, 35639.8), (394472.2, 50001.0), (681952.0, 14802.8)],
        agd: [(357885.7, 39234.3), (478084.3, 42985.3), (95040.0, 27454.0)],
    },
];
/// The users and the films of MovieLens 100K.
const SHAPE: (usize, usize) = (943, 1682);
const STEPS: [f64; 4] = [0.05, 0.5, 5.0, 50.0];

pub fn run(study: &mut Study) -> Result<(), Error> {
    study.about = "Means over first trials of 0.05, 0.5, 5 and 50, from one standard normal start. The optimum is the \
                   SVD's. The paper's means for AGD are over three runs, and its costs for adaptive GD \
                   are likely misreported.";
    let name = |rank: usize| format!("movielens-{rank}");
    let ranks =
        Vec::from_iter(RANKS.into_iter().filter(|row| study.wants(&name(row.rank), &[Gd, Agd])));
    if ranks.is_empty() {
        return Ok(());
    }
    let Some(file) = study.find("u.data") else {
        study.lacks("u.data", "MovieLens 100K, grouplens.org/datasets/movielens/100k");
        return Ok(());
    };
    let ratings = study.reader.ratings(file)?;
    check_shape("u.data", ratings.shape(), SHAPE)?;
    let spectrum = squared_singular_values(&ratings);
    let squares: f64 =
        ratings.rows().flat_map(|(_, values)| values).map(|value| value * value).sum();

    for Rank { rank, gd, agd } in ranks {
        let problem = Factorization::new(ratings.clone(), rank)?;
        let task = Task::new(&problem, problem.random_start(study.args.seed), study.cap(50_000));
        let optimum = 0.5 * (squares - spectrum[..rank].iter().sum::<f64>());
        for (solver, rhos, published) in [(Gd, [0.2, 0.3], gd), (Agd, [0.3, 0.5], agd)] {
            let rows = [
                Row::auto(solver),
                Row::adaptive(solver, &STEPS, published[2]),
                Row::regular(solver, rhos[0], &STEPS, published[0]),
                Row::regular(solver, rhos[1], &STEPS, published[1]),
            ];
            study.measure(&name(rank), &task, optimum, 1e-5, &rows)?;
        }
    }
    Ok(())
}

/// The eigenvalues of AAᵀ, largest first.
fn squared_singular_values(ratings: &SparseRows) -> Vec<f64> {
    let (users, items) = ratings.shape();
    let mut full = Array2::zeros((users, items));
    for (user, (items, values)) in ratings.rows().enumerate() {
        items.iter().zip(values).for_each(|(&item, &value)| full[(user, item as usize)] = value);
    }
    let gram = DMatrix::from_iterator(users, users, full.dot(&full.t()));
    let mut values: Vec<f64> = gram.symmetric_eigenvalues().data.into();
    values.sort_by(|a, b| b.total_cmp(a));
    values
}
