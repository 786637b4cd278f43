//! One sheet of an Excel or OpenDocument workbook, as a table.

use super::guarded;
use crate::config::DataConfig;
use crate::error::{Error, Result};
use crate::input::limits::most_unpacked;
use crate::input::notes::Notes;
use crate::input::source::{Source, shown};
use crate::input::table::{Table, plain};
use calamine::{Data, Reader, Sheets};
use std::io::Cursor;

/// The most cells of a sheet, empty ones between the others too, for each byte of its file.
const MOST_CELLS_A_BYTE: u64 = 100;

type Workbook<'a> = Sheets<Cursor<&'a [u8]>>;

fn cell(data: &Data) -> String {
    match data {
        Data::DateTime(moment) if moment.is_datetime() => {
            let (year, month, day, hour, minute, second, _) = moment.to_ymd_hms_milli();
            let time = if (hour, minute, second) == (0, 0, 0) {
                String::new()
            } else {
                format!(" {hour:02}:{minute:02}:{second:02}")
            };
            format!("{year}-{month:02}-{day:02}{time}")
        }
        Data::Error(_) => "#N/A".into(),
        data => data.to_string().trim().to_owned(),
    }
}

fn damaged(source: &Source, cause: impl std::fmt::Display) -> Error {
    Error::in_file(
        &source.path,
        format!("this workbook cannot be read ({cause}); save it again, or save the sheet as CSV"),
    )
}

fn open(source: &Source) -> Result<Workbook<'_>> {
    let claimed = zip::ZipArchive::new(Cursor::new(&source.bytes))
        .ok()
        .and_then(|zip| zip.decompressed_size());
    if claimed.is_some_and(|bytes| bytes > most_unpacked(source.bytes.len()).into()) {
        return Err(damaged(source, "it claims to unpack to more than the limit for its size"));
    }
    calamine::open_workbook_auto_from_rs(Cursor::new(&source.bytes[..]))
        .map_err(|error| damaged(source, error))
}

/// The sheet whose name says that it holds this part.
fn named_for<'a>(names: &'a [String], part: &str) -> Option<&'a String> {
    let words: &[&str] = match part {
        "edges" => &["edge", "link", "ties", "matrix"],
        "labels" => &["label"],
        _ => &["node", "vertices", "attribute", "feature", "covariate"],
    };
    names.iter().find(|name| words.iter().any(|word| plain(name).contains(word)))
}

/// Whether the workbook has a sheet of nodes beside its edges.
pub fn has_nodes(source: &Source) -> bool {
    let names = guarded(source, || Ok(open(source)?.sheet_names())).unwrap_or_default();
    named_for(&names, "edges")
        .zip(named_for(&names, "nodes"))
        .is_some_and(|(edges, nodes)| edges != nodes)
}

/// Rows of (row number, cells). A sheet of `.xlsx` is streamed, since two cells far apart would
/// otherwise claim all the room between them.
fn rows(
    workbook: &mut Workbook,
    sheet: &str,
    source: &Source,
) -> Result<Vec<(usize, Vec<String>)>> {
    let mut cells = Vec::new();
    if let Sheets::Xlsx(workbook) = workbook {
        let mut reader =
            workbook.worksheet_cells_reader(sheet).map_err(|error| damaged(source, error))?;
        while let Some(found) = reader.next_cell().map_err(|error| damaged(source, error))? {
            let (row, column) = found.get_position();
            cells.push((row as usize, column as usize, cell(&found.get_value().clone().into())));
        }
    } else {
        let range = workbook.worksheet_range(sheet).map_err(|error| damaged(source, error))?;
        let top = range.start().map_or(0, |start| start.0 as usize);
        cells.extend(range.used_cells().map(|(row, column, data)| (top + row, column, cell(data))));
    }
    cells.retain(|cell| !cell.2.is_empty());
    cells.sort_by_key(|cell| cell.0);
    let left = cells.iter().map(|cell| cell.1).min().unwrap_or(0);
    let width = cells.iter().map(|cell| cell.1 + 1 - left).max().unwrap_or(0);
    let height = cells.chunk_by(|a, b| a.0 == b.0).count();
    if height as u64 * width as u64 > (MOST_CELLS_A_BYTE * source.bytes.len() as u64).max(1 << 24) {
        return Err(damaged(
            source,
            format!("{height} rows of {width} columns are past the limit for its size"),
        ));
    }
    let row = |own: &mut [(usize, usize, String)]| {
        let mut row = vec![String::new(); width];
        own.iter_mut().for_each(|cell| row[cell.1 - left] = std::mem::take(&mut cell.2));
        (own[0].0 + 1, row)
    };
    Ok(cells.chunk_by_mut(|a, b| a.0 == b.0).map(row).collect())
}

pub fn table(source: &Source, part: &str, config: &DataConfig, notes: &mut Notes) -> Result<Table> {
    guarded(source, || {
        let mut workbook = open(source)?;
        let names = workbook.sheet_names();
        let listed = names.iter().take(12).map(|name| shown(name)).collect::<Vec<_>>().join(", ");
        let (asked, flag) = match part {
            "edges" => (config.sheet.as_ref(), "--sheet"),
            _ => (
                config
                    .node_sheet
                    .as_ref()
                    .or(config.sheet.as_ref().filter(|_| !config.edges_are_in(&source.path))),
                "--node-sheet",
            ),
        };
        let find = |asked: &String| {
            let numbered = || names.get(asked.parse::<usize>().ok()?.checked_sub(1)?);
            let unknown = || {
                Error::in_file(
                    &source.path,
                    format!("there is no sheet {}; give {flag} one of {listed}", shown(asked)),
                )
            };
            names
                .iter()
                .find(|name| plain(name) == plain(asked))
                .or_else(numbered)
                .ok_or_else(unknown)
        };
        let mut found = Vec::new();
        let chosen = asked.map(find).transpose()?.or(named_for(&names, part));
        for name in names.iter().filter(|&name| chosen.is_none_or(|chosen| chosen == name)) {
            found.extend(
                Some((name, rows(&mut workbook, name, source)?))
                    .filter(|sheet| !sheet.1.is_empty()),
            );
            if found.len() > 1 {
                return Err(Error::in_file(
                    &source.path,
                    format!("this workbook has several sheets, {listed}; choose one with {flag}"),
                ));
            }
        }
        let mut table = Table::new(&source.path);
        if let Some((name, rows)) = found.pop() {
            notes
                .note(&source.path, format!("the {part} were read from the sheet {}", shown(name)));
            rows.into_iter().for_each(|(line, cells)| table.push_row(line, cells));
        }
        Ok(table)
    })
}
