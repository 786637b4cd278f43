//! From the cells that an input has to one value for each ordered pair.

use super::join::{Joined, Nodes};
use crate::config::DataConfig;
use crate::error::{Error, Result};
use crate::input::notes::Notes;
use crate::input::parts::{EdgeList, Grid, Tie};
use crate::input::source::shown;
use crate::network::PairValues;
use crate::setting::{DIRECTED, UNLISTED_AS_ZERO};
use std::cmp::Ordering;
use std::path::Path;

/// Two values that differ by less than this share are one value, rounded in two ways.
const ROUNDING: f32 = 1e-5;

/// A value between two nodes of the network.
#[derive(Clone, Copy)]
pub struct Cell {
    pub ends: (u32, u32),
    pub value: f32,
    /// Its place among the input's ties.
    pub row: usize,
}

/// What a pair's value says of its reverse.
#[derive(Clone, Copy, PartialEq)]
pub enum Reverse {
    /// Nothing.
    Own,
    CopiedIfUnlisted,
    /// They are one pair.
    Same,
}

impl Cell {
    fn unordered(&self) -> (u32, u32) {
        (self.ends.0.min(self.ends.1), self.ends.0.max(self.ends.1))
    }

    fn is_forth(&self) -> bool {
        self.ends.0 < self.ends.1
    }
}

/// Sorts them, and gives the cells of each pair together with those of its reverse.
fn by_pair(cells: &mut [Cell]) -> impl Iterator<Item = &[Cell]> {
    cells.sort_unstable_by_key(|cell| (cell.unordered(), cell.row));
    cells.chunk_by(|a, b| a.unordered() == b.unordered())
}

/// The pairs that are there in one order only.
pub fn count_one_way(cells: &[Cell]) -> usize {
    by_pair(&mut cells.to_vec())
        .filter(|own| own.iter().all(|cell| cell.ends == own[0].ends))
        .count()
}

/// Where values come from.
struct Origin<'a> {
    path: &'a Path,
    ties: &'a [Tie],
    nodes: &'a Nodes<'a>,
}

impl Origin<'_> {
    fn error(&self, cell: &Cell, fault: String) -> Error {
        let [source, target] =
            [cell.ends.0, cell.ends.1].map(|end| shown(&self.nodes.ids.names[end as usize]));
        let line = Some(self.ties[cell.row].line as usize).filter(|&line| line > 0);
        Error::Input {
            path: self.path.to_owned(),
            line,
            message: format!("the pair {source} and {target} {fault}"),
        }
    }

    /// The one value of these cells, if there are any. A missing one gives way to a number. Rounding goes by the `usual` size.
    fn agreed<'c>(&self, usual: f32, cells: impl Iterator<Item = &'c Cell>) -> Result<Option<f32>> {
        let mut agreed: Option<f32> = None;
        for cell in cells {
            let value = cell.value;
            if value.is_infinite() {
                return Err(
                    self.error(cell, "has an infinite value; give it a finite one, or NA".into())
                );
            }
            match agreed.filter(|first| !first.is_nan()) {
                None => agreed = Some(value),
                Some(first) if (first - value).abs() > ROUNDING * first.abs().max(usual) => {
                    return Err(self.error(cell, format!("has two values, {first} and {value}; keep one, make a matrix symmetric, or use {DIRECTED} if those are its two directions")));
                }
                Some(_) => {}
            }
        }
        Ok(agreed)
    }

    fn values(&self, mut cells: Vec<Cell>, reverse: Reverse, unlisted: f32) -> Result<PairValues> {
        let mut rows = vec![Vec::new(); self.nodes.ids.names.len()];
        let sizes = cells.iter().map(|cell| cell.value.abs()).filter(|size| size.is_finite());
        let usual = sizes.sum::<f32>() / cells.len().max(1) as f32;
        for own in by_pair(&mut cells) {
            let of_order = |is_forth: bool| {
                self.agreed(
                    usual,
                    own.iter()
                        .filter(|cell| reverse == Reverse::Same || cell.is_forth() == is_forth),
                )
            };
            let (mut forth, mut back) = (of_order(true)?, of_order(false)?);
            if reverse == Reverse::CopiedIfUnlisted {
                (forth, back) = (forth.or(back), back.or(forth));
            }
            let (i, j) = own[0].unordered();
            for (source, target, value) in [(i, j, forth), (j, i, back)] {
                rows[source as usize]
                    .extend(value.filter(|&value| value != unlisted).map(|value| (target, value)));
            }
        }
        Ok(PairValues { rows, unlisted })
    }
}

