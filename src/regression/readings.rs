//! The numbers that the terms read of each node, from its columns as they were given. New nodes are read the same way.

use super::expression::{Expression, Fault, Rows};
use crate::input::variable_of;
use crate::network::{Categories, Covariates, GivenColumn, Variable};
use foldhash::HashMap;
use serde::{Deserialize, Serialize};

/// The columns that a message lists.
const SHOWN: usize = 12;

/// One number of a node's row.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reading {
    pub of: Vec<Expression>,
    pub rule: Rule,
    /// What it is multiplied by on each side. A network of one mode has only the first.
    pub by_side: [f32; 2],
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Rule {
    /// The amount less `shift`. A missing one is the `mean`.
    Amount { shift: f64, mean: f64 },
    /// A number that two nodes share only if they have the same category. Any but these has no match, unless the list
    /// `is_whole`, when it is a new category.
    Code { levels: Vec<String>, is_whole: bool },
    /// Whether the category is this.
    Is(String),
    /// One coordinate of the point of the unit sphere at a latitude and a longitude.
    Sphere { axis: usize },
}

/// Where a term's column is.
pub enum Place<'a> {
    Table(&'a GivenColumn),
    /// Among the covariates that came as a matrix.
    Matrix(usize),
}

/// The nodes, as rows for an expression.
pub struct NodeRows<'a> {
    pub covariates: &'a Covariates,
    /// The names of the covariates that came as a matrix.
    pub matrix_names: &'a [String],
}

impl NodeRows<'_> {
    /// By its name, or else by that in another letter case.
    pub fn find(&self, name: &str) -> Option<Place<'_>> {
        let by = |is_it: &dyn Fn(&str) -> bool| {
            let in_table =
                self.covariates.given.iter().find(|column| is_it(&column.name)).map(Place::Table);
            in_table
                .or_else(|| self.matrix_names.iter().position(|own| is_it(own)).map(Place::Matrix))
        };
        by(&|own| own == name).or_else(|| by(&|own| own.eq_ignore_ascii_case(name)))
    }
}

impl Rows for NodeRows<'_> {
    fn weights(&self) -> Vec<f64> {
        vec![1.0; self.covariates.values.rows()]
    }

    fn variable(&self, name: &str) -> Result<Variable, Fault> {
        let Covariates { values, absent, gaps, given, .. } = self.covariates;
        match self.find(name) {
            Some(Place::Table(column)) => Ok(variable_of(column)),
            Some(Place::Matrix(column)) => {
                let gaps: Vec<_> =
                    gaps.iter().filter(|gap| gap.columns.contains(&column)).collect();
                let value = |node: usize| {
                    if absent[node]
                        || gaps.iter().any(|gap| gap.nodes.binary_search(&(node as u32)).is_ok())
                    {
                        return f64::NAN;
                    }
                    let value = values
                        .row(node)
                        .find(|entry| entry.0 == column)
                        .map_or(0.0, |entry| entry.1);
                    // By its digits, so that 0.1 stays 0.1.
                    value.to_string().parse().unwrap_or(value.into())
                };
                Ok(Variable::of_numbers((0..values.rows()).map(value).collect()))
            }
            None => {
                let all = given.iter().map(|column| &column.name).chain(self.matrix_names);
                let known: Vec<String> = all.take(SHOWN).map(|name| format!("{name:?}")).collect();
                Err(format!(
                    "needs the column {name:?}, which is not among the nodes' columns [{}]; check its name, and that it is not the ids or the labels",
                    known.join(", ")
                ))
            }
        }
    }
}

/// Each node's numbers, one for each reading, and whether it has no value for that one.
pub struct Read {
    pub values: Vec<f32>,
    pub are_missing: Vec<bool>,
}

