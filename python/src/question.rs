//! A question about one region, answered at once or tile by tile.

use std::path::PathBuf;

use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyByteArray;
use serde_json::json;
use topiq::field::{Region, Values};
use topiq::qoi::{self, Net};
use topiq::query::{self, Map};

use crate::errors::released;
use crate::field::{Field, raw};
use crate::store::{Ends, ends, ranges};
use crate::stored::Stored;

/// A map's arrays by name, its method, and its warnings.
type Mapped<'py> = (Vec<(String, Bound<'py, PyByteArray>)>, String, Vec<String>);
/// For each kept axis: the field's axis, any period that groups it, and its indices or periods.
type Kept = Vec<(usize, Option<String>, Vec<i64>)>;

/// Weights and nets, by name.
#[pyclass(frozen, module = "_topiq.native")]
pub struct Scope(pub qoi::Scope);

#[pymethods]
impl Scope {
    #[new]
    fn new(
        py: Python,
        weights: Vec<(String, Py<Field>)>,
        nets: Vec<(String, PathBuf, Option<String>)>,
    ) -> PyResult<Scope> {
        released(py, || {
            let mut scope = qoi::Scope::default();
            for (name, field) in &weights {
                scope = scope.loaded_weights(name, field.get().0.clone());
            }
            for (name, path, activation) in &nets {
                let activation = activation.as_deref().map(str::parse).transpose()?;
                scope = scope.net(name, Net::load(path, activation)?);
            }
            Ok(Scope(scope))
        })
    }
}

/// The engine's question borrows its fields, so this keeps them, and compiles it for each call.
#[pyclass(frozen, module = "_topiq.native")]
pub struct Question {
    expression: String,
    fields: Vec<(String, Py<Stored>)>,
    extras: Py<Scope>,
    region: String,
    model: String,
    confidence: f64,
    by_members: bool,
}

#[pymethods]
impl Question {
    #[new]
    fn new(
        expression: String,
        fields: Vec<(String, Py<Stored>)>,
        extras: Py<Scope>,
        region: String,
        model: String,
        confidence: f64,
        by_members: bool,
    ) -> Question {
        Question { expression, fields, extras, region, model, confidence, by_members }
    }

    /// The axes on which brackets overrule the region.
    fn fixed_axes(&self, py: Python) -> PyResult<Vec<usize>> {
        self.put(py, |question, _| Ok(question.fixed_axes()))
    }

    /// The answer, as JSON.
    fn answer(&self, py: Python) -> PyResult<String> {
        self.put(py, |question, region| Ok(json!(question.answer(region)?).to_string()))
    }

    fn map<'py>(&self, py: Python<'py>, by: Vec<String>) -> PyResult<Mapped<'py>> {
        Ok(mapped(py, self.put(py, |question, region| question.map(&words(&by), region))?))
    }

    /// A map's axes and tiles.
    fn layout(&self, py: Python, by: Vec<String>) -> PyResult<(Kept, Vec<Ends>)> {
        let tiling = self.put(py, |question, region| question.tiling(&words(&by), region))?;
        let kept = tiling.axes.into_iter().map(|kept| (kept.axis, kept.period, kept.labels));
        Ok((kept.collect(), tiling.tiles.iter().map(|tile| ends(tile)).collect()))
    }

    fn tile(&self, py: Python, by: Vec<String>, tile: Ends) -> PyResult<Vec<u8>> {
        self.put(py, |question, region| question.answer_tile(&words(&by), region, &ranges(&tile)))
    }

    fn joined<'py>(
        &self,
        py: Python<'py>,
        by: Vec<String>,
        tiles: Vec<PyBackedBytes>,
    ) -> PyResult<Mapped<'py>> {
        let tiles: Vec<&[u8]> = tiles.iter().map(|tile| &tile[..]).collect();
        Ok(mapped(
            py,
            self.put(py, |question, region| question.join_tiles(&words(&by), region, &tiles))?,
        ))
    }
}

impl Question {
    fn put<T: Send>(
        &self,
        py: Python,
        ask: impl FnOnce(&query::Question, &Region) -> topiq::Result<T> + Send,
    ) -> PyResult<T> {
        released(py, || {
            let fields: Vec<(&str, &query::Stored)> =
                self.fields.iter().map(|(name, stored)| (name.as_str(), &stored.get().0)).collect();
            let question =
                query::Question::in_scope(&self.expression, &fields, self.extras.get().0.clone())?
                    .model(self.model.parse()?)
                    .confidence(self.confidence)?;
            let question = if self.by_members { question.by_members() } else { question };
            ask(&question, &question.region(&self.region)?)
        })
    }
}

fn words(by: &[String]) -> Vec<&str> {
    by.iter().map(String::as_str).collect()
}

fn mapped(py: Python, map: Map) -> Mapped {
    let array = |(name, values): (&str, &[f64])| {
        (name.to_owned(), raw(py, &Values::F64(values.to_vec())).0)
    };
    let method = json!(map.method).as_str().unwrap_or_default().to_owned();
    (map.arrays().map(array).collect(), method, map.warnings.clone())
}
