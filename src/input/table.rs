//! Rows of text cells, each with the line that it came from.

use super::cells::{Decimal, is_missing, number};
use super::notes::Notes;
use super::source::shown;
use crate::error::{Error, Result};
use crate::setting::{DECIMAL_COMMA, DECIMAL_POINT, Setting};
use std::path::{Path, PathBuf};

#[derive(Debug, Default)]
pub struct Table {
    pub path: PathBuf,
    /// Empty until a header is taken.
    pub header: Vec<String>,
    /// The byte between cells; a space stands for any run of blanks.
    pub delimiter: u8,
    /// The cells of the last comment above the first row, where NumPy and SNAP put their headers.
    pub commented_header: Vec<String>,
    /// Whether the format says that the first row is a header.
    pub has_header: bool,
    /// What KONECT's first comment says of the edges.
    pub konect: Konect,
    /// The type of each column, where the table came with types. It then has a header, and no title.
    pub types: Vec<CellType>,
    /// For each such column of categories, those in their own order.
    pub levels: Vec<Vec<String>>,
    /// What its first column is, if that holds a data frame's row names.
    pub row_names: Option<RowNames>,
    text: String,
    cell_ends: Vec<usize>,
    /// (line, end in `cell_ends`) of each row.
    rows: Vec<(usize, usize)>,
    /// Rows before this one were a title or the header.
    first: usize,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Konect {
    pub is_two_mode: bool,
    pub is_directed: bool,
    /// Whether each row adds its edge, or with -1 removes it.
    pub is_dynamic: bool,
}

/// What a typed column says of its cells, beyond their text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum CellType {
    /// Nothing.
    #[default]
    Text,
    Numbers,
    Categories,
}

/// How far a data frame's row names can be taken for ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RowNames {
    /// Numbers without a name, which may only be what the rows were once numbered.
    Numbers,
    /// Somebody chose them.
    Chosen,
}

