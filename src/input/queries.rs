//! The files that ask things of a fitted model: pairs of nodes, and new nodes.

use super::columns;
use super::delimited;
use super::formats::{edge_list, read_nodes};
use super::join::undo_savetxt;
use super::node_table::expect_table;
use super::notes::Notes;
use super::parts::Ids;
use super::sheet::{Content, Places, Sheet, side_by_side};
use super::source::{Source, shown};
use crate::config::DataConfig;
use crate::error::{Error, Result};
use crate::linalg::Sparse;
use crate::network::{Covariates, Origin};
use foldhash::HashSet;
use std::path::Path;

/// The pairs of a delimited file, in its order, as places in `ids`. Each joins two different nodes.
pub fn read_pairs(
    path: &Path,
    ids: &[String],
    config: &DataConfig,
    mut warn: impl FnMut(&str),
) -> Result<Vec<(u32, u32)>> {
    let (mut notes, known) = (Notes::default(), Ids::distinct(ids.to_vec()).unwrap_or_default());
    let text = Source::read(path)?.into_text(config.encoding.as_deref(), &mut notes)?;
    let mut list = edge_list::pairs(delimited::parse(&text, 2, &mut notes)?, config, Some(&known), &mut notes)?;
    undo_savetxt(&mut list, &mut notes);
    let place = |(id, &line): (&String, &usize)| {
        // A name that only looks guarded was read without its apostrophe.
        let found = known.find(id).or_else(|| known.find(&format!("'{id}")));
        found.ok_or_else(|| {
            text.error(
                line,
                format!(
                    "the node {} is not known; check its spelling, or place a new node with `calsm embed`",
                    shown(id)
                ),
            )
        })
    };
    let places: Vec<u32> = list.ids.iter().zip(&list.lines).map(place).collect::<Result<_>>()?;
    if let Some((line, id)) = list.first_loop {
        return Err(text.error(
            line,
            format!("{} is paired with itself, and the model has no self-loops; remove the line", shown(&id)),
        ));
    }
    notes.warnings.iter().for_each(|warning| warn(warning));
    Ok(list.pairs.iter().map(|&(i, j)| (places[i as usize], places[j as usize])).collect())
}

/// Nodes that a fit never saw, as they were read.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NewNodes {
    /// Their ids: `new1`, `new2` and so on if the files give none.
    pub ids: Vec<String>,
    /// Their covariates, in the fit's columns.
    pub covariates: Covariates,
    /// What was assumed in reading them.
    pub warnings: Vec<String>,
}

/// Reads new nodes for a fit that had `width` covariates, the last of them made as `origins` say.
pub fn read_new_nodes(config: &DataConfig, fitted: &[String], width: usize, origins: &[Origin]) -> Result<NewNodes> {
    let (mut notes, mut sheets, nothing) = (Notes::default(), Vec::new(), HashSet::default());
    if let Some(path) = &config.nodes {
        let table = expect_table(read_nodes(Source::read(path)?, "nodes", config, &mut notes)?, "--nodes")?;
        sheets.push(Sheet::of_table(table, true, config, &nothing, &mut notes)?);
    }
    if let Some(path) = &config.features {
        let file = read_nodes(Source::read(path)?, "features", config, &mut notes)?;
        sheets.push(Sheet::of_features(file, None, config, &nothing, &mut notes)?);
    }
    let first = sheets.first().ok_or_else(|| Error::invalid("give the new nodes with --features, or with --nodes"))?;
    let path = first.path.clone();
    let ids = first.ids.clone().unwrap_or_else(|| (1..=first.rows()).map(|row| format!("new{row}")).collect());
    let nodes = Ids::distinct(ids).unwrap_or_default();
    if let Some(id) = fitted.iter().find(|id| nodes.find(id).is_some()) {
        return Err(Error::in_file(
            &path,
            format!("the node {} is in the fit already; give new nodes ids of their own", shown(id)),
        ));
    }
    let count = nodes.names.len();
    let places: Vec<Places> = sheets.iter().map(|sheet| sheet.places(&nodes, count, &path)).collect::<Result<_>>()?;

    let (plain_width, mut blocks) = (width - origins.len(), Vec::new());
    let wrong_width = |found: usize, path: &Path| {
        Error::in_file(
            path,
            format!(
                "the new nodes have {found} numeric covariates, but the fit had {plain_width}; give the same columns, with --features"
            ),
        )
    };
    if plain_width > 0 {
        let (sheet, places) = (&sheets[sheets.len() - 1], &places[sheets.len() - 1]);
        let values = match &sheet.content {
            // A list of features by number says nothing of the columns past its last.
            Content::Matrix(features)
                if features.names.is_some() && features.values.cols() < plain_width && sheet.ids.is_some() =>
            {
                let mut wider = Sparse::empty(0, plain_width);
                (0..sheet.rows()).for_each(|row| wider.push_row(features.values.row(row)));
                wider
            }
            Content::Matrix(features) => features.values.clone(),
            Content::Table(nodes) | Content::Labels(nodes) => {
                let table = &nodes.table;
                let is_data = |&column: &usize| {
                    Some(column) != nodes.id_column
                        && Some(column) != nodes.label_column(config)
                        && !super::table::is_unnamed(&table.header[column])
                };
                let columns: Vec<usize> = (0..table.header.len()).filter(is_data).collect();
                if columns.len() != plain_width {
                    return Err(wrong_width(columns.len(), &sheet.path));
                }
                super::node_table::numeric_entries(table, &columns, config)?.into_sparse(&sheet.path)?
            }
            Content::Nothing => Sparse::empty(count, 0),
        };
        if values.cols() != plain_width {
            return Err(wrong_width(values.cols(), &sheet.path));
        }
        blocks.push((values, places));
    }
    let tables: Vec<_> =
        sheets.iter().zip(&places).filter_map(|(sheet, places)| Some((sheet.table()?, places))).collect();
    let holder =
        |origin: &Origin| tables.iter().position(|(table, _)| table.find(origin.column()).is_some()).unwrap_or(0);
    for group in origins.chunk_by(|a, b| a.column() == b.column() || holder(a) == holder(b)) {
        let no_table = || {
            Error::in_file(
                &path,
                format!(
                    "the fit's covariates came from a table, with columns such as {}; give the new nodes as such a table",
                    shown(group[0].column())
                ),
            )
        };
        let (table, places) = tables.get(holder(&group[0])).ok_or_else(no_table)?;
        blocks.push((columns::encode(table, group, config, &mut notes)?, places));
    }
    let (values, absent) = side_by_side(blocks, count);
    Ok(NewNodes {
        ids: nodes.names,
        covariates: Covariates { absent, ..Covariates::new(values) },
        warnings: notes.warnings,
    })
}
