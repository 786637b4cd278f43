//! The terms as they are written: `nodematch(office) + absdiff("age", pow = 2)`. They are parsed, and never run.

use super::expression::Expression;
use super::registry::{self, Entry};
use crate::error::{Error, Result};
use std::fmt::Display;

/// An interaction of more terms than this is never meant, and `*` would make too many of them.
const MOST_PARTS: usize = 4;
/// The deepest that brackets may lie within each other.
pub const MOST_DEPTH: usize = 32;

/// One entry of the registry, with its arguments.
#[derive(Clone)]
pub struct Call {
    /// As it was written.
    pub text: String,
    pub entry: &'static Entry,
    /// Each argument's text, by the name of its parameter.
    arguments: Vec<(&'static str, String)>,
}

/// One call, or the interaction of several.
#[derive(Clone)]
pub struct Term {
    pub text: String,
    pub parts: Vec<Call>,
    /// Its coefficient, if that is given and not learnt.
    pub offset: Option<f32>,
}

pub fn fault(term: &str, message: impl Display) -> Error {
    Error::invalid(format!("the term {term} {message}"))
}

impl Call {
    pub fn error(&self, message: impl Display) -> Error {
        fault(&self.text, message)
    }

    pub fn argument(&self, parameter: &str) -> Option<&str> {
        self.arguments.iter().find(|own| own.0 == parameter).map(|own| own.1.as_str())
    }

    pub fn truth(&self, parameter: &str) -> Result<bool> {
        match self.argument(parameter) {
            Some("TRUE" | "T" | "True" | "true") => Ok(true),
            Some("FALSE" | "F" | "False" | "false") | None => Ok(false),
            Some(other) => {
                Err(self.error(format!("has {parameter} = {other}; give TRUE or FALSE")))
            }
        }
    }

    pub fn number(&self, parameter: &str) -> Result<Option<f64>> {
        let number = |text: &str| {
            constant(text).ok_or_else(|| {
                self.error(format!("has {parameter} = {text}; give a finite number"))
            })
        };
        self.argument(parameter).map(number).transpose()
    }

