//! The table that `logistic` and `lasso` fit.

use super::bundled;
use super::input::ReadArgs;
use argmin::core::Error;
use argmin_abls::data::{Dataset, Samples, Source};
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
