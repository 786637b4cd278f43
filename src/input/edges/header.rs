//! What stands above and below a list of edges: a title, a count, a header, a row of totals.

use super::values::tie_value;
use crate::config::{Auto, DataConfig};
use crate::input::cells::{Decimal, is_number, is_total};
use crate::input::delimited::skip_title;
use crate::input::ids::Ids;
use crate::input::notes::Notes;
use crate::input::source::shown;
use crate::input::table::{Table, is_unnamed, plain};
use crate::setting::{WITH_HEADER, WITHOUT_HEADER};
use foldhash::HashSet;

/// The rows on which a guess about a header is checked.
const SAMPLED: usize = 1000;

/// So many rows that agree in a column do not do so by chance.
const FEWEST_ALIKE: usize = 4;

/// Headers of an edge's two ends, in their plain form.
const ENDS: [(&str, &str); 26] = [
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("src", "dest"),
    ("source", "destination"),
    ("sourceid", "targetid"),
    ("fromnodeid", "tonodeid"),
    ("fromid", "toid"),
    ("nodeid", "nodeid"),
    ("sender", "receiver"),
    ("ego", "alter"),
    ("citing", "cited"),
    ("head", "tail"),
    ("subject", "object"),
    ("sourcenode", "targetnode"),
    ("fromnode", "tonode"),
    ("origin", "destination"),
    ("startid", "endid"),
    ("egoid", "alterid"),
    ("sender", "recipient"),
    ("vertex1", "vertex2"),
    ("node1", "node2"),
    ("i", "j"),
    ("u", "v"),
    ("id1", "id2"),
    ("v1", "v2"),
];
/// The last few could as well be ids.
const SURE_ENDS: usize = 21;

/// The columns that `names` gives to an edge's ends.
fn named_ends<'a>(
    names: impl Iterator<Item = &'a str>,
    config: &DataConfig,
    among: usize,
) -> Option<[usize; 2]> {
    let names: Vec<String> = names.take(200).map(plain).collect();
    let find = |(source, target): (&str, &str)| {
        let [source, target] = [(&config.source_column, source), (&config.target_column, target)]
            // A column's number is no word to look for.
            .map(|(given, usual)| {
                plain(given.as_deref().filter(|name| !is_number(name)).unwrap_or(usual))
            });
        let first = names.iter().position(|name| *name == source)?;
        Some([first, (0..names.len()).find(|&column| column != first && names[column] == target)?])
    };
    ENDS[..among].iter().copied().find_map(find)
}

/// Whether the first row is a header, and whether that is sure.
fn has_header(table: &Table, config: &DataConfig, known: Option<&Ids>) -> (bool, bool) {
    let first = [table.cell(0, 0), table.cell(0, 1)];
    let below = |column: usize| table.column(column).skip(1);
    let names_over_numbers = |column: usize| {
        table.len() > 1
            && !is_number(table.cell(0, column))
            && below(column).take(SAMPLED).all(is_number)
    };
    let is_truth = |cell: &str| {
        !is_number(cell) && tie_value(cell, Decimal::Point).is_some_and(|value| !value.is_nan())
    };
    let names_over_truths = |column: usize| {
        table.len() > 1
            && tie_value(table.cell(0, column), Decimal::Point).is_none()
            && below(column).take(SAMPLED).all(is_truth)
    };
    let names_over_one_value = |column: usize| {
        table.len() > FEWEST_ALIKE
            && table.cell(0, column) != table.cell(1, column)
            && below(column).take(SAMPLED).all(|cell| cell == table.cell(1, column))
    };
    // R's `write.table` gives every row but the header a name.
    let has_row_names = table.len() > 1
        && (1..table.len().min(SAMPLED)).all(|row| table.width(row) == table.width(0) + 1)
        && table.width(0) > 1;
    if names_the_ends(table, 0, config)
        || has_row_names
        || (is_unnamed(first[0]) && table.width(0) > 2)
    {
        return (true, true);
    }
    if numbers_the_columns(table) {
        return (true, below(0).all(|id| !is_number(id)));
    }
    let is_node = |id: &str| {
        known.is_some_and(|known| known.find(id).is_some())
            || below(0).chain(below(1)).any(|other| other == id)
    };
    if first.iter().all(|cell| is_number(cell)) || first.iter().any(|cell| is_node(cell)) {
        return (false, true);
    }
    if (names_over_numbers(0) && names_over_numbers(1))
        || (2..table.width(0)).any(|column| names_over_numbers(column) || names_over_truths(column))
        || (0..table.width(0)).any(names_over_one_value)
        || known.is_some()
    {
        return (true, known.is_none() || names_over_numbers(0));
    }
    // "protein1,protein2" is a header, unless the ids below are made the same way.
    let [a, b] = first.map(plain);
    let stem = [('1', '2'), ('a', 'b')].iter().find_map(|&(one, two)| {
        a.strip_suffix(one).filter(|&stem| !stem.is_empty() && b.strip_suffix(two) == Some(stem))
    });
    (stem.is_some_and(|stem| !below(0).take(5).any(|id| plain(id).starts_with(stem))), false)
}

