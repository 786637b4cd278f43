//! The ELBO in plain tensor operations: the definition that every fused kernel is tested against.
//!
//! Terms that no parameter touches are left out.

use burn::tensor::activation::log_sigmoid;
use burn::tensor::backend::Backend;
use burn::tensor::{DType, Int, Tensor, TensorData};
use calsm_model::model::{Block, Likelihood, TermDesign};

use crate::likelihood::{self, Values};
use calsm_svi::batch::{Batch, Term};
use calsm_svi::layout::{Layout, Level, Pass};
use calsm_svi::noise;
use calsm_svi::objective::Objective;
use std::ops::Range;

/// Isotropic Gaussian factors, one a row.
#[derive(Clone)]
pub struct Gaussians<B: Backend> {
    /// [rows, width]
    mean: Tensor<B, 2>,
    /// [rows, 1]
    log_sd: Tensor<B, 2>,
}

/// Gamma factors on precisions, [rows, 1] each.
#[derive(Clone)]
pub struct Gammas<B: Backend> {
    log_shape: Tensor<B, 2>,
    log_rate: Tensor<B, 2>,
}

/// Gaussian rows whose prior precision is a local one times a global one.
#[derive(Clone)]
pub struct Horseshoe<B: Backend> {
    rows: Gaussians<B>,
    local: Option<Gammas<B>>,
    global: Gammas<B>,
}

/// One relation's own parameters.
#[derive(Clone)]
struct Relation<B: Backend> {
    intercept: Gaussians<B>,
    /// The senders' and, with directions, the receivers'. None without node effects.
    effects: Vec<Horseshoe<B>>,
    /// The entries of M, [1, d] or [1, 2 d]. None for the identity.
    affinity: Option<Tensor<B, 2>>,
    likelihood: Likelihood,
    /// Its unconstrained shape, as a row, if it has one.
    shape: Option<Tensor<B, 2>>,
    /// The log odds of g as a share of its greatest, [1, 1], and that greatest.
    distance: Option<(Tensor<B, 2>, f32)>,
    /// The coefficients of the regression terms, [1, terms].
    terms: Option<Tensor<B, 2>>,
}

/// The variational posterior.
pub struct Variational<B: Backend> {
    nodes: Horseshoe<B>,
    covariates: Option<Horseshoe<B>>,
    relations: Vec<Relation<B>>,
}

/// Means [rows, width] and variances [rows, 1].
#[derive(Clone)]
pub(crate) struct Moments<B: Backend> {
    pub mean: Tensor<B, 2>,
    pub variance: Tensor<B, 2>,
}

/// Z and its elementwise square.
pub struct DenseCovariates<B: Backend> {
    linear: Tensor<B, 2>,
    squared: Tensor<B, 2>,
}

