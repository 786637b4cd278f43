//! Which column of a list says whether, and how strongly, each pair is tied.

use crate::config::{DataConfig, LikelihoodChoice};
use crate::error::Result;
use crate::input::cells::{Decimal, is_missing, number};
use crate::input::ids::loose;
use crate::input::notes::Notes;
use crate::input::source::shown;
use crate::input::table::{Table, is_unnamed, plain};
use crate::network::rating_scores;
use crate::setting::{NO_TIE_COLUMN, RATINGS, SIGN_COLUMN, Setting, TIE_COLUMN, WEIGHT_COLUMN};

/// Headers of a tie's value, in their plain form, the likeliest first.
const VALUE_NAMES: [&str; 12] = [
    "weight",
    "weights",
    "value",
    "count",
    "tie",
    "sign",
    "strength",
    "linked",
    "link",
    "edge",
    "connected",
    "exists",
];
/// Parts of the headers of columns whose zeros are no missing ties.
const OTHER_NAMES: [&str; 18] = [
    "time", "date", "year", "wave", "layer", "type", "key", "index", "period", "day", "mutual",
    "recipro", "same", "dist", "directed", "round", "step", "split",
];
/// A list with this share of all the pairs of its nodes is a table of dyads, and not of edges.
const NEARLY_ALL: f64 = 0.9;

/// A cell as a tie's value: a number, a truth, or NetworkX's `{'weight': 2}`. NaN if it is missing.
pub fn tie_value(cell: &str, decimal: Decimal) -> Option<f32> {
    if let Some(attributes) = cell.strip_prefix('{') {
        let Some((_, rest)) =
            attributes.split_once("'weight':").or(attributes.split_once("\"weight\":"))
        else {
            return Some(1.0);
        };
        let value = rest.split([',', '}']).next()?;
        // NumPy's numbers print as np.float64(2.5).
        return tie_value(value.rsplit('(').next()?.trim_matches([' ', ')', '{']), Decimal::Point);
    }
    if is_missing(cell) {
        return Some(f32::NAN);
    }
    let is = |words: [&str; 4]| words.iter().any(|word| word.eq_ignore_ascii_case(cell));
    let truth = || {
        is(["true", "t", "yes", "y"])
            .then_some(1.0)
            .or(is(["false", "f", "no", "n"]).then_some(0.0))
    };
    number(cell, decimal).filter(|x| x.is_finite()).map(narrowed).or_else(truth)
}

/// A reader of the weight column's cells. Where the ratings are words, each is its place among them.
pub fn weight_reader(
    config: &DataConfig,
    decimal: Decimal,
) -> impl Fn(&str) -> Option<f32> + use<> {
    let ratings: Vec<String> = config.ratings.iter().map(|rating| loose(rating)).collect();
    let scores = rating_scores(&config.ratings);
    let are_words = config.ratings.iter().any(|rating| rating.parse::<f64>().is_err());
    move |cell: &str| {
        if !are_words {
            return tie_value(cell, decimal);
        }
        let found = loose(cell);
        let place = ratings.iter().position(|rating| *rating == found);
        place.map(|place| scores[place] as f32).or(is_missing(cell).then_some(f32::NAN))
    }
}

/// What is wrong with a cell that gives no weight.
pub fn weight_fault(config: &DataConfig) -> String {
    match (config.likelihood, &config.ratings[..]) {
        (LikelihoodChoice::Ordinal, []) => format!(
            "is not a number; if the ratings are words, give them in their order with {RATINGS}"
        ),
        (_, []) => format!("is not a number, as {WEIGHT_COLUMN} needs; mend it, or remove the row"),
        (_, ratings) => format!(
            "is not among the ratings {}; mend it, or add it to {RATINGS}",
            ratings.join(", ")
        ),
    }
}

/// A weight too small or too large for 32 bits must not become no tie, or an infinite one.
pub fn narrowed(value: f64) -> f32 {
    if value == 0.0 || !value.is_finite() {
        value as f32
    } else {
        value.abs().clamp(1e-37, 1e37).copysign(value) as f32
    }
}

/// A cell as a sign: 1, -1, 0 for no tie, or NaN if it is missing.
pub fn sign_value(cell: &str, decimal: Decimal) -> Option<f32> {
    const POSITIVE: [&str; 8] = ["+", "positive", "pos", "friend", "ally", "like", "trust", "for"];
    const NEGATIVE: [&str; 10] = [
        "-", "\u{2212}", "negative", "neg", "foe", "enemy", "rival", "dislike", "distrust",
        "against",
    ];
    let is_among = |words: &[&str]| words.iter().any(|word| word.eq_ignore_ascii_case(cell));
    match (is_among(&POSITIVE), is_among(&NEGATIVE)) {
        (true, _) => Some(1.0),
        (_, true) => Some(-1.0),
        _ => tie_value(cell, decimal).map(|value| if value == 0.0 { 0.0 } else { value.signum() }),
    }
}

/// The column of signs that a setting names.
pub fn signs(table: &Table, name: &str, config: &DataConfig) -> Result<Values> {
    let column = table.column_named(name, SIGN_COLUMN)?;
    let decimal = decimal_of(table, column, config);
    every_cell(
        table,
        column,
        |cell| sign_value(cell, decimal),
        "is no sign; write a number, + or -, or friend or foe",
    )
}

