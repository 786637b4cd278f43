//! The ELBO in plain tensor operations: the definition that every fused kernel is tested against.
//!
//! Terms that no parameter touches are left out.

use super::layout::{Layer, Layout, shared};
use super::noise;
use super::objective::Objective;
use super::sampler::{Batch, NON_EDGE};
use burn_tensor::activation::log_sigmoid;
use burn_tensor::backend::Backend;
use burn_tensor::{DType, Int, Tensor, TensorData};
use std::ops::Range;

/// Isotropic Gaussian factors, one a row.
pub struct Gaussians<B: Backend> {
    /// [rows, width]
    mean: Tensor<B, 2>,
    /// [rows, 1]
    log_sd: Tensor<B, 2>,
}

/// Gamma factors on precisions, [rows, 1] each.
pub struct Gammas<B: Backend> {
    log_shape: Tensor<B, 2>,
    log_rate: Tensor<B, 2>,
}

/// Gaussian rows whose prior precision is a local one times a global one.
pub struct Horseshoe<B: Backend> {
    rows: Gaussians<B>,
    local: Option<Gammas<B>>,
    global: Gammas<B>,
}

/// The variational posterior.
pub struct Variational<B: Backend> {
    intercept: Gaussians<B>,
    nodes: Horseshoe<B>,
    covariates: Option<Horseshoe<B>>,
    effects: Option<Horseshoe<B>>,
}

/// Means [rows, width] and variances [rows, 1].
#[derive(Clone)]
struct Moments<B: Backend> {
    mean: Tensor<B, 2>,
    variance: Tensor<B, 2>,
}

/// Z and its elementwise square.
pub struct Design<B: Backend> {
    linear: Tensor<B, 2>,
    squared: Tensor<B, 2>,
}

impl<B: Backend> Design<B> {
    pub fn new(objective: &Objective, device: &B::Device, dtype: DType) -> Option<Self> {
        let z = objective.covariates;
        objective.has_covariates().then(|| {
            let mut dense = vec![0.0; z.rows() * z.cols()];
            (0..z.rows()).for_each(|i| z.row(i).for_each(|(k, x)| dense[i * z.cols() + k] = x));
            let linear =
                Tensor::from_data(TensorData::new(dense, [z.rows(), z.cols()]), (device, dtype));
            Self { squared: linear.clone() * linear.clone(), linear }
        })
    }

    /// The moments of Z B.
    fn times(&self, b: Moments<B>) -> Moments<B> {
        // A column at a time, since `matmul` would compile every GPU matrix kernel into this crate, and
        // triple its build time for the sake of a reference.
        let product = |z: &Tensor<B, 2>, right: Tensor<B, 2>| {
            let column =
                |k: usize| (z.clone() * right.clone().narrow(1, k, 1).transpose()).sum_dim(1);
            Tensor::cat((0..right.dims()[1]).map(column).collect(), 1)
        };
        Moments {
            mean: product(&self.linear, b.mean),
            variance: product(&self.squared, b.variance),
        }
    }
}

fn square<B: Backend>(x: Tensor<B, 2>) -> Tensor<B, 2> {
    x.clone() * x
}

impl<B: Backend> Gaussians<B> {
    fn moments(&self) -> Moments<B> {
        Moments { mean: self.mean.clone(), variance: (self.log_sd.clone() * 2.0).exp() }
    }
}

impl<B: Backend> Gammas<B> {
    fn mean(&self) -> Tensor<B, 2> {
        (self.log_shape.clone() - self.log_rate.clone()).exp()
    }

    /// The sum of entropy + (count - 1)/2 E[log g] - log(1 + E[g]), each factor scaling `count`
    /// coordinates. Burn has no lgamma or digamma: both come from Stirling's series at shape + 4,
    /// with their large parts cancelled by hand, since a global shape grows to millions.
    fn elbo(&self, count: f64) -> Tensor<B, 1> {
        let shape = self.log_shape.clone().exp();
        let raised = shape.clone() + 4.0;
        let (log, r) = (raised.clone().log(), raised.recip());
        let r2 = square(r.clone());
        let mut digamma_less_log = r.clone() * -0.5
            + r2.clone() * ((r2.clone() * (-1.0 / 252.0) + 1.0 / 120.0) * r2.clone() - 1.0 / 12.0);
        let mut entropy = log.clone() * 4.5 + (std::f64::consts::TAU.ln() / 2.0 - 4.0)
            - self.log_rate.clone()
            + r * ((r2.clone() * (1.0 / 1260.0) - 1.0 / 360.0) * r2 + 1.0 / 12.0);
        for k in 0..4 {
            digamma_less_log = digamma_less_log - (shape.clone() + k).recip();
            entropy = entropy - (shape.clone() + k).log();
        }
        let entropy = entropy - (shape - 1.0) * digamma_less_log.clone();
        let mean_log = digamma_less_log + log - self.log_rate.clone();
        (entropy + mean_log * ((count - 1.0) / 2.0) - (self.mean() + 1.0).log()).sum()
    }
}

