//! The ties of a network, of every kind.

mod graph;
mod kind_summary;
mod layer;
mod pair_values;
mod pairs;

mod sides;
mod split;
mod ties;
mod values;

pub use graph::{Graph, Lists, MOST_NODES_OR_EDGES, NON_EDGE};
pub use kind_summary::KindSummary;
pub use pair_values::PairValues;
pub use pairs::NonEdges;
pub use sides::Sides;
pub use split::Split;
pub use ties::{Kind, Pair, Ties};
pub use values::{MOST_RATINGS, fault_of_value, rating_scores};
