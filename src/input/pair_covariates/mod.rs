//! Covariates of pairs, in any form that a network may have: a list with a column for each, a matrix, or a graph.

mod cells;
mod join;

pub use join::{Nodes, Order};

use super::cells::{Decimal, is_absent, is_number};
use super::edges::{self, tie_value};
use super::encoder::categories_of;
use super::formats::{Pairs, read_pair_file};
use super::notes::{Notes, file_name};
use super::parts::{EdgeList, Grid, Naming};
use super::source::{Source, shown};
use super::table::{Table, is_unnamed, plain};
use crate::config::{Auto, DataConfig, Unlisted};
use crate::error::Result;
use crate::network::{PairCovariate, PairValues};
use crate::setting::UNLISTED_AS_ZERO;
use crate::updated;
use cells::{Cell, Reverse};
use std::path::Path;

/// One input, before its nodes are known.
pub struct PairInput {
    /// Of its file, or of its object.
    pub name: String,
    /// Its own name within that, if it is one of several matrices.
    pub part: Option<String>,
    pub form: Form,
}

pub enum Form {
    /// A list or a matrix.
    Table(Table),
    Matrix(Grid),
    /// With the attributes of its edges, one row an edge, if it has any.
    Graph(EdgeList, Option<Table>),
}

/// The settings under which pairs are read, in which none of the edge file's columns is named.
pub fn plain_settings(config: &DataConfig) -> DataConfig {
    let DataConfig { decimal, encoding, not_missing, .. } = config.clone();
    updated!(DataConfig {
        decimal,
        encoding,
        not_missing,
        two_mode: Auto::Value(false),
        keeps_edge_attributes: true,
        ..DataConfig::default()
    })
}

impl PairInput {
    /// Without a `name`, it has that of its file.
    pub fn open(
        path: &Path,
        name: Option<String>,
        config: &DataConfig,
        notes: &mut Notes,
    ) -> Result<Self> {
        let stem = || file_name(path).split('.').next().unwrap_or_default().to_owned();
        notes.files.push(format!("pair covariates: {}", path.display()));
        let own_notes = &mut Notes::default();
        let form = match read_pair_file(Source::read(path)?, &plain_settings(config), own_notes)? {
            Pairs::Table(table) => Form::Table(table),
            Pairs::Graph(graph) => Form::Graph(graph.edges, graph.edge_attributes),
        };
        notes.warnings.append(&mut own_notes.warnings);
        Ok(Self { name: name.unwrap_or_else(stem), part: None, form })
    }

    pub fn read(
        self,
        nodes: &Nodes,
        config: &DataConfig,
        notes: &mut Notes,
    ) -> Result<Vec<PairCovariate>> {
        let mut reader = Reader { name: &self.name, nodes, config, notes };
        let mut found = match self.form {
            Form::Table(table) => reader.table(table, self.part.as_ref())?,
            Form::Matrix(grid) => vec![reader.matrix(grid, self.part.clone())?],
            Form::Graph(edges, _) if edges.is_matrix => reader.matrices(edges)?,
            Form::Graph(edges, attributes) => reader.graph(&edges, attributes.as_ref())?,
        };
        for covariate in found.iter_mut().filter(|own| own.is_default && self.part.is_some()) {
            (covariate.column, covariate.is_default) = (self.part.clone(), false);
        }
        Ok(found)
    }
}

struct Reader<'a> {
    name: &'a str,
    nodes: &'a Nodes<'a>,
    config: &'a DataConfig,
    notes: &'a mut Notes,
}

