//! A delimited table about nodes: its header, its column of ids, and its column of labels.

use super::cells::{is_missing, is_number, is_total, number, unguard};
use super::delimited::skip_title;
use super::ids::Ids;
use super::notes::Notes;
use super::parts::{Entries, Features, NodeFile};
use super::source::{plain_name, shown};
use super::table::{RowNames, Table, is_unnamed, plain};
use crate::config::DataConfig;
use crate::error::{Error, Result};
use crate::setting::{FEATURES, ID_COLUMN, Setting};
use foldhash::HashSet;

/// Headers of a column of ids, in their plain form, the likeliest first.
const ID_NAMES: [&str; 9] =
    ["node", "id", "nodeid", "name", "vertex", "nodes", "nodename", "vertexnames", "nxname"];

/// A column of which this share are nodes holds ids.
const MOST_MATCHED: f64 = 0.9;

/// A table with its header taken, and one row a node.
pub struct NodeTable {
    pub table: Table,
    /// The column of ids. Without one, rows are matched to nodes by their order.
    pub id_column: Option<usize>,
}

pub enum Prepared {
    Table(NodeTable),
    /// Numbers alone, without a header.
    Matrix(Features),
}

/// These columns as a matrix. Every cell must be a finite number.
pub fn numeric_entries(table: &Table, columns: &[usize], config: &DataConfig) -> Result<Entries> {
    let (decimal, mut entries) = (table.decimal(columns, config.decimal.as_deref())?, Vec::new());
    for row in 0..table.len() {
        for (place, &column) in columns.iter().enumerate() {
            let cell = table.cell(row, column);
            let value =
                number(cell, decimal).map(|value| value as f32).filter(|value| value.is_finite());
            let value = value.ok_or_else(|| {
                table.error(
                    row,
                    format!(
                        "{} in column {} is not a finite number; replace it with one",
                        shown(cell),
                        column + 1
                    ),
                )
            })?;
            entries.extend((value != 0.0).then_some((row as u32, place as u32, value)));
        }
    }
    Ok(Entries { shape: [table.len(), columns.len()], entries })
}

fn names_an_id(table: &Table, row: usize, config: &DataConfig) -> bool {
    table.row(row).map(plain).any(|name| {
        ID_NAMES.contains(&name.as_str())
            || config.id_column.as_deref().is_some_and(|given| plain(given) == name)
    })
}

/// Whether the first row is a header, once any title is gone.
fn has_header(
    table: &mut Table,
    config: &DataConfig,
    mentioned: &dyn Fn(&str) -> bool,
    notes: &mut Notes,
) -> bool {
    if table.is_typed() {
        return true;
    }
    let width = table.usual_width();
    let filled = |table: &Table, row: usize| table.row(row).filter(|cell| !cell.is_empty()).count();
    let named_below = (0..table.len().min(10)).any(|row| names_an_id(table, row, config));
    let is_title = !names_an_id(table, 0, config)
        && !table.cell(0, 0).is_empty()
        && !mentioned(table.cell(0, 0))
        && !is_number(table.cell(0, 0));
    if is_title && (filled(table, 0) == 1 || (named_below && table.width(0) != width)) {
        skip_title(table, notes, |table, row| {
            if named_below {
                names_an_id(table, row, config)
            } else {
                2 * filled(table, row) > width
            }
        });
    }
    // NodeXL has a row of group names above its header.
    let is_header_below = |table: &Table, row: usize| {
        row == 1
            && names_an_id(table, row, config)
            && filled(table, 0) < filled(table, row)
            && !table.row(row).any(|cell| is_number(cell) || mentioned(cell))
    };
    if !names_an_id(table, 0, config) {
        skip_title(table, notes, is_header_below);
    }
    // pandas numbers the columns of a bare array from 0.
    let counts_up = table.width(0) > 2
        && table.row(0).zip(0..).all(|(cell, number)| cell.parse() == Ok::<usize, _>(number));
    let all_numbers = table.row(0).all(is_number);
    table.has_header
        || names_an_id(table, 0, config)
        || is_unnamed(table.cell(0, 0))
        || counts_up
        || !(all_numbers || mentioned(table.cell(0, 0)))
}

/// Whether a comment's cells are a header. Prose is parted by spaces too, so there one must name the ids.
fn is_header(cells: &[String], delimiter: u8) -> bool {
    let names_ids = cells.iter().any(|name| ID_NAMES.contains(&plain(name).as_str()));
    names_ids
        || cells.first().is_some_and(|first| {
            plain(first) == "index"
                || (delimiter != b' ' && cells.len() > 1 && !first.contains(' '))
        })
}

