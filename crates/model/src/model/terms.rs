//! Regression terms: theta' w_ij, added to each relation's linear predictor.
//!
//! A term that comes from the nodes is worked out as needed from a few numbers a node. Each column of w is a
//! product of factors, of which most have one. It is centred and scaled, and theta is on that scale.

use super::Role;
use crate::network::PairValues;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// In kilometres.
pub const EARTH_DIAMETER: f32 = 12_742.0;

/// How a factor follows from the values a of the source and b of the target. The GPU knows each by its number.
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
    /// a - b.
    SignedDifference = 9,
}

impl Form {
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
            Self::SignedDifference => a[0] - b[0],
            Self::Distance => length(2).ln_1p(),
            Self::Geodistance => (EARTH_DIAMETER * (length(3) / 2.0).min(1.0).asin()).ln_1p(),
            Self::Listed => 0.0,
        }
    }
}

/// Which values of a form count. Any other is zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Sign {
    Any = 0,
    Positive = 1,
    Negative = 2,
}

/// A form's value, or its part of one sign, to a power.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Factor {
    pub form: Form,
    /// Where its numbers start in a node's row, or the place of its table.
    pub slot: usize,
    pub sign: Sign,
    /// Zero gives the value's sign, as in ergm. That of a negative value is a whole number.
    pub power: f32,
}

impl Factor {
    pub fn new(form: Form, slot: usize) -> Self {
        Self { form, slot, sign: Sign::Any, power: 1.0 }
    }

    /// Whether it is its form's value as it stands.
    pub fn is_plain(&self) -> bool {
        self.sign == Sign::Any && self.power == 1.0
    }

    /// Whether it is a term of one end plus a term of the other, as the node effects are.
    pub fn is_additive(&self) -> bool {
        self.is_plain()
            && matches!(self.form, Form::Sum | Form::Source | Form::Target | Form::SignedDifference)
    }

    #[inline]
    fn of(&self, value: f32) -> f32 {
        match self.sign {
            _ if self.is_plain() || value == 0.0 => value,
            Sign::Positive if value < 0.0 => 0.0,
            Sign::Negative if value > 0.0 => 0.0,
            _ if self.power == 0.0 => value.signum(),
            _ => value.powf(self.power),
        }
    }
}

/// One column of w.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "StoredColumn")]
pub struct TermColumn {
    pub name: String,
    pub factors: Vec<Factor>,
    pub centre: f32,
    pub scale: f32,
    /// The term that it is a column of, as it was written, and the category that it is set against.
    pub term: String,
    pub baseline: Option<String>,
    /// What was taken off its values, so that 32 bits would hold their differences.
    pub shift: f64,
    /// The coefficient of an offset, for one unit of its values. It is not learnt.
    pub offset: Option<f32>,
}

/// A column as any release stored it. In format version 3 it was one form and its slot.
#[derive(Deserialize)]
struct StoredColumn {
    name: String,
    form: Option<Form>,
    slot: Option<usize>,
    factors: Option<Vec<Factor>>,
    centre: f32,
    scale: f32,
    term: Option<String>,
    baseline: Option<String>,
    shift: Option<f64>,
    offset: Option<f32>,
}

impl From<StoredColumn> for TermColumn {
    fn from(stored: StoredColumn) -> Self {
        let only = stored.form.zip(stored.slot).map(|(form, slot)| Factor::new(form, slot));
        Self {
            factors: stored.factors.unwrap_or_else(|| only.into_iter().collect()),
            centre: stored.centre,
            scale: stored.scale,
            term: stored.term.unwrap_or_else(|| stored.name.clone()),
            name: stored.name,
            baseline: stored.baseline,
            shift: stored.shift.unwrap_or_default(),
            offset: stored.offset,
        }
    }
}

impl TermColumn {
    /// One that is a whole term, and is not yet centred or scaled.
    pub fn new(name: &str, factors: Vec<Factor>) -> Self {
        Self {
            name: name.to_owned(),
            factors,
            centre: 0.0,
            scale: 1.0,
            term: name.to_owned(),
            baseline: None,
            shift: 0.0,
            offset: None,
        }
    }

    /// Its form and slot, if it is just that.
    #[inline]
    pub fn plain_form(&self) -> Option<(Form, usize)> {
        match self.factors[..] {
            [only] if only.is_plain() => Some((only.form, only.slot)),
            _ => None,
        }
    }

    pub fn is_additive(&self) -> bool {
        matches!(self.factors[..], [only] if only.is_additive())
    }

    /// Its theta, if it is an offset. An offset is of the ties, and leaves weights that are apart from them alone.
    pub fn fixed_theta(&self, role: Role) -> Option<f32> {
        self.offset.map(|offset| if role == Role::Ties { offset * self.scale } else { 0.0 })
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct TermDesign {
    pub columns: Vec<TermColumn>,
    /// `width` numbers for each node.
    pub nodes: Vec<f32>,
    pub width: usize,
    pub tables: Vec<PairValues>,
    /// The nodes that the tables know. Any later one has each table's mean.
    pub listed_nodes: usize,
    /// Those means. Format version 3 has none, and each is the centre of its table's one column.
    #[serde(default)]
    pub table_means: Vec<f32>,
    /// Whether the table of terms has a row for the intercept.
    #[serde(default)]
    pub shows_intercept: bool,
}

impl TermDesign {
    /// A column's value from i to j, in its own units.
    #[inline]
    pub fn raw(&self, column: &TermColumn, i: usize, j: usize) -> f32 {
        let of_form = |&Factor { form, slot, .. }: &Factor| match form {
            Form::Listed if i.max(j) >= self.listed_nodes => {
                self.table_means.get(slot).copied().unwrap_or(column.centre)
            }
            Form::Listed => self.tables[slot].get(i, j),
            form => {
                form.of(&self.nodes[i * self.width + slot..], &self.nodes[j * self.width + slot..])
            }
        };
        column.factors.iter().map(|factor| factor.of(of_form(factor))).product()
    }

    /// A relation's theta, from values of which those of the offsets do not count.
    pub fn thetas(&self, learnt: &[f32], role: Role) -> Vec<f32> {
        let theta =
            |(column, &learnt): (&TermColumn, &f32)| column.fixed_theta(role).unwrap_or(learnt);
        self.columns.iter().zip(learnt).map(theta).collect()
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
        let is_within = |factor: &Factor| match factor.form {
            Form::Listed => factor.slot < self.tables.len(),
            form => factor.slot + form.width() <= self.width,
        };
        self.nodes.len() == nodes * self.width
            && self.columns.iter().flat_map(|column| &column.factors).all(is_within)
    }
}

/// The terms, with the mean of theta in each relation.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Regression {
    pub design: Arc<TermDesign>,
    pub coefficients: Vec<Vec<f32>>,
}
