//! Matrices in memory, as edges and as covariates. Where their rows and columns have names, the names count.

use crate::config::{Auto, DataConfig};
use crate::error::{Error, Result};
use crate::input::cells::is_number;
use crate::input::edges::narrowed;
use crate::input::frame::{DataFrame, Series};
use crate::input::ids::Ids;
use crate::input::parts::{EdgeList, Entries, Features, Grid, Naming, Tie, are_spoilt};
use crate::input::source::shown;

use crate::setting::TWO_MODE;
use std::path::Path;

/// A list of edges has its two ends, and perhaps a weight, a time and a layer.
const MOST_LIST_COLUMNS: usize = 5;

/// A sparse matrix, whose rows and columns may have names.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct NamedMatrix {
    /// Its rows and its columns.
    pub shape: [usize; 2],
    /// (row, column, value), counted from 0. Entries of one cell add up, and NaN is a cell that was not observed.
    pub entries: Vec<(u32, u32, f64)>,
    /// The names of the rows, and of the columns.
    pub names: [Option<Series>; 2],
}

/// Whether rows and columns with these names are nodes of one kind. Two kinds may well be numbered alike, but
/// then the numbers of one lie within those of the other.
fn name_one_mode(rows: &Ids, columns: &[String]) -> bool {
    let shared = rows.find_alike(columns).iter().flatten().count();
    let [fewer, more] = [rows.names.len().min(columns.len()), rows.names.len().max(columns.len())];
    match columns.iter().all(|name| is_number(name)) {
        true => shared == more || (2 * shared > fewer && shared < fewer),
        false => 4 * shared > fewer,
    }
}

impl NamedMatrix {
    /// An unnamed one.
    pub fn new(shape: [usize; 2], entries: Vec<(u32, u32, f64)>) -> Self {
        Self { shape, entries, names: [None, None] }
    }

    /// A data frame of numbers whose headers are the names of its rows. Those count from `first` if it has none.
    pub(super) fn of_square_frame(frame: &DataFrame, first: usize) -> Option<Self> {
        let (size, headers) = (frame.rows(), frame.columns.iter().map(|(name, _)| name.clone()));
        if size != frame.columns.len() || size < 3 {
            return None;
        }
        let columns: Vec<String> = headers.collect();
        let rows = frame
            .index
            .as_ref()
            .map_or_else(|| Ids::counting(first, size), |index| index.cells.texts());
        let is_permuted =
            Ids::distinct(rows.clone()).ok()?.find_alike(&columns).iter().all(Option::is_some);
        if !is_permuted && !are_spoilt(&rows, &columns) {
            return None;
        }
        let mut entries = Vec::new();
        for (j, (_, cells)) in (0..).zip(&frame.columns) {
            for i in 0..size {
                entries
                    .extend(Some((i as u32, j, cells.number(i)?)).filter(|entry| entry.2 != 0.0));
            }
        }
        let names = [rows, columns].map(|names| Some(Series::of_texts(names)));
        Some(Self { shape: [size; 2], entries, names })
    }

    /// One entry a cell, in order, without zeros.
    fn summed(mut self, path: &Path) -> Result<Self> {
        let lengths =
            [0, 1].map(|axis| self.names[axis].as_ref().map_or(self.shape[axis], Series::len));
        let is_outside = |&(i, j, _): &(u32, u32, f64)| {
            i as usize >= self.shape[0] || j as usize >= self.shape[1]
        };
        if lengths != self.shape || self.entries.iter().any(is_outside) {
            return Err(Error::in_file(
                path,
                "the matrix's names or entries do not fit its shape; build it again",
            ));
        }
        self.entries.sort_by_key(|&(i, j, _)| (i, j));
        self.entries.dedup_by(|next, kept| {
            let is_same = (next.0, next.1) == (kept.0, kept.1);
            kept.2 += if is_same { next.2 } else { 0.0 };
            is_same
        });
        self.entries.retain(|entry| entry.2 != 0.0);
        Ok(self)
    }

    /// Whether it is a few long columns, or rows, of which the first two are full of whole numbers past one.
    fn is_edge_list(&self) -> bool {
        let along = usize::from(self.shape[1] > self.shape[0]);
        let (length, width) = (self.shape[along], self.shape[1 - along]);
        let is_end = |entry: &&(u32, u32, f64)| [entry.1, entry.0][along] < 2;
        let ends: Vec<f64> = self.entries.iter().filter(is_end).map(|entry| entry.2).collect();
        let is_full = width == 2 || 2 * ends.len() > 3 * length;
        self.names[along].is_none()
            && (2..=MOST_LIST_COLUMNS).contains(&width)
            && length > width
            && is_full
            && ends.iter().all(|end| end.fract() == 0.0)
            && ends.iter().any(|&end| end > 1.0)
    }

    fn is_symmetric(&self) -> bool {
        let is_mirrored = |&(i, j, _): &(u32, u32, f64)| {
            self.entries.binary_search_by_key(&(j, i), |entry| (entry.0, entry.1)).is_ok()
        };
        let is_hollow = self.entries.iter().all(|entry| entry.0 != entry.1);
        is_hollow && self.entries.iter().all(is_mirrored)
    }

