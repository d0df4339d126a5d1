//! Memory that survives argmin's cloning of a line search.
//!
//! An outer solver calls `search_direction` on its own search and then runs a clone, which it
//! drops. So the two share a write-once cell: the clone writes what it learnt, and the next
//! `search_direction` on the original takes that over and starts a fresh cell. Since a cell is
//! never written twice, two solvers cloned from one search stay independent.

use std::sync::{Arc, OnceLock};

#[derive(Debug)]
struct Cell<G, M> {
    direction: G,
    /// The direction before. The next one replaces it, so a checkpoint does without.
    previous: Option<G>,
    learnt: OnceLock<M>,
}

/// A search direction, and room for the memory `M` that searching along it leaves.
#[derive(Clone, Debug)]
pub(crate) struct Handoff<G, M>(Arc<Cell<G, M>>);

impl<G, M> Handoff<G, M> {
    /// What a search along the direction has published, if one has ended.
    pub fn learnt(&self) -> Option<&M> {
        self.0.learnt.get()
    }
}

impl<G: Clone, M: Clone> Handoff<G, M> {
    pub fn new(direction: G) -> Self {
        Self(Arc::new(Cell { direction, previous: None, learnt: OnceLock::new() }))
    }

    pub fn direction(&self) -> &G {
        &self.0.direction
    }

    pub fn previous_direction(&self) -> Option<&G> {
        self.0.previous.as_ref()
    }

    /// Whether another search is there to read what this one publishes.
    pub fn is_shared(&self) -> bool {
        Arc::strong_count(&self.0) > 1
    }

    pub fn publish(&self, memory: &M) {
        self.0.learnt.get_or_init(|| memory.clone());
    }

    /// Starts afresh along `direction`.
    pub fn renew(&mut self, direction: G) {
        if let Some(cell) = Arc::get_mut(&mut self.0) {
            cell.previous = Some(std::mem::replace(&mut cell.direction, direction));
            cell.learnt = OnceLock::new();
        } else {
            let previous = Some(self.0.direction.clone());
            self.0 = Arc::new(Cell { direction, previous, learnt: OnceLock::new() });
        }
    }
}

#[cfg(feature = "serde1")]
mod by_value {
    use super::{Arc, Cell, Handoff, OnceLock};
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    impl<G: Serialize, M: Serialize> Serialize for Handoff<G, M> {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            (&self.0.direction, self.0.learnt.get()).serialize(serializer)
        }
    }

    impl<'de, G: Deserialize<'de>, M: Deserialize<'de>> Deserialize<'de> for Handoff<G, M> {
        fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
            let (direction, learnt): (G, Option<M>) = Deserialize::deserialize(deserializer)?;
            let learnt = learnt.map_or_else(OnceLock::new, OnceLock::from);
            Ok(Self(Arc::new(Cell { direction, previous: None, learnt })))
        }
    }
}
