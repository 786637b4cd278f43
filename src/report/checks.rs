//! The plots by which a reader can judge the fit.

use super::plot::{BLUE, Plot, VERMILION};
use crate::analysis::links::missing_probability;
use crate::analysis::metrics::threshold_counts;
use crate::fit::{Fit, HeldOut};
use crate::model::special::sigmoid;
use crate::random::{Purpose, stream, subset};
use rayon::prelude::*;

/// The most points in a plot.
const MOST_POINTS: usize = 500;
/// The nodes whose fitted degrees are shown, and those against which a degree is worked out.
const MOST_NODES: usize = 100;
const MOST_PARTNERS: usize = 3000;

/// Log odds under which a link is rare.
const RARE: f32 = -4.0;

pub fn figure(name: &str, title: &str, caption: &str, svg: &str) -> String {
    format!(
        r#"<figure><h3>{title}</h3>{svg}<figcaption>{caption} <button class="save" data-name="{name}">Save as SVG</button></figcaption></figure>"#
    )
}

fn thinned(points: Vec<[f64; 2]>) -> Vec<[f64; 2]> {
    let last = points.last().copied();
    points.iter().step_by(points.len().div_ceil(MOST_POINTS).max(1)).copied().chain(last).collect()
}

/// (observed, expected) for a sample of nodes, each against a sample of the others.
fn degrees(fit: &Fit) -> Vec<[f64; 2]> {
    let (ties, rng) = (fit.seen(), &mut stream(fit.summary.seed, Purpose::Sample, 4));
    let n = ties.node_count();
    let (nodes, others) = (subset(n, MOST_NODES, rng), subset(n, MOST_PARTNERS, rng));
    let pairs = fit.pairs();
    let z = fit.fitted_z();
    // `doubts` holds z_ik var(b_k) for each covariate k.
    let probability = |layer: usize, i: usize, j: usize, doubts: &[f32]| {
        let logit = pairs.eta_given(layer, i, j, z.row(j).map(|(k, x)| x * doubts[k]).sum());
        let relation = fit.posterior.relation(layer);
        // For a rare link the score's odds are the probability, and far cheaper.
        match relation.ranking_score(logit) {
            ..RARE => sigmoid(relation.ranking_score(logit).into()),
            _ => relation.tie_probability(logit),
        }
    };
    let expected = |i: usize| {
        let mut doubts = vec![0.0; z.cols()];
        z.row(i).for_each(|(k, x)| doubts[k] = x * fit.posterior.coefficient_variances[k]);
        let doubts = &doubts;
        let partners = others
            .iter()
            .filter(|&&j| ties.could_link(i, j) && !ties.is_unobserved(i as u32, j as u32));
        partners
            .flat_map(|&j| {
                (0..ties.layers.len()).map(move |layer| probability(layer, i, j, doubts))
            })
            .sum::<f64>()
            * n as f64
            / others.len() as f64
    };
    let observed =
        |i: usize| ties.layers.iter().map(|layer| layer.lists(0).of(i).len()).sum::<usize>();
    nodes.par_iter().map(|&i| [observed(i) as f64, expected(i)]).collect()
}

/// (predicted, observed) shares of edges in bins of equal size, at even odds.
fn calibration(held_out: &HeldOut, log_odds: f64) -> Vec<[f64; 2]> {
    let balanced = |p: f64| sigmoid((p / (1.0 - p)).ln() - log_odds);
    let mut pairs: Vec<[f64; 2]> = held_out
        .edges
        .iter()
        .map(|&p| [balanced(p), 1.0])
        .chain(held_out.non_edges.iter().map(|&p| [balanced(p), 0.0]))
        .collect();
    pairs.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let bins = (pairs.len() / 30).clamp(2, 15);
    pairs
        .chunks(pairs.len().div_ceil(bins).max(1))
        .map(|bin| [0, 1].map(|k| bin.iter().map(|pair| pair[k]).sum::<f64>() / bin.len() as f64))
        .collect()
}

