//! Stochastic variational inference for calsm: the variational family, the sampler of pairs, the training
//! loop and the CPU's kernels. It is a part of the `calsm` crate, and has no stable interface of its own.

pub mod batch;
pub mod cpu;
pub mod engine;
pub mod layout;
pub mod noise;
pub mod objective;
pub mod optimiser;
pub mod parameters;
pub mod problem;
mod sampler;
mod schedule;
#[cfg(test)]
mod tests;
mod train;

pub use objective::Objective;
pub use optimiser::Vectors;
pub use parameters::posterior;
pub use schedule::{FIRST_SWING, MOST_SIZE_FACTOR, size_factor};
pub use train::{Deficit, EngineAt, Progress, Watcher};

use batch::Batch;
use calsm_model::config::{Scheme, Start, TrainConfig};
use calsm_model::error::Result;
use calsm_model::model::{Model, Observations, Stop};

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
pub struct Trainer<'a> {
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

impl Trainer<'_> {
    fn training(&self) -> Training<'_> {
        let Model { data, power, .. } = self.objective.model;
        Training {
            rules: Rules {
                pace: self.pace,
                ..Rules::new(
                    self.config,
                    data.graph.node_count() as f64,
                    data.effective_edges(),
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
        let takes_fewer = (self.is_trial || self.warm) && scheme == Scheme::Cyclic;
        let data = self.objective.data;
        let factor = size_factor(data.graph.node_count() as f64, data.effective_edges());
        let divisor = if takes_fewer { factor.max(1.0) } else { 1.0 };
        let negatives = (negatives as f64 / divisor).round().max(1.0) as usize;
        let mut sampler = Sampler::new(
            self.objective.data,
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

    /// The batches of the first step.
    pub fn first_step(&self) -> Vec<Batch> {
        self.sampler().first_step()
    }

    /// Trains on from `state` to the end. A GPU `wants_groups`: each minibatch grouped by node.
    pub fn run(
        &self,
        engine_at: &EngineAt,
        wants_groups: bool,
        state: State,
        watch: &mut Watcher,
    ) -> Result<(State, Stop)> {
        if let Some(stop) = self.ended(&state) {
            return Ok((state, stop));
        }
        let State { mut progress, vectors } = state;
        let mut sampler = self.sampler();
        sampler.groups_ahead |= wants_groups;
        let (best, stop) =
            train::train(engine_at, vectors, &sampler, &self.training(), &mut progress, watch)?;
        Ok((State { progress, vectors: Vectors { best, ..Vectors::default() } }, stop))
    }
}
