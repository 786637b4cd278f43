//! From typed columns to covariates. Files, new nodes and tables in memory all come through here.
//!
//! A column of cells is first given a type. Each type has its [`Origin`]s, which are learnt once and
//! stored, and by which any later table is encoded.

mod dates;
mod given;
mod quantities;
mod share;
mod table;
mod terms;
mod typing;

pub use dates::date_text;
pub use given::{categories_of, given_column, level_of, variable_of};
pub use table::{encode_table, learn_table};

use super::notes::ColumnReport;
use super::source::shown;
use super::table::CellType;
use crate::config::DataConfig;
use crate::error::{Error, Result};
use crate::linalg::Sparse;
use crate::network::{Covariates, Gap, Origin};
use foldhash::HashMap;
use std::collections::BTreeSet;
use typing::Cells;

/// One column of a table in memory, with one value a node. `None` is a missing value.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Column {
    /// Amounts. NaN is missing too.
    Numbers(Vec<Option<f64>>),
    /// Days since 1 January 1970.
    Dates(Vec<Option<f64>>),
    /// Categories, whatever they look like.
    Categories(Vec<Option<String>>),
    /// Text, whose type is told as a file's would be: categories, words, lists, dates or quantities.
    Text(Vec<Option<String>>),
}

impl Column {
    fn len(&self) -> usize {
        match self {
            Self::Numbers(values) | Self::Dates(values) => values.len(),
            Self::Categories(cells) | Self::Text(cells) => cells.len(),
        }
    }
}

