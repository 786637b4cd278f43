//! The density against SVI's objective and against the manual's formulas, its gradient against finite differences,
//! and the sampler against the prior.

use super::chains::{ACCEPTANCE, Chains};
use super::density::Evaluator;
use super::nuts::{Chain, Density};
use super::target::Target;
use super::*;
use crate::config::{LikelihoodChoice, Scheme};
use crate::linalg::{Matrix, Sparse};
use crate::model::draws::{DrawnPairs, Draws};
use crate::model::{Block, Data, Likelihood, Prior, Role};
use crate::network::Kind;
use crate::planted::plain;
use crate::random::{Purpose, Stream, normal, stream};
use crate::updated;
use calsm_devices::Device;
use calsm_svi::layout::Level;
use calsm_svi::optimiser::{Decays, Update};
use calsm_svi::problem::{Problem, Variant, kind::*, made_up_terms};
use calsm_svi::{Objective, Vectors, parameters};
use nalgebra::DMatrix;
use rayon::prelude::*;
use std::sync::Arc;

const NODES: usize = 11;

/// Where SVI would start.
fn first_posterior(model: Model) -> Posterior {
    let objective = Objective { model, centred: true, draws: 0 };
    calsm_svi::posterior(&objective, &parameters::start(&objective, None, 0))
}

/// With covariates and without, with a power and without, and with the scale learnt and fixed.
fn with_each_model(check: impl Fn(&Target, &Problem, &[f32])) {
    for (case, kinds) in [0]
        .into_iter()
        .chain(KINDS)
        .chain(VALUED)
        .chain([MUTUAL | DIRECTED | UNOBSERVED])
        .enumerate()
    {
        let problem = Problem::of_kind(kinds, NODES, 25, 2 * (case % 2), 12, 1);
        let variant =
            Variant { fixed_scale: case % 5 == 4, tempered: case % 3 == 1, ..Variant::USUAL };
        let model = problem.objective(3, 0, variant).model;
        let (target, rng) = (
            Target::new(model, &problem.ties, &first_posterior(model)),
            &mut stream(0, Purpose::Sample, 0),
        );
        check(
            &target,
            &problem,
            &(0..target.unknowns.count()).map(|_| 0.3 * normal(rng)).collect::<Vec<_>>(),
        );
    }
}

fn log_density(target: &Target, free: &[f32]) -> f64 {
    Evaluator::new(target).evaluate(free, &mut vec![0.0; free.len()])
}

/// A second point, at which only the idle places are as they were.
fn elsewhere(target: &Target, free: &[f32]) -> Vec<f32> {
    let (mut moved, rng) = (free.to_vec(), &mut stream(1, Purpose::Sample, 0));
    for (_, places) in target.unknowns.blocks() {
        moved[places].iter_mut().for_each(|x| *x = 0.5 * normal(rng));
    }
    moved
}

/// The terms' unknowns that have a prior: each theta, or the idle place of an offset.
fn learnt(target: &Target, moved: &[f32], stated: &[f32]) -> Vec<f32> {
    let columns = target.model.terms.columns.iter().enumerate();
    columns
        .map(|(at, column)| if column.offset.is_some() { moved[at] } else { stated[at] })
        .collect()
}

