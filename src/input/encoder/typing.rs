//! Telling the type of a column of text.

use super::share::is_nearly_all;
use super::terms::{Splitter, level, list_separator};
use super::{Fault, Learnt, dates, learn_dates, learn_numbers, quantities};
use crate::config::DataConfig;
use crate::input::cells::{Decimal, number};
use crate::input::ids::loose;
use crate::input::source::shown;
use crate::input::table::{CellType, plain};
use crate::network::Origin;
use crate::setting::{CATEGORY_COLUMNS, DAY_FIRST, IGNORE_COLUMNS, MONTH_FIRST};
use foldhash::HashSet;
use std::collections::{BTreeMap, BTreeSet};

/// With more phrases than this, a column is free text even if they repeat.
const MOST_PHRASES: usize = 100;
/// So few distinct values are a category however short the table is, as the points of a survey's scale are.
const FEW_LEVELS: usize = 5;
/// In so few rows, values that all differ are no sign of ids.
const FEW_ROWS: usize = 2;

pub struct Cells<'a> {
    /// `None` where a cell is missing.
    pub cells: Vec<Option<&'a str>>,
    /// The table's decimal mark.
    pub decimal: Decimal,
    /// What the user, or a typed table, said that they are.
    pub cell_type: CellType,
}

/// Whether a header says that its column identifies rows: `id`, `other_id`, `userID`, `name`.
fn names_an_identifier(name: &str) -> bool {
    let last = name.rsplit(|c: char| !c.is_alphanumeric()).next().unwrap_or_default();
    ["id", "index", "name", "label", "key"].contains(&last.to_lowercase().as_str())
        || last.ends_with("ID")
        || last.ends_with("Id")
}