/// A column as the encoder sees it.
enum Typed<'a> {
    Numbers(&'a [Option<f64>]),
    Dates(&'a [Option<f64>]),
    Cells(Cells<'a>),
}

/// What is wrong with a column, and in which row.
type Fault = (usize, String);

/// What a column was found to be.
struct Learnt {
    kind: &'static str,
    origins: Vec<Origin>,
    warning: Option<String>,
}

impl Learnt {
    fn new(kind: &'static str, origins: Vec<Origin>) -> Self {
        Self { kind, origins, warning: None }
    }
}

/// The centre and scale of a column of amounts, unless it is constant or empty.
fn standardisation(values: &[Option<f64>]) -> std::result::Result<(f64, f64), Learnt> {
    let values: Vec<f64> = values.iter().flatten().copied().filter(|x| !x.is_nan()).collect();
    if values.iter().all(|&x| x == values[0]) {
        return Err(Learnt::new(if values.is_empty() { "empty" } else { "constant" }, Vec::new()));
    }
    // Centring would fill a sparse column or an indicator with entries, so those are only scaled.
    let sparse = 2 * values.iter().filter(|&&x| x != 0.0).count() <= values.len()
        || values.iter().all(|&x| x == 0.0 || x == 1.0);
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let variance = values.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / values.len() as f64;
    Ok((if sparse { 0.0 } else { mean }, variance.sqrt().max(f64::MIN_POSITIVE)))
}

fn learn_numbers(name: &str, values: &[Option<f64>], unit: Option<String>) -> Learnt {
    let origin = |(centre, scale)| Origin::Number { column: name.to_owned(), centre, scale, unit };
    standardisation(values)
        .map_or_else(|none| none, |found| Learnt::new("number", vec![origin(found)]))
}

fn learn_dates(name: &str, days: &[Option<f64>], day_first: bool) -> Learnt {
    let origin =
        |(centre, scale)| Origin::Date { column: name.to_owned(), centre, scale, day_first };
    standardisation(days).map_or_else(|none| none, |found| Learnt::new("date", vec![origin(found)]))
}

impl Typed<'_> {
    fn missing_rows(&self) -> Vec<u32> {
        let are_missing: Vec<bool> = match self {
            Self::Numbers(values) | Self::Dates(values) => {
                values.iter().map(|x| x.is_none_or(f64::is_nan)).collect()
            }
            Self::Cells(cells) => cells.cells.iter().map(Option::is_none).collect(),
        };
        (0..).zip(are_missing).filter_map(|(row, is_missing)| is_missing.then_some(row)).collect()
    }

    fn missing(&self) -> usize {
        self.missing_rows().len()
    }

    /// Its missing cells, if it has any, as a gap in `count` covariates from `first` on.
    fn gap(&self, first: u32, count: usize) -> Option<Gap> {
        let nodes = self.missing_rows();
        (!nodes.is_empty())
            .then_some(Gap { columns: first as usize..first as usize + count, nodes })
    }

    fn learn(&self, name: &str, config: &DataConfig) -> std::result::Result<Learnt, Fault> {
        match self {
            Self::Numbers(values) => Ok(learn_numbers(name, values, None)),
            Self::Dates(days) => Ok(learn_dates(name, days, false)),
            Self::Cells(cells) => cells.learn(name, config),
        }
    }

    /// Adds the entries of this column's `origins`, which are the covariates from `first` on. Returns
    /// a warning if it holds terms that they lack.
    fn encode(
        &self,
        origins: &[Origin],
        first: u32,
        entries: &mut Vec<(u32, u32, f32)>,
    ) -> std::result::Result<Option<String>, Fault> {
        let name = shown(origins[0].column());
        if let Origin::Number { centre, scale, .. } | Origin::Date { centre, scale, .. } =
            origins[0]
        {
            let values = match self {
                Self::Numbers(values) | Self::Dates(values) => values.to_vec(),
                Self::Cells(cells) => cells.amounts(&origins[0])?,
            };
            for (row, value) in values
                .into_iter()
                .enumerate()
                .filter_map(|(row, value)| Some((row, value.filter(|x| !x.is_nan())?)))
            {
                if value.abs() >= 1e38 {
                    return Err((
                        row,
                        format!(
                            "{value} in column {name} is not a finite number; mend it, or leave it empty"
                        ),
                    ));
                }
                entries.push((
                    row as u32,
                    first,
                    ((value - centre) / scale).clamp(-1e30, 1e30) as f32,
                ));
            }
            return Ok(None);
        }
        let printed: Vec<Option<String>>;
        let cells: Vec<Option<&str>> = match self {
            Self::Cells(cells) => cells.cells.clone(),
            Self::Numbers(values) | Self::Dates(values) => {
                printed = values
                    .iter()
                    .map(|value| value.filter(|x| !x.is_nan()).map(|x| x.to_string()))
                    .collect();
                printed.iter().map(Option::as_deref).collect()
            }
        };
        let places: HashMap<&str, u32> =
            origins.iter().filter_map(Origin::term).zip(first..).collect();
        let splitter = terms::Splitter::of(origins);
        let mut unseen = BTreeSet::new();
        for (cell, row) in cells.iter().zip(0..).filter_map(|(cell, row)| Some(((*cell)?, row))) {
            for term in splitter.terms(cell) {
                match places
                    .get(term.as_str())
                    .or_else(|| places.get(&*super::ids::canonical(&term)))
                {
                    Some(&place) => entries.push((row, place, 1.0)),
                    None => _ = unseen.insert(term),
                }
            }
        }
        let examples: Vec<String> = unseen.iter().take(5).map(|term| shown(term)).collect();
        Ok((!unseen.is_empty()).then(|| {
            format!(
                "values of column {name} that the fit does not know count as none: {}, such as {}",
                unseen.len(),
                examples.join(", ")
            )
        }))
    }
}

/// What to tell the user of the columns that were left out, and of missing cells.
fn warnings(reports: &[ColumnReport]) -> Vec<String> {
    const SHOWN: usize = 8;
    let list = |entry: &dyn Fn(&ColumnReport) -> Option<String>| {
        let entries: Vec<String> = reports.iter().filter_map(entry).collect();
        let more = if entries.len() > SHOWN {
            format!(", and {} more", entries.len() - SHOWN)
        } else {
            String::new()
        };
        (!entries.is_empty()).then(|| entries[..entries.len().min(SHOWN)].join(", ") + &more)
    };
    let left_out = list(&|report| {
        matches!(report.kind, "id-like" | "constant" | "empty" | "layout")
            .then(|| format!("{} ({})", shown(&report.name), report.kind))
    });
    let gaps = list(&|report| {
        (report.covariates > 0 && report.missing > 0)
            .then(|| format!("{} in {}", report.missing, shown(&report.name)))
    });
    let filled =
        "a number takes its column's mean (0 in a sparse one), and a category or a text none";
    let left_out = left_out.map(|list| format!("columns left out of the covariates: {list}"));
    left_out
        .into_iter()
        .chain(gaps.map(|list| format!("missing cells: {list}; {filled}")))
        .collect()
}

fn typed<'a>(name: &str, column: &'a Column, config: &DataConfig) -> Typed<'a> {
    let cells = |cells: &'a [Option<String>], categorical: bool| {
        let cells = cells
            .iter()
            .map(|cell| cell.as_deref().filter(|cell| !cell.trim().is_empty()))
            .collect();
        let cell_type = if categorical { CellType::Categories } else { CellType::Text };
        Typed::Cells(Cells { cells, decimal: super::cells::Decimal::Point, cell_type })
    };
    match column {
        Column::Numbers(values) => Typed::Numbers(values),
        Column::Dates(days) => Typed::Dates(days),
        Column::Categories(values) => cells(values, true),
        Column::Text(values) => {
            cells(values, config.category_columns.iter().any(|other| other == name))
        }
    }
}

