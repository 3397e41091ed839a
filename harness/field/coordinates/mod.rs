//! A variable's units and axes, and finding cells by coordinate value.

mod axis;
mod calendar;
mod time;

use serde::{Deserialize, Serialize};

use super::selection::Choice;
use super::{Field, Region, Shape, Values};
use crate::Result;
use crate::error::{ensure, invalid};
use crate::support::text;
pub(crate) use axis::Axis;
use axis::{Kind, turn};
use calendar::month_number;

/// A variable's units, and the name and coordinates of each of its axes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Coordinates {
    pub(crate) units: Option<String>,
    pub(crate) description: Option<String>,
    pub(crate) axes: Vec<Axis>,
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
        text::join(axes, ", ")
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
    }

    /// The first axis, time aside, on which the same index is another place in `other`, as each has it.
    pub(crate) fn first_difference(&self, other: &Coordinates) -> Option<[String; 2]> {
        let mut pairs = self.axes.iter().zip(&other.axes);
        let (ours, theirs) =
            pairs.find(|(ours, theirs)| ours.kind() != Kind::Time && !ours.agrees_with(theirs))?;
        Some([ours, theirs].map(|axis| format!("{} {}", axis.name, axis.describe(0..axis.length))))
    }

    /// The axis that `name` stands for, and the cells chosen on it.
    pub(super) fn select(&self, name: &str, choice: &Choice) -> Result<(usize, Vec<usize>)> {
        let lower = name.to_lowercase();
        let own_name = self.axes.iter().position(|axis| axis.name.to_lowercase() == lower);
        let kind = Some(Kind::named(&lower)).filter(|&kind| kind != Kind::Other);
        let by_kind = || self.axes.iter().position(|axis| Some(axis.kind()) == kind);
        let names = || self.axes.iter().map(|axis| axis.name.as_str());
        let index = own_name
            .or_else(by_kind)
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
            _ if lower == "month" => {
                axis.by_value(choice, |text| Ok(month_number(text)? as f64))?
            }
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

    /// Weights proportional to each cell's area on the sphere, which broadcast over the field.
    pub(crate) fn area_weights(&self) -> Result<Field> {
        let find =
            |kind| self.axes.iter().position(|axis| axis.kind() == kind && !axis.values.is_empty());
        let latitude = find(Kind::Latitude).ok_or_else(|| {
            invalid!("area weights need a latitude axis, and this field has none")
        })?;
        let mut factors = vec![vec![1.0]; self.axes.len()];
        let sine = |degrees: f64| degrees.clamp(-90.0, 90.0).to_radians().sin();
        factors[latitude] = self.axes[latitude].widths(|from, to| sine(to) - sine(from));
        if let Some(longitude) = find(Kind::Longitude) {
            let within_a_turn = |from: f64, to: f64| {
                if (to - from).abs() == 360.0 { 360.0 } else { turn(to - from) }
            };
            factors[longitude] = self.axes[longitude].widths(within_a_turn);
        }
        let shape = Shape::new(&factors.iter().map(Vec::len).collect::<Vec<_>>())?;
        let weights = factors.iter().fold(vec![1.0], |outer, inner| {
            outer.iter().flat_map(|a| inner.iter().map(move |b| a * b)).collect()
        });
        Field::new(shape, Values::F64(weights))
    }
}
