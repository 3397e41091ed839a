//! Compressing and profiling in memory, and the fields that questions are about.

use std::path::PathBuf;

use pyo3::prelude::*;
use pyo3::types::PyByteArray;
use topiq::codec::{self, Positive};
use topiq::field::{Region, Shape, Source};
use topiq::metadata::Metadata;
use topiq::query;

use crate::errors::released;
use crate::field::{Field, Raw, numpy_name, raw, to_json};
use crate::registry;

/// A bound, and whether it is a fraction of the range.
pub type Limit = (f64, bool);

pub fn bound((value, is_relative): Limit) -> topiq::Result<codec::Bound> {
    Positive::new(value).map(if is_relative {
        codec::Bound::Relative
    } else {
        codec::Bound::Absolute
    })
}

pub fn shape(extents: Option<Vec<usize>>) -> topiq::Result<Option<Shape>> {
    extents.as_deref().map(Shape::new).transpose()
}

/// A field's metadata, and perhaps its values.
#[pyclass(frozen, module = "_topiq.native")]
pub struct Stored(pub query::Stored);

#[pymethods]
impl Stored {
    #[new]
    fn new(py: Python, decompressed: &Field, metadata: &[u8]) -> PyResult<Stored> {
        released(py, || {
            let stored =
                query::Stored::new(decompressed.0.field.clone(), Metadata::from_bytes(metadata)?)?;
            Ok(Stored(stored.with_coordinates(decompressed.0.coordinates.clone())))
        })
    }

    #[staticmethod]
    fn from_metadata(py: Python, metadata: &[u8]) -> PyResult<Stored> {
        released(py, || {
            Metadata::from_bytes(metadata).map(query::Stored::from_metadata).map(Stored)
        })
    }

    #[staticmethod]
    fn open(
        py: Python,
        source: &str,
        metadata: Option<PathBuf>,
        config: Option<PathBuf>,
    ) -> PyResult<Stored> {
        released(py, || {
            let registry = registry(config.as_deref())?;
            query::Stored::open_with(&Source::parse(source), metadata.as_deref(), &registry)
                .map(Stored)
        })
    }

    #[getter]
    fn shape(&self) -> Vec<usize> {
        self.0.metadata().shape().into()
    }

    #[getter]
    fn chunk(&self) -> Option<Vec<usize>> {
        self.0.chunk().map(Vec::from)
    }

    #[getter]
    fn dtype(&self) -> Option<&'static str> {
        self.0.dtype().map(numpy_name)
    }

    #[getter]
    fn max_error(&self) -> f64 {
        self.0.metadata().max_error()
    }

    fn metadata(&self, py: Python) -> Vec<u8> {
        py.detach(|| self.0.metadata().to_bytes())
    }

    fn save_metadata(&self, py: Python, path: PathBuf) -> PyResult<()> {
        released(py, || self.0.metadata().save(&path))
    }

    fn coordinates(&self) -> Option<String> {
        to_json(self.0.coordinates())
    }

    fn values<'py>(&self, py: Python<'py>) -> Option<Raw<'py>> {
        self.0.values().map(|field| raw(py, field.values()))
    }

    /// A region's indices on each axis.
    fn cells(&self, py: Python, region: &str) -> PyResult<Vec<Vec<usize>>> {
        released(py, || Ok(self.region(region)?.indices_by_axis()))
    }

    /// Some consecutive members, along a new first axis.
    fn members<'py>(
        &self,
        py: Python<'py>,
        region: &str,
        seed: u64,
        first: u64,
        count: usize,
    ) -> PyResult<Raw<'py>> {
        let members = released(py, || self.0.members(&self.region(region)?, seed))?;
        let size = members.shape().cells() * members.dtype().size();
        let bytes = PyByteArray::new_with(py, count * size, |bytes| {
            py.detach(|| {
                for (number, member) in (first..).zip(bytes.chunks_exact_mut(size)) {
                    member.copy_from_slice(members.draw(number).values().as_bytes());
                }
            });
            Ok(())
        })?;
        Ok((bytes, numpy_name(members.dtype())))
    }
}

impl Stored {
    fn region(&self, text: &str) -> topiq::Result<Region> {
        Region::parse(text, self.0.metadata().shape(), self.0.coordinates())
    }
}

/// The contents of a compressed file.
#[pyclass(frozen, module = "_topiq.native")]
pub struct Compressed(codec::Compressed);

#[pymethods]
impl Compressed {
    #[getter]
    fn ratio(&self) -> f64 {
        (self.0.shape().cells() * self.0.dtype().size()) as f64 / self.0.to_bytes().len() as f64
    }

    #[getter]
    fn abs_bound(&self) -> f64 {
        self.0.abs_bound()
    }

    #[getter]
    fn corrected(&self) -> usize {
        self.0.corrected()
    }

    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        released(py, || self.0.save(&path))
    }
}

/// Compresses a whole field, and profiles its errors.
#[pyfunction]
pub fn compress(
    py: Python,
    original: &Field,
    compressor: &str,
    limit: Limit,
    meta_block: Option<Vec<usize>>,
    config: Option<PathBuf>,
) -> PyResult<(Compressed, Stored)> {
    released(py, || {
        let (field, coordinates) = (&original.0.field, &original.0.coordinates);
        let compressor = registry(config.as_deref())?.get(compressor)?;
        let (compressed, decompressed) = codec::Compressed::new(field, &compressor, bound(limit)?)?;
        let metadata = Metadata::profile_on(field, &decompressed, shape(meta_block)?)?;
        // As they will be read back, so that saving changes no answer.
        let compressed = compressed.with_coordinates(coordinates.clone());
        let stored = query::Stored::new(decompressed, Metadata::from_bytes(&metadata.to_bytes())?)?;
        let stored = stored.with_coordinates(compressed.coordinates().cloned());
        Ok((Compressed(compressed), Stored(stored)))
    })
}

/// The metadata of a round trip.
#[pyfunction]
pub fn profile(
    py: Python,
    original: &Field,
    decompressed: &Field,
    meta_block: Option<Vec<usize>>,
) -> PyResult<Vec<u8>> {
    released(py, || {
        Ok(Metadata::profile_on(&original.0.field, &decompressed.0.field, shape(meta_block)?)?
            .to_bytes())
    })
}
