//! The graph objects of NetworkX, igraph and statnet.

use crate::config::DataConfig;
use crate::error::{Error, Result};
use crate::input::edges::give_values;
use crate::input::frame::{DataFrame, Series};
use crate::input::ids::Ids;
use crate::input::notes::Notes;
use crate::input::parts::{EdgeList, Naming, Tie};
use crate::input::table::Table;
use std::path::Path;

/// Nodes and edges, each with their attributes.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct GraphObject {
    /// How many nodes it has.
    pub node_count: usize,
    /// Their attributes, with their ids as the index if they have any.
    pub nodes: DataFrame,
    /// Each edge's source and target, counted from 0.
    pub ends: Vec<(u32, u32)>,
    /// The edges' attributes.
    pub edges: DataFrame,
    /// Whether the edges have directions.
    pub is_directed: bool,
    /// How many nodes, from the first, make one side, if it is two-mode.
    pub first_side: Option<usize>,
    /// The pairs that it marks as not observed.
    pub unobserved: Vec<(u32, u32)>,
}

/// The attributes in which igraph keeps the ids: its own, and those of a graph from NetworkX.
const ID_ATTRIBUTES: [&str; 2] = ["name", "_nx_name"];

impl GraphObject {
    /// Takes the nodes' ids from wherever it keeps them, with the name of that attribute.
    pub(super) fn take_ids(&mut self, config: &DataConfig) -> Option<(String, Series)> {
        let has_index = self.nodes.index.is_some();
        let names =
            config.id_column.as_deref().into_iter().chain(ID_ATTRIBUTES).filter(|_| !has_index);
        let columns = &mut self.nodes.columns;
        let found =
            names.into_iter().find_map(|name| columns.iter().position(|column| column.0 == name));
        found.map(|at| columns.remove(at)).or(self
            .nodes
            .index
            .take()
            .map(|index| (index.name, index.cells)))
    }

    /// Its edges as ties of value 1 between nodes with these ids, and then its unobserved pairs. The table has the
    /// edges' attributes.
    pub(super) fn bare_edges(
        &mut self,
        ids: Option<Vec<String>>,
        first: usize,
        path: &Path,
    ) -> Result<(EdgeList, Table)> {
        let count = self.node_count;
        if ids.iter().flatten().any(String::is_empty) {
            return Err(Error::in_file(path, "a node has no name; give every node one"));
        }
        let is_outside = |&(i, j): &(u32, u32)| i.max(j) as usize >= count;
        let attributes = std::mem::take(&mut self.edges);
        let has_other_length =
            !attributes.columns.is_empty() && attributes.rows() != self.ends.len();
        if ids.as_ref().is_some_and(|ids| ids.len() != count)
            || has_other_length
            || self.ends.iter().chain(&self.unobserved).any(is_outside)
        {
            return Err(Error::in_file(
                path,
                "the graph's parts differ in size; give one value for each node, and one for each edge",
            ));
        }
        let mut edges = EdgeList {
            naming: if ids.is_some() { Naming::Listed } else { Naming::Numbered },
            ids: ids.unwrap_or_else(|| Ids::counting(first, count)),
            ties: self.ends.iter().zip(1..).map(|(&ends, row)| Tie::new(ends, 1.0, row)).collect(),
            directed: self.is_directed,
            ..EdgeList::new(path)
        };
        edges.ties.extend(self.unobserved.iter().map(|&ends| Tie::new(ends, f32::NAN, 0)));
        let mut table = attributes.into_table(path, 0)?;
        table.take_header();
        Ok((edges, table))
    }

    /// The same, with the values that the settings give them.
    pub(super) fn edge_list(
        &mut self,
        ids: Option<Vec<String>>,
        first: usize,
        path: &Path,
        config: &DataConfig,
        notes: &mut Notes,
    ) -> Result<EdgeList> {
        let (mut edges, table) = self.bare_edges(ids, first, path)?;
        let (rows, others) =
            ((0..table.len()).collect::<Vec<_>>(), (0..table.header.len()).collect());
        give_values(&table, &rows, others, config, &mut edges, notes)?;
        if config.directed && !self.is_directed {
            notes.warn(path, "the graph is undirected, so each edge was taken to run both ways");
            let reversed: Vec<Tie> = edges
                .ties
                .iter()
                .map(|&tie| Tie { ends: (tie.ends.1, tie.ends.0), ..tie })
                .collect();
            edges.ties.extend(reversed);
        }
        Ok(edges)
    }
}