    /// The place among `words` of the one that was given, or else of the first.
    pub fn choice(&self, parameter: &str, words: &[&str]) -> Result<usize> {
        let Some(given) = self.argument(parameter).map(unquoted) else { return Ok(0) };
        let unknown =
            || self.error(format!("has {parameter} = {given:?}; give one of {}", words.join(", ")));
        words.iter().position(|&word| word == given).ok_or_else(unknown)
    }
}

fn constant(text: &str) -> Option<f64> {
    Expression::parse(text).ok()?.constant().filter(|value| (*value as f32).is_finite())
}

/// The parts between the separators that stand outside quotes and brackets. None if those do not close.
fn split(text: &str, separator: char) -> Option<Vec<&str>> {
    let (mut parts, mut start, mut depth, mut quote) = (Vec::new(), 0, 0usize, None);
    // An apostrophe within a name opens no quote.
    let mut starts_value = true;
    for (at, letter) in text.char_indices() {
        match (quote, letter) {
            (Some(open), _) if letter == open => quote = None,
            (Some(_), _) => {}
            (None, '"' | '\'' | '`') if starts_value => quote = Some(letter),
            (None, '(' | '[') if depth == MOST_DEPTH => return None,
            (None, '(' | '[') => depth += 1,
            (None, ')' | ']') => depth = depth.checked_sub(1)?,
            (None, _) if letter == separator && depth == 0 => {
                parts.push(text[start..at].trim());
                start = at + 1;
            }
            _ => {}
        }
        starts_value = "([,=~+-*/<>".contains(letter) || (starts_value && letter.is_whitespace());
    }
    parts.push(text[start..].trim());
    (depth == 0 && quote.is_none()).then_some(parts)
}

pub fn unquoted(text: &str) -> &str {
    let within = |quote| {
        text.strip_prefix(quote)?.strip_suffix(quote).filter(|inside| !inside.contains(quote))
    };
    ['"', '\'', '`'].into_iter().find_map(within).unwrap_or(text)
}

/// An argument's name, if it has one, and its value.
fn keyed(argument: &str) -> (Option<&str>, &str) {
    let is_name =
        |key: &str| !key.is_empty() && key.chars().all(|c| c.is_alphanumeric() || "._".contains(c));
    match argument.split_once('=') {
        Some((key, value)) if is_name(key.trim()) && !value.starts_with('=') => {
            (Some(key.trim()), value.trim())
        }
        _ => (None, argument),
    }
}

/// The name before the brackets, and the arguments within them.
fn opened(text: &str) -> Result<(&str, Vec<&str>)> {
    let Some((name, rest)) = text.split_once('(') else { return Ok((text, Vec::new())) };
    let arguments = rest.strip_suffix(')').and_then(|inside| split(inside, ','));
    let mut arguments =
        arguments.ok_or_else(|| fault(text, "has text after its bracket; join terms with +"))?;
    arguments.retain(|argument| !argument.is_empty());
    Ok((name.trim(), arguments))
}

fn call(text: &str) -> Result<Call> {
    let (name, given) = opened(text)?;
    let entry = registry::find(name).map_err(|advice| fault(text, advice))?;
    let usage = || format!("write {}", entry.usage());
    let (named, unnamed): (Vec<_>, Vec<_>) =
        given.into_iter().map(keyed).partition(|own| own.0.is_some());
    let mut arguments: Vec<(&'static str, String)> = Vec::new();
    for (key, value) in named.into_iter().chain(unnamed) {
        let is_free = |parameter: &&str| arguments.iter().all(|own| own.0 != *parameter);
        let parameter = match key {
            Some(key) => entry.parameter(key).filter(is_free),
            None => entry.parameters().find(is_free),
        };
        let parameter = parameter.ok_or_else(|| match key {
            Some(key) => fault(
                text,
                format!(
                    "has the option {key}, which it does not take, or has it twice; {}",
                    usage()
                ),
            ),
            None => fault(text, format!("has too many arguments; {}", usage())),
        })?;
        arguments.push((parameter, value.to_owned()));
    }
    let call = Call { text: text.to_owned(), entry, arguments };
    match entry.inputs.iter().all(|input| call.argument(input).is_some()) {
        true => Ok(call),
        false => Err(call.error(format!("names too few columns; {}", usage()))),
    }
}

/// `offset(term, coef = 1)`. As in glm, anything that is no term is a covariate of pairs.
fn offset(text: &str) -> Result<Vec<Term>> {
    let usage = "write offset(edgecov(log(exposure))), or offset(term, coef = 0.5)";
    let arguments = opened(text)?.1;
    let (inner, coefficient) = match arguments[..] {
        [inner] => (inner, Some(1.0)),
        [inner, coefficient] => (inner, constant(keyed(coefficient).1)),
        _ => return Err(fault(text, format!("takes one term; {usage}"))),
    };
    let Some(coefficient) = coefficient else {
        return Err(fault(
            text,
            format!(
                "needs one finite coefficient; to rule pairs out, name them with {}",
                crate::setting::UNOBSERVED
            ),
        ));
    };
    let is_term = registry::is_known(inner.split(['(', ':']).next().unwrap_or_default().trim());
    let terms = if is_term { product(inner)? } else { product(&format!("edgecov({inner})"))? };
    let fixed = |term: Term| match term.parts.iter().any(|part| part.entry.inputs.is_empty()) {
        true => {
            Err(fault(text, format!("cannot fix {}, which is always learnt; {usage}", term.text)))
        }
        // Only an amount, such as the log of an exposure, has a coefficient that goes without saying.
        false
            if arguments.len() == 1
                && !term.parts.iter().all(|part| part.entry.name.ends_with("cov")) =>
        {
            Err(fault(
                text,
                format!("needs its coefficient; write offset({}, coef = ...)", term.text),
            ))
        }
        false => Ok(Term { text: text.to_owned(), offset: Some(coefficient as f32), ..term }),
    };
    terms.into_iter().map(fixed).collect()
}

/// Each term of the first times each of the second.
fn interactions(first: &[Term], second: &[Term]) -> Result<Vec<Term>> {
    let both = |(a, b): (&Term, &Term)| {
        let (text, parts) = (format!("{}:{}", a.text, b.text), [&a.parts[..], &b.parts].concat());
        if let Some(part) = parts.iter().find(|part| part.entry.inputs.is_empty()) {
            return Err(fault(
                &text,
                format!("is an interaction with {}, which can have none; remove it", part.text),
            ));
        }
        if a.offset.or(b.offset).is_some() || parts.len() > MOST_PARTS {
            return Err(fault(
                &text,
                format!(
                    "joins an offset, or more than {MOST_PARTS} terms; put the whole in offset(), or join fewer"
                ),
            ));
        }
        Ok(Term { text, parts, offset: None })
    };
    first.iter().flat_map(|a| second.iter().map(move |b| (a, b))).map(both).collect()
}

fn operands(text: &str, operator: char) -> Result<Vec<&str>> {
    let never_closes = || {
        Error::invalid(format!("a bracket or a quote of the terms {text:?} never closes; close it"))
    };
    let parts = split(text, operator).ok_or_else(never_closes)?;
    if parts.len() > 1 && parts.contains(&"") {
        return Err(Error::invalid(format!(
            "a {operator} in the terms {text:?} has no term beside it; remove it"
        )));
    }
    Ok(parts)
}

/// One call, an offset, or a sum in brackets.
fn atom(text: &str) -> Result<Vec<Term>> {
    if let Some(inside) = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')) {
        return sum(inside);
    }
    match text.split('(').next().map(str::trim) {
        Some("offset") => offset(text),
        _ => Ok(vec![Term { text: text.to_owned(), parts: vec![call(text)?], offset: None }]),
    }
}

/// `a:b` is the interaction, and `a * b` is both terms and that.
fn product(text: &str) -> Result<Vec<Term>> {
    let mut all: Vec<Term> = Vec::new();
    for crossed in operands(text, '*')? {
        let mut atoms = operands(crossed, ':')?.into_iter().map(atom);
        let first = atoms.next().transpose()?.unwrap_or_default();
        let own = atoms.try_fold(first, |earlier, later| interactions(&earlier, &later?))?;
        let both = interactions(&all, &own)?;
        all.extend(own.into_iter().chain(both));
    }
    Ok(all)
}

fn sum(text: &str) -> Result<Vec<Term>> {
    let mut terms: Vec<Term> = Vec::new();
    for part in operands(text, '+')?.into_iter().filter(|part| !["", "1"].contains(part)) {
        let is_subtracted = split(part, '-').is_some_and(|parts| parts.len() > 1);
        if part == "0" || is_subtracted {
            return Err(fault(
                part,
                "takes something away, but every model has its intercept; write only the terms that it has",
            ));
        }
        terms.extend(product(part)?);
    }
    Ok(terms)
}

/// A term that is written twice counts once. A formula's `1` is the intercept, which every model has.
pub fn parse(formula: &str) -> Result<Vec<Term>> {
    // Whatever stands before a ~ is the network, as in R.
    let right = split(formula, '~').and_then(|sides| sides.last().copied()).unwrap_or(formula);
    let mut terms = sum(right.trim())?;
    let mut seen = foldhash::HashSet::default();
    terms.retain(|term| seen.insert(term.text.clone()));
    Ok(terms)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_and_options_are_read_as_ergm_writes_them() {
        let formula = r#"g ~ edges + nodematch("a + b (c)", TRUE) + distance(x,`y 2`)+absdiff(pow = 2, mother's age) + edgecov(d[, , "far"])"#;
        let terms = parse(formula).unwrap();
        let arguments = |term: &Term| {
            let call = &term.parts[0];
            let all: Vec<_> = call
                .entry
                .parameters()
                .filter_map(|name| call.argument(name).map(unquoted))
                .collect();
            all.join("|")
        };
        let read: Vec<String> = terms.iter().map(arguments).collect();
        assert_eq!(read, ["", "a + b (c)|TRUE", "x|y 2", "mother's age|2", r#"d[, , "far"]"#]);
    }

    #[test]
    fn a_star_gives_the_terms_and_their_interaction() {
        let terms = parse("(nodecov(a) + absdiff(a)) * nodematch(b) + nodecov(a)").unwrap();
        let texts: Vec<&str> = terms.iter().map(|term| term.text.as_str()).collect();
        let want = [
            "nodecov(a)",
            "absdiff(a)",
            "nodematch(b)",
            "nodecov(a):nodematch(b)",
            "absdiff(a):nodematch(b)",
        ];
        assert_eq!(texts, want);
    }

    #[test]
    fn each_fault_is_named() {
        for (formula, words) in [
            ("nodemach(a)", "nearest is nodematch"),
            ("absdiff(a", "never closes"),
            ("absdiff(a) +", "no term beside"),
            ("absdiff(a, 2, b)", "too many"),
            ("absdiff()", "too few"),
            ("absdiff(a, power=2)", "option power"),
            ("absdiff(a) nodecov(b)", "join terms"),
            ("absdiff(a) - 1", "intercept"),
            ("mutual:absdiff(a)", "can have none"),
            ("offset(edges)", "always learnt"),
            ("offset(edgecov(x), -Inf)", "--unobserved"),
            ("gwesp(0.5, fixed = TRUE)", "positions"),
            ("euclidean(d = 2)", "model.dim"),
            ("rsociality", "effect"),
        ] {
            assert!(parse(formula).err().unwrap().to_string().contains(words), "{formula}");
        }
    }
}