/// The values of one column of a list, and its categories if it holds any.
fn column_values(
    table: &Table,
    column: usize,
    config: &DataConfig,
) -> Result<(Vec<f32>, Vec<String>)> {
    let (declared, cells) = (table.declared_levels(column), table.column(column));
    let decimal = table.decimal(&[column], config.decimal.as_deref()).unwrap_or(Decimal::Point);
    let present = cells.map(|cell| {
        Some(cell)
            .filter(|cell| !cell.is_empty() && (declared.is_some() || !is_absent(cell, config)))
    });
    let values: Vec<Option<f32>> = present
        .clone()
        .map(|cell| cell.map_or(Some(f32::NAN), |cell| tie_value(cell, decimal)))
        .collect();
    let first_text = values.iter().position(Option::is_none);
    // A few words among numbers are a fault, and no categories.
    let is_mostly_text = || {
        2 * present.clone().flatten().filter(|cell| !is_number(cell)).count()
            > present.clone().flatten().count()
    };
    if declared.is_some() || (first_text.is_some() && is_mostly_text()) {
        let categories = categories_of(present, declared.as_deref().unwrap_or_default());
        let codes =
            categories.codes.iter().map(|code| code.map_or(f32::NAN, |code| (code + 1) as f32));
        return Ok((codes.collect(), categories.levels));
    }
    match first_text {
        Some(row) => Err(table.error(
            row,
            format!(
                "{} is not a finite number; mend it, or leave it empty",
                shown(table.cell(row, column))
            ),
        )),
        None => Ok((values.into_iter().flatten().collect(), Vec::new())),
    }
}

