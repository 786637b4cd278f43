//! The terms of a cell: its category, the items of its list, or the words of its text.

use crate::input::ids::tidy;
use crate::network::Origin;
use foldhash::HashSet;

/// Words that say nothing of a text's topic.
const EMPTY_WORDS: [&str; 30] = [
    "about", "all", "also", "and", "are", "been", "between", "but", "during", "for", "from", "had",
    "has", "have", "her", "his", "into", "its", "not", "other", "that", "the", "their", "this",
    "through", "was", "were", "which", "who", "with",
];
/// In order of preference. A comma is last, since prose has commas too.
const SEPARATORS: [char; 3] = [';', '|', ','];
/// A list's items are of this many words or fewer, on average.
const MOST_WORDS_AN_ITEM: f64 = 3.0;
/// Unspaced text of this many characters is a sentence, and no name.
const SHORTEST_SENTENCE: usize = 6;

/// Categories are alike whatever their case, spacing and Unicode form.
pub fn level(cell: &str) -> String {
    tidy(cell).split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

/// Chinese, Japanese, Thai, Lao, Burmese and Khmer, which put no space between words.
fn is_unspaced(c: char) -> bool {
    matches!(c, '\u{e00}'..='\u{eff}' | '\u{1000}'..='\u{109f}' | '\u{1780}'..='\u{17ff}' | '\u{3040}'..='\u{30ff}' | '\u{3400}'..='\u{9fff}')
}

pub fn is_unspaced_sentence(text: &str) -> bool {
    text.chars().filter(|&c| is_unspaced(c)).count() >= SHORTEST_SENTENCE
}

pub fn is_phrase(text: &str) -> bool {
    text.contains([' ', ',', ';', '|']) || is_unspaced_sentence(text)
}

#[derive(Clone, Copy)]
pub enum Splitter {
    Category,
    Items(char),
    /// Runs of letters, and in unspaced text each pair of characters.
    Words,
    /// Runs of letters alone, as format version 1 had them.
    Runs,
}

impl Splitter {
    pub fn of(origins: &[Origin]) -> Self {
        let is_run = |word: &str| word.chars().any(is_unspaced) && word.chars().count() != 2;
        match origins[0] {
            Origin::Item { separator, .. } => Self::Items(separator),
            Origin::Word { .. } if origins.iter().filter_map(Origin::term).any(is_run) => {
                Self::Runs
            }
            Origin::Word { .. } => Self::Words,
            _ => Self::Category,
        }
    }

    /// Each distinct term once.
    pub fn terms(self, cell: &str) -> Vec<String> {
        let mut terms = match self {
            Self::Category => vec![level(cell)],
            Self::Items(separator) => items(cell, separator).map(level).collect(),
            Self::Words | Self::Runs => {
                let pairs = matches!(self, Self::Words);
                let text = tidy(cell).to_lowercase();
                let runs = text.split(|c: char| !c.is_alphabetic() || (pairs && is_unspaced(c)));
                let mut words: Vec<String> = runs
                    .filter(|word| word.len() >= 3 && !EMPTY_WORDS.contains(word))
                    .map(str::to_owned)
                    .collect();
                let neighbours = text
                    .chars()
                    .zip(text.chars().skip(1))
                    .filter(|&(a, b)| pairs && is_unspaced(a) && is_unspaced(b));
                words.extend(neighbours.map(|(a, b)| format!("{a}{b}")));
                words
            }
        };
        terms.sort_unstable();
        terms.dedup();
        terms
    }
}

/// The items of `R;Go`, of Python's `['R', 'Go']`, or of R's `c("R", "Go")`.
fn items(cell: &str, separator: char) -> impl Iterator<Item = &str> {
    let inside = |open: &str, close: char| cell.trim().strip_prefix(open)?.strip_suffix(close);
    let bare = inside("[", ']').or(inside("{", '}')).or(inside("c(", ')')).unwrap_or(cell);
    bare.split(separator)
        .map(|item| item.trim().trim_matches(['\'', '"']))
        .filter(|item| !item.is_empty())
}

/// What parts the items, if the cells are lists of short items that recur.
pub fn list_separator<'a>(cells: impl Iterator<Item = &'a str> + Clone) -> Option<char> {
    SEPARATORS.into_iter().find(|&separator| {
        if 10 * cells.clone().filter(|cell| cell.contains(separator)).count()
            < cells.clone().count()
        {
            return false;
        }
        let lists: Vec<Vec<String>> =
            cells.clone().map(|cell| items(cell, separator).map(level).collect()).collect();
        let all = || lists.iter().flatten();
        let words = all().map(|item| item.split(' ').count()).sum::<usize>() as f64;
        let recur = 3 * all().collect::<HashSet<_>>().len() <= 2 * all().count();
        // "Boston, MA" is one place: no item stands both first and later.
        let first: HashSet<&String> = lists.iter().filter_map(|list| list.first()).collect();
        let mingle = separator != ','
            || lists.iter().flat_map(|list| list.iter().skip(1)).any(|item| first.contains(item));
        recur && mingle && words <= MOST_WORDS_AN_ITEM * all().count() as f64
    })
}
