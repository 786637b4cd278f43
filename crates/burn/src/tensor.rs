//! The engine that gets its gradient by autodiff, and the copying of vectors to and from a device.

use super::elbo::{DenseCovariates, Variational};
use burn::backend::Autodiff;
use burn::tensor::backend::Backend;
use burn::tensor::{DType, ElementConversion, Tensor, TensorData};
use calsm_model::error::{Error, Result};
use calsm_model::setting::ON_CPU;
use calsm_svi::batch::Batch;
use calsm_svi::engine::Engine;
use calsm_svi::objective::Objective;
use calsm_svi::optimiser::{EPSILON, Tally, Update, Vectors};

pub fn upload<B: Backend>(values: Vec<f32>, device: &B::Device) -> Tensor<B, 1> {
    let shape = [values.len()];
    Tensor::from_data(TensorData::new(values, shape), (device, DType::F32))
}

pub fn download<B: Backend>(tensor: Tensor<B, 1>) -> Result<Vec<f32>> {
    let failed = |cause: String| {
        Error::Device(format!("cannot read from the device ({cause}); try {ON_CPU}"))
    };
    let data = tensor.try_into_data().map_err(|error| failed(error.to_string()))?;
    data.into_vec().map_err(|error| failed(error.to_string()))
}

pub fn download_all<B: Backend>(vectors: &Vectors<Tensor<B, 1>>) -> Result<Vectors<Vec<f32>>> {
    let Vectors { parameters, first, second, best } = vectors.clone().map(download);
    Ok(Vectors { parameters: parameters?, first: first?, second: second?, best: best? })
}

/// Differentiates the tensor ELBO. It is the slow, plain twin of the fused engine.
pub struct TensorEngine<'a, B: Backend> {
    objective: Objective<'a>,
    design: Option<DenseCovariates<Autodiff<B>>>,
    vectors: Vectors<Tensor<B, 1>>,
    gradient: Tensor<B, 1>,
    tally: Tally,
}

impl<'a, B: Backend> TensorEngine<'a, B> {
    pub fn new(
        objective: Objective<'a>,
        vectors: Vectors<Vec<f32>>,
        device: &B::Device,
    ) -> Result<Self> {
        let cells = objective.covariates.rows() * objective.covariates.cols();
        if cells > 1 << 25 {
            return Err(Error::invalid(format!(
                "the tensor ELBO makes the covariates dense, and {cells} cells are past its limit of 33,554,432; set train.fused = true"
            )));
        }
        let vectors = vectors.map(|values| upload(values, device));
        let design = DenseCovariates::new(&objective, device, DType::F32);
        Ok(Self {
            objective,
            design,
            gradient: vectors.first.zeros_like(),
            vectors,
            tally: Tally::default(),
        })
    }
}

impl<B: Backend> Engine for TensorEngine<'_, B> {
    fn step(&mut self, batch: &[Batch], update: Update) {
        let Vectors { parameters, first, second, best } = &mut self.vectors;
        if update.keep_best {
            *best = parameters.clone();
        }
        let flat = Tensor::<Autodiff<B>, 1>::from_inner(parameters.clone()).require_grad();
        let elbo = Variational::from_flat(&flat, self.objective.layout()).elbo(
            &self.objective,
            self.design.as_ref(),
            batch,
        );
        self.gradient = flat.grad(&elbo.backward()).expect("the ELBO depends on the parameters");
        let elbo: f64 = elbo.into_scalar().elem();
        let squared_norm: f64 =
            (self.gradient.clone() * self.gradient.clone()).sum().into_scalar().elem();
        if let Some(factor) = self.tally.count(elbo, update.clip_factor(elbo, squared_norm)) {
            let (g, decays) = (self.gradient.clone() * factor, update.decays);
            *first = first.clone() * decays.first + g.clone() * (1.0 - decays.first);
            *second = second.clone() * decays.second + g.clone() * g * (1.0 - decays.second);
            let direction = first.clone() / (second.clone().sqrt() * update.second_scale + EPSILON);
            *parameters = parameters.clone() * update.shrink + direction * update.rate;
        }
    }

    fn tally(&mut self) -> Result<Tally> {
        Ok(std::mem::take(&mut self.tally))
    }

    fn vectors(&self) -> Result<Vectors<Vec<f32>>> {
        download_all(&self.vectors)
    }

    fn finish(self: Box<Self>, present: bool) -> Result<Vec<f32>> {
        download(if present { self.vectors.parameters } else { self.vectors.best })
    }

    fn gradient(&self) -> Result<Vec<f32>> {
        download(self.gradient.clone())
    }
}
