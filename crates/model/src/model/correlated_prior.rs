//! The positions' prior where it carries columns G of the terms: Mundlak's (1978) correlated random effects.
//!
//! Each coordinate is G c plus each node's own part, whose precisions are D, and c is normal about zero with the
//! precision k. With c integrated out, the precision of the coordinate is D - D G (G' D G + k I)^-1 G' D.

use crate::linalg::Sparse;
use nalgebra::{DMatrix, DVector};

pub struct CorrelatedPrior {
    /// D G.
    weighted: Sparse,
    /// (G' D G + k I)^-1.
    inverse: DMatrix<f64>,
}

impl CorrelatedPrior {
    /// `precisions` has one for each node.
    pub fn new(columns: &Sparse, precisions: &[f32], coefficient_precision: f32) -> Self {
        let weighted = columns.map(|node, _, value| precisions[node] * value);
        let mut gram = DMatrix::identity(columns.cols(), columns.cols());
        gram *= f64::from(coefficient_precision);
        for node in 0..columns.rows() {
            for (k, a) in weighted.row(node) {
                columns.row(node).for_each(|(l, b)| gram[(k, l)] += f64::from(a) * f64::from(b));
            }
        }
        let none = || DMatrix::zeros(columns.cols(), columns.cols());
        Self { weighted, inverse: gram.try_inverse().unwrap_or_else(none) }
    }

    /// Takes D G (G' D G + k I)^-1 G' D x off `image`, and returns the product of that with x. Both hold `dim`
    /// coordinates for each node.
    pub fn subtract(&self, positions: &[f32], dim: usize, image: &mut [f32]) -> f64 {
        let (nodes, mut product) = (0..self.weighted.rows(), 0.0);
        for axis in 0..dim {
            let mut sums = DVector::<f64>::zeros(self.weighted.cols());
            for node in nodes.clone() {
                let x = positions[node * dim + axis];
                self.weighted.row(node).for_each(|(k, value)| sums[k] += f64::from(value * x));
            }
            let coefficients = &self.inverse * &sums;
            product += coefficients.dot(&sums);
            for node in nodes.clone() {
                let parts =
                    self.weighted.row(node).map(|(k, value)| f64::from(value) * coefficients[k]);
                image[node * dim + axis] -= parts.sum::<f64>() as f32;
            }
        }
        product
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Matrix;
    use crate::random::{Purpose, stream};

    #[test]
    fn the_precision_is_the_inverse_of_the_covariance() {
        let rng = &mut stream(0, Purpose::Sample, 0);
        let (columns, x) = (Matrix::normal(7, 3, 1.0, rng), Matrix::normal(7, 2, 1.0, rng));
        let precisions = [0.5, 1.0, 2.0, 3.0, 0.2, 1.0, 4.0];
        let mut image: Vec<f32> = (0..14).map(|at| precisions[at / 2] * x.values()[at]).collect();
        CorrelatedPrior::new(&Sparse::from_dense(&columns), &precisions, 0.7).subtract(
            x.values(),
            2,
            &mut image,
        );

        let g = DMatrix::from_row_slice(7, 3, columns.values());
        let own = DMatrix::from_diagonal(&DVector::from_iterator(7, precisions.map(f32::recip)));
        let restored = (own + &g * g.transpose() / 0.7) * DMatrix::from_row_slice(7, 2, &image);
        assert!((restored - DMatrix::from_row_slice(7, 2, x.values())).amax() < 1e-4);
    }
}
