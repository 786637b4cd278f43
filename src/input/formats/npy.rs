//! NumPy's `.npy`: plain numbers and fixed-width text. Arrays of objects are pickles, and are never opened.

use crate::error::{Error, Result};
use crate::input::ids::Ids;
use crate::input::limits::check_shape;
use crate::input::parts::{EdgeList, Entries, Tie};
use std::path::Path;

pub struct Array<'a> {
    path: &'a Path,
    pub shape: Vec<usize>,
    kind: u8,
    /// Bytes an item.
    size: usize,
    big_endian: bool,
    by_column: bool,
    data: &'a [u8],
}

/// What follows `'key':` in the header's dictionary.
fn field<'a>(header: &'a str, key: &str) -> Option<&'a str> {
    Some(header.split_once(key)?.1.split_once(':')?.1.trim_start())
}

fn half_to_double(bits: u64) -> f64 {
    let (exponent, fraction) = ((bits >> 10 & 31) as i32, (bits & 1023) as f64 / 1024.0);
    let size = match exponent {
        0 => fraction * 2f64.powi(-14),
        31 => f64::NAN,
        _ => (1.0 + fraction) * 2f64.powi(exponent - 15),
    };
    if bits >> 15 == 1 { -size } else { size }
}

impl<'a> Array<'a> {
    /// Whether these bytes are an array of Python objects.
    pub fn is_pickle(bytes: &[u8]) -> bool {
        memchr::memmem::find(&bytes[..bytes.len().min(40)], b"'|O").is_some()
    }

    pub fn parse(path: &'a Path, bytes: &'a [u8]) -> Result<Self> {
        if Self::is_pickle(bytes) {
            return Err(Error::in_file(
                path,
                "this array holds pickled Python objects, which are never opened; save plain numbers, as with array.astype(float)",
            ));
        }
        let header = || {
            let (length, rest) = match bytes.strip_prefix(b"\x93NUMPY")? {
                [1, _, a, b, rest @ ..] => (u32::from_le_bytes([*a, *b, 0, 0]), rest),
                [2 | 3, _, a, b, c, d, rest @ ..] => (u32::from_le_bytes([*a, *b, *c, *d]), rest),
                _ => return None,
            };
            let (header, data) = rest.split_at_checked(length as usize)?;
            let header = std::str::from_utf8(header).ok()?;
            let descr =
                field(header, "descr")?.strip_prefix(['\'', '"'])?.split(['\'', '"']).next()?;
            let (kind, size) =
                (*descr.as_bytes().get(1)?, descr.get(2..)?.parse::<u16>().ok()? as usize);
            let sizes = field(header, "shape")?
                .strip_prefix('(')?
                .split_once(')')?
                .0
                .split(',')
                .map(str::trim)
                .filter(|size| !size.is_empty());
            let shape =
                sizes.map(|size| size.trim_end_matches('L').parse().ok()).collect::<Option<_>>()?;
            let (big_endian, by_column) =
                (descr.starts_with('>'), field(header, "fortran_order")?.starts_with("True"));
            let known = matches!(
                (kind, size),
                (b'f', 2 | 4 | 8) | (b'i' | b'u', 1 | 2 | 4 | 8) | (b'b', 1) | (b'U' | b'S', 1..)
            );
            known.then_some(Self {
                path,
                shape,
                kind,
                size: if kind == b'U' { 4 * size } else { size },
                big_endian,
                by_column,
                data,
            })
        };
        let array = header().ok_or_else(|| {
            Error::in_file(
                path,
                "this is not a whole .npy array of real numbers or text; save it again with numpy.save",
            )
        })?;
        if array.shape.iter().try_fold(array.size, |bytes, &size| bytes.checked_mul(size))
            != Some(array.data.len())
        {
            let message = format!(
                "the header claims shape {:?}, which does not match the {} bytes that follow; check that the file is whole",
                array.shape,
                array.data.len()
            );
            return Err(Error::in_file(path, message));
        }
        Ok(array)
    }

    fn is_text(&self) -> bool {
        matches!(self.kind, b'U' | b'S')
    }

    fn word(&self, bytes: &[u8]) -> u64 {
        let add = |word: u64, &byte: &u8| word << 8 | u64::from(byte);
        if self.big_endian { bytes.iter().fold(0, add) } else { bytes.iter().rev().fold(0, add) }
    }

