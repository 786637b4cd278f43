//! The sheets' labels and covariates, with one row a node.

use super::cells::is_missing;
use super::encoder::{encode_table, given_column, learn_table};
use super::ids::Ids;
use super::notes::Notes;
use super::sheet::{Content, Places, Sheet};
use super::source::shown;
use super::table::is_unnamed;
use crate::config::DataConfig;
use crate::error::Result;
use crate::linalg::Sparse;
use crate::network::{Covariates, Gap, GivenColumn, Labels, Origin};
use foldhash::HashSet;
use std::ops::Range;
use std::sync::Arc;

/// The labels of the table of labels, or else of the first sheet that has some.
pub fn labels(
    sheets: &[Sheet],
    places: &[Places],
    nodes: usize,
    notes: &mut Notes,
) -> Option<Labels> {
    let labelled = sheets.iter().zip(places).filter(|(sheet, _)| sheet.labels.is_some());
    let (sheet, places) =
        labelled.min_by_key(|(sheet, _)| !matches!(sheet.content, Content::Labels(_)))?;
    let mut labels = vec![None; nodes];
    for (label, node) in sheet.labels.iter().flatten().zip(places) {
        if let Some(node) = node {
            labels[*node as usize] = Some(label).filter(|label| !is_missing(label));
        }
    }
    let strangers = places.iter().filter(|place| place.is_none()).count();
    if strangers > 0 {
        notes.warn(
            &sheet.path,
            format!("labels of nodes that are not in the network were not used: {strangers}"),
        );
    }
    Some(Labels::new(labels)).filter(|labels| !labels.names.is_empty())
}

/// The matrices' columns and then the tables', side by side, one row a node.
pub fn covariates(
    mut sheets: Vec<Sheet>,
    places: &[Places],
    nodes: usize,
    config: &DataConfig,
    notes: &mut Notes,
) -> Result<Covariates> {
    let label_names: Vec<String> =
        sheets.iter().filter_map(|sheet| sheet.label_name.clone()).collect();
    let (mut matrices, mut tables, mut names, mut origins) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for (sheet, places) in sheets.iter_mut().zip(places) {
        match &mut sheet.content {
            Content::Matrix(features) => {
                names.extend(
                    features
                        .names
                        .take()
                        .unwrap_or_else(|| Ids::counting(names.len() + 1, features.values.cols())),
                );
                let values = std::mem::replace(&mut features.values, Sparse::empty(0, 0));
                matrices.push(((values, Vec::new()), places));
            }
            Content::Table(table) => {
                let mut own = learn_table(table, &label_names, config, notes)?;
                let taken: HashSet<&str> = origins.iter().map(Origin::column).collect();
                if let Some(twice) = own.iter().find(|origin| taken.contains(origin.column())) {
                    notes.warn(
                        &sheet.path,
                        format!(
                            "columns that another table has too, such as {}, were taken from that one",
                            shown(twice.column())
                        ),
                    );
                    own.retain(|origin| !taken.contains(origin.column()));
                }
                tables.push((
                    encode_table(&table.table, &own, config, &mut Notes::default())?,
                    places,
                ));
                origins.extend(own);
            }
            Content::Labels(_) | Content::Nothing => {}
        }
    }
    names.extend(origins.iter().map(|origin| origin.name()));
    let (mut blocks, mut gaps, mut first) = (Vec::new(), Vec::new(), 0);
    for ((values, of_cells), places) in
        matrices.into_iter().chain(tables).filter(|block| block.0.0.cols() > 0)
    {
        gaps.extend(gaps_among_nodes(of_cells, first..first + values.cols(), places, nodes));
        first += values.cols();
        blocks.push((values, places));
    }
    let (values, absent) = side_by_side(blocks, nodes);
    let given = given_columns(&sheets, places, nodes, &origins, config);
    Ok(Covariates { values, names, absent, origins, id_column: None, gaps, given })
}

/// For each node, its row among these, if it has one.
pub fn rows_of(places: &Places, nodes: usize) -> Vec<Option<usize>> {
    let mut rows = vec![None; nodes];
    for (row, node) in places.iter().enumerate() {
        node.iter().for_each(|&node| rows[node as usize] = Some(row));
    }
    rows
}

/// The tables' columns but for their ids and their labels, with one cell a node.
pub fn given_columns(
    sheets: &[Sheet],
    places: &[Places],
    nodes: usize,
    origins: &[Origin],
    config: &DataConfig,
) -> Arc<[GivenColumn]> {
    let is_label =
        |name: &String| sheets.iter().any(|sheet| sheet.label_name.as_ref() == Some(name));
    let mut given = Vec::new();
    for (sheet, places) in sheets.iter().zip(places) {
        let (Content::Table(own) | Content::Labels(own)) = &sheet.content else { continue };
        let rows = rows_of(places, nodes);
        for (column, name) in own.table.header.iter().enumerate() {
            if Some(column) != own.id_column && !is_unnamed(name) && !is_label(name) {
                given.push(given_column(&own.table, column, &rows, origins, config));
            }
        }
    }
    given.into()
}

/// The gaps of a block that fills these `columns`: the nodes without a row there, and those of its missing cells.
fn gaps_among_nodes(
    of_cells: Vec<Gap>,
    columns: Range<usize>,
    places: &Places,
    nodes: usize,
) -> Vec<Gap> {
    let mut has_row = vec![false; nodes];
    places.iter().flatten().for_each(|&node| has_row[node as usize] = true);
    let placed = |gap: Gap| {
        let mut nodes: Vec<u32> =
            gap.nodes.iter().filter_map(|&row| places[row as usize]).collect();
        nodes.sort_unstable();
        Gap { columns: columns.start + gap.columns.start..columns.start + gap.columns.end, nodes }
    };
    let mut gaps: Vec<Gap> = of_cells.into_iter().map(placed).collect();
    gaps.push(Gap {
        columns,
        nodes: (0..nodes as u32).filter(|&node| !has_row[node as usize]).collect(),
    });
    gaps.retain(|gap| !gap.nodes.is_empty());
    gaps
}

/// Also says, for each node, whether no block has a row for it.
pub fn side_by_side(mut blocks: Vec<(Sparse, &Places)>, nodes: usize) -> (Sparse, Vec<bool>) {
    if let [(_, places)] = &blocks[..]
        && places.iter().copied().eq((0..nodes as u32).map(Some))
    {
        return (blocks.remove(0).0, vec![false; nodes]);
    }
    let rows: Vec<Vec<Option<usize>>> =
        blocks.iter().map(|block| rows_of(block.1, nodes)).collect();
    let (mut values, mut entries) =
        (Sparse::empty(0, blocks.iter().map(|block| block.0.cols()).sum()), Vec::new());
    for node in 0..nodes {
        let mut first = 0;
        for ((block, _), rows) in blocks.iter().zip(&rows) {
            entries.extend(
                rows[node]
                    .into_iter()
                    .flat_map(|row| block.row(row))
                    .map(|(column, value)| (first + column, value)),
            );
            first += block.cols();
        }
        values.push_row(entries.drain(..));
    }
    (
        values,
        (0..nodes)
            .map(|node| !rows.is_empty() && rows.iter().all(|rows| rows[node].is_none()))
            .collect(),
    )
}
