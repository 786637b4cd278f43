//! Data that a program holds in memory. They become what files become, and are read by the same rules.

mod matrix;
mod object;
mod questions;

use super::frame::{DataFrame, Index, Series};
pub use matrix::NamedMatrix;
pub use object::GraphObject;

use super::files::{NodeFiles, gather_files};
use super::folder::Files;
use super::gather::Gathered;
use super::ids::Ids;
use super::node_table::NodeTable;
use super::notes::{Inspection, Notes};
use super::pair_covariates::{Form, PairInput, plain_settings};
use super::parts::{EdgeList, Naming};
use super::sheet::{Content, Sheet};
use super::source::shown;
use super::table::RowNames;
use super::{edges, join, queries};
use crate::config::{Auto, DataConfig, LikelihoodChoice};
use crate::error::{Error, Result};
use crate::network::Network;
use crate::setting::LAYER_COLUMN;

use std::path::{Path, PathBuf};

/// What messages call the inputs, in place of a file's name.
const EDGES: &str = "edges";
const COVARIATES: &str = "covariates";
const PAIRS: &str = "pairs";
const PAIR_COVARIATES: &str = "pair covariates";

/// The language that holds the data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Caller {
    /// Rows and nodes without names count from 0.
    #[default]
    Python,
    /// They count from 1.
    R,
}

impl Caller {
    fn first_number(self) -> usize {
        usize::from(self == Self::R)
    }
}

/// A graph in memory.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum InMemoryGraph {
    /// Whatever a file's table may be: a list of edges or of dyads, or a matrix.
    Frame(DataFrame),
    /// An adjacency or an incidence matrix.
    Matrix(NamedMatrix),
    /// One for each layer, with its name.
    Layers(Vec<(String, InMemoryGraph)>),
    /// A graph library's own object.
    Object(GraphObject),
    /// A file, among pair covariates. That of a network is named by the settings.
    File(PathBuf),
}

/// Covariates in memory.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum InMemoryCovariates {
    /// A table of nodes.
    Frame(DataFrame),
    /// One row a node.
    Matrix(NamedMatrix),
    /// The names of the graph's own attributes that are to be taken, which may be none.
    Attributes(Vec<String>),
}

/// The inputs of a fit that are in memory. Those that are lacking come from the files that the settings name.
///
/// ```
/// use calsm::{Config, DataFrame, InMemory, InMemoryGraph, Series};
///
/// let ends = [("from", vec![1, 2, 3]), ("to", vec![2, 3, 1])];
/// let columns = ends.map(|(name, ids)| (name.to_owned(), Series::Whole(ids)));
/// let mut held = InMemory::default();
/// held.graph = Some(InMemoryGraph::Frame(DataFrame::new(columns.to_vec())));
/// let (network, inspection, _) = held.read(&Config::default().data)?;
/// assert_eq!((network.ids().len(), inspection.edges), (3, 3));
/// # Ok::<(), calsm::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct InMemory {
    /// Who holds them.
    pub caller: Caller,
    /// The graph.
    pub graph: Option<InMemoryGraph>,
    /// The covariates. Without them, a graph's own attributes are taken.
    pub covariates: Option<InMemoryCovariates>,
    /// Columns for the settings to name, as the sides or the labels. Without an index, one has a row for each node
    /// in the order of the result.
    pub node_values: Vec<DataFrame>,
    /// Pairs that are neither edges nor non-edges.
    pub unobserved: Option<DataFrame>,
    /// Covariates of pairs: lists with a column for each, or matrices or graphs, which take the name beside them.
    pub pair_covariates: Vec<(String, InMemoryGraph)>,
    /// It is not read: the terms see every attribute of the graph, whether or not it was chosen.
    pub terms: String,
}

/// Where the ids were found, so that a caller can give them back in their own types. Columns count from 0, and an
/// index is the first.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct IdPlaces {
    /// The columns of the ends, if the graph is a list in a data frame.
    pub ends: Vec<usize>,
    /// The attribute of a graph object that holds them.
    pub attribute: Option<String>,
    /// The header of the covariates' column of ids, which is empty for an index without a name.
    pub covariates: Option<String>,
    /// Whether the graph has no ids of its own.
    pub is_numbered: bool,
}

