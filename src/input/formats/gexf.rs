//! Gephi's GEXF, with the attributes of its nodes and edges. Where a value changes over time, its last is taken.

use super::attributed::Attributed;
use super::xml::{self, Element, Visitor};
use crate::config::DataConfig;
use crate::error::Result;
use crate::input::source::Text;
use foldhash::HashMap;

#[derive(Clone)]
enum Open {
    /// Whether they are the edges'.
    Attributes(bool),
    NodeAttribute(String),
    EdgeAttribute(String),
    Default,
    Node(usize),
    Edge,
    Other,
}

struct Parser<'a> {
    graph: Attributed<'a>,
    /// From each attribute's id to its title: the nodes', then the edges'.
    titles: [HashMap<String, String>; 2],
    open: Vec<Open>,
    /// The type of an edge that names none.
    usual_type: String,
    /// Each default of an edge's attribute, by its title.
    edge_defaults: Vec<(String, String)>,
}

impl Visitor for Parser<'_> {
    fn start(&mut self, element: &Element) -> Result<()> {
        let within = self.open.iter().rev().find(|open| !matches!(open, Open::Other)).cloned();
        let opened = match (element.name.as_str(), within) {
            ("graph", _) => {
                self.usual_type = element.get("defaultedgetype").unwrap_or_default().to_owned();
                Open::Other
            }
            ("attributes", _) => Open::Attributes(element.get("class") == Some("edge")),
            ("attribute", Some(Open::Attributes(of_edges))) => {
                let title = element.get("title").unwrap_or(element.need("id")?).to_owned();
                self.titles[usize::from(of_edges)]
                    .insert(element.need("id")?.to_owned(), title.clone());
                if of_edges { Open::EdgeAttribute(title) } else { Open::NodeAttribute(title) }
            }
            ("default", _) => Open::Default,
            ("node", _) => {
                let id = element.need("id")?;
                let node = self.graph.node(element.line, id)?;
                element
                    .get("label")
                    .filter(|&label| label != id)
                    .inspect(|label| self.graph.set(node, "label", label));
                Open::Node(node)
            }
            ("edge", _) => {
                let kind = element.get("type").unwrap_or(&self.usual_type);
                self.graph.edge(
                    element.line,
                    element.need("source")?,
                    element.need("target")?,
                    kind == "directed",
                );
                self.graph.has_mutual_edges |= kind == "mutual";
                for (title, value) in &self.edge_defaults {
                    self.graph.set_on_edge(title, value)?;
                }
                for name in ["weight", "kind", "label"] {
                    element
                        .get(name)
                        .into_iter()
                        .try_for_each(|value| self.graph.set_on_edge(name, value))?;
                }
                Open::Edge
            }
            ("attvalue", Some(owner @ (Open::Node(_) | Open::Edge))) => {
                let id = element.need("for").or(element.need("id"))?;
                let title = self.titles[usize::from(matches!(owner, Open::Edge))]
                    .get(id)
                    .map_or(id, String::as_str);
                match owner {
                    Open::Node(node) => self.graph.set(node, title, element.need("value")?),
                    _ => self.graph.set_on_edge(title, element.need("value")?)?,
                }
                Open::Other
            }
            _ => Open::Other,
        };
        self.open.push(opened);
        Ok(())
    }

    fn end(&mut self, content: &str) -> Result<()> {
        match (self.open.pop(), self.open.last()) {
            (Some(Open::Default), Some(Open::NodeAttribute(title))) => {
                self.graph.set_default(title, content)
            }
            (Some(Open::Default), Some(Open::EdgeAttribute(title))) => {
                self.edge_defaults.push((title.clone(), content.to_owned()))
            }
            _ => {}
        }
        Ok(())
    }
}

pub fn parse<'a>(text: &'a Text, config: &'a DataConfig) -> Result<Attributed<'a>> {
    let mut parser = Parser {
        graph: Attributed::new(text, config),
        titles: Default::default(),
        open: Vec::new(),
        usual_type: String::new(),
        edge_defaults: Vec::new(),
    };
    xml::walk(text, &mut parser)?;
    Ok(parser.graph)
}
