//! The merged cells of an OpenDocument sheet, which calamine does not give.

use calamine::Dimensions;
use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};
use std::io::{BufReader, Cursor};

fn attribute(element: &BytesStart, name: &str) -> Option<String> {
    let raw = element.try_get_attribute(name).ok()??.value;
    Some(quick_xml::escape::unescape(&raw).ok()?.into_owned())
}

fn count(element: &BytesStart, name: &str) -> u32 {
    attribute(element, name).and_then(|text| text.parse().ok()).unwrap_or(1)
}

/// The cells that are merged down a column. None if the sheet cannot be read, which calamine will say.
pub fn of_open_document(bytes: &[u8], sheet: &str) -> Option<Vec<Dimensions>> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).ok()?;
    let mut reader = Reader::from_reader(BufReader::new(archive.by_name("content.xml").ok()?));
    let (mut merged, mut buffer, mut is_wanted) = (Vec::new(), Vec::new(), false);
    let (mut row, mut next_row, mut column) = (0u32, 0u32, 0u32);
    loop {
        buffer.clear();
        let element = match reader.read_event_into(&mut buffer).ok()? {
            Event::Start(element) | Event::Empty(element) => element,
            Event::Eof => return Some(merged),
            _ => continue,
        };
        match element.name().as_ref() {
            "table:table" => {
                is_wanted = attribute(&element, "table:name").is_some_and(|name| name == sheet);
                next_row = 0;
            }
            "table:table-row" => {
                (row, column) = (next_row, 0);
                next_row = row.saturating_add(count(&element, "table:number-rows-repeated"));
            }
            "table:table-cell" | "table:covered-table-cell" => {
                let rows = count(&element, "table:number-rows-spanned");
                if is_wanted && rows > 1 {
                    merged.push(Dimensions::new(
                        (row, column),
                        (row.saturating_add(rows - 1), column),
                    ));
                }
                column = column.saturating_add(count(&element, "table:number-columns-repeated"));
            }
            _ => {}
        }
    }
}
