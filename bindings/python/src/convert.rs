//! Frames, matrices and errors on their way between Python and the library.

use calsm::{
    DataFrame, Error, Frame, GraphObject, InMemory, InMemoryCovariates, InMemoryGraph, Index,
    NamedMatrix, Series, Values,
};
use pyo3::IntoPyObjectExt;
use pyo3::buffer::{Element, PyBuffer};
use pyo3::exceptions::{PyKeyboardInterrupt, PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyByteArray;

type Object<'py> = Bound<'py, PyAny>;

pub fn exception(error: Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::Interrupted => PyKeyboardInterrupt::new_err(message),
        Error::Write { .. } => PyOSError::new_err(message),
        Error::Device(_) | Error::Failed(_) => PyRuntimeError::new_err(message),
        _ => PyValueError::new_err(message),
    }
}

/// A copy of a NumPy array.
fn array<T: Element>(object: &Object) -> PyResult<Vec<T>> {
    // An empty array's pointer need not be aligned.
    if object.is_empty()? {
        Ok(Vec::new())
    } else {
        PyBuffer::<T>::get(object)?.to_vec(object.py())
    }
}

pub fn optional<T>(object: &Object, convert: fn(&Object) -> PyResult<T>) -> PyResult<Option<T>> {
    (!object.is_none()).then(|| convert(object)).transpose()
}

fn each<T>(list: &Object, convert: fn(&Object) -> PyResult<T>) -> PyResult<Vec<T>> {
    list.try_iter()?.map(|item| convert(&item?)).collect()
}

/// `calsm._frames.Column`.
fn column(object: &Object) -> PyResult<(String, Series)> {
    let (name, (kind, cells, mut levels)): (String, (String, Object, Vec<String>)) =
        object.extract()?;
    let series = match kind.as_str() {
        "numbers" => Series::Numbers(array(&cells)?),
        "whole" => Series::Whole(array(&cells)?),
        "dates" => Series::Dates(array(&cells)?),
        "joined" => Series::of_joined(levels.pop().unwrap_or_default(), '\0'),
        "categories" => Series::Categories(levels, array(&cells)?),
        "ordered" => Series::Ordered(levels, array(&cells)?),
        _ => Series::Text(levels, array(&cells)?),
    };
    Ok((name, series))
}

/// `calsm._frames.Frame`.
pub fn data_frame(object: &Object) -> PyResult<DataFrame> {
    let mut frame = DataFrame::new(each(&object.getattr("columns")?, column)?);
    frame.index =
        optional(&object.getattr("index")?, column)?.map(|(name, cells)| Index { name, cells });
    Ok(frame)
}

/// `calsm._frames.Matrix`.
fn matrix(object: &Object) -> PyResult<NamedMatrix> {
    let (rows, columns) =
        (array::<u32>(&object.getattr("rows")?)?, array::<u32>(&object.getattr("columns")?)?);
    let cells = rows.into_iter().zip(columns).zip(array::<f64>(&object.getattr("values")?)?);
    Ok(NamedMatrix::new(
        object.getattr("shape")?.extract()?,
        cells.map(|((i, j), value)| (i, j, value)).collect(),
    ))
}

/// `calsm._held.GraphObject`.
fn graph_object(object: &Object) -> PyResult<GraphObject> {
    let mut graph = GraphObject::default();
    graph.node_count = object.getattr("node_count")?.extract()?;
    graph.nodes = data_frame(&object.getattr("nodes")?)?;
    graph.ends = array::<u32>(&object.getattr("ends")?)?
        .chunks_exact(2)
        .map(|ends| (ends[0], ends[1]))
        .collect();
    graph.edges = data_frame(&object.getattr("edges")?)?;
    graph.is_directed = object.getattr("is_directed")?.extract()?;
    Ok(graph)
}

fn graph(object: &Object) -> PyResult<InMemoryGraph> {
    let (form, own): (String, Object) = object.extract()?;
    Ok(match form.as_str() {
        "frame" => InMemoryGraph::Frame(data_frame(&own)?),
        "matrix" => InMemoryGraph::Matrix(matrix(&own)?),
        "file" => InMemoryGraph::File(own.extract()?),
        "layers" => InMemoryGraph::Layers(each(&own, named_graph)?),
        _ => InMemoryGraph::Object(graph_object(&own)?),
    })
}

fn named_graph(object: &Object) -> PyResult<(String, InMemoryGraph)> {
    let (name, own): (String, Object) = object.extract()?;
    Ok((name, graph(&own)?))
}

pub fn covariates(object: &Object) -> PyResult<InMemoryCovariates> {
    let (form, own): (String, Object) = object.extract()?;
    Ok(match form.as_str() {
        "frame" => InMemoryCovariates::Frame(data_frame(&own)?),
        "matrix" => InMemoryCovariates::Matrix(matrix(&own)?),
        _ => InMemoryCovariates::Attributes(own.extract()?),
    })
}

/// `calsm._held.Held`.
pub fn held(object: &Object) -> PyResult<InMemory> {
    let mut held = InMemory::default();
    held.graph = optional(&object.getattr("graph")?, graph)?;
    held.covariates = optional(&object.getattr("covariates")?, covariates)?;
    held.node_values = each(&object.getattr("node_values")?, data_frame)?;
    held.unobserved = optional(&object.getattr("unobserved")?, data_frame)?;
    held.pair_covariates = each(&object.getattr("pair_covariates")?, named_graph)?;
    Ok(held)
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
