//! A table with one pair of nodes a row.

use super::attributes::{give_values, weights_and_layers};
use super::{ends, header, joined_ends};
use crate::config::{Auto, DataConfig};
use crate::error::Result;
use crate::input::cells::{is_absent, unguard};
use crate::input::ids::{Ids, as_integer};
use crate::input::notes::Notes;
use crate::input::parts::{EdgeList, Tie};
use crate::input::source::shown;
use crate::input::table::{Table, is_unnamed, plain};
use crate::setting::{
    LAYER_COLUMN, NOT_MISSING, SOURCE_COLUMN, TARGET_COLUMN, TWO_MODE, WEIGHT_COLUMN,
};

/// Under this many edges, ends that share no id may be chance.
const FEWEST_TO_JUDGE: usize = 8;

/// Takes the header, finds the ends, and checks the rows' widths.
fn prepare(
    table: &mut Table,
    config: &DataConfig,
    known: Option<&Ids>,
    notes: &mut Notes,
) -> Result<[usize; 2]> {
    header::take(table, config, known, notes);
    joined_ends::split(table, config, notes);
    let ends = ends::find(table, config, known, notes)?;
    header::drop_totals(table, ends, notes);
    let width = table.full_width().max(2);
    table.check_widths(
        if table.header.is_empty() { width } else { ends[0].max(ends[1]) + 1 },
        width,
    )?;
    let is_header = |&row: &usize| {
        ends.iter()
            .all(|&end| table.header.get(end).is_some_and(|name| name == table.cell(row, end)))
    };
    match (1..table.len()).find(is_header).filter(|_| !table.is_typed()) {
        Some(row) => Err(table.error(row, "the header stands here again; remove this line")),
        None => Ok(ends),
    }
}

/// The rows as ties of value 1, but for those with an end that is `missing`. Returns each tie's row.
fn ties(table: &Table, ends: [usize; 2], missing: &[String]) -> Result<(EdgeList, Vec<usize>)> {
    let (mut edges, mut ids, mut rows) = (EdgeList::new(&table.path), Ids::default(), Vec::new());
    for row in 0..table.len() {
        let [source, target] = ends.map(|column| table.cell(row, column)).map(|id| match id {
            _ if missing.iter().any(|word| word == id) => Ok(None),
            "" => Err(table.error(
                row,
                "an edge needs two ends, and one is empty or a missing value; fill it in, or remove the row",
            )),
            _ => Ok(Some(ids.add(id))),
        });
        if let Some(ends) = source?.zip(target?) {
            edges.ties.push(Tie::new(ends, 1.0, table.line(row)));
            rows.push(row);
        }
    }
    edges.ids = ids.names;
    unguard(&mut edges.ids);
    Ok((edges, rows))
}

/// The words among the ends that stand for no node, such as R's NA for a nomination left blank.
fn missing_ends(
    table: &Table,
    ends: [usize; 2],
    config: &DataConfig,
    known: Option<&Ids>,
    notes: &mut Notes,
) -> Vec<String> {
    let is_suspect = |id: &str| {
        is_absent(id, config)
            && (id.is_empty() || known.is_none_or(|known| known.find(id).is_none()))
    };
    let mut suspects = Ids::default();
    let all = || ends.iter().flat_map(|&end| table.column(end));
    all().filter(|id| is_suspect(id)).for_each(|id| _ = suspects.add(id));
    if suspects.names.is_empty() {
        return Vec::new();
    }
    let others = || all().filter(|id| !is_suspect(id));
    let is_whole = |id: &str| id.parse::<i64>().is_ok() || as_integer(id).is_some();
    let among_numbers = others().next().is_some() && others().all(is_whole);
    // Namibia is NA among countries, but a node is seldom only ever named, and never names.
    let is_missing = |word: &String| {
        let one_sided =
            table.column(ends[0]).all(|id| id != word) && others().any(|id| id.len() > 3);
        among_numbers || (!word.is_empty() && (one_sided || known.is_some()))
    };
    let (missing, kept): (Vec<String>, Vec<String>) =
        suspects.names.into_iter().partition(is_missing);
    if let Some(word) = kept.iter().find(|word| !word.is_empty()) {
        notes.warn(
            &table.path,
            format!(
                "{} was taken as a node's name; if it stands for no node, remove its lines",
                shown(word)
            ),
        );
    }
    missing
}

