//! The model's unknowns, as named blocks, and the prior of each.

use super::special::softplus;
use super::{Likelihood, Role};
use serde::{Deserialize, Serialize};

/// The prior standard deviation of a coefficient of a scaled column: weak, but it keeps an empty cell finite
/// (Gelman, Jakulin, Pittau and Su, 2008).
const TERM_SD: f32 = 2.5;
/// `mutual` is a column of zeros and ones, which is scaled by a half.
const MUTUAL_SD: f32 = 2.0 * TERM_SD;
/// An affinity's entries have a prior precision of this for each node. Their likelihood grows with the
/// nodes too, and would else drive them to zero while the positions are still noise.
const AFFINITY_PRECISION: f32 = 0.1;
/// Where the diagonal of the weights' affinity is centred: well under 1, since weights are standardised.
const WEIGHT_AFFINITY: f32 = 0.3;

/// Some unknowns that share a kind of prior.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Block {
    /// X, about Z B.
    Positions,
    /// tau_x, and each node's lambda.
    PositionScale,
    NodeScales,
    /// B, about zero.
    Coefficients,
    /// Each covariate's lambda, and tau_b.
    CovariateScales,
    CoefficientScale,
    /// The rest are of the relation with this index. This is beta.
    Intercept(usize),
    /// The likelihood's own numbers, unconstrained.
    Shape(usize),
    /// The log odds of g, as a share of its greatest.
    Distance(usize),
    /// Theta.
    Terms(usize),
    /// The diagonal of M, and then any cross entries.
    Affinity(usize),
    /// The scale of the effects at one end, and those effects, about -g |x|^2 / 2.
    EffectScale(usize),
    Effects(usize),
    /// c, by which a node's receiver effect follows its sender effect.
    EffectRegression(usize),
}

/// A normal distribution of one number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct NormalPrior {
    pub mean: f32,
    pub precision: f32,
}

impl NormalPrior {
    pub const STANDARD: Self = Self { mean: 0.0, precision: 1.0 };

    /// The log density at x, up to a constant, and its derivative.
    #[inline(always)]
    pub fn at(self, x: f32) -> (f32, f32) {
        let pull = self.precision * (self.mean - x);
        (pull * (x - self.mean) / 2.0, pull)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Prior {
    Normal(NormalPrior),
    /// A scale is standard half-Cauchy.
    HalfCauchy,
    /// Normal about its block's centre, with the product of its scales as its standard deviation.
    Hierarchical,
}

/// The log density of the log of a standard half-Cauchy scale, up to a constant, and its derivative.
#[inline(always)]
pub fn log_half_cauchy(log_scale: f32) -> (f32, f32) {
    (log_scale - softplus(2.0 * f64::from(log_scale)) as f32, -log_scale.tanh())
}

/// The sizes and the choices that fix which unknowns a model has. The GPU's kernels are compiled for one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Structure {
    pub nodes: usize,
    pub covariates: usize,
    pub dim: usize,
    /// Whether unlike nodes link, along the later half of the dimensions.
    pub disassortative: bool,
    /// Whether the positions' scale is given, and not learnt.
    pub has_fixed_scale: bool,
    pub effects: bool,
    /// Whether the effects' prior is centred on -g |x|^2 / 2, with g learnt.
    pub distance: bool,
    /// Whether a node's sender and receiver effects on links are correlated, as in the p2 model. `mutual` would
    /// else take that for returned ties.
    pub correlated_effects: bool,
    /// The columns of the regression terms.
    pub terms: usize,
    pub layers: usize,
    pub directed: bool,
    /// The likelihood of each layer's ties, and whether its weights are one more relation.
    pub likelihood: Likelihood,
    pub weighted: bool,
}

impl Structure {
    pub fn relations(&self) -> usize {
        self.layers * (1 + usize::from(self.weighted))
    }

    /// The ends of a pair that have effects of their own.
    pub fn halves(&self) -> usize {
        1 + usize::from(self.directed)
    }

    /// The layers' ties come first, and then their weights.
    pub fn role(&self, relation: usize) -> Role {
        if relation < self.layers { Role::Ties } else { Role::Weights }
    }

    pub fn likelihood_of(&self, relation: usize) -> Likelihood {
        match self.role(relation) {
            Role::Ties => self.likelihood,
            Role::Weights => Likelihood::Normal,
        }
    }

    /// Whether each node has a scale of its own. That lets it stray from its covariates, so it needs some.
    pub fn has_node_scales(&self) -> bool {
        !self.has_fixed_scale && self.covariates > 0
    }

    pub fn correlates_effects(&self, relation: usize) -> bool {
        self.correlated_effects && self.role(relation) == Role::Ties
    }

    /// The dimensions along which alike nodes link. They come first.
    pub fn alike_dims(&self) -> usize {
        if self.disassortative { self.dim / 2 } else { self.dim }
    }

    /// The size of the diagonal on which a relation's affinity is centred, which is also the greatest g.
    pub fn affinity_scale(&self, relation: usize) -> f32 {
        match self.role(relation) {
            Role::Ties => 1.0,
            Role::Weights => WEIGHT_AFFINITY,
        }
    }

    /// The entries of a relation's M: none for the identity, else d or, with directions, 2 d.
    pub fn affinity_len(&self, relation: usize) -> usize {
        let is_identity =
            relation == 0 && self.layers == 1 && !self.directed && !self.disassortative;
        if is_identity { 0 } else { self.dim * self.halves() }
    }

    /// The prior of one entry of a block.
    pub fn prior(&self, block: Block, entry: usize) -> Prior {
        let about_zero =
            |variance: f32| Prior::Normal(NormalPrior { mean: 0.0, precision: variance.recip() });
        match block {
            Block::Positions | Block::Coefficients | Block::Effects(_) => Prior::Hierarchical,
            Block::PositionScale
            | Block::NodeScales
            | Block::CovariateScales
            | Block::CoefficientScale
            | Block::EffectScale(_) => Prior::HalfCauchy,
            Block::Shape(relation) if self.likelihood_of(relation) == Likelihood::Reciprocal => {
                about_zero(MUTUAL_SD * MUTUAL_SD)
            }
            // The paper's prior for its intercept.
            Block::Intercept(_) | Block::Shape(_) | Block::Distance(_) => {
                about_zero((self.nodes.max(2) as f64).ln() as f32)
            }
            Block::EffectRegression(_) => Prior::Normal(NormalPrior::STANDARD),
            Block::Terms(_) => about_zero(TERM_SD * TERM_SD),
            Block::Affinity(relation) => {
                let sign = match entry {
                    _ if entry < self.alike_dims() => 1.0,
                    _ if entry < self.dim => -1.0,
                    _ => 0.0,
                };
                Prior::Normal(NormalPrior {
                    mean: sign * self.affinity_scale(relation),
                    precision: AFFINITY_PRECISION * self.nodes as f32,
                })
            }
        }
    }

    /// The same, of a block whose prior is normal. Any other is standard normal once its scales are taken out.
    pub fn normal_prior(&self, block: Block, entry: usize) -> NormalPrior {
        match self.prior(block, entry) {
            Prior::Normal(prior) => prior,
            Prior::HalfCauchy | Prior::Hierarchical => NormalPrior::STANDARD,
        }
    }

    /// A relation's g, and the derivative of that in its unknown.
    pub fn distance_of(&self, relation: usize, log_odds: f32) -> (f32, f32) {
        let share =
            if self.distance { super::special::sigmoid(log_odds.into()) as f32 } else { 0.0 };
        let distance = self.affinity_scale(relation) * share;
        (distance, distance * (1.0 - share))
    }
}
