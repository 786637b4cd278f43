//! A covariate that is given pair by pair.

use serde::{Deserialize, Serialize};

/// Values for some ordered pairs, by source, and one for all the others.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PairValues {
    /// For each source, its targets, ascending, with their values.
    pub rows: Vec<Vec<(u32, f32)>>,
    pub unlisted: f32,
}

impl PairValues {
    pub fn get(&self, i: usize, j: usize) -> f32 {
        let listed = |row: &Vec<(u32, f32)>| {
            Some(row[row.binary_search_by_key(&(j as u32), |entry| entry.0).ok()?].1)
        };
        self.rows.get(i).and_then(listed).unwrap_or(self.unlisted)
    }
}
