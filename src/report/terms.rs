//! The regression terms, the chains' traces, and the goodness of fit.

use super::checks::figure;
use super::plot::{BLUE, Plot, Series, VERMILION};
use super::{escaped, short, table};
use crate::analysis::replicate::{GraphStatistics, ValueStatistics};
use crate::config::LikelihoodChoice;
use crate::fit::Fit;
use crate::model::draws::Trace;
use crate::network::Ties;
use crate::regression::table::TermEstimate;
use crate::regression::variances::VarianceEstimate;
use rayon::prelude::*;

const MOST_TRACES: usize = 12;
const POINTS_A_TRACE: usize = 200;
const CHAIN_COLOURS: [&str; 4] = [BLUE, "#e69f00", "#009e73", "#cc79a7"];
/// The networks that are drawn, each of which visits every pair, and the most pairs at which that is done.
const SIMULATIONS: u64 = 20;
const MOST_PAIRS: u64 = 1_000_000;

/// Each estimate and its interval about a line at zero. The terms have their own units, so each has its own scale.
fn forest(rows: &[TermEstimate]) -> String {
    const ROW: usize = 24;
    const ZERO: f64 = 400.0;
    const REACH: f64 = 140.0;
    let height = ROW * rows.len() + 8;
    let mark = |(at, row): (usize, &TermEstimate)| {
        let (y, unit) =
            (ROW * at + 16, REACH / row.lower.abs().max(row.upper.abs()).max(4.0 * row.sd));
        let [estimate, lower, upper] =
            [row.estimate, row.lower, row.upper].map(|value| ZERO + value * unit);
        let colour = if row.excludes_zero() { BLUE } else { "#888" };
        format!(
            r#"<text x="250" y="{}" text-anchor="end">{}</text><path d="M{lower:.1} {y}H{upper:.1}" stroke="{colour}" stroke-width="2"/><circle cx="{estimate:.1}" cy="{y}" r="4" fill="{colour}"/>"#,
            y + 4,
            escaped(&short(&row.label()))
        )
    };
    format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 560 {height}" role="img" aria-label="Forest plot" font-family="sans-serif" font-size="12"><path d="M{ZERO} 0V{height}" stroke="#888" stroke-dasharray="4 4"/>{}</svg>"##,
        rows.iter().enumerate().map(mark).collect::<String>()
    )
}

/// The section on the terms, if there are any.
pub fn section(fit: &Fit) -> String {
    let rows = &fit.summary.terms;
    if rows.is_empty() {
        return String::new();
    }
    let has_remarks = rows.iter().any(|row| !row.remarks().is_empty());
    let cells = |row: &TermEstimate| {
        let (mixing, decimals) = (
            row.ess.zip(row.rhat).map(|(ess, rhat)| [format!("{ess:.0}"), format!("{rhat:.3}")]),
            row.decimals(),
        );
        let own = [
            escaped(&short(&row.label())),
            format!("{:.decimals$}", row.estimate),
            format!("{:.decimals$} to {:.decimals$}", row.lower, row.upper),
        ];
        let remarks = has_remarks.then(|| escaped(&row.remarks()));
        own.into_iter().chain(mixing.into_iter().flatten()).chain(remarks).collect()
    };
    let mut headers = vec!["Term", "Estimate", "90% interval"];
    headers.extend(fit.summary.mcmc.iter().flat_map(|_| ["ESS", "R-hat"]));
    headers.extend(has_remarks.then_some("Remarks"));
    let sentences: String = fit
        .summary
        .term_sentences()
        .iter()
        .map(|sentence| format!("<li>{}</li>", escaped(sentence)))
        .collect();
    let of_variance = |row: &VarianceEstimate| {
        [escaped(&short(&row.label(fit.summary.has_both_relations())))]
            .into_iter()
            .chain(row.figures())
            .collect()
    };
    let variance_headers = &["Variance of", "Estimate", "sd", "5%", "95%"]
        [..if fit.summary.mcmc.is_some() { 5 } else { 2 }];
    let variances = table(variance_headers, fit.summary.variances.iter().map(of_variance));
    let outcome = match fit.ties.likelihood() {
        LikelihoodChoice::Poisson | LikelihoodChoice::Negbin => {
            "the log of the expected count, which is a log rate ratio,"
        }
        LikelihoodChoice::Ordinal => "the log odds of a higher rating",
        LikelihoodChoice::Normal => "the value",
        _ => "the log odds of a tie, or in its log weight,",
    };
    let caption = "Each term is on its own scale. One whose interval crosses the dashed line at zero is grey.";
    format!(
        r#"<section id="terms"><h2>Terms</h2><p>An estimate is the change in {outcome} for one unit of the term. It is an association given the other terms and the positions, and not a cause.</p><div class="columns"><div>{}<ul>{sentences}</ul>{variances}</div>{}</div></section>"#,
        table(&headers, rows.iter().map(cells)),
        figure("terms", "Estimates and 90% intervals", caption, &forest(rows))
    )
}

