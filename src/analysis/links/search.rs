//! Each node's likeliest missing links, among all the nodes or among a shortlist.
//!
//! Much of a pair's score is one product of two long rows, which an index can search. A node's
//! shortlist is its best by that product, and its best among the nodes two steps away, or three if those are few.

use super::correction::Correction;
use super::evidence::Evidence;
use super::features::*;
use super::source::Source;
use crate::analysis::index::{Index, cut_to_top};
use crate::linalg::{Matrix, dot};
use crate::model::RelationView;
use crate::network::Ties;
use crate::random::{Purpose, stream, subset};

/// Up to this many pairs in all, every one is scored.
const MOST_EXHAUSTIVE_PAIRS: usize = 25_000_000;
/// How hard a node's shortlist is sought.
#[derive(Clone, Copy)]
struct Breadth {
    /// The rows that the index scans.
    scanned: usize,
    /// For each node that is wanted, those that are taken from the index, and those from nearby.
    indexed: usize,
    near: usize,
}

const THOROUGH: Breadth = Breadth { scanned: 2500, indexed: 6, near: 6 };
/// For a large network that closes its triangles, in which few of the likeliest partners are far away.
const NEARBY: Breadth = Breadth { scanned: 800, indexed: 2, near: 3 };
/// Fewer wanted nodes than this get lists as long as this many would.
const FEWEST_WANTED: usize = 5;
/// Up to this many nodes a candidate is cheap, since its data are in the cache, so lists are half as long again.
const MOST_CACHED_NODES: usize = 50_000;
/// Screening keeps this many nodes for each that is wanted, and a few more.
const SCREENED: usize = 2;
const SPARE: usize = 5;
/// How many candidates ahead their data are asked for.
const PREFETCH_AHEAD: usize = 4;
/// The model's logit counts for at least this in the product, so that ties are broken sensibly.
const LEAST_MODEL_WEIGHT: f32 = 0.05;

pub struct Candidate {
    pub node: u32,
    /// The corrected log odds, or else the model's log mean odds.
    pub log_odds: f32,
    pub features: Features,
}

pub struct Search<'a> {
    evidence: &'a Evidence<'a>,
    correction: Option<&'a Correction>,
    known: &'a Ties,
    /// With an index of each side. None if every pair is scored.
    keys: Option<(Matrix, Vec<Index>)>,
}

impl<'a> Search<'a> {
    pub(super) fn new(
        evidence: &'a Evidence<'a>,
        correction: Option<&'a Correction>,
        known: &'a Ties,
        sources: usize,
        exact: bool,
    ) -> Self {
        let n = known.node_count();
        let mut search = Self { evidence, correction, known, keys: None };
        if !exact && sources.saturating_mul(n) > MOST_EXHAUSTIVE_PAIRS {
            let keys = search.rows(&(0..n).collect::<Vec<_>>(), false);
            let queries = search.rows(&subset(n, 1000, &mut stream(0, Purpose::Sample, 8)), true);
            let groups = match known.sides() {
                Some(sides) => vec![sides.members(0).to_vec(), sides.members(1).to_vec()],
                None => vec![(0..n as u32).collect()],
            };
            let indexes = groups
                .into_iter()
                .map(|members| Index::new(&keys, members, &queries.column_mean_squares()))
                .collect();
            search.keys = Some((keys, indexes));
        }
        search
    }

    /// Rows whose product, a query's with a key's, is the part of the score that needs no walk and no
    /// covariate, up to a term of the query alone.
    fn rows(&self, nodes: &[usize], as_queries: bool) -> Matrix {
        let q = self.evidence.posterior();
        let dim = q.dim();
        let RelationView { effects: [_, receivers], predictor, .. } = self.evidence.relation();
        let (affinity, distance) = (predictor.affinity, predictor.distance);
        let squared_norm = affinity.squared_norm(dim);
        let corrected =
            self.correction.map(|correction| (&correction.weights, self.evidence.surroundings()));
        let model_weight =
            corrected.map_or(1.0, |(weights, _)| weights[MODEL].max(LEAST_MODEL_WEIGHT));
        let mut rows = Matrix::zeros(nodes.len(), dim + 3 + corrected.map_or(0, |_| dim));
        rows.update_rows(|at, row| {
            let i = nodes[at];
            let (mean, variance) = (q.positions.row(i), q.position_variances[i]);
            let of_square =
                distance * distance * variance * (dot(mean, mean) + dim as f32 * variance / 2.0);
            let effect =
                model_weight * (receivers.means[i] + (receivers.variances[i] + of_square) / 2.0);
            let (model, rest) = row.split_at_mut(dim + 2);
            model[..dim].copy_from_slice(mean);
            let square = match as_queries || affinity.is_identity() {
                false => affinity.times(1, mean).map(|x| x * x).sum(),
                true => {
                    model.iter_mut().zip(affinity.times(0, mean)).for_each(|(x, sent)| *x = sent);
                    dot(&model[..dim], &model[..dim])
                }
            };
            // The product counts 1 - g (S_i + S_j) times, which is nearly a factor for each end.
            model[..dim].iter_mut().for_each(|x| *x *= 1.0 - distance * variance);
            let spread = square / 2.0 + squared_norm * variance / 4.0;
            model[dim..].copy_from_slice(&if as_queries {
                [spread, variance]
            } else {
                [variance, spread]
            });
            rest[0] = effect;
            if let Some((weights, surroundings)) = corrected {
                let log_degree = surroundings.log_degrees[i];
                rest[0] += (weights[DEGREE_SUM] + weights[GREATER_DEGREE] / 2.0) * log_degree;
                rest[0] += weights[ISOLATED] * f32::from(log_degree == 0.0);
                rest[0] += self.weight_of_target(weights, i);
                // The averaged covariates' cosine goes with that of the averaged positions.
                let weight = if as_queries {
                    (weights[DIRECTION] + weights[AVERAGED_COVARIATES] / 2.0).max(0.0)
                } else {
                    1.0
                };
                rest[1..]
                    .iter_mut()
                    .zip(surroundings.directions.row(i))
                    .for_each(|(x, direction)| *x = weight * direction);
            }
            if as_queries {
                model.iter_mut().for_each(|x| *x *= model_weight);
                rest[0] = 1.0;
            }
        });
        rows
    }

