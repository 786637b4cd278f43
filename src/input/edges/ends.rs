//! Which two columns of a list hold the ends of its edges.

use super::header::ends_by_name;
use crate::config::DataConfig;
use crate::error::Result;
use crate::input::cells::{is_missing, is_number};
use crate::input::ids::{Ids, canonical};
use crate::input::notes::Notes;
use crate::input::table::{Table, is_unnamed, plain};
use crate::setting::{LAYERS_IN_SECOND_COLUMN, SOURCE_COLUMN, TARGET_COLUMN};
use foldhash::HashSet;
use std::borrow::Cow;

/// The columns that may be ends, and the rows on which they are judged.
const MOST_COLUMNS: usize = 8;
const MOST_ROWS: usize = 50_000;
/// Two other columns are taken if they share at least this much of their ids, and this many times
/// as much as the first guess does.
const LEAST_OVERLAP: f64 = 0.1;
const BETTER_BY: f64 = 5.0;
/// Columns that are equal in more of their rows than this are no edges: they are ratings, or copies.
const MOST_LOOPS: f64 = 0.1;
/// A column is of a node table's nodes if this share of its ids are there.
const LEAST_KNOWN: f64 = 0.5;

struct Candidates<'a> {
    table: &'a Table,
    rows: Vec<usize>,
    /// The distinct values of each column.
    values: Vec<HashSet<Cow<'a, str>>>,
}

impl<'a> Candidates<'a> {
    fn new(table: &'a Table, width: usize) -> Self {
        let rows: Vec<usize> =
            (0..table.len()).step_by(table.len().div_ceil(MOST_ROWS).max(1)).collect();
        let distinct = |column: usize| {
            rows.iter()
                .map(|&row| table.cell(row, column))
                .filter(|cell| !is_missing(cell))
                .map(canonical)
                .collect()
        };
        Self { table, values: (0..width.min(MOST_COLUMNS)).map(distinct).collect(), rows }
    }

    /// Jaccard's index of two columns' ids.
    fn overlap(&self, [a, b]: [usize; 2]) -> f64 {
        let shared = self.values[a].intersection(&self.values[b]).count();
        shared as f64 / (self.values[a].len() + self.values[b].len() - shared).max(1) as f64
    }

    fn could_be_edges(&self, [a, b]: [usize; 2]) -> bool {
        let loops = self
            .rows
            .iter()
            .filter(|&&row| self.table.cell(row, a) == self.table.cell(row, b))
            .count();
        loops as f64 <= MOST_LOOPS * self.rows.len() as f64
            && self.values[a].len().min(self.values[b].len()) > 2
    }

    fn is_known(&self, column: usize, known: &Ids) -> bool {
        let found = self.values[column].iter().filter(|id| known.find(id).is_some()).count();
        found as f64 >= LEAST_KNOWN * self.values[column].len().max(1) as f64
    }

    /// muxViz's form, in which a row stays within a layer or joins a node to itself in another.
    fn is_node_layer_node_layer(&self) -> bool {
        let is_same =
            |row: usize, a: usize, b: usize| self.table.cell(row, a) == self.table.cell(row, b);
        self.values.len() >= 4
            && self.rows.len() > 3
            && (2 * self.values[1].len() < self.values[0].len()
                || 2 * self.rows.iter().filter(|&&row| is_same(row, 1, 3)).count()
                    > self.rows.len())
            && self.rows.iter().all(|&row| is_same(row, 1, 3) || is_same(row, 0, 2))
    }

