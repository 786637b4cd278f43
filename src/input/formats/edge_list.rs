//! A delimited table as edges: a list of pairs, or an adjacency matrix.

use crate::config::{Auto, DataConfig};
use crate::error::Result;
use crate::input::cells::{Decimal, is_number, number, unguard};
use crate::input::delimited::skip_title;
use crate::input::node_table::numeric_entries;
use crate::input::notes::Notes;
use crate::input::parts::{EdgeList, Ids};
use crate::input::source::shown;
use crate::input::table::{Table, is_unnamed, plain};

/// Headers of an edge's two ends, in their plain form.
const ENDS: [(&str, &str); 16] = [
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
    ("node1", "node2"),
    ("id1", "id2"),
    ("v1", "v2"),
];
/// The last few could as well be ids.
const SURE_ENDS: usize = 13;

/// The columns that `names` gives to an edge's ends.
fn named_ends<'a>(names: impl Iterator<Item = &'a str>, config: &DataConfig, among: usize) -> Option<[usize; 2]> {
    let names: Vec<String> = names.take(200).map(plain).collect();
    let find = |(source, target): (&str, &str)| {
        let [source, target] = [(&config.source_column, source), (&config.target_column, target)]
            .map(|(given, usual)| plain(given.as_deref().unwrap_or(usual)));
        let first = names.iter().position(|name| *name == source)?;
        Some([first, (0..names.len()).find(|&column| column != first && names[column] == target)?])
    };
    ENDS[..among].iter().copied().find_map(find)
}

