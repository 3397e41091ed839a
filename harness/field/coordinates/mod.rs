//! A variable's units and axes, and finding cells by coordinate value.

mod align;
mod area;
mod axis;
mod calendar;
mod date;
mod edges;
mod grid;
#[cfg(feature = "harness")]
mod join;
#[cfg(feature = "harness")]
mod mend;
mod naming;
mod rotation;
#[cfg(feature = "harness")]
mod series;
pub(crate) mod sphere;
#[cfg(feature = "harness")]
mod stored;
mod time;

use serde::{Deserialize, Serialize};

use super::selection::Choice;
use super::{Region, Shape};
use crate::Result;
use crate::error::{ensure, invalid};
use crate::support::text;
pub(crate) use axis::{Axis, Kind};
pub(crate) use grid::{Grid, Layer, Stencil};
pub(crate) use naming::find_axis;
pub(crate) use rotation::Pole;

/// A variable's units, and the name and coordinates of each of its axes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Coordinates {
    pub(crate) units: Option<String>,
    pub(crate) description: Option<String>,
    pub(crate) axes: Vec<Axis>,
    #[serde(default, skip_serializing_if = "Grid::is_empty")]
    pub(crate) grid: Grid,
}

impl Coordinates {
    /// The units of the variable's values.
    pub fn units(&self) -> Option<&str> {
        self.units.as_deref()
    }

    /// The coordinates that a region covers, in words.
    pub fn describe(&self, region: &Region) -> String {
        let first = region.field_shape().first_axis();
        let axes = self.axes.iter().enumerate().map(|(index, axis)| {
            let stretches =
                region.ranges(first + index).into_iter().map(|range| axis.describe(range));
            format!("{} {}", axis.name, text::join(stretches, " and "))
        });
        text::join(axes.chain(self.describe_place(region)), ", ")
    }

    /// Axes that have only their numbers for names.
    pub(crate) fn numbered(extents: &[usize]) -> Coordinates {
        let axis = |(number, &length): (usize, &usize)| Axis {
            name: format!("axis_{number}"),
            length,
            ..Axis::default()
        };
        Coordinates {
            axes: extents.iter().enumerate().map(axis).collect(),
            ..Coordinates::default()
        }
    }

    pub(crate) fn fits(&self, shape: Shape) -> bool {
        let consistent = |axis: &Axis| {
            [0, axis.length].contains(&axis.values.len())
                && [&axis.bounds, &axis.inferred_bounds]
                    .iter()
                    .all(|edges| [0, axis.values.len()].contains(&edges.len()))
        };
        self.axes.iter().map(|axis| &axis.length).eq(shape.extents())
            && self.axes.iter().all(consistent)
            && self.grid.layers().all(|layer| layer.fits(&self.axes))
    }

    /// The coordinates of these cells of each axis, without the axes that a slice drops.
    pub(crate) fn sliced(
        self,
        cells: &[Vec<usize>],
        kept: impl Iterator<Item = usize>,
    ) -> Coordinates {
        let axes: Vec<Axis> = kept.map(|axis| self.axes[axis].subset(&cells[axis])).collect();
        let mut grid = self.grid;
        grid.layers_mut().for_each(|layer| *layer = layer.subset(&self.axes, cells));
        Coordinates { axes, grid, ..self }
    }

    /// Makes one axis of the first `count`. If time is among them, each of its cells keeps its date.
    pub(crate) fn merge_first(&mut self, count: usize) {
        let time = self.axis_of_kind(Kind::Time).ok().flatten().filter(|&time| time < count);
        let parts: Vec<Axis> = self.axes.drain(..count).collect();
        let cells = |axes: &[Axis]| axes.iter().map(|axis| axis.length).product::<usize>();
        let dates = time.map(|time| {
            let (axis, stride) = (&parts[time], cells(&parts[time + 1..]));
            axis.subset(&Vec::from_iter((0..cells(&parts)).map(|cell| cell / stride % axis.length)))
        });
        let name = text::join(parts.iter().map(|axis| &axis.name), "*");
        self.axes.insert(0, Axis { name, length: cells(&parts), ..dates.unwrap_or_default() });
        if !self.grid.layers().all(|layer| layer.fits(&self.axes)) {
            self.grid = Grid::default();
        }
    }

