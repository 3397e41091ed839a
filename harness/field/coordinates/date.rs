//! Dates as UDUNITS, ISO 8601, Ferret and WRF write them.

use crate::Result;
use crate::error::invalid;

/// A date as far as it was written: `2005`, `2005-07`, `2005-07-16` or `2005-07-16T12:00`.
pub(super) struct Date {
    pub year: i64,
    pub month: Option<i64>,
    pub day: Option<i64>,
    /// In UTC, so a zone may take it outside 0 to 1.
    pub day_fraction: Option<f64>,
}

impl Date {
    /// `None` unless all of the text is understood, since a part left out would shift every date.
    pub fn parse(text: &str) -> Option<Date> {
        let text = text.trim().to_lowercase();
        let (mut date, rest) = with_month_name(&text).or_else(|| in_numbers(&text))?;
        let rest = rest.trim_start_matches(['t', '_', ' ', ',', ':']);
        let (clock, rest) = split_while(rest, |next| next.is_ascii_digit() || ":.".contains(next));
        let mut zone = rest.trim();
        if !clock.is_empty() {
            let mut time = in_days(clock)?;
            for (suffix, start) in [("am", 0.0), ("pm", 0.5)] {
                if let Some(rest) = zone.strip_prefix(suffix) {
                    (time, zone) = (time % 0.5 + start, rest.trim());
                }
            }
            date.day_fraction = Some(time);
        }
        let offset = utc_offset(zone)?;
        if offset != 0.0 {
            date.day_fraction = Some(date.day_fraction.unwrap_or(0.0) - offset);
        }
        let is_plausible = date.month.is_none_or(|month| (1..=12).contains(&month))
            && date.day.is_none_or(|day| (1..=31).contains(&day));
        is_plausible.then_some(date)
    }
}

fn split_while(text: &str, keeps: impl Fn(char) -> bool) -> (&str, &str) {
    text.split_at(text.find(|next| !keeps(next)).unwrap_or(text.len()))
}

fn digits(text: &str) -> (&str, &str) {
    split_while(text, |next| next.is_ascii_digit())
}

fn whole(text: &str) -> Option<i64> {
    text.parse::<i32>().ok().map(i64::from)
}

/// `1-jan-1990` or `1990-jan-1`, and what follows it.
fn with_month_name(text: &str) -> Option<(Date, &str)> {
    let (first, rest) = digits(text);
    let (name, rest) = split_while(rest.trim_start_matches(['-', ' ']), char::is_alphabetic);
    let month = Some(month_number(name).ok()?);
    let (last, rest) = digits(rest.trim_start_matches(['-', ' ']));
    let (year, day) = match (first.len(), last.len()) {
        (4, 1..=2) => (first, last),
        (1..=2, 4) => (last, first),
        _ => return None,
    };
    Some((Date { year: whole(year)?, month, day: Some(whole(day)?), day_fraction: None }, rest))
}

/// `1990-7-1`, `1990/07/01` or `19900701`, or the start of one, and what follows it.
fn in_numbers(text: &str) -> Option<(Date, &str)> {
    let unsigned = text.trim_start_matches(['+', '-']);
    let (first, mut rest) = digits(unsigned);
    let mut parts = vec![first];
    while parts.len() < 3
        && let Some(next) = rest.strip_prefix(['-', '/'])
    {
        let part;
        (part, rest) = digits(next);
        parts.push(part);
    }
    match (parts.len(), first.len()) {
        (1, 6) if ("01"..="12").contains(&&first[4..]) => parts = vec![&first[..4], &first[4..]],
        (1, 8 | 10 | 12 | 14) => {
            (parts, rest) = (vec![&first[..4], &first[4..6], &first[6..8]], &unsigned[8..]);
        }
        _ => {}
    }
    // Only a whole date has a time of day; `1990 07 01` must not pass for one.
    if parts.len() < 3 && rest.contains(|next: char| next.is_ascii_digit()) && !rest.contains(':') {
        return None;
    }
    let numbers: Vec<i64> = parts.into_iter().map(whole).collect::<Option<_>>()?;
    let year = if text.starts_with('-') { -numbers[0] } else { numbers[0] };
    let (month, day) = (numbers.get(1).copied(), numbers.get(2).copied());
    Some((Date { year, month, day, day_fraction: None }, rest))
}

/// A time such as `6`, `6:30`, `06:30:00.0` or `063000`, as a share of a day.
fn in_days(clock: &str) -> Option<f64> {
    let parts = match digits(clock).0.len() {
        length @ (3 | 4) => vec![&clock[..length - 2], &clock[length - 2..]],
        6 => vec![&clock[..2], &clock[2..4], &clock[4..]],
        _ => clock.split(':').collect(),
    };
    let shares = parts.iter().zip([(24.0, 24.0), (60.0, 1440.0), (61.0, 86400.0)]).map(
        |(part, (most, per_day))| Some(part.parse::<f64>().ok().filter(|&n| n <= most)? / per_day),
    );
    shares.sum()
}

/// How far a zone such as `-6`, `+05:30`, `+0530` or `utc+1` is ahead of UTC, in days.
fn utc_offset(zone: &str) -> Option<f64> {
    let zone = zone.trim_matches(['(', ')']);
    let named = ["utc", "gmt", "ut", "z"].iter().find_map(|name| zone.strip_prefix(name));
    let zone = named.unwrap_or(zone).trim_end_matches("utc").trim();
    let sign = if zone.starts_with('-') { -1.0 } else { 1.0 };
    if zone.is_empty() { Some(0.0) } else { Some(sign * in_days(zone.trim_matches(['+', '-']))?) }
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
