//! A table with one cell for each pair: an adjacency matrix, or a two-mode network's incidence matrix.

use super::values::tie_value;
use crate::config::{DataConfig, LikelihoodChoice, Unlisted};
use crate::error::Result;
use crate::input::cells::{Decimal, is_number, is_total, number, unguard};
use crate::input::ids::Ids;
use crate::input::notes::Notes;
use crate::input::parts::{EdgeList, Grid, Naming, Tie};
use crate::input::source::shown;
use crate::input::table::{Table, is_unnamed};
use std::ops::Range;

/// The rows and columns on which a guess is checked.
const CORNER: usize = 60;
/// A square of numbers this large is no list of edges.
const SURELY_SQUARE: usize = 9;
/// An incidence matrix has at least this share of zeros, which no list of edges has.
const LEAST_ZEROS: f64 = 0.25;

/// A list of edges seldom has more columns than this that are all numbers.
const MOST_LIST_COLUMNS: usize = 5;

/// Where the cells stand: below a header, if any, and right of row names, if any.
#[derive(Clone)]
struct Body<'a> {
    table: &'a Table,
    rows: Range<usize>,
    columns: Range<usize>,
}

/// A blank is no tie, and a cross is one.
fn cell_value(cell: &str, decimal: Decimal) -> Option<f32> {
    match cell {
        _ if is_blank(cell) => Some(0.0),
        "x" | "X" => Some(1.0),
        _ => tie_value(cell, decimal),
    }
}

fn is_blank(cell: &str) -> bool {
    matches!(cell, "" | "." | "-")
}

impl<'a> Body<'a> {
    fn new(table: &'a Table, header: bool, names: bool) -> Self {
        let mut body = Self {
            table,
            rows: usize::from(header)..table.len(),
            columns: usize::from(names)..table.usual_width(),
        };
        // A separator at the end of every line makes no column.
        let last = body.columns.end - 1;
        body.columns.end -= usize::from(header && table.column(last).all(str::is_empty));
        body.rows.end -= usize::from(names && is_total(table.cell(table.len() - 1, 0)));
        body.columns.end -= usize::from(header && table.row(0).last().is_some_and(is_total));
        body
    }

    fn row_names(&self) -> Option<Vec<String>> {
        (self.columns.start > 0)
            .then(|| self.rows.clone().map(|row| self.table.cell(row, 0).to_owned()).collect())
    }

    fn column_names(&self) -> Option<Vec<String>> {
        // R leaves out the cell above the row names.
        let short =
            self.table.usual_width().saturating_sub(self.table.width(0)).min(self.columns.start);
        (self.rows.start > 0).then(|| {
            self.columns
                .clone()
                .map(|column| self.table.cell(0, column - short).to_owned())
                .collect()
        })
    }

    /// The values of the top left corner, if all are values.
    fn corner(&self) -> Option<Vec<Vec<f32>>> {
        let value =
            |cell| [Decimal::Point, Decimal::Comma].iter().find_map(|&mark| cell_value(cell, mark));
        let row = |row: usize| {
            self.columns
                .clone()
                .take(CORNER)
                .map(|column| value(self.table.cell(row, column)))
                .collect()
        };
        self.rows.clone().take(CORNER).map(row).collect()
    }

    /// The number of the columns' names that are rows' names too.
    fn shared_names(&self) -> usize {
        let Some((rows, columns)) = self.row_names().zip(self.column_names()) else { return 0 };
        Ids::distinct(rows).map_or(0, |rows| rows.find_alike(&columns).iter().flatten().count())
    }

    /// Whether the cells make a matrix, and if so whether it is two-mode.
    fn is_two_mode(&self, config: &DataConfig) -> Option<bool> {
        let (rows, columns) = (self.rows.len(), self.columns.len());
        let corner = self.corner().filter(|_| rows >= 2 && columns >= 2)?;
        let cells = || corner.iter().flatten();
        let zeros = cells().filter(|&&x| x == 0.0).count() as f64 / cells().count() as f64;
        let binary = cells().all(|&x| x == 0.0 || x == 1.0 || x.is_nan());
        let labelled = self.rows.start > 0 && self.columns.start > 0;
        let (same, names) = (
            |a: f32, b: f32| a == b || (a.is_nan() && b.is_nan()),
            self.column_names().unwrap_or_default(),
        );
        if rows == columns && rows > 2 {
            let symmetric =
                (0..corner.len()).all(|i| (0..i).all(|j| same(corner[i][j], corner[j][i])));
            let hollow = (0..corner.len()).all(|i| corner[i][i] == 0.0 || corner[i][i].is_nan());
            // A short edge list is square too, but hardly symmetric, nor all zeros and ones.
            if symmetric || ((binary || rows >= SURELY_SQUARE) && (hollow || !labelled)) {
                return Some(false);
            }
        }
        let shared = self.shared_names();
        let numbered = names.iter().all(|name| is_number(name));
        if shared == rows.max(columns)
            || (shared > 2 && 2 * shared > rows.min(columns) && !numbered)
        {
            return Some(false);
        }
        let distinct = self.row_names().is_none_or(|names| Ids::distinct(names).is_ok());
        let sparse = |column: usize| corner.iter().any(|row| row[column] == 0.0);
        let is_signs = labelled && cells().all(|&x| x.abs() == 1.0 || x == 0.0 || x.is_nan());
        // A full matrix of any numbers is known by its names alone, so its two sides must have been asked for.
        let is_worded =
            self.row_names().is_some_and(|names| !names.iter().all(|name| is_number(name)));
        let is_full = labelled
            && config.two_mode.value() == Some(true)
            && (columns > MOST_LIST_COLUMNS && (is_worded || numbered)
                || is_worded && is_unnamed(self.table.cell(0, 0)))
            && !config.edge_columns().any(|name| names.contains(name));
        let looks_sparse = binary
            || (is_signs && columns > 2)
            || is_full
            || (labelled && zeros >= LEAST_ZEROS && (0..2).all(sparse));
        // A header of zeros and ones is a row like the rest, and so is a column of them.
        let has_names = |names: Option<Vec<String>>| {
            names.is_none_or(|names| names.iter().any(|name| name != "0" && name != "1"))
        };
        let wide = columns > 2 || (labelled && rows > 2);
        (distinct
            && looks_sparse
            && wide
            && has_names(self.row_names())
            && has_names(self.column_names()))
        .then_some(true)
    }

