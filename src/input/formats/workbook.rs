//! One sheet of an Excel or OpenDocument workbook, as a table.

use super::{guarded, merged_cells};
use crate::config::DataConfig;
use crate::error::{Error, Result};
use crate::input::limits::most_unpacked;
use crate::setting::{NODE_SHEET, SHEET};

use crate::input::source::{Source, shown};
use crate::input::table::{Table, plain};
use calamine::{Data, DataRef, Dimensions, Reader, SheetType, SheetVisible, Sheets};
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

/// The sheets of cells that a reader of the workbook sees.
fn visible_sheets(workbook: &Workbook) -> Vec<String> {
    let sheets = workbook.sheets_metadata().iter();
    let visible = sheets.filter(|sheet| {
        sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible
    });
    visible.map(|sheet| sheet.name.clone()).collect()
}

/// The sheet whose name says that it holds this part: as the whole name, or else as the start of a word in it.
fn named_for<'a>(names: &'a [String], part: &str) -> Option<&'a String> {
    let stems: &[&str] = match part {
        "edges" => &["edge", "link", "ties", "matrix"],
        "labels" => &["label"],
        _ => &["node", "vertices", "attribute", "feature", "covariate"],
    };
    let is_whole = |name: &&String| {
        stems.iter().any(|stem| plain(name).trim_end_matches('s') == stem.trim_end_matches('s'))
    };
    let has_word = |name: &&String| {
        let starts = name.char_indices().filter(|&(at, letter)| {
            at == 0 || letter.is_uppercase() || !name[..at].ends_with(char::is_alphabetic)
        });
        starts
            .map(|(at, _)| name[at..].to_lowercase())
            .any(|rest| stems.iter().any(|stem| rest.starts_with(stem)))
    };
    names.iter().find(is_whole).or_else(|| names.iter().find(has_word))
}

/// Whether the workbook has a sheet of nodes beside its edges.
pub fn has_nodes(source: &Source) -> bool {
    let names = guarded(source, || Ok(visible_sheets(&open(source)?))).unwrap_or_default();
    named_for(&names, "edges")
        .zip(named_for(&names, "nodes"))
        .is_some_and(|(edges, nodes)| edges != nodes)
}

/// (row, column, text), counted from 0.
type Cell = (usize, usize, String);

/// A cell that is merged down a column stands in each of its rows. One merged across is a heading, and stays one.
fn spread_merged(cells: &mut Vec<Cell>, merged: &[Dimensions]) {
    if merged.is_empty() {
        return;
    }
    let last_row = cells.iter().map(|cell| cell.0).max().unwrap_or(0);
    let bottoms: foldhash::HashMap<_, _> = merged
        .iter()
        .map(|area| {
            ((area.start.0 as usize, area.start.1 as usize), last_row.min(area.end.0 as usize))
        })
        .collect();
    // No sound sheet has more merged cells than it has others.
    let most = cells.len();
    // pandas writes ranges that run on over the cells below, so a range ends at the next cell with a value.
    let filled: &foldhash::HashSet<_> = &cells.iter().map(|cell| (cell.0, cell.1)).collect();
    let copies = |(row, column, text): &Cell| {
        let bottom = bottoms.get(&(*row, *column)).copied().unwrap_or(*row);
        let (column, text) = (*column, text.clone());
        (row + 1..=bottom)
            .take_while(move |&below| !filled.contains(&(below, column)))
            .map(move |below| (below, column, text.clone()))
    };
    let is_merged = |cell: &&Cell| bottoms.contains_key(&(cell.0, cell.1));
    let spread: Vec<Cell> =
        cells.iter().filter(is_merged).flat_map(copies).take(4 * most).collect();
    cells.extend(spread);
}

