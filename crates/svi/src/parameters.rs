//! The flat vector's first values, and its reading as a posterior.

use super::layout::{Block, LEAST_NOISE, Layout, Level, Pass};
use super::objective::Objective;
use calsm_model::updated;

use calsm_model::ablation::Rule;
use calsm_model::linalg::{Matrix, dot};
use calsm_model::model::horseshoe::Gamma;
use calsm_model::model::special::sigmoid;
use calsm_model::model::{Affinity, Effects, Observations, Posterior, Regression, Terms, spectral};
use calsm_model::network::Likelihood;
use calsm_model::random::{Purpose, stream};

const FIRST_SD: f32 = 0.1;
/// A spectral start keeps a little noise, since a coordinate that is zero everywhere stays so.
const SPECTRAL_NOISE: f32 = 0.01;

/// The first means of X, or of X - Z B, and of B.
fn first_means(
    objective: &Objective,
    observations: Option<&Observations>,
    seed: u64,
) -> [Matrix; 2] {
    let layout = objective.layout();
    let noise = |sd: f32| {
        let rng = &mut stream(seed, Purpose::Start, 0);
        [layout.nodes, layout.covariates].map(|rows| Matrix::normal(rows, layout.dim, sd, rng))
    };
    let Some(observations) = observations else { return noise(FIRST_SD) };
    let shows_groups = observations.links_show_groups() && !layout.across;
    let is_from_covariates =
        objective.has_covariates() && shows_groups && Rule::CovariateStart.holds();
    let spectral = || match is_from_covariates {
        true => spectral::coefficients(&observations.alike, objective.covariates, layout.dim, seed),
        false => spectral::positions(observations, layout.dim, layout.alike_dims(), seed),
    };
    // The noise takes one thread, so it is drawn meanwhile.
    let (spectral, [x, b]) = rayon::join(spectral, || noise(SPECTRAL_NOISE));
    if !is_from_covariates {
        return [x.plus(1.0, &spectral), b];
    }
    let b = b.plus(1.0, &spectral);
    [if objective.centred { x.plus(1.0, &objective.covariates.times(&b)) } else { x }, b]
}

/// A spectral start from `observations`, or without them a random one.
pub fn start(objective: &Objective, observations: Option<&Observations>, seed: u64) -> Vec<f32> {
    let layout = objective.layout();
    let [x, b] = first_means(objective, observations, seed);
    let has_affinities = layout.passes().any(|pass| pass.affinity_len > 0);
    let affinities = observations.filter(|_| has_affinities).map(|observations| {
        let centres = objective.covariates.times(&b);
        spectral::affinities(
            observations,
            &if objective.centred { x.clone() } else { centres.plus(1.0, &x) },
        )
    });
    let first_affinity = |relation: usize, entry: usize| match &affinities {
        Some(all) => layout.affinity_scale(relation) * all[relation][entry],
        None => layout.affinity_centre(relation, entry),
    };
    let [log_shape, log_rate] = Gamma::START.logs();
    let mut flat = calsm_model::linalg::pages::zeros(layout.len());
    for (block, place) in layout.blocks() {
        let values = &mut flat[place];
        match block {
            Block::Means(level) => {
                values.copy_from_slice(if level == Level::Nodes { &x } else { &b }.values())
            }
            Block::LogSds(_) | Block::EffectLogSds { .. } => values.fill(FIRST_SD.ln()),
            Block::LocalPrecisions(_)
            | Block::GlobalPrecision(_)
            | Block::EffectPrecision { .. } => {
                let (shapes, rates) = values.split_at_mut(values.len() / 2);
                shapes.fill(log_shape);
                rates.fill(log_rate);
            }
            Block::Intercept { relation } => values
                .copy_from_slice(&[objective.relations.list[relation].baseline, FIRST_SD.ln()]),
            Block::Affinity { relation } => values
                .iter_mut()
                .enumerate()
                .for_each(|(entry, x)| *x = first_affinity(relation, entry)),
            Block::Terms { .. }
            | Block::Distance { .. }
            | Block::EffectMeans { .. }
            | Block::Noise { .. } => {}
        }
    }
    flat
}

