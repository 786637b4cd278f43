//! One file's facts about nodes, and their gathering into the network's covariates and labels.

use super::cells::is_missing;
use super::encoder::{encode_table, learn_table};
use super::formats::triples;
use super::ids::Ids;
use super::node_table::{NodeTable, Prepared, prepare};
use super::notes::Notes;
use super::parts::{Features, NodeFile};
use super::source::{Source, shown};
use super::table::{Table, is_unnamed};
use crate::config::DataConfig;
use crate::error::{Error, Result};
use crate::linalg::Sparse;
use crate::network::Gap;
use crate::network::{Covariates, Labels};
use foldhash::HashSet;
use std::ops::Range;
use std::path::{Path, PathBuf};

pub enum Content {
    Matrix(Features),
    Table(NodeTable),
    /// A table of labels, whose other columns are no covariates.
    Labels(NodeTable),
    Nothing,
}

pub struct Sheet {
    pub path: PathBuf,
    /// The node of each row. Without them, rows follow the order of the nodes.
    pub ids: Option<Vec<String>>,
    pub labels: Option<Vec<String>>,
    pub label_name: Option<String>,
    pub content: Content,
}

/// For each row of a sheet, its node, if the network has it.
pub type Places = Vec<Option<u32>>;

impl Sheet {
    fn of_matrix(mut features: Features) -> Self {
        Self {
            path: features.path.clone(),
            ids: features.ids.take(),
            labels: features.labels.take(),
            label_name: None,
            content: Content::Matrix(features),
        }
    }

    pub fn with_table(self, nodes: NodeTable, config: &DataConfig) -> Self {
        let label_column = nodes.label_column(config);
        let labels =
            label_column.map(|column| nodes.table.column(column).map(str::to_owned).collect());
        Self {
            labels,
            label_name: label_column.map(|column| nodes.table.header[column].clone()),
            content: Content::Table(nodes),
            ..self
        }
    }

    pub fn of_table(
        table: Table,
        needs_ids: bool,
        config: &DataConfig,
        mentioned: &HashSet<&str>,
        notes: &mut Notes,
    ) -> Result<Self> {
        Ok(match prepare(table, config, mentioned, needs_ids, notes)? {
            Prepared::Matrix(features) => Self::of_matrix(features),
            Prepared::Table(nodes) => {
                let ids = nodes.ids()?.map(|ids| ids.names);
                Self {
                    path: nodes.table.path.clone(),
                    ids,
                    labels: None,
                    label_name: None,
                    content: Content::Nothing,
                }
                .with_table(nodes, config)
            }
        })
    }

    /// Its labels are the column asked for, or `label`, or the only one beside the ids.
    pub fn of_labels(
        table: Table,
        config: &DataConfig,
        mentioned: &HashSet<&str>,
        notes: &mut Notes,
    ) -> Result<Self> {
        let mut sheet = Self::of_table(table, true, config, mentioned, notes)?;
        if let Content::Table(nodes) = std::mem::replace(&mut sheet.content, Content::Nothing) {
            let table = &nodes.table;
            let others: Vec<usize> = (0..table.header.len())
                .filter(|&column| {
                    Some(column) != nodes.id_column
                        && !is_unnamed(&table.header[column])
                        && config.side_column.as_ref().and_then(|name| table.find(name))
                            != Some(column)
                })
                .collect();
            match (&sheet.labels, &others[..]) {
                (Some(_), _) | (None, []) => {}
                (None, &[column]) => {
                    (sheet.labels, sheet.label_name) = (
                        Some(table.column(column).map(str::to_owned).collect()),
                        Some(table.header[column].clone()),
                    )
                }
                (None, _) => {
                    return Err(table.no_such_column(
                        config.label_column.as_deref().unwrap_or("label"),
                        "--label-column",
                    ));
                }
            }
            sheet.content = Content::Labels(nodes);
        }
        Ok(sheet)
    }

    pub fn of_features(
        file: NodeFile,
        names: Option<&Path>,
        config: &DataConfig,
        mentioned: &HashSet<&str>,
        notes: &mut Notes,
    ) -> Result<Self> {
        let mut sheet = match file {
            NodeFile::Matrix(features) => Self::of_matrix(features),
            NodeFile::Table(table) => match triples::read(&table, config, notes)? {
                Some(features) => Self::of_matrix(features),
                None => Self::of_table(table, false, config, mentioned, notes)?,
            },
        };
        if let (Content::Matrix(features), Some(path)) = (&mut sheet.content, names) {
            let text = Source::read(path)?.into_text(config.encoding.as_deref(), notes)?;
            let names: Vec<String> = text
                .body
                .lines()
                .map(str::trim)
                .filter(|name| !name.is_empty())
                .map(str::to_owned)
                .collect();
            if names.len() != features.values.cols() {
                return Err(Error::in_file(
                    path,
                    format!(
                        "there are {} names for {} covariates; give one a line, without a header",
                        names.len(),
                        features.values.cols()
                    ),
                ));
            }
            features.names = Some(names);
        }
        Ok(sheet)
    }

