//! The terms of the nodes' numbers.

use super::{Builder, Columns};
use crate::error::Result;
use crate::linalg::mean;
use crate::model::terms::{Factor, Form, Sign};
use crate::regression::expression::Expression;
use crate::regression::formula::Call;
use crate::regression::readings::{Reading, Rule};
use crate::setting::DIRECTED;

/// The greatest value that a term takes. Its square is still a 32-bit number.
pub const MOST_VALUE: f64 = 1e18;

/// A number for each node, which is NaN where it is missing.
struct Amounts {
    expression: Expression,
    values: Vec<f64>,
    mean: f64,
}

impl Amounts {
    fn reading(&self, shift: f64, by_side: [f32; 2]) -> Reading {
        Reading {
            of: vec![self.expression.clone()],
            rule: Rule::Amount { shift, mean: self.mean },
            by_side,
        }
    }

    /// For a term that only takes differences.
    fn centred(&self) -> Reading {
        self.reading(self.mean, [1.0; 2])
    }
}

fn power_of(call: &Call) -> Result<f32> {
    match call.number("pow")?.unwrap_or(1.0) {
        power if power < 0.0 => Err(call.error(
            "has a negative power, which is infinite where two nodes are alike; give one from 0",
        )),
        power => Ok(power as f32),
    }
}

impl Builder<'_> {
    /// Of the nodes on one `side`, or of all.
    fn amounts(&mut self, call: &Call, input: &str, side: Option<usize>) -> Result<Amounts> {
        let (expression, _) = self.variable(call, input)?;
        if matches!(&expression, Expression::Call(name, parts) if name == "c" && parts.len() > 1) {
            return Err(call.error("takes one number for each node; write a term for each column"));
        }
        let mut values = expression.numbers(&self.nodes).map_err(|fault| call.error(fault))?;
        for (node, value) in values.iter_mut().enumerate() {
            *value =
                if side.is_none_or(|side| side == self.side_of(node)) { *value } else { f64::NAN };
        }
        if let Some(node) = values.iter().position(|value| value.abs() > MOST_VALUE) {
            let id = &self.network.ids[node];
            return Err(call.error(format!("has no finite value for the node {id:?}, as the log of 0 has none; mend it, or use another function, such as log1p")));
        }
        let known: Vec<f64> = values.iter().copied().filter(|value| !value.is_nan()).collect();
        if known.is_empty() {
            let of_side = self
                .network
                .ties
                .sides()
                .zip(side)
                .map(|(sides, side)| format!(" of the side {:?}", sides.names()[side]));
            return Err(call.error(format!(
                "has a value for no node{}; check its column",
                of_side.unwrap_or_default()
            )));
        }
        Ok(Amounts { expression, mean: mean(&known), values })
    }

    /// The amount at one end, at both, or at the end of one `mode`.
    pub fn amount(&mut self, call: &Call, form: Form, mode: Option<usize>) -> Result<Columns> {
        let side = mode.map(|mode| self.modes()[mode]);
        let amounts = self.amounts(call, "attr", side)?;
        let by_side = self.by_side(side, |node| !amounts.values[node].is_nan());
        let is_one_sided = self.network.ties.sides().is_some() && by_side.contains(&0.0);
        // The ends of a pair at which it counts, if that is the same for every pair.
        let ends = match form {
            Form::Sum => Some(if is_one_sided { 1.0 } else { 2.0 }),
            _ => (!is_one_sided).then_some(1.0),
        };
        let shift = if self.is_alone && ends.is_some() { amounts.mean } else { 0.0 };
        let slot = self.slot(vec![amounts.reading(shift, by_side)]);
        Ok(Columns::one(Factor::new(form, slot), shift * ends.unwrap_or(0.0)))
    }

    pub fn absolute_difference(&mut self, call: &Call) -> Result<Columns> {
        let (power, reading) = (power_of(call)?, self.amounts(call, "attr", None)?.centred());
        Ok(Columns::one(
            Factor { power, ..Factor::new(Form::Difference, self.slot(vec![reading])) },
            0.0,
        ))
    }

    /// The source's less the target's, or the first side's less the second's.
    pub fn difference(&mut self, call: &Call) -> Result<Columns> {
        const DIRECTIONS: [&str; 6] = ["t-h", "tail-head", "b1-b2", "h-t", "head-tail", "b2-b1"];
        let turn = if call.choice("dir", &DIRECTIONS)? < DIRECTIONS.len() / 2 { 1.0 } else { -1.0 };
        let action = call.choice("sign.action", &["identity", "posonly", "negonly", "abs"])?;
        let Some(&sign) = [Sign::Any, Sign::Positive, Sign::Negative].get(action) else {
            return self.absolute_difference(call);
        };
        let (power, ties) = (power_of(call)?, &self.network.ties);
        if sign != Sign::Positive && power.fract() != 0.0 {
            return Err(call.error("takes a fractional power of negative differences; give a whole one, or sign.action = \"abs\""));
        }
        let (form, by_side) = match (ties.is_directed(), ties.sides()) {
            (true, _) => (Form::SignedDifference, [turn; 2]),
            (false, Some(_)) => (Form::Sum, self.by_mode([turn, -turn])),
            (false, None) => {
                return Err(call.error(format!(
                    "needs directions or two sides; use {DIRECTED}, or write absdiff"
                )));
            }
        };
        let amounts = self.amounts(call, "attr", None)?;
        let slot = self.slot(vec![amounts.reading(amounts.mean, by_side)]);
        Ok(Columns::one(Factor { form, slot, sign, power }, 0.0))
    }

    pub fn distance(&mut self, call: &Call) -> Result<Columns> {
        let readings = vec![
            self.amounts(call, "x", None)?.centred(),
            self.amounts(call, "y", None)?.centred(),
        ];
        Ok(Columns::one(Factor::new(Form::Distance, self.slot(readings)), 0.0))
    }

    pub fn geodistance(&mut self, call: &Call) -> Result<Columns> {
        let (latitude, longitude) =
            (self.amounts(call, "lat", None)?, self.amounts(call, "lon", None)?);
        if latitude.values.iter().any(|degrees| degrees.abs() > 90.0) {
            return Err(call.error(
                "has a latitude past 90 degrees; give the latitude first, and then the longitude",
            ));
        }
        let of = vec![latitude.expression, longitude.expression];
        let reading = |axis: usize| Reading {
            of: of.clone(),
            rule: Rule::Sphere { axis },
            by_side: [1.0; 2],
        };
        Ok(Columns::one(
            Factor::new(Form::Geodistance, self.slot((0..3).map(reading).collect())),
            0.0,
        ))
    }
}
