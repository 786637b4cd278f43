//! A Parquet file, as a table whose first row is its header.

use super::guarded;
use crate::error::{Error, Result};
use crate::input::limits::most_unpacked;
use crate::input::source::Source;
use crate::input::table::Table;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;

/// A value as a table's cell would hold it. A list becomes `a;b`.
fn cell(field: &Field) -> String {
    match field {
        Field::Null => String::new(),
        Field::Str(text) => text.clone(),
        Field::Float(value) => value.to_string(),
        Field::Double(value) => value.to_string(),
        Field::Bytes(bytes) => String::from_utf8_lossy(bytes.data()).into_owned(),
        Field::ListInternal(list) => list.elements().iter().map(cell).collect::<Vec<_>>().join(";"),
        field => field.to_string(),
    }
}

pub fn table(source: &Source) -> Result<Table> {
    let damaged = |cause: &dyn std::fmt::Display| {
        Error::in_file(
            &source.path,
            format!(
                "this Parquet file cannot be read ({cause}); write it again with Snappy, or as CSV"
            ),
        )
    };
    guarded(source, || {
        let reader = SerializedFileReader::new(bytes::Bytes::from(source.bytes.clone()))
            .map_err(|error| damaged(&error))?;
        let schema = reader.metadata().file_metadata().schema_descr();
        let claimed = |group: &parquet::file::metadata::RowGroupMetaData| {
            let unpacked: f64 = group
                .columns()
                .iter()
                .map(|column| (column.uncompressed_size() as f64).abs())
                .sum();
            unpacked + (group.num_rows() as f64).abs() * 8.0 * schema.num_columns().max(1) as f64
        };
        if reader.metadata().row_groups().iter().map(claimed).sum::<f64>()
            > most_unpacked(source.bytes.len()) as f64
        {
            return Err(damaged(&"it claims to unpack to more than the limit for its size"));
        }
        let names: Vec<&str> =
            schema.root_schema().get_fields().iter().map(|field| field.name()).collect();
        // pandas keeps a frame's unnamed index as its last column.
        let index = usize::from(names.last() == Some(&"__index_level_0__"));
        let mut table = Table::new(&source.path);
        let mut push = |line: usize, mut cells: Vec<String>| {
            cells.rotate_right(index.min(names.len()));
            table.push_row(line, cells);
        };
        push(1, names.iter().map(|name| name.replace("__index_level_0__", "")).collect());
        for (line, row) in (2..).zip(reader.get_row_iter(None).map_err(|error| damaged(&error))?) {
            push(
                line,
                row.map_err(|error| damaged(&error))?
                    .get_column_iter()
                    .map(|(_, field)| cell(field))
                    .collect(),
            );
        }
        table.has_header = true;
        Ok(table)
    })
}
