//! The axes that `diff` and `trend` step along.

use super::Expression;
use super::window::Window;
use crate::field::{AXES, Coordinates, Region};

impl Expression {
    /// The windows of every aggregate.
    fn windows_read(&self) -> impl Iterator<Item = &Window> {
        self.passes()
            .flat_map(|pass| &self.domains[pass.domain].windows)
            .map(|&window| &self.windows[window])
    }

    /// The window and the axis of each trend.
    pub(super) fn trends(&self) -> impl Iterator<Item = (usize, usize)> {
        self.passes().flat_map(|pass| {
            let axes = pass.views.iter().filter_map(|&view| self.views[view].counts_along);
            axes.map(|axis| (self.domains[pass.domain].windows[0], axis))
        })
    }

    /// For each window that is read, how many more cells than one the region must have along an axis.
    /// `None` if its brackets fix the axis, so that the region has no say.
    pub(crate) fn margins_along(&self, axis: usize) -> impl Iterator<Item = Option<usize>> {
        self.windows_read()
            .map(move |window| (!window.picks.fixes(axis)).then(|| window.margin(axis)))
    }

    fn stepped(&self) -> impl Iterator<Item = (&Window, usize)> {
        let differences = self.windows_read().flat_map(|window| {
            (0..AXES).filter(|&axis| window.skipped[axis] > 0).map(move |axis| (window, axis))
        });
        differences.chain(self.trends().map(|(window, axis)| (&self.windows[window], axis)))
    }

    pub(crate) fn takes_steps(&self) -> bool {
        self.stepped().next().is_some()
    }

    /// A warning if cells that are stepped through are not evenly spaced: in time, latitude or longitude, or else by index.
    pub(crate) fn uneven_steps(
        &self,
        region: &Region,
        coordinates: Option<&Coordinates>,
    ) -> Option<String> {
        let first = self.shape.first_axis();
        let (_, axis) = self.stepped().find(|&(window, axis)| {
            let cells = window.picks.within(region).indices(axis);
            let even = coordinates.and_then(|known| known.axes[axis - first].is_even(&cells));
            // With no coordinates, any axis may be periodic.
            let length = self.shape.padded()[axis];
            let step = |pair: &[usize]| (pair[1] + length - pair[0]) % length;
            !even.unwrap_or_else(|| cells.windows(2).all(|pair| step(pair) == step(&cells)))
        })?;
        Some(format!(
            "the cells along axis {} are not evenly spaced, and `diff` and `trend` count each gap as one step; to cross a seam, give indices in order, as in 187:192+0:6",
            axis - first
        ))
    }
}
