//! What the NetCDF reader does not tell, or gets wrong, about an HDF5 dataset.

use std::ops::Range;
use std::path::Path;

use hdf5_reader::chunk_index::{ChunkEntry, collect_implicit_chunk_entries};
use hdf5_reader::filters::apply_pipeline_with_limit;
use hdf5_reader::fixed_array::collect_fixed_array_chunk_entries_storage;
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::layout::{ChunkIndexing, DataLayout};
use hdf5_reader::{ByteOrder, Dataset, Datatype, Hdf5File};
use npyz::TypeChar;

use super::netcdf::unreadable;
use super::npy::widen;
use crate::Result;
use crate::field::{Dtype, Shape, Values};
use crate::support::machine;

pub(super) struct Hdf5Dataset {
    file: Hdf5File,
    dataset: Dataset,
}

impl Hdf5Dataset {
    /// `None` if the file is not HDF5, or has no such dataset.
    pub fn open(path: &Path, name: &str) -> Option<Hdf5Dataset> {
        let file = Hdf5File::open(path).ok()?;
        Some(Hdf5Dataset { dataset: file.dataset(name).ok()?, file })
    }

    /// Whether NetCDF wrote it, and so its default fill values apply.
    pub fn is_netcdf(&self) -> bool {
        ["_Netcdf4Coordinates", "_Netcdf4Dimid"]
            .iter()
            .any(|name| self.dataset.attribute(name).is_ok())
            || self.file.root_group().is_ok_and(|root| root.attribute("_NCProperties").is_ok())
    }

    /// The values in a window, if the dataset has room to grow to a fixed size. Its chunks are then
    /// numbered over that size, and the reader would put them in the wrong places.
    pub fn read_if_growable(&self, window: &[Range<usize>]) -> Result<Option<Values>> {
        let header = self.file.get_or_parse_header(self.dataset.address()).map_err(unreadable)?;
        let (mut layout, mut filters) = (None, &[][..]);
        for message in &header.messages {
            match message {
                HdfMessage::DataLayout(message) => layout = Some(&message.layout),
                HdfMessage::FilterPipeline(pipeline) => filters = &pipeline.filters,
                _ => {}
            }
        }
        let (kind, width, order) = match *self.dataset.dtype() {
            Datatype::FloatingPoint { size, byte_order } => {
                (TypeChar::Float, usize::from(size), byte_order)
            }
            Datatype::FixedPoint { size, signed, byte_order } => {
                (if signed { TypeChar::Int } else { TypeChar::Uint }, usize::from(size), byte_order)
            }
            _ => return Ok(None),
        };
        let Some((chunk, entries)) =
            layout.map(|layout| self.misnumbered_chunks(layout, width)).transpose()?.flatten()
        else {
            return Ok(None);
        };
        let decode = |bytes: &[u8]| {
            let mut little = [0; 8];
            little[..width].copy_from_slice(bytes);
            if order == ByteOrder::BigEndian {
                little[..width].reverse();
            }
            widen(kind, &little[..width])
        };
        let unwritten = self
            .dataset
            .fill_value()
            .and_then(|fill| fill.value.as_deref())
            .filter(|bytes| bytes.len() == width)
            .map_or(0.0, decode);
        let dtype = if (kind, width) == (TypeChar::Float, 4) { Dtype::F32 } else { Dtype::F64 };
        let mut values = Values::collect(
            dtype,
            std::iter::repeat_n(unwritten, window.iter().map(Range::len).product()),
        );
        let chunk_bytes = Shape::count_cells(&chunk)? * width;
        machine::check_fits_in_memory(chunk_bytes as u128)?;
        for entry in entries {
            let cells = common_cells(&entry.offsets, &chunk, window);
            if cells.is_empty() {
                continue;
            }
            let size = if filters.is_empty() { chunk_bytes } else { entry.size as usize };
            let stored = self.file.storage().read_range(entry.address, size).map_err(unreadable)?;
            let bytes = apply_pipeline_with_limit(
                &stored,
                filters,
                entry.filter_mask,
                width,
                None,
                Some(chunk_bytes),
            )
            .map_err(unreadable)?;
            if bytes.len() != chunk_bytes {
                return Err(unreadable("a chunk has the wrong size"));
            }
            for (from, to) in cells {
                values.set(to, decode(&bytes[from * width..][..width]));
            }
        }
        Ok(Some(values))
    }

    /// The chunks' extents and their true places, for the two kinds of index that the reader mistakes.
    fn misnumbered_chunks(
        &self,
        layout: &DataLayout,
        width: usize,
    ) -> Result<Option<(Vec<usize>, Vec<ChunkEntry>)>> {
        let largest = self.dataset.max_dims().filter(|largest| *largest != self.dataset.shape());
        let (
            DataLayout::Chunked { address, chunk_indexing: Some(indexing), .. },
            Some(largest),
            Some(chunk),
        ) = (layout, largest, self.dataset.chunks())
        else {
            return Ok(None);
        };
        let (storage, sizes) = (self.file.storage(), self.file.superblock());
        let entries = match indexing {
            // No index is stored until something is written.
            _ if *address >= storage.len() => return Ok(None),
            ChunkIndexing::Implicit => collect_implicit_chunk_entries(
                *address,
                largest,
                &chunk,
                width,
                None,
                storage.len(),
            ),
            ChunkIndexing::FixedArray { .. } => collect_fixed_array_chunk_entries_storage(
                storage,
                *address,
                sizes.offset_size,
                sizes.length_size,
                largest,
                &chunk,
                None,
            ),
            _ => return Ok(None),
        };
        Ok(Some((
            chunk.iter().map(|&extent| extent as usize).collect(),
            entries.map_err(unreadable)?,
        )))
    }
}

/// The cells that a chunk and a window share, each as its offset in the one and in the other.
fn common_cells(corner: &[u64], chunk: &[usize], window: &[Range<usize>]) -> Vec<(usize, usize)> {
    corner.iter().zip(chunk).zip(window).fold(vec![(0, 0)], |outer, ((&start, &extent), window)| {
        let start = start as usize;
        let along = start.max(window.start)..(start + extent).min(window.end);
        let extend = |(from, to): (usize, usize)| {
            along.clone().map(move |cell| {
                (from * extent + cell - start, to * window.len() + cell - window.start)
            })
        };
        outer.into_iter().flat_map(extend).collect()
    })
}