impl<B: Backend> DenseCovariates<B> {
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

pub(crate) fn square<B: Backend>(x: Tensor<B, 2>) -> Tensor<B, 2> {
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
        if let Some(local) = &self.local {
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
        let column = |start: usize, len: usize| part(start..start + len, 1);
        let global = |at: usize| Gammas { log_shape: column(at, 1), log_rate: column(at + 1, 1) };
        let level = |level: Level| {
            let at = layout.level(level);
            Horseshoe {
                rows: Gaussians { mean: part(at.mean, layout.dim), log_sd: part(at.log_sd, 1) },
                local: layout.has_local_scales(level).then(|| Gammas {
                    log_shape: part(at.log_shape, 1),
                    log_rate: part(at.log_rate, 1),
                }),
                global: global(at.global),
            }
        };
        let effects = |pass: &Pass| Horseshoe {
            rows: Gaussians {
                mean: column(pass.own.mean, layout.nodes),
                log_sd: column(pass.own.log_sd, layout.nodes),
            },
            local: None,
            global: global(pass.own.precision),
        };
        let relation = |passes: &[Pass]| {
            let Pass {
                intercept,
                affinity,
                affinity_len,
                shape,
                distance,
                likelihood,
                relation,
                terms,
                ..
            } = passes[0];
            Relation {
                intercept: Gaussians {
                    mean: column(intercept, 1),
                    log_sd: column(intercept + 1, 1),
                },
                effects: passes.iter().filter(|_| layout.effects).map(effects).collect(),
                affinity: (affinity_len > 0)
                    .then(|| part(affinity..affinity + affinity_len, affinity_len)),
                terms: (layout.terms > 0).then(|| part(terms..terms + layout.terms, layout.terms)),
                likelihood,
                shape: (distance > shape).then(|| part(shape..distance, distance - shape)),
                distance: layout
                    .distance
                    .then(|| (column(distance, 1), layout.affinity_scale(relation))),
            }
        };
        Self {
            nodes: level(Level::Nodes),
            covariates: (layout.covariates > 0).then(|| level(Level::Covariates)),
            relations: layout
                .passes()
                .collect::<Vec<_>>()
                .chunks(layout.halves())
                .map(relation)
                .collect(),
        }
    }

    /// The ELBO, with the likelihood estimated on a batch for each pass.
    pub fn elbo(
        &self,
        objective: &Objective,
        design: Option<&DenseCovariates<B>>,
        batches: &[Batch],
    ) -> Tensor<B, 1> {
        let mut centre =
            self.covariates.as_ref().zip(design).map(|(b, design)| design.times(b.rows.moments()));
        let mut x = self.nodes.rows.moments();
        if let Some(centre) = centre.take_if(|_| !objective.centred) {
            x = Moments { mean: x.mean + centre.mean, variance: x.variance + centre.variance };
        }
        let mut total = self.nodes.elbo(centre, objective.fixed_precision(Level::Nodes));
        if let Some(b) = &self.covariates {
            total = total + b.elbo(None, None);
        }
        let from_sources = batches.iter().step_by(objective.layout().halves());
        for (number, (relation, batch)) in self.relations.iter().zip(from_sources).enumerate() {
            total = total + relation.priors(objective, number);
            let relation = relation.with_offsets(objective, number);
            let terms = batch.terms();
            if !terms.is_empty() {
                let pairs = Pairs::new(terms, objective.terms, &x.mean);
                let likelihood = match objective.draws {
                    0 => relation.likelihood(x.clone(), &pairs, objective.terms),
                    draws => relation.drawn_likelihood(x.clone(), &pairs, draws, batch.noise_key),
                };
                total = total + likelihood * objective.power;
            }
        }
        total
    }
}

/// A constant of the same type as `like`, and on its device.
pub(crate) fn constant<B: Backend>(
    values: Vec<f32>,
    shape: [usize; 2],
    like: &Tensor<B, 2>,
) -> Tensor<B, 2> {
    Tensor::from_data(TensorData::new(values, shape), (&like.device(), like.dtype()))
}

fn indices<B: Backend>(values: Vec<u32>, like: &Tensor<B, 2>) -> Tensor<B, 1, Int> {
    let shape = [values.len()];
    Tensor::from_data(TensorData::new(values, shape), &like.device())
}

impl<B: Backend> Relation<B> {
    /// E[log prior] + entropy of its own parameters.
    fn priors(&self, objective: &Objective, number: usize) -> Tensor<B, 1> {
        let (layout, beta) = (objective.layout(), self.intercept.moments());
        let precision = layout.normal_prior(Block::Intercept(number), 0).precision;
        let mut total = (self.intercept.log_sd.clone() - beta.variance * (precision / 2.0)).sum();
        let rows = [
            (Block::Intercept(number), Some(beta.mean)),
            (Block::Shape(number), self.shape.clone()),
            (Block::Distance(number), self.distance.clone().map(|distance| distance.0)),
            (Block::Affinity(number), self.affinity.clone()),
            (Block::Terms(number), self.terms.clone()),
        ];
        for (block, row) in rows.into_iter().filter_map(|(block, row)| Some((block, row?))) {
            let priors = (0..row.dims()[1]).map(|entry| layout.normal_prior(block, entry));
            let (means, precisions) = priors.map(|prior| (prior.mean, prior.precision)).unzip();
            let [means, precisions] =
                [means, precisions].map(|values| constant(values, row.dims(), &row));
            total = total - (square(row - means) * precisions).sum() / 2.0;
        }
        self.effects.iter().fold(total, |total, effects| total + effects.elbo(None, None))
    }

    /// The same, with each offset's own coefficient in place of its parameter.
    fn with_offsets(&self, objective: &Objective, number: usize) -> Self {
        let (design, role) = (objective.terms, objective.relation(number).role);
        let with_fixed = |learnt: Tensor<B, 2>| {
            let shares = design.columns.iter().map(|column| f32::from(column.offset.is_none()));
            let fixed = design.thetas(&vec![0.0; design.columns.len()], role);
            let [shares, fixed] =
                [shares.collect(), fixed].map(|row| constant(row, learnt.dims(), &learnt));
            learnt * shares + fixed
        };
        Self { terms: self.terms.clone().map(with_fixed), ..self.clone() }
    }

    /// The rows of M' m and of M m, and the sum of the squares of M's entries.
    fn transformed(&self, m: Tensor<B, 2>) -> ([Tensor<B, 2>; 2], Tensor<B, 2>) {
        let dim = m.dims()[1];
        let Some(entries) = &self.affinity else {
            return ([m.clone(), m.clone()], constant(vec![dim as f32], [1, 1], &m));
        };
        let diagonal = entries.clone().narrow(1, 0, dim);
        let straight = m.clone() * diagonal.clone();
        if entries.dims()[1] == dim {
            return ([straight.clone(), straight], square(diagonal).sum_dim(1));
        }
        // An odd last dimension is a block of its own, with no cross entry.
        let paired = constant((0..dim).map(|k| f32::from(k ^ 1 < dim)).collect(), [1, dim], &m);
        let cross = entries.clone().narrow(1, dim, dim) * paired;
        let partners = indices((0..dim).map(|k| (k ^ 1).min(dim - 1) as u32).collect(), &m);
        let swapped = |rows: Tensor<B, 2>| rows.select(1, partners.clone());
        let both = [
            straight.clone() + swapped(m.clone() * cross.clone()),
            straight + swapped(m) * cross.clone(),
        ];
        (both, (square(diagonal) + square(cross)).sum_dim(1))
    }