    /// Better ends than `usual`, and why.
    fn better(&self, usual: [usize; 2], known: Option<&Ids>) -> Option<([usize; 2], String)> {
        if self.is_node_layer_node_layer() {
            return Some((
                [0, 2],
                format!(
                    "each row is a node, its layer, a node and its layer (see {LAYERS_IN_SECOND_COLUMN})"
                ),
            ));
        }
        let columns = usual[0]..self.values.len();
        let listed: Vec<usize> = columns
            .clone()
            .filter(|&at| known.is_some_and(|known| self.is_known(at, known)))
            .collect();
        if let [a, b] = listed[..] {
            return ([a, b] != usual)
                .then_some(([a, b], "only they hold the ids of the node table".into()));
        }
        let pairs = columns.clone().flat_map(|a| (a + 1..columns.end).map(move |b| [a, b]));
        let best = pairs
            .filter(|&pair| self.could_be_edges(pair))
            .max_by(|&a, &b| self.overlap(a).total_cmp(&self.overlap(b)));
        if let Some(best) = best.filter(|&best| {
            self.overlap(best) >= LEAST_OVERLAP.max(BETTER_BY * self.overlap(usual))
        }) {
            return Some((best, "they share their ids, as the first two do not".into()));
        }
        let varies = |column: &usize| self.values[*column].len() > 1;
        if let [a, b, ..] = columns.filter(varies).collect::<Vec<_>>()[..]
            && !usual.iter().all(varies)
            && self.rows.len() > 3
            && [a, b]
                .iter()
                .all(|&end| self.values[end].len() > 2 && !self.holds_amounts(end, a + b - end))
        {
            return Some(([a, b], "one of the first two never varies".into()));
        }
        // head, relation, tail: a few words between two columns of many names.
        let [head, relation, tail] = [usual[0], usual[1], usual[1] + 1];
        let is_names = |column: usize| {
            self.values
                .get(column)
                .is_some_and(|ids| ids.iter().all(|id| id.contains(char::is_alphabetic)))
        };
        let is_triples = is_names(relation)
            && is_names(tail)
            && self.overlap(usual) == 0.0
            && self.overlap([head, tail]) > 0.0
            && self.values[relation].len() < self.values[tail].len();
        is_triples.then_some(([head, tail], "the column between them holds kinds of tie".into()))
    }

    /// Whether a column is of numbers that are no ids like those of the `other`.
    fn holds_amounts(&self, column: usize, other: usize) -> bool {
        let numeric = |column: usize| self.values[column].iter().all(|cell| is_number(cell));
        numeric(column)
            && (!numeric(other) || self.values[column].iter().any(|cell| cell.contains('.')))
    }
}

/// The columns of each edge's ends, once the header is taken.
pub fn find(
    table: &Table,
    config: &DataConfig,
    known: Option<&Ids>,
    notes: &mut Notes,
) -> Result<[usize; 2]> {
    let row_numbers = table.header.len() > 2
        && (is_unnamed(&table.header[0])
            || (["id", "index", "row", "no", "x", ""].contains(&plain(&table.header[0]).as_str())
                && table.is_row_numbers(0)));
    let named = ends_by_name(table, config);
    let mut ends = named.unwrap_or([usize::from(row_numbers), usize::from(row_numbers) + 1]);
    let given = [(&config.source_column, SOURCE_COLUMN), (&config.target_column, TARGET_COLUMN)];
    for (end, (name, setting)) in ends.iter_mut().zip(given) {
        if let Some(name) = name {
            *end = table.column_named(name, setting)?;
        }
    }
    if ends[0] == ends[1] {
        return Err(
            table.error(0, format!("both ends of each edge would be one column; give both {SOURCE_COLUMN} and {TARGET_COLUMN}"))
        );
    }
    let width = table.full_width();
    if named.is_none()
        && given.iter().all(|(name, _)| name.is_none())
        && width > ends[1] + 1
        && let Some((better, why)) = Candidates::new(table, width).better(ends, known)
    {
        let [a, b] = better.map(|column| table.column_name(column));
        let message = format!(
            "the ends were taken from columns {a} and {b}, since {why}; choose with {SOURCE_COLUMN} and {TARGET_COLUMN}"
        );
        notes.warn(&table.path, message);
        ends = better;
    }
    let [source, target] = ends.map(|column| table.column_name(column));
    notes.shape = Some(format!("a list whose ends are the columns {source} and {target}"));
    notes.ends = ends.to_vec();
    notes.end_names = ends.iter().filter_map(|&end| table.header.get(end).cloned()).collect();
    Ok(ends)
}
