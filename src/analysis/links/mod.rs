//! Link probabilities with intervals, for given pairs and for each node's likeliest missing links.

mod calibration;
mod correction;
mod evidence;
mod features;
mod scatter;
mod search;
mod signs;
mod source;

#[cfg(test)]
mod tests;
mod values;
mod weights;

pub use calibration::{Experiment, TopBin, learn};
pub use correction::{Correction, Version1};
pub use search::Search;
pub use signs::Signs;
pub use values::Value;
pub use weights::Weight;

use crate::linalg::Sparse;
use crate::model::special::sigmoid;
use crate::model::{Logit, PairPosterior, Z_95};
use crate::network::{Pair, Ties};
use evidence::{Evidence, has_few_walks};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use std::sync::Arc;
use values::Forecast;
use weights::WeightRules;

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
    /// The chance of each sign, if the network has signs. All the other figures are of this link's own layer.
    pub signs: Option<Signs>,
    /// Its count, rating or real value, under a likelihood for those.
    pub value: Option<Value>,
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

/// The one predictor of pairs, which serves links, new nodes, the search and the report.
pub struct Predictor<'a> {
    layers: Vec<LayerPredictor<'a>>,
}

impl<'a> Predictor<'a> {
    /// `seen` and `z` are those that the fit saw, and `rules` has one for each layer.
    pub fn new(
        pairs: Arc<dyn PairPosterior + 'a>,
        seen: &'a Ties,
        z: &'a Sparse,
        rules: &'a [LinkRules],
        missing_share: f64,
    ) -> Self {
        let layer = |(layer, rules): (usize, &'a LinkRules)| LayerPredictor {
            evidence: Evidence::new(
                &pairs,
                seen,
                layer,
                z,
                rules.version_1 || has_few_walks(&seen.layers[layer].graph),
            ),
            rules,
            missing_share,
            scores: seen.rating_scores(),
        };
        Self { layers: rules.iter().enumerate().map(layer).collect() }
    }

    /// For few questions: nothing is prepared that only many would repay.
    pub fn briefly(mut self) -> Self {
        self.layers.iter_mut().for_each(|layer| layer.evidence.is_brief = true);
        self
    }

    pub fn pairs(&self, pairs: &[Pair]) -> Vec<Link> {
        self.with_signs(self.in_own_layers(pairs))
    }

    /// Adds to each link what the layer of the other sign says of its pair.
    fn with_signs(&self, mut links: Vec<Link>) -> Vec<Link> {
        if self.layers[0].evidence.ties.is_signed() {
            let others: Vec<Pair> =
                links.iter().map(|link| Pair { layer: link.layer ^ 1, ..link.pair() }).collect();
            for (link, other) in links.iter_mut().zip(self.in_own_layers(&others)) {
                link.signs = Some(Signs::of(link, &other));
            }
        }
        links
    }

    fn in_own_layers(&self, pairs: &[Pair]) -> Vec<Link> {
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
            // The chances of large counts and of real values may all round to 1.
            let size = |link: &Link| link.value.map_or(0.0, |value| value.expected);
            links.sort_by(|a, b| {
                b.probability
                    .total_cmp(&a.probability)
                    .then(size(b).total_cmp(&size(a)))
                    .then(a.pair().cmp(&b.pair()))
            });
            links.into_iter().take(count)
        };
        self.with_signs(sources.iter().flat_map(merged).collect())
    }
}

struct LayerPredictor<'a> {
    evidence: Evidence<'a>,
    rules: &'a LinkRules,
    missing_share: f64,
    /// The number that each rating stands for.
    scores: Vec<f64>,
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
        let (pairs, ties, layer) = (&*self.evidence.pairs, self.evidence.ties, self.evidence.layer);
        let (model_probability, model_interval) = pairs.link(layer, i, j);
        let (probability, [lower, upper]) =
            corrected.map_or((model_probability, model_interval), |corrected| {
                let log_odds = f64::from(corrected.mean);
                let variance = f64::from(pairs.interval_variance(layer, i, j) + corrected.variance);
                let median =
                    if self.rules.version_1 { log_odds } else { Logit::median(log_odds, variance) };
                (sigmoid(log_odds), [-Z_95, Z_95].map(|reach| median + reach * variance.sqrt()))
            });
        let odds = probability / (1.0 - probability);
        let (pair, relation) = (self.evidence.pair(i, j), self.evidence.relation());
        let forecast = (!relation.relation.likelihood.is_binary()).then(|| Forecast {
            relation,
            eta: pairs.eta(layer, i, j),
            interval_variance: pairs.interval_variance(layer, i, j)
                + corrected.map_or(0.0, |own| own.variance),
            model_probability,
            probability,
            scores: &self.scores,
        });
        let (weight, value) = forecast.map(|forecast| forecast.values()).unzip();
        Link {
            value,
            source,
            target,
            probability,
            // The mean of a very skewed posterior can lie past its 95th percentile.
            lower: sigmoid(lower).min(probability),
            upper: sigmoid(upper).max(probability),
            model_probability,
            missing_probability: if ties.is_unobserved(source, target) || !ties.has_zeros() {
                probability
            } else {
                missing_probability(odds, self.missing_share)
            },
            layer: pair.layer,
            signs: None,
            weight: weight.or_else(|| weights::predict(pairs, ties, &self.rules.weights, pair)),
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
