//! Link probabilities with intervals, for given pairs and for each node's likeliest missing links.

mod calibration;
mod correction;
mod evidence;
mod scatter;
mod search;
mod source;
mod spread;
#[cfg(test)]
mod tests;
mod weights;

pub use calibration::{Experiment, TopBin, learn};
pub use correction::{Correction, Version1};
pub use search::Search;
pub use weights::Weight;

use crate::linalg::Sparse;
use crate::model::special::sigmoid;
use crate::model::{Logit, Posterior};
use crate::network::{Pair, Ties};
use evidence::Evidence;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use spread::Spread;
use weights::WeightRules;

/// Half a 90% normal interval, in standard deviations.
const REACH: f64 = 1.644_854;
/// The share of true links that are taken to be unrecorded, unless the settings say otherwise.
pub const USUAL_MISSING_SHARE: f64 = 0.1;

/// A pair of nodes and the chance of a link between them.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Link {
    /// The first node's index.
    pub source: u32,
    /// The second node's index.
    pub target: u32,
    /// The chance that such a pair is linked, if nothing is known of it: `model_probability`, after
    /// the link correction if the fit has one.
    pub probability: f64,
    /// The lower end of a 90% interval for that.
    pub lower: f64,
    /// Its upper end.
    pub upper: f64,
    /// The posterior predictive probability of the model alone.
    pub model_probability: f64,
    /// The chance that the pair is a real, unrecorded link, given that it has no edge. For a pair that
    /// was not observed it is `probability`.
    pub missing_probability: f64,
    /// The share of all real links that `missing_probability` takes to be unrecorded.
    pub missing_share: f64,
    /// The layer's index: 0 in a network of one.
    pub layer: u32,
    /// The weight that it would have, if the network has weights.
    pub weight: Option<Weight>,
}

impl Link {
    /// Its two nodes and its layer.
    pub fn pair(&self) -> Pair {
        Pair { layer: self.layer, source: self.source, target: self.target }
    }
}

/// What a fit knows of one layer's links beyond the posterior.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LinkRules {
    pub correction: Option<Correction>,
    /// How the likeliest pairs fared on the validation edges.
    pub top: Vec<TopBin>,
    pub weights: WeightRules,
    /// Whether the run is of format version 1, whose probabilities and intervals stay as they were.
    pub version_1: bool,
}

/// The chance that a pair without an edge is an unrecorded link, from the odds that it has an edge.
///
/// Each recorded link stands for share / (1 - share) unrecorded ones among pairs like it, and each
/// unlinked pair for `odds` recorded links. The product is a noisy estimate of a probability, so it is
/// brought under 1 smoothly, and under the chance that the pair is linked at all.
pub fn missing_probability(odds: f64, share: f64) -> f64 {
    let unrecorded = share / (1.0 - share);
    let expected = odds * unrecorded;
    let linked = unrecorded.max(1.0) / (1.0 + 1.0 / odds);
    (1.0 + expected.powi(-4)).powf(-0.25).min(linked)
}

/// The centre of a normal logit with this variance, from the log odds of its mean probability. That mean
/// lies nearer one half than the median does.
fn median_logit(log_odds: f64, variance: f64) -> f64 {
    log_odds + variance / 2.0 * (log_odds / (2.0 + variance / 2.0)).tanh()
}

/// The one predictor of pairs, which serves links, new nodes, the search and the report.
pub struct Predictor<'a> {
    layers: Vec<LayerPredictor<'a>>,
}

impl<'a> Predictor<'a> {
    /// `seen` and `z` are those that the fit saw, and `rules` has one for each layer.
    pub fn new(
        posterior: &'a Posterior,
        seen: &'a Ties,
        z: &'a Sparse,
        rules: &'a [LinkRules],
        missing_share: f64,
    ) -> Self {
        let layer = |(layer, rules): (usize, &'a LinkRules)| LayerPredictor {
            evidence: Evidence::new(posterior, seen, layer, z, !rules.version_1),
            rules,
            spread: None,
            missing_share,
        };
        Self { layers: rules.iter().enumerate().map(layer).collect() }
    }

    /// Gives the intervals the spread of [`Spread`] in place of SVI's own. `non_centred` says that the
    /// posterior is of the non-centred family.
    pub fn with_spread(mut self, non_centred: bool) -> Self {
        for layer in &mut self.layers {
            let is_svi = layer.evidence.posterior.position_covariances.cols() == 0;
            let applies = is_svi && !layer.rules.version_1;
            layer.spread = applies.then(|| Spread::new(&layer.evidence, non_centred));
        }
        self
    }

    /// For few questions: nothing is prepared that only many would repay.
    pub fn briefly(mut self) -> Self {
        self.layers.iter_mut().for_each(|layer| layer.evidence.is_brief = true);
        self
    }

