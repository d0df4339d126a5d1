//! Each rank's files, and the ranks' agreement on the columns and the classes.

use crate::summed::{Ranks, Vector};
use argmin::core::{CostFunction, Error, Gradient};
use argmin_abls::data::{Dataset, Features, Reader, Source};
use argmin_abls::ndarray::s;
use argmin_abls::zoo::{Logistic, largest_eigenvalue};
use mpi::{datatype::PartitionMut, traits::*};
use serde::{Deserialize, Serialize};
use std::ops::Range;
use std::path::PathBuf;

/// What the other ranks need to know of a shard.
#[derive(Serialize, Deserialize)]
struct Summary {
    file: String,
    rows: usize,
    columns: usize,
    /// For LIBSVM, the index of the first column.
    first_index: Option<usize>,
    header: Option<Vec<String>>,
    /// Up to three, which is enough to refuse.
    labels: Vec<String>,
}

struct Shard {
    problem: Logistic,
    /// Its share of all rows.
    share: f64,
    /// Where its columns stand among all.
    columns: Range<usize>,
}

/// This rank's part of the data, and the shape of the whole.
pub struct Shards {
    own: Vec<Shard>,
    pub rows: usize,
    pub columns: usize,
    /// The negative and the positive one.
    pub classes: Vec<String>,
}

impl Shards {
    /// Rank r of n reads the files r, r + n and so on.
    pub fn read(ranks: &Ranks, files: &[PathBuf], reader: &Reader) -> Result<Self, Error> {
        let own =
            files.iter().skip(ranks.world.rank() as usize).step_by(ranks.world.size() as usize);
        let read = |file: &PathBuf| {
            reader.table(Source::path(file)).map(|dataset| (summarise(file, &dataset), dataset))
        };
        let (own, datasets): (Vec<Summary>, Vec<Dataset>) =
            own.map(read).collect::<Result<_, _>>()?;

        let all = exchange(ranks, &own)?;
        let classes = classes(&all)?;
        let rows = all.iter().map(|shard| shard.rows).sum::<usize>();
        check_columns(&all)?;
        let first = all.iter().filter_map(|shard| shard.first_index).min().unwrap_or(0);
        let columns = |shard: &Summary| {
            let start = shard.first_index.map_or(0, |index| index - first);
            start..start + shard.columns
        };
        let shard = |(summary, dataset): (&Summary, Dataset)| {
            let samples = dataset.one_against_rest(&classes[1]);
            let problem = Logistic::new(samples.features, &samples.targets)?;
            Ok(Shard {
                problem,
                share: summary.rows as f64 / rows as f64,
                columns: columns(summary),
            })
        };
        let own = own.iter().zip(datasets).map(shard).collect::<Result<_, Error>>()?;
        Ok(Self {
            own,
            rows,
            columns: all.iter().map(|shard| columns(shard).end).max().unwrap_or(0),
            classes,
        })
    }

    /// This rank's share of the mean loss + (`l2`/2)‖x‖², and of its gradient.
    pub fn evaluate(&self, x: &Vector, l2: f64) -> Result<(f64, Vector), Error> {
        let share: f64 = self.own.iter().map(|shard| shard.share).sum();
        let mut cost = 0.5 * share * l2 * x.dot(x);
        let mut gradient = share * l2 * x;
        for Shard { problem, share, columns } in &self.own {
            let part = x.slice(s![columns.clone()]).to_owned();
            cost += share * problem.cost(&part)?;
            gradient.slice_mut(s![columns.clone()]).scaled_add(*share, &problem.gradient(&part)?);
        }
        Ok((cost, gradient))
    }