/// SVI's ELBO with every factor at a point: this one of the sampler's. Less the entropies, which are then constant, it
/// is the log density of the positions, B, the effects and the logs of the scales. The sampler moves those over their
/// scales, so the logs of the scales are added as a Jacobian.
fn elbo_at(target: &Target, problem: &Problem, free: &[f32]) -> f64 {
    /// Variances of 1e-7, and Gamma factors whose logs have a variance of 3e-4.
    const LOG_SD: f32 = -8.0;
    const LOG_SHAPE: f32 = 8.0;
    let (objective, unknowns) =
        (Objective { model: target.model, centred: true, draws: 0 }, &target.unknowns);
    let (layout, draw) = (objective.layout(), Evaluator::new(target).draw_at(free).to_vec());
    let (mut flat, mut jacobian) = (vec![LOG_SD; layout.len()], 0.0);
    let mut set_scale =
        |flat: &mut [f32], [shape, rate]: [usize; 2], log_scale: f32, scaled: usize| {
            (flat[shape], flat[rate]) = (LOG_SHAPE, LOG_SHAPE + 2.0 * log_scale);
            jacobian += scaled as f64 * f64::from(log_scale);
        };
    let (nodes, covariates) = (layout.level(Level::Nodes), layout.level(Level::Covariates));
    let mut passes = layout.passes();
    let mut pass = layout.pass(0);
    for (block, places) in unknowns.blocks().into_iter().filter(|block| !block.1.is_empty()) {
        let (stated, moved, dim) = (&draw[places.clone()], &free[places.clone()], layout.dim);
        let own = |relation: usize| layout.pass(relation * layout.halves());
        let mut copy =
            |first: usize, values: &[f32]| flat[first..][..values.len()].copy_from_slice(values);
        match block {
            Block::Positions => copy(nodes.mean.start, stated),
            Block::Coefficients => copy(covariates.mean.start, stated),
            Block::Intercept(relation) => copy(own(relation).intercept, stated),
            Block::Terms(relation) => copy(own(relation).terms, &learnt(target, moved, stated)),
            Block::Affinity(relation) => copy(own(relation).affinity, stated),
            Block::Shape(relation) => copy(own(relation).shape, moved),
            Block::Distance(relation) => copy(own(relation).distance, moved),
            Block::Effects(_) => copy(
                pass.own.mean,
                &moved.iter().map(|x| x * draw[places.start - 1]).collect::<Vec<_>>(),
            ),
            Block::EffectRegression(_) => assert_eq!(moved, [0.0]),
            Block::EffectScale(_) => {
                pass = passes.next().unwrap();
                set_scale(&mut flat, [pass.own.precision, pass.own.precision + 1], moved[0], NODES);
            }
            Block::PositionScale => {
                set_scale(&mut flat, [nodes.global, nodes.global + 1], moved[0], NODES * dim)
            }
            Block::CoefficientScale => set_scale(
                &mut flat,
                [covariates.global, covariates.global + 1],
                moved[0],
                layout.covariates * dim,
            ),
            Block::NodeScales | Block::CovariateScales => {
                let level = if block == Block::NodeScales { &nodes } else { &covariates };
                for (row, &log_scale) in moved.iter().enumerate() {
                    set_scale(
                        &mut flat,
                        [level.log_shape.start + row, level.log_rate.start + row],
                        log_scale,
                        dim,
                    );
                }
            }
        }
    }
    let mut engine = Device::Cpu.engine(objective, Vectors::starting_at(flat), true).unwrap();
    engine.step(
        &problem.batch(Scheme::Cyclic, 0),
        Update::new(Decays::SHORT, 0, 0.0, 0.0, 1.0, false),
    );
    engine.tally().unwrap().elbo + jacobian
}

#[test]
fn svis_objective_at_zero_variance_is_the_samplers_density() {
    with_each_model(|target, problem, free| {
        // The kernels hold c at zero.
        let [free, other] = [free.to_vec(), elsewhere(target, free)].map(|mut point| {
            let places = (0..target.unknowns.relations()).map(|at| target.unknowns.relation(at));
            places.filter_map(|at| at.effect_regression).for_each(|at| point[at] = 0.0);
            point
        });
        let by_svi = elbo_at(target, problem, &free) - elbo_at(target, problem, &other);
        let by_mcmc = log_density(target, &free) - log_density(target, &other);
        assert!(
            by_mcmc.abs() > 0.1 && (by_svi - by_mcmc).abs() < 0.01,
            "{:?}: {by_svi} against {by_mcmc}",
            target.unknowns
        );
    });
}

