//! The stored form of a search, which leads every stored solver.
//!
//! Checkpoints are positional. So the fields of `V1` keep their places, and what a later format
//! adds travels inside its tag.

use super::backtracking::Backtracking;
use super::first_trial::StepMemory;
use super::history::{LastSearch, RunHistory};
use super::settings::{Extensions, Settings};
use serde::ser::SerializeStruct;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

#[derive(Serialize, Deserialize)]
enum Format<Extensions, Old, New> {
    V1,
    V2(Extensions, Old),
    V5(Extensions, New),
}

#[derive(Deserialize)]
#[serde(rename = "Lessons")]
struct HistoryV2<F> {
    useful_step: Option<F>,
    trail: Option<LastSearch<F>>,
}

#[derive(Deserialize)]
#[serde(rename = "Backtracking")]
struct Stored<C, F> {
    format: Format<Extensions<F>, HistoryV2<F>, RunHistory<F>>,
    settings: Settings<F>,
    condition: C,
    steps: StepMemory<F>,
}

impl<'de, C: Deserialize<'de>, F: Deserialize<'de>> Deserialize<'de> for Backtracking<C, F> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Stored { format, settings, condition, steps } = Stored::deserialize(deserializer)?;
        let (extensions, history) = match format {
            // One flag stood for all the parts of `auto()`.
            Format::V1 if settings.is_auto => (Extensions::AUTO, RunHistory::NONE),
            Format::V1 => (Extensions::NONE, RunHistory::NONE),
            Format::V2(extensions, HistoryV2 { useful_step, trail }) => {
                (extensions, RunHistory { useful_step, last_search: trail, unpaid: 0 })
            }
            Format::V5(extensions, history) => (extensions, history),
        };
        Ok(Self { settings, extensions, condition, steps, history })
    }
}

impl<C: Serialize, F: Serialize> Serialize for Backtracking<C, F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut stored = serializer.serialize_struct("Backtracking", 4)?;
        stored
            .serialize_field("format", &Format::<_, (), _>::V5(&self.extensions, &self.history))?;
        stored.serialize_field("settings", &self.settings)?;
        stored.serialize_field("condition", &self.condition)?;
        stored.serialize_field("steps", &self.steps)?;
        stored.end()
    }
}