/// How the likeliest pairs fared on the validation edges.
pub fn top_calibration(fit: &Fit) -> String {
    let mut bins: Vec<_> = fit.rules.iter().flat_map(|rules| &rules.top).collect();
    bins.sort_by(|a, b| a.stated.total_cmp(&b.stated));
    if bins.len() < 2 {
        return String::new();
    }
    let share = fit.summary.missing_share;
    let plot = Plot {
        labels: ["stated chance that a link is missing", "share that were"],
        points: bins
            .iter()
            .map(|bin| [bin.stated, bin.found].map(|odds| missing_probability(odds, share)))
            .collect(),
        line: true,
        dots: 3.0,
        diagonal: true,
        colour: VERMILION,
        others: Vec::new(),
    };
    let caption = format!(
        "Some edges were hidden from a trial fit and sought among its likeliest pairs. Points should follow the dashed line. \
         Both axes take {} of real links to be unrecorded. Any correction was learnt on these same edges, which flatters it a little.",
        super::percent(share)
    );
    figure("missing-links", "Are these chances true?", &caption, &plot.svg())
}

pub fn figures(fit: &Fit) -> String {
    let line = |labels, points, colour| Plot {
        labels,
        points: thinned(points),
        line: true,
        dots: 0.0,
        diagonal: false,
        colour,
        others: Vec::new(),
    };
    let has_rate = fit.history.iter().any(|epoch| epoch.learning_rate > 0.0);
    let step = if has_rate { "epoch" } else { "sweep" };
    let trace = fit.history.iter().map(|epoch| [epoch.epoch as f64, epoch.elbo]).collect();
    let warm = if fit.summary.trials.is_empty() || !has_rate {
        ""
    } else {
        " This last stage began where the best trial fit ended."
    };
    let mut html = figure(
        "elbo",
        "Training",
        &format!("The ELBO is the score that training raises. It should level off.{warm}"),
        &line([step, "ELBO"], trace, BLUE).svg(),
    );
    if has_rate {
        let rates =
            fit.history.iter().map(|epoch| [epoch.epoch as f64, epoch.learning_rate]).collect();
        html += &figure(
            "learning-rate",
            "Step size",
            "It is lowered each time the ELBO stalls.",
            &line([step, "learning rate"], rates, VERMILION).svg(),
        );
    }
    let sample = if fit.ids.len() > MOST_NODES {
        format!("A sample of {MOST_NODES} nodes")
    } else {
        "Every node".into()
    };
    let caption = format!(
        "{sample}. Points should follow the dashed line, though the prior draws extreme degrees toward the middle."
    );
    // Which real values were measured is no part of the model.
    if fit.ties.has_zeros() {
        let plot = Plot {
            labels: ["observed degree", "fitted degree"],
            points: degrees(fit),
            line: false,
            dots: 2.2,
            diagonal: true,
            colour: BLUE,
            others: Vec::new(),
        };
        html += &figure("degrees", "Degrees", &caption, &plot.svg());
    }
    if let Some((held_out, scores)) = fit.held_out.as_ref().zip(fit.summary.held_out.as_ref()) {
        let counts = threshold_counts(&held_out.edges, &held_out.non_edges);
        let shares = counts.iter().map(|(edges, non_edges)| {
            [non_edges / held_out.non_edges.len() as f64, edges / held_out.edges.len() as f64]
        });
        let roc = Plot {
            diagonal: true,
            ..line(
                ["share of non-edges called links", "share of held-out edges found"],
                [[0.0; 2]].into_iter().chain(shares).collect(),
                BLUE,
            )
        };
        html += &figure(
            "roc",
            "Finding held-out edges (ROC)",
            &format!("The area under the curve is {:.3}; guessing gives 0.5.", scores.auc),
            &roc.svg(),
        );
        if held_out.seen.layers.len() > 1 {
            // Each layer has odds of its own, so no one shift makes them even.
            return html;
        }
        let points = calibration(held_out, held_out.seen.log_odds(0));
        let plot = Plot {
            labels: ["predicted share of edges", "observed share"],
            points,
            line: true,
            dots: 3.0,
            diagonal: true,
            colour: VERMILION,
            others: Vec::new(),
        };
        html += &figure(
            "calibration",
            "Calibration",
            "Held-out edges and as many non-edges, with the probabilities moved to those even odds. Points should follow the dashed line.",
            &plot.svg(),
        );
    }
    html
}
