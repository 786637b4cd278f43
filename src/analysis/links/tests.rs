//! The correction and the search, on networks whose true probabilities are known.

use super::*;
use crate::inference::svi::Corrections;
use crate::linalg::Matrix;
use crate::model::Posterior;
use crate::network::Split;
use crate::planted::{covariates, graph_from, latent};
use crate::updated;

fn rules_for(posterior: &Posterior, graph: &Ties) -> Vec<LinkRules> {
    let split = Split::new(graph, 0.1, 0, 1).unwrap();
    let experiment = Experiment { pairs: Arc::new(posterior), split: &split };
    learn(&[experiment], graph, &Sparse::empty(graph.node_count(), 0), 0)
}

/// Circles of twelve, of which a posterior that knows only the density sees nothing.
fn circles(nodes: usize) -> (Posterior, Ties) {
    let graph =
        graph_from(nodes, 0, |i, j| if i / 12 == j / 12 { 0.6 } else { 2.0 / nodes as f64 });
    (
        updated!(Posterior {
            intercept: graph.log_odds() as f32,
            ..Posterior::sure_of(Matrix::zeros(nodes, 1))
        }),
        graph.into(),
    )
}

#[test]
fn a_true_model_is_left_alone_and_one_that_is_too_sure_is_mended() {
    let (mut truth, graph) = latent(1500, 3, -5.5, 0);
    let graph = Ties::from(graph);
    // The experiment sees nine tenths of the edges.
    truth.intercept += 0.9f32.ln();
    assert_eq!(rules_for(&truth, &graph)[0].correction, None);

    let wrong =
        updated!(Posterior { positions: truth.positions.clone().scaled(1.5), ..truth.clone() });
    let (rules, z) = (rules_for(&wrong, &graph), Sparse::empty(1500, 0));
    let pairs: Vec<_> =
        (0..700).map(|i| (i, i + 700).into()).filter(|&pair| !graph.has_edge(pair)).collect();
    let links = Predictor::new(Arc::new(&wrong), &graph, &z, &rules, 0.1).pairs(&pairs);
    let true_probability =
        |link: &Link| truth.probability(link.source as usize, link.target as usize);
    let error = |stated: fn(&Link) -> f64| {
        links.iter().map(|link| (stated(link) / true_probability(link)).ln().abs()).sum::<f64>()
            / links.len() as f64
    };
    let errors = [error(|link| link.probability), error(|link| link.model_probability)];
    assert!(errors[0] < 0.4 * errors[1], "{errors:?}");
}

#[test]
fn a_corrections_interval_covers_the_truth_nine_times_in_ten() {
    // The model claims no doubt and errs only in its intercept, so the width is the correction's own.
    let cover = |seed: u64| {
        let (mut truth, graph) = latent(900, 3, -5.0, seed);
        let (graph, z) = (Ties::from(graph), Sparse::empty(900, 0));
        let wrong = updated!(Posterior { intercept: truth.intercept + 1.5, ..truth.clone() });
        let rules = rules_for(&wrong, &graph);
        truth.intercept += 0.9f32.ln();
        let pairs: Vec<_> = (0..450).map(|i| (i, i + 450).into()).collect();
        let links = Predictor::new(Arc::new(&wrong), &graph, &z, &rules, 0.1).pairs(&pairs);
        let covers = |link: &&Link| {
            (link.lower..link.upper)
                .contains(&truth.probability(link.source as usize, link.target as usize))
        };
        links.iter().filter(covers).count() as f64 / links.len() as f64
    };
    let mean = (0..12).map(cover).sum::<f64>() / 12.0;
    assert!((0.8..0.98).contains(&mean), "{mean}");
}

#[test]
fn the_likeliest_missing_links_are_real_as_often_as_is_stated() {
    let (posterior, truth) = circles(2400);
    let z = Sparse::empty(2400, 0);
    for share in [0.1, 0.3] {
        let seen = Split::new(&truth, share, 1, 0).unwrap().kept;
        let rules = rules_for(&posterior, &seen);
        let predictor = Predictor::new(Arc::new(&posterior), &seen, &z, &rules, share);
        let mut links =
            predictor.top(&predictor.search(&seen, 2400, false), &(0..2400).collect::<Vec<_>>(), 6);
        links.sort_by(|a, b| b.probability.total_cmp(&a.probability));
        for part in [&links[..2000], &links[2000..]] {
            let stated: f64 = part.iter().map(|link| link.missing_probability).sum();
            let found = part.iter().filter(|link| truth.has_edge(link.pair())).count() as f64;
            assert!(
                (1.0 / 1.7..1.7).contains(&(stated / found)),
                "share {share}: {stated} stated, {found} found"
            );
        }
        assert!(
            rules[0].top.iter().all(|bin| (0.5..2.0).contains(&(bin.stated / bin.found))),
            "{:?}",
            rules[0].top
        );
    }
}

