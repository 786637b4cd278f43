//! Learning the correction from validation edges, which are missing links whose truth is known.
//!
//! Pairs drawn evenly never reach the top of the ranking, where users look. So the curve is learnt on
//! the search's own candidates for a sample of nodes, and on even draws for the rest, each with the
//! weight of the pairs that it stands for. A correction is kept only if it beats the model by more
//! than BIC allows for chance: where the model is true, its own probability stands.

use super::LinkRules;
use super::correction::{Correction, KNOTS, SLOPES};
use super::evidence::{Evidence, has_few_walks};
use super::features::{FEATURES, Features, MODEL};
use super::search::Search;
use super::weights;
use crate::ablation::Rule;
use crate::analysis::logistic::{Regression, Solution};
use crate::linalg::Sparse;
use crate::model::PairPosterior;
use crate::model::special::sigmoid;
use crate::network::{Graph, NonEdges, Split, Ties};
use crate::random::{Purpose, stream};
use nalgebra::{DMatrix, DVector};
use rand::RngExt;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// With fewer validation edges nothing can be learnt, and more than the most add only time.
const FEWEST_EDGES: usize = 30;
const MOST_EDGES: usize = 6000;
/// The nodes whose non-edges are sampled, and the even draws for each.
const SOURCES: usize = 1000;
const DRAWS: usize = 24;
/// A node's likeliest candidates are all kept, and one in `THINNING` of the others.
const LEADERS: usize = 12;
const THINNING: usize = 8;
/// Non-edges count for this many times the edges while the ranking is learnt.
const RANKING_RATIO: f64 = 4.0;
/// The knots are these quantiles of the validation edges' scores.
const KNOT_QUANTILES: [f64; KNOTS] = [0.2, 0.5, 0.8];
/// Prior precisions: of the curve's level, of a slope about 1, and of a standardised feature's interaction with the score.
const LEVEL_PRECISION: f64 = 0.1;
const SLOPE_PRECISION: f64 = 4.0;
const INTERACTION_PRECISION: f64 = 16.0;
/// The curve must rise, or it would undo the ranking.
const LEAST_SLOPE: f32 = 0.05;
/// The plot of the top has up to this many bins, each with this many validation edges or more.
const MOST_BINS: usize = 8;
const EDGES_A_BIN: usize = 15;

/// A fit that saw the graph without some edges.
pub struct Experiment<'a> {
    pub pairs: Arc<dyn PairPosterior + 'a>,
    /// Its edges are in random order.
    pub split: &'a Split,
}

/// Some of the likeliest pairs: the odds that were stated for them, and those that were found.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct TopBin {
    pub stated: f64,
    pub found: f64,
}

/// Pairs whose truth is known. Odds in the network are the odds here times `edges_a_positive`.
#[derive(Default)]
struct Sample {
    positives: Vec<Features>,
    negatives: Vec<Features>,
    /// The non-edges that each negative stands for.
    weights: Vec<f32>,
    edges_a_positive: f64,
    /// The features that are in use.
    width: usize,
}

/// About `count` nodes, hubs more often, each with the number of nodes that it stands for.
fn sources(graph: &Graph, count: usize, seed: u64) -> Vec<(usize, f32)> {
    let n = graph.node_count();
    let mut left: f64 = stream(seed, Purpose::Sample, 7).random();
    let choose = |i: usize| {
        let size = (graph.degree(i) as f64 / graph.mean_degree() + 1.0) / 2.0;
        let chance = if n <= count { 1.0 } else { (size * count as f64 / n as f64).min(1.0) };
        left -= chance;
        (left < 0.0).then(|| {
            left += 1.0;
            (i, chance.recip() as f32)
        })
    };
    (0..n).filter_map(choose).collect()
}

/// A sample of the non-edges of `whole`, with each node's candidates if there is a `search`.
fn negatives(
    evidence: &Evidence,
    whole: &Ties,
    search: Option<&Search>,
    count: usize,
    seed: u64,
) -> Vec<(Features, f32)> {
    let (nodes, weights): (Vec<usize>, Vec<f32>) =
        sources(&whole.layers[evidence.layer].graph, count, seed).into_iter().unzip();
    let shortlists = search.map(|search| search.shortlists(&nodes, LEADERS));
    let non_edges = NonEdges::of(whole, evidence.layer);
    let own = evidence.with_sources(&nodes, true, |source, at, &i| {
        source.move_to(i);
        let mut found = search.zip(shortlists.as_ref()).map_or(Vec::new(), |(search, lists)| {
            search.candidates(source, i, &lists[at], LEADERS, false)
        });
        found.retain(|found| !whole.is_unobserved(i as u32, found.node));
        found.sort_unstable_by(|a, b| b.log_odds.total_cmp(&a.log_odds).then(a.node.cmp(&b.node)));
        // An undirected pair has two ends from which it could be drawn.
        let weight = weights[at] / if whole.is_directed() { 1.0 } else { 2.0 };
        let rng = &mut stream(seed, Purpose::Calibration, i as u64);
        let leaders = found.iter().take(LEADERS).map(|found| (found.features, weight));
        let others = found.iter().skip(LEADERS + rng.random_range(0..THINNING)).step_by(THINNING);
        let mut rows: Vec<_> =
            leaders.chain(others.map(|found| (found.features, weight * THINNING as f32))).collect();
        let strangers = non_edges.count(i) as f32;
        for j in (0..DRAWS).map_while(|_| non_edges.partner(i as u32, rng)) {
            if found.iter().all(|found| found.node != j) {
                rows.push((source.features(j as usize), weight * strangers / DRAWS as f32));
            }
        }
        rows
    });
    own.concat()
}

