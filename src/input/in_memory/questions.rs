//! Data in memory that ask things of a fitted model: pairs of nodes, and new nodes.

use super::{COVARIATES, DataFrame, InMemoryCovariates, Index, PAIRS, Series, by_row};
use crate::config::DataConfig;
use crate::error::{Error, Result};
use crate::input::notes::Notes;
use crate::input::parts::NodeFile;
use crate::input::queries::{Fitted, NewNodes, sheets_of_new_nodes, ties_of};
use crate::input::sheet::Sheet;
use crate::network::{Pair, Ties};
use std::path::Path;

impl DataFrame {
    /// Its rows as [`crate::read_ties`] reads a file's: pairs among `ids`, for a network `like` this one.
    pub fn into_ties(
        self,
        ids: &[String],
        like: &Ties,
        with_weights: bool,
        warn: impl FnMut(&str),
    ) -> Result<Vec<(Pair, f32)>> {
        if self.rows() == 0 {
            return Ok(Vec::new());
        }
        let frame = if ids.iter().any(|id| id.trim() != id) { self } else { self.trimmed() };
        let table = frame.into_edge_table(Path::new(PAIRS), 0).map_err(by_row)?;
        ties_of(table, ids, like, with_weights, &DataConfig::default(), warn).map_err(by_row)
    }
}

impl InMemoryCovariates {
    /// New nodes, and the header of the column that held their ids. Rows without names are `new1`, `new2` and so on.
    pub(crate) fn into_new_nodes(self, fit: &Fitted) -> Result<(NewNodes, Option<String>)> {
        let (path, mut notes, mut config) =
            (Path::new(COVARIATES), Notes::default(), DataConfig::default());
        let sheet = match self {
            Self::Frame(mut frame) => {
                let has_index = frame.index.is_some();
                let names = (1..=frame.rows()).map(|row| format!("new{row}"));
                frame.index.get_or_insert(Index {
                    name: String::new(),
                    cells: Series::of_texts(names.collect()),
                });
                let mut table = frame.into_table(path, 0).map_err(by_row)?;
                table.row_names = table.row_names.map(|kind| {
                    if has_index { kind } else { crate::input::table::RowNames::Numbers }
                });
                let file = NodeFile::Table(table);
                config.id_column = fit.id_column_in(&file);
                let table = crate::input::node_table::expect_table(file, crate::setting::NODES)?;
                Sheet::of_table(table, true, &config, &Default::default(), &mut notes)
            }
            Self::Matrix(matrix) => matrix.into_features(path).map(Sheet::of_matrix),
            Self::Attributes(_) => {
                Err(Error::invalid("give the new nodes as a data frame or a matrix"))
            }
        };
        let sheets = [sheet.map_err(by_row)?];
        let new = sheets_of_new_nodes(&sheets, &config, fit, notes).map_err(by_row)?;
        Ok((new, sheets[0].id_header().cloned()))
    }
}
