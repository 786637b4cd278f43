//! A file's bytes, unpacked if gzipped, and its text in whatever encoding it was saved.

use super::limits::{MOST_LINE_BYTES, most_unpacked};
use super::notes::Notes;
use crate::error::{Error, Result};
use crate::memory;
use crate::setting::{ENCODING, IN_CYRILLIC};
use encoding_rs::{
    Encoding, ISO_8859_2, UTF_16BE, UTF_16LE, WINDOWS_1250, WINDOWS_1252, WINDOWS_1254,
    WINDOWS_1257,
};
use std::io::Read;
use std::path::{Path, PathBuf};

pub struct Source {
    pub path: PathBuf,
    pub bytes: Vec<u8>,
}

pub struct Text {
    pub path: PathBuf,
    /// Lines end in `\n`, or `\r\n`.
    pub body: String,
}

/// Reads a decompressing stream to its end, within the limit for `packed` bytes.
pub fn unpack(path: &Path, mut stream: impl Read, packed: usize) -> Result<Vec<u8>> {
    let (mut bytes, most) = (Vec::new(), most_unpacked(packed));
    loop {
        let read = stream.by_ref().take(256 << 20).read_to_end(&mut bytes);
        if read.map_err(|error| {
            Error::in_file(
                path,
                format!(
                    "the compressed data are damaged ({error}); copy or download the file again"
                ),
            )
        })? == 0
        {
            return Ok(bytes);
        }
        if bytes.len() as u64 > most {
            return Err(Error::in_file(
                path,
                format!(
                    "this unpacks to more than the limit of {} for its size; if that is right, unpack it first",
                    memory::gibibytes(most)
                ),
            ));
        }
        memory::require(
            3 * bytes.len() as u64,
            &format!("reading {}", path.display()),
            "use a smaller file",
        )?;
    }
}

/// The file's name in lower case, without `.gz`.
pub fn plain_name(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    name.strip_suffix(".gz").unwrap_or(&name).to_owned()
}

pub fn line_at(bytes: &[u8], offset: usize) -> usize {
    1 + memchr::memchr_iter(b'\n', &bytes[..offset.min(bytes.len())]).count()
}

impl Source {
    pub fn read(path: &Path) -> Result<Self> {
        let unreadable = |error| {
            Error::in_file(path, format!("cannot read this file ({error}); check the path"))
        };
        memory::require(
            3 * path.metadata().map_err(unreadable)?.len(),
            &format!("reading {}", path.display()),
            "use a smaller file",
        )?;
        Self::new(path, std::fs::read(path).map_err(unreadable)?)
    }

    pub fn new(path: &Path, mut bytes: Vec<u8>) -> Result<Self> {
        if bytes.starts_with(&[0x1f, 0x8b]) {
            bytes = unpack(path, flate2::read::MultiGzDecoder::new(&bytes[..]), bytes.len())?;
        }
        Ok(Self { path: path.to_owned(), bytes })
    }

    /// A byte-order mark decides, then UTF-16's zero bytes, then UTF-8, then `named` or an XML declaration.
    pub fn into_text(self, named: Option<&str>, notes: &mut Notes) -> Result<Text> {
        let Self { path, bytes } = self;
        let head = &bytes[..bytes.len().min(2000)];
        let zeros =
            |parity: usize| head.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
        let marked = Encoding::for_bom(&bytes).or_else(|| match (zeros(0), zeros(1)) {
            (even, odd) if 8 * odd > head.len() && odd > 8 * even => Some((UTF_16LE, 0)),
            (even, odd) if 8 * even > head.len() && even > 8 * odd => Some((UTF_16BE, 0)),
            _ => None,
        });
        let decode = |encoding: &'static Encoding, bytes: &[u8]| match encoding
            .decode_without_bom_handling(bytes)
        {
            (text, false) => Ok(text.into_owned()),
            (text, true) => {
                let line =
                    line_at(text.as_bytes(), text.find(char::REPLACEMENT_CHARACTER).unwrap_or(0));
                Err(Error::at_line(
                    &path,
                    line,
                    format!(
                        "this is not valid {} text; save the file as UTF-8, or name its encoding with {ENCODING}",
                        encoding.name()
                    ),
                ))
            }
        };
        let mut body = match marked {
            Some((encoding, skip)) => decode(encoding, &bytes[skip..])?,
            None => match String::from_utf8(bytes) {
                Ok(body) => body,
                Err(error) => {
                    let (bytes, line) = (
                        error.as_bytes(),
                        line_at(error.as_bytes(), error.utf8_error().valid_up_to()),
                    );
                    match named
                        .map(str::as_bytes)
                        .or(declared_encoding(bytes))
                        .and_then(Encoding::for_label)
                    {
                        Some(encoding) => decode(encoding, bytes)?,
                        // Read as a code page, the file's sound UTF-8 letters would all be garbled.
                        None if is_mostly_utf8(bytes) => decode(encoding_rs::UTF_8, bytes)?,
                        None if !bytes.contains(&0) => {
                            let encoding = likeliest_encoding(bytes);
                            let name = encoding.name().replace("windows", "Windows");
                            notes.warn(&path, format!("line {line} is not UTF-8, so the file was read as {name}; if names look wrong, use {ENCODING}"));
                            decode(encoding, bytes)?
                        }
                        None => {
                            return Err(Error::at_line(
                                &path,
                                line,
                                format!(
                                    "this is not UTF-8 text, and its encoding cannot be told; save it as UTF-8 CSV, or name the encoding, as in {IN_CYRILLIC}"
                                ),
                            ));
                        }
                    }
                }
            },
        };
        // The end-of-file mark of old DOS tools.
        body.truncate(body.trim_end_matches('\u{1a}').len());
        if let Some(offset) = memchr::memchr(0, body.as_bytes()) {
            return Err(Error::at_line(
                &path,
                line_at(body.as_bytes(), offset),
                "this holds a zero byte, so it is not text in a known format; save it as UTF-8 CSV",
            ));
        }
        if memchr::memchr(b'\n', body.as_bytes()).is_none() {
            body = body.replace('\r', "\n");
        }
        Ok(Text { path, body })
    }
}

