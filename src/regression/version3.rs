//! How a run of format version 3 reads new nodes for its terms: from the covariates that were made of their columns.

use crate::linalg::Sparse;
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// A column of the node table, by those covariates.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Attribute {
    /// One covariate, which is the amount less `centre`, over `scale`.
    Amount { column: usize, centre: f64, scale: f64 },
    /// An indicator for each category.
    Category(Range<usize>),
}

/// One number of a node's row.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Reading {
    /// An amount, but for a constant.
    Amount(Attribute),
    /// A number that two nodes share only if they have the same value.
    Code(Attribute),
    /// Whether that number is this.
    Is(Attribute, f32),
    /// One coordinate of the point of the unit sphere at this latitude and longitude.
    Sphere([Attribute; 2], usize),
}

impl Attribute {
    /// The covariate itself, or the category's place. A node without a category has none.
    fn code(&self, values: &Sparse, node: usize) -> Option<f32> {
        let mut row = values.row(node);
        match self {
            Self::Amount { column, .. } => {
                Some(row.find(|entry| entry.0 == *column).map_or(0.0, |entry| entry.1))
            }
            Self::Category(columns) => row
                .find(|entry| columns.contains(&entry.0))
                .map(|entry| (entry.0 - columns.start) as f32),
        }
    }

    /// The amount that a code stands for.
    fn amount(&self, code: f32) -> f64 {
        match self {
            Self::Amount { centre, scale, .. } => f64::from(code) * scale + centre,
            Self::Category(_) => code.into(),
        }
    }
}

impl Reading {
    /// `number` is the node's own among all the nodes, which keeps one without a category from matching another.
    fn of(&self, values: &Sparse, node: usize, number: usize) -> f32 {
        let code = |attribute: &Attribute| attribute.code(values, node);
        match self {
            Self::Amount(attribute) => {
                (attribute.amount(code(attribute).unwrap_or(0.0)) - attribute.amount(0.0)) as f32
            }
            Self::Code(attribute) => code(attribute).unwrap_or(-1.0 - number as f32),
            Self::Is(attribute, wanted) => f32::from(code(attribute) == Some(*wanted)),
            Self::Sphere(degrees, axis) => {
                let [latitude, longitude] =
                    degrees.each_ref().map(|own| own.amount(code(own).unwrap_or(0.0)).to_radians());
                [latitude.cos() * longitude.cos(), latitude.cos() * longitude.sin(), latitude.sin()]
                    [*axis] as f32
            }
        }
    }
}

/// The rows of these nodes, which are numbered from `first`.
pub fn node_rows(readings: &[Reading], values: &Sparse, first: usize) -> Vec<f32> {
    let row =
        |node: usize| readings.iter().map(move |reading| reading.of(values, node, first + node));
    (0..values.rows()).flat_map(row).collect()
}
