//! The tensor ELBO against finite differences, and everything else against the tensor ELBO.

use super::check::{self, EngineOn, one_step};
use super::*;
use burn::backend::Autodiff;
use burn::tensor::{DType, Tensor, TensorData};
use burn_ndarray::NdArray;
use calsm_burn::elbo::{DenseCovariates, Variational};
use calsm_model::config::Scheme;
use calsm_model::model::horseshoe::Gamma;
use calsm_model::model::special::softplus;
use calsm_model::model::{Model, Role};
use calsm_svi::batch::Batch;
use calsm_svi::problem::{Problem, Variant, kind::*, scattered};
use calsm_svi::{Objective, layout, parameters};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

/// Whether tests can use wgpu. In CI they must.
pub fn has_wgpu() -> bool {
    let DeviceStatus::Absent(why) = Device::Wgpu.status() else { return true };
    assert!(std::env::var_os("CALSM_REQUIRE_WGPU").is_none(), "no wgpu adapter: {why}");
    // Written past the test harness, which hides what a passing test prints.
    std::io::Write::write_all(
        &mut std::io::stderr(),
        format!("skipped a wgpu test: {why}\n").as_bytes(),
    )
    .unwrap();
    false
}

/// The engines that are compared here. `tests/cli/commands.rs` has the tensor ELBO on wgpu.
const AUTODIFF: EngineOn = (Device::Cpu, false);
const CPU: EngineOn = (Device::Cpu, true);
const WGPU: EngineOn = (Device::Wgpu, true);

/// The ELBO and its gradient in double precision.
fn precise(objective: &Objective, flat: &[f64], batch: &[Batch]) -> (f64, Vec<f64>) {
    let device = Default::default();
    let tensor = Tensor::<Autodiff<NdArray>, 1>::from_data(
        TensorData::new(flat.to_vec(), [flat.len()]),
        (&device, DType::F64),
    )
    .require_grad();
    let design = DenseCovariates::new(objective, &device, DType::F64);
    let elbo =
        Variational::from_flat(&tensor, objective.layout()).elbo(objective, design.as_ref(), batch);
    let gradient = tensor.grad(&elbo.backward()).unwrap();
    (elbo.into_data().into_vec::<f64>().unwrap()[0], gradient.into_data().into_vec().unwrap())
}

#[test]
fn the_tensor_gradient_matches_finite_differences() {
    let plain = [
        (0, 3, 3, Variant::PAPERS),
        (0, 3, 0, Variant::TEMPERED),
        (0, 0, 2, Variant::USUAL),
        (0, 3, 0, Variant::FIXED),
        (0, 3, 2, Variant::TEMPERED),
    ];
    for (kinds, covariates, draws, variant) in plain
        .into_iter()
        .chain(KINDS.into_iter().chain(VALUED).map(|kinds| (kinds, 1, 0, Variant::USUAL)))
    {
        let problem = Problem::of_kind(kinds, 6, 6, covariates, 9, 1);
        let scheme = if kinds == 0 { Scheme::Uniform } else { Scheme::Cyclic };
        let (objective, batch) = (problem.objective(2, draws, variant), problem.batch(scheme, 0));
        let flat: Vec<f64> = scattered(&objective, 2).into_iter().map(f64::from).collect();
        let (_, gradient) = precise(&objective, &flat, &batch);
        for (at, derivative) in gradient.into_iter().enumerate() {
            let moved = |by: f64| {
                precise(
                    &objective,
                    &[&flat[..at], &[flat[at] + by], &flat[at + 1..]].concat(),
                    &batch,
                )
                .0
            };
            let want = (moved(1e-5) - moved(-1e-5)) / 2e-5;
            assert!(
                (derivative - want).abs() < 1e-5 * want.abs().max(1.0),
                "kinds {kinds:b}, {variant:?}, parameter {at}: {derivative} against {want}"
            );
        }
    }
}

