//! MCMC as a stage of a fit, with its progress and its checkpoints.

use super::journal::Journal;
use super::trainer::{Choices, Trainer};
use crate::error::{Error, Result};
use crate::mcmc::{Mcmc, Sampled};
use crate::model::Posterior;
use crate::network::Ties;
use crate::setting::FORCE;
use std::time::Instant;

/// Samples the model of which `start` is SVI's fit.
pub fn sample(
    trainer: &mut Trainer,
    journal: &mut Journal,
    ties: &Ties,
    start: &Posterior,
    choices: Choices,
    has_mutual: bool,
) -> Result<Sampled> {
    let (config, clock) = (trainer.config, Instant::now());
    journal.observer.stage("sampling", config.mcmc.warmup + config.mcmc.max_draws);
    let mcmc = Mcmc::new(
        ties,
        trainer.covariates(choices.covariates),
        start,
        choices.across,
        has_mutual,
        config,
    );
    let saved = trainer.checkpoints.load_chains()?;
    if saved.as_ref().is_some_and(|records| !mcmc.fits(records)) {
        return Err(Error::invalid(format!(
            "the checkpoint does not fit this model; start again with {FORCE}"
        )));
    }
    let sampled = mcmc.run(saved, &mut |iterations, records| {
        journal.observer.sampled(iterations);
        let carry_on = journal.check();
        if carry_on.is_err() || trainer.checkpoints.due() {
            trainer.checkpoints.save_chains(records)?;
        }
        carry_on
    })?;
    trainer.effort.seconds += clock.elapsed().as_secs_f64();
    sampled.sampling.warnings().into_iter().for_each(|warning| journal.warn(warning));
    Ok(sampled)
}
