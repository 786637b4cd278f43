//! The sums against a plain loop, and the test's error rates on planted networks.

use super::moran::{moments, products};
use super::*;
use crate::linalg::Matrix;
use crate::network::Graph;
use crate::planted::{blocks, covariates, graph_from};
use rand::RngExt;

fn tested(graph: Graph, z: &Sparse, groups: &[Range<usize>]) -> Association {
    let presence =
        Presence { nodes: (0..z.rows() as u32).collect(), columns: (0..z.cols()).collect() };
    Association::test(
        &Observations::new(&graph.into(), Vec::new()),
        z,
        &[presence],
        groups,
        Question::default(),
    )
}

#[test]
fn the_sums_match_a_plain_loop() {
    let z = covariates(30, 4, 2, 3, 0).map(|_, _, x| x.max(0.0));
    let graph = blocks(30, 3, 6.0, 0.5, 0);
    let pairs: Vec<_> = graph.edges().map(|(i, j)| ([i, j], (i % 4) as f32 - 1.0)).collect();
    let (moments, rows) = (moments(&z), (0..30).rev().collect::<Vec<u32>>());
    for (k, got) in products(&z, &moments, &pairs, &rows).into_iter().enumerate() {
        let value = |i: u32| z.row(29 - i as usize).find(|e| e.0 == k).map_or(0.0, |e| e.1.into());
        let term = |&([i, j], weight): &([u32; 2], f32)| {
            let product = (value(i) - moments[k].mean) * (value(j) - moments[k].mean);
            f64::from(weight) * (product + moments[k].variance / 29.0)
        };
        let want: f64 = pairs.iter().map(term).sum();
        assert!((got - want).abs() < 1e-3, "{got} against {want}");
    }
}

#[test]
fn noise_is_selected_in_under_a_twentieth_of_networks_and_the_truth_in_all() {
    let mut false_alarms = 0;
    for seed in 0..120 {
        let rng = &mut stream(seed, Purpose::Simulation, 0);
        // One true indicator, five measurements, and rare words.
        let z = Sparse::from_dense(&Matrix::from_fn(200, 30, |i, k| match k {
            0 => f32::from(i % 4 == 0),
            1..6 => rng.random(),
            _ => f32::from(rng.random_bool(0.03)),
        }));
        let found = tested(blocks(200, 4, 8.0, 0.7, seed), &z, &[1..6, 6..30]);
        assert!(found.passes(found.parts[0]) && found.parts[0] > 0.0);
        let mut noise = found.parts[1..].iter().chain(&found.wholes);
        false_alarms += usize::from(noise.any(|&score| found.passes(score)));
    }
    assert!(false_alarms <= 6, "{false_alarms} of 120");
}

#[test]
fn opposites_that_attract_are_related_and_nothing_is_on_a_complete_graph() {
    let z = Sparse::from_dense(&Matrix::from_fn(60, 1, |i, _| (i % 2) as f32));
    let across = graph_from(60, 0, |i, j| if (i + j) % 2 == 1 { 0.2 } else { 0.05 });
    let found = tested(across, &z, &[]);
    assert!(found.related() && found.parts[0] < 0.0);
    assert!(!tested(graph_from(60, 0, |_, _| 1.0), &z, &[]).related());
}

#[test]
fn a_covariate_that_only_sets_the_degrees_is_seldom_related_beyond_them() {
    let is_related = |seed: u64, of_groups: f64| {
        let rng = &mut stream(seed, Purpose::Simulation, 0);
        let z = Matrix::from_fn(300, 2, |i, k| {
            if k == 0 { crate::random::normal(rng) } else { (i % 2) as f32 }
        });
        let activity = |i: usize| (0.7 * f64::from(z.row(i)[0])).exp();
        let graph = graph_from(300, seed, |i, j| {
            0.03 * activity(i) * activity(j) * if i % 2 == j % 2 { of_groups } else { 1.0 }
        });
        let (observations, z) =
            (Observations::new(&graph.into(), Vec::new()), Sparse::from_dense(&z));
        let presence = Presence { nodes: (0..300).collect(), columns: vec![0, 1] };
        Association::test(
            &observations,
            &z,
            &[presence],
            &[],
            Question { given_degrees: true, ..Question::default() },
        )
        .related()
    };
    let false_alarms = (0..100).filter(|&seed| is_related(seed, 1.0)).count();
    assert!(
        false_alarms <= 4 && (0..10).all(|seed| is_related(seed, 1.4)),
        "{false_alarms} of 100"
    );
}
