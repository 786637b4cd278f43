//! The files that ask things of a fitted model: pairs of nodes, and new nodes.

use super::assemble::SIGNS;
use super::covariates::{given_columns, side_by_side};
use super::edges;
use super::encoder::encode_table;
use super::formats::{read_nodes, read_table};
use super::ids::{Ids, loose};
use super::node_table::expect_table;
use super::notes::Notes;
use super::parts::{EdgeList, Features, NodeFile, Tie};
use super::sheet::{Content, Places, Sheet};
use super::source::{Source, shown};
use super::table::{Table, is_unnamed, plain};
use super::values::rank_of;
use crate::config::{DataConfig, LikelihoodChoice};
use crate::error::{Error, Result};
use crate::linalg::Sparse;
use crate::network::{Covariates, Origin, Pair, Ties, fault_of_value};
use crate::setting::{FEATURES, NODES};
use crate::updated;
use foldhash::HashSet;
use std::path::Path;

/// The pairs of a delimited file, in its order, as places in `ids`. Each joins two different nodes.
pub fn read_pairs(
    path: &Path,
    ids: &[String],
    config: &DataConfig,
    warn: impl FnMut(&str),
) -> Result<Vec<(u32, u32)>> {
    let mut warn = warn;
    pairs_of(open_table(path, config, &mut warn)?, ids, config, warn)
}

pub(super) fn open_table(
    path: &Path,
    config: &DataConfig,
    mut warn: impl FnMut(&str),
) -> Result<Table> {
    let mut notes = Notes::default();
    let table = read_table(Source::read(path)?, config, &mut notes)?;
    notes.warnings.iter().for_each(|warning| warn(warning));
    Ok(table)
}

pub(super) fn pairs_of(
    table: Table,
    ids: &[String],
    config: &DataConfig,
    warn: impl FnMut(&str),
) -> Result<Vec<(u32, u32)>> {
    // The columns that the settings name for the edges' ends need not be in a table of pairs.
    let if_there = |name: &Option<String>| {
        name.clone().filter(|name| !table.is_typed() || has_column(&table, name))
    };
    let config = updated!(DataConfig {
        source_column: if_there(&config.source_column),
        target_column: if_there(&config.target_column),
        weight_column: None,
        sign_column: None,
        layer_column: None,
        ..config.clone()
    });
    Ok(placed(table, ids, &config, warn)?.ties.iter().map(|tie| tie.ends).collect())
}

/// The same, for a network `like` this one: each pair with its layer, and `with_weights` its weight. The
/// columns are `layer`, `weight` and `sign`, unless the settings name others.
pub fn read_ties(
    path: &Path,
    ids: &[String],
    like: &Ties,
    with_weights: bool,
    config: &DataConfig,
    mut warn: impl FnMut(&str),
) -> Result<Vec<(Pair, f32)>> {
    ties_of(open_table(path, config, &mut warn)?, ids, like, with_weights, config, warn)
}

