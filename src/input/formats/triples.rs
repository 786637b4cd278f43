//! Covariates in long form: one row for each node, feature and value.

use crate::config::DataConfig;
use crate::error::Result;
use crate::input::cells::{is_missing, is_number, number};
use crate::input::ids::Ids;
use crate::input::notes::Notes;
use crate::input::parts::{Entries, Features};
use crate::input::source::shown;
use crate::input::table::{Table, plain};
use foldhash::HashSet;

/// Headers of the column that names the feature, in their plain form.
const FEATURE_NAMES: [&str; 9] =
    ["feature", "word", "term", "token", "variable", "tag", "attribute", "col", "gene"];

/// None unless a node has several rows, and no feature stands twice for a node.
pub fn read(table: &Table, config: &DataConfig, notes: &mut Notes) -> Result<Option<Features>> {
    let width = table.usual_width();
    if table.len() < 3 || !(2..=3).contains(&width) {
        return Ok(None);
    }
    let is_named = FEATURE_NAMES.iter().any(|name| plain(table.cell(0, 1)).starts_with(name))
        && !table.column(0).skip(1).any(|id| id == table.cell(0, 0));
    let first = usize::from(is_named || (width == 3 && !is_number(table.cell(0, 2))));
    let (mut nodes, mut features, mut seen) = (Ids::default(), Ids::default(), HashSet::default());
    let places: Vec<(u32, u32)> = (first..table.len())
        .map(|row| (nodes.add(table.cell(row, 0)), features.add(table.cell(row, 1))))
        .collect();
    let has_values =
        width == 3 && table.column(2).skip(first).all(|cell| is_number(cell) || is_missing(cell));
    // A node table with one row twice is no long form, and nor is a bare matrix of three columns.
    let repeats = if is_named {
        nodes.names.len() < places.len()
    } else {
        3 * nodes.names.len() <= 2 * places.len()
    };
    let is_long = (is_named && (has_values || width == 2))
        || (has_values && (first == 1 || !is_number(table.cell(0, 0))));
    if !(is_long && repeats && places.iter().all(|&place| seen.insert(place))) {
        return Ok(None);
    }
    table.check_widths(width, width)?;
    let decimal = table.decimal(&[2], config.decimal.as_deref())?;
    // Features that are numbered stand in their numbers' order.
    let mut order: Vec<usize> = (0..features.names.len()).collect();
    order.sort_by_key(|&at| features.names[at].parse::<u64>().ok());
    let mut columns = vec![0; order.len()];
    order.iter().zip(0..).for_each(|(&at, column)| columns[at] = column);
    let entry = |(row, &(node, feature)): (usize, &(u32, u32))| {
        let cell = if width == 3 { table.cell(row, 2) } else { "1" };
        let value =
            number(cell, decimal).map(|value| value as f32).filter(|value| value.is_finite());
        let message = || {
            format!(
                "{} is not a finite number; replace it with one, or remove the row",
                shown(cell)
            )
        };
        Ok((node, columns[feature as usize], value.ok_or_else(|| table.error(row, message()))?))
    };
    let entries = Entries {
        shape: [nodes.names.len(), order.len()],
        entries: (first..).zip(&places).map(entry).collect::<Result<_>>()?,
    };
    notes.note(&table.path, "read in long form, with one row for each node and feature");
    let names = order.iter().map(|&at| features.names[at].clone()).collect();
    Ok(Some(Features {
        ids: Some(nodes.names),
        names: Some(names),
        is_open: true,
        ..Features::unnamed(&table.path, entries)?
    }))
}