/// What reading the inputs shares.
struct Reader {
    config: DataConfig,
    notes: Notes,
    first_number: usize,
    places: IdPlaces,
    /// A graph object's attributes, with its ids as the index.
    attributes: Option<DataFrame>,
}

fn is_in_order(ids: &[String], first: usize) -> bool {
    ids.iter().zip(first..).all(|(id, number)| id.parse() == Ok(number))
}

impl Reader {
    fn edge_list(&mut self, graph: InMemoryGraph, known: Option<&Ids>) -> Result<EdgeList> {
        let path = Path::new(EDGES);
        if let InMemoryGraph::Frame(frame)
        | InMemoryGraph::Object(GraphObject { edges: frame, .. }) = &graph
        {
            self.take_ratings(frame);
        }
        match graph {
            InMemoryGraph::Frame(frame) => {
                let square = NamedMatrix::of_square_frame(&frame, self.first_number);
                let edges = match square {
                    Some(matrix) => self.edge_list(InMemoryGraph::Matrix(matrix), known)?,
                    None => edges::read(
                        frame.trimmed().into_edge_table(path, 0)?,
                        &self.config,
                        known,
                        &mut self.notes,
                    )?,
                };
                self.notes.format = "a data frame".into();
                Ok(edges)
            }
            InMemoryGraph::Matrix(matrix) => {
                let [height, width] = matrix.shape;
                let edges = matrix.into_edges(path, self.first_number, &self.config)?;
                let shape = if edges.sides.is_some() {
                    "an incidence matrix"
                } else {
                    "an adjacency matrix"
                };
                self.notes.format = format!("an array of {height} x {width}");
                self.notes.shape = Some(shape.into());
                Ok(edges)
            }
            InMemoryGraph::Layers(layers) => {
                let read = |(name, graph): (String, InMemoryGraph)| match self
                    .edge_list(graph, known)?
                {
                    edges if edges.is_matrix => Ok((name, edges)),
                    _ => Err(Error::in_file(
                        path,
                        format!(
                            "the layer {} is no matrix; give lists of edges as one data frame, with {LAYER_COLUMN}",
                            shown(&name)
                        ),
                    )),
                };
                let layers: Vec<_> = layers.into_iter().map(read).collect::<Result<_>>()?;
                self.config.layer_column.get_or_insert("layer".into());
                self.notes.format = format!("{} layers", layers.len());
                matrix::stacked(layers, path)
            }
            InMemoryGraph::Object(object) => self.edges_of_object(object),
            InMemoryGraph::File(file) => Err(Error::in_file(
                &file,
                "a layer must be a matrix in memory; read this file first",
            )),
        }
    }

    /// An ordered factor of weights gives the ratings, unless the settings do.
    fn take_ratings(&mut self, edges: &DataFrame) {
        let config = &mut self.config;
        if config.likelihood == LikelihoodChoice::Ordinal && config.ratings.is_empty() {
            let levels = config.weight_column.as_ref().and_then(|name| edges.ordered_levels(name));
            config.ratings = levels.unwrap_or_default();
        }
    }

    fn edges_of_object(&mut self, mut object: GraphObject) -> Result<EdgeList> {
        /// Where igraph and NetworkX keep a node's side.
        const SIDE_ATTRIBUTES: [&str; 2] = ["type", "bipartite"];
        let (attribute, ids) = object.take_ids(&self.config).unzip();
        let ids = ids.map(|ids| ids.texts());
        let edges = object.edge_list(
            ids,
            self.first_number,
            Path::new(EDGES),
            &self.config,
            &mut self.notes,
        )?;
        let columns = &mut object.nodes.columns;
        if let Some(first_side) = object.first_side.filter(|_| self.config.side_column.is_none()) {
            let sides = (0..object.node_count).map(|node| u32::from(node >= first_side));
            columns.push((
                "(side)".into(),
                Series::Categories(vec!["first".into(), "second".into()], sides.collect()),
            ));
            self.config.side_column = Some("(side)".into());
        }
        if self.config.two_mode == Auto::Value(true) && self.config.side_column.is_none() {
            let is_there = |name: &&str| columns.iter().any(|column| column.0 == *name);
            self.config.side_column = SIDE_ATTRIBUTES.into_iter().find(is_there).map(str::to_owned);
        }
        let index = Index {
            name: attribute.clone().unwrap_or_default(),
            cells: Series::of_texts(edges.ids.clone()),
        };
        self.attributes = Some(DataFrame { index: Some(index), ..object.nodes });
        self.places.attribute = attribute;
        self.notes.format = "a graph object".into();
        Ok(edges)
    }