/// The log density as `docs/model.md` gives it, with none of the model's own priors.
fn by_the_manual(target: &Target, ties: &Ties, free: &[f32]) -> f64 {
    let (model, unknowns, draw) =
        (&target.model, &target.unknowns, Evaluator::new(target).draw_at(free).to_vec());
    let mut sum = 0.0;
    for index in 0..unknowns.relations() {
        let (relation, at) = (model.relation(index), unknowns.relation(index));
        let eta = |i: usize, j: usize| f64::from(unknowns.eta(&draw, &at, model.terms, i, j));
        for (i, j) in (0..NODES).flat_map(|i| (0..NODES).map(move |j| (i, j))) {
            let (value, shape) =
                (relation.value(ties, i, j).map(f64::from), &draw[at.shape.clone()]);
            let term = match relation.likelihood {
                Likelihood::Reciprocal if i < j => {
                    let (back, mut seen, mut all) =
                        (relation.value(ties, j, i).map(f64::from), 0.0, 0.0);
                    for (a, b) in [(0.0, 0.0), (1.0, 0.0), (0.0, 1.0), (1.0, 1.0)] {
                        let weight =
                            (a * eta(i, j) + b * eta(j, i) + a * b * f64::from(shape[0])).exp();
                        all += weight;
                        seen +=
                            weight * f64::from(value.unwrap_or(a) == a && back.unwrap_or(b) == b);
                    }
                    (seen / all).ln()
                }
                Likelihood::Reciprocal => 0.0,
                _ if i > j && !ties.is_directed() => 0.0,
                likelihood => value
                    .map_or(0.0, |value| likelihood.family().log_density(value, eta(i, j), shape)),
            };
            sum += f64::from(model.power * relation.power) * term;
        }
    }
    let normal = |x: f32, mean: f64, variance: f64| -(f64::from(x) - mean).powi(2) / variance / 2.0;
    let (log_n, dim) = ((NODES as f64).ln(), unknowns.dim);
    for (block, places) in unknowns.blocks() {
        for (entry, (&x, &stated)) in free[places.clone()].iter().zip(&draw[places]).enumerate() {
            sum += match block {
                Block::Positions | Block::Coefficients | Block::Effects(_) => normal(x, 0.0, 1.0),
                Block::EffectRegression(_) => normal(stated, 0.0, 1.0),
                Block::Intercept(_) => normal(stated, 0.0, log_n),
                Block::Terms(_) if model.terms.columns[entry].offset.is_some() => {
                    normal(x, 0.0, 2.5 * 2.5)
                }
                Block::Terms(_) => normal(stated, 0.0, 2.5 * 2.5),
                Block::Shape(index)
                    if model.relation(index).likelihood == Likelihood::Reciprocal =>
                {
                    normal(x, 0.0, 25.0)
                }
                Block::Shape(_) | Block::Distance(_) => normal(x, 0.0, log_n),
                Block::Affinity(index) => {
                    let size = if model.relation(index).role == Role::Weights { 0.3 } else { 1.0 };
                    let sign = if model.disassortative && entry >= dim / 2 { -1.0 } else { 1.0 };
                    normal(x, if entry < dim { sign * size } else { 0.0 }, 10.0 / NODES as f64)
                }
                _ => f64::from(x) - (2.0 * f64::from(x)).exp().ln_1p(),
            };
        }
    }
    sum
}

#[test]
fn the_density_is_the_manuals() {
    with_each_model(|target, problem, free| {
        let other = elsewhere(target, free);
        let want = by_the_manual(target, &problem.ties, free)
            - by_the_manual(target, &problem.ties, &other);
        let got = log_density(target, free) - log_density(target, &other);
        assert!((got - want).abs() < 2e-3, "{:?}: {got} against {want}", target.unknowns);
    });
}

fn check_gradient(target: &Target, free: &[f32]) {
    let mut gradient = vec![0.0; free.len()];
    Evaluator::new(target).evaluate(free, &mut gradient);
    for (at, &got) in gradient.iter().enumerate() {
        let [above, below] = [0.01, -0.01].map(|by| {
            log_density(target, &[&free[..at], &[free[at] + by], &free[at + 1..]].concat())
        });
        let want = (above - below) / 0.02;
        assert!(
            (f64::from(got) - want).abs() < 5e-3 * want.abs().max(1.0),
            "{:?}, {at}: {got} against {want}",
            target.unknowns
        );
    }
}

