//! Stochastic variational inference on Burn. Burn's types go no further than this module.

mod batch;
mod check;
mod device;
mod elbo;
mod engine;
mod fused;
mod layout;
mod noise;
mod objective;
mod optimiser;
mod parameters;
mod problem;
mod sampler;
mod schedule;
#[cfg(test)]
mod tests;
mod train;

pub use check::DeviceCheck;
pub use device::{Device, DeviceStatus};
pub use layout::{AFFINITY_PRECISION, WEIGHT_AFFINITY};
pub use objective::Objective;
pub use optimiser::Vectors;
pub use parameters::posterior;
#[cfg(test)]
pub use problem::{Problem, kind, made_up_terms};
pub use schedule::{FIRST_SWING, MOST_HASTE, haste};
pub use train::{Deficit, Progress, Watcher};

use crate::config::{Scheme, Start, TrainConfig};
use crate::error::{Error, Result};
use crate::model::{Observations, Stop};
use crate::setting::ON_CPU;
use optimiser::Decays;
use sampler::{Sampler, Sampling};
use schedule::Rules;
use train::Training;

/// The whole state of a fit under way. Once it has ended, only the best parameters are kept.
#[derive(Clone, Debug, PartialEq)]
pub struct State {
    pub progress: Progress,
    pub vectors: Vectors<Vec<f32>>,
}

/// One objective, and how it is trained.
pub struct Svi<'a> {
    pub objective: Objective<'a>,
    pub config: &'a TrainConfig,
    pub seed: u64,
    /// Whether it starts from the end of a like fit.
    pub warm: bool,
    /// Whether it is only a trial. On a large network that, like a warm start, takes fewer non-edges.
    pub is_trial: bool,
    /// For a trial that may end once it has clearly lost.
    pub deficit: Option<Deficit<'a>>,
    /// The same, as the ELBO that it must have after its first swing.
    pub pace: Option<f64>,
}

impl Svi<'_> {
    fn training(&self) -> Training<'_> {
        let Objective { relations, power, .. } = self.objective;
        Training {
            rules: Rules {
                pace: self.pace,
                ..Rules::new(
                    self.config,
                    relations.graph.node_count() as f64,
                    relations.effective_edges(),
                    power.into(),
                    self.warm,
                )
            },
            deficit: self.deficit,
            decays: if self.config.sampler == Scheme::Cyclic {
                Decays::SHORT
            } else {
                Decays::LONG
            },
            weight_decay: self.config.weight_decay,
            clip_norm: self.config.clip_norm,
        }
    }

    fn sampler(&self) -> Sampler<'_> {
        let TrainConfig { sampler: scheme, batch, negatives, .. } = *self.config;
        let is_hurried = (self.is_trial || self.warm) && scheme == Scheme::Cyclic;
        let relations = self.objective.relations;
        let urgency =
            schedule::urgency(relations.graph.node_count() as f64, relations.effective_edges());
        let haste = if is_hurried { urgency.max(1.0) } else { 1.0 };
        let negatives = (negatives as f64 / haste).round().max(1.0) as usize;
        let mut sampler = Sampler::new(
            self.objective.relations,
            Sampling { scheme, batch, negatives, seed: self.seed },
        );
        sampler.groups_ahead = self.objective.draws == 0;
        sampler
    }

    /// The state before the first step, at `parameters` or else at the configured start.
    pub fn start(
        &self,
        parameters: Option<Vec<f32>>,
        observe: impl FnOnce() -> Observations,
    ) -> State {
        let parameters = parameters.unwrap_or_else(|| {
            let observations = (self.config.start == Start::Spectral).then(observe);
            parameters::start(&self.objective, observations.as_ref(), self.seed)
        });
        State {
            progress: Progress::new(&self.training().rules),
            vectors: Vectors::starting_at(parameters),
        }
    }

    /// Whether `state` has this objective's shape.
    pub fn fits(&self, state: &State) -> bool {
        let (len, Vectors { parameters, first, second, best }) =
            (self.objective.layout().len(), &state.vectors);
        best.len() == len
            && (self.ended(state).is_some()
                || [parameters, first, second].iter().all(|vector| vector.len() == len))
    }

    fn ended(&self, state: &State) -> Option<Stop> {
        state
            .progress
            .schedule
            .stop(&self.training().rules)
            .filter(|_| state.vectors.parameters.is_empty())
    }

    /// Trains on from `state` to the end.
    pub fn run(&self, device: Device, state: State, watch: &mut Watcher) -> Result<(State, Stop)> {
        if let Some(stop) = self.ended(&state) {
            return Ok((state, stop));
        }
        let State { mut progress, vectors } = state;
        let (best, stop) = device.guarded(|| {
            let engine_at = |vectors| device.engine(self.objective, vectors, self.config.fused);
            if !self.config.fused && device != Device::Cpu {
                self.confirm_tensor_step(device, &vectors.parameters)?;
            }
            let mut sampler = self.sampler();
            sampler.groups_ahead |= device != Device::Cpu;
            train::train(&engine_at, vectors, &sampler, &self.training(), &mut progress, watch)
        })?;
        Ok((State { progress, vectors: Vectors { best, ..Vectors::default() } }, stop))
    }

    /// Burn's own kernels sign nothing, so one step of them is checked against the CPU's.
    fn confirm_tensor_step(&self, device: Device, parameters: &[f32]) -> Result<()> {
        /// Far past rounding, and far short of what a lost kernel does.
        const TOLERANCE: f64 = 0.01;
        let batch = self.sampler().first_step();
        let [own, wanted] = [(device, false), (Device::Cpu, true)]
            .map(|engine| check::one_step(engine, self.objective, parameters, &batch));
        if (own?.tally.elbo / wanted?.tally.elbo - 1.0).abs() < TOLERANCE {
            return Ok(());
        }
        Err(Error::Device(format!("device {device} does not give the CPU's ELBO; use {ON_CPU}")))
    }
}