pub fn names_the_ends(table: &Table, row: usize, config: &DataConfig) -> bool {
    named_ends(table.row(row), config, SURE_ENDS).is_some()
}

/// The columns that the header gives to an edge's ends.
pub fn ends_by_name(table: &Table, config: &DataConfig) -> Option<[usize; 2]> {
    named_ends(table.header.iter().map(String::as_str), config, ENDS.len())
}

/// Whether the first row is 0, 1, ..., as pandas heads a frame without names, above ids of another kind.
fn numbers_the_columns(table: &Table) -> bool {
    let is_near = |id: &str| id.parse::<u64>().is_ok_and(|number| number < 10);
    let counts_up =
        |from: u64| table.row(0).zip(from..).all(|(cell, number)| cell.parse() == Ok(number));
    let mut below = (1..table.len()).flat_map(|row| table.row(row).take(2));
    table.len() > 2
        && ((counts_up(0) && !below.clone().any(is_near))
            || (counts_up(1) && !below.any(is_number)))
}

/// Whether the first row gives the number of nodes, of edges, or both.
fn counts_the_rest(table: &Table) -> bool {
    let counts: Option<Vec<usize>> =
        table.row(0).filter(|cell| !cell.is_empty()).map(|cell| cell.parse().ok()).collect();
    let rows = table.len() - 1;
    let ids = || (1..table.len()).flat_map(|row| table.row(row).take(2)).collect::<HashSet<&str>>();
    // Isolated nodes are counted too, but no id may lie past their number.
    let could_be_nodes = |nodes: usize| {
        let ids = ids();
        let greatest = ids.iter().filter_map(|id| id.parse::<usize>().ok()).max();
        nodes == ids.len()
            || (nodes > ids.len() && greatest <= Some(nodes) && nodes <= 2 * ids.len())
    };
    match counts.as_deref() {
        _ if rows < 3 => false,
        Some(&[count]) => table.usual_width() > 1 && (count == rows || could_be_nodes(count)),
        Some(&[nodes, edges]) => edges == rows && nodes != edges && could_be_nodes(nodes),
        Some(&[nodes, again, edges]) => edges == rows && nodes == again && could_be_nodes(nodes),
        _ => false,
    }
}

/// Passes over a title, or a first line that only counts the rest.
pub fn skip_preamble(table: &mut Table, config: &DataConfig, notes: &mut Notes) {
    if table.is_typed() || config.edge_header == Auto::Value(false) {
        return;
    }
    skip_title(table, notes, |table, row| names_the_ends(table, row, config));
    if config.edge_header == Auto::Auto && counts_the_rest(table) {
        let message = format!(
            "line {} was read as the count of the nodes or edges below it; if it is an edge, add {WITHOUT_HEADER}",
            table.line(0)
        );
        notes.warn(&table.path, message);
        table.skip_rows(1);
    }
}

/// Takes the header, if there is one.
pub fn take(table: &mut Table, config: &DataConfig, known: Option<&Ids>, notes: &mut Notes) {
    let is_given =
        |name: &String| !is_number(name) && table.row(0).any(|cell| plain(cell) == plain(name));
    let (header, sure) = match config.edge_header {
        _ if table.is_typed() => (true, true),
        Auto::Value(header) => (header, true),
        Auto::Auto if table.has_header || config.edge_columns().any(is_given) => (true, true),
        Auto::Auto => has_header(table, config, known),
    };
    if !sure {
        let (as_what, other) =
            if header { ("a header", WITHOUT_HEADER) } else { ("an edge", WITH_HEADER) };
        let [a, b] = [0, 1].map(|column| shown(table.cell(0, column)));
        let line = table.line(0);
        let message =
            format!("line {line} ({a}, {b}) was read as {as_what}; if it is not, add {other}");
        notes.warn(&table.path, message);
    }
    if header {
        table.take_header();
    } else if named_ends(table.commented_header.iter().map(String::as_str), config, ENDS.len())
        .is_some()
    {
        table.header = table.commented_header.clone();
    }
}

/// Drops a last row that a spreadsheet added up.
pub fn drop_totals(table: &mut Table, ends: [usize; 2], notes: &mut Notes) {
    let Some(last) = table.len().checked_sub(1).filter(|&last| last > 0) else { return };
    let is_new =
        |cell: &str| !(0..last).any(|row| ends.iter().any(|&end| table.cell(row, end) == cell));
    let says_total = table.row(last).any(|cell| is_total(cell) && is_new(cell));
    let only_sums = ends.iter().all(|&end| table.cell(last, end).is_empty());
    if says_total || (only_sums && !table.is_typed()) {
        table.drop_totals(notes);
    }
}
