//! Numbers with a unit, such as `160 cm` or `72kg`.

use super::share::is_nearly_all;
use crate::input::cells::{Decimal, number};
use std::collections::BTreeMap;

/// Units that can be told without a space before them, by what they measure, with their sizes.
const UNITS: [(&str, &str, f64); 16] = [
    ("length", "mm", 0.001),
    ("length", "cm", 0.01),
    ("length", "m", 1.0),
    ("length", "km", 1000.0),
    ("length", "in inch inches", 0.0254),
    ("length", "ft feet", 0.3048),
    ("length", "mi mile miles", 1609.344),
    ("mass", "mg", 0.001),
    ("mass", "g", 1.0),
    ("mass", "kg", 1000.0),
    ("mass", "lb lbs", 453.592_37),
    ("time", "s sec secs second seconds", 1.0),
    ("time", "min mins minute minutes", 60.0),
    ("time", "h hr hrs hour hours", 3600.0),
    ("time", "day days", 86_400.0),
    ("time", "y yr yrs year years", 31_557_600.0),
];
const LONGEST_UNIT: usize = 12;

/// What a unit measures, and its size.
fn known(unit: &str) -> Option<(&'static str, f64)> {
    UNITS
        .iter()
        .find(|entry| entry.1.split(' ').any(|name| name == unit))
        .map(|entry| (entry.0, entry.2))
}

/// A cell's number and its unit in lower case, which is empty if it has none.
pub fn split(cell: &str, decimal: Decimal) -> Option<(f64, String)> {
    if let Some(value) = number(cell, decimal) {
        return Some((value, String::new()));
    }
    let (digits, unit) = cell.split_at(cell.find(|c: char| c.is_alphabetic() || c == '°')?);
    let unit = unit.trim_end_matches('.').to_lowercase();
    // "3A" is a class, and "2nd" a rank.
    let stands_apart = digits.ends_with(char::is_whitespace)
        || unit.starts_with('°')
        || (known(&unit).is_some() && cell.ends_with(&unit));
    let is_unit = stands_apart && unit.len() <= LONGEST_UNIT && !unit.contains([' ', ',', ';']);
    number(digits.trim(), decimal).filter(|_| is_unit).map(|value| (value, unit))
}

/// A cell's amount in `unit`. A bare number is taken to be in it.
pub fn value_in(unit: &str, cell: &str, decimal: Decimal) -> Option<f64> {
    let (value, own) = split(cell, decimal)?;
    if own.is_empty() || own.trim_end_matches('s') == unit.trim_end_matches('s') {
        return Some(value);
    }
    let (from, to) = known(&own).zip(known(unit)).filter(|(from, to)| from.0 == to.0)?;
    Some(value * from.1 / to.1)
}

/// The cells' units, the commonest first, if nearly all are numbers with or without one.
fn units<'a>(cells: impl Iterator<Item = &'a str> + Clone, decimal: Decimal) -> Vec<String> {
    let mut counts = BTreeMap::<String, usize>::new();
    cells
        .clone()
        .filter_map(|cell| split(cell, decimal))
        .for_each(|(_, unit)| *counts.entry(unit).or_default() += 1);
    let is_amounts = is_nearly_all(counts.values().sum(), cells.count());
    let mut units: Vec<(String, usize)> =
        counts.into_iter().filter(|entry| is_amounts && !entry.0.is_empty()).collect();
    units.sort_by_key(|entry| std::cmp::Reverse(entry.1));
    // One cell that ends in a word is a slip.
    units
        .into_iter()
        .filter(|entry| entry.1 > 1 || known(&entry.0).is_some())
        .map(|entry| entry.0)
        .collect()
}

/// Two of the cells' units that cannot be turned into each other.
pub fn mixed_units<'a>(
    cells: impl Iterator<Item = &'a str> + Clone,
    decimal: Decimal,
) -> Option<[String; 2]> {
    let units = units(cells, decimal);
    let other =
        units.iter().find(|other| value_in(&units[0], &format!("1 {other}"), decimal).is_none())?;
    Some([units[0].clone(), other.clone()])
}

/// The unit in which all the cells can be given.
pub fn unit_of<'a>(
    cells: impl Iterator<Item = &'a str> + Clone,
    decimal: Decimal,
) -> Option<String> {
    units(cells.clone(), decimal)
        .into_iter()
        .next()
        .filter(|_| mixed_units(cells, decimal).is_none())
}
