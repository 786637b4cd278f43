//! What is clustered: views of each node from its position and from its covariates.

use super::Recipe;
use crate::config::Basis;
use crate::linalg::simd::padded;
use crate::linalg::{Matrix, Sparse, eigen};
use crate::model::{Posterior, spectral};
use crate::network::Graph;
use crate::random::{Purpose, stream, subset};

/// The covariates are known by this many principal components.
const COMPONENTS: usize = 32;
/// Components are estimated from the nodes themselves, so each needs this many of them.
const NODES_A_COMPONENT: usize = 12;
/// Z B is part of the positions already, so it counts half as much in a squared distance.
const CENTRE_WEIGHT: f32 = std::f32::consts::FRAC_1_SQRT_2;
/// K groups span K axes. As many again hold their shapes, and the rest are mostly noise.
const AXES_A_COMMUNITY: usize = 2;
/// The points from which the principal axes are found.
const MOST_SAMPLED: usize = 20_000;

pub struct Points {
    /// The views side by side, on their principal axes.
    rotated: Matrix,
    /// Each node's own covariates, if they count. The row of a node that has none is zero.
    pub components: Option<Matrix>,
}

/// Personalised PageRank: each step averages over neighbours and goes back to the node's own value
/// with probability 1 / steps.
/// Where unlike nodes link, each step is two hops.
fn diffused(smoother: &Sparse, hops: usize, own: &Matrix, steps: usize) -> Matrix {
    let back = (hops as f32 / steps.max(1) as f32).min(0.5);
    let width = padded(own.cols());
    // Two tables take turns, since a fresh one costs a large network as much as the product does.
    let mut now = own.with_cols(width);
    let mut next = Matrix::zeros(own.rows(), width);
    for _ in 0..steps.div_ceil(hops) {
        for _ in 0..hops {
            smoother.times_into(now.values(), width, None, next.values_mut());
            std::mem::swap(&mut now, &mut next);
        }
        now.update_rows(|i, row| {
            row.iter_mut().zip(own.row(i)).for_each(|(x, own)| *x += back * (own - *x))
        });
    }
    drop(next);
    now.with_cols(own.cols())
}

/// The covariates' principal directions: of what neighbours share, unless the links are not to count.
pub fn directions(graph: &Graph, z: &Sparse, basis: Basis) -> Matrix {
    let count = COMPONENTS.min(z.cols()).min((z.rows() / NODES_A_COMPONENT).max(4));
    let smoother = (basis != Basis::Covariates).then(|| graph.smoother());
    spectral::covariate_directions(smoother.as_ref(), z, count, 0)
}

impl Points {
    pub fn new(posterior: &Posterior, graph: &Graph, z: &Sparse, recipe: &Recipe) -> Self {
        let components = (recipe.basis != Basis::Links).then(|| {
            let mut components = z.times(&directions(graph, z, recipe.basis)).centred();
            components.update_rows(|i, row| {
                if z.row(i).next().is_none() {
                    row.fill(0.0);
                }
            });
            components
        });
        let (smoother, hops) =
            if recipe.across { (graph.walker(), 2) } else { (graph.smoother(), 1) };
        let smoothed =
            |view: &Matrix| diffused(&smoother, hops, view, recipe.smoothing).unit_rows();
        let views = match &components {
            None => vec![smoothed(&posterior.positions)],
            Some(components) if recipe.basis == Basis::Covariates => vec![components.clone()],
            Some(components) => {
                let mut views = vec![smoothed(&posterior.positions), smoothed(components)];
                if posterior.coefficients.rows() > 0 {
                    views.push(z.times(&posterior.coefficients).unit_rows().scaled(CENTRE_WEIGHT));
                }
                views
            }
        };
        let points = Matrix::beside(&views).unit_rows();
        drop(views);
        // The points are not centred, which would scatter a large community.
        let sample = subset(points.rows(), MOST_SAMPLED, &mut stream(0, Purpose::Sample, 1));
        let (_, axes) = eigen::principal_axes(&points.select_rows(&sample));
        // The length of a row of many words says more of the text's length than of its topic.
        let is_words = z.cols() > COMPONENTS && 2 * z.nnz() < z.rows() * z.cols();
        let components =
            components.map(|components| if is_words { components.unit_rows() } else { components });
        Self { rotated: points.times(&axes), components }
    }

    pub fn len(&self) -> usize {
        self.rotated.rows()
    }

    /// The points of these nodes alone.
    pub fn select(&self, nodes: &[usize]) -> Self {
        let components = self.components.as_ref().map(|components| components.select_rows(nodes));
        Self { rotated: self.rotated.select_rows(nodes), components }
    }

    /// Unit rows on the leading axes, in which `count` communities are sought.
    pub fn for_count(&self, count: usize) -> Matrix {
        self.rotated.with_cols(self.rotated.cols().min(AXES_A_COMMUNITY * count)).unit_rows()
    }
}
