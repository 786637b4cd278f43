//! Answers as R's lists and vectors.

use calsm::{Frame, Values};
use savvy::{OwnedListSexp, Result, Sexp};
use serde_json::Value;

pub enum Answer {
    Bytes(Vec<u8>),
    Column(Values),
    Json(Value),
    List(Vec<(String, Answer)>),
}

impl From<Frame> for Answer {
    fn from(frame: Frame) -> Self {
        Self::List(
            frame.columns.into_iter().map(|(name, values)| (name, Self::Column(values))).collect(),
        )
    }
}

fn list(entries: Vec<(String, Answer)>, named: bool) -> Result<Sexp> {
    let mut list = OwnedListSexp::new(entries.len(), named)?;
    for (at, (name, answer)) in entries.into_iter().enumerate() {
        // The value is safe from R's collector only once it is in the list, so the name comes after.
        list.set_value(at, answer.into_r()?)?;
        if named {
            list.set_name(at, &name)?;
        }
    }
    list.into()
}

impl Answer {
    pub fn of<const N: usize>(entries: [(&str, Self); N]) -> Self {
        Self::List(entries.into_iter().map(|(name, answer)| (name.to_owned(), answer)).collect())
    }

    pub fn texts(texts: Vec<String>) -> Self {
        Self::Column(Values::Text(texts))
    }

    /// Nodes count from 1 in R.
    pub fn into_r(self) -> Result<Sexp> {
        let integers = |values: Vec<u32>, first: i32| {
            values.into_iter().map(|value| value.cast_signed() + first).collect::<Vec<i32>>()
        };
        match self {
            Self::Bytes(bytes) => bytes.try_into(),
            Self::Column(Values::Nodes(nodes)) => integers(nodes, 1).try_into(),
            Self::Column(Values::Whole(counts)) => integers(counts, 0).try_into(),
            Self::Column(Values::Real(reals)) => reals.try_into(),
            Self::Column(Values::Truth(truths)) => truths.try_into(),
            Self::Column(Values::Text(texts)) => texts.try_into(),
            Self::List(entries) => list(entries, true),
            Self::Json(Value::Null) => ().try_into(),
            Self::Json(Value::Bool(truth)) => truth.try_into(),
            Self::Json(Value::Number(number)) => number.as_f64().unwrap_or(f64::NAN).try_into(),
            Self::Json(Value::String(text)) => text.try_into(),
            Self::Json(Value::Object(fields)) => list(
                fields.into_iter().map(|(name, value)| (name, Self::Json(value))).collect(),
                true,
            ),
            Self::Json(Value::Array(items)) => {
                match items.iter().map(Value::as_f64).collect::<Option<Vec<f64>>>() {
                    Some(reals) if !reals.is_empty() => reals.try_into(),
                    _ => list(
                        items.into_iter().map(|item| (String::new(), Self::Json(item))).collect(),
                        false,
                    ),
                }
            }
        }
    }
}