    /// A frame whose index holds its ids, if it has one.
    fn sheet_of(&self, frame: DataFrame) -> Result<Sheet> {
        let (path, id_column) = (Path::new(COVARIATES), frame.index.as_ref().map(|_| 0));
        let mut table = frame.into_table(path, 0)?;
        table.take_header();
        let nodes = NodeTable { table, id_column };
        let ids = nodes.ids()?.map(|ids| ids.names);
        Ok(Sheet { ids, ..Sheet::new(path, Content::Nothing) }.with_table(nodes, &self.config))
    }

    /// Adds the graph's attributes, of which only the `chosen` are covariates, if any were chosen.
    fn add_attributes(&mut self, gathered: &mut Gathered, chosen: Option<&[String]>) -> Result<()> {
        let attributes = self.attributes.take().unwrap_or_default();
        let own =
            |frame| Ok::<_, Error>(Sheet { path: "the graph".into(), ..self.sheet_of(frame)? });
        let column = |name: &String| {
            let names: Vec<String> =
                attributes.columns.iter().map(|column| shown(&column.0)).collect();
            let unknown = || {
                Error::invalid(format!(
                    "the nodes have no attribute {}; they have [{}]",
                    shown(name),
                    names.join(", ")
                ))
            };
            attributes.columns.iter().find(|column| column.0 == *name).cloned().ok_or_else(unknown)
        };
        if let Some(names) = chosen.filter(|names| !names.is_empty()) {
            let columns = names.iter().map(column).collect::<Result<_>>()?;
            gathered.own_sheets.push(own(DataFrame { index: attributes.index.clone(), columns })?);
        }
        if attributes.index.is_some() {
            let is_chosen_from = chosen.is_some();
            let all = own(attributes)?;
            gathered.own_sheets.push(if is_chosen_from { all.set_aside() } else { all });
        }
        Ok(())
    }

    /// A table of nodes, with its ids found.
    fn sheet_of_frame(&mut self, mut frame: DataFrame, edges: &EdgeList) -> Result<Sheet> {
        let counting = Index::counting(self.first_number, frame.rows());
        frame.index.get_or_insert(counting);
        let is_padded = |id: &String| id.trim() != id;
        let frame = if edges.ids.iter().any(is_padded) { frame } else { frame.trimmed() };
        let table = frame.into_table(Path::new(COVARIATES), 0)?;
        let mut sheet =
            Sheet::of_table(table, true, &self.config, &edges.mentioned(), &mut self.notes)?;
        let Content::Table(NodeTable { table, id_column: Some(id_column) }) = &sheet.content else {
            return Ok(sheet);
        };
        self.places.covariates = Some(table.header[*id_column].clone());
        if *id_column > 0 || table.row_names != Some(RowNames::Numbers) {
            return Ok(sheet);
        }
        // Numbers that nobody chose may be ids, or may only say that the rows are in the nodes' order.
        let (numbers, mentioned) = (sheet.ids.as_deref().unwrap_or_default(), edges.mentioned());
        let has_order = edges.naming != Naming::Mentioned && numbers.len() == edges.ids.len();
        let is_stale = edges.naming == Naming::Numbered
            && !numbers.iter().all(|number| mentioned.contains(number.as_str()));
        if has_order
            && (is_stale || !numbers.iter().any(|number| mentioned.contains(number.as_str())))
        {
            sheet.ids = None;
        } else if has_order && numbers != edges.ids {
            let message = "the index or row names were used as ids, though they are not in the nodes' order; if the rows are, give a matrix, or a column of ids";
            self.notes.warn(&sheet.path, message);
        }
        Ok(sheet)
    }

