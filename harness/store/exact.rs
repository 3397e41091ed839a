//! Arrays that are kept bit for bit, with codecs that every Zarr reader has.

use std::fs;
use std::num::NonZeroU64;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;
use serde_json::{Value, json};
use zarrs::array::{ArrayBytes, ArrayToBytesCodecTraits, CodecOptions, IntoArrayBytes};
use zarrs::storage::store::MemoryStore;

use super::chunking::chunk_path;
use super::gather::assemble;
use super::{Progress, hierarchy};
use crate::error::{Within, ensure, invalid};
use crate::field::{Data, DataKind, Described, attributes_to_json, windows};
use crate::support::files;
use crate::{Error, Result};

/// A slab of a few megabytes.
pub(super) fn chunk_of(variable: &Described) -> Vec<usize> {
    let most_cells = if variable.kind == DataKind::Text { 1 << 16 } else { 1 << 20 };
    windows::slab(&variable.extents(), &vec![1; variable.dimensions.len()], most_cells)
}

/// An array's files.
pub(super) struct Chunks {
    pub folder: PathBuf,
    pub chunk: Vec<usize>,
}

impl Chunks {
    pub fn open(folder: &Path) -> Result<Chunks> {
        let node = hierarchy::read_node(folder)?;
        let chunk = node["chunk_grid"]["configuration"]["chunk_shape"].clone();
        let chunk = serde_json::from_value::<Vec<usize>>(chunk).ok().filter(|it| !it.contains(&0));
        let chunk = chunk.ok_or_else(|| invalid!("{} has no regular chunks", folder.display()))?;
        Ok(Chunks { folder: folder.to_owned(), chunk })
    }

    /// Whether it has the codecs that we write. xarray has others, and leaves out chunks of fill values.
    pub fn are_ours(folder: &Path) -> Result<bool> {
        let codecs = &hierarchy::read_node(folder)?["codecs"];
        Ok(codecs[1]["name"] == "zstd" && codecs[2]["name"] == "crc32c")
    }

    /// The file of the chunk in which a window starts.
    fn file(&self, window: &[Range<usize>]) -> PathBuf {
        chunk_path(&self.folder, &self.chunk, window)
    }

    /// Reads a window chunk by chunk, so that an error names its chunk.
    pub fn read(
        &self,
        window: &[Range<usize>],
        read: impl Fn(&[Range<usize>]) -> Result<Data>,
    ) -> Result<Data> {
        self.check(window)?;
        assemble(&self.pieces(window), |part| {
            read(part).within(format!("the chunk {} is damaged", self.file(part).display()))
        })
    }

    /// Zarr takes a missing chunk for fill values, but we write every one.
    pub fn check(&self, window: &[Range<usize>]) -> Result<()> {
        let pieces = self.pieces(window);
        for index in windows::indices(pieces.iter().map(Vec::len).collect()) {
            let part: Vec<_> =
                pieces.iter().zip(index).map(|(axis, at)| axis[at].clone()).collect();
            let file = self.file(&part);
            ensure!(file.is_file(), "the chunk {} is missing", file.display());
        }
        Ok(())
    }

    /// Each axis of a window, cut at the chunks' edges.
    fn pieces(&self, window: &[Range<usize>]) -> Vec<Vec<Range<usize>>> {
        let cut = |(range, &length): (&Range<usize>, &usize)| {
            let piece = |at: usize| range.start.max(at * length)..range.end.min((at + 1) * length);
            (range.start / length..range.end.div_ceil(length)).map(piece).collect()
        };
        window.iter().zip(&self.chunk).map(cut).collect()
    }

    /// Writes the chunks that are wanted, and then the array's description. A chunk's file that is
    /// already right is kept, and any other is replaced, never written in place.
    pub fn write(
        &self,
        variable: &Described,
        is_wanted: impl Fn(&[Range<usize>]) -> bool,
        read: impl Fn(&[Range<usize>]) -> Result<Data> + Sync,
        progress: &Progress,
    ) -> Result<()> {
        let encoder = Encoder::new(variable, &self.chunk)?;
        let mut tiles = windows::tiles(&variable.extents(), &self.chunk);
        tiles.retain(|tile| is_wanted(tile));
        let (label, done) = (format!("{}: copying", variable.path), AtomicUsize::new(0));
        tiles.par_iter().try_for_each(|tile| {
            let mut padded = Data::zeros(variable.kind, self.chunk.iter().product());
            let corner = windows::whole(&windows::extents(tile));
            padded.paste(windows::runs(&self.chunk, &corner), &read(tile)?);
            let (bytes, file) = (encoder.encode(&padded)?, self.file(tile));
            if fs::read(&file).ok().as_ref() != Some(&bytes) {
                files::create_dir(files::folder_of(&file))?;
                files::write(&file, bytes)?;
            }
            progress(&label, done.fetch_add(1, Ordering::Relaxed) + 1, tiles.len())
        })?;
        hierarchy::write_node(&self.folder, &node(variable, &self.chunk))
    }

