//! `report.html`: one file, needing no network, for a reader who has not read the paper.

mod checks;
mod groups;
mod layers;
pub mod layout;
mod map;
mod plot;
mod terms;
mod tree;

pub use map::first_map;

use crate::analysis::links::Link;
use crate::fit::Fit;

/// Rows in each list.
const LISTED: usize = 15;

/// The nodes that are searched for missing links, and the links that each may put on the list.
const MOST_SEARCHED: usize = 100;
/// A network of up to this many nodes is searched whole.
const MOST_SEARCHED_WHOLE: usize = 500;
const LINKS_A_NODE: usize = 5;

/// A name cut to a length that a page can bear.
fn short(name: &str) -> String {
    const MOST_BYTES: usize = 120;
    if name.len() <= MOST_BYTES {
        name.to_owned()
    } else {
        format!("{}…", &name[..name.floor_char_boundary(MOST_BYTES)])
    }
}

fn percent(share: f64) -> String {
    format!("{}%", (share * 1e4).round() / 100.0)
}

/// Users' text as text, whatever markup it holds.
fn escaped(text: &str) -> String {
    quick_xml::escape::escape(text).into_owned()
}

fn table(headers: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let row = |cells: Vec<String>| {
        format!(
            "<tr>{}</tr>",
            cells.iter().map(|cell| format!("<td>{cell}</td>")).collect::<String>()
        )
    };
    let head: String = headers.iter().map(|header| format!("<th>{header}</th>")).collect();
    format!(
        "<table><thead><tr>{head}</tr></thead><tbody>{}</tbody></table>",
        rows.map(row).collect::<String>()
    )
}

/// The places of the highest scores above zero.
fn highest(scores: impl Iterator<Item = f64>, count: usize) -> Vec<usize> {
    let mut ranked: Vec<(usize, f64)> = scores.enumerate().filter(|entry| entry.1 > 0.0).collect();
    ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
    ranked.iter().take(count).map(|entry| entry.0).collect()
}

