//! Finding a time axis's steps by date.

use std::ops::Range;

use super::Axis;
use super::calendar::TimeScale;
use super::date::month_number;
use crate::Result;
use crate::field::selection::Choice;

impl Axis {
    pub(super) fn time_scale(&self) -> Result<TimeScale> {
        TimeScale::new(self.units.as_deref().unwrap_or(""), self.calendar.as_deref())
    }

    /// The middle of a step's bounds, because some models stamp a mean with the end of its period.
    fn middle_day(&self, scale: &TimeScale, cell: usize) -> f64 {
        scale.day(self.bounds.get(cell).map_or(self.values[cell], |[from, to]| 0.5 * (from + to)))
    }

    pub(super) fn in_period(&self, choice: &Choice) -> Result<Vec<usize>> {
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
                let days = self.days_covered(&scale, cell);
                days.contains(&(0.5 * (start + end))) && end - start <= days.end - days.start
            }));
        }
        Ok(cells)
    }

    pub(super) fn in_months(&self, choice: &Choice) -> Result<Vec<usize>> {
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

    /// The days that a step stands for. A bare stamp may be anywhere in its day, month or year, so
    /// steps that far apart stand for the one that holds them.
    fn days_covered(&self, scale: &TimeScale, cell: usize) -> Range<f64> {
        let [from, to] = self.edges(cell).map(|edge| scale.day(edge));
        let stamp = scale.day(self.values[cell]);
        let (year, month, day) = scale.date(stamp);
        // A stamp elsewhere in the year is of one month, as in a series of Februaries.
        let marks_a_year = matches!((month, day), (1, 1) | (6, 30) | (7, 1..=2) | (12, 30..));
        match (to - from).abs() {
            _ if !self.bounds.is_empty() => from.min(to)..from.max(to),
            1.0 => stamp.floor()..stamp.floor() + 1.0,
            28.0..=31.0 => scale.first_of(year, month)..scale.first_of(year, month + 1),
            360.0..=366.0 if marks_a_year => scale.first_of(year, 1)..scale.first_of(year + 1, 1),
            // Nothing tells a season's mean from one month of it.
            31.0.. => scale.first_of(year, month)..scale.first_of(year, month + 1),
            _ => {
                let ends = [0, self.length - 1].map(|end| scale.day(self.values[end]).floor());
                let (first, last) = (ends[0].min(ends[1]), ends[0].max(ends[1]));
                from.min(to).max(first)..from.max(to).min(last + 1.0)
            }
        }
    }

    /// A step's date, and its time of day if steps are shorter than a day.
    pub(super) fn date_label(&self, scale: &TimeScale, cell: usize) -> String {
        let middle = self.middle_day(scale, cell);
        let ((year, month, day), [from, to]) =
            (scale.date(middle), self.edges(cell).map(|edge| scale.day(edge)));
        let date = format!("{year:04}-{month:02}-{day:02}");
        let seconds = (middle.rem_euclid(1.0) * 86400.0).round() as u32;
        match (seconds / 3600, seconds / 60 % 60, seconds % 60) {
            _ if from == to || (to - from).abs() >= 1.0 => date,
            (hour, minute, 0) => format!("{date}T{hour:02}:{minute:02}"),
            (hour, minute, second) => format!("{date}T{hour:02}:{minute:02}:{second:02}"),
        }
    }
}
