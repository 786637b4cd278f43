//! The observer, with a copy of each warning for the summary.

use super::observer::Observer;
use crate::error::{Error, Result};

pub struct Journal<'a> {
    pub observer: &'a mut dyn Observer,
    pub warnings: Vec<String>,
}

impl Journal<'_> {
    pub fn warn(&mut self, message: String) {
        self.observer.warning(&message);
        self.warnings.push(message);
    }

    /// Begins work that has no epochs.
    pub fn begin(&mut self, name: &str) -> Result<()> {
        self.observer.stage(name, 0);
        self.check()
    }

    /// Fails if the fit has been asked to stop.
    pub fn check(&self) -> Result<()> {
        if self.observer.interrupted() { Err(Error::Interrupted) } else { Ok(()) }
    }
}
