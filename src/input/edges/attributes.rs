//! The values, signs and layers of ties, from the columns beside their ends.

use super::values;
use crate::config::{DataConfig, LikelihoodChoice};
use crate::error::Result;
use crate::input::cells::unguard;
use crate::input::ids::{Ids, loose};
use crate::input::notes::Notes;
use crate::input::parts::EdgeList;
use crate::input::table::Table;
use crate::setting::{LAYER_COLUMN, TIE_COLUMN, WEIGHT_COLUMN};

/// Gives the ties, which stand in these `rows`, the weights, signs and layers that the settings name. Returns their columns.
/// Layers are categories, so their letter case does not count.
pub fn weights_and_layers(
    table: &Table,
    rows: &[usize],
    config: &DataConfig,
    edges: &mut EdgeList,
) -> Result<Vec<usize>> {
    let mut used = Vec::new();
    if let Some(name) = &config.weight_column {
        let values::Values { column, values } = values::named(table, name, WEIGHT_COLUMN, config)?;
        for (tie, &row) in edges.ties.iter_mut().zip(rows) {
            if tie.value > 0.0 {
                tie.value = values[row];
            } else if config.likelihood == LikelihoodChoice::Normal {
                // A row that is no tie has no real value, since zero is one.
                tie.value = f32::NAN;
            }
        }
        used.push(column);
    }
    if let Some(name) = &config.sign_column {
        let values::Values { column, values } = values::signs(table, name, config)?;
        // Where the sign is the weight's own column, the weight has it already.
        if !used.contains(&column) {
            edges
                .ties
                .iter_mut()
                .zip(rows)
                .for_each(|(tie, &row)| tie.value = tie.value.abs() * values[row]);
        }
        used.push(column);
    }
    if let Some(name) = &config.layer_column {
        let (column, mut layers) = (table.column_named(name, LAYER_COLUMN)?, Ids::default());
        for (tie, &row) in edges.ties.iter_mut().zip(rows) {
            tie.layer = match table.cell(row, column) {
                "" => {
                    return Err(
                        table.error(row, "this pair has no layer; fill it in, or remove the row")
                    );
                }
                layer => {
                    let place = layers.add(&loose(layer));
                    edges
                        .layers
                        .extend((place as usize == edges.layers.len()).then(|| layer.to_owned()));
                    place
                }
            };
        }

        unguard(&mut edges.layers);
        used.push(column);
    }
    Ok(used)
}

/// Gives the ties, which stand in these `rows`, what the `others` of the columns say of them. Returns the unused.
pub fn give_values(
    table: &Table,
    rows: &[usize],
    mut others: Vec<usize>,
    config: &DataConfig,
    edges: &mut EdgeList,
    notes: &mut Notes,
) -> Result<Vec<usize>> {
    let nodes = edges.ids.len() as f64;
    others.retain(|column| {
        let named = [(&config.layer_column, LAYER_COLUMN), (&config.weight_column, WEIGHT_COLUMN)];
        let place = |(name, setting): (&Option<String>, _)| {
            table.column_named(name.as_ref()?, setting).ok()
        };
        !named.map(place).contains(&Some(*column))
    });
    let values = match config.tie_column.as_deref() {
        Some("none") => None,
        None if config.weight_column.is_some() || config.sign_column.is_some() => None,
        Some(name) => Some(values::named(table, name, TIE_COLUMN, config)?),
        None => values::guess(table, &others, nodes * (nodes - 1.0) / 2.0, config, notes)?,
    };
    if let Some(values::Values { column, values }) = values {
        edges.ties.iter_mut().zip(rows).for_each(|(tie, &row)| tie.value = values[row]);
        others.retain(|&other| other != column);
        if config.tie_column.is_none() && values.iter().any(|value| value.is_nan() || *value <= 0.0)
        {
            let name = table.column_name(column);
            notes.warn(
                &table.path,
                format!(
                    "column {name} was taken to say which rows are ties; choose another, or none, with {TIE_COLUMN}"
                ),
            );
        }
    }
    let used = weights_and_layers(table, rows, config, edges)?;
    others.retain(|column| !used.contains(column));
    Ok(others)
}
