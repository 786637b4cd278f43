//! The covariance of the coefficients after SVI, with the positions and the node effects integrated out.
//!
//! It is theta's block of the inverse of the whole Fisher information, which conjugate gradients find without
//! forming that matrix. The curvature in theta alone would take the rest as known, and be far too sure.

use super::checks::non_edges;
use crate::linalg::{Matrix, dot};
use crate::model::regression::TERM_PRIOR_SD;
use crate::model::special::sigmoid;
use crate::model::{Posterior, intercept_prior_variance};
use crate::network::Ties;
use crate::random::{Purpose, stream};
use rand::RngExt;
use rayon::prelude::*;

/// The non-edges that are looked at for each edge, and in all.
const NON_EDGES_AN_EDGE: u64 = 40;
const MOST_NON_EDGES: u64 = 4_000_000;
/// Of those, about this many for each edge are kept, each with a chance that follows its curvature.
const KEPT_AN_EDGE: f64 = 4.0;
const MOST_STEPS: usize = 400;
/// The steps end when some more of them would raise a variance by less than this share.
const SETTLED: f64 = 2e-3;
const STEPS_A_CHECK: usize = 8;
/// The prior variance of an effect in a model that has none.
const NO_VARIANCE: f32 = 1e-6;

/// The Fisher information of one relation. Its unknowns are theta, the intercept, the effects of each end, and
/// the positions.
struct Information<'a> {
    positions: &'a Matrix,
    /// M' x and M x of each node.
    turned: [Matrix; 2],
    distance: f32,
    /// Each pair with its curvature, and for each its values of w and a one.
    pairs: Vec<(u32, u32, f32)>,
    values: Matrix,
    /// Where the sources' effects start, the targets', and the positions.
    starts: [usize; 3],
    prior_precisions: Vec<f32>,
}

fn curved_pairs(q: &Posterior, ties: &Ties, relation: usize) -> Vec<(u32, u32, f32)> {
    let layer = relation % ties.layers.len();
    let edges = ties.layers[layer].edges();
    if relation != layer {
        return edges.map(|(i, j)| (i, j, q.terms(relation).noise_variance.recip())).collect();
    }
    let count = ties.layers[layer].edge_count();
    let (others, each_stands_for) =
        non_edges(ties, layer, (NON_EDGES_AN_EDGE * count as u64).min(MOST_NON_EDGES));
    let curved = |(i, j): (u32, u32), weight: f64| {
        let p = sigmoid(q.independent_eta(layer, i as usize, j as usize).log_mean_odds().into());
        (i, j, (weight * p * (1.0 - p)) as f32)
    };
    let mut pairs: Vec<_> = edges.map(|pair| curved(pair, 1.0)).collect();
    pairs.par_extend(others.into_par_iter().map(|pair| curved(pair, each_stands_for)));
    let least = (pairs.iter().map(|pair| f64::from(pair.2)).sum::<f64>()
        / (KEPT_AN_EDGE * count.max(1) as f64)) as f32;
    let rng = &mut stream(1, Purpose::Terms, relation as u64);
    pairs.retain(|pair| rng.random::<f32>() * least < pair.2);
    pairs.iter_mut().for_each(|pair| pair.2 = pair.2.max(least));
    pairs.par_sort_unstable_by_key(|pair| (pair.0, pair.1));
    pairs
}