    /// The cells that are not zero, each by `value_of`.
    fn ties(
        &self,
        config: &DataConfig,
        value_of: impl Fn(&str, Decimal) -> Option<f32>,
    ) -> Result<Vec<Tie>> {
        let table = self.table;
        let decimal =
            table.decimal(&self.columns.clone().collect::<Vec<_>>(), config.decimal.as_deref())?;
        let mut ties = Vec::new();
        for (i, row) in (0..).zip(self.rows.clone()) {
            if table.width(row) < self.columns.end
                || table.row(row).skip(table.usual_width()).any(|cell| !cell.is_empty())
            {
                let message = format!(
                    "{} values where the matrix has {} a row; mend the line",
                    table.width(row),
                    table.usual_width()
                );
                return Err(table.error(row, message));
            }
            for (j, column) in (0..).zip(self.columns.clone()) {
                let cell = table.cell(row, column);
                let no_number = || {
                    format!(
                        "{} in column {} is not a finite number; replace it with one",
                        shown(cell),
                        column + 1
                    )
                };
                let value = value_of(cell, decimal).ok_or_else(|| table.error(row, no_number()))?;
                ties.extend((value != 0.0).then(|| Tie::new((i, j), value, table.line(row))));
            }
        }
        Ok(ties)
    }

    fn distinct(&self, names: Option<Vec<String>>, what: &str) -> Result<Option<Ids>> {
        let Some(mut names) = names else { return Ok(None) };
        unguard(&mut names);
        if let Some(at) = names.iter().position(String::is_empty).filter(|_| what == "rows") {
            return Err(self.table.error(
                self.rows.start + at,
                "this row of the matrix has no name; fill it in, or remove the row",
            ));
        }
        let repeated = |(at, id): (usize, String)| {
            let row = if what == "rows" { self.rows.start + at } else { 0 };
            self.table
                .error(row, format!("the id {} names two {what}; ids must be distinct", shown(&id)))
        };
        Ids::distinct(names).map(Some).map_err(repeated)
    }
}

/// None if the table is no matrix.
pub fn read(table: &Table, config: &DataConfig, notes: &mut Notes) -> Result<Option<EdgeList>> {
    let width = table.usual_width();
    let ragged = (1..table.len()).filter(|&row| table.width(row) != width).count();
    // One short row is a fault in a matrix, and many make a list of neighbours.
    if table.len() < 3 || width < 3 || ragged > (table.len() / 4).max(1) {
        return Ok(None);
    }
    let unnamed_corner = is_unnamed(table.cell(0, 0)) || table.width(0) < table.usual_width();
    let frames = [(false, false), (true, true), (true, false), (false, true)]
        .into_iter()
        .skip(usize::from(unnamed_corner));
    let bodies = frames
        .filter(|&(header, _)| header || !table.is_typed())
        .map(|(header, names)| Body::new(table, header, names));
    let readings: Vec<(Body, bool)> = bodies
        .filter_map(|body| body.is_two_mode(config).map(|two_mode| (body, two_mode)))
        .collect();
    // With names on one side only, the other side's first line must not be names too.
    let completeness = |(body, two_mode): &&(Body, bool)| {
        (*two_mode, if *two_mode { body.rows.start + body.columns.start } else { 0 })
    };
    let Some((body, two_mode)) = readings.iter().min_by_key(completeness) else { return Ok(None) };
    if body.rows.end < table.len() || table.row(0).last().is_some_and(is_total) {
        notes.warn(&table.path, "the totals at the matrix's edge were left out");
    }
    // Zero is a real value like any other, so a blank is none.
    let value_of = |cell: &str, decimal| match is_blank(cell)
        && config.likelihood == LikelihoodChoice::Normal
    {
        true => Some(f32::NAN),
        false => cell_value(cell, decimal),
    };
    let mut edges = EdgeList {
        ties: body.ties(config, value_of)?,
        naming: Naming::Listed,
        is_matrix: true,
        ..EdgeList::new(&table.path)
    };
    let (rows, columns) =
        (body.distinct(body.row_names(), "rows")?, body.distinct(body.column_names(), "columns")?);
    let (height, width) = (body.rows.len(), body.columns.len());
    if *two_mode || (config.two_mode.value() == Some(true) && config.side_column.is_none()) {
        notes.shape = Some(format!("a {height} x {width} incidence matrix"));
        let names = |ids: Option<Ids>, count: usize| {
            ids.map_or_else(|| Ids::counting(1, count), |ids| ids.names)
        };
        edges.set_sides(names(rows, height), names(columns, width));
        return Ok(Some(edges));
    }
    notes.shape = Some("an adjacency matrix".into());
    edges.ids = match (rows, columns) {
        // Columns may stand in another order than the rows, and name nodes that have no row.
        (Some(rows), Some(columns)) if height != width || 2 * body.shared_names() > width => {
            edges.match_columns(rows, &columns.names)
        }
        (Some(ids), _) | (None, Some(ids)) => ids.names,
        (None, None) => {
            edges.naming = Naming::Numbered;
            Ids::counting(1, height)
        }
    };
    Ok(Some(edges))
}

