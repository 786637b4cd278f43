//! What a term may take in place of a column's name: `log(income)`, `~ age > 40`, `relevel(arm, "placebo")`.

mod syntax;

use crate::input::level_of;
use crate::network::{Categories, Variable};
use serde::{Deserialize, Serialize};

/// What is wrong, as the end of a sentence that starts with the term.
pub type Fault = String;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Expression {
    Column(String),
    Number(f64),
    /// In quotes. It is a column's name too, unless it is compared with one.
    Text(String),
    /// A function or an operator, with its arguments.
    Call(String, Vec<Expression>),
}

/// The rows that an expression is worked out on.
pub trait Rows {
    /// How many each row stands for.
    fn weights(&self) -> Vec<f64>;
    fn variable(&self, name: &str) -> Result<Variable, Fault>;
}

type Unary = fn(f64) -> f64;

const FUNCTIONS: [(&str, Unary); 12] = [
    ("log", f64::ln),
    ("log1p", f64::ln_1p),
    ("log2", f64::log2),
    ("log10", f64::log10),
    ("exp", f64::exp),
    ("sqrt", f64::sqrt),
    ("abs", f64::abs),
    ("floor", f64::floor),
    ("ceiling", f64::ceil),
    ("round", f64::round_ties_even),
    ("-", |x| -x),
    ("!", |x| f64::from(x == 0.0)),
];

/// Those of a whole column.
const SUMMARIES: [&str; 5] = ["mean", "sd", "median", "min", "max"];

fn operator(name: &str) -> Option<fn(f64, f64) -> f64> {
    Some(match name {
        "+" => |a, b| a + b,
        "-" => |a, b| a - b,
        "*" => |a, b| a * b,
        "/" => |a, b| a / b,
        "^" => f64::powf,
        "log" => f64::log,
        "pmin" => f64::min,
        "pmax" => f64::max,
        "==" => |a, b| f64::from(a == b),
        "!=" => |a, b| f64::from(a != b),
        "<" => |a, b| f64::from(a < b),
        "<=" => |a, b| f64::from(a <= b),
        ">" => |a, b| f64::from(a > b),
        ">=" => |a, b| f64::from(a >= b),
        "&" => |a, b| f64::from(a != 0.0 && b != 0.0),
        "|" => |a, b| f64::from(a != 0.0 || b != 0.0),
        _ => return None,
    })
}

/// A missing value stays so. A result that is no number becomes infinite, so that it is refused and not passed over.
fn checked(result: f64, is_missing: bool) -> f64 {
    match (is_missing, result.is_nan()) {
        (true, _) => f64::NAN,
        (_, true) => f64::INFINITY,
        _ => result,
    }
}

fn truths(values: Vec<f64>) -> Variable {
    let codes = values.iter().map(|&value| (!value.is_nan()).then_some(value as u32)).collect();
    let categories = Categories { levels: vec!["FALSE".into(), "TRUE".into()], codes };
    Variable::new(Ok(values), categories.without_unused())
}

/// Each combination of these that some row has, named as ergm names it.
fn combined(all: Vec<Categories>) -> Categories {
    let rows = all.first().map_or(0, |first| first.codes.len());
    let keys: Vec<Option<Vec<u32>>> =
        (0..rows).map(|row| all.iter().map(|own| own.codes[row]).collect()).collect();
    let mut distinct: Vec<&Vec<u32>> = keys.iter().flatten().collect();
    distinct.sort_unstable();
    distinct.dedup();
    let name = |key: &&Vec<u32>| {
        let parts: Vec<&str> =
            all.iter().zip(*key).map(|(own, &code)| own.levels[code as usize].as_str()).collect();
        parts.join(".")
    };
    let code = |key: &Option<Vec<u32>>| Some(distinct.binary_search(&key.as_ref()?).ok()? as u32);
    Categories {
        levels: distinct.iter().map(name).collect(),
        codes: keys.iter().map(code).collect(),
    }
}

