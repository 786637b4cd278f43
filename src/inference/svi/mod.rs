//! Stochastic variational inference as a method: training on the chosen device, with checkpoints, and the
//! corrections that its factors need afterwards. The `calsm-svi` crate has the training itself.

mod corrections;
mod correlated_effects;
mod curvature;
mod expected;
mod mean_field;
mod table;
mod variances;

pub use corrections::{Adjustments, Corrections};
pub use mean_field::Reverses;
pub use table::with_remedy;

use super::{Abilities, Conclusion, Context, Course, Method, Request, Rival, Task, Trained};
use crate::config::{self, Config, DeviceChoice, Family};
use crate::error::{Error, Result};
use crate::linalg::Sparse;
use crate::model::{Model, Observations, Posterior};
use crate::network::Ties;
use crate::setting::ON_CPU;
use calsm_devices::{Device, confirm_tensor_step};
use calsm_svi::{Deficit, Objective, State, Trainer, Watcher, posterior};

pub struct Svi;

impl Method for Svi {
    fn abilities(&self) -> Abilities {
        Abilities {
            setting: config::Method::Svi,
            name: "SVI",
            runs_on_gpus: true,
            most_dimensions: usize::MAX,
            is_exact: false,
            has_exact_updates: false,
        }
    }

    fn supports(&self, request: &Request) -> Result<()> {
        if request.config.fits_only_the_papers_model() {
            request.require_the_papers_model()
        } else {
            Ok(())
        }
    }

    /// A device that was not asked for by name is given up for the next if it fails.
    fn approximate(&self, task: Task, context: &mut Context) -> Result<Trained> {
        if let Some(columns) = task.model.term_covariates {
            return with_term_covariates(task, columns, context);
        }
        while context.config.device == DeviceChoice::Auto && context.device != Device::Cpu {
            let cause = match train_or_blame_the_device(task.clone(), context) {
                Err(Error::Device(cause)) => cause,
                result => return result,
            };
            let (failed, next) = (context.device, context.device.fallback(Device::status));
            context.journal.warn(format!("falling back from {failed} to {next}: {cause}"));
            context.device_reason = format!("{failed} could not be used");
            context.device = next;
        }
        train_or_blame_the_device(task, context)
    }

    fn corrections(&self, config: &Config) -> Corrections {
        Corrections::of_svi(config.model.family == Family::NonCentred)
    }

    fn conclude(
        &self,
        model: Model,
        ties: &Ties,
        posterior: Posterior,
        context: &mut Context,
    ) -> Result<Conclusion> {
        let table = table::by_curvature(model, &posterior, ties);
        Ok(Conclusion {
            posterior,
            corrections: self.corrections(context.config),
            table,
            sampling: None,
        })
    }
}

/// The kernels take the terms' columns as more covariates, whose coefficients the posterior then leaves out.
fn with_term_covariates(task: Task, columns: &Sparse, context: &mut Context) -> Result<Trained> {
    let z = task.model.covariates;
    let mut both = Sparse::empty(0, z.cols() + columns.cols());
    for node in 0..z.rows() {
        both.push_row(z.row(node).chain(columns.row(node).map(|(k, x)| (z.cols() + k, x))));
    }
    let model = Model { covariates: &both, term_covariates: None, ..task.model };
    let mut trained = Svi.approximate(Task { model, ..task }, context)?;
    let q = &mut trained.posterior;
    q.coefficients = q.coefficients.select_rows(&(0..z.cols()).collect::<Vec<_>>());
    q.coefficient_variances.truncate(z.cols());
    Ok(trained)
}

/// A GPU that has lost work in a way that nothing proved may look as if it diverged. So that
/// verdict, which discards the checkpoints, is left to the CPU.
fn train_or_blame_the_device(task: Task, context: &mut Context) -> Result<Trained> {
    let device = context.device;
    train(task, context).map_err(|error| match error {
        Error::Failed(cause) if device != Device::Cpu => Error::Device(format!(
            "device {device} gave numbers that are not finite; {ON_CPU} will show whether the device or the settings are at fault ({cause})"
        )),
        error => error,
    })
}

fn train(task: Task, context: &mut Context) -> Result<Trained> {
    let Task { purpose, is_trial, model, ties, signals, start, rival } = task;
    let Context { config, journal, checkpoints, device, cost, .. } = context;
    let objective = Objective {
        model,
        centred: config.model.family == Family::Centred,
        draws: config.train.draws,
    };
    let (deficit_of, pace) = match rival {
        Some(Rival::Deficit(deficit_of)) => (Some(deficit_of), None),
        Some(Rival::Pace(elbo)) => (None, Some(elbo)),
        None => (None, None),
    };
    let corrections = Svi.corrections(config);
    let deficit = deficit_of.map(|deficit_of| {
        move |parameters: &[f32]| {
            let (q, z) = (posterior(&objective, parameters), model.covariates);
            deficit_of(&*corrections.for_means(&q, z).pairs(&q, z, Some(ties.into())))
        }
    });
    let trainer = Trainer {
        objective,
        config: &config.train,
        seed: config.seed,
        warm: start.is_some(),
        is_trial,
        deficit: deficit.as_ref().map(|deficit| deficit as Deficit),
        pace,
    };
    let state = match checkpoints.load(cost.stages)? {
        Some(state) if trainer.fits(&state) => state,
        Some(_) => return Err(super::foreign_checkpoint()),
        None => trainer.start(start, || Observations::new(ties, signals.to_vec())),
    };
    let watch: &mut Watcher = &mut |progress, vectors| {
        progress.history.last().inspect(|epoch| journal.observer.epoch(epoch));
        let carry_on = journal.check();
        if carry_on.is_err() || checkpoints.due() {
            checkpoints
                .save(cost.stages, &State { progress: progress.clone(), vectors: vectors()? })?;
        }
        carry_on
    };
    let (is_gpu, is_fused) = (*device != Device::Cpu, config.train.fused);
    let (state, stop) = device.guarded(|| {
        if is_gpu && !is_fused && !state.vectors.parameters.is_empty() {
            confirm_tensor_step(
                *device,
                objective,
                &state.vectors.parameters,
                &trainer.first_step(),
            )?;
        }
        trainer.run(&|vectors| device.engine(objective, vectors, is_fused), is_gpu, state, watch)
    })?;
    checkpoints.save(cost.stages, &state)?;
    let State { progress, vectors } = state;
    if progress.schedule.falls > 0 {
        journal.warn(format!("the ELBO of a {purpose} fell far below its best, so training went back to the best state with a lower rate; a lower train.learning_rate or more train.negatives may avoid it"));
    }
    let course = Course {
        epochs: progress.schedule.epochs,
        best_epoch: progress.schedule.best_epoch,
        skipped_steps: progress.skipped,
        has_lost: progress.schedule.has_lost,
        history: progress.history,
        stop,
    };
    Ok(Trained {
        posterior: posterior(&objective, &vectors.best),
        parameters: Some(vectors.best),
        course,
    })
}