    pub fn pairs(&self, pairs: &[Pair]) -> Vec<Link> {
        let answers = |(own, layer): (&LayerPredictor, u32)| {
            let asked: Vec<_> = pairs
                .iter()
                .filter(|pair| pair.layer == layer)
                .map(|pair| (pair.source, pair.target))
                .collect();
            if asked.is_empty() { Vec::new() } else { own.pairs(&asked) }.into_iter()
        };
        let mut answers: Vec<_> = self.layers.iter().zip(0..).map(answers).collect();
        pairs.iter().filter_map(|pair| answers[pair.layer as usize].next()).collect()
    }

    /// A search of each layer for the likeliest pairs that are not edges in `known`, for `sources` nodes
    /// in all. It scores every pair if `exact` or if they are few, and else a shortlist for each node.
    pub fn search(&self, known: &'a Ties, sources: usize, exact: bool) -> Vec<Search<'_>> {
        self.layers
            .iter()
            .map(|own| {
                Search::new(&own.evidence, own.rules.correction.as_ref(), known, sources, exact)
            })
            .collect()
    }

    /// The `count` likeliest links of each source in turn, in any layer, the likeliest first.
    pub fn top(&self, searches: &[Search], sources: &[usize], count: usize) -> Vec<Link> {
        let mut found: Vec<_> = self
            .layers
            .iter()
            .zip(searches)
            .map(|(own, search)| own.top(search, sources, count).into_iter())
            .collect();
        let merged = |_| {
            let mut links: Vec<Link> =
                found.iter_mut().flat_map(Iterator::next).flatten().collect();
            links.sort_by(|a, b| {
                b.probability.total_cmp(&a.probability).then(a.pair().cmp(&b.pair()))
            });
            links.into_iter().take(count)
        };
        sources.iter().flat_map(merged).collect()
    }
}

struct LayerPredictor<'a> {
    evidence: Evidence<'a>,
    rules: &'a LinkRules,
    spread: Option<Spread>,
    missing_share: f64,
}

impl LayerPredictor<'_> {
    fn pairs(&self, pairs: &[(u32, u32)]) -> Vec<Link> {
        let corrected = self.rules.correction.as_ref().map(|correction| {
            self.evidence.map_features(pairs, |features| correction.logit(features))
        });
        let link = |(at, &(i, j)): (usize, &(u32, u32))| {
            self.link(i, j, corrected.as_ref().map(|all| all[at]))
        };
        pairs.par_iter().enumerate().with_min_len(64).map(link).collect()
    }

    fn link(&self, source: u32, target: u32, corrected: Option<Logit>) -> Link {
        let (i, j) = (source as usize, target as usize);
        let model = self.evidence.logit(i, j);
        let model_probability = model.probability();
        let own_variance = self
            .spread
            .as_ref()
            .map_or(model.variance, |spread| spread.variance(self.evidence.posterior, i, j));
        let variance =
            f64::from(own_variance + corrected.map_or(0.0, |corrected| corrected.variance));
        let (probability, median) = match corrected.map(|corrected| f64::from(corrected.mean)) {
            None if self.spread.is_none() => (model_probability, model.mean.into()),
            None => {
                let log_odds = (model_probability / (1.0 - model_probability)).ln();
                (model_probability, median_logit(log_odds, variance))
            }
            Some(log_odds) if self.rules.version_1 => (sigmoid(log_odds), log_odds),
            Some(log_odds) => (sigmoid(log_odds), median_logit(log_odds, variance)),
        };
        let reach = REACH * variance.sqrt();
        let odds = probability / (1.0 - probability);
        let Evidence { posterior, ties, .. } = self.evidence;
        let pair = self.evidence.pair(i, j);
        Link {
            source,
            target,
            probability,
            // The mean of a very skewed posterior can lie past its 95th percentile.
            lower: sigmoid(median - reach).min(probability),
            upper: sigmoid(median + reach).max(probability),
            model_probability,
            missing_probability: if ties.is_unobserved(source, target) {
                probability
            } else {
                missing_probability(odds, self.missing_share)
            },
            layer: pair.layer,
            weight: weights::predict(posterior, ties, &self.rules.weights, pair),
            missing_share: self.missing_share,
        }
    }

    fn top(&self, search: &Search, sources: &[usize], count: usize) -> Vec<Vec<Link>> {
        let link = |i: usize, found: &search::Candidate| {
            self.link(
                i as u32,
                found.node,
                self.rules.correction.as_ref().map(|correction| correction.logit(&found.features)),
            )
        };
        search.best(sources, count, |i, best| best.iter().map(|found| link(i, found)).collect())
    }
}
