//! The coefficients after SVI, and their covariance with the positions and the node effects integrated out.
//!
//! That is theta's block of the inverse of the whole Fisher information, which conjugate gradients find without
//! forming that matrix. The curvature in theta alone would take the rest as known, and be far too sure.
//!
//! SVI leaves theta off by more than its standard error in a large network: its steps are noisy, and its bound
//! shrinks every coefficient. The same columns of the inverse give one Newton step, which mends both.

use super::expected::{self, Expected};
use crate::linalg::simd::prefetch;
use crate::linalg::{Matrix, dot};
use crate::model::regression::TERM_PRIOR_SD;
use crate::model::{Posterior, TermDesign, intercept_prior_variance};
use crate::network::Ties;
use crate::random::{Purpose, stream};
use rand::RngExt;
use rayon::prelude::*;
use std::ops::Range;

/// About this many pairs for each edge are kept for the information, each with a chance that follows its curvature.
const KEPT_AN_EDGE: f64 = 4.0;
/// How many pairs ahead their rows are asked of the cache.
const AHEAD: usize = 8;
const MOST_STEPS: usize = 400;
/// The steps end when some more of them would raise a variance by less than this share.
const SETTLED: f64 = 2e-3;
const STEPS_A_CHECK: usize = 8;
/// The prior variance of an effect in a model that has none.
const NO_VARIANCE: f32 = 1e-6;

/// The Fisher information of one relation. Its unknowns are theta, the intercept, the effects of each end, and
/// the positions.
struct Information<'a> {
    q: &'a Posterior,
    relation: usize,
    /// M' x and M x of each node.
    turned: [Matrix; 2],
    distance: f32,
    /// The pairs that are kept, and for each its values of w and a one.
    pairs: Vec<Expected>,
    values: Matrix,
    /// Where the sources' effects start, the targets', and the positions.
    starts: [usize; 3],
    prior_precisions: Vec<f32>,
}

/// About `wanted` of the pairs, whose curvature and noise stand for those of all.
fn thinned(pairs: &[Expected], wanted: f64, relation: usize) -> Vec<Expected> {
    let least = (pairs.iter().map(|pair| f64::from(pair.curvature)).sum::<f64>() / wanted) as f32;
    let rng = &mut stream(1, Purpose::Terms, relation as u64);
    let raised = |pair: &Expected| {
        let factor = (least / pair.curvature).max(1.0);
        Expected { curvature: factor * pair.curvature, noise: factor * pair.noise, ..*pair }
    };
    let mut kept: Vec<Expected> = pairs
        .iter()
        .filter(|pair| rng.random::<f32>() * least < pair.curvature)
        .map(raised)
        .collect();
    kept.par_sort_unstable_by_key(|pair| pair.ends);
    kept
}

/// A pair's values of w, and a one for the intercept.
fn values_of(design: &TermDesign, (i, j): (u32, u32)) -> impl Iterator<Item = f32> {
    design.values(i as usize, j as usize).chain([1.0])
}

/// M' times each row, or M.
fn turned(q: &Posterior, relation: usize, rows: &Matrix, is_transposed: bool) -> Matrix {
    let mut turned = rows.clone();
    if let Some(affinity) = q.terms(relation).affinity {
        let affinity = if is_transposed { affinity.transposed() } else { affinity.clone() };
        turned.update_rows(|i, row| {
            row.iter_mut().zip(affinity.times(rows.row(i))).for_each(|(slot, x)| *slot = x)
        });
    }
    turned
}

impl<'a> Information<'a> {
    fn new(q: &'a Posterior, ties: &Ties, relation: usize, pairs: &[Expected]) -> Self {
        let (n, terms, design) = (ties.node_count(), q.terms(relation), &q.regression.design);
        let width = design.columns.len() + 1;
        let edges = ties.layers[relation % ties.layers.len()].edge_count().max(1);
        let pairs = thinned(pairs, KEPT_AN_EDGE * edges as f64, relation);
        let values = pairs.iter().flat_map(|pair| values_of(design, pair.ends));
        let halves = 1 + usize::from(ties.is_directed());
        let mut prior_precisions = vec![TERM_PRIOR_SD.powi(-2); width - 1];
        prior_precisions.push(intercept_prior_variance(n).recip() as f32);
        for effects in &terms.effects[..halves] {
            prior_precisions
                .extend(std::iter::repeat_n(effects.prior_variance.max(NO_VARIANCE).recip(), n));
        }
        prior_precisions.extend(q.node_scales.iter().flat_map(|scale| {
            std::iter::repeat_n(scale.powi(2).max(NO_VARIANCE).recip(), q.dim())
        }));
        Self {
            q,
            relation,
            turned: [true, false]
                .map(|is_transposed| turned(q, relation, &q.positions, is_transposed)),
            distance: terms.distance,
            values: Matrix::from_values(pairs.len(), width, values.collect()),
            pairs,
            starts: [width, width + (halves - 1) * n, width + halves * n],
            prior_precisions,
        }
    }

