//! Reading a network from the files that people have. `docs/data.md` describes the rules.

mod assemble;
mod cells;
mod covariates;
mod delimited;
mod edges;
mod encoder;
mod folder;
mod formats;
mod gather;
mod held;
mod ids;
mod inspection_text;
mod join;
mod kinds;
mod limits;
mod memory;
mod node_table;
mod notes;
mod pair_covariates;
mod parts;
mod queries;
mod sheet;
mod source;
mod spellings;
mod table;

pub use cells::needs_guard;
pub use encoder::{Column, encode_columns};
pub use held::{
    Caller, DataFrame, GraphObject, Held, HeldCovariates, HeldGraph, IdPlaces, Index, NamedMatrix,
    Series,
};
pub use memory::EdgeTable;
pub use notes::{ColumnReport, Inspection};
pub use queries::{Fitted, NewNodes, read_new_nodes, read_pairs, read_ties};

use crate::config::DataConfig;
use crate::error::Result;
use crate::network::Network;
use crate::setting::{LABELS, NODES};
use folder::Files;
use formats::{read_graph, read_nodes};
use gather::Gathered;
use ids::Ids;
use node_table::expect_table;
use notes::Notes;
use parts::NodeFile;
use sheet::Sheet;
use source::Source;
use std::path::Path;

/// Reads and joins the files that `config` names. Whatever was merged, dropped or assumed is in
/// the [`Inspection`], and in [`Network::warnings`].
pub fn read(config: &DataConfig) -> Result<(Network, Inspection)> {
    let (network, inspection, _) = Held::default().read(config)?;
    Ok((network, inspection))
}

/// The files about nodes, opened.
struct NodeFiles {
    nodes: Option<NodeFile>,
    features: Option<NodeFile>,
    labels: Option<NodeFile>,
}

impl NodeFiles {
    fn open(files: &Files, config: &DataConfig, notes: &mut Notes) -> Result<Self> {
        let mut open = |path: &Option<std::path::PathBuf>, part: &str| {
            path.as_deref()
                .map(|path| read_nodes(Source::read(path)?, part, config, notes))
                .transpose()
        };
        Ok(Self {
            nodes: open(&files.nodes, "nodes")?,
            features: open(&files.features, "features")?,
            labels: open(&files.labels, "labels")?,
        })
    }

    fn known_ids(&self) -> Option<Ids> {
        [&self.nodes, &self.labels, &self.features].into_iter().flatten().find_map(possible_ids)
    }

    /// Adds their sheets, in the order in which they may fix the order of the nodes.
    fn add_to(
        self,
        gathered: &mut Gathered,
        files: &Files,
        config: &DataConfig,
        notes: &mut Notes,
    ) -> Result<()> {
        let mentioned = gathered.graph.edges.mentioned();
        let sheets = &mut gathered.sheets;
        if let Some(nodes) = self.nodes {
            sheets.push(Sheet::of_table(
                expect_table(nodes, NODES)?,
                true,
                config,
                &mentioned,
                notes,
            )?);
        }
        if let Some(labels) = self.labels {
            sheets.push(Sheet::of_labels(
                expect_table(labels, LABELS)?,
                config,
                &mentioned,
                notes,
            )?);
        }
        gathered.listing = sheets.len();
        gathered.labels_order_rows = files.labels_order_rows;
        if let Some(features) = self.features {
            sheets.push(Sheet::of_features(
                features,
                files.feature_names.as_deref(),
                config,
                &mentioned,
                notes,
            )?);
            gathered.graph.features = None;
        }
        Ok(())
    }
}

/// The graph that `config` names.
fn gather_files(config: &DataConfig, notes: &mut Notes) -> Result<Gathered> {
    let mut files = Files::resolve(config)?;
    let edge_file = Source::read(&files.edges)?;
    if files.nodes.is_none() && formats::holds_nodes(&edge_file, config) {
        files.nodes = Some(files.edges.clone());
    }
    let node_files = NodeFiles::open(&files, config, notes)?;
    let graph = read_graph(edge_file, config, node_files.known_ids().as_ref(), notes)?;
    let mut gathered = Gathered::new(graph, notes);
    node_files.add_to(&mut gathered, &files, config, notes)?;
    Ok(gathered)
}

/// Whatever might be a node's id in a file about nodes, before its header is known.
fn possible_ids(file: &NodeFile) -> Option<Ids> {
    let mut ids = Ids::default();
    match file {
        NodeFile::Matrix(features) => features.ids.as_ref()?.iter().for_each(|id| _ = ids.add(id)),
        NodeFile::Table(table) => (0..2)
            .flat_map(|column| {
                table.column(column).skip(usize::from(column > 0 || table.len() > 1))
            })
            .for_each(|id| _ = ids.add(id)),
    }
    Some(ids)
}

/// The cells of a small delimited file, row by row.
pub(crate) fn read_cells(path: &Path) -> Result<Vec<Vec<String>>> {
    let notes = &mut Notes::default();
    let table = delimited::parse(&Source::read(path)?.into_text(None, notes)?, 1, notes)?;
    Ok((0..table.len()).map(|row| table.row(row).map(str::to_owned).collect()).collect())
}
