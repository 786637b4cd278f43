//! Markov chain Monte Carlo as a method: draws from the exact posterior, which start from SVI's fit.

mod chains;
mod density;
mod diagnostics;
mod dyads;
mod moments;
mod nuts;
mod reparameterisation;
mod sampling;
mod scales;
mod target;
#[cfg(test)]
mod tests;

pub use chains::Record;
pub use sampling::Sampling;

use super::svi::{Corrections, Svi};
use super::{Abilities, Conclusion, Context, Method, Request, Task, Trained};
use crate::config::{self, Config};
use crate::error::{Error, Result};
use crate::model::{Model, Posterior, Relation};
use crate::network::Ties;
use crate::setting::BY_SVI;
use chains::Chains;
use std::time::Instant;

/// The pairs of all the relations, past which MCMC would take hours. A plain network of 2,000 nodes has as many.
const MOST_SAMPLED_PAIRS: usize = 2_000_000;

/// The pairs that each step visits.
pub fn sampled_pairs(ties: &Ties) -> usize {
    let nodes = ties.node_count();
    nodes * nodes.saturating_sub(1) / 2
        * ties.halves()
        * Relation::of_model(ties, false, false).len()
}

/// Whether the network is small enough.
pub fn can_sample(ties: &Ties) -> bool {
    sampled_pairs(ties) <= MOST_SAMPLED_PAIRS
}

pub struct Mcmc;

impl Method for Mcmc {
    fn abilities(&self) -> Abilities {
        Abilities {
            setting: config::Method::Mcmc,
            name: "MCMC",
            runs_on_gpus: false,
            is_exact: true,
            ..Svi.abilities()
        }
    }

    fn supports(&self, request: &Request) -> Result<()> {
        Svi.supports(request)?;
        if can_sample(request.ties) {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "MCMC visits every pair, and takes at most {MOST_SAMPLED_PAIRS}, but this network has {}; use SVI, with {BY_SVI}",
            sampled_pairs(request.ties)
        )))
    }

    fn approximate(&self, task: Task, context: &mut Context) -> Result<Trained> {
        Svi.approximate(task, context)
    }

    fn corrections(&self, config: &Config) -> Corrections {
        Svi.corrections(config)
    }

    fn conclude(
        &self,
        model: Model,
        ties: &Ties,
        start: Posterior,
        context: &mut Context,
    ) -> Result<Conclusion> {
        let Context { config, journal, checkpoints, cost, .. } = context;
        let clock = Instant::now();
        journal.observer.stage("sampling", config.mcmc.warmup + config.mcmc.max_draws);
        let chains = Chains::new(model, ties, &start, config);
        let saved = checkpoints.load_chains(cost.stages)?;
        if saved.as_ref().is_some_and(|records| !chains.fits(records)) {
            return Err(super::foreign_checkpoint());
        }
        let conclusion = chains.run(saved, &mut |iterations, records| {
            journal.observer.sampled(iterations);
            let carry_on = journal.check();
            if carry_on.is_err() || checkpoints.due() {
                checkpoints.save_chains(cost.stages, records)?;
            }
            carry_on
        })?;
        cost.seconds += clock.elapsed().as_secs_f64();
        Ok(conclusion)
    }
}
