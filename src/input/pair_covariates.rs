//! Covariates of pairs: a table with a column for each, or a matrix.

use super::cells::{Decimal, is_absent};
use super::edges::{self, tie_value};
use super::formats::{Pairs, read_pair_file};
use super::ids::Ids;
use super::notes::Notes;
use super::parts::{EdgeList, Naming, Tie};
use super::source::{Source, shown};
use super::table::{Table, is_unnamed};
use crate::config::{Auto, DataConfig, Unlisted};
use crate::error::{Error, Result};
use crate::network::{PairCovariate, PairValues};
use crate::setting::DIRECTED;
use crate::updated;
use std::path::Path;

/// The input, before its nodes are known.
pub enum PairInput {
    /// With the name that it has if it is a matrix.
    Table(String, Table),
    /// A matrix's cells or a graph's edges, with their name.
    Cells(String, EdgeList),
}

/// The settings under which pairs are read, in which none of the edge file's columns is named.
pub fn plain_settings(config: &DataConfig) -> DataConfig {
    let DataConfig { decimal, encoding, not_missing, directed, unlisted_pairs, .. } =
        config.clone();
    updated!(DataConfig {
        decimal,
        encoding,
        not_missing,
        directed,
        unlisted_pairs,
        two_mode: Auto::Value(false),
        ..DataConfig::default()
    })
}

impl PairInput {
    /// A matrix is named after its file.
    pub fn open(path: &Path, config: &DataConfig, notes: &mut Notes) -> Result<Self> {
        let name = super::notes::file_name(path).split('.').next().unwrap_or_default().to_owned();
        notes.files.push(format!("pair covariates: {}", path.display()));
        Ok(match read_pair_file(Source::read(path)?, &plain_settings(config))? {
            Pairs::Table(table) => Self::Table(name, table),
            Pairs::Cells(cells) => Self::Cells(name, cells),
        })
    }

    pub fn read(
        self,
        ids: &[String],
        config: &DataConfig,
        notes: &mut Notes,
    ) -> Result<Vec<PairCovariate>> {
        let config = &plain_settings(config);
        let known = Ids::distinct(ids.to_vec()).unwrap_or_default();
        match self {
            Self::Cells(name, cells) => {
                let places = places(&cells, &known, notes)?;
                let values = gathered(&cells, &places, ids, config, |at| Ok(cells.ties[at].value));
                Ok(vec![PairCovariate {
                    name,
                    values: values
                        .map(|values| PairValues { unlisted: 0.0, ..values })
                        .map_err(|error| error.to_string()),
                }])
            }
            Self::Table(name, mut table) => {
                let own_notes = &mut Notes::default();
                if let Some(cells) = edges::as_matrix(&table, config, own_notes)? {
                    return Self::Cells(name, cells).read(ids, config, notes);
                }
                let (list, ends) =
                    edges::listed_pairs(&mut table, config, Some(&known), own_notes)?;
                notes.warnings.append(&mut own_notes.warnings);
                let places = places(&list, &known, notes)?;
                let column = |column: usize| {
                    let decimal = table
                        .decimal(&[column], config.decimal.as_deref())
                        .unwrap_or(Decimal::Point);
                    let value = |row: usize| match table.cell(row, column) {
                        cell if is_absent(cell, config) => Ok(f32::NAN),
                        cell => tie_value(cell, decimal).ok_or_else(|| {
                            table.error(
                                row,
                                format!(
                                    "{} is not a finite number; mend it, or leave it empty",
                                    shown(cell)
                                ),
                            )
                        }),
                    };
                    PairCovariate {
                        name: table.header.get(column).cloned().unwrap_or_else(|| name.clone()),
                        values: gathered(&list, &places, ids, config, value)
                            .map_err(|error| error.to_string()),
                    }
                };
                let is_data = |column: &usize| {
                    !ends.contains(column)
                        && !table.header.get(*column).is_some_and(|name| is_unnamed(name))
                };
                Ok((0..table.full_width()).filter(is_data).map(column).collect())
            }
        }
    }
}

