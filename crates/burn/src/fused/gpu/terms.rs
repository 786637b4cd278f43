//! The regression terms on the device. Their table stands at the head of the pair kernel's `gathered` buffer:
//! a description of each column, and then each node's numbers.

use calsm_model::error::{Error, Result};
use calsm_model::model::TermDesign;
use calsm_model::model::terms::{EARTH_DIAMETER, Form};
use calsm_model::setting::ON_CPU;
use cubecl::prelude::*;

/// A column's form, its slot, its centre, and one over its scale.
pub const DESCRIPTION: usize = 4;

pub fn table(design: &TermDesign) -> Result<Vec<f32>> {
    if let Some(listed) = design.columns.iter().find(|column| column.form == Form::Listed) {
        return Err(Error::Device(format!(
            "the term {} is looked up on the CPU; use {ON_CPU}",
            listed.name
        )));
    }
    let described = design.columns.iter().flat_map(|column| {
        [column.form as u32 as f32, column.slot as f32, column.centre, column.scale.recip()]
    });
    Ok(described.chain(design.nodes.iter().copied()).collect())
}

/// The scaled value of column k from `source` to `target`.
#[cube]
pub fn value(
    table: &Array<f32>,
    k: usize,
    source: usize,
    target: usize,
    #[comptime] columns: usize,
    #[comptime] width: usize,
) -> f32 {
    let form = u32::cast_from(table[k * DESCRIPTION]);
    let first =
        comptime!(columns * DESCRIPTION) + u32::cast_from(table[k * DESCRIPTION + 1]) as usize;
    let (own, other) = (first + source * width, first + target * width);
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
    (raw - table[k * DESCRIPTION + 2]) * table[k * DESCRIPTION + 3]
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
