//! From a posterior to answers: communities, links, covariates, mismatch and new nodes.

pub mod association;
pub mod communities;
pub mod covariates;
pub mod embed;
pub mod index;

pub mod kmeans;
pub mod links;
mod logistic;
pub mod metrics;
pub mod mismatch;

pub mod predictive;
pub mod replicate;
pub mod structure;
