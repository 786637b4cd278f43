//! CALSM beside the baselines, on the same data and seeds.

use crate::analysis::kmeans::kmeans;
use crate::analysis::metrics::{Agreement, LinkScores, correlation, mean};
use crate::baselines::{Baseline, Inputs};
use crate::config::{Auto, Config};
use crate::error::{Error, Result};
use crate::fit::fit;
use crate::inference::Observer;
use crate::network::{Network, Pair, Split};
use crate::simulate::Truth;
use crate::updated;
use std::time::Instant;

/// The baselines' dimension when nothing gives one: the paper's.
const USUAL_DIM: usize = 5;

/// One method's means over the seeds. A figure that does not apply is `None`.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Comparison {
    /// The method's name.
    pub method: &'static str,
    /// The time of one fit, with its clustering.
    pub seconds: Option<f64>,
    /// Against the labels.
    pub rand_index: Option<f64>,
    /// Against the labels.
    pub ari: Option<f64>,
    /// Against the labels.
    pub nmi: Option<f64>,
    /// On held-out edges.
    pub link_auc: Option<f64>,
    /// Of fitted and true probabilities, in a simulation.
    pub correlation: Option<f64>,
    /// Why the method could not run, if it could not.
    pub skipped: Option<String>,
}

impl Comparison {
    /// The names of all methods, in the order in which they run.
    pub fn methods() -> Vec<&'static str> {
        ["CALSM"].into_iter().chain(Baseline::ALL.map(Baseline::name)).collect()
    }

    /// (name, value) of each figure.
    pub fn figures(&self) -> [(&'static str, Option<f64>); 6] {
        [
            ("seconds", self.seconds),
            ("rand_index", self.rand_index),
            ("ari", self.ari),
            ("nmi", self.nmi),
            ("link_auc", self.link_auc),
            ("correlation", self.correlation),
        ]
    }
}

/// One method on one seed.
fn once(
    baseline: Option<Baseline>,
    network: &Network,
    truth: Option<&Truth>,
    config: &Config,
    split: Option<&Split>,
    observer: &mut dyn Observer,
) -> Result<Comparison> {
    let n = network.ids.len() as u32;
    let true_positions = truth.filter(|truth| truth.positions.cols() > 0);
    // Every pair of a small network, and an even spread of a large one's.
    let all_pairs = true_positions.iter().flat_map(|_| {
        (0..n).flat_map(|i| {
            (i % (1 + n / 1500)..i).step_by(1 + n as usize / 1500).map(move |j| Pair::from((j, i)))
        })
    });
    let (held, no_pairs) = (split.map_or(0, |split| split.edges.len()), Vec::new());
    let pairs: Vec<_> = split
        .map_or([&no_pairs; 2], |split| [&split.edges, &split.non_edges])
        .into_iter()
        .flatten()
        .copied()
        .chain(all_pairs)
        .collect();

    let tested = held + split.map_or(0, |split| split.non_edges.len());
    let clock = Instant::now();
    let seconds;
    let (communities, scores, are_probabilities): (_, Vec<f64>, _) = match baseline {
        None => {
            let seen = Network {
                ties: split.map_or(&network.ties, |split| &split.kept).clone(),
                labels: None,
                ..network.clone()
            };
            let fitted = fit(&seen, config, observer)?;
            seconds = clock.elapsed().as_secs_f64();
            (
                fitted.communities.assignments.clone(),
                fitted.predict_pairs(&pairs)?.iter().map(|link| link.probability).collect(),
                true,
            )
        }
        Some(baseline) => {
            let count = config.communities.count.value();
            let dim = config
                .model
                .dim
                .value()
                .or(true_positions.map(|truth| truth.positions.cols()))
                .or(count)
                .unwrap_or(USUAL_DIM)
                .min(n as usize);
            let (graph, communities) =
                (split.map_or(&network.ties, |split| &split.kept).graph(), count.unwrap_or(dim));
            let inputs = Inputs {
                graph,
                z: &network.covariates.values,
                active: truth.map(|truth| &truth.active[..]),
                dim,
                communities,
                seed: config.seed,
            };
            let estimate = baseline.run(&inputs).map_err(Error::Invalid)?;
            let found = kmeans(
                &estimate.points.clone().unit_rows(),
                communities,
                config.communities.restarts,
                config.seed,
            )
            .assignments;
            seconds = clock.elapsed().as_secs_f64();
            (
                found,
                pairs
                    .iter()
                    .map(|pair| estimate.score(pair.source as usize, pair.target as usize))
                    .collect(),
                estimate.gives_probabilities(),
            )
        }
    };
    let agreement = network.labels.as_ref().and_then(|labels| Agreement::new(labels, &communities));
    let true_probabilities = |truth: &Truth| {
        pairs[tested..]
            .iter()
            .map(|pair| truth.probability(pair.source as usize, pair.target as usize))
            .collect::<Vec<_>>()
    };
    Ok(Comparison {
        seconds: Some(seconds),
        rand_index: agreement.map(|agreement| agreement.rand_index),
        ari: agreement.map(|agreement| agreement.ari),
        nmi: agreement.map(|agreement| agreement.nmi),
        link_auc: split.map(|_| LinkScores::new(&scores[..held], &scores[held..tested]).auc),
        correlation: true_positions
            .filter(|_| are_probabilities)
            .map(|truth| correlation(&true_probabilities(truth), &scores[tested..])),
        ..Comparison::default()
    })
}

