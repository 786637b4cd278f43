//! Each node's probability of each community, by belief propagation on the block model (Decelle,
//! Krzakala, Moore and Zdeborová, 2011), with a normal term for the covariates.
//!
//! No message is stored. What node j would believe without node i is rebuilt from the beliefs of the
//! two, so memory follows the nodes and not the edges.

use super::block_model::BlockModel;
use crate::analysis::kmeans::Clustering;
use crate::linalg::simd::*;
use crate::linalg::{Matrix, dot};
use crate::network::Graph;
use nalgebra::DMatrix;

/// A few sweeps mend the borders. Many would drift to the block model's own optimum, which is a worse
/// partition wherever the edges are dense and say little.
const SWEEPS: usize = 4;
/// The doubt with which the clusters of k-means are first believed.
const FIRST_DOUBT: f32 = 0.1;
/// This share of the components' variance is added to that within communities, which may be none.
const RIDGE: f64 = 0.01;
/// The chance that a node's covariates say nothing of its community. Without it the normal's thin tails
/// would let a few odd words outvote all of a node's edges, and with near certainty.
const ASTRAY: f32 = 0.02;
/// The log belief of a padding lane, and the belief under which a community sends no message.
const IMPOSSIBLE: f32 = -1e4;
const NEGLIGIBLE: f32 = 1e-5;

pub fn likeliest(beliefs: &[f32]) -> u32 {
    let better = |best: (u32, f32), (c, &belief): (u32, &f32)| {
        if belief > best.1 { (c, belief) } else { best }
    };
    (0..).zip(beliefs).fold((0, f32::NEG_INFINITY), better).0
}

/// Turns logs of weights into probabilities.
#[inline(always)]
fn softmax<S: Simd>(simd: S, row: &mut [Chunk]) {
    let mut greatest = splat(simd, f32::NEG_INFINITY);
    for chunk in &*row {
        greatest = greatest.max(load(simd, chunk));
    }
    let greatest = greatest.reduce_max();
    let mut total = splat(simd, 0.0);
    for chunk in &mut *row {
        let weight = exp(load(simd, chunk) - greatest);
        weight.store_array(chunk);
        total += weight;
    }
    let scale = 1.0 / total.reduce_sum();
    for chunk in row {
        (load(simd, chunk) * scale).store_array(chunk);
    }
}

/// Each row, which is padded to whole vectors, as probabilities.
pub fn probabilities(mut logs: Matrix) -> Matrix {
    logs.update_rows(|_, row| vectorised!(simd => softmax(simd, chunks_mut(row))));
    logs
}

/// The log of each community's share of the nodes, padded to whole vectors.
pub fn log_shares(beliefs: &Matrix, count: usize) -> Vec<f32> {
    let log =
        |(c, share): (usize, f32)| if c < count { share.max(NEGLIGIBLE).ln() } else { IMPOSSIBLE };
    beliefs.column_means().into_iter().enumerate().map(log).collect()
}

/// The log likelihood of each node's components in each community, by linear discriminant analysis.
fn covariate_evidence(components: &Matrix, squares: &DMatrix<f64>, beliefs: &Matrix) -> Matrix {
    let n = components.rows() as f64;
    let sums = components.cross(beliefs);
    let shares = beliefs.column_means();
    let means = DMatrix::from_fn(sums.nrows(), sums.ncols(), |k, c| {
        sums[(k, c)] / (n * f64::from(shares[c])).max(1.0)
    });
    let mut within = (squares - &means * sums.transpose()) / n;
    let ridge = RIDGE * squares.trace() / n / within.nrows() as f64 + f64::MIN_POSITIVE;
    within.set_diagonal(&within.diagonal().add_scalar(ridge));
    let slopes = within.cholesky().map_or_else(|| &means * 0.0, |factor| factor.solve(&means));
    let offsets: Vec<f32> =
        (0..means.ncols()).map(|c| means.column(c).dot(&slopes.column(c)) as f32 / 2.0).collect();
    let mut evidence = components.times(&Matrix::from_small(&slopes));
    evidence.update_rows(|i, row| {
        if components.row(i).iter().any(|&x| x != 0.0) {
            row.iter_mut().zip(&offsets).for_each(|(x, offset)| *x -= offset);
        }
        let count = shares.iter().filter(|&&share| share > 0.0).count() as f32;
        row.iter_mut()
            .zip(&shares)
            .filter(|(_, share)| **share == 0.0)
            .for_each(|(x, _)| *x = IMPOSSIBLE);
        vectorised!(simd => {
        softmax(simd, chunks_mut(row));
        for chunk in chunks_mut(row) { ln(load(simd, chunk) + ASTRAY / count).store_array(chunk); }
        });
    });
    evidence
}

/// One sweep's view of the links.
struct Sweep<'a> {
    graph: &'a Graph,
    model: &'a BlockModel,
    /// What each edge of each node counts for.
    edge_weights: &'a [f32],
    logs: &'a Matrix,
    /// The beliefs of the sweep before, which the neighbours have heard. There are none at first.
    heard: Option<&'a Matrix>,
    /// For each community, a member's expected edges for each of its own: the pull of the non-edges.
    field: Vec<f32>,
}

