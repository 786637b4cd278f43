//! One node's partners in a batch, spelt out with their weights.

use crate::linalg::simd::wide;
use crate::network::Lists;
use crate::svi::sampler::{Batch, NON_EDGE};

/// A batch with its weights scaled, and a quick test of which cyclic distances it holds.
pub struct Pairing<'a> {
    pub listed: &'a Lists,
    pub shifts: &'a [u32],
    nodes: u32,
    /// (edge, non-edge).
    weights: [f32; 2],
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
            weights: [batch.edge_weight * scale, batch.non_edge_weight * scale],
            is_shift,
        }
    }

    /// `sum` mod n, for a sum under 2 n.
    #[inline(always)]
    pub fn wrapped(&self, sum: u32) -> u32 {
        sum.min(sum.wrapping_sub(self.nodes))
    }

    /// (partner, weight, weight if linked) of a listed entry.
    #[inline(always)]
    fn spelt(&self, entry: u32) -> (u32, f32, f32) {
        let kind = usize::from(entry & NON_EDGE != 0);
        (entry & !NON_EDGE, self.weights[kind], [self.weights[0], 0.0][kind])
    }

    #[inline(always)]
    pub fn list(&self, node: usize, out: &mut Partners) {
        let (listed, shifts, i) = (self.listed.of(node), self.shifts, node as u32);
        out.count = listed.len() + shifts.len();
        if out.weights.len() < out.count + wide::LANES {
            out.nodes.resize(out.count + wide::LANES, 0);
            out.weights.resize(out.count + wide::LANES, 0.0);
            out.linked.resize(out.count + wide::LANES, 0.0);
        }
        let mut slots = out.nodes.iter_mut().zip(&mut out.weights).zip(&mut out.linked);
        for (&entry, ((j, weight), linked)) in listed.iter().zip(&mut slots) {
            (*j, *weight, *linked) = self.spelt(entry);
        }
        if !shifts.is_empty() {
            let span = listed.len()..out.count;
            out.nodes[span.clone()]
                .iter_mut()
                .zip(shifts)
                .for_each(|(j, s)| *j = self.wrapped(i + s));
            out.weights[span.clone()].fill(self.weights[1]);
            out.linked[span].fill(0.0);
            // A shift that lands on a neighbour is no non-edge.
            for &j in listed {
                let s = self.wrapped(j + self.nodes - i);
                if self.is_shift[s as usize / 64] >> (s % 64) & 1 == 1 {
                    let same = (shifts.partition_point(|&t| t < s)..shifts.len())
                        .take_while(|&r| shifts[r] == s);
                    same.for_each(|r| out.weights[listed.len() + r] = 0.0);
                }
            }
        }
        let padding = out.count..out.count + wide::LANES;
        out.nodes[padding.clone()].fill(i);
        out.weights[padding.clone()].fill(0.0);
        out.linked[padding].fill(0.0);
    }
}
