//! Ids, and the spellings that a person would take for one id: `2` and `2.0`, two Unicode forms of
//! `é`, or two kinds of space.

use foldhash::HashMap;
use foldhash::fast::RandomState;
use hashbrown::HashTable;
use std::borrow::Cow;
use std::hash::BuildHasher;
use unicode_normalization::UnicodeNormalization;

/// Distinct ids, numbered in order of first appearance.
#[derive(Debug, Default)]
pub struct Ids {
    pub names: Vec<String>,
    /// For each small whole number, one more than its place, or zero. Most large networks have such ids,
    /// and this spares them a hash and two waits on memory for each end of each edge.
    numbered: Vec<u32>,
    /// The hashes and places of all other ids, which spares a second copy of each.
    places: HashTable<(u64, u32)>,
    hasher: RandomState,
}

/// Numbers under this are looked up directly, in a table of at most 16 MiB.
const MOST_NUMBERED: usize = 1 << 22;

fn small_number(id: &str) -> Option<usize> {
    let is_plain = id == "0" || !id.starts_with(['0', '+']);
    id.parse().ok().filter(|&number| is_plain && number < MOST_NUMBERED)
}

impl Ids {
    /// The ids `first`, `first + 1`, and so on.
    pub fn counting(first: usize, count: usize) -> Vec<String> {
        (first..first + count).map(|i| i.to_string()).collect()
    }

    /// Fails with the place of the first repeat.
    pub fn distinct(names: Vec<String>) -> Result<Self, (usize, String)> {
        let mut ids = Self::default();
        for (place, name) in names.into_iter().enumerate() {
            if ids.find(&name).is_some() {
                return Err((place, name));
            }
            ids.push(name);
        }
        Ok(ids)
    }

    /// Gives a new id the next place.
    fn push(&mut self, id: String) -> u32 {
        let place = self.names.len() as u32;
        match small_number(&id) {
            Some(number) => {
                self.numbered.resize(self.numbered.len().max(number + 1), 0);
                self.numbered[number] = place + 1;
            }
            None => {
                let hash = self.hasher.hash_one(&id);
                self.places.insert_unique(hash, (hash, place), |entry| entry.0);
            }
        }
        self.names.push(id);
        place
    }

    pub fn find(&self, id: &str) -> Option<u32> {
        if let Some(number) = small_number(id) {
            return self.numbered.get(number)?.checked_sub(1);
        }
        let is_it = |&(_, place): &(u64, u32)| self.names[place as usize] == id;
        self.places.find(self.hasher.hash_one(id), is_it).map(|entry| entry.1)
    }

    pub fn add(&mut self, id: &str) -> u32 {
        self.find(id).unwrap_or_else(|| self.push(id.to_owned()))
    }

    /// The place of each id, under its own spelling or else under another.
    pub fn find_alike(&self, ids: &[String]) -> Vec<Option<u32>> {
        let mut found: Vec<Option<u32>> = ids.iter().map(|id| self.find(id)).collect();
        if found.contains(&None) {
            let respelt =
                (self.names.iter().zip(0..)).filter_map(|(name, place)| match canonical(name) {
                    Cow::Owned(spelling) => Some((spelling, place)),
                    Cow::Borrowed(_) => None,
                });
            let respelt: HashMap<String, u32> = respelt.collect();
            for (id, place) in ids.iter().zip(&mut found).filter(|(_, place)| place.is_none()) {
                let spelling = canonical(id);
                *place = self.find(&spelling).or_else(|| respelt.get(&*spelling).copied());
            }
        }
        found
    }
}

/// A whole number that a program printed as a float or with thousands marks, as plain digits.
pub fn as_integer(id: &str) -> Option<String> {
    // "1e5" may well be a name, but programs write "1e+05".
    let is_float =
        (id.contains('.') || id.contains("e+") || id.contains("E+")) && !id.ends_with('.');
    let is_grouped =
        id.contains(',') && id.bytes().all(|byte| byte.is_ascii_digit() || byte == b',');
    let value = match (is_float, is_grouped) {
        (true, _) => id.parse::<f64>().ok(),
        (_, true) => super::cells::number(id, super::cells::Decimal::Point),
        _ => None,
    };
    value
        .filter(|value| value.fract() == 0.0 && value.abs() < 1e15)
        .map(|value| (value as i64).to_string())
}

/// Text in Unicode's composed form, with one plain space for each run of spaces inside it, and
/// without the characters that have no width.
pub fn tidy(text: &str) -> Cow<'_, str> {
    if text.is_ascii() && !text.trim().contains("  ") && !text.contains('\t') {
        return text.into();
    }
    let visible = text.chars().filter(|c| {
        !matches!(c, '\u{200b}' | '\u{feff}' | '\u{2060}' | '\u{200e}' | '\u{200f}' | '\u{ad}')
    });
    let tidy = visible.nfc().collect::<String>().split_whitespace().collect::<Vec<_>>().join(" ");
    if tidy == text { text.into() } else { tidy.into() }
}

/// The one spelling of all those that stand for this id. It is borrowed if the id has it already.
pub fn canonical(id: &str) -> Cow<'_, str> {
    // East Asian keyboards type these for ASCII. Unicode's other compatibility forms, such as ², mean more.
    let is_full_width = |c: char| ('！'..='～').contains(&c);
    if !id.is_ascii() && id.contains(is_full_width) {
        let narrowed = |c: char| if is_full_width(c) { c.nfkc().next().unwrap_or(c) } else { c };
        return canonical(&id.chars().map(narrowed).collect::<String>()).into_owned().into();
    }
    as_integer(id).map_or_else(|| tidy(id), Cow::Owned)
}

/// A looser form, under which ids that may well be different nodes fall together.
pub fn loose(id: &str) -> String {
    let id = canonical(id.trim().trim_end_matches('.')).to_lowercase();
    if id.bytes().all(|byte| byte.is_ascii_digit()) {
        id.trim_start_matches('0').to_owned()
    } else {
        id
    }
}
