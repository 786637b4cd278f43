//! Scoring a fit by refitting its model without each of several folds of the pairs.

use super::answers::Fit;
use super::prepare::{Choices, Parts};
use crate::analysis::predictive::{PairScorer, observed_pairs};
use crate::config::{Config, DeviceChoice};
use crate::error::Result;
use crate::inference::{self, Context, Cost, Journal, Observer, Request, Task};
use crate::model::{Data, Relation};
use crate::network::Pair;
use crate::random::{Purpose, key};
use crate::regression::{self, hidden_groups};
use calsm_devices::Device;
use rayon::prelude::*;

/// A fold needs only each pair's mean density, so one short chain will do.
const WARMUP: usize = 150;
const DRAWS: usize = 250;

/// Each node's place in the order of the ids, which two fits of one network share.
pub fn ranks(ids: &[String]) -> Vec<u32> {
    let mut order: Vec<usize> = (0..ids.len()).collect();
    order.sort_unstable_by_key(|&node| &ids[node]);
    let mut ranks = vec![0; ids.len()];
    order.into_iter().zip(0..).for_each(|(node, rank)| ranks[node] = rank);
    ranks
}

/// A pair's fold follows from its ids alone.
fn fold_of(pair: Pair, ranks: &[u32], folds: usize) -> usize {
    let [a, b] = [pair.source, pair.target].map(|node| u64::from(ranks[node as usize]));
    (key(a.min(b), Purpose::Split, a.max(b)) % folds as u64) as usize
}

/// The scores of these pairs, from a fit that has not seen them.
fn refitted(fit: &Fit, config: &Config, left_out: &[Pair]) -> Result<Vec<f64>> {
    let (seen, q, summary) = (fit.seen(), &fit.posterior, &fit.summary);
    let arcs =
        left_out.iter().flat_map(|&pair| [pair, pair.reversed()].into_iter().take(seen.halves()));
    let mut hidden: Vec<(u32, u32)> = arcs.map(|pair| (pair.source, pair.target)).collect();
    hidden.sort_unstable();
    hidden.dedup();
    let ties = regression::without_pairs(&seen.without_equal_weights(), &hidden)?;
    let count = Relation::of_model(&seen.without_equal_weights(), false, false).len();
    let relations: Vec<Relation> = (0..count).map(|index| *q.relation(index).relation).collect();
    let (data, carried) = (
        Data::new(&ties, &relations),
        hidden_groups::columns(&q.regression.design, &summary.hidden_groups),
    );
    let choices = Choices {
        dim: summary.dim,
        covariates: fit.uses_covariates(),
        disassortative: summary.across,
        node_scale: summary.node_scale,
    };
    let parts = Parts {
        data: &data,
        covariates: fit.fitted_z(),
        terms: &q.regression.design,
        term_covariates: carried.as_ref(),
    };
    let model = parts.model(choices, config);
    let (method, _) = inference::choose(&Request { ties: &ties, terms: &[], config });
    let context = &mut Context {
        config,
        journal: Journal { observer: &mut (), warnings: Vec::new() },
        checkpoints: &mut (),
        device: Device::Cpu,
        device_reason: String::new(),
        cost: Cost::default(),
    };
    let task = Task {
        purpose: "fold",
        is_trial: false,
        model,
        ties: &ties,
        signals: &fit.signals,
        start: None,
        rival: None,
    };
    let mut posterior = method.approximate(task, context)?.posterior;
    if method.abilities().is_exact {
        posterior = method.conclude(model, &ties, posterior, context)?.posterior;
    }
    let scorer = PairScorer::new(&posterior, seen, 1);
    Ok(left_out.iter().map(|&pair| scorer.score(pair)).collect())
}

/// The score of each of the fit's [`observed_pairs`], by its own method and at the settings that it chose.
pub fn scores(fit: &Fit, folds: usize, observer: &mut dyn Observer) -> Result<Vec<f64>> {
    let mut config = fit.config.clone();
    (config.method, config.device) = (fit.summary.method, DeviceChoice::Cpu);
    (config.mcmc.chains, config.mcmc.warmup, config.mcmc.max_draws) = (1, WARMUP, DRAWS);
    let (pairs, ranks) = (observed_pairs(&fit.posterior, fit.seen()), ranks(&fit.ids));
    let mut places = vec![Vec::new(); folds];
    (0..pairs.len()).for_each(|at| places[fold_of(pairs[at], &ranks, folds)].push(at));
    let of_fold = |own: &Vec<usize>| {
        refitted(fit, &config, &own.iter().map(|&at| pairs[at]).collect::<Vec<_>>())
    };
    let (mut scores, mut journal) =
        (vec![0.0; pairs.len()], Journal { observer, warnings: Vec::new() });
    // A few at a time, so that the fit can be stopped between them.
    for together in places.chunks(rayon::current_num_threads()) {
        journal.begin("refitting on folds")?;
        let found: Vec<Vec<f64>> = together.par_iter().map(of_fold).collect::<Result<_>>()?;
        together.iter().flatten().zip(found.concat()).for_each(|(&at, score)| scores[at] = score);
    }
    Ok(scores)
}
