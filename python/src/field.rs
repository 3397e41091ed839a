//! Values and coordinates, to and from Python.

use std::path::PathBuf;

use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;
use pyo3::types::PyByteArray;
use topiq::field::{self, Coordinates, Dtype, Loaded, Shape, Source, Values};

use crate::errors::{InputError, released};

/// Bytes that NumPy can own and write to, and the name of their type.
pub type Raw<'py> = (Bound<'py, PyByteArray>, &'static str);

/// A copy of an array's values in C order, and its extents.
pub fn values_of(array: &Bound<PyAny>) -> PyResult<(Values, Vec<usize>)> {
    if let Ok(singles) = PyBuffer::<f32>::get(array) {
        return Ok((Values::F32(singles.to_vec(array.py())?), singles.shape().to_vec()));
    }
    let doubles = PyBuffer::<f64>::get(array)?;
    Ok((Values::F64(doubles.to_vec(array.py())?), doubles.shape().to_vec()))
}

pub fn raw<'py>(py: Python<'py>, values: &Values) -> Raw<'py> {
    (PyByteArray::new(py, values.as_bytes()), numpy_name(values.dtype()))
}

pub fn numpy_name(dtype: Dtype) -> &'static str {
    if dtype == Dtype::F32 { "float32" } else { "float64" }
}

pub fn dtype_named(name: &str) -> Dtype {
    if name == numpy_name(Dtype::F32) { Dtype::F32 } else { Dtype::F64 }
}

pub fn to_json(coordinates: Option<&Coordinates>) -> Option<String> {
    coordinates.map(|coordinates| serde_json::json!(coordinates).to_string())
}

pub fn not_json(cause: serde_json::Error) -> PyErr {
    InputError::new_err(format!("cannot pass the coordinates and attributes on: {cause}"))
}

/// A field in memory.
#[pyclass(frozen, module = "_topiq.native")]
pub struct Field(pub Loaded);

#[pymethods]
impl Field {
    #[new]
    fn new(
        array: &Bound<PyAny>,
        fill_values: Vec<f64>,
        coordinates: Option<&str>,
    ) -> PyResult<Field> {
        let (values, extents) = values_of(array)?;
        let coordinates = coordinates.map(serde_json::from_str).transpose().map_err(not_json)?;
        released(array.py(), || {
            let field =
                field::Field::with_fill_values(Shape::new(&extents)?, values, &fill_values)?;
            Ok(Field(Loaded::new(field, coordinates)))
        })
    }

    #[getter]
    fn warnings(&self) -> Vec<String> {
        self.0.warnings.clone()
    }
}

/// The coordinates of a variable in a file.
#[pyfunction]
pub fn coordinates(py: Python, path: PathBuf, variable: String) -> PyResult<Option<String>> {
    let mut source = Source::default();
    (source.path, source.variable) = (path, Some(variable));
    released(py, || Ok(to_json(source.coordinates()?.as_ref())))
}
