//! A table as edges. Its shape is guessed, and each guess is checked against the data.

mod adjacency;
mod attributes;
mod ends;
mod header;
mod list;
mod matrix;
mod values;

pub use attributes::give_values;
pub use header::names_the_ends;
pub use list::{listed_pairs, pairs};
pub use values::{narrowed, sign_value, tie_value, weight_fault, weight_reader};

use super::ids::Ids;
use super::notes::Notes;
use super::parts::EdgeList;
use super::table::Table;
use crate::config::DataConfig;
use crate::error::Result;

/// `known` are the nodes of the node table, which help to tell a header from an edge.
pub fn read(
    mut table: Table,
    config: &DataConfig,
    known: Option<&Ids>,
    notes: &mut Notes,
) -> Result<EdgeList> {
    if table.len() == 0 {
        return Ok(EdgeList::new(&table.path));
    }
    header::skip_preamble(&mut table, config, notes);
    let is_named = config.source_column.is_some()
        || config.layer_column.is_some()
        || header::names_the_ends(&table, 0, config);
    if !is_named {
        if let Some(edges) = matrix::read(&table, config, notes)? {
            return Ok(edges);
        }
        // A title has fewer names in it than a header or a row of data has.
        if table.row(0).filter(|cell| !cell.is_empty()).count() < 3.min(table.usual_width()) {
            super::delimited::skip_title(&mut table, notes, adjacency::heads_nominations);
        }
        if let Some(edges) = adjacency::read(&mut table, notes)? {
            notes.shape = Some("a list of each node's neighbours".into());
            return Ok(edges);
        }
        if let Some(rows) = matrix::edge_index(&table, notes) {
            table = rows;
        }
    }
    list::edges(table, config, known, notes)
}

/// The table's cells, if it is a matrix.
pub fn as_matrix(
    table: &Table,
    config: &DataConfig,
    notes: &mut Notes,
) -> Result<Option<EdgeList>> {
    if table.len() == 0 || header::names_the_ends(table, 0, config) {
        Ok(None)
    } else {
        matrix::read(table, config, notes)
    }
}