    /// The size of each chunk, if it is there.
    pub fn sizes(&self, extents: &[usize]) -> Vec<Option<u64>> {
        let file =
            |tile: windows::Window| self.file(&tile).metadata().ok().filter(|file| file.is_file());
        windows::tiles(extents, &self.chunk)
            .into_iter()
            .map(|tile| Some(file(tile)?.len()))
            .collect()
    }
}

/// Zarr's name for a type.
pub(super) fn type_name(kind: DataKind) -> &'static str {
    match kind {
        DataKind::I8 => "int8",
        DataKind::U8 => "uint8",
        DataKind::I16 => "int16",
        DataKind::U16 => "uint16",
        DataKind::I32 => "int32",
        DataKind::U32 => "uint32",
        DataKind::I64 => "int64",
        DataKind::U64 => "uint64",
        DataKind::F32 => "float32",
        DataKind::F64 => "float64",
        DataKind::Char => "char",
        DataKind::Text => "string",
    }
}

fn node(variable: &Described, chunk: &[usize]) -> Value {
    let (name, bytes) = (
        json!(type_name(variable.kind)),
        json!({"name": "bytes", "configuration": {"endian": "little"}}),
    );
    let (data_type, fill_value, to_bytes) = match variable.kind {
        // As zarr-python writes NumPy's `S1`.
        DataKind::Char => (
            json!({"name": "null_terminated_bytes", "configuration": {"length_bytes": 1}}),
            json!(""),
            bytes,
        ),
        DataKind::Text => (name, json!(""), json!({"name": "vlen-utf8", "configuration": {}})),
        DataKind::F32 | DataKind::F64 => (name, json!("NaN"), bytes),
        _ => (name, json!(0), bytes),
    };
    let zstd = json!({"name": "zstd", "configuration": {"level": 3, "checksum": false}});
    json!({
        "zarr_format": 3,
        "node_type": "array",
        "shape": variable.extents(),
        "data_type": data_type,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": fill_value,
        "codecs": [to_bytes, zstd, {"name": "crc32c"}],
        "attributes": attributes_to_json(&variable.attributes, Some(variable.kind)),
        "dimension_names": Vec::from_iter(variable.dimensions.iter().map(|it| &it.name)),
    })
}

/// An array's codecs. zarrs would write its chunks in place, which a hard-linked copy cannot allow.
struct Encoder {
    array: zarrs::array::Array<MemoryStore>,
    chunk: Vec<NonZeroU64>,
}

fn failed(cause: impl std::error::Error + Send + Sync + 'static) -> Error {
    invalid!("cannot encode it as Zarr: {cause}").because(cause)
}

impl Encoder {
    fn new(variable: &Described, chunk: &[usize]) -> Result<Encoder> {
        let kind = if variable.kind == DataKind::Char { DataKind::U8 } else { variable.kind };
        let metadata = node(&Described { kind, ..variable.clone() }, chunk).to_string();
        let metadata = serde_json::from_str(&metadata).map_err(failed)?;
        let array =
            zarrs::array::Array::new_with_metadata(Arc::new(MemoryStore::new()), "/", metadata);
        let chunk = chunk.iter().filter_map(|&length| NonZeroU64::new(length as u64)).collect();
        Ok(Encoder { array: array.map_err(failed)?, chunk })
    }

    fn encode(&self, data: &Data) -> Result<Vec<u8>> {
        let (kind, fill) = (self.array.data_type(), self.array.fill_value());
        let bytes = match data {
            Data::Text(texts) => texts.into_array_bytes(kind).map_err(failed)?,
            _ => ArrayBytes::new_flen(data.as_bytes()),
        };
        let encoded =
            self.array.codecs().encode(bytes, &self.chunk, kind, fill, &CodecOptions::default());
        Ok(encoded.map_err(failed)?.into_owned())
    }
}
