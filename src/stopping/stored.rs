//! The stored form of the stopping rule, for `#[serde(with)]`.
//!
//! Checkpoints are positional, and the rule of `V1` and `V2` had no tag. So its six fields keep
//! their places, and a last one of `u64::MAX`, which no run reaches, says that a tag follows.

use super::{Budget, Stopping};
use serde::de::{self, MapAccess, SeqAccess, Visitor, value::MapAccessDeserializer};
use serde::ser::SerializeStruct;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::{fmt, marker::PhantomData};

const NAME: &str = "Progress";
const FIELDS: &[&str] =
    &["tolerance", "first", "least_residual", "last_step", "last_gain", "quiet", "rule"];
const TAG_FOLLOWS: u64 = u64::MAX;

#[derive(Serialize, Deserialize)]
enum Format<R> {
    V3(R),
}

/// The released rule ended a run by its tolerance, whether the user had set that or not.
fn migrated<F>(tolerance: F) -> Stopping<F> {
    Stopping::with(tolerance, true, Budget::default())
}

pub(crate) fn serialize<F: Serialize, S: Serializer>(
    rule: &Stopping<F>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    let mut stored = serializer.serialize_struct(NAME, FIELDS.len())?;
    stored.serialize_field("tolerance", &rule.tolerance)?;
    for unused in ["first", "least_residual", "last_step"] {
        stored.serialize_field(unused, &None::<()>)?;
    }
    stored.serialize_field("last_gain", &0u64)?;
    stored.serialize_field("quiet", &TAG_FOLLOWS)?;
    stored.serialize_field("rule", &Format::V3(rule))?;
    stored.end()
}

pub(crate) fn deserialize<'de, F, D>(deserializer: D) -> Result<Stopping<F>, D::Error>
where
    F: Deserialize<'de>,
    D: Deserializer<'de>,
{
    deserializer.deserialize_struct(NAME, FIELDS, RuleVisitor(PhantomData))
}

struct RuleVisitor<F>(PhantomData<F>);

/// The fields that matter, in a format that names them.
#[derive(Deserialize)]
struct Named<F> {
    tolerance: F,
    rule: Option<Format<Stopping<F>>>,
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
            return Ok(migrated(tolerance));
        }
        let Format::V3(rule) = next(&mut fields)?;
        Ok(rule)
    }

    fn visit_map<A: MapAccess<'de>>(self, fields: A) -> Result<Self::Value, A::Error> {
        Ok(match Named::deserialize(MapAccessDeserializer::new(fields))? {
            Named { rule: Some(Format::V3(rule)), .. } => rule,
            Named { tolerance, rule: None } => migrated(tolerance),
        })
    }
}

fn next<'de, T: Deserialize<'de>, A: SeqAccess<'de>>(fields: &mut A) -> Result<T, A::Error> {
    fields.next_element()?.ok_or_else(|| de::Error::custom("the stopping rule is cut short"))
}
