//! Reading a network from the files that people have. `docs/data.md` describes the rules.

mod assemble;
mod cells;
mod delimited;
mod edges;
mod encoder;
mod folder;
mod formats;
mod ids;
mod join;
mod kinds;
mod limits;
mod memory;
mod node_table;
mod notes;
mod parts;
mod queries;
mod sheet;
mod source;
mod spellings;
mod table;

pub use cells::needs_guard;
pub use encoder::{Column, encode_columns};
pub use memory::EdgeTable;
pub use notes::{ColumnReport, Inspection};
pub use queries::{Fitted, NewNodes, read_new_nodes, read_pairs, read_ties};

use crate::config::DataConfig;
use crate::error::{Error, Result};
use crate::network::{Covariates, Network};
use assemble::{Asked, assemble};
use folder::Files;
use foldhash::HashSet;
use formats::{read_graph, read_nodes};
use ids::Ids;
use node_table::{NodeTable, expect_table};
use notes::Notes;
use parts::{GraphFile, Naming, NodeFile};
use sheet::{Content, Sheet};
use source::Source;
use std::path::Path;

/// Reads and joins the files that `config` names. Whatever was merged, dropped or assumed is in
/// the [`Inspection`], and in [`Network::warnings`].
pub fn read(config: &DataConfig) -> Result<(Network, Inspection)> {
    let (mut files, mut notes) = (Files::resolve(config)?, Notes::default());
    let edge_file = Source::read(&files.edges)?;
    if files.nodes.is_none() && formats::holds_nodes(&edge_file, config) {
        files.nodes = Some(files.edges.clone());
    }
    let mut open = |path: &Option<std::path::PathBuf>, part: &str| {
        path.as_deref()
            .map(|path| read_nodes(Source::read(path)?, part, config, &mut notes))
            .transpose()
    };
    let (nodes, features, labels) = (
        open(&files.nodes, "nodes")?,
        open(&files.features, "features")?,
        open(&files.labels, "labels")?,
    );
    let known = [&nodes, &labels, &features].into_iter().flatten().find_map(possible_ids);
    let GraphFile { mut edges, attributes, features: own_features, labels: own_labels } =
        read_graph(edge_file, config, known.as_ref(), &mut notes)?;
    drop(known);
    spellings::merge_spellings(&mut edges, &mut notes);
    spellings::warn_of_twins(&edges, &mut notes);

    // Sheets come in the order in which they may fix the order of the nodes.
    let mentioned: HashSet<&str> = edges.ids.iter().map(String::as_str).collect();
    let mut sheets = Vec::new();
    if let Some(nodes) = nodes {
        sheets.push(Sheet::of_table(
            expect_table(nodes, "--nodes")?,
            true,
            config,
            &mentioned,
            &mut notes,
        )?);
    }
    if let Some(labels) = labels {
        sheets.push(Sheet::of_labels(
            expect_table(labels, "--labels")?,
            config,
            &mentioned,
            &mut notes,
        )?);
    }
    let listing = sheets.len();
    let replaced = features.is_some();
    if let Some(features) = features {
        sheets.push(Sheet::of_features(
            features,
            files.feature_names.as_deref(),
            config,
            &mentioned,
            &mut notes,
        )?);
    }
    drop(mentioned);
    let from_files = sheets.len();
    let own = |content| Sheet {
        path: edges.path.clone(),
        ids: None,
        labels: None,
        label_name: None,
        content,
    };
    sheets.extend(attributes.map(|table| {
        own(Content::Nothing).with_table(NodeTable { table, id_column: Some(0) }, config)
    }));
    sheets
        .extend(own_features.filter(|_| !replaced).map(|features| own(Content::Matrix(features))));
    sheets.extend(own_labels.map(|labels| Sheet { labels: Some(labels), ..own(Content::Nothing) }));
    check_named_columns(&sheets, config)?;

    // A graph file that lists its nodes orders them, unless a table does so for unnamed rows.
    let unnamed = sheets[..from_files].iter().find(|sheet| sheet.ids.is_none());
    let first_named = sheets[..from_files].iter().position(|sheet| sheet.ids.is_some());
    let only_labels = |at: usize| !sheets[at].describes();
    let ordering = match first_named {
        _ if files.labels_order_rows && unnamed.is_some() => Some(listing - 1),
        Some(at) if only_labels(at) && edges.naming == Naming::Listed => None,
        Some(at) if only_labels(at) && unnamed.is_none() && from_files > listing => Some(listing),
        at => at,
    };
    let (ids, listed_in) = match (ordering, unnamed) {
        (Some(at), _) => (sheets[at].ids.clone().unwrap_or_default(), sheets[at].path.clone()),
        (None, Some(sheet)) if edges.naming == Naming::Mentioned && !edges.ids.is_empty() => {
            (join::number_rows(&edges, &sheet.path, sheet.rows())?, sheet.path.clone())
        }
        (None, _) => (edges.ids.clone(), edges.path.clone()),
    };
    let mut nodes = Ids::distinct(ids).map_err(|(_, id)| {
        Error::in_file(
            &listed_in,
            format!("the id {} stands for two nodes; ids must be distinct", source::shown(&id)),
        )
    })?;
    let listed = nodes.names.len();
    let others = sheets[..from_files]
        .iter()
        .enumerate()
        .filter(|&(at, sheet)| Some(at) != ordering && sheet.describes());
    let allow_unlisted =
        config.allow_unlisted_nodes || (ordering.is_some_and(only_labels) && unnamed.is_none());
    let places = join::place_edge_ids(&edges, &mut nodes, &listed_in, allow_unlisted, &mut notes)?;
    for (_, sheet) in others {
        sheet.add_nodes(&mut nodes, &mut notes)?;
    }
    let rows = |(at, sheet): (usize, &Sheet)| {
        if at < from_files {
            sheet.places(&nodes, listed, &listed_in)
        } else {
            sheet.own_places(&places, &edges.path)
        }
    };
    let rows = sheets.iter().enumerate().map(rows).collect::<Result<Vec<_>>>()?;

    let sides = match kinds::sides_by_column(&sheets, &rows, &nodes.names, config)? {
        None => assemble::sides_by_form(&edges, &places, nodes.names.len(), config, &mut notes)?,
        sides => sides,
    };
    let unobserved = config.unobserved.as_ref().map(|path| {
        read_pairs(path, &nodes.names, config, |warning| notes.warnings.push(warning.to_owned()))
    });
    let asked = Asked {
        directed: config.directed,
        weighted: config.weight_column.is_some(),
        layered: config.layer_column.is_some(),
        signed: config.sign_column.is_some(),
        sides,
        unobserved: unobserved.transpose()?.unwrap_or_default(),
    };
    let ties = assemble(edges, &places, nodes.names.len(), asked, &mut notes)?;
    // The sides are no covariate.
    let mut config = config.clone();
    config.ignore_columns.extend(config.side_column.clone());
    let labels = sheet::labels(&sheets, &rows, ties.node_count(), &mut notes);
    let id_column = sheets.iter().find_map(Sheet::id_header).cloned();
    let covariates = Covariates {
        id_column,
        ..sheet::covariates(sheets, &rows, ties.node_count(), &config, &mut notes)?
    };
    let network =
        Network { ties, ids: nodes.names, covariates, labels, warnings: notes.warnings.clone() };
    let inspection = Inspection::new(&network, notes);
    Ok((network, inspection))
}