    /// One node's position, in a vector of the unknowns.
    fn position_of(&self, node: usize) -> Range<usize> {
        let first = self.starts[2] + node * self.q.dim();
        first..first + self.q.dim()
    }

    /// Asks the cache for what a later pair will read of its target, since pairs are in order of their sources.
    fn prefetch_target(&self, pair: Option<&Expected>, vector: &[f32]) {
        if let Some(target) = pair.map(|pair| pair.ends.1 as usize) {
            prefetch(self.turned[1].row(target));
            prefetch(&vector[self.position_of(target)]);
        }
    }

    /// The slopes of the ELBO with quadrature in place of the bound. The positions answer to other relations and
    /// to the covariates too, so they are taken to be at the bound's peak, and have only what quadrature adds.
    fn gradient(&self, pairs: &[Expected]) -> Vec<f64> {
        let (q, g) = (self.q, self.distance);
        // M M' x and M' M x.
        let twice = [0, 1].map(|end| turned(q, self.relation, &self.turned[end], end == 1));
        let mut gradient = self.gradient_of_priors();
        for (at, &Expected { ends, slope, beyond_bound: [by_mean, by_variance], .. }) in
            pairs.iter().enumerate()
        {
            if let Some(later) = pairs.get(at + AHEAD).map(|pair| pair.ends.1 as usize) {
                [&q.positions, &self.turned[1], &twice[1]]
                    .iter()
                    .for_each(|rows| prefetch(rows.row(later)));
                prefetch(&gradient[self.position_of(later)]);
            }
            let nodes = [ends.0 as usize, ends.1 as usize];
            for (sum, value) in gradient.iter_mut().zip(values_of(&q.regression.design, ends)) {
                *sum += f64::from(slope * value);
            }
            for end in 0..2 {
                let (own, other) = (nodes[end], nodes[1 - end]);
                gradient[self.starts[end] + own] += f64::from(slope);
                let (x, partner) = (q.positions.row(own), self.turned[1 - end].row(other));
                let [own_variance, other_variance] = [own, other].map(|i| q.position_variances[i]);
                let sums = &mut gradient[self.position_of(own)];
                for ((sum, twice), (partner, x)) in
                    sums.iter_mut().zip(twice[end].row(own)).zip(partner.iter().zip(x))
                {
                    let of_mean = partner - g * x;
                    let of_variance =
                        2.0 * (other_variance * (twice - g * partner) - g * own_variance * of_mean);
                    *sum += f64::from(by_mean * of_mean + by_variance * of_variance);
                }
            }
        }
        gradient
    }

    /// The slopes of the log prior, but for the positions'.
    fn gradient_of_priors(&self) -> Vec<f64> {
        let (q, terms) = (self.q, self.q.terms(self.relation));
        let mut means = q.regression.coefficients[self.relation].clone();
        means.push(terms.intercept);
        let halves = 1 + usize::from(self.starts[1] > self.starts[0]);
        for &effects in &terms.effects[..halves] {
            means.extend(q.residual_effects(effects, self.distance));
        }
        means.resize(self.prior_precisions.len(), 0.0);
        means
            .iter()
            .zip(&self.prior_precisions)
            .map(|(mean, precision)| f64::from(-mean * precision))
            .collect()
    }

    /// How much each kept pair's eta changes along a vector of the unknowns.
    fn changes(&self, vector: &[f32]) -> Vec<f32> {
        let of_length =
            |i: usize| -self.distance * dot(self.q.positions.row(i), &vector[self.position_of(i)]);
        let of_end = |end: usize| -> Vec<f32> {
            (0..self.q.positions.rows())
                .map(|i| vector[self.starts[end] + i] + of_length(i))
                .collect()
        };
        let (of_sources, of_targets) = (of_end(0), of_end(1));
        let change = |(at, pair): (usize, &Expected)| {
            self.prefetch_target(self.pairs.get(at + AHEAD), vector);
            let (i, j) = (pair.ends.0 as usize, pair.ends.1 as usize);
            dot(self.values.row(at), &vector[..self.starts[0]])
                + (of_sources[i] + of_targets[j])
                + dot(self.turned[1].row(j), &vector[self.position_of(i)])
                + dot(self.turned[0].row(i), &vector[self.position_of(j)])
        };
        self.pairs.par_iter().enumerate().with_min_len(1024).map(change).collect()
    }

    fn diagonal(&self) -> Vec<f32> {
        let mut diagonal = self.prior_precisions.clone();
        for (at, &Expected { ends: (i, j), curvature, .. }) in self.pairs.iter().enumerate() {
            diagonal
                .iter_mut()
                .zip(self.values.row(at))
                .for_each(|(sum, w)| *sum += curvature * w * w);
            for (end, own, other) in [(0, i as usize, j as usize), (1, j as usize, i as usize)] {
                diagonal[self.starts[end] + own] += curvature;
                let slopes = self.turned[1 - end].row(other).iter().zip(self.q.positions.row(own));
                for (sum, (partner, x)) in diagonal[self.position_of(own)].iter_mut().zip(slopes) {
                    *sum += curvature * (partner - self.distance * x).powi(2);
                }
            }
        }
        diagonal
    }

