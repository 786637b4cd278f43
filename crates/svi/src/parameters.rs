//! The flat vector's first values, and its reading as a posterior.

use super::layout::{Layout, Level, Part, Pass};
use super::objective::Objective;
use calsm_model::updated;

use calsm_model::ablation::Rule;
use calsm_model::linalg::{Matrix, dot};
use calsm_model::model::horseshoe::Gamma;

use calsm_model::model::{
    Affinity, Block, Effects, Observations, Observed, Posterior, Regression, RelationPosterior,
    spectral,
};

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
    let shows_groups = observations.links_show_groups() && !layout.disassortative;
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
    // The observations are of links and of weights, so they say nothing of another likelihood's M.
    let has_affinities =
        layout.likelihood.is_binary() && layout.passes().any(|pass| pass.affinity_len > 0);
    let affinities = observations.filter(|_| has_affinities).map(|observations| {
        let centres = objective.covariates.times(&b);
        spectral::affinities(
            observations,
            &if objective.centred { x.clone() } else { centres.plus(1.0, &x) },
        )
    });
    let first_affinity = |relation: usize, entry: usize| match &affinities {
        Some(all) => layout.affinity_scale(relation) * all[relation][entry],
        None => layout.normal_prior(Block::Affinity(relation), entry).mean,
    };
    let [log_shape, log_rate] = Gamma::START.logs();
    let mut flat = calsm_model::linalg::pages::zeros(layout.len());
    let start_of = |relation: usize| {
        let Observed { relation, frequencies, .. } = &objective.data.relations[relation];
        let mut shape = vec![0.0; relation.likelihood.shape_len()];
        (relation.likelihood.family().start(frequencies, &mut shape) as f32, shape)
    };
    for (part, place) in layout.parts() {
        let values = &mut flat[place];
        match part {
            Part::Means(level) => {
                values.copy_from_slice(if level == Level::Nodes { &x } else { &b }.values())
            }
            Part::LogSds(_) | Part::EffectLogSds => values.fill(FIRST_SD.ln()),
            Part::Precisions => {
                let (shapes, rates) = values.split_at_mut(values.len() / 2);
                shapes.fill(log_shape);
                rates.fill(log_rate);
            }
            Part::Intercept { relation } => {
                values.copy_from_slice(&[start_of(relation).0, FIRST_SD.ln()])
            }
            Part::Shape { relation } => values.copy_from_slice(&start_of(relation).1),
            Part::Affinity { relation } => values
                .iter_mut()
                .enumerate()
                .for_each(|(entry, x)| *x = first_affinity(relation, entry)),
            Part::Terms | Part::Distance | Part::EffectMeans => {}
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

pub fn shape(pass: &Pass, flat: &[f32]) -> Vec<f32> {
    pass.likelihood.family().constrained(&flat[pass.shape_places()])
}

/// The coefficients of the terms, those of the offsets among them.
pub fn thetas(objective: &Objective, pass: &Pass, flat: &[f32]) -> Vec<f32> {
    objective.terms.thetas(&flat[pass.terms..], objective.relation(pass.relation).role)
}

/// g, and its derivative in its parameter.
pub fn distance(layout: &Layout, pass: &Pass, flat: &[f32]) -> (f32, f32) {
    layout.distance_of(pass.relation, if layout.distance { flat[pass.distance] } else { 0.0 })
}

/// `squares` holds the mean of each node's |x|^2.
fn relation(
    objective: &Objective,
    passes: &[Pass],
    squares: &[f32],
    flat: &[f32],
) -> RelationPosterior {
    let (n, first) = (objective.layout().nodes, &passes[0]);
    let (distance, _) = distance(&objective.layout(), first, flat);
    let effect = |(residual, square): (&f32, &f32)| residual - distance * square / 2.0;
    let effects = |pass: &Pass| match objective.effects {
        true => Effects {
            means: flat[pass.own.mean..].iter().zip(squares).map(effect).collect(),
            variances: variances(&flat[pass.own.log_sd..][..n]),
            prior_variance: prior_variance(&flat[pass.own.precision..]),
        },
        false => Effects::none(n),
    };
    RelationPosterior {
        relation: *objective.relation(first.relation),
        intercept: flat[first.intercept],
        intercept_variance: (2.0 * flat[first.intercept + 1]).exp(),
        effects: passes.iter().map(effects).collect(),
        affinity: affinity(objective.dim, first, flat),
        distance,
        shape: shape(first, flat),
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
    let scale = |(log_shape, log_rate): (&f32, &f32)| {
        let local = if layout.has_node_scales() { (log_rate - log_shape).exp() } else { 1.0 };
        objective.node_scale.unwrap_or((local * prior_variance(&flat[x.global..])).sqrt())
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
        power: objective.power,
        regression: Regression {
            design: objective.terms.clone(),
            coefficients: passes
                .iter()
                .filter(|pass| pass.closes && layout.terms > 0)
                .map(|pass| thetas(objective, pass, flat))
                .collect(),
        },
        ..Posterior::sure_of(positions)
    });
    posterior.with_relations(
        passes
            .chunks(layout.halves())
            .map(|passes| relation(objective, passes, &squares, flat))
            .collect(),
    )
}
