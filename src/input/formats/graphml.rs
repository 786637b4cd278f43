//! GraphML, with the nodes' attributes. No entity but XML's own is expanded.

use super::attributed::Attributed;
use crate::error::Result;
use crate::input::limits::MOST_DEPTH;
use crate::input::source::{Text, shown};
use foldhash::HashMap;
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};

/// An element that is open.
enum Open {
    /// The name of the attribute that it declares, if that is for nodes.
    Key(Option<String>),
    Default,
    Node(usize),
    Edge,
    /// The name of its attribute, unless it holds markup and no plain value.
    Data(Option<String>),
    Other,
}

struct Parser<'a> {
    text: &'a Text,
    graph: Attributed<'a>,
    /// From each key's id to its attribute's name.
    keys: HashMap<String, String>,
    open: Vec<Open>,
    content: String,
    graphs: usize,
}

impl Parser<'_> {
    fn start(&mut self, element: &BytesStart, line: usize) -> Result<()> {
        let malformed = |cause: String| {
            self.text.error(line, format!("this is not well-formed XML ({cause}); export the file again"))
        };
        let mut attributes = HashMap::default();
        for attribute in element.attributes() {
            let attribute = attribute.map_err(|error| malformed(error.to_string()))?;
            attributes.insert(
                attribute.key.as_ref().to_owned(),
                unescape(&attribute.value).map_err(|error| malformed(error.to_string()))?.into_owned(),
            );
        }
        let get = |name: &str| attributes.get(name).map(String::as_str);
        let need =
            |name: &str| get(name).ok_or_else(|| self.text.error(line, format!("this element has no {name}; add one")));
        if let Some(Open::Data(name)) = self.open.last_mut() {
            *name = None;
        }
        let opened = match element.local_name().as_ref() {
            name if self.open.is_empty() && name != "graphml" => {
                return Err(self
                    .text
                    .error(line, format!("this XML is {}, not GraphML; export it as GraphML", shown(name))));
            }
            _ if self.open.len() >= MOST_DEPTH => {
                return Err(self.text.error(
                    line,
                    format!("elements are nested past the limit of {MOST_DEPTH}; export the file again"),
                ));
            }
            "key" => {
                let name = get("attr.name").unwrap_or(need("id")?).to_owned();
                self.keys.insert(need("id")?.to_owned(), name.clone());
                Open::Key(matches!(get("for"), None | Some("node" | "all")).then_some(name))
            }
            "default" => Open::Default,
            "graph" => {
                self.graphs += usize::from(self.open.len() == 1);
                if self.graphs > 1 {
                    return Err(self.text.error(line, "a second graph starts here; save each in a file of its own"));
                }
                self.graph.directed |= get("edgedefault") == Some("directed");
                Open::Other
            }
            "node" => Open::Node(self.graph.node(line, need("id")?)?),
            "edge" => {
                self.graph.edge(line, need("source")?, need("target")?);
                self.graph.directed |= get("directed") == Some("true");
                Open::Edge
            }
            "hyperedge" => return Err(self.text.error(line, "hyperedges are not read; turn each into ordinary edges")),
            "data" => {
                Open::Data(Some(need("key").map(|key| self.keys.get(key).map_or(key, String::as_str).to_owned())?))
            }
            _ => Open::Other,
        };
        self.open.push(opened);
        self.content.clear();
        Ok(())
    }

    fn end(&mut self) {
        match (self.open.pop(), self.open.last()) {
            (Some(Open::Data(Some(name))), Some(&Open::Node(node))) => self.graph.set(node, &name, &self.content),
            (Some(Open::Data(Some(name))), Some(Open::Edge)) if name.eq_ignore_ascii_case("weight") => {
                self.graph.weight(&self.content)
            }
            (Some(Open::Default), Some(Open::Key(Some(name)))) => {
                let attribute = self.graph.attributes.add(name);
                self.graph.defaults.push((attribute, self.content.clone()));
            }
            _ => {}
        }
    }
}

pub fn parse(text: &Text) -> Result<Attributed<'_>> {
    let mut parser = Parser {
        text,
        graph: Attributed::new(text),
        keys: HashMap::default(),
        open: Vec::new(),
        content: String::new(),
        graphs: 0,
    };
    let mut reader = quick_xml::Reader::from_str(&text.body);
    reader.config_mut().expand_empty_elements = true;
    let (mut line, mut counted) = (1, 0);
    loop {
        let position = (reader.buffer_position() as usize).clamp(counted, text.body.len());
        line += memchr::memchr_iter(b'\n', &text.body.as_bytes()[counted..position]).count();
        counted = position;
        let malformed = |cause: &dyn std::fmt::Display| {
            text.error(line, format!("this is not well-formed XML ({cause}); export the file again"))
        };
        match reader.read_event().map_err(|error| malformed(&error))? {
            Event::Start(element) => parser.start(&element, line)?,
            Event::End(_) => parser.end(),
            Event::Text(content) => parser.content.push_str(&content),
            Event::CData(content) => parser.content.push_str(&content),
            Event::GeneralRef(name) => {
                parser.content.push_str(&unescape(&format!("&{};", &*name)).map_err(|error| malformed(&error))?)
            }
            Event::Eof if parser.open.is_empty() && parser.graphs > 0 => return Ok(parser.graph),
            Event::Eof => return Err(text.error(line, "the file ends before its graph does; check that it is whole")),
            _ => {}
        }
    }
}