fn to_rows(matrix: &DMatrix<f64>) -> Vec<f32> {
    matrix.iter().map(|&x| x as f32).collect()
}

/// Each feature's mean and variance.
fn moments<'a>(rows: impl Iterator<Item = &'a Features> + Clone) -> [[f64; FEATURES]; 2] {
    let count = rows.clone().count().max(1) as f64;
    let mean = |term: &dyn Fn(&Features) -> f64| rows.clone().map(term).sum::<f64>() / count;
    let means: [f64; FEATURES] = std::array::from_fn(|k| mean(&|row| row[k].into()));
    [means, std::array::from_fn(|k| mean(&|row| (f64::from(row[k]) - means[k]).powi(2)))]
}

impl Sample {
    fn rows(&self) -> impl Iterator<Item = &Features> + Clone {
        self.positives.iter().chain(&self.negatives)
    }

    /// Whether a gain in the log posterior is more than BIC allows `parameters` by chance.
    fn is_real(&self, gain: f64, parameters: usize) -> bool {
        !Rule::CorrectionTest.holds()
            || gain > parameters as f64 * (self.positives.len() as f64).ln() / 2.0
    }

    /// The score's weights, learnt at nearly even odds so that it ranks unlikely pairs well too.
    fn ranking(&self) -> Solution {
        let total: f64 = self.weights.iter().map(|&weight| f64::from(weight)).sum();
        let scale = (RANKING_RATIO * self.positives.len() as f64 / total).min(1.0);
        let [_, variances] = moments(self.rows());
        let regression = Regression {
            inputs: self.rows().flat_map(|features| &features[..self.width]).copied().collect(),
            offsets: vec![-(scale * self.edges_a_positive).ln() as f32; self.rows().count()],
            positives: self.positives.len(),
            negative_weights: self.weights.iter().map(|weight| weight * scale as f32).collect(),
            // The prior is centred on the model as it stands.
            prior_mean: DVector::from_fn(self.width, |k, _| f64::from(k == MODEL)),
            prior_precision: DVector::from_fn(self.width, |k, _| variances[k] + 1e-3),
        };
        regression.solve()
    }

    /// Gives `correction` its curve, at the network's own odds. Returns the gain over its bare score.
    fn fit_spline(&self, correction: &mut Correction) -> f64 {
        let mut scores: Vec<f32> =
            self.positives.iter().map(|features| correction.score(features)).collect();
        scores.sort_unstable_by(f32::total_cmp);
        correction.knots =
            KNOT_QUANTILES.map(|quantile| scores[(quantile * scores.len() as f64) as usize]);
        let [means, variances] = moments(self.positives.iter());
        correction.means = means[..self.width].iter().map(|&mean| mean as f32).collect();
        let terms = correction.coefficients.len();
        let interaction_precision =
            if Rule::Interactions.holds() { INTERACTION_PRECISION } else { f32::MAX.into() };
        let prior = |k: usize| match k {
            0 => (correction.knots[0].into(), LEVEL_PRECISION),
            _ if SLOPES.contains(&k) => (1.0, SLOPE_PRECISION),
            _ => (0.0, interaction_precision * variances[k - SLOPES.end].max(0.01)),
        };
        let regression = Regression {
            inputs: self
                .rows()
                .flat_map(|features| correction.terms(features).into_iter().take(terms))
                .collect(),
            offsets: vec![-self.edges_a_positive.ln() as f32; self.rows().count()],
            positives: self.positives.len(),
            negative_weights: self.weights.clone(),
            prior_mean: DVector::from_fn(terms, |k, _| prior(k).0),
            prior_precision: DVector::from_fn(terms, |k, _| prior(k).1),
        };
        let Solution { mode, covariance, gain } = regression.solve();
        correction.coefficients = mode.iter().map(|&x| x as f32).collect();
        correction.coefficients[SLOPES]
            .iter_mut()
            .for_each(|slope| *slope = slope.max(LEAST_SLOPE));
        correction.covariance = to_rows(&covariance);
        gain
    }

