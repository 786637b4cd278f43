//! What the readers of single files hand over, before the files are joined.

use super::ids::Ids;
use super::table::{Table, plain};
use crate::error::{Error, Result};
use crate::linalg::Sparse;
use crate::setting::FEATURES;
use std::path::{Path, PathBuf};

/// What the ids of the two sides start with, where both have the same ones.
pub const SIDE_PREFIXES: [&str; 2] = ["left-", "right-"];

/// How an edge file knows its nodes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Naming {
    /// Only as the ends of edges.
    #[default]
    Mentioned,
    /// It lists them all, by name.
    Listed,
    /// As the unnamed rows of a matrix.
    Numbered,
}

/// One row, cell or element of an edge file. Its ends are places in the file's ids.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tie {
    pub ends: (u32, u32),
    /// 1 if the file gives none, and NaN where it says that the pair was not observed.
    pub value: f32,
    /// A place in the file's layers.
    pub layer: u32,
    /// 0 where the format has no lines.
    pub line: u32,
}

impl Tie {
    pub fn new(ends: (u32, u32), value: f32, line: usize) -> Self {
        Self { ends, value, layer: 0, line: line.try_into().unwrap_or(0) }
    }
}

/// All that a file says of pairs of nodes, with nothing merged or dropped.
#[derive(Debug, Default)]
pub struct EdgeList {
    pub path: PathBuf,
    pub ids: Vec<String>,
    pub naming: Naming,
    pub ties: Vec<Tie>,
    /// The names of the kinds of tie, if the file has any.
    pub layers: Vec<String>,
    /// The side of each id, if the file's form is two-mode: false for the first.
    pub sides: Option<Vec<bool>>,
    /// Whether the file says that its edges are directed.
    pub directed: bool,
    /// Whether it is a matrix, which holds an undirected edge twice.
    pub is_matrix: bool,
}

impl EdgeList {
    pub fn new(path: &Path) -> Self {
        Self { path: path.to_owned(), ..Self::default() }
    }

    pub fn error(&self, tie: Option<&Tie>, message: impl Into<String>) -> Error {
        let line = tie.map(|tie| tie.line as usize).filter(|&line| line > 0);
        Error::Input { path: self.path.clone(), line, message: message.into() }
    }

    pub fn mentioned(&self) -> foldhash::HashSet<&str> {
        self.ids.iter().map(String::as_str).collect()
    }

    /// The first tie of the id at this place.
    pub fn first_tie(&self, id: usize) -> Option<&Tie> {
        self.ties.iter().find(|tie| tie.ends.0 as usize == id || tie.ends.1 as usize == id)
    }

    /// Gives each cell of a matrix the node that its column names. Returns the ids: the rows', and then any others.
    pub fn match_columns(&mut self, mut rows: Ids, columns: &[String]) -> Vec<String> {
        let found = rows.find_alike(columns);
        let places: Vec<u32> = found
            .iter()
            .zip(columns)
            .map(|(found, id)| found.unwrap_or_else(|| rows.add(id)))
            .collect();
        self.ties.iter_mut().for_each(|tie| tie.ends.1 = places[tie.ends.1 as usize]);
        rows.names
    }

    /// Gives the rows and the columns of a two-mode file ids of their own, after each other. Where a
    /// name is on both sides, all get their side's word before them.
    pub fn set_sides(&mut self, rows: Vec<String>, columns: Vec<String>) {
        let count = rows.len();
        let both = [rows, columns].concat();
        self.sides = Some((0..both.len()).map(|at| at >= count).collect());
        self.ties.iter_mut().for_each(|tie| tie.ends.1 += count as u32);
        let sided =
            |(at, id): (usize, &String)| format!("{}{id}", SIDE_PREFIXES[usize::from(at >= count)]);
        self.ids = if Ids::distinct(both.clone()).is_ok() {
            both
        } else {
            both.iter().enumerate().map(sided).collect()
        };
    }
}

/// Whether each column has the name of its row, as R's `read.csv` spoils it: `X1` for `1`, and `a.b` for `a b`.
pub fn are_spoilt(rows: &[String], columns: &[String]) -> bool {
    let is_spoilt = |(row, column): (&String, &String)| {
        plain(row) == plain(column) || Some(plain(row).as_str()) == plain(column).strip_prefix('x')
    };
    rows.len() == columns.len() && rows.iter().zip(columns).all(is_spoilt)
}

