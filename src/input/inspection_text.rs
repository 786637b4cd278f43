//! An inspection as `calsm inspect` prints it.

use super::notes::Inspection;

use crate::text::aligned;
use std::fmt;

impl fmt::Display for Inspection {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&text(self))
    }
}

fn text(seen: &Inspection) -> String {
    let mut text = seen.files.iter().map(|file| format!("{file}\n")).collect::<String>();
    text += &format!("{}\n\n", seen.reading.join("\n"));
    text += &aligned(&[
        vec!["nodes".into(), seen.nodes.to_string()],
        vec!["edges".into(), seen.edges.to_string()],
        vec!["kind".into(), seen.kind.words().unwrap_or("undirected, unweighted".into())],
        vec![
            "covariates".into(),
            format!("{} ({} entries that are not zero)", seen.features, seen.entries),
        ],
        vec![
            "components".into(),
            format!(
                "{} (the largest has {} nodes; all are kept)",
                seen.components, seen.largest_component
            ),
        ],
        vec!["isolated nodes".into(), seen.isolated.to_string()],
        vec!["labels".into(), format!("{} nodes in {} classes", seen.labelled, seen.classes)],
    ]);
    if !seen.columns.is_empty() {
        let rows = seen.columns.iter().map(|column| {
            vec![
                column.name.clone(),
                column.kind.into(),
                column.covariates.to_string(),
                column.missing.to_string(),
            ]
        });
        text += &format!(
            "\n{}",
            aligned(
                &[["column", "type", "covariates", "missing"].map(String::from).to_vec()]
                    .into_iter()
                    .chain(rows)
                    .collect::<Vec<_>>()
            )
        );
    }
    if !(seen.notes.is_empty() && seen.warnings.is_empty()) {
        text += "\n";
    }
    text + &seen
        .warnings
        .iter()
        .chain(&seen.notes)
        .map(|line| format!("{line}\n"))
        .collect::<String>()
}