    pub fn table(&self) -> Option<&Table> {
        match &self.content {
            Content::Table(nodes) | Content::Labels(nodes) => Some(&nodes.table),
            _ => None,
        }
    }

    /// The header of its column of ids.
    pub fn id_header(&self) -> Option<&String> {
        let Content::Table(NodeTable { table, id_column }) = &self.content else { return None };
        table.header.get((*id_column)?).filter(|name| !is_unnamed(name))
    }

    /// Whether it says more of its nodes than their labels.
    pub fn describes(&self) -> bool {
        matches!(self.content, Content::Matrix(_) | Content::Table(_))
    }

    pub fn rows(&self) -> usize {
        match &self.content {
            Content::Matrix(features) => features.values.rows(),
            Content::Table(nodes) | Content::Labels(nodes) => nodes.table.len(),
            Content::Nothing => self.labels.as_ref().map_or(0, Vec::len),
        }
    }

    /// Adds the nodes that only this sheet has, and warns of those that it lacks.
    pub fn add_nodes(&self, nodes: &mut Ids, notes: &mut Notes) -> Result<()> {
        let (Some(ids), before) = (&self.ids, nodes.names.len()) else { return Ok(()) };
        let found = nodes.find_alike(ids);
        ids.iter()
            .zip(found)
            .filter(|(_, place)| place.is_none())
            .for_each(|(id, _)| _ = nodes.add(id));
        let added = nodes.names.len() - before;
        let lacking = nodes.names.len().saturating_sub(ids.len());
        if added == ids.len() && before > 0 && added > 0 {
            return Err(Error::in_file(
                &self.path,
                format!(
                    "none of its ids, such as {}, is a node of the other files, such as {}; check --id-column",
                    shown(&ids[0]),
                    shown(&nodes.names[0])
                ),
            ));
        }
        if added > 0 {
            notes.warn(
                &self.path,
                format!(
                    "nodes that no other file has were kept, as isolated ones: {added}, first {}",
                    shown(&nodes.names[before])
                ),
            );
        }
        if lacking > 0 {
            notes.warn(
                &self.path,
                format!("nodes without a row here were kept, without these covariates: {lacking}"),
            );
        }
        Ok(())
    }

    /// Unnamed rows are the first `listed` nodes, which the file `listed_in` gave.
    pub fn places(&self, nodes: &Ids, listed: usize, listed_in: &Path) -> Result<Places> {
        match &self.ids {
            Some(ids) => Ok(nodes.find_alike(ids)),
            None => self.own_places(&(0..listed as u32).collect::<Vec<_>>(), listed_in),
        }
    }

    /// Rows that follow these nodes, one each.
    pub fn own_places(&self, nodes: &[u32], listed_in: &Path) -> Result<Places> {
        let (rows, listed) = (self.rows(), nodes.len());
        if rows == listed {
            return Ok(nodes.iter().copied().map(Some).collect());
        }
        let hint = match &self.content {
            Content::Matrix(features) if features.values.cols() == listed => {
                "the matrix seems transposed"
            }
            _ if rows.abs_diff(listed) == 1 => {
                "they are off by one, as when a header is missing or counted as a row"
            }
            _ => "list every node, isolated ones too",
        };
        Err(Error::in_file(
            &self.path,
            format!(
                "there are {rows} rows of covariates, but {} has {listed} nodes; give one row a node, in the same order ({hint})",
                listed_in.display()
            ),
        ))
    }
}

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
    sheets: Vec<Sheet>,
    places: &[Places],
    nodes: usize,
    config: &DataConfig,
    notes: &mut Notes,
) -> Result<Covariates> {
    let label_names: Vec<String> =
        sheets.iter().filter_map(|sheet| sheet.label_name.clone()).collect();
    let (mut matrices, mut tables, mut names, mut origins) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for (sheet, places) in sheets.into_iter().zip(places) {
        match sheet.content {
            Content::Matrix(features) => {
                names.extend(
                    features
                        .names
                        .unwrap_or_else(|| Ids::counting(names.len() + 1, features.values.cols())),
                );
                matrices.push(((features.values, Vec::new()), places));
            }
            Content::Table(table) => {
                let mut own = learn_table(&table, &label_names, config, notes)?;
                let taken: HashSet<&str> =
                    origins.iter().map(crate::network::Origin::column).collect();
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
    Ok(Covariates { values, names, absent, origins, id_column: None, gaps })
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
    let row_of = |places: &Places| {
        let mut rows = vec![None; nodes];
        places
            .iter()
            .enumerate()
            .for_each(|(row, node)| node.iter().for_each(|&node| rows[node as usize] = Some(row)));
        rows
    };
    let rows: Vec<Vec<Option<usize>>> = blocks.iter().map(|block| row_of(block.1)).collect();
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
