//! A labelled table, and the targets that its labels give.

use std::collections::BTreeSet;

use argmin::core::Error;

use super::kept::Kept;
use super::labels::{Label, Labels};
use super::names::Names;
use super::schema::Schema;
use crate::data::error::{Refusal, Result, refuse};
use crate::data::strings::{list, quote};
use crate::features::Features;

/// Features and labels, as [`Reader::table`](crate::data::Reader::table) found them.
#[derive(Clone, Debug)]
pub struct Dataset {
    pub(crate) file: String,
    pub(crate) table: Table,
}

#[derive(Clone, Debug)]
pub(crate) struct Table {
    pub features: Features,
    pub labels: Labels,
    pub schema: Schema,
    pub kept: Kept,
    pub notes: Vec<String>,
}

/// What the labels of a [`Dataset`] look like.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LabelKind {
    /// Words, or two values of any kind.
    Classes,
    /// From 3 to 20 distinct whole numbers, with at least five rows for each on average. They could
    /// be classes or amounts.
    FewWholeNumbers,
    /// Any other numbers.
    Numbers,
}

/// More distinct numbers than this are amounts, and so are those with fewer rows each.
const FEW_NUMBERS: usize = 20;
const ROWS_OF_A_CLASS: usize = 5;

/// Features with a target for each row, ready to be fitted.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Samples {
    /// One row for each sample.
    pub features: Features,
    /// One number for each sample: −1 or +1 for two classes, and 0, 1, 2… for more.
    pub targets: Vec<f64>,
    /// What the features are called.
    pub names: Names,
    /// The labels that became the classes, in the order of their targets. Empty for numeric targets.
    pub classes: Vec<String>,
    /// The columns that were [kept](crate::data::Reader::keep) as text, with a row for each sample.
    pub kept: Kept,
}

impl Dataset {
    /// One row for each sample.
    pub fn features(&self) -> &Features {
        &self.table.features
    }

    /// The labels that occur, in rising order with numbers before words.
    pub fn distinct_labels(&self) -> Vec<String> {
        self.table.labels.classes().into_keys().map(ToString::to_string).collect()
    }

    /// Targets +1 for the label `positive` and −1 for any other, whether or not both occur. Their
    /// [`classes`](Samples::classes) are `other` and `positive`. Under those names,
    /// [`Reader::new_rows`](crate::data::Reader::new_rows) leaves the negative rows without a target.
    pub fn one_against_rest(self, positive: &str) -> Samples {
        let Table { features, labels, schema, kept, .. } = self.table;
        let positive = Label::named(positive);
        let targets =
            labels.rows.iter().map(|label| if *label == positive { 1.0 } else { -1.0 }).collect();
        Samples {
            features,
            targets,
            names: schema.names(),
            classes: vec!["other".into(), positive.to_string()],
            kept,
        }
    }

    /// Which columns there are, and what they hold.
    pub fn schema(&self) -> &Schema {
        &self.table.schema
    }

    /// What the reader left out or made of words and gaps: a line for each kind, with its counts.
    pub fn notes(&self) -> &[String] {
        &self.table.notes
    }

    /// Whether the labels look like classes or like amounts.
    pub fn label_kind(&self) -> LabelKind {
        let labels = &self.table.labels.rows;
        let mut classes = BTreeSet::new();
        // More than these few need not be told apart.
        _ = labels.iter().any(|label| classes.insert(label) && classes.len() > FEW_NUMBERS);
        let is_whole =
            |label: &&Label| matches!(label, Label::Number(number) if number.fract() == 0.0);
        if classes.len() <= 2 || labels.iter().any(Label::is_word) {
            LabelKind::Classes
        } else if classes.len() <= FEW_NUMBERS.min(labels.len() / ROWS_OF_A_CLASS)
            && classes.iter().all(is_whole)
        {
            LabelKind::FewWholeNumbers
        } else {
            LabelKind::Numbers
        }
    }

