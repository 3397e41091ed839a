//! A chart's axes, and where their ticks go.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

use super::canvas::printable;

#[derive(Clone, Default)]
pub(super) struct Axis {
    pub label: &'static str,
    pub is_log: bool,
    /// Points beyond these are drawn at them.
    pub limits: Option<(f64, f64)>,
    /// Names for 0, 1, 2 and so on, in place of numbers.
    pub categories: Vec<String>,
}

impl Axis {
    pub fn linear(label: &'static str) -> Axis {
        Axis { label, ..Axis::default() }
    }

    pub fn log(label: &'static str) -> Axis {
        Axis { label, is_log: true, ..Axis::default() }
    }

    pub fn within(self, low: f64, high: f64) -> Axis {
        Axis { limits: Some((low, high)), ..self }
    }

    pub fn clips(&self, value: f64) -> bool {
        self.limits.is_some_and(|(low, high)| value < low || value > high)
    }

    /// Where a value goes, or `None` if it has no place.
    pub fn place(&self, value: f64) -> Option<f64> {
        let value = self.limits.map_or(value, |(low, high)| value.clamp(low, high));
        Some(if self.is_log { value.log10() } else { value }).filter(|place| place.is_finite())
    }
}

/// An axis fitted to one panel, in placed units.
#[derive(Clone)]
pub(super) struct Scale {
    pub range: Range<f64>,
    pub ticks: Vec<(f64, String)>,
}

impl Scale {
    pub fn fit(axis: &Axis, places: impl Iterator<Item = f64>) -> Scale {
        if !axis.categories.is_empty() {
            let ticks = axis
                .categories
                .iter()
                .enumerate()
                .map(|(place, name)| (place as f64, printable(name, 60)))
                .collect();
            return Scale { range: -0.7..axis.categories.len() as f64 - 0.3, ticks };
        }
        let (low, high) = places
            .fold(None, |span, place| {
                Some(span.map_or((place, place), |(low, high): (f64, f64)| {
                    (low.min(place), high.max(place))
                }))
            })
            .unwrap_or((0.0, 1.0));
        let margin = if high - low > 1e-9 * high.abs() { 0.06 * (high - low) } else { 0.5 };
        let range = low - margin..high + margin;
        let decades = || range.start.floor() as i32..=range.end.ceil() as i32;
        let in_each_decade = |steps: &[f64]| {
            decades()
                .flat_map(|decade| steps.iter().map(move |step| step * 10f64.powi(decade)))
                .collect()
        };
        let values: Vec<f64> = match range.end - range.start {
            span if axis.is_log && span > 2.4 => decades()
                .step_by((span / 5.0).ceil() as usize)
                .map(|decade| 10f64.powi(decade))
                .collect(),
            span if axis.is_log && span > 0.9 => in_each_decade(&[1.0, 2.0, 5.0]),
            span if axis.is_log && span > 0.5 => in_each_decade(&[1.0, 1.5, 2.0, 3.0, 5.0, 7.0]),
            _ if axis.is_log => round_steps(10f64.powf(range.start), 10f64.powf(range.end)),
            _ => round_steps(range.start, range.end),
        };
        let ticks = values
            .into_iter()
            .map(|value| (if axis.is_log { value.log10() } else { value }, tick_label(value)));
        Scale { ticks: ticks.filter(|(place, _)| range.contains(place)).collect(), range }
    }
}

fn round_steps(low: f64, high: f64) -> Vec<f64> {
    let magnitude = 10f64.powf(((high - low) / 6.0).log10().floor());
    let step = magnitude
        * [1.0, 2.0, 5.0]
            .into_iter()
            .find(|step| (high - low) / (step * magnitude) <= 6.0)
            .unwrap_or(10.0);
    ((low / step).ceil() as i64..=(high / step).floor() as i64)
        .map(|count| count as f64 * step)
        .collect()
}

fn tick_label(value: f64) -> String {
    let rounded: f64 = format!("{value:.8e}").parse().unwrap_or(value);
    if rounded == 0.0 || (0.01..1e5).contains(&rounded.abs()) {
        (rounded + 0.0).to_string()
    } else {
        format!("{rounded:e}")
    }
}

impl Ranged for Scale {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, place: &f64, (from, to): (i32, i32)) -> i32 {
        from + (f64::from(to - from) * (place - self.range.start)
            / (self.range.end - self.range.start))
            .round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        self.ticks
            .iter()
            .map(|(place, _)| *place)
            .filter(|_| !hint.weight().allow_light_points())
            .collect()
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}

impl ValueFormatter<f64> for Scale {
    fn format_ext(&self, place: &f64) -> String {
        self.ticks
            .iter()
            .find(|(tick, _)| tick == place)
            .map_or(String::new(), |(_, label)| label.clone())
    }
}