#[test]
fn the_tensor_elbo_matches_the_formulas_summed_over_all_pairs() {
    let problem = Problem::random(9, 10, 4, 20, 3);
    let objective = problem.objective(3, 0, Variant { centred: true, ..Variant::TEMPERED });
    let (flat, layout) = (scattered(&objective, 0), objective.layout());
    let q = parameters::posterior(&objective, &flat);
    let mut want = 0.0;
    for (i, j) in (0..9).flat_map(|i| (0..i).map(move |j| (i, j))) {
        let (logit, y) =
            (q.logit(i, j), f64::from(problem.ties.graph().has_edge(i as u32, j as u32)));
        want += 0.6 * (y * f64::from(logit.mean) - softplus(logit.log_mean_odds().into()));
    }

    let global = |at: usize| Gamma::from_logs(flat[at], flat[at + 1]);
    let centres = problem.z.times(&q.coefficients);
    let node = |i: usize| {
        let centre_variance: f32 =
            problem.z.row(i).map(|(k, z)| z * z * q.coefficient_variances[k]).sum();
        calsm_model::linalg::squared_distance(q.positions.row(i), centres.row(i))
            + 3.0 * (q.position_variances[i] + centre_variance)
    };
    let covariate = |k: usize| {
        calsm_model::linalg::dot(q.coefficients.row(k), q.coefficients.row(k))
            + 3.0 * q.coefficient_variances[k]
    };
    for (level, spread) in [
        (layout::Level::Nodes, &node as &dyn Fn(usize) -> f32),
        (layout::Level::Covariates, &covariate),
    ] {
        let (at, t) = (layout.level(level), global(layout.level(level).global));
        want += t.elbo(3.0 * layout.rows(level) as f64);
        for row in 0..layout.rows(level) {
            let w = Gamma::from_logs(flat[at.log_shape.start + row], flat[at.log_rate.start + row]);
            want += w.elbo(3.0) - w.mean() * t.mean() * f64::from(spread(row)) / 2.0
                + 3.0 * f64::from(flat[at.log_sd.start + row]);
        }
    }
    let normal = |mean: f32, variance: f32, precision: f64| {
        f64::from(variance).ln() / 2.0 - precision * f64::from(mean * mean + variance) / 2.0
    };
    let t = global(layout.pass(0).own.precision);
    want += t.elbo(9.0)
        + (0..9)
            .map(|i| {
                normal(
                    q.effects[i] + q.distance * q.mean_square(i) / 2.0,
                    q.effect_variances[i],
                    t.mean(),
                )
            })
            .sum::<f64>();
    want += normal(q.intercept, q.intercept_variance, 1.0 / 9f64.ln());
    want -= f64::from(flat[layout.pass(0).distance]).powi(2) / 9f64.ln() / 2.0;
    let got = precise(
        &objective,
        &flat.iter().map(|&x| x.into()).collect::<Vec<_>>(),
        &problem.batch(Scheme::Cyclic, 0),
    )
    .0;
    assert!((got - want).abs() < 1e-3, "{got} against {want}");
}

#[test]
fn each_kinds_likelihood_is_the_sum_over_its_pairs_of_what_the_posterior_says() {
    for kinds in KINDS {
        let problem = Problem::of_kind(kinds, 9, 14, 0, 0, 3);
        let (objective, batch, ties) = (
            problem.objective(3, 0, Variant::USUAL),
            problem.batch(Scheme::Cyclic, 0),
            &problem.ties,
        );
        let flat = scattered(&objective, 0);
        let q = parameters::posterior(&objective, &flat);
        let mut want = 0.0;
        for (index, i, j) in
            (0..q.relation_count()).flat_map(|index| (0..81).map(move |at| (index, at / 9, at % 9)))
        {
            let (own, eta) = (q.relation(index), q.independent_eta(index, i, j));
            let Some(value) =
                own.relation.value(ties, i, j).filter(|_| i < j || ties.is_directed())
            else {
                continue;
            };
            let term = match own.relation.role {
                Role::Ties => f64::from(value * eta.mean) - softplus(eta.log_mean_odds().into()),
                Role::Weights => {
                    -f64::from(
                        ((value - eta.mean).powi(2) + eta.variance) / own.shape[0]
                            + own.shape[0].ln(),
                    ) / 2.0
                }
            };
            want += f64::from(own.relation.power) * term;
        }
        let flat: Vec<f64> = flat.into_iter().map(f64::from).collect();
        let [whole, priors] = [1.0, 0.0].map(|power| {
            precise(
                &Objective { model: Model { power, ..objective.model }, ..objective },
                &flat,
                &batch,
            )
            .0
        });
        assert!(
            (whole - priors - want).abs() < 1e-3,
            "kinds {kinds:b}: {} against {want}",
            whole - priors
        );
    }
}

/// Compares two engines on each kind of network, and on a few mixtures.
fn agree_on_kinds(tested: EngineOn, reference: EngineOn) {
    let mixtures =
        [DIRECTED | WEIGHTED, TWO_MODE | UNOBSERVED, LAYERED | WEIGHTED | DISASSORTATIVE];
    for (kinds, case) in KINDS.into_iter().chain(mixtures).chain(VALUED).zip(0..) {
        let nodes = [400, 41][case % 2];
        let problem =
            Problem::of_kind(kinds, nodes, 2 * nodes, 7 * (case % 3), 3 * nodes, case as u64);
        let objective =
            problem.objective([5, 28, 12, 3, 1][case % 5], 0, Variant::numbered(5 * case));
        let (batch, parameters) = (problem.batch(Scheme::Cyclic, 0), scattered(&objective, 0));
        let [got, want] = [tested, reference]
            .map(|engine| one_step(engine, objective, &parameters, &batch).unwrap());
        let error = got.difference(&want, objective.layout());
        assert!(
            want.tally.taken == 1 && error < DeviceCheck::TOLERANCE,
            "kinds {kinds:b}: {error}"
        );
    }
}