#[test]
fn the_gradient_matches_finite_differences() {
    with_each_model(|target, _, free| check_gradient(target, free));
}

#[test]
fn carried_columns_give_the_positions_the_covariance_of_their_coefficients() {
    let columns = Matrix::normal(NODES, 2, 1.0, &mut stream(2, Purpose::Sample, 0));
    let covariance = DMatrix::from_fn(NODES, NODES, |i, j| {
        f64::from(i == j) + f64::from(crate::linalg::dot(columns.row(i), columns.row(j)))
    });
    let lessened = DMatrix::identity(NODES, NODES) - covariance.try_inverse().unwrap();
    let columns = Sparse::from_dense(&columns);
    with_each_model(|plain, problem, free| {
        let model = Model { term_covariates: Some(&columns), ..plain.model };
        let target = Target::new(model, &problem.ties, &first_posterior(plain.model));
        let dim = target.unknowns.dim;
        let x = DMatrix::from_fn(NODES, dim, |node, axis| f64::from(free[node * dim + axis]));
        let want = (x.transpose() * &lessened * &x).trace() / 2.0;
        let got = log_density(&target, free) - log_density(plain, free);
        assert!((got - want).abs() < 1e-3, "{got} against {want}");
        check_gradient(&target, free);
    });
}

fn from_prior(prior: &Prior, rng: &mut Stream) -> f32 {
    match *prior {
        Prior::Normal(own) => own.mean + normal(rng) / own.precision.sqrt(),
        Prior::Hierarchical => normal(rng),
        Prior::HalfCauchy => (normal(rng) / normal(rng)).abs().ln(),
    }
}

#[test]
fn redrawing_the_scales_keeps_each_eta_and_their_prior() {
    const DRAWS: usize = 3000;
    with_each_model(|target, _, free| {
        let rng = &mut stream(1, Purpose::Sample, 0);
        let (mut density, mut moved) = (Evaluator::new(target), free.to_vec());
        scales::redraw(target, &mut moved, rng);
        let at = target.unknowns.relation(0);
        let [before, after] = [free, &moved]
            .map(|free| target.unknowns.eta(density.draw_at(free), &at, target.model.terms, 2, 7));
        assert!((before - after).abs() < 1e-4, "{before} against {after}");
        // A half-Cauchy scale is under 1 half of the time, and under tan(pi / 8) a quarter of it.
        let (priors, mut under) = (target.priors(), vec![[0.0; 2]; free.len()]);
        for _ in 0..DRAWS {
            let mut free: Vec<f32> = priors.iter().map(|prior| from_prior(prior, rng)).collect();
            (0..3).for_each(|_| scales::redraw(target, &mut free, rng));
            for (shares, x) in under.iter_mut().zip(free) {
                shares[0] += f64::from(x < 0.0) / DRAWS as f64;
                shares[1] += f64::from(x.exp() < std::f32::consts::FRAC_PI_8.tan()) / DRAWS as f64;
            }
        }
        for at in (0..free.len()).filter(|&at| priors[at] == Prior::HalfCauchy) {
            assert_ne!(free[at], moved[at]);
            assert!(
                (under[at][0] - 0.5).abs() < 0.04 && (under[at][1] - 0.25).abs() < 0.04,
                "{at}: {:?}",
                under[at]
            );
        }
    });
}

