//! Writing stores and profiling in chunks, with the tasks run by Python.

use std::cell::Cell;
use std::ops::Range;
use std::path::PathBuf;

use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use topiq::Error;
use topiq::field::Source;
use topiq::store::{self, Array, NewArray, Outcome, Task, Workers};

use crate::errors::{InputError, raised, released};
use crate::field::{Raw, dtype_named, not_json, raw, values_of};
use crate::registry;
use crate::stored::{Limit, bound, shape};

/// A window, as each axis's start and end.
pub type Ends = Vec<(usize, usize)>;

pub fn ends(window: &[Range<usize>]) -> Ends {
    window.iter().map(|range| (range.start, range.end)).collect()
}

pub fn ranges(window: &Ends) -> Vec<Range<usize>> {
    window.iter().map(|&(start, end)| start..end).collect()
}

/// A Python callable that takes a task, and yields the outcome of each of its windows.
struct InPython<'a> {
    start: &'a Py<PyAny>,
    /// What Python raised, which the engine's error cannot carry.
    raised: Cell<Option<PyErr>>,
}

impl InPython<'_> {
    /// Runs the engine's driver without the GIL, which it takes only to ask for an outcome.
    fn drive<T: Send>(
        py: Python,
        start: &Py<PyAny>,
        driver: impl FnOnce(&dyn Workers) -> topiq::Result<T> + Send,
    ) -> PyResult<T> {
        py.detach(|| {
            let workers = InPython { start, raised: Cell::new(None) };
            driver(&workers).map_err(|error| workers.raised.take().unwrap_or_else(|| raised(error)))
        })
    }

    fn attached<T>(&self, call: impl FnOnce(Python) -> PyResult<T>) -> topiq::Result<T> {
        Python::attach(|py| py.check_signals().and_then(|()| call(py))).map_err(|error| {
            self.raised.set(Some(error));
            Error::Invalid("Python raised an exception".to_owned())
        })
    }
}

impl Workers for InPython<'_> {
    fn run(
        &self,
        task: &Task,
        take: &mut dyn FnMut(Outcome) -> topiq::Result<()>,
    ) -> topiq::Result<()> {
        let windows: Vec<Ends> = task.windows().iter().map(|window| ends(window)).collect();
        let count = windows.len();
        let arguments = (task.to_bytes(), task.label(), windows, task.needs_decompressed());
        let outcomes = self.attached(|py| self.start.call1(py, arguments))?;
        let taken = (0..count).try_for_each(|_| {
            let next = |py: Python| {
                Ok(outcomes.call_method0(py, "__next__")?.extract::<PyBackedBytes>(py)?)
            };
            take(Outcome::from_bytes(&self.attached(next)?)?)
        });
        // Closing the generator waits for its threads, also after an error.
        Python::attach(|py| outcomes.call_method0(py, "close").ok().map(drop));
        taken
    }
}

/// Runs a task on one window's original values, and its decompressed ones if they follow.
#[pyfunction]
pub fn run_task(
    py: Python,
    task: &[u8],
    number: usize,
    blocks: Vec<Bound<PyAny>>,
    config: Option<PathBuf>,
) -> PyResult<Vec<u8>> {
    let mut values = blocks.iter().map(|block| values_of(block).map(|(values, _)| values));
    let original = values.next().ok_or_else(|| InputError::new_err("a task needs values"))??;
    let decompressed = values.next().transpose()?;
    released(py, || {
        let registry = registry(config.as_deref())?;
        Ok(Task::from_bytes(task)?.run(number, original, decompressed, &registry)?.to_bytes())
    })
}

/// What Python's `Plan` says of an array.
#[derive(FromPyObject)]
pub struct Plan {
    shape: Vec<usize>,
    dtype: String,
    compressor: String,
    limit: Limit,
    chunks: Option<Vec<usize>>,
    meta_block: Option<Vec<usize>>,
    fill_values: Vec<f64>,
    dims: Vec<String>,
    attributes: String,
}

/// Writes one lossy array, and tells how many of its values had to be stored exactly.
#[pyfunction]
pub fn write_array(py: Python, folder: PathBuf, plan: Plan, workers: Py<PyAny>) -> PyResult<usize> {
    let limit = bound(plan.limit).map_err(raised)?;
    let mut array = NewArray::new(plan.shape, dtype_named(&plan.dtype), &plan.compressor, limit);
    (array.chunk, array.meta_block) = (plan.chunks, shape(plan.meta_block).map_err(raised)?);
    (array.fill_values, array.dimension_names) = (plan.fill_values, Some(plan.dims));
    array.attributes = serde_json::from_str(&plan.attributes).map_err(not_json)?;
    InPython::drive(py, &workers, |workers| Ok(array.write(&folder, workers)?.corrected()))
}

/// The metadata of a round trip that is read in chunks.
#[pyfunction]
pub fn profile_chunks(
    py: Python,
    shape: Vec<usize>,
    dtype: &str,
    fill_values: Vec<f64>,
    workers: Py<PyAny>,
) -> PyResult<Vec<u8>> {
    InPython::drive(py, &workers, |workers| {
        Ok(store::profile(&shape, dtype_named(dtype), None, &fill_values, workers)?.to_bytes())
    })
}

/// The folder of the lossy array that a source names, if it names one.
#[pyfunction]
pub fn lossy_array(py: Python, source: &str) -> PyResult<Option<PathBuf>> {
    let source = Source::parse(source);
    let folder = released(py, || source.zarr_array())?;
    Ok(folder.filter(|folder| source.slice.is_none() && Array::is_lossy(folder)))
}

/// The values of a whole Zarr chunk.
#[pyfunction]
pub fn decode_chunk<'py>(py: Python<'py>, bytes: &[u8], chunk: Vec<usize>) -> PyResult<Raw<'py>> {
    Ok(raw(py, &released(py, || store::decode_chunk(bytes, &chunk, &registry(None)?))?))
}

/// A store in the making, which is locked until it is committed or closed.
#[pyclass(module = "_topiq.native")]
pub struct Draft {
    draft: Option<store::Draft>,
    #[pyo3(get)]
    folder: PathBuf,
}

#[pymethods]
impl Draft {
    #[new]
    fn new(py: Python, store: PathBuf) -> PyResult<Draft> {
        let draft = released(py, || store::Draft::begin(&store))?;
        Ok(Draft { folder: draft.folder().to_owned(), draft: Some(draft) })
    }

    fn commit(&mut self, py: Python) -> PyResult<()> {
        let draft = self.draft.take().ok_or_else(|| InputError::new_err("the draft is closed"))?;
        released(py, || draft.commit())
    }

    fn close(&mut self) {
        self.draft = None;
    }
}
