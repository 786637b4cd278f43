//! The choices that the stages make.

use super::prepare::{Choices, Prepared, prepare};
use super::select::{Plan, dimension_grid, lower_dimension, select};
use super::*;
use crate::Kind;
use crate::linalg::Matrix;
use crate::model::{Likelihood, Posterior, Role};
use crate::network::{Covariates, Ties};
use crate::planted::{blocks, covariates};
use calsm_svi::problem::{Problem, kind};

fn config_with(settings: &[(&str, &str)]) -> Config {
    let mut config = Config::default();
    settings.iter().for_each(|(key, value)| config.set(key, value).unwrap());
    config
}

fn prepared<'a>(network: &'a Network, config: &'a Config) -> Prepared<'a> {
    prepare(network, config, &mut Journal { observer: &mut (), warnings: Vec::new() }).unwrap()
}

fn plan(network: &Network, settings: &[(&str, &str)]) -> Plan {
    let config = config_with(settings);
    let prepared = prepared(network, &config);
    let (journal, (device, device_reason)) =
        (Journal { observer: &mut (), warnings: Vec::new() }, prepared.device.clone());
    let mut context = Context {
        config: &config,
        journal,
        checkpoints: &mut (),
        device,
        device_reason,
        cost: Cost::default(),
    };
    select(&prepared, &mut context).unwrap()
}

#[test]
fn the_grid_follows_the_nodes_the_method_and_the_settings() {
    let network = Network::new(blocks(40, 2, 6.0, 0.8, 0));
    let grid = |settings: &[(&str, &str)], nodes: usize| {
        let config = config_with(settings);
        dimension_grid(&config, prepared(&network, &config).method.abilities(), nodes)
    };
    assert_eq!(grid(&[], 1000), [28, 12, 8, 6, 4, 3, 2]);
    assert_eq!(grid(&[], 40), [4, 3, 2]);
    assert_eq!(grid(&[], 5), [2]);
    assert_eq!(grid(&[("method", "cavi")], 1000), [6, 4, 3, 2]);
    assert_eq!(grid(&[("model.dim", "9")], 40), [9]);
}

#[test]
fn the_next_dimension_has_room_for_those_in_use_unless_the_edges_are_few() {
    let next = |dim, in_use, has_few_edges| {
        lower_dimension(&[28, 12, 8, 6, 4, 3, 2], dim, in_use, has_few_edges)
    };
    assert_eq!(
        [next(28, 5, false), next(28, 0, false), next(28, 13, false)],
        [Some(6), Some(12), None]
    );
    assert_eq!([next(8, 7, false), next(8, 7, true), next(2, 1, true)], [None, Some(6), None]);
}

#[test]
fn a_dense_layer_is_tempered_unless_there_are_terms_or_the_settings_say() {
    let (dense, sparse) = (blocks(60, 2, 30.0, 0.5, 0), blocks(60, 2, 4.0, 0.5, 1));
    let in_layer =
        |layer: u32| move |(source, target)| (crate::Pair { layer, source, target }, 1.0);
    let edges = dense.edges().map(in_layer(0)).chain(sparse.edges().map(in_layer(1)));
    let kind = crate::updated!(Kind {
        layers: vec!["dense".into(), "sparse".into()],
        ..Default::default()
    });
    let ages = Covariates::new(covariates(60, 1, 0, 1, 0)).with_names(vec!["age".into()]).unwrap();
    let network = Network::from_ties(Ties::new(60, edges.collect(), kind).unwrap())
        .with_covariates(ages)
        .unwrap();
    let power = |settings: &[(&str, &str)]| {
        prepared(&network, &config_with(settings)).relations(&network.ties)[0].power
    };
    let terms = ("model.terms", "absdiff(age)");
    assert_eq!(power(&[]), 300.0 / dense.edge_count() as f32);
    assert_eq!(power(&[("method", "mcmc")]), power(&[]));
    assert_eq!(power(&[terms, ("model.balance_layers", "true")]), power(&[]));
    assert_eq!([power(&[terms]), power(&[("model.balance_layers", "false")])], [1.0; 2]);
}

#[test]
fn weights_are_a_relation_of_their_own_and_counts_are_not() {
    let relations = |kinds: u16| {
        let (network, config) =
            (Network::from_ties(Problem::of_kind(kinds, 30, 60, 0, 0, 0).ties), Config::default());
        let relations = prepared(&network, &config).relations(&network.ties);
        relations.iter().map(|own| (own.role, own.likelihood)).collect::<Vec<_>>()
    };
    assert_eq!(
        relations(kind::WEIGHTED),
        [(Role::Ties, Likelihood::Bernoulli), (Role::Weights, Likelihood::Normal)]
    );
    assert_eq!(relations(kind::POISSON | kind::LAYERED), [(Role::Ties, Likelihood::Poisson); 2]);
}

#[test]
fn covariates_come_in_if_they_are_related_and_stay_out_if_they_are_noise() {
    let with = |informative: usize| {
        let values = Covariates::new(covariates(300, 6, informative, 3, 0));
        plan(&Network::new(blocks(300, 3, 8.0, 0.8, 0)).with_covariates(values).unwrap(), &[])
    };
    let (related, noise) = (with(3), with(0));
    assert!(related.choices.covariates && !related.choices.disassortative, "{:?}", related.choices);
    assert_eq!((noise.choices.covariates, noise.verdict), (false, CovariateVerdict::DidNotHelp));
}

#[test]
fn nothing_is_tried_where_nothing_is_left_to_choose() {
    let network = Network::new(blocks(100, 2, 8.0, 0.8, 0));
    let fixed = plan(&network, &[("model.dim", "3"), ("method", "mcmc")]);
    assert!(fixed.trials.is_empty() && fixed.start.is_none());
    assert_eq!(
        fixed.choices,
        Choices { dim: 3, covariates: false, disassortative: false, node_scale: None }
    );
    assert!(!plan(&network, &[("model.dim", "3")]).trials.is_empty());
}

#[test]
fn positions_that_collapsed_are_fitted_again_unless_they_will_be_sampled() {
    let network = Network::new(blocks(100, 2, 8.0, 0.8, 0));
    let has_collapsed = |settings: &[(&str, &str)], size: f32| {
        let q = Posterior::sure_of(Matrix::from_fn(100, 2, |i, _| size * (i % 2) as f32));
        infer::has_collapsed(
            &prepared(&network, &config_with(settings)),
            &plan(&network, settings),
            &q,
        )
    };
    assert!(has_collapsed(&[], 1e-3));
    assert!(!has_collapsed(&[], 1.0) && !has_collapsed(&[("method", "mcmc")], 1e-3));
}
