//! The data of the map, as JSON for `map.js`.

use super::groups::in_words;
use super::layout::{neighbourhoods, principal_plane};
use super::short;
use crate::analysis::communities::Membership;
use crate::fit::Fit;
use crate::linalg::Matrix;
use crate::random::{Purpose, stream, subset};
use serde_json::json;

/// With these limits the page stays smooth, and under 10 MB whatever the network's size.
const MOST_NODES: usize = 20_000;
const MOST_EDGES: usize = 200_000;

/// The nodes on the map, ascending: all of them, or a sample with the `wanted` ones.
pub fn shown_nodes(fit: &Fit, wanted: &[usize]) -> Vec<usize> {
    let mut nodes =
        subset(fit.ids.len(), MOST_NODES, &mut stream(fit.summary.seed, Purpose::Sample, 5));
    nodes.extend(wanted);
    nodes.sort_unstable();
    nodes.dedup();
    nodes
}

/// These nodes in a plane, each near those whose averaged positions are like its own.
fn neighbourhood_map(fit: &Fit, nodes: &[usize]) -> Matrix {
    let smoother = fit.alike.smoother();
    let steps = if fit.summary.across { 0 } else { fit.summary.communities.smoothing.min(2) };
    let averaged = (0..steps).fold(fit.posterior.positions.clone(), |now, _| smoother.times(&now));
    neighbourhoods(&averaged.select_rows(nodes).unit_rows(), fit.summary.seed)
}

/// Whether the map opens on the positions themselves. Two dimensions need no embedding, and in a network without
/// communities one would only make clumps of noise.
fn opens_on_axes(fit: &Fit) -> bool {
    fit.posterior.dim() <= 2 || fit.summary.communities.structure == Some(false)
}

/// These nodes in the view that the map opens on.
pub fn first_map(fit: &Fit, nodes: &[usize]) -> Matrix {
    match opens_on_axes(fit) {
        true => principal_plane(&fit.posterior.positions.select_rows(nodes)),
        false => neighbourhood_map(fit, nodes),
    }
}

/// The JSON, safe inside a `<script>`, and a sentence on what was left out of it, if anything was.
pub fn data(fit: &Fit, nodes: &[usize], memberships: &[&[Membership]]) -> (String, String) {
    let (q, graph) = (&fit.posterior, fit.graph());
    let place = |node: u32| nodes.binary_search(&(node as usize)).ok();
    let edges: Vec<[usize; 2]> = nodes
        .iter()
        .enumerate()
        .flat_map(|(a, &i)| {
            graph.neighbours(i).iter().filter_map(move |&j| Some([a, place(j).filter(|&b| a < b)?]))
        })
        .collect();
    let kept: Vec<usize> =
        subset(edges.len(), MOST_EDGES, &mut stream(fit.summary.seed, Purpose::Sample, 6))
            .into_iter()
            .flat_map(|e| edges[e])
            .collect();

    let round = |x: f32| (f64::from(x) * 1e3).round() / 1e3;
    let flat = |plane: Matrix| plane.values().iter().map(|&x| round(x)).collect::<Vec<_>>();
    let column =
        |value: &dyn Fn(usize) -> f32| nodes.iter().map(|&i| round(value(i))).collect::<Vec<_>>();
    let labels = fit.labels.as_ref().map(|labels| {
        // Only the labels of the nodes shown, since a million nodes may have as many.
        let shown = crate::network::Labels::new(nodes.iter().map(|&i| labels.of(i)));
        json!({ "names": shown.names.iter().map(|name| short(name)).collect::<Vec<_>>(), "codes": shown.codes })
    });
    let level = |(level, count): (&Vec<u32>, usize)| json!({ "count": count, "community": nodes.iter().map(|&i| level[i]).collect::<Vec<_>>() });
    let levels: Vec<_> =
        fit.hierarchy.levels.iter().zip(fit.hierarchy.counts()).map(level).collect();
    let data = json!({
        "names": nodes.iter().map(|&i| short(&fit.ids[i])).collect::<Vec<_>>(),
        "views": { "neighbours": flat(neighbourhood_map(fit, nodes)), "axes": flat(principal_plane(&q.positions.select_rows(nodes))) },
        "view": if opens_on_axes(fit) { "axes" } else { "neighbours" },
        "levels": levels,
        "favoured": fit.hierarchy.favoured,
        "confidence": column(&|i| fit.communities.confidence[i]),
        "several": nodes.iter().map(|&i| (memberships[i].len() > 1).then(|| in_words(memberships[i]))).collect::<Vec<_>>(),
        "degree": nodes.iter().map(|&i| graph.degree(i)).collect::<Vec<_>>(),
        "mismatch": (fit.z.cols() > 0).then(|| column(&|i| fit.mismatch[i])),
        "sd": column(&|i| q.position_variances[i].sqrt()),
        "labels": labels,
        "edges": kept,
    });
    let mut sampled = String::new();
    if nodes.len() < fit.ids.len() {
        sampled += &format!(
            " The map shows a random sample of {} of the {} nodes, and only the edges among them; nodes.csv has them all.",
            nodes.len(),
            fit.ids.len()
        );
    }
    if edges.len() > MOST_EDGES {
        sampled +=
            &format!(" It keeps a random sample of {MOST_EDGES} of the {} edges.", edges.len());
    }
    (data.to_string().replace('<', "\\u003c"), sampled)
}
