//! Plausible originals of a stored field.

use super::Stored;
use crate::Result;
use crate::error::{ensure, invalid};
use crate::field::{Coordinates, Dtype, Field, Region, Shape};
use crate::metadata::Sampler;
use crate::propagate::error_field;

/// The originals that one region of a field could have come from. The spread of any analysis over
/// some of them is its uncertainty from compression.
///
/// A member has the field's type and mask, and keeps within the largest error and the original's range.
/// It depends only on the field, the seed and its number, and a region's is that part of the whole field's.
pub struct Members<'a> {
    stored: &'a Stored,
    values: &'a Field,
    sampler: Sampler<'a>,
    region: Region,
    pub(super) seed: u64,
}

impl Stored {
    /// Prepares to draw members of a region, in time that grows with its size.
    pub fn members(&self, region: &Region, seed: u64) -> Result<Members<'_>> {
        let values = self.values().ok_or_else(|| {
            invalid!("members need the decompressed values; give the compressed file, not only its metadata")
        })?;
        ensure!(
            *region.field_shape() == values.shape(),
            "the region is of a {} field, and this one is {}",
            region.field_shape(),
            values.shape()
        );
        ensure!(
            region.stencil().is_none(),
            "members fill whole rows and columns, and this region does not"
        );
        let sampler = error_field(self.metadata(), values)?.sampler([region.clone()])?;
        Ok(Members { stored: self, values, sampler, region: region.clone(), seed })
    }
}

impl Members<'_> {
    /// The extents of each member. No axis is dropped.
    pub fn shape(&self) -> Shape {
        self.values.shape().resized(self.region.extents())
    }

    /// The type of their values.
    pub fn dtype(&self) -> Dtype {
        self.values.dtype()
    }

    /// The field's units, and the coordinates of the region's cells.
    pub fn coordinates(&self) -> Option<Coordinates> {
        let shape = self.shape();
        let cells: Vec<Vec<usize>> =
            (0..shape.rank()).map(|axis| self.region.indices(shape.first_axis() + axis)).collect();
        Some(self.stored.coordinates()?.clone().sliced(&cells, 0..shape.rank()))
    }

    /// One member. Take them from 0 on: consecutive ones spread the model's own uncertainty evenly.
    pub fn draw(&self, number: u64) -> Field {
        let mut whole = Field::scratch(self.values.shape(), self.values.dtype());
        self.sampler.draw(self.seed, number, whole.values_mut());
        let is_whole = self.region == Region::whole(whole.shape());
        let values = if is_whole { whole.into_values() } else { whole.values_in(&self.region) };
        Field::new(self.shape(), values).expect("the values are the region's")
    }
}