/// Whatever might be a node's id in a file about nodes, before its header is known.
fn possible_ids(file: &NodeFile) -> Option<Ids> {
    let mut ids = Ids::default();
    match file {
        NodeFile::Matrix(features) => features.ids.as_ref()?.iter().for_each(|id| _ = ids.add(id)),
        NodeFile::Table(table) => (0..2)
            .flat_map(|column| {
                table.column(column).skip(usize::from(column > 0 || table.len() > 1))
            })
            .for_each(|id| _ = ids.add(id)),
    }
    Some(ids)
}

/// A column that the settings name must be in some table: a misspelt label would become a covariate.
fn check_named_columns(sheets: &[Sheet], config: &DataConfig) -> Result<()> {
    let named = [
        (config.id_column.as_slice(), "--id-column"),
        (config.label_column.as_slice(), "--label-column"),
        (config.side_column.as_slice(), "--side-column"),
        (&config.ignore_columns, "--ignore-columns"),
        (&config.category_columns, "--category-columns"),
    ];
    for (name, flag) in
        named.into_iter().flat_map(|(names, flag)| names.iter().map(move |name| (name, flag)))
    {
        let mut tables = sheets.iter().filter_map(Sheet::table);
        if !tables.clone().any(|table| table.find(name).is_some()) {
            let no_table = || {
                Error::invalid(format!(
                    "{flag} names the column {}, but no node table was given; add --nodes",
                    source::shown(name)
                ))
            };
            return Err(tables
                .next()
                .map_or_else(no_table, |table| table.no_such_column(name, flag)));
        }
    }
    Ok(())
}

/// The cells of a small delimited file, row by row.
pub(crate) fn read_cells(path: &Path) -> Result<Vec<Vec<String>>> {
    let notes = &mut Notes::default();
    let table = delimited::parse(&Source::read(path)?.into_text(None, notes)?, 1, notes)?;
    Ok((0..table.len()).map(|row| table.row(row).map(str::to_owned).collect()).collect())
}
