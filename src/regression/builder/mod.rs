//! From the terms to the columns of w. Each entry of the registry calls one of the builder's methods.

mod amounts;
mod categories;
mod pairs;

use super::expression::{Expression, Rows};
use super::formula::{Call, Term, fault, unquoted};
use super::readings::{NodeRows, Place, Reading};
use super::registry::Needs;
use crate::config::LikelihoodChoice;
use crate::error::Result;
use crate::model::TermDesign;
use crate::model::terms::{Factor, TermColumn};
use crate::network::{Network, PairValues, Variable};
use crate::setting::{DIRECTED, LIKELIHOOD, SIDE_COLUMN, TWO_MODE};

/// A term may have no more coefficients than this.
const MOST_COLUMNS: usize = 100;

/// One column of a call.
#[derive(Clone, Default)]
pub struct Part {
    /// Its category, if the call has several.
    label: Option<String>,
    factors: Vec<Factor>,
    /// What was taken off its values.
    shift: f64,
}

/// All the columns of a call, and the categories that they are set against.
#[derive(Default)]
pub struct Columns {
    parts: Vec<Part>,
    baseline: Option<String>,
}

impl Columns {
    fn one(factor: Factor, shift: f64) -> Self {
        Self { parts: vec![Part { label: None, factors: vec![factor], shift }], baseline: None }
    }
}

/// The terms as they are gathered.
pub struct Builder<'a> {
    network: &'a Network,
    pub nodes: NodeRows<'a>,
    pub design: TermDesign,
    pub readings: Vec<Reading>,
    /// The pair covariates that lack some value, as NaN, each with its term.
    pub incomplete_tables: Vec<(String, PairValues)>,
    /// The columns of the nodes that were read, the covariates that were made of them, and the layers that were.
    pub used_columns: Vec<String>,
    pub is_used: Vec<bool>,
    pub used_layers: Vec<usize>,
    pub has_mutual: bool,
    pub warnings: Vec<String>,
    /// Whether the call in hand is a whole term, and no part of an interaction.
    is_alone: bool,
}

impl<'a> Builder<'a> {
    pub fn new(network: &'a Network) -> Self {
        let covariates = &network.covariates;
        let matrix_names = &covariates.names[..covariates.names.len() - covariates.origins.len()];
        Self {
            network,
            nodes: NodeRows { covariates, matrix_names },
            design: TermDesign { listed_nodes: network.ids.len(), ..TermDesign::default() },
            readings: Vec::new(),
            incomplete_tables: Vec::new(),
            used_columns: Vec::new(),
            is_used: vec![false; covariates.names.len()],
            used_layers: Vec::new(),
            has_mutual: false,
            warnings: Vec::new(),
            is_alone: true,
        }
    }

    fn columns_of(&mut self, call: &Call) -> Result<Columns> {
        let ties = &self.network.ties;
        match call.entry.needs {
            Needs::Directions if !ties.is_directed() => Err(call.error(format!("needs directions; use {DIRECTED}, or remove it"))),
            Needs::Sides if ties.sides().is_none() => {
                Err(call.error(format!("needs a two-mode network; use {TWO_MODE} or {SIDE_COLUMN}, or write nodecov or nodefactor")))
            }
            _ => (call.entry.build)(self, call),
        }
    }

    /// Adds a term's columns. Those of an interaction are the products of one column of each of its calls.
    pub fn add(&mut self, term: &Term) -> Result<()> {
        if term.offset.is_some() && self.network.ties.likelihood() == LikelihoodChoice::Normal {
            return Err(fault(
                &term.text,
                "is an offset of real values; subtract it from them instead",
            ));
        }
        self.is_alone = term.parts.len() == 1;
        let (mut products, mut baselines) =
            (vec![(Vec::<String>::new(), Part::default())], Vec::new());
        for call in &term.parts {
            let Columns { parts, baseline } = self.columns_of(call)?;
            check_count(&term.text, products.len() * parts.len())?;
            let times = |(names, earlier): &(Vec<String>, Part), part: &Part| {
                let name = part
                    .label
                    .as_ref()
                    .map_or(call.text.clone(), |label| format!("{}:{label}", call.text));
                let factors = [&earlier.factors[..], &part.factors].concat();
                ([&names[..], &[name]].concat(), Part { factors, ..part.clone() })
            };
            products = products
                .iter()
                .flat_map(|earlier| parts.iter().map(|part| times(earlier, part)))
                .collect();
            baselines.extend(baseline);
        }
        let column = |(names, part): (Vec<String>, Part)| TermColumn {
            term: term.text.clone(),
            baseline: (!baselines.is_empty()).then(|| baselines.join(" and ")),
            shift: part.shift,
            offset: term.offset,
            ..TermColumn::new(&names.join(":"), part.factors)
        };
        self.design.columns.extend(products.into_iter().map(column));
        Ok(())
    }

