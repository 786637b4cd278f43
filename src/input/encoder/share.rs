//! How many cells of a column must agree for it to have a type.

/// A few strays among numbers or dates are a fault to report, not a reason to make categories.
pub fn is_nearly_all(count: usize, of: usize) -> bool {
    5 * count >= 4 * of
}
