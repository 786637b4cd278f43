//! One node's partners in a batch, spelt out with their weights.

use crate::linalg::simd::wide;
use crate::svi::sampler::{Batch, NON_EDGE};

/// A batch with its weights scaled, and a quick test of which cyclic distances it holds.
pub struct Pairing<'a> {
    pub batch: &'a Batch,
    nodes: u32,
    /// (edge, non-edge).
    weights: [f32; 2],
    is_shift: Vec<u64>,
}

/// One end of a pair.
#[derive(Clone, Copy)]
pub struct End {
    pub node: u32,
    pub partner: u32,
    pub weight: f32,
    /// The weight of an edge, and zero for a non-edge.
    pub linked: f32,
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
        let nodes = batch.listed.offsets.len() - 1;
        let mut is_shift = vec![0; if batch.shifts.is_empty() { 0 } else { nodes.div_ceil(64) }];
        batch.shifts.iter().for_each(|&s| is_shift[s as usize / 64] |= 1 << (s % 64));
        Self {
            batch,
            nodes: nodes as u32,
            weights: [batch.edge_weight * scale, batch.non_edge_weight * scale],
            is_shift,
        }
    }

    #[inline(always)]
    pub fn touches(&self, node: usize) -> bool {
        self.batch.shifts.len() + self.batch.listed.of(node).len() > 0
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

    /// Sets `out` to the ends of the first of `nodes`, a few hundred or one node's, and returns the next node.
    #[inline(always)]
    pub fn ends(&self, nodes: std::ops::Range<usize>, scratch: &mut Partners, out: &mut Vec<End>) -> usize {
        out.clear();
        if !self.batch.shifts.is_empty() {
            self.list(nodes.start, scratch);
            let end = |e: usize| End {
                node: nodes.start as u32,
                partner: scratch.nodes[e],
                weight: scratch.weights[e],
                linked: scratch.linked[e],
            };
            out.extend((0..scratch.count).map(end));
            return nodes.start + 1;
        }
        let offsets = &self.batch.listed.offsets[nodes.start..=nodes.end];
        let count = offsets[1..].partition_point(|&end| end <= offsets[0] + 256).max(1);
        let entries = &self.batch.listed.entries[offsets[0] as usize..offsets[count] as usize];
        // Each node marks its first entry, and a running maximum fills in the rest without a branch.
        scratch.nodes.clear();
        scratch.nodes.resize(entries.len() + 1, 0);
        (nodes.start as u32..)
            .zip(&offsets[..count])
            .for_each(|(node, offset)| scratch.nodes[(offset - offsets[0]) as usize] = node);
        let mut node = 0;
        out.extend(entries.iter().zip(&scratch.nodes).map(|(&entry, &mark)| {
            node = node.max(mark);
            let (partner, weight, linked) = self.spelt(entry);
            End { node, partner, weight, linked }
        }));
        nodes.start + count
    }

    #[inline(always)]
    pub fn list(&self, node: usize, out: &mut Partners) {
        let (listed, shifts, i) = (self.batch.listed.of(node), &self.batch.shifts[..], node as u32);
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
            out.nodes[span.clone()].iter_mut().zip(shifts).for_each(|(j, s)| *j = self.wrapped(i + s));
            out.weights[span.clone()].fill(self.weights[1]);
            out.linked[span].fill(0.0);
            // A shift that lands on a neighbour is no non-edge.
            for &j in listed {
                let s = self.wrapped(j + self.nodes - i);
                if self.is_shift[s as usize / 64] >> (s % 64) & 1 == 1 {
                    let same = (shifts.partition_point(|&t| t < s)..shifts.len()).take_while(|&r| shifts[r] == s);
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
