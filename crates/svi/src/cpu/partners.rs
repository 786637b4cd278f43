//! One node's partners in a batch, spelt out with their weights.

use crate::batch::Batch;
use calsm_model::linalg::simd::wide;
use calsm_model::network::{Lists, NON_EDGE, Sides};

/// A batch with its weights scaled, and a quick test of which shifts it holds.
pub struct Pairing<'a> {
    pub listed: &'a Lists,
    pub shifts: &'a [u32],
    pub batch: &'a Batch,
    nodes: u32,
    /// Of an edge, of a marked entry, and of a pair that a shift makes.
    weights: [f32; 3],
    is_shift: Vec<u64>,
}

/// A reusable list. Past `count` it is padded to whole vectors with partners of no weight.
#[derive(Default)]
pub struct Partners {
    pub count: usize,
    pub nodes: Vec<u32>,
    pub weights: Vec<f32>,
    /// The weight of an edge, and zero for a non-edge.
    pub linked: Vec<f32>,
    /// Where the likelihood needs more than that.
    pub values: Vec<f32>,
}

impl<'a> Pairing<'a> {
    pub fn new(batch: &'a Batch, scale: f32) -> Self {
        let nodes = batch.nodes;
        let mut is_shift = vec![0; if batch.shifts.is_empty() { 0 } else { nodes.div_ceil(64) }];
        batch.shifts.iter().for_each(|&s| is_shift[s as usize / 64] |= 1 << (s % 64));
        Self {
            listed: batch.listed(),
            shifts: &batch.shifts,
            nodes: nodes as u32,
            batch,
            weights: [batch.edge_weight, batch.marked_weight, batch.shift_weight]
                .map(|weight| weight * scale),
            is_shift,
        }
    }

    /// `sum` mod n, for a sum under 2 n.
    #[inline(always)]
    fn wrapped(&self, sum: u32) -> u32 {
        sum.min(sum.wrapping_sub(self.nodes))
    }

    /// The node that a shift pairs with node i, in a network of one mode.
    #[inline(always)]
    pub fn partner(&self, i: u32, shift: u32) -> u32 {
        self.wrapped(shift + self.nodes - i)
    }

    /// (partner, weight, weight if linked) of a listed entry.
    #[inline(always)]
    fn spelt(&self, entry: u32) -> (u32, f32, f32) {
        let kind = usize::from(entry & NON_EDGE != 0);
        (entry & !NON_EDGE, self.weights[kind], [self.weights[0], 0.0][kind])
    }

    /// The places among the shifts that hold `shift`.
    #[inline(always)]
    fn places_of(&self, shift: u32) -> std::ops::Range<usize> {
        if self.is_shift[shift as usize / 64] >> (shift % 64) & 1 == 0 {
            return 0..0;
        }
        self.shifts.partition_point(|&s| s < shift)..self.shifts.partition_point(|&s| s <= shift)
    }

    /// The partners that the shifts give a node of a two-mode network, lap by lap.
    fn across_sides(&self, sides: &Sides, node: usize, partners: &mut [u32], weights: &mut [f32]) {
        let (period, count) = (sides.period() as u32, self.shifts.len());
        let own = sides.rank(node) as u32 % period;
        let laps = partners.chunks_mut(count).zip(weights.chunks_mut(count));
        for ((partners, weights), others) in laps.zip(sides.opposite(node).chunks(period as usize))
        {
            for ((j, weight), &s) in partners.iter_mut().zip(weights).zip(self.shifts) {
                let rank = if s >= own { s - own } else { s + period - own };
                (*j, *weight) =
                    others.get(rank as usize).map_or((node as u32, 0.0), |&other| (other, *weight));
            }
        }
        for &j in self.listed.of(node) {
            let rank = sides.rank((j & !NON_EDGE) as usize) as u32;
            self.places_of((own + rank) % period)
                .for_each(|r| weights[(rank / period) as usize * count + r] = 0.0);
        }
    }

    /// Gives the partners that [`Pairing::list`] wrote their values.
    pub fn add_values(&self, node: usize, out: &mut Partners) {
        let offsets = &self.listed.offsets;
        out.values.clear();
        out.values.extend(&self.batch.values[offsets[node] as usize..offsets[node + 1] as usize]);
        out.values.resize(out.count.next_multiple_of(wide::LANES), 0.0);
    }

    #[inline(always)]
    pub fn list(&self, node: usize, out: &mut Partners) {
        let (listed, shifts, i) = (self.listed.of(node), self.shifts, node as u32);
        out.count = listed.len() + shifts.len() * self.batch.laps(node);
        if out.weights.len() < out.count + wide::LANES {
            out.nodes.resize(out.count + wide::LANES, 0);
            out.weights.resize(out.count + wide::LANES, 0.0);
            out.linked.resize(out.count + wide::LANES, 0.0);
        }
        let mut slots = out.nodes.iter_mut().zip(&mut out.weights).zip(&mut out.linked);
        for (&entry, ((j, weight), linked)) in listed.iter().zip(&mut slots) {
            (*j, *weight, *linked) = self.spelt(entry);
        }
        let span = listed.len()..out.count;
        out.linked[span.clone()].fill(0.0);
        let (partners, weights) = (&mut out.nodes[span.clone()], &mut out.weights[span]);
        weights.fill(self.weights[2]);
        // A shift that lands on a listed partner, or on the node itself, makes no non-edge.
        match &self.batch.sides {
            _ if shifts.is_empty() => {}
            Some(sides) => self.across_sides(sides, node, partners, weights),
            None => {
                partners.iter_mut().zip(shifts).for_each(|(j, &s)| *j = self.partner(i, s));
                for &j in listed.iter().chain([&i]) {
                    self.places_of(self.wrapped((j & !NON_EDGE) + i))
                        .for_each(|r| weights[r] = 0.0);
                }
            }
        }
        let padding = out.count..out.count + wide::LANES;
        out.nodes[padding.clone()].fill(i);
        out.weights[padding.clone()].fill(0.0);
        out.linked[padding].fill(0.0);
    }
}
