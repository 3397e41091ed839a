//! A field's metadata, with its decompressed values if they are at hand.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::Result;
use crate::error::{ensure, invalid};
use crate::field::{Chunks, Coordinates, Cuboid, Dtype, Field, Region, Shape, Values};
use crate::metadata::{ErrorModel, Metadata};

/// The most that a store's field keeps of its decoded chunks.
pub(super) const CHUNK_CACHE_BYTES: usize = 64 << 20;

/// What is left of a field once its original is gone: its metadata, and perhaps its decompressed values.
///
/// The values are those that the metadata was profiled from. If their last bits differ, as they may from another
/// build of a decoder, the largest error, and so the guarantee, allows for that.
#[derive(Debug)]
pub struct Stored {
    metadata: Metadata,
    values: Option<Field>,
    coordinates: Option<Coordinates>,
}

impl Stored {
    /// Pairs decompressed values with their metadata, and refuses those of another round trip.
    ///
    /// Cells that were masked in the original are masked again, whatever the compressor left in them.
    pub fn new(decompressed: Field, metadata: Metadata) -> Result<Stored> {
        ensure!(
            decompressed.shape() == metadata.shape(),
            "the values are {}, and the metadata is of a {} field",
            decompressed.shape(),
            metadata.shape()
        );
        Stored::checked(decompressed, metadata).ok_or_else(|| {
            invalid!(
                "the metadata belongs to other values; they must come from the same round trip"
            )
        })
    }

    /// A field known by its metadata alone. Its answers have a bias and a sigma, but no value.
    pub fn from_metadata(metadata: Metadata) -> Stored {
        Stored { metadata, values: None, coordinates: None }
    }

    /// Gives the field its units and axes, for `lat=30:40` and `area_mean`. Those of another shape are left out.
    pub fn with_coordinates(self, coordinates: Option<Coordinates>) -> Stored {
        let shape = self.metadata.shape();
        Stored { coordinates: coordinates.filter(|coordinates| coordinates.fits(shape)), ..self }
    }

    /// The summary of the field's compression errors.
    pub fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    /// The decompressed values, if they are in memory. A store's stay on disk.
    pub fn values(&self) -> Option<&Field> {
        self.field().filter(|field| field.chunks().is_none())
    }

    /// The type of its values, wherever they are; `None` if it is only metadata.
    pub fn dtype(&self) -> Option<Dtype> {
        self.field().map(Field::dtype)
    }

    /// The shape of its chunks, if it is read from a store.
    pub fn chunk(&self) -> Option<Shape> {
        self.chunks().map(|chunks| chunks.grid().shape.resized(chunks.grid().block))
    }

    /// A field whose chunks are each checked as they are read.
    pub(super) fn in_chunks(chunks: Arc<dyn Chunks>, metadata: Metadata) -> Stored {
        let values = Field::in_chunks(chunks).known_as(metadata.fingerprint());
        Stored { metadata, values: Some(values), coordinates: None }
    }

    /// The values, wherever they are.
    pub(super) fn field(&self) -> Option<&Field> {
        self.values.as_ref()
    }

    pub(super) fn chunks(&self) -> Option<&(dyn Chunks + 'static)> {
        self.field()?.chunks()
    }

    /// For a field in chunks, one in memory that answers for these regions and no others.
    pub(super) fn excerpt(&self, regions: &[Region]) -> Result<Option<Stored>> {
        let boxes = || regions.iter().flat_map(Region::boxes);
        let Some((chunks, hull)) = self.chunks().zip(boxes().reduce(Cuboid::hull)) else {
            return Ok(None);
        };
        let touched: BTreeSet<usize> = boxes()
            .flat_map(|cuboid| {
                chunks.grid().parts(&cuboid).map(|(number, _)| number).collect::<Vec<_>>()
            })
            .collect();
        let values = chunks.excerpt(&self.metadata.reach(&hull), &Vec::from_iter(touched))?;
        Ok(Some(Stored {
            values: Some(values.known_as(self.metadata.fingerprint())),
            metadata: self.metadata.focused(&hull).widened(chunks.slack()),
            coordinates: None,
        }))
    }

    /// The units and axes, if they are known.
    pub fn coordinates(&self) -> Option<&Coordinates> {
        self.coordinates.as_ref()
    }

    /// `None` if the metadata is of other values.
    pub(super) fn checked(mut values: Field, mut metadata: Metadata) -> Option<Stored> {
        if !metadata.describes(&values) {
            // A raw or flattened file has the right cells under another shape.
            let mut cells = Some(values.into_values())
                .filter(|cells| cells.len() == metadata.shape().cells())?;
            mask_as_profiled(&mut cells, &metadata);
            values = Field::new(metadata.shape(), cells).ok()?;
            metadata = metadata.allowing_for(&values)?;
        }
        let values = Some(values.known_as(metadata.fingerprint()));
        Some(Stored { metadata, values, coordinates: None })
    }

    /// For a field in chunks of which some have come back with other last bits, a copy that allows for that.
    pub(super) fn widened(&self) -> Option<Stored> {
        let slack = Some(self.chunks()?.slack()).filter(|&slack| slack > 0.0)?;
        let metadata = self.metadata.focused(&Cuboid::whole(self.metadata.shape())).widened(slack);
        Some(Stored { metadata, values: self.values.clone(), coordinates: None })
    }

    pub(crate) fn byte_size(&self) -> usize {
        if self.chunks().is_some() {
            return CHUNK_CACHE_BYTES + size_of_val(self.metadata.blocks());
        }
        // A mask is a byte a cell, and its table of counts four more.
        let mask_bytes =
            if self.metadata.is_masked() { 6 * self.metadata.shape().cells() } else { 0 };
        // A question about the whole field works out the whole error field, which is then kept.
        let per_cell = self.metadata.error_model().map_or(0, |_| ErrorModel::BYTES_PER_CELL);
        self.values
            .as_ref()
            .map_or(0, |values| values.byte_size() + per_cell * values.shape().cells())
            + size_of_val(self.metadata.blocks())
            + mask_bytes
    }
}

/// Puts NaN in the cells that were masked in the original. Without the mask, those are the cells that
/// no valid value could have become.
fn mask_as_profiled(values: &mut Values, metadata: &Metadata) {
    if let Some(mask) = metadata.exact_mask() {
        mask.offsets().for_each(|cell| values.set(cell, f64::NAN));
    } else if metadata.is_masked() {
        let plausible = Metadata::plausible(metadata.range(), metadata.max_error());
        for cell in 0..values.len() {
            if !plausible.contains(&values.get(cell)) {
                values.set(cell, f64::NAN);
            }
        }
    }
}
