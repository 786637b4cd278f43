//! The CSV outputs.

use super::frames::{Frame, Values};
use crate::analysis::communities::Communities;
use crate::analysis::covariates::ColumnImportance;
use crate::analysis::links::Link;
use crate::fit::{Embedding, Fit};
use crate::input::needs_guard;
use crate::model::Posterior;
use crate::network::Ties;
use rayon::prelude::*;
use std::fmt::{self, Display, Write as _};
use std::io::{self, Write};

/// The most markers listed for a community.
const MOST_MARKERS: usize = 20;

/// A user's text as a CSV cell. An apostrophe keeps a spreadsheet from running it as a formula, and
/// quotes keep any reader from trimming it, splitting it or taking it for a comment.
pub struct Text<'a>(pub &'a str);

impl Display for Text<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let (text, guard) = (self.0, if needs_guard(self.0) { "'" } else { "" });
        if text.contains([',', '"', '\n', '\r', '\t', ';', '|'])
            || text.starts_with(['#', '%', '/', '\u{feff}'])
            || text.trim() != text
        {
            write!(out, "\"{guard}{}\"", text.replace('"', "\"\""))
        } else {
            write!(out, "{guard}{text}")
        }
    }
}

/// Writes a header and `count` rows, which are formatted in parallel.
pub fn write_rows(
    out: &mut dyn Write,
    header: &str,
    count: usize,
    row: impl Fn(&mut String, usize) -> fmt::Result + Sync,
) -> io::Result<()> {
    writeln!(out, "{header}")?;
    write_body(out, count, row)
}

fn write_body(
    out: &mut dyn Write,
    count: usize,
    row: impl Fn(&mut String, usize) -> fmt::Result + Sync,
) -> io::Result<()> {
    const BLOCK: usize = 2048;
    for first in (0..count).step_by(16 * BLOCK) {
        let block = |first: usize| {
            let mut text = String::new();
            (first..count.min(first + BLOCK))
                .try_for_each(|i| row(&mut text, i).and_then(|()| text.write_char('\n')))
                .map(|()| text)
        };
        let blocks: Result<Vec<String>, _> = (first..count.min(first + 16 * BLOCK))
            .into_par_iter()
            .step_by(BLOCK)
            .map(block)
            .collect();
        blocks
            .map_err(io::Error::other)?
            .iter()
            .try_for_each(|text| out.write_all(text.as_bytes()))?;
    }
    Ok(())
}

/// `,x1,x2,...` for this prefix.
pub fn numbered(prefix: &str, count: usize) -> String {
    (1..=count).map(|k| format!(",{prefix}{k}")).collect()
}

pub fn write_all(row: &mut String, values: &[f32]) -> fmt::Result {
    let mut digits = ryu::Buffer::new();
    for &value in values {
        row.push(',');
        // The same text as Rust's own, and far quicker, but for whole numbers and exponents.
        match digits.format(value) {
            text if text.ends_with(".0") || text.contains('e') => write!(row, "{value}")?,
            text => row.push_str(text),
        }
    }
    Ok(())
}

/// A comma, and eight significant digits. Only a very small or very large number has an exponent.
fn write_probability(row: &mut String, value: f64) -> fmt::Result {
    const DIGITS: i32 = 8;
    const PLAIN: std::ops::Range<f64> = 1e-5..1e7;
    if !PLAIN.contains(&value.abs()) {
        return if value == 0.0 { write!(row, ",0") } else { write!(row, ",{value:.7e}") };
    }
    // Whole numbers are far quicker to print than a float with a precision is.
    let decimals = (DIGITS - 1 - value.abs().log10().floor() as i32) as usize;
    let one = 10u64.pow(decimals as u32);
    let digits = (value.abs() * one as f64).round() as u64;
    let sign = if value < 0.0 { "-" } else { "" };
    write!(row, ",{sign}{}.{:0decimals$}", digits / one, digits % one)
}

/// Communities are numbered from 1 in every file.
fn community(row: &mut String, communities: &Communities, i: usize) -> fmt::Result {
    write!(row, ",{},{:.4}", communities.assignments[i] + 1, communities.confidence[i])
}

fn position(row: &mut String, q: &Posterior, i: usize) -> fmt::Result {
    write_all(row, q.positions.row(i))?;
    write_all(row, &[q.position_variances[i].sqrt()])
}

/// The header of some columns, each after a comma.
fn names(columns: &[(String, Values)]) -> String {
    columns.iter().map(|column| format!(",{}", Text(&column.0))).collect()
}

