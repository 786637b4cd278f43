//! Running one fit of one model, by either method, on the chosen device, with checkpoints.

use super::journal::Journal;
use super::observer::Checkpoints;
use super::validation;
use crate::analysis::inference::Inference;
use crate::cavi::Cavi;
use crate::config::{Config, DeviceChoice, Family, Method};
use crate::error::{Error, Result};
use crate::linalg::Sparse;
use crate::model::{Epoch, Observations, PairPosterior, Posterior, Signal, Stop, TermDesign};
use crate::network::{Relations, Split, Ties};
use crate::setting::{FORCE, ON_CPU};
use calsm_devices::{Device, Maker, fused_engine};
use calsm_svi::{Deficit, Objective, State, Svi, posterior};
use std::sync::Arc;
use std::time::Instant;

/// The purpose of a fit that only helps to choose the settings.
pub const TRIAL: &str = "trial";

/// The settings that the validation edges may choose.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Choices {
    pub dim: usize,
    pub covariates: bool,
    pub across: bool,
    pub node_scale: Option<f64>,
}

/// What a trial has to reach. It ends early once it clearly will not.
#[derive(Clone, Copy)]
pub enum Rival {
    /// The AUC of a finished fit on the validation pairs.
    Auc(f64),
    /// The ELBO that a fit with the same priors had after its first swing.
    Pace(f64),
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
    /// Whether it ended for being behind its rival.
    pub has_lost: bool,
}

/// The training that has been done so far.
#[derive(Clone, Copy, Default)]
pub struct Effort {
    pub stages: usize,
    pub epochs: usize,
    pub seconds: f64,
}

pub struct Trainer<'a> {
    pub config: &'a Config,
    pub checkpoints: &'a mut dyn Checkpoints,
    /// The scaled covariates, and a matrix of no columns to stand in for them.
    pub z: &'a Sparse,
    pub no_z: &'a Sparse,
    /// Where groups show, and so what a fit starts from.
    pub signals: &'a [Signal],
    pub terms: &'a Arc<TermDesign>,
    pub device: Device,
    pub device_reason: String,
    pub effort: Effort,
}

/// One fit to be run.
pub struct Stage<'a> {
    pub purpose: &'a str,
    pub ties: &'a Ties,
    pub choices: Choices,
    pub start: Option<Vec<f32>>,
    /// For a trial that may end early, with its validation pairs.
    pub rival: Option<(&'a Split, Rival)>,
}

