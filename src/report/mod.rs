//! `report.html`.

pub mod layout;

pub fn page(_fit: &crate::fit::Fit) -> String {
    String::new()
}