    /// A class for each distinct label, in rising order with numbers before words. Two classes are
    /// as in [`two_classes`](Self::two_classes).
    ///
    /// # Errors
    ///
    /// If there is one class only, or most rows have a class of their own.
    pub fn all_classes(self) -> Result<Samples, Error> {
        let labels = &self.table.labels;
        let classes = Vec::from_iter(labels.classes().into_keys());
        if classes.len() <= 2 {
            return self.two_classes(None);
        } else if classes.len() > FEW_NUMBERS.max(labels.rows.len() / 2) {
            let name = quote(&self.table.schema.label);
            let count = classes.len();
            let cause = format!(
                "the {count} values of {name} are too many for classes; choose another column with --label"
            );
            return Err(Refusal::new(cause).in_file(&self.file));
        }
        let targets = labels
            .rows
            .iter()
            .map(|label| classes.partition_point(|class| *class < label) as f64)
            .collect();
        let names = self.table.schema.names();
        let classes = classes.iter().map(ToString::to_string).collect();
        Ok(Samples {
            features: self.table.features,
            targets,
            names,
            classes,
            kept: self.table.kept,
        })
    }

    /// Targets −1 and +1 for the file's two classes, or for the rows of the two that `pick` names.
    ///
    /// The larger label is +1: by value if both are numbers (`1`, `+1` and `1.0` are one class),
    /// and otherwise in string order.
    ///
    /// # Errors
    ///
    /// If there is one class only, more than two and no `pick`, or `pick` is not two of them.
    pub fn two_classes(self, pick: Option<(&str, &str)>) -> Result<Samples, Error> {
        self.classify(|classes| match pick {
            None if classes.len() > 2 => {
                Err("pick two with --classes A,B, or another CSV column with --label".to_owned())
            }
            None => Ok([classes[0].clone(), classes[1].clone()]),
            Some((a, b)) => {
                let pair = [a, b].map(Label::named);
                match pair.iter().find(|label| !classes.contains(label)) {
                    Some(absent) => Err(format!("{} is not one", quote(absent.to_string()))),
                    None if pair[0] == pair[1] => Err("pick two that differ".to_owned()),
                    None => Ok(pair),
                }
            }
        })
    }

    /// [`two_classes`](Self::two_classes) for the two smallest labels, numbers before words.
    ///
    /// # Errors
    ///
    /// If there is one class only.
    pub fn first_two_classes(self) -> Result<Samples, Error> {
        self.classify(|classes| Ok([classes[0].clone(), classes[1].clone()]))
    }

    /// The labels themselves as targets, for regression.
    ///
    /// # Errors
    ///
    /// If a label is a word.
    pub fn numeric(self) -> Result<Samples, Error> {
        let Table { features, labels, schema, kept, .. } = self.table;
        let targets = labels.into_numbers().map_err(|refusal| refusal.in_file(&self.file))?;
        Ok(Samples { features, targets, names: schema.names(), classes: Vec::new(), kept })
    }

    /// `choose` is given at least two classes, in rising order.
    fn classify(
        self,
        choose: impl FnOnce(&[&Label]) -> Result<[Label; 2], String>,
    ) -> Result<Samples, Error> {
        let Table { features, labels, schema, mut kept, .. } = self.table;
        let pair = choose_pair(&labels, choose).map_err(|refusal| refusal.in_file(&self.file))?;
        let features = features.keep_rows(|row| pair.contains(&labels.rows[row]))?;
        kept.retain_rows(|row| pair.contains(&labels.rows[row]));
        let picked = labels.rows.into_iter().filter(|label| pair.contains(label));
        let mut targets =
            Vec::from_iter(picked.map(|label| if label == pair[1] { 1.0 } else { -1.0 }));
        targets.shrink_to_fit();
        Ok(Samples {
            features,
            targets,
            names: schema.names(),
            classes: pair.map(|l| l.to_string()).into(),
            kept,
        })
    }
}

/// The targets of so many classes.
pub(crate) fn class_targets(count: usize) -> Vec<f64> {
    if count == 2 { vec![-1.0, 1.0] } else { (0..count).map(|class| class as f64).collect() }
}

/// The negative and the positive class.
fn choose_pair(
    labels: &Labels,
    choose: impl FnOnce(&[&Label]) -> Result<[Label; 2], String>,
) -> Result<[Label; 2]> {
    let classes = labels.classes();
    let listed = list(classes.iter().map(|(label, &rows)| {
        format!("{} ({rows} row{})", quote(label.to_string()), if rows == 1 { "" } else { "s" })
    }));
    if classes.len() < 2 {
        refuse!("there is only one class, {listed}; two are needed");
    }
    let mut pair = match choose(&classes.keys().copied().collect::<Vec<_>>()) {
        Ok(pair) => pair,
        Err(advice) => refuse!("there are {} classes: {listed}; {advice}", classes.len()),
    };
    match pair {
        [Label::Number(_), Label::Number(_)] => pair.sort(),
        _ => pair.sort_by_key(Label::to_string),
    }
    Ok(pair)
}