/// The table as a matrix of values for pairs of the `known` nodes, if it is one. It is known by the names of its
/// columns, or by having one of these `shapes`, or else as a network's own matrix is.
pub fn read_values(
    table: &Table,
    config: &DataConfig,
    known: &Ids,
    shapes: &[[usize; 2]],
    notes: &mut Notes,
) -> Result<Option<Grid>> {
    if table.len() < 2 || table.usual_width() < 2 {
        return Ok(None);
    }
    let frames = [(true, true), (true, false), (false, true), (false, false)];
    let bodies = frames.into_iter().filter(|&(header, _)| header || !table.is_typed());
    let bodies: Vec<Body> = bodies.map(|(header, names)| Body::new(table, header, names)).collect();
    let are_nodes = |names: Option<Vec<String>>| {
        let names = names.unwrap_or_default();
        2 * known.find_alike(&names).iter().flatten().count() > names.len().max(2)
            && Ids::distinct(names).is_ok()
    };
    let has_corner = is_unnamed(table.cell(0, 0))
        || known.find(table.cell(0, 0)).is_none()
        || table.width(0) < table.usual_width();
    let is_named =
        has_corner && are_nodes(bodies[0].column_names()) && are_nodes(bodies[0].row_names());
    let has_shape = |body: &&Body| shapes.contains(&[body.rows.len(), body.columns.len()]);
    let Some(body) = bodies.first().filter(|_| is_named).or_else(|| bodies.iter().find(has_shape))
    else {
        return Ok(read(table, config, notes)?.map(Grid::from));
    };
    // Where the only entries are marks, a blank is the lack of one.
    let cells = || {
        body.rows
            .clone()
            .flat_map(|row| body.columns.clone().map(move |column| table.cell(row, column)))
    };
    let is_marks =
        || cells().all(|cell| is_blank(cell) || cell_value(cell, Decimal::Point) == Some(1.0));
    let blank_is_zero =
        !table.is_typed() && (config.unlisted_pairs == Unlisted::Zero || is_marks());
    let value_of = |cell: &str, decimal| match is_blank(cell) && !blank_is_zero {
        true => Some(f32::NAN),
        false => cell_value(cell, decimal)
            .or_else(|| number(cell, decimal).map(|infinite| infinite as f32)),
    };
    let names =
        [body.distinct(body.row_names(), "rows")?, body.distinct(body.column_names(), "columns")?];
    Ok(Some(Grid {
        path: table.path.clone(),
        shape: [body.rows.len(), body.columns.len()],
        names: names.map(|names| names.map(|ids| ids.names)),
        ties: body.ties(config, value_of)?,
    }))
}

/// Two long rows, as PyTorch Geometric keeps its `edge_index`, turned into two columns.
pub fn edge_index(table: &Table, notes: &mut Notes) -> Option<Table> {
    let width = table.usual_width();
    let counts_up =
        table.row(0).zip(0..).all(|(cell, number)| cell.parse() == Ok::<usize, _>(number));
    let first = usize::from(table.len() == 3 && counts_up);
    let is_whole = |row: usize| {
        table.width(row) == width
            && table.row(row).all(|cell| cell.parse::<f64>().is_ok_and(|x| x.fract() == 0.0))
    };
    if table.len() != first + 2 || width < 5 || !(first..table.len()).all(is_whole) {
        return None;
    }
    notes.warn(&table.path, "two long rows were read as the sources and the targets of the edges");
    let mut turned = Table::new(&table.path);
    turned.push_row(table.line(0), ["source", "target"]);
    (0..width).for_each(|column| {
        turned.push_row(table.line(first), [first, first + 1].map(|row| table.cell(row, column)))
    });
    Some(turned)
}
