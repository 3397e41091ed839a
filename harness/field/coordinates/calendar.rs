//! Dates in the calendars of the CF conventions, as days on a continuous scale.

use super::date::Date;
use crate::Result;
use crate::error::{ensure, invalid};

#[derive(Clone, Copy, PartialEq)]
enum Calendar {
    /// Julian until October 1582, and Gregorian from then on.
    Standard,
    Gregorian,
    Julian,
    NoLeap,
    AllLeap,
    Days360,
}

/// Converts the numbers of a time axis, such as `days since 1850-01-01`.
pub(super) struct TimeScale {
    calendar: Calendar,
    epoch: Date,
    step: Step,
}

enum Step {
    Days(f64),
    Months(f64),
}

impl Calendar {
    fn named(name: &str) -> Result<Calendar> {
        let letters = name.to_lowercase().replace(['_', '-', ' '], "");
        Ok(match letters.trim_end_matches('s') {
            "" | "standard" | "gregorian" | "mixed" => Calendar::Standard,
            "prolepticgregorian" | "proleptic" | "iso8601" | "tai" => Calendar::Gregorian,
            "julian" => Calendar::Julian,
            "noleap" | "365day" | "365d" | "365" => Calendar::NoLeap,
            "allleap" | "366day" | "366d" | "366" => Calendar::AllLeap,
            "360day" | "360d" | "360" | "thirtydaymonth" | "uniform30day" => Calendar::Days360,
            _ => {
                return Err(invalid!(
                    "the calendar `{name}` is not supported; select time by index"
                ));
            }
        })
    }

    /// The day number of a date. Months past 12 run into later years.
    fn day(self, year: i64, month: i64, day: i64) -> i64 {
        let (year, month) = (year + (month - 1).div_euclid(12), (month - 1).rem_euclid(12) + 1);
        // Counting from March puts the leap day last.
        let (y, m) = if month > 2 { (year, month - 3) } else { (year - 1, month + 9) };
        let without_leap_days = 365 * y + (153 * m + 2) / 5 + day;
        let julian = without_leap_days + y.div_euclid(4) - 2;
        match self {
            Calendar::Standard if (year, month, day) < (1582, 10, 15) => julian,
            Calendar::Standard | Calendar::Gregorian => {
                julian + 2 - y.div_euclid(100) + y.div_euclid(400)
            }
            Calendar::Julian => julian,
            Calendar::NoLeap => without_leap_days,
            Calendar::AllLeap => without_leap_days + y,
            Calendar::Days360 => 360 * year + 30 * (month - 1) + day,
        }
    }
}

impl Date {
    fn exists_in(&self, calendar: Calendar) -> bool {
        let (month, day) = (self.month.unwrap_or(1), self.day.unwrap_or(1));
        let is_skipped = calendar == Calendar::Standard
            && (self.year, month) == (1582, 10)
            && (5..15).contains(&day);
        !is_skipped && calendar.day(self.year, month, day) < calendar.day(self.year, month + 1, 1)
    }

    fn start(&self, calendar: Calendar, months_later: i64) -> f64 {
        let day =
            calendar.day(self.year, self.month.unwrap_or(1) + months_later, self.day.unwrap_or(1));
        day as f64 + self.day_fraction.unwrap_or(0.0)
    }
}

impl Step {
    fn named(name: &str) -> Option<Step> {
        let seconds = |seconds: f64| Step::Days(seconds / 86400.0);
        let name = name.trim().trim_start_matches("calendar").trim_start_matches([' ', '_']);
        Some(match name.strip_suffix('s').filter(|stem| stem.len() > 1).unwrap_or(name) {
            "year" | "yr" => Step::Months(12.0),
            "month" | "mon" => Step::Months(1.0),
            "common_year" => Step::Days(365.0),
            "leap_year" => Step::Days(366.0),
            "julian_year" => Step::Days(365.25),
            "fortnight" => Step::Days(14.0),
            "week" => Step::Days(7.0),
            "day" | "d" => Step::Days(1.0),
            "hour" | "hr" | "h" => seconds(3600.0),
            "minute" | "min" => seconds(60.0),
            "second" | "sec" | "s" => seconds(1.0),
            "millisecond" | "millisec" | "msec" | "ms" => seconds(1e-3),
            "microsecond" | "microsec" | "usec" | "us" => seconds(1e-6),
            "nanosecond" | "nanosec" | "nsec" | "ns" => seconds(1e-9),
            _ => return None,
        })
    }
}

/// The step and the epoch of lower-case units. UDUNITS has four other ways to say `since`.
pub(super) fn split_units(units: &str) -> Option<(&str, &str)> {
    units.split_once(" since ").or_else(|| {
        let mut splits = [" after ", " from ", " ref ", "@"]
            .into_iter()
            .filter_map(|word| units.split_once(word));
        splits.find(|(step, epoch)| Step::named(step).is_some() && Date::parse(epoch).is_some())
    })
}

impl TimeScale {
    pub fn new(units: &str, calendar: Option<&str>) -> Result<TimeScale> {
        let unsupported =
            || invalid!("the time units `{units}` are not understood; select time by index");
        let lower = units.to_lowercase();
        let (step, epoch) = split_units(&lower).ok_or_else(unsupported)?;
        let (step, epoch) = Step::named(step).zip(Date::parse(epoch)).ok_or_else(unsupported)?;
        let calendar = Calendar::named(calendar.unwrap_or("standard"))?;
        ensure!(
            epoch.exists_in(calendar),
            "the file's calendar does not have the epoch of `{units}`; select time by index"
        );
        ensure!(
            epoch.year >= 0 || !matches!(calendar, Calendar::Standard | Calendar::Julian),
            "`{units}` is ambiguous, as tools differ on whether a year 0 follows; select time by index"
        );
        Ok(TimeScale { calendar, epoch, step })
    }

