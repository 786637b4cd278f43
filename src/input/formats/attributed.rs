//! What the formats of whole graphs have in common: declared nodes with attributes, and edges between them.

use crate::config::DataConfig;
use crate::error::{Error, Result};
use crate::input::cells::Decimal;
use crate::input::edges::{sign_value, weight_fault, weight_reader};
use crate::input::ids::Ids;
use crate::input::notes::Notes;
use crate::input::parts::{EdgeList, GraphFile, Naming, Tie};
use crate::input::source::{Text, shown};
use crate::input::table::{Table, plain};
use crate::setting::{FEATURES, ID_COLUMN};
use foldhash::HashSet;

/// The most cells that the table of attributes may have for each byte of its file.
const MOST_CELLS_A_BYTE: usize = 64;

/// The layer of an edge that has been given none.
const NO_LAYER: u32 = u32::MAX;

pub struct Attributed<'a> {
    text: &'a Text,
    config: &'a DataConfig,
    keys: Ids,
    /// (line, attributes by their place in `attributes`) of each node.
    nodes: Vec<(usize, Vec<(u32, String)>)>,
    attributes: Ids,
    /// Values of attributes that a node leaves out.
    defaults: Vec<(u32, String)>,
    /// Each with whether it is directed. Their ends are places in `ends`.
    ties: Vec<(Tie, bool)>,
    ends: Ids,
    layers: Ids,
    /// If the settings keep them: the edges' attributes, and each one's (edge, attribute, value), in order.
    edge_attributes: Ids,
    edge_values: Vec<(usize, u32, String)>,
    pub sides: Option<Vec<bool>>,
    pub is_matrix: bool,
    /// Whether the file says of some edges that they run both ways.
    pub has_mutual_edges: bool,
}

impl<'a> Attributed<'a> {
    pub fn new(text: &'a Text, config: &'a DataConfig) -> Self {
        Self {
            text,
            config,
            keys: Ids::default(),
            nodes: Vec::new(),
            attributes: Ids::default(),
            defaults: Vec::new(),
            ties: Vec::new(),
            ends: Ids::default(),
            layers: Ids::default(),
            edge_attributes: Ids::default(),
            edge_values: Vec::new(),
            sides: None,
            is_matrix: false,
            has_mutual_edges: false,
        }
    }

    pub fn has_node(&self, key: &str) -> bool {
        self.keys.find(key).is_some()
    }

    /// Declares a node, and returns its place.
    pub fn node(&mut self, line: usize, key: &str) -> Result<usize> {
        if self.keys.find(key).is_some() {
            return Err(self
                .text
                .error(line, format!("the node {} is declared twice; remove one", shown(key))));
        }
        self.nodes.push((line, Vec::new()));
        Ok(self.keys.add(key) as usize)
    }

    /// A value that is laid out over several lines is trimmed.
    pub fn set(&mut self, node: usize, attribute: &str, value: &str) {
        let value = if value.starts_with(['\n', '\r']) { value.trim() } else { value };
        self.nodes[node].1.push((self.attributes.add(attribute), value.to_owned()));
    }

    pub fn set_default(&mut self, attribute: &str, value: &str) {
        self.defaults.push((self.attributes.add(attribute), value.to_owned()));
    }

    pub fn edge(&mut self, line: usize, source: &str, target: &str, directed: bool) {
        let tie = Tie::new((self.ends.add(source), self.ends.add(target)), 1.0, line);
        self.ties.push((Tie { layer: NO_LAYER, ..tie }, directed));
    }

    /// Puts the last edge in a layer.
    pub fn set_layer(&mut self, name: &str) {
        let layer = self.layers.add(name);
        self.ties.last_mut().into_iter().for_each(|(tie, _)| tie.layer = layer);
    }