fn summary(name: &str, values: &[f64], weights: &[f64]) -> f64 {
    let mut known: Vec<(f64, f64)> =
        values.iter().copied().zip(weights.iter().copied()).filter(|own| !own.0.is_nan()).collect();
    known.sort_by(|a, b| a.0.total_cmp(&b.0));
    let count: f64 = known.iter().map(|own| own.1).sum();
    let mean = known.iter().map(|(value, weight)| value * weight).sum::<f64>() / count;
    let ranked = |rank: f64| {
        let mut passed = 0.0;
        let reaches = |own: &&(f64, f64)| {
            passed += own.1;
            passed >= rank
        };
        known.iter().find(reaches).map_or(f64::NAN, |own| own.0)
    };
    match name {
        "mean" => mean,
        "sd" => (known.iter().map(|(value, weight)| (value - mean).powi(2) * weight).sum::<f64>()
            / (count - 1.0))
            .sqrt(),
        "median" => (ranked((count / 2.0).ceil()) + ranked((count / 2.0).floor() + 1.0)) / 2.0,
        "min" => ranked(1.0),
        _ => ranked(count),
    }
}

/// Whether an expression holds only functions that are known here. R works any other out itself.
pub fn can_work_out(text: &str) -> bool {
    struct AnyColumns;
    impl Rows for AnyColumns {
        fn weights(&self) -> Vec<f64> {
            vec![1.0; 2]
        }

        fn variable(&self, _: &str) -> Result<Variable, Fault> {
            Ok(Variable::of_numbers(vec![1.0, 2.0]))
        }
    }
    let settled = Expression::parse(text).and_then(|parsed| parsed.settled(&AnyColumns));
    settled.and_then(|settled| settled.evaluate(&AnyColumns)).is_ok()
}

impl Expression {
    pub fn call(name: &str, arguments: impl Into<Vec<Self>>) -> Self {
        Self::Call(name.to_owned(), arguments.into())
    }

    /// Its value, if it reads no column.
    pub fn constant(&self) -> Option<f64> {
        struct NoColumns;
        impl Rows for NoColumns {
            fn weights(&self) -> Vec<f64> {
                vec![1.0]
            }

            fn variable(&self, _: &str) -> Result<Variable, Fault> {
                Err(Fault::new())
            }
        }
        self.numbers(&NoColumns).ok()?.first().copied()
    }

    /// The text of a category that is written out.
    pub fn label(&self) -> Option<String> {
        match self {
            Self::Column(text) | Self::Text(text) => Some(level_of(text).into_owned()),
            _ => self.constant().map(|value| value.to_string()),
        }
    }

    /// The names of the columns that it reads.
    pub fn columns(&self) -> Vec<&str> {
        match self {
            Self::Column(name) | Self::Text(name) => vec![name],
            Self::Number(_) => Vec::new(),
            Self::Call(name, arguments) => match (name.as_str(), &arguments[..]) {
                ("==" | "!=", [column, Self::Text(_)]) | ("relevel", [column, _]) => {
                    column.columns()
                }
                _ => arguments.iter().flat_map(Self::columns).collect(),
            },
        }
    }

    /// The same with each summary of a whole column worked out, so that new nodes are read as these are.
    pub fn settled(self, rows: &dyn Rows) -> Result<Self, Fault> {
        let Self::Call(name, arguments) = self else { return Ok(self) };
        let arguments: Vec<Self> =
            arguments.into_iter().map(|own| own.settled(rows)).collect::<Result<_, _>>()?;
        let of = |name: &str, column: &Self| match summary(
            name,
            &column.numbers(rows)?,
            &rows.weights(),
        ) {
            value if value.is_finite() => Ok(Self::Number(value)),
            _ => Err(format!(
                "takes the {name} of values that are not finite, or of too few; mend them"
            )),
        };
        match (name.as_str(), &arguments[..]) {
            (name, [column, ..]) if SUMMARIES.contains(&name) => of(name, column),
            ("scale", [column]) => {
                let centred = Self::call("-", [column.clone(), of("mean", column)?]);
                Ok(Self::call("/", [centred, of("sd", column)?]))
            }
            _ => Ok(Self::Call(name, arguments)),
        }
    }

