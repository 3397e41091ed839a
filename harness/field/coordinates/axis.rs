//! One axis: what it measures, its cells' edges, and finding cells by value.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::error::{ensure, invalid};
use crate::field::Dtype;
use crate::field::selection::Choice;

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
    /// In place of those, the edges that the cells had before a slice took their neighbours away.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub inferred_bounds: Vec<[f64; 2]>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Latitude,
    Longitude,
    Time,
    Other,
}

/// An angle in degrees, brought into [-180, 180).
pub(super) fn turn(degrees: f64) -> f64 {
    (degrees + 180.0).rem_euclid(360.0) - 180.0
}

impl Kind {
    pub(super) fn named(name: &str) -> Kind {
        match name {
            "lat" | "latitude" => Kind::Latitude,
            "lon" | "longitude" => Kind::Longitude,
            "time" | "date" | "year" | "month" => Kind::Time,
            _ => Kind::Other,
        }
    }

    /// A number, which on a geographic axis may end in a compass point.
    pub(super) fn number(self, text: &str) -> Result<f64> {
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
    pub(super) fn kind(&self) -> Kind {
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
        let infers = bounds.is_empty() && !values.is_empty() && cells.len() < self.length;
        let inferred_bounds = if infers {
            cells.iter().map(|&cell| self.edges(cell)).collect()
        } else {
            keep(&self.inferred_bounds, cells)
        };
        Axis { length: cells.len(), values, bounds, inferred_bounds, ..self.clone() }
    }

    /// Whether each cell is at the same place on both, as far as is known.
    pub(super) fn agrees_with(&self, other: &Axis) -> bool {
        let slack = self.slack().max(other.slack());
        self.values
            .iter()
            .zip(&other.values)
            .all(|(&ours, &theirs)| self.step(ours, theirs).abs() <= slack)
    }

    /// The way from one value to another, which for longitudes is the short one.
    fn step(&self, from: f64, to: f64) -> f64 {
        if self.kind() == Kind::Longitude { turn(to - from) } else { to - from }
    }

    /// Coordinates are often single precision, where 0.1 is not quite the 0.1 that was typed. But no
    /// rounding is a real part of a cell.
    fn slack(&self) -> f64 {
        let largest = self.values.iter().fold(0.0, |largest, value| value.abs().max(largest));
        let steps = self.values.windows(2).map(|pair| 0.01 * (pair[1] - pair[0]).abs());
        steps.fold(2e-7 * largest, f64::min)
    }

    /// A longitude in the axis's own convention, if it is not on the axis as written.
    fn own_longitude(&self, degrees: f64) -> f64 {
        let (west, east) = self
            .values
            .iter()
            .fold((f64::MAX, f64::MIN), |(west, east), &value| (west.min(value), east.max(value)));
        let (middle, [from, to]) = (0.5 * (west + east), self.edges(0));
        if (degrees - middle).abs() <= 0.5 * (east - west) + (to - from).abs() {
            degrees
        } else {
            middle + turn(degrees - middle)
        }
    }

    /// A cell's edges: the file's, or else half-way to its neighbours.
    pub(super) fn edges(&self, cell: usize) -> [f64; 2] {
        self.bounds.get(cell).or(self.inferred_bounds.get(cell)).copied().unwrap_or_else(|| {
            let step =
                |from: usize| Some(self.step(self.values[from], *self.values.get(from + 1)?));
            let (before, after) = (cell.checked_sub(1).and_then(step), step(cell));
            let half = |step: Option<f64>| 0.5 * step.unwrap_or(0.0);
            [self.values[cell] - half(before.or(after)), self.values[cell] + half(after.or(before))]
        })
    }

    pub(super) fn widths(&self, measure: impl Fn(f64, f64) -> f64) -> Vec<f64> {
        let width =
            |[from, to]: [f64; 2]| if self.length == 1 { 1.0 } else { measure(from, to).abs() };
        (0..self.length).map(|cell| width(self.edges(cell))).collect()
    }

    pub(super) fn by_value(
        &self,
        choice: &Choice,
        number: impl Fn(&str) -> Result<f64>,
    ) -> Result<Vec<usize>> {
        let (is_longitude, slack) = (self.kind() == Kind::Longitude, self.slack());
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
                        let own =
                            |end: f64| if is_longitude { self.own_longitude(end) } else { end };
                        let (from, to) =
                            (from.map_or(f64::NEG_INFINITY, own), to.map_or(f64::INFINITY, own));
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

    pub fn describe(&self, cells: Range<usize>) -> String {
        let scale = self.time_scale().ok();
        let label = |cell: usize| match (self.values.get(cell), &scale) {
            (None, _) => format!("#{cell}"),
            (Some(_), Some(scale)) => self.date_label(scale, cell),
            (Some(&value), None) if Dtype::F32.ulp(value) <= self.slack() => {
                (value as f32).to_string()
            }
            (Some(value), None) => value.to_string(),
        };
        match cells.len() {
            1 => label(cells.start),
            _ => format!("{} to {}", label(cells.start), label(cells.end - 1)),
        }
    }
}
