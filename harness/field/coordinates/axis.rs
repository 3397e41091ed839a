//! One axis: what it measures, and finding cells by value.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::calendar::split_units;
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
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub standard_name: Option<String>,
    /// Empty for a dimension that has no coordinate variable.
    pub values: Vec<f64>,
    /// Each cell's two edges; empty if the file has none.
    pub bounds: Vec<[f64; 2]>,
    /// In place of those, the edges that the cells had before a slice took their neighbours away.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub inferred_bounds: Vec<[f64; 2]>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Latitude,
    Longitude,
    Time,
    Other,
}

/// What an axis is called whose cells are points, and cover nothing between them.
pub(super) const STATIONS: [&str; 3] = ["station", "stn", "site"];

/// An angle in degrees, brought into [-180, 180).
pub(super) fn turn(degrees: f64) -> f64 {
    (degrees + 180.0).rem_euclid(360.0) - 180.0
}

/// What follows `degrees` in lower-case units; `None` for other units.
pub(super) fn compass_point(units: &str) -> Option<&str> {
    let rest = ["degrees", "degree", "deg", "°"].iter().find_map(|word| units.strip_prefix(word));
    rest.map(|rest| rest.trim_matches(['_', ' ', '.', '-']))
}

pub(super) fn is_radians(units: &str) -> bool {
    ["radians", "radian", "rad"].iter().any(|known| known.eq_ignore_ascii_case(units))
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

    /// What a coordinate measures. Its name counts only where its attributes leave that open.
    pub(crate) fn of(name: &str, units: Option<&str>, standard_name: Option<&str>) -> Kind {
        let units = units.unwrap_or("").to_lowercase();
        match (standard_name.unwrap_or(""), compass_point(&units)) {
            ("grid_latitude" | "grid_longitude", _) => Kind::Other,
            (name, _) if name.starts_with("projection_") => Kind::Other,
            (_, Some("north" | "n" | "south")) => Kind::Latitude,
            (_, Some("east" | "e" | "west" | "w")) => Kind::Longitude,
            _ if split_units(&units).is_some() => Kind::Time,
            (_, None) if !units.is_empty() && !is_radians(&units) => Kind::Other,
            (standard_name, _) => [standard_name, &name.to_lowercase()]
                .into_iter()
                .map(Kind::named)
                .find(|kind| matches!(kind, Kind::Latitude | Kind::Longitude))
                .unwrap_or(Kind::Other),
        }
    }

    /// The way from one value to another, which for longitudes is the short one.
    pub(super) fn step(self, from: f64, to: f64) -> f64 {
        if self == Kind::Longitude { turn(to - from) } else { to - from }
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
    pub fn kind(&self) -> Kind {
        let ends = self.values.first().into_iter().chain(self.values.last());
        match Kind::of(&self.name, self.units.as_deref(), self.standard_name.as_deref()) {
            // Row numbers under the name `lat`.
            Kind::Latitude
                if self.units.is_none() && ends.into_iter().any(|end| end.abs() > 91.0) =>
            {
                Kind::Other
            }
            kind => kind,
        }
    }

    /// Plain HDF5 has no names, and readers make them up.
    pub fn is_named(&self) -> bool {
        !self.values.is_empty() || !self.name.trim_start_matches("phony_").starts_with("dim_")
    }

    /// Whether one of these words, or its plural, is in its name or standard name.
    pub(super) fn is_called(&self, words: &[&str]) -> bool {
        let names = self.standard_name.iter().chain([&self.name]);
        names
            .flat_map(|name| name.split('_'))
            .map(str::to_lowercase)
            .any(|word| words.contains(&&word[..]) || words.contains(&word.trim_end_matches('s')))
    }

    /// Whether its values only label its cells, so that nothing lies between two of them.
    fn holds_labels(&self) -> bool {
        const COUNTED: [&str; 8] =
            ["member", "realization", "ens", "ensemble", "number", "id", "year", "month"];
        let is_counted = self.is_called(&COUNTED) || self.is_called(&STATIONS);
        self.kind() == Kind::Other
            && (!self.has_edges() || is_counted && self.values.iter().all(|at| at.fract() == 0.0))
    }

    /// The same axis with only these cells.
    pub fn subset(&self, cells: &[usize]) -> Axis {
        fn keep<T: Copy>(items: &[T], cells: &[usize]) -> Vec<T> {
            cells.iter().filter_map(|&cell| items.get(cell).copied()).collect()
        }
        let (values, bounds) = (keep(&self.values, cells), keep(&self.bounds, cells));
        let infers = bounds.is_empty() && !values.is_empty() && cells.len() != self.length;
        let inferred_bounds = if infers {
            keep(&self.all_edges(), cells)
        } else {
            keep(&self.inferred_bounds, cells)
        };
        Axis { length: cells.len(), values, bounds, inferred_bounds, ..self.clone() }
    }

    /// Whether each cell is at the same place on both, as far as is known.
    pub(super) fn agrees_with(&self, other: &Axis) -> bool {
        let (slack, kind) = (self.slack().max(other.slack()), self.kind());
        self.values
            .iter()
            .zip(&other.values)
            .all(|(&ours, &theirs)| kind.step(ours, theirs).abs() <= slack)
    }

    /// Coordinates are often single precision, where 0.1 is not quite the 0.1 that was typed. But no
    /// rounding is a real part of a cell.
    pub(super) fn slack(&self) -> f64 {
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

    /// The cell that holds a value.
    fn holding(&self, wanted: f64) -> Result<Option<usize>> {
        let (kind, slack, edges) = (self.kind(), self.slack(), self.all_edges());
        let offset = |cell: usize| kind.step(self.values[cell], wanted);
        let reach = |cell: usize| {
            let [from, to] = edges[cell].map(|edge| edge - self.values[cell]);
            (from.min(to), from.max(to))
        };
        let nearest_of = |holds: &dyn Fn(usize) -> bool| {
            let cells = (0..self.length).filter(|&cell| holds(cell));
            cells.min_by(|&a, &b| offset(a).abs().total_cmp(&offset(b).abs()))
        };
        let is_within =
            |cell: usize| (reach(cell).0 - slack..=reach(cell).1 + slack).contains(&offset(cell));
        let exact = nearest_of(&|cell| offset(cell).abs() <= slack);
        if exact.is_some() || !self.bounds.is_empty() {
            // An edge that two cells share belongs to the greater.
            let is_inside = |cell: usize| is_within(cell) && offset(cell) < reach(cell).1 - slack;
            return Ok(exact.or_else(|| nearest_of(&is_inside)).or_else(|| nearest_of(&is_within)));
        }
        let is_among_values = |value: f64| {
            self.values.iter().any(|&own| own <= value)
                && self.values.iter().any(|&own| own >= value)
        };
        let units = self.units.as_deref().unwrap_or("").to_lowercase();
        ensure!(
            !(["pa", "pascal", "pascals"].contains(&units.as_str())
                && wanted <= 1100.0
                && is_among_values(100.0 * wanted)),
            "no cell of `{}` is at {wanted} Pa; for {wanted} hPa, write {}",
            self.name,
            100.0 * wanted
        );
        let is_past_uneven_levels =
            kind == Kind::Other && !is_among_values(wanted) && !self.is_evenly_spaced();
        if self.holds_labels() || is_past_uneven_levels {
            return Ok(None);
        }
        // The last row of a Gaussian grid reaches a little over half a step, to the pole.
        let is_in_cap = |cell: usize| {
            let own = self.values[cell];
            kind == Kind::Latitude
                && own * offset(cell) > 0.0
                && 90.0 - own.abs() <= reach(cell).1 - reach(cell).0
        };
        Ok(nearest_of(&|cell| is_within(cell) || is_in_cap(cell)))
    }

    pub(super) fn by_value(
        &self,
        choice: &Choice,
        number: impl Fn(&str) -> Result<f64>,
    ) -> Result<Vec<usize>> {
        let (is_longitude, slack) = (self.kind() == Kind::Longitude, self.slack());
        let mut cells: Vec<usize> = (0..self.length).collect();
        match choice {
            Choice::Point(text) => cells = Vec::from_iter(self.holding(number(text)?)?),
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
        if is_longitude {
            let firsts = self.first_at_same_longitude();
            cells.iter_mut().for_each(|cell| *cell = firsts[*cell]);
            cells.sort_unstable();
            cells.dedup();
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
