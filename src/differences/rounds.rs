//! The searches of all variables side by side, so that their calls come in batches.
//!
//! A search asks for values one after another. So it is run on the answers so far, up to the first requests that
//! have none. One batch answers those of all variables, and the searches are run again.
//!
//! Each search starts with the noise that the one before has found. While that one still waits, the next
//! assumes that it will find none, and is redone if it does. The result is that of one search after another.

use super::stencil::{Answer, Base, Request, size};
use super::step::Noise;
use super::{Column, Differences, Found, Function, Values, same_count};
use crate::base::batch;
use crate::prox::Separable;
use argmin::core::Error;
use std::borrow::Cow;

/// A search waits for at most the two points of a stencil.
const MOST_REQUESTS: usize = 2;

/// A variable, which one call can move together with the others of its `group`.
#[derive(Clone, Copy)]
pub(super) struct Moving<'a> {
    pub index: usize,
    pub group: usize,
    /// The function's values that it can change, unless that is all of them.
    pub rows: Option<&'a [usize]>,
}

impl Moving<'_> {
    fn own_rows<'v>(&self, values: &'v Values) -> Cow<'v, Values> {
        self.rows.map_or(Cow::Borrowed(values), |rows| Cow::Owned(values.select_rows(rows)))
    }
}

/// One variable's search.
struct Search<'a> {
    variable: Moving<'a>,
    base: Cow<'a, Values>,
    answers: Vec<Answer>,
    requests: Vec<Request>,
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
            let mut searches = Vec::from_iter(now.iter().map(|&variable| Search {
                variable,
                base: variable.own_rows(values),
                answers: Vec::new(),
                requests: Vec::new(),
                found: None,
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
            requests.clear();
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
    let places = Vec::from_iter(0..searches.len());
    let mut calls = Vec::<Vec<(usize, Request)>>::new();
    for group in places.chunk_by(|&a, &b| searches[a].variable.group == searches[b].variable.group)
    {
        for number in 0..MOST_REQUESTS {
            let request = |&place: &usize| Some((place, *searches[place].requests.get(number)?));
            let call = Vec::from_iter(group.iter().filter_map(request));
            calls.extend((!call.is_empty()).then_some(call));
        }
    }
    let point = |call: &Vec<(usize, Request)>| {
        let mut point = x.to_vec();
        call.iter().for_each(|&(place, own)| point[searches[place].variable.index] = own.value);
        point
    };
    let answered = batch::in_order(calls.iter().map(point).collect(), |number, point| {
        let call = &calls[number];
        let found = match function(point).and_then(|found| same_count(found, values)) {
            Err(error) if call.iter().all(|(_, request)| request.is_local) => return Err(error),
            found => found.ok(),
        };
        // After a failure the local ones ask again, without the steps that have left the domain.
        for &(place, Request { value, is_local }) in call {
            let Search { variable, answers, .. } = &mut searches[place];
            let values = found.as_ref().map(|found| variable.own_rows(found).into_owned());
            answers.extend((values.is_some() || !is_local).then_some(Answer { value, values }));
        }
        Ok(())
    });
    answered.map(drop)
}
