//! The ties between the communities, and the nodes that belong to several.

use super::{LISTED, highest, table};
use crate::analysis::communities::Membership;
use crate::fit::Fit;

/// The communities in the matrix, from the largest. More would not fit half a page.
const MOST_IN_MATRIX: usize = 12;

/// The ties from each of the largest communities to each, shaded by their density.
pub fn matrix(fit: &Fit) -> String {
    let (assignments, sizes) = (&fit.communities.assignments, fit.communities.sizes());
    let (shown, is_directed) = (sizes.len().min(MOST_IN_MATRIX), fit.ties.is_directed());
    if shown < 2 {
        return String::new();
    }
    let mut counts = vec![vec![0usize; shown]; shown];
    for (source, target) in fit.ties.layers.iter().flat_map(|layer| layer.edges()) {
        let [a, b] = [source, target].map(|node| assignments[node as usize] as usize);
        if a.max(b) < shown {
            counts[a][b] += 1;
            counts[b][a] += usize::from(a != b && !is_directed);
        }
    }
    let density = |a: usize, b: usize| {
        let orders = if a == b && !is_directed { 2 } else { 1 };
        (orders * counts[a][b]) as f64 / (sizes[a] * (sizes[b] - usize::from(a == b))).max(1) as f64
    };
    let densest = (0..shown * shown)
        .map(|at| density(at / shown, at % shown))
        .fold(f64::MIN_POSITIVE, f64::max);
    let cell = |a: usize, b: usize| {
        format!(
            r#"<span style="--density:{:.2}">{}</span>"#,
            (density(a, b) / densest).sqrt(),
            counts[a][b]
        )
    };
    let row = |a: usize| {
        [(a + 1).to_string()].into_iter().chain((0..shown).map(|b| cell(a, b))).collect()
    };
    let numbers: Vec<String> = (1..=shown).map(|number| number.to_string()).collect();
    let headers: Vec<&str> = [if is_directed { "From" } else { "" }]
        .into_iter()
        .chain(numbers.iter().map(String::as_str))
        .collect();
    let of_all = if shown < sizes.len() {
        format!(" Only the {shown} largest are shown.")
    } else {
        String::new()
    };
    format!(
        "\n<section><h2>Ties between the communities</h2><p>Each cell counts the ties between two of them, and is darker \
         where more of their pairs are tied.{of_all}</p><div class=\"matrix\">{}</div></section>",
        table(&headers, (0..shown).map(row))
    )
}

/// The memberships of each node in turn.
pub fn by_node(fit: &Fit) -> Vec<&[Membership]> {
    fit.memberships().chunk_by(|a, b| a.node == b.node).collect()
}

/// As in "2 (60%) and 5 (40%)".
pub fn in_words(memberships: &[Membership]) -> String {
    let each =
        memberships.iter().map(|own| format!("{} ({:.0}%)", own.community + 1, 100.0 * own.share));
    each.collect::<Vec<_>>().join(" and ")
}

/// The best-connected of the nodes that belong to several communities.
pub fn in_several(fit: &Fit, by_node: &[&[Membership]]) -> Vec<usize> {
    let ties = |(node, own): (usize, &&[Membership])| {
        if own.len() > 1 { fit.graph().degree(node) as f64 } else { 0.0 }
    };
    highest(by_node.iter().enumerate().map(ties), LISTED)
}

/// A section that lists these `nodes`, each by its `button`.
pub fn overlap(
    fit: &Fit,
    by_node: &[&[Membership]],
    nodes: &[usize],
    button: impl Fn(usize) -> String,
) -> String {
    if nodes.is_empty() {
        return String::new();
    }
    let row = |&node: &usize| {
        vec![button(node), fit.graph().degree(node).to_string(), in_words(by_node[node])]
    };
    format!(
        "\n<section><h2>Nodes in several communities</h2><p>These are the best connected, and the map rings them all. \
         Each has a clear share of its ties in more than one community.</p>{}</section>",
        table(&["Node", "Edges", "Communities"], nodes.iter().map(row))
    )
}