/// Their row `at`, each cell after a comma.
fn cells(row: &mut String, columns: &[(String, Values)], at: usize) -> fmt::Result {
    columns.iter().try_for_each(|column| match &column.1 {
        Values::Nodes(values) | Values::Whole(values) => write!(row, ",{}", values[at]),
        Values::Real(values) if values[at].is_nan() => row.write_char(','),
        Values::Real(values) => write!(row, ",{}", values[at] as f32),
        Values::Truth(values) => write!(row, ",{}", values[at]),
        Values::Text(values) => write!(row, ",{}", Text(&values[at])),
    })
}

pub fn nodes(fit: &Fit, out: &mut dyn Write) -> io::Result<()> {
    let of_kind = fit.later_node_frame().columns;
    let (q, label) = (&fit.posterior, if fit.labels.is_some() { ",label" } else { "" });
    write_rows(
        out,
        &format!(
            "node,community,confidence,mismatch,scale,degree,effect,effect_sd{label}{}",
            names(&of_kind)
        ),
        fit.ids.len(),
        |row, i| {
            write!(row, "{}", Text(&fit.ids[i]))?;
            community(row, &fit.communities, i)?;
            write!(
                row,
                ",{},{},{},{},{}",
                fit.mismatch[i],
                q.node_scales[i],
                fit.graph().degree(i),
                q.effects[i],
                q.effect_variances[i].sqrt()
            )?;
            fit.labels.iter().try_for_each(|labels| {
                write!(row, ",{}", Text(labels.of(i).unwrap_or_default()))
            })?;
            cells(row, &of_kind, i)
        },
    )
}

pub fn hierarchy(fit: &Fit, out: &mut dyn Write) -> io::Result<()> {
    let levels = fit.hierarchy_frame().columns.split_off(1);
    write_rows(out, &format!("node{}", names(&levels)), fit.ids.len(), |row, i| {
        write!(row, "{}", Text(&fit.ids[i]))?;
        cells(row, &levels, i)
    })
}

pub fn positions(fit: &Fit, out: &mut dyn Write) -> io::Result<()> {
    write_rows(
        out,
        &format!("node{},sd", numbered("x", fit.posterior.dim())),
        fit.ids.len(),
        |row, i| {
            write!(row, "{}", Text(&fit.ids[i]))?;
            position(row, &fit.posterior, i)
        },
    )
}

pub fn covariates(fit: &Fit, out: &mut dyn Write) -> io::Result<()> {
    let found = fit.importance();
    write_rows(
        out,
        "column,name,importance,selected,evidence,association",
        found.len(),
        |row, k| {
            write!(
                row,
                "{},{},{},{},{:.2},{:.2}",
                fit.given_column(k) + 1,
                Text(&fit.covariate_names[k]),
                found[k].importance as f32,
                found[k].selected,
                found[k].evidence,
                found[k].association
            )
        },
    )
}

pub fn terms(fit: &Fit, out: &mut dyn Write) -> io::Result<()> {
    let (columns, terms) = (fit.term_frame().columns, &fit.summary.terms);
    write_rows(out, &names(&columns)[1..], terms.len(), |row, at| {
        write!(row, "{}", Text(&terms[at].term))?;
        cells(row, &columns[1..], at)
    })
}

pub fn variances(fit: &Fit, out: &mut dyn Write) -> io::Result<()> {
    let (columns, rows) = (fit.variance_frame().columns, &fit.summary.variances);
    write_rows(out, &names(&columns)[1..], rows.len(), |row, at| {
        row.write_str(&rows[at].name)?;
        cells(row, &columns[1..], at)
    })
}

pub fn columns(fit: &Fit, out: &mut dyn Write) -> io::Result<()> {
    let found = fit.column_importance();
    write_rows(out, "name,covariates,importance,selected,association", found.len(), |row, at| {
        let ColumnImportance { name, covariates, importance, selected, association } = &found[at];
        write!(
            row,
            "{},{},{},{selected},{association:.2}",
            Text(name),
            covariates.len(),
            *importance as f32
        )
    })
}

pub fn memberships(fit: &Fit, out: &mut dyn Write) -> io::Result<()> {
    let all = fit.memberships();
    write_rows(out, "node,community,share", all.len(), |row, at| {
        let own = all[at];
        write!(row, "{},{},{:.4}", Text(&fit.ids[own.node as usize]), own.community + 1, own.share)
    })
}