    pub fn numbers(&self, rows: &dyn Rows) -> Result<Vec<f64>, Fault> {
        self.evaluate(rows)?.numbers.map_err(|held| {
            let column = self.columns().first().map(|name| format!(" {name:?}")).unwrap_or_default();
            format!("needs numbers, and its column{column} holds {held}; mend that, or use nodematch or nodefactor")
        })
    }

    fn categories(&self, rows: &dyn Rows) -> Result<Categories, Fault> {
        Ok(self.evaluate(rows)?.into_categories())
    }

    pub fn evaluate(&self, rows: &dyn Rows) -> Result<Variable, Fault> {
        let (name, arguments) = match self {
            Self::Column(name) | Self::Text(name) => return rows.variable(name),
            Self::Number(value) => {
                return Ok(Variable::of_numbers(vec![*value; rows.weights().len()]));
            }
            Self::Call(name, arguments) => (name.as_str(), &arguments[..]),
        };
        let function = FUNCTIONS.iter().find(|known| known.0 == name);
        let values = match (name, arguments, function, operator(name)) {
            ("I", [only], ..) => return only.evaluate(rows),
            ("factor" | "as.factor" | "as.character" | "C", [only], ..) => {
                return Ok(Variable::of_categories(only.categories(rows)?));
            }
            ("c", [_, ..], ..) => {
                let all =
                    arguments.iter().map(|own| own.categories(rows)).collect::<Result<_, _>>()?;
                return Ok(Variable::of_categories(combined(all)));
            }
            ("relevel", [column, first], ..) => {
                let (categories, first) = (column.categories(rows)?, first.label());
                let mut order: Vec<usize> = (0..categories.levels.len()).collect();
                order.sort_by_key(|&at| Some(&categories.levels[at]) != first.as_ref());
                return Ok(Variable::of_categories(categories.select(&order)));
            }
            ("as.numeric" | "as.integer", [only], ..) => {
                let variable = only.evaluate(rows)?;
                // As in R, a category's number is its place.
                let places = |own: Categories| {
                    own.codes
                        .iter()
                        .map(|code| code.map_or(f64::NAN, |code| f64::from(code + 1)))
                        .collect()
                };
                variable.numbers.clone().unwrap_or_else(|_| places(variable.into_categories()))
            }
            ("==" | "!=", [column, Self::Text(label)], ..) => {
                let (categories, label) = (column.categories(rows)?, level_of(label));
                let holds = |level: &str| f64::from((level == label) == (name == "=="));
                (0..categories.codes.len())
                    .map(|row| categories.of(row).map_or(f64::NAN, holds))
                    .collect()
            }
            (_, [only], Some((_, function)), _) => {
                only.numbers(rows)?.into_iter().map(|x| checked(function(x), x.is_nan())).collect()
            }
            (_, [left, right], _, Some(operator)) => {
                let both = left.numbers(rows)?.into_iter().zip(right.numbers(rows)?);
                both.map(|(a, b)| checked(operator(a, b), a.is_nan() || b.is_nan())).collect()
            }
            _ => {
                return Err(format!(
                    "uses {name} with {} arguments, which is not known; there are arithmetic, comparisons, log, exp, sqrt, abs, scale, factor and relevel, or make it a column of the data",
                    arguments.len()
                ));
            }
        };
        let is_truth = ["==", "!=", "<", "<=", ">", ">=", "&", "|", "!"].contains(&name);
        Ok(if is_truth { truths(values) } else { Variable::of_numbers(values) })
    }
}
