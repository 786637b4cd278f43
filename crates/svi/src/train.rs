//! The training loop, the same for every device.

use super::engine::Engine;
use super::optimiser::{Decays, Update, Vectors};
use super::sampler::Sampler;
use super::schedule::{Rules, Schedule};
use calsm_model::error::{Error, Result};
use calsm_model::model::{Epoch, Stop};
use serde::{Deserialize, Serialize};

/// This many steps in a row that are not finite, over whole epochs, mean that the fit has diverged.
const MOST_SKIPPED_IN_A_ROW: usize = 5;

/// From a trial's parameters, how far its validation AUC is under its rival's.
pub type Deficit<'a> = &'a dyn Fn(&[f32]) -> f64;

#[derive(Clone, Copy)]
pub struct Training<'a> {
    pub deficit: Option<Deficit<'a>>,
    pub rules: Rules,
    pub decays: Decays,
    pub weight_decay: f64,
    pub clip_norm: f64,
}

/// With the training vectors, this is all the state there is: noise and batches follow from the
/// seed and the step.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    pub schedule: Schedule,
    pub history: Vec<Epoch>,
    pub skipped: usize,
    skipped_in_a_row: usize,
}

impl Progress {
    pub fn new(rules: &Rules) -> Self {
        Self {
            schedule: Schedule::new(rules),
            history: Vec::new(),
            skipped: 0,
            skipped_in_a_row: 0,
        }
    }
}

/// Called after each epoch, with a way to copy the training vectors. An error ends the training.
pub type Watcher<'a> =
    dyn FnMut(&Progress, &dyn Fn() -> Result<Vectors<Vec<f32>>>) -> Result<()> + 'a;

/// Makes an engine that holds these vectors.
pub type EngineAt<'a> = dyn Fn(Vectors<Vec<f32>>) -> Result<Box<dyn Engine + 'a>> + 'a;

/// Trains until the schedule stops, and returns the parameters of the best epoch.
pub fn train(
    engine_at: &EngineAt,
    vectors: Vectors<Vec<f32>>,
    sampler: &Sampler,
    training: &Training,
    progress: &mut Progress,
    watch: &mut Watcher,
) -> Result<(Vec<f32>, Stop)> {
    let (rules, mut engine) = (&training.rules, engine_at(vectors)?);
    loop {
        let schedule = &mut progress.schedule;
        if let Some(stop) = schedule.stop(rules) {
            let best = engine.finish(schedule.at_best())?;
            let sound = schedule.best_epoch > 0 && best.iter().all(|x| x.is_finite());
            return if sound { Ok((best, stop)) } else { Err(diverged(schedule)) };
        }
        // The first step of an epoch sets aside the parameters that the last one ended with.
        let (learning_rate, mut keep_best) = (schedule.learning_rate, schedule.at_best());
        sampler.epoch(schedule.epochs, |step, batch| {
            let keep_best = std::mem::take(&mut keep_best);
            engine.step(
                batch,
                Update::new(
                    training.decays,
                    step,
                    learning_rate,
                    training.weight_decay,
                    training.clip_norm,
                    keep_best,
                ),
            );
        });
        let tally = engine.tally()?;
        let elbo = (tally.taken > 0).then(|| tally.elbo / tally.taken as f64);
        if schedule.record(rules, elbo) {
            let Vectors { mut first, second, best, .. } = engine.vectors()?;
            drop(engine);
            first.fill(0.0);
            engine = engine_at(Vectors { parameters: best.clone(), first, second, best })?;
        }
        if let Some(deficit) = training.deficit.filter(|_| elbo.is_some() && schedule.is_checkup())
        {
            schedule.record_deficit(deficit(&engine.parameters()?));
        }
        progress.history.extend(
            elbo.map(|elbo| Epoch::new(schedule.epochs, elbo, learning_rate, tally.skipped)),
        );
        progress.skipped += tally.skipped;
        progress.skipped_in_a_row =
            if tally.taken > 0 { 0 } else { progress.skipped_in_a_row + tally.skipped };
        if progress.skipped_in_a_row >= MOST_SKIPPED_IN_A_ROW
            || (tally.taken == 0 && schedule.stop(rules).is_some())
        {
            return Err(diverged(schedule));
        }
        watch(progress, &|| engine.vectors())?;
    }
}

fn diverged(schedule: &Schedule) -> Error {
    Error::Failed(format!(
        "the fit diverged by epoch {}: the ELBO or its gradient is no longer finite; lower train.learning_rate",
        schedule.epochs
    ))
}
