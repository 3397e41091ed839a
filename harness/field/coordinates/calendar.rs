//! Dates in the calendars of the CF conventions, as days on a continuous scale.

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

/// A date as far as it was written: `2005`, `2005-07`, `2005-07-16` or `2005-07-16T12:00`.
struct Date {
    year: i64,
    month: Option<i64>,
    day: Option<i64>,
    day_fraction: Option<f64>,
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
        Ok(match name.trim().to_lowercase().as_str() {
            "standard" | "gregorian" => Calendar::Standard,
            "proleptic_gregorian" => Calendar::Gregorian,
            "julian" => Calendar::Julian,
            "noleap" | "no_leap" | "365_day" => Calendar::NoLeap,
            "all_leap" | "366_day" => Calendar::AllLeap,
            "360_day" => Calendar::Days360,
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
    fn parse(text: &str) -> Option<Date> {
        let mut words = text.trim().split(['T', ' ']).filter(|word| !word.is_empty());
        let numbers =
            words.next()?.split(['-', '/']).map(|part| part.parse::<i32>().ok().map(i64::from));
        let numbers: Vec<i64> = numbers.collect::<Option<_>>()?;
        let clock =
            words.next().filter(|word| word.starts_with(|first: char| first.is_ascii_digit()));
        let day_fraction = match clock {
            Some(clock) => {
                let (clock, zone) =
                    clock.split_at(clock.find(['Z', '+', '-']).unwrap_or(clock.len()));
                Some(
                    in_days(clock)?
                        - utc_offset(
                            Some(zone)
                                .filter(|zone| !zone.is_empty())
                                .or(words.next())
                                .unwrap_or(""),
                        )?,
                )
            }
            None => None,
        };
        let (month, day) = (numbers.get(1).copied(), numbers.get(2).copied());
        let plausible = numbers.len() <= 3
            && month.is_none_or(|month| (1..=12).contains(&month))
            && day.is_none_or(|day| (1..=31).contains(&day));
        plausible.then_some(Date { year: numbers[0], month, day, day_fraction })
    }

    fn start(&self, calendar: Calendar, months_later: i64) -> f64 {
        let day =
            calendar.day(self.year, self.month.unwrap_or(1) + months_later, self.day.unwrap_or(1));
        day as f64 + self.day_fraction.unwrap_or(0.0)
    }
}

/// A time such as `6`, `6:30` or `06:30:00.0`, as a share of a day.
fn in_days(clock: &str) -> Option<f64> {
    clock
        .split(':')
        .zip([24.0, 1440.0, 86400.0])
        .map(|(part, per_day)| Some(part.parse::<f64>().ok()? / per_day))
        .sum()
}

/// How far a zone such as `-6`, `+05:30` or `+0530` is ahead of UTC, in days. A name is taken for UTC.
fn utc_offset(zone: &str) -> Option<f64> {
    let (sign, digits) =
        (if zone.starts_with('-') { -1.0 } else { 1.0 }, zone.trim_start_matches(['+', '-']));
    match digits.parse::<u16>() {
        _ if !digits.starts_with(|first: char| first.is_ascii_digit()) => Some(0.0),
        Ok(packed) if digits.len() > 2 => {
            Some(sign * f64::from(packed / 100 * 60 + packed % 100) / 1440.0)
        }
        _ => Some(sign * in_days(digits)?),
    }
}

impl TimeScale {
    pub fn new(units: &str, calendar: Option<&str>) -> Result<TimeScale> {
        let unsupported =
            || invalid!("the time units `{units}` are not understood; select time by index");
        let (step, epoch) = units.split_once(" since ").ok_or_else(unsupported)?;
        let step = match step.trim().to_lowercase().trim_end_matches('s') {
            "year" => Step::Months(12.0),
            "month" => Step::Months(1.0),
            "day" | "d" => Step::Days(1.0),
            "hour" | "hr" | "h" => Step::Days(1.0 / 24.0),
            "minute" | "min" => Step::Days(1.0 / 1440.0),
            "second" | "sec" | "" => Step::Days(1.0 / 86400.0),
            "millisecond" => Step::Days(1e-3 / 86400.0),
            "microsecond" => Step::Days(1e-6 / 86400.0),
            "nanosecond" => Step::Days(1e-9 / 86400.0),
            _ => return Err(unsupported()),
        };
        let calendar = Calendar::named(calendar.unwrap_or("standard"))?;
        Ok(TimeScale { calendar, epoch: Date::parse(epoch).ok_or_else(unsupported)?, step })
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
        let written = self.calendar.day(date.year, date.month.unwrap_or(1), date.day.unwrap_or(1));
        ensure!((written as f64) < next_month, "the file's calendar has no date `{text}`");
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

/// A month's number from `7`, `Jul` or `July`.
pub(super) fn month_number(text: &str) -> Result<i64> {
    const MONTHS: &str =
        "january february march april may june july august september october november december";
    let lower = text.to_lowercase();
    let by_name = MONTHS.split(' ').position(|month| lower.len() >= 3 && month.starts_with(&lower));
    let number = by_name.map(|index| index as i64 + 1).or_else(|| text.parse().ok());
    number
        .filter(|number| (1..=12).contains(number))
        .ok_or_else(|| invalid!("`{text}` is not a month; use 1 to 12, or a name"))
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
