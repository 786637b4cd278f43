//! Nodes that belong to several communities.
//!
//! Each tie of a node is made in one of its communities, at the block model's rates (after Ball, Karrer and Newman, 2011).
//! A node gains a community where a Bayes factor favours the mixture. In the next round the nodes count by their shares, and
//! the prior odds of a further community are those that the last round found.

use super::beliefs::Belief;
use super::block_model::BlockModel;
use super::partition::{Partition, sizes};
use crate::linalg::SparseSum;
use crate::model::{Observations, Role};
use rayon::prelude::*;

/// The prior odds that a node has a further community, in the first round and at the most.
const FIRST_ODDS: f32 = 0.1;
const MOST_ODDS: f32 = 1.0;
/// The shares of its ties that it may have there, which are equally likely. Any less would be no membership.
const PRIOR_SHARES: [f32; 2] = [0.25, 0.5];
/// One tie to another community leaves a node in doubt, and does not put it in both. So more than one must lie there.
const LEAST_TIES: f32 = 1.5;
/// The communities that are tried in full at each step, of those that a slight share would suit best.
const TRIED: usize = 3;
/// The most rounds over the nodes, and the steps of EM that fit one node's shares.
const ROUNDS: usize = 4;
const EM_STEPS: usize = 8;
/// The rounds end once fewer than this share of the nodes gain or lose a community.
const SETTLED: f64 = 0.002;
/// Keeps rounding from making a tie impossible.
const LEAST_RATE: f32 = 1e-6;

/// One community that a node belongs to.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Membership {
    /// The node's place among the ids.
    pub node: u32,
    /// Numbered as in [`Communities`](super::Communities).
    pub community: u32,
    /// The share of the node's ties that it has there. A node's shares sum to one.
    pub share: f32,
}

/// One tie of the node in hand.
struct Tie {
    /// The view of the block model that it is in, and its other end.
    view: usize,
    partner: usize,
    /// The power on its layer.
    weight: f32,
}

/// One node's ties, among partners whose shares are given.
struct Node<'a> {
    model: &'a BlockModel,
    shares: &'a [Belief],
    ties: Vec<Tie>,
}

/// A community of that node, with its share and with the rate that it gives to each tie.
struct Part {
    community: u32,
    share: f32,
    rates: Vec<f32>,
}

fn mixed_rates(parts: &[Part]) -> Vec<f32> {
    (0..parts[0].rates.len())
        .map(|at| parts.iter().map(|part| part.share * part.rates[at]).sum())
        .collect()
}

impl<'a> Node<'a> {
    fn new(
        node: usize,
        observations: &Observations,
        model: &'a BlockModel,
        shares: &'a [Belief],
    ) -> Self {
        let mut ties = Vec::new();

        for (at, view) in model.views.iter().enumerate() {
            let residuals = &observations.relations[view.relation];
            if residuals.role == Role::Ties && residuals.side_of(node) == view.side {
                let tie = |(partner, _)| Tie { view: at, partner, weight: residuals.power };
                ties.extend(residuals.observed(view.half, node).map(tie));
            }
        }
        Self { model, shares, ties }
    }

    fn part(&self, community: u32, share: f32) -> Part {
        let rate = |tie: &Tie| {
            let of_theirs = |(theirs, share): (u32, f32)| {
                let affinities = &self.model.views[tie.view].affinities[theirs as usize];
                share * (affinities.background + affinities.excess_of(community))
            };
            self.shares[tie.partner].named().map(of_theirs).sum::<f32>().max(LEAST_RATE)
        };
        Part { community, share, rates: self.ties.iter().map(rate).collect() }
    }

    /// The communities in whose share the log likelihood has a slope over `least`, the steepest first.
    fn candidates(&self, rates: &[f32], least: f32, slopes: &mut SparseSum<f32>) -> Vec<u32> {
        let mut common = 0.0;
        slopes.clear();
        for (tie, rate) in self.ties.iter().zip(rates) {
            common -= tie.weight;
            for (theirs, share) in self.shares[tie.partner].named() {
                let (affinities, scale) = (
                    &self.model.views[tie.view].affinities[theirs as usize],
                    tie.weight * share / rate,
                );
                common += scale * affinities.background;
                affinities
                    .excesses
                    .iter()
                    .for_each(|&(own, excess)| slopes.add(own, scale * excess));
            }
        }
        let mut steep: Vec<_> =
            slopes.entries().iter().filter(|entry| entry.1 + common > least).collect();
        steep.sort_by(|a, b| b.1.total_cmp(&a.1));
        steep.into_iter().map(|entry| entry.0).collect()
    }

