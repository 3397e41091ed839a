//! Searching for a bound.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};

use pyo3::exceptions::PyOSError;
use pyo3::prelude::*;
use topiq::advice::{Advice, Request};
use topiq::codec::Positive;
use topiq::field::{Loaded, Shape};

use crate::errors::released;
use crate::field::Field;
use crate::question::Scope;
use crate::registry;

/// A search that another thread can cancel.
#[pyclass(frozen, module = "_topiq.native")]
pub struct Search(AtomicBool);

#[pymethods]
impl Search {
    #[new]
    fn new() -> Search {
        Search(AtomicBool::new(false))
    }

    /// The advice, as JSON.
    #[expect(clippy::too_many_arguments, reason = "they are the command's flags")]
    fn run(
        &self,
        py: Python,
        expression: &str,
        fields: Vec<(String, Py<Field>)>,
        extras: &Scope,
        region_shape: Vec<usize>,
        tolerance: f64,
        compressors: Vec<String>,
        config: Option<PathBuf>,
    ) -> PyResult<String> {
        // The global pool would have no threads in a child that `multiprocessing` forks later.
        let pool = rayon::ThreadPoolBuilder::new().build();
        let pool = pool.map_err(|cause| PyOSError::new_err(cause.to_string()))?;
        released(py, || {
            let fields: Vec<(String, Loaded)> =
                fields.iter().map(|(name, field)| (name.clone(), field.get().0.clone())).collect();
            let (shape, tolerance) = (Shape::new(&region_shape)?, Positive::new(tolerance)?);
            let request = Request::new(expression, &fields, extras.0.clone(), shape, tolerance)?;
            let (request, compressors) =
                (request.cancelled_by(&self.0), registry(config.as_deref())?.chosen(&compressors)?);
            Ok(pool.install(|| Advice::seek(&request, &compressors))?.to_json().to_string())
        })
    }

    fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }
}