/// A matrix of values for pairs, whose rows and columns are not yet known as nodes.
#[derive(Clone, Debug)]
pub struct Grid {
    pub path: PathBuf,
    pub shape: [usize; 2],
    /// Of the rows, and of the columns.
    pub names: [Option<Vec<String>>; 2],
    /// The cells that are not zero, each with its row and its column as its ends.
    pub ties: Vec<Tie>,
}

impl From<EdgeList> for Grid {
    /// Of a list that was a matrix.
    fn from(edges: EdgeList) -> Self {
        let EdgeList { path, ids, naming, mut ties, sides, .. } = edges;
        let height = sides.map(|sides| sides.iter().filter(|&&is_second| !is_second).count());
        let names = match height {
            Some(height) => [ids[..height].to_vec(), ids[height..].to_vec()],
            None => [ids.clone(), ids],
        };
        for tie in &mut ties {
            if let Some(height) = height {
                let (i, j) = tie.ends;
                tie.ends = (i.min(j), i.max(j).saturating_sub(height as u32));
            }
        }
        let shape = names.each_ref().map(Vec::len);
        ties.retain(|tie| tie.value != 0.0 && (tie.ends.0 as usize) < shape[0]);
        Self {
            path,
            shape,
            names: names.map(|names| (naming != Naming::Numbered).then_some(names)),
            ties,
        }
    }
}

/// A matrix as it stands in a file.
#[derive(Debug)]
pub struct Entries {
    pub shape: [usize; 2],
    pub entries: Vec<(u32, u32, f32)>,
}

impl Entries {
    pub fn into_sparse(self, path: &Path) -> Result<Sparse> {
        Sparse::from_entries(self.shape[0], self.shape[1], self.entries)
            .map_err(|error| Error::in_file(path, format!("{error}; mend the value")))
    }

    /// Reads it as an adjacency matrix, whose rows have these ids or else count from `first`. One that is
    /// not square is two-mode.
    pub fn into_edges(
        self,
        path: &Path,
        ids: Option<Vec<String>>,
        first: usize,
    ) -> Result<EdgeList> {
        let [rows, columns] = self.shape;
        if ids.as_ref().is_some_and(|ids| [ids.len(); 2] != self.shape) {
            let message = format!(
                "an adjacency matrix must be square, with one name a row, but this is {rows} x {columns}; give covariates with {FEATURES}"
            );
            return Err(Error::in_file(path, message));
        }
        let cells = self.entries.into_iter().filter(|entry| entry.2 != 0.0);
        let mut edges = EdgeList {
            naming: if ids.is_some() { Naming::Listed } else { Naming::Numbered },
            ties: cells.map(|(i, j, value)| Tie::new((i, j), value, 0)).collect(),
            is_matrix: true,
            ..EdgeList::new(path)
        };
        if rows == columns {
            edges.ids = ids.unwrap_or_else(|| Ids::counting(first, rows));
        } else {
            edges.set_sides(Ids::counting(first, rows), Ids::counting(first, columns));
        }
        Ok(edges)
    }
}

/// Covariates that come as a matrix.
#[derive(Debug)]
pub struct Features {
    pub path: PathBuf,
    /// The node of each row, if the file says.
    pub ids: Option<Vec<String>>,
    pub values: Sparse,
    pub names: Option<Vec<String>>,
    /// One a row, empty where it is unknown.
    pub labels: Option<Vec<String>>,
    /// Whether it lists only the features that its nodes have, each by its name.
    pub is_open: bool,
}

impl Features {
    pub fn unnamed(path: &Path, entries: Entries) -> Result<Self> {
        Ok(Self {
            path: path.to_owned(),
            ids: None,
            values: entries.into_sparse(path)?,
            names: None,
            labels: None,
            is_open: false,
        })
    }
}

/// A file about nodes.
pub enum NodeFile {
    Matrix(Features),
    /// Its header is not yet taken.
    Table(Table),
}

/// All that a file of edges holds.
#[derive(Debug, Default)]
pub struct GraphFile {
    pub edges: EdgeList,
    /// One row a node, in the order of `edges.ids`, which are also its first column.
    pub attributes: Option<Table>,
    /// One row an edge, if the settings ask for them to be kept.
    pub edge_attributes: Option<Table>,
    /// One row a node, in that order too.
    pub features: Option<Features>,
    pub labels: Option<Vec<String>>,
}

impl From<EdgeList> for GraphFile {
    fn from(edges: EdgeList) -> Self {
        Self { edges, ..Self::default() }
    }
}
