//! How a fit tells its caller what it is doing, and where it keeps its place.

use crate::error::Result;
use crate::inference::mcmc::Record;
use crate::model::Epoch;
use calsm_svi::State;

/// Receives a fit's progress. Every method may be left out, and `()` ignores everything.
pub trait Observer: Send {
    /// A stage begins: a fit of at most `max_epochs` epochs, or with zero, some other work.
    fn stage(&mut self, _name: &str, _max_epochs: usize) {}
    /// An epoch has ended.
    fn epoch(&mut self, _epoch: &Epoch) {}
    /// Each chain of MCMC has made so many iterations, with its warm-up.
    fn sampled(&mut self, _iterations: usize) {}
    /// A choice was made, such as that of the device.
    fn note(&mut self, _message: &str) {}
    /// Something that the user should know. It is also kept in the summary.
    fn warning(&mut self, _message: &str) {}
    /// Asked after each epoch and stage. `true` ends the fit with [`crate::Error::Interrupted`].
    fn interrupted(&self) -> bool {
        false
    }
}

impl Observer for () {}

/// Keeps the state of each stage of a fit. Stages count from 0 and follow from the data and the
/// settings alone, so a stage with no saved state is simply run again.
pub trait Checkpoints: Send {
    fn load(&mut self, stage: usize) -> Result<Option<State>>;
    /// Whether it is time for another.
    fn due(&self) -> bool;
    fn save(&mut self, stage: usize, state: &State) -> Result<()>;
    /// The chains that follow so many stages.
    fn load_chains(&mut self, stage: usize) -> Result<Option<Vec<Record>>>;
    fn save_chains(&mut self, stage: usize, records: &[Record]) -> Result<()>;
}

impl Checkpoints for () {
    fn load(&mut self, _: usize) -> Result<Option<State>> {
        Ok(None)
    }

    fn load_chains(&mut self, _: usize) -> Result<Option<Vec<Record>>> {
        Ok(None)
    }

    fn save_chains(&mut self, _: usize, _: &[Record]) -> Result<()> {
        Ok(())
    }

    fn due(&self) -> bool {
        false
    }

    fn save(&mut self, _: usize, _: &State) -> Result<()> {
        Ok(())
    }
}