fn variances(log_sds: &[f32]) -> Vec<f32> {
    log_sds.iter().map(|log_sd| (2.0 * log_sd).exp()).collect()
}

/// One over the mean of the precision whose (log shape, log rate) start `logs`.
fn prior_variance(logs: &[f32]) -> f32 {
    (logs[1] - logs[0]).exp()
}

pub fn affinity(dim: usize, pass: &Pass, flat: &[f32]) -> Option<Affinity> {
    (pass.affinity_len > 0).then(|| Affinity::new(dim, &flat[pass.affinity..][..pass.affinity_len]))
}

/// The variance of a standardised log weight about its eta.
pub fn noise_variance(pass: &Pass, flat: &[f32]) -> f32 {
    LEAST_NOISE + flat[pass.noise].exp()
}

/// g, and its slope in its parameter.
pub fn distance(layout: &Layout, pass: &Pass, flat: &[f32]) -> (f32, f32) {
    if !layout.distance {
        return (0.0, 0.0);
    }
    let share = sigmoid(flat[pass.distance].into()) as f32;
    let distance = layout.affinity_scale(pass.relation) * share;
    (distance, distance * (1.0 - share))
}

/// `squares` holds the mean of each node's |x|^2.
fn terms(objective: &Objective, passes: &[Pass], squares: &[f32], flat: &[f32]) -> Terms {
    let (n, first) = (objective.layout().nodes, &passes[0]);
    let (distance, _) = distance(&objective.layout(), first, flat);
    let effect = |(residual, square): (&f32, &f32)| residual - distance * square / 2.0;
    let effects = |pass: &Pass| match objective.effects {
        true => Effects {
            means: flat[pass.own.mean..].iter().zip(squares).map(effect).collect(),
            variances: variances(&flat[pass.own.log_sd..][..n]),
            prior_variance: prior_variance(&flat[pass.own.precision..]),
        },
        false => Effects { means: vec![0.0; n], variances: vec![0.0; n], prior_variance: 0.0 },
    };
    Terms {
        intercept: flat[first.intercept],
        intercept_variance: (2.0 * flat[first.intercept + 1]).exp(),
        effects: passes.iter().map(effects).collect(),
        affinity: affinity(objective.dim, first, flat),
        distance,
        noise_variance: if first.likelihood == Likelihood::Normal {
            noise_variance(first, flat)
        } else {
            0.0
        },
    }
}

/// What a flat vector says.
pub fn posterior(objective: &Objective, flat: &[f32]) -> Posterior {
    let layout = objective.layout();
    let (x, b) = (layout.level(Level::Nodes), layout.level(Level::Covariates));
    let coefficients = Matrix::from_values(layout.covariates, layout.dim, flat[b.mean].to_vec());
    let coefficient_variances = variances(&flat[b.log_sd]);
    let mut positions = Matrix::from_values(
        layout.nodes,
        layout.dim,
        calsm_model::linalg::pages::copy(&flat[x.mean]),
    );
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
        None => ((log_rate - log_shape).exp() * prior_variance(&flat[x.global..])).sqrt(),
    };
    let passes: Vec<Pass> = layout.passes().collect();
    let square = |(i, variance): (usize, &f32)| {
        dot(positions.row(i), positions.row(i)) + layout.dim as f32 * variance
    };
    let squares: Vec<f32> = position_variances.iter().enumerate().map(square).collect();
    let posterior = updated!(Posterior {
        position_variances,
        coefficients,
        coefficient_variances,
        node_scales: flat[x.log_shape].iter().zip(&flat[x.log_rate]).map(scale).collect(),
        weight_scales: objective.relations.weight_scales.clone(),
        regression: Regression {
            design: objective.terms.clone(),
            coefficients: passes
                .iter()
                .filter(|pass| pass.closes && layout.terms > 0)
                .map(|pass| flat[pass.terms..][..layout.terms].to_vec())
                .collect(),
        },
        ..Posterior::sure_of(positions)
    });
    posterior.with_relations(
        passes
            .chunks(layout.halves())
            .map(|passes| terms(objective, passes, &squares, flat))
            .collect(),
    )
}
