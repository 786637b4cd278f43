//! A network with what is known of its nodes: names, covariates and labels.

mod given;

pub use calsm_model::network::*;
pub use given::{Categories, GivenColumn, PairCovariate, Variable};

use crate::error::{Error, Result};
use crate::linalg::Sparse;
use foldhash::{HashMap, HashSet};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// Known classes of the nodes. They score a result and never shape it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Labels {
    /// The distinct labels, in order of first appearance.
    pub names: Vec<String>,
    /// For each node, its label's place in `names`, if it has one.
    pub codes: Vec<Option<u32>>,
}

impl Labels {
    /// One label a node, `None` where it is unknown.
    pub fn new<S: AsRef<str>>(labels: impl IntoIterator<Item = Option<S>>) -> Self {
        let (mut names, mut known) = (Vec::new(), HashMap::<String, u32>::default());
        let mut code = |label: S| match known.get(label.as_ref()) {
            Some(&code) => code,
            None => {
                known.insert(label.as_ref().to_owned(), names.len() as u32);
                names.push(label.as_ref().to_owned());
                names.len() as u32 - 1
            }
        };
        let codes = labels.into_iter().map(|label| label.map(&mut code)).collect();
        Self { names, codes }
    }

    /// The label of `node`, if it has one.
    pub fn of(&self, node: usize) -> Option<&str> {
        self.codes[node].map(|code| self.names[code as usize].as_str())
    }
}

/// Named covariates, one row a node.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Covariates {
    /// The values, in the input's own units.
    pub values: Sparse,
    /// One name a column.
    pub names: Vec<String>,
    /// For each node, whether its whole row is unknown, which is not the same as a row of zeros.
    pub absent: Vec<bool>,
    /// How the last columns were made from a node table. Those before them came from a matrix.
    pub(crate) origins: Vec<Origin>,
    /// The header of that table's column of ids.
    pub(crate) id_column: Option<String>,
    /// Where nodes lack some of the covariates.
    pub(crate) gaps: Vec<Gap>,
    /// Every column of the node tables but the labels, whether or not it gave covariates.
    pub(crate) given: Arc<[GivenColumn]>,
}

/// Some covariates, and the nodes that have no value for them, ascending.
#[derive(Clone, Debug, PartialEq)]
pub struct Gap {
    pub columns: std::ops::Range<usize>,
    pub nodes: Vec<u32>,
}

/// How a covariate is read off a column of a node table, so that new nodes can be read the same way.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", tag = "kind")]
pub enum Origin {
    /// The cell less `centre`, over `scale`. A missing cell is 0, which is the mean.
    Number {
        column: String,
        centre: f64,
        scale: f64,
        /// The unit that the cells were written with.
        #[serde(default)]
        unit: Option<String>,
    },
    /// The same, of days since 1970.
    Date {
        column: String,
        centre: f64,
        scale: f64,
        day_first: bool,
    },
    /// Whether a list holds this item.
    Item {
        column: String,
        item: String,
        separator: char,
    },
    Category {
        column: String,
        value: String,
    },
    Word {
        column: String,
        word: String,
    },
}

impl Origin {
    pub fn column(&self) -> &str {
        let (Self::Number { column, .. }
        | Self::Date { column, .. }
        | Self::Item { column, .. }
        | Self::Category { column, .. }
        | Self::Word { column, .. }) = self;
        column
    }

    /// What a cell must hold for this covariate to be 1, unless it is an amount.
    pub fn term(&self) -> Option<&str> {
        match self {
            Self::Number { .. } | Self::Date { .. } => None,
            Self::Item { item: term, .. }
            | Self::Category { value: term, .. }
            | Self::Word { word: term, .. } => Some(term),
        }
    }

    pub fn name(&self) -> String {
        match (self, self.term()) {
            (Self::Category { column, .. }, Some(value)) => format!("{column}={value}"),
            (_, Some(term)) => format!("{}:{term}", self.column()),
            (_, None) => self.column().to_owned(),
        }
    }
}

/// Each column of the node table, with the covariates that were made from it, of `width` in all.
pub fn table_columns(origins: &[Origin], width: usize) -> Vec<(String, std::ops::Range<usize>)> {
    let mut end = width - origins.len();
    let column = |own: &[Origin]| {
        end += own.len();
        (own[0].column().to_owned(), end - own.len()..end)
    };
    origins.chunk_by(|a, b| a.column() == b.column()).map(column).collect()
}

impl Covariates {
    /// Covariates whose columns are named by their numbers, from 1.
    pub fn new(values: Sparse) -> Self {
        Self {
            names: (1..=values.cols()).map(|k| k.to_string()).collect(),
            absent: vec![false; values.rows()],
            origins: Vec::new(),
            id_column: None,
            gaps: Vec::new(),
            given: Arc::default(),
            values,
        }
    }

