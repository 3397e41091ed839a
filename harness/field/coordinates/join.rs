//! Making one time axis of those of several files.

use super::axis::Kind;
use super::{Axis, Coordinates};
use crate::Result;
use crate::error::ensure;

impl Coordinates {
    /// The axis along which files continue one another.
    pub(crate) fn series_axis(&self) -> Option<usize> {
        self.axis_of_kind(Kind::Time).ok()?.filter(|&axis| !self.axes[axis].values.is_empty())
    }

    /// Whether the cells' places or areas change along an axis.
    pub(crate) fn grid_follows(&self, axis: usize) -> bool {
        self.grid.layers().any(|layer| layer.axes.contains(&self.axes[axis].name))
    }
}

impl Axis {
    /// Counts the same moments in another axis's units and from its epoch.
    pub(crate) fn count_like(&mut self, model: &Axis) -> Result<()> {
        if (&self.units, &self.calendar) == (&model.units, &model.calendar) {
            return Ok(());
        }
        let (own, theirs) = (self.time_scale()?, model.time_scale()?);
        let same_calendar =
            [1900, 2001].iter().all(|&year| own.first_of(year, 3) == theirs.first_of(year, 3));
        ensure!(same_calendar, "its calendar is another");
        for value in self.values.iter_mut().chain(self.bounds.as_flattened_mut()) {
            *value = theirs.value(own.day(*value));
        }
        (self.units, self.calendar) = (model.units.clone(), model.calendar.clone());
        Ok(())
    }

    /// Axes in the same units, end to end. Bounds are kept only if all have them.
    pub(crate) fn joined<'a>(mut axes: impl Iterator<Item = &'a Axis>) -> Axis {
        let mut whole = axes.next().cloned().unwrap_or_default();
        for axis in axes {
            whole.length += axis.length;
            whole.values.extend(&axis.values);
            whole.bounds.extend(&axis.bounds);
        }
        if whole.bounds.len() != whole.length {
            whole.bounds.clear();
        }
        whole.inferred_bounds.clear();
        whole
    }
}
