//! Planted blocks: the count, the partition, and the truth of the confidence.

use super::*;
use crate::analysis::structure::Structure;
use crate::model::spectral;
use crate::network::{Graph, Ties};
use crate::planted::{blocks, covariates, graph_from};
use std::sync::atomic::AtomicBool;

fn recipe(basis: Basis) -> Recipe {
    Recipe {
        basis,
        covariates_help: true,
        roles: None,
        smoothing: 10,
        restarts: 20,
        refine: true,
        structured: true,
        disassortative: false,
        seed: 0,
    }
}

fn observed(graph: &Graph) -> Observations {
    let observations = Observations::new(&graph.clone().into(), Vec::new());
    let signals = Structure::of(&observations).signals;
    observations.with_signals(signals)
}

/// Spectral positions stand in for a fit.
fn find(graph: &Graph, z: &Sparse, dim: usize, recipe: Recipe, count: Count) -> Found {
    let observations = observed(graph);
    let posterior = Posterior::sure_of(spectral::positions(&observations, dim, dim, 0));
    super::find(
        Sources { posterior: &posterior, observations: &observations, z, columns: &[] },
        recipe,
        None,
        count,
    )
}

fn chosen_count(graph: &Graph) -> usize {
    let z = Sparse::empty(graph.node_count(), 0);
    find(graph, &z, 12, recipe(Basis::Links), Count::AtMost(usize::MAX)).communities.sizes().len()
}

/// For each community, the block that most of its nodes are from.
fn matched_blocks(found: &Communities, count: usize) -> Vec<usize> {
    let members = |c: u32, block: usize| {
        found.assignments.iter().skip(block).step_by(count).filter(|&&own| own == c).count()
    };
    (0..count as u32).map(|c| (0..count).max_by_key(|&block| members(c, block)).unwrap()).collect()
}

/// The share of nodes that are right, and the worst gap between that and the confidence in any third.
fn accuracy_and_gap(found: &Communities, blocks: &[usize]) -> (f64, f64) {
    let right = |i: usize| f64::from(blocks[found.assignments[i] as usize] == i % blocks.len());
    let mut order: Vec<usize> = (0..found.assignments.len()).collect();
    order.sort_by(|&a, &b| found.confidence[a].total_cmp(&found.confidence[b]));
    let gap = |part: &[usize]| {
        part.iter().map(|&i| f64::from(found.confidence[i]) - right(i)).sum::<f64>()
            / part.len() as f64
    };
    let worst =
        order.chunks(order.len().div_ceil(3)).map(|part| gap(part).abs()).fold(0.0, f64::max);
    (order.iter().map(|&i| right(i)).sum::<f64>() / order.len() as f64, worst)
}

#[test]
fn the_planted_count_is_chosen() {
    for count in [2, 5, 9] {
        let graph = blocks(900, count, 12.0, 0.8, 0);
        assert_eq!(chosen_count(&graph), count);
    }
}

#[test]
fn small_communities_are_counted_beside_large_ones() {
    // Eight blocks of 120 nodes, and two of 40.
    let block = |i: usize| if i < 960 { i / 120 } else { 8 + (i - 960) / 40 };
    let size = |i: usize| if i < 960 { 120.0 } else { 40.0 };
    let graph =
        graph_from(1040, 0, |i, j| 0.003 + f64::from(block(i) == block(j)) * 10.0 / size(i));
    assert_eq!(chosen_count(&graph), 10);
}

#[test]
fn broad_groups_that_hide_most_of_the_structure_give_way_to_a_finer_level() {
    // Sixty tight teams of twenty lie in two loose halves, which are all that two dimensions show.
    let graph = graph_from(1200, 0, |i, j| {
        0.0002 + 0.004 * f64::from(i % 2 == j % 2) + 0.5 * f64::from(i % 60 == j % 60)
    });
    let found =
        find(&graph, &Sparse::empty(1200, 0), 2, recipe(Basis::Links), Count::AtMost(usize::MAX));
    assert_eq!((found.hierarchy.counts(), found.communities.sizes().len()), (vec![2, 60], 60));
}