impl Reader<'_> {
    fn covariate(&self, column: Option<String>, values: Result<PairValues>) -> PairCovariate {
        PairCovariate {
            source: self.name.to_owned(),
            is_default: column.is_none(),
            column,
            values: values.map_err(|error| error.to_string()),
            levels: Vec::new(),
        }
    }

    fn tell(&mut self, found: &[PairCovariate], path: &Path, how: &str) {
        let names: Vec<String> = found.iter().map(|own| shown(own.name())).collect();
        let noun = if names.len() == 1 { "covariate" } else { "covariates" };
        let of_file = if path.extension().is_some() {
            format!("{}, ", file_name(path))
        } else {
            String::new()
        };
        self.notes
            .pair_joins
            .push(format!("Read the pair {noun} {} from {of_file}{how}.", names.join(", ")));
    }

    fn table(&mut self, mut table: Table, part: Option<&String>) -> Result<Vec<PairCovariate>> {
        let (mut config, own_notes) = (plain_settings(self.config), &mut Notes::default());
        // A table that has the edges' own columns is read as they were.
        if let [source, target] = &self.notes.end_names[..]
            && table.len() > 0
            && [source, target]
                .iter()
                .all(|name| !is_number(name) && table.row(0).any(|cell| cell == *name))
        {
            (config.source_column, config.target_column) =
                (Some(source.clone()), Some(target.clone()));
        }
        config.unlisted_pairs = self.config.unlisted_pairs;
        let known = self.nodes.spellings();
        let found =
            match edges::read_values(&mut table, &config, &known, &self.nodes.shapes(), own_notes)?
            {
                edges::Values::Matrix(grid) => vec![self.matrix(grid, part.cloned())?],
                edges::Values::Ties(list) => self.graph(&list, None)?,
                edges::Values::List(list, ends) => {
                    let is_data = |column: &usize| {
                        !ends.contains(column)
                            && !table.header.get(*column).is_some_and(|name| is_unnamed(name))
                    };
                    match &(0..table.full_width()).filter(is_data).collect::<Vec<_>>()[..] {
                        [] => self.graph(&list, None)?,
                        columns => self.list(&list, &table, columns)?,
                    }
                }
            };
        self.notes.warnings.append(&mut own_notes.warnings);
        Ok(found)
    }

    fn matrix(&mut self, grid: Grid, column: Option<String>) -> Result<PairCovariate> {
        let joined = self.nodes.join_matrix(&grid, self.notes)?;
        let values = cells::of_matrix(&grid, &joined, self.nodes, self.config, self.notes);
        let found = [self.covariate(column, values)];
        self.tell(&found, &grid.path, &format!("a matrix, joined {}", joined.how));
        let [found] = found;
        Ok(found)
    }

    /// One for each relation of a file.
    fn matrices(&mut self, edges: EdgeList) -> Result<Vec<PairCovariate>> {
        let names = edges.layers.clone();
        let grid = Grid::from(edges);
        if names.len() < 2 {
            return Ok(vec![self.matrix(grid, None)?]);
        }
        let of_layer = |(layer, name): (u32, String)| {
            let ties = grid.ties.iter().filter(|tie| tie.layer == layer).copied().collect();
            self.matrix(Grid { ties, ..grid.clone() }, Some(name))
        };
        (0..).zip(names).map(of_layer).collect()
    }

    /// The covariate in a column whose rows are the list's `cells`.
    fn column(
        &self,
        list: &EdgeList,
        cells: &[Cell],
        table: &Table,
        column: usize,
        reverse: Reverse,
        unlisted: f32,
    ) -> PairCovariate {
        let name = table.header.get(column).cloned().unwrap_or_else(|| (column + 1).to_string());
        let mut levels = Vec::new();
        let values = column_values(table, column, self.config).and_then(|(values, own_levels)| {
            levels = own_levels;
            let cells = cells.iter().map(|&cell| Cell { value: values[cell.row], ..cell });
            cells::of_list(cells.collect(), list, reverse, unlisted, self.nodes)
        });
        PairCovariate { levels, ..self.covariate(Some(name), values) }
    }

    fn list(
        &mut self,
        list: &EdgeList,
        table: &Table,
        columns: &[usize],
    ) -> Result<Vec<PairCovariate>> {
        let (cells, how) = self.nodes.join_list(list, self.notes)?;
        let is_zero = self.config.unlisted_pairs == Unlisted::Zero;
        let reverse = match self.config.directed {
            true if is_zero => Reverse::Own,
            true => Reverse::CopiedIfUnlisted,
            false => Reverse::Same,
        };
        let copied =
            if reverse == Reverse::CopiedIfUnlisted { cells::count_one_way(&cells) } else { 0 };
        if copied > 0 && self.nodes.sides.is_none() {
            self.notes.warn(&list.path, format!("pairs that are listed in one order only were given those values in both: {copied}; if their reverses are 0, add {UNLISTED_AS_ZERO}"));
        }
        let unlisted = if is_zero { 0.0 } else { f32::NAN };
        let mut found: Vec<_> = columns
            .iter()
            .map(|&column| self.column(list, &cells, table, column, reverse, unlisted))
            .collect();
        if let [only] = &mut found[..] {
            only.is_default = true;
            only.column.take_if(|_| table.header.is_empty());
        }
        let others = if is_zero { "0" } else { "missing" };
        self.tell(
            &found,
            &list.path,
            &format!("a list, joined {how}, in which a pair that is not listed is {others}"),
        );
        Ok(found)
    }

    /// Each edge counts one, as in ergm, unless it has a weight. Each attribute and each relation is a covariate too.
    fn graph(&mut self, list: &EdgeList, attributes: Option<&Table>) -> Result<Vec<PairCovariate>> {
        let (cells, how) = self.nodes.join_list(list, self.notes)?;
        let has_arcs = list.directed || list.naming == Naming::Mentioned;
        let reverse = if self.config.directed && has_arcs { Reverse::Own } else { Reverse::Same };
        let of_cells = |cells: Vec<Cell>| cells::of_list(cells, list, reverse, 0.0, self.nodes);
        let mut found = Vec::new();
        if let Some(table) = attributes {
            // The pairs that a graph marks as not observed come after its edges.
            let edges: Vec<Cell> =
                cells.iter().filter(|cell| cell.row < table.len()).copied().collect();
            found.extend(
                (0..table.header.len())
                    .map(|column| self.column(list, &edges, table, column, reverse, 0.0)),
            );
        }
        for (layer, name) in (0..).zip(&list.layers).filter(|_| list.layers.len() > 1) {
            let own = cells.iter().filter(|cell| list.ties[cell.row].layer == layer).copied();
            found.push(self.covariate(Some(name.clone()), of_cells(own.collect())));
        }
        let named = |wanted: &str| found.iter().position(|own| plain(own.name()) == plain(wanted));
        match named(self.name).or_else(|| ["weight", "value"].into_iter().find_map(named)) {
            Some(at) => {
                found[at].is_default = true;
                if found[at].name() != self.name {
                    let (source, taken) = (self.name, shown(found[at].name()));
                    self.notes.warn(&list.path, format!("edgecov({source}) takes the attribute {taken} of its edges; for 1 on each edge, write edgecov({source} != 0)"));
                }
            }
            None => found.insert(0, self.covariate(None, of_cells(cells))),
        }
        self.tell(
            &found,
            &list.path,
            &format!("a graph, joined {how}, in which a pair without an edge is 0"),
        );
        Ok(found)
    }
}
