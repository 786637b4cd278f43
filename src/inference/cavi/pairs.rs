//! Sums over all pairs under Jaakkola and Jordan's bound, eight partners at a time.
//!
//! A_ij is worked out where it is needed and never stored.

use crate::linalg::simd::*;
use rayon::prelude::*;

/// Vectors of partners handed to a thread at a time, within one node's sums.
const BLOCK: usize = 128;

/// Each node's moments, eight nodes to a vector: m, the lower triangle of Q = Sigma + m m', and the
/// effect's mean and variance.
#[derive(Clone)]
pub struct Moments {
    nodes: usize,
    dim: usize,
    width: usize,
    chunks: Vec<Chunk>,
}

/// (row, column) of each entry of a lower triangle, in the order that [`Moments`] keeps.
pub fn triangle(dim: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..dim).flat_map(|a| (0..=a).map(move |b| (a, b)))
}

/// What a node's update needs, summed over the others.
pub struct NodeSums {
    /// Sum of A m_j.
    pub means: Vec<f64>,
    /// Sum of A Q_j, as a lower triangle.
    pub squares: Vec<f64>,
    /// Sum of A a_j.
    pub effects: f64,
    /// Sum of A.
    pub weight: f64,
    /// Sum of A a_j m_j.
    pub effect_means: Vec<f64>,
}

/// Sums over the pairs i < j.
#[derive(Clone, Copy, Default)]
pub struct PairSums {
    /// Sum of A.
    pub weight: f64,
    /// Sum of A times the mean logit less the intercept.
    pub weighted_logit: f64,
    /// The bound on the log likelihood if no pair were linked.
    pub bound: f64,
    /// Sum of the absolute changes in the probabilities.
    pub change: f64,
}

/// The intercept's (mean, variance).
pub type Intercept = (f32, f32);

impl Moments {
    pub fn new(nodes: usize, dim: usize) -> Self {
        let width = dim + triangle(dim).count() + 2;
        Self { nodes, dim, width, chunks: vec![[0.0; LANES]; nodes.div_ceil(LANES) * width] }
    }

    pub fn set(&mut self, i: usize, mean: &[f32], covariance: &[f32], effect: [f32; 2]) {
        let squares =
            triangle(self.dim).map(|(a, b)| covariance[a * self.dim + b] + mean[a] * mean[b]);
        let values = mean.iter().copied().chain(squares).chain(effect);
        self.chunks[i / LANES * self.width..]
            .iter_mut()
            .zip(values)
            .for_each(|(chunk, value)| chunk[i % LANES] = value);
    }

    /// Node `i`'s moments, with the off-diagonal ones doubled, so that a dot product gives tr(Q_i Q_j).
    fn own(&self, i: usize) -> Vec<f32> {
        let mut own: Vec<f32> =
            self.group(i / LANES).iter().map(|chunk| chunk[i % LANES]).collect();
        own[self.dim..]
            .iter_mut()
            .zip(triangle(self.dim))
            .filter(|(_, (a, b))| a != b)
            .for_each(|(x, _)| *x *= 2.0);
        own
    }

    #[inline(always)]
    fn group(&self, group: usize) -> &[Chunk] {
        &self.chunks[group * self.width..][..self.width]
    }

    /// (m_i . m_j, the rest of the mean logit) against a group of partners.
    #[inline(always)]
    fn mean_logit<S: Simd>(
        &self,
        simd: S,
        own: &[f32],
        group: &[Chunk],
        intercept: f32,
    ) -> (Floats<S>, Floats<S>) {
        let mut product = splat(simd, 0.0);
        for (chunk, &x) in group.iter().zip(&own[..self.dim]) {
            product = load(simd, chunk).mul_add(x, product);
        }
        (product, load(simd, &group[self.width - 2]) + (own[self.width - 2] + intercept))
    }

    /// (the mean logit, xi, A, softplus(-xi)).
    #[inline(always)]
    fn bound<S: Simd>(
        &self,
        simd: S,
        own: &[f32],
        group: &[Chunk],
        intercept: Intercept,
    ) -> [Floats<S>; 4] {
        let (product, offset) = self.mean_logit(simd, own, group, intercept.0);
        let mut square = offset.mul_add(
            offset + product + product,
            load(simd, &group[self.width - 1]) + (own[self.width - 1] + intercept.1),
        );
        for (chunk, &x) in group[self.dim..self.width - 2].iter().zip(&own[self.dim..]) {
            square = load(simd, chunk).mul_add(x, square);
        }
        let xi = square.max(0.0).sqrt();
        let (sigmoid, softplus) = sigmoid_softplus(-xi);
        // tanh(xi / 2) / (4 xi), or near zero its series.
        let weight = xi
            .simd_lt(0.1)
            .select(square.mul_add(-1.0 / 96.0, 0.125), sigmoid.mul_add(-0.5, 0.25) / xi);
        [product + offset, xi, weight, softplus]
    }

