//! Coordinate ascent variational inference, for small or dense networks.
//!
//! Each update is the exact optimum of the ELBO in one factor, so the ELBO never falls. A sweep
//! costs O(n^2 d^2) time and O(n d^2 + m + nnz(Z)) memory. `docs/model.md` has the formulas.

use crate::config::{CaviConfig, Config, Start};
use crate::error::{Error, Result};
use crate::linalg::{Matrix, Sparse, dot, squared_distance};
use crate::model::{Block, End, Epoch, Model, Posterior, Stop, spectral};
use crate::network::Graph;
use crate::random::{Purpose, stream};

use super::pairs::{Moments, PairSums, triangle};
use super::scales::Scales;
use crate::setting::BY_SVI;
use crate::updated;
use nalgebra::{DMatrix, DVector};

pub struct Sweeps<'a> {
    graph: &'a Graph,
    z: &'a Sparse,
    transposed: Sparse,
    config: &'a CaviConfig,
    power: f64,
    intercept_precision: f64,
    q: Posterior,
    moments: Moments,
    /// Z M_B, and the variance of each of its rows.
    centres: (Matrix, Vec<f32>),
    node_scales: Scales,
    covariate_scales: Scales,
    effect_scale: Option<Scales>,
}

impl<'a> Sweeps<'a> {
    pub fn new(model: Model<'a>, config: &'a Config) -> Self {
        let (graph, z, dim, structure) =
            (&model.data.graph, model.covariates, model.dim, model.structure());
        let fixed_precision = model.node_scale.map(|scale| f64::from(scale).powi(-2));
        let (n, p) = (graph.node_count(), z.cols());
        let noise = Matrix::normal(n, dim, 1.0, &mut stream(config.seed, Purpose::Start, 0));
        let positions = match config.train.start {
            Start::Spectral => {
                let observations =
                    crate::model::Observations::new(&graph.clone().into(), Vec::new());
                spectral::positions(&observations, dim, dim, config.seed).plus(0.01, &noise)
            }
            _ => noise,
        };
        let q = updated!(Posterior {
            intercept: graph.log_odds() as f32,
            intercept_variance: 0.01,
            position_variances: vec![0.01; n],
            position_covariances: Matrix::from_fn(n, dim * dim, |_, k| {
                if k % (dim + 1) == 0 { 0.01 } else { 0.0 }
            }),
            coefficients: Matrix::zeros(p, dim),
            coefficient_variances: vec![0.0; p],
            power: model.power,
            ..Posterior::sure_of(positions)
        });
        let mut moments = Moments::new(n, dim);
        (0..n).for_each(|i| {
            moments.set(i, q.positions.row(i), q.position_covariances.row(i), [0.0; 2])
        });
        Self {
            graph,
            z,
            transposed: z.transposed(),
            config: &config.cavi,
            power: model.power.into(),
            intercept_precision: structure.normal_prior(Block::Intercept(0), 0).precision.into(),
            q,
            moments,
            centres: (Matrix::zeros(n, dim), vec![0.0; n]),
            node_scales: Scales::new(
                if structure.has_node_scales() { n } else { 0 },
                dim,
                fixed_precision,
            ),
            covariate_scales: Scales::new(p, dim, None),
            effect_scale: structure.effects.then(|| Scales::new(0, 1, None)),
        }
    }

    /// Sweeps until the probabilities settle. An error from `watch` ends the fit.
    pub fn run(
        mut self,
        watch: &mut dyn FnMut(&Epoch) -> Result<()>,
    ) -> Result<(Posterior, Vec<Epoch>, Stop)> {
        let scale = if self.config.relative {
            self.graph.edge_count() as f64
        } else {
            self.graph.pair_count() as f64
        };
        let mut sums = self.moments.pair_sums(self.intercept(), &self.moments, self.q.intercept);
        let (mut history, mut stop) = (Vec::new(), Stop::MaxEpochs);
        while history.len() < self.config.max_sweeps && stop != Stop::Converged {
            let before = (self.moments.clone(), self.q.intercept);
            self.update_intercept(&sums);
            let node_entropy = self.update_nodes()?;
            self.update_coefficients();
            let priors = self.update_scales();
            sums = self.moments.pair_sums(self.intercept(), &before.0, before.1);
            let elbo = self.likelihood(&sums) + node_entropy + priors;
            if !elbo.is_finite() {
                return Err(diverged());
            }
            history.push(Epoch::new(history.len() + 1, elbo, 0.0, 0));
            watch(&history[history.len() - 1])?;
            if sums.change < self.config.tolerance * scale {
                stop = Stop::Converged;
            }
        }
        self.q.node_scales = (0..self.graph.node_count())
            .map(|i| self.node_scales.precision(i).powf(-0.5) as f32)
            .collect();
        self.q.effect_prior_variance =
            self.effect_scale.map_or(0.0, |scale| scale.precision(0).recip() as f32);
        Ok((self.q, history, stop))
    }

