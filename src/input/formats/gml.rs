//! GML: nested lists of keys and values, with the nodes' plain attributes.

use super::attributed::Attributed;
use crate::config::DataConfig;
use crate::error::Result;
use crate::input::limits::MOST_DEPTH;
use crate::input::source::{Text, shown};
use std::borrow::Cow;

enum Token<'a> {
    Open,
    Close,
    Word(&'a str),
    Quoted(&'a str),
}

struct Tokens<'a> {
    text: &'a Text,
    rest: &'a str,
    line: usize,
}

impl<'a> Tokens<'a> {
    fn advance(&mut self, bytes: usize) -> &'a str {
        let (passed, rest) = self.rest.split_at(bytes);
        (self.rest, self.line) = (rest, self.line + passed.matches('\n').count());
        passed
    }

    fn next(&mut self) -> Result<Option<Token<'a>>> {
        self.advance(self.rest.len() - self.rest.trim_start().len());
        while self.rest.starts_with('#') {
            let after = self.rest.split_once('\n').map_or("", |(_, after)| after.trim_start());
            self.advance(self.rest.len() - after.len());
        }
        Ok(Some(match self.rest.chars().next() {
            None => return Ok(None),
            Some('[' | ']') => {
                if self.advance(1) == "[" {
                    Token::Open
                } else {
                    Token::Close
                }
            }
            Some('"') => {
                let length = self.rest[1..].find('"').ok_or_else(|| {
                    self.text.error(self.line, "a quote opens here and never closes; close it")
                })?;
                Token::Quoted(&self.advance(length + 2)[1..=length])
            }
            Some(_) => Token::Word(
                self.advance(
                    self.rest
                        .find(|c: char| c.is_whitespace() || matches!(c, '[' | ']'))
                        .unwrap_or(self.rest.len()),
                ),
            ),
        }))
    }
}

/// The names of the characters from U+00A0 to U+00FF, which GML writes as HTML does.
const LATIN_1: &str = "nbsp iexcl cent pound curren yen brvbar sect uml copy ordf laquo not shy reg macr deg plusmn \
    sup2 sup3 acute micro para middot cedil sup1 ordm raquo frac14 frac12 frac34 iquest Agrave Aacute Acirc Atilde \
    Auml Aring AElig Ccedil Egrave Eacute Ecirc Euml Igrave Iacute Icirc Iuml ETH Ntilde Ograve Oacute Ocirc Otilde \
    Ouml times Oslash Ugrave Uacute Ucirc Uuml Yacute THORN szlig agrave aacute acirc atilde auml aring aelig ccedil \
    egrave eacute ecirc euml igrave iacute icirc iuml eth ntilde ograve oacute ocirc otilde ouml divide oslash ugrave \
    uacute ucirc uuml yacute thorn yuml";

/// A bare ampersand is no entity, and stays as it is.
fn unescaped(text: &str) -> Cow<'_, str> {
    let entity = |name: &str| {
        let latin = || {
            LATIN_1
                .split(' ')
                .zip(0xa0..=0xffu8)
                .find(|entry| entry.0 == name)
                .map(|entry| char::from(entry.1).to_string())
        };
        quick_xml::escape::unescape(&format!("&{name};")).ok().map(Cow::into_owned).or_else(latin)
    };
    let Some((first, rest)) = text.split_once('&') else { return text.into() };
    let piece = |piece: &str| {
        piece
            .split_once(';')
            .and_then(|(name, after)| Some(entity(name)? + after))
            .unwrap_or_else(|| format!("&{piece}"))
    };
    (first.to_owned() + &rest.split('&').map(piece).collect::<String>()).into()
}

pub fn parse<'a>(text: &'a Text, config: &'a DataConfig) -> Result<Attributed<'a>> {
    let mut directed = false;
    let (mut tokens, mut graph) =
        (Tokens { text, rest: &text.body, line: 1 }, Attributed::new(text, config));
    // The keys of the open lists, and the plain values of the node or edge among them.
    let (mut open, mut values, mut first_line, mut graphs) =
        (Vec::<String>::new(), Vec::<(&str, Cow<str>)>::new(), 1, 0);
    loop {
        let key = match tokens.next()? {
            Some(Token::Word(key)) => key,
            Some(Token::Close) if !open.is_empty() => {
                let get = |name: &str| {
                    let found = values
                        .iter()
                        .find(|value| value.0.eq_ignore_ascii_case(name))
                        .map(|value| &*value.1);
                    found.ok_or_else(|| {
                        text.error(first_line, format!("this {} has no {name}; add one", open[1]))
                    })
                };
                if open == ["graph", "node"] {
                    let node = graph.node(first_line, get("id")?)?;
                    values
                        .iter()
                        .filter(|value| !value.0.eq_ignore_ascii_case("id"))
                        .for_each(|(name, value)| graph.set(node, name, value));
                } else if open == ["graph", "edge"] {
                    graph.edge(first_line, get("source")?, get("target")?, directed);
                    values.iter().try_for_each(|(name, value)| graph.set_on_edge(name, value))?;
                }
                open.pop();
                continue;
            }
            None if open.is_empty() && graphs == 1 => return Ok(graph),
            None => {
                return Err(text.error(
                    tokens.line,
                    "the file ends without one whole graph [ ... ]; check that it is whole, and holds only one",
                ));
            }
            Some(_) => {
                return Err(text.error(
                    tokens.line,
                    "a key was expected here; check the brackets and quotes above",
                ));
            }
        };
        let value = match tokens.next()? {
            Some(Token::Open) if open.len() < MOST_DEPTH => {
                open.push(key.to_lowercase());
                graphs += usize::from(open == ["graph"]);
                if open.len() == 2 {
                    first_line = tokens.line;
                    values.clear();
                }
                continue;
            }
            Some(Token::Open) => {
                return Err(text.error(
                    tokens.line,
                    format!(
                        "lists are nested past the limit of {MOST_DEPTH}; export the file again"
                    ),
                ));
            }
            Some(Token::Word(word)) => word.into(),
            Some(Token::Quoted(quoted)) => unescaped(quoted),
            _ => {
                return Err(text
                    .error(tokens.line, format!("the key {} has no value; add one", shown(key))));
            }
        };
        match open.len() {
            1 if key.eq_ignore_ascii_case("directed") => directed = value == "1",
            2 => values.push((key, value)),
            _ => {}
        }
    }
}
