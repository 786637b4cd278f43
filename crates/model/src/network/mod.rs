//! The ties of a network, of every kind.

mod graph;
mod kind_summary;
mod layer;
mod pair_values;
mod pairs;
mod relation;
mod sides;
mod split;
mod ties;

pub use graph::{Graph, Lists, MOST_NODES_OR_EDGES};
pub use kind_summary::KindSummary;
pub use pair_values::PairValues;
pub use pairs::NonEdges;
pub use relation::{Half, Likelihood, NON_EDGE, Relation, Relations, WeightScale};
pub use sides::Sides;
pub use split::Split;
pub use ties::{Kind, Pair, Ties};
