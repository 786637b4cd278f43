//! How well a fit predicts pairs that it has not seen, by which two fits of one network are compared.
//!
//! The unit is a pair of nodes in one layer, with both of its arcs and their weights. So a fit with `mutual` is scored
//! on what one without it is.

mod pareto;

use crate::linalg::mean;
use crate::model::draws::Draws;
use crate::model::likelihood::reciprocal::Dyad;
use crate::model::{Likelihood, Posterior, Relation};
use crate::network::{Pair, Ties};
use crate::random::{Purpose, normal, stream};
use pareto::log_sum_exp;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// The log likelihoods, of all pairs in all draws, that a score is taken on, and the fewest draws that it takes.
const MOST_LOG_LIKELIHOODS: usize = 20_000_000;
const FEWEST_DRAWS: usize = 400;
/// The draws of each eta that stand for an approximate posterior.
const NORMAL_DRAWS: usize = 100;
/// The share of the pairs whose Pareto k may be too high. Each then adds an error of about a tenth to the score, whose
/// standard error is of the order of the root of the pairs.
const TOLERABLE_SHARE: f64 = 0.02;

/// How well each observed pair is predicted from the others. It compares two fits of the same pairs.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LeaveOneOut {
    /// The sum of the logs of the predictive probabilities, and of the weights' densities. Higher is better.
    pub log_score: f64,
    /// Its standard error. That of the difference between two fits is smaller.
    pub standard_error: f64,
    /// The pairs that it is over.
    pub count: usize,
    /// Those of them whose Pareto k is too high for the draws to say how they would be predicted.
    #[serde(default)]
    pub high_pareto_k: usize,
    /// If the score is from refitting without each of so many folds, and not from the draws.
    #[serde(default)]
    pub folds: Option<usize>,
}

/// A sum, and its standard error.
pub fn total(scores: &[f64]) -> (f64, f64) {
    let centre = mean(scores);
    (scores.iter().sum(), scores.iter().map(|score| (score - centre).powi(2)).sum::<f64>().sqrt())
}

impl LeaveOneOut {
    pub(crate) fn new(scores: &[f64], high_pareto_k: usize, folds: Option<usize>) -> Self {
        let (log_score, standard_error) = total(scores);
        Self { log_score, standard_error, count: scores.len(), high_pareto_k, folds }
    }

    /// Whether the draws alone give a sound score.
    pub fn passes_check(&self) -> bool {
        self.high_pareto_k as f64 <= TOLERABLE_SHARE * self.count as f64
    }

    /// The score in a sentence.
    pub fn sentence(&self) -> String {
        let Self { log_score, standard_error, count, high_pareto_k, .. } = self;
        let score = format!(
            "the {count} pairs have a log score of {log_score:.1} (standard error {standard_error:.1}); higher is better, among fits of the same pairs"
        );
        match self.folds {
            Some(folds) => format!(
                "Left out in {folds} folds, {score}. Leave-one-out was unreliable, with a high Pareto k for {high_pareto_k} pairs."
            ),
            None if self.passes_check() => format!("Left out one at a time, {score}."),
            None => format!(
                "Left out one at a time, {score}. It is unreliable and too high, since {high_pareto_k} pairs have a high Pareto k; set mcmc.folds."
            ),
        }
    }
}

/// The pairs of which something was observed, each once and with its lesser node first.
pub fn observed_pairs(q: &Posterior, ties: &Ties) -> Vec<Pair> {
    let n = ties.node_count() as u32;
    let all = (0..ties.layers.len() as u32).flat_map(|layer| {
        (0..n).flat_map(move |source| {
            (source + 1..n).map(move |target| Pair { layer, source, target })
        })
    });
    let has_value = |pair: Pair| {
        q.relation(pair.layer as usize)
            .relation
            .value(ties, pair.source as usize, pair.target as usize)
            .is_some()
    };
    all.filter(|&pair| has_value(pair) || has_value(pair.reversed())).collect()
}

/// The log likelihood of one pair of `ties`, in each draw of a posterior.
pub struct PairScorer<'a> {
    q: &'a Posterior,
    ties: &'a Ties,
    /// Those of MCMC that are used.
    draws: Option<(&'a Draws, Vec<&'a [f32]>)>,
}

impl<'a> PairScorer<'a> {
    /// It takes every `step`-th draw.
    pub fn new(q: &'a Posterior, ties: &'a Ties, step: usize) -> Self {
        Self {
            q,
            ties,
            draws: q.draws.as_deref().map(|draws| (draws, draws.each().step_by(step).collect())),
        }
    }

    fn count(&self) -> usize {
        self.draws.as_ref().map_or(NORMAL_DRAWS, |draws| draws.1.len())
    }

