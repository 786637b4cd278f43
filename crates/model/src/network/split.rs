//! Holding edges out.

use super::layer::Layer;
use super::ties::oriented;
use super::{NonEdges, Pair, Ties};
use crate::config::LikelihoodChoice;
use crate::random::{Purpose, stream};
use rand::seq::SliceRandom;
use rayon::slice::ParallelSliceMut;
use std::sync::Arc;

/// A network with some edges taken out, and non-edges to set against them.
pub struct Split {
    pub kept: Ties,
    pub edges: Vec<Pair>,
    /// The weight of each of those edges, or 1.
    pub weights: Vec<f32>,
    /// One from the layer of each edge, if it has any.
    pub non_edges: Vec<Pair>,
}

impl Split {
    /// Holds out `share` of the edges: at least one, and never all. `round` tells splits of one seed
    /// apart. `None` if there are under two edges, or neither non-edges nor weights to score them by.
    pub fn new(ties: &Ties, share: f64, seed: u64, round: u64) -> Option<Self> {
        Self::folds(ties, share, 1, seed, round).pop()
    }

    /// Up to `count` such splits, no two of which hold out the same edge.
    pub fn folds(ties: &Ties, share: f64, count: usize, seed: u64, round: u64) -> Vec<Self> {
        let m = ties.edge_count();
        let is_complete = (0..ties.layers.len()).all(|layer| ties.non_edge_count(layer) == 0);
        if m < 2 || (is_complete && !ties.is_weighted()) {
            return Vec::new();
        }
        let rng = &mut stream(seed, Purpose::Split, round);
        let mut all: Vec<(Pair, f32)> = ties.edges().collect();
        all.shuffle(rng);
        let size = ((share * m as f64).round() as usize).clamp(1, m - 1);
        let sources: Vec<NonEdges> =
            (0..ties.layers.len()).map(|layer| NonEdges::of(ties, layer)).collect();
        let fold = |(fold, held): (usize, &[(Pair, f32)])| {
            let mut rest = [&all[..fold * size], &all[(fold + 1) * size..]].concat();
            rest.par_sort_unstable_by_key(|edge| edge.0);
            let layer = |(own, number): (&Layer, u32)| {
                let edges = rest.iter().filter(|edge| edge.0.layer == number);
                let pairs: Vec<_> =
                    edges.clone().map(|(pair, _)| (pair.source, pair.target)).collect();
                let weights = edges.filter(|_| ties.is_weighted()).map(|edge| edge.1).collect();
                Layer::new(own.name.clone(), ties.node_count(), &pairs, weights, ties.is_directed())
            };
            let mut kept = ties.with_layers(ties.layers.iter().zip(0..).map(layer).collect());
            let (edges, weights): (Vec<Pair>, Vec<f32>) = held.iter().copied().unzip();
            let non_edge = |edge: &Pair| {
                let source = Some(&sources[edge.layer as usize]).filter(|_| ties.has_zeros())?;
                source.pair(rng).map(|(source, target)| Pair { source, target, ..*edge })
            };
            let non_edges: Vec<Pair> = edges.iter().filter_map(non_edge).collect();
            // In a complete graph the edges would be the only non-edges, and the fit would learn nothing but them. A
            // large count or rating that became a zero would be a wild outlier. The non-edges are hidden with them,
            // or a fit would score well by learning those by heart.
            if ties.has_zeros() && (is_complete || ties.likelihood() != LikelihoodChoice::Lognormal)
            {
                let hidden = edges.iter().chain(&non_edges);
                let mut gaps: Vec<_> = hidden
                    .map(|pair| oriented((pair.source, pair.target), ties.is_directed()))
                    .chain(ties.unobserved.iter().copied())
                    .collect();
                gaps.sort_unstable();
                gaps.dedup();
                kept.unobserved = Arc::new(gaps);
            }
            Self { kept, non_edges, edges, weights }
        };
        all.chunks_exact(size).take(count).enumerate().map(fold).collect()
    }
}