pub(super) fn ties_of(
    table: Table,
    ids: &[String],
    like: &Ties,
    with_weights: bool,
    config: &DataConfig,
    warn: impl FnMut(&str),
) -> Result<Vec<(Pair, f32)>> {
    // A signed layer is known by its name without the sign.
    let signs = 1 + usize::from(like.is_signed());
    let unsigned = |name| {
        if like.is_signed() {
            str::trim_end_matches(name, SIGNS[0]).trim_end_matches(':')
        } else {
            name
        }
    };
    let layers: Vec<&str> = like.layer_names().step_by(signs).map(unsigned).collect();
    let usual_sign =
        if with_weights && like.is_signed() && like.is_weighted() && !has_column(&table, "sign") {
            config.weight_column.as_deref().unwrap_or("weight")
        } else {
            "sign"
        };
    let column = |given: &Option<String>, usual: &str, needed: bool| {
        needed.then(|| given.clone().unwrap_or(usual.to_owned()))
    };
    let config = updated!(DataConfig {
        weight_column: column(&config.weight_column, "weight", with_weights && like.is_weighted()),
        sign_column: column(&config.sign_column, usual_sign, with_weights && like.is_signed()),
        layer_column: column(&config.layer_column, "layer", layers.len() > 1),
        likelihood: like.likelihood(),
        ratings: like.ratings().to_vec(),
        ..config.clone()
    });
    let list = placed(table, ids, &config, warn)?;
    let scores = like.rating_scores();
    // A count of zero and the lowest rating are what an unlisted pair has, and so are no edges.
    let weight_of = |value: f32| {
        let weight = match like.likelihood() {
            _ if !with_weights => return Ok(Some(1.0)),
            LikelihoodChoice::Ordinal => {
                rank_of(&scores, value).ok_or("is not among the fit's ratings")? as f32
            }
            _ => value,
        };
        let is_no_edge =
            weight == 0.0 && like.has_zeros() && like.likelihood() != LikelihoodChoice::Lognormal;
        match fault_of_value(like.likelihood(), scores.len(), weight) {
            _ if is_no_edge => Ok(None),
            Some(fault) => Err(fault),
            None => Ok(Some(weight)),
        }
    };
    let tie = |tie: &Tie| {
        let (i, j) = (tie.ends.0 as usize, tie.ends.1 as usize);
        let name = list.layers.get(tie.layer as usize);
        let fault = match name.map_or(Some(0), |name| {
            layers
                .iter()
                .position(|known| known == name)
                .or_else(|| layers.iter().position(|known| loose(known) == loose(name)))
        }) {
            None => format!(
                "the layer {} is not in the fit, which has {}; check its spelling",
                shown(&list.layers[tie.layer as usize]),
                layers.iter().map(|name| shown(name)).collect::<Vec<_>>().join(", ")
            ),
            Some(_) if i.max(j) < like.node_count() && !like.could_link(i, j) => format!(
                "{} and {} are on one side, and a two-mode network links only across; remove the row",
                shown(&ids[i]),
                shown(&ids[j])
            ),
            Some(layer) => {
                let is_foe = like.is_signed() && tie.value < 0.0;
                let pair =
                    Pair { layer: (signs * layer) as u32 + u32::from(is_foe), ..tie.ends.into() };
                match weight_of(if is_foe { -tie.value } else { tie.value }) {
                    Ok(weight) => return Ok(weight.map(|weight| (pair, weight))),
                    Err(fault) => {
                        format!("the weight {} {fault}; mend it, or remove the row", tie.value)
                    }
                }
            }
        };
        Err(list.error(Some(tie), fault))
    };
    list.ties.iter().map(tie).filter_map(Result::transpose).collect()
}

fn has_column(table: &Table, name: &str) -> bool {
    table.len() > 0 && table.row(0).any(|cell| plain(cell) == plain(name))
}

/// The rows of a file, with their ends as places in `ids`.
pub(super) fn placed(
    table: Table,
    ids: &[String],
    config: &DataConfig,
    mut warn: impl FnMut(&str),
) -> Result<EdgeList> {
    let (mut notes, known) = (Notes::default(), Ids::distinct(ids.to_vec()).unwrap_or_default());
    let mut list = edges::pairs(table, config, Some(&known), &mut notes)?;
    let place = |(at, (id, found)): (usize, (&String, Option<u32>))| {
        let unknown = || {
            format!(
                "the node {} is not known; check its spelling, or embed it as a new node",
                shown(id)
            )
        };
        // A name that only looks guarded was read without its apostrophe.
        found
            .or_else(|| known.find(&format!("'{id}")))
            .ok_or_else(|| list.error(list.first_tie(at), unknown()))
    };
    let places: Vec<u32> = list
        .ids
        .iter()
        .zip(known.find_alike(&list.ids))
        .enumerate()
        .map(place)
        .collect::<Result<_>>()?;
    list.ties
        .iter_mut()
        .for_each(|tie| tie.ends = (places[tie.ends.0 as usize], places[tie.ends.1 as usize]));
    if let Some(tie) = list.ties.iter().find(|tie| tie.ends.0 == tie.ends.1) {
        let id = shown(&ids[tie.ends.0 as usize]);
        return Err(list.error(
            Some(tie),
            format!("{id} is paired with itself, and the model has no self-loops; remove the row"),
        ));
    }
    notes.warnings.iter().for_each(|warning| warn(warning));
    Ok(list)
}

