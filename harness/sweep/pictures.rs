//! One slice of a field and of its reconstruction, at a ratio that all compressors share.

use super::unit::Unit;
use crate::Result;
use crate::field::Field;

/// Runs the unit's compressor on the same field at another absolute bound, and gives the stream's size and the values.
pub(super) type Rerun<'a> = &'a dyn Fn(f64) -> Result<(usize, Field)>;

/// Adds to `measures` the picture that is due, if any. `rerun` is `None` for a compressor that takes no bound.
pub(super) fn take(
    _unit: &Unit,
    _field: &str,
    _trip: &crate::evaluate::Trip,
    _rerun: Option<Rerun>,
    _measures: &mut super::TripMeasures,
) {
}
