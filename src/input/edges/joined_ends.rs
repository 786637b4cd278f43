//! A list that has both ends of each edge in one cell, as Cytoscape's `p (cites) q` and igraph's `p--q` are.

use super::header::ends_by_name;
use crate::config::DataConfig;
use crate::input::notes::Notes;
use crate::input::table::Table;
use crate::setting::{SOURCE_COLUMN, TARGET_COLUMN};
use foldhash::HashSet;

const JOINS: [&str; 3] = ["->", "--", "→"];

fn ends_of(cell: &str) -> Option<[&str; 2]> {
    let around_a_relation = || Some((cell.split_once(" (")?.0, cell.rsplit_once(") ")?.1));
    let (source, target) =
        around_a_relation().or_else(|| JOINS.iter().find_map(|join| cell.split_once(join)))?;
    Some([source.trim(), target.trim()]).filter(|ends| !ends.contains(&""))
}

fn share_an_id<'a>(ends: impl Iterator<Item = [&'a str; 2]> + Clone) -> bool {
    let sources: HashSet<&str> = ends.clone().map(|ends| ends[0]).collect();
    ends.into_iter().any(|ends| sources.contains(ends[1]))
}

/// Gives such a table a column for each end, unless two of its own could be the ends. Its header has been taken.
pub fn split(table: &mut Table, config: &DataConfig, notes: &mut Notes) {
    let is_named = config.source_column.is_some() || ends_by_name(table, config).is_some();
    let holds_both = |&column: &usize| table.column(column).all(|cell| ends_of(cell).is_some());
    let Some(column) = (0..table.full_width()).find(holds_both).filter(|_| !is_named) else {
        return;
    };
    let first_two = (0..table.len()).map(|row| [0, 1].map(|end| table.cell(row, end)));
    let has_two_ends =
        share_an_id(first_two) && table.column(1).any(|cell| cell != table.cell(0, 1));
    if has_two_ends || !share_an_id(table.column(column).filter_map(ends_of)) {
        return;
    }
    let name = table.column_name(column);
    notes.warn(&table.path, format!("both ends of each edge were taken from column {name}; if two columns hold them, give {SOURCE_COLUMN} and {TARGET_COLUMN}"));
    let (width, mut split) = (table.full_width(), Table::new(&table.path));
    let others = || (0..width).filter(|&other| other != column);
    let header =
        others().map(|at| table.header.get(at).cloned().unwrap_or_else(|| (at + 1).to_string()));
    split.header = ["source".to_owned(), "target".to_owned()].into_iter().chain(header).collect();
    for row in 0..table.len() {
        let ends = ends_of(table.cell(row, column)).into_iter().flatten();
        split.push_row(table.line(row), ends.chain(others().map(|at| table.cell(row, at))));
    }
    *table = split;
}