    /// Eta and the likelihood's shape in each draw.
    fn predictors(&self, index: usize, i: usize, j: usize) -> Vec<(f64, &[f32])> {
        if let Some((Draws { unknowns, .. }, draws)) = &self.draws {
            let (at, design) = (unknowns.relation(index), &self.q.regression.design);
            return draws
                .iter()
                .map(|draw| (unknowns.eta(draw, &at, design, i, j).into(), &draw[at.shape.clone()]))
                .collect();
        }
        let (eta, nodes) = (self.q.independent_eta(index, i, j), self.ties.node_count());
        let rng = &mut stream(index as u64, Purpose::Sample, (i * nodes + j) as u64);
        (0..NORMAL_DRAWS)
            .map(|_| (eta.at(normal(rng).into()), self.q.relation(index).shape))
            .collect()
    }

    fn add_relation(
        &self,
        index: usize,
        relation: &Relation,
        (i, j): (usize, usize),
        logs: &mut [f64],
    ) {
        let arcs = [(i, j), (j, i)];
        let values = arcs.map(|(source, target)| relation.value(self.ties, source, target));
        if relation.likelihood == Likelihood::Reciprocal {
            let seen = values.map(|value| value.map(|value| value > 0.0));
            let both = self.predictors(index, i, j).into_iter().zip(self.predictors(index, j, i));
            for (log, ((forth, shape), (back, _))) in logs.iter_mut().zip(both) {
                *log += Dyad::new(seen, [forth, back], shape[0].into()).log_density;
            }
            return;
        }
        let (family, log_unit) = (relation.likelihood.family(), relation.scale.sd.ln());
        for ((source, target), value) in arcs.into_iter().zip(values).take(self.ties.halves()) {
            let Some(value) = value else { continue };
            for (log, (eta, shape)) in logs.iter_mut().zip(self.predictors(index, source, target)) {
                *log += family.log_density(value.into(), eta, shape) - log_unit;
            }
        }
    }

    pub fn log_likelihoods(&self, pair: Pair) -> Vec<f64> {
        let mut logs = vec![0.0; self.count()];
        // Weights that are all equal were not fitted.
        let of_weights =
            self.q.weights_of(pair.layer as usize).filter(|_| !self.ties.has_equal_weights());
        for index in [pair.layer as usize].into_iter().chain(of_weights) {
            self.add_relation(
                index,
                self.q.relation(index).relation,
                (pair.source as usize, pair.target as usize),
                &mut logs,
            );
        }
        logs
    }

    /// The log predictive density of a pair that the posterior has not seen.
    pub fn score(&self, pair: Pair) -> f64 {
        log_sum_exp(self.log_likelihoods(pair).into_iter()) - (self.count() as f64).ln()
    }
}

/// How many draws to move on by, so that so many pairs stay within the limit.
fn step_for(draws: &Draws, pairs: usize) -> usize {
    draws.each().len().div_ceil((MOST_LOG_LIKELIHOODS / pairs.max(1)).max(FEWEST_DRAWS))
}

/// After MCMC, the score of each of the [`observed_pairs`] without it, and their sum.
pub fn leave_one_out(q: &Posterior, seen: &Ties) -> Option<(Vec<f64>, LeaveOneOut)> {
    let (draws, pairs) = (q.draws.as_ref()?, observed_pairs(q, seen));
    let scorer = PairScorer::new(q, seen, step_for(draws, pairs.len()));
    let (scores, shapes): (Vec<f64>, Vec<f64>) =
        pairs.par_iter().map(|&pair| pareto::left_out(scorer.log_likelihoods(pair))).unzip();
    let high = shapes.iter().filter(|&&shape| shape > pareto::most_shape(scorer.count())).count();
    let summed = LeaveOneOut::new(&scores, high, None);
    Some((scores, summed))
}

/// Each observed pair's log likelihood in some draws of each chain, as ArviZ and loo take it.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct LogLikelihoods {
    /// The pairs, the chains, and the draws of each.
    pub shape: [usize; 3],
    /// In that order.
    pub values: Vec<f64>,
}

impl LogLikelihoods {
    /// None without draws, or if even a few of them would be too many.
    pub(crate) fn of(q: &Posterior, seen: &Ties, chains: usize) -> Option<Self> {
        let (draws, pairs) = (q.draws.as_ref()?, observed_pairs(q, seen));
        let most = Some(MOST_LOG_LIKELIHOODS / pairs.len().max(1))
            .filter(|&most| most >= NORMAL_DRAWS.max(chains))?;
        let all: Vec<&[f32]> = draws.each().collect();
        let (length, step) = (all.len() / chains, all.len().div_ceil(most));
        let thinned: Vec<&[f32]> = all
            .chunks_exact(length.max(1))
            .flat_map(|chain| chain.iter().step_by(step).copied())
            .collect();
        let shape = [pairs.len(), chains, thinned.len() / chains];
        let scorer = PairScorer { q, ties: seen, draws: Some((draws, thinned)) };
        Some(Self {
            shape,
            values: pairs.par_iter().flat_map_iter(|&pair| scorer.log_likelihoods(pair)).collect(),
        })
    }
}