    /// The default of `logistic`, a tenth of the smoothness bound over the rows. It takes a round for
    /// each product with AᵀA.
    pub fn papers_l2(&self, ranks: &Ranks) -> Result<f64, Error> {
        let largest = largest_eigenvalue(self.columns, |vector| {
            let mut product = vec![0.0; self.columns];
            for Shard { problem, columns, .. } in &self.own {
                let own = problem.gram_times(&vector[columns.clone()])?;
                product[columns.clone()].iter_mut().zip(own).for_each(|(sum, term)| *sum += term);
            }
            Ok(ranks.sum(&product))
        })?;
        // The paper's L̄/10n, where the smoothness bound L̄ is the largest eigenvalue over 4n.
        let l2 = largest / (40.0 * (self.rows as f64).powi(2));
        if l2.is_finite() {
            Ok(l2)
        } else {
            Err(Error::msg("the data overflows when squared; scale it down"))
        }
    }
}

fn summarise(file: &std::path::Path, dataset: &Dataset) -> Summary {
    let (rows, columns) = dataset.features().shape();
    let names = dataset.schema().names();
    let is_libsvm = matches!(dataset.features(), Features::Sparse(_));
    let header = (!is_libsvm).then(|| Vec::from_iter((0..columns).map(|column| names.get(column))));
    Summary {
        file: file.display().to_string(),
        rows,
        columns,
        first_index: names.get(0).parse().ok().filter(|_| is_libsvm),
        // Columns without a header go by their numbers.
        header: header.filter(|names| names.iter().any(|name| name.parse::<usize>().is_err())),
        labels: dataset.distinct_labels().into_iter().take(3).collect(),
    }
}

/// The summaries of all ranks.
fn exchange(ranks: &Ranks, own: &[Summary]) -> Result<Vec<Summary>, Error> {
    let own = serde_json::to_vec(own)?;
    let mut lengths = vec![0; ranks.world.size() as usize];
    ranks.world.all_gather_into(&i32::try_from(own.len())?, &mut lengths[..]);
    let starts = Vec::from_iter(
        lengths.iter().scan(0, |end, length| Some(std::mem::replace(end, *end + length))),
    );
    let mut all = vec![0_u8; lengths.iter().map(|&length| length as usize).sum()];
    ranks
        .world
        .all_gather_varcount_into(&own[..], &mut PartitionMut::new(&mut all[..], lengths, starts));
    let lists = serde_json::Deserializer::from_slice(&all).into_iter::<Vec<Summary>>();
    Ok(lists.collect::<Result<Vec<_>, _>>()?.into_iter().flatten().collect())
}

/// The two labels, in the order that `logistic` gives them.
fn classes(all: &[Summary]) -> Result<Vec<String>, Error> {
    let mut classes = Vec::new();
    for (file, label) in
        all.iter().flat_map(|shard| shard.labels.iter().map(|label| (&shard.file, label)))
    {
        if !classes.contains(label) {
            if classes.len() == 2 {
                return Err(Error::msg(format!(
                    "{file}: {label:?} is a third class, beside {classes:?}"
                )));
            }
            classes.push(label.clone());
        }
    }
    match Vec::from_iter(classes.iter().map(|label| label.parse::<f64>().ok()))[..] {
        [Some(first), Some(second)] if first > second => classes.reverse(),
        [Some(_), Some(_)] => {}
        [_, _] => classes.sort(),
        _ => {
            return Err(Error::msg(format!(
                "all shards have only one class, {classes:?}; two are needed"
            )));
        }
    }
    Ok(classes)
}

/// LIBSVM shards may lack any features, but CSV shards must have the same columns.
fn check_columns(all: &[Summary]) -> Result<(), Error> {
    let Some(reference) = all.iter().find(|shard| shard.header.is_some()).or(all.first()) else {
        return Ok(());
    };
    let differs = |shard: &&Summary| match (shard.first_index, reference.first_index) {
        (Some(_), Some(_)) => false,
        (None, None) => {
            shard.columns != reference.columns
                || (shard.header.is_some() && shard.header != reference.header)
        }
        _ => true,
    };
    match all.iter().find(differs) {
        Some(shard) => Err(Error::msg(format!(
            "{}: its format or its columns are not those of {}",
            shard.file, reference.file
        ))),
        None => Ok(()),
    }
}
