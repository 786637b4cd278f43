//! `calsm._core`: the compiled half of the Python package. It knows nodes only by their index.

mod convert;
mod model;
mod waiting;

use calsm::{Config, Covariates, EdgeTable, Labels, Network, Seconds};
use convert::{CovariateInput, EdgeInput, exception};
use model::Model;
use pyo3::prelude::*;
use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;
use waiting::patiently;

/// The settings of one fit.
#[pyclass(frozen)]
struct Settings(Config);

#[pymethods]
impl Settings {
    #[new]
    fn new(path: Option<PathBuf>, changes: Vec<(String, String)>) -> PyResult<Self> {
        let mut config =
            path.map_or_else(|| Ok(Config::default()), Config::load).map_err(exception)?;
        changes.iter().try_for_each(|(key, value)| config.set(key, value)).map_err(exception)?;
        Ok(Self(config))
    }

    /// Every dotted key with its value, as JSON.
    fn entries(&self) -> String {
        serde_json::Value::from_iter(self.0.entries()).to_string()
    }
}

/// A fit under way.
#[pyclass(frozen)]
struct Job(calsm::Job);

impl Job {
    fn start(
        py: Python,
        settings: &Settings,
        network: impl FnOnce(&Config) -> calsm::Result<Network> + Send + 'static,
    ) -> PyResult<Self> {
        let config = settings.0.clone();
        patiently(py, config.threads.value(), move |_| calsm::Job::start(network(&config)?, config))
            .map(Self)
    }
}

#[pymethods]
impl Job {
    #[staticmethod]
    fn of_files(py: Python, settings: &Settings) -> PyResult<Self> {
        Self::start(py, settings, |config| Ok(calsm::read(&config.data)?.0))
    }

    #[staticmethod]
    fn of_arrays(
        py: Python,
        settings: &Settings,
        ids: Vec<String>,
        edges: EdgeInput,
        covariates: CovariateInput,
        labels: Option<Vec<Option<String>>>,
    ) -> PyResult<Self> {
        Self::start(py, settings, move |config| {
            let network = EdgeTable::from(edges).into_network(ids)?;
            let (covariates, warnings) = covariates
                .build(|columns, rows| Covariates::from_columns(columns, rows, &config.data))?;
            let network = network.with_covariates(covariates)?.with_warnings(warnings);
            match labels {
                Some(labels) => network.with_labels(Labels::new(labels)),
                None => Ok(network),
            }
        })
    }

    /// The model with the seconds of its training and of the whole, if it comes within this many seconds.
    fn wait(&self, py: Python, seconds: f64) -> PyResult<Option<(Model, f64, f64)>> {
        let result = py
            .detach(|| self.0.wait(Duration::from_secs_f64(seconds)))
            .transpose()
            .map_err(exception)?;
        Ok(result.map(|(fit, Seconds { train, total })| (Model(fit.into()), train, total)))
    }

    fn progress(&self) -> (String, usize, usize) {
        let progress = self.0.progress();
        (progress.stage, progress.epoch, progress.max_epochs)
    }

    fn cancel(&self) {
        self.0.cancel();
    }
}

#[pyfunction]
fn without_flags(message: &str) -> String {
    calsm::without_flags(message)
}

#[pyfunction]
fn command(py: Python, arguments: Vec<OsString>) -> u8 {
    py.detach(|| calsm::cli::main(arguments))
}

#[pymodule]
fn _core(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<Settings>()?;
    module.add_class::<Job>()?;
    module.add_class::<Model>()?;
    module.add_function(wrap_pyfunction!(without_flags, module)?)?;
    module.add_function(wrap_pyfunction!(command, module)?)
}
