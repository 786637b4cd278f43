//! CAVI's ELBO against a plain sum over pairs, and its rise from sweep to sweep.

use super::*;
use crate::model::special::softplus;
use crate::model::{Data, Relation};
use crate::planted::plain;
use crate::updated;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::RngExt;

fn problem(n: usize, p: usize, density: f64, seed: u64) -> (Graph, Sparse) {
    let rng = &mut stream(seed, Purpose::Simulation, 0);
    let z = Matrix::normal(n, p, 1.0, rng);
    let pairs = (0..n as u32).flat_map(|i| (0..i).map(move |j| (i, j)));
    let pairs = pairs
        .filter(|&(i, j)| rng.random_bool(if i % 2 == j % 2 { density } else { density / 4.0 }))
        .chain([(0, 1)])
        .collect();
    // Even columns are full, and odd ones sparse.
    (
        Graph::new(n, pairs).unwrap(),
        Sparse::from_dense(&z)
            .map(|_, k, x| if k % 2 == 1 && x < 0.5 { 0.0 } else { x })
            .unit_rows(),
    )
}

fn data_of(graph: &Graph) -> Data {
    Data::new(&graph.clone().into(), &[Relation::PLAIN])
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn the_elbo_never_falls(n in 2..70usize, p in 0..30usize, dim in 1..6usize, density in 0.02..1.0f64, power in 0.2..=1.0f64, effects: bool, fixed: bool, random: bool, seed in 0..1000u64) {
        let (graph, z) = problem(n, p, density, seed);
        let mut config = updated!(Config { seed, ..Config::default() });
        (config.cavi.max_sweeps, config.cavi.tolerance) = (40, 0.0);
        let (data, terms) = (data_of(&graph), Default::default());
        let model = Model { power: power as f32, effects, node_scale: fixed.then_some(0.7), ..plain(&data, &z, &terms, dim) };
        config.train.start = if random { Start::Random } else { Start::Spectral };
        let (_, history, _) = Sweeps::new(model, &config).run(&mut |_| Ok(())).unwrap();
        for pair in history.windows(2) {
            // The sums over pairs are in single precision.
            prop_assert!(pair[1].elbo >= pair[0].elbo - 1e-6 * (pair[0].elbo.abs() + (n * n) as f64), "{pair:?}");
        }
        prop_assert!(history[39].elbo > history[0].elbo);
    }
}

#[test]
fn the_vectorised_bound_matches_a_plain_sum_across_blocks() {
    let ((graph, z), config) = (problem(1100, 4, 0.02, 0), Config::default());
    let (data, terms) = (data_of(&graph), Default::default());
    let mut cavi = Sweeps::new(plain(&data, &z, &terms, 3), &config);
    cavi.update_nodes().unwrap();
    let (mut bound, mut weight_of_last) = (0.0, 0.0);
    for (i, j) in (0..1100).flat_map(|i| (0..i).map(move |j| (i, j))) {
        let logit = cavi.q.logit(i, j);
        let (mean, y) = (f64::from(logit.mean), f64::from(graph.has_edge(i as u32, j as u32)));
        let xi = (mean * mean + f64::from(logit.variance)).sqrt();
        bound += (y - 0.5) * mean - xi / 2.0 - softplus(-xi);
        weight_of_last += if i == 1099 { (xi / 2.0).tanh() / (4.0 * xi) } else { 0.0 };
    }
    let got = cavi.likelihood(&cavi.moments.pair_sums(cavi.intercept(), &cavi.moments, 0.0));
    assert!((got / bound - 1.0).abs() < 1e-4, "{got} against {bound}");
    assert!(
        (cavi.moments.node_sums(1099, cavi.intercept()).weight / weight_of_last - 1.0).abs() < 1e-5
    );
}
