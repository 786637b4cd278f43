//! Putting the files' nodes into one order.

use super::ids::{Ids, loose};
use super::notes::Notes;
use super::parts::{EdgeList, Naming};
use super::source::shown;
use crate::error::{Error, Result};
use crate::setting::{ID_COLUMN, NODES};
use std::path::Path;

/// The least and greatest of ids that are all plain whole numbers.
fn integer_range<'a>(ids: impl IntoIterator<Item = &'a String>) -> Option<(usize, usize)> {
    let mut numbers = ids
        .into_iter()
        .map(|id| id.parse::<usize>().ok().filter(|_| id == "0" || !id.starts_with(['0', '+'])));
    let first = numbers.next()??;
    numbers
        .try_fold((first, first), |(low, high), number| Some((low.min(number?), high.max(number?))))
}

/// The first of ids that count up without a gap, in any order.
fn counting_from(ids: &[String]) -> Option<usize> {
    integer_range(ids).filter(|&(low, high)| high - low == ids.len() - 1).map(|range| range.0)
}

/// The ids of a matrix's `rows` when no file names them: the edges must use the rows' numbers.
pub fn number_rows(edges: &EdgeList, features: &Path, rows: usize) -> Result<Vec<String>> {
    let refuse = |why: String| {
        Err(Error::in_file(
            features,
            format!("{why}; list the nodes in the order of these rows, with {NODES}"),
        ))
    };
    match integer_range(&edges.ids) {
        None => {
            refuse("the rows have no ids, and the edges name their nodes by text, so the two cannot be matched".into())
        }
        Some((0, high)) if high < rows => Ok(Ids::counting(0, rows)),
        Some((1.., high)) if high == rows => Ok(Ids::counting(1, rows)),
        Some((low, high)) if high < rows => refuse(format!(
            "there are {rows} rows and the edges use nodes {low} to {high}, which may count from 0 or from 1, and a wrong guess would be off by one"
        )),
        Some((low, high)) => refuse(format!(
            "there are {rows} rows, but the edges use nodes {low} to {high}, which needs {}",
            (high - low.min(1)).saturating_add(1)
        )),
    }
}

/// A warning, for a node table whose ids are the numbers of a matrix's rows in another order.
pub const ROWS_BY_NUMBER: &str = "it has no names of nodes, so its row k was taken for the node with the id k, though the node table is in another order; if its rows follow that table, give it names";

/// The place in `nodes` of each of the edge file's ids. Those that are not there yet are added.
pub fn place_edge_ids(
    edges: &EdgeList,
    nodes: &mut Ids,
    listed_in: &Path,
    allow_unlisted: bool,
    notes: &mut Notes,
) -> Result<Vec<u32>> {
    let (listed, table) = (nodes.names.len(), listed_in.display());
    if edges.naming == Naming::Numbered {
        if edges.ids.len() != listed {
            return Err(Error::in_file(
                &edges.path,
                format!(
                    "the matrix has {} rows, but {table} has {listed} nodes; give one for each row, in order",
                    edges.ids.len()
                ),
            ));
        }
        let by_number = counting_from(&nodes.names).filter(|&first| first <= 1);
        let place = |row: usize| {
            by_number.and_then(|first| nodes.find(&(first + row).to_string())).unwrap_or(row as u32)
        };
        let places: Vec<u32> = (0..listed).map(place).collect();
        if !places.is_sorted() {
            notes.warn(&edges.path, ROWS_BY_NUMBER);
        }
        return Ok(places);
    }
    // pandas and R turn whole numbers into 7.0 and 1e+05.
    let found = nodes.find_alike(&edges.ids);
    if let Some((id, _)) =
        edges.ids.iter().zip(&found).find(|(id, place)| place.is_some() && nodes.find(id).is_none())
    {
        notes.warn(
            &edges.path,
            format!("ids such as {} were matched to those of the node table that differ only in number format, Unicode form or kind of space", shown(id)),
        );
    }
    let unlisted: Vec<usize> = (0..found.len()).filter(|&at| found[at].is_none()).collect();
    if let Some(&first) = unlisted.first() {
        let id = shown(&edges.ids[first]);
        let line = edges.first_tie(first).map(|tie| tie.line).filter(|&line| line > 0);
        let refuse = |message: String| Err(edges.error(edges.first_tie(first), message));
        let shifted = counting_from(&nodes.names).zip(integer_range(&edges.ids)).is_some_and(
            |(start, (low, high))| match start {
                0 => low > 0 && high == listed,
                1 => low == 0 && high < listed,
                _ => false,
            },
        );
        if shifted {
            return refuse(format!(
                "the node {id} is not in {table}, and the two seem off by one: one counts from 0 and the other from 1; renumber one of them, or add that node to the table"
            ));
        }
        // tidygraph and D3 give each edge's ends as rows of the node table.
        let is_named = nodes.names.iter().all(|name| name.parse::<f64>().is_err());
        if let Some((low, _)) =
            integer_range(&edges.ids).filter(|&(low, high)| is_named && high < listed + low.min(1))
        {
            let from = low.min(1);
            notes.warn(
                &edges.path,
                format!("the edges' ends were read as row numbers of {table}, counted from {from}"),
            );
            return Ok(edges
                .ids
                .iter()
                .filter_map(|id| id.parse::<u32>().ok())
                .map(|number| number - from as u32)
                .collect());
        }
        let alike = nodes.names.iter().find(|name| loose(name) == loose(&edges.ids[first]));
        if let Some(alike) = alike.filter(|_| unlisted.len() == found.len()) {
            return refuse(format!(
                "no node of the edges is in {table}, which writes {id} as {}; ids must match in letter case and leading zeros",
                shown(alike)
            ));
        }
        if unlisted.len() == found.len() {
            return refuse(format!(
                "no node of the edges, such as {id}, is in {table}, which has ids such as {}; check {ID_COLUMN}",
                shown(nodes.names.first().map_or("", String::as_str))
            ));
        }
        if !allow_unlisted {
            return refuse(format!(
                "the node {id} is not in {table}; add it there, or set data.allow_unlisted_nodes = true"
            ));
        }
        let hint = alike
            .map(|name| format!(" (ids must match exactly, and the table has {})", shown(name)))
            .unwrap_or_default();
        let place = line.map(|line| format!(" on line {line}")).unwrap_or_default();
        let table = listed_in.file_name().unwrap_or_default().to_string_lossy();
        notes.warn(
            &edges.path,
            format!(
                "nodes that {table} lacks were kept, without its covariates: {}, first {id}{place}{hint}",
                unlisted.len()
            ),
        );
    }
    Ok(found
        .into_iter()
        .zip(&edges.ids)
        .map(|(place, id)| place.unwrap_or_else(|| nodes.add(id)))
        .collect())
}
