//! Bringing an axis, as its file has it, to degrees, a time since an epoch, and bounds that can be trusted.

use super::axis::{compass_point, is_radians, turn};
use super::calendar::TimeScale;
use super::{Axis, Kind};

/// What a date written as a number is counted from.
const DAYS: &str = "days since 1970-01-01";

impl Kind {
    /// The factor that turns a latitude or longitude in `units` into degrees north or east.
    pub(crate) fn degrees_in(units: Option<&str>) -> f64 {
        let units = units.unwrap_or("").to_lowercase();
        match compass_point(&units) {
            Some("south" | "west" | "w") => -1.0,
            _ if is_radians(&units) => 1f64.to_degrees(),
            _ => 1.0,
        }
    }
}

/// A unit's size in the base unit of its quantity.
fn size_of_unit(units: &str) -> Option<(f64, &'static str)> {
    Some(match units.to_lowercase().trim_end_matches('s') {
        "km" | "kilometer" | "kilometre" => (1e3, "m"),
        "m" | "meter" | "metre" => (1.0, "m"),
        "cm" | "centimeter" | "centimetre" => (1e-2, "m"),
        "mm" | "millimeter" | "millimetre" => (1e-3, "m"),
        "pa" | "pascal" => (1.0, "Pa"),
        "hpa" | "mb" | "mbar" | "millibar" => (1e2, "Pa"),
        "kpa" => (1e3, "Pa"),
        "dbar" | "decibar" => (1e4, "Pa"),
        "bar" => (1e5, "Pa"),
        other if is_radians(other) || compass_point(other).is_some() => {
            (Kind::degrees_in(Some(units)), "degree")
        }
        _ => return None,
    })
}

impl Axis {
    /// Converts bounds that have units of their own. Those that cannot be converted face the check of [`Axis::mend`].
    pub fn convert_bounds(&mut self, units: &str) {
        let own = self.units.as_deref().unwrap_or("");
        let edges = self.bounds.as_flattened_mut().iter_mut();
        if own == units {
            return;
        }
        match [units, own].map(|units| TimeScale::new(units, self.calendar.as_deref())) {
            [Ok(from), Ok(to)] => edges.for_each(|edge| *edge = to.value(from.day(*edge))),
            _ => {
                if let Some((from, to)) =
                    size_of_unit(units).zip(size_of_unit(own)).filter(|(from, to)| from.1 == to.1)
                {
                    edges.for_each(|edge| *edge *= from.0 / to.0);
                }
            }
        }
    }

    /// Returns a warning if the bounds had to be dropped.
    pub fn mend(&mut self, is_climatology: bool) -> Option<String> {
        self.unpack_dates();
        let (kind, factor) = (self.kind(), Kind::degrees_in(self.units.as_deref()));
        let is_rotated =
            matches!(self.standard_name.as_deref(), Some("grid_latitude" | "grid_longitude"));
        if factor != 1.0 && (is_rotated || matches!(kind, Kind::Latitude | Kind::Longitude)) {
            self.numbers().for_each(|number| *number *= factor);
            let units = match kind {
                Kind::Latitude => "degrees_north",
                Kind::Longitude => "degrees_east",
                _ => "degrees",
            };
            self.units = Some(units.to_owned());
        }
        if self.bounds.is_empty() {
            return None;
        }
        if let Ok(scale) = self.time_scale() {
            self.fold_climatology(&scale, is_climatology);
        }
        // Tools that flip an axis often leave its bounds as they were.
        let flipped = self.bounds.iter().rev().copied().collect();
        let fault = self.settle_bounds(kind)?;
        self.bounds = flipped;
        self.settle_bounds(kind)?;
        let is_instants = kind == Kind::Time
            && self
                .bounds
                .iter()
                .rev()
                .zip(&self.values)
                .all(|(edges, &value)| *edges == [value; 2]);
        self.bounds.clear();
        (!is_instants).then(|| {
            format!("the bounds of `{}` {fault}, so its values alone place its cells", self.name)
        })
    }

    fn numbers(&mut self) -> impl Iterator<Item = &mut f64> {
        let edges = self.bounds.iter_mut().chain(&mut self.inferred_bounds).flatten();
        self.values.iter_mut().chain(edges)
    }

