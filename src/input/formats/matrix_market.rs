//! MatrixMarket: coordinate or array; real, integer or pattern; general, symmetric or skew-symmetric.

use crate::error::Result;
use crate::input::limits::check_shape;
use crate::input::parts::Entries;
use crate::input::source::{Text, shown};

pub fn parse(text: &Text) -> Result<Entries> {
    text.check_line_lengths()?;
    let banner = text.body.trim_start().lines().next().unwrap_or_default().to_lowercase();
    let words: Vec<&str> = banner.split_whitespace().collect();
    let [
        "%%matrixmarket",
        "matrix",
        layout @ ("coordinate" | "array"),
        field @ ("real" | "double" | "integer" | "unsigned-integer" | "pattern"),
        symmetry @ ("general" | "symmetric" | "skew-symmetric"),
    ] = words[..]
    else {
        return Err(text.error(1, "the first line must be like \"%%MatrixMarket matrix coordinate real general\"; complex matrices are not read"));
    };
    let (dense, mirror) = (
        layout == "array",
        [("symmetric", 1.0), ("skew-symmetric", -1.0)]
            .iter()
            .find(|kind| kind.0 == symmetry)
            .map(|kind| kind.1),
    );
    let mut lines = text.content_lines();
    let (size_line, sizes) = lines.next().unwrap_or((1, ""));
    let sizes: Option<Vec<u64>> = sizes.split_whitespace().map(|word| word.parse().ok()).collect();
    let (shape, claimed) =
        match (sizes.as_deref(), dense) {
            (Some(&[rows, columns]), true) => ([rows, columns], None),
            (Some(&[rows, columns, entries]), false) => ([rows, columns], Some(entries)),
            _ => return Err(text.error(
                size_line,
                "this line must give the rows, the columns and, for a coordinate matrix, the entries, as whole numbers",
            )),
        };
    let [rows, columns] = check_shape(&text.path, Some(size_line), shape, text.body.len())?;
    if mirror.is_some() && rows != columns {
        return Err(text.error(
            size_line,
            "a symmetric matrix must be square; mend the sizes, or call it general",
        ));
    }
    // An array runs down each column, from the diagonal or just under it if the rest is implied.
    let top = |column: usize| mirror.map_or(0, |sign| column + usize::from(sign < 0.0));
    let claimed = claimed
        .unwrap_or_else(|| (0..columns).map(|column| (rows - top(column).min(rows)) as u64).sum());
    if claimed > text.body.len() as u64 / 2 {
        return Err(text.error(size_line, format!("the header claims {claimed} entries, more than a file of this size can hold; check that the file is whole")));
    }
    let mut places =
        (0..columns).flat_map(|column| (top(column)..rows).map(move |row| (row, column)));
    let (mut entries, mut found) =
        (Vec::with_capacity(if dense { 0 } else { claimed as usize }), 0);
    for (line, content) in lines {
        found += 1;
        if found > claimed {
            return Err(text.error(
                line,
                format!(
                    "the header promised {claimed} entries, and this is one more; mend the header"
                ),
            ));
        }
        let mut words = content.split_ascii_whitespace();
        let mut index = |size: usize| {
            words.next()?.parse::<usize>().ok()?.checked_sub(1).filter(|&index| index < size)
        };
        let place = if dense { places.next() } else { index(rows).zip(index(columns)) };
        let value = if field == "pattern" {
            Some(1.0)
        } else {
            words.next().and_then(|word| fast_float2::parse::<f32, _>(word).ok())
        };
        let (Some((row, column)), Some(value), None) = (place, value, words.next()) else {
            return Err(text.error(line, format!("{} is not an entry of this {field} matrix, whose rows run from 1 to {rows} and columns from 1 to {columns}; mend the line", shown(content))));
        };
        if !value.is_finite() {
            return Err(text.error(
                line,
                format!(
                    "the value in {} is NaN, infinite or past 3e38; replace it with a number",
                    shown(content)
                ),
            ));
        }
        if value != 0.0 {
            entries.push((row as u32, column as u32, value));
            entries.extend(
                mirror
                    .filter(|_| row != column)
                    .map(|sign| (column as u32, row as u32, sign * value)),
            );
        }
    }
    if found < claimed {
        return Err(text.error(
            size_line,
            format!("the header promised {claimed} entries, but the file ends after {found}; check that it is whole"),
        ));
    }
    Ok(Entries { shape: [rows, columns], entries })
}