    pub fn node_sums(&self, i: usize, intercept: Intercept) -> NodeSums {
        let (own, groups) = (self.own(i), self.nodes.div_ceil(LANES));
        let block = |first: usize| vectorised!(simd => self.node_block(simd, i, &own, first..groups.min(first + BLOCK), intercept));
        let blocks: Vec<Vec<f32>> = if groups <= BLOCK {
            vec![block(0)]
        } else {
            (0..groups).into_par_iter().step_by(BLOCK).map(block).collect()
        };
        let sums: Vec<f64> = (0..self.width + self.dim)
            .map(|k| blocks.iter().map(|block| f64::from(block[k])).sum())
            .collect();
        NodeSums {
            means: sums[..self.dim].to_vec(),
            squares: sums[self.dim..self.width - 2].to_vec(),
            effects: sums[self.width - 2],
            weight: sums[self.width - 1],
            effect_means: sums[self.width..].to_vec(),
        }
    }

    #[inline(always)]
    fn node_block<S: Simd>(
        &self,
        simd: S,
        i: usize,
        own: &[f32],
        groups: std::ops::Range<usize>,
        intercept: Intercept,
    ) -> Vec<f32> {
        let mut weights = [[0.0; LANES]; BLOCK];
        for (g, slot) in groups.clone().zip(&mut weights) {
            first_lanes(self.bound(simd, own, self.group(g), intercept)[2], self.nodes - g * LANES)
                .store_array(slot);
            if g == i / LANES {
                slot[i % LANES] = 0.0;
            }
        }
        let mut sums = Vec::with_capacity(self.width + self.dim);
        for k in 0..self.width + self.dim {
            let mut sum = splat(simd, 0.0);
            for (g, weight) in groups.clone().zip(&weights) {
                let group = self.group(g);
                let term = match k.checked_sub(self.width) {
                    Some(k) => load(simd, &group[k]) * load(simd, &group[self.width - 2]),
                    None if k == self.width - 1 => splat(simd, 1.0),
                    None => load(simd, &group[k]),
                };
                sum = term.mul_add(load(simd, weight), sum);
            }
            sums.push(sum.reduce_sum());
        }
        sums
    }

    /// The change is measured from `before`, whose intercept had the mean `intercept_before`.
    pub fn pair_sums(
        &self,
        intercept: Intercept,
        before: &Self,
        intercept_before: f32,
    ) -> PairSums {
        let row = |i: usize| vectorised!(simd => self.pair_row(simd, i, intercept, before, intercept_before));
        let rows: Vec<[f32; 4]> =
            (0..self.nodes).into_par_iter().with_min_len(32).map(row).collect();
        let [weight, weighted_logit, bound, change] =
            std::array::from_fn(|k| rows.iter().map(|row| f64::from(row[k])).sum());
        PairSums { weight, weighted_logit, bound, change }
    }

    #[inline(always)]
    fn pair_row<S: Simd>(
        &self,
        simd: S,
        i: usize,
        intercept: Intercept,
        before: &Self,
        intercept_before: f32,
    ) -> [f32; 4] {
        let (own, own_before) = (self.own(i), before.own(i));
        let mut sums = [splat(simd, 0.0); 4];
        for g in 0..i.div_ceil(LANES) {
            let [logit, xi, weight, softplus] = self.bound(simd, &own, self.group(g), intercept);
            let (product, offset) =
                before.mean_logit(simd, &own_before, before.group(g), intercept_before);
            let change = (sigmoid_softplus(logit).0 - sigmoid_softplus(product + offset).0).abs();
            for (sum, term) in sums.iter_mut().zip([
                weight,
                weight * (logit - intercept.0),
                (logit + xi) * -0.5 - softplus,
                change,
            ]) {
                *sum += first_lanes(term, i - g * LANES);
            }
        }
        [sums[0].reduce_sum(), sums[1].reduce_sum(), sums[2].reduce_sum(), sums[3].reduce_sum()]
    }
}
