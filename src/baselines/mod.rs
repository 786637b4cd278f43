//! The paper's six baselines. All but LSM work by products with sparse matrices, and form nothing n x n.

mod lsm;
mod spectral;

use crate::linalg::{Matrix, Sparse, dot};
use crate::model::special::sigmoid;
use crate::network::Graph;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Baseline {
    Lsm,
    SvdY,
    SvdYz,
    /// `SvdYz` on the covariates that truly matter.
    SvdYzOracle,
    CaCluster,
    NacCluster,
}

pub struct Inputs<'a> {
    pub graph: &'a Graph,
    /// The covariates as they were read.
    pub z: &'a Sparse,
    /// Which of them truly matter, in a simulation.
    pub active: Option<&'a [bool]>,
    pub dim: usize,
    pub communities: usize,
    pub seed: u64,
}

/// What a baseline makes of a network.
pub struct Estimate {
    /// The rows that are scaled to length one and clustered.
    pub points: Matrix,
    /// A pair's score is the mean of left_i . right_j and left_j . right_i. Without these it is the
    /// cosine of the points, which is no probability.
    factors: Option<(Matrix, Matrix)>,
    /// Whether the score is a logit.
    logistic: bool,
}

impl Estimate {
    pub fn gives_probabilities(&self) -> bool {
        self.factors.is_some()
    }

    pub fn score(&self, i: usize, j: usize) -> f64 {
        let Some((left, right)) = &self.factors else {
            return dot(self.points.row(i), self.points.row(j)).into();
        };
        let score =
            f64::from(dot(left.row(i), right.row(j)) + dot(left.row(j), right.row(i))) / 2.0;
        if self.logistic { sigmoid(score) } else { score }
    }
}

impl Baseline {
    pub const ALL: [Self; 6] =
        [Self::Lsm, Self::SvdY, Self::SvdYz, Self::SvdYzOracle, Self::CaCluster, Self::NacCluster];

    pub fn name(self) -> &'static str {
        ["LSM", "SVDy", "SVDyz", "SVDyzO", "CAcluster", "NACcluster"][self as usize]
    }

    /// Fails with the reason why it cannot run on these data.
    pub fn run(self, inputs: &Inputs) -> Result<Estimate, String> {
        let &Inputs { graph, z, dim, communities, seed, .. } = inputs;
        match self {
            Self::Lsm => lsm::fit(graph, dim, seed),
            Self::SvdY => Ok(spectral::svd(graph, &Sparse::empty(z.rows(), 0), dim, seed)),
            _ if z.nnz() == 0 => Err("needs covariates".into()),
            Self::SvdYz => Ok(spectral::svd(graph, z, dim, seed)),
            Self::SvdYzOracle => {
                let active = inputs
                    .active
                    .ok_or("needs the true covariates, which only a simulation has")?;
                Ok(spectral::svd(
                    graph,
                    &z.map(|_, k, x| if active[k] { x } else { 0.0 }),
                    dim,
                    seed,
                ))
            }
            Self::CaCluster => Ok(spectral::covariate_assisted(graph, z, communities, seed)),
            Self::NacCluster => Ok(spectral::network_adjusted(graph, z, communities, seed)),
        }
    }
}
