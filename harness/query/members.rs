//! Plausible originals of a stored field.

use super::Stored;
use crate::Result;
use crate::error::{ensure, invalid};
use crate::field::{Coordinates, Dtype, Field, Frame, Region, Shape};
use crate::metadata::Sampler;
use crate::propagate::error_field;

/// The originals that one region of a field could have come from. The spread of any analysis over
/// some of them is its uncertainty from compression.
///
/// A member has the field's type and mask, and keeps within the largest error and the original's range.
/// It depends only on the field, the seed and its number, and a region's is that part of the whole field's.
pub struct Members<'a> {
    stored: &'a Stored,
    dtype: Dtype,
    sampler: Sampler,
    region: Region,
    pub(super) seed: u64,
}

impl Stored {
    /// Prepares to draw members of a region, in time that grows with its size.
    pub fn members(&self, region: &Region, seed: u64) -> Result<Members<'_>> {
        let values = self.field().ok_or_else(|| {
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
        let excerpt = self.excerpt(std::slice::from_ref(region))?;
        let in_memory = excerpt.as_ref().unwrap_or(self);
        let field = error_field(in_memory.metadata(), in_memory.field().unwrap_or(values))?;
        let (sampler, dtype) = (field.sampler([region.clone()])?, values.dtype());
        Ok(Members { stored: self, dtype, sampler, region: region.clone(), seed })
    }
}

impl Members<'_> {
    /// The extents of each member. No axis is dropped.
    pub fn shape(&self) -> Shape {
        self.region.field_shape().resized(self.region.extents())
    }

    /// The type of their values.
    pub fn dtype(&self) -> Dtype {
        self.dtype
    }

    /// The field's units, and the coordinates of the region's cells.
    pub fn coordinates(&self) -> Option<Coordinates> {
        let shape = self.shape();
        let cells = self.region.indices_by_axis();
        Some(self.stored.coordinates()?.clone().sliced(&cells, 0..shape.rank()))
    }

    /// One member. Take them from 0 on: consecutive ones spread the model's own uncertainty evenly.
    pub fn draw(&self, number: u64) -> Field {
        let (shape, hull) =
            (*self.region.field_shape(), self.sampler.hull().expect("a region has cells"));
        let mut drawn = Field::scratch(shape, Frame::of(&hull, shape), self.dtype);
        self.sampler.draw(self.seed, number, &mut drawn);
        let is_all = self.region.as_cuboid() == Some(&hull);
        let values = if is_all { drawn.into_values() } else { drawn.values_in(&self.region) };
        Field::new(self.shape(), values).expect("the values are the region's")
    }
}
