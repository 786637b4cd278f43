//! The account of what reading understood, merged and dropped.

use crate::network::{KindSummary, Network};
use serde::Serialize;
use std::path::Path;

/// What became of one column of a node table.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ColumnReport {
    /// Its header.
    pub name: String,
    /// "number", "date", "category", "list" or "text"; or why it is no covariate: "id", "label", "ignored", "id-like",
    /// "constant", "empty" or "layout".
    #[serde(rename = "type")]
    pub kind: &'static str,
    /// The covariates made from it.
    pub covariates: usize,
    /// Its missing cells.
    pub missing: usize,
}

#[derive(Default)]
pub struct Notes {
    pub files: Vec<String>,
    /// What the edges were read from: the format, and a workbook's sheet.
    pub format: String,
    /// How they were read, if the format leaves a choice.
    pub shape: Option<String>,
    /// The columns of their ends, in a list.
    pub ends: Vec<usize>,
    /// Their headers, if it has any.
    pub end_names: Vec<String>,
    /// How each file of covariates was joined to them.
    pub joins: Vec<String>,
    /// The same for each input of pair covariates, in a sentence.
    pub pair_joins: Vec<String>,
    pub columns: Vec<ColumnReport>,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

pub fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

fn about(path: &Path, message: impl AsRef<str>) -> String {
    format!("{}: {}", file_name(path), message.as_ref())
}

impl Notes {
    /// One or two sentences on what was read, and how.
    pub fn reading(&self, network: &Network) -> Vec<String> {
        let ties = KindSummary::of(network.ties()).count_of_ties(network.graph().edge_count());
        let shape = self.shape.as_ref().map(|shape| format!(", as {shape}")).unwrap_or_default();
        let mut lines = vec![format!(
            "Read {} nodes and {ties} from {}{shape}.",
            network.ids().len(),
            self.format
        )];
        let count = network.covariates().values.cols();
        if count > 0 {
            let noun = if count == 1 { "covariate" } else { "covariates" };
            lines.push(format!("Read {count} {noun} from {}.", self.joins.join(", and from ")));
        }
        lines.extend_from_slice(&self.pair_joins);
        lines
    }

    /// Something passed over that is no part of the data, such as a comment.
    pub fn note(&mut self, path: &Path, message: impl AsRef<str>) {
        self.notes.push(about(path, message));
    }

    /// Data that were changed, or a reading that might be wrong.
    pub fn warn(&mut self, path: &Path, message: impl AsRef<str>) {
        self.warnings.push(about(path, message));
    }
}

/// What was understood of the input, as `calsm inspect` shows it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Inspection {
    /// Nodes.
    pub nodes: usize,
    /// Distinct undirected edges, without self-loops.
    pub edges: usize,
    /// Covariates.
    pub features: usize,
    /// Nodes without an edge.
    pub isolated: usize,
    /// Covariate values that are not zero.
    pub entries: usize,
    /// Connected components, isolated nodes among them. All are kept.
    pub components: usize,
    /// Nodes in the largest.
    pub largest_component: usize,
    /// Nodes with a label.
    pub labelled: usize,
    /// Distinct labels.
    pub classes: usize,
    /// The kind of network.
    pub kind: KindSummary,
    /// One or two sentences on what was read, and how.
    pub reading: Vec<String>,
    /// Each file, with its part and format.
    pub files: Vec<String>,
    /// Each column of the node tables.
    pub columns: Vec<ColumnReport>,
    /// What was passed over as no part of the data.
    pub notes: Vec<String>,
    /// What was merged, dropped or assumed.
    pub warnings: Vec<String>,
}

impl Inspection {
    pub(super) fn new(
        network: &Network,
        Notes { files, columns, notes, warnings, .. }: Notes,
    ) -> Self {
        let (graph, values, sizes) =
            (network.graph(), &network.covariates().values, network.graph().component_sizes());
        Self {
            nodes: graph.node_count(),
            edges: graph.edge_count(),
            features: values.cols(),
            isolated: graph.isolated_count(),
            entries: values.nnz(),
            components: sizes.len(),
            largest_component: sizes.first().copied().unwrap_or(0),
            labelled: network.labels().map_or(0, |labels| labels.codes.iter().flatten().count()),
            classes: network.labels().map_or(0, |labels| labels.names.len()),
            kind: KindSummary::of(network.ties()),
            reading: network.reading.clone(),
            files,
            columns,
            notes,
            warnings,
        }
    }
}
