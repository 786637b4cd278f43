//! The files that the settings name, opened and gathered.

use super::folder::Files;
use super::formats::{self, read_graph, read_nodes};
use super::gather::Gathered;
use super::ids::Ids;
use super::node_table::expect_table;
use super::notes::Notes;
use super::parts::NodeFile;
use super::sheet::Sheet;
use super::source::Source;
use crate::config::DataConfig;
use crate::error::Result;
use crate::setting::{LABELS, NODES};

/// The files about nodes, opened.
pub struct NodeFiles {
    nodes: Option<NodeFile>,
    features: Option<NodeFile>,
    labels: Option<NodeFile>,
}

impl NodeFiles {
    pub fn open(files: &Files, config: &DataConfig, notes: &mut Notes) -> Result<Self> {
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

    pub fn known_ids(&self) -> Option<Ids> {
        [&self.nodes, &self.labels, &self.features].into_iter().flatten().find_map(possible_ids)
    }

    /// Adds their sheets, in the order in which they may fix the order of the nodes.
    pub fn add_to(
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
pub fn gather_files(config: &DataConfig, notes: &mut Notes) -> Result<Gathered> {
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
