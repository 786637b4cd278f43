//! The settings that messages name. The command knows each by a flag, and Python and R by an argument or a key.
//!
//! A message holds a [`Setting`] as it would any other value, so nothing that a user wrote is ever rewritten.

use std::cell::Cell;
use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};

/// The terms in which errors and warnings name a setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Vocabulary {
    /// The command's, as in `--weight-column`. They are the default.
    Flags,
    /// Those of Python and R, as in `weight`.
    Arguments,
}

/// What [`Vocabulary::adopt`] last chose, for the threads that were given none.
static IS_ARGUMENTS_BY_DEFAULT: AtomicBool = AtomicBool::new(false);

thread_local! {
    static OF_THREAD: Cell<Option<Vocabulary>> = const { Cell::new(None) };
}

impl Vocabulary {
    /// Runs `work` with its messages in these terms, and those of any fit, job or `with_threads` that it starts.
    ///
    /// ```
    /// # use calsm_model as calsm;
    /// use calsm::Vocabulary;
    ///
    /// assert_eq!(Vocabulary::Arguments.apply(Vocabulary::current), Vocabulary::Arguments);
    /// assert_eq!(Vocabulary::current(), Vocabulary::Flags);
    /// ```
    pub fn apply<T>(self, work: impl FnOnce() -> T) -> T {
        /// Puts the last one back, after a panic too.
        struct Restore(Option<Vocabulary>);

        impl Drop for Restore {
            fn drop(&mut self) {
                OF_THREAD.set(self.0);
            }
        }

        let _restore = Restore(OF_THREAD.replace(Some(self)));
        work()
    }

    /// Those that a message made here would have.
    pub fn current() -> Self {
        let is_arguments = IS_ARGUMENTS_BY_DEFAULT.load(Ordering::Relaxed);
        OF_THREAD.get().unwrap_or(if is_arguments { Self::Arguments } else { Self::Flags })
    }

    /// Makes these the terms of all later messages of this process, outside [`Vocabulary::apply`].
    pub fn adopt(self) {
        IS_ARGUMENTS_BY_DEFAULT.store(self == Self::Arguments, Ordering::Relaxed);
    }
}

/// One setting, by both of its names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Setting {
    flag: &'static str,
    pub argument: &'static str,
}

impl fmt::Display for Setting {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match Vocabulary::current() {
            Vocabulary::Flags => self.flag,
            Vocabulary::Arguments => self.argument,
        })
    }
}

macro_rules! settings {
    ($($name:ident: $flag:literal, $argument:literal;)*) => {
        $(pub const $name: Setting = Setting { flag: $flag, argument: $argument };)*
        pub const ALL: &[Setting] = &[$($name),*];
    };
}

settings! {
    // Settings that Python and R take as arguments.
    DATA: "--data", "`graph`";
    EDGES: "--edges", "`graph`";
    FEATURES: "--features", "`covariates`";
    NODES: "--nodes", "`covariates`";
    COMMUNITIES: "--communities", "`communities`";
    COMMUNITY_COUNT: "communities.count (--communities)", "`communities`";
    DIRECTED: "--directed", "`directed`";
    WEIGHT_COLUMN: "--weight-column", "`weight`";
    LIKELIHOOD: "--likelihood", "`likelihood` (`family` in R)";
    SIGN_COLUMN: "--sign-column", "`sign`";
    LAYER_COLUMN: "--layer-column", "`layer`";
    SIDE_COLUMN: "--side-column", "`side`";
    UNOBSERVED: "--unobserved", "`unobserved`";
    PAIR_COVARIATES: "--pair-covariates", "`pair_covariates`";
    OUT: "--out", "folder";
    FORCE: "--force", "`overwrite`";
    RESUME: "--resume", "the command's resume";

    // Those that they take by their keys.
    CATEGORY_COLUMNS: "--category-columns", "data.category_columns";
    ENCODING: "--encoding", "data.encoding";
    ID_COLUMN: "--id-column", "data.id_column";
    IGNORE_COLUMNS: "--ignore-columns", "data.ignore_columns";
    LABEL_COLUMN: "--label-column", "data.label_column";
    LABELS: "--labels", "data.labels";
    NODE_SHEET: "--node-sheet", "data.node_sheet";
    NOT_MISSING: "--not-missing", "data.not_missing";
    RATINGS: "--ratings", "data.ratings";
    SHEET: "--sheet", "data.sheet";
    SOURCE_COLUMN: "--source-column", "data.source_column";
    TARGET_COLUMN: "--target-column", "data.target_column";
    TIE_COLUMN: "--tie-column", "data.tie_column";
    TWO_MODE: "--two-mode", "data.two_mode";

    // Settings with a value.
    ON_CPU: "--device cpu", r#"device = "cpu""#;
    ON_ANY_DEVICE: "--device auto", r#"device = "auto""#;
    BY_SVI: "--method svi", r#"method = "svi""#;
    BY_MCMC: "--method mcmc", r#"method = "mcmc""#;
    UNLISTED_AS_ZERO: "--set data.unlisted_pairs=zero", r#"data.unlisted_pairs = "zero""#;
    AS_POISSON: "--likelihood poisson", r#"likelihood = "poisson" (`family` in R)"#;
    NO_TIE_COLUMN: "--tie-column none", r#"data.tie_column = "none""#;
    NONE_IS_AN_ANSWER: "--not-missing None", r#""None" to data.not_missing"#;
    IN_CYRILLIC: "--encoding windows-1251", r#"data.encoding = "windows-1251""#;
    DECIMAL_COMMA: "--decimal ,", r#"data.decimal = ",""#;
    DECIMAL_POINT: "--decimal .", r#"data.decimal = ".""#;
    DAY_FIRST: "--date-order dmy", r#"data.date_order = "dmy""#;
    MONTH_FIRST: "--date-order mdy", r#"data.date_order = "mdy""#;
    WITH_HEADER: "--set data.edge_header=true", "data.edge_header = true";
    WITHOUT_HEADER: "--set data.edge_header=false", "data.edge_header = false";
    LAYERS_BY_RELATION: "--layer-column relation", r#"layer = "relation""#;
    LAYERS_IN_SECOND_COLUMN: "--layer-column 2", r#"layer = "2""#;
}

/// A message that was made with flags, as the warnings of the command's runs are, in the terms of Python and R.
/// Text in quotes stays as it is. To have new messages made in those terms, see [`Vocabulary`].
///
/// ```
/// # use calsm_model as calsm;
/// assert_eq!(calsm::without_flags("use --directed"), "use `directed`");
/// assert_eq!(calsm::without_flags(r#"name "a --out" in --id-column"#), r#"name "a --out" in data.id_column"#);
/// ```
pub fn without_flags(message: &str) -> String {
    let (mut rest, mut translated, mut is_quoted) = (message, String::new(), false);
    while let Some(letter) = rest.chars().next() {
        let is_next = |setting: &&Setting| {
            let after = rest.strip_prefix(setting.flag);
            after.is_some_and(|after| !after.starts_with(|c: char| c.is_alphabetic() || c == '-'))
        };
        let longest = ALL.iter().filter(is_next).max_by_key(|setting| setting.flag.len());
        if let Some(setting) = longest.filter(|_| !is_quoted) {
            translated.push_str(setting.argument);
            rest = &rest[setting.flag.len()..];
            continue;
        }
        is_quoted ^= letter == '"' && !translated.ends_with('\\');
        translated.push(letter);
        rest = &rest[letter.len_utf8()..];
    }
    translated
}
