//! A run of pairs, eight at a time, as SVI's and MCMC's kernels hand them to a likelihood.

use crate::linalg::simd::*;

/// Chunks whose terms are added in 32 bits before they join a sum of 64.
const BLOCK: usize = 64;

/// A likelihood turns each mean and each half variance into the gradient in it.
pub struct Run<'a> {
    pub values: &'a [Chunk],
    /// What each pair counts for. One that counts for nothing may hold anything.
    pub weights: &'a [Chunk],
    pub means: &'a mut [Chunk],
    /// Empty where eta is known.
    pub half_variances: &'a mut [Chunk],
}

/// Eight pairs.
#[derive(Clone, Copy)]
pub struct Pairs<S: Simd> {
    pub value: Floats<S>,
    pub weight: Floats<S>,
    pub mean: Floats<S>,
    pub half_variance: Floats<S>,
    has_variance: bool,
}

/// A function of eight pairs, with its gradient in their means and in their half variances.
#[derive(Clone, Copy)]
pub struct Term<S: Simd> {
    pub value: Floats<S>,
    pub by_mean: Floats<S>,
    pub by_half_variance: Floats<S>,
}

impl Run<'_> {
    /// The weighted sum of each pair's term.
    #[inline(always)]
    pub(super) fn sum<S: Simd>(self, simd: S, mut term_of: impl FnMut(Pairs<S>) -> Term<S>) -> f64 {
        let (zero, has_variance) = (splat(simd, 0.0), !self.half_variances.is_empty());
        let mut total = 0.0;
        for first in (0..self.means.len()).step_by(BLOCK) {
            let mut sum = zero;
            for at in first..self.means.len().min(first + BLOCK) {
                let weight = load(simd, &self.weights[at]);
                let is_idle = weight.simd_eq(zero);
                let half_variance =
                    if has_variance { load(simd, &self.half_variances[at]) } else { zero };
                let term = term_of(Pairs {
                    value: load(simd, &self.values[at]),
                    weight,
                    mean: is_idle.select(zero, load(simd, &self.means[at])),
                    half_variance: is_idle.select(zero, half_variance),
                    has_variance,
                });
                sum = term.value.mul_add(weight, sum);
                (term.by_mean * weight).store_array(&mut self.means[at]);
                if has_variance {
                    (term.by_half_variance * weight).store_array(&mut self.half_variances[at]);
                }
            }
            total += f64::from(sum.reduce_sum());
        }
        total
    }
}

impl<S: Simd> Pairs<S> {
    /// An upper bound on the mean of softplus(x), where x has this mean and the pairs' variance. It is Saul and
    /// Jordan's a^2 h + softplus(mean + (1 - 2 a) h), with h half the variance, at a = sigmoid(mean).
    #[inline(always)]
    pub fn mean_softplus(&self, mean: Floats<S>) -> Term<S> {
        let (a, softplus) = sigmoid_softplus(mean);
        let (h, rest) = (self.half_variance, -a + 1.0);
        if !self.has_variance {
            return Term { value: softplus, by_mean: a, by_half_variance: a * rest };
        }
        let tilt = rest - a;
        let (p, softplus) = sigmoid_softplus(tilt.mul_add(h, mean));
        Term {
            value: (a * a).mul_add(h, softplus),
            by_mean: (h * (a - p) * a * rest).mul_add(2.0, p),
            by_half_variance: p.mul_add(tilt, a * a),
        }
    }
}