    /// Settles which node each row of an unnamed matrix of covariates is.
    fn order_rows(&mut self, gathered: &mut Gathered, sheet: &mut Sheet) {
        let (edges, rows) = (&gathered.graph.edges, sheet.rows());
        let numbered = join::number_rows(edges, &sheet.path, rows);
        if edges.naming != Naming::Mentioned {
            if rows == edges.ids.len() && numbered.is_ok_and(|numbers| numbers != edges.ids) {
                let message = "the rows were taken in the graph's order of nodes, which is not that of their numbers; if row k is node k, give a data frame";
                self.notes.warn(&sheet.path, message);
            }
            return;
        }
        let counted = Ids::counting(self.first_number, rows);
        let is_counted = |id: &String| {
            id.parse::<usize>()
                .is_ok_and(|number| (self.first_number..self.first_number + rows).contains(&number))
        };
        if numbered.is_err() && edges.ids.iter().all(is_counted) {
            sheet.ids = Some(counted);
        } else if numbered.is_err() && rows == edges.ids.len() {
            let message = "the rows have no ids, and were given to the nodes in the order in which the edges first name them; give a data frame with ids to be sure";
            self.notes.warn(&sheet.path, message);
            gathered.graph_has_all_nodes = true;
        }
    }

    fn add_covariates(
        &mut self,
        gathered: &mut Gathered,
        covariates: Option<InMemoryCovariates>,
    ) -> Result<()> {
        let mut sheet = match covariates {
            None => return self.add_attributes(gathered, None),
            Some(InMemoryCovariates::Attributes(names)) => {
                return self.add_attributes(gathered, Some(&names));
            }
            Some(InMemoryCovariates::Frame(frame)) => {
                self.sheet_of_frame(frame, &gathered.graph.edges)?
            }
            Some(InMemoryCovariates::Matrix(matrix)) => {
                Sheet::of_matrix(matrix.into_features(Path::new(COVARIATES))?)
            }
        };
        let edges = &mut gathered.graph.edges;
        match &sheet.ids {
            None => self.order_rows(gathered, &mut sheet),
            // A graph without ids takes those of a table that has as many, in its order.
            Some(ids) if edges.naming == Naming::Numbered && ids.len() == edges.ids.len() => {
                let mut sorted = ids.clone();
                sorted.sort_by_key(|id| id.parse::<usize>().ok());
                edges.ids = if is_in_order(&sorted, 0) || is_in_order(&sorted, 1) {
                    sorted
                } else {
                    ids.clone()
                };
                if edges.is_matrix && edges.ids != *ids {
                    self.notes.warn(&edges.path, join::ROWS_BY_NUMBER);
                }
            }
            Some(_) => {}
        }
        gathered.sheets.push(sheet);
        self.add_attributes(gathered, Some(&[]))
    }

    /// One input, or one for each part of a list of matrices.
    fn pair_inputs(
        &mut self,
        name: &str,
        part: Option<String>,
        values: InMemoryGraph,
    ) -> Result<Vec<PairInput>> {
        let own_name = part.as_deref().unwrap_or(name);
        let path = &PathBuf::from(format!(
            "{PAIR_COVARIATES} {}",
            shown(own_name).replace(['.', '/'], " ")
        ));
        let form = match values {
            InMemoryGraph::Frame(frame) => Form::Table(frame.trimmed().into_edge_table(path, 0)?),
            InMemoryGraph::Matrix(matrix) => Form::Matrix(matrix.into_grid(path)?),
            InMemoryGraph::Object(mut object) => {
                let config = plain_settings(&self.config);
                let ids = object.take_ids(&config).map(|(_, ids)| ids.texts());
                let (edges, attributes) = object.bare_edges(ids, self.first_number, path)?;
                Form::Graph(edges, Some(attributes))
            }
            InMemoryGraph::File(file) => {
                let name = Some(name.to_owned()).filter(|name| !name.is_empty());
                return Ok(vec![PairInput {
                    part,
                    ..PairInput::open(&file, name, &self.config, &mut self.notes)?
                }]);
            }
            InMemoryGraph::Layers(parts) => {
                let each = parts
                    .into_iter()
                    .map(|(part, values)| self.pair_inputs(name, Some(part), values));
                return Ok(each.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect());
            }
        };
        Ok(vec![PairInput { name: name.to_owned(), part, form }])
    }