    /// What the features of other kinds of network add to the score for the target alone.
    fn weight_of_target(&self, weights: &[f32], j: usize) -> f32 {
        let feature = match self.known.sides() {
            _ if self.known.is_directed() => TARGET_DEGREE,
            Some(sides) if sides.of(j) == 0 => SOURCE_DEGREE,
            _ => return 0.0,
        };
        weights[feature] * (self.evidence.arcs(1, j).len() as f32).ln_1p()
    }

    fn degree(&self, i: usize) -> usize {
        self.known.layers[self.evidence.layer].lists(0).of(i).len()
    }

    fn breadth(&self) -> Breadth {
        let follows_walks = |correction: &Correction| {
            self.evidence.counts_walks
                && correction.weights[WALKS] + correction.weights[COMMON_NEIGHBOURS] > 0.0
        };
        let is_large = self.known.node_count() > MOST_CACHED_NODES;
        if is_large && self.correction.is_some_and(follows_walks) { NEARBY } else { THOROUGH }
    }

    fn list_length(&self, slack: usize, count: usize) -> usize {
        slack.saturating_mul(count.max(FEWEST_WANTED)).min(self.known.node_count())
    }

    /// For each source, its query and the nodes that the index finds for it.
    pub(super) fn shortlists(&self, sources: &[usize], count: usize) -> Vec<(Vec<f32>, Vec<u32>)> {
        let mut lists = vec![Default::default(); sources.len()];
        for (side, index) in self.keys.iter().flat_map(|keys| keys.1.iter().enumerate()) {
            let asks =
                |&at: &usize| self.known.sides().is_none_or(|sides| sides.of(sources[at]) != side);
            let places: Vec<usize> = (0..sources.len()).filter(asks).collect();
            let nodes: Vec<usize> = places.iter().map(|&at| sources[at]).collect();
            let (queries, Breadth { scanned, indexed, .. }) =
                (self.rows(&nodes, true), self.breadth());
            let found = index.best(&queries, scanned, |row| {
                self.list_length(indexed, count) + self.degree(nodes[row])
            });
            for (row, found) in found.into_iter().enumerate() {
                lists[places[row]] = (queries.row(row).to_vec(), found);
            }
        }
        lists
    }

