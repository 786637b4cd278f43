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
    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::Invalid(message.into())
    }

    pub(crate) fn in_file(path: &Path, message: impl Into<String>) -> Self {
        Self::Input { path: path.to_owned(), line: None, message: message.into() }
    }

    pub(crate) fn at_line(path: &Path, line: usize, message: impl Into<String>) -> Self {
        Self::Input { path: path.to_owned(), line: Some(line), message: message.into() }
    }

    pub(crate) fn writing(path: &Path) -> impl Fn(std::io::Error) -> Self {
        move |source| Self::Write { path: path.to_owned(), source }
    }

    /// Its text for a caller that has arguments and settings, and no flags. A path stays as it is.
    pub fn for_packages(&self) -> String {
        match self {
            Self::Input { path, line, message } => {
                Self::Input { path: path.clone(), line: *line, message: without_flags(message) }
                    .to_string()
            }
            Self::Write { .. } => self.to_string(),
            _ => without_flags(&self.to_string()),
        }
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

/// What Python and R call the settings that they take as arguments. Any other flag is its `data.*` key.
const ARGUMENTS: [(&str, &str); 20] = [
    ("communities", "`communities`"),
    ("weight-column", "`weight`"),
    ("sign-column", "`sign`"),
    ("layer-column", "`layer`"),
    ("side-column", "`side`"),
    ("two-mode", "data.two_mode"),
    ("unobserved", "`unobserved`"),
    ("directed", "`directed`"),
    ("features", "`covariates`"),
    ("nodes", "`covariates`"),
    ("data", "`graph`"),
    ("edges", "`graph`"),
    ("terms", "`terms`"),
    ("pair-covariates", "`pair_covariates`"),
    ("force", "`overwrite`"),
    ("out", "folder"),
    ("set", "the setting"),
    ("device", "device ="),
    ("method", "method ="),
    ("resume", "the command's resume"),
];

/// A flag as a caller without flags knows it.
fn argument(flag: &str) -> String {
    let known = ARGUMENTS.iter().find(|(own, _)| *own == flag);
    known.map_or_else(|| format!("data.{}", flag.replace('-', "_")), |(_, name)| (*name).to_owned())
}

/// A warning's text for a caller that has arguments and settings, and no flags. What the user wrote stands in
/// quotes, and stays as it is.
///
/// ```
/// assert_eq!(calsm::without_flags("use --directed"), "use `directed`");
/// assert_eq!(calsm::without_flags(r#"name "a --out" in --id-column"#), r#"name "a --out" in data.id_column"#);
/// ```
pub fn without_flags(message: &str) -> String {
    let message = message
        .replace("communities.count (--communities)", "--communities")
        .replace("--layer-column relation", "--layer-column");
    let mut is_quoted = false;
    let word = |word: &str| {
        let flag = word
            .strip_prefix("--")
            .filter(|flag| !is_quoted && flag.starts_with(char::is_alphabetic));
        is_quoted ^= (word.matches('"').count() - word.matches("\\\"").count()) % 2 == 1;
        let Some(flag) = flag else { return word.to_owned() };
        let (flag, rest) = flag
            .split_at(flag.find(|c: char| !c.is_alphabetic() && c != '-').unwrap_or(flag.len()));
        argument(flag) + rest
    };
    message.split(' ').map(word).collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The flags in the messages of each source file under a folder.
    fn flags(path: &Path) -> Vec<String> {
        if path.is_dir() {
            return path
                .read_dir()
                .unwrap()
                .flat_map(|entry| flags(&entry.unwrap().path()))
                .collect();
        }
        let text = std::fs::read_to_string(path).unwrap();
        let named = text.split([' ', '"']).filter_map(|word| word.strip_prefix("--"));
        let name =
            |word: &str| word.chars().take_while(|c| c.is_alphabetic() || *c == '-').collect();
        named.filter(|word| word.starts_with(char::is_alphabetic)).map(name).collect()
    }

    #[test]
    fn every_flag_that_a_package_can_meet_is_an_argument_or_a_setting_there() {
        let root = Path::new(env!("CARGO_MANIFEST_DIR"));
        let manual = std::fs::read_to_string(root.join("docs/configuration.md")).unwrap();
        for folder in ["input", "fit", "run", "svi", "cavi", "mcmc", "regression", "analysis"] {
            for name in flags(&root.join("src").join(folder)).iter().map(|flag| argument(flag)) {
                assert!(
                    !name.starts_with("data.") || manual.contains(&format!("`{name}`")),
                    "{name}"
                );
            }
        }
    }
}
