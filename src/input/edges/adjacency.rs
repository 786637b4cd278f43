//! A table with one node a row, followed by its neighbours: an adjacency list, or a survey's nominations.

use crate::error::Result;
use crate::input::cells::{is_missing, is_number, is_total, unguard};
use crate::input::ids::{Ids, canonical};
use crate::input::notes::Notes;
use crate::input::parts::{EdgeList, Tie};
use crate::input::source::plain_name;
use crate::input::table::{Table, plain};
use crate::setting::{SOURCE_COLUMN, TARGET_COLUMN};
use foldhash::HashSet;

/// Numbered headers that name an edge's two ends, and no nominations.
const END_STEMS: [&str; 12] =
    ["node", "id", "v", "x", "vertex", "protein", "gene", "person", "user", "actor", "var", ""];
/// At least this share of the nodes that are named must have rows, and this share of those must be named.
const LEAST_LISTED: f64 = 0.7;
const LEAST_NAMED: f64 = 0.4;
const SEPARATORS: [char; 3] = [';', '|', ','];

/// Where the lists stand in a table.
struct Shape {
    first_row: usize,
    owner: usize,
    /// None if every later cell is a neighbour.
    columns: Option<Vec<usize>>,
}

impl Shape {
    fn owners<'a>(&self, table: &'a Table) -> impl Iterator<Item = &'a str> + Clone {
        table.column(self.owner).skip(self.first_row).map(|id| id.strip_suffix(':').unwrap_or(id))
    }

    fn neighbours<'a>(&self, table: &'a Table, row: usize) -> Vec<&'a str> {
        let cells: Vec<&str> = match self.columns.as_deref() {
            Some(&[only]) => {
                table.cell(row, only).trim_matches(['[', ']']).split(SEPARATORS).collect()
            }
            Some(columns) => columns.iter().map(|&column| table.cell(row, column)).collect(),
            None => table.row(row).skip(1).collect(),
        };
        cells
            .into_iter()
            .map(|cell| cell.trim_matches([' ', '\'']))
            .filter(|cell| !is_missing(cell) && *cell != ":")
            .collect()
    }

    /// Whether each node has one row, and the neighbours are the nodes that have rows.
    fn fits(&self, table: &Table) -> bool {
        let mut owners = HashSet::default();
        if !self.owners(table).all(|id| owners.insert(canonical(id))) || owners.len() < 3 {
            return false;
        }
        let lists: Vec<Vec<&str>> =
            (self.first_row..table.len()).map(|row| self.neighbours(table, row)).collect();
        // A list's second entry tells it from an edge with a weight.
        let later: HashSet<_> =
            lists.iter().flat_map(|list| list.iter().skip(1)).map(|id| canonical(id)).collect();
        let named: HashSet<_> = lists.iter().flatten().map(|id| canonical(id)).collect();
        let listed = |ids: &HashSet<_>| ids.intersection(&owners).count() as f64;
        listed(&later) >= 2.0
            && [&later, &named].iter().all(|ids| listed(ids) >= LEAST_LISTED * ids.len() as f64)
            && listed(&named) >= LEAST_NAMED * owners.len() as f64
    }
}

/// The columns of the first run of headers such as friend1, friend2, friend3.
fn numbered_columns(table: &Table, row: usize) -> Option<Vec<usize>> {
    let stem = |column: usize| {
        let name = plain(table.cell(row, column));
        let stem: String = name.chars().filter(|c| !c.is_ascii_digit()).collect();
        (stem != name && !stem.is_empty()).then_some(stem)
    };
    (1..table.width(row).min(200)).find_map(|first| {
        let own = stem(first).filter(|own| stem(0).as_ref() != Some(own))?;
        let columns: Vec<usize> = (first..table.width(row))
            .filter(|&column| stem(column).as_ref() == Some(&own))
            .collect();
        (columns.len() > 2 || (columns.len() == 2 && !END_STEMS.contains(&own.as_str())))
            .then_some(columns)
    })
}

fn shape(table: &Table) -> Option<Shape> {
    let bare = Shape { first_row: 0, owner: 0, columns: None };
    if plain_name(&table.path).ends_with(".adjlist") {
        return Some(bare);
    }
    let filled = |row: usize| table.row(row).filter(|cell| !is_missing(cell)).count();
    let widths: HashSet<usize> = (1..table.len().min(1000)).map(filled).collect();
    let is_header = !is_number(table.cell(0, 0))
        && !table.cell(0, 0).ends_with(':')
        && !(1..table.len()).any(|row| table.row(row).any(|cell| cell == table.cell(0, 0)));
    let has_lists = table.usual_width() == 2
        && table.column(1).take(1000).any(|cell| cell.contains(SEPARATORS));
    let named_first = usize::from(
        is_header
            && table.len() > 1
            && !table.row(0).skip(1).any(|cell| table.column(0).any(|id| id == cell)),
    );
    let shapes = [
        numbered_columns(table, 0).map(|columns| Shape {
            first_row: 1,
            owner: 0,
            columns: Some(columns),
        }),
        numbered_columns(table, 0).filter(|columns| columns[0] > 1).map(|columns| Shape {
            first_row: 1,
            owner: 1,
            columns: Some(columns),
        }),
        has_lists.then(|| Shape { first_row: named_first, owner: 0, columns: Some(vec![1]) }),
        (widths.len() > 1 || (named_first == 0 && table.usual_width() > 3))
            .then_some(Shape { first_row: named_first, ..bare }),
    ];
    shapes.into_iter().flatten().find(|shape| shape.fits(table))
}

/// Whether a row heads a survey's nominations: its numbered names stand nowhere else in the table.
pub fn heads_nominations(table: &Table, row: usize) -> bool {
    let is_unique = |&column: &usize| {
        let name = table.cell(row, column);
        (0..table.len().min(1000))
            .flat_map(|other| table.row(other))
            .filter(|&cell| cell == name)
            .count()
            == 1
    };
    numbered_columns(table, row).is_some_and(|columns| columns.iter().all(is_unique))
}

/// None if the table is no such list.
pub fn read(table: &mut Table, notes: &mut Notes) -> Result<Option<EdgeList>> {
    let Some(shape) = shape(table) else { return Ok(None) };
    if is_total(table.cell(table.len() - 1, shape.owner)) {
        table.drop_totals(notes);
    }
    if let Some(at) = shape.owners(table).position(str::is_empty) {
        return Err(table.error(
            shape.first_row + at,
            "this row names no node before its neighbours; fill it in, or remove the row",
        ));
    }
    let (mut edges, mut ids) = (EdgeList::new(&table.path), Ids::default());
    shape.owners(table).for_each(|id| _ = ids.add(id));
    // Surveys write 0 for a nomination that was not made.
    let zero_is_blank = shape.columns.is_some() && ids.find("0").is_none();
    for (row, owner) in (shape.first_row..).zip(shape.owners(table)) {
        for neighbour in
            shape.neighbours(table, row).into_iter().filter(|&id| !(zero_is_blank && id == "0"))
        {
            edges.ties.push(Tie::new((ids.add(owner), ids.add(neighbour)), 1.0, table.line(row)));
        }
    }
    let message = format!(
        "each row was read as a node and then its neighbours; if it is one edge, give {SOURCE_COLUMN} and {TARGET_COLUMN}"
    );
    notes.warn(&table.path, message);
    edges.ids = ids.names;
    unguard(&mut edges.ids);
    Ok(Some(edges))
}
