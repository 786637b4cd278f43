//! Reading a network from the files that people have. `docs/data.md` describes the rules.

mod assemble;
mod cells;
mod covariates;
mod delimited;
mod edges;
mod encoder;
mod files;
mod folder;
mod formats;
mod frame;
mod gather;
mod ids;
mod in_memory;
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
mod values;

pub use cells::needs_guard;
pub use encoder::{Column, encode_columns, level_of, variable_of};
pub use frame::{DataFrame, Index, Series};
pub use ids::loose;
pub use in_memory::{
    Caller, GraphObject, IdPlaces, InMemory, InMemoryCovariates, InMemoryGraph, NamedMatrix,
};
pub use memory::EdgeTable;
pub use notes::{ColumnReport, Inspection};
pub use queries::{Fitted, NewNodes, read_new_nodes, read_pairs, read_ties};

use crate::config::DataConfig;
use crate::error::Result;
use crate::network::Network;
use notes::Notes;
use source::Source;
use std::path::Path;

/// Reads and joins the files that `config` names. Whatever was merged, dropped or assumed is in
/// the [`Inspection`], and in [`Network::warnings`].
pub fn read(config: &DataConfig) -> Result<(Network, Inspection)> {
    let (network, inspection, _) = InMemory::default().read(config)?;
    Ok((network, inspection))
}

/// The cells of a small delimited file, row by row.
pub(crate) fn read_cells(path: &Path) -> Result<Vec<Vec<String>>> {
    let notes = &mut Notes::default();
    let table = delimited::parse(&Source::read(path)?.into_text(None, notes)?, 1, notes)?;
    Ok((0..table.len()).map(|row| table.row(row).map(str::to_owned).collect()).collect())
}