fn trace_figure(trace: &Trace) -> String {
    let series = |(chain, colour): (&Vec<f32>, &&'static str)| {
        let points = chain
            .iter()
            .zip(1..)
            .step_by(chain.len().div_ceil(POINTS_A_TRACE))
            .map(|(&value, draw)| [f64::from(draw), value.into()]);
        Series { points: points.collect(), colour, width: 0.6 }
    };
    let plot = Plot::of_lines(
        ["draw", "value"],
        trace.chains.iter().zip(CHAIN_COLOURS.iter().cycle()).map(series).collect(),
    );
    figure(
        "trace",
        &escaped(&short(&trace.name)),
        "One line a chain. They should lie over each other, with no drift.",
        &plot.svg(),
    )
}

/// One line for each drawn network, and the real one's over them.
fn beside_drawn(
    title: &str,
    labels: [&'static str; 2],
    drawn: impl Iterator<Item = Vec<[f64; 2]>>,
    observed: Vec<[f64; 2]>,
) -> String {
    let lines = drawn
        .map(|points| Series { points, colour: "#c3c9d0", width: 0.8 })
        .chain([Series { points: observed, colour: VERMILION, width: 2.0 }]);
    let caption = format!(
        "The real network, in colour, should lie among the {SIMULATIONS} that were drawn from the fit."
    );
    figure("goodness-of-fit", title, &caption, &Plot::of_lines(labels, lines.collect()).svg())
}

fn fit_of_values(observed: &Ties, drawn: &[Ties]) -> String {
    let (observed, drawn) = (
        ValueStatistics::of(observed),
        drawn.par_iter().map(ValueStatistics::of).collect::<Vec<_>>(),
    );
    let plot =
        |title: &str, labels: [&'static str; 2], quantiles: fn(&ValueStatistics) -> &[f64]| {
            let points = |own: &ValueStatistics| {
                let last = quantiles(own).len() - 1;
                // The extremes would leave no room for the rest.
                (1..last).map(|at| [at as f64 / last as f64, quantiles(own)[at]]).collect()
            };
            beside_drawn(title, labels, drawn.iter().map(points), points(&observed))
        };
    plot("Goodness of fit: values", ["share of edges", "value"], |own| &own.values)
        + &plot("Goodness of fit: strengths", ["share of nodes", "sum of values"], |own| {
            &own.strengths
        })
}

fn fit_of_graph(observed: &Ties, drawn: &[Ties]) -> String {
    let drawn: Vec<_> = drawn.par_iter().map(|ties| GraphStatistics::of(ties.graph())).collect();
    let observed = GraphStatistics::of(observed.graph());
    let plot = |title: &str,
                labels: [&'static str; 2],
                shares: fn(&GraphStatistics) -> &[f64],
                first: usize| {
        let points = |own: &GraphStatistics| {
            shares(own)
                .iter()
                .enumerate()
                .skip(first)
                .map(|(value, &share)| [value as f64, share])
                .collect()
        };
        beside_drawn(title, labels, drawn.iter().map(points), points(&observed))
    };
    plot("Goodness of fit: degrees", ["degree", "share of nodes"], |own| &own.degrees, 0)
        + &plot(
            "Goodness of fit: shared partners",
            ["shared partners", "share of edges"],
            |own| &own.shared_partners,
            0,
        )
        + &plot(
            "Goodness of fit: distances",
            ["distance", "share of pairs"],
            |own| &own.distances,
            1,
        )
}

/// The checks of a fit that has terms, draws, or a likelihood that was asked for.
pub fn checks(fit: &Fit) -> String {
    let ties = &fit.ties;
    let is_wanted = !fit.summary.terms.is_empty()
        || fit.summary.mcmc.is_some()
        || ties.likelihood() != LikelihoodChoice::Lognormal;
    let mut goodness = String::new();
    if is_wanted && ties.pair_count() <= MOST_PAIRS {
        let drawn: Vec<Ties> =
            (0..SIMULATIONS).into_par_iter().filter_map(|seed| fit.simulate(seed).ok()).collect();
        goodness.extend(ties.has_zeros().then(|| fit_of_graph(ties, &drawn)));
        goodness.extend(ties.is_weighted().then(|| fit_of_values(ties, &drawn)));
    }
    goodness + &fit.traces().iter().take(MOST_TRACES).map(trace_figure).collect::<String>()
}
