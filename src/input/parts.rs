//! What the readers of single files hand over, before the files are joined.

use super::table::Table;
use crate::error::{Error, Result};
use crate::linalg::Sparse;
use foldhash::HashMap;
use std::path::{Path, PathBuf};

/// Distinct ids, numbered in order of first appearance.
#[derive(Debug, Default)]
pub struct Ids {
    pub names: Vec<String>,
    places: HashMap<String, u32>,
}

impl Ids {
    /// The ids `first`, `first + 1`, and so on.
    pub fn counting(first: usize, count: usize) -> Vec<String> {
        (first..first + count).map(|i| i.to_string()).collect()
    }

    /// Fails with the place of the first repeat.
    pub fn distinct(names: Vec<String>) -> std::result::Result<Self, (usize, String)> {
        let mut places = HashMap::with_capacity_and_hasher(names.len(), Default::default());
        match names.iter().zip(0..).position(|(name, place)| places.insert(name.clone(), place).is_some()) {
            Some(repeat) => Err((repeat, names[repeat].clone())),
            None => Ok(Self { names, places }),
        }
    }

    pub fn find(&self, id: &str) -> Option<u32> {
        self.places.get(id).copied()
    }

    pub fn add(&mut self, id: &str) -> u32 {
        self.find(id).unwrap_or_else(|| {
            self.places.insert(id.to_owned(), self.names.len() as u32);
            self.names.push(id.to_owned());
            self.names.len() as u32 - 1
        })
    }
}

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

#[derive(Debug, Default)]
pub struct EdgeList {
    pub path: PathBuf,
    pub ids: Vec<String>,
    /// The line on which each id first stands, where the format has lines.
    pub lines: Vec<usize>,
    pub naming: Naming,
    pub pairs: Vec<(u32, u32)>,
    /// Edges with a weight other than 1.
    pub weighted: usize,
    pub directed: bool,
    /// The line and id of a list's first self-loop.
    pub first_loop: Option<(usize, String)>,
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

    /// Reads it as an adjacency matrix, whose rows have these ids or else count from `first`.
    pub fn into_edges(mut self, path: &Path, ids: Option<Vec<String>>, first: usize) -> Result<EdgeList> {
        let [rows, columns] = self.shape;
        if rows != columns || ids.as_ref().is_some_and(|ids| ids.len() != rows) {
            return Err(Error::in_file(
                path,
                format!(
                    "an adjacency matrix must be square, with one name a row, but this is {rows} x {columns}; give covariates with --features"
                ),
            ));
        }
        self.entries.retain(|entry| entry.2 != 0.0);
        self.entries.sort_unstable_by_key(|&(i, j, _)| (i.min(j), i.max(j), i));
        // A symmetric matrix holds each edge twice, which is no repeat.
        let mut edges = EdgeList {
            path: path.to_owned(),
            naming: if ids.is_some() { Naming::Listed } else { Naming::Numbered },
            ..EdgeList::default()
        };
        for same in self.entries.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1) || (a.0, a.1) == (b.1, b.0)) {
            let (i, j, _) = same[0];
            let one_way = same.iter().filter(|entry| entry.0 == i).count();
            edges.pairs.extend(std::iter::repeat_n((i, j), one_way.max(same.len() - one_way)));
            edges.weighted += usize::from(same.iter().any(|entry| entry.2 != 1.0));
            edges.directed |= i != j && one_way == same.len();
        }
        edges.ids = ids.unwrap_or_else(|| Ids::counting(first, rows));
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
}

impl Features {
    pub fn unnamed(path: &Path, entries: Entries) -> Result<Self> {
        Ok(Self { path: path.to_owned(), ids: None, values: entries.into_sparse(path)?, names: None, labels: None })
    }
}

/// All that a file of edges holds.
#[derive(Debug, Default)]
pub struct GraphFile {
    pub edges: EdgeList,
    /// One row a node, in the order of `edges.ids`, which are also its first column.
    pub attributes: Option<Table>,
    /// One row a node, in that order too.
    pub features: Option<Features>,
    pub labels: Option<Vec<String>>,
}

impl From<EdgeList> for GraphFile {
    fn from(edges: EdgeList) -> Self {
        Self { edges, ..Self::default() }
    }
}
