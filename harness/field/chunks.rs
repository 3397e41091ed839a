//! A field that stays on disk, and is read a chunk at a time.

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use super::{Cuboid, Dtype, Field, Frame, Framed, Grid, Values};
use crate::Result;
use crate::support::{machine, threads};

/// The chunks of a [`Field::in_chunks`].
pub(crate) trait Chunks: Debug + Send + Sync + UnwindSafe + RefUnwindSafe {
    fn grid(&self) -> &Grid;

    fn dtype(&self) -> Dtype;

    /// One chunk's values, with NaN in its masked cells.
    fn values(&self, number: usize) -> Result<Arc<Values>>;

    /// How far the values read so far may be from those that were profiled, by another decoder's last bits.
    fn slack(&self) -> f64;
}

impl dyn Chunks {
    /// The cells of `hull` that are in these chunks. Memory is taken only for those.
    pub fn excerpt(&self, hull: &Cuboid, numbers: &[usize]) -> Result<Field> {
        let (grid, dtype) = (self.grid(), self.dtype());
        machine::check_fits_in_memory((hull.cells() * dtype.size()) as u128)?;
        let mut excerpt = Field::scratch(grid.shape, Frame::of(hull, grid.shape), dtype);
        let frame = excerpt.framed().frame;
        let read = |at: usize| Ok((grid.numbered(numbers[at]), self.values(numbers[at])?));
        threads::in_order(numbers.len(), read, |(chunk, values)| {
            let chunk_values = Framed { values: &values, frame: Frame::of(&chunk, grid.shape) };
            chunk_values.copy(&chunk.intersect(hull), excerpt.values_mut(), frame);
            Ok(())
        })?;
        Ok(excerpt)
    }
}
