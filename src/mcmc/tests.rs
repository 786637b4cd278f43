//! The density against a sum over pairs, its gradient against finite differences, and the sampler against the prior.

use super::model::Prior;
use super::nuts::Density;
use super::*;
use crate::linalg::Matrix;
use crate::model::draws::Sampled as Pairs;
use crate::model::special::softplus;
use crate::model::{Regression, TermDesign};
use crate::network::{Kind, Pair, WeightScale};
use crate::random::{Stream, normal};
use crate::updated;
use calsm_svi::problem::{Problem, kind::*, made_up_terms};

fn start(ties: &Ties, dim: usize, design: TermDesign) -> Posterior {
    let q = updated!(Posterior {
        regression: Regression { design: design.into(), coefficients: Vec::new() },
        weight_scales: WeightScale::of_layers(ties),
        ..Posterior::sure_of(Matrix::zeros(ties.node_count(), dim))
    });
    let relations = vec![q.relations().remove(0); ties.layers.len()];
    q.with_relations(relations)
}

/// (kinds, covariates, mutual)
const MODELS: [(u8, usize, bool); 6] = [
    (0, 0, false),
    (UNOBSERVED, 3, false),
    (WEIGHTED | ACROSS, 0, false),
    (DIRECTED | UNOBSERVED, 0, true),
    (DIRECTED | LAYERED | WEIGHTED, 2, false),
    (DIRECTED | TWO_MODE | LAYERED | UNOBSERVED | WEIGHTED, 2, true),
];

fn with_each_model(check: impl Fn(&Mcmc, &Ties, &[f32])) {
    for (kinds, covariates, mutual) in MODELS {
        let (problem, config) =
            (Problem::of_kind(kinds, 11, 25, covariates, 12, 1), Config::default());
        let mut design = made_up_terms(11);
        design.columns.drain(1..if kinds & DIRECTED == 0 { 3 } else { 1 });
        let start = start(&problem.ties, 3, design);
        let mcmc =
            Mcmc::new(&problem.ties, &problem.z, &start, kinds & ACROSS != 0, mutual, &config);
        let rng = &mut stream(0, Purpose::Sample, 0);
        check(
            &mcmc,
            &problem.ties,
            &(0..mcmc.model.unknowns.len()).map(|_| 0.4 * normal(rng)).collect::<Vec<_>>(),
        );
    }
}

#[test]
fn the_gradient_matches_finite_differences() {
    with_each_model(|mcmc, _, free| {
        let (mut density, mut gradient) = (Evaluator::new(&mcmc.model), vec![0.0; free.len()]);
        density.evaluate(free, &mut gradient);
        for (at, &slope) in gradient.iter().enumerate() {
            let [above, below] = [0.01, -0.01].map(|by| {
                let moved = [&free[..at], &[free[at] + by], &free[at + 1..]].concat();
                density.evaluate(&moved, &mut vec![0.0; free.len()])
            });
            let want = (above - below) / 0.02;
            assert!(
                (f64::from(slope) - want).abs() < 5e-3 * want.abs().max(1.0),
                "{:?}, {at}: {slope} against {want}",
                mcmc.model.unknowns
            );
        }
    });
}

#[test]
fn the_likelihood_is_the_sum_over_each_pairs_states() {
    with_each_model(|mcmc, ties, free| {
        let unknowns = &mcmc.model.unknowns;
        let draw = Evaluator::new(&mcmc.model).draw_at(free).to_vec();
        let eta = |pair| {
            f64::from(
                unknowns.etas([&draw[..]].into_iter(), &mcmc.start.regression.design, pair)[0],
            )
        };
        let mut want = 0.0;
        for (layer, i, j) in (0..unknowns.layers)
            .flat_map(|layer| (0..11).flat_map(move |j| (0..j).map(move |i| (layer, i, j))))
        {
            let mutual =
                f64::from(unknowns.mutual) * f64::from(draw[unknowns.relation(layer).extra]);
            let allows = |i: usize, j: usize, is_linked: bool| {
                let pair = Pair { layer: layer as u32, source: i as u32, target: j as u32 };
                if is_linked { !ties.is_non_edge(pair) } else { !ties.has_edge(pair) }
            };
            let (mut seen, mut all) = (0.0, 0.0);
            for (forth, back) in [(false, false), (true, false), (false, true), (true, true)]
                .into_iter()
                .take(2 * unknowns.halves())
            {
                let weight = (f64::from(forth) * eta((layer, i, j))
                    + f64::from(back) * eta((layer, j, i))
                    + f64::from(forth && back) * mutual)
                    .exp();
                all += weight;
                seen += weight
                    * f64::from(allows(i, j, forth) && (!unknowns.directed || allows(j, i, back)));
            }
            want += (seen / all).ln();
        }
        for (Pair { layer, source, target }, weight) in ties.edges().filter(|_| unknowns.weighted) {
            let relation = unknowns.layers + layer as usize;
            let noise = f64::from(draw[unknowns.relation(relation).extra]);
            let residual = f64::from(mcmc.start.weight_scales[layer as usize].standardised(weight))
                - eta((relation, source as usize, target as usize));
            want -= (residual * residual / noise + noise.ln()) / 2.0;
        }
        let mut unsheared = free.to_vec();
        for at in (0..unknowns.relations())
            .flat_map(|relation| unknowns.relation(relation).coefficients())
        {
            unsheared[at] = draw[at];
        }
        for (prior, &x) in mcmc.model.priors().iter().zip(&unsheared) {
            want += match *prior {
                Prior::Normal(mean, precision) => f64::from(-precision * (x - mean).powi(2) / 2.0),
                Prior::LogScale => f64::from(x) - softplus(2.0 * f64::from(x)),
            };
        }
        let got = Evaluator::new(&mcmc.model).evaluate(free, &mut vec![0.0; free.len()]);
        assert!((got - want).abs() < 1e-4 * want.abs(), "{unknowns:?}: {got} against {want}");
    });
}