    /// The mean and the variance of each pair's
    /// eta = beta + a_i + b_j + x_i' M x_j - g (|x_i|^2 + |x_j|^2) / 2.
    fn eta(&self, x: Moments<B>, pairs: &Pairs<B>) -> Moments<B> {
        let ([sent, received], norm) = self.transformed(x.mean.clone());
        let (sent, received) = (pairs.end(0, sent), pairs.end(1, received));
        let [vi, vj] = [0, 1].map(|end| pairs.end(end, x.variance.clone()));
        let beta = self.intercept.moments();
        let product = (sent.clone() * pairs.end(1, x.mean.clone())).sum_dim(1);
        let mut mean = product.clone() + beta.mean;
        let mut variance = vi.clone() * square(received).sum_dim(1)
            + vj.clone() * square(sent).sum_dim(1)
            + vi * vj * norm
            + beta.variance;
        for (end, effects) in self.effects.iter().cycle().take(2).enumerate() {
            let own = effects.rows.moments();
            mean = mean + pairs.end(end, own.mean);
            variance = variance + pairs.end(end, own.variance);
        }
        if let Some((thetas, values)) = self.terms.clone().zip(pairs.terms.clone()) {
            mean = mean + (values * thetas).sum_dim(1);
        }
        if let Some((log_odds, greatest)) = &self.distance {
            let g = ((-log_odds.clone()).exp() + 1.0).recip() * *greatest;
            let dim = x.mean.dims()[1] as f64;
            let squares = square(x.mean).sum_dim(1);
            for end in 0..2 {
                let length = pairs.end(end, squares.clone());
                let v = pairs.end(end, x.variance.clone());
                mean = mean - g.clone() * (length.clone() + v.clone() * dim) / 2.0;
                let of_square = square(g.clone()) * (length + v.clone() * (dim / 2.0));
                variance = variance + v * (of_square - g.clone() * product.clone() * 2.0);
            }
        }
        Moments { mean, variance }
    }

    fn likelihood(&self, x: Moments<B>, pairs: &Pairs<B>, design: &TermDesign) -> Tensor<B, 1> {
        let values = Values {
            list: pairs.list.iter().map(|term| term.value).collect(),
            shape: self.shape.clone(),
        };
        let reverse = || {
            let reversed = |term: &Term| Term { ends: (term.ends.1, term.ends.0), ..*term };
            self.eta(
                x.clone(),
                &Pairs::new(pairs.list.iter().map(reversed).collect(), design, &x.mean),
            )
        };
        let terms = likelihood::expected_log_density(
            self.likelihood,
            &values,
            self.eta(x.clone(), pairs),
            reverse,
        );
        (terms * pairs.weight.clone()).sum()
    }

    /// The mean over reparameterised draws of y logit - softplus(logit), for the paper's model.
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
        let x = draw(x, 0..n, 0..dim);
        let mut logits = (pairs.end(0, x.clone()) * pairs.end(1, x)).sum_dim(1)
            + draw(self.intercept.moments(), n..n + 1, 0..1);
        if let Some(effects) = self.effects.first() {
            let a = draw(effects.rows.moments(), 0..n, dim..dim + 1);
            logits = logits + pairs.end(0, a.clone()) + pairs.end(1, a);
        }
        let logits = logits.squeeze_dim::<2>(1);
        ((pairs.value.clone() * logits.clone() + log_sigmoid(-logits)) * pairs.weight.clone()).sum()
            / draws as f64
    }
}

/// A batch as tensors with one row a pair.
struct Pairs<B: Backend> {
    list: Vec<Term>,
    ends: [Tensor<B, 1, Int>; 2],
    value: Tensor<B, 2>,
    weight: Tensor<B, 2>,
    /// The values of the regression terms.
    terms: Option<Tensor<B, 2>>,
}

impl<B: Backend> Pairs<B> {
    fn new(terms: Vec<Term>, design: &TermDesign, like: &Tensor<B, 2>) -> Self {
        let column =
            |of: fn(&Term) -> f32| constant(terms.iter().map(of).collect(), [terms.len(), 1], like);
        let end = |of: fn(&Term) -> u32| indices(terms.iter().map(of).collect(), like);
        Self {
            ends: [end(|term| term.ends.0), end(|term| term.ends.1)],
            value: column(|term| term.value),
            weight: column(|term| term.weight),
            terms: (!design.columns.is_empty()).then(|| {
                let values = terms
                    .iter()
                    .flat_map(|term| design.values(term.ends.0 as usize, term.ends.1 as usize));
                constant(values.collect(), [terms.len(), design.columns.len()], like)
            }),
            list: terms,
        }
    }

    /// The rows of a node table at the source (0) or the target (1) of each pair.
    fn end<const D: usize>(&self, end: usize, table: Tensor<B, D>) -> Tensor<B, D> {
        table.select(0, self.ends[end].clone())
    }
}
