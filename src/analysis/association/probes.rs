//! The pairs of nodes on which covariates are compared.
//!
//! An unobserved pair stands in with the edges that are expected of it. Left out, it would count as a
//! non-edge, and whatever says which pairs were looked at would seem to say which are linked.

use super::Question;
use crate::model::Role;
use crate::model::{Observations, Residuals};
use crate::random::{Purpose, Stream, stream};
use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};

/// Unobserved pairs are sampled this many times as finely as edges, so that they add little noise.
const GAP_DETAIL: f32 = 8.0;

/// A pair of nodes, and what it counts for.
pub type Comparison = ([u32; 2], f32);

pub struct Probe {
    /// Distinct, in order of the first node.
    pub pairs: Vec<Comparison>,
    /// Whether the pairs are tied themselves, and do not only share a partner.
    pub is_direct: bool,
}

impl Probe {
    fn new(mut pairs: Vec<Comparison>, is_direct: bool) -> Self {
        pairs.retain(|([i, j], _)| i != j);
        pairs.iter_mut().for_each(|(ends, _)| ends.sort_unstable());
        pairs.sort_by_key(|pair| pair.0);
        pairs.dedup_by(|next, kept| {
            let is_same = next.0 == kept.0;
            kept.1 += if is_same { next.1 } else { 0.0 };
            is_same
        });
        Self { pairs, is_direct }
    }

    /// Sets the pairs against the same ends paired at random, which keeps the degrees and nothing else.
    fn subtract_rewired(&mut self, rng: &mut Stream) {
        /// Each rewiring adds the noise of the real pairs, over the square of their number.
        const REWIRINGS: usize = 4;
        let mut all = self.pairs.clone();
        for _ in 0..REWIRINGS {
            let mut ends: Vec<(u32, f32)> = self
                .pairs
                .iter()
                .flat_map(|&(ends, weight)| ends.map(|end| (end, weight)))
                .collect();
            ends.shuffle(rng);
            // Ends of like weight go together, so that each node keeps its total.
            ends.sort_by(|a, b| a.1.total_cmp(&b.1));
            all.extend(
                ends.chunks_exact(2)
                    .map(|both| ([both[0].0, both[1].0], -both[0].1 / REWIRINGS as f32)),
            );
        }
        *self = Self::new(all, self.is_direct);
    }
}

/// About `most` of a relation's edges as one half lists them, with its unobserved pairs in proportion.
fn sample(residuals: &Residuals, half: usize, most: usize, rng: &mut Stream) -> Vec<Comparison> {
    let nodes = 0..residuals.node_count();
    let entries: usize = nodes.clone().map(|i| residuals.observed(half, i).count()).sum();
    let rate = (most as f32 / entries as f32).min(1.0);
    let mut pairs = Vec::new();
    for i in nodes {
        let edges = residuals.observed(half, i).map(|(j, value)| (j, value, rate));
        let gaps = residuals
            .unobserved(half, i)
            .map(|(j, value)| (j, value, (GAP_DETAIL * rate * value).min(1.0)));
        let kept = edges.chain(gaps).filter(|entry| rng.random::<f32>() < entry.2);
        pairs.extend(kept.map(|(j, value, chance)| ([i as u32, j as u32], value * rate / chance)));
    }
    pairs
}

/// Each sampled partner of a node, with random others of that node's: one, or a few if there is room.
fn sharing_a_partner(residuals: &Residuals, half: usize, most: usize, rng: &mut Stream) -> Probe {
    /// More would add time, and little that the first few did not say.
    const MOST_OTHERS: usize = 4;
    let (sampled, mut pairs) = (sample(residuals, half, most, rng), Vec::new());
    let others = (most / sampled.len().max(1)).clamp(1, MOST_OTHERS);
    for own in sampled.chunk_by(|a, b| a.0[0] == b.0[0]) {
        let node = own[0].0[0] as usize;
        let partners: Vec<_> =
            residuals.observed(half, node).chain(residuals.unobserved(half, node)).collect();
        for &([_, first], weight) in own {
            let chosen = (0..others).filter_map(|_| partners.choose(rng));
            pairs.extend(chosen.map(|&(second, value)| ([first, second as u32], weight * value)));
        }
    }
    Probe::new(pairs, false)
}

/// A direct probe of each relation, and of all the layers together. Where like nodes need not be tied to
/// each other, each relation's nodes that share a partner are probed too.
pub fn all(observations: &Observations, most: usize, question: Question) -> Vec<Probe> {
    let rng = &mut stream(0, Purpose::Permutation, 0);
    let (mut probes, mut pooled) = (Vec::new(), Vec::new());
    for (relation, residuals) in observations.relations.iter().enumerate() {
        let is_directed = residuals.half_count() == 2;
        let mut pairs = sample(residuals, 0, if is_directed { most } else { 2 * most }, rng);
        pairs.retain(|([i, j], _)| is_directed || i < j);
        if residuals.role == Role::Ties {
            let sign = if observations.ties.is_of_foes(relation) { -1.0 } else { 1.0 };
            pairs.iter_mut().for_each(|pair| pair.1 *= sign);
            pooled.extend(pairs.iter().map(|&(ends, weight)| (ends, weight * residuals.power)));
        }
        probes.push(Probe::new(pairs, true));
        if question.disassortative || is_directed || residuals.side_count() == 2 {
            probes.extend(
                (0..residuals.half_count())
                    .map(|half| sharing_a_partner(residuals, half, 2 * most, rng)),
            );
        }
    }
    if observations.ties.layers.len() > 1 {
        probes.push(Probe::new(pooled, true));
    }
    if question.given_degrees {
        probes.iter_mut().for_each(|probe| probe.subtract_rewired(rng));
    }
    probes
}
