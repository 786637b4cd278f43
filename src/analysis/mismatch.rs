//! How far each node's covariates disagree with its links.
//!
//! Two cosines are taken against the node's neighbours within two steps, itself left out: that of
//! B'z with their positions, and that of its centred covariates with theirs. The first suits a few
//! telling columns among many, and the second a bag of words.

use super::covariates::column_moments;
use super::metrics::mean;
use crate::linalg::{Matrix, Sparse, dot};
use crate::model::Posterior;
use crate::network::Graph;
use crate::random::{Purpose, key};

/// Covariates are made dense this many columns at a time.
const STRIP: usize = 32;

/// The average over walks of one and two steps that end elsewhere.
struct Surroundings {
    first: Sparse,
    second: Sparse,
    /// The weight of the walks that come back.
    returning: Vec<f32>,
}

impl Surroundings {
    /// Where unlike nodes link, only the walks of two steps count.
    fn new(graph: &Graph, across: bool) -> Self {
        let strengths: Vec<f32> = (0..graph.node_count()).map(|i| graph.strength(i)).collect();
        let weight = |i: usize, j: usize, own: f32| {
            (strengths[i] + own).powf(-0.5) * (strengths[j] + own).powf(-0.5)
        };
        let there_and_back = |i: usize, (j, strength): (usize, f32)| {
            strength * strength * weight(i, j, 0.0) * weight(i, j, f32::from(!across))
        };
        let returning =
            |i: usize| graph.weighted_neighbours(i).map(|edge| there_and_back(i, edge)).sum();
        Self {
            first: graph.walker(),
            second: if across { graph.walker() } else { graph.smoother() },
            returning: (0..graph.node_count()).map(returning).collect(),
        }
    }

    /// Adds (own . around, |own|^2, |around|^2) to each node's sums.
    fn compare(&self, own: &Matrix, others: &Matrix, sums: &mut Matrix) {
        let mut around = self.first.times(&self.second.times(others));
        around.update_rows(|i, row| {
            row.iter_mut().zip(others.row(i)).for_each(|(x, y)| *x -= self.returning[i] * y)
        });
        sums.update_rows(|i, sums| {
            let (own, around) = (own.row(i), around.row(i));
            sums.iter_mut()
                .zip([dot(own, around), dot(own, own), dot(around, around)])
                .for_each(|(sum, x)| *sum += x);
        });
    }
}

/// A standard score for each node: higher means more disagreement. It is zero for a node without
/// neighbours or without covariates, of which nothing can be said.
pub fn mismatch(posterior: &Posterior, graph: &Graph, z: &Sparse, across: bool) -> Vec<f32> {
    let n = graph.node_count();
    let judged: Vec<usize> =
        (0..n).filter(|&i| graph.degree(i) > 0 && z.row(i).next().is_some()).collect();
    if judged.is_empty() {
        return vec![0.0; n];
    }
    let surroundings = Surroundings::new(graph, across);
    let (mut by_model, mut by_covariates) = (Matrix::zeros(n, 3), Matrix::zeros(n, 3));
    if posterior.coefficients.rows() > 0 {
        surroundings.compare(
            &z.times(&posterior.coefficients),
            &posterior.positions,
            &mut by_model,
        );
    }
    // Past this width, columns are folded together with random signs, which keeps cosines nearly as
    // they are and the cost linear.
    let width = z.cols().min(if n <= 50_000 { 4096 } else { 256 });
    let fold = |k: usize| {
        (
            k % width,
            if k < width || key(0, Purpose::Sample, k as u64) & 1 == 0 { 1.0 } else { -1.0 },
        )
    };
    let (transposed, moments) = (z.transposed(), column_moments(z));
    for first in (0..width).step_by(STRIP) {
        let (mut strip, mut means) = (Matrix::zeros(n, STRIP), [0.0; STRIP]);
        for k in (first..width.min(first + STRIP)).flat_map(|slot| (slot..z.cols()).step_by(width))
        {
            let (slot, sign) = fold(k);
            means[slot - first] += sign * moments[k].0 as f32;
            transposed.row(k).for_each(|(i, x)| strip.row_mut(i)[slot - first] += sign * x);
        }
        strip.update_rows(|_, row| row.iter_mut().zip(means).for_each(|(x, mean)| *x -= mean));
        surroundings.compare(&strip, &strip, &mut by_covariates);
    }

    // A mismatched node has cosines near zero, so the weights mean / variance best tell it from the rest.
    let mut scores = vec![0.0; judged.len()];
    for sums in [by_model, by_covariates] {
        let cosine = |sums: &[f32]| {
            if sums[1] * sums[2] > 0.0 {
                f64::from(sums[0] / (sums[1] * sums[2]).sqrt())
            } else {
                0.0
            }
        };
        let cosines: Vec<f64> = judged.iter().map(|&i| cosine(sums.row(i))).collect();
        let (centre, variance) = centre_and_variance(&cosines);
        scores
            .iter_mut()
            .zip(cosines)
            .for_each(|(score, cosine)| *score -= cosine * centre / variance);
    }
    let (centre, variance) = centre_and_variance(&scores);
    let mut mismatch = vec![0.0; n];
    judged
        .iter()
        .zip(scores)
        .for_each(|(&i, score)| mismatch[i] = ((score - centre) / variance.sqrt()) as f32);
    mismatch
}

fn centre_and_variance(values: &[f64]) -> (f64, f64) {
    let centre = mean(values);
    (centre, values.iter().map(|x| (x - centre).powi(2)).sum::<f64>() / values.len() as f64 + 1e-9)
}