/// Talts, Betancourt, Simpson, Vehtari and Gelman (2018): if the truth is drawn from the prior, then its rank
/// among the posterior's draws is uniform. The warm-up, the depth and the acceptance are those that ship.
fn check_ranks(likelihood: LikelihoodChoice, has_mutual: bool) {
    const SMALL: usize = 10;
    const NETWORKS: usize = 200;
    const BINS: usize = 5;
    const KEPT: usize = 19;
    const THINNING: usize = 16;
    /// Networks with a larger value are passed over, which leaves the ranks uniform, since it looks only at the data.
    const MOST_VALUE: f32 = 200.0;
    let settings = Config::default().mcmc;
    let mut design = made_up_terms(SMALL);
    design.columns.truncate(1);
    let ratings = if likelihood == LikelihoodChoice::Ordinal { 0..4 } else { 0..0 };
    let kind = updated!(Kind {
        directed: has_mutual,
        likelihood,
        ratings: ratings.map(|rank| rank.to_string()).collect(),
        ..Kind::default()
    });
    // Every pair is observed. Real values keep the scale of this network, on which the prior is.
    let every_pair =
        (0..SMALL as u32).flat_map(|i| (0..i).map(move |j| ((i, j).into(), 1.0 + (i % 2) as f32)));
    let like = Ties::new(SMALL, every_pair.collect(), kind.clone()).unwrap();
    let (relations, z, design) =
        (Relation::of_model(&like, has_mutual, false), Sparse::empty(SMALL, 0), Arc::new(design));
    let like_data = Data::new(&like, &relations);
    let start = first_posterior(plain(&like_data, &z, &design, 2));
    let prior = Target::new(plain(&like_data, &z, &design, 2), &like, &start);
    let ranks = |seed: u64| {
        let rng = &mut stream(seed, Purpose::Sample, 0);
        let free: Vec<f32> = prior.priors().iter().map(|prior| from_prior(prior, rng)).collect();
        let mut truth = free.clone();
        prior.state(&free, &mut truth);
        let draws = Draws { unknowns: prior.unknowns, values: truth.clone(), traces: Vec::new() };
        let edges =
            DrawnPairs { moments: &start, draws: &draws, seen: &like }.simulate(&like, seed);
        let most = if like.has_zeros() { MOST_VALUE } else { MOST_VALUE.sqrt() };
        let ties = edges
            .iter()
            .all(|edge| edge.1.abs() <= most)
            .then(|| Ties::new(SMALL, edges, kind.clone()).unwrap())?;
        let data = Data::new(&ties, &relations);
        let model = plain(&data, &z, &design, 2);
        let target = Target::new(model, &ties, &first_posterior(model));
        let at = target.unknowns.relation(0);
        let watched = [
            at.terms.start,
            at.shape.last().unwrap_or(at.intercept),
            at.effects[0],
            target.unknowns.node_scale(),
        ];
        let mut chain =
            Chain::new(free.iter().map(|_| 0.3 * normal(rng)).collect(), vec![0.2; free.len()]);
        let (mut density, mut ranks) = (Evaluator::new(&target), [0; 4]);
        for iteration in 0..settings.warmup + KEPT * THINNING {
            scales::redraw(&target, &mut chain.position, rng);
            chain.advance(&mut density, rng, &settings, ACCEPTANCE[0]);
            if iteration >= settings.warmup && iteration.is_multiple_of(THINNING) {
                let draw = density.draw_at(&chain.position);
                ranks
                    .iter_mut()
                    .zip(watched)
                    .for_each(|(rank, at)| *rank += usize::from(draw[at] < truth[at]));
            }
        }
        Some(ranks)
    };
    let all: Vec<[usize; 4]> = (0..NETWORKS as u64).into_par_iter().filter_map(ranks).collect();
    assert!(all.len() > NETWORKS / 3, "{}", all.len());
    for k in 0..4 {
        let mut counts = [0.0f64; BINS];
        all.iter().for_each(|ranks| counts[ranks[k] * BINS / (KEPT + 1)] += 1.0);
        let expected = all.len() as f64 / BINS as f64;
        // Chi-squared with four degrees of freedom passes 18.5 once in a thousand.
        assert!(
            counts.iter().map(|count| (count - expected).powi(2) / expected).sum::<f64>() < 18.5,
            "{k}: {counts:?}"
        );
    }
}