impl<'a> Information<'a> {
    fn new(q: &'a Posterior, ties: &Ties, relation: usize) -> Self {
        let (n, terms, design) = (ties.node_count(), q.terms(relation), &q.regression.design);
        let width = design.columns.len() + 1;
        let pairs = curved_pairs(q, ties, relation);
        let values =
            pairs.iter().flat_map(|&(i, j, _)| design.values(i as usize, j as usize).chain([1.0]));
        let turned = [true, false].map(|is_transposed| {
            let mut rows = q.positions.clone();
            if let Some(affinity) = terms.affinity {
                let affinity = if is_transposed { affinity.transposed() } else { affinity.clone() };
                rows.update_rows(|i, row| {
                    row.iter_mut()
                        .zip(affinity.times(q.positions.row(i)))
                        .for_each(|(slot, x)| *slot = x)
                });
            }
            rows
        });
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
            positions: &q.positions,
            turned,
            distance: terms.distance,
            values: Matrix::from_values(pairs.len(), width, values.collect()),
            pairs,
            starts: [width, width + (halves - 1) * n, width + halves * n],
            prior_precisions,
        }
    }

    /// Calls back with each unknown that a pair's eta depends on, and the slope in it.
    #[inline(always)]
    fn slopes(&self, at: usize, mut each: impl FnMut(usize, f32)) {
        let (i, j, dim) =
            (self.pairs[at].0 as usize, self.pairs[at].1 as usize, self.positions.cols());
        self.values.row(at).iter().enumerate().for_each(|(k, &value)| each(k, value));
        each(self.starts[0] + i, 1.0);
        each(self.starts[1] + j, 1.0);
        for (own, turned) in [(i, self.turned[1].row(j)), (j, self.turned[0].row(i))] {
            for (k, (along, x)) in turned.iter().zip(self.positions.row(own)).enumerate() {
                each(self.starts[2] + own * dim + k, along - self.distance * x);
            }
        }
    }

    fn diagonal(&self) -> Vec<f32> {
        let mut diagonal = self.prior_precisions.clone();
        (0..self.pairs.len()).for_each(|at| {
            self.slopes(at, |k, slope| diagonal[k] += self.pairs[at].2 * slope * slope)
        });
        diagonal
    }

    fn times(&self, vector: &[f32]) -> Vec<f32> {
        let mut image: Vec<f64> = vector
            .iter()
            .zip(&self.prior_precisions)
            .map(|(x, precision)| f64::from(x * precision))
            .collect();
        for (at, &(_, _, curvature)) in self.pairs.iter().enumerate() {
            let mut change = 0.0;
            self.slopes(at, |k, slope| change += slope * vector[k]);
            self.slopes(at, |k, slope| image[k] += f64::from(curvature * change * slope));
        }
        image.into_iter().map(|x| x as f32).collect()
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

/// The covariance of one relation's theta.
pub fn covariance(q: &Posterior, ties: &Ties, relation: usize) -> Vec<Vec<f64>> {
    let (information, count) =
        (Information::new(q, ties, relation), q.regression.design.columns.len());
    let diagonal = information.diagonal();
    let column = |k: usize| information.inverse_column(k, &diagonal)[..count].to_vec();
    let columns: Vec<Vec<f32>> = (0..count).into_par_iter().map(column).collect();
    (0..count)
        .map(|a| (0..count).map(|b| f64::from(columns[a][b] + columns[b][a]) / 2.0).collect())
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::planted::latent;
    use nalgebra::DMatrix;

    #[test]
    fn conjugate_gradients_match_a_dense_inverse_of_slopes_by_finite_differences() {
        let (mut q, graph) = latent(30, 2, -1.0, 0);
        (q.distance, q.effect_prior_variance) = (0.0, 0.1);
        q.regression.design = crate::svi::made_up_terms(30).into();
        let count = q.regression.design.columns.len();
        q.regression.coefficients = vec![vec![0.1; count]];
        let ties = Ties::from(graph);
        let information = Information::new(&q, &ties, 0);
        let size = information.prior_precisions.len();
        let moved = |unknown: usize| {
            let mut other = q.clone();
            match unknown.checked_sub(count) {
                None => other.regression.coefficients[0][unknown] += 0.1,
                Some(0) => other.intercept += 0.1,
                Some(at @ ..=30) => other.effects[at - 1] += 0.1,
                Some(at) => other.positions.values_mut()[at - 31] += 0.1,
            }
            other
        };
        let others: Vec<Posterior> = (0..size).map(moved).collect();
        let mut dense = DMatrix::from_fn(size, size, |a, b| {
            if a == b { f64::from(information.prior_precisions[a]) } else { 0.0 }
        });
        for &(i, j, curvature) in &information.pairs {
            let eta = |q: &Posterior| f64::from(q.logit(i as usize, j as usize).mean);
            let slopes = DMatrix::from_fn(size, 1, |k, _| (eta(&others[k]) - eta(&q)) / 0.1);
            dense += &slopes * slopes.transpose() * f64::from(curvature);
        }
        let (want, got) = (dense.try_inverse().unwrap(), covariance(&q, &ties, 0));
        (0..count).for_each(|k| {
            assert!(
                (got[k][k] / want[(k, k)] - 1.0).abs() < 0.02,
                "{k}: {} against {}",
                got[k][k],
                want[(k, k)]
            )
        });
    }
}
