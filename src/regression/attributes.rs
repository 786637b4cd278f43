//! The numbers that the terms read of each node, from its covariates. New nodes are read the same way.

use crate::error::Result;
use crate::formula::{Kind, Term};
use crate::linalg::Sparse;
use crate::model::terms::Form;
use crate::network::{Covariates, Origin, table_columns};
use crate::setting::CATEGORY_COLUMNS;
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// A term with a coefficient for each category may have no more than this.
const MOST_CATEGORIES: usize = 50;

/// A column of the node table, by the covariates that were made of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Attribute {
    /// One covariate, which is the amount less `centre`, over `scale`.
    Amount { column: usize, centre: f64, scale: f64 },
    /// An indicator for each category.
    Category(Range<usize>),
}

/// One number of a node's row.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Reading {
    /// An amount, but for a constant.
    Amount(Attribute),
    /// A number that two nodes share only if they have the same value.
    Code(Attribute),
    /// Whether that number is this.
    Is(Attribute, f32),
    /// One coordinate of the point of the unit sphere at this latitude and longitude.
    Sphere([Attribute; 2], usize),
}

impl Attribute {
    pub fn find(term: &Term, name: &str, covariates: &Covariates) -> Result<Self> {
        let (names, origins) = (&covariates.names, &covariates.origins);
        let first = names.len() - origins.len();
        let of_matrix = (0..first).map(|column| (names[column].clone(), column..column + 1));
        let all: Vec<_> =
            table_columns(origins, names.len()).into_iter().chain(of_matrix).collect();
        let loosely = || all.iter().find(|column| column.0.eq_ignore_ascii_case(name));
        let Some((_, columns)) = all.iter().find(|column| column.0 == name).or_else(loosely) else {
            let known: Vec<String> =
                all.iter().take(12).map(|column| format!("{:?}", column.0)).collect();
            return Err(term.error(format!(
                "needs the column {name:?}, which is not among the covariates [{}]; check its name, and that it is not constant, the ids, the labels or ignored",
                known.join(", ")
            )));
        };
        let column = columns.start;
        match column.checked_sub(first).map(|at| &origins[at]) {
            None => Ok(Self::Amount { column, centre: 0.0, scale: 1.0 }),
            Some(&(Origin::Number { centre, scale, .. } | Origin::Date { centre, scale, .. })) => Ok(Self::Amount { column, centre, scale }),
            Some(Origin::Category { .. }) => Ok(Self::Category(columns.clone())),
            Some(_) => Err(term.error(format!("needs one value a node, and the column {name:?} was read as text or as lists; name it in {CATEGORY_COLUMNS}"))),
        }
    }

    pub fn columns(&self) -> Range<usize> {
        match self {
            Self::Amount { column, .. } => *column..column + 1,
            Self::Category(columns) => columns.clone(),
        }
    }

    /// The covariate itself, or the category's place. A node without a category has none.
    fn code(&self, values: &Sparse, node: usize) -> Option<f32> {
        let columns = self.columns();
        let entry = values.row(node).find(|entry| columns.contains(&entry.0));
        match self {
            Self::Amount { .. } => Some(entry.map_or(0.0, |entry| entry.1)),
            Self::Category(_) => entry.map(|entry| (entry.0 - columns.start) as f32),
        }
    }

    /// The amount that a code stands for.
    fn amount(&self, code: f32) -> f64 {
        match self {
            Self::Amount { centre, scale, .. } => f64::from(code) * scale + centre,
            Self::Category(_) => code.into(),
        }
    }

    /// For each node, whether it has no value.
    pub fn missing(&self, covariates: &Covariates) -> Vec<bool> {
        let mut missing = covariates.absent.clone();
        let gaps = covariates.gaps.iter().filter(|gap| gap.columns.contains(&self.columns().start));
        gaps.flat_map(|gap| &gap.nodes).for_each(|&node| missing[node as usize] = true);
        missing
    }

