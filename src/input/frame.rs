//! Data frames, which become the same tables that files do.

use super::edges::names_the_ends;
use super::encoder::date_text;
use super::source::shown;
use super::table::{CellType, RowNames, Table};
use crate::config::DataConfig;
use crate::error::{Error, Result};
use std::fmt::Write;
use std::ops::Range;
use std::path::Path;

/// One typed column.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Series {
    /// Amounts, in which NaN is missing.
    Numbers(Vec<f64>),
    /// Whole numbers, in which [`i64::MIN`] is missing.
    Whole(Vec<i64>),
    /// Days since 1 January 1970, in which NaN is missing.
    Dates(Vec<f64>),
    /// Text, whose type is told as a file's would be: the distinct values, and each row's place among them. A
    /// place past the end is missing.
    Text(Vec<String>, Vec<u32>),
    /// The same for categories, whatever they look like. A term takes the first for its baseline.
    Categories(Vec<String>, Vec<u32>),
    /// The same for categories that have an order, from the lowest, which ratings take.
    Ordered(Vec<String>, Vec<u32>),
    /// Text with few repeats, as [`Series::of_joined`] makes it: the whole, and where in it each row's value lies.
    Joined(String, Vec<Range<usize>>),
}

impl Series {
    /// Text with one value a row.
    pub fn of_texts(texts: Vec<String>) -> Self {
        let places = (0..texts.len() as u32).collect();
        Self::Text(texts, places)
    }

    /// Text with one value a row, and a `separator` between each two.
    pub fn of_joined(text: String, separator: char) -> Self {
        let separator = separator.to_string();
        let ends = memchr::memmem::find_iter(text.as_bytes(), &separator).chain([text.len()]);
        let span = |start: &mut usize, end: usize| {
            Some(std::mem::replace(start, end + separator.len())..end)
        };
        let spans = ends.scan(0, span).collect();
        Self::Joined(text, spans)
    }

    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Numbers(values) | Self::Dates(values) => values.len(),
            Self::Whole(values) => values.len(),
            Self::Joined(_, spans) => spans.len(),
            Self::Text(_, places) | Self::Categories(_, places) | Self::Ordered(_, places) => {
                places.len()
            }
        }
    }

    fn cell_type(&self) -> CellType {
        match self {
            Self::Numbers(_) | Self::Whole(_) => CellType::Numbers,
            Self::Dates(_) | Self::Text(..) | Self::Joined(..) => CellType::Text,
            Self::Categories(..) | Self::Ordered(..) => CellType::Categories,
        }
    }

    fn levels(&self) -> Vec<String> {
        match self {
            Self::Categories(levels, _) | Self::Ordered(levels, _) => levels.clone(),
            _ => Vec::new(),
        }
    }

    /// A row's value, if this is a column of numbers.
    pub(super) fn number(&self, row: usize) -> Option<f64> {
        match self {
            Self::Numbers(values) => values.get(row).copied(),
            Self::Whole(values) => values
                .get(row)
                .map(|&whole| if whole == i64::MIN { f64::NAN } else { whole as f64 }),
            _ => None,
        }
    }

    /// Appends a row's cell, as a file would hold it.
    fn write(&self, row: usize, text: &mut String) {
        /// Up to this a double holds every whole number.
        const MOST_EXACT: f64 = (1u64 << 53) as f64;
        match self {
            Self::Numbers(values) | Self::Dates(values) if values[row].is_nan() => {}
            Self::Numbers(values)
                if values[row].fract() == 0.0 && values[row].abs() <= MOST_EXACT =>
            {
                text.push_str(itoa::Buffer::new().format(values[row] as i64))
            }
            Self::Numbers(values) => _ = text.write_str(ryu::Buffer::new().format(values[row])),
            Self::Whole(values) if values[row] == i64::MIN => {}
            Self::Whole(values) => text.push_str(itoa::Buffer::new().format(values[row])),
            Self::Joined(whole, spans) => {
                text.push_str(whole.get(spans[row].clone()).unwrap_or(""))
            }
            Self::Dates(days) => text.push_str(&date_text(days[row])),
            Self::Text(values, places)
            | Self::Categories(values, places)
            | Self::Ordered(values, places) => {
                text.push_str(values.get(places[row] as usize).map_or("", String::as_str))
            }
        }
    }

    /// Each row's cell.
    pub(super) fn texts(&self) -> Vec<String> {
        let cell = |row: usize| {
            let mut text = String::new();
            self.write(row, &mut text);
            text
        };
        (0..self.len()).map(cell).collect()
    }

    fn trim(&mut self) {
        if let Self::Joined(whole, spans) = self {
            // Most ids have no space at all, which one quick pass shows.
            if whole
                .bytes()
                .fold(true, |is_plain, byte| is_plain & (byte == 0 || byte.is_ascii_graphic()))
            {
                return;
            }
            for span in spans {
                let cell = whole.get(span.clone()).unwrap_or("");
                span.start += cell.len() - cell.trim_start().len();
                span.end = span.start + cell.trim().len();
            }
        }
        if let Self::Text(values, _) | Self::Categories(values, _) | Self::Ordered(values, _) = self
        {
            values
                .iter_mut()
                .filter(|value| value.trim() != *value)
                .for_each(|value| *value = value.trim().to_owned());
        }
    }
}

