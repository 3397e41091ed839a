//! What each array of a store holds and costs.

use std::path::Path;

use serde::Serialize;

use super::Array;
use super::exact::{self, Chunks};
use crate::Result;
use crate::field::{Dataset, Described};

/// As JSON, its keys are an interface.
#[derive(Serialize)]
pub(crate) struct Listed {
    pub name: String,
    pub shape: Vec<usize>,
    pub dtype: &'static str,
    pub dimensions: Vec<String>,
    pub units: Option<String>,
    pub chunk: Vec<usize>,
    pub chunks: usize,
    pub missing_chunks: usize,
    /// Of its chunks.
    pub bytes: u64,
    /// `None` for strings, which have no plain size, and for an array with no chunk or a missing one.
    pub ratio: Option<f64>,
    #[serde(flatten)]
    pub lossy: Option<Loss>,
}

#[derive(Serialize)]
pub(crate) struct Loss {
    pub compressor: String,
    pub abs_bound: f64,
    pub max_error: f64,
    pub corrected: usize,
    pub metadata_bytes: u64,
}

impl Listed {
    pub fn warning(&self) -> Option<String> {
        let Listed { name, missing_chunks, chunks, .. } = self;
        (*missing_chunks > 0).then(|| {
            format!(
                "`{name}` is missing {missing_chunks} of its {chunks} chunks; copy the store again"
            )
        })
    }
}

/// The arrays of one of our stores.
pub(crate) fn list(store: &Path) -> Result<Vec<Listed>> {
    let dataset = Dataset::open(&[store.to_owned()])?;
    dataset
        .variables()
        .iter()
        .map(|variable| listed(variable, &store.join(&variable.path)))
        .collect()
}

fn listed(variable: &Described, folder: &Path) -> Result<Listed> {
    let (shape, files) = (variable.extents(), Chunks::open(folder)?);
    let (sizes, chunk) = (files.sizes(&shape), files.chunk);
    let bytes: u64 = sizes.iter().flatten().sum();
    // Another program may leave out a chunk of fill values.
    let needs_all = variable.is_lossy || Chunks::are_ours(folder)?;
    let missing_chunks = sizes.iter().filter(|size| needs_all && size.is_none()).count();
    let lossy = variable.is_lossy.then(|| Array::open(folder)).transpose()?.map(|array| Loss {
        compressor: array.compressor().to_owned(),
        abs_bound: array.abs_bound(),
        max_error: array.max_error(),
        corrected: array.corrected(),
        metadata_bytes: array.metadata_bytes(),
    });
    let plain = variable.kind.size().map(|size| size * shape.iter().product::<usize>());
    Ok(Listed {
        name: variable.path.clone(),
        dtype: exact::type_name(variable.kind),
        dimensions: variable.dimensions.iter().map(|dimension| dimension.name.clone()).collect(),
        units: variable.text("units"),
        chunks: sizes.len(),
        missing_chunks,
        ratio: plain
            .filter(|_| bytes > 0 && missing_chunks == 0)
            .map(|plain| plain as f64 / bytes as f64),
        shape,
        chunk,
        bytes,
        lossy,
    })
}
