//! What is clustered: views of each node from its position and from its covariates.

use super::discriminant::Components;
use crate::ablation::Rule;
use crate::analysis::metrics::column_moments;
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

/// A scaled covariate this small is a missing number, which took the mean.
const ROUNDING: f32 = 1e-4;

/// How the nodes are clustered.
#[derive(Clone, Copy, Debug)]
pub struct Recipe {
    /// `Auto` is both, unless a column of the covariates would take over.
    pub basis: Basis,
    /// Whether the covariates help to predict links.
    pub covariates_help: bool,
    /// Whether they are roles, if that is not left to the evidence.
    pub roles: Option<bool>,
    pub smoothing: usize,
    pub restarts: usize,
    /// Whether the block model may move nodes.
    pub refine: bool,
    /// Whether the network has structure. Without it, any partition is as good as another.
    pub structured: bool,
    /// Whether unlike nodes link.
    pub disassortative: bool,
    pub seed: u64,
}

impl Recipe {
    /// Whether the edges are searched for levels of their own.
    pub fn has_levels(&self) -> bool {
        self.basis != Basis::Covariates && self.structured
    }
}

pub struct Points {
    /// The views side by side, on their principal axes.
    rotated: Matrix,
    /// Each node's own covariates, if they count. The row of a node that has none is zero.
    pub components: Option<Components>,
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
pub struct Projection {
    directions: Matrix,
    /// The fitted nodes' means along them.
    means: Vec<f32>,
    /// The length of a row of many words says more of the text's length than of its topic.
    is_of_words: bool,
}

impl Projection {
    pub fn new(graph: &Graph, z: &Sparse, basis: Basis) -> Self {
        let count = COMPONENTS.min(z.cols()).min((z.rows() / NODES_A_COMPONENT).max(4));
        let smoother = (basis != Basis::Covariates).then(|| graph.smoother());
        let directions = spectral::covariate_directions(smoother.as_ref(), z, count, 0);
        let means: Vec<f32> =
            column_moments(z).into_iter().map(|moments| moments.0 as f32).collect();
        Self {
            means: Matrix::from_values(1, z.cols(), means).times(&directions).values().to_vec(),
            directions,
            is_of_words: Rule::UnitWords.holds()
                && z.cols() > COMPONENTS
                && 2 * z.nnz() < z.rows() * z.cols(),
        }
    }

    /// The row of a node without covariates is zero.
    fn centred(&self, z: &Sparse) -> Matrix {
        let mut components = z.times(&self.directions);
        components.update_rows(|i, row| {
            let is_known = z.row(i).any(|(_, x)| x.abs() > ROUNDING);
            row.iter_mut()
                .zip(&self.means)
                .for_each(|(x, mean)| *x = if is_known { *x - mean } else { 0.0 });
        });
        components
    }

    fn evened(&self, centred: Matrix) -> Matrix {
        if self.is_of_words { centred.unit_rows() } else { centred }
    }

    /// Each node's components, as the block model reads them.
    pub fn of(&self, z: &Sparse) -> Matrix {
        self.evened(self.centred(z))
    }
}

impl Points {
    pub fn new(posterior: &Posterior, graph: &Graph, z: &Sparse, recipe: &Recipe) -> Self {
        let projection =
            (recipe.basis != Basis::Links).then(|| Projection::new(graph, z, recipe.basis));
        let components = projection.as_ref().map(|projection| projection.centred(z));
        let (smoother, hops) = if recipe.disassortative && Rule::TwoHops.holds() {
            (graph.walker(), 2)
        } else {
            (graph.smoother(), 1)
        };
        let smoothed =
            |view: &Matrix| diffused(&smoother, hops, view, recipe.smoothing).unit_rows();
        let views = match &components {
            None => vec![smoothed(&posterior.positions)],
            Some(components) if recipe.basis == Basis::Covariates => vec![components.clone()],
            Some(components) => {
                let mut views = vec![smoothed(&posterior.positions), smoothed(components)];
                if posterior.coefficients.rows() > 0 && Rule::CentreView.holds() {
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
        let components = projection
            .zip(components)
            .map(|(projection, centred)| Components::new(projection.evened(centred)));
        Self { rotated: points.times(&axes), components }
    }

    pub fn len(&self) -> usize {
        self.rotated.rows()
    }

    /// These nodes' rows, on all the axes.
    pub fn of_nodes(&self, nodes: &[usize]) -> Matrix {
        self.rotated.select_rows(nodes)
    }

    /// The points of these nodes alone.
    pub fn select(&self, nodes: &[usize]) -> Self {
        let components =
            self.components.as_ref().map(|own| Components::new(own.values.select_rows(nodes)));
        Self { rotated: self.rotated.select_rows(nodes), components }
    }

    /// Unit rows on the leading axes, in which `count` communities are sought.
    pub fn for_count(&self, count: usize) -> Matrix {
        self.rotated
            .with_cols(self.rotated.cols().min(if Rule::LeadingAxes.holds() {
                AXES_A_COMMUNITY * count
            } else {
                usize::MAX
            }))
            .unit_rows()
    }
}
