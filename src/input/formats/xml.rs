//! A walk through an XML file, for GraphML and GEXF. No entity but XML's own is expanded.

use crate::error::Result;
use crate::input::limits::MOST_DEPTH;
use crate::input::source::Text;
use foldhash::HashMap;
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};

pub struct Element<'a> {
    text: &'a Text,
    /// Without its namespace.
    pub name: String,
    pub line: usize,
    attributes: HashMap<String, String>,
}

impl Element<'_> {
    pub fn get(&self, name: &str) -> Option<&str> {
        self.attributes.get(name).map(String::as_str)
    }

    pub fn need(&self, name: &str) -> Result<&str> {
        self.get(name).ok_or_else(|| {
            self.text.error(self.line, format!("this element has no {name}; add one"))
        })
    }
}

pub trait Visitor {
    fn start(&mut self, element: &Element) -> Result<()>;
    /// The text of the open element up to its first child, or to its end.
    fn text_before_child(&mut self, _content: &str) {}
    /// `content` is the text since the last element began.
    fn end(&mut self, content: &str) -> Result<()>;
}

/// The name of the outermost element, from the start of the file in lower case.
pub fn root(head: &str) -> Option<&str> {
    let mut tags = head.split('<').skip(1).filter(|tag| !tag.starts_with(['?', '!']));
    let name = tags.next()?.split(|c: char| c.is_whitespace() || matches!(c, '>' | '/')).next()?;
    name.rsplit(':').next()
}

fn attributes(element: &BytesStart) -> std::result::Result<HashMap<String, String>, String> {
    let mut attributes = HashMap::default();
    for attribute in element.attributes() {
        let attribute = attribute.map_err(|error| error.to_string())?;
        let value = unescape(&attribute.value).map_err(|error| error.to_string())?;
        attributes.insert(attribute.key.as_ref().to_owned(), value.into_owned());
    }
    Ok(attributes)
}

pub fn walk(text: &Text, visitor: &mut impl Visitor) -> Result<()> {
    let mut reader = quick_xml::Reader::from_str(&text.body);
    reader.config_mut().expand_empty_elements = true;
    let (mut line, mut counted, mut depth) = (1, 0, 0);
    let mut content = String::new();
    loop {
        let position = (reader.buffer_position() as usize).clamp(counted, text.body.len());
        line += memchr::memchr_iter(b'\n', &text.body.as_bytes()[counted..position]).count();
        counted = position;
        let malformed = |cause: &dyn std::fmt::Display| {
            text.error(
                line,
                format!("this is not well-formed XML ({cause}); export the file again"),
            )
        };
        match reader.read_event().map_err(|error| malformed(&error))? {
            Event::Start(_) if depth >= MOST_DEPTH => {
                return Err(text.error(
                    line,
                    format!(
                        "elements are nested past the limit of {MOST_DEPTH}; export the file again"
                    ),
                ));
            }
            Event::Start(start) => {
                let attributes = attributes(&start).map_err(|error| malformed(&error))?;
                visitor.text_before_child(&content);
                visitor.start(&Element {
                    text,
                    name: start.local_name().as_ref().to_owned(),
                    line,
                    attributes,
                })?;
                content.clear();
                depth += 1;
            }
            Event::End(_) => {
                visitor.text_before_child(&content);
                visitor.end(&content)?;
                depth = depth.saturating_sub(1);
            }
            Event::Text(more) => content.push_str(&more),
            Event::CData(more) => content.push_str(&more),
            Event::GeneralRef(name) => content
                .push_str(&unescape(&format!("&{};", &*name)).map_err(|error| malformed(&error))?),
            Event::Eof if depth == 0 => return Ok(()),
            Event::Eof => {
                return Err(
                    text.error(line, "the file ends before its graph does; check that it is whole")
                );
            }
            _ => {}
        }
    }
}