/// Runs the named methods, or all if none is named, on `seeds` seeds from `config.seed` on.
///
/// With labels, every method is told their number unless `communities.count` says otherwise. Edges
/// are held out if `links.holdout` asks, or else a tenth of them when nothing else can score a fit.
pub fn compare(
    network: &Network,
    truth: Option<&Truth>,
    config: &Config,
    methods: &[String],
    seeds: usize,
    observer: &mut dyn Observer,
) -> Result<Vec<Comparison>> {
    let (mut config, names) = (config.clone(), Comparison::methods());
    if let Some(unknown) =
        methods.iter().find(|method| !names.iter().any(|name| name.eq_ignore_ascii_case(method)))
    {
        return Err(Error::invalid(format!(
            "there is no method \"{unknown}\"; choose from {}",
            names.join(", ")
        )));
    }
    if let (Auto::Auto, Some(labels)) = (config.communities.count, &network.labels) {
        config.communities.count = Auto::Value(labels.names.len());
    }
    // What is wrong for every method is an error. CAVI's size limit is only a reason to skip CALSM.
    crate::fit::check(
        network,
        &updated!(Config { method: crate::config::Method::Auto, ..config.clone() }),
    )?;
    let scored = network.labels.is_some() || truth.is_some_and(|truth| truth.positions.cols() > 0);
    let holdout = Some(std::mem::take(&mut config.links.holdout))
        .filter(|&share| share > 0.0)
        .or((!scored).then_some(0.1));
    let mut rows = Vec::new();
    for (method, baseline) in
        names.into_iter().zip([None].into_iter().chain(Baseline::ALL.map(Some)))
    {
        if !methods.is_empty() && !methods.iter().any(|name| name.eq_ignore_ascii_case(method)) {
            continue;
        }
        let runs = (config.seed..).take(seeds).map(|seed| {
            observer.stage(&format!("{method}, seed {seed}"), 0);
            let split = holdout
                .and_then(|share| Split::new(&network.ties, share, seed, 0))
                .filter(|split| !split.non_edges.is_empty());
            once(
                baseline,
                network,
                truth,
                &updated!(Config { seed, ..config.clone() }),
                split.as_ref(),
                observer,
            )
        });
        rows.push(match runs.collect::<Result<Vec<_>>>() {
            Ok(runs) => {
                let average = |k: usize| {
                    runs.iter()
                        .map(|run| run.figures()[k].1)
                        .collect::<Option<Vec<_>>>()
                        .map(|values| mean(&values))
                };
                let [seconds, rand_index, ari, nmi, link_auc, correlation] =
                    std::array::from_fn(average);
                Comparison {
                    method,
                    seconds,
                    rand_index,
                    ari,
                    nmi,
                    link_auc,
                    correlation,
                    skipped: None,
                }
            }
            Err(Error::Interrupted) => return Err(Error::Interrupted),
            Err(reason) => {
                Comparison { method, skipped: Some(reason.to_string()), ..Comparison::default() }
            }
        });
    }
    Ok(rows)
}
