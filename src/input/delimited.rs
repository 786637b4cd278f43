//! Splitting delimited text into a table: the separator, quotes, comments and blank rows.
//!
//! The `csv` crate is not used: it cannot split on runs of blanks, trims inside quotes, and takes an
//! unclosed quote in silence, which would swallow the rest of a file.

use super::cells::is_number;
use super::notes::Notes;
use super::source::{Text, shown};
use super::table::{Konect, Table};
use crate::error::Result;
use std::borrow::Cow;

/// In order of preference. A semicolon comes before a comma, which may be a decimal mark.
const DELIMITERS: [u8; 5] = [b'\t', b';', b',', b'|', b' '];

struct Records<'a> {
    rest: &'a str,
    delimiter: u8,
    /// The line on which `rest` starts.
    line: usize,
}

impl<'a> Records<'a> {
    fn is_blank(&self, byte: u8) -> bool {
        matches!(byte, b' ' | b'\r') || (byte == b'\t' && self.delimiter != b'\t')
    }

    fn skip_blanks(&mut self) {
        self.rest = &self.rest[self.rest.bytes().take_while(|&byte| self.is_blank(byte)).count()..];
    }

    fn peek_line(&self) -> &'a str {
        &self.rest[..memchr::memchr(b'\n', self.rest.as_bytes()).unwrap_or(self.rest.len())]
    }

    fn skip_line(&mut self) {
        self.rest = self.rest.get(self.peek_line().len() + 1..).unwrap_or_default();
        self.line += 1;
    }

    fn quoted(&mut self) -> std::result::Result<Cow<'a, str>, &'static str> {
        let (inside, mut end) = (&self.rest[1..], 0);
        loop {
            end += inside[end..]
                .find('"')
                .ok_or("a quote opens here and never closes; close it, or double it if it is part of a value")?;
            if !inside[end + 1..].starts_with('"') {
                break;
            }
            end += 2;
        }
        let cell = &inside[..end];
        (self.rest, self.line) = (&inside[end + 1..], self.line + cell.matches('\n').count());
        Ok(if cell.contains('"') { cell.replace("\"\"", "\"").into() } else { cell.into() })
    }

    /// Reads one record into `cells`. Cells are trimmed unless they are in quotes.
    fn next(&mut self, cells: &mut Vec<Cow<'a, str>>) -> std::result::Result<(), &'static str> {
        cells.clear();
        let spaced = self.delimiter == b' ';
        loop {
            self.skip_blanks();
            if self.rest.starts_with('"') {
                cells.push(self.quoted()?);
            } else if spaced
                && !cells.is_empty()
                && self.rest.starts_with('{')
                && self.peek_line().trim_end().ends_with('}')
            {
                // NetworkX ends each line with a dictionary of the edge's attributes.
                cells.push(self.peek_line().trim_end().into());
                self.rest = &self.rest[self.peek_line().len()..];
            } else {
                let ends = |byte: u8| {
                    byte == self.delimiter || byte == b'\n' || (spaced && self.is_blank(byte))
                };
                let (cell, rest) =
                    self.rest.split_at(self.rest.bytes().position(ends).unwrap_or(self.rest.len()));
                cells.push(cell.trim().into());
                self.rest = rest;
            }
            let before = self.rest.len();
            self.skip_blanks();
            match self.rest.bytes().next() {
                None | Some(b'\n') => break,
                Some(_) if spaced && self.rest.len() < before => {}
                Some(byte) if byte == self.delimiter => self.rest = &self.rest[1..],
                Some(_) => {
                    return Err(
                        "text follows a closing quote; put the whole value in quotes, and double any quote inside it",
                    );
                }
            }
        }
        self.skip_line();
        Ok(())
    }
}

/// Whether a line starts with a comment mark, and if so whether it is surely a comment. `#rust` may be a node's id.
fn comment_mark(line: &str) -> Option<bool> {
    let line = line.trim_start();
    let rest = line.strip_prefix(['#', '%']).or(line.strip_prefix("//"))?;
    Some(!rest.starts_with(|c: char| c.is_alphanumeric() || c == '_'))
}

/// What a first line such as `% asym dynamic` says.
fn konect_header(line: &str) -> Option<Konect> {
    let words: Vec<&str> = line.strip_prefix('%')?.split_whitespace().collect();
    let form = *words.first().filter(|form| ["sym", "asym", "bip"].contains(form))?;
    Some(Konect {
        is_two_mode: form == "bip",
        is_directed: form == "asym",
        is_dynamic: words.get(1) == Some(&"dynamic"),
    })
}