    /// The first axis, time aside, on which the same index is another place in `other`, as each has it.
    pub(crate) fn first_difference(&self, other: &Coordinates) -> Option<[String; 2]> {
        let mut pairs = self.axes.iter().zip(&other.axes);
        let differing =
            pairs.find(|(ours, theirs)| ours.kind() != Kind::Time && !ours.agrees_with(theirs));
        let Some((ours, theirs)) = differing else {
            return self.grid.first_difference(&other.grid);
        };
        Some([ours, theirs].map(|axis| format!("{} {}", axis.name, axis.describe(0..axis.length))))
    }

    /// The one axis of a kind. Of several times, that is the one at which the values hold.
    fn axis_of_kind(&self, kind: Kind) -> Result<Option<usize>> {
        let rank = |axis: &Axis| match axis.standard_name.as_deref() {
            Some("time") => 3,
            Some("forecast_reference_time") => 0,
            _ if axis.name.eq_ignore_ascii_case("time") => 2,
            _ => 1,
        };
        let mut found: Vec<usize> =
            (0..self.axes.len()).filter(|&axis| self.axes[axis].kind() == kind).collect();
        let best = found.iter().map(|&axis| rank(&self.axes[axis])).max();
        found.retain(|&axis| Some(rank(&self.axes[axis])) == best);
        ensure!(
            found.len() <= 1,
            "the axes {} are all of one kind; select by the name of one, or by index",
            text::join(found.iter().map(|&axis| &self.axes[axis].name), " and ")
        );
        Ok(found.pop())
    }

    fn axis_named(&self, lower: &str) -> Option<usize> {
        self.axes.iter().position(|axis| axis.name.to_lowercase() == lower)
    }

    /// The axis that `name` stands for, if there is one.
    fn axis_meant(&self, lower: &str) -> Result<Option<usize>> {
        match (self.axis_named(lower), Kind::named(lower)) {
            (None, Kind::Other) => Ok(None),
            (None, kind) => self.axis_of_kind(kind),
            (own, _) => Ok(own),
        }
    }

    /// Whether `name=` means anything here.
    pub(super) fn knows(&self, name: &str) -> bool {
        let has_values = |axis: usize| !self.axes[axis].values.is_empty();
        self.is_on_grid(name)
            || self
                .axis_meant(&name.to_lowercase())
                .map_or(true, |axis| axis.is_some_and(has_values))
    }

    /// The axis that `name` stands for, and the cells chosen on it.
    pub(super) fn select(&self, name: &str, choice: &Choice) -> Result<(usize, Vec<usize>)> {
        let lower = name.to_lowercase();
        let own_name = self.axis_named(&lower);
        let names = || self.axes.iter().map(|axis| axis.name.as_str());
        let index = self
            .axis_meant(&lower)?
            .ok_or_else(|| invalid!("{}", text::unknown("axis", name, names())))?;
        let axis = &self.axes[index];
        ensure!(
            !axis.values.is_empty(),
            "the file has no coordinate values for the axis `{}`; select it by index",
            axis.name
        );
        let cells = match axis.kind() {
            Kind::Time if lower == "month" && own_name.is_none() => axis.in_months(choice)?,
            Kind::Time => axis.in_period(choice)?,
            _ if lower == "month" => axis.in_numbered_months(choice)?,
            kind => axis.by_value(choice, |text| kind.number(text))?,
        };
        ensure!(
            !cells.is_empty(),
            "no cell matches `{name}`; the axis `{}` covers {}",
            axis.name,
            axis.describe(0..axis.length)
        );
        Ok((index, cells))
    }
}
