//! A dense vector that is cleared in the time it took to fill.

use crate::linalg::{Sparse, dot};

/// Few enough to stay in the nearest cache, and far more than the nodes two steps from a usual one.
const MARKS: usize = 1 << 13;

pub struct Scatter {
    pub values: Vec<f32>,
    pub touched: Vec<u32>,
    /// Whether any place with this remainder has been touched.
    marks: Box<[bool; MARKS]>,
}

/// The sum of each weight times the value at its place.
#[inline(always)]
fn weighted_sum((places, weights): (&[u32], &[f32]), value: impl Fn(usize) -> f32) -> f32 {
    /// Several sums at once, since each addition to one waits for the last.
    const SUMS: usize = 4;
    let ((places, last_places), (weights, last_weights)) =
        (places.as_chunks::<SUMS>(), weights.as_chunks::<SUMS>());
    let mut sums = [0.0; SUMS];
    for (places, weights) in places.iter().zip(weights) {
        (0..SUMS).for_each(|at| sums[at] += weights[at] * value(places[at] as usize));
    }
    let last = last_places.iter().zip(last_weights).map(|(&k, weight)| weight * value(k as usize));
    last.chain(sums).sum()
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

    /// Adds a value at each of these places. Whether a place is new is a toss-up, so no branch asks.
    #[inline]
    pub fn add(&mut self, places: &[u32], values: impl Iterator<Item = f32>) {
        let mut count = self.touched.len();
        self.touched.resize(count + places.len(), 0);
        for (&place, value) in places.iter().zip(values) {
            let slot = &mut self.values[place as usize];
            self.touched[count] = place;
            count += usize::from(*slot == 0.0);
            self.marks[place as usize % MARKS] = true;
            *slot += value;
        }
        self.touched.truncate(count);
    }

    /// Shares 1 out equally among these places.
    pub fn share_among(&mut self, places: &[u32]) {
        self.add(places, std::iter::repeat(1.0 / places.len() as f32));
    }

    /// Becomes the sum of the rows of `matrix` with these weights.
    pub fn set(&mut self, matrix: &Sparse, weights: impl Iterator<Item = (usize, f32)>) {
        self.clear();
        for (row, weight) in weights {
            let (columns, values) = matrix.row_parts(row);
            self.add(columns, values.iter().map(|x| weight * x));
        }
    }

    /// The squared length of that sum. The vector must be zero, and is left so.
    pub fn squared_length_of(
        &mut self,
        matrix: &Sparse,
        weights: impl Iterator<Item = (usize, f32)>,
    ) -> f32 {
        /// So short a vector is quicker to read and clear whole than to keep track of.
        const MOST_SHORT: usize = 1024;
        if self.values.len() > MOST_SHORT {
            self.set(matrix, weights);
            // Taking each value as it is read counts a place that was touched twice only once.
            return self
                .touched
                .iter()
                .map(|&k| std::mem::take(&mut self.values[k as usize]).powi(2))
                .sum();
        }
        for (row, weight) in weights {
            matrix.row(row).for_each(|(k, x)| self.values[k] += weight * x);
        }
        let square = dot(&self.values, &self.values);
        self.values.fill(0.0);
        square
    }

    /// The value at a place that is seldom touched. In a long vector the marks spare the wait for memory.
    #[inline]
    pub fn seldom(&self, place: usize) -> f32 {
        // Without a branch, which would often be guessed wrong: the first place stands in for one that has no mark.
        let is_marked = self.marks[place % MARKS];
        self.values[place * usize::from(is_marked)] * f32::from(is_marked)
    }

    pub fn dot(&self, matrix: &Sparse, row: usize) -> f32 {
        weighted_sum(matrix.row_parts(row), |k| self.values[k])
    }

    /// The same, where the vector may be too long for the cache.
    pub fn long_dot(&self, matrix: &Sparse, row: usize) -> f32 {
        /// A shorter vector is cached, and the marks would only add work.
        const LEAST_LONG: usize = 1 << 16;
        if self.values.len() < LEAST_LONG {
            return self.dot(matrix, row);
        }
        weighted_sum(matrix.row_parts(row), |k| self.seldom(k))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_length_of_a_sum_of_rows_is_the_same_in_a_short_vector_and_in_a_long_one() {
        for len in [10, 5000] {
            let rows =
                Sparse::from_csr(len, &[0, 2, 4], &[1, 9, 2, 9], &[1.0, 2.0, 3.0, 4.0]).unwrap();
            let mut scatter = Scatter::new(len);
            let twice = [(); 2]
                .map(|()| scatter.squared_length_of(&rows, [(0, 2.0), (1, 1.0)].into_iter()));
            assert_eq!(twice, [4.0 + 9.0 + 64.0; 2]);
        }
    }

    #[test]
    fn places_that_share_a_mark_keep_their_own_values_until_they_are_cleared() {
        let places = [5, 5 + MARKS as u32, 99_999];
        let row = Sparse::from_csr(100_000, &[0, 3], &places, &[1.0, 10.0, 100.0]).unwrap();
        let mut scatter = Scatter::new(100_000);
        scatter.add(&places[1..], [2.0, 3.0].into_iter());
        assert_eq!(scatter.long_dot(&row, 0), 320.0);
        scatter.clear();
        scatter.add(&places[..1], [4.0].into_iter());
        assert_eq!(scatter.long_dot(&row, 0), 4.0);
    }
}
