//! A degree-corrected block model of a partition (Karrer and Newman, 2011), with overdispersion.

use crate::linalg::simd::padded;
use crate::linalg::{Matrix, dot};
use crate::network::Graph;
use rayon::prelude::*;

/// Added to each count of edges between two communities, so that no kind of edge is impossible.
const PRIOR_EDGES: f32 = 0.5;
/// The overdispersion that even a true block model shows, since its labels were fitted to its edges.
const SPURIOUS_DISPERSION: f64 = 0.01;
/// The nodes on which the overdispersion is measured.
const MOST_SAMPLED: usize = 20_000;

pub struct BlockModel {
    /// How many times more edges join two communities than their degrees alone would give. Rows are
    /// padded to whole vectors.
    pub affinity: Matrix,
    /// The correlation between the communities of two neighbours of a node, beyond what the node's
    /// own community explains. It is zero if the block model is true.
    pub dispersion: f32,
}

impl BlockModel {
    pub fn estimate(graph: &Graph, assignments: &[u32], count: usize) -> Self {
        let n = graph.node_count();
        let mut edges = Matrix::from_fn(count, count, |_, _| PRIOR_EDGES / count as f32);
        let mut tally = vec![0.0f64; count * count];
        for (i, &own) in assignments.iter().enumerate() {
            let row = &mut tally[own as usize * count..][..count];
            graph
                .weighted_neighbours(i)
                .for_each(|(j, strength)| row[assignments[j] as usize] += f64::from(strength));
        }
        edges.values_mut().iter_mut().zip(tally).for_each(|(edges, seen)| *edges += seen as f32);
        let degrees: Vec<f32> = (0..count).map(|c| edges.row(c).iter().sum()).collect();
        let total: f32 = degrees.iter().sum();
        let affinity = |a: usize, b: usize| {
            let Some(&seen) = edges.row(a).get(b) else { return 1.0 };
            (seen + PRIOR_EDGES) / (degrees[a] * degrees[b] / total + PRIOR_EDGES)
        };

        // The chance that two neighbours share a community: as the model has it, and as it is.
        let expected: Vec<f32> =
            (0..count).map(|c| dot(edges.row(c), edges.row(c)) / degrees[c].powi(2)).collect();
        let excess = |i: usize| {
            let mut theirs: Vec<u32> =
                graph.neighbours(i).iter().map(|&j| assignments[j as usize]).collect();
            theirs.sort_unstable();
            let pairs = |size: usize| (size * (size - 1)) as f64;
            let alike: f64 = theirs.chunk_by(|a, b| a == b).map(|run| pairs(run.len())).sum();
            let expected = f64::from(expected[assignments[i] as usize]);
            (alike / pairs(theirs.len()) - expected, 1.0 - expected)
        };
        let judged = (0..n)
            .into_par_iter()
            .step_by(n.div_ceil(MOST_SAMPLED))
            .filter(|&i| graph.degree(i) > 1);
        let (excesses, rooms): (Vec<f64>, Vec<f64>) = judged.map(excess).unzip();
        let dispersion =
            excesses.iter().sum::<f64>() / rooms.iter().sum::<f64>().max(1.0) - SPURIOUS_DISPERSION;
        Self {
            affinity: Matrix::from_fn(count, padded(count), affinity),
            dispersion: dispersion.max(0.0) as f32,
        }
    }

    /// What each edge of a node of this degree counts for: one over Kish's design effect.
    #[inline(always)]
    pub fn edge_weight(&self, degree: f32) -> f32 {
        1.0 / (1.0 + (degree - 1.0).max(0.0) * self.dispersion)
    }
}
