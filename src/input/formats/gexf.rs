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
    directed: bool,
}

impl Visitor for Parser<'_> {
    fn start(&mut self, element: &Element) -> Result<()> {
        let within = self.open.iter().rev().find(|open| !matches!(open, Open::Other)).cloned();
        let opened = match (element.name.as_str(), within) {
            ("graph", _) => {
                self.directed = element.get("defaultedgetype") == Some("directed");
                Open::Other
            }
            ("attributes", _) => Open::Attributes(element.get("class") == Some("edge")),
            ("attribute", Some(Open::Attributes(of_edges))) => {
                let title = element.get("title").unwrap_or(element.need("id")?).to_owned();
                self.titles[usize::from(of_edges)]
                    .insert(element.need("id")?.to_owned(), title.clone());
                if of_edges { Open::Other } else { Open::NodeAttribute(title) }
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
                let directed = element.get("type").map_or(self.directed, |kind| kind == "directed");
                self.graph.edge(
                    element.line,
                    element.need("source")?,
                    element.need("target")?,
                    directed,
                );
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
        if let (Some(Open::Default), Some(Open::NodeAttribute(title))) =
            (self.open.pop(), self.open.last())
        {
            self.graph.set_default(title, content);
        }
        Ok(())
    }
}

pub fn parse<'a>(text: &'a Text, config: &'a DataConfig) -> Result<Attributed<'a>> {
    let mut parser = Parser {
        graph: Attributed::new(text, config),
        titles: Default::default(),
        open: Vec::new(),
        directed: false,
    };
    xml::walk(text, &mut parser)?;
    Ok(parser.graph)
}
