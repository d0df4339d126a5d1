//! The stored form of the stopping rule, for `#[serde(with)]`.
//!
//! Checkpoints are positional, and the rule of `V1` and `V2` had no tag. So its six fields keep
//! their places, and a last one of `u64::MAX`, which no run reaches, says that a tag follows.

use super::runaway::Start;
use super::tolerances::Goal;
use super::triggers::{Tested, Triggers};
use super::window::Window;
use super::{Criterion, Stopping};
use crate::curvature::Sizes;
use crate::evaluator::Budget;
use serde::de::{self, MapAccess, SeqAccess, Visitor, value::MapAccessDeserializer};
use serde::ser::SerializeStruct;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::{fmt, marker::PhantomData};

const NAME: &str = "Progress";
const FIELDS: &[&str] =
    &["tolerance", "first", "least_residual", "last_step", "last_gain", "quiet", "rule"];
const TAG_FOLLOWS: u64 = u64::MAX;

#[derive(Serialize, Deserialize)]
enum Format<Old, New> {
    V3(Old),
    V4(New),
}

/// The rule of `V1` and `V2` ended a run by its tolerance, whether the user had set that or not.
fn from_tolerance<F>(tolerance: F) -> Stopping<F> {
    Stopping::with(Goal::Gradient, tolerance)
}

/// The rule of `V3`.
#[derive(Deserialize)]
struct RuleV3<F> {
    tolerance: F,
    is_tolerance_set: bool,
    cost_tolerance: Option<F>,
    wants_last_digits: bool,
    budget: Budget,
    history: HistoryV3<F>,
    sizes: SizesV3<F>,
    failed_tests: FailedTestsV3<F>,
    criterion: Option<Criterion>,
}

#[derive(Deserialize)]
struct HistoryV3<F> {
    first_residual: Option<F>,
    least_residual: Option<F>,
    #[serde(rename = "last_step")]
    _last_step: Option<F>,
    last_improvement: u64,
    last_routine: u64,
    #[serde(rename = "last_test")]
    _last_test: u64,
    window: Option<WindowV3<F>>,
    fall_to_beat: Option<F>,
}

#[derive(Deserialize)]
struct WindowV3<F> {
    iteration: u64,
    best_cost: F,
    #[serde(rename = "least_residual")]
    _least_residual: F,
}

#[derive(Deserialize)]
struct SizesV3<F> {
    largest: Sizes,
    start: Option<F>,
    #[serde(rename = "first_cost")]
    _first_cost: Option<F>,
}

#[derive(Deserialize)]
struct FailedTestsV3<F> {
    count: u32,
    before: Option<Tested<F>>,
}

impl<F> From<Format<RuleV3<F>, Self>> for Stopping<F> {
    fn from(format: Format<RuleV3<F>, Self>) -> Self {
        let old = match format {
            Format::V3(old) => old,
            Format::V4(rule) => return rule,
        };
        let mut goal = if old.wants_last_digits { Goal::LastDigits } else { Goal::NegligibleGain };
        if old.is_tolerance_set {
            goal = goal.with_gradient();
        }
        if let Some(gain) = old.cost_tolerance {
            goal = goal.with_gain(gain);
        }
        let history = old.history;
        let window = |WindowV3 { iteration, best_cost, .. }| Window { iteration, best_cost };
        let triggers = Triggers {
            first_residual: history.first_residual,
            least_residual: history.least_residual,
            last_improvement: history.last_improvement,
            last_routine: history.last_routine,
            window: history.window.map(window),
            fall_to_beat: history.fall_to_beat,
            fruitful: old.failed_tests.before,
            fruitless: old.failed_tests.count,
        };
        Self {
            goal,
            small_gradient: old.tolerance,
            budget: old.budget,
            triggers,
            sizes: old.sizes.largest,
            start: old.sizes.start.map(|largest| Start { largest, each: Vec::new() }),
            inexact: None,
            criterion: old.criterion,
        }
    }
}

pub(crate) fn serialize<F: Serialize, S: Serializer>(
    rule: &Stopping<F>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    let mut stored = serializer.serialize_struct(NAME, FIELDS.len())?;
    stored.serialize_field("tolerance", &rule.small_gradient)?;
    for unused in ["first", "least_residual", "last_step"] {
        stored.serialize_field(unused, &None::<()>)?;
    }
    stored.serialize_field("last_gain", &0u64)?;
    stored.serialize_field("quiet", &TAG_FOLLOWS)?;
    stored.serialize_field("rule", &Format::<(), _>::V4(rule))?;
    stored.end()
}

pub(crate) fn deserialize<'de, F, D>(deserializer: D) -> Result<Stopping<F>, D::Error>
where
    F: Deserialize<'de>,
    D: Deserializer<'de>,
{
    deserializer.deserialize_struct(NAME, FIELDS, RuleVisitor(PhantomData))
}

/// The stopping rule in its stored form, for a solver whose own stored form is written by hand.
pub(crate) struct Rule<T>(pub T);

impl<F: Serialize> Serialize for Rule<&Stopping<F>> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serialize(self.0, serializer)
    }
}

impl<'de, F: Deserialize<'de>> Deserialize<'de> for Rule<Stopping<F>> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserialize(deserializer).map(Self)
    }
}

struct RuleVisitor<F>(PhantomData<F>);

/// The fields that matter, in a format that names them.
#[derive(Deserialize)]
struct Named<F> {
    tolerance: F,
    rule: Option<Format<RuleV3<F>, Stopping<F>>>,
}

impl<'de, F: Deserialize<'de>> Visitor<'de> for RuleVisitor<F> {
    type Value = Stopping<F>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a solver's stopping rule")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut fields: A) -> Result<Self::Value, A::Error> {
        let tolerance = next(&mut fields)?;
        next::<Option<(F, F)>, _>(&mut fields)?;
        next::<Option<F>, _>(&mut fields)?;
        next::<Option<F>, _>(&mut fields)?;
        next::<u64, _>(&mut fields)?;
        if next::<u64, _>(&mut fields)? != TAG_FOLLOWS {
            return Ok(from_tolerance(tolerance));
        }
        Ok(next::<Format<RuleV3<F>, _>, _>(&mut fields)?.into())
    }

    fn visit_map<A: MapAccess<'de>>(self, fields: A) -> Result<Self::Value, A::Error> {
        Ok(match Named::deserialize(MapAccessDeserializer::new(fields))? {
            Named { rule: Some(rule), .. } => rule.into(),
            Named { tolerance, rule: None } => from_tolerance(tolerance),
        })
    }
}

fn next<'de, T: Deserialize<'de>, A: SeqAccess<'de>>(fields: &mut A) -> Result<T, A::Error> {
    fields.next_element()?.ok_or_else(|| de::Error::custom("the stopping rule is cut short"))
}