    /// Gives the last edge an attribute, which is kept if it is its value or its layer.
    pub fn set_on_edge(&mut self, name: &str, value: &str) -> Result<()> {
        if self.config.keeps_edge_attributes && !self.ties.is_empty() {
            self.edge_values.push((
                self.ties.len() - 1,
                self.edge_attributes.add(name),
                value.trim().to_owned(),
            ));
            return Ok(());
        }
        if self.config.layer_column.as_ref().is_some_and(|asked| plain(asked) == plain(name)) {
            self.set_layer(value.trim());
            return Ok(());
        }
        let Some((tie, _)) = self.ties.last_mut() else { return Ok(()) };
        let is_named = |asked: &Option<String>| {
            asked.as_ref().is_some_and(|asked| plain(asked) == plain(name))
        };
        if is_named(&self.config.sign_column) && !is_named(&self.config.weight_column) {
            let message = || {
                format!(
                    "the {name} {} is no sign; write a number, + or -, or friend or foe",
                    shown(value)
                )
            };
            let sign = sign_value(value.trim(), Decimal::Point)
                .ok_or_else(|| self.text.error(tie.line as usize, message()))?;
            tie.value = tie.value.abs() * sign;
            return Ok(());
        }
        // The sign may have come first.
        let sign = if self.config.sign_column.is_some()
            && !is_named(&self.config.sign_column)
            && tie.value <= 0.0
        {
            tie.value.signum() * f32::from(tie.value != 0.0)
        } else {
            1.0
        };
        let asked = self.config.weight_column.as_deref().or(self.config.tie_column.as_deref());
        if asked.map_or(["weight", "value"].contains(&plain(name).as_str()), |asked| {
            plain(asked) == plain(name)
        }) {
            let message = || format!("the {name} {} {}", shown(value), weight_fault(self.config));
            tie.value = sign
                * match (weight_reader(self.config, Decimal::Point)(value.trim()), asked) {
                    (None, Some(_)) => return Err(self.text.error(tie.line as usize, message())),
                    (found, Some(_)) => found.unwrap_or(1.0),
                    (found, None) => found.filter(|value| !value.is_nan()).unwrap_or(1.0),
                };
        }
        Ok(())
    }

    fn column(&self, attribute: u32) -> impl Iterator<Item = &str> {
        self.nodes.iter().map(move |node| {
            node.1
                .iter()
                .rev()
                .chain(&self.defaults)
                .find(|value| value.0 == attribute)
                .map_or("", |value| value.1.as_str())
        })
    }

    /// The attribute that names the nodes: the one asked for or, where the keys are mere serial
    /// numbers, a `name` or `label` that tells all nodes apart.
    fn naming_attribute(&self, notes: &mut Notes) -> Result<Option<u32>> {
        let config = self.config;
        let find = |name: &str| {
            self.attributes
                .names
                .iter()
                .position(|attribute| plain(attribute) == plain(name))
                .map(|at| at as u32)
        };
        let distinct =
            |attribute: u32| Ids::distinct(self.column(attribute).map(str::to_owned).collect());
        if let Some(attribute) = config.id_column.as_deref().and_then(find) {
            let repeated = |(node, id): (usize, String)| {
                self.text.error(
                    self.nodes[node].0,
                    format!("the id {} names two nodes; choose another {ID_COLUMN}", shown(&id)),
                )
            };
            return distinct(attribute).map(|_| Some(attribute)).map_err(repeated);
        }
        let serial = config.id_column.as_deref() != Some("id")
            && self.keys.names.iter().all(|key| key.trim_start_matches('n').parse::<u64>().is_ok());
        let usable = |&attribute: &u32| {
            serial
                && config.label_column.as_deref().and_then(find) != Some(attribute)
                && distinct(attribute).is_ok_and(|ids| ids.find("").is_none())
        };
        let names = || ["name", "label"].into_iter().filter_map(find);
        let naming = names().find(usable);
        let is_display = |&attribute: &u32| {
            2 * self.column(attribute).collect::<HashSet<_>>().len() >= self.nodes.len().max(6)
        };
        if serial && naming.is_none() && names().any(|attribute| is_display(&attribute)) {
            notes.warn(
                &self.text.path,
                "some nodes' names repeat or are missing, so all are known by their ids",
            );
        }
        Ok(naming)
    }