impl Reading {
    /// None where a node has no value. `first` is the number of the first node, which keeps those without a category
    /// from matching any other.
    fn column(
        &self,
        rows: &NodeRows,
        categories: Option<&Categories>,
        first: usize,
    ) -> Result<Vec<(f32, bool)>, Fault> {
        let numbers = |input: usize| self.of.get(input).ok_or_else(Fault::new)?.numbers(rows);
        let none = Categories::default();
        let categories = categories.unwrap_or(&none);
        Ok(match &self.rule {
            Rule::Amount { shift, mean } => {
                let amount = |x: f64| {
                    ((if x.is_finite() { x } else { *mean } - shift) as f32, !x.is_finite())
                };
                numbers(0)?.into_iter().map(amount).collect()
            }
            Rule::Code { levels, is_whole } => {
                let places: HashMap<&String, usize> = levels.iter().zip(0..).collect();
                let code_of = |(at, level)| {
                    places.get(level).copied().or(is_whole.then_some(levels.len() + at))
                };
                let codes: Vec<Option<usize>> =
                    categories.levels.iter().enumerate().map(code_of).collect();
                let code = |(node, own): (usize, &Option<u32>)| {
                    let code = own.and_then(|own| codes[own as usize]);
                    (code.map_or(-1.0 - (first + node) as f32, |code| code as f32), own.is_none())
                };
                categories.codes.iter().enumerate().map(code).collect()
            }
            Rule::Is(level) => {
                let is_it = |node: usize| {
                    (
                        f32::from(categories.of(node) == Some(level)),
                        categories.codes[node].is_none(),
                    )
                };
                (0..categories.codes.len()).map(is_it).collect()
            }
            Rule::Sphere { axis } => {
                let coordinate = |(latitude, longitude): (f64, f64)| {
                    let (north, east) = (latitude.to_radians(), longitude.to_radians());
                    let point = [north.cos() * east.cos(), north.cos() * east.sin(), north.sin()];
                    let is_missing = !(north + east).is_finite();
                    (if is_missing { 0.0 } else { point[axis % 3] as f32 }, is_missing)
                };
                numbers(0)?.into_iter().zip(numbers(1)?).map(coordinate).collect()
            }
        })
    }
}

/// The rows of these nodes, which are numbered from `first`. `is_second` has their sides, if there are two.
pub fn read(
    readings: &[Reading],
    rows: &NodeRows,
    is_second: &[bool],
    first: usize,
) -> Result<Read, Fault> {
    let (nodes, width) = (rows.covariates.values.rows(), readings.len());
    let mut read =
        Read { values: vec![0.0; nodes * width], are_missing: vec![false; nodes * width] };
    // The readings of one column's categories follow each other.
    let mut last: Option<(&Expression, Categories)> = None;
    for (slot, reading) in readings.iter().enumerate() {
        let of_categories =
            reading.of.first().filter(|_| matches!(reading.rule, Rule::Code { .. } | Rule::Is(_)));
        if let Some(of) = of_categories.filter(|&of| last.as_ref().is_none_or(|last| last.0 != of))
        {
            last = Some((of, of.evaluate(rows)?.into_categories()));
        }
        let column = reading.column(rows, last.as_ref().map(|last| &last.1), first)?;
        for (node, (value, is_missing)) in column.into_iter().enumerate() {
            let factor = reading.by_side[usize::from(is_second.get(node) == Some(&true))];
            read.values[node * width + slot] = factor * value;
            read.are_missing[node * width + slot] = is_missing && factor != 0.0;
        }
    }
    Ok(read)
}

/// Each expression that some reading takes one category of, with all the categories that these nodes have.
pub fn categories(readings: &[Reading], rows: &NodeRows) -> Vec<(Expression, Vec<String>)> {
    let of_indicators = readings.iter().filter(|reading| matches!(reading.rule, Rule::Is(_)));
    let mut expressions: Vec<&Expression> = of_indicators.flat_map(|reading| &reading.of).collect();
    expressions.dedup();
    let with_levels =
        |of: &Expression| Some((of.clone(), of.evaluate(rows).ok()?.into_categories().levels));
    expressions.into_iter().filter_map(with_levels).collect()
}