impl Sweep<'_> {
    /// The log of `belief` times the affinities.
    #[inline(always)]
    fn message<S: Simd>(&self, simd: S, belief: &[f32], out: &mut [Chunk]) {
        for (at, out) in out.iter_mut().enumerate() {
            let mut sum = splat(simd, 0.0);
            for (c, &belief) in belief[..self.model.affinity.rows()].iter().enumerate() {
                sum = load(simd, &chunks(self.model.affinity.row(c))[at]).mul_add(belief, sum);
            }
            ln(sum.max(NEGLIGIBLE)).store_array(out);
        }
    }

    /// Adds what node i's edges say to its `row`. `scratch` has room for three rows.
    #[inline(always)]
    fn add_evidence<S: Simd>(&self, simd: S, i: usize, row: &mut [Chunk], scratch: &mut [Chunk]) {
        let (echo, scratch) = scratch.split_at_mut(row.len());
        let (cavity, message) = scratch.split_at_mut(row.len());
        if let Some(heard) = self.heard {
            self.message(simd, heard.row(i), echo);
        }

        for (j, strength) in self.graph.weighted_neighbours(i) {
            let (weight, theirs) =
                (strength * self.edge_weights[i], strength * self.edge_weights[j]);
            for ((cavity, log), echo) in cavity.iter_mut().zip(chunks(self.logs.row(j))).zip(&*echo)
            {
                load(simd, echo).mul_add(-theirs, load(simd, log)).store_array(cavity);
            }
            softmax(simd, cavity);
            self.message(simd, cavity.as_flattened(), message);
            for ((sum, message), field) in row.iter_mut().zip(&*message).zip(chunks(&self.field)) {
                (load(simd, message) - load(simd, field))
                    .mul_add(weight, load(simd, sum))
                    .store_array(sum);
            }
        }
    }
}

/// Beliefs, one row a node, padded to whole vectors. `start` is a clustering of `points`.
pub fn propagate(
    graph: Option<&Graph>,
    components: Option<&Matrix>,
    points: &Matrix,
    start: &Clustering,
) -> Matrix {
    let (n, count) = (points.rows(), start.centres.rows());
    let width = padded(count);
    let doubted = FIRST_DOUBT / count as f32;
    let first = [doubted.ln(), (1.0 - FIRST_DOUBT + doubted).ln()];
    let mut logs = Matrix::from_fn(n, width, |i, c| {
        if c < count { first[usize::from(c == start.assignments[i] as usize)] } else { IMPOSSIBLE }
    });
    let mut beliefs =
        Matrix::from_fn(n, width, |i, c| f32::from(c == start.assignments[i] as usize));
    let mut heard = None;
    let squares = components.map(|components| components.cross(components));
    let variance = (start.inertia / (n * points.cols()) as f64).max(1e-4) as f32;
    let model = graph.map(|graph| (graph, BlockModel::estimate(graph, &start.assignments, count)));
    for _ in 0..SWEEPS {
        let mut next = match components.zip(squares.as_ref()) {
            Some((components, squares)) => covariate_evidence(components, squares, &beliefs),
            None => Matrix::zeros(n, width),
        };
        let shares = log_shares(&beliefs, count);
        next.update_rows(|_, row| row.iter_mut().zip(&shares).for_each(|(x, share)| *x += share));
        if let Some((graph, model)) = &model {
            let total = graph.total_strength() as f32;
            let degrees = Matrix::from_fn(n, 1, |i, _| graph.strength(i) / total);
            let edge_weights: Vec<f32> =
                (0..n).map(|i| model.edge_weight(graph.strength(i))).collect();
            let ends = Matrix::from_small(&degrees.cross(&beliefs)).with_cols(count);
            let field = ends.times(&model.affinity).values().to_vec();
            let sweep = Sweep {
                graph,
                model,
                edge_weights: &edge_weights,
                logs: &logs,
                heard: heard.as_ref(),
                field,
            };
            // The positions hold what the block model misses, and count for as much as it misses.
            let pull = model.dispersion / variance;
            let offsets: Vec<f32> =
                (0..count).map(|c| dot(start.centres.row(c), start.centres.row(c)) / 2.0).collect();
            let scratch = || vec![[0.0; LANES]; 3 * width / LANES];
            next.update_rows_with(scratch, |scratch, i, row| {
                vectorised!(simd => sweep.add_evidence(simd, i, chunks_mut(row), scratch));
                for (c, offset) in offsets.iter().enumerate().filter(|_| pull > 0.0) {
                    row[c] += pull * (dot(points.row(i), start.centres.row(c)) - offset);
                }
            });
            heard = Some(probabilities(logs));
        }
        beliefs = probabilities(next.clone());
        logs = next;
    }
    beliefs
}