/// A header's letters and digits in lower case: `Node ID` and `node_id` are one name.
pub fn plain(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Whether a header is what R, pandas or readr give a column of row names.
pub fn is_unnamed(name: &str) -> bool {
    matches!(name, "" | "Unnamed: 0" | "...1")
}

impl Table {
    pub fn new(path: &Path) -> Self {
        Self { path: path.to_owned(), ..Self::default() }
    }

    pub fn push_row(&mut self, line: usize, cells: impl IntoIterator<Item = impl AsRef<str>>) {
        for cell in cells {
            self.text.push_str(cell.as_ref());
            self.cell_ends.push(self.text.len());
        }
        self.rows.push((line, self.cell_ends.len()));
    }

    /// Makes room for so many rows of `width` cells.
    pub fn reserve(&mut self, rows: usize, width: usize) {
        self.rows.reserve(rows);
        self.cell_ends.reserve(rows * width);
    }

    /// Adds a row of `width` cells, which `write` appends to the text in turn.
    pub fn write_row(
        &mut self,
        line: usize,
        width: usize,
        mut write: impl FnMut(usize, &mut String),
    ) {
        for column in 0..width {
            write(column, &mut self.text);
            self.cell_ends.push(self.text.len());
        }
        self.rows.push((line, self.cell_ends.len()));
    }

    pub fn len(&self) -> usize {
        self.rows.len() - self.first
    }

    pub fn is_typed(&self) -> bool {
        !self.types.is_empty()
    }

    pub fn type_of(&self, column: usize) -> CellType {
        self.types.get(column).copied().unwrap_or_default()
    }

    /// The order of a column's categories, if it came with the type of categories.
    pub fn declared_levels(&self, column: usize) -> Option<Vec<String>> {
        self.levels.get(column).filter(|_| self.type_of(column) == CellType::Categories).cloned()
    }

    pub fn line(&self, row: usize) -> usize {
        self.rows.get(self.first + row).map_or(1, |row| row.0)
    }

    pub fn error(&self, row: usize, message: impl Into<String>) -> Error {
        Error::at_line(&self.path, self.line(row), message)
    }

    fn span(&self, row: usize) -> std::ops::Range<usize> {
        let row = self.first + row;
        row.checked_sub(1).map_or(0, |before| self.rows[before].1)..self.rows[row].1
    }

    /// The number of cells in a row.
    pub fn width(&self, row: usize) -> usize {
        self.span(row).len()
    }

    /// The width that most of the first rows have, the greater on a tie.
    pub fn usual_width(&self) -> usize {
        let widths: Vec<usize> = (0..self.len().min(100)).map(|row| self.width(row)).collect();
        widths
            .iter()
            .copied()
            .max_by_key(|&width| (widths.iter().filter(|&&other| other == width).count(), width))
            .unwrap_or(0)
    }

    /// Empty past the end of the row.
    pub fn cell(&self, row: usize, column: usize) -> &str {
        let span = self.span(row);
        let at = span.start + column;
        if at < span.end {
            &self.text
                [at.checked_sub(1).map_or(0, |before| self.cell_ends[before])..self.cell_ends[at]]
        } else {
            ""
        }
    }

    pub fn row(&self, row: usize) -> impl Iterator<Item = &str> + Clone {
        (0..self.width(row)).map(move |column| self.cell(row, column))
    }

    pub fn column(&self, column: usize) -> impl Iterator<Item = &str> + Clone {
        (0..self.len()).map(move |row| self.cell(row, column))
    }

    pub fn skip_rows(&mut self, count: usize) {
        self.first += count;
    }

    /// Drops the last row, as one that a spreadsheet added up.
    pub fn drop_totals(&mut self, notes: &mut Notes) {
        notes.warn(
            &self.path,
            format!("line {} was left out, as a row of totals", self.line(self.len() - 1)),
        );
        self.rows.pop();
    }

    /// The number of columns: the header's, or else that of most rows.
    pub fn full_width(&self) -> usize {
        if self.header.is_empty() { self.usual_width() } else { self.header.len() }
    }

    /// A column's header, or else its number from 1, fit for a message.
    pub fn column_name(&self, column: usize) -> String {
        self.header.get(column).map_or((column + 1).to_string(), |name| shown(name))
    }

    /// The column that a setting gives by its header, or by its number from 1.
    pub fn column_named(&self, name: &str, setting: Setting) -> Result<usize> {
        let numbered = || {
            name.parse::<usize>().ok()?.checked_sub(1).filter(|&column| column < self.usual_width())
        };
        self.find(name)
            .or_else(numbered)
            .ok_or_else(|| self.no_such_column(name, format!("{setting} a number from 1, or")))
    }

    /// Makes the first row the header. R's `write.table` leaves out the header of the row names.
    pub fn take_header(&mut self) {
        self.header = self.row(0).map(|name| name.trim().to_owned()).collect();
        // STRING and BioGRID start their headers with a mark.
        self.header
            .iter_mut()
            .take(1)
            .filter(|name| name.len() > 1)
            .for_each(|name| *name = name.trim_start_matches('#').to_owned());
        self.first += 1;
        if self.len() > 0
            && (0..self.len()).all(|row| {
                self.width(row) == self.header.len() + 1
                    && !self.cell(row, self.header.len()).is_empty()
            })
        {
            self.header.insert(0, String::new());
        }
    }

    /// The column with this header, exactly or but for case and punctuation.
    pub fn find(&self, name: &str) -> Option<usize> {
        let loosely = || {
            self.header
                .iter()
                .position(|header| !plain(name).is_empty() && plain(header) == plain(name))
        };
        self.header.iter().position(|header| header == name).or_else(loosely)
    }

    /// The first of these plain names that is a header.
    pub fn find_any(&self, names: &[&str]) -> Option<usize> {
        names.iter().find_map(|name| self.find(name))
    }

    pub fn no_such_column(&self, name: &str, setting: impl std::fmt::Display) -> Error {
        let known: Vec<String> = self.header.iter().take(12).map(|header| shown(header)).collect();
        Error::in_file(
            &self.path,
            format!(
                "there is no column {}; give {setting} one of {}",
                shown(name),
                known.join(", ")
            ),
        )
    }

    /// Every row must have `least..=most` cells, not counting empty ones past the end.
    pub fn check_widths(&self, least: usize, most: usize) -> Result<()> {
        let wrong = |&row: &usize| {
            self.width(row) < least
                || (most..self.width(row)).any(|column| !self.cell(row, column).is_empty())
        };
        let Some(row) = (0..self.len()).find(wrong) else { return Ok(()) };
        let remedy = if self.width(row) < least {
            "complete the line or remove it"
        } else {
            "put quotes round any value that holds the separator"
        };
        Err(self.error(
            row,
            format!(
                "{} where {most} were expected, starting {}; {remedy}",
                cells(self.width(row)),
                shown(self.cell(row, 0))
            ),
        ))
    }

    /// Whether a column counts up by one, from 0 or 1.
    pub fn is_row_numbers(&self, column: usize) -> bool {
        (0..2).any(|start| {
            self.column(column)
                .zip(start..)
                .all(|(cell, number)| cell.parse() == Ok::<usize, _>(number))
        })
    }

    /// The decimal mark of these columns: the one that was named, or else the one that their cells allow.
    pub fn decimal(&self, columns: &[usize], named: Option<&str>) -> Result<Decimal> {
        if let Some(mark) = named.filter(|_| {
            !self.is_typed() || columns.iter().any(|&column| self.type_of(column) == CellType::Text)
        }) {
            return Ok(if mark == "," { Decimal::Comma } else { Decimal::Point });
        }
        let (mut points, mut commas, mut either) = (0, 0, None);
        let columns: Vec<usize> = columns
            .iter()
            .copied()
            .filter(|&column| self.type_of(column) == CellType::Text)
            .collect();
        for (row, cell) in (0..self.len())
            .flat_map(|row| columns.iter().map(move |&column| (row, self.cell(row, column))))
        {
            if points + commas > 1000 {
                break;
            }
            if cell.contains(['.', ',']) && !is_missing(cell) {
                match (number(cell, Decimal::Point), number(cell, Decimal::Comma)) {
                    (Some(_), None) => points += 1,
                    (None, Some(_)) => commas += 1,
                    (Some(_), Some(_)) if cell.contains(',') => {
                        either = either.or(Some((row, cell)))
                    }
                    _ => {}
                }
            }
        }
        match either {
            Some(_) if points + commas == 0 && self.delimiter == b';' => Ok(Decimal::Comma),
            Some((row, cell)) if points + commas == 0 => {
                Err(self.error(row, format!("the comma in {} may mark decimals or thousands; name the decimal mark with {DECIMAL_COMMA} or {DECIMAL_POINT}", shown(cell))))
            }
            _ => Ok(if commas > points { Decimal::Comma } else { Decimal::Point }),
        }
    }
}

fn cells(count: usize) -> String {
    format!("{count} {}", if count == 1 { "value" } else { "values" })
}