pub fn of_list(
    cells: Vec<Cell>,
    list: &EdgeList,
    reverse: Reverse,
    unlisted: f32,
    nodes: &Nodes,
) -> Result<PairValues> {
    Origin { path: &list.path, ties: &list.ties, nodes }.values(cells, reverse, unlisted)
}

/// The triangle of a square matrix that has no value but zero, if just one has none.
fn empty_triangle(grid: &Grid) -> Option<Ordering> {
    let is_empty = |side: &Ordering| {
        grid.ties.iter().all(|tie| tie.ends.0.cmp(&tie.ends.1) != *side || tie.value.is_nan())
    };
    match [Ordering::Less, Ordering::Greater].into_iter().filter(is_empty).collect::<Vec<_>>()[..] {
        [only] => Some(only),
        _ => None,
    }
}

/// Without directions, a cell that is missing where its mirror is zero has that value. Returns the number of pairs
/// with a zero in one order and another value in the other.
fn fill_from_zeros(cells: &mut Vec<Cell>) -> usize {
    let alone: Vec<Cell> = by_pair(cells).filter(|own| own.len() == 1).map(|own| own[0]).collect();
    let (missing, one_way): (Vec<Cell>, Vec<Cell>) =
        alone.into_iter().partition(|cell| cell.value.is_nan());
    cells.extend(missing.into_iter().map(|cell| Cell { value: 0.0, ..cell }));
    one_way.len()
}

pub fn of_matrix(
    grid: &Grid,
    joined: &Joined,
    nodes: &Nodes,
    config: &DataConfig,
    notes: &mut Notes,
) -> Result<PairValues> {
    let (path, [rows, columns]) = (&grid.path, &joined.places);
    let cell = |(row, tie): (usize, &Tie)| {
        let ends = rows[tie.ends.0 as usize].zip(columns[tie.ends.1 as usize])?;
        (ends.0 != ends.1).then_some(Cell { ends, value: tie.value, row })
    };
    let mut cells: Vec<Cell> = grid.ties.iter().enumerate().filter_map(cell).collect();
    let mut reverse =
        if config.directed && !joined.is_across { Reverse::Own } else { Reverse::Same };
    if let Some(empty) = empty_triangle(grid).filter(|_| rows == columns) {
        let before = cells.len();
        cells.retain(|cell| grid.ties[cell.row].ends.0.cmp(&grid.ties[cell.row].ends.1) != empty);
        if reverse == Reverse::Own && cells.len() < before {
            notes.warn(path, "one triangle of the matrix is missing, so each pair was given its value in both directions");
            reverse = Reverse::Same;
        } else if reverse == Reverse::Own {
            notes.warn(path, "one triangle of the matrix is all 0, and was taken so; if a pair has one value in both directions, fill it in");
        }
    } else if reverse == Reverse::Same && !joined.is_across {
        let one_way = fill_from_zeros(&mut cells);
        if one_way > 0 {
            notes.warn(path, format!("pairs that are 0 in one order only were given the value of the other, since direction is not used: {one_way}"));
        }
    }
    let values = Origin { path, ties: &grid.ties, nodes }.values(cells, reverse, 0.0)?;
    let missing = values.rows.iter().flatten().filter(|entry| entry.1.is_nan()).count();
    if missing > 0 {
        let pairs = missing / if reverse == Reverse::Same { 2 } else { 1 };
        notes.warn(path, format!("pairs whose cells are empty or NA have no value: {pairs}; if an empty cell is 0, add {UNLISTED_AS_ZERO}"));
    }
    Ok(values)
}
