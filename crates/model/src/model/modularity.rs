//! A relation's residuals as a square matrix, Newman's modularity matrix, in which groups show as large eigenvalues.
//!
//! With R the observed less the expected, the matrix is R without directions. With them there are two:
//! R + R' says who is tied to whom, and R - R' says which way the ties run.

use super::Residuals;
use crate::linalg::{Matrix, Sparse, dot};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// Which matrix of which relation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Aspect {
    pub relation: usize,
    /// Whether it is R - R'.
    pub is_flow: bool,
}

/// The matrix is `observed` + `imputed` less the sum of u v' over `expected`, so that an unobserved pair
/// is zero.
pub struct ModularityMatrix {
    pub is_flow: bool,
    pub observed: Sparse,
    imputed: Sparse,
    expected: Vec<[Vec<f32>; 2]>,
}

/// The sum of each half's entries times its sign.
fn summed<I: Iterator<Item = (usize, f32)>>(
    nodes: usize,
    signs: &[f32],
    entries: impl Fn(usize, usize) -> I + Sync,
) -> Sparse {
    Sparse::from_rows(nodes, nodes, |i, row| {
        for (half, sign) in signs.iter().enumerate() {
            row.extend(entries(half, i).map(|(j, value)| (j, sign * value)));
        }
        row.sort_by_key(|entry| entry.0);
        row.dedup_by(|next, kept| {
            let is_same_node = next.0 == kept.0;
            kept.1 += if is_same_node { next.1 } else { 0.0 };
            is_same_node
        });
    })
}

impl ModularityMatrix {
    pub fn new(residuals: &Residuals, is_flow: bool) -> Self {
        let n = residuals.node_count();
        let signs = &[1.0, if is_flow { -1.0 } else { 1.0 }][..residuals.half_count()];
        let masses = |half: usize, side: usize, sign: f32| -> Vec<f32> {
            let mass =
                |i| if residuals.side_of(i) == side { sign * residuals.mass(half, i) } else { 0.0 };
            (0..n).map(mass).collect()
        };
        let mut expected = Vec::new();
        for (half, &sign) in signs.iter().enumerate() {
            for side in 0..residuals.side_count() {
                let partners = masses(residuals.opposite(half), residuals.side_facing(side), 1.0);
                expected.push([masses(half, side, sign), partners]);
            }
        }
        expected.retain(|[own, _]| own.iter().any(|&mass| mass != 0.0));
        Self {
            is_flow,
            observed: summed(n, signs, |half, i| residuals.observed(half, i)),
            imputed: summed(n, signs, |half, i| residuals.unobserved(half, i)),
            expected,
        }
    }

    pub fn node_count(&self) -> usize {
        self.observed.rows()
    }

    /// What the null model puts at an observed pair.
    pub fn expected_at(&self, i: usize, j: usize) -> f32 {
        self.expected.iter().map(|[own, other]| own[i] * other[j]).sum()
    }

    /// For each node, the sum of the squares of its entries: its degree, in a plain network.
    pub fn strengths(&self) -> Vec<f32> {
        let strength = |i: usize| self.observed.row(i).map(|(_, value)| value * value).sum();
        (0..self.node_count()).map(strength).collect()
    }

    /// S C S x, where the diagonal of S is `scales`.
    pub fn scaled_times(&self, scales: &[f32], vector: &[f32]) -> Vec<f32> {
        /// Enough rows to be worth a thread.
        const LEAST_ROWS: usize = 4096;
        let scaled: Vec<f32> = vector.iter().zip(scales).map(|(x, scale)| x * scale).collect();
        let totals: Vec<f32> = self.expected.iter().map(|[_, other]| dot(other, &scaled)).collect();
        let entry = |i: usize| {
            let product =
                |matrix: &Sparse| matrix.row(i).map(|(j, value)| value * scaled[j]).sum::<f32>();
            let expected: f32 =
                self.expected.iter().zip(&totals).map(|([own, _], total)| own[i] * total).sum();
            scales[i] * (product(&self.observed) + product(&self.imputed) - expected)
        };
        (0..vector.len()).into_par_iter().with_min_len(LEAST_ROWS).map(entry).collect()
    }

    /// S C S, with its sparse parts added up for the sake of many products with a block.
    pub fn scaled(&self, scales: &[f32]) -> ScaledModularity {
        let parts = [&self.observed, &self.imputed];
        let entries = |part: usize, i: usize| {
            parts[part].row(i).map(move |(j, x)| (j, scales[i] * x * scales[j]))
        };
        let factor = |end: usize| {
            Matrix::from_fn(scales.len(), self.expected.len(), |i, k| {
                scales[i] * self.expected[k][end][i]
            })
        };
        ScaledModularity {
            sparse: summed(scales.len(), &[1.0; 2], entries),
            factors: [factor(0), factor(1)],
        }
    }
}

/// A sparse matrix less U V'.
pub struct ScaledModularity {
    sparse: Sparse,
    factors: [Matrix; 2],
}

impl ScaledModularity {
    /// The product with the matrix plus `shift` times the identity.
    pub fn times(&self, shift: f32, block: &Matrix) -> Matrix {
        let [own, other] = &self.factors;
        let totals = Matrix::from_small(&other.cross(block));
        let mut image = self.sparse.times(block);
        image.update_rows(|i, row| {
            for (k, mass) in own.row(i).iter().enumerate() {
                row.iter_mut().zip(totals.row(k)).for_each(|(x, total)| *x -= mass * total);
            }
            row.iter_mut().zip(block.row(i)).for_each(|(x, own)| *x += shift * own);
        });
        image
    }
}