fn warn_of_unused(table: &Table, unused: &[usize], remedy: &str, notes: &mut Notes) {
    let has_data = |&&column: &&usize| {
        table.column(column).any(|cell| !matches!(cell, "" | "{}"))
            && !table.header.get(column).is_some_and(|name| is_unnamed(name))
    };
    let names: Vec<String> =
        unused.iter().filter(has_data).take(12).map(|&column| table.column_name(column)).collect();
    if !names.is_empty() {
        notes.warn(
            &table.path,
            format!("columns beside the two ends were not used: {}{remedy}", names.join(", ")),
        );
    }
}

/// Warns of ends that make an unlikely graph of one kind of node.
fn warn_of_shape(edges: &EdgeList, notes: &mut Notes) {
    let mut roles = vec![[false; 2]; edges.ids.len()];
    for tie in &edges.ties {
        roles[tie.ends.0 as usize][0] = true;
        roles[tie.ends.1 as usize][1] = true;
    }
    let never_varies =
        [0, 1].iter().any(|&end| roles.iter().filter(|roles| roles[end]).count() == 1);
    let settings = format!("{SOURCE_COLUMN} and {TARGET_COLUMN}");
    match edges.ties.len() {
        ..FEWEST_TO_JUDGE => {}
        _ if never_varies => {
            notes.warn(&edges.path, format!("one end is the same in every row, so the graph is a star; check {settings}"))
        }
        _ if !roles.contains(&[true; 2]) && edges.ids.iter().all(|id| as_integer(id).is_none()) => notes.warn(
            &edges.path,
            format!("the two ends share no id, as in a two-mode network; if it is one, use {TWO_MODE}, and else check {settings}"),
        ),
        _ => {}
    }
}

/// A tie for each row, and the columns of their ends. The table loses its header.
pub fn listed_pairs(
    table: &mut Table,
    config: &DataConfig,
    known: Option<&Ids>,
    notes: &mut Notes,
) -> Result<(EdgeList, [usize; 2])> {
    let ends = prepare(table, config, known, notes)?;
    Ok((ties(table, ends, &[])?.0, ends))
}

/// Every row as a pair, in order, with nothing dropped or merged: the form of a question.
pub fn pairs(
    mut table: Table,
    config: &DataConfig,
    known: Option<&Ids>,
    notes: &mut Notes,
) -> Result<EdgeList> {
    if table.len() == 0 {
        return Ok(EdgeList::new(&table.path));
    }
    header::skip_preamble(&mut table, config, notes);
    let ends = prepare(&mut table, config, known, notes)?;
    let (mut edges, rows) = ties(&table, ends, &[])?;
    let used = [weights_and_layers(&table, &rows, config, &mut edges)?, ends.to_vec()].concat();
    let unused: Vec<usize> =
        (0..table.full_width()).filter(|column| !used.contains(column)).collect();
    if !table.is_typed() {
        warn_of_unused(&table, &unused, "", notes);
    }
    Ok(edges)
}

