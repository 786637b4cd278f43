//! The regression terms on the device. Their table stands at the head of the pair kernel's `gathered` buffer:
//! a description of each column, and then each node's numbers.

use calsm_model::error::{Error, Result};
use calsm_model::model::terms::{EARTH_DIAMETER, Factor, Form, Sign, TermColumn};
use calsm_model::model::{Role, TermDesign};
use calsm_model::setting::ON_CPU;
use cubecl::prelude::*;

/// A column's description starts with its centre, one over its scale, whether its theta is learnt, and its theta if not.
const HEAD: usize = 4;
/// Then each factor has its form, its slot, its sign and its power.
const FACTOR: usize = 4;
/// The form of a factor that only fills the description, and is one.
const NO_FORM: u32 = Form::Listed as u32;

/// The sizes of the table, for which the kernels are compiled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TermShape {
    columns: usize,
    /// The most factors of any column.
    factors: usize,
    /// The numbers that they read of each node.
    width: usize,
}

impl TermShape {
    pub fn of(design: &TermDesign) -> Self {
        let factors = design.columns.iter().map(|column| column.factors.len()).max();
        Self { columns: design.columns.len(), factors: factors.unwrap_or(0), width: design.width }
    }

    fn description(self) -> usize {
        HEAD + self.factors * FACTOR
    }

    /// The length of the table.
    pub fn floats(self, nodes: usize) -> usize {
        self.columns * self.description() + nodes * self.width
    }
}

pub fn table(design: &TermDesign) -> Result<Vec<f32>> {
    let is_listed =
        |column: &&TermColumn| column.factors.iter().any(|factor| factor.form == Form::Listed);
    if let Some(listed) = design.columns.iter().find(is_listed) {
        return Err(Error::Device(format!(
            "the term {} is looked up on the CPU; use {ON_CPU}",
            listed.name
        )));
    }
    let mut table = Vec::new();
    for column in &design.columns {
        let fixed = column.fixed_theta(Role::Ties);
        table.extend([
            column.centre,
            column.scale.recip(),
            f32::from(fixed.is_none()),
            fixed.unwrap_or(0.0),
        ]);
        let factors =
            column.factors.iter().copied().chain(std::iter::repeat(Factor::new(Form::Listed, 0)));
        for Factor { form, slot, sign, power } in factors.take(TermShape::of(design).factors) {
            table.extend([form as u32 as f32, slot as f32, sign as u32 as f32, power]);
        }
    }
    table.extend(&design.nodes);
    Ok(table)
}

/// One if column k's theta is learnt, and zero for an offset.
#[cube]
pub fn learnt_share(table: &Array<f32>, k: usize, #[comptime] shape: TermShape) -> f32 {
    table[k * comptime!(shape.description()) + 2]
}

/// Column k's theta, from its parameter.
#[cube]
pub fn theta(
    table: &Array<f32>,
    k: usize,
    parameter: f32,
    #[comptime] shape: TermShape,
    #[comptime] role: Role,
) -> f32 {
    let fixed =
        table[k * comptime!(shape.description()) + 3] * comptime!(f32::from(role == Role::Ties));
    parameter * learnt_share(table, k, shape) + fixed
}

/// A form's value between the numbers that start at `own` and at `other`.
#[cube]
fn of_form(table: &Array<f32>, form: u32, own: usize, other: usize) -> f32 {
    let (a, b) = (table[own], table[other]);
    let mut raw = a + b;
    if form == comptime!(Form::Source as u32) {
        raw = a;
    } else if form == comptime!(Form::Target as u32) {
        raw = b;
    } else if form == comptime!(Form::Match as u32) {
        raw = select(a == b, 1.0f32, 0.0f32);
    } else if form == comptime!(Form::Product as u32) {
        raw = a * b;
    } else if form == comptime!(Form::Difference as u32) {
        raw = f32::abs(a - b);
    } else if form == comptime!(Form::SignedDifference as u32) {
        raw = a - b;
    } else if form == NO_FORM {
        raw = 1.0;
    } else if form >= comptime!(Form::Distance as u32) {
        let second = table[own + 1] - table[other + 1];
        let square = (a - b) * (a - b) + second * second;
        let mut length = f32::sqrt(square);
        if form == comptime!(Form::Geodistance as u32) {
            let third = table[own + 2] - table[other + 2];
            length =
                EARTH_DIAMETER * arcsine(f32::min(f32::sqrt(square + third * third) / 2.0, 1.0));
        }
        raw = f32::ln(1.0 + length);
    }
    raw
}

/// A value's part of one sign, to a power.
#[cube]
fn of_factor(raw: f32, sign: u32, power: f32) -> f32 {
    let mut part = raw;
    if sign == comptime!(Sign::Positive as u32) {
        part = f32::max(raw, 0.0);
    } else if sign == comptime!(Sign::Negative as u32) {
        part = f32::min(raw, 0.0);
    }
    if power != 1.0 && part != 0.0 {
        let keeps_sign = power == 0.0 || u32::cast_from(power) % 2 == 1;
        let size = f32::exp(power * f32::ln(f32::abs(part)));
        part = select(part < 0.0 && keeps_sign, -size, size);
    }
    part
}

/// The scaled value of column k from `source` to `target`.
#[cube]
pub fn value(
    table: &Array<f32>,
    k: usize,
    source: usize,
    target: usize,
    #[comptime] shape: TermShape,
) -> f32 {
    let head = k * comptime!(shape.description());
    let mut product = 1.0f32;
    for factor in 0..comptime!(shape.factors) {
        let at = head + HEAD + factor * FACTOR;
        let first = comptime!(shape.floats(0)) + u32::cast_from(table[at + 1]) as usize;
        let own = first + source * comptime!(shape.width);
        let other = first + target * comptime!(shape.width);
        let raw = of_form(table, u32::cast_from(table[at]), own, other);
        product *= of_factor(raw, u32::cast_from(table[at + 2]), table[at + 3]);
    }
    (product - table[head]) * table[head + 1]
}

/// A GPU's own is too rough near zero, where neighbours are. The angle is halved twice, for a short series.
#[cube]
fn arcsine(sine: f32) -> f32 {
    let half = sine / f32::sqrt(2.0 + 2.0 * f32::sqrt(1.0 - sine * sine));
    let quarter = half / f32::sqrt(2.0 + 2.0 * f32::sqrt(1.0 - half * half));
    let s = quarter * quarter;
    4.0 * quarter
        * (1.0 + s * (1.0 / 6.0 + s * (3.0 / 40.0 + s * (15.0 / 336.0 + s * (105.0 / 3456.0)))))
}
