//! Regression terms: theta' w_ij, added to each relation's linear predictor.
//!
//! A term that comes from the nodes is worked out as needed from a few numbers a node. Each column of w is
//! centred and scaled, and theta is on that scale.

use crate::network::PairValues;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// In kilometres.
pub const EARTH_DIAMETER: f32 = 12_742.0;

/// How a column follows from the values a of the source and b of the target. The GPU knows each by its number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Form {
    /// a + b.
    Sum = 0,
    /// a.
    Source = 1,
    /// b.
    Target = 2,
    /// Whether a = b.
    Match = 3,
    /// a b.
    Product = 4,
    /// |a - b|.
    Difference = 5,
    /// log(1 + the distance between two points of a plane).
    Distance = 6,
    /// The same along the Earth, between two points of the unit sphere.
    Geodistance = 7,
    /// Looked up in a table of pairs.
    Listed = 8,
}

impl Form {
    /// Whether it is a term of one end plus a term of the other, as the node effects are.
    pub fn is_additive(self) -> bool {
        matches!(self, Self::Sum | Self::Source | Self::Target)
    }

    /// The numbers that it reads of each node.
    pub fn width(self) -> usize {
        match self {
            Self::Listed => 0,
            Self::Distance => 2,
            Self::Geodistance => 3,
            _ => 1,
        }
    }

    #[inline(always)]
    fn of(self, a: &[f32], b: &[f32]) -> f32 {
        let length = |width: usize| (0..width).map(|k| (a[k] - b[k]).powi(2)).sum::<f32>().sqrt();
        match self {
            Self::Sum => a[0] + b[0],
            Self::Source => a[0],
            Self::Target => b[0],
            Self::Match => f32::from(a[0] == b[0]),
            Self::Product => a[0] * b[0],
            Self::Difference => (a[0] - b[0]).abs(),
            Self::Distance => length(2).ln_1p(),
            Self::Geodistance => (EARTH_DIAMETER * (length(3) / 2.0).min(1.0).asin()).ln_1p(),
            Self::Listed => 0.0,
        }
    }
}

/// One column of w.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TermColumn {
    pub name: String,
    pub form: Form,
    /// Where its numbers start in a node's row, or the place of its table.
    pub slot: usize,
    pub centre: f32,
    pub scale: f32,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct TermDesign {
    pub columns: Vec<TermColumn>,
    /// `width` numbers for each node.
    pub nodes: Vec<f32>,
    pub width: usize,
    pub tables: Vec<PairValues>,
    /// The nodes that the tables know. Any later one has each table's centre.
    pub listed_nodes: usize,
}

impl TermDesign {
    /// A column's value from i to j, in its own units.
    #[inline]
    pub fn raw(&self, column: &TermColumn, i: usize, j: usize) -> f32 {
        match column.form {
            Form::Listed if i.max(j) >= self.listed_nodes => column.centre,
            Form::Listed => self.tables[column.slot].get(i, j),
            form => form.of(
                &self.nodes[i * self.width + column.slot..],
                &self.nodes[j * self.width + column.slot..],
            ),
        }
    }

    /// Each column's scaled value from i to j.
    #[inline]
    pub fn values(&self, i: usize, j: usize) -> impl Iterator<Item = f32> + '_ {
        self.columns
            .iter()
            .map(move |column| (self.raw(column, i, j) - column.centre) / column.scale)
    }

    /// Whether it is whole, for so many nodes.
    pub fn fits(&self, nodes: usize) -> bool {
        let is_within = |column: &TermColumn| match column.form {
            Form::Listed => column.slot < self.tables.len(),
            form => column.slot + form.width() <= self.width,
        };
        self.nodes.len() == nodes * self.width && self.columns.iter().all(is_within)
    }
}

/// The terms, with the mean of theta in each relation.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Regression {
    pub design: Arc<TermDesign>,
    pub coefficients: Vec<Vec<f32>>,
}