    fn intercept(&self) -> (f32, f32) {
        (self.q.intercept, self.q.intercept_variance)
    }

    fn likelihood(&self, sums: &PairSums) -> f64 {
        let (q, predictor) = (&self.q, self.q.relation(0).predictor);
        let end =
            |node: usize| End { node, position: q.positions.row(node), effect: q.effects[node] };
        let logit = |i: usize, j: usize| predictor.eta(end(i), end(j));
        self.power
            * (sums.bound
                + self
                    .graph
                    .edges()
                    .map(|(i, j)| f64::from(logit(i as usize, j as usize)))
                    .sum::<f64>())
    }

    fn update_intercept(&mut self, sums: &PairSums) {
        let variance = 1.0 / (self.intercept_precision + 2.0 * self.power * sums.weight);
        let pull = self.graph.edge_count() as f64
            - self.graph.pair_count() as f64 / 2.0
            - 2.0 * sums.weighted_logit;
        (self.q.intercept, self.q.intercept_variance) =
            ((variance * self.power * pull) as f32, variance as f32);
    }

    /// One node at a time: its position, then its effect. Returns the entropy of the positions.
    fn update_nodes(&mut self) -> Result<f64> {
        let (n, dim, power, intercept) =
            (self.graph.node_count(), self.q.dim(), self.power, self.intercept());
        let vector = |row: &[f32]| DVector::from_iterator(dim, row.iter().map(|&x| f64::from(x)));
        let mut all =
            (0..n).fold(DVector::zeros(dim), |sum, i| sum + vector(self.q.positions.row(i)));
        let mut entropy = 0.0;
        for i in 0..n {
            let (sums, prior, q) =
                (self.moments.node_sums(i, intercept), self.node_scales.precision(i), &mut self.q);
            let mut precision = DMatrix::identity(dim, dim) * prior;
            triangle(dim)
                .zip(&sums.squares)
                .for_each(|(at, sum)| precision[at] += 2.0 * power * sum);
            let factor = precision.cholesky().ok_or_else(diverged)?;

            all -= vector(q.positions.row(i));
            let mut pull = &all / -2.0;
            for &j in self.graph.neighbours(i) {
                pull.iter_mut()
                    .zip(q.positions.row(j as usize))
                    .for_each(|(sum, &x)| *sum += f64::from(x));
            }
            let means = DVector::from_vec(sums.means);
            pull -= (&means * f64::from(intercept.0 + q.effects[i])
                + DVector::from_vec(sums.effect_means))
                * 2.0;
            let mean = factor.solve(&(pull * power + vector(self.centres.0.row(i)) * prior));
            let covariance = factor.inverse();
            entropy -= factor.ln_determinant() / 2.0;
            q.positions.row_mut(i).copy_from_slice(mean.clone().cast().as_slice());
            q.position_variances[i] = (covariance.trace() / dim as f64) as f32;
            q.position_covariances.row_mut(i).copy_from_slice(covariance.cast().as_slice());
            all += vector(q.positions.row(i));

            if let Some(scale) = &self.effect_scale {
                let variance = 1.0 / (scale.precision(0) + 2.0 * power * sums.weight);
                let rest = f64::from(intercept.0) * sums.weight + sums.effects + mean.dot(&means);
                let pull = self.graph.degree(i) as f64 - (n - 1) as f64 / 2.0 - 2.0 * rest;
                (q.effects[i], q.effect_variances[i]) =
                    ((variance * power * pull) as f32, variance as f32);
            }
            self.moments.set(
                i,
                q.positions.row(i),
                q.position_covariances.row(i),
                [q.effects[i], q.effect_variances[i]],
            );
        }
        Ok(entropy)
    }

