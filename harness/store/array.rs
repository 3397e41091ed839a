//! A lossy array in a store, open for reading.

use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::chunking::Chunking;
use super::ledger::{self, Ledger, Piece};
use super::{chunk, hierarchy};
use crate::codec::Registry;
use crate::error::{Within, ensure, invalid};
use crate::field::{Dtype, Field, Frame, Framed, Values};
use crate::metadata::Metadata;
use crate::support::bytes::damaged;
use crate::support::{files, machine, threads};
use crate::{Error, Result};

/// The codec's name in `zarr.json`.
pub(super) const CODEC: &str = "topiq";

/// A Zarr array whose chunks hold a bound, with the metadata of its errors.
pub struct Array {
    pub(super) chunks: ChunkFiles,
    pub(super) settings: Settings,
    pub(super) ledger: Ledger,
}

/// The codec's configuration.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Settings {
    pub compressor: String,
    pub abs_bound: f64,
}

/// Where an array's chunks are, and what each must hold.
#[derive(Debug)]
pub(super) struct ChunkFiles {
    pub folder: PathBuf,
    pub chunking: Chunking,
    pub dtype: Dtype,
    pub pieces: Vec<Vec<Piece>>,
}

impl Array {
    /// Whether a folder is an array with topiq's codec.
    pub fn is_lossy(folder: &Path) -> bool {
        hierarchy::read_node(folder).is_ok_and(|node| node["codecs"][0]["name"] == CODEC)
    }

    /// Reads an array's description and metadata, and none of its chunks.
    pub fn open(folder: &Path) -> Result<Array> {
        let node = hierarchy::read_node(folder)?;
        ensure!(
            node["codecs"][0]["name"] == CODEC,
            "{} was not compressed with loss by topiq, so it has no metadata. If another program did that, `topiq profile` makes it",
            folder.display()
        );
        let ledger = Ledger::load(folder)?;
        let describe = || {
            fn entry<T: serde::de::DeserializeOwned>(value: &Value) -> Result<T> {
                T::deserialize(value).map_err(|cause| {
                    invalid!("its {} is damaged: {cause}", hierarchy::NODE).because(cause)
                })
            }
            let extents: Vec<usize> = entry(&node["shape"])?;
            let chunk: Vec<usize> = entry(&node["chunk_grid"]["configuration"]["chunk_shape"])?;
            let (chunking, dtype) =
                (Chunking::new(&extents, Some(&chunk))?, ledger.metadata.dtype());
            let pieces = ledger.pieces(&chunking)?;
            let chunks = ChunkFiles { folder: files::absolute(folder)?, chunking, dtype, pieces };
            Ok((chunks, entry(&node["codecs"][0]["configuration"])?))
        };
        let (chunks, settings) = describe().within(folder.display())?;
        Ok(Array { chunks, settings, ledger })
    }

    /// The length of each axis.
    pub fn extents(&self) -> &[usize] {
        &self.chunks.chunking.extents
    }

    /// The extents of a chunk.
    pub fn chunk(&self) -> &[usize] {
        &self.chunks.chunking.chunk
    }

    /// The type of the values.
    pub fn dtype(&self) -> Dtype {
        self.chunks.dtype
    }

    /// The compressor's name.
    pub fn compressor(&self) -> &str {
        &self.settings.compressor
    }

    /// The bound that every valid cell holds.
    pub fn abs_bound(&self) -> f64 {
        self.settings.abs_bound
    }

    /// The largest error of any value.
    pub fn max_error(&self) -> f64 {
        self.ledger.metadata.max_error()
    }

    /// The summary of its compression errors.
    pub fn metadata(&self) -> &Metadata {
        &self.ledger.metadata
    }

    /// The number of cells that had to be stored exactly.
    pub fn corrected(&self) -> usize {
        self.ledger.tally.corrected
    }

    /// The bytes of its compressed values.
    pub fn stream_bytes(&self) -> u64 {
        self.ledger.tally.bytes as u64
    }

    /// The bytes of its metadata.
    pub fn metadata_bytes(&self) -> u64 {
        self.chunks.folder.join(ledger::NAME).metadata().map_or(0, |file| file.len())
    }

    /// A window's values in C order, with each masked cell's own fill value. Only its chunks are read.
    pub fn read(&self, window: &[Range<usize>], registry: &Registry) -> Result<Values> {
        let (grid, boxes) = (self.chunks.chunking.grid(), self.chunks.chunking.cuboids(window)?);
        let cells: usize = window.iter().map(Range::len).product();
        machine::check_fits_in_memory((cells * self.dtype().size()) as u128)?;
        let mut values = Values::zeros(self.dtype(), cells);
        // The boxes have one shape, and are laid end to end along the first axis.
        let mut all = boxes[0];
        all.end[0] = all.start[0] + boxes.len() * all.extents()[0];
        let parts: Vec<_> = boxes
            .iter()
            .zip(0..)
            .flat_map(|(cuboid, at)| {
                let frame = Frame::of(&all, grid.shape).counted_from([
                    (all.start[0] + at).wrapping_sub(cuboid.start[0]),
                    0,
                    0,
                    0,
                ]);
                grid.parts(cuboid).map(move |(number, part)| (number, part, frame))
            })
            .collect();
        let read =
            |at: usize| Ok((at, self.chunks.read(parts[at].0, registry, Field::into_restored)?.0));
        threads::in_order(parts.len(), read, |(at, chunk)| {
            let (number, part, frame) = parts[at];
            Framed { values: &chunk, frame: Frame::of(&grid.numbered(number), grid.shape) }.copy(
                &part,
                &mut values,
                frame,
            );
            Ok(())
        })?;
        Ok(values)
    }
}

impl ChunkFiles {
    /// The values that `of` takes from a chunk's pieces, as far as the array goes, and their slack. An error names the chunk.
    pub fn read(
        &self,
        number: usize,
        registry: &Registry,
        of: fn(Field) -> Values,
    ) -> Result<(Values, f64)> {
        let grid = self.chunking.grid();
        let chunk = grid.numbered(number);
        let path = self.chunking.path(&self.folder, &self.chunking.window(&chunk));
        let read = || {
            let bytes = std::fs::read(&path).map_err(|cause| match cause.kind() {
                std::io::ErrorKind::NotFound => invalid!("it is missing; copy the store again"),
                _ => invalid!("it cannot be read: {cause}").because(cause),
            })?;
            let (mut values, mut most) = (Values::zeros(self.dtype, 0), 0f64);
            for (at, piece) in self.pieces[number].iter().enumerate() {
                let (field, slack) = chunk::piece(&bytes, at, piece.fingerprint, registry)?;
                if (field.shape().padded(), field.dtype()) != (piece.cuboid.extents(), self.dtype) {
                    return Err(damaged("its shape is not the chunk's"));
                }
                values.append(of(field));
                most = most.max(slack);
            }
            Ok((values, most))
        };
        read().map_err(|cause| Error::Chunk { path, cause: Box::new(cause) })
    }
}