/// Numbers without a header. As in SNAP's `.feat`, a first column of the edges' ids names the rows.
fn bare_matrix(
    table: &Table,
    mentioned: &HashSet<&str>,
    config: &DataConfig,
    notes: &mut Notes,
) -> Result<Features> {
    let width = table.usual_width();
    let ids = Ids::distinct(table.column(0).map(str::to_owned).collect()).ok().filter(|ids| {
        // Where the edges use the rows' numbers, a first column that counts may be a covariate.
        let past_the_rows =
            ids.names.iter().any(|id| id.parse::<usize>().is_ok_and(|number| number > table.len()));
        let names_all = !mentioned.is_empty() && mentioned.iter().all(|id| ids.find(id).is_some());
        width > 1
            && (plain_name(&table.path).ends_with(".feat")
                || (names_all && (past_the_rows || table.len() > 5)))
    });
    if ids.is_some() {
        notes.warn(&table.path, "the first column was taken as the nodes' ids");
    }
    let columns: Vec<usize> = (usize::from(ids.is_some())..width).collect();
    Ok(Features {
        ids: ids.map(|ids| ids.names),
        ..Features::unnamed(&table.path, numeric_entries(table, &columns, config)?)?
    })
}

/// Reads a table of nodes. `mentioned` are the ids that the edges use. Where `needs_ids`, the first
/// column stands in for a missing column of ids; otherwise the table may be a bare matrix.
pub fn prepare(
    mut table: Table,
    config: &DataConfig,
    mentioned: &HashSet<&str>,
    needs_ids: bool,
    notes: &mut Notes,
) -> Result<Prepared> {
    if table.len() == 0 {
        return Err(Error::in_file(
            &table.path,
            "the file is empty; give one row a node, or leave the file out",
        ));
    }
    let headed = has_header(&mut table, config, &|id| mentioned.contains(id), notes);
    let width = table.usual_width();
    if headed {
        table.take_header();
    } else if is_header(&table.commented_header, table.delimiter) {
        table.header = table.commented_header.clone();
    } else if !needs_ids && table.row(0).all(is_number) {
        table.check_widths(width, width)?;
        return bare_matrix(&table, mentioned, config, notes).map(Prepared::Matrix);
    } else {
        notes.note(
            &table.path,
            "no header: the first column was taken as ids, and the others are named by their numbers",
        );
        table.header = Ids::counting(1, width);
    }
    // Trailing separators leave columns with neither a name nor a value.
    while table.header.len() > 1
        && table.header.last().is_some_and(String::is_empty)
        && table.column(table.header.len() - 1).all(str::is_empty)
    {
        table.header.pop();
    }
    let last = table.len().saturating_sub(1);
    if last > 0
        && !table.is_typed()
        && table.row(last).take(2).any(|cell| is_total(cell) && !mentioned.contains(cell))
        && !mentioned.contains(table.cell(last, 0))
    {
        table.drop_totals(notes);
    }
    let unlabelled_end =
        table.header.len() > 1 && table.find("label") == Some(table.header.len() - 1);
    table.check_widths(table.header.len() - usize::from(unlabelled_end), table.header.len())?;
    let named = config.id_column.as_deref().and_then(|name| table.find(name));
    let id_column = named.or_else(|| match table.row_names {
        Some(row_names) => Some(ids_beside_row_names(&table, row_names, mentioned, notes)),
        None => find_ids(&table, mentioned, needs_ids, notes),
    });
    Ok(Prepared::Table(NodeTable { table, id_column }))
}