#[test]
fn the_truth_ranks_uniformly_among_the_draws_of_links_with_mutual() {
    check_ranks(LikelihoodChoice::Lognormal, true);
}

#[test]
fn the_truth_ranks_uniformly_among_the_draws_of_poisson_counts() {
    check_ranks(LikelihoodChoice::Poisson, false);
}

#[test]
fn the_truth_ranks_uniformly_among_the_draws_of_negative_binomial_counts() {
    check_ranks(LikelihoodChoice::Negbin, false);
}

#[test]
fn the_truth_ranks_uniformly_among_the_draws_of_ratings() {
    check_ranks(LikelihoodChoice::Ordinal, false);
}

#[test]
fn the_truth_ranks_uniformly_among_the_draws_of_real_values() {
    check_ranks(LikelihoodChoice::Normal, false);
}

/// The chains of a small network of counts, at these settings.
fn sampled(ties: &Ties, config: &Config) -> Conclusion {
    let (data, z, terms) = (
        Data::new(ties, &Relation::of_model(ties, false, false)),
        Sparse::empty(ties.node_count(), 0),
        Arc::default(),
    );
    let model = Model { node_scale: Some(0.3), ..plain(&data, &z, &terms, 1) };
    Chains::new(model, ties, &first_posterior(model), config).run(None, &mut |_, _| Ok(())).unwrap()
}

#[test]
fn the_leave_one_out_score_is_that_of_refitting_without_each_pair() {
    const SMALL: usize = 9;
    let (ties, config) = (Problem::of_kind(NEGBIN, SMALL, 40, 0, 0, 0).ties, Config::default());
    let q = sampled(&ties, &config).posterior;
    let (_, score) = crate::analysis::predictive::leave_one_out(&q, &ties).unwrap();
    let without = |(i, j): (usize, usize)| {
        let pair = (i as u32, j as u32);
        let others = ties.edges().filter(|edge| edge.0 != pair.into()).collect();
        let rest =
            Ties::new(SMALL, others, updated!(Kind { unobserved: vec![pair], ..ties.kind() }))
                .unwrap();
        let q = sampled(&rest, &config).posterior;
        let drawn = DrawnPairs { moments: &q, draws: q.draws.as_ref().unwrap(), seen: &rest };
        let (own, value) = (q.relation(0), q.first_relation.value(&ties, i, j).unwrap());
        let density = |(eta, shape): (f32, &[f32])| {
            own.family().log_density(value.into(), eta.into(), shape).exp()
        };
        crate::linalg::mean(&drawn.predictors(0, i, j, usize::MAX).map(density).collect::<Vec<_>>())
            .ln()
    };
    let want: f64 = (0..SMALL).flat_map(|j| (0..j).map(move |i| (i, j))).map(without).sum();
    assert!(score.count == 36 && (score.log_score - want).abs() < 1.0, "{score:?} against {want}");
}

#[test]
fn paths_that_are_cut_short_are_counted_and_a_warning_names_the_setting() {
    let (ties, mut config) = (Problem::of_kind(POISSON, 9, 40, 0, 0, 0).ties, Config::default());
    let (data, z, terms) = (
        Data::new(&ties, &Relation::of_model(&ties, false, false)),
        Sparse::empty(9, 0),
        Arc::default(),
    );
    let structure = Model { node_scale: Some(0.3), ..plain(&data, &z, &terms, 1) }.structure();
    assert_eq!(sampled(&ties, &config).sampling.unwrap().warnings(&structure), [] as [String; 0]);
    (config.mcmc.max_depth, config.mcmc.max_draws) = (1, 100);
    let sampling = sampled(&ties, &config).sampling.unwrap();
    let warnings = sampling.warnings(&structure).concat();
    assert!(sampling.at_max_depth > 200 && warnings.contains("mcmc.max_depth"));
    // This model has one dimension, a fixed scale and no covariates, so no advice names those.
    assert!(!warnings.contains("model."), "{warnings}");
}
