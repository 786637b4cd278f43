//! A graph and the sheets about its nodes, made into one network. Files and data in memory both end here.

use super::assemble::{self, Asked, assemble};
use super::ids::Ids;
use super::node_table::NodeTable;
use super::notes::{Inspection, Notes, file_name};
use super::pair_covariates::{Nodes, Order, PairInput};
use super::parts::{GraphFile, Naming};
use super::sheet::{Content, Places, Sheet};
use super::table::Table;
use super::values::Valued;
use super::{covariates, join, kinds, queries, source, spellings};
use crate::config::{DataConfig, LikelihoodChoice};
use crate::error::{Error, Result};
use crate::network::{Covariates, Network};
use crate::setting::{
    CATEGORY_COLUMNS, ID_COLUMN, IGNORE_COLUMNS, LABEL_COLUMN, NODES, SIDE_COLUMN,
};
use std::path::{Path, PathBuf};

pub struct Gathered {
    pub graph: GraphFile,
    /// In the order in which they may fix the order of the nodes.
    pub sheets: Vec<Sheet>,
    /// How many of those are tables of nodes or labels, which come before the features.
    pub listing: usize,
    /// Whether a folder's own labels give the order of its own feature rows.
    pub labels_order_rows: bool,
    /// Whether the graph alone says which nodes there are, and in what order.
    pub graph_has_all_nodes: bool,
    /// Sheets with a row for each id of the graph, in its order.
    pub own_sheets: Vec<Sheet>,
    /// Sheets that add no node. Those without ids have a row for each node, in the order that is settled on.
    pub late_sheets: Vec<Sheet>,
    pub unobserved: Vec<Table>,
    pub pair_covariates: Vec<PairInput>,
}

/// The nodes in their order, and where each input's own rows stand among them.
struct Joined {
    nodes: Ids,
    /// Of the graph's ids.
    places: Vec<u32>,
    /// Of the rows of each sheet.
    rows: Vec<Places>,
    /// The input that lists the nodes in that order, if any does.
    listed_in: Option<String>,
}

impl Gathered {
    pub fn new(mut graph: GraphFile, notes: &mut Notes) -> Self {
        spellings::merge_spellings(&mut graph.edges, notes);
        spellings::warn_of_twins(&graph.edges, notes);
        Self {
            graph,
            sheets: Vec::new(),
            listing: 0,
            labels_order_rows: false,
            graph_has_all_nodes: false,
            own_sheets: Vec::new(),
            late_sheets: Vec::new(),
            unobserved: Vec::new(),
            pair_covariates: Vec::new(),
        }
    }

    /// Makes sheets of what the graph's own file says of its nodes.
    fn take_own_sheets(&mut self, config: &DataConfig) {
        let GraphFile { edges, attributes, features, labels, .. } = &mut self.graph;
        let own = |content| Sheet::new(&edges.path, content);
        let of_table = |table| {
            own(Content::Nothing).with_table(NodeTable { table, id_column: Some(0) }, config)
        };
        self.own_sheets.extend(attributes.take().map(of_table));
        self.own_sheets.extend(features.take().map(|features| own(Content::Matrix(features))));
        self.own_sheets.extend(
            labels.take().map(|labels| Sheet { labels: Some(labels), ..own(Content::Nothing) }),
        );
    }

    /// The sheet that orders the nodes. A graph file that lists its nodes orders them, unless a table does so for
    /// unnamed rows.
    fn ordering_sheet(&self) -> Option<usize> {
        let has_unnamed = self.sheets.iter().any(|sheet| sheet.ids.is_none());
        let only_labels = |at: usize| !self.sheets[at].describes();
        match self.sheets.iter().position(|sheet| sheet.ids.is_some()) {
            _ if self.graph_has_all_nodes => None,
            _ if self.labels_order_rows && has_unnamed => Some(self.listing - 1),
            Some(at) if only_labels(at) && self.graph.edges.naming == Naming::Listed => None,
            Some(at) if only_labels(at) && !has_unnamed && self.sheets.len() > self.listing => {
                Some(self.listing)
            }
            at => at,
        }
    }

    /// The first nodes, and the input that lists them.
    fn listed_nodes(&self, ordering: Option<usize>) -> Result<(Ids, PathBuf)> {
        let edges = &self.graph.edges;
        let (ids, listed_in) =
            match (ordering, self.sheets.iter().find(|sheet| sheet.ids.is_none())) {
                (Some(at), _) => {
                    (self.sheets[at].ids.clone().unwrap_or_default(), &self.sheets[at].path)
                }
                (None, Some(sheet))
                    if edges.naming == Naming::Mentioned
                        && !edges.ids.is_empty()
                        && !self.graph_has_all_nodes =>
                {
                    (join::number_rows(edges, &sheet.path, sheet.rows())?, &sheet.path)
                }
                (None, _) => (edges.ids.clone(), &edges.path),
            };
        let repeated = |(_, id): (usize, String)| {
            Error::in_file(
                listed_in,
                format!("the id {} stands for two nodes; ids must be distinct", source::shown(&id)),
            )
        };
        Ok((Ids::distinct(ids).map_err(repeated)?, listed_in.clone()))
    }