/// Whether the first row is a header, and whether that is sure.
fn has_header(table: &Table, config: &DataConfig, known: Option<&Ids>) -> (bool, bool) {
    let first = [table.cell(0, 0), table.cell(0, 1)];
    let below = |column: usize| table.column(column).skip(1);
    let names_over_numbers =
        |column: usize| table.len() > 1 && !is_number(table.cell(0, column)) && below(column).take(1000).all(is_number);
    if named_ends(table.row(0), config, SURE_ENDS).is_some() || (is_unnamed(first[0]) && table.width(0) > 2) {
        return (true, true);
    }
    let is_node = |id: &str| {
        known.is_some_and(|known| known.find(id).is_some()) || below(0).chain(below(1)).any(|other| other == id)
    };
    if first.iter().all(|cell| is_number(cell)) || first.iter().any(|cell| is_node(cell)) {
        return (false, true);
    }
    if (names_over_numbers(0) && names_over_numbers(1))
        || (2..table.width(0)).any(names_over_numbers)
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

/// Takes the header, if there is one, and returns the columns of each edge's ends.
fn find_ends(table: &mut Table, config: &DataConfig, known: Option<&Ids>, notes: &mut Notes) -> Result<[usize; 2]> {
    let given = [(&config.source_column, "--source-column"), (&config.target_column, "--target-column")];
    let (header, sure) = match config.edge_header {
        Auto::Value(header) => (header, true),
        Auto::Auto
            if given.iter().any(|(name, _)| {
                name.as_ref()
                    .is_some_and(|name| table.row(0).any(|cell| plain(cell) == plain(name) && !is_number(name)))
            }) =>
        {
            (true, true)
        }
        Auto::Auto => has_header(table, config, known),
    };
    if !sure {
        let (as_what, other) = if header { ("a header", "false") } else { ("an edge", "true") };
        let [a, b] = [0, 1].map(|column| shown(table.cell(0, column)));
        notes.warn(
            &table.path,
            format!(
                "line {} ({a}, {b}) was read as {as_what}; if it is not, add --set data.edge_header={other}",
                table.line(0)
            ),
        );
    }
    if header {
        table.take_header();
    } else if named_ends(table.commented_header.iter().map(String::as_str), config, ENDS.len()).is_some() {
        table.header = table.commented_header.clone();
    }
    let row_numbers = table.header.len() > 2
        && (is_unnamed(&table.header[0])
            || (["id", "index", "row", "no", "x", ""].contains(&plain(&table.header[0]).as_str())
                && table.is_row_numbers(0)));
    let mut ends = named_ends(table.header.iter().map(String::as_str), config, ENDS.len())
        .unwrap_or([usize::from(row_numbers), usize::from(row_numbers) + 1]);
    for (end, (name, flag)) in ends.iter_mut().zip(given) {
        if let Some(name) = name {
            let numbered = || {
                name.parse::<usize>()
                    .ok()
                    .filter(|number| (1..=table.usual_width()).contains(number))
                    .map(|number| number - 1)
            };
            *end = table
                .find(name)
                .or_else(numbered)
                .ok_or_else(|| table.no_such_column(name, &format!("{flag} a number from 1, or")))?;
        }
    }
    Ok(ends)
}

/// Every row as a pair, in order, with nothing merged.
pub fn pairs(mut table: Table, config: &DataConfig, known: Option<&Ids>, notes: &mut Notes) -> Result<EdgeList> {
    let mut edges = EdgeList { path: table.path.clone(), ..EdgeList::default() };
    if table.len() == 0 {
        return Ok(edges);
    }
    skip_title(&mut table, notes, |table, row| named_ends(table.row(row), config, SURE_ENDS).is_some());
    let ends = find_ends(&mut table, config, known, notes)?;
    let width = if table.header.is_empty() { table.usual_width() } else { table.header.len() }.max(2);
    table.check_widths(if table.header.is_empty() { width } else { ends[0].max(ends[1]) + 1 }, width)?;

    let mut ids = Ids::default();
    for row in 0..table.len() {
        let [source, target] = ends.map(|column| table.cell(row, column));
        if source.is_empty() || target.is_empty() {
            return Err(table.error(row, "an edge needs two ends, and one is empty; fill it in, or remove the line"));
        }
        if row > 0
            && table.header.get(ends[0]).is_some_and(|name| name == source)
            && table.header.get(ends[1]).is_some_and(|name| name == target)
        {
            return Err(table.error(row, "the header stands here again; remove this line"));
        }
        if source == target && edges.first_loop.is_none() {
            edges.first_loop = Some((table.line(row), source.to_owned()));
        }
        edges.pairs.push((ids.add(source), ids.add(target)));
        edges.lines.resize(ids.names.len(), table.line(row));
    }
    edges.ids = ids.names;
    unguard(&mut edges.ids);

    let others: Vec<usize> = (0..width).filter(|column| !ends.contains(column)).collect();
    let weight = table
        .find_any(&["weight", "weights", "value", "count"])
        .or(others.first().copied().filter(|_| table.header.is_empty()));
    let is_weighted = |cell: &&str| {
        cell.contains("weight")
            || [Decimal::Point, Decimal::Comma].iter().find_map(|&mark| number(cell, mark)).is_some_and(|x| x != 1.0)
    };
    edges.weighted = weight.map_or(0, |column| table.column(column).filter(is_weighted).count());
    edges.directed =
        table.find("type").is_some_and(|column| table.column(column).any(|cell| cell.eq_ignore_ascii_case("directed")));
    let name = |&column: &usize| table.header.get(column).map_or((column + 1).to_string(), |name| shown(name));
    let unused = others.iter().filter(|&&column| {
        table.column(column).any(|cell| !matches!(cell, "" | "{}"))
            && !table.header.get(column).is_some_and(|name| is_unnamed(name))
    });
    let unused: Vec<String> = unused.take(12).map(name).collect();
    if !unused.is_empty() {
        notes.warn(&table.path, format!("columns beside the two ends were not used: {}", unused.join(", ")));
    }
    Ok(edges)
}

/// Whether a square of numbers fills the table below a header, if any, and right of row names, if any.
fn matrix_shape(table: &Table, config: &DataConfig) -> Option<(bool, bool)> {
    let (rows, width) = (table.len(), table.usual_width());
    if rows < 3 || config.source_column.is_some() || named_ends(table.row(0), config, SURE_ENDS).is_some() {
        return None;
    }
    let value = |row: usize, column: usize| {
        [Decimal::Point, Decimal::Comma].iter().find_map(|&mark| number(table.cell(row, column), mark))
    };
    let fits = |&(header, names): &(bool, bool)| {
        let (top, left, size) = (usize::from(header), usize::from(names), rows - usize::from(header));
        if width != size + left {
            return false;
        }
        let corner = || (0..size.min(40)).flat_map(|i| (0..size.min(40)).map(move |j| (i, j)));
        let at = |i: usize, j: usize| value(top + i, left + j);
        let labelled = header
            && names
            && (0..size).all(|i| table.cell(1 + i, 0) == table.cell(0, table.width(0).saturating_sub(size) + i));
        // A short edge list is square too, but hardly symmetric, nor all zeros and ones.
        let symmetric = corner().all(|(i, j)| at(i, j) == at(j, i));
        let binary = corner().all(|(i, j)| matches!(at(i, j), Some(0.0 | 1.0)));
        labelled || (size > 2 && corner().all(|(i, j)| at(i, j).is_some()) && (symmetric || binary || size > 8))
    };
    let unnamed_corner = is_unnamed(table.cell(0, 0)) || table.width(0) < width;
    [(false, false), (true, true), (true, false), (false, true)]
        .into_iter()
        .skip(usize::from(unnamed_corner))
        .find(fits)
}

pub fn read(mut table: Table, config: &DataConfig, known: Option<&Ids>, notes: &mut Notes) -> Result<EdgeList> {
    let Some((header, names)) = matrix_shape(&table, config) else { return pairs(table, config, known, notes) };
    notes.note(&table.path, "read as an adjacency matrix");
    let width = table.usual_width();
    if header {
        table.take_header();
    }
    table.check_widths(width, width)?;
    let mut columns: Vec<usize> = (usize::from(names)..width).collect();
    let mut ids: Option<Vec<String>> = match (header, names) {
        (_, true) => Some(table.column(0).map(str::to_owned).collect()),
        (true, false) => Some(table.header.clone()),
        (false, false) => None,
    };
    if header && names {
        // Columns may stand in another order than the rows.
        let places = Ids::distinct(table.header.clone()).unwrap_or_default();
        columns = table
            .column(0)
            .map(|id| places.find(id).map(|column| column as usize).filter(|&column| column > 0))
            .collect::<Option<_>>()
            .unwrap_or(columns);
    }
    if let Some(ids) = &mut ids {
        unguard(ids);
        Ids::distinct(ids.clone()).map_err(|(row, id)| {
            table.error(row, format!("the id {} names two rows; ids must be distinct", shown(&id)))
        })?;
    }
    numeric_entries(&table, &columns, config)?.into_edges(&table.path, ids, 1)
}