    /// Brings longitudes' bounds to their cell's side of the seam, and says what is still wrong with them.
    fn settle_bounds(&mut self, kind: Kind) -> Option<&'static str> {
        if kind == Kind::Longitude {
            for (edges, &value) in self.bounds.iter_mut().zip(&self.values) {
                let is_far = edges.iter().any(|edge| (edge - value).abs() > 180.0);
                if is_far && (edges[1] - edges[0]).abs() != 360.0 {
                    *edges = edges.map(|edge| value + turn(edge - value));
                }
            }
        }
        let spans: Vec<(f64, f64)> =
            self.bounds.iter().map(|&[a, b]| (a.min(b), a.max(b))).collect();
        // A mean may be stamped a little after its period.
        let (reach, slack) = (if kind == Kind::Time { 1.0 } else { 0.01 }, self.slack());
        let strays = spans.iter().zip(&self.values).any(|(&(from, to), value)| {
            let margin = reach * (to - from) + slack;
            !(from - margin..=to + margin).contains(value)
        });
        let overlaps = spans.windows(2).filter(|pair| {
            let [(a, b), (c, d)] = [pair[0], pair[1]];
            b.min(d) - a.max(c) > 0.25 * (b - a).min(d - c)
        });
        if 2 * spans.iter().filter(|(from, to)| from == to).count() > spans.len() {
            Some("have no width")
        } else if strays {
            Some("do not hold its values")
        } else if kind != Kind::Other && 2 * overlaps.count() >= spans.len() {
            Some("overlap")
        } else {
            None
        }
    }

    /// A climatology's January runs from the first year's 1 January to the last year's 1 February.
    /// It becomes the January of its stamp's year.
    fn fold_climatology(&mut self, scale: &TimeScale, is_declared: bool) {
        let days = |&[a, b]: &[f64; 2]| [a.min(b), a.max(b)].map(|edge| scale.day(edge));
        let first = days(&self.bounds[0])[0];
        let spans_years = self.bounds.iter().map(days).all(|[from, to]| {
            to - from > 366.0
                && (is_declared
                    || self.length > 1 && (from - first).abs() < 360.0 && to - from > 720.0)
        });
        if !spans_years {
            return;
        }
        for (edges, &value) in self.bounds.iter_mut().zip(&self.values) {
            let in_year = |day: f64, year: i64| {
                let (_, month, of_month) = scale.date(day);
                scale.first_of(year, month) + (of_month - 1) as f64 + day.rem_euclid(1.0)
            };
            let ([from, to], stamp) = (days(edges), scale.day(value));
            let starting_in = |year: i64| {
                let start = in_year(from, year);
                [start, in_year(to, year + i64::from(in_year(to, year) <= start))]
            };
            let year = scale.date(stamp).0;
            let [earlier, own] = [year - 1, year].map(starting_in);
            let folded = if stamp <= earlier[1] { earlier } else { own };
            *edges = folded.map(|day| scale.value(day));
        }
        // A stamp in the middle of all the years may be in any month.
        for (&[from, to], value) in self.bounds.iter().zip(&mut self.values) {
            if !(from..=to).contains(value) {
                *value = 0.5 * (from + to);
            }
        }
    }

    /// Turns dates that are written as numbers, such as 20050716.5, into days since an epoch.
    fn unpack_dates(&mut self) {
        let units = self.units.as_deref().unwrap_or("").to_lowercase();
        let is_named_so =
            ["time", "date"].iter().any(|word| self.name.to_lowercase().contains(word));
        let digits = match units.trim_end_matches(".%f") {
            "day as %y%m%d" | "yyyymmdd" => 8,
            "month as %y%m" | "yyyymm" => 6,
            "year as %y" => 4,
            "yyyymmddhh" => 10,
            // With no units, only a year that data may well have tells a date from a count.
            "" if is_named_so => {
                let are_dates = |digits: &usize| {
                    let year = |value: f64| value / 10f64.powi(*digits as i32 - 4);
                    self.values.iter().all(|&value| (1700.0..2400.0).contains(&year(value)))
                };
                let Some(digits) = [6, 8, 10, 12].into_iter().find(are_dates) else { return };
                digits
            }
            _ => return,
        };
        let Ok(scale) = TimeScale::new(DAYS, self.calendar.as_deref()) else { return };
        let convert = |number: f64| {
            let (start, end) = scale
                .period(&format!("{:0digits$}", number as u64))
                .ok()
                .filter(|_| number >= 0.0)?;
            match digits {
                // Six digits that end in no month pass for a year.
                6 if end - start > 31.0 => None,
                10.. => Some(scale.value(scale.day(scale.value(0.5 * (start + end))))),
                _ => Some(scale.value(start + number.fract() * (end - start))),
            }
        };
        let convert_all = |numbers: &[f64]| {
            numbers.iter().map(|&number| convert(number)).collect::<Option<Vec<f64>>>()
        };
        if let Some(values) = convert_all(&self.values).filter(|values| !values.is_empty()) {
            self.bounds =
                convert_all(self.bounds.as_flattened()).unwrap_or_default().as_chunks().0.to_vec();
            (self.values, self.inferred_bounds, self.units) =
                (values, Vec::new(), Some(DAYS.to_owned()));
        }
    }
}