#[test]
fn the_cpu_kernels_match_the_tensor_elbo_on_every_kind() {
    agree_on_kinds(CPU, AUTODIFF);
}

#[test]
fn the_gpu_kernels_match_the_cpu_kernels_on_every_kind() {
    if has_wgpu() {
        agree_on_kinds(WGPU, CPU);
    }
}

/// Compares two engines on random shapes, models and samplers.
fn agree(cases: u32, tested: EngineOn, reference: EngineOn) {
    let schemes = prop::sample::select(vec![Scheme::Anchored, Scheme::Uniform, Scheme::Cyclic]);
    let covariates = prop_oneof![1 => Just(0), 4 => 1..150usize];
    let shapes = (
        8..300usize,
        covariates,
        1..=64usize,
        prop_oneof![Just(0), 1..20usize],
        (0..16usize).prop_map(Variant::numbered),
        schemes,
        0..1000u64,
    );
    let mut runner = TestRunner::new(Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..Config::default()
    });
    let result = runner.run(&shapes, |(nodes, covariates, dim, draws, variant, scheme, seed)| {
        let problem = Problem::random(nodes, nodes, covariates, 3 * nodes, seed);
        let (objective, batch) =
            (problem.objective(dim, draws, variant), problem.batch(scheme, seed));
        let parameters = scattered(&objective, seed);
        let [got, want] = [tested, reference]
            .map(|engine| one_step(engine, objective, &parameters, &batch).unwrap());
        let error = got.difference(&want, objective.layout());
        prop_assert!(want.tally.taken == 1 && error < DeviceCheck::TOLERANCE, "error {error}");
        Ok(())
    });
    result.unwrap();
}

#[test]
fn the_cpu_kernels_match_the_tensor_elbo() {
    agree(60, CPU, AUTODIFF);
}

#[test]
fn the_cpu_kernels_match_on_more_drawn_pairs_than_one_round_holds() {
    let problem = Problem::random(2000, 4000, 5, 2000, 0);
    let (objective, batch) =
        (problem.objective(3, 10, Variant::PAPERS), problem.batch(Scheme::Cyclic, 0));
    let parameters = scattered(&objective, 0);
    let [got, want] =
        [CPU, AUTODIFF].map(|engine| one_step(engine, objective, &parameters, &batch).unwrap());
    assert!(
        batch[0].pairs().len() > 20_000
            && got.difference(&want, objective.layout()) < DeviceCheck::TOLERANCE
    );
}

#[test]
fn the_gpu_kernels_match_the_cpu_kernels() {
    if has_wgpu() {
        // A software driver takes seconds to compile each shape, so only CI tries many.
        let cases = if std::env::var_os("CALSM_REQUIRE_WGPU").is_some() { 24 } else { 4 };
        agree(cases, WGPU, CPU);
    }
}

#[test]
fn the_gpu_kernels_match_on_a_hub_and_repeat_exactly() {
    let problem = Problem::random(5000, 3000, 10, 4000, 0);
    for (draws, scheme) in
        [(0, Scheme::Cyclic), (10, Scheme::Anchored)].into_iter().filter(|_| has_wgpu())
    {
        let (objective, batch) =
            (problem.objective(6, draws, Variant::USUAL), problem.batch(scheme, 0));
        let parameters = scattered(&objective, 0);
        let [cpu, once, again] = [CPU, WGPU, WGPU]
            .map(|engine| one_step(engine, objective, &parameters, &batch).unwrap());
        assert!(once.difference(&cpu, objective.layout()) < DeviceCheck::TOLERANCE);
        assert!(once == again);
    }
}

#[test]
fn a_step_that_is_not_finite_is_counted_and_changes_nothing() {
    for engine in [CPU, AUTODIFF].into_iter().chain(has_wgpu().then_some(WGPU)) {
        assert!(check::skips_a_non_finite_step(engine).unwrap(), "{engine:?}");
    }
}

#[test]
fn the_update_is_clipped_adamw() {
    let problem = Problem::random(20, 30, 4, 30, 0);
    let objective = problem.objective(3, 0, Variant::USUAL);
    let before = scattered(&objective, 0);
    let outcome = one_step(CPU, objective, &before, &problem.batch(Scheme::Cyclic, 0)).unwrap();
    let norm = outcome.gradient.iter().map(|g| g * g).sum::<f32>().sqrt();
    assert!(norm > 1.0 && outcome.vectors.best == before);
    for ((x, g), got) in before.iter().zip(&outcome.gradient).zip(&outcome.vectors.parameters) {
        let (first, second) =
            (0.9 * 1e-3 + 0.1 * g / norm, 0.999 * 1e-4 + 0.001 * (g / norm).powi(2));
        let want = x * (1.0 - 0.5 * 0.1)
            + 0.5 * (first / (1.0 - 0.9f32.powi(31)))
                / ((second / (1.0 - 0.999f32.powi(31))).sqrt() + 1e-8);
        assert!((got - want).abs() < 1e-4, "{got} against {want}");
    }
}
