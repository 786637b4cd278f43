//! A table with one pair of nodes a row.

use super::{ends, header, values};
use crate::config::{Auto, DataConfig};
use crate::error::Result;
use crate::input::cells::{is_absent, unguard};
use crate::input::ids::{Ids, as_integer, loose};
use crate::input::notes::Notes;
use crate::input::parts::{EdgeList, Tie};
use crate::input::source::shown;
use crate::input::table::{Table, is_unnamed};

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
    match (1..table.len()).find(is_header) {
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
                "an edge needs two ends, and one is empty; fill it in, or remove the line",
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
    let flags = "--source-column and --target-column";
    match edges.ties.len() {
        ..FEWEST_TO_JUDGE => {}
        _ if never_varies => {
            notes.warn(&edges.path, format!("one end is the same in every row, so the graph is a star; check {flags}"))
        }
        _ if !roles.contains(&[true; 2]) && edges.ids.iter().all(|id| as_integer(id).is_none()) => notes.warn(
            &edges.path,
            format!("the two ends share no id, as in a two-mode network; if it is one, use --two-mode, and else check {flags}"),
        ),
        _ => {}
    }
}

/// Gives the ties, which stand in these `rows`, the weights, signs and layers that the settings name. Returns their columns.
/// Layers are categories, so their letter case does not count.
fn weights_and_layers(
    table: &Table,
    rows: &[usize],
    config: &DataConfig,
    edges: &mut EdgeList,
) -> Result<Vec<usize>> {
    let mut used = Vec::new();
    if let Some(name) = &config.weight_column {
        let values::Values { column, values } =
            values::named(table, name, "--weight-column", config)?;
        edges
            .ties
            .iter_mut()
            .zip(rows)
            .filter(|(tie, _)| tie.value > 0.0)
            .for_each(|(tie, &row)| tie.value = values[row]);
        used.push(column);
    }
    if let Some(name) = &config.sign_column {
        let values::Values { column, values } = values::signs(table, name, config)?;
        // Where the sign is the weight's own column, the weight has it already.
        if !used.contains(&column) {
            edges
                .ties
                .iter_mut()
                .zip(rows)
                .for_each(|(tie, &row)| tie.value = tie.value.abs() * values[row]);
        }
        used.push(column);
    }
    if let Some(name) = &config.layer_column {
        let (column, mut layers) = (table.column_named(name, "--layer-column")?, Ids::default());
        for (tie, &row) in edges.ties.iter_mut().zip(rows) {
            tie.layer = match table.cell(row, column) {
                "" => {
                    return Err(
                        table.error(row, "this pair has no layer; fill it in, or remove the line")
                    );
                }
                layer => {
                    let place = layers.add(&loose(layer));
                    edges
                        .layers
                        .extend((place as usize == edges.layers.len()).then(|| layer.to_owned()));
                    place
                }
            };
        }

        unguard(&mut edges.layers);
        used.push(column);
    }
    Ok(used)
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
    warn_of_unused(&table, &unused, "", notes);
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
            "rows with a missing end ({}) were dropped: {dropped}; if that is a node, name it in --not-missing",
            shown(word)
        );
        notes.warn(&table.path, message);
    }
    let is_two_mode = table.says_two_mode
        || (config.two_mode == Auto::Value(true) && config.side_column.is_none());
    if !is_two_mode && config.side_column.is_none() {
        warn_of_shape(&edges, notes);
    }

    let mut others: Vec<usize> =
        (0..table.full_width()).filter(|column| !ends.contains(column)).collect();
    let nodes = edges.ids.len() as f64;
    others.retain(|column| {
        !config
            .layer_column
            .iter()
            .chain(&config.weight_column)
            .any(|name| table.column_named(name, "").ok() == Some(*column))
    });
    let values = match config.tie_column.as_deref() {
        Some("none") => None,
        None if config.weight_column.is_some() || config.sign_column.is_some() => None,
        Some(name) => Some(values::named(&table, name, "--tie-column", config)?),
        None => values::guess(&table, &others, nodes * (nodes - 1.0) / 2.0, config, notes)?,
    };
    if let Some(values::Values { column, values }) = values {
        edges.ties.iter_mut().zip(&rows).for_each(|(tie, &row)| tie.value = values[row]);
        others.retain(|&other| other != column);
        if config.tie_column.is_none() && values.iter().any(|value| value.is_nan() || *value <= 0.0)
        {
            let name = table.column_name(column);
            notes.warn(
                &table.path,
                format!(
                    "column {name} was taken to say which rows are ties; choose another, or none, with --tie-column"
                ),
            );
        }
    }
    edges.directed = table.find("type").is_some_and(|column| {
        table.column(column).any(|cell| cell.eq_ignore_ascii_case("directed"))
    });
    let used = weights_and_layers(&table, &rows, config, &mut edges)?;
    others.retain(|column| !used.contains(column));
    warn_of_unused(&table, &others, "; --weight-column and --layer-column can name them", notes);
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
