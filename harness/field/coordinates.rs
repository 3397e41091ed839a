//! A variable's units and axes, and finding cells by coordinate value.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::calendar::{TimeScale, month_number};
use super::selection::Choice;
use super::{Field, Region, Shape, Values};
use crate::Result;
use crate::error::{ensure, invalid};
use crate::support::text;

/// A variable's units, and the name and coordinates of each of its axes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Coordinates {
    pub(crate) units: Option<String>,
    pub(crate) description: Option<String>,
    pub(crate) axes: Vec<Axis>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Axis {
    pub name: String,
    pub length: usize,
    pub units: Option<String>,
    pub calendar: Option<String>,
    /// Empty for a dimension that has no coordinate variable.
    pub values: Vec<f64>,
    /// Each cell's two edges; empty if the file has none.
    pub bounds: Vec<[f64; 2]>,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Latitude,
    Longitude,
    Time,
    Other,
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
                && [0, axis.values.len()].contains(&axis.bounds.len())
        };
        self.axes.iter().map(|axis| &axis.length).eq(shape.extents())
            && self.axes.iter().all(consistent)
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

/// An angle in degrees, brought into [-180, 180).
fn turn(degrees: f64) -> f64 {
    (degrees + 180.0).rem_euclid(360.0) - 180.0
}

impl Kind {
    fn named(name: &str) -> Kind {
        match name {
            "lat" | "latitude" => Kind::Latitude,
            "lon" | "longitude" => Kind::Longitude,
            "time" | "date" | "year" | "month" => Kind::Time,
            _ => Kind::Other,
        }
    }

    /// A number, which on a geographic axis may end in a compass point.
    fn number(self, text: &str) -> Result<f64> {
        let (positive, negative): (&[char], &[char]) = match self {
            Kind::Latitude => (&['N', 'n'], &['S', 's']),
            Kind::Longitude => (&['E', 'e'], &['W', 'w']),
            _ => (&[], &[]),
        };
        let sign = if text.ends_with(negative) { -1.0 } else { 1.0 };
        let digits =
            text.trim_end_matches(positive).trim_end_matches(negative).trim_end_matches([' ', '°']);
        let number = digits.parse::<f64>().ok().filter(|number| number.is_finite());
        let number = sign * number.ok_or_else(|| invalid!("`{text}` is not a coordinate value"))?;
        ensure!(
            self != Kind::Latitude || number.abs() <= 90.0,
            "the latitude {text} is not between -90 and 90"
        );
        ensure!(
            self != Kind::Longitude || number.abs() <= 720.0,
            "the longitude {text} is not between -180 and 360"
        );
        Ok(number)
    }
}

impl Axis {
    fn kind(&self) -> Kind {
        let units = self.units.as_deref().unwrap_or("").to_lowercase();
        match units.strip_prefix("degree").map(|rest| rest.trim_start_matches(['s', '_', ' '])) {
            Some("north" | "n") => Kind::Latitude,
            Some("east" | "e") => Kind::Longitude,
            _ if units.contains(" since ") => Kind::Time,
            _ => Some(Kind::named(&self.name.to_lowercase()))
                .filter(|&kind| kind != Kind::Time)
                .unwrap_or(Kind::Other),
        }
    }

    /// The same axis with only these cells.
    pub fn subset(&self, cells: &[usize]) -> Axis {
        fn keep<T: Copy>(items: &[T], cells: &[usize]) -> Vec<T> {
            cells.iter().filter_map(|&cell| items.get(cell).copied()).collect()
        }
        let (values, bounds) = (keep(&self.values, cells), keep(&self.bounds, cells));
        Axis { length: cells.len(), values, bounds, ..self.clone() }
    }

    /// A cell's edges: the file's, or else half-way to its neighbours.
    fn edges(&self, cell: usize) -> [f64; 2] {
        self.bounds.get(cell).copied().unwrap_or_else(|| {
            let step = |from: usize| {
                let step = self.values.get(from + 1)? - self.values[from];
                Some(if self.kind() == Kind::Longitude { turn(step) } else { step })
            };
            let (before, after) = (cell.checked_sub(1).and_then(step), step(cell));
            let half = |step: Option<f64>| 0.5 * step.unwrap_or(0.0);
            [self.values[cell] - half(before.or(after)), self.values[cell] + half(after.or(before))]
        })
    }

    fn widths(&self, measure: impl Fn(f64, f64) -> f64) -> Vec<f64> {
        let width =
            |[from, to]: [f64; 2]| if self.length == 1 { 1.0 } else { measure(from, to).abs() };
        (0..self.length).map(|cell| width(self.edges(cell))).collect()
    }

