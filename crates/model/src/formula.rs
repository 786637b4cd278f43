//! The terms as they are written: `nodematch(office) + absdiff("age")`. They are parsed, and never run.

use crate::error::{Error, Result};
use crate::model::terms::Form;

/// What a term takes of its columns.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// Numbers, or a table of pairs: one column of w.
    Amounts(Form),
    /// A category as a whole.
    Match,
    /// A column of w for each category.
    EachMatch,
    /// One for each category but the first.
    Factor(Form),
    Mutual,
}

/// ergm's names, and two of our own, with the number of columns that each takes.
const TERMS: [(&str, Kind, usize); 12] = [
    ("nodematch", Kind::Match, 1),
    ("absdiff", Kind::Amounts(Form::Difference), 1),
    ("nodecov", Kind::Amounts(Form::Sum), 1),
    ("nodeocov", Kind::Amounts(Form::Source), 1),
    ("nodeicov", Kind::Amounts(Form::Target), 1),
    ("nodefactor", Kind::Factor(Form::Sum), 1),
    ("nodeofactor", Kind::Factor(Form::Source), 1),
    ("nodeifactor", Kind::Factor(Form::Target), 1),
    ("edgecov", Kind::Amounts(Form::Listed), 1),
    ("distance", Kind::Amounts(Form::Distance), 2),
    ("geodistance", Kind::Amounts(Form::Geodistance), 2),
    ("mutual", Kind::Mutual, 0),
];

#[derive(Clone, Debug, PartialEq)]
pub struct Term {
    /// As it was written.
    pub text: String,
    pub kind: Kind,
    pub columns: Vec<String>,
}

impl Term {
    pub fn error(&self, message: impl std::fmt::Display) -> Error {
        Error::invalid(format!("the term {} {message}", self.text))
    }

    pub fn is_of_nodes(&self) -> bool {
        !matches!(self.kind, Kind::Mutual | Kind::Amounts(Form::Listed))
    }

    pub fn needs_directions(&self) -> bool {
        matches!(
            self.kind,
            Kind::Mutual
                | Kind::Amounts(Form::Source | Form::Target)
                | Kind::Factor(Form::Source | Form::Target)
        )
    }
}

/// The parts between the separators that stand outside quotes and brackets. None if those do not close.
fn split(text: &str, separator: char) -> Option<Vec<&str>> {
    let (mut parts, mut start, mut depth, mut quote) = (Vec::new(), 0, 0usize, None);
    let mut starts_value = true;
    for (at, letter) in text.char_indices() {
        match (quote, letter) {
            (Some(open), _) if letter == open => quote = None,
            (Some(_), _) => {}
            (None, '"' | '\'' | '`') if starts_value => quote = Some(letter),
            (None, '(') => depth += 1,
            (None, ')') => depth = depth.checked_sub(1)?,
            (None, _) if letter == separator && depth == 0 => {
                parts.push(text[start..at].trim());
                start = at + 1;
            }
            _ => {}
        }
        starts_value =
            matches!(letter, '(' | ',' | '=') || (starts_value && letter.is_whitespace());
    }
    parts.push(text[start..].trim());
    (depth == 0 && quote.is_none()).then_some(parts)
}

fn unquoted(text: &str) -> &str {
    ['"', '\'', '`']
        .into_iter()
        .find_map(|quote| text.strip_prefix(quote)?.strip_suffix(quote))
        .unwrap_or(text)
}

fn term(text: &str) -> Result<Term> {
    let fault = |message: String| Error::invalid(format!("the term {text} {message}"));
    let (name, inside) = text
        .split_once('(')
        .map_or((text, Some("")), |(name, rest)| (name.trim(), rest.strip_suffix(')')));
    let Some(&(_, mut kind, count)) = TERMS.iter().find(|known| known.0 == name) else {
        let nearest = TERMS
            .iter()
            .min_by_key(|known| strsim::damerau_levenshtein(name, known.0))
            .map_or("", |known| known.0);
        return Err(fault(format!(
            "is unknown; the nearest is {nearest}, of {}",
            TERMS.map(|known| known.0).join(", ")
        )));
    };
    let arguments = inside.and_then(|inside| split(inside, ','));
    let mut arguments =
        arguments.ok_or_else(|| fault("has text after its bracket; join terms with +".into()))?;
    arguments.retain(|argument| !argument.is_empty());
    let mut columns = Vec::new();
    for argument in arguments {
        let option = argument.split_once('=').filter(|_| unquoted(argument) == argument);
        match option.map(|(key, value)| (key.trim(), value.trim())) {
            None => columns.push(unquoted(argument).to_owned()),
            Some(("attr" | "x", value)) => columns.push(unquoted(value).to_owned()),
            Some(("diff", "TRUE" | "T" | "True" | "true")) if kind == Kind::Match => {
                kind = Kind::EachMatch
            }
            Some(("diff", "FALSE" | "F" | "False" | "false")) if kind == Kind::Match => {}
            Some(_) => {
                return Err(fault(format!(
                    "has the option {argument}, and the only one is nodematch's diff=TRUE; remove it"
                )));
            }
        }
    }
    if columns.len() != count {
        let example = ["", "(column)", "(x, y)"][count];
        return Err(fault(format!(
            "names {} columns, and takes {count}; write {name}{example}",
            columns.len()
        )));
    }
    Ok(Term { text: text.to_owned(), kind, columns })
}

/// ergm's `edges` and a formula's `1` are the intercept, which every model has.
pub fn parse(formula: &str) -> Result<Vec<Term>> {
    let formula = formula.trim().trim_start_matches('~');
    let parts = split(formula, '+').ok_or_else(|| {
        Error::invalid(format!(
            "a bracket or a quote of the terms {formula:?} never closes; close it"
        ))
    })?;
    if parts.len() > 1 && parts.contains(&"") {
        return Err(Error::invalid(format!(
            "a + in the terms {formula:?} has no term beside it; remove it"
        )));
    }
    parts.into_iter().filter(|part| !["", "edges", "1"].contains(part)).map(term).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_options_and_the_intercept_are_read_as_ergm_writes_them() {
        let terms = parse(r#"~ edges + nodematch("a + b (c)", diff = TRUE) + distance(x,`y 2`)+absdiff(mother's age) + mutual"#).unwrap();
        let read: Vec<_> = terms.iter().map(|term| (term.kind, term.columns.join("|"))).collect();
        let want = [
            (Kind::EachMatch, "a + b (c)"),
            (Kind::Amounts(Form::Distance), "x|y 2"),
            (Kind::Amounts(Form::Difference), "mother's age"),
            (Kind::Mutual, ""),
        ];
        assert_eq!(read, want.map(|(kind, columns)| (kind, columns.to_owned())));
    }

    #[test]
    fn each_fault_is_named() {
        for (formula, words) in [
            ("nodemach(a)", "nearest is nodematch"),
            ("absdiff(a", "never closes"),
            ("absdiff(a) +", "no term beside"),
            ("absdiff(a, b)", "takes 1"),
            ("absdiff(a, pow=2)", "option pow=2"),
            ("absdiff(a) * nodecov(b)", "join terms"),
        ] {
            assert!(parse(formula).unwrap_err().to_string().contains(words), "{formula}");
        }
    }
}