impl<B: Backend> Horseshoe<B> {
    /// E[log prior] + entropy, for rows centred at `centre`, or at zero.
    fn elbo(&self, centre: Option<Moments<B>>, fixed_precision: Option<f32>) -> Tensor<B, 1> {
        let Moments { mut mean, mut variance } = self.rows.moments();
        let [rows, dim] = mean.dims().map(|size| size as f64);
        if let Some(centre) = centre {
            (mean, variance) = (mean - centre.mean, variance + centre.variance);
        }
        let mut spread = square(mean).sum_dim(1) + variance * dim;
        let mut total = self.rows.log_sd.clone().sum() * dim;
        if let Some(local) = self.local.as_ref().filter(|_| fixed_precision.is_none()) {
            (spread, total) = (spread * local.mean(), total + local.elbo(dim));
        }
        match fixed_precision {
            Some(precision) => {
                total + rows * dim / 2.0 * f64::from(precision).ln()
                    - spread.sum() * (precision / 2.0)
            }
            None => {
                total + self.global.elbo(rows * dim) - spread.sum() * self.global.mean().sum() / 2.0
            }
        }
    }
}

impl<B: Backend> Variational<B> {
    /// The factors as slices of the flat vector, so that a gradient flows back to it.
    pub fn from_flat(flat: &Tensor<B, 1>, layout: Layout) -> Self {
        let part = |range: Range<usize>, width: usize| {
            flat.clone().slice(range.clone()).reshape([range.len() / width, width])
        };
        let scalar = |offset: usize| {
            part(layout.shared().start + offset..layout.shared().start + offset + 1, 1)
        };
        let global =
            |offset: usize| Gammas { log_shape: scalar(offset), log_rate: scalar(offset + 1) };
        let layer = |layer: Layer| {
            let at = layout.layer(layer);
            Horseshoe {
                rows: Gaussians { mean: part(at.mean, layout.dim), log_sd: part(at.log_sd, 1) },
                local: Some(Gammas {
                    log_shape: part(at.log_shape, 1),
                    log_rate: part(at.log_rate, 1),
                }),
                global: global(layer.global()),
            }
        };
        Self {
            intercept: Gaussians {
                mean: scalar(shared::INTERCEPT),
                log_sd: scalar(shared::INTERCEPT + 1),
            },
            nodes: layer(Layer::Nodes),
            covariates: (layout.covariates > 0).then(|| layer(Layer::Covariates)),
            effects: layout.effects.then(|| Horseshoe {
                rows: Gaussians {
                    mean: part(layout.effect_mean(), 1),
                    log_sd: part(layout.effect_log_sd(), 1),
                },
                local: None,
                global: global(shared::EFFECTS),
            }),
        }
    }

    /// The ELBO, with the likelihood estimated on `batch`.
    pub fn elbo(
        &self,
        objective: &Objective,
        design: Option<&Design<B>>,
        batch: &Batch,
    ) -> Tensor<B, 1> {
        let beta = self.intercept.moments();
        let mut total = (self.intercept.log_sd.clone()
            - (square(beta.mean) + beta.variance) / (2.0 * objective.intercept_variance()))
        .sum();
        let mut centre = None;
        if let (Some(b), Some(design)) = (&self.covariates, design) {
            total = total + b.elbo(None, None);
            centre = Some(design.times(b.rows.moments()));
        }
        let mut x = self.nodes.rows.moments();
        if let Some(centre) = centre.take_if(|_| !objective.centred) {
            x = Moments { mean: x.mean + centre.mean, variance: x.variance + centre.variance };
        }
        total = total + self.nodes.elbo(centre, objective.node_precision);
        if let Some(effects) = &self.effects {
            total = total + effects.elbo(None, None);
        }
        match Pairs::new(batch, &x.mean) {
            None => total,
            Some(pairs) if objective.draws == 0 => {
                total + self.bounded_likelihood(x, &pairs) * objective.power
            }
            Some(pairs) => {
                total
                    + self.drawn_likelihood(x, &pairs, objective.draws, batch.noise_key)
                        * objective.power
            }
        }
    }

