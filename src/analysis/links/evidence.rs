//! What the model and the graph around it say of a pair: the inputs of the link correction.

use crate::linalg::{Matrix, Sparse, dot};
use crate::model::Posterior;
use crate::network::Graph;
use rayon::prelude::*;

/// In order: the model's log mean odds; the cosine of the positions averaged over two steps of
/// neighbours; the product of the covariates; their cosine averaged over one step; walks of up to
/// three steps; the sum and the greater of the log degrees; how many ends are isolated; and 1.
pub type Signs = [f32; SIGNS];
pub const SIGNS: usize = 9;

pub struct Evidence<'a> {
    posterior: &'a Posterior,
    graph: &'a Graph,
    z: &'a Sparse,
    smoother: Sparse,
    pub directions: Matrix,
    /// One over the length of each row of smoother * z.
    inverse_lengths: Vec<f32>,
}

/// A dense vector that is cleared in the time it took to fill.
struct Scatter {
    values: Vec<f32>,
    touched: Vec<u32>,
}

impl Scatter {
    fn new(len: usize) -> Self {
        Self { values: vec![0.0; len], touched: Vec::new() }
    }

    fn clear(&mut self) {
        self.touched.drain(..).for_each(|k| self.values[k as usize] = 0.0);
    }

    /// Becomes the sum of the rows of `matrix` with these weights.
    fn set(&mut self, matrix: &Sparse, weights: impl Iterator<Item = (usize, f32)>) {
        self.clear();
        for (row, weight) in weights {
            let (columns, values) = matrix.row_parts(row);
            for (&k, x) in columns.iter().zip(values) {
                let slot = &mut self.values[k as usize];
                if *slot == 0.0 {
                    self.touched.push(k);
                }
                *slot += weight * x;
            }
        }
    }

    fn dot(&self, matrix: &Sparse, row: usize) -> f32 {
        matrix.row(row).map(|(k, x)| x * self.values[k]).sum()
    }
}

/// One node's side of the signs, spread out so that many partners can be looked up against it.
pub struct Source<'a> {
    evidence: &'a Evidence<'a>,
    node: usize,
    own: Scatter,
    averaged: Scatter,
    two_steps: Scatter,
    /// z_k . averaged, for the k asked for so far.
    products: Scatter,
}

impl<'a> Evidence<'a> {
    /// `z` has no columns if the fit used no covariates.
    pub fn new(posterior: &'a Posterior, graph: &'a Graph, z: &'a Sparse) -> Self {
        let smoother = graph.smoother();
        let directions = smoother.times(&smoother.times(&posterior.positions)).unit_rows();
        let inverse_length = |row: &mut Scatter, i: usize| {
            row.set(z, smoother.row(i));
            // Taking each value as it is read counts a column that was touched twice only once.
            let square: f32 = row.touched.iter().map(|&k| std::mem::take(&mut row.values[k as usize]).powi(2)).sum();
            if square > 0.0 { square.powf(-0.5) } else { 0.0 }
        };
        let inverse_lengths =
            (0..z.rows()).into_par_iter().map_init(|| Scatter::new(z.cols()), inverse_length).collect();
        Self { posterior, graph, z, smoother, directions, inverse_lengths }
    }

    pub fn source(&'a self) -> Source<'a> {
        let (n, p) = (self.z.rows(), self.z.cols());
        Source {
            evidence: self,
            node: usize::MAX,
            own: Scatter::new(p),
            averaged: Scatter::new(p),
            two_steps: Scatter::new(n),
            products: Scatter::new(n),
        }
    }

    /// The signs of each pair, which do not depend on the order of its ends.
    pub fn signs(&self, pairs: &[(u32, u32)]) -> Vec<Signs> {
        let mut order: Vec<(u32, u32, usize)> =
            pairs.iter().enumerate().map(|(at, &(i, j))| (i.min(j), i.max(j), at)).collect();
        order.sort_unstable();
        let sorted = order
            .par_iter()
            .with_min_len(256)
            .map_init(|| self.source(), |source, &(i, j, _)| source.signs(i as usize, j as usize));
        let mut signs = vec![[0.0; SIGNS]; pairs.len()];
        sorted.collect::<Vec<_>>().into_iter().zip(&order).for_each(|(found, pair)| signs[pair.2] = found);
        signs
    }
}

impl Source<'_> {
    /// Cheap while `i` stays the same.
    pub fn signs(&mut self, i: usize, j: usize) -> Signs {
        let Evidence { posterior, graph, z, ref smoother, ref directions, ref inverse_lengths } = *self.evidence;
        if std::mem::replace(&mut self.node, i) != i {
            self.own.set(z, [(i, 1.0)].into_iter());
            self.averaged.set(z, smoother.row(i));
            self.two_steps.set(smoother, smoother.row(i));
            self.products.clear();
        }
        let mut averaged = 0.0;
        for (k, weight) in smoother.row(j) {
            if self.products.values[k] == 0.0 {
                self.products.values[k] = self.averaged.dot(z, k) + f32::MIN_POSITIVE;
                self.products.touched.push(k as u32);
            }
            averaged += weight * self.products.values[k];
        }
        let degrees = [i, j].map(|node| (graph.degree(node) as f32 + 1.0).ln());
        [
            posterior.logit(i, j).log_mean_odds(),
            dot(directions.row(i), directions.row(j)),
            self.own.dot(z, j),
            averaged * inverse_lengths[i] * inverse_lengths[j],
            self.two_steps.dot(smoother, j).sqrt().sqrt(),
            degrees[0] + degrees[1],
            degrees[0].max(degrees[1]),
            f32::from(degrees[0] == 0.0) + f32::from(degrees[1] == 0.0),
            1.0,
        ]
    }
}