fn in_row((row, message): Fault) -> Error {
    Error::Column { row: Some(row), message }
}

/// Covariates from columns in memory, in the manner of `origins`, with any warnings.
pub fn encode_columns(
    columns: &[(String, Column)],
    rows: usize,
    origins: &[Origin],
) -> Result<(Covariates, Vec<String>)> {
    let (mut entries, mut warnings, mut gaps, mut first) = (Vec::new(), Vec::new(), Vec::new(), 0);
    for group in origins.chunk_by(|a, b| a.column() == b.column()) {
        let name = group[0].column();
        let fault = |what: &str| Error::Column {
            row: None,
            message: format!("the fit had a column {}, {what}", shown(name)),
        };
        let (_, column) = columns
            .iter()
            .find(|column| column.0 == name)
            .ok_or_else(|| fault("which this table lacks; add it, empty if need be"))?;
        if column.len() != rows {
            return Err(fault(
                "which here has another length than the rest; give one value a node",
            ));
        }
        let typed = typed(name, column, &DataConfig::default());
        warnings.extend(typed.encode(group, first, &mut entries).map_err(in_row)?);
        gaps.extend(typed.gap(first, group.len()));
        first += group.len() as u32;
    }
    let covariates = Covariates::new(Sparse::from_entries(rows, origins.len(), entries)?);
    let whole = columns.iter().filter(|column| column.1.len() == rows);
    let given = whole.map(|(name, column)| column.as_given(name, origins));
    Ok((
        Covariates {
            names: origins.iter().map(Origin::name).collect(),
            origins: origins.to_vec(),
            gaps,
            given: given.collect(),
            ..covariates
        },
        warnings,
    ))
}

impl Covariates {
    /// Encodes a table of `rows` nodes as a node table's columns are. Returns any warnings too.
    /// `config.ignore_columns`, `category_columns` and `date_order` apply.
    ///
    /// ```
    /// use calsm::{Column, Config, Covariates};
    ///
    /// let team = ["red", "blue", "red"].map(|team| Some(team.to_owned())).to_vec();
    /// let columns = [
    ///     ("age".to_owned(), Column::Numbers(vec![Some(31.0), None, Some(45.0)])),
    ///     ("team".to_owned(), Column::Categories(team)),
    /// ];
    /// let (covariates, _warnings) = Covariates::from_columns(&columns, 3, &Config::default().data)?;
    /// assert_eq!(covariates.names, ["age", "team=blue", "team=red"]);
    /// # Ok::<(), calsm::Error>(())
    /// ```
    pub fn from_columns(
        columns: &[(String, Column)],
        rows: usize,
        config: &DataConfig,
    ) -> Result<(Self, Vec<String>)> {
        let fault = |message: String| Err(Error::Column { row: None, message });
        let mut named = config.ignore_columns.iter().chain(&config.category_columns);
        if let Some(name) = named.find(|&name| columns.iter().all(|column| column.0 != *name)) {
            return fault(format!(
                "the settings name a column {}, which the covariates lack",
                shown(name)
            ));
        }
        let (mut origins, mut reports, mut said) =
            (Vec::new(), Vec::<ColumnReport>::new(), Vec::new());
        for (name, column) in
            columns.iter().filter(|column| !config.ignore_columns.contains(&column.0))
        {
            if column.len() != rows {
                return fault(format!(
                    "the column {} has {} values for {rows} nodes; give one for each",
                    shown(name),
                    column.len()
                ));
            }
            if reports.iter().any(|report| report.name == *name) {
                return fault(format!("two columns are named {}; rename one", shown(name)));
            }
            let codes = match column {
                Column::Numbers(values) if config.category_columns.contains(name) => {
                    Some(Column::Categories(
                        values
                            .iter()
                            .map(|value| value.filter(|x| !x.is_nan()).map(|x| x.to_string()))
                            .collect(),
                    ))
                }
                _ => None,
            };
            let typed = typed(name, codes.as_ref().unwrap_or(column), config);
            let Learnt { kind, origins: own, warning } =
                typed.learn(name, config).map_err(in_row)?;
            reports.push(ColumnReport {
                name: name.clone(),
                kind,
                covariates: own.len(),
                missing: typed.missing(),
            });
            origins.extend(own);
            said.extend(warning);
        }
        said.extend(warnings(&reports));
        Ok((encode_columns(columns, rows, &origins)?.0, said))
    }
}
