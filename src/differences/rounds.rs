//! The searches of all variables side by side, so that their calls come in batches.
//!
//! A search asks for values one after another. So it is run on the answers so far, up to the first requests that
//! have none. One batch answers those of all variables, and the searches are run again.
//!
//! Each search starts with the noise that the one before has found. While that one still waits, the next
//! assumes that it will find none, and is redone if it does. The result is that of one search after another.

use super::stencil::{Answer, Base, MOST_REQUESTS, Request, Requests, size};
use super::step::Noise;
use super::{Column, Differences, Found, Function, Values, same_count};
use crate::base::batch;
use crate::prox::Separable;
use argmin::core::Error;
use std::borrow::Cow;

/// A variable, which one call can move together with the others of its `group`.
#[derive(Clone, Copy)]
pub(super) struct Moving<'a> {
    pub index: usize,
    pub group: usize,
    /// The function's values that it can change, or `None` if it can change all, and so has a group to itself.
    pub rows: Option<&'a [usize]>,
}

/// One variable's search.
struct Search<'a> {
    variable: Moving<'a>,
    base: Cow<'a, Values>,
    answers: Vec<Answer>,
    requests: Requests,
    /// What it has found, and the noise that it started with.
    found: Option<(Found, Noise)>,
}

impl Differences {
    /// The columns of all `variables`, which are in the order of their groups.
    pub(super) fn in_rounds(
        &mut self,
        x: &[f64],
        values: &Values,
        bounds: &dyn Separable<f64>,
        mut variables: &[Moving],
        function: &mut Function,
    ) -> Result<Vec<Column>, Error> {
        let is_cost = values.len() == 1 && variables.iter().all(|own| own.rows.is_none());
        let base = Base { values, size: size(values), is_cost };
        self.begin(x.len(), base.size);
        let mut columns = Vec::from_iter(x.iter().map(|_| None));
        while let Some(first) = variables.first() {
            let end = first.group + batch::MOST_POINTS / MOST_REQUESTS;
            let (now, later) = variables.split_at(variables.partition_point(|own| own.group < end));
            let mut searches = Vec::from_iter(now.iter().map(|&variable| {
                Search {
                    variable,
                    base: variable
                        .rows
                        .map_or(Cow::Borrowed(values), |rows| Cow::Owned(values.select_rows(rows))),
                    answers: Vec::new(),
                    requests: Requests::default(),
                    found: None,
                }
            }));
            while self.advance(&mut searches, x, base, bounds) {
                answer(&mut searches, x, values.len(), function)?;
            }
            for Search { variable: Moving { index, .. }, found, .. } in searches {
                if let Some((Found { column, known, noise }, _)) = found {
                    (columns[index], self.known[index], self.noise) = (Some(column), known, noise);
                }
            }
            variables = later;
        }
        Ok(columns.into_iter().flatten().collect())
    }

    /// Runs each search as far as its answers go, and says whether any is waiting.
    fn advance(
        &self,
        searches: &mut [Search],
        x: &[f64],
        whole: Base,
        bounds: &dyn Separable<f64>,
    ) -> bool {
        let (mut noise, mut is_waiting) = (self.noise, false);
        for Search { variable: Moving { index, .. }, base, answers, requests, found } in searches {
            *requests = Requests::default();
            if found.as_ref().is_none_or(|(_, before)| *before != noise) {
                let base = Base { values: base, ..whole };
                let mut axis = self.axis(*index, x[*index], base, bounds, answers, requests);
                *found = self.along(*index, &mut axis, noise).ok().map(|found| (found, noise));
            }
            is_waiting |= found.is_none();
            noise = found.as_ref().map_or(Noise { is_checked: true, ..noise }, |own| own.0.noise);
            if !is_waiting {
                // It will not be redone, and its answers may be large.
                answers.clear();
            }
        }
        is_waiting
    }
}

/// Answers the requests of all `searches` by one batch, of a `function` that has so many `values`.
fn answer(
    searches: &mut [Search],
    x: &[f64],
    values: usize,
    function: &mut Function,
) -> Result<(), Error> {
    // Each call has a range of searches, and the number of the request that it answers for each.
    let (mut calls, mut points, mut start) = (Vec::new(), Vec::new(), 0);
    for group in searches.chunk_by(|one, other| one.variable.group == other.variable.group) {
        for number in 0..MOST_REQUESTS {
            let requests =
                || group.iter().filter_map(|own| Some((own.variable.index, own.requests[number]?)));
            if requests().next().is_some() {
                let mut point = x.to_vec();
                requests().for_each(|(index, request)| point[index] = request.value);
                points.push(point);
                calls.push((
                    start..start + group.len(),
                    number,
                    requests().all(|own| own.1.is_local),
                ));
            }
        }
        start += group.len();
    }
    let answered = batch::in_order(points, |place, point| {
        let (group, number, is_local) = calls[place].clone();
        let mut found = match function(point).and_then(|found| same_count(found, values)) {
            Err(error) if is_local => return Err(error),
            found => found.ok(),
        };
        for Search { variable, answers, requests, .. } in &mut searches[group] {
            let Some(Request { value, is_local }) = requests[number] else { continue };
            let values = match variable.rows {
                Some(rows) => found.as_ref().map(|found| found.select_rows(rows)),
                None => found.take(),
            };
            // After a failure the local ones ask again, without the steps that have left the domain.
            answers.extend((values.is_some() || !is_local).then_some(Answer { value, values }));
        }
        Ok(())
    });
    answered.map(drop)
}
