//! The flat vector's first values, and its reading as a posterior.

use super::layout::{Layer, shared};
use super::objective::Objective;
use crate::config::Start;
use crate::linalg::Matrix;
use crate::model::horseshoe::Gamma;
use crate::model::{Posterior, spectral};
use crate::random::{Purpose, stream};

const FIRST_SD: f32 = 0.1;

pub fn start(objective: &Objective, start: Start, seed: u64) -> Vec<f32> {
    let (layout, rng) = (objective.layout(), &mut stream(seed, Purpose::Start, 0));
    // A spectral start keeps a little noise, since a coordinate that is zero everywhere stays so.
    let noise = if start == Start::Random { FIRST_SD } else { 0.01 };
    let mut x = Matrix::normal(layout.nodes, layout.dim, noise, rng);
    let mut b = Matrix::normal(layout.covariates, layout.dim, noise, rng);
    if start == Start::Spectral && objective.has_covariates() {
        b = b.plus(
            1.0,
            &spectral::coefficients(objective.graph, objective.covariates, layout.dim, seed),
        );
        if objective.centred {
            x = x.plus(1.0, &objective.covariates.times(&b));
        }
    } else if start == Start::Spectral {
        x = x.plus(1.0, &spectral::positions(objective.graph, layout.dim, seed));
    }
    let mut flat = vec![0.0; layout.len()];
    let logs = Gamma::START.logs();
    for (layer, means) in [(Layer::Nodes, x), (Layer::Covariates, b)] {
        let at = layout.layer(layer);
        flat[at.mean].copy_from_slice(means.values());
        flat[at.log_sd].fill(FIRST_SD.ln());
        flat[at.log_shape].fill(logs[0]);
        flat[at.log_rate].fill(logs[1]);
    }
    flat[layout.effect_log_sd()].fill(FIRST_SD.ln());
    flat[layout.shared()].copy_from_slice(
        [[objective.graph.log_odds() as f32, FIRST_SD.ln()], logs, logs, logs].as_flattened(),
    );
    flat
}

pub fn posterior(objective: &Objective, flat: &[f32]) -> Posterior {
    let layout = objective.layout();
    let (n, tail) = (layout.nodes, &flat[layout.shared()]);
    let (x, b) = (layout.layer(Layer::Nodes), layout.layer(Layer::Covariates));
    let variances =
        |log_sds: &[f32]| log_sds.iter().map(|log_sd| (2.0 * log_sd).exp()).collect::<Vec<_>>();
    let prior_variance = |at: usize| (tail[at + 1] - tail[at]).exp();
    let coefficients = Matrix::from_values(layout.covariates, layout.dim, flat[b.mean].to_vec());
    let coefficient_variances = variances(&flat[b.log_sd]);
    let mut positions = Matrix::from_values(n, layout.dim, flat[x.mean].to_vec());
    let mut position_variances = variances(&flat[x.log_sd]);
    if !objective.centred {
        positions = positions.plus(1.0, &objective.covariates.times(&coefficients));
        for (i, variance) in position_variances.iter_mut().enumerate() {
            *variance += objective
                .covariates
                .row(i)
                .map(|(k, z)| z * z * coefficient_variances[k])
                .sum::<f32>();
        }
    }
    let scale = |(log_shape, log_rate): (&f32, &f32)| match objective.node_precision {
        Some(precision) => precision.powf(-0.5),
        None => ((log_rate - log_shape).exp() * prior_variance(shared::NODES)).sqrt(),
    };
    let or_zeros = |values: Vec<f32>| if layout.effects { values } else { vec![0.0; n] };
    Posterior {
        intercept: tail[shared::INTERCEPT],
        intercept_variance: (2.0 * tail[shared::INTERCEPT + 1]).exp(),
        positions,
        position_variances,
        position_covariances: Matrix::zeros(n, 0),
        effects: or_zeros(flat[layout.effect_mean()].to_vec()),
        effect_variances: or_zeros(variances(&flat[layout.effect_log_sd()])),
        effect_prior_variance: if layout.effects { prior_variance(shared::EFFECTS) } else { 0.0 },
        coefficients,
        coefficient_variances,
        node_scales: flat[x.log_shape].iter().zip(&flat[x.log_rate]).map(scale).collect(),
    }
}
