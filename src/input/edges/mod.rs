//! A table as edges. Its shape is guessed, and each guess is checked against the data.

mod adjacency;
mod attributes;
mod ends;
mod header;
mod joined_ends;
mod list;
mod matrix;
mod values;

pub use attributes::give_values;
pub use header::names_the_ends;
pub use list::pairs;
pub use values::{narrowed, sign_value, tie_value, weight_fault, weight_reader};

use super::ids::Ids;
use super::notes::Notes;
use super::parts::{EdgeList, Grid};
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

/// A table of values for pairs.
pub enum Values {
    Matrix(Grid),
    /// One tie for each row of the table, with the columns of its ends.
    List(EdgeList, [usize; 2]),
    /// Ties that stand in no rows of their own.
    Ties(EdgeList),
}

/// The same for values of pairs of the `known` nodes, of which a whole matrix has one of these `shapes`.
pub fn read_values(
    table: &mut Table,
    config: &DataConfig,
    known: &Ids,
    shapes: &[[usize; 2]],
    notes: &mut Notes,
) -> Result<Values> {
    if table.len() == 0 {
        return Err(crate::Error::in_file(
            &table.path,
            "the file is empty; give one row a pair, or leave the file out",
        ));
    }
    header::skip_preamble(table, config, notes);
    if config.source_column.is_none() && !header::names_the_ends(table, 0, config) {
        if let Some(grid) = matrix::read_values(table, config, known, shapes, notes)? {
            return Ok(Values::Matrix(grid));
        }
        if let Some(ties) = adjacency::read(table, notes)? {
            return Ok(Values::Ties(ties));
        }
    }
    let (list, ends) = list::listed_pairs(table, config, Some(known), notes)?;
    Ok(Values::List(list, ends))
}
