//! The file that a run in one call is resumed from.

use super::journal::{Entry, Journal, hash};
use super::monitor::{Counts, counts};
use super::run::{Fit, Run, Settings};
use crate::AtomicCheckpoint;
use crate::base::check::{invalid, missing_param, to_f64};
use crate::evaluator::Evaluated;
use crate::prox::Separable;
use argmin::core::checkpointing::{Checkpoint, CheckpointingFrequency};
use argmin::core::{ArgminFloat, Error};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use std::path::PathBuf;

pub(super) trait Storable: Serialize + DeserializeOwned {}

impl<T: Serialize + DeserializeOwned> Storable for T {}

/// The file's first bytes, which tell it from an `Executor`'s checkpoint.
const SIGNATURE: [u8; 8] = *b"abls-fit";
const UNREADABLE: &str = "it is damaged, or no checkpoint of `minimize` or `least_squares`";

/// A cost is the stored one if it is within so many times its assumed rounding, or its measured noise. Sums on threads
/// differ from run to run in their last digits.
const SAME_COST: f64 = 10.0;

/// What follows the signature and the checksum. Its fields are borrowed to write them, and owned to read them.
#[derive(Serialize, Deserialize)]
enum Format<Hashes, Bytes, Entries> {
    V5 { identity: Hashes, counts: Counts, solver: Bytes, entries: Entries },
}

/// The counts, the solver and the journal.
type Saved = (Counts, Vec<u8>, Vec<Entry>);

pub(super) struct File {
    path: PathBuf,
    /// The name and the hash of each thing that makes the problem what it is.
    parts: Vec<&'static str>,
    identity: Vec<u64>,
}

impl File {
    fn new(path: PathBuf, parts: &[(&'static str, Vec<f64>)]) -> Self {
        let hashed = |numbers: &[f64]| hash(numbers.iter().flat_map(|own| own.to_le_bytes()));
        let (parts, identity) =
            parts.iter().map(|(name, numbers)| (*name, hashed(numbers))).unzip();
        Self { path, parts, identity }
    }

    fn on_disk(&self) -> impl Checkpoint<[u8; 8], (u64, Vec<u8>)> {
        AtomicCheckpoint::at(&self.path, CheckpointingFrequency::Always)
    }

    pub fn save(&self, counts: Counts, solver: &[u8], entries: &[Entry]) -> Result<(), Error> {
        let bytes =
            bincode::serialize(&Format::V5 { identity: &self.identity, counts, solver, entries })?;
        self.on_disk().save(&SIGNATURE, &(hash(bytes.iter().copied()), bytes))
    }

    /// What `save` was given, or `None` if there is no file.
    fn load(&self) -> Result<Option<Saved>, Error> {
        let loaded = self.on_disk().load().map_err(|error| match error.is::<bincode::Error>() {
            true => self.refusal(UNREADABLE),
            false => error,
        });
        let Some((signature, (checksum, bytes))) = loaded? else { return Ok(None) };
        if signature != SIGNATURE || checksum != hash(bytes.iter().copied()) {
            return Err(self.refusal(UNREADABLE));
        }
        let Format::<Vec<u64>, _, _>::V5 { identity, counts, solver, entries } =
            bincode::deserialize(&bytes)
                .map_err(|_| self.refusal("a later release has written it"))?;
        match identity.iter().zip(&self.identity).position(|(stored, own)| stored != own) {
            Some(part) => Err(self.foreign(self.parts[part])),
            None => Ok(Some((counts, solver, entries))),
        }
    }

    /// The error for a file whose problem differs in this `part`.
    fn foreign(&self, part: &str) -> Error {
        self.refusal(&format!("it belongs to another problem, which differs in {part}"))
    }

    fn refusal(&self, cause: &str) -> Error {
        let path = self.path.display();
        invalid(format!(
            "cannot resume from the checkpoint {path}: {cause}; remove it, or name another file"
        ))
    }
}

impl<S: Fit<F>, F: ArgminFloat + Storable> Run<S, F> {
    /// Goes on from the file at `path`, or begins the run if there is none.
    pub(super) fn resume(&mut self, path: PathBuf, settings: &Settings) -> Result<(), Error> {
        let start = self.state.param.as_ref().ok_or_else(missing_param)?;
        let terms = (0..start.len()).map(|index| settings.bounds.term(index));
        let parts = [
            ("its kind of fit, its derivatives or its loss", self.fit.identity()),
            ("its float type", vec![settings.precision.epsilon]),
            ("its start", start.iter().map(|&entry| to_f64(entry)).collect()),
            ("its bounds", terms.flat_map(|term| [term.lower, term.upper]).collect()),
            ("its tolerance", Vec::from_iter(settings.tolerance)),
            ("whether it is checked", vec![f64::from(settings.is_unchecked)]),
        ];
        let file = File::new(path, &parts);
        let Some(([costs, derivatives], bytes, entries)) = file.load()? else {
            self.begin()?;
            self.monitor.journal = Some(Journal::new(file, Vec::new(), Vec::new()));
            return self.save_iteration();
        };

        let lowest: Option<(Vec<F>, F)>;
        (*self.fit.solver(), self.state, lowest) = bincode::deserialize(&bytes)?;
        let ledger = &mut self.ledger;
        (ledger.costs, ledger.derivatives, ledger.budget.spent) =
            (costs, derivatives, costs + derivatives);
        // A run that has spent its limit gets as many calls again.
        ledger.budget.limit = ledger.budget.limit.map(|own| (ledger.budget.spent / own + 1) * own);
        ledger.differences.clone_from(&self.fit.stopping().differences);

        // Other data shows only in the cost.
        let x = self.state.param.as_ref().ok_or_else(missing_param)?;
        let cost = to_f64(self.fit.cost(&mut self.monitor, ledger, x)?);
        let stored = to_f64(self.state.cost);
        let noise = ledger.differences.as_ref().map_or(0.0, |own| own.noise_in(stored));
        let margin = SAME_COST * settings.precision.assumed(stored).max(noise);
        if !(-margin..=margin).contains(&(cost - stored)) {
            return Err(file.foreign("its cost, as when the data or the model has changed"));
        }
        ledger.lowest = lowest.map(|(point, cost)| Evaluated { point, cost });
        self.monitor.journal = Some(Journal::new(file, bytes, entries));
        Ok(())
    }

    pub(super) fn save_iteration(&mut self) -> Result<(), Error> {
        let Some(journal) = &mut self.monitor.journal else { return Ok(()) };
        let lowest = self.ledger.lowest.as_ref().map(|own| (&own.point, own.cost));
        journal.restart(Some(bincode::serialize(&(self.fit.solver(), &self.state, lowest))?));
        journal.save(counts(&self.ledger))
    }

    /// Saves the calls of an iteration that was cut short, unless they `are_wrong` and the user will mend them.
    pub(super) fn save_calls(&mut self, are_wrong: bool) -> Result<(), Error> {
        let Some(journal) = &mut self.monitor.journal else { return Ok(()) };
        if are_wrong {
            journal.restart(None);
        }
        journal.save(counts(&self.ledger))
    }
}
