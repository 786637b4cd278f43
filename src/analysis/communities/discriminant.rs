//! What a node's covariates say of its community, by linear discriminant analysis of their components.

use super::partition::Partition;
use crate::linalg::{Matrix, squared_distance};
use nalgebra::DMatrix;
use std::sync::OnceLock;

/// This share of the components' variance is added to that within communities, which may be none.
const RIDGE: f64 = 0.01;
/// The chance that a node's covariates say nothing of its community. Without it the normal's thin tails
/// would let a few odd words outvote all of a node's edges, and with near certainty.
const OUTLIER_RATE: f32 = 0.02;

pub struct Discriminant {
    /// Makes the covariance within a community the identity.
    whitening: Matrix,
    /// Each community's mean, whitened, and its nodes with covariates, with one more imagined at the centre.
    means: Matrix,
    sizes: Vec<f32>,
}

/// A row of zeros is a node without covariates.
fn is_known(components: &[f32]) -> bool {
    components.iter().any(|&x| x != 0.0)
}

/// The nodes' components, with what the analyses of all partitions share.
pub struct Components {
    pub values: Matrix,
    /// Their sums of squares and products.
    squares: DMatrix<f64>,
    /// Their log likelihood as one community.
    ungrouped: OnceLock<f64>,
}

impl Components {
    pub fn new(values: Matrix) -> Self {
        Self { squares: values.cross(&values), values, ungrouped: OnceLock::new() }
    }

    /// With each node left out of its own community's mean.
    fn log_likelihood(&self, partition: &Partition) -> f64 {
        let discriminant = Discriminant::estimate(self, partition);
        let whitening = &discriminant.whitening;
        let log_scale: f32 =
            (0..whitening.rows()).map(|k| whitening.row(k)[k].max(f32::MIN_POSITIVE).ln()).sum();
        let of_node = |i: usize, point: &mut [f32]| match is_known(self.values.row(i)) {
            true => {
                log_scale
                    + discriminant.log_likelihood(point, partition.assignments[i] as usize, true)
            }
            false => 0.0,
        };
        self.values.map_products(whitening, of_node).into_iter().map(f64::from).sum()
    }

    /// The nats that a partition saves in describing them.
    pub fn saving(&self, partition: &Partition) -> f64 {
        // A thread that waited here for another could be the one that holds its work, so each works it out.
        let one = || self.log_likelihood(&Partition::one(self.values.rows()));
        let ungrouped = self.ungrouped.get().copied().unwrap_or_else(one);
        self.log_likelihood(partition) - self.ungrouped.get_or_init(|| ungrouped)
    }
}

impl Discriminant {
    pub fn estimate(
        Components { values: components, squares, .. }: &Components,
        partition: &Partition,
    ) -> Self {
        let width = components.cols();
        let (mut sums, mut sizes) =
            (DMatrix::<f64>::zeros(width, partition.count), vec![1.0f32; partition.count]);
        for (i, &own) in
            partition.assignments.iter().enumerate().filter(|(i, _)| is_known(components.row(*i)))
        {
            sizes[own as usize] += 1.0;
            sums.as_mut_slice()[own as usize * width..]
                .iter_mut()
                .zip(components.row(i))
                .for_each(|(sum, &x)| *sum += f64::from(x));
        }
        let means =
            DMatrix::from_fn(width, partition.count, |k, c| sums[(k, c)] / f64::from(sizes[c]));
        let known = sizes.iter().map(|&size| f64::from(size - 1.0)).sum::<f64>().max(1.0);

        let mut within = (squares - &means * sums.transpose()) / known;
        let ridge = RIDGE * squares.trace() / known / width as f64 + f64::MIN_POSITIVE;
        within.set_diagonal(&within.diagonal().add_scalar(ridge));
        let inverse_root = within.cholesky().and_then(|factor| factor.l().try_inverse());
        let inverse_root = inverse_root
            .filter(|_| squares.trace() > 0.0)
            .unwrap_or_else(|| DMatrix::zeros(width, width));
        Self {
            means: Matrix::from_small(&(&inverse_root * means).transpose()),
            whitening: Matrix::from_small(&inverse_root.transpose()),
            sizes,
        }
    }

    pub fn whitened(&self, components: &Matrix) -> Matrix {
        components.times(&self.whitening)
    }

    /// The log likelihood of a whitened point in a community, up to a constant. If it `is_member`, it is left
    /// out of that community's mean, which it would else draw toward itself.
    fn log_likelihood(&self, point: &[f32], community: usize, is_member: bool) -> f32 {
        let size = self.sizes[community];
        let stretch = if is_member && size > 1.0 { size / (size - 1.0) } else { 1.0 };
        -stretch * stretch * squared_distance(point, self.means.row(community)) / 2.0
    }

    /// Replaces `logs` with the log of each candidate's likelihood over their mean likelihood.
    pub fn evidence(
        &self,
        point: &[f32],
        candidates: impl Iterator<Item = u32>,
        member_of: Option<u32>,
        logs: &mut Vec<f32>,
    ) {
        logs.clear();
        let log_likelihood = |c: u32| self.log_likelihood(point, c as usize, Some(c) == member_of);
        let says_something = is_known(point);
        logs.extend(candidates.map(|c| if says_something { log_likelihood(c) } else { 0.0 }));
        let greatest = logs.iter().copied().fold(f32::NEG_INFINITY, f32::max);
        logs.iter_mut().for_each(|log| *log = (*log - greatest).exp());
        let scale = (1.0 - OUTLIER_RATE) * logs.len() as f32 / logs.iter().sum::<f32>();
        logs.iter_mut().for_each(|ratio| *ratio = (*ratio * scale + OUTLIER_RATE).ln());
    }
}
