//! Axes as a question sees them: by name, by month or year, and step by step.

use super::{Axis, Coordinates, Kind};
use crate::Result;
use crate::error::{ensure, invalid};
use crate::field::Shape;
use crate::support::text;

/// The padded position of an axis that is given by its number, as in NumPy, or by its name.
pub(crate) fn find_axis(
    written: &str,
    shape: Shape,
    coordinates: Option<&Coordinates>,
) -> Result<usize> {
    let rank = shape.rank() as i64;
    if let Ok(number) = written.parse::<i64>() {
        ensure!(
            (-rank..rank).contains(&number),
            "there is no axis {number}: the field is {shape}, and its axes count from 0"
        );
        return Ok(shape.first_axis() + number.rem_euclid(rank) as usize);
    }
    let coordinates = coordinates.ok_or_else(|| {
        invalid!("the axis `{written}` needs coordinates, which only NetCDF variables and files compressed from them have; give its number, from 0")
    })?;
    let names = coordinates.axes.iter().map(|axis| axis.name.as_str());
    let axis = coordinates.axis_meant(&written.to_lowercase())?;
    let axis = axis.ok_or_else(|| invalid!("{}", text::unknown("axis", written, names)))?;
    Ok(shape.first_axis() + axis)
}

impl Axis {
    /// Whether these cells are evenly spaced, as far as months are. `None` for an axis such as levels, which need not be.
    pub fn is_even(&self, cells: &[usize]) -> Option<bool> {
        let kind =
            Some(self.kind()).filter(|&kind| kind != Kind::Other && !self.values.is_empty())?;
        // Dates such as 20050131 are not a scale themselves.
        let scale = self.time_scale().ok();
        let place = |cell: usize| {
            scale.as_ref().map_or(self.values[cell], |scale| self.middle_day(scale, cell))
        };
        let step = |pair: &[usize]| kind.step(place(pair[0]), place(pair[1]));
        Some(cells.windows(2).all(|pair| (0.7..1.4).contains(&(step(pair) / step(cells)))))
    }
}

impl Coordinates {
    /// On a curvilinear or unstructured grid, each cell's `lat` and `lon`.
    pub(crate) fn cell_places(&self) -> impl Iterator<Item = (&'static str, Vec<f64>)> {
        let extents: Vec<usize> = self.axes.iter().map(|axis| axis.length).collect();
        let layers = [("lat", &self.grid.latitude), ("lon", &self.grid.longitude)].into_iter();
        layers.filter_map(move |(name, layer)| {
            Some((name, layer.as_ref()?.spread(&self.axes, &extents)))
        })
    }

    /// For `month` or `year`, that of each step of a time axis. `None` for any other name, or if it is the axis's own.
    pub(crate) fn periods(&self, written: &str, axis: usize) -> Result<Option<Vec<i64>>> {
        let (name, axis) = (written.to_lowercase(), &self.axes[axis]);
        let is_period = matches!(name.as_str(), "month" | "year");
        if !is_period || axis.kind() != Kind::Time || axis.name.to_lowercase() == name {
            return Ok(None);
        }
        ensure!(!axis.values.is_empty(), "the file has no dates for the axis `{}`", axis.name);
        let scale = axis.time_scale()?;
        let period = |step: usize| {
            let (year, month, _) = scale.date(axis.middle_day(&scale, step));
            if name == "year" { year } else { month }
        };
        Ok(Some((0..axis.length).map(period).collect()))
    }
}
