//! From the columns of a node table to covariates: numbers, categories and words.

use super::cells::{Decimal, is_missing, number, words};
use super::node_table::NodeTable;
use super::notes::{ColumnReport, Notes};
use super::source::shown;
use super::table::{Table, is_unnamed, plain};
use crate::config::DataConfig;
use crate::error::{Error, Result};
use crate::linalg::Sparse;
use crate::network::Origin;
use foldhash::{HashMap, HashSet};
use std::collections::{BTreeMap, BTreeSet};

/// What Gephi adds to every node to draw it.
const LAYOUT: [&str; 6] = ["x", "y", "r", "g", "b", "size"];

impl Origin {
    pub(super) fn name(&self) -> String {
        match self {
            Self::Number { column, .. } => column.clone(),
            Self::Category { column, value } => format!("{column}={value}"),
            Self::Word { column, word } => format!("{column}:{word}"),
        }
    }
}

/// Categories are alike whatever their case and spacing.
fn level(cell: &str) -> String {
    cell.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

/// The decimal mark of a column: the table's, unless only the other one reads it.
fn decimal_of(table: &Table, column: usize, usual: Decimal) -> Decimal {
    let reads = |mark: Decimal| table.column(column).all(|cell| is_missing(cell) || number(cell, mark).is_some());
    [usual, Decimal::Point, Decimal::Comma].into_iter().find(|&mark| reads(mark)).unwrap_or(usual)
}

/// Each cell's number, `None` where it is missing.
fn numbers(table: &Table, column: usize, usual: Decimal) -> Result<Vec<Option<f64>>> {
    let decimal = decimal_of(table, column, usual);
    let read = |(row, cell): (usize, &str)| {
        match number(cell, decimal) {
        _ if is_missing(cell) => Ok(None),
        Some(value) if value.abs() < 1e38 => Ok(Some(value)),
        _ => Err(table.error(row, format!(
            "{} is not a finite number, like the rest of column {}; mend it, leave it empty, or name the column in --category-columns or --ignore-columns",
            shown(cell), shown(&table.header[column])
        ))),
    }
    };
    table.column(column).enumerate().map(read).collect()
}

/// Whether a header says that its column identifies rows: `id`, `other_id`, `userID`, `name`.
fn names_an_identifier(name: &str) -> bool {
    let last = name.rsplit(|c: char| !c.is_alphanumeric()).next().unwrap_or_default();
    ["id", "index", "name", "label", "key"].contains(&last.to_lowercase().as_str())
        || last.ends_with("ID")
        || last.ends_with("Id")
}

/// A column's kind, and the covariates that it gives.
fn learn_column(
    table: &Table,
    column: usize,
    name: &str,
    decimal: Decimal,
    categorical: bool,
) -> Result<(&'static str, Vec<Origin>)> {
    let cells: Vec<&str> = table.column(column).filter(|cell| !is_missing(cell)).collect();
    let mark = decimal_of(table, column, decimal);
    let numeric = cells.iter().filter(|cell| number(cell, mark).is_some()).count();
    let distinct = cells.iter().collect::<HashSet<_>>().len();
    let unique = distinct == cells.len() && distinct > 2;
    if cells.is_empty() {
        return Ok(("empty", Vec::new()));
    }
    if !categorical && unique && (names_an_identifier(name) || (table.len() > 5 && table.is_row_numbers(column))) {
        return Ok(("id-like", Vec::new()));
    }
    // A few strays among numbers are a fault to report, not a reason to make categories.
    if !categorical && 5 * numeric >= 4 * cells.len() {
        let values: Vec<f64> = numbers(table, column, decimal)?.into_iter().flatten().collect();
        if values.iter().all(|&x| x == values[0]) {
            return Ok(("constant", Vec::new()));
        }
        // Centring would fill a sparse column or an indicator with entries, so those are only scaled.
        let sparse = 2 * values.iter().filter(|&&x| x != 0.0).count() <= values.len()
            || values.iter().all(|&x| x == 0.0 || x == 1.0);
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        let scale = (values.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / values.len() as f64)
            .sqrt()
            .max(f64::MIN_POSITIVE);
        return Ok((
            "number",
            vec![Origin::Number { column: name.to_owned(), centre: if sparse { 0.0 } else { mean }, scale }],
        ));
    }
    let levels: BTreeSet<String> = cells.iter().map(|cell| level(cell)).collect();
    if levels.len() == 1 && cells.len() == table.len() {
        return Ok(("constant", Vec::new()));
    }
    let is_phrases = 2 * levels.iter().filter(|level| level.contains([' ', ',', ';', '|'])).count() > levels.len();
    let varied = 2 * levels.len() > cells.len() && levels.len() > 5;
    if !categorical && (varied || unique || (is_phrases && levels.len() > 100)) {
        let mut counts = BTreeMap::<String, usize>::new();
        cells.iter().flat_map(|cell| words(cell)).for_each(|word| *counts.entry(word).or_default() += 1);
        let shared = counts.into_iter().filter(|&(_, count)| is_phrases && count >= 2 && count < table.len());
        let origins: Vec<Origin> = shared.map(|(word, _)| Origin::Word { column: name.to_owned(), word }).collect();
        if !origins.is_empty() {
            return Ok(("text", origins));
        }
        if 10 * levels.len() > 9 * cells.len() {
            return Ok(("id-like", Vec::new()));
        }
    }
    Ok(("category", levels.into_iter().map(|value| Origin::Category { column: name.to_owned(), value }).collect()))
}

/// The covariates of a table, leaving out the columns named in `labels` and those that cannot be any.
pub fn learn(nodes: &NodeTable, labels: &[String], config: &DataConfig, notes: &mut Notes) -> Result<Vec<Origin>> {
    let table = &nodes.table;
    let among = |names: &[String], column: usize| names.iter().any(|name| table.find(name) == Some(column));
    let drawn = LAYOUT.iter().all(|name| table.find(name).is_some());
    let set_aside = |column: usize| match table.header[column].as_str() {
        _ if Some(column) == nodes.id_column => Some("id"),
        _ if among(labels, column) => Some("label"),
        _ if among(&config.ignore_columns, column) => Some("ignored"),
        name if is_unnamed(name) || plain(name) == "label" => Some("id-like"),
        name if drawn && LAYOUT.contains(&name) => Some("layout"),
        _ => None,
    };
    let candidates: Vec<usize> = (0..table.header.len()).filter(|&column| set_aside(column).is_none()).collect();
    let mut seen = HashSet::default();
    if let Some(&twice) = candidates.iter().find(|&&column| !seen.insert(&table.header[column])) {
        return Err(Error::in_file(
            &table.path,
            format!("two columns are named {}; rename one", shown(&table.header[twice])),
        ));
    }
    let amounts: Vec<usize> =
        candidates.iter().copied().filter(|&column| !among(&config.category_columns, column)).collect();
    let (decimal, mut origins, first) =
        (table.decimal(&amounts, config.decimal.as_deref())?, Vec::new(), notes.columns.len());
    for (column, name) in table.header.iter().enumerate() {
        let (kind, made) = match set_aside(column) {
            Some(kind) => (kind, Vec::new()),
            None => learn_column(table, column, name, decimal, among(&config.category_columns, column))?,
        };
        let missing = if kind == "id" { 0 } else { table.column(column).filter(|cell| is_missing(cell)).count() };
        notes.columns.push(ColumnReport { name: name.clone(), kind, covariates: made.len(), missing });
        origins.extend(made);
    }
    let list = |entry: &dyn Fn(&ColumnReport) -> Option<String>| {
        let entries: Vec<String> = notes.columns[first..].iter().filter_map(entry).collect();
        let more = entries.len().checked_sub(9).map(|more| format!(", and {} more", more + 1)).unwrap_or_default();
        (!entries.is_empty()).then(|| entries[..entries.len().min(8)].join(", ") + &more)
    };
    let left_out = list(&|report| {
        matches!(report.kind, "id-like" | "constant" | "empty" | "layout")
            .then(|| format!("{} ({})", shown(&report.name), report.kind))
    });
    let gaps = list(&|report| {
        (report.covariates > 0 && report.missing > 0).then(|| format!("{} in {}", report.missing, shown(&report.name)))
    });
    left_out
        .into_iter()
        .for_each(|list| notes.warn(&table.path, format!("columns left out of the covariates: {list}")));
    gaps.into_iter().for_each(|list| notes.warn(&table.path, format!("missing cells: {list}; a number takes its column's mean (0 in a sparse one), and a category or a text none")));
    Ok(origins)
}

/// One row for each of the table's, and one column for each origin.
pub fn encode(table: &Table, origins: &[Origin], config: &DataConfig, notes: &mut Notes) -> Result<Sparse> {
    let exact: HashMap<&str, usize> =
        table.header.iter().enumerate().rev().map(|(column, name)| (name.as_str(), column)).collect();
    let find = |origin: &Origin| {
        let missing = || {
            Error::in_file(
                &table.path,
                format!(
                    "the fit had a column {}, which this table lacks; add it, empty if need be",
                    shown(origin.column())
                ),
            )
        };
        exact.get(origin.column()).copied().or_else(|| table.find(origin.column())).ok_or_else(missing)
    };
    let amounts: Vec<usize> =
        origins.iter().filter(|origin| matches!(origin, Origin::Number { .. })).map(find).collect::<Result<_>>()?;
    let decimal = table.decimal(&amounts, config.decimal.as_deref())?;
    let (mut entries, mut first) = (Vec::new(), 0);
    for group in origins.chunk_by(|a, b| a.column() == b.column()) {
        let column = find(&group[0])?;
        if let Origin::Number { centre, scale, .. } = group[0] {
            let values = numbers(table, column, decimal)?.into_iter().zip(0..);
            entries.extend(
                values
                    .filter_map(|(value, row)| {
                        Some((row, first, ((value? - centre) / scale).clamp(-1e30, 1e30) as f32))
                    })
                    .filter(|entry| entry.2 != 0.0),
            );
        } else {
            let places: HashMap<&str, u32> = group
                .iter()
                .zip(first..)
                .filter_map(|(origin, place)| match origin {
                    Origin::Category { value: term, .. } | Origin::Word { word: term, .. } => {
                        Some((term.as_str(), place))
                    }
                    Origin::Number { .. } => None,
                })
                .collect();
            let mut unseen = BTreeSet::new();
            for (cell, row) in table.column(column).zip(0..).filter(|(cell, _)| !is_missing(cell)) {
                let terms = if matches!(group[0], Origin::Word { .. }) { words(cell) } else { vec![level(cell)] };
                for term in terms {
                    match places.get(term.as_str()) {
                        Some(&place) => entries.push((row, place, 1.0)),
                        None => _ = unseen.insert(term),
                    }
                }
            }
            if !unseen.is_empty() {
                let first: Vec<String> = unseen.iter().take(5).map(|term| shown(term)).collect();
                let name = shown(group[0].column());
                notes.warn(
                    &table.path,
                    format!(
                        "values of column {name} that the fit does not know count as none: {}, such as {}",
                        unseen.len(),
                        first.join(", ")
                    ),
                );
            }
        }
        first += group.len() as u32;
    }
    Sparse::from_entries(table.len(), origins.len(), entries)
}