/// The rows as a network's ties, with their values.
pub fn edges(
    mut table: Table,
    config: &DataConfig,
    known: Option<&Ids>,
    notes: &mut Notes,
) -> Result<EdgeList> {
    let ends = prepare(&mut table, config, known, notes)?;
    let missing = missing_ends(&table, ends, config, known, notes);
    let (mut edges, rows) = ties(&table, ends, &missing)?;
    if let Some(word) = missing.first() {
        let dropped = table.len() - rows.len();
        let message = format!(
            "rows with a missing end ({}) were dropped: {dropped}; if that is a node, name it in {NOT_MISSING}",
            shown(word)
        );
        notes.warn(&table.path, message);
    }
    let is_two_mode = table.konect.is_two_mode
        || (config.two_mode == Auto::Value(true) && config.side_column.is_none());
    if !is_two_mode && config.side_column.is_none() {
        warn_of_shape(&edges, notes);
        warn_of_two_kinds(&table, ends, &edges, config, notes);
    }

    let others = (0..table.full_width()).filter(|column| !ends.contains(column)).collect();
    let others = if table.konect.is_dynamic {
        keep_last_events(&table, &rows, &mut edges, notes);
        Vec::new()
    } else {
        give_values(&table, &rows, others, config, &mut edges, notes)?
    };
    let says_directed =
        |column: usize| table.column(column).any(|cell| cell.eq_ignore_ascii_case("directed"));
    edges.directed = table.konect.is_directed || table.find("type").is_some_and(says_directed);
    warn_of_unused(
        &table,
        &others,
        &format!("; {WEIGHT_COLUMN} and {LAYER_COLUMN} can name them"),
        notes,
    );
    if is_two_mode {
        split_sides(&mut edges);
    }
    Ok(edges)
}

/// Makes the sources one side and the targets the other, even where they have the same ids.
fn split_sides(edges: &mut EdgeList) {
    let (mut sources, mut targets) = (Ids::default(), Ids::default());
    for tie in &mut edges.ties {
        tie.ends = (
            sources.add(&edges.ids[tie.ends.0 as usize]),
            targets.add(&edges.ids[tie.ends.1 as usize]),
        );
    }
    edges.set_sides(sources.names, targets.names);
}

/// Warns of ends that are numbered alike, under headers that name two kinds of thing: `userId` and `movieId`.
fn warn_of_two_kinds(
    table: &Table,
    ends: [usize; 2],
    edges: &EdgeList,
    config: &DataConfig,
    notes: &mut Notes,
) {
    /// Names that start or end with so many like letters are of one kind, as `caller` and `callee` are.
    const SHARED_LETTERS: usize = 4;
    let stem = |end: usize| {
        let name = plain(table.header.get(end)?);
        let stem = name.trim_end_matches("id").trim_end_matches(|c: char| c.is_ascii_digit());
        (stem.len() >= SHARED_LETTERS).then(|| stem.to_owned().into_bytes())
    };
    let Some((a, b)) = stem(ends[0]).zip(stem(ends[1])) else { return };
    let are_akin =
        a.starts_with(&b[..SHARED_LETTERS]) || a.ends_with(&b[b.len() - SHARED_LETTERS..]);
    let is_numbered = || edges.ids.iter().all(|id| id.parse::<u64>().is_ok());
    if !are_akin
        && header::ends_by_name(table, config).is_none()
        && config.two_mode == Auto::Auto
        && is_numbered()
    {
        let [a, b] = ends.map(|end| table.column_name(end));
        notes.warn(&table.path, format!("a number was taken as one node in both {a} and {b}; if those are two kinds of node, use {TWO_MODE}"));
    }
}

/// Leaves the edges that stand at the end of a list of additions and removals, whose times are in its fourth column.
fn keep_last_events(table: &Table, rows: &[usize], edges: &mut EdgeList, notes: &mut Notes) {
    let time = |row: usize| table.cell(row, 3).parse::<f64>().unwrap_or(0.0);
    let is_ordered = table.konect.is_directed || table.konect.is_two_mode;
    let pair =
        |Tie { ends: (i, j), .. }: Tie| if is_ordered { (i, j) } else { (i.min(j), i.max(j)) };
    let mut events: Vec<(Tie, usize)> =
        edges.ties.iter().copied().zip(rows.iter().copied()).collect();
    events.sort_by(|a, b| pair(a.0).cmp(&pair(b.0)).then(time(a.1).total_cmp(&time(b.1))));
    let last_events = events.chunk_by(|a, b| pair(a.0) == pair(b.0)).map(|own| own[own.len() - 1]);
    let (removed, standing): (Vec<_>, Vec<_>) =
        last_events.partition(|&(_, row)| table.cell(row, 2).starts_with('-'));
    edges.ties = standing.into_iter().map(|(tie, _)| tie).collect();
    if !removed.is_empty() {
        notes.warn(
            &table.path,
            format!("edges that a later line removes were left out: {}", removed.len()),
        );
    }
}
