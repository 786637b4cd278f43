//! From a posterior to answers: communities, links, covariates, mismatch and new nodes.

pub mod communities;
pub mod correction;
pub mod covariates;
pub mod embed;
pub mod evidence;
pub mod kmeans;
pub mod links;
mod logistic;
pub mod metrics;
pub mod mismatch;