    /// The value on the axis of a day number.
    #[cfg(feature = "harness")]
    pub fn value(&self, day: f64) -> f64 {
        let start = |later| self.epoch.start(self.calendar, later);
        match self.step {
            // In whole seconds, as `day` gives them, so that a whole number of steps stays one.
            Step::Days(days) => ((day - start(0)) * 86400.0).round() / (days * 86400.0),
            Step::Months(months) => {
                let (year, month, _) = self.date(day);
                let later = 12 * (year - self.epoch.year) + month - self.epoch.month.unwrap_or(1);
                let later = later - i64::from(day < start(later));
                (later as f64 + (day - start(later)) / (start(later + 1) - start(later))) / months
            }
        }
    }

    /// The day number of a value on the axis, to the nearest second.
    pub fn day(&self, value: f64) -> f64 {
        let day = match self.step {
            Step::Days(days) => self.epoch.start(self.calendar, 0) + value * days,
            Step::Months(months) => {
                let months = (value * months).clamp(-1e9, 1e9);
                let start = |later| self.epoch.start(self.calendar, months.floor() as i64 + later);
                start(0) + (start(1) - start(0)) * months.rem_euclid(1.0)
            }
        };
        (day.clamp(-1e10, 1e10) * 86400.0).round() / 86400.0
    }

    /// The first day number in a written year, month, day or second, and the first after it.
    pub fn period(&self, text: &str) -> Result<(f64, f64)> {
        let date = Date::parse(text).ok_or_else(|| {
            invalid!("`{text}` is not a date such as 2005, 2005-07 or 2005-07-16")
        })?;
        let start = date.start(self.calendar, 0);
        let next_month = self.first_of(date.year, date.month.unwrap_or(1) + 1);
        ensure!(date.exists_in(self.calendar), "the file's calendar has no date `{text}`");
        let end = match date {
            Date { month: None, .. } => date.start(self.calendar, 12),
            Date { day: None, .. } => next_month,
            Date { day_fraction: None, .. } => start + 1.0,
            _ => return Ok((start - 0.5 / 86400.0, start + 0.5 / 86400.0)),
        };
        Ok((start, end))
    }

    /// The day number of a month's start. Months past 12 run into later years.
    pub fn first_of(&self, year: i64, month: i64) -> f64 {
        self.calendar.day(year, month, 1) as f64
    }

    /// The day number here of the date that is `day` in another calendar.
    pub fn same_date(&self, other: &TimeScale, day: f64) -> f64 {
        let (year, month, of_month) = other.date(day);
        self.calendar.day(year, month, of_month) as f64 + day.rem_euclid(1.0)
    }

    /// The year, month and day of a day number.
    pub fn date(&self, day: f64) -> (i64, i64, i64) {
        let day = day.floor() as i64;
        let (mut before, mut after) = (-(1i64 << 30), 1i64 << 30);
        while after - before > 1 {
            let months = (before + after) / 2;
            if self.calendar.day(0, months + 1, 1) <= day {
                before = months;
            } else {
                after = months;
            }
        }
        // Searched for, because October 1582 has a gap.
        let of_month =
            (1..=31).rfind(|&of_month| self.calendar.day(0, before + 1, of_month) == day);
        (before.div_euclid(12), before.rem_euclid(12) + 1, of_month.unwrap_or(1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn date(units: &str, calendar: &str, value: f64) -> (i64, i64, i64) {
        let scale = TimeScale::new(units, Some(calendar)).unwrap();
        scale.date(scale.day(value))
    }

    #[test]
    fn each_calendar_counts_february_its_own_way() {
        let units = "days since 1900-01-01 00:00:00";
        assert_eq!(date(units, "standard", 59.0), (1900, 3, 1));
        assert_eq!(date(units, "julian", 59.0), (1900, 2, 29));
        assert_eq!(date(units, "all_leap", 59.0), (1900, 2, 29));
        assert_eq!(date(units, "360_day", 59.0), (1900, 2, 30));
        assert_eq!(date(units, "noleap", 365.0 * 104.0 + 59.0), (2004, 3, 1));
    }

    #[test]
    fn the_standard_calendar_skips_ten_days_in_1582() {
        assert_eq!(date("days since 1582-10-04", "standard", 1.0), (1582, 10, 15));
        // The first step of the NCEP reanalysis.
        assert_eq!(date("hours since 1-1-1 00:00:0.0", "standard", 17_067_072.0), (1948, 1, 1));
    }

    #[test]
    fn an_epoch_in_another_zone_is_brought_to_utc() {
        let hour = |epoch: &str| {
            TimeScale::new(&format!("hours since 2000-01-01{epoch}"), None)
                .unwrap()
                .day(0.0)
                .fract()
                * 24.0
        };
        let epochs = [
            " 12:00:00 -6:00",
            "T12:00+0530",
            " 12:00 +2",
            "T12:00:00Z",
            " 12:00 UTC",
            " 12:00 0:00",
        ];
        assert_eq!(
            epochs.map(|epoch| (hour(epoch) * 60.0).round() / 60.0),
            [18.0, 6.5, 10.0, 12.0, 12.0, 12.0]
        );
    }

    #[test]
    fn months_since_an_epoch_are_calendar_months() {
        assert_eq!(date("months since 1960-01-01", "standard", 13.5), (1961, 2, 15));
    }
}
