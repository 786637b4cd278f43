//! A small weighted logistic regression with a normal prior, by Newton's method.

use crate::model::special::{sigmoid, softplus};
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

/// Cases, one a row of `inputs`. A row's logit is its `offset` plus its product with the coefficients.
pub struct Regression {
    pub inputs: Vec<f32>,
    pub offsets: Vec<f32>,
    /// The first this many rows are the positives.
    pub positives: usize,
    pub negative_weights: Vec<f32>,
    pub prior_mean: DVector<f64>,
    pub prior_precision: DVector<f64>,
}

impl Regression {
    /// The log posterior with its gradient, and minus its Hessian.
    fn expand(&self, at: &DVector<f64>) -> (f64, DVector<f64>, DMatrix<f64>) {
        let width = at.len();
        let block = |(block, rows): (usize, &[f32])| {
            let (mut value, mut gradient, mut hessian) = (0.0, DVector::zeros(width), DMatrix::zeros(width, width));
            let mut x = DVector::zeros(width);
            for (r, row) in (block * 2048..).zip(rows.chunks(width)) {
                x.iter_mut().zip(row).for_each(|(x, &value)| *x = value.into());
                let (y, weight) =
                    r.checked_sub(self.positives).map_or((1.0, 1.0), |r| (0.0, self.negative_weights[r].into()));
                let logit = f64::from(self.offsets[r]) + x.dot(at);
                let p = sigmoid(logit);
                value += weight * (y * logit - softplus(logit));
                gradient.axpy(weight * (y - p), &x, 1.0);
                hessian.syger(weight * p * (1.0 - p), &x, &x, 1.0);
            }
            (value, gradient, hessian)
        };
        let away = at - &self.prior_mean;
        let pull = away.component_mul(&self.prior_precision);
        let prior = (-away.dot(&pull) / 2.0, -pull, DMatrix::from_diagonal(&self.prior_precision));
        let blocks: Vec<_> = self.inputs.par_chunks(2048 * width).enumerate().map(block).collect();
        blocks.into_iter().fold(prior, |sum, part| (sum.0 + part.0, sum.1 + part.1, sum.2 + part.2))
    }

    /// The mode, the Laplace covariance, and how far the log posterior rose from the prior mean.
    pub fn solve(&self) -> (DVector<f64>, DMatrix<f64>, f64) {
        let mut at = self.prior_mean.clone();
        let mut here = self.expand(&at);
        let first = here.0;
        // Only the lower triangle is filled, which is all that Cholesky reads.
        let inverse = |hessian: &DMatrix<f64>| {
            hessian.clone().cholesky().map_or_else(
                || DMatrix::from_diagonal(&self.prior_precision.map(f64::recip)),
                |factor| factor.inverse(),
            )
        };
        for _ in 0..50 {
            let step = inverse(&here.2) * &here.1;
            if step.dot(&here.1) < 1e-4 {
                break;
            }
            let tries =
                (0..20).map(|halvings| &at + &step * 0.5f64.powi(halvings)).map(|next| (self.expand(&next), next));
            let Some(better) = tries.into_iter().find(|(there, _)| there.0 > here.0) else { break };
            (here, at) = better;
        }
        (at, inverse(&here.2), here.0 - first)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_intercept_alone_is_the_weighted_log_odds() {
        let regression = Regression {
            inputs: vec![1.0; 40],
            offsets: vec![0.5; 40],
            positives: 10,
            negative_weights: vec![2.0; 30],
            prior_mean: DVector::zeros(1),
            prior_precision: DVector::from_element(1, 1e-9),
        };
        let (mode, covariance, _) = regression.solve();
        assert!((mode[0] - ((10.0f64 / 60.0).ln() - 0.5)).abs() < 1e-2);
        assert!((covariance[(0, 0)] - (1.0 / 10.0 + 1.0 / 60.0)).abs() < 1e-3);
    }
}