    fn integer(&self, item: &[u8]) -> i128 {
        let (word, spare) = (self.word(item), 64 - 8 * self.size);
        if self.kind == b'i' { ((word << spare) as i64 >> spare).into() } else { word.into() }
    }

    fn number(&self, item: &[u8]) -> f64 {
        match (self.kind, self.size) {
            (b'f', 2) => half_to_double(self.word(item)),
            (b'f', 4) => f32::from_bits(self.word(item) as u32).into(),
            (b'f', _) => f64::from_bits(self.word(item)),
            _ => self.integer(item) as f64,
        }
    }

    /// Every item, in the file's order.
    pub fn numbers(&self) -> Result<impl ExactSizeIterator<Item = f64>> {
        if self.is_text() {
            return Err(Error::in_file(
                self.path,
                "this array holds text where numbers are needed; save it with a numeric type",
            ));
        }
        Ok(self.data.chunks(self.size).map(|item| self.number(item)))
    }

    pub fn texts(&self) -> Vec<String> {
        let text = |item: &[u8]| match self.kind {
            b'U' => item
                .chunks(4)
                .map(|unit| {
                    char::from_u32(self.word(unit) as u32).unwrap_or(char::REPLACEMENT_CHARACTER)
                })
                .collect(),
            b'S' => String::from_utf8_lossy(item).into_owned(),
            b'f' => self.number(item).to_string(),
            _ => self.integer(item).to_string(),
        };
        self.data
            .chunks(self.size)
            .map(|item| text(item).trim_end_matches('\0').to_owned())
            .collect()
    }

    /// The array as a matrix. A vector is one column.
    pub fn entries(&self) -> Result<Entries> {
        self.matrix(false)
    }

    /// With `gaps`, NaN is kept, as the mark of a pair that was not observed.
    fn matrix(&self, gaps: bool) -> Result<Entries> {
        let shape = match self.shape[..] {
            [rows] => [rows as u64, 1],
            [rows, columns] => [rows as u64, columns as u64],
            _ => {
                return Err(Error::in_file(
                    self.path,
                    format!(
                        "a matrix has two axes, but this array has shape {:?}; reshape it",
                        self.shape
                    ),
                ));
            }
        };
        let [rows, columns] = check_shape(self.path, None, shape, self.data.len())?;
        let place = |at: usize| {
            if self.by_column { (at % rows, at / rows) } else { (at / columns, at % columns) }
        };
        let entries = self.numbers()?.enumerate().filter(|entry| entry.1 != 0.0).map(
            |(at, value)| match place(at) {
                (i, j) if gaps && value.is_nan() => Ok((i as u32, j as u32, f32::NAN)),
                place => finite(self.path, place, value),
            },
        );
        Ok(Entries { shape: [rows, columns], entries: entries.collect::<Result<_>>()? })
    }

    /// An adjacency matrix, or a list of pairs as rows or as columns.
    pub fn edges(&self) -> Result<EdgeList> {
        let (count, adjacent) = match self.shape[..] {
            [2, 2] if self.texts()[1] != self.texts()[2] => (2, !self.by_column),
            [count, 2] if count != 2 => (count, !self.by_column),
            [2, count] if count != 2 => (count, self.by_column),
            // A list with weights is no incidence matrix of three columns, which would be mostly zeros.
            [count, 3]
                if count > 3 && 3 * self.numbers()?.filter(|&x| x == 0.0).count() < 2 * count =>
            {
                let message = "an array of three columns could be edges with weights; save it as CSV, or save its first two columns";
                return Err(Error::in_file(self.path, message));
            }
            _ => return self.matrix(true)?.into_edges(self.path, None, 0),
        };
        let (texts, mut ids) = (self.texts(), Ids::default());
        let ties = (0..count)
            .map(|e| if adjacent { (2 * e, 2 * e + 1) } else { (e, count + e) })
            .map(|(a, b)| Tie::new((ids.add(&texts[a]), ids.add(&texts[b])), 1.0, 0))
            .collect();
        Ok(EdgeList { ids: ids.names, ties, ..EdgeList::new(self.path) })
    }
}

pub fn finite(path: &Path, (row, column): (usize, usize), value: f64) -> Result<(u32, u32, f32)> {
    if (value as f32).is_finite() {
        return Ok((row as u32, column as u32, value as f32));
    }
    Err(Error::in_file(
        path,
        format!(
            "the value at [{row}, {column}] is {value}: NaN, infinite or past 3e38; replace it with a number"
        ),
    ))
}
