//! The columns of a node table as the terms take them: exact numbers, and categories in their own order.

use super::Column;
use super::typing::Cells;
use crate::config::DataConfig;
use crate::input::cells::{Decimal, is_absent, number};
use crate::input::edges::tie_value;
use crate::input::ids::{Ids, tidy};
use crate::input::source::shown;
use crate::input::table::{CellType, Table};
use crate::network::{Categories, GivenColumn, Origin, Variable};
use std::borrow::Cow;

fn amount_origin(origins: &[Origin], name: &str) -> Option<Origin> {
    origins.iter().find(|origin| origin.term().is_none() && origin.column() == name).cloned()
}

/// One column of a table. `rows` has each node's row there, if it has one.
pub fn given_column(
    table: &Table,
    column: usize,
    rows: &[Option<usize>],
    origins: &[Origin],
    config: &DataConfig,
) -> GivenColumn {
    let (name, own_levels) = (&table.header[column], table.declared_levels(column));
    // A category that was declared as one is no word for a missing value.
    let is_present = |cell: &&str| own_levels.is_some() || !is_absent(cell, config);
    let cells = rows.iter().map(|row| Some(table.cell((*row)?, column)).filter(is_present));
    let mut given = GivenColumn::new(name, cells);
    let is_named = config.category_columns.iter().any(|name| table.find(name) == Some(column));
    given.declared_levels = own_levels.or(is_named.then(Vec::new));
    given.as_amounts = amount_origin(origins, name);
    given.has_decimal_comma = table
        .decimal(&[column], config.decimal.as_deref())
        .is_ok_and(|mark| mark == Decimal::Comma);
    given
}

impl Column {
    pub(super) fn as_given(&self, name: &str, origins: &[Origin]) -> GivenColumn {
        match self {
            Self::Numbers(values) | Self::Dates(values) => {
                let text =
                    |value: &Option<f64>| value.filter(|x| !x.is_nan()).map(|x| x.to_string());
                GivenColumn::new(name, values.iter().map(text))
            }
            Self::Categories(cells) | Self::Text(cells) => {
                let mut given =
                    GivenColumn::new(name, cells.iter().map(|cell| cell.as_deref().map(str::trim)));
                given.declared_levels = matches!(self, Self::Categories(_)).then(Vec::new);
                given.as_amounts = amount_origin(origins, name);
                given
            }
        }
    }
}

/// The one spelling of a category. Digits are a code, however many there are, and 2.0 is 2.
pub fn level_of(cell: &str) -> Cow<'_, str> {
    let has_point = cell.contains('.') || cell.contains("e+");
    match cell.parse::<f64>() {
        Ok(value) if has_point && value.fract() == 0.0 && value.abs() < 1e15 => {
            (value + 0.0).to_string().into()
        }
        _ => tidy(cell),
    }
}

/// The distinct cells: in the `declared` order, or else as numbers if all are, or else by the alphabet, as R sorts them.
pub fn categories_of<'a>(
    cells: impl Iterator<Item = Option<&'a str>>,
    declared: &[String],
) -> Categories {
    let mut seen = Ids::default();
    declared.iter().for_each(|level| _ = seen.add(&level_of(level.trim())));
    let codes = cells.map(|cell| Some(seen.add(&level_of(cell?)))).collect();
    let found = Categories { levels: seen.names, codes };
    let mut order: Vec<usize> = (0..found.levels.len()).collect();
    if declared.is_empty() {
        let as_numbers = |mark| {
            found.levels.iter().map(|level| number(level, mark)).collect::<Option<Vec<f64>>>()
        };
        order.sort_by_cached_key(|&at| (found.levels[at].to_lowercase(), found.levels[at].clone()));
        if let Some(values) = as_numbers(Decimal::Point).or_else(|| as_numbers(Decimal::Comma)) {
            order.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
        }
    }
    found.select(&order).without_unused()
}

fn numbers_of(column: &GivenColumn) -> Result<Vec<f64>, String> {
    if column.declared_levels.is_some() {
        return Err("categories".into());
    }
    let decimal = if column.has_decimal_comma { Decimal::Comma } else { Decimal::Point };
    if let Some(origin) = &column.as_amounts {
        let cells = Cells { cells: column.cells().collect(), decimal, cell_type: CellType::Text };
        if let Ok(amounts) = cells.amounts(origin) {
            return Ok(amounts.into_iter().map(|amount| amount.unwrap_or(f64::NAN)).collect());
        }
    }
    let value = |cell: Option<&str>| {
        let Some(cell) = cell else { return Ok(f64::NAN) };
        let truth = || tie_value(cell, decimal).map(f64::from);
        number(cell, decimal).or_else(truth).ok_or_else(|| format!("text, such as {}", shown(cell)))
    };
    column.cells().map(value).collect()
}

pub fn variable_of(column: &GivenColumn) -> Variable {
    let declared = column.declared_levels.as_deref().unwrap_or_default();
    Variable::new(numbers_of(column), categories_of(column.cells(), declared))
}