impl<'a> Trainer<'a> {
    pub fn covariates(&self, used: bool) -> &'a Sparse {
        if used { self.z } else { self.no_z }
    }

    pub fn inference(&self) -> Inference {
        match self.config.method {
            Method::Cavi => Inference::default(),
            _ => Inference::of_svi(self.config.model.family == Family::NonCentred),
        }
    }

    /// What one of its fits says of pairs, short of intervals.
    pub fn pairs<'q>(&self, q: &'q Posterior) -> Arc<dyn PairPosterior + 'q>
    where
        'a: 'q,
    {
        let z = self.covariates(q.coefficients.rows() > 0);
        self.inference().for_means(q, z).pairs(q, z)
    }

    pub fn fit(&mut self, stage: Stage, journal: &mut Journal) -> Result<Trained> {
        let clock = Instant::now();
        let config = self.config;
        let without =
            if stage.choices.covariates || self.z.cols() == 0 { "" } else { ", no covariates" };
        let across = if stage.choices.across { ", linking across" } else { "" };
        let limit = if config.method == Method::Cavi {
            config.cavi.max_sweeps
        } else {
            config.train.max_epochs
        };
        journal.observer.stage(
            &format!("{} (d = {}{without}{across})", stage.purpose, stage.choices.dim),
            limit,
        );
        let trained = match config.method {
            Method::Cavi => self.cavi(&stage, journal)?,
            // MCMC starts from SVI.
            _ => self.svi_with_fallback(stage, journal)?,
        };
        self.effort.stages += 1;
        self.effort.epochs += trained.epochs;
        self.effort.seconds += clock.elapsed().as_secs_f64();
        if !trained.posterior.is_finite() {
            return Err(Error::Failed(
                "the fit diverged: its parameters are too large to use; lower train.learning_rate, or scale the covariates".into(),
            ));
        }
        Ok(trained)
    }

    fn svi_with_fallback(&mut self, stage: Stage, journal: &mut Journal) -> Result<Trained> {
        while self.config.device == DeviceChoice::Auto && self.device != Device::Cpu {
            let cause = match self.svi(Stage { start: stage.start.clone(), ..stage }, journal) {
                Err(Error::Device(cause)) => cause,
                result => return result,
            };
            let next = self.device.fallback(Device::status);
            journal.warn(format!("falling back from {} to {next}: {cause}", self.device));
            self.device_reason = format!("{} could not be used", self.device);
            self.device = next;
        }
        self.svi(stage, journal)
    }

    /// A GPU that has lost work in a way that nothing proved may look as if it diverged. So that
    /// verdict, which discards the checkpoints, is left to the CPU.
    fn svi(&mut self, stage: Stage, journal: &mut Journal) -> Result<Trained> {
        self.train(stage, journal).map_err(|error| match error {
            Error::Failed(cause) if self.device != Device::Cpu => Error::Device(format!(
                "device {} gave numbers that are not finite; {ON_CPU} will show whether the device or the settings are at fault ({cause})",
                self.device
            )),
            error => error,
        })
    }

    fn train(
        &mut self,
        Stage { purpose, ties, choices, start, rival }: Stage,
        journal: &mut Journal,
    ) -> Result<Trained> {
        let config = self.config;
        let number = self.effort.stages;
        let relations = Relations::new(ties);
        let objective = Objective {
            relations: &relations,
            terms: self.terms,
            across: choices.across,
            covariates: self.covariates(choices.covariates),
            dim: choices.dim,
            centred: config.model.family == Family::Centred,
            effects: config.model.node_effects,
            distance: config.model.distance,
            draws: config.train.draws,
            power: config.model.power as f32,
            node_precision: choices.node_scale.map(|scale| scale.powi(-2) as f32),
        };
        let svi = Svi {
            objective,
            config: &config.train,
            seed: config.seed,
            warm: start.is_some(),
            is_trial: purpose == TRIAL,
            deficit: None,
            pace: None,
        };
        let inference = self.inference();
        let (goal, pace) = match rival {
            Some((split, Rival::Auc(auc))) => (Some((split, auc)), None),
            Some((_, Rival::Pace(elbo))) => (None, Some(elbo)),
            None => (None, None),
        };
        let deficit = goal.map(|(split, auc)| {
            move |parameters: &[f32]| {
                let q = posterior(&objective, parameters);
                auc - validation::score(
                    &*inference.for_means(&q, objective.covariates).pairs(&q, objective.covariates),
                    split,
                    ties,
                )
                .1
            }
        });
        let svi = Svi { deficit: deficit.as_ref().map(|deficit| deficit as Deficit), pace, ..svi };
        let state = match self.checkpoints.load(number)? {
            Some(state) if svi.fits(&state) => state,
            Some(_) => {
                return Err(Error::invalid(format!(
                    "the checkpoint does not fit this model; start again with {FORCE}"
                )));
            }
            None => svi.start(start, || Observations::new(ties, self.signals.to_vec())),
        };
        let (device, is_gpu) = (self.device, self.device != Device::Cpu);
        let make: Maker =
            if config.train.fused { fused_engine } else { calsm_autodiff::tensor_engine };
        if !config.train.fused && is_gpu && !state.vectors.parameters.is_empty() {
            device.guarded(|| {
                calsm_autodiff::confirm_step(
                    device,
                    objective,
                    &state.vectors.parameters,
                    &svi.first_step(),
                )
            })?;
        }
        let (state, stop) = device.guarded(|| {
            svi.run(
                &|vectors| make(device, objective, vectors),
                is_gpu,
                state,
                &mut |progress, vectors| {
                    progress.history.last().inspect(|epoch| journal.observer.epoch(epoch));
                    let carry_on = journal.check();
                    if carry_on.is_err() || self.checkpoints.due() {
                        self.checkpoints.save(
                            number,
                            &State { progress: progress.clone(), vectors: vectors()? },
                        )?;
                    }
                    carry_on
                },
            )
        })?;
        self.checkpoints.save(number, &state)?;
        let State { progress, vectors } = state;
        if progress.schedule.falls > 0 {
            journal.warn(format!("the ELBO of a {purpose} fell far below its best, so training went back to the best state with a lower rate; a lower train.learning_rate or more train.negatives may avoid it"));
        }
        Ok(Trained {
            posterior: posterior(&objective, &vectors.best),
            parameters: Some(vectors.best),
            epochs: progress.schedule.epochs,
            best_epoch: progress.schedule.best_epoch,
            skipped_steps: progress.skipped,
            has_lost: progress.schedule.has_lost,
            history: progress.history,
            stop,
        })
    }

    fn cavi(&self, &Stage { ties, choices, .. }: &Stage, journal: &mut Journal) -> Result<Trained> {
        let cavi = Cavi::new(
            ties.graph(),
            self.covariates(choices.covariates),
            choices.dim,
            choices.node_scale,
            self.config,
        );
        let (posterior, history, stop) = cavi.run(&mut |sweep| {
            journal.observer.epoch(sweep);
            journal.check()
        })?;
        Ok(Trained {
            posterior,
            parameters: None,
            epochs: history.len(),
            best_epoch: history.len(),
            skipped_steps: 0,
            has_lost: false,
            history,
            stop,
        })
    }
}
