//! Finding a dataset's chunks in each kind of index, and putting them in place.

use std::ops::Range;

use hdf5_reader::btree_v1::{BTreeV1Key, collect_btree_v1_leaves_storage};
use hdf5_reader::chunk_index::{
    ChunkEntry, collect_implicit_chunk_entries, collect_v2_chunk_entries_storage,
    single_chunk_entry,
};
use hdf5_reader::extensible_array::collect_extensible_array_chunk_entries_storage;
use hdf5_reader::fixed_array::collect_fixed_array_chunk_entries_storage;
use hdf5_reader::messages::layout::ChunkIndexing;

use super::dataset::Dataset;
use super::filters::Pipeline;
use super::{Parsed, check};
use crate::field::Shape;
use crate::field::source::data::Data;
use crate::field::source::window::{for_each_run, overlap};
use crate::support::machine;

pub(super) struct Chunks<'a> {
    dataset: &'a Dataset,
    extents: Vec<usize>,
    entries: &'a [ChunkEntry],
    /// Whether the chunks that reach past the dataset's edge are stored unfiltered.
    skips_edges: bool,
}

impl Dataset {
    pub fn chunks(
        &self,
        address: u64,
        dims: &[u32],
        index: Option<&ChunkIndexing>,
        skips_edges: bool,
    ) -> Parsed<Chunks<'_>> {
        let dims = dims.get(..self.space.extents.len()).filter(|dims| !dims.contains(&0));
        let dims = dims.ok_or("its chunks have an impossible shape")?;
        let entries = match self.index.get() {
            Some(known) => known,
            None => {
                let found = self.entries(address, dims, index)?;
                self.index.get_or_init(|| found)
            }
        };
        let extents = dims.iter().map(|&extent| extent as usize).collect();
        Ok(Chunks { dataset: self, extents, entries, skips_edges })
    }

    fn entries(
        &self,
        address: u64,
        dims: &[u32],
        index: Option<&ChunkIndexing>,
    ) -> Parsed<Vec<ChunkEntry>> {
        let (file, rank) = (&self.object.file, self.space.extents.len());
        let (storage, offsets, lengths) = (file.storage(), file.offset_size, file.length_size);
        // Arrays number their chunks over the size that the dataset may grow to.
        let largest = &self.space.largest;
        Ok(match index {
            None => {
                let rank = Some(rank as u32);
                let leaves = collect_btree_v1_leaves_storage(
                    storage, address, offsets, lengths, rank, dims, None,
                )?;
                let entry = |(key, address)| match key {
                    BTreeV1Key::RawData { chunk_size, filter_mask, offsets } => {
                        Ok(ChunkEntry { address, size: chunk_size.into(), filter_mask, offsets })
                    }
                    BTreeV1Key::Group { .. } => Err("its index of chunks holds something else"),
                };
                leaves.into_iter().map(entry).collect::<Result<_, _>>()?
            }
            Some(&ChunkIndexing::SingleChunk { filtered_size, filters }) => {
                vec![single_chunk_entry(address, filtered_size, filters, rank)]
            }
            Some(ChunkIndexing::Implicit) => collect_implicit_chunk_entries(
                address,
                largest,
                dims,
                self.element.width(),
                None,
                storage.len(),
            )?,
            Some(ChunkIndexing::FixedArray { .. }) => collect_fixed_array_chunk_entries_storage(
                storage, address, offsets, lengths, largest, dims, None,
            )?,
            Some(ChunkIndexing::ExtensibleArray { .. }) => {
                let shape: Vec<u64> =
                    self.space.extents.iter().map(|&extent| extent as u64).collect();
                collect_extensible_array_chunk_entries_storage(
                    storage,
                    address,
                    offsets,
                    lengths,
                    &shape,
                    Some(largest),
                    dims,
                    None,
                )?
            }
            Some(ChunkIndexing::BTreeV2) => collect_v2_chunk_entries_storage(
                storage,
                address,
                offsets,
                lengths,
                rank as u32,
                dims,
                None,
            )?,
        })
    }
}

impl Chunks<'_> {
    /// Fills `shared`, which is the part of the window that the dataset reaches.
    pub fn read(
        &self,
        window: &[Range<usize>],
        shared: &[Range<usize>],
        values: &mut Data,
    ) -> Parsed<()> {
        let Dataset { object, space, element, .. } = self.dataset;
        let width = element.width();
        let size = Shape::count_cells(&self.extents)? * width;
        machine::check_fits_in_memory(size as u128)?;
        let pipeline = Pipeline::of(object)?;
        // Most chunks lie elsewhere on the slowest axis.
        let is_near = |entry: &&ChunkEntry| {
            entry.offsets.first().zip(shared.first()).is_none_or(|(&start, range)| {
                start < range.end as u64 && start + self.extents[0] as u64 > range.start as u64
            })
        };
        for entry in self.entries.iter().filter(is_near) {
            let corner = entry.offsets.get(..window.len()).ok_or("a chunk has no place")?;
            let corner: Vec<usize> = corner.iter().map(|&start| start as usize).collect();
            let Some(shared) = overlap(&corner, &self.extents, shared) else { continue };
            let is_edge = (0..corner.len())
                .any(|axis| corner[axis] + self.extents[axis] > space.extents[axis]);
            let is_plain = pipeline.is_empty() || self.skips_edges && is_edge;
            let stored = object
                .file
                .bytes(entry.address, if is_plain { size } else { entry.size as usize })?;
            let skipped = if is_plain { u32::MAX } else { entry.filter_mask };
            let bytes = pipeline.undo(&stored, skipped, width, size)?;
            check(bytes.len() == size, "a chunk has the wrong size")?;
            for_each_run(&corner, &self.extents, window, &shared, |run| {
                let cells = &bytes[run.from * width..][..run.cells * width];
                element.decode_into(&object.file, cells, values, run.to)
            })?;
        }
        Ok(())
    }
}
