//! calsm's model, and what it is made of: ties, matrices, settings and errors. It is a part of the `calsm`
//! crate, and has no stable interface of its own.

pub mod ablation;
pub mod config;
pub mod error;

pub mod linalg;
pub mod memory;
pub mod model;
pub mod network;
pub mod random;
pub mod setting;
mod updated;

// Under the names that `calsm` gives them, for the sake of the examples in its documentation.
pub use config::Config;
pub use error::Error;
pub use linalg::{Matrix, Sparse};
pub use network::{Graph, Kind, Ties};
pub use setting::{Vocabulary, without_flags};
