//! Python dictionaries to and from the engine's records.

use mmmc_core::Array;
use mmmc_core::spec::{Fields, Record, Value};
use numpy::ndarray::Dimension;
use numpy::prelude::*;
use numpy::{Element, IntoPyArray, PyArray, PyArray1, PyReadonlyArray};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyDict, PyList, PyString, PyTuple};

pub fn record(dictionary: &Bound<'_, PyDict>) -> PyResult<Record> {
    let mut record = Record::default();
    for (name, entry) in dictionary {
        record = record.with(&name.extract::<String>()?, value(&entry)?);
    }
    Ok(record)
}

/// The array, or a copy if Rust cannot refer to its values, as with a field of packed records.
/// NumPy calls an empty array aligned wherever it points.
pub fn aligned<'py, T: Element, D: Dimension>(
    array: &Bound<'py, PyArray<T, D>>,
) -> PyResult<PyReadonlyArray<'py, T, D>> {
    let usable = array.is_aligned() && array.data().is_aligned();
    let array = if usable { array } else { &array.cast_array(false)? };
    Ok(array.try_readonly()?)
}

/// Lends a NumPy array's values, or copies them if they are not contiguous.
fn array<T: Element + Copy>(object: &Bound<'_, PyAny>) -> PyResult<Option<Array<T>>> {
    let Ok(array) = object.cast::<PyArray1<T>>() else { return Ok(None) };
    let array = aligned(array)?;
    Ok(Some(match array.as_slice() {
        // SAFETY: NumPy will not move the values of an array that is referred to, and the package
        // never writes to an array that it has handed to the engine.
        Ok(values) => unsafe { Array::lent(values, array.as_any().clone().unbind()) },
        Err(_) => array.as_array().to_vec().into(),
    }))
}

fn value(object: &Bound<'_, PyAny>) -> PyResult<Value> {
    Ok(if object.is_none() {
        Value::Absent
    } else if let Ok(dictionary) = object.cast::<PyDict>() {
        Value::Record(record(dictionary)?)
    } else if object.is_instance_of::<PyList>() || object.is_instance_of::<PyTuple>() {
        Value::List(object.try_iter()?.map(|item| value(&item?)).collect::<PyResult<_>>()?)
    } else if object.is_instance_of::<PyString>() {
        Value::Text(object.extract()?)
    } else if object.is_instance_of::<PyBool>() {
        Value::Flag(object.extract()?)
    } else if let Ok(bytes) = object.cast::<PyBytes>() {
        Value::Bytes(bytes.as_bytes().to_vec())
    } else if let Some(array) = array(object)? {
        Value::Reals(array)
    } else if let Some(array) = array(object)? {
        Value::Indices(array)
    } else if let Some(array) = array(object)? {
        Value::Singles(array)
    } else if let Ok(number) =
        object.extract().map(Value::Count).or_else(|_| object.extract().map(Value::Real))
    {
        number
    } else {
        return Err(PyTypeError::new_err(format!("the engine cannot read {}", object.repr()?)));
    })
}

pub fn dictionary(py: Python<'_>, fields: impl Fields) -> PyResult<Bound<'_, PyDict>> {
    let dictionary = PyDict::new(py);
    for (name, value) in Record::of(fields).entries() {
        dictionary.set_item(name, object(py, value)?)?;
    }
    Ok(dictionary)
}

fn object(py: Python<'_>, value: Value) -> PyResult<Bound<'_, PyAny>> {
    match value {
        Value::Absent => Ok(py.None().into_bound(py)),
        Value::Flag(flag) => flag.into_bound_py_any(py),
        Value::Count(count) => count.into_bound_py_any(py),
        Value::Real(real) => real.into_bound_py_any(py),
        Value::Text(text) => text.into_bound_py_any(py),
        Value::Bytes(bytes) => Ok(PyBytes::new(py, &bytes).into_any()),
        Value::Reals(values) => Ok(values.into_vec().into_pyarray(py).into_any()),
        Value::Singles(values) => Ok(values.into_vec().into_pyarray(py).into_any()),
        Value::Indices(values) => Ok(values.into_vec().into_pyarray(py).into_any()),
        Value::Record(record) => Ok(dictionary(py, record)?.into_any()),
        Value::List(items) => {
            let items = items.into_iter().map(|item| object(py, item));
            items.collect::<PyResult<Vec<_>>>()?.into_bound_py_any(py)
        }
    }
}
