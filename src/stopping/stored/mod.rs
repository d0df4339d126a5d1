//! The stored form of the stopping rule, for `#[serde(with)]`.
//!
//! Checkpoints are positional, and the rule of `V1` and `V2` had no tag. So its six fields keep
//! their places, and a last one of `u64::MAX`, which no run reaches, says that a tag follows. Each
//! layout has frozen types of its own, so that the live ones are free to change.

mod v3;
mod v4;

use super::Stopping;
use super::tolerances::Goal;
use crate::differences;
use serde::de::{self, MapAccess, SeqAccess, Visitor, value::MapAccessDeserializer};
use serde::ser::SerializeStruct;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::{fmt, marker::PhantomData};

const NAME: &str = "Progress";
const FIELDS: &[&str] =
    &["tolerance", "first", "least_residual", "last_step", "last_gain", "quiet", "rule"];
pub(crate) const TAG_FOLLOWS: u64 = u64::MAX;

#[derive(Serialize, Deserialize)]
enum Format<Old, New> {
    V3(Old),
    V4(New),
    V5(New, Option<differences::stored::V5>),
}

/// The rule of `V1` and `V2` ended a run by its tolerance, whether the user had set that or not.
fn from_tolerance<F>(tolerance: F) -> Stopping<F> {
    Stopping::with(Goal::Gradient, tolerance)
}

impl<F> From<Format<v3::Rule<F>, v4::Owned<F>>> for Stopping<F> {
    fn from(format: Format<v3::Rule<F>, v4::Owned<F>>) -> Self {
        match format {
            Format::V3(rule) => rule.into(),
            Format::V4(rule) => rule.into(),
            Format::V5(rule, differences) => {
                Self { differences: differences.map(Into::into), ..rule.into() }
            }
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
    let differences = rule.differences.as_ref().map(Into::into);
    stored.serialize_field("rule", &Format::<(), _>::V5(v4::Rule::of(rule), differences))?;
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
    rule: Option<Format<v3::Rule<F>, v4::Owned<F>>>,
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
        Ok(next::<Format<v3::Rule<F>, v4::Owned<F>>, _>(&mut fields)?.into())
    }

    fn visit_map<A: MapAccess<'de>>(self, fields: A) -> Result<Self::Value, A::Error> {
        Ok(match Named::deserialize(MapAccessDeserializer::new(fields))? {
            Named { rule: Some(rule), .. } => rule.into(),
            Named { tolerance, rule: None } => from_tolerance(tolerance),
        })
    }
}

/// The next of a struct's positional fields.
pub(crate) fn next<'de, T: Deserialize<'de>, A: SeqAccess<'de>>(
    fields: &mut A,
) -> Result<T, A::Error> {
    fields.next_element()?.ok_or_else(|| de::Error::custom("the solver is cut short"))
}
