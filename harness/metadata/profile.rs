//! Making the metadata of a round trip, within its budget of bytes.
//!
//! The round trip is met a chunk at a time, and one that is in memory is a single chunk. The grid, the
//! budget and all that is fitted are the whole field's.

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::{
    Bricks, Columns, ErrorModel, Grid, Ladder, Lattice, Masking, Measured, Metadata, Ripple,
    RoundTrip, Signature, Sums, Survey, Unit, format,
};
use crate::Result;
use crate::error::ensure;
use crate::field::{AXES, Cuboid, Dtype, Field, Frame, Mask, Shape};

/// The grid allows this many bits for a block's columns, which are then rounded as finely as fits. It must
/// not depend on the errors: a dataset's fields need one grid to be predicted together well.
const COLUMN_BITS: usize = 38;
/// A field in chunks has no more blocks than this, or than leaves them as many cells. Reading or fitting
/// more would cost a query or a compression more memory than its chunks do.
const MOST_BLOCKS_IN_CHUNKS: usize = 1 << 16;
/// What a store keeps of each chunk, to know it again.
const BYTES_PER_CHUNK: usize = 8;

/// Values are refused as others if one cell has changed by this share of the largest error.
const SHARE_OF_ERROR: f64 = 0.25;

/// What must be known of an original before its errors can be measured.
pub(crate) struct Outline {
    pub dtype: Dtype,
    pub chunks: Grid,
    pub range: (f64, f64),
    pub is_masked: bool,
    /// If it is at hand whole.
    pub mask: Option<Arc<Mask>>,
}

/// The blocks of a round trip, as its chunks come in.
pub(crate) struct Profiler {
    outline: Outline,
    stored_mask: Option<Arc<Mask>>,
    /// The bytes for the blocks' columns.
    room: usize,
    survey: Survey,
    lattice: Lattice,
    sums: Sums,
}

/// One chunk's measurements.
#[derive(Serialize, Deserialize)]
pub(crate) struct Surveyed {
    chunk: Cuboid,
    blocks: Vec<Measured>,
    max_error: f64,
    lattice: Vec<(u32, [f64; 3])>,
    sums: Sums,
}

impl Metadata {
    /// Profiles a round trip on the finest grid that fits in 0.1% of the field, or in 4 KiB.
    pub fn profile(original: &Field, decompressed: &Field) -> Result<Metadata> {
        Metadata::profile_on(original, decompressed, None)
    }

    /// Profiles a round trip on blocks of the given shape. A single extent stands for every axis.
    pub fn profile_on(
        original: &Field,
        decompressed: &Field,
        block: Option<Shape>,
    ) -> Result<Metadata> {
        let metadata = Metadata::surveyed(original, decompressed, block, true)?;
        let decompressed = decompressed.masked_like(original)?;
        let trip = RoundTrip::of(original, &decompressed, Frame::whole(original.shape()));
        metadata.with_error_model(
            |_| Ok(vec![trip.clone()]),
            |metadata, sampled, take| {
                take(metadata.adjust(&trip, sampled));
                Ok(())
            },
        )
    }

    /// Leaves out the error model's fit and the signature's sums, for a caller that will never query with
    /// the values. All else, and the size, is the same.
    pub(crate) fn profile_blocks(
        original: &Field,
        decompressed: &Field,
        block: Option<Shape>,
    ) -> Result<Metadata> {
        Metadata::surveyed(original, decompressed, block, false)
    }

    fn surveyed(
        original: &Field,
        decompressed: &Field,
        block: Option<Shape>,
        is_signed: bool,
    ) -> Result<Metadata> {
        let (given, shape) = (decompressed, original.shape());
        let decompressed = decompressed.as_round_trip_of(original)?;
        let outline = Outline {
            dtype: original.dtype(),
            chunks: Grid::new(shape, shape.padded()),
            range: original.range().unwrap_or_default(),
            is_masked: original.mask().is_some(),
            mask: original.mask().cloned(),
        };
        let (range, mut profiler) = (outline.range, Profiler::new(outline, block)?);
        let trip = RoundTrip::of(original, &decompressed, Frame::whole(shape));
        profiler.survey = Survey::of(&trip, *profiler.grid(), range, Some(&mut profiler.lattice));
        if is_signed {
            profiler.sums = Sums::of(decompressed.values(), [0; AXES], Unit::for_range(range));
        }
        // A filter may leave masked cells looking like the rest. Only the mask then lets them be queried.
        let plausible = Metadata::plausible(range, profiler.survey.max_error);
        let is_hidden = |mask: &&Arc<Mask>| {
            mask.offsets().any(|cell| plausible.contains(&given.values().get(cell)))
        };
        if profiler.stored_mask.is_none() && given.masked() < original.masked() {
            profiler.stored_mask = original.mask().filter(is_hidden).cloned();
        }
        profiler.finish(decompressed.fingerprint())
    }
}

impl Surveyed {
    /// `trip` is one of the `chunks`, and `range` is the whole original's.
    pub fn of(trip: &RoundTrip, [grid, chunks]: [&Grid; 2], range: (f64, f64)) -> Surveyed {
        let mut lattice = Lattice::new(chunks);
        let Survey { blocks, max_error, .. } = Survey::of(trip, *grid, range, Some(&mut lattice));
        let chunk = trip.frame.cuboid();
        let sums = Sums::of(&trip.decompressed, chunk.start, Unit::for_range(range));
        Surveyed { chunk, blocks, max_error, lattice: lattice.into_entries(), sums }
    }
}