    pub fn intercept(&mut self) -> Result<Columns> {
        self.design.shows_intercept = true;
        Ok(Columns::default())
    }

    pub fn mutual(&mut self, call: &Call) -> Result<Columns> {
        let likelihood = self.network.ties.likelihood();
        if likelihood != LikelihoodChoice::Lognormal {
            return Err(call.error(format!("is of ties that are there or not, and the likelihood is {likelihood}; remove it, or leave out {LIKELIHOOD}")));
        }
        self.has_mutual = true;
        Ok(Columns::default())
    }

    /// The side of a node, which is the first in a network of one mode.
    fn side_of(&self, node: usize) -> usize {
        self.network.ties.sides().map_or(0, |sides| sides.of(node))
    }

    /// The sides that ergm calls b1 and b2. As in NetworkX and igraph, 0 or FALSE is the first.
    pub fn modes(&self) -> [usize; 2] {
        let number = |name: &String| {
            name.parse::<f64>().ok().or(name.to_lowercase().parse::<bool>().ok().map(f64::from))
        };
        let numbers = self
            .network
            .ties
            .sides()
            .and_then(|sides| number(&sides.names()[0]).zip(number(&sides.names()[1])));
        if numbers.is_some_and(|(first, second)| first > second) { [1, 0] } else { [0, 1] }
    }

    /// A value for each of those, put in the order of the sides.
    fn by_mode(&self, values: [f32; 2]) -> [f32; 2] {
        self.modes().map(|mode| values[mode])
    }

    /// One for the `side` that was asked for, or without one for each side on which some node has a value. So a column
    /// that only one side has is a term of that side alone.
    fn by_side(&self, side: Option<usize>, has_value: impl Fn(usize) -> bool) -> [f32; 2] {
        let has_any = |own: usize| {
            (0..self.network.ids.len()).any(|node| self.side_of(node) == own && has_value(node))
        };
        [0, 1].map(|own| f32::from(side.map_or_else(|| has_any(own), |side| side == own)))
    }

    /// What an input of a call is, and its value for each node.
    fn variable(&mut self, call: &Call, input: &str) -> Result<(Expression, Variable)> {
        let text = call.argument(input).unwrap_or_default();
        let name = Expression::Column(unquoted(text).to_owned());
        let expression = match self.nodes.find(unquoted(text)) {
            Some(_) => name,
            None => Expression::parse(text).unwrap_or(name),
        };
        for name in expression.columns() {
            match self.nodes.find(name) {
                Some(Place::Matrix(column)) => self.is_used[column] = true,
                Some(Place::Table(column)) => {
                    let origins = self.nodes.covariates.origins.iter().rev();
                    for (origin, is_used) in origins.zip(self.is_used.iter_mut().rev()) {
                        *is_used |= origin.column() == column.name;
                    }
                    self.used_columns.push(column.name.clone());
                }
                None => {}
            }
        }
        let expression = expression.settled(&self.nodes).map_err(|fault| call.error(fault))?;
        let variable = expression.evaluate(&self.nodes).map_err(|fault| call.error(fault))?;
        check_labels(call, &expression, &self.nodes)?;
        Ok((expression, variable))
    }

    /// Where these readings start in a node's row, one after another.
    fn slot(&mut self, readings: Vec<Reading>) -> usize {
        self.readings.windows(readings.len()).position(|known| known == readings).unwrap_or_else(
            || {
                self.readings.extend_from_slice(&readings);
                self.readings.len() - readings.len()
            },
        )
    }
}

fn check_count(term: &str, columns: usize) -> Result<()> {
    if columns <= MOST_COLUMNS {
        return Ok(());
    }
    Err(fault(
        term,
        format!(
            "has {columns} coefficients, and takes at most {MOST_COLUMNS}; merge some categories, choose some with levels, or for numbers use nodecov"
        ),
    ))
}

/// A category that an expression names must be one of the fitted rows', though new nodes may lack it.
fn check_labels(call: &Call, expression: &Expression, rows: &dyn Rows) -> Result<()> {
    let Expression::Call(name, arguments) = expression else { return Ok(()) };
    if let [column, label] = &arguments[..]
        && (name == "relevel"
            || (["==", "!="].contains(&name.as_str()) && matches!(label, Expression::Text(_))))
    {
        let names =
            &column.evaluate(rows).map_err(|fault| call.error(fault))?.into_categories().levels;
        super::levels::Levels { call, names, counts: &[] }
            .named(&label.label().unwrap_or_default())?;
    }
    arguments.iter().try_for_each(|argument| check_labels(call, argument, rows))
}