/// Nodes that a fit never saw, as they were read.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NewNodes {
    /// Their ids: `new1`, `new2` and so on if the files give none.
    pub ids: Vec<String>,
    /// Their covariates, in the fit's columns.
    pub covariates: Covariates,
    /// Their sides, if their table has the column.
    pub sides: Option<Vec<String>>,
    /// What was assumed in reading them.
    pub warnings: Vec<String>,
}

/// What reading new nodes needs to know of a fit.
pub struct Fitted<'a> {
    pub ids: &'a [String],
    /// Its covariates' names, and how the last of them were made from a table.
    pub names: &'a [String],
    pub origins: &'a [Origin],
    pub id_column: Option<&'a String>,
    /// The columns that its terms read.
    pub term_columns: &'a [String],
    /// The column that may hold their sides, in a two-mode network.
    pub side_column: Option<&'a str>,
}

impl Fitted<'_> {
    /// The column of a table of new nodes that holds their ids: the one that held the fit's. A run of
    /// format version 1 does not say, and then it is a first column that gave no covariate.
    pub(super) fn id_column_in(&self, file: &NodeFile) -> Option<String> {
        let NodeFile::Table(table) = file else { return None };
        let header = || (0..table.len().min(1)).flat_map(|row| table.row(row));
        let is_spare = |name: &&str| {
            let mut used = self
                .origins
                .iter()
                .map(Origin::column)
                .chain(self.term_columns.iter().map(String::as_str));
            used.all(|column| plain(column) != plain(name))
        };
        let spares: Vec<&str> = header().filter(is_spare).collect();
        let only_spare = header()
            .next()
            .filter(|first| self.names.len() == self.origins.len() && spares == [*first]);
        let own = self.id_column.and_then(|own| header().find(|name| plain(name) == plain(own)));
        own.or(only_spare).filter(|name| !is_unnamed(name)).map(str::to_owned)
    }
}

/// Features that are listed by name, in the fit's columns.
fn by_name(features: &Features, names: &[String], notes: &mut Notes) -> Result<Sparse> {
    let known = Ids::distinct(names.to_vec()).unwrap_or_default();
    let places = known.find_alike(features.names.as_deref().unwrap_or_default());
    let all = (0..features.values.rows())
        .flat_map(|i| features.values.row(i).map(move |(k, x)| (i as u32, k, x)));
    let entries: Vec<_> = all.filter_map(|(i, k, x)| Some((i, places[k]?, x))).collect();
    let lost = features.values.nnz() - entries.len();
    if lost > 0 {
        notes.warn(
            &features.path,
            format!("values of features that the fit does not know count as none: {lost}"),
        );
    }
    Sparse::from_entries(features.values.rows(), names.len(), entries)
}

pub fn read_new_nodes(config: &DataConfig, fit: &Fitted) -> Result<NewNodes> {
    let (mut notes, mut sheets, nothing) = (Notes::default(), Vec::new(), HashSet::default());
    let with_ids = |file: &NodeFile| {
        updated!(DataConfig {
            id_column: config.id_column.clone().or(fit.id_column_in(file)),
            ..config.clone()
        })
    };
    if let Some(path) = &config.nodes {
        let file = read_nodes(Source::read(path)?, "nodes", config, &mut notes)?;
        let config = &with_ids(&file);
        sheets.push(Sheet::of_table(
            expect_table(file, NODES)?,
            true,
            config,
            &nothing,
            &mut notes,
        )?);
    }
    if let Some(path) = &config.features {
        let file = read_nodes(Source::read(path)?, "features", config, &mut notes)?;
        let config = &with_ids(&file);
        sheets.push(Sheet::of_features(file, None, config, &nothing, &mut notes)?);
    }
    let new = sheets_of_new_nodes(&sheets, config, fit, notes)?;
    let fresh: HashSet<&String> = new.ids.iter().collect();
    match fit.ids.iter().find(|id| fresh.contains(id)) {
        Some(id) => Err(Error::in_file(
            &sheets[0].path,
            format!(
                "the node {} is in the fit already; give new nodes ids of their own",
                shown(id)
            ),
        )),
        None => Ok(new),
    }
}