    /// The partners that could be among the `count` likeliest of node i, to which `source` has moved. If
    /// `screened`, a costly feature is worked out only for those that the others put near the top.
    pub(super) fn candidates(
        &self,
        source: &mut Source,
        i: usize,
        (query, shortlist): &(Vec<f32>, Vec<u32>),
        count: usize,
        screened: bool,
    ) -> Vec<Candidate> {
        let is_open = |&j: &u32| {
            self.known.could_link(i, j as usize)
                && !self.known.has_edge(self.evidence.pair(i, j as usize))
        };
        let mut nodes = shortlist.clone();
        match (&self.keys, self.correction) {
            (None, _) => nodes.extend(0..self.known.node_count() as u32),
            (Some((keys, _)), Some(Correction { weights, .. })) => {
                let promise = |(j, key): (usize, &[f32])| {
                    let common = source.common.values[j].sqrt();
                    let walks =
                        weights[COMMON_NEIGHBOURS] * common + weights[WALKS] * common.sqrt() / 2.0;
                    (dot(query, key) + walks, j as u32)
                };
                let reached = source
                    .common
                    .touched
                    .iter()
                    .map(|&j| j as usize)
                    .filter(|&j| self.known.could_link(i, j));
                let mut near = Vec::with_capacity(source.common.touched.len());
                near.extend(reached.clone().zip(keys.gather(reached)).map(promise));
                let length = self.list_length(self.breadth().near, count) + self.degree(i);
                cut_to_top(&mut near, length);
                nodes.extend(near.iter().map(|entry| entry.1));

                nodes.extend(
                    source.further_out(length - near.len()).into_iter().map(|entry| entry.1),
                );
                // A tie the other way, or in another layer, is a strong sign.
                nodes.extend(
                    self.known
                        .graph()
                        .neighbours(i)
                        .iter()
                        .filter(|_| weights.len() > PLAIN_FEATURES),
                );
                nodes.sort_unstable();
                nodes.dedup();
            }
            (Some(_), None) => {}
        }
        nodes.retain(is_open);
        let log_odds = |features: &Features| {
            self.correction.map_or(features[MODEL], |correction| correction.log_odds(features))
        };
        nodes.iter().take(2 * PREFETCH_AHEAD).for_each(|&j| source.prefetch_offsets(j as usize));
        let screens = screened && source.has_costly_feature();
        let cheap = |(at, &node): (usize, &u32)| {
            nodes
                .get(at + 2 * PREFETCH_AHEAD)
                .inspect(|&&later| source.prefetch_offsets(later as usize));
            nodes.get(at + PREFETCH_AHEAD).inspect(|&&later| source.prefetch(later as usize));
            let mut features = source.cheap_features(node as usize);
            // The averaged covariates' cosine goes with that of the averaged positions.
            features[AVERAGED_COVARIATES] = features[DIRECTION] / 2.0;
            Candidate { node, log_odds: if screens { log_odds(&features) } else { 0.0 }, features }
        };
        let mut found: Vec<Candidate> = nodes.iter().enumerate().map(cheap).collect();
        if screens {
            keep_leaders(&mut found, SCREENED.saturating_mul(count).saturating_add(SPARE));
        }
        for batch in found.chunks_mut(PREFETCH_AHEAD) {
            source.prefetch_averaged(batch.iter().map(|candidate| candidate.node as usize));
            for candidate in batch {
                candidate.features[AVERAGED_COVARIATES] =
                    source.averaged_cosine(candidate.node as usize);
                candidate.log_odds = log_odds(&candidate.features);
            }
        }
        found
    }

    /// `finish(source, its count likeliest partners)` for each source.
    pub fn best<T: Send>(
        &self,
        sources: &[usize],
        count: usize,
        finish: impl Fn(usize, Vec<Candidate>) -> T + Sync,
    ) -> Vec<T> {
        let is_small = self.known.node_count() <= MOST_CACHED_NODES;
        let listed = if is_small { count.saturating_add(count / 2) } else { count };
        let shortlists = self.shortlists(sources, listed);
        self.evidence.with_sources(sources, self.correction.is_some(), |source, at, &i| {
            source.move_to(i);
            let mut found =
                self.candidates(source, i, &shortlists[at], listed, self.keys.is_some());
            if self.correction.is_none() && count > 0 {
                rank_by_probability(source, &mut found, count);
            }
            keep_leaders(&mut found, count);
            finish(i, found)
        })
    }
}

/// Moves the `count` likeliest to the front, in no order.
fn lead(found: &mut [Candidate], count: usize) {
    if found.len() > count {
        found.select_nth_unstable_by(count, |a, b| {
            b.log_odds.total_cmp(&a.log_odds).then(a.node.cmp(&b.node))
        });
    }
}

fn keep_leaders(found: &mut Vec<Candidate>, count: usize) {
    lead(found, count);
    found.truncate(count);
}

/// The mean odds are far cheaper than the probability, and bound it from above. So only those whose
/// bound reaches the leaders' least probability are kept, and given their own.
fn rank_by_probability(source: &Source, found: &mut Vec<Candidate>, count: usize) {
    /// For the error of the quadrature.
    const MARGIN: f32 = 0.01;
    let relation = source.evidence.relation();
    // Real values are ranked by their means, which the candidates have already.
    if !relation.relation.likelihood.has_zeros() {
        return;
    }
    let log_odds = |candidate: &Candidate| {
        let probability = relation.tie_probability(source.logit(candidate.node as usize).0);
        (probability / (1.0 - probability)).ln() as f32
    };
    lead(found, count);
    let mut others = found.split_off(count.min(found.len()));
    found.iter_mut().for_each(|candidate| candidate.log_odds = log_odds(candidate));
    let least = found.iter().map(|candidate| candidate.log_odds).fold(f32::INFINITY, f32::min);
    others.retain(|candidate| candidate.log_odds >= least - MARGIN);
    others.iter_mut().for_each(|candidate| candidate.log_odds = log_odds(candidate));
    found.extend(others);
}