    /// Its cells as ties. Unnamed nodes count from `first`, through the rows and then a second mode's columns.
    pub(super) fn into_edges(
        self,
        path: &Path,
        first: usize,
        config: &DataConfig,
    ) -> Result<EdgeList> {
        let matrix = self.summed(path)?;
        let asked = config.two_mode.value().filter(|_| config.side_column.is_none());
        if asked != Some(true) && matrix.is_edge_list() {
            let message = format!(
                "this array looks like a list of edges, with their ends in two columns or rows; give that as a data frame with one edge a row, or for an incidence matrix use {TWO_MODE}"
            );
            return Err(Error::in_file(path, message));
        }
        let distinct = |names: &Series| {
            let repeated = |(_, id): (usize, String)| {
                Error::in_file(
                    path,
                    format!("the id {} is given twice; ids must be distinct", shown(&id)),
                )
            };
            Ids::distinct(names.texts()).map_err(repeated)
        };
        let [rows, columns] =
            matrix.names.each_ref().map(|names| names.as_ref().map(distinct).transpose());
        let ([height, width], rows, columns) = (matrix.shape, rows?, columns?);
        let tie = |&(i, j, value): &(u32, u32, f64)| Tie::new((i, j), narrowed(value), 0);
        let naming =
            if rows.is_some() || columns.is_some() { Naming::Listed } else { Naming::Numbered };
        let mut edges = EdgeList {
            ties: matrix.entries.iter().map(tie).collect(),
            naming,
            is_matrix: true,
            ..EdgeList::new(path)
        };
        let is_square = height == width && asked != Some(true);
        match (rows, columns) {
            (Some(rows), Some(columns)) if is_square && are_spoilt(&rows.names, &columns.names) => {
                edges.ids = rows.names
            }
            (Some(rows), Some(columns))
                if asked != Some(true) && name_one_mode(&rows, &columns.names) =>
            {
                edges.ids = edges.match_columns(rows, &columns.names)
            }
            (Some(rows), Some(_))
                if is_square && (matrix.is_symmetric() || asked == Some(false)) =>
            {
                edges.ids = rows.names
            }
            (Some(rows), Some(columns)) if config.two_mode == Auto::Value(false) => {
                edges.ids = edges.match_columns(rows, &columns.names)
            }
            (Some(names), None) | (None, Some(names)) if is_square => edges.ids = names.names,
            (None, None) if is_square => edges.ids = Ids::counting(first, height),
            (rows, columns) => edges.set_sides(
                rows.map_or_else(|| Ids::counting(first, height), |ids| ids.names),
                columns.map_or_else(|| Ids::counting(first + height, width), |ids| ids.names),
            ),
        }
        Ok(edges)
    }

    /// Its cells as the values of pairs.
    pub(super) fn into_grid(self, path: &Path) -> Result<Grid> {
        let Self { shape, entries, names } = self.summed(path)?;
        let names = names.map(|names| names.map(|names| names.texts()));
        if let Some((_, id)) =
            names.iter().flatten().find_map(|own| Ids::distinct(own.clone()).err())
        {
            return Err(Error::in_file(
                path,
                format!("the id {} is given twice; ids must be distinct", shown(&id)),
            ));
        }
        let ties = entries.into_iter().map(|(i, j, value)| Tie::new((i, j), narrowed(value), 0));
        Ok(Grid { path: path.to_owned(), shape, names, ties: ties.collect() })
    }

    pub(super) fn into_features(self, path: &Path) -> Result<Features> {
        let Self { shape, entries, names: [rows, columns] } = self.summed(path)?;
        let entries: Vec<_> =
            entries.into_iter().map(|(i, j, value)| (i, j, value as f32)).collect();
        if entries.iter().any(|entry| !entry.2.is_finite()) {
            return Err(Error::in_file(
                path,
                "a matrix of covariates must be finite; a data frame may have missing values",
            ));
        }
        let ids = rows.map(|ids| ids.texts());
        if let Some(Err((_, id))) = ids.clone().map(Ids::distinct) {
            return Err(Error::in_file(
                path,
                format!("the id {} has a second row; remove one", shown(&id)),
            ));
        }
        Ok(Features {
            ids,
            names: columns.map(|names| names.texts()),
            ..Features::unnamed(path, Entries { shape, entries })?
        })
    }
}

/// One list with a layer for each matrix, whose nodes are matched by their names.
pub fn stacked(layers: Vec<(String, EdgeList)>, path: &Path) -> Result<EdgeList> {
    let (mut all, mut ids, mut sides) =
        (EdgeList { is_matrix: true, ..EdgeList::new(path) }, Ids::default(), Vec::new());
    for (layer, (name, own)) in (0..).zip(layers) {
        let is_alike = own.naming == all.naming && own.sides.is_some() == all.sides.is_some();
        if layer > 0
            && (!is_alike
                || (own.naming == Naming::Numbered
                    && (own.ids != ids.names || own.sides != all.sides)))
        {
            let message = format!(
                "the layer {} cannot be matched to the first; give the matrices one shape, or give them all names",
                shown(&name)
            );
            return Err(Error::in_file(path, message));
        }
        let places: Vec<u32> = own.ids.iter().map(|id| ids.add(id)).collect();
        sides.resize(ids.names.len(), false);
        places
            .iter()
            .zip(own.sides.iter().flatten())
            .for_each(|(&place, &side)| sides[place as usize] = side);
        let placed = |tie: Tie| Tie {
            ends: (places[tie.ends.0 as usize], places[tie.ends.1 as usize]),
            layer,
            ..tie
        };
        all.ties.extend(own.ties.into_iter().map(placed));
        all.layers.push(name);
        all.naming = own.naming;
        all.sides = own.sides.map(|_| sides.clone());
    }
    Ok(EdgeList { ids: ids.names, ..all })
}
