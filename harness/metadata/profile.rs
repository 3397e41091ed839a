//! Making the metadata of a round trip, within its budget of bytes.

use std::sync::{Arc, OnceLock};

use super::{
    Columns, ErrorModel, Grid, Ladder, Lattice, Masking, Metadata, Ripple, RoundTrip, Survey,
    format,
};
use crate::Result;
use crate::error::ensure;
use crate::field::{Field, Shape};

/// The grid allows this many bits for a block's columns, which are then rounded as finely as fits. It must
/// not depend on the errors: a dataset's fields need one grid to be predicted together well.
const COLUMN_BITS: usize = 38;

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
        let mut metadata = Metadata::profile_blocks(original, decompressed, block)?;
        let trip = RoundTrip { original, decompressed: &*decompressed.masked_like(original)? };
        metadata.error_model = Some(ErrorModel::fit(&metadata, &trip));
        Ok(metadata)
    }

    /// Leaves out the costly fit of the error model, for a caller that will never query with the values.
    /// All else, and the size, is the same.
    pub(crate) fn profile_blocks(
        original: &Field,
        decompressed: &Field,
        block: Option<Shape>,
    ) -> Result<Metadata> {
        let shape = original.shape();
        ensure!(
            shape == decompressed.shape(),
            "the original is {shape}, and the decompressed field is {}",
            decompressed.shape()
        );
        let stray = decompressed.mask().map_or(0, |mask| {
            mask.offsets().filter(|&offset| !original.values().get(offset).is_nan()).count()
        });
        ensure!(
            stray == 0,
            "{stray} decompressed values are NaN or infinite where the original is valid"
        );
        let range = original.range().unwrap_or_default();
        let magnitude = range.0.abs().max(range.1.abs());
        ensure!(
            magnitude == 0.0 || (1e-60..1e60).contains(&magnitude),
            "values of size {magnitude:e} are outside the 1e-60 to 1e60 that metadata can describe; rescale the field, or declare its fill value"
        );

        let decompressed = decompressed.masked_like(original)?;
        let budget = (original.byte_size() / 1000).max(4096);
        let stored_mask = original
            .mask()
            .map(|mask| (mask, mask.encode().len()))
            .filter(|(_, bytes)| *bytes <= budget / 2);
        let keeps_shares = original.mask().is_some() && stored_mask.is_none();
        let fixed = format::MAX_HEADER_BYTES
            + Ladder::stored_bytes(shape)
            + ErrorModel::fixed_bytes(shape)
            + stored_mask.map_or(0, |(_, bytes)| bytes);
        let (bits, others) =
            (8 * (budget - fixed), ErrorModel::BITS_PER_BLOCK + 8 * usize::from(keeps_shares));
        let grid = match block {
            Some(block) => Grid::chosen(shape, block)?,
            None => Grid::finest(shape, (bits - 8 * Columns::FIXED_BYTES) / (COLUMN_BITS + others)),
        };
        let room = if block.is_some() { usize::MAX } else { (bits - others * grid.len()) / 8 };

        let mut lattice = Lattice::new(shape);
        let mut survey = Survey::with_lattice(original, &decompressed, grid, Some(&mut lattice));
        ensure!(
            survey.max_error < 1e60,
            "the decompressed values are up to {:e} from the original, so they are not its round trip",
            survey.max_error
        );
        let masking = match stored_mask {
            Some((mask, _)) => Masking::Exact(mask.clone()),
            None if keeps_shares => Masking::shares(&survey),
            None => Masking::None,
        };
        let ripple = Ripple::fit(&grid, &mut survey.blocks);
        let (columns, blocks) =
            Columns::quantise(&survey.blocks, masking.valid_cells(&grid), range, room);
        let mut metadata = Metadata {
            dtype: original.dtype(),
            grid: survey.grid,
            fingerprint: decompressed.fingerprint(),
            range,
            max_error: survey.max_error,
            paper: survey.paper_fit(),
            masking,
            columns,
            blocks,
            ripple,
            ladder: Ladder::neutral(shape),
            error_model: Some(ErrorModel::blank(&survey.grid)),
            lookup: OnceLock::new(),
        };
        metadata.ladder =
            Ladder::fit(&metadata, &lattice.finished(), original.mask().map(Arc::as_ref));
        Ok(metadata)
    }
}
