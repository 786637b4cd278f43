//! Parsing an expression, with R's operators and their order.

use super::{Expression, Fault};
use crate::regression::formula::MOST_DEPTH;

/// The operators between two values, from the loosest. Within a rank the longer spellings come first.
const RANKS: [&[&str]; 6] =
    [&["|"], &["&"], &["==", "!=", "<=", ">=", "<", ">"], &["+", "-"], &["*", "/"], &[":"]];
/// No expression that a person writes is longer, and each operator is one more level to work through.
const MOST_BYTES: usize = 1000;

struct Parser<'a> {
    rest: &'a str,
    depth: usize,
}

fn is_in_name(letter: char) -> bool {
    letter.is_alphanumeric() || "._".contains(letter)
}

impl<'a> Parser<'a> {
    fn takes(&mut self, token: &str) -> bool {
        let after = self.rest.trim_start().strip_prefix(token);
        self.rest = after.unwrap_or(self.rest);
        after.is_some()
    }

    fn word(&mut self) -> &'a str {
        let rest = self.rest.trim_start();
        let word;
        (word, self.rest) =
            rest.split_at(rest.find(|letter| !is_in_name(letter)).unwrap_or(rest.len()));
        word
    }

    fn binary(&mut self, rank: usize) -> Option<Expression> {
        let Some(operators) = RANKS.get(rank) else { return self.unary() };
        let mut left = self.binary(rank + 1)?;
        while let Some(operator) = operators.iter().find(|operator| self.takes(operator)) {
            left = Expression::call(operator, [left, self.binary(rank + 1)?]);
        }
        Some(left)
    }

    fn unary(&mut self) -> Option<Expression> {
        self.depth = Some(self.depth + 1).filter(|&depth| depth < MOST_DEPTH)?;
        let parsed = if self.takes("-") {
            Expression::call("-", [self.unary()?])
        } else if self.takes("!") {
            // It binds more loosely than a comparison.
            Expression::call("!", [self.binary(2)?])
        } else {
            let base = self.atom()?;
            if self.takes("^") || self.takes("**") {
                Expression::call("^", [base, self.unary()?])
            } else {
                base
            }
        };
        self.depth -= 1;
        Some(parsed)
    }

    /// Up to the `close`. The names of arguments are passed over.
    fn arguments(&mut self, close: &str) -> Option<Vec<Expression>> {
        let mut all = Vec::new();
        while !self.takes(close) {
            let before = self.rest;
            if self.word().is_empty() || self.takes("==") || !self.takes("=") {
                self.rest = before;
            }
            all.push(self.binary(0)?);
            if !self.takes(",") {
                return self.takes(close).then_some(all);
            }
        }
        Some(all)
    }

    fn atom(&mut self) -> Option<Expression> {
        if self.takes("(") {
            return self.binary(0).filter(|_| self.takes(")"));
        }
        if self.takes("[") {
            return Some(Expression::call("c", self.arguments("]")?));
        }
        if let Some(quote) = ["\"", "'", "`"].into_iter().find(|quote| self.takes(quote)) {
            let text;
            (text, self.rest) = self.rest.split_once(quote)?;
            return Some(if quote == "`" {
                Expression::Column(text.into())
            } else {
                Expression::Text(text.into())
            });
        }
        let rest = self.rest.trim_start();
        if rest.starts_with(|first: char| first.is_ascii_digit() || first == '.')
            && let Ok((value, length)) = fast_float2::parse_partial::<f64, _>(rest)
        {
            // R marks a whole number with an L.
            self.rest = rest[length..].strip_prefix('L').unwrap_or(&rest[length..]);
            return Some(Expression::Number(value)).filter(|_| value.is_finite());
        }
        match self.word() {
            "" => None,
            "TRUE" | "True" => Some(Expression::Number(1.0)),
            "FALSE" | "False" => Some(Expression::Number(0.0)),
            name if self.takes("(") => {
                let name = ["np.", "numpy.", "math."]
                    .iter()
                    .find_map(|module| name.strip_prefix(module))
                    .unwrap_or(name);
                Some(Expression::call(name, self.arguments(")")?))
            }
            name => Some(Expression::Column(name.into())),
        }
    }
}

impl Expression {
    pub fn parse(text: &str) -> Result<Self, Fault> {
        let mut parser = Parser { rest: text, depth: 0 };
        parser.takes("~");
        let parsed = (text.len() <= MOST_BYTES).then(|| parser.binary(0)).flatten();
        parsed.filter(|_| parser.rest.trim().is_empty()).ok_or_else(|| format!("has {text}, which cannot be read; put a name with spaces or signs in it between backticks"))
    }
}