    /// The likelier half of the validation edges in bins, each with the non-edges that were stated as
    /// likely.
    fn top_bins(&self, correction: &Correction) -> Vec<TopBin> {
        let mut stated: Vec<f32> =
            self.positives.iter().map(|features| correction.log_odds(features)).collect();
        stated.sort_unstable_by(|a, b| b.total_cmp(a));
        let size = (stated.len() / 2 / MOST_BINS).max(EDGES_A_BIN);
        let floors: Vec<f32> =
            stated[..stated.len() / 2].chunks_exact(size).map(|bin| bin[size - 1]).collect();
        // For each bin, the edges that were expected, and the pairs.
        let mut sums = vec![[0.0f64; 2]; floors.len() + 1];
        let weights = std::iter::repeat_n(&1.0, self.positives.len()).chain(&self.weights);
        for (features, &weight) in self.rows().zip(weights) {
            let log_odds = correction.log_odds(features);
            let sums = &mut sums[floors.partition_point(|&floor| floor > log_odds)];
            sums[0] +=
                f64::from(weight) * sigmoid(f64::from(log_odds) - self.edges_a_positive.ln());
            sums[1] += f64::from(weight);
        }
        let bin = |&[expected, pairs]: &[f64; 2]| {
            let odds = |edges: f64| self.edges_a_positive * edges / (pairs - edges).max(0.5);
            TopBin { stated: odds(expected), found: odds(size as f64) }
        };
        sums[..floors.len()].iter().map(bin).collect()
    }
}

/// The rules of each layer. `whole` is the network that the experiments hid edges of, and `z` the covariates that they used.
pub fn learn(experiments: &[Experiment], whole: &Ties, z: &Sparse, seed: u64) -> Vec<LinkRules> {
    let of = |layer: usize| LinkRules {
        weights: weights::learn(experiments, layer),
        ..learn_layer(experiments, whole, layer, z, seed)
    };
    (0..whole.layers.len()).map(of).collect()
}

fn learn_layer(
    experiments: &[Experiment],
    whole: &Ties,
    layer: usize,
    z: &Sparse,
    seed: u64,
) -> LinkRules {
    // The whole network decides, so that the correction is used on the features that it was learnt on.
    let counts_walks = has_few_walks(&whole.layers[layer].graph);
    let evidence: Vec<Evidence> = experiments
        .iter()
        .map(|fit| {
            Evidence::new(&fit.pairs, &fit.split.kept, layer, z, counts_walks).for_sources(SOURCES)
        })
        .collect();
    let mut sample = Sample { width: evidence[0].width(), ..Sample::default() };
    for (experiment, evidence) in experiments.iter().zip(&evidence) {
        let own = experiment.split.edges.iter().filter(|pair| pair.layer as usize == layer);
        let hidden: Vec<_> = own.map(|pair| (pair.source, pair.target)).take(MOST_EDGES).collect();
        sample.positives.extend(evidence.map_features(&hidden, |features| *features));
        sample.edges_a_positive += experiment.split.kept.layers[layer].edge_count() as f64;
    }
    sample.edges_a_positive /= sample.positives.len() as f64;
    if sample.positives.len() < FEWEST_EDGES || whole.non_edge_count(layer) == 0 {
        return LinkRules::default();
    }
    let draw = |correction: Option<&Correction>| -> (Vec<_>, Vec<_>) {
        let of = |(evidence, number): (&Evidence, u64)| {
            let search = correction.map(|correction| {
                Search::new(evidence, Some(correction), whole, usize::MAX, false)
            });
            negatives(
                evidence,
                whole,
                search.as_ref(),
                SOURCES / experiments.len(),
                seed.wrapping_add(number),
            )
        };
        evidence.iter().zip(0..).flat_map(of).unzip()
    };
    (sample.negatives, sample.weights) = draw(None);
    let ranking = sample.ranking();
    let ranks_better = sample.is_real(ranking.gain, sample.width);
    let mut correction = Correction::identity(sample.width);
    if ranks_better {
        correction.weights = ranking.mode.iter().map(|&x| x as f32).collect();
        correction.weight_covariance = to_rows(&ranking.covariance);
    }
    (sample.negatives, sample.weights) = draw(Some(&correction));
    let curves = sample.is_real(sample.fit_spline(&mut correction), SLOPES.end + sample.width);
    let correction = (ranks_better || curves).then_some(correction);
    let top = sample.top_bins(correction.as_ref().unwrap_or(&Correction::identity(sample.width)));
    LinkRules { correction, top, ..LinkRules::default() }
}