    /// One row an edge, unless no attribute was kept.
    fn edge_table(&self) -> Option<Table> {
        /// An edge has a few attributes. A file with more than this has names in their place.
        const MOST_KEPT: usize = 64;
        let (mut table, mut values) =
            (Table::new(&self.text.path), self.edge_values.iter().peekable());
        table.header = self.edge_attributes.names.iter().take(MOST_KEPT).cloned().collect();
        for (edge, (tie, _)) in
            self.ties.iter().enumerate().filter(|_| !self.edge_values.is_empty())
        {
            let mut row = vec![""; table.header.len()];
            while let Some((_, attribute, value)) = values.next_if(|own| own.0 == edge) {
                row.get_mut(*attribute as usize).into_iter().for_each(|cell| *cell = value);
            }
            table.push_row(tie.line as usize, row);
        }
        (table.len() > 0).then_some(table)
    }

    pub fn finish(self, notes: &mut Notes) -> Result<GraphFile> {
        if self.nodes.len().saturating_mul(self.attributes.names.len())
            > (MOST_CELLS_A_BYTE * self.text.body.len()).max(1 << 22)
        {
            return Err(Error::in_file(
                &self.text.path,
                format!(
                    "nearly every node has attributes of its own, which is past the limit for a table; give the covariates with {FEATURES}"
                ),
            ));
        }
        let mut ties = Vec::with_capacity(self.ties.len());
        let has_arcs = self.ties.iter().any(|tie| tie.1);
        let knows_directions = has_arcs || self.has_mutual_edges;
        if self.config.directed && !knows_directions && !self.is_matrix {
            notes.warn(&self.text.path, "the file does not say that its edges are directed; each was taken to run from its source to its target");
        }
        let needs_layers = self.config.layer_column.is_some() && !self.layers.names.is_empty();
        for &(tie, is_arc) in &self.ties {
            if needs_layers && tie.layer == NO_LAYER {
                return Err(self.text.error(
                    tie.line as usize,
                    "this edge has no layer; give it one, or remove it",
                ));
            }
            let line = tie.line as usize;
            let [source, target] = [tie.ends.0, tie.ends.1].map(|end| {
                let key = &self.ends.names[end as usize];
                self.keys.find(key).ok_or_else(|| {
                    self.text.error(
                        line,
                        format!(
                            "this edge names the node {}, which is not declared; declare it, or remove the edge",
                            shown(key)
                        ),
                    )
                })
            });
            let (source, target) = (source?, target?);
            ties.push(Tie { ends: (source, target), ..tie });
            // Among arcs, an undirected edge runs both ways.
            if self.config.directed && knows_directions && !is_arc && !self.is_matrix {
                ties.push(Tie { ends: (target, source), ..tie });
            }
        }
        let naming = self.naming_attribute(notes)?;
        let ids: Vec<String> = naming.map_or(self.keys.names.clone(), |attribute| {
            self.column(attribute).map(str::to_owned).collect()
        });
        let others: Vec<usize> = (0..self.attributes.names.len())
            .filter(|&attribute| Some(attribute as u32) != naming)
            .collect();
        let mut table = Table::new(&self.text.path);
        let id_header = naming.map_or("id", |attribute| &self.attributes.names[attribute as usize]);
        table.header = [id_header]
            .into_iter()
            .chain(others.iter().map(|&attribute| self.attributes.names[attribute].as_str()))
            .map(str::to_owned)
            .collect();
        for ((line, values), id) in self.nodes.iter().zip(&ids) {
            let mut row = vec![""; self.attributes.names.len()];
            self.defaults
                .iter()
                .chain(values)
                .for_each(|(attribute, value)| row[*attribute as usize] = value.trim());
            table.push_row(
                *line,
                [id.as_str()].into_iter().chain(others.iter().map(|&attribute| row[attribute])),
            );
        }
        let edge_attributes = self.edge_table();
        let edges = EdgeList {
            path: self.text.path.clone(),
            ids,
            naming: Naming::Listed,
            ties,
            layers: self.layers.names,
            sides: self.sides,
            directed: has_arcs,
            is_matrix: self.is_matrix,
        };
        Ok(GraphFile { attributes: Some(table), edge_attributes, ..edges.into() })
    }
}
