//! A network from edges in memory, under the same rules as a file's.

use super::assemble::{Asked, assemble};
use super::kinds::sides_by_name;
use super::notes::Notes;
use super::parts::{EdgeList, Tie};
use super::source::shown;
use crate::error::{Error, Result};
use crate::network::Network;
use std::path::Path;

/// Edges as a caller holds them, with nothing merged or dropped. Nodes count from 0.
///
/// ```
/// // The CSR arrays of a path of three nodes.
/// let edges = calsm::EdgeTable::from_csr(&[0, 1, 3, 4], &[1, 0, 2, 1], None)?;
/// let network = edges.into_network(["a", "b", "c"].map(String::from).to_vec())?;
/// assert_eq!(network.graph().edge_count(), 2);
/// # Ok::<(), calsm::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct EdgeTable {
    /// Each edge's source and target.
    pub ends: Vec<(u32, u32)>,
    /// A value for each: 0 for no tie, and NaN for a pair that was not observed.
    pub values: Option<Vec<f32>>,
    /// Whether the values are weights to be modelled.
    pub weighted: bool,
    /// Whether a negative value is a foe.
    pub signed: bool,
    /// Whether directions are to be modelled.
    pub directed: bool,
    /// Whether the edges have directions, so that dropping them calls for a warning.
    pub has_directions: bool,
    /// Whether they are the cells of a matrix, which holds an undirected edge twice.
    pub is_matrix: bool,
    /// The layers' names, and each edge's place among them.
    pub layers: Option<(Vec<String>, Vec<u32>)>,
    /// The name of each node's side, in a two-mode network.
    pub sides: Option<Vec<Option<String>>>,
    /// More pairs that were not observed.
    pub unobserved: Vec<(u32, u32)>,
}

impl EdgeTable {
    /// The cells of a square matrix in compressed sparse rows.
    pub fn from_csr(offsets: &[u32], columns: &[u32], values: Option<Vec<f32>>) -> Result<Self> {
        crate::linalg::check_offsets(offsets, columns.len())?;
        let row = |(span, i): (&[u32], u32)| {
            columns[span[0] as usize..span[1] as usize].iter().map(move |&j| (i, j))
        };
        Ok(Self {
            ends: offsets.windows(2).zip(0..).flat_map(row).collect(),
            values,
            is_matrix: true,
            ..Self::default()
        })
    }

    /// The network of nodes with these ids. What was merged or dropped is in [`Network::warnings`].
    pub fn into_network(self, ids: Vec<String>) -> Result<Network> {
        let (n, m) = (ids.len(), self.ends.len());
        let (names, codes) = self.layers.clone().unzip();
        let lengths = [
            self.values.as_ref().map_or(m, Vec::len),
            codes.as_ref().map_or(m, Vec::len),
            self.sides.as_ref().map_or(n, Vec::len),
        ];
        if lengths != [m, m, n] {
            return Err(Error::invalid(
                "give one value and one layer for each edge, and one side for each node",
            ));
        }
        if let Some(row) = self.ends.iter().position(|&(i, j)| i.max(j) as usize >= n) {
            return Err(Error::Edge {
                row: Some(row),
                message: format!("an end lies outside the {n} nodes"),
            });
        }
        let tie = |(row, &ends): (usize, &(u32, u32))| Tie {
            layer: codes.as_ref().map_or(0, |codes| codes[row]),
            ..Tie::new(
                ends,
                self.values.as_ref().map_or(1.0, |values| values[row]),
                if self.is_matrix { 0 } else { row + 1 },
            )
        };
        let edges = EdgeList {
            ids: ids.clone(),
            ties: self.ends.iter().enumerate().map(tie).collect(),
            layers: names.unwrap_or_default(),
            directed: self.has_directions,
            is_matrix: self.is_matrix,
            ..EdgeList::new(Path::new("edges"))
        };
        let sides = self.sides.map(|cells| {
            let cells: Vec<_> = cells.iter().map(Option::as_deref).collect();
            sides_by_name(&cells, |node, message| {
                Error::invalid(format!(
                    "the node {} {message}",
                    ids.get(node).map(|id| shown(id)).unwrap_or_default()
                ))
            })
        });
        let asked = Asked {
            has_tie_column: false,
            valued: Default::default(),
            directed: self.directed,
            weighted: self.weighted,
            layered: codes.is_some(),
            signed: self.signed,
            sides: sides.transpose()?,
            unobserved: self.unobserved,
        };
        let mut notes = Notes::default();
        let ties = assemble(edges, &(0..n as u32).collect::<Vec<_>>(), n, asked, &mut notes)
            .map_err(|error| match error {
                Error::Input { line, message, .. } => {
                    Error::Edge { row: line.map(|line| line - 1), message }
                }
                error => error,
            })?;
        Network::from_ties(ties).with_warnings(notes.warnings).with_ids(ids)
    }
}