    fn join(&self, config: &DataConfig, notes: &mut Notes) -> Result<Joined> {
        let (edges, ordering) = (&self.graph.edges, self.ordering_sheet());
        let (mut nodes, listed_in) = self.listed_nodes(ordering)?;
        let listed = nodes.names.len();
        let only_labels_list = ordering.is_some_and(|at| !self.sheets[at].describes())
            && self.sheets.iter().all(|sheet| sheet.ids.is_some());
        let allow_unlisted = config.allow_unlisted_nodes || only_labels_list;
        let places = join::place_edge_ids(edges, &mut nodes, &listed_in, allow_unlisted, notes)?;
        for (_, sheet) in self
            .sheets
            .iter()
            .enumerate()
            .filter(|&(at, sheet)| Some(at) != ordering && sheet.describes())
        {
            if self.graph_has_all_nodes {
                sheet.check_nodes(&nodes, allow_unlisted, notes)?;
            } else {
                sheet.add_nodes(&mut nodes, notes)?;
            }
        }
        let given = self.sheets.iter().map(|sheet| sheet.places(&nodes, listed, &listed_in));
        let own = self.own_sheets.iter().map(|sheet| sheet.own_places(&places, &edges.path));
        let late = self
            .late_sheets
            .iter()
            .map(|sheet| sheet.places(&nodes, nodes.names.len(), &edges.path));
        let rows = given.chain(own).chain(late).collect::<Result<_>>()?;

        notes
            .joins
            .extend(self.sheets.iter().filter(|sheet| sheet.describes()).map(Sheet::how_joined));
        notes.joins.extend(
            self.own_sheets
                .iter()
                .find(|sheet| sheet.describes())
                .map(|sheet| format!("the nodes' attributes in {}", file_name(&sheet.path))),
        );
        let is_listed = listed_in != edges.path || edges.naming != Naming::Mentioned;
        let listed_in = is_listed.then(|| input_name(&listed_in));
        Ok(Joined { nodes, places, rows, listed_in })
    }

    pub fn finish(
        mut self,
        config: &DataConfig,
        mut notes: Notes,
    ) -> Result<(Network, Inspection)> {
        self.take_own_sheets(config);
        check_named_columns(
            &self
                .sheets
                .iter()
                .chain(&self.own_sheets)
                .chain(&self.late_sheets)
                .collect::<Vec<_>>(),
            config,
        )?;
        let Joined { nodes, places, rows, listed_in } = self.join(config, &mut notes)?;
        let (edges, ids) = (self.graph.edges, nodes.names);
        let sheets: Vec<Sheet> =
            [self.sheets, self.own_sheets, self.late_sheets].into_iter().flatten().collect();

        let sides = match kinds::sides_by_column(&sheets, &rows, &ids, config)? {
            None => assemble::sides_by_form(&edges, &places, ids.len(), config, &mut notes)?,
            sides => sides,
        };
        // A matrix of pairs follows the network's own matrix, if it is one.
        let order = match edges.is_matrix && places.len() == ids.len() {
            true => Order { nodes: places.clone(), listed_in: Some(input_name(&edges.path)) },
            false => Order { nodes: (0..ids.len() as u32).collect(), listed_in },
        };
        let mut unobserved = Vec::new();
        for table in self.unobserved {
            unobserved.extend(queries::pairs_of(table, &ids, config, |warning| {
                notes.warnings.push(warning.to_owned())
            })?);
        }
        let asked = Asked {
            directed: config.directed,
            weighted: config.weight_column.is_some()
                || config.likelihood != LikelihoodChoice::Lognormal,
            valued: Valued::of(config)?,
            layered: config.layer_column.is_some(),
            signed: config.sign_column.is_some(),
            has_tie_column: config.tie_column.as_deref().is_some_and(|name| name != "none"),
            sides,
            unobserved,
        };
        let ties = assemble(edges, &places, ids.len(), asked, &mut notes)?;
        let mut pair_covariates = Vec::new();
        if !self.pair_covariates.is_empty() {
            let nodes = Nodes::new(&ids, ties.sides(), order);
            for input in self.pair_covariates {
                pair_covariates.extend(input.read(&nodes, config, &mut notes)?);
            }
        }
        // The sides are no covariate.
        let mut config = config.clone();
        config.ignore_columns.extend(config.side_column.clone());
        let labels = covariates::labels(&sheets, &rows, ids.len(), &mut notes);
        let id_column = sheets.iter().find_map(Sheet::id_header).cloned();
        let covariates = Covariates {
            id_column,
            ..covariates::covariates(sheets, &rows, ids.len(), &config, &mut notes)?
        };
        let mut network = Network {
            ties,
            ids,
            covariates,
            labels,
            warnings: notes.warnings.clone(),
            reading: Vec::new(),
            pair_covariates,
        };
        network.reading = notes.reading(&network);
        let inspection = Inspection::new(&network, notes);
        Ok((network, inspection))
    }
}

/// A file's name, or what an input in memory is called.
fn input_name(path: &Path) -> String {
    match file_name(path) {
        name if name == "edges" => "the graph".into(),
        name => name,
    }
}

/// A column that the settings name must be in some table: a misspelt label would become a covariate.
fn check_named_columns(sheets: &[&Sheet], config: &DataConfig) -> Result<()> {
    let named = [
        (config.id_column.as_slice(), ID_COLUMN),
        (config.label_column.as_slice(), LABEL_COLUMN),
        (config.side_column.as_slice(), SIDE_COLUMN),
        (&config.ignore_columns, IGNORE_COLUMNS),
        (&config.category_columns, CATEGORY_COLUMNS),
    ];
    for (name, setting) in
        named.into_iter().flat_map(|(names, setting)| names.iter().map(move |name| (name, setting)))
    {
        let mut tables = sheets.iter().filter_map(|sheet| sheet.table());
        if !tables.clone().any(|table| table.find(name).is_some()) {
            let no_table = || {
                Error::invalid(format!(
                    "{setting} names the column {}, but no node table was given; add {NODES}",
                    source::shown(name)
                ))
            };
            return Err(tables
                .next()
                .map_or_else(no_table, |table| table.no_such_column(name, setting)));
        }
    }
    Ok(())
}
