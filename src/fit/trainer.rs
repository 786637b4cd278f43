//! Running one fit of one model, by either method, on the chosen device, with checkpoints.

use super::observer::{Checkpoints, Observer};
use crate::cavi::Cavi;
use crate::config::{Config, DeviceChoice, Family, Method};
use crate::error::{Error, Result};
use crate::linalg::Sparse;
use crate::model::{Epoch, Posterior, Stop};
use crate::network::Graph;
use crate::svi::{Device, Objective, State, Svi};
use std::time::Instant;

/// The settings that the validation edges may choose.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Choices {
    pub dim: usize,
    pub covariates: bool,
    pub node_scale: Option<f64>,
}

pub struct Trained {
    pub posterior: Posterior,
    /// SVI's flat vector, from which a later stage can start.
    pub parameters: Option<Vec<f32>>,
    pub history: Vec<Epoch>,
    pub epochs: usize,
    pub best_epoch: usize,
    pub skipped_steps: usize,
    pub stop: Stop,
}

pub struct Stages<'a> {
    pub config: &'a Config,
    pub observer: &'a mut dyn Observer,
    pub checkpoints: &'a mut dyn Checkpoints,
    /// The scaled covariates, and a matrix of no columns to stand in for them.
    pub z: &'a Sparse,
    pub no_z: &'a Sparse,
    pub device: (Device, String),
    pub warnings: Vec<String>,
    /// Stages, epochs and seconds of training so far.
    pub done: (usize, usize, f64),
}

impl<'a> Stages<'a> {
    pub fn warn(&mut self, message: String) {
        self.observer.warning(&message);
        self.warnings.push(message);
    }

    /// Begins work that has no epochs.
    pub fn begin(&mut self, name: &str) -> Result<()> {
        self.observer.stage(name, 0);
        if self.observer.interrupted() { Err(Error::Interrupted) } else { Ok(()) }
    }

    pub fn covariates(&self, used: bool) -> &'a Sparse {
        if used { self.z } else { self.no_z }
    }

    pub fn fit(&mut self, purpose: &str, graph: &Graph, choices: Choices, start: Option<Vec<f32>>) -> Result<Trained> {
        let (config, clock) = (self.config, Instant::now());
        let without = if choices.covariates || self.z.cols() == 0 { "" } else { ", no covariates" };
        let limit = if config.method == Method::Cavi { config.cavi.max_sweeps } else { config.train.max_epochs };
        self.observer.stage(&format!("{purpose} (d = {}{without})", choices.dim), limit);
        let trained = match config.method {
            Method::Svi => self.svi_with_fallback(graph, choices, start)?,
            Method::Cavi => self.cavi(graph, choices)?,
        };
        self.done = (self.done.0 + 1, self.done.1 + trained.epochs, self.done.2 + clock.elapsed().as_secs_f64());
        if !trained.posterior.is_finite() {
            return Err(Error::Failed("the fit diverged: its parameters are too large to use; lower train.learning_rate, or scale the covariates".into()));
        }
        Ok(trained)
    }

    fn svi_with_fallback(&mut self, graph: &Graph, choices: Choices, start: Option<Vec<f32>>) -> Result<Trained> {
        if self.config.device != DeviceChoice::Auto || self.device.0 == Device::Cpu {
            return self.svi(graph, choices, start);
        }
        match self.svi(graph, choices, start.clone()) {
            Err(Error::Device(cause)) => {
                self.warn(format!("falling back to the CPU: {cause}"));
                self.device = (Device::Cpu, format!("{} could not be used", self.device.0));
                self.svi(graph, choices, start)
            }
            result => result,
        }
    }

    fn svi(&mut self, graph: &Graph, choices: Choices, start: Option<Vec<f32>>) -> Result<Trained> {
        let (config, stage) = (self.config, self.done.0);
        let objective = Objective {
            graph,
            covariates: self.covariates(choices.covariates),
            dim: choices.dim,
            centred: config.model.family == Family::Centred,
            effects: config.model.node_effects,
            draws: config.train.draws,
            power: config.model.power as f32,
            node_precision: choices.node_scale.map(|scale| scale.powi(-2) as f32),
        };
        let svi = Svi { objective, config: &config.train, seed: config.seed, warm: start.is_some() };
        let state = match self.checkpoints.load(stage)? {
            Some(state) if svi.fits(&state) => state,
            Some(_) => return Err(Error::invalid("the checkpoint does not fit this model; start again with --force")),
            None => svi.start(start),
        };
        let (state, stop) = svi.run(self.device.0, state, &mut |progress, vectors| {
            progress.history.last().inspect(|epoch| self.observer.epoch(epoch));
            let interrupted = self.observer.interrupted();
            if interrupted || self.checkpoints.due() {
                self.checkpoints.save(stage, &State { progress: progress.clone(), vectors: vectors()? })?;
            }
            if interrupted { Err(Error::Interrupted) } else { Ok(()) }
        })?;
        self.checkpoints.save(stage, &state)?;
        let State { progress, vectors } = state;
        Ok(Trained {
            posterior: svi.posterior(&vectors.best),
            parameters: Some(vectors.best),
            epochs: progress.schedule.epochs,
            best_epoch: progress.schedule.best_epoch,
            skipped_steps: progress.skipped,
            history: progress.history,
            stop,
        })
    }

    fn cavi(&mut self, graph: &Graph, choices: Choices) -> Result<Trained> {
        let cavi = Cavi::new(graph, self.covariates(choices.covariates), choices.dim, choices.node_scale, self.config);
        let (posterior, history, stop) = cavi.run(&mut |sweep| {
            self.observer.epoch(sweep);
            if self.observer.interrupted() { Err(Error::Interrupted) } else { Ok(()) }
        })?;
        Ok(Trained {
            posterior,
            parameters: None,
            epochs: history.len(),
            best_epoch: history.len(),
            skipped_steps: 0,
            history,
            stop,
        })
    }
}