#[test]
fn the_exact_search_finds_the_best_pairs_and_the_shortlists_nearly_all_of_them() {
    let (latent, circles) = (latent(6000, 4, -7.5, 1), circles(6000));
    let latent = (latent.0, latent.1.into());
    let z = Sparse::empty(6000, 0);
    let sources: Vec<usize> = (0..6000).step_by(60).collect();
    for ((posterior, graph), rules) in
        [(&latent, vec![LinkRules::default()]), (&circles, rules_for(&circles.0, &circles.1))]
    {
        let predictor = Predictor::new(Arc::new(posterior), graph, &z, &rules, 0.1);
        let [exact, listed] = [true, false]
            .map(|exact| predictor.top(&predictor.search(graph, 6000, exact), &sources, 3));
        let open: Vec<_> =
            (1..6000).map(|j| (0, j).into()).filter(|&pair| !graph.has_edge(pair)).collect();
        let mut all: Vec<f64> =
            predictor.pairs(&open).iter().map(|link| link.probability).collect();
        all.sort_by(|a, b| b.total_cmp(a));
        assert!((0..3).all(|k| (exact[k].probability / all[k] - 1.0).abs() < 1e-4));
        let found = exact.iter().filter(|link| listed.contains(link)).count();
        assert!(listed.len() == 300 && found >= 285, "{found} of 300");
    }
}

#[test]
fn the_shared_covariance_is_that_of_drawn_coefficients() {
    let z = covariates(4, 3, 0, 1, 0);
    let posterior = updated!(Posterior {
        coefficients: Matrix::zeros(3, 2),
        coefficient_variances: vec![0.5, 0.1, 0.3],
        ..Posterior::sure_of(Matrix::zeros(4, 2))
    });
    let rng = &mut crate::random::stream(0, crate::random::Purpose::Sample, 0);
    let mut draw = || {
        let b = Matrix::from_fn(3, 2, |k, _| {
            posterior.coefficient_variances[k].sqrt() * crate::random::normal(rng)
        });
        let x = z.times(&b);
        f64::from(crate::linalg::dot(x.row(0), x.row(1)))
    };
    let want = (0..40_000).map(|_| draw()).sum::<f64>() / 40_000.0;
    let pairs = Corrections::of_svi(true).for_means(&posterior, &z).pairs(&posterior, &z, None);
    let got = pairs.eta(0, 0, 1).mean;
    assert!(want.abs() > 0.1 && (f64::from(got) - want).abs() < 0.03, "{got} against {want}");
}

#[test]
fn the_cosine_of_averaged_covariates_is_the_same_however_it_is_found() {
    // Node 0 is a hub, and the rest make a path.
    let graph = graph_from(300, 0, |i, j| f64::from(j == 0 || i == j + 1));
    let z = covariates(300, 6, 2, 3, 0);
    let posterior = updated!(Posterior {
        coefficient_variances: vec![0.0; 6],
        ..Posterior::sure_of(Matrix::zeros(300, 2))
    });
    let averaged = graph
        .smoother()
        .times(&z.times(&Matrix::from_fn(6, 6, |i, k| f32::from(i == k))))
        .unit_rows();
    let (ties, pairs): (Ties, Arc<dyn PairPosterior>) = (graph.into(), Arc::new(&posterior));
    for sources in [1, 300] {
        let evidence = Evidence::new(&pairs, &ties, 0, &z, true).for_sources(sources);
        assert_eq!(Vec::from_iter(evidence.surroundings().hubs.keys()), [&0]);
        let mut source = source::Source::new(&evidence, Some(evidence.surroundings()));
        for (i, j) in [(7, 0), (0, 7), (7, 9), (250, 0)] {
            source.move_to(i);
            let want = crate::linalg::dot(averaged.row(i), averaged.row(j));
            assert!((source.averaged_cosine(j) - want).abs() < 1e-5, "{i}, {j}");
        }
    }
}

#[test]
fn the_nodes_further_out_are_three_steps_away_and_have_the_most_walks() {
    // From node 0, node 4 is reached by way of both 2 and 3, node 5 by way of 3 alone, and node 6 in four steps.
    let edges = vec![(0, 1), (1, 2), (1, 3), (2, 4), (3, 4), (3, 5), (5, 6)];
    let ties = Ties::from(crate::network::Graph::new(7, edges).unwrap());
    let (z, posterior) = (Sparse::empty(7, 0), Posterior::sure_of(Matrix::zeros(7, 2)));
    let pairs: Arc<dyn PairPosterior> = Arc::new(&posterior);
    let evidence = Evidence::new(&pairs, &ties, 0, &z, true);
    let mut source = source::Source::new(&evidence, Some(evidence.surroundings()));
    source.move_to(0);
    let mut nodes =
        |count: usize| Vec::from_iter(source.further_out(count).iter().map(|entry| entry.1));
    assert_eq!([nodes(9), nodes(1), nodes(0)], [vec![4, 5], vec![4], vec![]]);
}
