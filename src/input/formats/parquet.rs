//! A Parquet file, as a table whose first row is its header.

use super::guarded;
use crate::error::{Error, Result};
use crate::input::encoder::{categories_of, date_text};
use crate::input::frame::{DataFrame, Index, Series};
use crate::input::limits::most_unpacked;
use crate::input::source::Source;
use crate::input::table::Table;
use parquet::basic::{LogicalType, TimeUnit, Type};
use parquet::column::page::Page;
use parquet::file::metadata::{FileMetaData, RowGroupMetaData};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;
use serde_json::Value;

const NANOSECONDS_A_DAY: f64 = 86_400e9;

fn hexadecimal(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// A value as a table's cell would hold it. A list becomes `a;b`.
fn cell(field: &Field, logical: Option<&LogicalType>) -> String {
    match (field, logical) {
        (Field::Null, _) => String::new(),
        (Field::Str(text), _) => text.clone(),
        (Field::Float(value), _) => value.to_string(),
        (Field::Double(value), _) => value.to_string(),
        (Field::Decimal(_), _) => field.to_string().trim_end_matches('.').to_owned(),
        (Field::Long(moment), Some(LogicalType::Timestamp(kind)))
            if kind.unit == TimeUnit::NANOS =>
        {
            date_text(*moment as f64 / NANOSECONDS_A_DAY)
        }
        (Field::Bytes(bytes), Some(LogicalType::Uuid)) if bytes.len() == 16 => {
            [0..4, 4..6, 6..8, 8..10, 10..16].map(|part| hexadecimal(&bytes.data()[part])).join("-")
        }
        (Field::Bytes(bytes), _) => std::str::from_utf8(bytes.data())
            .map_or_else(|_| hexadecimal(bytes.data()), str::to_owned),
        (Field::ListInternal(list), _) => {
            list.elements().iter().map(|item| cell(item, None)).collect::<Vec<_>>().join(";")
        }
        (field, _) => field.to_string(),
    }
}

/// One column, while its cells are gathered.
#[derive(Default)]
struct Gathered {
    cells: Vec<String>,
    /// The length of its lists, while all are lists of that many numbers.
    vector_length: Option<usize>,
    is_no_vector: bool,
}

impl Gathered {
    fn push(&mut self, field: &Field, logical: Option<&LogicalType>) {
        let is_number = |item: &Field| {
            !matches!(
                item,
                Field::Str(_) | Field::Bytes(_) | Field::Group(_) | Field::ListInternal(_)
            )
        };
        match field {
            Field::Null => {}
            Field::ListInternal(list) if list.elements().iter().all(is_number) => {
                self.is_no_vector |= *self.vector_length.get_or_insert(list.len()) != list.len();
            }
            _ => self.is_no_vector = true,
        }
        self.cells.push(cell(field, logical));
    }

    /// Itself, or a column for each entry of its vectors. If it holds categories, `levels` has those that have an order.
    fn into_columns(self, name: &str, levels: Option<Vec<String>>) -> Vec<(String, Series)> {
        if let Some(levels) = levels {
            let categories = categories_of(
                self.cells.iter().map(|cell| Some(cell.as_str()).filter(|cell| !cell.is_empty())),
                &levels,
            );
            let places = categories.codes.iter().map(|code| code.unwrap_or(u32::MAX)).collect();
            return vec![(name.to_owned(), Series::Categories(categories.levels, places))];
        }
        let Some(length) = self.vector_length.filter(|_| !self.is_no_vector) else {
            return vec![(name.to_owned(), Series::of_texts(self.cells))];
        };
        let mut entries = vec![vec![f64::NAN; self.cells.len()]; length];
        for (row, cell) in self.cells.iter().enumerate() {
            for (column, entry) in entries.iter_mut().zip(cell.split(';')) {
                column[row] = entry.parse().unwrap_or(match entry {
                    "true" => 1.0,
                    "false" => 0.0,
                    _ => f64::NAN,
                });
            }
        }
        let named = |(at, values)| (format!("{name}[{at}]"), Series::Numbers(values));
        entries.into_iter().enumerate().map(named).collect()
    }
}

/// What pandas says of the frame that it wrote, or null.
fn description(metadata: &FileMetaData) -> Value {
    let of_pandas =
        metadata.key_value_metadata().into_iter().flatten().find(|entry| entry.key == "pandas");
    of_pandas.and_then(|entry| serde_json::from_str(entry.value.as_ref()?).ok()).unwrap_or_default()
}

/// The dictionary of a column of text, in which pandas keeps the order of its categories.
fn dictionary(reader: &impl FileReader, name: &str) -> Option<Vec<String>> {
    let columns = reader.metadata().file_metadata().schema_descr().columns();
    let at = columns
        .iter()
        .position(|own| own.name() == name && own.physical_type() == Type::BYTE_ARRAY)?;
    let group = (reader.num_row_groups() > 0).then(|| reader.get_row_group(0).ok())??;
    let Page::DictionaryPage { buf, .. } =
        group.get_column_page_reader(at).ok()?.get_next_page().ok()??
    else {
        return None;
    };
    // Each entry is its length, and then its bytes.
    let (mut rest, mut levels) = (&buf[..], Vec::new());
    while let Some((length, after)) = rest.split_first_chunk() {
        let level;
        (level, rest) = after.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        levels.push(String::from_utf8(level.to_vec()).ok()?);
    }
    Some(levels)
}

/// Moves a frame's index, which pandas keeps in its last columns or only describes, to the front.
fn with_index(mut frame: DataFrame, described: &Value) -> DataFrame {
    let usual = [Value::from("__index_level_0__")];
    let rows = frame.columns.first().map_or(0, |column| column.1.len());
    let level = |level: &Value| match level.as_str() {
        Some(name) => {
            let (name, cells) =
                frame.columns.remove(frame.columns.iter().position(|column| column.0 == name)?);
            Some((if name.starts_with("__index_level_") { String::new() } else { name }, cells))
        }
        None => {
            let (start, step) = (level["start"].as_i64()?, level["step"].as_i64()?);
            let name = level["name"].as_str().or(((start, step) != (0, 1)).then_some(""))?;
            let numbers =
                (0..rows as i64).map(|row: i64| start.saturating_add(row.saturating_mul(step)));
            Some((name.to_owned(), Series::Whole(numbers.collect())))
        }
    };
    let levels = described["index_columns"].as_array().map_or(&usual[..], Vec::as_slice);
    let mut levels: Vec<_> = levels.iter().filter_map(level).collect();
    if levels.len() == 1 {
        frame.index = levels.pop().map(|(name, cells)| Index { name, cells });
    }
    frame.columns.splice(0..0, levels);
    frame
}

pub fn table(source: &Source, part: &str) -> Result<Table> {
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
        let metadata = reader.metadata().file_metadata();
        let schema = metadata.schema_descr();
        let claimed = |group: &RowGroupMetaData| {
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
        let fields = schema.root_schema().get_fields();
        let mut gathered: Vec<Gathered> = fields.iter().map(|_| Gathered::default()).collect();
        for row in reader.get_row_iter(None).map_err(|error| damaged(&error))? {
            let row = row.map_err(|error| damaged(&error))?;
            for (((_, value), column), field) in
                row.get_column_iter().zip(&mut gathered).zip(fields)
            {
                column.push(value, field.get_basic_info().logical_type_ref());
            }
        }
        let described = description(metadata);
        let levels = |name: &str| {
            let is_categorical =
                |own: &Value| own["field_name"] == name && own["pandas_type"] == "categorical";
            let is_declared = described["columns"].as_array()?.iter().any(is_categorical);
            is_declared.then(|| dictionary(&reader, name).unwrap_or_default())
        };
        let columns = gathered
            .into_iter()
            .zip(fields)
            .flat_map(|(column, field)| column.into_columns(field.name(), levels(field.name())));
        let frame = with_index(DataFrame::new(columns.collect()), &described);
        if part == "edges" {
            frame.into_edge_table(&source.path, 1)
        } else {
            frame.into_table(&source.path, 1)
        }
    })
}