pub(super) fn sheets_of_new_nodes(
    sheets: &[Sheet],
    config: &DataConfig,
    fit: &Fitted,
    mut notes: Notes,
) -> Result<NewNodes> {
    let Fitted { names, origins, .. } = *fit;
    let width = names.len();
    let first = sheets.first().ok_or_else(|| {
        Error::invalid(format!("give the new nodes with {FEATURES}, or with {NODES}"))
    })?;
    let path = first.path.clone();
    let ids = first
        .ids
        .clone()
        .unwrap_or_else(|| (1..=first.rows()).map(|row| format!("new{row}")).collect());
    let nodes = Ids::distinct(ids).unwrap_or_default();
    let count = nodes.names.len();
    let places: Vec<Places> =
        sheets.iter().map(|sheet| sheet.places(&nodes, count, &path)).collect::<Result<_>>()?;

    let (plain_width, mut blocks) = (width - origins.len(), Vec::new());
    let wrong_width = |found: usize, path: &Path| {
        Error::in_file(
            path,
            format!(
                "the new nodes have {found} numeric covariates, but the fit had {plain_width}; give the same columns, with {FEATURES}"
            ),
        )
    };
    if plain_width > 0 {
        let (sheet, places) = (&sheets[sheets.len() - 1], &places[sheets.len() - 1]);
        let values = match &sheet.content {
            // Such a list says nothing of the features that its nodes lack.
            Content::Matrix(features)
                if features.is_open
                    && features.names.iter().flatten().any(|name| names.contains(name)) =>
            {
                by_name(features, &names[..plain_width], &mut notes)?
            }
            Content::Matrix(features) => features.values.clone(),
            Content::Table(nodes) | Content::Labels(nodes) => {
                let table = &nodes.table;
                let is_data = |&column: &usize| {
                    Some(column) != nodes.id_column
                        && (column > 0 || table.row_names.is_none())
                        && Some(column) != nodes.label_column(config)
                        && !is_unnamed(&table.header[column])
                        && !fit
                            .term_columns
                            .iter()
                            .any(|name| table.find(name) == Some(column) && !names.contains(name))
                        && Some(column) != fit.side_column.and_then(|name| table.find(name))
                };
                let by_name = names[..plain_width]
                    .iter()
                    .map(|name| table.header.iter().position(|header| header == name));
                let by_name: Option<Vec<usize>> = by_name.collect();
                let columns = by_name
                    .filter(|_| table.is_typed())
                    .unwrap_or_else(|| (0..table.header.len()).filter(is_data).collect());
                if columns.len() != plain_width {
                    return Err(wrong_width(columns.len(), &sheet.path));
                }
                super::node_table::numeric_entries(table, &columns, config)?
                    .into_sparse(&sheet.path)?
            }
            Content::Nothing => Sparse::empty(count, 0),
        };
        if values.cols() != plain_width {
            return Err(wrong_width(values.cols(), &sheet.path));
        }
        blocks.push((values, places));
    }
    let tables: Vec<_> = sheets
        .iter()
        .zip(&places)
        .filter_map(|(sheet, places)| Some((sheet.table()?, places)))
        .collect();
    let holder = |origin: &Origin| {
        tables.iter().position(|(table, _)| table.find(origin.column()).is_some()).unwrap_or(0)
    };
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
        blocks.push((encode_table(table, group, config, &mut notes)?.0, places));
    }
    let (values, absent) = side_by_side(blocks, count);
    let given = given_columns(sheets, &places, count, origins, config);
    let sides = first.table().and_then(|table| {
        Some(table.column(table.find(fit.side_column?)?).map(str::to_owned).collect())
    });
    Ok(NewNodes {
        ids: nodes.names,
        sides,
        covariates: Covariates { absent, given, ..Covariates::new(values) },
        warnings: notes.warnings,
    })
}
