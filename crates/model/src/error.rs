//! The one error type, split by who can mend the fault.

use std::path::{Path, PathBuf};

/// The result of anything in this crate that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a call failed. The message names the place and the remedy.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting or an argument is wrong.
    #[error("{0}")]
    Invalid(String),
    /// An input file is missing, malformed or ambiguous.
    #[error("{}{}: {message}", path.display(), line.map(|l| format!(", line {l}")).unwrap_or_default())]
    Input {
        /// The file at fault.
        path: PathBuf,
        /// Its line, counted from 1, where the format has lines.
        line: Option<usize>,
        /// What is wrong and how to mend it.
        message: String,
    },
    /// A column of a table in memory cannot be encoded.
    #[error("{}{message}", row.map(|row| format!("row {} of the covariates: ", row + 1)).unwrap_or_default())]
    Column {
        /// The row at fault, counted from 0, if it is one row's fault.
        row: Option<usize>,
        /// What is wrong and how to mend it.
        message: String,
    },
    /// An edge in memory cannot be taken.
    #[error("{}{message}", row.map(|row| format!("row {} of the edges: ", row + 1)).unwrap_or_default())]
    Edge {
        /// The row at fault, counted from 0, if the edges have rows.
        row: Option<usize>,
        /// What is wrong and how to mend it.
        message: String,
    },
    /// An output could not be written.
    #[error("cannot write {}: {source}; free some space or choose another place", path.display())]
    Write {
        /// The file or folder being written.
        path: PathBuf,
        /// What the system said.
        source: std::io::Error,
    },
    /// A device is absent, too small, or failed.
    #[error("{0}")]
    Device(String),
    /// The call was sound but the work failed, as when a fit diverges.
    #[error("{0}")]
    Failed(String),
    /// The observer asked the fit to stop.
    #[error("interrupted")]
    Interrupted,
}

impl Error {
    #[doc(hidden)]
    pub fn invalid(message: impl Into<String>) -> Self {
        Self::Invalid(message.into())
    }

    #[doc(hidden)]
    pub fn in_file(path: &Path, message: impl Into<String>) -> Self {
        Self::Input { path: path.to_owned(), line: None, message: message.into() }
    }

    #[doc(hidden)]
    pub fn at_line(path: &Path, line: usize, message: impl Into<String>) -> Self {
        Self::Input { path: path.to_owned(), line: Some(line), message: message.into() }
    }

    #[doc(hidden)]
    pub fn writing(path: &Path) -> impl Fn(std::io::Error) -> Self {
        move |source| Self::Write { path: path.to_owned(), source }
    }

    /// The process exit code: 2 for a wrong call, config or input, 130 when interrupted, else 1.
    pub fn exit_code(&self) -> u8 {
        match self {
            Self::Invalid(_) | Self::Input { .. } | Self::Column { .. } | Self::Edge { .. } => 2,
            Self::Interrupted => 130,
            Self::Write { .. } | Self::Device(_) | Self::Failed(_) => 1,
        }
    }
}
