//! One file's facts about nodes.

use super::formats::triples;
use super::ids::Ids;
use super::node_table::{NodeTable, Prepared, prepare};
use super::notes::{Notes, file_name};
use super::parts::{Features, NodeFile};
use super::source::{Source, shown};
use super::table::{Table, is_unnamed};
use crate::config::DataConfig;
use crate::error::{Error, Result};
use crate::setting::{ID_COLUMN, LABEL_COLUMN};
use foldhash::HashSet;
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
    pub fn new(path: &Path, content: Content) -> Self {
        Self { path: path.to_owned(), ids: None, labels: None, label_name: None, content }
    }

    /// The same, with its columns kept from the covariates.
    pub fn set_aside(self) -> Self {
        match self.content {
            Content::Table(nodes) => Self { content: Content::Labels(nodes), ..self },
            _ => self,
        }
    }

    /// Its name, and how its rows found their nodes.
    pub fn how_joined(&self) -> String {
        let how = match (self.id_header(), &self.ids) {
            (Some(header), _) => format!("by the column {}", shown(header)),
            (None, Some(_)) => "by the names or numbers of its rows".into(),
            (None, None) => "by the order of its rows".into(),
        };
        format!("{}, joined {how}", file_name(&self.path))
    }

    /// Warns of rows that are no nodes, and of nodes without a row.
    pub fn check_nodes(&self, nodes: &Ids, allow_unlisted: bool, notes: &mut Notes) -> Result<()> {
        let (Some(ids), Some(first)) = (&self.ids, nodes.names.first()) else { return Ok(()) };
        let found = nodes.find_alike(ids).iter().flatten().count();
        let (lacking, strangers) = (nodes.names.len().saturating_sub(found), ids.len() - found);
        if found == 0 {
            let message = format!(
                "no row here is named for a node, such as {}; give a row for each node, with the ids as the index or in the column that {ID_COLUMN} names",
                shown(first)
            );
            return Err(Error::in_file(&self.path, message));
        }
        if lacking > 0 && !allow_unlisted {
            return Err(Error::in_file(
                &self.path,
                format!(
                    "nodes without a row here: {lacking}; add them, or set data.allow_unlisted_nodes = true"
                ),
            ));
        }
        if lacking > 0 {
            notes.warn(
                &self.path,
                format!("nodes that the covariates lack were kept without them: {lacking}"),
            );
        }
        if strangers > 0 {
            notes.warn(
                &self.path,
                format!("rows that are no nodes of the graph were not used: {strangers}"),
            );
        }
        Ok(())
    }

    pub fn of_matrix(mut features: Features) -> Self {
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
                        LABEL_COLUMN,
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
                    "none of its ids, such as {}, is a node of the other files, such as {}; check {ID_COLUMN}",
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
