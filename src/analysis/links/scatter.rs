//! A dense vector that is cleared in the time it took to fill.

use crate::linalg::Sparse;

/// Few enough to stay in the nearest cache, and far more than the nodes two steps from a usual one.
const MARKS: usize = 1 << 13;

pub struct Scatter {
    pub values: Vec<f32>,
    pub touched: Vec<u32>,
    /// Whether any place with this remainder has been touched.
    marks: Box<[bool; MARKS]>,
}

impl Scatter {
    pub fn new(len: usize) -> Self {
        Self {
            values: crate::linalg::pages::zeros(len),
            touched: Vec::new(),
            marks: Box::new([false; MARKS]),
        }
    }

    pub fn clear(&mut self) {
        for place in self.touched.drain(..) {
            self.values[place as usize] = 0.0;
            self.marks[place as usize % MARKS] = false;
        }
    }

    #[inline]
    pub fn add(&mut self, place: u32, value: f32) {
        let slot = &mut self.values[place as usize];
        if *slot == 0.0 {
            self.touched.push(place);
            self.marks[place as usize % MARKS] = true;
        }
        *slot += value;
    }

    /// Becomes the sum of the rows of `matrix` with these weights.
    pub fn set(&mut self, matrix: &Sparse, weights: impl Iterator<Item = (usize, f32)>) {
        self.clear();
        for (row, weight) in weights {
            matrix.row(row).for_each(|(k, x)| self.add(k as u32, weight * x));
        }
    }

    /// The value at a place that is seldom touched. In a long vector the marks spare the wait for memory.
    #[inline]
    pub fn seldom(&self, place: usize) -> f32 {
        if self.marks[place % MARKS] { self.values[place] } else { 0.0 }
    }

    pub fn dot(&self, matrix: &Sparse, row: usize) -> f32 {
        matrix.row(row).map(|(k, x)| x * self.values[k]).sum()
    }

    /// The same, where the vector may be too long for the cache.
    pub fn long_dot(&self, matrix: &Sparse, row: usize) -> f32 {
        /// A shorter vector is cached, and the marks would only add branches.
        const LEAST_LONG: usize = 1 << 16;
        if self.values.len() < LEAST_LONG {
            return self.dot(matrix, row);
        }
        matrix.row(row).map(|(k, x)| x * self.seldom(k)).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn places_that_share_a_mark_keep_their_own_values_until_they_are_cleared() {
        let places = [5, 5 + MARKS as u32, 99_999];
        let row = Sparse::from_csr(100_000, &[0, 3], &places, &[1.0, 10.0, 100.0]).unwrap();
        let mut scatter = Scatter::new(100_000);
        scatter.add(places[1], 2.0);
        scatter.add(places[2], 3.0);
        assert_eq!(scatter.long_dot(&row, 0), 320.0);
        scatter.clear();
        scatter.add(places[0], 4.0);
        assert_eq!(scatter.long_dot(&row, 0), 4.0);
    }
}
