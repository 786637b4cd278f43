//! What the training loop needs from a device.

use super::batch::Batch;
use super::optimiser::{Tally, Update, Vectors};
use calsm_model::error::Result;

/// Holds the training vectors on a device and moves them a step at a time.
pub trait Engine {
    /// One step, on a batch for each pass. If its ELBO or gradient is not finite, it is counted and changes no parameter.
    fn step(&mut self, batch: &[Batch], update: Update);
    /// The tally since the last call.
    fn tally(&mut self) -> Result<Tally>;
    /// A copy of the training vectors.
    fn vectors(&self) -> Result<Vectors<Vec<f32>>>;
    /// A copy of the present parameters alone.
    fn parameters(&self) -> Result<Vec<f32>> {
        Ok(self.vectors()?.parameters)
    }
    /// The best parameters, or the present ones.
    fn finish(self: Box<Self>, present: bool) -> Result<Vec<f32>>;
    /// The gradient of the last step, before clipping.
    fn gradient(&self) -> Result<Vec<f32>>;
}