fn overview(fit: &Fit) -> String {
    let (summary, size) = (&fit.summary, fit.summary.data);
    let mut lines = vec![format!(
        "The network has {} nodes, {} and {} (facts about each node).",
        size.nodes,
        summary.kind.count_of_ties(size.edges),
        summary.count_of_covariates()
    )];
    lines.extend(summary.sentences());
    lines.extend(summary.metrics.map(|scores| {
        format!("The communities agree with the labels, which the fit never saw, at NMI {:.2} and ARI {:.2} (0 is chance, and 1 a perfect match).", scores.nmi, scores.ari)
    }));
    lines.extend(summary.held_out.as_ref().map(|scores| {
        format!(
            "{} edges were held out. One of them outranks a random non-edge {:.1}% of the time (AUC).",
            scores.edges,
            100.0 * scores.auc
        )
    }));
    let items = |lines: &[String]| {
        lines.iter().map(|line| format!("<li>{}</li>", escaped(line))).collect::<String>()
    };
    let warnings = if summary.warnings.is_empty() {
        String::new()
    } else {
        format!(
            r#"<div class="warnings"><h3>Warnings</h3><ul>{}</ul></div>"#,
            items(&summary.warnings)
        )
    };
    format!(r#"<ul class="overview">{}</ul>{warnings}"#, items(&lines))
}

fn covariate_name(fit: &Fit, column: usize) -> String {
    let name = &fit.covariate_names[column];
    if *name == (column + 1).to_string() { format!("column {name}") } else { escaped(&short(name)) }
}

fn covariates(fit: &Fit) -> String {
    if !fit.uses_covariates() {
        return format!("<p>{}</p>", fit.summary.covariates.sentence());
    }
    let ranked = |mut rows: Vec<(String, f64)>, heading: &str| {
        rows.sort_by(|a, b| b.1.total_cmp(&a.1));
        let greatest = rows.first().map_or(0.0, |row| row.1).max(f64::MIN_POSITIVE);
        let row = |(name, importance): &(String, f64)| {
            let bar = format!(
                r#"<span class="bar" style="width:{:.0}px"></span>"#,
                90.0 * importance / greatest
            );
            vec![name.clone(), format!("{bar} {importance:.3}")]
        };
        if rows.is_empty() {
            String::new()
        } else {
            table(&[heading, "Importance"], rows.iter().take(LISTED).map(row))
        }
    };
    let found = fit.importance();
    let selected = found.iter().enumerate().filter(|(_, covariate)| covariate.selected);
    let parts: Vec<_> =
        selected.map(|(k, covariate)| (covariate_name(fit, k), covariate.importance)).collect();
    let mut columns = fit.column_importance();
    if columns.iter().all(|column| column.covariates.len() == 1) {
        columns.clear();
    }
    let wholes = columns
        .iter()
        .filter(|column| column.selected)
        .map(|column| (escaped(&short(&column.name)), column.importance));
    let intro = format!(
        "<p>{} of {} covariates are selected: they are related to the network by more than chance would give any of them. \
         Only those are listed. Importance is how far one moves the nodes, whatever its units.</p>",
        parts.len(),
        found.len()
    );
    intro + &ranked(wholes.collect(), "Column, as a whole") + &ranked(parts, "Covariate")
}

/// The likeliest missing links of as many of the best-connected nodes as can be searched quickly, and their number.
fn missing_links(fit: &Fit) -> (Vec<Link>, usize) {
    let n = fit.ids.len();
    let sources = highest(
        (0..n).map(|i| fit.graph().degree(i) as f64 + 1.0),
        if n <= MOST_SEARCHED_WHOLE { n } else { MOST_SEARCHED },
    );
    let predictor = if sources.len() < n { fit.predictor().briefly() } else { fit.predictor() };
    let mut links =
        predictor.top(&predictor.search(&fit.ties, usize::MAX, false), &sources, LINKS_A_NODE);
    let pair = |link: &Link| match fit.ties.is_directed() {
        true => (link.layer, link.source, link.target),
        false => (link.layer, link.source.min(link.target), link.source.max(link.target)),
    };
    links.sort_by(|a, b| b.probability.total_cmp(&a.probability).then(pair(a).cmp(&pair(b))));
    links.dedup_by_key(|link| pair(link));
    links.truncate(LISTED);
    (links, sources.len())
}

pub fn page(fit: &Fit) -> String {
    let (odd, (links, searched)) =
        (highest(fit.mismatch.iter().map(|&score| score.into()), LISTED), missing_links(fit));
    let memberships = groups::by_node(fit);
    let in_several = groups::in_several(fit, &memberships);
    let listed: Vec<usize> = links
        .iter()
        .flat_map(|link| [link.source as usize, link.target as usize])
        .chain(odd.iter().chain(&in_several).copied())
        .collect();
    let shown = map::shown_nodes(fit, &listed);
    let below_the_map =
        || [covariates(fit), tree::communities(fit), terms::checks(fit) + &checks::figures(fit)];
    let ((data, sampled), [covariates, communities, checks]) =
        rayon::join(|| map::data(fit, &shown, &memberships), below_the_map);
    let node = |i: usize| {
        format!(
            r#"<button class="node" data-node="{}">{}</button>"#,
            shown.partition_point(|&other| other < i),
            escaped(&short(&fit.ids[i]))
        )
    };

    let mismatch = if odd.is_empty() {
        "<p>This needs nodes that have both covariates and links.</p>".into()
    } else {
        let row = |&i: &usize| {
            vec![
                node(i),
                format!("{:.2}", fit.mismatch[i]),
                fit.graph().degree(i).to_string(),
                (fit.communities.assignments[i] + 1).to_string(),
            ]
        };
        "<p>Their covariates are least like those of the nodes they link to. The score is in standard deviations above the average node.</p>".to_owned()
            + &table(&["Node", "Mismatch", "Edges", "Community"], odd.iter().map(row))
    };
    let among = if searched < fit.ids.len() {
        format!(
            " Only the {searched} best-connected nodes were searched; <code>calsm predict --top</code> searches all."
        )
    } else {
        String::new()
    };
    let row = |link: &Link| {
        vec![
            node(link.source as usize),
            node(link.target as usize),
            format!("{:.2}", link.missing_probability),
            format!("{:.2} ({:.2} to {:.2})", link.probability, link.lower, link.upper),
        ]
        .into_iter()
        .chain(fit.ties.layer_names().nth(link.layer as usize).map(|name| escaped(&short(name))))
        .chain(
            link.value
                .map(|value| value.expected)
                .or(link.weight.map(|weight| weight.expected))
                .map(|expected| format!("{expected:.3e}")),
        )
        .collect()
    };
    let mut headers =
        if fit.ties.is_directed() { vec!["From", "To"] } else { vec!["Node", "Node"] };
    headers.extend(["Chance it is missing", "Pairs like it (90% interval)"]);
    headers.extend(fit.ties.layer_names().next().map(|_| "Layer"));
    let is_lognormal = fit.ties.likelihood() == crate::config::LikelihoodChoice::Lognormal;
    headers.extend(fit.ties.is_weighted().then_some(if is_lognormal {
        "Expected weight"
    } else {
        "Expected value"
    }));
    let caution = if fit.rules.iter().any(|rules| rules.top.is_empty()) {
        " No validation edges checked these figures, so they may be too high."
    } else {
        ""
    };
    let about_links = format!(
        "<p>Pairs that have no edge but look most as if they should. The first figure is the chance that the link is real and \
         unrecorded, if {} of all real links are (<code>links.missing_share</code>). The second is how often such a pair has an \
         edge.{caution}{among}</p>",
        percent(fit.summary.missing_share)
    );
    let about_links = if fit.ties.has_zeros() {
        about_links
    } else {
        (headers[2], headers[3]) = ("Chance it is over zero", "The same (90% interval)");
        format!("<p>The pairs without a value whose values are likely to be greatest.{among}</p>")
    };
    let links = about_links + &table(&headers, links.iter().map(row));

    format!(
        include_str!("page.html"),
        style = include_str!("style.css"),
        script = include_str!("map.js"),
        overview = overview(fit),
        sampled = sampled,
        covariates = covariates,
        communities = communities,
        mismatch = mismatch,
        links = links,
        groups = groups::matrix(fit) + &groups::overlap(fit, &memberships, &in_several, node),
        layers = layers::likeness(fit),
        top = checks::top_calibration(fit),
        terms = terms::section(fit),
        checks = checks,
        data = data,
        version = env!("CARGO_PKG_VERSION"),
    )
}
