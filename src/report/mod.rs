//! `report.html`: one file, needing no network, for a reader who has not read the paper.

mod checks;
pub mod layout;
mod map;
mod plot;

use crate::analysis::links::Link;
use crate::fit::Fit;

/// Rows in each list.
const LISTED: usize = 15;
const MOST_COMMUNITIES: usize = 50;

/// A name cut to a length that a page can bear.
fn short(name: &str) -> String {
    const MOST_BYTES: usize = 120;
    if name.len() <= MOST_BYTES {
        name.to_owned()
    } else {
        format!("{}…", &name[..name.floor_char_boundary(MOST_BYTES)])
    }
}

/// Users' text as text, whatever markup it holds.
fn escaped(text: &str) -> String {
    quick_xml::escape::escape(text).into_owned()
}

fn table(headers: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let row = |cells: Vec<String>| {
        format!("<tr>{}</tr>", cells.iter().map(|cell| format!("<td>{cell}</td>")).collect::<String>())
    };
    let head: String = headers.iter().map(|header| format!("<th>{header}</th>")).collect();
    format!("<table><thead><tr>{head}</tr></thead><tbody>{}</tbody></table>", rows.map(row).collect::<String>())
}

/// The places of the highest scores above zero.
fn highest(scores: impl Iterator<Item = f64>, count: usize) -> Vec<usize> {
    let mut ranked: Vec<(usize, f64)> = scores.enumerate().filter(|entry| entry.1 > 0.0).collect();
    ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
    ranked.iter().take(count).map(|entry| entry.0).collect()
}

fn overview(fit: &Fit) -> String {
    let (summary, size) = (&fit.summary, fit.summary.data);
    let mut lines = vec![
        format!(
            "The network has {} nodes, {} edges and {} covariates (facts about each node).",
            size.nodes, size.edges, size.features
        ),
        summary.convergence(),
        summary.covariates.sentence().into(),
        format!("The nodes fall into {}", summary.communities.sentence()),
    ];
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
    let items = |lines: &[String]| lines.iter().map(|line| format!("<li>{}</li>", escaped(line))).collect::<String>();
    let warnings = if summary.warnings.is_empty() {
        String::new()
    } else {
        format!(r#"<div class="warnings"><h3>Warnings</h3><ul>{}</ul></div>"#, items(&summary.warnings))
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
    let found = fit.importance();
    let top = highest(found.iter().map(|covariate| covariate.importance), LISTED);
    let row = |&k: &usize| {
        let bar = format!(
            r#"<span class="bar" style="width:{:.0}px"></span> {:.3}"#,
            90.0 * found[k].importance / found[top[0]].importance,
            found[k].importance
        );
        vec![covariate_name(fit, k), bar, if found[k].selected { "yes" } else { "no" }.into()]
    };
    let selected = found.iter().filter(|covariate| covariate.selected).count();
    let intro = format!(
        "<p>Importance is how far a covariate moves the nodes, whatever its units. {selected} of {} are selected: their effect is more than chance would give.</p>",
        found.len()
    );
    intro + &table(&["Covariate", "Importance", "Selected"], top.iter().map(row))
}

fn communities(fit: &Fit) -> String {
    let sizes = fit.communities.sizes();
    let row = |(c, markers): (usize, Vec<crate::Marker>)| {
        let markers: Vec<String> = markers
            .iter()
            .map(|marker| {
                format!("{}{}", covariate_name(fit, marker.column), if marker.difference < 0.0 { " (low)" } else { "" })
            })
            .collect();
        vec![
            format!(r#"<span class="swatch" data-community="{c}"></span> {}"#, c + 1),
            sizes[c].to_string(),
            markers.join(", "),
        ]
    };
    let more = if sizes.len() > MOST_COMMUNITIES {
        format!(" The largest {MOST_COMMUNITIES} are listed.")
    } else {
        String::new()
    };
    let intro = format!(
        "<p>A community is marked by the covariates that set its nodes furthest apart from the rest.{more}</p>"
    );
    intro
        + &table(
            &["Community", "Nodes", "Marked by"],
            fit.markers(6).into_iter().enumerate().take(MOST_COMMUNITIES).map(row),
        )
}

/// The likeliest missing links of as many of the best-connected nodes as can be searched quickly, and their number.
fn missing_links(fit: &Fit) -> (Vec<Link>, usize) {
    let n = fit.ids.len();
    let cost = fit.z.nnz() + 4 * fit.graph.edge_count() + 200 * n;
    let sources = highest((0..n).map(|i| fit.graph.degree(i) as f64 + 1.0), (400_000_000 / cost).max(20));
    let mut links = fit.predictor().top(&fit.graph, &sources, LISTED, 2_000_000);
    let pair = |link: &Link| (link.source.min(link.target), link.source.max(link.target));
    links.sort_by(|a, b| b.probability.total_cmp(&a.probability).then(pair(a).cmp(&pair(b))));
    links.dedup_by_key(|link| pair(link));
    links.truncate(LISTED);
    (links, sources.len())
}

pub fn page(fit: &Fit) -> String {
    let (odd, (links, searched)) =
        (highest(fit.mismatch.iter().map(|&score| score.into()), LISTED), missing_links(fit));
    let listed: Vec<usize> =
        links.iter().flat_map(|link| [link.source as usize, link.target as usize]).chain(odd.iter().copied()).collect();
    let shown = map::shown_nodes(fit, &listed);
    let (data, sampled) = map::data(fit, &shown);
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
                fit.graph.degree(i).to_string(),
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
            format!("{:.3}", link.probability),
            format!("{:.2} to {:.2}", link.lower, link.upper),
        ]
    };
    let links = format!("<p>Pairs that have no edge but look most as if they should.{among}</p>")
        + &table(&["Node", "Node", "Probability", "90% interval"], links.iter().map(row));

    format!(
        include_str!("page.html"),
        style = include_str!("style.css"),
        script = include_str!("map.js"),
        overview = overview(fit),
        sampled = sampled,
        covariates = covariates(fit),
        communities = communities(fit),
        mismatch = mismatch,
        links = links,
        checks = checks::figures(fit),
        data = data,
        version = env!("CARGO_PKG_VERSION"),
    )
}
