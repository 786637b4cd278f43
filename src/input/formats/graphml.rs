//! GraphML, with the attributes of its nodes and edges, and yEd's labels.

use super::attributed::Attributed;
use super::xml::{self, Element, Visitor};
use crate::config::DataConfig;
use crate::error::Result;
use crate::input::source::Text;
use foldhash::HashMap;

/// An element that is open.
enum Open {
    /// The name of the attribute that it declares, and whether that is for edges.
    Key(String, bool),
    Default,
    Node(usize),
    Edge,
    /// The name of its attribute, unless it holds markup and no plain value.
    Data(Option<String>),
    /// The text that yEd draws on a node.
    Label,
    Other,
}

struct Parser<'a> {
    text: &'a Text,
    graph: Attributed<'a>,
    /// From each key's id to its attribute's name.
    keys: HashMap<String, String>,
    edge_defaults: Vec<(String, String)>,
    open: Vec<Open>,
    graphs: usize,
    directed: bool,
}

impl Visitor for Parser<'_> {
    fn start(&mut self, element: &Element) -> Result<()> {
        if let Some(Open::Data(name)) = self.open.last_mut() {
            *name = None;
        }
        let line = element.line;
        let opened = match element.name.as_str() {
            "key" => {
                let name = element.get("attr.name").unwrap_or(element.need("id")?).to_owned();
                self.keys.insert(element.need("id")?.to_owned(), name.clone());
                match element.get("for") {
                    None | Some("node" | "all") => Open::Key(name, false),
                    Some("edge") => Open::Key(name, true),
                    Some(_) => Open::Other,
                }
            }
            "default" => Open::Default,
            "graph" => {
                self.graphs += usize::from(self.open.len() == 1);
                if self.graphs > 1 {
                    return Err(self.text.error(
                        line,
                        "a second graph starts here; save each in a file of its own",
                    ));
                }
                self.directed = element.get("edgedefault") == Some("directed");
                Open::Other
            }
            "node" => Open::Node(self.graph.node(line, element.need("id")?)?),
            "edge" => {
                let directed =
                    element.get("directed").map_or(self.directed, |directed| directed == "true");
                self.graph.edge(line, element.need("source")?, element.need("target")?, directed);
                self.edge_defaults
                    .iter()
                    .try_for_each(|(name, value)| self.graph.set_on_edge(name, value))?;
                Open::Edge
            }
            "hyperedge" => {
                return Err(self
                    .text
                    .error(line, "hyperedges are not read; turn each into ordinary edges"));
            }
            "data" => {
                let key = element.need("key")?;
                Open::Data(Some(self.keys.get(key).map_or(key, String::as_str).to_owned()))
            }
            "NodeLabel" => Open::Label,
            _ => Open::Other,
        };
        self.open.push(opened);
        Ok(())
    }

    fn end(&mut self, content: &str) -> Result<()> {
        match (self.open.pop(), self.open.last()) {
            // yEd declares a description for every node, and leaves it empty.
            (Some(Open::Data(Some(_))), _) if content.trim().is_empty() => {}
            (Some(Open::Data(Some(name))), Some(&Open::Node(node))) => {
                self.graph.set(node, &name, content)
            }
            (Some(Open::Data(Some(name))), Some(Open::Edge)) => {
                self.graph.set_on_edge(&name, content)?
            }
            (Some(Open::Default), Some(Open::Key(name, true))) => {
                self.edge_defaults.push((name.clone(), content.to_owned()))
            }
            (Some(Open::Default), Some(Open::Key(name, false))) => {
                self.graph.set_default(name, content)
            }
            _ => {}
        }
        Ok(())
    }

    fn text_before_child(&mut self, content: &str) {
        let node = self
            .open
            .iter()
            .rev()
            .find_map(|open| if let Open::Node(node) = open { Some(*node) } else { None });
        if let (Some(Open::Label), Some(node), false) =
            (self.open.last(), node, content.trim().is_empty())
        {
            self.graph.set(node, "label", content);
            self.open.pop();
            self.open.push(Open::Other);
        }
    }
}

pub fn parse<'a>(text: &'a Text, config: &'a DataConfig) -> Result<Attributed<'a>> {
    let mut parser = Parser {
        text,
        graph: Attributed::new(text, config),
        keys: HashMap::default(),
        edge_defaults: Vec::new(),
        open: Vec::new(),
        graphs: 0,
        directed: false,
    };
    xml::walk(text, &mut parser)?;
    if parser.graphs == 0 {
        return Err(text.error(1, "this GraphML holds no graph; export the file again"));
    }
    Ok(parser.graph)
}
