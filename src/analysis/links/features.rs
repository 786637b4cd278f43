//! The features of a pair that the link correction reads.
//!
//! Stored corrections know them by their places, so a new one goes at the end.

/// The model's score of a tie: for links, the log of their mean odds.
pub const MODEL: usize = 0;
/// The cosine of the positions, averaged over two steps of neighbours.
pub const DIRECTION: usize = 1;
/// The product of the covariates, and their cosine when averaged over one step.
pub const COVARIATES: usize = 2;
pub const AVERAGED_COVARIATES: usize = 3;
/// The fourth root of the weight of the walks of up to three steps.
pub const WALKS: usize = 4;
/// The sum and the greater of the log degrees, and how many ends are isolated.
pub const DEGREE_SUM: usize = 5;
pub const GREATER_DEGREE: usize = 6;
pub const ISOLATED: usize = 7;
pub const CONSTANT: usize = 8;
/// The root of the resource allocation index: common neighbours, each over its degree.
pub const COMMON_NEIGHBOURS: usize = 9;
/// The paper's kind of network has only the features so far.
pub const PLAIN_FEATURES: usize = 10;
/// The log of the source's out-degree, or of the degree on the first side; and of the target's in-degree.
pub const SOURCE_DEGREE: usize = 10;
pub const TARGET_DEGREE: usize = 11;
/// Whether the pair is linked the other way, and the share of the other layers that link it.
pub const REVERSE: usize = 12;
pub const OTHER_LAYERS: usize = 13;
/// Roots of the weights of the paths i -> k -> j, and of the walks i -> k <- l -> j.
pub const PATHS: usize = 14;
pub const SHARED_TARGETS: usize = 15;
pub const FEATURES: usize = 16;
pub type Features = [f32; FEATURES];
