//! A fitted model, and the questions that it answers.

use crate::convert::{Columns, CovariateInput, EdgeInput, exception, frame};
use crate::waiting::patiently;
use calsm::{Config, Error, Existing, Fit, Frame, Pair, Run, Seconds};
use pyo3::prelude::*;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

#[pyclass(frozen)]
pub struct Model(pub Arc<Fit>);

impl Model {
    fn ask<T: Send + 'static>(
        &self,
        py: Python,
        question: impl FnOnce(&Fit, &AtomicBool) -> calsm::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let fit = self.0.clone();
        patiently(py, None, move |abandoned| question(&fit, abandoned))
    }
}

fn pairs(edges: &EdgeInput) -> Vec<Pair> {
    edges.ties().into_iter().map(|tie| tie.0).collect()
}

#[pymethods]
impl Model {
    #[staticmethod]
    fn open(py: Python, folder: PathBuf) -> PyResult<Self> {
        patiently(py, None, |_| Ok(Self(Fit::open(folder)?.into())))
    }

    #[staticmethod]
    fn from_bytes(py: Python, bytes: &[u8]) -> PyResult<Self> {
        let bytes = bytes.to_vec();
        patiently(py, None, move |_| Ok(Self(Fit::from_bytes(&bytes)?.into())))
    }

    #[pyo3(name = "to_bytes")]
    fn bytes(&self, py: Python) -> PyResult<Vec<u8>> {
        self.ask(py, |fit, _| Ok(fit.to_bytes()))
    }

    fn save(
        &self,
        py: Python,
        folder: PathBuf,
        overwrite: bool,
        train: f64,
        total: f64,
    ) -> PyResult<()> {
        let run = Run::new(folder, if overwrite { Existing::Replace } else { Existing::Refuse })
            .map_err(exception)?;
        self.ask(py, move |fit, _| run.save(fit, Seconds { train, total }))
    }

    fn report(&self, py: Python) -> PyResult<String> {
        self.ask(py, |fit, _| Ok(fit.report()))
    }

    fn summary(&self, train: f64, total: f64) -> String {
        self.0.summary_json(Seconds { train, total }).to_string()
    }

    fn sentences(&self) -> Vec<String> {
        self.0.summary().sentences()
    }

    fn ids(&self) -> Vec<String> {
        self.0.ids().to_vec()
    }

    fn given_covariates(&self) -> (Vec<String>, bool) {
        (self.0.given_covariate_names().to_vec(), self.0.has_table())
    }

    fn table(&self, py: Python, name: String) -> PyResult<Columns> {
        let table = move |fit: &Fit, _: &_| {
            Ok(match name.as_str() {
                "nodes" => fit.node_frame(),
                "positions" => fit.position_frame(),
                "covariates" => fit.covariate_frame(),
                "columns" => fit.column_frame(),
                "coefficients" => fit.coefficient_frame(),
                "map" => fit.map_frame(),
                "edges" => Frame::of_edges(fit.ties()),
                _ => return Err(Error::Invalid(format!("there is no table {name}"))),
            })
        };
        frame(py, self.ask(py, table)?)
    }

    fn communities(&self, py: Python, count: usize, basis: &str) -> PyResult<Columns> {
        let mut config = Config::default();
        config.set("communities.basis", basis).map_err(exception)?;
        frame(
            py,
            self.ask(py, move |fit, _| {
                Ok(Frame::of_communities(&fit.communities_at(count, config.communities.basis)?))
            })?,
        )
    }

    fn simulate(&self, py: Python, seed: u64) -> PyResult<Columns> {
        frame(py, self.ask(py, move |fit, _| Ok(Frame::of_edges(&fit.simulate(seed)?)))?)
    }

    fn predict(&self, py: Python, asked: EdgeInput) -> PyResult<Columns> {
        frame(
            py,
            self.ask(py, move |fit, _| {
                Ok(Frame::of_links(&fit.predict_pairs(&pairs(&asked))?, &[fit.ties()]))
            })?,
        )
    }

    fn missing_links(
        &self,
        py: Python,
        nodes: Vec<usize>,
        top: usize,
        exact: bool,
    ) -> PyResult<Columns> {
        let search = move |fit: &Fit, abandoned: &AtomicBool| {
            let mut all = Vec::new();
            fit.stream_missing_links(&nodes, top, exact, |links| {
                all.extend(links);
                if abandoned.load(Ordering::Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
            })?;
            Ok(Frame::of_links(&all, &[fit.ties()]))
        };
        frame(py, self.ask(py, search)?)
    }

    /// The new nodes' positions or, with `top`, their likeliest links; and any warnings.
    fn embed(
        &self,
        py: Python,
        covariates: CovariateInput,
        edges: EdgeInput,
        top: Option<usize>,
    ) -> PyResult<(Columns, Vec<String>)> {
        let place = move |fit: &Fit, _: &_| {
            let (covariates, warnings) =
                covariates.build(|columns, rows| fit.encode(columns, rows))?;
            let sides: Option<Vec<String>> = edges
                .sides
                .clone()
                .map(|sides| sides.into_iter().map(Option::unwrap_or_default).collect());
            let embedding = fit.embed_ties(&covariates, sides.as_deref(), edges.ties())?;
            let links = |top| {
                Frame::of_links(&embedding.missing_links(top), &[fit.ties(), embedding.ties()])
            };
            Ok((top.map_or_else(|| embedding.frame(), links), warnings))
        };
        let (placed, warnings) = self.ask(py, place)?;
        Ok((frame(py, placed)?, warnings))
    }
}