/// The separator that gives most of the first lines the same number of cells, and that number.
fn sniff(body: &str, least_width: usize, delimiters: &[u8]) -> (u8, usize) {
    let widths = |delimiter: u8| {
        let (mut records, mut cells, mut widths) =
            (Records { rest: body, delimiter, line: 1 }, Vec::new(), Vec::new());
        while widths.len() < 60
            && !records.rest.is_empty()
            && body.len() - records.rest.len() < 8 << 20
        {
            let line = records.peek_line();
            if line.trim().is_empty() || comment_mark(line) == Some(true) {
                records.skip_line();
            } else if records.next(&mut cells).is_ok() {
                widths.push(cells.len());
            } else {
                records.skip_line();
                widths.push(0);
            }
        }
        widths
    };
    let candidates = delimiters.iter().copied().filter_map(|delimiter| {
        let widths = widths(delimiter);
        let count = |width: usize| widths.iter().filter(|&&other| other == width).count();
        let usual = widths
            .iter()
            .copied()
            .filter(|&width| width > 1)
            .max_by_key(|&width| (count(width), width))?;
        let split = widths.iter().filter(|&&width| width > 1).count();
        // A list of names holds spaces too, and is one column.
        let plausible = if delimiter == b' ' && least_width < 2 {
            split == widths.len() && widths[0] + 1 >= usual && count(usual) + 1 >= split
        } else {
            // An adjacency list has a line for each node, though it may list no neighbour.
            2 * split >= widths.len() || (delimiter == b' ' && 4 * split >= widths.len())
        };
        let dictionaries = delimiter == b' '
            && body
                .lines()
                .take(60)
                .any(|line| line.contains(" {") && line.trim_end().ends_with('}'));
        plausible.then_some((
            (dictionaries || delimiter != b' ', count(usual), dictionaries),
            (delimiter, usual),
        ))
    });
    candidates.rev().max_by_key(|candidate| candidate.0).map_or((b',', 1), |candidate| candidate.1)
}

/// Every row that is neither blank nor a comment. The file is expected to have `least_width` columns or more.
pub fn parse(text: &Text, least_width: usize, notes: &mut Notes) -> Result<Table> {
    text.check_line_lengths()?;
    let mut records = Records { rest: &text.body, delimiter: b',', line: 1 };
    // Excel's own way to name the separator.
    let named = records
        .peek_line()
        .trim_end_matches('\r')
        .trim_matches('"')
        .strip_prefix("sep=")
        .and_then(|rest| rest.bytes().next())
        .filter(u8::is_ascii);
    if named.is_some() {
        records.skip_line();
    }
    let konect = konect_header(records.peek_line());
    // KONECT parts its cells by any run of blanks.
    let (delimiter, width) =
        sniff(records.rest, least_width, if konect.is_some() { b" " } else { &DELIMITERS });
    records.delimiter = named.unwrap_or(delimiter);
    let mut table = Table::new(&text.path);
    table.delimiter = records.delimiter;
    table.konect = konect.unwrap_or_default();
    let (mut cells, mut comments, mut doubtful) = (Vec::new(), 0, Vec::new());
    while !records.rest.is_empty() {
        let (line, content) = (records.line, records.peek_line());
        let mut split = |content| {
            Records { rest: content, delimiter: records.delimiter, line }
                .next(&mut cells)
                .map_or(0, |()| cells.len())
        };
        if let Some(sure) = comment_mark(content) {
            if sure || split(content) != width {
                if table.len() == 0
                    && split(content.trim_start().trim_start_matches(['#', '%', '/'])) == width
                {
                    table.commented_header = cells.iter().map(|cell| cell.to_string()).collect();
                }

                comments += 1;
                records.skip_line();
                continue;
            }
            // A first line such as "#node1 node2" is a header, unless the lines below start the same way.
            let is_header = table.len() == 0
                && records
                    .rest
                    .lines()
                    .skip(1)
                    .take(100)
                    .all(|below| comment_mark(below).is_none());
            table.has_header |= is_header
                && cells.iter().all(|cell| !is_number(cell))
                && cells.iter().all(|cell| {
                    !records.rest[content.len()..]
                        .lines()
                        .take(1000)
                        .any(|below| below.contains(&**cell))
                });
            doubtful.extend((!table.has_header || table.len() > 0).then_some((line, content)));
        }
        records.next(&mut cells).map_err(|message| text.error(line, message))?;
        if let Some(remark) = cells
            .iter()
            .skip(least_width.max(1))
            .position(|cell| cell == "#")
            .filter(|_| records.delimiter == b' ')
        {
            cells.truncate(least_width.max(1) + remark);
        }
        if cells.iter().any(|cell| !cell.is_empty()) {
            table.push_row(line, &cells);
        }
    }
    if comments > 0 {
        notes.note(&text.path, format!("comment lines passed over: {comments}"));
    }
    if let Some((line, content)) = doubtful.first() {
        let example = shown(content.trim());
        notes.warn(&text.path, format!("lines that start like a comment but were read as data: {}, first line {line}, {example}; a comment needs a space after its mark", doubtful.len()));
    }
    Ok(table)
}

/// Passes over a title: the rows above the first of the top ten that `is_header`.
pub fn skip_title(table: &mut Table, notes: &mut Notes, is_header: impl Fn(&Table, usize) -> bool) {
    if let Some(row) = (0..table.len().min(10))
        .find(|&row| is_header(table, row))
        .filter(|&row| row > 0 && !table.is_typed())
    {
        notes.warn(
            &table.path,
            format!(
                "what stands above the header on line {} was taken as a title: {}",
                table.line(row),
                shown(table.cell(0, 0))
            ),
        );
        table.skip_rows(row);
    }
}