    /// y mu - softplus(mu + v/2), for a logit of mean mu and variance v.
    fn bounded_likelihood(&self, x: Moments<B>, pairs: &Pairs<B>) -> Tensor<B, 1> {
        let dim = x.mean.dims()[1] as f64;
        let ([mi, mj], [vi, vj]) = (pairs.ends(x.mean), pairs.ends(x.variance));
        let beta = self.intercept.moments();
        let mut mu = (mi.clone() * mj.clone()).sum_dim(1) + beta.mean;
        let mut v = vi.clone() * square(mj).sum_dim(1)
            + vj.clone() * square(mi).sum_dim(1)
            + vi * vj * dim
            + beta.variance;
        if let Some(effects) = &self.effects {
            let a = effects.rows.moments();
            let ([ai, aj], [vi, vj]) = (pairs.ends(a.mean), pairs.ends(a.variance));
            (mu, v) = (mu + ai + aj, v + vi + vj);
        }
        ((pairs.linked.clone() * mu.clone() + log_sigmoid(-(mu + v / 2.0))) * pairs.weight.clone())
            .sum()
    }

    /// The mean over reparameterised draws of y logit - softplus(logit).
    fn drawn_likelihood(
        &self,
        x: Moments<B>,
        pairs: &Pairs<B>,
        draws: usize,
        key: u32,
    ) -> Tensor<B, 1> {
        let [n, dim] = x.mean.dims();
        let draw = |q: Moments<B>, nodes: Range<usize>, coordinates: Range<usize>| {
            let shape = [nodes.len(), coordinates.len(), draws];
            let noise = TensorData::new(noise::table(key, nodes, coordinates, draws), shape);
            let noise = Tensor::<B, 3>::from_data(noise, (&q.mean.device(), q.mean.dtype()));
            q.mean.unsqueeze_dim::<3>(2) + q.variance.sqrt().unsqueeze_dim::<3>(2) * noise
        };
        let [xi, xj] = pairs.ends(draw(x, 0..n, 0..dim));
        let mut logits = (xi * xj).sum_dim(1) + draw(self.intercept.moments(), n..n + 1, 0..1);
        if let Some(effects) = &self.effects {
            let [ai, aj] = pairs.ends(draw(effects.rows.moments(), 0..n, dim..dim + 1));
            logits = logits + ai + aj;
        }
        let logits = logits.squeeze_dim::<2>(1);
        ((pairs.linked.clone() * logits.clone() + log_sigmoid(-logits)) * pairs.weight.clone())
            .sum()
            / draws as f64
    }
}

/// A batch as tensors with one row a pair.
struct Pairs<B: Backend> {
    ends: [Tensor<B, 1, Int>; 2],
    linked: Tensor<B, 2>,
    weight: Tensor<B, 2>,
}

impl<B: Backend> Pairs<B> {
    fn new(batch: &Batch, like: &Tensor<B, 2>) -> Option<Self> {
        let (pairs, device) = (batch.pairs(), like.device());
        let index =
            |ends: Vec<u32>| Tensor::from_data(TensorData::new(ends, [pairs.len()]), &device);
        let column = |edge: f32, non_edge: f32| {
            let values = pairs
                .iter()
                .map(|pair| if pair.1 & NON_EDGE == 0 { edge } else { non_edge })
                .collect();
            Tensor::from_data(TensorData::new(values, [pairs.len(), 1]), (&device, like.dtype()))
        };
        (!pairs.is_empty()).then(|| Self {
            ends: [
                index(pairs.iter().map(|pair| pair.0).collect()),
                index(pairs.iter().map(|pair| pair.1 & !NON_EDGE).collect()),
            ],
            linked: column(1.0, 0.0),
            weight: column(batch.edge_weight, batch.non_edge_weight),
        })
    }

    /// The rows of a node table at the two ends of each pair.
    fn ends<const D: usize>(&self, table: Tensor<B, D>) -> [Tensor<B, D>; 2] {
        self.ends.clone().map(|ends| table.clone().select(0, ends))
    }
}
