//! `calsm._core`: the compiled half of the Python package. It only converts.

mod convert;
mod model;
mod waiting;

use calsm::{Config, IdPlaces, Inspection, Network, Seconds, Vocabulary};
use convert::exception;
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
        let read = || {
            let mut config = path.map_or_else(|| Ok(Config::default()), Config::load)?;
            changes.iter().try_for_each(|(key, value)| config.set(key, value))?;
            Ok(Self(config))
        };
        Vocabulary::Arguments.apply(read).map_err(exception)
    }

    /// Every dotted key with its value, as JSON.
    fn entries(&self) -> String {
        serde_json::Value::from_iter(self.0.entries()).to_string()
    }
}

/// A network, with the account of how it was read.
#[pyclass(frozen)]
struct Reading(Network, Inspection, IdPlaces);

#[pymethods]
impl Reading {
    #[new]
    fn new(py: Python, settings: &Settings, held: &Bound<PyAny>) -> PyResult<Self> {
        let (held, config) = (convert::held(held)?, settings.0.clone());

        let (network, inspection, places) =
            patiently(py, config.threads.value(), move |_| held.read(&config.data))?;
        Ok(Self(network, inspection, places))
    }

    fn ids(&self) -> Vec<String> {
        self.0.ids().to_vec()
    }

    /// The columns of the edges' ends, and the header of the covariates' ids.
    fn id_places(&self) -> (Vec<usize>, Option<String>) {
        (self.2.ends.clone(), self.2.covariates.clone())
    }

    /// As JSON, and as text.
    fn inspection(&self) -> (String, String) {
        (serde_json::json!(self.1).to_string(), self.1.to_string())
    }
}

/// A fit under way.
#[pyclass(frozen)]
struct Job(calsm::Job);

#[pymethods]
impl Job {
    #[new]
    fn new(settings: &Settings, reading: &Reading) -> PyResult<Self> {
        let start = || calsm::Job::start(reading.0.clone(), settings.0.clone());
        Vocabulary::Arguments.apply(start).map(Self).map_err(exception)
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
fn command(py: Python, arguments: Vec<OsString>) -> u8 {
    py.detach(|| calsm::cli::main(arguments))
}

#[pymodule]
fn _core(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<Settings>()?;
    module.add_class::<Reading>()?;
    module.add_class::<Job>()?;
    module.add_class::<Model>()?;
    module.add_function(wrap_pyfunction!(model::compare_fits, module)?)?;

    module.add_function(wrap_pyfunction!(command, module)?)
}
