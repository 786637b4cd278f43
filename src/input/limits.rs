//! The limits on input. They lie well above real use, and stop a damaged file from exhausting memory.

use crate::error::{Error, Result};
use crate::network::MOST_NODES_OR_EDGES;
use std::path::Path;

pub const MOST_COLUMNS: usize = 100_000_000;
pub const MOST_LINE_BYTES: usize = 64 << 20;
/// The deepest nesting of GML lists and XML elements.
pub const MOST_DEPTH: usize = 64;

/// The most bytes that a compressed file of this size may unpack to.
pub fn most_unpacked(packed: usize) -> u64 {
    (200 * packed as u64).clamp(1 << 30, 64 << 30)
}

/// Checks the rows and columns that a header claims, before anything is allocated for them. Rows
/// and columns without entries take no room in a file, so a generous number of those is allowed.
pub fn check_shape(
    path: &Path,
    line: Option<usize>,
    [rows, columns]: [u64; 2],
    file_bytes: usize,
) -> Result<[usize; 2]> {
    let room = |least: u64, most: usize| (16 * file_bytes as u64).clamp(least, most as u64);
    let (most_rows, most_columns) =
        (room(1 << 20, MOST_NODES_OR_EDGES), room(1 << 22, MOST_COLUMNS));
    if rows <= most_rows && columns <= most_columns {
        return Ok([rows as usize, columns as usize]);
    }
    let message = format!(
        "the header claims {rows} x {columns}, past the limit of {most_rows} x {most_columns} for a file of this size; check that the file is whole and its header right"
    );
    Err(Error::Input { path: path.to_owned(), line, message })
}
