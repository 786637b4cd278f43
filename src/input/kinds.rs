//! The sides and the unobserved pairs, which come from other files than the edges.

use super::cells::is_absent;
use super::covariates::rows_of;
use super::ids::Ids;
use super::sheet::{Places, Sheet};
use super::source::shown;
use crate::config::DataConfig;
use crate::error::{Error, Result};
use crate::network::Sides;

/// From each node's side by name. `fault(node, message)` makes the error.
pub fn sides_by_name(
    cells: &[Option<&str>],
    fault: impl Fn(usize, String) -> Error,
) -> Result<Sides> {
    let mut names = Ids::default();
    let mut is_second = Vec::with_capacity(cells.len());
    for (node, cell) in cells.iter().enumerate() {
        let name = cell.ok_or_else(|| fault(node, "has no side; give every node one".into()))?;
        match names.add(name) {
            side @ (0 | 1) => is_second.push(side == 1),
            _ => {
                return Err(fault(
                    node,
                    format!(
                        "is on a third side, {}, after {} and {}; a two-mode network has two",
                        shown(name),
                        shown(&names.names[0]),
                        shown(&names.names[1])
                    ),
                ));
            }
        }
    }
    match names.names.try_into() {
        Ok(names) => Sides::new(names, is_second),
        Err(_) => {
            Err(fault(0, "is on the same side as every other; a two-mode network has two".into()))
        }
    }
}

/// The sides that `data.side_column` gives, if it is set.
pub fn sides_by_column(
    sheets: &[Sheet],
    places: &[Places],
    ids: &[String],
    config: &DataConfig,
) -> Result<Option<Sides>> {
    let holder = |(sheet, places)| {
        let table = Sheet::table(sheet)?;
        Some((table, table.find(config.side_column.as_ref()?)?, places))
    };
    let Some((table, column, places)) = sheets.iter().zip(places).find_map(holder) else {
        return Ok(None);
    };
    let rows = rows_of(places, ids.len());
    let cell = |row: &Option<usize>| {
        row.map(|row| table.cell(row, column)).filter(|cell| !is_absent(cell, config))
    };
    let fault = |node: usize, message: String| {
        let message = format!("the node {} {message}", shown(&ids[node]));
        rows[node]
            .map_or_else(|| Error::in_file(&table.path, &message), |row| table.error(row, &message))
    };
    sides_by_name(&rows.iter().map(cell).collect::<Vec<_>>(), fault).map(Some)
}
