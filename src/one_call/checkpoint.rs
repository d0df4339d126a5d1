//! The file that a run in one call is resumed from.

use super::journal::{Entry, Journal, hash};
use super::monitor::{Counts, counts};
use super::run::{Fit, Run, Settings};
use crate::AtomicCheckpoint;
use crate::base::check::{invalid, missing_param, to_f64};
use crate::base::noise::Precision;
use crate::evaluator::{Evaluated, is_out_of_evaluations};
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

/// A cost is the stored one if it is within so many times its rounding, or its spread from call to call.
const SAME_COST: f64 = 30.0;
/// That spread is taken from so many calls.
const COST_SAMPLES: usize = 3;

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
        self.is_whole_leg =
            ledger.budget.limit.is_some_and(|own| ledger.budget.spent.is_multiple_of(own));
        ledger.budget.limit = ledger.budget.limit.map(|own| (ledger.budget.spent / own + 1) * own);
        ledger.differences.clone_from(&self.fit.stopping().differences);

        // Other data shows only in the cost.
        if !self.has_its_cost(settings.precision)? {
            return Err(file.foreign("its cost, as when the data or the model has changed"));
        }
        self.ledger.lowest = lowest.map(|(point, cost)| Evaluated { point, cost });
        self.monitor.journal = Some(Journal::new(file, bytes, entries));
        Ok(())
    }

    /// Whether the cost at the stored point is the stored one. Only if it is not do further calls show its noise.
    fn has_its_cost(&mut self, precision: Precision) -> Result<bool, Error> {
        let x = self.state.param.as_ref().ok_or_else(missing_param)?;
        let (stored, mut least, mut most) =
            (to_f64(self.state.cost), f64::INFINITY, f64::NEG_INFINITY);
        for _ in 0..COST_SAMPLES {
            let cost = match self.fit.cost(&mut self.monitor, &mut self.ledger, x) {
                Err(error) if is_out_of_evaluations(&error) => break,
                cost => to_f64(cost?),
            };
            (least, most) = (least.min(cost), most.max(cost));
            let margin = SAME_COST * precision.assumed(stored).max(most - least);
            if cost.is_finite() && (cost - stored).abs() <= margin {
                return Ok(true);
            }
        }
        Ok(false)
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
        journal.save(counts(&self.ledger))?;
        let is_spent = self.ledger.budget.limit == Some(self.ledger.budget.spent);
        if is_spent && self.is_whole_leg && !journal.has_grown {
            return Err(invalid(
                "`max_evaluations` is too low for this run to get further from its checkpoint; raise it",
            ));
        }
        Ok(())
    }
}
