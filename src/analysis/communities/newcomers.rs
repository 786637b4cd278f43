//! The communities of nodes that the fit never saw, from their covariates and their edges.

use super::beliefs::{likeliest, log_shares, probabilities};
use super::block_model::BlockModel;
use super::{Communities, points};
use crate::config::Basis;
use crate::linalg::simd::padded;
use crate::linalg::{Matrix, Sparse, dot};
use crate::network::Graph;
use crate::random::{Purpose, stream, subset};

/// The fitted nodes on which the regression is learnt, and its steps.
const MOST_SAMPLED: usize = 10_000;
const STEPS: usize = 200;
/// The prior precision of a coefficient of a standardised component.
const RIDGE: f32 = 0.25;
/// A share of the greatest variance, or a scaled covariate, that is only rounding.
const NEGLIGIBLE: f32 = 1e-4;

impl Communities {
    /// The probability of each community for node i, with its doubt spread evenly over the others.
    fn belief(&self, i: usize, c: usize, count: usize) -> f32 {
        match c {
            _ if c >= count => 0.0,
            _ if c == self.assignments[i] as usize => self.confidence[i],
            _ => (1.0 - self.confidence[i]) / (count - 1) as f32,
        }
    }
}

/// Multinomial logistic regression with fixed `offsets`, by Nesterov's method. The columns of
/// `inputs` have a mean square of one.
fn regression(inputs: &Matrix, targets: &Matrix, offsets: &[f32]) -> Matrix {
    let (largest, _) = crate::linalg::eigen::principal_axes(inputs);
    // Böhning's bound on the curvature.
    let rate = 1.0 / (largest[0] as f32 / 2.0 + RIDGE);
    let mut weights = Matrix::zeros(inputs.cols(), targets.cols());
    let mut ahead = weights.clone();
    for step in 0..STEPS {
        let errors = targets.clone().plus(-1.0, &probabilities(logits(inputs, &ahead, offsets)));
        let gradient = Matrix::from_small(&inputs.cross(&errors)).plus(-RIDGE, &ahead);
        let next = ahead.plus(rate, &gradient);
        let momentum = step as f32 / (step + 3) as f32;
        ahead = next.clone().scaled(1.0 + momentum).plus(-momentum, &weights);
        weights = next;
    }
    weights
}

fn logits(inputs: &Matrix, weights: &Matrix, offsets: &[f32]) -> Matrix {
    let mut logits = inputs.times(weights);
    logits.update_rows(|_, row| row.iter_mut().zip(offsets).for_each(|(x, offset)| *x += offset));
    logits
}

/// `fitted` holds the fit's graph and covariates, and `new` those of the new nodes. The new graph is
/// on all the nodes, old and new. A node of which nothing is known gets the communities' shares.
pub fn place(old: &Communities, fitted: (&Graph, &Sparse), new: (&Graph, &Sparse)) -> Communities {
    let ((graph, z), (given, new_z)) = (fitted, new);
    let (n, count) = (graph.node_count(), old.sizes().len());
    let sample = subset(n, MOST_SAMPLED, &mut stream(0, Purpose::Sample, 3));
    let targets =
        Matrix::from_fn(sample.len(), padded(count), |at, c| old.belief(sample[at], c, count));
    let shares = log_shares(&targets, count);
    let mut logs = Matrix::from_fn(new_z.rows(), shares.len(), |_, c| shares[c]);

    if new_z.cols() > 0 {
        let directions = points::directions(graph, z, Basis::Both);
        let seen = z.times(&directions).select_rows(&sample);
        let means = seen.column_means();
        let variances = seen.clone().centred().column_mean_squares();
        // A category's indicators add up to one, which leaves a direction in which only a new node varies.
        let floor = NEGLIGIBLE * variances.iter().fold(f32::MIN_POSITIVE, |a, &b| a.max(b));
        let standardised = |own: &Matrix| {
            let score = |i: usize, k: usize| {
                if variances[k] > floor {
                    (own.row(i)[k] - means[k]) / variances[k].sqrt()
                } else {
                    0.0
                }
            };
            Matrix::from_fn(own.rows(), own.cols() + 1, |i, k| {
                if k < own.cols() { score(i, k) } else { 1.0 }
            })
        };
        let weights = regression(&standardised(&seen), &targets, &shares);
        let told = logits(&standardised(&new_z.times(&directions)), &weights, &shares);
        for i in (0..new_z.rows()).filter(|&i| new_z.row(i).any(|(_, x)| x.abs() > NEGLIGIBLE)) {
            logs.row_mut(i).copy_from_slice(told.row(i));
        }
    }

    let model = BlockModel::estimate(graph, &old.assignments, count);
    logs.update_rows(|i, row| {
        let neighbours = given.neighbours(n + i);
        let neighbours = &neighbours[..neighbours.partition_point(|&j| (j as usize) < n)];
        for &j in neighbours {
            let belief: Vec<f32> =
                (0..row.len()).map(|c| old.belief(j as usize, c, count)).collect();
            for (c, log) in row[..count].iter_mut().enumerate() {
                *log += model.edge_weight(neighbours.len() as f32)
                    * dot(model.affinity.row(c), &belief).ln();
            }
        }
    });
    let beliefs = probabilities(logs);
    let assignments: Vec<u32> = (0..beliefs.rows()).map(|i| likeliest(beliefs.row(i))).collect();
    let confidence =
        assignments.iter().enumerate().map(|(i, &c)| beliefs.row(i)[c as usize]).collect();
    Communities { assignments, confidence }
}
