//! The fast path: a Burn back-end extension whose operations give the ELBO's gradient directly.

mod cpu;
#[cfg(feature = "gpu")]
pub mod gpu;

use crate::tensor::{download, upload};
use burn::tensor::Tensor;
use burn::tensor::backend::Backend;
use calsm_model::error::Result;
use calsm_svi::batch::Batch;
use calsm_svi::engine::Engine;
use calsm_svi::layout::Level;
use calsm_svi::objective::Objective;
use calsm_svi::optimiser::{Tally, Update, Vectors};

/// A back end with fused operations. A step calls them in this order.
pub trait FusedBackend: Backend {
    /// The network, the tables and the running sums, on the device.
    type Workspace<'a>;

    /// Fails, with the remedy, if the device cannot hold the problem.
    fn workspace<'a>(
        objective: Objective<'a>,
        device: &Self::Device,
    ) -> Result<Self::Workspace<'a>>;
    /// The mean and variance of Z B.
    fn project(work: &mut Self::Workspace<'_>, parameters: &Tensor<Self, 1>);
    /// Each pass over its batch: the expected log likelihood, and its gradient with respect to each
    /// node's moments and to the relation's own parameters.
    fn pair_passes(
        work: &mut Self::Workspace<'_>,
        parameters: &Tensor<Self, 1>,
        gradient: &mut Tensor<Self, 1>,
        batches: &[Batch],
    );
    /// One level's prior and entropy, and the whole gradient of its rows. For the nodes this
    /// leaves the gradient with respect to Z B.
    fn horseshoe(
        work: &mut Self::Workspace<'_>,
        level: Level,
        parameters: &Tensor<Self, 1>,
        gradient: &mut Tensor<Self, 1>,
    );
    /// Carries that gradient back to B: the product with the transpose of Z.
    fn project_back(work: &mut Self::Workspace<'_>);
    /// The terms of the intercept and the global precisions, which complete the ELBO and its gradient.
    fn shared_terms(
        work: &mut Self::Workspace<'_>,
        parameters: &Tensor<Self, 1>,
        gradient: &mut Tensor<Self, 1>,
    );
    /// Clips and applies the gradient unless something is not finite, and counts the step.
    fn adamw(
        work: &mut Self::Workspace<'_>,
        vectors: &mut Vectors<Tensor<Self, 1>>,
        gradient: &Tensor<Self, 1>,
        update: Update,
    );
    /// A vector's values on the host.
    fn download(vector: Tensor<Self, 1>) -> Result<Vec<f32>> {
        download(vector)
    }
    /// Fails if the device has lost any work.
    fn confirm(_work: &Self::Workspace<'_>) -> Result<()> {
        Ok(())
    }
    /// Reads and clears the tally, and fails likewise.
    fn tally(work: &mut Self::Workspace<'_>) -> Result<Tally>;
}

pub struct FusedEngine<'a, B: FusedBackend> {
    pub work: B::Workspace<'a>,
    vectors: Vectors<Tensor<B, 1>>,
    gradient: Tensor<B, 1>,
    has_covariates: bool,
}

impl<'a, B: FusedBackend> FusedEngine<'a, B> {
    pub fn new(
        objective: Objective<'a>,
        vectors: Vectors<Vec<f32>>,
        device: &B::Device,
    ) -> Result<Self> {
        Ok(Self {
            work: B::workspace(objective, device)?,
            gradient: upload(calsm_model::linalg::pages::zeros(objective.layout().len()), device),
            vectors: vectors.map(|values| upload(values, device)),
            has_covariates: objective.has_covariates(),
        })
    }
}

impl<B: FusedBackend> Engine for FusedEngine<'_, B> {
    fn step(&mut self, batch: &[Batch], update: Update) {
        let (work, parameters, gradient) =
            (&mut self.work, &self.vectors.parameters, &mut self.gradient);
        if self.has_covariates {
            B::project(work, parameters);
        }
        B::pair_passes(work, parameters, gradient, batch);
        B::horseshoe(work, Level::Nodes, parameters, gradient);
        if self.has_covariates {
            B::project_back(work);
            B::horseshoe(work, Level::Covariates, parameters, gradient);
        }
        B::shared_terms(work, parameters, gradient);
        B::adamw(work, &mut self.vectors, gradient, update);
    }

    fn tally(&mut self) -> Result<Tally> {
        B::tally(&mut self.work)
    }

    fn vectors(&self) -> Result<Vectors<Vec<f32>>> {
        let vectors = self.vectors.clone().map(B::download);
        let vectors = Vectors {
            parameters: vectors.parameters?,
            first: vectors.first?,
            second: vectors.second?,
            best: vectors.best?,
        };
        B::confirm(&self.work).map(|()| vectors)
    }

    fn parameters(&self) -> Result<Vec<f32>> {
        let values = B::download(self.vectors.parameters.clone())?;
        B::confirm(&self.work).map(|()| values)
    }

    fn finish(self: Box<Self>, present: bool) -> Result<Vec<f32>> {
        let Vectors { parameters, first, second, best } = self.vectors;
        let (kept, other) = if present { (parameters, best) } else { (best, parameters) };
        // The copy would else set the peak of memory.
        drop((other, first, second, self.gradient));
        let values = B::download(kept)?;
        B::confirm(&self.work).map(|()| values)
    }

    fn gradient(&self) -> Result<Vec<f32>> {
        B::download(self.gradient.clone())
    }
}