    fn times(&self, vector: &[f32]) -> Vec<f32> {
        let mut image: Vec<f32> =
            vector.iter().zip(&self.prior_precisions).map(|(x, precision)| x * precision).collect();
        // Every pair adds to the terms, so their sums need the longer numbers.
        let mut of_terms = vec![0.0f64; self.starts[0]];
        let mut of_nodes = vec![0.0f32; self.q.positions.rows()];
        for (at, (pair, change)) in self.pairs.iter().zip(self.changes(vector)).enumerate() {
            self.prefetch_target(self.pairs.get(at + AHEAD), &image);
            let (i, j, pull) =
                (pair.ends.0 as usize, pair.ends.1 as usize, pair.curvature * change);
            of_terms
                .iter_mut()
                .zip(self.values.row(at))
                .for_each(|(sum, w)| *sum += f64::from(pull * w));
            for (end, own, other) in [(0, i, j), (1, j, i)] {
                image[self.starts[end] + own] += pull;
                of_nodes[own] += pull;
                let sums = image[self.position_of(own)].iter_mut();
                sums.zip(self.turned[1 - end].row(other))
                    .for_each(|(sum, partner)| *sum += pull * partner);
            }
        }
        image.iter_mut().zip(of_terms).for_each(|(sum, part)| *sum += part as f32);
        for (i, pull) in of_nodes.into_iter().enumerate() {
            let sums = image[self.position_of(i)].iter_mut();
            sums.zip(self.q.positions.row(i)).for_each(|(sum, x)| *sum -= self.distance * pull * x);
        }
        image
    }

    /// Column k of the inverse, by conjugate gradients with the diagonal as the preconditioner.
    fn inverse_column(&self, k: usize, diagonal: &[f32]) -> Vec<f32> {
        let scaled = |residual: &[f32]| -> Vec<f32> {
            residual.iter().zip(diagonal).map(|(x, entry)| x / entry).collect()
        };
        let (mut solution, mut residual) = (vec![0.0; diagonal.len()], vec![0.0; diagonal.len()]);
        residual[k] = 1.0;
        let mut direction = scaled(&residual);
        let (mut size, mut last_variance) = (dot(&residual, &direction), 0.0);
        for step in 1..=MOST_STEPS {
            let image = self.times(&direction);
            let length = size / dot(&direction, &image);
            if !(length.is_finite() && length > 0.0) {
                break;
            }
            solution.iter_mut().zip(&direction).for_each(|(x, along)| *x += length * along);
            residual.iter_mut().zip(&image).for_each(|(x, along)| *x -= length * along);
            if step % STEPS_A_CHECK == 0 {
                let variance = f64::from(solution[k]);
                if variance - std::mem::replace(&mut last_variance, variance) < SETTLED * variance {
                    break;
                }
            }
            let next = scaled(&residual);
            let next_size = dot(&residual, &next);
            direction.iter_mut().zip(next).for_each(|(x, next)| *x = next + next_size / size * *x);
            size = next_size;
        }
        solution
    }
}

/// One relation's theta, and its covariance. That includes the noise of the step, from the sampled non-edges.
pub fn estimates(q: &Posterior, ties: &Ties, relation: usize) -> (Vec<f64>, Vec<Vec<f64>>) {
    let (pairs, thetas) =
        (expected::pairs(q, ties, relation), &q.regression.coefficients[relation]);
    let information = Information::new(q, ties, relation, &pairs);
    let inverse_columns = || -> Vec<Vec<f32>> {
        let diagonal = information.diagonal();
        (0..thetas.len())
            .into_par_iter()
            .map(|k| information.inverse_column(k, &diagonal))
            .collect()
    };
    let (gradient, columns) = rayon::join(|| information.gradient(&pairs), inverse_columns);
    let stepped = |(&theta, column): (&f32, &Vec<f32>)| {
        let step: f64 =
            column.iter().zip(&gradient).map(|(&entry, slope)| f64::from(entry) * slope).sum();
        f64::from(theta) + step
    };
    let jolts = |column: &Vec<f32>| -> Vec<f32> {
        information
            .changes(column)
            .into_iter()
            .zip(&information.pairs)
            .map(|(change, pair)| change * pair.noise.sqrt())
            .collect()
    };
    let jolts: Vec<Vec<f32>> = columns.iter().map(jolts).collect();
    let entry = |a: usize, b: usize| {
        f64::from((columns[a][b] + columns[b][a]) / 2.0 + dot(&jolts[a], &jolts[b]))
    };
    let covariance = (0..thetas.len()).map(|a| (0..thetas.len()).map(|b| entry(a, b)).collect());
    (thetas.iter().zip(&columns).map(stepped).collect(), covariance.collect())
}

#[cfg(test)]
mod tests;