    /// Each distinct value's code and name, in order.
    fn categories(&self, covariates: &Covariates) -> Vec<(f32, String)> {
        let missing = self.missing(covariates);
        let known = (0..missing.len()).filter(|&node| !missing[node]);
        let mut codes: Vec<f32> =
            known.filter_map(|node| self.code(&covariates.values, node)).collect();
        codes.sort_by(f32::total_cmp);
        codes.dedup();
        let first = covariates.names.len() - covariates.origins.len();
        let name = |code: f32| match self {
            // Scaling it to 32 bits and back leaves an error in the seventh digit.
            Self::Amount { .. } => ((self.amount(code) * 1e4).round() / 1e4 + 0.0).to_string(),
            Self::Category(columns) => covariates.origins[columns.start - first + code as usize]
                .term()
                .unwrap_or_default()
                .to_owned(),
        };
        codes.into_iter().map(|code| (code, name(code))).collect()
    }
}

impl Reading {
    /// `number` is the node's own among all the nodes, which keeps one without a category from matching another.
    fn of(&self, values: &Sparse, node: usize, number: usize) -> f32 {
        let code = |attribute: &Attribute| attribute.code(values, node);
        match self {
            Self::Amount(attribute) => {
                (attribute.amount(code(attribute).unwrap_or(0.0)) - attribute.amount(0.0)) as f32
            }
            Self::Code(attribute) => code(attribute).unwrap_or(-1.0 - number as f32),
            Self::Is(attribute, wanted) => f32::from(code(attribute) == Some(*wanted)),
            Self::Sphere(degrees, axis) => {
                let [latitude, longitude] =
                    degrees.each_ref().map(|own| own.amount(code(own).unwrap_or(0.0)).to_radians());
                [latitude.cos() * longitude.cos(), latitude.cos() * longitude.sin(), latitude.sin()]
                    [*axis] as f32
            }
        }
    }
}

/// The rows of these nodes, which are numbered from `first`.
pub fn node_rows(readings: &[Reading], values: &Sparse, first: usize) -> Vec<f32> {
    let row =
        |node: usize| readings.iter().map(move |reading| reading.of(values, node, first + node));
    (0..values.rows()).flat_map(row).collect()
}

/// The columns of w that a term of the nodes makes: the name, the form and the readings of each.
pub fn columns_of(
    term: &Term,
    attributes: &[Attribute],
    covariates: &Covariates,
) -> Result<Vec<(String, Form, Vec<Reading>)>> {
    let attribute = &attributes[0];
    let each_category = |form: Form, skipped: usize| {
        let categories = attribute.categories(covariates);
        if !(2..=MOST_CATEGORIES).contains(&categories.len()) {
            return Err(term.error(format!("has {} categories, and takes 2 to {MOST_CATEGORIES}; merge some, or for numbers use nodecov", categories.len())));
        }
        let column = |(code, name): (f32, String)| {
            (format!("{}:{name}", term.text), form, vec![Reading::Is(attribute.clone(), code)])
        };
        Ok(categories.into_iter().skip(skipped).map(column).collect())
    };
    let (form, readings) = match term.kind {
        Kind::EachMatch => return each_category(Form::Product, 0),
        Kind::Factor(form) => return each_category(form, 1),
        Kind::Amounts(_) if attributes.iter().any(|own| matches!(own, Attribute::Category(_))) => {
            return Err(term.error(
                "needs numbers, and its column holds categories; use nodematch or nodefactor",
            ));
        }
        Kind::Amounts(Form::Geodistance) => {
            let latitude = |node: usize| {
                attribute.amount(attribute.code(&covariates.values, node).unwrap_or(0.0))
            };
            if (0..covariates.values.rows()).any(|node| latitude(node).abs() > 90.001) {
                return Err(term.error("has a latitude past 90 degrees; give the latitude first, and then the longitude"));
            }
            let degrees = [attributes[0].clone(), attributes[1].clone()];
            (Form::Geodistance, (0..3).map(|axis| Reading::Sphere(degrees.clone(), axis)).collect())
        }
        Kind::Amounts(form) => (form, attributes.iter().cloned().map(Reading::Amount).collect()),
        Kind::Match | Kind::Mutual => (Form::Match, vec![Reading::Code(attribute.clone())]),
    };
    Ok(vec![(term.text.clone(), form, readings)])
}
