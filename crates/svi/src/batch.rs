//! The pairs that one pass meets in one step.

use calsm_model::network::{Lists, NON_EDGE, Sides};
use rayon::prelude::*;
use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

/// A kernel takes the pairs one by one, or grouped by node.
#[derive(Clone)]
pub struct Batch {
    pub nodes: usize,
    /// A minibatch's pairs. The cyclic scheme has none, and comes with its lists.
    pub(crate) drawn: Vec<(u32, u32)>,
    pub(crate) listed: OnceLock<Arc<Lists>>,
    /// A value for each listed entry, unless each edge is a one.
    pub values: Arc<Vec<f32>>,
    /// Each of these pairs every node with others, unless the two are listed. They ascend. With one
    /// mode, node i meets s - i mod n. With two, a node meets those of the other side whose rank, added
    /// to its own, is s modulo the size of the smaller side.
    pub shifts: Vec<u32>,
    pub sides: Option<Arc<Sides>>,
    pub directed: bool,
    pub edge_weight: f32,
    /// The weight of an entry marked [`NON_EDGE`]: zero where those are the unobserved pairs.
    pub marked_weight: f32,
    /// The weight of a pair that a shift makes.
    pub shift_weight: f32,
    pub noise_key: u32,
}

/// One pair of a batch, spelt out.
pub struct Term {
    pub ends: (u32, u32),
    pub weight: f32,
    /// 1 for an edge and 0 for a non-edge, or the pair's own value.
    pub value: f32,
}

impl Batch {
    /// Each node's partners, without the shifts. Each pair is seen from both its ends, so a node can
    /// sum its own gradient.
    pub fn listed(&self) -> &Arc<Lists> {
        let ends =
            self.drawn.iter().flat_map(|&(i, j)| [(i, j), (j & !NON_EDGE, i | j & NON_EDGE)]);
        self.listed.get_or_init(|| Arc::new(Lists::group(self.nodes, ends)))
    }

    /// The most partners that one shift gives a node.
    #[inline(always)]
    pub fn laps(&self, node: usize) -> usize {
        self.sides.as_ref().map_or(1, |sides| sides.opposite(node).len().div_ceil(sides.period()))
    }

    /// The partners that the shifts give a node, bar those that are listed.
    fn shifted(&self, i: u32) -> impl Iterator<Item = u32> + '_ {
        let (node, listed) = (i as usize, self.listed().of(i as usize));
        let partner = move |s: u32, lap: usize| match &self.sides {
            None => Some((s + self.nodes as u32 - i) % self.nodes as u32).filter(|&j| j != i),
            Some(sides) => {
                let period = sides.period();
                sides
                    .opposite(node)
                    .get((s as usize + period - sides.rank(node) % period) % period + lap * period)
                    .copied()
            }
        };
        let all = self
            .shifts
            .iter()
            .flat_map(move |&s| (0..self.laps(node)).filter_map(move |lap| partner(s, lap)));
        all.filter(|j| listed.binary_search_by_key(j, |entry| entry & !NON_EDGE).is_err())
    }

    /// Each pair of the paper's model once, with the mark of a non-edge on its second end.
    pub fn pairs(&self) -> Cow<'_, [(u32, u32)]> {
        if !self.drawn.is_empty() {
            return Cow::Borrowed(&self.drawn);
        }
        let of = |i: u32| {
            let partners = self
                .listed()
                .of(i as usize)
                .iter()
                .copied()
                .chain(self.shifted(i).map(|j| j | NON_EDGE));
            partners.filter(move |&j| i < j & !NON_EDGE).map(move |j| (i, j))
        };
        Cow::Owned((0..self.nodes as u32).into_par_iter().flat_map_iter(of).collect())
    }

    /// The weight of a non-edge among [`Batch::pairs`].
    pub fn non_edge_weight(&self) -> f32 {
        if self.drawn.is_empty() { self.shift_weight } else { self.marked_weight }
    }

    /// Each pair of any relation once, when this is its pass from the sources.
    pub fn terms(&self) -> Vec<Term> {
        let lists = self.listed();
        let of = |i: u32| {
            let listed = lists.of(i as usize).iter().zip(lists.offsets[i as usize] as usize..).map(
                move |(&j, at)| match j & NON_EDGE {
                    0 => Term {
                        ends: (i, j),
                        weight: self.edge_weight,
                        value: self.values.get(at).copied().unwrap_or(1.0),
                    },
                    _ => Term { ends: (i, j & !NON_EDGE), weight: self.marked_weight, value: 0.0 },
                },
            );
            listed.chain(self.shifted(i).map(move |j| Term {
                ends: (i, j),
                weight: self.shift_weight,
                value: 0.0,
            }))
        };
        (0..self.nodes as u32)
            .flat_map(of)
            .filter(|term| self.directed || term.ends.0 < term.ends.1)
            .collect()
    }
}