/// The names of a data frame's rows.
#[derive(Clone, Debug, PartialEq)]
pub struct Index {
    /// Their own name, which may be empty.
    pub name: String,
    /// One a row.
    pub cells: Series,
}

impl Index {
    /// What rows are called when nobody has named them.
    pub(super) fn counting(first: usize, rows: usize) -> Self {
        Self { name: String::new(), cells: Series::Whole((first as i64..).take(rows).collect()) }
    }

    fn kind(&self) -> RowNames {
        let is_numbers = self.name.is_empty() && self.cells.cell_type() == CellType::Numbers;
        if is_numbers { RowNames::Numbers } else { RowNames::Chosen }
    }
}

/// Named columns of one length.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct DataFrame {
    /// The names of its rows, unless they only count.
    pub index: Option<Index>,
    /// Each column with its name.
    pub columns: Vec<(String, Series)>,
}

impl DataFrame {
    /// One whose rows have no names.
    pub fn new(columns: Vec<(String, Series)>) -> Self {
        Self { index: None, columns }
    }

    /// The number of its rows.
    pub fn rows(&self) -> usize {
        self.series().next().map_or(0, |(_, cells)| cells.len())
    }

    /// The levels of the column with this name, if they have an order.
    pub(super) fn ordered_levels(&self, name: &str) -> Option<Vec<String>> {
        match self.columns.iter().find(|column| column.0 == name)? {
            (_, Series::Ordered(levels, _)) => {
                Some(levels.iter().map(|level| level.trim().to_owned()).collect())
            }
            _ => None,
        }
    }

    /// The index, and then the columns.
    fn series(&self) -> impl Iterator<Item = (&String, &Series)> {
        let index = self.index.iter().map(|index| (&index.name, &index.cells));
        index.chain(self.columns.iter().map(|(name, cells)| (name, cells)))
    }

    /// Takes the spaces off the ends of its text, as a reader of CSV does.
    pub(super) fn trimmed(mut self) -> Self {
        self.index.iter_mut().for_each(|index| index.cells.trim());
        self.columns.iter_mut().for_each(|(_, cells)| cells.trim());
        self
    }

    /// A table whose first row is its header, which stands on this line. The index is its first column.
    pub(crate) fn into_table(self, path: &Path, header_line: usize) -> Result<Table> {
        let (rows, all): (_, Vec<_>) = (self.rows(), self.series().collect());
        if let Some((name, cells)) = all.iter().find(|(_, cells)| cells.len() != rows) {
            let message = format!(
                "the column {} has {} values for {rows} rows; give one for each",
                shown(name),
                cells.len()
            );
            return Err(Error::in_file(path, message));
        }
        let mut table = Table::new(path);
        table.reserve(rows + 1, all.len());
        table.push_row(header_line, all.iter().map(|(name, _)| name));
        for row in 0..rows {
            table.write_row(header_line + 1 + row, all.len(), |column, text| {
                all[column].1.write(row, text)
            });
        }
        table.has_header = true;
        table.types = all.iter().map(|(_, cells)| cells.cell_type()).collect();
        table.levels = all.iter().map(|(_, cells)| cells.levels()).collect();
        table.row_names = self.index.as_ref().map(Index::kind);
        Ok(table)
    }

    /// The same for edges or pairs, where the index is an end only if it is called one, or nothing else could be.
    pub(crate) fn into_edge_table(mut self, path: &Path, header_line: usize) -> Result<Table> {
        if self.series().count() < 2 {
            return Err(Error::in_file(
                path,
                "edges need two columns, for their sources and their targets",
            ));
        }
        let mut header = Table::new(path);
        header.push_row(0, self.series().map(|(name, _)| name));
        let is_end = self.columns.len() < 2 || names_the_ends(&header, 0, &DataConfig::default());
        self.index.iter_mut().filter(|_| !is_end).for_each(|index| index.name.clear());
        self.into_table(path, header_line)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn joined_text_is_cut_at_any_separator() {
        for separator in ['\0', 'é', '→'] {
            let cells = ["Zoë", "", "ß", ""];
            let text = cells.join(&separator.to_string());
            assert_eq!(Series::of_joined(text, separator).texts(), cells);
        }
    }
}
