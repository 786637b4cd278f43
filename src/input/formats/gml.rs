//! GML: nested lists of keys and values, with the nodes' plain attributes.

use super::attributed::Attributed;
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
                let length = self.rest[1..]
                    .find('"')
                    .ok_or_else(|| self.text.error(self.line, "a quote opens here and never closes; close it"))?;
                Token::Quoted(&self.advance(length + 2)[1..=length])
            }
            Some(_) => Token::Word(self.advance(
                self.rest.find(|c: char| c.is_whitespace() || matches!(c, '[' | ']')).unwrap_or(self.rest.len()),
            )),
        }))
    }
}

pub fn parse(text: &Text) -> Result<Attributed<'_>> {
    let (mut tokens, mut graph) = (Tokens { text, rest: &text.body, line: 1 }, Attributed::new(text));
    // The keys of the open lists, and the plain values of the node or edge among them.
    let (mut open, mut values, mut first_line, mut graphs) =
        (Vec::<String>::new(), Vec::<(&str, Cow<str>)>::new(), 1, 0);
    loop {
        let key = match tokens.next()? {
            Some(Token::Word(key)) => key,
            Some(Token::Close) if !open.is_empty() => {
                let get = |name: &str| {
                    let found = values.iter().find(|value| value.0.eq_ignore_ascii_case(name)).map(|value| &*value.1);
                    found.ok_or_else(|| text.error(first_line, format!("this {} has no {name}; add one", open[1])))
                };
                if open == ["graph", "node"] {
                    let node = graph.node(first_line, get("id")?)?;
                    values
                        .iter()
                        .filter(|value| !value.0.eq_ignore_ascii_case("id"))
                        .for_each(|(name, value)| graph.set(node, name, value));
                } else if open == ["graph", "edge"] {
                    graph.edge(first_line, get("source")?, get("target")?);
                    get("weight").or(get("value")).into_iter().for_each(|weight| graph.weight(weight));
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
                return Err(text.error(tokens.line, "a key was expected here; check the brackets and quotes above"));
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
                    format!("lists are nested past the limit of {MOST_DEPTH}; export the file again"),
                ));
            }
            Some(Token::Word(word)) => word.into(),
            // A bare ampersand is no entity, and stays as it is.
            Some(Token::Quoted(quoted)) => quick_xml::escape::unescape(quoted).unwrap_or(quoted.into()),
            _ => return Err(text.error(tokens.line, format!("the key {} has no value; add one", shown(key)))),
        };
        match open.len() {
            1 if key.eq_ignore_ascii_case("directed") => graph.directed = value == "1",
            2 => values.push((key, value)),
            _ => {}
        }
    }
}
