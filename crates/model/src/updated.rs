//! Rust's struct update syntax, for the public structs, which other crates may not write out.

/// `Struct { field: value, ..base }`, for a struct that is `non_exhaustive`.
#[macro_export]
macro_rules! updated {
    (@value $field:ident) => { $field };
    (@value $field:ident: $value:expr) => { $value };
    ($name:ident { $($field:ident $(: $value:expr)?,)* ..$base:expr }) => {{
        let values = ($($crate::updated!(@value $field $(: $value)?),)*);
        let mut whole: $name = $base;
        ($(whole.$field,)*) = values;
        whole
    }};
}