fn from_prior(prior: &Prior, rng: &mut Stream) -> f32 {
    match *prior {
        Prior::Normal(mean, precision) => mean + normal(rng) / precision.sqrt(),
        Prior::LogScale => (normal(rng) / normal(rng)).abs().ln(),
    }
}

#[test]
fn redrawing_the_scales_keeps_each_eta_and_their_prior() {
    const DRAWS: usize = 2000;
    with_each_model(|mcmc, _, free| {
        let (model, rng) = (&mcmc.model, &mut stream(1, Purpose::Sample, 0));
        let (mut density, mut moved) = (Evaluator::new(model), free.to_vec());
        scales::redraw(model, &mut moved, rng);
        let [before, after] = [free, &moved].map(|free| {
            let draws = [density.draw_at(free)].into_iter();
            model.unknowns.etas(draws, &mcmc.start.regression.design, (0, 2, 7))[0]
        });
        assert!((before - after).abs() < 1e-4, "{before} against {after}");

        // A half-Cauchy scale is under 1 half of the time, and under tan(pi / 8) a quarter of it.
        let (priors, mut under) = (model.priors(), vec![[0.0; 2]; free.len()]);
        for _ in 0..DRAWS {
            let mut free: Vec<f32> = priors.iter().map(|prior| from_prior(prior, rng)).collect();
            (0..3).for_each(|_| scales::redraw(model, &mut free, rng));
            for (shares, x) in under.iter_mut().zip(free) {
                shares[0] += f64::from(x < 0.0) / DRAWS as f64;
                shares[1] += f64::from(x.exp() < std::f32::consts::FRAC_PI_8.tan()) / DRAWS as f64;
            }
        }
        for at in (0..free.len()).filter(|&at| matches!(priors[at], Prior::LogScale)) {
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
/// among the posterior's draws is uniform.
#[test]
fn the_truth_ranks_uniformly_among_the_draws() {
    const NODES: usize = 10;
    const NETWORKS: u64 = 200;
    const BINS: usize = 5;
    let mut config = Config::default();
    config.mcmc.warmup = 150;
    let mut design = made_up_terms(NODES);
    design.columns.truncate(1);
    let kind = updated!(Kind { directed: true, ..Kind::default() });
    let (empty, z) = (Ties::new(NODES, Vec::new(), kind.clone()).unwrap(), Sparse::empty(NODES, 0));
    let start = start(&empty, 2, design);
    let ranks = |seed: u64| {
        let rng = &mut stream(seed, Purpose::Sample, 0);
        let model = Mcmc::new(&empty, &z, &start, false, true, &config).model;
        let free: Vec<f32> = model.priors().iter().map(|prior| from_prior(prior, rng)).collect();
        let mut truth = free.clone();
        model.state(&free, &mut truth);
        let draws = Draws { unknowns: model.unknowns, values: truth.clone(), traces: Vec::new() };
        let ties = Ties::new(
            NODES,
            simulate(&Pairs { moments: &start, draws: &draws, seen: &empty }, &empty, seed),
            kind.clone(),
        )
        .unwrap();

        let model = Mcmc::new(&ties, &z, &start, false, true, &config).model;
        let at = model.unknowns.relation(0);
        let watched = [at.terms.start, at.extra, at.effects[0], model.unknowns.node_scale()];
        let (mut chain, mut density) = (
            Chain::new(free.iter().map(|_| 0.3 * normal(rng)).collect(), vec![0.2; free.len()]),
            Evaluator::new(&model),
        );
        let mut ranks = [0; 4];
        for iteration in 0..config.mcmc.warmup + 19 * 8 {
            scales::redraw(&model, &mut chain.position, rng);
            chain.advance(&mut density, rng, config.mcmc.warmup, ACCEPTANCE[1]);
            if iteration >= config.mcmc.warmup && iteration.is_multiple_of(8) {
                let draw = density.draw_at(&chain.position);
                ranks
                    .iter_mut()
                    .zip(watched)
                    .for_each(|(rank, at)| *rank += usize::from(draw[at] < truth[at]));
            }
        }
        ranks
    };
    let all: Vec<[usize; 4]> = (0..NETWORKS).into_par_iter().map(ranks).collect();
    for k in 0..4 {
        let mut counts = [0.0f64; BINS];
        all.iter().for_each(|ranks| counts[ranks[k] * BINS / 20] += 1.0);
        let expected = NETWORKS as f64 / BINS as f64;
        // Chi-squared with four degrees of freedom passes 18.5 once in a thousand.
        assert!(
            counts.iter().map(|count| (count - expected).powi(2) / expected).sum::<f64>() < 18.5,
            "{k}: {counts:?}"
        );
    }
}
