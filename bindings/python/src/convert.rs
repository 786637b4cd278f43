//! Arrays, frames and errors on their way between Python and the library.

use calsm::{Column, Covariates, EdgeTable, Error, Frame, Pair, Sparse, Values};
use pyo3::IntoPyObjectExt;
use pyo3::buffer::{Element, PyBuffer};
use pyo3::exceptions::{PyKeyboardInterrupt, PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyByteArray;

pub fn exception(error: Error) -> PyErr {
    let message = calsm::without_flags(&error.to_string());
    match error {
        Error::Interrupted => PyKeyboardInterrupt::new_err(message),
        Error::Write { .. } => PyOSError::new_err(message),
        Error::Device(_) | Error::Failed(_) => PyRuntimeError::new_err(message),
        _ => PyValueError::new_err(message),
    }
}

/// A copy of a NumPy array.
fn array<T: Element>(object: &Bound<PyAny>) -> PyResult<Vec<T>> {
    // An empty array's pointer need not be aligned.
    if object.is_empty()? {
        Ok(Vec::new())
    } else {
        PyBuffer::<T>::get(object)?.to_vec(object.py())
    }
}

fn optional<T: Element>(object: &Bound<PyAny>) -> PyResult<Option<Vec<T>>> {
    (!object.is_none()).then(|| array(object)).transpose()
}

/// From an array of two columns.
fn pairs(object: &Bound<PyAny>) -> PyResult<Vec<(u32, u32)>> {
    Ok(array::<u32>(object)?.chunks_exact(2).map(|pair| (pair[0], pair[1])).collect())
}

/// `calsm._inputs.Edges`.
#[derive(FromPyObject)]
pub struct EdgeInput {
    #[pyo3(from_py_with = pairs)]
    ends: Vec<(u32, u32)>,
    #[pyo3(from_py_with = optional)]
    values: Option<Vec<f32>>,
    #[pyo3(from_py_with = optional)]
    layers: Option<Vec<u32>>,
    layer_names: Vec<String>,
    pub sides: Option<Vec<Option<String>>>,
    #[pyo3(from_py_with = pairs)]
    unobserved: Vec<(u32, u32)>,
    weighted: bool,
    directed: bool,
    has_directions: bool,
    is_matrix: bool,
}

impl EdgeInput {
    /// Each pair with its weight, as a question to a fit.
    pub fn ties(&self) -> Vec<(Pair, f32)> {
        let tie = |(at, &(source, target)): (usize, &(u32, u32))| {
            let layer =
                self.layers.as_ref().and_then(|layers| layers.get(at)).copied().unwrap_or(0);
            (
                Pair { layer, source, target },
                self.values.as_ref().and_then(|values| values.get(at)).copied().unwrap_or(1.0),
            )
        };
        self.ends.iter().enumerate().map(tie).collect()
    }
}

impl From<EdgeInput> for EdgeTable {
    fn from(input: EdgeInput) -> Self {
        let mut table = Self::default();
        table.ends = input.ends;
        table.values = input.values;
        table.layers = input.layers.map(|codes| (input.layer_names, codes));
        table.sides = input.sides;
        table.unobserved = input.unobserved;
        table.weighted = input.weighted;
        table.directed = input.directed;
        table.has_directions = input.has_directions;
        table.is_matrix = input.is_matrix;
        table
    }
}

fn columns(object: &Bound<PyAny>) -> PyResult<Vec<(String, Column)>> {
    let column = |(name, kind, values): (String, String, Bound<PyAny>)| {
        let amounts = || array::<f64>(&values).map(|values| values.into_iter().map(Some).collect());
        let column = match kind.as_str() {
            "numbers" => Column::Numbers(amounts()?),
            "dates" => Column::Dates(amounts()?),
            "categories" => Column::Categories(values.extract()?),
            _ => Column::Text(values.extract()?),
        };
        Ok((name, column))
    };
    object.extract::<Vec<_>>()?.into_iter().map(column).collect()
}

/// `calsm._covariates.Covariates`: typed columns or, if it has names, compressed sparse rows.
#[derive(FromPyObject)]
pub struct CovariateInput {
    absent: Vec<bool>,
    #[pyo3(from_py_with = columns)]
    table: Vec<(String, Column)>,
    names: Vec<String>,
    #[pyo3(from_py_with = array)]
    offsets: Vec<u32>,
    #[pyo3(from_py_with = array)]
    columns: Vec<u32>,
    #[pyo3(from_py_with = array)]
    values: Vec<f32>,
}

type Encoded = calsm::Result<(Covariates, Vec<String>)>;

impl CovariateInput {
    /// With any warnings. `encode` takes the columns and the number of rows.
    pub fn build(self, encode: impl FnOnce(&[(String, Column)], usize) -> Encoded) -> Encoded {
        let (mut covariates, warnings) = if self.names.is_empty() {
            encode(&self.table, self.absent.len())?
        } else {
            let values =
                Sparse::from_csr(self.names.len(), &self.offsets, &self.columns, &self.values)?;
            (Covariates::new(values).with_names(self.names)?, Vec::new())
        };
        covariates.absent = self.absent;
        Ok((covariates, warnings))
    }
}

/// (name, NumPy's type or "node" or "text", bytes or a list) for each column.
pub type Columns = Vec<(String, &'static str, Py<PyAny>)>;

pub fn frame(py: Python, frame: Frame) -> PyResult<Columns> {
    let bytes = |bytes: Vec<u8>| PyByteArray::new(py, &bytes).into_any().unbind();
    let whole = |values: Vec<u32>| {
        bytes(values.into_iter().flat_map(|value| i64::from(value).to_ne_bytes()).collect())
    };
    let column = |(name, values)| {
        Ok(match values {
            Values::Nodes(nodes) => (name, "node", whole(nodes)),
            Values::Whole(counts) => (name, "int64", whole(counts)),
            Values::Real(reals) => {
                (name, "float64", bytes(reals.into_iter().flat_map(f64::to_ne_bytes).collect()))
            }
            Values::Truth(truths) => {
                (name, "bool", bytes(truths.into_iter().map(u8::from).collect()))
            }
            Values::Text(texts) => (name, "text", texts.into_py_any(py)?),
        })
    };
    frame.columns.into_iter().map(column).collect()
}