/// A column of which `read` must make a value of each cell. The `fault` says what a cell is that has none.
fn every_cell(
    table: &Table,
    column: usize,
    read: impl Fn(&str) -> Option<f32>,
    fault: &str,
) -> Result<Values> {
    let value = |(row, cell): (usize, &str)| {
        read(cell).ok_or_else(|| table.error(row, format!("{} {fault}", shown(cell))))
    };
    Ok(Values {
        column,
        values: table.column(column).enumerate().map(value).collect::<Result<_>>()?,
    })
}

pub struct Values {
    pub column: usize,
    pub values: Vec<f32>,
}

fn decimal_of(table: &Table, column: usize, config: &DataConfig) -> Decimal {
    table.decimal(&[column], config.decimal.as_deref()).unwrap_or(Decimal::Point)
}

fn parse(table: &Table, column: usize, config: &DataConfig) -> Option<Values> {
    let decimal = decimal_of(table, column, config);
    let values =
        table.column(column).map(|cell| tie_value(cell, decimal)).collect::<Option<Vec<f32>>>()?;
    values.iter().any(|&value| value > 0.0).then_some(Values { column, values })
}

/// The column that a setting names. Each of its cells must be a value.
pub fn named(table: &Table, name: &str, setting: Setting, config: &DataConfig) -> Result<Values> {
    let in_dictionary =
        plain(name) == "weight" && table.header.is_empty() && table.full_width() > 2;
    let column = if in_dictionary { 2 } else { table.column_named(name, setting)? };
    let decimal = table.decimal(&[column], config.decimal.as_deref()).or_else(|error| {
        if table.column(column).all(|cell| cell.starts_with('{')) {
            Ok(Decimal::Point)
        } else {
            Err(error)
        }
    })?;
    if setting == WEIGHT_COLUMN {
        return every_cell(table, column, weight_reader(config, decimal), &weight_fault(config));
    }
    let fault = format!("is not a number, as {setting} needs; mend it, or remove the row");
    every_cell(table, column, |cell| tie_value(cell, decimal), &fault)
}

/// Refuses a column that would say some rows are no ties, but for a few cells that are no values. To pass it over
/// would make edges of those rows.
fn refuse_spoilt(table: &Table, column: usize, config: &DataConfig) -> Result<()> {
    let decimal = decimal_of(table, column, config);
    let values = || table.column(column).filter_map(|cell| tie_value(cell, decimal));
    if 2 * values().count() > table.len() && values().any(|value| value <= 0.0) {
        let fault = format!(
            "is not a number, like the rest of column {}, which says which rows are ties; mend it, or give {NO_TIE_COLUMN}",
            table.column_name(column)
        );
        every_cell(table, column, |cell| tie_value(cell, decimal), &fault)?;
    }
    Ok(())
}

/// The values of the ties, if some column among `others` holds them. `pairs` is the number of pairs
/// that the list's nodes could make.
pub fn guess(
    table: &Table,
    others: &[usize],
    pairs: f64,
    config: &DataConfig,
    notes: &mut Notes,
) -> Result<Option<Values>> {
    // Without being asked for, an empty cell is a weight that nobody wrote down, and no doubt of the edge.
    let lenient = |mut found: Values| {
        let blank = table.column(found.column).map(str::is_empty);
        found
            .values
            .iter_mut()
            .zip(blank)
            .filter(|(_, blank)| *blank)
            .for_each(|(value, _)| *value = 1.0);
        found
    };
    let by_name = VALUE_NAMES
        .iter()
        .filter_map(|name| table.find(name))
        .filter(|column| others.contains(column));
    for column in by_name {
        match parse(table, column, config) {
            Some(found) => return Ok(Some(lenient(found))),
            None => refuse_spoilt(table, column, config)?,
        }
    }
    let could_be = |&&column: &&usize| {
        let is_other = |name: &String| {
            is_unnamed(name)
                || plain(name) == "id"
                || OTHER_NAMES.iter().any(|word| plain(name).contains(word))
        };
        !table.header.get(column).is_some_and(is_other)
    };
    let mut columns: Vec<Values> = others
        .iter()
        .filter(could_be)
        .take(50)
        .filter_map(|&column| parse(table, column, config))
        .collect();
    // Times run on through a file.
    columns.retain(|found| {
        !found.values.is_sorted() || found.values.iter().all(|&value| value <= 1.0)
    });
    let is_binary = |found: &Values| {
        found.values.iter().all(|value| value.is_nan() || [-1.0, 0.0, 1.0].contains(value))
    };
    let is_dyads = table.len() as f64 >= NEARLY_ALL * pairs;
    let is_weight = |found: &Values| table.header.is_empty() && found.column == 2;
    let has_gaps = |found: &Values| found.values.iter().any(|&value| value <= 0.0);
    if let Some(at) = columns.iter().position(is_weight).filter(|_| !is_dyads || columns.len() == 1)
    {
        return Ok(Some(lenient(columns.swap_remove(at))));
    }
    columns.retain(has_gaps);
    let names =
        columns.iter().map(|found| table.column_name(found.column)).collect::<Vec<_>>().join(", ");
    match &columns[..] {
        [] => Ok(None),
        [only] if is_dyads || is_binary(only) => Ok(columns.pop()),
        _ if is_dyads => Err(table.error(0, format!(
            "this lists nearly every pair, and several columns could say which are tied: {names}; choose one with {TIE_COLUMN}, or give {NO_TIE_COLUMN}"
        ))),
        _ => {
            let message = format!("every row was taken as an edge, though some have 0 or less in {names}; if those are no ties, name the column in {TIE_COLUMN}");
            notes.warn(&table.path, message);
            Ok(None)
        }
    }
}