fn declared_encoding(bytes: &[u8]) -> Option<&[u8]> {
    let declaration = bytes.strip_prefix(b"<?xml")?.split(|&byte| byte == b'>').next()?;
    declaration[memchr::memmem::find(declaration, b"encoding")?..]
        .split(|byte| matches!(byte, b'"' | b'\''))
        .nth(1)
}

fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let letters =
        |chunk: &std::str::Utf8Chunk| chunk.valid().chars().filter(|c| !c.is_ascii()).count();
    bytes
        .utf8_chunks()
        .map(|chunk| letters(&chunk) as isize - chunk.invalid().len() as isize)
        .sum::<isize>()
        >= 0
}

/// The detector is believed, unless the text looks Western and gives it too little to go on: a few accented
/// letters, which are most often Western, or letters that it takes for another script.
fn likeliest_encoding(bytes: &[u8]) -> &'static Encoding {
    /// The distinct accented letters from which it can tell the languages of the Latin script apart.
    const TELLING_LETTERS: usize = 4;
    let mut detector = chardetng::EncodingDetector::new();
    detector.feed(bytes, true);
    let guess = detector.guess(None, false);
    let letters: foldhash::HashSet<&u8> = bytes.iter().filter(|byte| !byte.is_ascii()).collect();
    let is_latin = [WINDOWS_1250, WINDOWS_1254, WINDOWS_1257, ISO_8859_2].contains(&guess);
    if looks_western(bytes) && !(is_latin && letters.len() >= TELLING_LETTERS) {
        WINDOWS_1252
    } else {
        guess
    }
}

/// Western text has its accented letters one or two at a time. Other scripts, and binary files, come in runs.
fn looks_western(bytes: &[u8]) -> bool {
    let runs = bytes.split(u8::is_ascii).map(<[u8]>::len);
    let (short, long) =
        runs.fold(
            (0, 0),
            |(short, long), run| if run < 3 { (short + run, long) } else { (short, long + run) },
        );
    short > 4 * long && !bytes.contains(&0)
}

impl Text {
    /// Line 0 stands for a format that has no lines.
    pub fn error(&self, line: usize, message: impl Into<String>) -> Error {
        Error::Input {
            path: self.path.clone(),
            line: Some(line).filter(|&line| line > 0),
            message: message.into(),
        }
    }

    /// For the formats that are read line by line. JSON and XML may well be one long line.
    pub fn check_line_lengths(&self) -> Result<()> {
        let long = (self.body.len() > MOST_LINE_BYTES)
            .then(|| self.body.split('\n').position(|line| line.len() > MOST_LINE_BYTES))
            .flatten();
        long.map_or(Ok(()), |index| {
            Err(self.error(
                index + 1,
                "this line is past the limit of 64 MiB; check the file's line endings",
            ))
        })
    }

    /// The [`content_of`] each line that has any, with its number.
    pub fn content_lines(&self) -> impl Iterator<Item = (usize, &str)> {
        (1..).zip(self.body.lines()).filter_map(|(number, line)| Some((number, content_of(line)?)))
    }
}

/// A line trimmed, unless it is blank or starts with `%`.
pub fn content_of(line: &str) -> Option<&str> {
    Some(line.trim()).filter(|line| !line.is_empty() && !line.starts_with('%'))
}

/// A value fit to quote in a message.
pub fn shown(value: &str) -> String {
    let cut: String = value.chars().take(40).collect();
    format!("{cut:?}{}", if cut.len() < value.len() { "..." } else { "" })
}
