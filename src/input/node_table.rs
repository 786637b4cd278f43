//! A delimited table about nodes: its header, its column of ids, and its column of labels.

use super::cells::{is_missing, is_number, is_total, number, unguard};
use super::delimited::skip_title;
use super::ids::Ids;
use super::notes::Notes;
use super::parts::{Entries, Features, NodeFile};
use super::source::{plain_name, shown};
use super::table::{Table, is_unnamed, plain};
use crate::config::DataConfig;
use crate::error::{Error, Result};
use foldhash::HashSet;

/// Headers of a column of ids, in their plain form, the likeliest first.
const ID_NAMES: [&str; 7] = ["node", "id", "nodeid", "name", "vertex", "nodes", "nodename"];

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
        && table.row(last).take(2).any(|cell| is_total(cell) && !mentioned.contains(cell))
        && !mentioned.contains(table.cell(last, 0))
    {
        table.drop_totals(notes);
    }
    let unlabelled_end =
        table.header.len() > 1 && table.find("label") == Some(table.header.len() - 1);
    table.check_widths(table.header.len() - usize::from(unlabelled_end), table.header.len())?;
    let id_column = find_ids(&table, config, mentioned, needs_ids, notes);
    Ok(Prepared::Table(NodeTable { table, id_column }))
}

fn find_ids(
    table: &Table,
    config: &DataConfig,
    mentioned: &HashSet<&str>,
    needs_ids: bool,
    notes: &mut Notes,
) -> Option<usize> {
    if let Some(column) = config.id_column.as_deref().and_then(|name| table.find(name)) {
        return Some(column);
    }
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
        notes.warn(&table.path, format!("the ids were taken from column {better}, since it matches the edges and {usual} does not; choose with --id-column"));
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
                    "the id {} has a second row; remove one, or choose another --id-column",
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
pub fn expect_table(file: NodeFile, flag: &str) -> Result<Table> {
    match file {
        NodeFile::Table(table) => Ok(table),
        NodeFile::Matrix(features) => Err(Error::in_file(
            &features.path,
            format!(
                "{flag} takes a delimited table with a column of ids; give this file with --features"
            ),
        )),
    }
}