    /// One covariate at a time, keeping the residual M - Z M_B up to date, so that each costs its non-zeros.
    fn update_coefficients(&mut self) {
        let (n, q) = (self.graph.node_count(), &mut self.q);
        let precisions: Vec<f32> = (0..n).map(|i| self.node_scales.precision(i) as f32).collect();
        let mut residuals = q.positions.clone().plus(-1.0, &self.centres.0).transposed();
        let (mut weighted, mut centre_variances) = (Vec::new(), vec![0.0; n]);
        for k in 0..self.z.cols() {
            let (rows, values) = self.transposed.row_parts(k);
            // A full column needs no indices, and so runs on vectors.
            let full = rows.len() == n;
            let add = |to: &mut [f32], term: &dyn Fn(f32) -> f32| {
                rows.iter().zip(values).for_each(|(&i, &z)| to[i as usize] += term(z))
            };
            weighted.clear();
            if full {
                weighted.extend(precisions.iter().zip(values).map(|(u, z)| u * z));
            } else {
                weighted.extend(rows.iter().zip(values).map(|(&i, z)| precisions[i as usize] * z));
            }
            let information = dot(&weighted, values);
            let variance = 1.0 / (information + self.covariate_scales.precision(k) as f32);
            for (c, coefficient) in q.coefficients.row_mut(k).iter_mut().enumerate() {
                let residual = residuals.row_mut(c);
                let pull = if full {
                    dot(&weighted, residual)
                } else {
                    rows.iter().zip(&weighted).map(|(&i, w)| w * residual[i as usize]).sum()
                };
                let step = variance * (pull + information * *coefficient) - *coefficient;
                *coefficient += step;
                if full {
                    residual.iter_mut().zip(values).for_each(|(r, z)| *r -= z * step);
                } else {
                    add(residual, &|z| -z * step);
                }
            }
            q.coefficient_variances[k] = variance;
            if full {
                centre_variances
                    .iter_mut()
                    .zip(values)
                    .for_each(|(sum, z)| *sum += z * z * variance);
            } else {
                add(&mut centre_variances, &|z| z * z * variance);
            }
        }
        self.centres = (self.z.times(&q.coefficients), centre_variances);
    }

    /// Updates every scale. Returns the priors' terms, with all entropies but the positions'.
    fn update_scales(&mut self) -> f64 {
        let (q, (centres, centre_variances)) = (&self.q, &self.centres);
        let (n, dim) = (self.graph.node_count(), q.dim() as f32);
        let spreads = |rows: usize, spread: &dyn Fn(usize) -> f32| {
            (0..rows).map(|row| spread(row).into()).collect::<Vec<f64>>()
        };
        let entropy = |variances: &[f32]| {
            variances.iter().map(|&variance| f64::from(variance).ln() / 2.0).sum::<f64>()
        };
        let node = |i: usize| {
            squared_distance(q.positions.row(i), centres.row(i))
                + dim * (q.position_variances[i] + centre_variances[i])
        };
        let covariate = |k: usize| {
            dot(q.coefficients.row(k), q.coefficients.row(k)) + dim * q.coefficient_variances[k]
        };
        let effects = self.effect_scale.as_mut().map_or(0.0, |scale| {
            scale.update(&spreads(n, &|i| q.effects[i].powi(2) + q.effect_variances[i]))
                + entropy(&q.effect_variances)
        });
        self.node_scales.update(&spreads(n, &node))
            + self.covariate_scales.update(&spreads(self.z.cols(), &covariate))
            + f64::from(dim) * entropy(&q.coefficient_variances)
            + effects
            + entropy(&[q.intercept_variance])
            - f64::from(q.intercept.powi(2) + q.intercept_variance) * self.intercept_precision / 2.0
    }
}

fn diverged() -> Error {
    Error::Failed(format!(
        "CAVI lost its precision and cannot go on; set model.scaling = \"auto\", or use {BY_SVI}"
    ))
}

#[cfg(test)]
mod tests;