    fn by_value(
        &self,
        choice: &Choice,
        number: impl Fn(&str) -> Result<f64>,
    ) -> Result<Vec<usize>> {
        let is_longitude = self.kind() == Kind::Longitude;
        // Coordinates are often single precision, where 0.1 is not quite the 0.1 that was typed.
        let slack = 2e-7 * self.values.iter().fold(0.0, |largest, value| value.abs().max(largest));
        let mut cells: Vec<usize> = (0..self.length).collect();
        match choice {
            Choice::Point(text) => {
                let wanted = number(text)?;
                let gap = |cell: usize| {
                    let gap = self.values[cell] - wanted;
                    if is_longitude { turn(gap).abs() } else { gap.abs() }
                };
                cells.sort_by(|&a, &b| gap(a).total_cmp(&gap(b)));
                cells.truncate(1);
                cells.retain(|&cell| {
                    let [from, to] = self.edges(cell);
                    gap(cell) <= (to - from).abs() + slack
                });
            }
            Choice::Between(from, to) => {
                let end = |text: &Option<String>| text.as_deref().map(&number).transpose();
                match (end(from)?, end(to)?) {
                    (Some(west), Some(east)) if is_longitude => {
                        let width = if east - west >= 360.0 {
                            360.0
                        } else {
                            (east - west).rem_euclid(360.0)
                        };
                        let eastward =
                            |cell: usize| (self.values[cell] - west + slack).rem_euclid(360.0);
                        cells.retain(|&cell| eastward(cell) <= width + 2.0 * slack);
                    }
                    (from, to) => {
                        let (from, to) =
                            (from.unwrap_or(f64::NEG_INFINITY), to.unwrap_or(f64::INFINITY));
                        cells.retain(|&cell| {
                            (from.min(to) - slack..=from.max(to) + slack)
                                .contains(&self.values[cell])
                        });
                    }
                }
            }
        }
        Ok(cells)
    }

    fn time_scale(&self) -> Result<TimeScale> {
        TimeScale::new(self.units.as_deref().unwrap_or(""), self.calendar.as_deref())
    }

    /// The middle of a step's bounds, because some models stamp a mean with the end of its period.
    fn middle_day(&self, scale: &TimeScale, cell: usize) -> f64 {
        scale.day(self.bounds.get(cell).map_or(self.values[cell], |[from, to]| 0.5 * (from + to)))
    }

    fn in_period(&self, choice: &Choice) -> Result<Vec<usize>> {
        let scale = self.time_scale()?;
        let (start, end) = match choice {
            Choice::Point(text) => scale.period(text)?,
            Choice::Between(from, to) => (
                from.as_ref().map_or(Ok(f64::NEG_INFINITY), |text| {
                    scale.period(text).map(|period| period.0)
                })?,
                to.as_ref()
                    .map_or(Ok(f64::INFINITY), |text| scale.period(text).map(|period| period.1))?,
            ),
        };
        let inside =
            (0..self.length).filter(|&cell| (start..end).contains(&self.middle_day(&scale, cell)));
        let mut cells: Vec<usize> = inside.collect();
        if cells.is_empty() && matches!(choice, Choice::Point(_)) {
            // A day in monthly data means the month that holds it.
            cells.extend((0..self.length).find(|&cell| {
                let [from, to] = self.edges(cell).map(|edge| scale.day(edge));
                (from.min(to)..from.max(to)).contains(&(0.5 * (start + end)))
            }));
        }
        Ok(cells)
    }

    fn in_months(&self, choice: &Choice) -> Result<Vec<usize>> {
        let scale = self.time_scale()?;
        let (first, last) = match choice {
            Choice::Point(text) => (month_number(text)?, month_number(text)?),
            Choice::Between(from, to) => (
                from.as_deref().map_or(Ok(1), month_number)?,
                to.as_deref().map_or(Ok(12), month_number)?,
            ),
        };
        let months_after_first = |month: i64| (month - first).rem_euclid(12);
        let month = |cell| scale.date(self.middle_day(&scale, cell)).1;
        Ok((0..self.length)
            .filter(|&cell| months_after_first(month(cell)) <= months_after_first(last))
            .collect())
    }

    pub fn describe(&self, cells: Range<usize>) -> String {
        let scale = self.time_scale().ok();
        let label = |cell: usize| match (self.values.get(cell), &scale) {
            (None, _) => format!("#{cell}"),
            (Some(_), Some(scale)) => {
                let (year, month, day) = scale.date(self.middle_day(scale, cell));
                format!("{year:04}-{month:02}-{day:02}")
            }
            (Some(&value), None) => (value as f32).to_string(),
        };
        match cells.len() {
            1 => label(cells.start),
            _ => format!("{} to {}", label(cells.start), label(cells.end - 1)),
        }
    }
}