#[test]
fn confidence_is_the_chance_of_being_right_and_refining_gains() {
    let (graph, z) = (blocks(3000, 4, 6.0, 0.55, 1), covariates(3000, 6, 1, 4, 1));
    let run = |refine: bool| {
        let found =
            find(&graph, &z, 3, Recipe { refine, ..recipe(Basis::Both) }, Count::Exactly(4))
                .communities;
        accuracy_and_gap(&found, &matched_blocks(&found, 4))
    };
    let ((refined, gap), (plain, _)) = (run(true), run(false));
    assert!(
        refined > plain && (0.7..0.95).contains(&refined) && gap < 0.07,
        "{refined} {plain} {gap}"
    );
}

#[test]
fn the_basis_decides_between_links_and_covariates_that_disagree() {
    // The links follow i mod 2, and the covariates i mod 3.
    let (graph, z) = (blocks(600, 2, 12.0, 0.9, 2), covariates(600, 12, 12, 3, 2));
    for (basis, count) in [(Basis::Links, 2), (Basis::Covariates, 3)] {
        let found = find(&graph, &z, 2, recipe(basis), Count::Exactly(count)).communities;
        assert!(accuracy_and_gap(&found, &matched_blocks(&found, count)).0 > 0.95);
    }
}

#[test]
fn new_nodes_are_as_sure_as_they_are_right_and_an_unknown_one_is_not_sure() {
    let (graph, z) = (blocks(900, 3, 10.0, 0.8, 3), covariates(900, 5, 2, 3, 3));
    let Found { communities: old, hierarchy, .. } =
        find(&graph, &z, 2, recipe(Basis::Both), Count::Exactly(3));
    let observations = observed(&graph);
    let placed = |edges: Vec<(u32, u32)>, new_z: &Sparse| {
        let given = &Ties::from(Graph::new(900 + new_z.rows(), edges).unwrap());
        let data = &crate::model::Data::new(given, &observations.described);
        place(
            &old,
            &hierarchy,
            &Arrivals { observations: &observations, z: &z, new_z, given, data },
        )
        .0
    };
    let new = placed(Vec::new(), &covariates(1500, 5, 2, 3, 4));
    let (accuracy, gap) = accuracy_and_gap(&new, &matched_blocks(&old, 3));
    assert!(accuracy > 0.7 && gap < 0.06, "{accuracy} {gap}");

    let new = placed(vec![(901, 0), (901, 3), (901, 6), (901, 9)], &Sparse::empty(2, 5));
    assert!((new.confidence[0] - 1.0 / 3.0).abs() < 0.03 && new.confidence[1] > 0.9);
    assert_eq!(matched_blocks(&old, 3)[new.assignments[1] as usize], 0);
}

#[test]
fn an_abandoned_search_finds_no_level() {
    let observations = observed(&blocks(600, 3, 12.0, 0.9, 2));
    let found = |is_abandoned: bool| {
        EdgeLevels::search_until(&observations, &AtomicBool::new(is_abandoned)).partitions()
    };
    assert_eq!((found(false)[0].count, found(true).len()), (3, 0));
}

#[test]
fn a_rival_count_lowers_the_confidence_of_the_nodes_that_it_splits() {
    let communities = Communities { confidence: vec![0.9; 12], ..Communities::one(12) };
    let halves = Communities { assignments: (0..12).map(|node| node / 8).collect(), ..communities };
    // The rival cuts the first community into four, and leaves the second.
    let rival = Partition::new((0..12).map(|node| node.min(8) / 2).collect());
    let confidence = halves.allowing_for(&rival).confidence;
    assert!((confidence[0] - 0.9 * 0.7).abs() < 1e-6 && confidence[11] == 0.9, "{confidence:?}");
}

#[test]
fn a_column_takes_over_only_where_it_leads_the_covariates_and_misses_the_ties() {
    let graph = blocks(600, 4, 14.0, 0.8, 0);
    let (truth, rival) = (
        Partition::new((0..600).map(|i| i % 4).collect()),
        Partition::new((0..600).map(|i| i % 5).collect()),
    );
    let nested = nested::Nested::new(&observed(&graph));
    assert!(columns::explains_too_little(&nested, &rival, &truth, true));
    assert!(!columns::explains_too_little(&nested, &truth, &truth, false));
    // Forty covariates share the evidence, unless they are all one column's.
    let z = covariates(600, 40, 40, 5, 0);
    assert!(!columns::has_leading_column(&z, &[], &rival));
    assert!(columns::has_leading_column(&z, std::slice::from_ref(&(0..40)), &rival));
}