impl Profiler {
    pub fn new(outline: Outline, block: Option<Shape>) -> Result<Profiler> {
        let Outline { chunks, range, .. } = outline;
        let (shape, magnitude) = (chunks.shape, range.0.abs().max(range.1.abs()));
        ensure!(
            magnitude == 0.0 || (1e-60..1e60).contains(&magnitude),
            "values of size {magnitude:e} are outside the 1e-60 to 1e60 that metadata can describe; rescale the field, or declare its fill value"
        );
        let budget = (shape.cells() * outline.dtype.size() / 1000).max(4096);
        let stored_mask = outline
            .mask
            .as_ref()
            .map(|mask| (mask.clone(), mask.encode().len()))
            .filter(|(_, bytes)| *bytes <= budget / 2);
        let keeps_shares = outline.is_masked && stored_mask.is_none();
        let (for_chunks, most_blocks) = match chunks.len() {
            1 => (0, usize::MAX),
            count => (
                format::MAX_CHUNK_BYTES + BYTES_PER_CHUNK * count,
                MOST_BLOCKS_IN_CHUNKS.max(shape.cells() / MOST_BLOCKS_IN_CHUNKS).max(count),
            ),
        };
        let fixed = format::MAX_HEADER_BYTES
            + for_chunks
            + Ladder::stored_bytes(shape)
            + ErrorModel::fixed_bytes(shape)
            + stored_mask.as_ref().map_or(0, |(_, bytes)| *bytes);
        let bits = 8 * budget.saturating_sub(fixed);
        let others = ErrorModel::BITS_PER_BLOCK + 8 * usize::from(keeps_shares);
        let most = bits.saturating_sub(8 * Columns::FIXED_BYTES) / (COLUMN_BITS + others);
        let chunk = shape.resized(chunks.block);
        let grid = match block {
            Some(block) => Grid::chosen(shape, block)?,
            None => {
                ensure!(
                    chunks.len() <= most.max(1),
                    "chunks of {chunk} are too small: the metadata needs a block in each of the {}, and has room for about {most}; choose larger chunks",
                    chunks.len()
                );
                chunks.finest_within(most.min(most_blocks))
            }
        };
        ensure!(
            (0..AXES).all(|axis| chunks.is_cut_by(axis, grid.block[axis])),
            "the metadata block {} does not divide the chunk {chunk}",
            shape.resized(grid.block)
        );
        Ok(Profiler {
            stored_mask: stored_mask.map(|(mask, _)| mask),
            room: if block.is_some() { usize::MAX } else { (bits - others * grid.len()) / 8 },
            survey: Survey { grid, blocks: vec![Measured::default(); grid.len()], max_error: 0.0 },
            lattice: Lattice::new(&chunks),
            sums: Sums::default(),
            outline,
        })
    }

    pub fn grid(&self) -> &Grid {
        &self.survey.grid
    }

    pub fn add(&mut self, surveyed: Surveyed) {
        let Survey { grid, blocks, max_error } = &mut self.survey;
        for ((number, _), block) in grid.parts(&surveyed.chunk).zip(surveyed.blocks) {
            blocks[number] = block;
        }
        *max_error = max_error.max(surveyed.max_error);
        self.lattice.add_entries(&surveyed.lattice);
        self.sums.add(surveyed.sums);
    }

    /// The metadata, with an error model that is still blank.
    pub fn finish(self, fingerprint: u64) -> Result<Metadata> {
        let Profiler { outline, stored_mask, room, mut survey, lattice, sums } = self;
        let (Outline { dtype, chunks, range, is_masked, mask }, grid) = (outline, survey.grid);
        ensure!(
            survey.max_error < 1e60,
            "the decompressed values are up to {:e} from the original, so they are not its round trip",
            survey.max_error
        );
        let masking = match stored_mask {
            Some(mask) => Masking::Exact(mask),
            None if is_masked => Masking::shares(&survey),
            None => Masking::None,
        };
        let ripple = Ripple::fit(&grid, &mut survey.blocks);
        let (columns, blocks) =
            Columns::quantise(&survey.blocks, masking.valid_cells(&grid), range, room);
        let most = SHARE_OF_ERROR * survey.max_error;
        let mut metadata = Metadata {
            dtype,
            grid,
            chunks,
            fingerprint,
            signature: Signature::new(
                sums,
                Unit::for_range(range),
                dtype,
                grid.shape.cells(),
                most,
            ),
            range,
            max_error: survey.max_error,
            paper: survey.paper_fit(),
            masking,
            columns: columns.into(),
            blocks: blocks.into(),
            ripple,
            ladder: Ladder::neutral(grid.shape),
            error_model: Some(ErrorModel::blank(&grid).into()),
            segments: Vec::new(),
            lookup: OnceLock::new(),
            bricks: Bricks::new(&grid, &chunks),
        };
        drop(survey);
        metadata.ladder = Ladder::fit(&metadata, &lattice.finished(), mask.as_deref());
        Ok(metadata)
    }
}
