//! The two kinds of node of a two-mode network.

use crate::error::{Error, Result};

/// Which of two sides each node is on. Edges run only between the sides.
#[derive(Clone, Debug, PartialEq)]
pub struct Sides {
    names: [String; 2],
    is_second: Vec<bool>,
    /// Each side's nodes, ascending, and each node's place among its side's.
    members: [Vec<u32>; 2],
    ranks: Vec<u32>,
}

impl Sides {
    /// `is_second` says, for each node, whether it is on the second side. Neither side may be empty.
    pub fn new(names: [String; 2], is_second: Vec<bool>) -> Result<Self> {
        let mut members = [Vec::new(), Vec::new()];
        let place = |(&second, node): (&bool, u32)| {
            members[usize::from(second)].push(node);
            members[usize::from(second)].len() as u32 - 1
        };
        let ranks = is_second.iter().zip(0..).map(place).collect();
        if members.iter().any(Vec::is_empty) {
            return Err(Error::invalid("a two-mode network needs nodes on both of its sides"));
        }
        Ok(Self { names, is_second, members, ranks })
    }

    /// The sides' names.
    pub fn names(&self) -> &[String; 2] {
        &self.names
    }

    /// The side of `node`: 0 or 1.
    #[inline(always)]
    pub fn of(&self, node: usize) -> usize {
        self.is_second[node].into()
    }

    #[doc(hidden)]
    pub fn is_second(&self) -> &[bool] {
        &self.is_second
    }

    #[doc(hidden)]
    pub fn members(&self, side: usize) -> &[u32] {
        &self.members[side]
    }

    /// The nodes that `node` could link to.
    #[inline(always)]
    #[doc(hidden)]
    pub fn opposite(&self, node: usize) -> &[u32] {
        &self.members[1 - self.of(node)]
    }

    #[inline(always)]
    #[doc(hidden)]
    pub fn rank(&self, node: usize) -> usize {
        self.ranks[node] as usize
    }

    /// The size of the smaller side.
    #[doc(hidden)]
    pub fn period(&self) -> usize {
        self.members[0].len().min(self.members[1].len())
    }
}
