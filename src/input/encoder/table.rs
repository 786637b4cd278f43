//! The columns of a node table's file, through the encoder.

use super::typing::Cells;
use super::{Learnt, Typed, warnings};
use crate::config::DataConfig;
use crate::error::{Error, Result};
use crate::input::cells::{Decimal, is_absent};
use crate::input::node_table::NodeTable;
use crate::input::notes::{ColumnReport, Notes};
use crate::input::source::shown;
use crate::input::table::{CellType, Table, is_unnamed, plain};
use crate::linalg::Sparse;
use crate::network::{Gap, Origin};
use crate::setting::NONE_IS_AN_ANSWER;
use foldhash::{HashMap, HashSet};

/// What Gephi adds to every node to draw it.
const LAYOUT: [&str; 6] = ["x", "y", "r", "g", "b", "size"];

fn typed<'a>(
    table: &'a Table,
    column: usize,
    decimal: Decimal,
    categorical: bool,
    is_missing: impl Fn(&str) -> bool,
) -> Typed<'a> {
    let cell_type = table.type_of(column);
    // A category that was declared as one is no word for a missing value.
    let is_present = |cell: &&str| {
        if cell_type == CellType::Categories { !cell.is_empty() } else { !is_missing(cell) }
    };
    let cells = table.column(column).map(|cell| Some(cell).filter(is_present)).collect();
    match cell_type {
        _ if categorical => Typed::Cells(Cells { cells, decimal, cell_type: CellType::Categories }),
        CellType::Numbers => Typed::Cells(Cells { cells, decimal: Decimal::Point, cell_type }),
        _ => Typed::Cells(Cells { cells, decimal, cell_type }),
    }
}

/// The covariates of a table, leaving out the columns named in `labels` and those that cannot be any.
pub fn learn_table(
    nodes: &NodeTable,
    labels: &[String],
    config: &DataConfig,
    notes: &mut Notes,
) -> Result<Vec<Origin>> {
    let table = &nodes.table;
    let among =
        |names: &[String], column: usize| names.iter().any(|name| table.find(name) == Some(column));
    let drawn = LAYOUT.iter().all(|name| table.find(name).is_some());
    let set_aside = |column: usize| match table.header[column].as_str() {
        _ if Some(column) == nodes.id_column => Some("id"),
        _ if column == 0 && table.row_names.is_some() => Some("id"),
        _ if among(labels, column) => Some("label"),
        _ if among(&config.ignore_columns, column) => Some("ignored"),
        name if is_unnamed(name) || plain(name) == "label" => Some("id-like"),
        name if (drawn && LAYOUT.contains(&name)) || name == "_pos" => Some("layout"),
        _ => None,
    };
    let mut candidates: Vec<usize> =
        (0..table.header.len()).filter(|&column| set_aside(column).is_none()).collect();
    let mut seen = HashSet::default();
    if let Some(&twice) = candidates.iter().find(|&&column| !seen.insert(&table.header[column])) {
        return Err(Error::in_file(
            &table.path,
            format!("two columns are named {}; rename one", shown(&table.header[twice])),
        ));
    }
    candidates.retain(|&column| !among(&config.category_columns, column));
    let decimal = table.decimal(&candidates, config.decimal.as_deref())?;
    let (mut origins, mut reports) = (Vec::new(), Vec::new());
    for (column, name) in table.header.iter().enumerate() {
        let typed =
            typed(table, column, decimal, among(&config.category_columns, column), |cell| {
                is_absent(cell, config)
            });
        let Learnt { kind, origins: own, warning } = match set_aside(column) {
            Some(kind) => Learnt::new(kind, Vec::new()),
            None => {
                typed.learn(name, config).map_err(|(row, message)| table.error(row, message))?
            }
        };
        warning.into_iter().for_each(|warning| notes.warn(&table.path, warning));
        if kind == "category"
            && table.type_of(column) == CellType::Text
            && table
                .column(column)
                .any(|cell| cell.eq_ignore_ascii_case("none") && is_absent(cell, config))
        {
            notes.warn(
                &table.path,
                format!(
                    "\"None\" in column {} was read as missing; if it is an answer, add {NONE_IS_AN_ANSWER}",
                    shown(name)
                ),
            );
        }
        let missing = if kind == "id" { 0 } else { typed.missing() };
        if kind != "id" || !name.is_empty() {
            reports.push(ColumnReport { name: name.clone(), kind, covariates: own.len(), missing });
        }
        origins.extend(own);
    }
    warnings(&reports).into_iter().for_each(|warning| notes.warn(&table.path, warning));
    notes.columns.extend(reports);
    Ok(origins)
}

/// One row for each of the table's, and one column for each origin, with the rows that lack a value.
pub fn encode_table(
    table: &Table,
    origins: &[Origin],
    config: &DataConfig,
    notes: &mut Notes,
) -> Result<(Sparse, Vec<Gap>)> {
    let exact: HashMap<&str, usize> = table
        .header
        .iter()
        .enumerate()
        .rev()
        .map(|(column, name)| (name.as_str(), column))
        .collect();
    let find = |origin: &Origin| {
        let message = || {
            format!(
                "the fit had a column {}, which this table lacks; add it, empty if need be",
                shown(origin.column())
            )
        };
        exact
            .get(origin.column())
            .copied()
            .or_else(|| table.find(origin.column()))
            .ok_or_else(|| Error::in_file(&table.path, message()))
    };
    let amounts: Vec<usize> = origins
        .iter()
        .filter(|origin| matches!(origin, Origin::Number { .. }))
        .map(find)
        .collect::<Result<_>>()?;
    let decimal = table.decimal(&amounts, config.decimal.as_deref())?;
    let (mut entries, mut gaps, mut first) = (Vec::new(), Vec::new(), 0);
    for group in origins.chunk_by(|a, b| a.column() == b.column()) {
        // What the fit kept as a category is no missing value here either.
        let is_kept = |cell: &str| {
            matches!(group[0], Origin::Category { .. })
                && group.iter().filter_map(Origin::term).any(|term| term.eq_ignore_ascii_case(cell))
        };
        let typed = typed(table, find(&group[0])?, decimal, false, |cell| {
            is_absent(cell, config) && (cell.is_empty() || !is_kept(cell))
        });
        let warning = typed
            .encode(group, first, &mut entries)
            .map_err(|(row, message)| table.error(row, message))?;
        warning.into_iter().for_each(|warning| notes.warn(&table.path, warning));
        gaps.extend(typed.gap(first, group.len()));
        first += group.len() as u32;
    }
    Ok((Sparse::from_entries(table.len(), origins.len(), entries)?, gaps))
}
