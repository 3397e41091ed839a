//! Finding a time axis's steps by date.

use std::ops::Range;

use super::calendar::TimeScale;
use super::date::month_number;
use super::{Axis, Kind};
use crate::Result;
use crate::error::{ensure, invalid};
use crate::field::selection::Choice;

/// The months from the first to the last, which may be in the next year.
fn months_in(choice: &Choice) -> Result<Vec<i64>> {
    let (first, last) = match choice {
        Choice::Point(text) => (month_number(text)?, month_number(text)?),
        Choice::Between(from, to) => (
            from.as_deref().map_or(Ok(1), month_number)?,
            to.as_deref().map_or(Ok(12), month_number)?,
        ),
    };
    Ok((0..=(last - first).rem_euclid(12)).map(|later| (first + later - 1) % 12 + 1).collect())
}

impl Axis {
    pub(super) fn time_scale(&self) -> Result<TimeScale> {
        TimeScale::new(self.units.as_deref().unwrap_or(""), self.calendar.as_deref())
    }

    /// The middle of a step's bounds, because some models stamp a mean with the end of its period.
    pub(super) fn middle_day(&self, scale: &TimeScale, cell: usize) -> f64 {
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
            let holding = (0..self.length).find(|&cell| {
                let days = self.days_covered(&scale, cell);
                days.contains(&(0.5 * (start + end))) && end - start <= days.end - days.start
            });
            // An axis that was merged with an ensemble's has each step once for every member.
            let stamp = holding.map(|cell| self.values[cell]);
            cells.extend((0..self.length).filter(|&cell| Some(self.values[cell]) == stamp));
        }
        Ok(cells)
    }

    pub(super) fn in_months(&self, choice: &Choice) -> Result<Vec<usize>> {
        let scale = self.time_scale()?;
        let months = months_in(choice)?;
        let is_a_year = |&[from, to]: &[f64; 2]| (scale.day(to) - scale.day(from)).abs() >= 360.0;
        ensure!(
            months.len() == 12 || !self.bounds.iter().any(is_a_year),
            "the steps of `{}` are a year or longer, so none is of one month; select them by year",
            self.name
        );
        let month = |cell| scale.date(self.middle_day(&scale, cell)).1;
        Ok((0..self.length).filter(|&cell| months.contains(&month(cell))).collect())
    }

    /// On an axis whose values are the months' own numbers, as a climatology's often are.
    pub(super) fn in_numbered_months(&self, choice: &Choice) -> Result<Vec<usize>> {
        if !self.values.iter().all(|value| value.fract() == 0.0 && (1.0..=12.0).contains(value)) {
            return self.by_value(choice, |text| {
                Kind::Other.number(text).map_err(|_| {
                    invalid!(
                        "the values of `{}` are not the months 1 to 12; select by value",
                        self.name
                    )
                })
            });
        }
        let months = months_in(choice)?;
        Ok((0..self.length).filter(|&cell| months.contains(&(self.values[cell] as i64))).collect())
    }

    /// For each step of `other`, the one here that holds its date.
    pub(super) fn steps_holding(
        &self,
        scale: &TimeScale,
        other: &Axis,
        other_scale: &TimeScale,
    ) -> Vec<Option<usize>> {
        let mut steps: Vec<(Range<f64>, usize)> =
            (0..self.length).map(|cell| (self.days_covered(scale, cell), cell)).collect();
        steps.sort_by(|a, b| a.0.start.total_cmp(&b.0.start));
        let holding = |cell: usize| {
            let day = scale.same_date(other_scale, other.middle_day(other_scale, cell));
            let (days, step) =
                steps[..steps.partition_point(|(days, _)| days.start <= day)].last()?;
            days.contains(&day).then_some(*step)
        };
        (0..other.length).map(holding).collect()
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
