//! Results as text for a person to read.

use crate::text::aligned;
use crate::{Comparison, Fit, Inspection};
use std::fmt::Write;
use std::path::Path;

pub fn short_inspection(seen: &Inspection) -> String {
    let labels = if seen.classes > 0 {
        format!(", {} classes of label", seen.classes)
    } else {
        String::new()
    };
    let parts = if seen.components > 1 {
        format!("; {} components, all kept", seen.components)
    } else {
        String::new()
    };
    format!(
        "read {} nodes, {}, {} covariates{labels}{parts}",
        seen.nodes,
        seen.kind.count_of_ties(seen.edges),
        seen.features
    )
}

pub fn summary(fit: &Fit, folder: &Path, seconds: f64) -> Result<String, std::fmt::Error> {
    const SHOWN: usize = 5;
    let (summary, names, mut text) = (fit.summary(), fit.covariate_names(), String::new());
    summary.sentences().iter().try_for_each(|sentence| writeln!(text, "{sentence}"))?;
    let line = |(community, (size, markers)): (usize, (&usize, Vec<crate::Marker>))| {
        let markers: Vec<&str> = markers
            .iter()
            .filter(|marker| marker.difference > 0.0)
            .take(4)
            .map(|marker| names[marker.column].as_str())
            .collect();
        vec![
            format!("  {}", community + 1),
            format!("{size} nodes"),
            if markers.is_empty() {
                String::new()
            } else {
                format!("marked by {}", markers.join(", "))
            },
        ]
    };
    text += &aligned(
        &summary
            .communities
            .sizes
            .iter()
            .zip(fit.markers(10))
            .enumerate()
            .take(10)
            .map(line)
            .collect::<Vec<_>>(),
    );
    if summary.communities.count > 10 {
        writeln!(text, "  and {} smaller ones", summary.communities.count - 10)?;
    }
    summary.term_lines().iter().try_for_each(|line| writeln!(text, "{line}"))?;
    let top = |scores: Vec<f64>, names: &[String]| {
        let mut order: Vec<usize> = (0..scores.len()).filter(|&at| scores[at] > 0.0).collect();
        order.sort_by(|&a, &b| scores[b].total_cmp(&scores[a]));
        order.iter().take(SHOWN).map(|&at| names[at].as_str()).collect::<Vec<_>>().join(", ")
    };
    if fit.uses_covariates() {
        let importance = fit.importance();
        let selected = importance.iter().filter(|covariate| covariate.selected).count();
        // A column of the table is named as a whole, and a column of a matrix by itself.
        let columns = fit.column_importance();
        let plain = importance
            .iter()
            .zip(names)
            .take(columns.first().map_or(names.len(), |column| column.covariates.start));
        let (scores, wholes): (Vec<f64>, Vec<String>) = (plain.filter(|(own, _)| own.selected))
            .map(|(own, name)| (own.importance, name.clone()))
            .chain(
                columns
                    .into_iter()
                    .filter(|column| column.selected)
                    .map(|column| (column.importance, column.name)),
            )
            .unzip();
        if wholes.is_empty() {
            writeln!(text, "No single covariate was selected as related to the network.")?;
        } else {
            writeln!(
                text,
                "Covariates that matter most: {} ({selected} of {} selected).",
                top(scores, &wholes),
                names.len()
            )?;
        }
        writeln!(
            text,
            "Nodes that disagree most with their covariates: {}.",
            top(fit.mismatch().iter().map(|&score| score.into()).collect(), fit.ids())
        )?;
    }
    if let Some(scores) = summary.metrics {
        writeln!(
            text,
            "Against the labels: Rand index {:.3}, ARI {:.3}, NMI {:.3}, accuracy {:.3}.",
            scores.rand_index, scores.ari, scores.nmi, scores.accuracy
        )?;
    }
    if let Some(scores) = &summary.held_out {
        writeln!(
            text,
            "On {} held-out edges: AUC {:.3}, average precision {:.3}.",
            scores.edges, scores.auc, scores.average_precision
        )?;
    }
    writeln!(
        text,
        "Done in {seconds:.1} s on {}. Open {}",
        summary.device,
        folder.join("report.html").display()
    )?;
    Ok(text)
}

/// Only the figures that some method has.
pub fn comparison(rows: &[Comparison]) -> String {
    let shown: Vec<usize> =
        (0..6).filter(|&k| rows.iter().any(|row| row.figures()[k].1.is_some())).collect();
    let header = ["method"]
        .into_iter()
        .chain(shown.iter().map(|&k| Comparison::default().figures()[k].0))
        .map(String::from)
        .collect();
    let line = |row: &Comparison| match &row.skipped {
        Some(reason) => vec![row.method.into(), format!("not run: {reason}")],
        None => [row.method.into()]
            .into_iter()
            .chain(
                shown
                    .iter()
                    .map(|&k| row.figures()[k].1.map_or("-".into(), |value| format!("{value:.3}"))),
            )
            .collect(),
    };
    aligned(&[header].into_iter().chain(rows.iter().map(line)).collect::<Vec<_>>())
}

pub fn comparison_csv(rows: &[Comparison]) -> String {
    let header = format!(
        "method,{},skipped\n",
        Comparison::default().figures().map(|figure| figure.0).join(",")
    );
    rows.iter().fold(header, |text, row| {
        let figures = row
            .figures()
            .map(|figure| figure.1.map(|value| format!("{value:.6}")).unwrap_or_default())
            .join(",");
        let reason = row
            .skipped
            .as_ref()
            .map(|reason| format!("\"{}\"", reason.replace('"', "\"\"")))
            .unwrap_or_default();
        text + &format!("{},{figures},{reason}\n", row.method)
    })
}
