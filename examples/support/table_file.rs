//! The table that `logistic` and `lasso` fit.

use super::input::ReadArgs;
use super::{Vector, bundled};
use argmin::core::Error;
use argmin_abls::data::{Dataset, Features, Samples, Source};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct TableArgs {
    /// LIBSVM or CSV, compressed or not; - is standard input [default: the bundled wine data]
    file: Option<PathBuf>,
    /// The two labels to keep; the larger becomes +1 and the other -1
    #[arg(long, value_name = "A,B", allow_hyphen_values = true, value_parser = pair)]
    classes: Option<(String, String)>,
    #[command(flatten)]
    read: ReadArgs,
}

fn pair(text: &str) -> Result<(String, String), String> {
    let pair = text.split_once(',').map(|(a, b)| (a.trim().into(), b.trim().into()));
    pair.ok_or_else(|| "must be two labels with a comma between them".into())
}

impl TableArgs {
    /// The samples, and a line that describes them. `otherwise` makes the targets of a file from
    /// which no classes were picked.
    pub fn read(
        &self,
        otherwise: fn(Dataset) -> Result<Samples, Error>,
    ) -> Result<(Samples, String), Error> {
        let source = self.file.as_ref().map(Source::path).or_else(|| bundled::source("wine"));
        let dataset = self.read.reader()?.table(source.ok_or_else(|| Error::msg("no data"))?)?;
        let samples = match (&self.classes, &self.file) {
            (Some((a, b)), _) => dataset.two_classes(Some((a, b)))?,
            (None, Some(_)) => otherwise(dataset)?,
            (None, None) => dataset.first_two_classes()?,
        };
        let bundled = || "the bundled wine data (Forina et al., UCI)".into();
        let mut about = self.file.as_ref().map_or_else(bundled, |file| file.display().to_string());
        if let [negative, positive] = &samples.classes[..] {
            about += &format!(", class {positive} against {negative}");
        }
        Ok((samples, about))
    }
}

/// The columns of a file, and which of them the solver is given.
pub struct Columns {
    pub count: usize,
    kept: Option<Vec<u32>>,
}

impl Columns {
    /// Drops the empty columns of a very wide matrix: a few bytes of LIBSVM can name millions.
    pub fn trim(features: &mut Features) -> Self {
        let count = features.shape().1;
        let kept = match features {
            Features::Sparse(rows)
                if count > 1 << 16 && rows.rows().any(|row| !row.0.is_empty()) =>
            {
                Some(rows.drop_empty_columns())
            }
            _ => None,
        };
        Self { count, kept }
    }

    pub fn all(count: usize) -> Self {
        Self { count, kept: None }
    }

    /// A weight for every column of the file.
    pub fn restore(&self, weights: &Vector) -> Vec<f64> {
        let Some(kept) = &self.kept else { return weights.to_vec() };
        let mut all = vec![0.0; self.count];
        kept.iter().zip(weights).for_each(|(&column, &weight)| all[column as usize] = weight);
        all
    }
}
