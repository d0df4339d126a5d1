//! Differences for a sparse Jacobian, in which one call moves all variables that share no row
//! (Curtis, Powell and Reid, 1974).
//!
//! Each variable keeps its own search for a step. That search asks for values one after another, so it
//! is run on the answers so far, and the first request that has none is noted. One call then answers
//! such a request for each variable of the group, and the searches are run again.

use super::stencil::{Base, Request, size};
use super::{Column, Differences, Function, Values, same_count};
use crate::linalg::sparse::Pattern;
use crate::prox::Separable;
use argmin::core::Error;
use std::sync::Arc;

/// A pattern, and its columns in groups within which no two share a row.
pub(crate) struct Groups {
    pub pattern: Arc<Pattern>,
    members: Vec<Vec<usize>>,
}

impl Groups {
    /// Each column joins the first group that has none of its rows.
    pub fn of(pattern: Arc<Pattern>) -> Self {
        let transposed = pattern.transposed();
        let mut members = Vec::<Vec<usize>>::new();
        let mut group_of = Vec::<usize>::new();
        // For each group, the last column that it was closed to.
        let mut closed_to = Vec::new();
        for column in 0..pattern.shape().1 {
            for &row in pattern.rows_of(column) {
                let before = transposed.rows_of(row).iter().take_while(|&&other| other < column);
                before.for_each(|&other| closed_to[group_of[other]] = column);
            }
            let open = closed_to.iter().position(|&last| last != column);
            let group = open.unwrap_or_else(|| {
                members.push(Vec::new());
                closed_to.push(column);
                members.len() - 1
            });
            members[group].push(column);
            group_of.push(group);
        }
        Self { pattern, members }
    }
}

/// One variable's search, while it waits for values.
struct Search {
    index: usize,
    x: f64,
    /// The function at x in the variable's rows, and then for each request so far.
    base: Values,
    answers: Vec<Option<Values>>,
    waits_for: Option<Request>,
}

impl Differences {
    /// As [`columns`](Self::columns), with slopes for the rows that the pattern gives each variable.
    pub fn grouped_columns(
        &mut self,
        x: &[f64],
        base: &Values,
        bounds: &dyn Separable<f64>,
        groups: &Groups,
        function: &mut Function,
    ) -> Result<Vec<Column>, Error> {
        let whole = Base { values: base, size: size(base), is_cost: false };
        self.begin(x.len(), whole.size);
        let own_rows = |values: &Values, index| {
            let rows = groups.pattern.rows_of(index);
            Values::from_iterator(rows.len(), rows.iter().map(|&row| values[row]))
        };

        let mut columns = Vec::from_iter(x.iter().map(|_| None));
        for members in &groups.members {
            let search = |&index: &usize| Search {
                index,
                x: x[index],
                base: own_rows(base, index),
                answers: Vec::new(),
                waits_for: None,
            };
            let mut searches = Vec::from_iter(members.iter().map(search));
            let noise_before = self.noise;
            let mut noise_after = self.noise;
            loop {
                for search in &mut searches {
                    // A search must ask for the same values each time that it is run.
                    self.noise = noise_before;
                    columns[search.index] = self.replay(search, whole, bounds)?;
                    if search.waits_for.is_none() {
                        noise_after = noise_after.joined(self.noise);
                    }
                }
                searches.retain(|search| search.waits_for.is_some());
                if searches.is_empty() {
                    break;
                }
                let is_local = |search: &Search| search.waits_for.is_some_and(|own| own.is_local);
                match function(&requested(x, &searches)) {
                    Ok(values) => {
                        let values = same_count(values, base.len())?;
                        for search in &mut searches {
                            search.answers.push(Some(own_rows(&values, search.index)));
                        }
                    }
                    Err(error) if searches.iter().all(is_local) => return Err(error),
                    // The others ask again, without the steps that have left the domain.
                    Err(_) => {
                        let far = searches.iter_mut().filter(|search| !is_local(search));
                        far.for_each(|search| search.answers.push(None));
                    }
                }
            }
            self.noise = noise_after;
        }
        Ok(columns.into_iter().flatten().collect())
    }

    /// Runs a `search` from its beginning. It gives no column if it has to wait for a value.
    fn replay(
        &mut self,
        search: &mut Search,
        whole: Base,
        bounds: &dyn Separable<f64>,
    ) -> Result<Option<Column>, Error> {
        let Search { index, x, base, answers, waits_for } = search;
        if base.is_empty() {
            return Ok(Some(Column::plain(base.clone(), self.usual_step(*x))));
        }
        *waits_for = None;
        let mut answers = answers.iter();
        let evaluate = &mut |request| {
            let answer = answers.next().cloned();
            *waits_for = waits_for.or(answer.is_none().then_some(request));
            Ok(answer.flatten())
        };
        let known = self.known[*index];
        let column = self.column(*index, *x, Base { values: base, ..whole }, bounds, evaluate)?;
        if waits_for.is_some() {
            self.known[*index] = known;
        }
        Ok(waits_for.is_none().then_some(column))
    }
}

/// `x`, with the values that the `searches` wait for. Those are in rising order.
fn requested(x: &[f64], searches: &[Search]) -> Vec<f64> {
    let mut point = x.to_vec();
    let mut searches = searches.iter().peekable();
    for (index, entry) in point.iter_mut().enumerate() {
        let request =
            searches.next_if(|search| search.index == index).and_then(|own| own.waits_for);
        *entry = request.map_or(*entry, |request| request.value);
    }
    point
}
