//! The cells that a view reads.

use crate::Result;
use crate::error::ensure;
use crate::field::{AXES, Index, Picks, Region};

/// What the brackets pick, or else the region has, less some cells at each end of each axis.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Window {
    pub picks: Picks,
    pub skipped: Index,
    pub(super) dropped: Index,
}

impl Window {
    pub fn of(picks: Picks) -> Window {
        Window { picks, ..Window::default() }
    }

    /// The cells that it loses along an axis.
    pub fn margin(&self, axis: usize) -> usize {
        self.skipped[axis] + self.dropped[axis]
    }

    pub fn place(&self, query: &Region) -> Result<Region> {
        let mut region = self.picks.within(query);
        for axis in (0..AXES).filter(|&axis| self.margin(axis) > 0) {
            let (indices, margin) = (region.indices(axis), self.margin(axis));
            ensure!(
                indices.len() > margin,
                "`diff` needs {} cells along axis {}, and there are only {}",
                margin + 1,
                axis - query.field_shape().first_axis(),
                indices.len()
            );
            region =
                region.with_indices(axis, &indices[self.skipped[axis]..][..indices.len() - margin]);
        }
        Ok(region)
    }
}
