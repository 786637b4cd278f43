//! Link probabilities with intervals, for given pairs and for each node's likeliest missing links.

use super::correction::Correction;
use super::evidence::{Evidence, Source};
use crate::linalg::{Matrix, Sparse};
use crate::model::special::sigmoid;
use crate::model::{Logit, Posterior};
use crate::network::Graph;
use rayon::prelude::*;

/// Half a 90% normal interval, in standard deviations.
const REACH: f64 = 1.644_854;

/// A pair of nodes and the chance of a link between them.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Link {
    /// The first node's index.
    pub source: u32,
    /// The second node's index.
    pub target: u32,
    /// The best estimate: `model_probability`, after the link correction if the fit has one.
    pub probability: f64,
    /// The lower end of a 90% interval.
    pub lower: f64,
    /// Its upper end.
    pub upper: f64,
    /// The posterior predictive probability of the model alone.
    pub model_probability: f64,
}

impl Link {
    /// A correction moves the log odds, and the interval with them.
    pub(crate) fn new((source, target): (u32, u32), logit: Logit, corrected: Option<f32>) -> Self {
        let model_probability = logit.probability();
        let (probability, centre) = match corrected.map(f64::from) {
            Some(log_odds) => (sigmoid(log_odds), log_odds),
            None => (model_probability, logit.mean.into()),
        };
        let reach = REACH * f64::from(logit.variance).sqrt();
        // The mean of a very skewed posterior can lie past its 95th percentile.
        let upper = sigmoid(centre + reach).max(probability);
        Self { source, target, probability, lower: sigmoid(centre - reach).min(probability), upper, model_probability }
    }
}

pub struct Predictor<'a> {
    posterior: &'a Posterior,
    corrected: Option<(&'a Correction, Evidence<'a>)>,
}

/// Keeps the `count` highest scores, highest first, and on a tie the lowest node.
fn keep_top(scored: &mut Vec<(f32, u32)>, count: usize) {
    let order = |a: &(f32, u32), b: &(f32, u32)| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1));
    if scored.len() > count {
        scored.select_nth_unstable_by(count, order);
        scored.truncate(count);
    }
    scored.sort_unstable_by(order);
}

/// For each source, the `count` rows of `targets` with the greatest product with its row of `queries`.
pub fn best_products(queries: &Matrix, targets: &Matrix, count: impl Fn(usize) -> usize + Sync) -> Vec<Vec<u32>> {
    queries.map_products(&targets.transposed(), |query, products| {
        let (count, mut best, mut bar) = (count(query), Vec::new(), f32::NEG_INFINITY);
        for (j, &product) in (0..).zip(&*products) {
            if product > bar {
                best.push((product, j));
                if best.len() > 4 * count {
                    keep_top(&mut best, count);
                    bar = best[count - 1].0;
                }
            }
        }
        keep_top(&mut best, count);
        best.into_iter().map(|entry| entry.1).collect()
    })
}

impl<'a> Predictor<'a> {
    /// `graph` and `z` are those that the fit saw.
    pub fn new(posterior: &'a Posterior, graph: &'a Graph, z: &'a Sparse, correction: Option<&'a Correction>) -> Self {
        Self { posterior, corrected: correction.map(|correction| (correction, Evidence::new(posterior, graph, z))) }
    }

    pub fn pairs(&self, pairs: &[(u32, u32)]) -> Vec<Link> {
        let corrected: Option<Vec<f32>> = self.corrected.as_ref().map(|(correction, evidence)| {
            evidence.signs(pairs).iter().map(|signs| correction.log_odds(signs)).collect()
        });
        let link = |(at, &(i, j)): (usize, &(u32, u32))| {
            Link::new((i, j), self.posterior.logit(i as usize, j as usize), corrected.as_ref().map(|all| all[at]))
        };
        pairs.par_iter().enumerate().map(link).collect()
    }

    /// The `count` likeliest partners of each source that are not its neighbours in `known`. Every pair
    /// is scored if they are at most `budget`, and else a shortlist for each source.
    pub fn top(&self, known: &Graph, sources: &[usize], count: usize, budget: usize) -> Vec<Link> {
        let n = known.node_count();
        let count = count.min(n);
        let shortlists = (sources.len() * n > budget).then(|| self.shortlists(known, sources, count));
        let best = |source: &mut Option<Source>, (at, &i): (usize, &usize)| {
            let mut candidates: Vec<u32> = match &shortlists {
                Some(lists) => {
                    let two_steps =
                        known.neighbours(i).iter().flat_map(|&k| known.neighbours(k as usize).iter().take(2000));
                    lists[at].iter().chain(two_steps).copied().collect()
                }
                None => (0..n as u32).collect(),
            };
            candidates.sort_unstable();
            candidates.dedup();
            candidates.retain(|&j| j as usize != i && !known.has_edge(i as u32, j));
            let mut scored = match self.corrected.as_ref().zip(source.as_mut()) {
                Some(((correction, _), source)) => {
                    candidates.into_iter().map(|j| (correction.log_odds(&source.signs(i, j as usize)), j)).collect()
                }
                None => self.contenders(i, &candidates, count),
            };
            keep_top(&mut scored, count);
            scored.into_iter().map(|(_, j)| (i as u32, j)).collect::<Vec<_>>()
        };
        let source = || self.corrected.as_ref().map(|(_, evidence)| evidence.source());
        let mut links = self.pairs(&sources.par_iter().enumerate().map_init(source, best).collect::<Vec<_>>().concat());
        links
            .chunk_by_mut(|a, b| a.source == b.source)
            .for_each(|own| own.sort_by(|a, b| b.probability.total_cmp(&a.probability)));
        links
    }

    /// The model's probability for each candidate that could be among the `count` likeliest. The mean
    /// odds are far cheaper, and bound it from above.
    fn contenders(&self, i: usize, candidates: &[u32], count: usize) -> Vec<(f32, u32)> {
        let logit = |j: u32| self.posterior.logit(i, j as usize);
        let bounds: Vec<(f32, u32)> = candidates.iter().map(|&j| (logit(j).log_mean_odds(), j)).collect();
        let mut leaders = bounds.clone();
        keep_top(&mut leaders, count);
        let least = leaders.iter().map(|&(_, j)| logit(j).probability()).fold(1.0, f64::min).min(0.999);
        // The margin is for the error of the quadrature.
        let bar = (least / (1.0 - least)).ln() as f32 - 0.01;
        bounds.into_iter().filter(|&(bound, _)| bound >= bar).map(|(_, j)| (logit(j).probability() as f32, j)).collect()
    }

    /// The partners worth scoring in full: the best by the model's mean logit, and by direction.
    fn shortlists(&self, known: &Graph, sources: &[usize], count: usize) -> Vec<Vec<u32>> {
        let length = |at: usize| 5 * count + 100 + known.degree(sources[at]);
        let Posterior { positions, effects, .. } = self.posterior;
        let queries = Matrix::beside(&[positions.select_rows(sources), Matrix::from_fn(sources.len(), 1, |_, _| 1.0)]);
        let targets = Matrix::beside(&[positions.clone(), Matrix::from_values(effects.len(), 1, effects.clone())]);
        let mut lists = best_products(&queries, &targets, length);
        if let Some((_, Evidence { directions, .. })) = &self.corrected {
            let more = best_products(&directions.select_rows(sources), directions, length);
            lists.iter_mut().zip(more).for_each(|(list, more)| list.extend(more));
        }
        lists
    }
}
