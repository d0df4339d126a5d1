//! The stored form of the solver.
//!
//! Checkpoints are positional, and up to `V4` this solver had no tag. So its seven fields keep their places,
//! and `restarts` of `u64::MAX`, which no run reaches, says that a tag follows.

use super::QuasiNewton;
use super::model::{Corrections, Matrix, Model, Pair, Pairs, Secant};
use super::region::Region;
use crate::search::Backtracking;
use crate::stopping::Stopping;
use crate::stopping::stored::{Rule, TAG_FOLLOWS, next};
use serde::de::{MapAccess, SeqAccess, Visitor, value::MapAccessDeserializer};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::collections::VecDeque;
use std::{fmt, marker::PhantomData};

const FIELDS: &[&str] =
    &["search", "penalty", "progress", "memory", "restarts", "secants", "open", "format"];

/// The fields, owned or borrowed.
#[derive(Serialize, Deserialize)]
#[serde(rename = "QuasiNewton")]
struct Stored<Search, Penalty, Rule, Secants, Open, Tag> {
    search: Search,
    penalty: Penalty,
    progress: Rule,
    memory: Option<usize>,
    restarts: u64,
    secants: Secants,
    open: Open,
    format: Option<Tag>,
}

#[derive(Serialize, Deserialize)]
struct Secants<Pairs, Diagonal> {
    pairs: Pairs,
    diagonal: Diagonal,
}

#[derive(Serialize, Deserialize)]
enum Format<M> {
    V5 { restarts: u64, dense_limit: usize, is_unchecked: bool, matrix: Option<M> },
}

type Owned<R, C, F> = Stored<
    Backtracking<C, F>,
    R,
    Rule<Stopping<F>>,
    Secants<VecDeque<Pair<F>>, Vec<F>>,
    Option<Secant<F>>,
    Format<Matrix>,
>;

impl<P, R: Serialize, C: Serialize, F: Serialize> Serialize for QuasiNewton<P, R, C, F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { memory, dense_limit, restarts, .. } = *self;
        let (diagonal, corrections) = self.model.parts();
        let (pairs, matrix) = match corrections {
            Corrections::Pairs(Pairs(pairs)) => (pairs, None),
            Corrections::Matrix(matrix) => (&VecDeque::new(), Some(matrix)),
        };
        let is_unchecked = self.stopping.is_unchecked;
        Stored {
            search: &self.search,
            penalty: &self.penalty,
            progress: Rule(&self.stopping),
            memory,
            restarts: TAG_FOLLOWS,
            secants: Secants { pairs, diagonal },
            open: &self.open,
            format: Some(Format::V5 { restarts, dense_limit, is_unchecked, matrix }),
        }
        .serialize(serializer)
    }
}

impl<P, R, C, F> From<Owned<R, C, F>> for QuasiNewton<P, R, C, F> {
    fn from(stored: Owned<R, C, F>) -> Self {
        let Stored { search, penalty, progress, memory, restarts, secants, open, format } = stored;
        // An older run keeps to its pairs, and so to the memory that it had.
        let older = Format::V5 { restarts, dense_limit: 0, is_unchecked: false, matrix: None };
        let Format::V5 { restarts, dense_limit, is_unchecked, matrix } = format.unwrap_or(older);
        let corrections =
            matrix.map_or(Corrections::Pairs(Pairs(secants.pairs)), Corrections::Matrix);
        let Rule(mut stopping) = progress;
        stopping.is_unchecked = is_unchecked;
        Self {
            search,
            penalty,
            stopping,
            memory,
            dense_limit,
            restarts,
            model: Model::from_parts(secants.diagonal, corrections),
            open,
            region: Region::default(),
            is_continued: false,
            param: PhantomData,
        }
    }
}

impl<'de, P, R, C, F> Deserialize<'de> for QuasiNewton<P, R, C, F>
where
    R: Deserialize<'de>,
    C: Deserialize<'de>,
    F: Deserialize<'de>,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_struct("QuasiNewton", FIELDS, Fields(PhantomData)).map(Self::from)
    }
}

struct Fields<R, C, F>(PhantomData<(R, C, F)>);

impl<'de, R, C, F> Visitor<'de> for Fields<R, C, F>
where
    R: Deserialize<'de>,
    C: Deserialize<'de>,
    F: Deserialize<'de>,
{
    type Value = Owned<R, C, F>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a quasi-Newton solver")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut fields: A) -> Result<Self::Value, A::Error> {
        let fields = &mut fields;
        let (search, penalty, progress) = (next(fields)?, next(fields)?, next(fields)?);
        let (memory, restarts) = (next(fields)?, next(fields)?);
        let (secants, open) = (next(fields)?, next(fields)?);
        let format = if restarts == TAG_FOLLOWS { next(fields)? } else { None };
        Ok(Stored { search, penalty, progress, memory, restarts, secants, open, format })
    }

    fn visit_map<A: MapAccess<'de>>(self, fields: A) -> Result<Self::Value, A::Error> {
        Stored::deserialize(MapAccessDeserializer::new(fields))
    }
}
