//! What GraphML, GML and Pajek have in common: declared nodes with attributes, and edges between them.

use crate::config::DataConfig;
use crate::error::{Error, Result};
use crate::input::parts::{EdgeList, GraphFile, Ids, Naming};
use crate::input::source::{Text, shown};
use crate::input::table::{Table, plain};

/// The most cells that the table of attributes may have for each byte of its file.
const MOST_CELLS_A_BYTE: usize = 64;

pub struct Attributed<'a> {
    text: &'a Text,
    keys: Ids,
    /// (line, attributes by their place in `attributes`) of each node.
    nodes: Vec<(usize, Vec<(u32, String)>)>,
    pub attributes: Ids,
    /// Values of attributes that a node leaves out.
    pub defaults: Vec<(u32, String)>,
    /// (line, source, target), by their place in `ends`.
    edges: Vec<(usize, u32, u32)>,
    ends: Ids,
    pub weighted: usize,
    pub directed: bool,
}

impl<'a> Attributed<'a> {
    pub fn new(text: &'a Text) -> Self {
        Self {
            text,
            keys: Ids::default(),
            nodes: Vec::new(),
            attributes: Ids::default(),
            defaults: Vec::new(),
            edges: Vec::new(),
            ends: Ids::default(),
            weighted: 0,
            directed: false,
        }
    }

    /// Declares a node, and returns its place.
    pub fn node(&mut self, line: usize, key: &str) -> Result<usize> {
        if self.keys.find(key).is_some() {
            return Err(self.text.error(line, format!("the node {} is declared twice; remove one", shown(key))));
        }
        self.nodes.push((line, Vec::new()));
        Ok(self.keys.add(key) as usize)
    }

    pub fn set(&mut self, node: usize, attribute: &str, value: &str) {
        self.nodes[node].1.push((self.attributes.add(attribute), value.to_owned()));
    }

    pub fn edge(&mut self, line: usize, source: &str, target: &str) {
        self.edges.push((line, self.ends.add(source), self.ends.add(target)));
    }

    pub fn weight(&mut self, weight: &str) {
        self.weighted += usize::from(weight.trim().parse() != Ok(1.0));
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
    fn naming_attribute(&self, config: &DataConfig) -> Result<Option<u32>> {
        let find = |name: &str| {
            self.attributes.names.iter().position(|attribute| plain(attribute) == plain(name)).map(|at| at as u32)
        };
        let distinct = |attribute: u32| Ids::distinct(self.column(attribute).map(str::to_owned).collect());
        if let Some(attribute) = config.id_column.as_deref().and_then(find) {
            let repeated = |(node, id): (usize, String)| {
                self.text.error(
                    self.nodes[node].0,
                    format!("the id {} names two nodes; choose another --id-column", shown(&id)),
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
        Ok(["name", "label"].into_iter().filter_map(find).find(usable))
    }

    pub fn finish(mut self, config: &DataConfig) -> Result<GraphFile> {
        if self.nodes.len().saturating_mul(self.attributes.names.len())
            > (MOST_CELLS_A_BYTE * self.text.body.len()).max(1 << 22)
        {
            return Err(Error::in_file(
                &self.text.path,
                "nearly every node has attributes of its own, which is past the limit for a table; give the covariates with --features",
            ));
        }
        let mut pairs = Vec::with_capacity(self.edges.len());
        for (line, source, target) in std::mem::take(&mut self.edges) {
            let [source, target] = [source, target].map(|end| {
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
            pairs.push((source?, target?));
        }
        let naming = self.naming_attribute(config)?;
        let ids: Vec<String> =
            naming.map_or(self.keys.names.clone(), |attribute| self.column(attribute).map(str::to_owned).collect());
        let others: Vec<usize> =
            (0..self.attributes.names.len()).filter(|&attribute| Some(attribute as u32) != naming).collect();
        let mut table = Table::new(&self.text.path);
        let id_header = naming.map_or("id", |attribute| &self.attributes.names[attribute as usize]);
        table.header = [id_header]
            .into_iter()
            .chain(others.iter().map(|&attribute| self.attributes.names[attribute].as_str()))
            .map(str::to_owned)
            .collect();
        for ((line, values), id) in self.nodes.iter().zip(&ids) {
            let mut row = vec![""; self.attributes.names.len()];
            self.defaults.iter().chain(values).for_each(|(attribute, value)| row[*attribute as usize] = value.trim());
            table.push_row(*line, [id.as_str()].into_iter().chain(others.iter().map(|&attribute| row[attribute])));
        }
        let lines = self.nodes.iter().map(|node| node.0).collect();
        let edges = EdgeList {
            path: self.text.path.clone(),
            ids,
            lines,
            naming: Naming::Listed,
            pairs,
            weighted: self.weighted,
            directed: self.directed,
            first_loop: None,
        };
        Ok(GraphFile { attributes: Some(table), ..edges.into() })
    }
}
