//! Which categories a term keeps, by ergm's `levels` and `base`.

use super::expression::Expression;
use super::formula::Call;
use crate::error::Result;

/// The categories that a message lists.
const SHOWN: usize = 12;

/// Some categories, each with the number of its nodes or pairs.
pub struct Levels<'a> {
    pub call: &'a Call,
    pub names: &'a [String],
    pub counts: &'a [usize],
}

impl Levels<'_> {
    fn unknown(&self, wanted: &str, remedy: &str) -> crate::Error {
        let known: Vec<String> =
            self.names.iter().take(SHOWN).map(|name| format!("{name:?}")).collect();
        self.call.error(format!(
            "names the category {wanted}, and has {}: {}; {remedy}",
            self.names.len(),
            known.join(", ")
        ))
    }

    pub fn named(&self, label: &str) -> Result<usize> {
        let exactly = self.names.iter().position(|name| name == label);
        exactly.ok_or_else(|| self.unknown(&format!("{label:?}"), "check its spelling"))
    }

    /// The places that these name, from 1, and negative for those that are to be left out. Numbers are places, unless
    /// they `are_values`, as within `I()`.
    fn places(&self, choice: &Expression, are_values: bool) -> Result<Vec<i64>> {
        let all = |parts: &[Expression], are_values: bool| -> Result<Vec<i64>> {
            Ok(parts
                .iter()
                .map(|part| self.places(part, are_values))
                .collect::<Result<Vec<_>>>()?
                .concat())
        };
        let place = |at: Option<usize>| Ok(at.map(|at| at as i64 + 1).into_iter().collect());
        let (indices, count) = (0..self.names.len(), |&at: &usize| self.counts[at]);
        match choice {
            Expression::Column(word) if word == "LARGEST" => place(indices.rev().max_by_key(count)),
            Expression::Column(word) if word == "SMALLEST" => place(indices.min_by_key(count)),
            Expression::Call(name, parts) if name == "c" || name == "I" => {
                all(parts, are_values || name == "I")
            }
            Expression::Call(name, parts) if name == "-" && parts.len() == 1 && !are_values => {
                Ok(all(parts, false)?.into_iter().map(|place| -place).collect())
            }
            Expression::Call(name, ends) if name == ":" => {
                let [from, to] = [0, 1]
                    .map(|end| ends.get(end).and_then(Expression::constant).unwrap_or(0.0) as i64);
                // One past the last is enough for the error.
                let numbers = (from.min(to)..=from.max(to)).take(self.names.len() + 1);
                all(
                    &numbers.map(|number| Expression::Number(number as f64)).collect::<Vec<_>>(),
                    are_values,
                )
            }
            Expression::Number(number) if !are_values => match *number as usize {
                at if number.fract() == 0.0 && at <= self.names.len() => Ok(vec![at as i64]),
                _ => Err(self.unknown(
                    &format!("number {number}"),
                    &format!("a number is a place among them, so for the value write I({number})"),
                )),
            },
            _ => place(Some(self.named(&choice.label().unwrap_or_default())?)),
        }
    }

    /// The places that a choice keeps, in its order.
    fn chosen(&self, text: &str) -> Result<Vec<usize>> {
        let every = 0..self.names.len();
        if ["TRUE", "T", "True", "NULL", "None"].contains(&text) {
            return Ok(every.collect());
        }
        let choice = Expression::parse(text).map_err(|fault| self.call.error(fault))?;
        if let Expression::Call(_, truths) = &choice
            && ["TRUE", "True"].iter().any(|word| text.contains(word))
            && truths.iter().all(|truth| matches!(truth, Expression::Number(_)))
        {
            let mut truths: Vec<&Expression> = truths.iter().collect();
            let side = truths.len().isqrt();
            if side * side == truths.len() && side * (side + 1) / 2 == self.names.len() {
                // A square of them is a mixing matrix without directions, whose upper triangle counts.
                truths = (0..side)
                    .flat_map(|column| &truths[column * side..][..=column])
                    .copied()
                    .collect();
            }
            if truths.len() > self.names.len() {
                return Err(self.unknown(
                    &format!("number {}", truths.len()),
                    "give one TRUE or FALSE for each",
                ));
            }
            // As in R, they are repeated as often as need be.
            let kept =
                every.zip(truths.iter().cycle()).filter(|(_, truth)| truth.constant() == Some(1.0));
            return Ok(kept.map(|(at, _)| at).collect());
        }
        let mut places = self.places(&choice, false)?;
        places.retain(|&place| place != 0);
        match (places.iter().any(|&place| place < 0), places.iter().any(|&place| place > 0)) {
            (true, true) => Err(self
                .call
                .error("both keeps categories and leaves some out; do one or the other")),
            (true, false) => Ok(every.filter(|&at| !places.contains(&(-1 - at as i64))).collect()),
            _ => Ok(places.into_iter().map(|place| place as usize - 1).collect()),
        }
    }

    /// Those that the `parameter` keeps, or else that `base` does not name, if the term `has_base`. By default that is
    /// all of them but a first baseline.
    pub fn kept(&self, parameter: &str, has_base: bool) -> Result<Vec<usize>> {
        let base = self.call.argument("base").filter(|_| has_base);
        let kept: Vec<usize> = match (self.call.argument(parameter), base) {
            (Some(_), Some(_)) => {
                return Err(self.call.error(format!("has both {parameter} and base; give one")));
            }
            (Some(text), None) => self.chosen(text)?,
            (None, Some("NULL" | "None")) => (0..self.names.len()).collect(),
            (None, Some(text)) => {
                let left_out = self.chosen(text)?;
                (0..self.names.len()).filter(|at| !left_out.contains(at)).collect()
            }
            (None, None) => (usize::from(has_base)..self.names.len()).collect(),
        };
        if kept.is_empty() {
            return Err(self.call.error(format!(
                "keeps none of its {} categories, so it is constant; remove it",
                self.names.len()
            )));
        }
        Ok(kept)
    }

    /// The names of those that are not `kept`, if there are any.
    pub fn baseline(&self, kept: &[usize]) -> Option<String> {
        let others = (0..self.names.len()).filter(|at| !kept.contains(at));
        let names: Vec<&str> = others.map(|at| self.names[at].as_str()).collect();
        let more = if names.len() > SHOWN { ", ..." } else { "" };
        (!names.is_empty()).then(|| names[..names.len().min(SHOWN)].join(", ") + more)
    }
}