/// Writes each node's community and confidence as CSV.
pub fn write_communities(
    out: &mut dyn Write,
    communities: &Communities,
    ids: &[String],
) -> io::Result<()> {
    write_rows(out, "node,community,confidence", ids.len(), |row, i| {
        write!(row, "{}", Text(&ids[i]))?;
        community(row, communities, i)
    })
}

pub fn markers(fit: &Fit, out: &mut dyn Write) -> io::Result<()> {
    let markers = fit.markers(MOST_MARKERS);
    let all: Vec<_> = (1..)
        .zip(&markers)
        .flat_map(|(community, markers)| {
            (1..).zip(markers).map(move |(rank, marker)| (community, rank, marker))
        })
        .collect();
    write_rows(out, "community,rank,column,name,difference", all.len(), |row, at| {
        let (community, rank, marker): (usize, usize, _) = all[at];
        write!(
            row,
            "{community},{rank},{},{},{:.4}",
            fit.scaling.source(marker.column) + 1,
            Text(&fit.covariate_names[marker.column]),
            marker.difference
        )
    })
}

pub fn history(fit: &Fit, out: &mut dyn Write) -> io::Result<()> {
    write_rows(out, "epoch,elbo,learning_rate,skipped_steps", fit.history.len(), |row, at| {
        let epoch = &fit.history[at];
        write!(
            row,
            "{},{},{},{}",
            epoch.epoch, epoch.elbo, epoch.learning_rate, epoch.skipped_steps
        )
    })
}

const LINK_COLUMNS: &str = "source,target,probability,lower,upper,model_probability,observed,missing_probability,missing_share";

fn link(row: &mut String, link: &Link, ids: &[String], observed: bool) -> fmt::Result {
    write!(row, "{},{}", Text(&ids[link.source as usize]), Text(&ids[link.target as usize]))?;
    for value in [link.probability, link.lower, link.upper, link.model_probability] {
        write_probability(row, value)?;
    }
    write!(row, ",{observed}")?;
    write_probability(row, link.missing_probability)?;
    write!(row, ",{}", link.missing_share)
}

/// Writes links as CSV, without layers or weights. `ids` names their nodes, and `observed` says which are edges already.
pub fn write_links(
    out: &mut dyn Write,
    links: &[Link],
    ids: &[String],
    observed: impl Fn(u32, u32) -> bool + Sync,
) -> io::Result<()> {
    write_rows(out, LINK_COLUMNS, links.len(), |row, at| {
        link(row, &links[at], ids, observed(links[at].source, links[at].target))
    })
}

/// Writes links of any kind of network as CSV, after a `header` if asked. Its edges are among `known`.
pub fn write_link_table(
    out: &mut dyn Write,
    links: &[Link],
    ids: &[String],
    known: &[&Ties],
    header: bool,
) -> io::Result<()> {
    let of_kind = Frame::of_links(links, known).columns.split_off(LINK_COLUMNS.split(',').count());
    if header {
        writeln!(out, "{LINK_COLUMNS}{}", names(&of_kind))?;
    }
    write_body(out, links.len(), |row, at| {
        link(row, &links[at], ids, known.iter().any(|ties| ties.has_edge(links[at].pair())))?;
        cells(row, &of_kind, at)
    })
}

/// Writes the new nodes of an embedding, which `ids` names, as CSV with the columns of `positions.csv` first.
pub fn write_embedding(
    out: &mut dyn Write,
    embedding: &Embedding,
    ids: &[String],
) -> io::Result<()> {
    let q = &embedding.posterior;
    let (first, later) = (q.positions.rows() - ids.len(), embedding.later_frame().columns);
    write_rows(
        out,
        &format!("node{},sd,community,confidence,effect{}", numbered("x", q.dim()), names(&later)),
        ids.len(),
        |row, i| {
            write!(row, "{}", Text(&ids[i]))?;
            position(row, q, first + i)?;
            community(row, &embedding.communities, i)?;
            write_all(row, &[q.effects[first + i]])?;
            cells(row, &later, i)
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn probabilities_keep_eight_digits_and_only_tiny_ones_have_an_exponent() {
        let written = |value: f64| {
            let mut row = String::new();
            write_probability(&mut row, value).unwrap();
            row[1..].to_owned()
        };
        for value in (0..5000).map(|k| (9.0 - 0.037 * f64::from(k)).exp()) {
            let text = written(value);
            assert!((text.parse::<f64>().unwrap() / value - 1.0).abs() < 6e-8, "{text}");
            assert_eq!(text.contains('e'), value < 1e-5);
        }
        assert_eq!([0.979_913_812, -2.5, 0.0].map(written), ["0.97991381", "-2.5000000", "0"]);
    }
}
