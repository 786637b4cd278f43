//! MatrixMarket: coordinate or array; real, integer or pattern; general, symmetric or skew-symmetric.

use crate::error::Result;
use crate::input::limits::check_shape;
use crate::input::parts::Entries;
use crate::input::source::{Text, content_of, shown};
use rayon::prelude::*;

/// The bytes of text that are handed to a thread at a time.
const PIECE_BYTES: usize = 1 << 18;

/// What the header says of the lines under it.
struct Form<'a> {
    shape: [usize; 2],
    is_dense: bool,
    field: &'a str,
}

/// Some of those lines, up to the first that is at fault.
#[derive(Default)]
struct Piece {
    /// (row, column, value) of those that are not zero. In an array the row is the count of those before it here.
    entries: Vec<(u32, u32, f32)>,
    count: usize,
    fault: Option<String>,
}

impl Form<'_> {
    fn entry(&self, line: &str, before: usize) -> Option<(u32, u32, f32)> {
        let mut words = line.split_ascii_whitespace();
        let mut index = |size: usize| {
            words.next()?.parse::<usize>().ok()?.checked_sub(1).filter(|&index| index < size)
        };
        let (row, column) = if self.is_dense {
            (before, 0)
        } else {
            (index(self.shape[0])?, index(self.shape[1])?)
        };
        let value =
            if self.field == "pattern" { 1.0 } else { fast_float2::parse(words.next()?).ok()? };
        words.next().is_none().then_some((row as u32, column as u32, value))
    }

    fn piece(&self, text: &str) -> Piece {
        let (mut piece, Self { shape: [rows, columns], field, .. }) = (Piece::default(), self);
        for line in text.lines().filter_map(content_of) {
            let fault = match self.entry(line, piece.count) {
                Some(entry) if entry.2.is_finite() => {
                    piece.entries.extend(Some(entry).filter(|entry| entry.2 != 0.0));
                    piece.count += 1;
                    continue;
                }
                Some(_) => format!(
                    "the value in {} is NaN, infinite or past 3e38; replace it with a number",
                    shown(line)
                ),
                None => format!(
                    "{} is not an entry of this {field} matrix, whose rows run from 1 to {rows} and columns from 1 to {columns}; mend the line",
                    shown(line)
                ),
            };
            return Piece { fault: Some(fault), ..piece };
        }
        piece
    }
}

/// The text under a line, cut at the ends of lines.
fn pieces(body: &str, line: usize) -> Vec<&str> {
    let (mut rest, mut pieces) = (body.splitn(line + 1, '\n').nth(line).unwrap_or(""), Vec::new());
    while !rest.is_empty() {
        let least = rest.ceil_char_boundary(PIECE_BYTES);
        let (piece, later) =
            rest.split_at(rest[least..].find('\n').map_or(rest.len(), |end| least + end));
        pieces.push(piece);
        rest = later;
    }
    pieces
}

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
    let (size_line, sizes) = text.content_lines().next().unwrap_or((1, ""));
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
    let mut places = (0..columns)
        .flat_map(|column| (top(column)..rows).map(move |row| (row as u32, column as u32)));
    let form = Form { shape: [rows, columns], is_dense: dense, field };
    let pieces: Vec<Piece> =
        pieces(&text.body, size_line).into_par_iter().map(|piece| form.piece(piece)).collect();
    let line_of_entry = |before: u64| {
        text.content_lines().nth(1 + before as usize).map_or(size_line, |line| line.0)
    };
    let (mut entries, mut found) =
        (Vec::with_capacity(pieces.iter().map(|piece| piece.entries.len()).sum()), 0);
    for piece in pieces {
        found += piece.count as u64;
        if found + u64::from(piece.fault.is_some()) > claimed {
            let message = format!(
                "the header promised {claimed} entries, and this is one more; mend the header"
            );
            return Err(text.error(line_of_entry(claimed), message));
        }
        if let Some(fault) = piece.fault {
            return Err(text.error(line_of_entry(found), fault));
        }
        let own_places: Vec<_> =
            places.by_ref().take(if dense { piece.count } else { 0 }).collect();
        for (row, column, value) in piece.entries {
            let (row, column) = if dense { own_places[row as usize] } else { (row, column) };
            entries.push((row, column, value));
            entries
                .extend(mirror.filter(|_| row != column).map(|sign| (column, row, sign * value)));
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

#[cfg(test)]
mod tests {
    use super::*;

    fn parsed(body: String) -> Result<Entries> {
        parse(&Text { path: "m.mtx".into(), body })
    }

    #[test]
    fn a_file_of_many_pieces_keeps_its_places_and_its_line_numbers() {
        let (rows, columns) = (1000, 150);
        let cells =
            || (0..columns).flat_map(|k| (0..rows).map(move |i| (i, k, ((i + k) % 3) as f32)));
        let want: Vec<_> = cells().filter(|cell| cell.2 != 0.0).collect();
        let array: String = cells().map(|cell| format!("{:.2}\r\n", cell.2)).collect();
        let listed: String =
            cells().map(|(i, k, x)| format!("{} {} {x}\n", i + 1, k + 1)).collect();
        assert!(array.len() > 2 * PIECE_BYTES);
        let array =
            format!("%%MatrixMarket matrix array real general\n% é\n{rows} {columns}\n{array}");
        assert_eq!(parsed(array).unwrap().entries, want);
        let file = |claimed: u32, end: &str| {
            parsed(format!(
                "%%MatrixMarket matrix coordinate real general\n{rows} {columns} {claimed}\n{listed}\n{end}"
            ))
        };
        assert_eq!(file(150_000, "").unwrap().entries, want);
        for (claimed, end, said) in [
            (150_001, "1 151 2", "line 150004: \"1 151 2\" is not an entry"),
            (150_001, "1 1 nan", "line 150004: the value in"),
            (
                150_000,
                "anything",
                "line 150004: the header promised 150000 entries, and this is one more",
            ),
            (100_000, "", "line 100003: the header promised"),
            (150_001, "", "ends after 150000"),
        ] {
            let message = file(claimed, end).err().unwrap().to_string();
            assert!(message.contains(said), "{message}");
        }
    }
}
