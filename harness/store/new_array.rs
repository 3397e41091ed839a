//! Writing a lossy array, and appending to one.

use std::collections::HashSet;
use std::path::Path;

use serde_json::{Map, Value, json};
use walkdir::WalkDir;

use super::array::{CODEC, Settings};
use super::chunking::Chunking;
use super::ledger::Ledger;
use super::passes::Tally;
use super::task::{Destination, Segment};
use super::{Array, Workers, hierarchy};
use crate::codec::Bound;
use crate::error::ensure;
use crate::field::{Dtype, Shape};
use crate::metadata::Metadata;
use crate::support::files;
use crate::{Error, Result};

/// A lossy array that is to be written.
#[non_exhaustive]
pub struct NewArray {
    /// The length of each axis.
    pub extents: Vec<usize>,
    /// The type of the values.
    pub dtype: Dtype,
    /// The compressor's name.
    pub compressor: String,
    /// A relative one is of the whole array's range.
    pub bound: Bound,
    /// The extents of a chunk; by default, near-cubic and of about a million cells.
    pub chunk: Option<Vec<usize>>,
    /// The metadata's block, which must divide the chunk.
    pub meta_block: Option<Shape>,
    /// The values that mask a cell, beside those that are not finite.
    pub fill_values: Vec<f64>,
    /// The name of each axis.
    pub dimension_names: Option<Vec<String>>,
    /// Zarr's attributes.
    pub attributes: Map<String, Value>,
}

impl NewArray {
    /// With default chunks, and no names or attributes.
    pub fn new(
        extents: impl Into<Vec<usize>>,
        dtype: Dtype,
        compressor: &str,
        bound: Bound,
    ) -> NewArray {
        NewArray {
            extents: extents.into(),
            dtype,
            compressor: compressor.to_owned(),
            bound,
            chunk: None,
            meta_block: None,
            fill_values: Vec::new(),
            dimension_names: None,
            attributes: Map::new(),
        }
    }

    /// Writes the chunks, the metadata, and last the `zarr.json` that makes them an array. The folder must be
    /// this array's alone. Chunks that an earlier run left there are kept, if they hold the bound.
    pub fn write(&self, folder: &Path, workers: &dyn Workers) -> Result<Array> {
        let chunking = Chunking::new(&self.extents, self.chunk.as_deref())?;
        let (dtype, fill_values) = (self.dtype, self.fill_values.clone());
        let mut segment = Segment { chunking, dtype, fill_values, skipped: 0, destination: None };
        let outline = segment.scan(workers)?;
        let abs_bound = self.bound.for_span(outline.range.1 - outline.range.0);
        let settings = Settings { compressor: self.compressor.clone(), abs_bound };
        files::create_dir(folder)?;
        segment.destination = Some(settings.destination(folder, 0, 0)?);
        let mut tally = Tally::default();
        let metadata = segment.profile(outline, self.meta_block, workers, &mut tally)?;
        Ledger { metadata, fill_values: segment.fill_values, tally }.save(folder)?;
        remove_strays(folder, &segment.chunking)?;
        let mut node = json!({
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.extents,
            "data_type": if dtype == Dtype::F32 { "float32" } else { "float64" },
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": segment.chunking.chunk}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "fill_value": "NaN",
            "codecs": [{"name": CODEC, "configuration": settings}],
            "attributes": self.attributes,
        });
        if let Some(names) = &self.dimension_names {
            node["dimension_names"] = json!(names);
        }
        hierarchy::write_node(folder, &node)?;
        Array::open(folder)
    }
}

impl Array {
    /// Adds steps along the first axis, at the same absolute bound. The workers' windows count from the first
    /// new one. Old values keep their bytes, and files are replaced whole, so the folder may be of hard links.
    pub fn append(&self, steps: usize, workers: &dyn Workers) -> Result<Array> {
        ensure!(steps > 0, "there are no steps to append");
        let (folder, old) = (&self.chunks.folder, &self.chunks.chunking);
        let Ledger { metadata, fill_values, mut tally } = Ledger::load(folder)?;
        let (mut all, length) = (metadata.into_parts(), old.extents[0]);
        // The steps that fill the last chunks are a segment of their own, so that the rest start on a chunk's edge.
        let filling = (length.next_multiple_of(old.chunk[0]) - length).min(steps);
        let open_pieces = self.chunks.pieces.last().map_or(0, Vec::len);
        for (skipped, count, pieces) in [(0, filling, open_pieces), (filling, steps - filling, 0)] {
            if count == 0 {
                continue;
            }
            let chunking =
                Chunking::new(&[&[count], &old.extents[1..]].concat(), Some(&old.chunk))?;
            let destination = Some(self.settings.destination(folder, length + skipped, pieces)?);
            let segment = Segment {
                chunking,
                dtype: self.dtype(),
                fill_values: fill_values.clone(),
                skipped,
                destination,
            };
            all.push(segment.profile(segment.scan(workers)?, None, workers, &mut tally)?);
        }
        let grown =
            Chunking::new(&[&[length + steps], &old.extents[1..]].concat(), Some(&old.chunk))?;
        Ledger { metadata: Metadata::joined(all)?, fill_values, tally }.save(folder)?;
        remove_strays(folder, &grown)?;
        let mut node = hierarchy::read_node(folder)?;
        node["shape"] = json!(grown.extents);
        hierarchy::write_node(folder, &node)?;
        Array::open(folder)
    }
}

impl Settings {
    fn destination(
        &self,
        folder: &Path,
        earlier_steps: usize,
        earlier_pieces: usize,
    ) -> Result<Destination> {
        let Settings { compressor, abs_bound } = self.clone();
        Ok(Destination {
            folder: files::absolute(folder)?,
            compressor,
            abs_bound,
            earlier_steps,
            earlier_pieces,
        })
    }
}

/// Removes what a killed run left among the chunks: half-written files, and chunks of another shape.
fn remove_strays(folder: &Path, chunking: &Chunking) -> Result<()> {
    let path = |chunk| chunking.path(folder, &chunking.window(&chunk));
    let own: HashSet<_> = chunking.grid().cuboids().map(path).collect();
    let files = WalkDir::new(folder.join("c"))
        .into_iter()
        .flatten()
        .filter(|entry| entry.file_type().is_file());
    for stray in files.filter(|entry| !own.contains(entry.path())) {
        std::fs::remove_file(stray.path()).map_err(Error::io("remove", stray.path()))?;
    }
    Ok(())
}