/// The column of ids in a data frame, whose first column holds its row names. Names that somebody chose stand if
/// they are the nodes'. Mere numbers give way to a column of ids: one that is called so, or the first.
fn ids_beside_row_names(
    table: &Table,
    row_names: RowNames,
    mentioned: &HashSet<&str>,
    notes: &mut Notes,
) -> usize {
    let known =
        Ids::distinct(mentioned.iter().map(|&id| id.to_owned()).collect()).unwrap_or_default();
    let least = mentioned.len().min(table.len()).max(1);
    let matched_share = |column: usize| {
        // Most columns repeat a value at once, and need not be read to their end.
        let mut ids = Ids::default();
        let is_distinct = table.column(column).zip(0..).all(|(id, row)| ids.add(id) == row);
        if is_distinct {
            known.find_alike(&ids.names).iter().flatten().count() as f64 / least as f64
        } else {
            0.0
        }
    };
    let own_share = matched_share(0);
    if row_names == RowNames::Chosen
        && own_share > 0.0
        && (own_share >= MOST_MATCHED || table.find_any(&ID_NAMES) == Some(0))
    {
        return 0;
    }
    let called_ids: Vec<usize> = ID_NAMES.iter().filter_map(|name| table.find(name)).collect();
    let is_own = |column: usize| column == 1 && table.header.len() > 2;
    let is_text = |column: usize| !table.column(column).take(100).all(is_number);
    let is_better = |&column: &usize| match matched_share(column) {
        share if called_ids.contains(&column) || (column == 1 && is_text(1)) => {
            share > 0.0 && 2.0 * share >= own_share
        }
        share => share >= MOST_MATCHED && (is_own(column) || share > own_share),
    };
    let mut columns = called_ids.iter().copied().chain(1..table.header.len());
    if let Some(column) = columns.find(is_better) {
        return column;
    }
    let is_rival = |&column: &usize| {
        matched_share(column) >= MOST_MATCHED && !table.column(column).eq(table.column(0))
    };
    if let Some(column) = (1..table.header.len()).find(is_rival) {
        let name = table.column_name(column);
        notes.warn(&table.path, format!("the rows were joined by their names or numbers, though column {name} could be ids; if it is, name it in {ID_COLUMN}"));
    }
    // With no nodes to match, or none that do, a column that is called ids is the likeliest.
    called_ids
        .first()
        .copied()
        .filter(|_| own_share == 0.0 && row_names == RowNames::Numbers)
        .unwrap_or(0)
}

fn find_ids(
    table: &Table,
    mentioned: &HashSet<&str>,
    needs_ids: bool,
    notes: &mut Notes,
) -> Option<usize> {
    let row_numbers = is_unnamed(&table.header[0]) && table.is_row_numbers(0);
    let is_text = |column: usize| {
        !table.column(column).take(100).all(|cell| is_number(cell) || is_missing(cell))
    };
    let first = usize::from(
        row_numbers
            && table.header.len() > 1
            && is_text(1)
            && table.column(1).any(|id| mentioned.contains(id)),
    );
    let is_row_names = is_unnamed(&table.header[0]) && !row_numbers;
    let unnamed = (needs_ids
        || is_row_names
        || (is_text(first) && table.column(first).any(|id| mentioned.contains(id))))
    .then_some(first);
    let usual = table.find_any(&ID_NAMES).or(unnamed)?;
    let matches = |column: usize| {
        table.column(column).filter(|id| mentioned.contains(id)).collect::<HashSet<_>>().len()
    };
    let least = mentioned.len().min(table.len());
    if 2 * matches(usual) >= least {
        return Some(usual);
    }
    let better = (0..table.header.len()).rev().find(|&column| {
        10 * matches(column) >= 9 * least && (column > 0 || !row_numbers || needs_ids)
    });
    if let Some(column) = better {
        let [better, usual] = [column, usual].map(|column| shown(&table.header[column]));
        notes.warn(&table.path, format!("the ids were taken from column {better}, since it matches the edges and {usual} does not; choose with {ID_COLUMN}"));
    }
    better.or(Some(usual))
}

impl NodeTable {
    /// The id of each row, if the table has ids.
    pub fn ids(&self) -> Result<Option<Ids>> {
        let (Some(column), table) = (self.id_column, &self.table) else { return Ok(None) };
        if let Some(row) = table.column(column).position(str::is_empty) {
            return Err(table.error(row, "this row has no id; fill it in, or remove the row"));
        }
        let mut names: Vec<String> = table.column(column).map(str::to_owned).collect();
        unguard(&mut names);
        let repeated = |(row, id): (usize, String)| {
            table.error(
                row,
                format!(
                    "the id {} has a second row; remove one, or choose another {ID_COLUMN}",
                    shown(&id)
                ),
            )
        };
        Ids::distinct(names).map(Some).map_err(repeated)
    }

    /// The column of labels: the one asked for, or `label`. A `label` that is different for every
    /// node, or nearly, is Gephi's display name, and no class.
    pub fn label_column(&self, config: &DataConfig) -> Option<usize> {
        let table = &self.table;
        let is_class = |&column: &usize| {
            table.len() < 3
                || 4 * table.column(column).collect::<HashSet<_>>().len() <= 3 * table.len()
        };
        match &config.label_column {
            Some(name) => table.find(name),
            None => table.find_any(&["label", "labels"]).filter(is_class),
        }
    }
}

/// A file that must be a table.
pub fn expect_table(file: NodeFile, setting: Setting) -> Result<Table> {
    match file {
        NodeFile::Table(table) => Ok(table),
        NodeFile::Matrix(features) => Err(Error::in_file(
            &features.path,
            format!(
                "{setting} takes a delimited table with a column of ids; give this file with {FEATURES}"
            ),
        )),
    }
}