    /// Only these columns, which ascend, and among which a column of the node table is whole.
    pub(crate) fn select(&self, kept: &[usize]) -> Self {
        let mut values = Sparse::empty(0, kept.len());
        for node in 0..self.values.rows() {
            values.push_row(
                self.values.row(node).filter_map(|(k, x)| Some((kept.binary_search(&k).ok()?, x))),
            );
        }
        let place = |column: usize| kept.partition_point(|&other| other < column);
        let gaps = self.gaps.iter().map(|gap| Gap {
            columns: place(gap.columns.start)..place(gap.columns.end),
            nodes: gap.nodes.clone(),
        });
        let first = self.names.len() - self.origins.len();
        Self {
            values,
            names: kept.iter().map(|&k| self.names[k].clone()).collect(),
            absent: self.absent.clone(),
            origins: kept
                .iter()
                .filter_map(|k| Some(self.origins[k.checked_sub(first)?].clone()))
                .collect(),
            id_column: self.id_column.clone(),
            gaps: gaps.filter(|gap| !gap.columns.is_empty()).collect(),
            given: self.given.clone(),
        }
    }

    /// Names the columns.
    pub fn with_names(self, names: Vec<String>) -> Result<Self> {
        if names.len() != self.values.cols() {
            return Err(Error::invalid(format!(
                "{} names were given for {} covariates; give one for each",
                names.len(),
                self.values.cols()
            )));
        }
        Ok(Self { names, ..self })
    }
}

/// A graph with what is known of its nodes.
#[derive(Clone, Debug, PartialEq)]
pub struct Network {
    pub(crate) ties: Ties,
    pub(crate) ids: Vec<String>,
    pub(crate) covariates: Covariates,
    pub(crate) labels: Option<Labels>,
    pub(crate) warnings: Vec<String>,
    /// How it was read, in a sentence or two.
    pub(crate) reading: Vec<String>,
    pub(crate) pair_covariates: Vec<PairCovariate>,
}

impl Network {
    /// A network without covariates or labels, whose nodes are named by their numbers, from 0.
    pub fn new(graph: Graph) -> Self {
        Self::from_ties(graph.into())
    }

    /// The same, of any kind.
    pub fn from_ties(ties: Ties) -> Self {
        let n = ties.node_count();
        Self {
            ties,
            ids: (0..n).map(|i| i.to_string()).collect(),
            covariates: Covariates::new(Sparse::empty(n, 0)),
            labels: None,
            warnings: Vec::new(),
            reading: Vec::new(),
            pair_covariates: Vec::new(),
        }
    }

    fn one_a_node(&self, count: usize, what: &str) -> Result<()> {
        let n = self.ties.node_count();
        if count == n {
            Ok(())
        } else {
            Err(Error::invalid(format!(
                "{count} {what} were given for {n} nodes; give one for each"
            )))
        }
    }

    /// Names the nodes. The ids must be distinct.
    pub fn with_ids(self, ids: Vec<String>) -> Result<Self> {
        self.one_a_node(ids.len(), "ids")?;
        let mut seen = HashSet::default();
        if let Some(id) = ids.iter().find(|id| !seen.insert(id.as_str())) {
            return Err(Error::invalid(format!(
                "the id \"{id}\" is given twice; ids must be distinct"
            )));
        }
        Ok(Self { ids, ..self })
    }

    /// Adds covariates.
    pub fn with_covariates(self, covariates: Covariates) -> Result<Self> {
        self.one_a_node(covariates.values.rows(), "rows of covariates")?;
        self.one_a_node(covariates.absent.len(), "marks of absence")?;
        let names = covariates.names.clone();
        Ok(Self { covariates: covariates.with_names(names)?, ..self })
    }

    /// Adds labels, for scoring.
    pub fn with_labels(self, labels: Labels) -> Result<Self> {
        self.one_a_node(labels.codes.len(), "labels")?;
        Ok(Self { labels: (!labels.names.is_empty()).then_some(labels), ..self })
    }

    /// The graph, without directions, weights or layers.
    pub fn graph(&self) -> &Graph {
        self.ties.graph()
    }

    /// The edges with all that is known of them.
    pub fn ties(&self) -> &Ties {
        &self.ties
    }

    /// Adds warnings of what was done to the data, which a fit keeps in its summary.
    pub fn with_warnings(mut self, warnings: Vec<String>) -> Self {
        self.warnings.extend(warnings);
        self
    }

    /// The id of each node.
    pub fn ids(&self) -> &[String] {
        &self.ids
    }

    /// The covariates, which may have no columns.
    pub fn covariates(&self) -> &Covariates {
        &self.covariates
    }

    /// What was merged, dropped or assumed when the network was read.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The labels, if any node has one.
    pub fn labels(&self) -> Option<&Labels> {
        self.labels.as_ref()
    }
}