impl Cells<'_> {
    fn present(&self) -> impl Iterator<Item = &str> + Clone {
        self.cells.iter().flatten().copied()
    }

    fn is_categorical(&self) -> bool {
        self.cell_type == CellType::Categories
    }

    /// The table's decimal mark, unless only the other one reads this column.
    fn decimal(&self) -> Decimal {
        let reads =
            |&mark: &Decimal| self.present().all(|cell| quantities::split(cell, mark).is_some());
        [self.decimal, Decimal::Point, Decimal::Comma]
            .into_iter()
            .find(reads)
            .unwrap_or(self.decimal)
    }

    /// Each cell by `read`. `what` is what one that it refuses should have been.
    fn parse(
        &self,
        name: &str,
        what: &str,
        read: impl Fn(&str) -> Option<f64>,
    ) -> Result<Vec<Option<f64>>, Fault> {
        let one = |(row, cell): (usize, &Option<&str>)| {
            let Some(cell) = cell else { return Ok(None) };
            let message = || {
                format!(
                    "{} is not {what}, like the rest of column {}; mend it, leave it empty, or name the column in {CATEGORY_COLUMNS} or {IGNORE_COLUMNS}",
                    shown(cell),
                    shown(name)
                )
            };
            read(cell).filter(|value| value.abs() < 1e38).map(Some).ok_or_else(|| (row, message()))
        };
        self.cells.iter().enumerate().map(one).collect()
    }

    fn numbers(&self, name: &str, unit: Option<&str>) -> Result<Vec<Option<f64>>, Fault> {
        let decimal = self.decimal();
        match unit {
            None => self.parse(name, "a finite number", |cell| number(cell, decimal)),
            Some(unit) => self.parse(name, &format!("a number of {unit}"), |cell| {
                quantities::value_in(unit, cell, decimal)
            }),
        }
    }

    /// The cells as the amounts that `origin` was learnt on.
    pub fn amounts(&self, origin: &Origin) -> Result<Vec<Option<f64>>, Fault> {
        match origin {
            Origin::Date { column, day_first, .. } => {
                // These cells may show their order themselves.
                let day_first = dates::order(self.present()).unwrap_or(*day_first);
                self.parse(column, "a date", |cell| dates::days(cell, day_first))
            }
            Origin::Number { column, unit, .. } => self.numbers(column, unit.as_deref()),
            _ => Ok(Vec::new()),
        }
    }

    fn is_identifier(&self, name: &str) -> bool {
        let count = self.present().count();
        let distinct = self.present().collect::<HashSet<_>>().len();
        let counts_from = |start: usize| {
            self.cells
                .iter()
                .zip(start..)
                .all(|(cell, at)| cell.is_some_and(|cell| cell.parse() == Ok(at)))
        };
        let unique = distinct == count && distinct > 2;
        // Two people may share a name.
        let is_names = ["name", "label", "fullname", "displayname"].contains(&plain(name).as_str())
            && distinct > 2
            && 2 * distinct >= count;
        is_names
            || (unique
                && (names_an_identifier(name)
                    || (count > 5 && self.cell_type == CellType::Text && (0..2).any(counts_from))))
    }

    fn as_dates(&self, name: &str, config: &DataConfig) -> Result<Option<Learnt>, Fault> {
        let is_date =
            |cell: &&str| [false, true].iter().any(|&order| dates::days(cell, order).is_some());
        let count = self.present().count();
        // Eight digits are a date only if every cell is one.
        let least_ok = |dates: usize| {
            if self.present().any(|cell| cell.parse::<u64>().is_ok()) {
                dates == count
            } else {
                is_nearly_all(dates, count)
            }
        };
        if !self.present().take(20).any(|cell| is_date(&cell))
            || !least_ok(self.present().filter(is_date).count())
        {
            return Ok(None);
        }
        let told = dates::order(self.present())
            .or(config.date_order.as_deref().map(|order| order == "dmy"));
        let day_first = told.unwrap_or_else(|| dates::likelier_order(self.present()));
        let mut learnt = learn_dates(
            name,
            &self.parse(name, "a date", |cell| dates::days(cell, day_first))?,
            day_first,
        );
        if let Some(cell) = self
            .present()
            .find(|cell| told.is_none() && dates::days(cell, true) != dates::days(cell, false))
        {
            let (first, other) =
                if day_first { ("day", MONTH_FIRST) } else { ("month", DAY_FIRST) };
            learnt.warning = Some(format!(
                "the dates of column {}, such as {}, were read with the {first} first; if that is wrong, add {other}",
                shown(name),
                shown(cell)
            ));
        }
        Ok(Some(learnt))
    }

    fn as_numbers(&self, name: &str) -> Result<Option<Learnt>, Fault> {
        let (decimal, count) = (self.decimal(), self.present().count());
        let numeric = self.present().filter(|cell| number(cell, decimal).is_some()).count();
        let unit =
            if numeric == count { None } else { quantities::unit_of(self.present(), decimal) };
        if unit.is_none() && !is_nearly_all(numeric, count) {
            return Ok(None);
        }
        Ok(Some(learn_numbers(name, &self.numbers(name, unit.as_deref())?, unit)))
    }

    /// An indicator for each term that at least `least` nodes have, and not all.
    fn shared_terms(&self, splitter: Splitter, least: usize) -> impl Iterator<Item = String> {
        let mut counts = BTreeMap::<String, usize>::new();
        self.present()
            .flat_map(|cell| splitter.terms(cell))
            .for_each(|term| *counts.entry(term).or_default() += 1);
        counts
            .into_iter()
            .filter(move |&(_, count)| count >= least && count < self.cells.len())
            .map(|entry| entry.0)
    }

    fn as_terms(&self, name: &str) -> Learnt {
        let column = || name.to_owned();
        let count = self.present().count();
        let levels: BTreeSet<String> = self.present().map(level).collect();
        if levels.len() == 1 && count == self.cells.len() {
            return Learnt::new("constant", Vec::new());
        }
        if let Some(separator) = list_separator(self.present()).filter(|_| !self.is_categorical()) {
            let items = self.shared_terms(Splitter::Items(separator), 1);
            return Learnt::new(
                "list",
                items.map(|item| Origin::Item { column: column(), item, separator }).collect(),
            );
        }
        let is_phrases =
            2 * levels.iter().filter(|level| super::terms::is_phrase(level)).count() > levels.len();
        let varied = (2 * levels.len() > count && levels.len() > FEW_LEVELS)
            || (levels.len() == count && count > FEW_ROWS);
        let has_many_phrases = is_phrases && levels.len() > MOST_PHRASES;
        let is_sentences =
            2 * levels.iter().filter(|level| super::terms::is_unspaced_sentence(level)).count()
                > levels.len();
        if !self.is_categorical()
            && (varied || has_many_phrases || (is_sentences && levels.len() > FEW_LEVELS))
        {
            let words = self.shared_terms(Splitter::Words, 2).filter(|_| is_phrases);
            let origins: Vec<Origin> =
                words.map(|word| Origin::Word { column: column(), word }).collect();
            if !origins.is_empty() {
                return Learnt::new("text", origins);
            }
            if 10 * levels.len() > 9 * count {
                return Learnt::new("id-like", Vec::new());
            }
        }
        let mut seen = BTreeMap::new();
        let twins =
            levels.iter().find_map(|level| Some((seen.insert(loose(level), level)?, level)));
        let warning = twins.map(|(one, other)| {
            format!(
                "categories of column {} that differ only in a final full stop, leading zeros or the width of their letters were kept apart, first {} and {}",
                shown(name),
                shown(one),
                shown(other)
            )
        });
        let origins = levels.into_iter().map(|value| Origin::Category { column: column(), value });
        Learnt { warning, ..Learnt::new("category", origins.collect()) }
    }

    pub fn learn(&self, name: &str, config: &DataConfig) -> Result<Learnt, Fault> {
        if self.present().next().is_none() {
            return Ok(Learnt::new("empty", Vec::new()));
        }
        if self.is_categorical() {
            return Ok(self.as_terms(name));
        }
        if self.is_identifier(name) {
            return Ok(Learnt::new("id-like", Vec::new()));
        }
        if self.cell_type == CellType::Text
            && let Some(dates) = self.as_dates(name, config)?
        {
            return Ok(dates);
        }
        let is_code = |cell: &&str| {
            cell.len() > 1
                && cell.starts_with('0')
                && cell.bytes().all(|byte| byte.is_ascii_digit())
        };
        let warning = if let Some(code) = self.present().find(is_code) {
            Some(format!(
                "column {} was read as codes and not as amounts, since {} starts with a zero",
                shown(name),
                shown(code)
            ))
        } else if let Some(numbers) = self.as_numbers(name)? {
            return Ok(numbers);
        } else {
            quantities::mixed_units(self.present(), self.decimal()).map(|[a, b]| {
                format!(
                    "column {} mixes the units {a} and {b}, so it was not read as numbers; write it in one unit",
                    shown(name)
                )
            })
        };
        let terms = self.as_terms(name);
        Ok(Learnt { warning: warning.or(terms.warning), ..terms })
    }
}