    /// The log of the Bayes factor for mixing a part into these rates.
    fn evidence(&self, rates: &[f32], part: &Part) -> f32 {
        let at_share = |share: f32| -> f32 {
            let each = self.ties.iter().zip(rates).zip(&part.rates);
            each.map(|((tie, rate), own)| tie.weight * (share * (own / rate - 1.0)).ln_1p()).sum()
        };
        let [slight, even] = PRIOR_SHARES.map(at_share);
        slight.max(even) + (-(slight - even).abs()).exp().ln_1p() - std::f32::consts::LN_2
    }

    fn fit_shares(&self, parts: &mut [Part]) {
        for _ in 0..EM_STEPS {
            let rates = mixed_rates(parts);
            for part in parts.iter_mut() {
                let ratios: f32 = part.rates.iter().zip(&rates).map(|(own, rate)| own / rate).sum();
                part.share *= ratios / rates.len() as f32;
            }
        }
    }

    /// Its shares, with its `own` community first.
    fn shares(&self, own: u32, odds: f32, slopes: &mut SparseSum<f32>) -> Belief {
        let mut found = Belief::of(own, 1.0);
        let count = self.model.count as u32 - 1;
        let cost = ((count - 1) as f32 / odds).ln();
        let mut parts = vec![self.part(own, 1.0)];
        while parts.len() < found.0.len() {
            let (rates, even) = (mixed_rates(&parts), PRIOR_SHARES[1]);
            // The log likelihood is concave in the share, so it cannot rise by more than its slope gives.
            let mut candidates = self.candidates(&rates, cost / even, slopes);
            candidates.retain(|&community| {
                community < count && parts.iter().all(|part| part.community != community)
            });
            let tried =
                candidates.into_iter().take(TRIED).map(|community| self.part(community, even));
            let best = tried
                .map(|part| (self.evidence(&rates, &part), part))
                .max_by(|a, b| a.0.total_cmp(&b.0));
            let Some((_, part)) = best.filter(|best| best.0 > cost) else { break };
            parts.iter_mut().for_each(|part| part.share *= 1.0 - even);
            parts.push(part);
            self.fit_shares(&mut parts);
            if parts[1..].iter().any(|part| part.share * (rates.len() as f32) < LEAST_TIES) {
                break;
            }
            found
                .0
                .iter_mut()
                .zip(&parts)
                .for_each(|(kept, part)| *kept = (part.community, part.share.max(LEAST_RATE)));
        }
        found
    }
}

fn is_mixed(shares: &Belief) -> bool {
    shares.0[1].1 > 0.0
}

/// The block model of the nodes that have one community. The others would blur it, so they are set apart in one more group.
fn model_of(observations: &Observations, shares: &[Belief], count: usize) -> BlockModel {
    let group = |own: &Belief| if is_mixed(own) { count as u32 } else { own.likeliest() };
    let partition = Partition { assignments: shares.iter().map(group).collect(), count: count + 1 };
    BlockModel::estimate(observations, &partition, false)
}

/// Each node's memberships in turn, its own community first.
pub fn memberships(observations: &Observations, assignments: &[u32]) -> Vec<Membership> {
    let (nodes, count, mut odds) = (assignments.len(), sizes(assignments).len(), FIRST_ODDS);
    let mut shares: Vec<Belief> = assignments.iter().map(|&own| Belief::of(own, 1.0)).collect();
    for _ in 0..if count > 1 { ROUNDS } else { 0 } {
        let model = model_of(observations, &shares, count);
        let of_node = |slopes: &mut SparseSum<f32>, node: usize| {
            Node::new(node, observations, &model, &shares).shares(assignments[node], odds, slopes)
        };
        let next: Vec<Belief> =
            (0..nodes).into_par_iter().map_init(|| SparseSum::new(model.count), of_node).collect();
        let changed = next
            .iter()
            .zip(&shares)
            .filter(|(now, before)| is_mixed(now) != is_mixed(before))
            .count();
        let mixed = next.iter().filter(|own| is_mixed(own)).count();
        (shares, odds) = (next, (mixed as f32 / (nodes - mixed) as f32).min(MOST_ODDS));
        // What the first odds found must stand at the learnt ones.
        if mixed == 0 || (changed < mixed && (changed as f64) < SETTLED * nodes as f64) {
            break;
        }
    }
    let of_node = |(node, own): (u32, Belief)| {
        own.0.into_iter().filter(|kept| kept.1 > 0.0).map(move |(community, share)| Membership {
            node,
            community,
            share,
        })
    };
    (0..).zip(shares).flat_map(of_node).collect()
}