    fn gather(&mut self, graph: Option<InMemoryGraph>) -> Result<Gathered> {
        let Some(graph) = graph else { return gather_files(&self.config, &mut self.notes) };
        if self.config.path.is_some() || self.config.edges.is_some() {
            return Err(Error::invalid(
                "data.path and data.edges name a graph, and one was given in memory too; give only one",
            ));
        }
        let files = Files::of_nodes(&self.config);
        let node_files = NodeFiles::open(&files, &self.config, &mut self.notes)?;
        let edges = self.edge_list(graph, node_files.known_ids().as_ref())?;
        self.places.ends = self.notes.ends.clone();
        self.places.is_numbered = edges.naming == Naming::Numbered;
        let mut gathered = Gathered::new(edges.into(), &mut self.notes);
        node_files.add_to(&mut gathered, &files, &self.config, &mut self.notes)?;
        gathered.graph_has_all_nodes =
            gathered.graph.edges.naming != Naming::Mentioned && gathered.sheets.is_empty();
        Ok(gathered)
    }

    fn read(mut self, held: InMemory) -> Result<(Network, Inspection, IdPlaces)> {
        let mut gathered = self.gather(held.graph)?;
        self.add_covariates(&mut gathered, held.covariates)?;
        if gathered.graph_has_all_nodes {
            gathered.graph.edges.naming = Naming::Listed;
        }
        for frame in held.node_values {
            gathered.late_sheets.push(self.sheet_of(frame)?.set_aside());
        }
        if let Some(path) = &self.config.unobserved {
            let table = queries::open_table(path, &self.config, |warning| {
                self.notes.warnings.push(warning.to_owned())
            })?;
            gathered.unobserved.push(table);
        }
        if let Some(frame) = held.unobserved {
            gathered.unobserved.push(frame.trimmed().into_edge_table(Path::new(PAIRS), 0)?);
        }
        for path in self.config.pair_covariate_files() {
            gathered.pair_covariates.push(PairInput::open(
                path,
                None,
                &self.config,
                &mut self.notes,
            )?);
        }
        for (name, values) in held.pair_covariates {
            gathered.pair_covariates.extend(self.pair_inputs(&name, None, values)?);
        }
        let (network, inspection) = gathered.finish(&self.config, self.notes)?;
        Ok((network, inspection, self.places))
    }
}

/// An error about data in memory, which have rows and no lines.
fn by_row(error: Error) -> Error {
    let Error::Input { path, line, message } = error else { return error };
    let row = line.and_then(|line| line.checked_sub(1));

    match path.to_str() {
        Some(EDGES) => Error::Edge { row, message },
        Some(COVARIATES) if row.is_some() => Error::Column { row, message },
        Some(name) if [COVARIATES, PAIRS].contains(&name) || name.starts_with(PAIR_COVARIATES) => {
            let row = row.map(|row| format!("row {} of ", row + 1)).unwrap_or_default();
            Error::Invalid(format!("{row}the {name}: {message}"))
        }
        _ => Error::Input { path, line, message },
    }
}

impl InMemory {
    /// Reads and joins them, by the rules for files. Also says where the ids were found.
    pub fn read(self, config: &DataConfig) -> Result<(Network, Inspection, IdPlaces)> {
        let is_all_files =
            self == Self { caller: self.caller, terms: self.terms.clone(), ..Self::default() };
        let reader = Reader {
            config: config.clone(),
            notes: Notes::default(),
            first_number: self.caller.first_number(),
            places: IdPlaces::default(),
            attributes: None,
        };
        reader.read(self).map_err(|error| if is_all_files { error } else { by_row(error) })
    }
}
