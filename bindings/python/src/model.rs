//! A fitted model, and the questions that it answers.

use crate::convert::{self, Columns, data_frame, frame, optional};
use crate::waiting::patiently;
use calsm::{Config, Error, Existing, Fit, Frame, Newcomers, Observer, Run, Seconds, Vocabulary};
use pyo3::prelude::*;
use pyo3::types::PyByteArray;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// The answer for some new nodes, their ids, the header of those, and any warnings.
type Embedded = (Columns, Vec<String>, Option<String>, Vec<String>);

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
        let existing = if overwrite { Existing::Replace } else { Existing::Refuse };
        self.ask(py, move |fit, _| Run::new(folder, existing)?.save(fit, Seconds { train, total }))
    }

    fn report(&self, py: Python) -> PyResult<String> {
        self.ask(py, |fit, _| Ok(fit.report()))
    }

    fn summary(&self, train: f64, total: f64) -> String {
        self.0.summary_json(Seconds { train, total }).to_string()
    }

    fn sentences(&self) -> Vec<String> {
        Vocabulary::Arguments.apply(|| self.0.summary().sentences())
    }

    fn count_of_ties(&self) -> String {
        self.0.summary().count_of_ties()
    }

    fn term_lines(&self) -> Vec<String> {
        Vocabulary::Arguments.apply(|| self.0.summary().term_lines())
    }

    fn ids(&self) -> Vec<String> {
        self.0.ids().to_vec()
    }

    /// Their names, and those of the table's columns if they all came from one.
    fn given_covariates(&self) -> (Vec<String>, Vec<String>) {
        (
            self.0.given_covariate_names().to_vec(),
            if self.0.has_table() { self.0.given_columns() } else { Vec::new() },
        )
    }

    fn table(&self, py: Python, name: String) -> PyResult<Columns> {
        let table = move |fit: &Fit, _: &_| {
            Ok(match name.as_str() {
                "nodes" => fit.node_frame(),
                "positions" => fit.position_frame(),
                "covariates" => fit.covariate_frame(),
                "columns" => fit.column_frame(),
                "coefficients" => fit.coefficient_frame(),
                "hierarchy" => fit.hierarchy_frame(),
                "terms" => fit.term_frame(),
                "variances" => fit.variance_frame(),
                "memberships" => fit.membership_frame(),
                "draws" => fit.draw_frame(),
                "map" => fit.map_frame(),
                "edges" => Frame::of_edges(fit.ties()),
                _ => return Err(Error::Invalid(format!("there is no table {name}"))),
            })
        };
        frame(py, self.ask(py, table)?)
    }

    fn communities(&self, py: Python, count: usize, basis: &str) -> PyResult<Columns> {
        let basis = basis.to_owned();
        let at_count = move |fit: &Fit, _: &_| {
            let mut config = Config::default();
            config.set("communities.basis", &basis)?;
            Ok(Frame::of_communities(&fit.communities_at(count, config.communities.basis)?))
        };
        frame(py, self.ask(py, at_count)?)
    }

    /// Their shape, as pairs, chains and draws, and their bytes.
    fn log_likelihoods(&self, py: Python) -> PyResult<Option<([usize; 3], Py<PyByteArray>)>> {
        let found = self.ask(py, |fit, _| Ok(fit.log_likelihoods()))?;
        Ok(found.map(|found| {
            let bytes: Vec<u8> = found.values.into_iter().flat_map(f64::to_ne_bytes).collect();
            (found.shape, PyByteArray::new(py, &bytes).unbind())
        }))
    }

    fn simulate(&self, py: Python, seed: u64) -> PyResult<Columns> {
        frame(py, self.ask(py, move |fit, _| Ok(Frame::of_edges(&fit.simulate(seed)?)))?)
    }

    /// With any warnings.
    fn predict(&self, py: Python, pairs: &Bound<PyAny>) -> PyResult<(Columns, Vec<String>)> {
        let pairs = data_frame(pairs)?;
        let (links, warnings) = self.ask(py, move |fit, _| fit.predict_frame(pairs))?;
        Ok((frame(py, links)?, warnings))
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

    /// `asked` is a `calsm._result.Newcomers`.
    fn embed(&self, py: Python, asked: &Bound<PyAny>) -> PyResult<Embedded> {
        let mut newcomers = Newcomers::new(convert::covariates(&asked.getattr("covariates")?)?);
        newcomers.edges = optional(&asked.getattr("edges")?, data_frame)?;
        newcomers.pairs = optional(&asked.getattr("pairs")?, data_frame)?;
        newcomers.sides = asked.getattr("sides")?.extract()?;
        newcomers.side_column = asked.getattr("side_column")?.extract()?;
        newcomers.top = asked.getattr("top")?.extract()?;
        let placed = self.ask(py, move |fit, _| fit.place(newcomers))?;
        Ok((frame(py, placed.frame)?, placed.ids, placed.id_column, placed.warnings))
    }
}

/// Stops the work once nobody waits for it.
struct Abandonment<'a>(&'a AtomicBool);

impl Observer for Abandonment<'_> {
    fn interrupted(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

#[pyfunction]
pub fn compare_fits(py: Python, fits: Vec<(String, Bound<Model>)>) -> PyResult<Columns> {
    let fits: Vec<(String, Arc<Fit>)> =
        fits.into_iter().map(|(name, model)| (name, model.get().0.clone())).collect();
    let compare = move |abandoned: &AtomicBool| {
        let named: Vec<(String, &Fit)> =
            fits.iter().map(|(name, fit)| (name.clone(), &**fit)).collect();
        Ok(Frame::of_comparison(&calsm::compare_fits(&named, &mut Abandonment(abandoned))?))
    };
    frame(py, patiently(py, None, compare)?)
}