/// Rows of (row number, cells). A sheet of `.xlsx` is streamed, since two cells far apart would
/// otherwise claim all the room between them.
fn rows(
    workbook: &mut Workbook,
    sheet: &str,
    source: &Source,
) -> Result<Vec<(usize, Vec<String>)>> {
    let mut cells = Vec::new();
    let merged = match workbook {
        Sheets::Xlsx(workbook) => workbook.merge_cells_by_sheet_name(sheet).ok(),
        Sheets::Xls(workbook) => workbook.merge_cells_by_sheet_name(sheet).ok(),
        Sheets::Ods(_) => merged_cells::of_open_document(&source.bytes, sheet),
        _ => None,
    };
    if let Sheets::Xlsx(workbook) = workbook {
        let mut reader =
            workbook.worksheet_cells_reader(sheet).map_err(|error| damaged(source, error))?;
        while let Some(found) =
            reader.next_cell_with_formula().map_err(|error| damaged(source, error))?
        {
            let (row, column) = found.pos;
            if found.formula.is_some() && found.value == DataRef::Empty {
                let message = "this row has a formula that was never calculated; open the workbook in a spreadsheet and save it, or write values";
                return Err(Error::at_line(&source.path, row as usize + 1, message));
            }
            cells.push((row as usize, column as usize, cell(&found.value.into())));
        }
    } else {
        let range = workbook.worksheet_range(sheet).map_err(|error| damaged(source, error))?;
        let (top, left) =
            range.start().map_or((0, 0), |start| (start.0 as usize, start.1 as usize));
        cells.extend(
            range.used_cells().map(|(row, column, data)| (top + row, left + column, cell(data))),
        );
    }
    cells.retain(|cell| !cell.2.is_empty());
    spread_merged(&mut cells, &merged.unwrap_or_default());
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
    let row = |own: &mut [Cell]| {
        let mut row = vec![String::new(); width];
        own.iter_mut().for_each(|cell| row[cell.1 - left] = std::mem::take(&mut cell.2));
        (own[0].0 + 1, row)
    };
    Ok(cells.chunk_by_mut(|a, b| a.0 == b.0).map(row).collect())
}

/// Whether a sheet is notes: by its name, or as prose in which few rows have two cells.
fn is_notes(name: &str, rows: &[(usize, Vec<String>)]) -> bool {
    const NAMES: [&str; 9] = [
        "note",
        "readme",
        "about",
        "info",
        "description",
        "codebook",
        "legend",
        "metadata",
        "instruction",
    ];
    let is_wide =
        |row: &&(usize, Vec<String>)| row.1.iter().filter(|cell| !cell.is_empty()).count() > 1;
    NAMES.iter().any(|usual| plain(name).trim_end_matches('s') == *usual)
        || 2 * rows.iter().filter(is_wide).count() < rows.len()
}

/// The sheet that holds this part, and its name.
pub fn table(source: &Source, part: &str, config: &DataConfig) -> Result<(Table, String)> {
    guarded(source, || {
        let mut workbook = open(source)?;
        let names = workbook.sheet_names();
        let listed = names.iter().take(12).map(|name| shown(name)).collect::<Vec<_>>().join(", ");
        let (asked, setting) = match part {
            "edges" => (config.sheet.as_ref(), SHEET),
            _ => (
                config
                    .node_sheet
                    .as_ref()
                    .or(config.sheet.as_ref().filter(|_| !config.edges_are_in(&source.path))),
                NODE_SHEET,
            ),
        };
        let find = |asked: &String| {
            let numbered = || names.get(asked.parse::<usize>().ok()?.checked_sub(1)?);
            let unknown = || {
                Error::in_file(
                    &source.path,
                    format!("there is no sheet {}; give {setting} one of {listed}", shown(asked)),
                )
            };
            names
                .iter()
                .find(|name| plain(name) == plain(asked))
                .or_else(numbered)
                .ok_or_else(unknown)
        };
        let visible = visible_sheets(&workbook);
        let chosen = asked.map(find).transpose()?.or(named_for(&visible, part));
        let mut found = Vec::new();
        for name in chosen.map_or(&visible[..], std::slice::from_ref) {
            found.push((name, rows(&mut workbook, name, source)?));
        }
        found.retain(|(_, rows)| !rows.is_empty());
        if found.iter().any(|(name, rows)| !is_notes(name, rows)) {
            found.retain(|(name, rows)| !is_notes(name, rows));
        }
        if found.len() > 1 {
            return Err(Error::in_file(
                &source.path,
                format!("this workbook has several sheets, {listed}; choose one with {setting}"),
            ));
        }
        let mut table = Table::new(&source.path);
        let (name, rows) = found.pop().unzip();
        rows.into_iter().flatten().for_each(|(line, cells)| table.push_row(line, cells));
        Ok((table, name.cloned().unwrap_or_default()))
    })
}
