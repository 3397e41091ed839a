//! Arrays of five or more axes, as ensembles have, whose slowest axes become one.

use super::Stored;
use crate::field::AXES;
use crate::support::text;

impl Stored {
    /// Merges the slowest axes until four long ones are left. The values stay in their order.
    /// Returns the extents as they were, if they changed.
    pub(super) fn merge_slowest_axes(&mut self) -> Option<Vec<usize>> {
        let long: Vec<usize> =
            (0..self.extents.len()).filter(|&axis| self.extents[axis] > 1).collect();
        let last = long[long.len().checked_sub(AXES).filter(|&surplus| surplus > 0)?];
        let before = self.extents.clone();
        let length = self.extents.drain(..=last).product();
        self.extents.insert(0, length);
        let mut merged = format!("the first {}", last + 1);
        if let Some(coordinates) = &mut self.coordinates {
            merged = text::join(coordinates.axes[..=last].iter().map(|axis| &axis.name), " and ");
            coordinates.merge_first(last + 1);
        }
        self.warnings.push(format!(
            "a field has at most {AXES} axes, so {merged} of its {} are merged, and regions index it as {}; to keep them apart, take one member with a slice such as [0]",
            text::join(&before, "x"),
            text::join(&self.extents, "x")
        ));
        Some(before)
    }
}
