//! Sums at a few of many places, which are cleared in the time that they took to fill.

use std::ops::AddAssign;

const UNTOUCHED: u32 = u32::MAX;

pub struct SparseSum<T> {
    /// Where each place stands among the entries.
    slots: Vec<u32>,
    entries: Vec<(u32, T)>,
}

impl<T: Copy + Default + AddAssign> SparseSum<T> {
    pub fn new(places: usize) -> Self {
        Self { slots: vec![UNTOUCHED; places], entries: Vec::new() }
    }

    #[inline]
    pub fn add(&mut self, place: u32, value: T) {
        let slot = &mut self.slots[place as usize];
        if *slot == UNTOUCHED {
            *slot = self.entries.len() as u32;
            self.entries.push((place, value));
        } else {
            self.entries[*slot as usize].1 += value;
        }
    }

    #[inline]
    pub fn prefetch(&self, place: usize) {
        super::simd::prefetch(&self.slots[place..=place]);
    }

    #[inline]
    pub fn get(&self, place: u32) -> T {
        self.entries.get(self.slots[place as usize] as usize).map_or(T::default(), |entry| entry.1)
    }

    /// Each place that was added to, with its sum, in order of first addition.
    #[inline]
    pub fn entries(&self) -> &[(u32, T)] {
        &self.entries
    }

    #[inline]
    pub fn update(&mut self, mut change: impl FnMut(u32, &mut T)) {
        self.entries.iter_mut().for_each(|(place, sum)| change(*place, sum));
    }

    #[inline]
    pub fn clear(&mut self) {
        for (place, _) in self.entries.drain(..) {
            self.slots[place as usize] = UNTOUCHED;
        }
    }
}