/// The node of each of the list's ids, if the network has it.
fn places(list: &EdgeList, known: &Ids, notes: &mut Notes) -> Result<Vec<Option<u32>>> {
    let nodes = known.names.len();
    if list.naming == Naming::Numbered {
        if list.ids.len() != nodes {
            return Err(list.error(None, format!("this matrix is of {} nodes, and the network has {nodes}; give one row and one column for each", list.ids.len())));
        }
        // Where the nodes are just the numbers of its rows, row k is node k.
        let by_number = |first: usize| known.find_alike(&Ids::counting(first, nodes));
        let numbered = (0..2).map(by_number).find(|places| places.iter().all(Option::is_some));
        if numbered.is_none() {
            notes.warn(
                &list.path,
                "the matrix has no names, so its rows were taken in the order of the nodes",
            );
        }
        return Ok(numbered.unwrap_or_else(|| (0..nodes as u32).map(Some).collect()));
    }
    let places = known.find_alike(&list.ids);
    match places.iter().filter(|place| place.is_none()).count() {
        0 => {}
        strangers if strangers == places.len() => {
            return Err(list.error(
                None,
                format!(
                    "none of its nodes, such as {}, is in the network; check the ids",
                    shown(&list.ids[0])
                ),
            ));
        }
        strangers => notes.warn(
            &list.path,
            format!("nodes that are not in the network were not used: {strangers}"),
        ),
    }
    if list.is_matrix && places.iter().flatten().count() < nodes {
        return Err(list.error(None, "this matrix lacks some of the network's nodes; add them, with NA where a value is not known"));
    }
    Ok(places)
}

/// The value of each of the list's ties. A pair that is listed in one order only has that value in both, unless
/// it is the cell of a matrix and the network is directed.
fn gathered(
    list: &EdgeList,
    places: &[Option<u32>],
    ids: &[String],
    config: &DataConfig,
    value: impl Fn(usize) -> Result<f32>,
) -> Result<PairValues> {
    // (source, target, whether it is only the mirror of a tie, value, tie)
    let mut entries: Vec<(u32, u32, bool, f32, &Tie)> = Vec::new();
    for (at, tie) in list.ties.iter().enumerate() {
        if let Some((i, j)) =
            places[tie.ends.0 as usize].zip(places[tie.ends.1 as usize]).filter(|(i, j)| i != j)
        {
            let value = value(at)?;
            entries.push((i, j, false, value, tie));
            let is_mirrored = !config.directed || !list.is_matrix || list.sides.is_some();
            entries.extend(is_mirrored.then_some((j, i, config.directed, value, tie)));
        }
    }
    entries.sort_by_key(|entry| (entry.0, entry.1, entry.2));
    let mut rows = vec![Vec::new(); ids.len()];
    for same in entries.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
        let (i, j, is_mirror, first, _) = same[0];
        let differs = |other: &&(u32, u32, bool, f32, &Tie)| {
            other.2 == is_mirror && other.3 != first && !(other.3.is_nan() && first.is_nan())
        };
        if let Some(&(_, _, _, other, tie)) = same.iter().find(differs) {
            return Err(twice(list, tie, [&ids[i as usize], &ids[j as usize]], [first, other]));
        }
        rows[i as usize].push((j, first));
    }
    Ok(PairValues {
        rows,
        unlisted: if config.unlisted_pairs == Unlisted::Zero { 0.0 } else { f32::NAN },
    })
}

fn twice(
    list: &EdgeList,
    tie: &Tie,
    [source, target]: [&String; 2],
    [first, other]: [f32; 2],
) -> Error {
    list.error(Some(tie), format!("the pair {} and {} is listed twice, with {first} and with {other}; keep one, or use {DIRECTED} if those are its two directions", shown(source), shown(target)))
}
