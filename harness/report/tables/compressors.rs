//! The table at the top: one row for each compressor, best first.

use crate::Result;
use crate::codec::Status;
use crate::report::Results;
use crate::report::curves::{self, Contest, percent};
use crate::report::relate::{grouped, joined};
use crate::report::results::TripRow;
use crate::report::table::{Builder, Table};
use crate::support::{stats, text};
use crate::sweep::TripMeasures;

/// Under this overlap, a BD-rate speaks for little of either curve.
const THIN_OVERLAP: f64 = 0.25;
const STARTUP_MARK: &str = "*";

struct Row<'a> {
    name: &'a str,
    is_reference: bool,
    /// For the reference, a compressor that has a curve on more fields.
    better_reference: Option<&'a str>,
    psnr: Average,
    families: Vec<Average>,
    trips: &'a [TripRow<'a>],
}

/// A compressor's BD-rates on some contests.
#[derive(Default)]
struct Average {
    log_factors: Vec<f64>,
    overlaps: Vec<f64>,
    /// Why it has none on a contest where it is due one.
    gaps: Vec<String>,
}

impl Average {
    /// A contest in which no compressor has a curve, as on a constant field, counts only if all are such.
    fn of(contests: &[&Contest], compressor: usize, reference: usize) -> Average {
        let is_open =
            |contest: &Contest| contest.curves.iter().any(|curve| curve.stretch().is_some());
        let counts_all = !contests.iter().any(|contest| is_open(contest));
        let mut average = Average::default();
        for contest in contests.iter().filter(|contest| counts_all || is_open(contest)) {
            match contest.bd_rate(&contest.curves[compressor], &contest.curves[reference]) {
                Ok(found) => {
                    average.log_factors.push(found.log_factor);
                    average.overlaps.push(found.overlap);
                }
                Err(why) => average.gaps.push(format!("on {}, {why}", contest.place())),
            }
        }
        average
    }

    /// `None` unless it is of all the contests, since the others' are.
    fn percent(&self) -> Option<f64> {
        let is_whole = self.gaps.is_empty() && !self.log_factors.is_empty();
        is_whole.then(|| percent(stats::mean(&self.log_factors)))
    }

    fn shown(&self, is_reference: bool) -> String {
        let found = self.log_factors.len();
        match (found, self.gaps.len()) {
            (0, _) => "none".to_owned(),
            (_, 0) if is_reference => "0".to_owned(),
            (_, gaps) if is_reference => format!("(0 on {found} of {})", found + gaps),
            (_, 0) => format!("{:+.1}%", percent(stats::mean(&self.log_factors))),
            (_, gaps) => format!(
                "({:+.1}% on {found} of {})",
                percent(stats::mean(&self.log_factors)),
                found + gaps
            ),
        }
    }
}

impl Row<'_> {
    /// The round trips that called the compressor and came back.
    fn measured(&self) -> impl Iterator<Item = (&TripRow<'_>, &TripMeasures)> {
        self.trips.iter().filter_map(|row| Some((row, row.called()?)))
    }

    /// All the bytes over all the time, to compress (0) or to decompress (1).
    fn speed(&self, way: usize) -> Option<f64> {
        let (mut bytes, mut seconds) = (0.0, 0.0);
        for (row, TripMeasures { cost, .. }) in self.measured() {
            bytes += row.raw_bytes();
            seconds += [cost.compress_s, cost.decompress_s][way];
        }
        (seconds > 0.0).then(|| bytes / 1e6 / seconds)
    }

    fn spread(&self, way: usize) -> Option<f64> {
        let costs = self.measured().map(|(_, measured)| &measured.cost);
        stats::median(costs.filter_map(|cost| [cost.compress_spread, cost.decompress_spread][way]))
    }

    fn shown_speed(&self, way: usize) -> String {
        let Some(speed) = self.speed(way) else { return String::new() };
        let spread = self.spread(way).map(|spread| format!(" ±{:.0}%", 100.0 * spread));
        let mark = if self.includes_startup() { STARTUP_MARK } else { "" };
        format!("{}{}{mark}", text::significant(speed, 3), spread.unwrap_or_default())
    }

    fn includes_startup(&self) -> bool {
        self.measured().any(|(_, measured)| measured.cost.includes_startup)
    }

    fn peak_memory_mb(&self) -> Option<f64> {
        let peaks = self.measured().filter_map(|(_, measured)| measured.cost.peak_bytes);
        Some(peaks.max()? as f64 / 1e6)
    }

    fn count(&self, statuses: &[Status]) -> usize {
        self.trips.iter().filter(|row| statuses.contains(&row.trip.status)).count()
    }

    fn failed(&self) -> usize {
        self.count(&[Status::Failed, Status::Timeout])
    }

    fn bypassed(&self) -> usize {
        self.trips.iter().filter(|row| row.is_bypassed()).count()
    }

    /// The round trips that called the compressor.
    fn calls(&self) -> usize {
        self.trips.len() - self.bypassed()
    }

    fn rounded(&self) -> usize {
        self.count(&[Status::Rounding])
    }

    /// The largest error over its absolute bound, among the round trips that are over it by rounding.
    fn worst_rounding(&self) -> Option<f64> {
        let rounded = self.measured().filter(|(row, _)| row.trip.status == Status::Rounding);
        rounded
            .filter_map(|(row, measured)| Some(measured.distortion.max_error / row.trip.abs_bound?))
            .reduce(f64::max)
    }

    /// `None` if it was given none, or never came back.
    fn kept_bound(&self) -> Option<bool> {
        let is_bounded = self.measured().any(|(row, _)| row.is_bounded());
        let is_kept = self.count(&[Status::BoundViolated]) == 0;
        (is_bounded || !is_kept).then_some(is_kept)
    }

    fn shown_bound(&self) -> String {
        let (broken, all) = (self.count(&[Status::BoundViolated]), self.calls());
        match self.kept_bound() {
            Some(true) if self.rounded() > 0 => format!("rounding in {} of {all}", self.rounded()),
            Some(true) => "kept".to_owned(),
            Some(false) => format!("broken in {broken} of {all}"),
            None if all == 0 && self.bypassed() > 0 => "not called".to_owned(),
            None if self.failed() == all => "no result".to_owned(),
            None => "none given".to_owned(),
        }
    }

    fn note(&self, families: &[&str]) -> Option<String> {
        let mut notes = Vec::new();
        if let Some((first, rest)) = self.psnr.gaps.split_first() {
            let more = (!rest.is_empty()).then(|| format!(" (and on {} more)", rest.len()));
            notes.push(format!("not ranked, because {first}{}", more.unwrap_or_default()));
        } else {
            notes.extend(self.families.iter().zip(families).find_map(|(average, family)| {
                Some(format!("no BD-rate for {family}, because {}", average.gaps.first()?))
            }));
        }
        notes.extend(self.better_reference.map(|other| {
            format!(
                "{other} has a curve on more fields, so try `topiq report DIR --reference {other}`"
            )
        }));
        if self.rounded() > 0 {
            let worst = self
                .worst_rounding()
                .map(|times| format!(", the worst at {} times it", text::significant(times, 5)));
            notes.push(format!(
                "{} of {} round trips are over the bound by at most a value's last place{}",
                self.rounded(),
                self.calls(),
                worst.unwrap_or_default()
            ));
        }
        let overlap = stats::median(self.psnr.overlaps.iter().copied());
        notes.extend(overlap.filter(|&overlap| overlap < THIN_OVERLAP).map(|overlap| {
            format!("it shares only {:.0}% of the PSNRs with the reference", 100.0 * overlap)
        }));
        if self.failed() > 0 {
            notes.push(format!("{} of {} round trips failed", self.failed(), self.calls()));
        }
        (!notes.is_empty()).then(|| notes.join("; "))
    }
}

pub(super) fn table(results: &Results) -> Result<Table> {
    with_qois(results, &curves::of_qois(results))
}

/// With a column for each family of these QoIs.
pub(in crate::report) fn with_qois(results: &Results, qois: &[Contest]) -> Result<Table> {
    let (fields, reference) = (curves::of_fields(results), curves::reference(results));
    let curves_of = |place: usize| {
        fields.iter().filter(|field| field.curves[place].stretch().is_some()).count()
    };
    let better =
        Some(curves::most_complete(&fields)).filter(|&best| curves_of(best) > curves_of(reference));
    let fields: Vec<&Contest> = fields.iter().collect();
    let (families, members): (Vec<&str>, Vec<_>) =
        grouped(qois, |contest| contest.qoi.map_or("", |qoi| &qoi.family)).into_iter().unzip();
    let trips = grouped(results.trips(), |row| row.unit.planned.compressor.as_str());
    let names = &results.plan.compressors;
    let mut rows: Vec<Row> = joined((names, String::as_str), (&trips, |(name, _)| *name))
        .into_iter()
        .enumerate()
        .map(|(place, (name, trips))| Row {
            name,
            is_reference: place == reference,
            better_reference: better.filter(|_| place == reference).map(|best| &*names[best]),
            psnr: Average::of(&fields, place, reference),
            families: members.iter().map(|qois| Average::of(qois, place, reference)).collect(),
            trips: trips.map_or(&[], |(_, trips)| trips),
        })
        .collect();
    let order = |row: &Row| row.psnr.percent().unwrap_or(f64::INFINITY);
    rows.sort_by(|a, b| order(a).total_cmp(&order(b)));
    let orders: Vec<f64> = rows.iter().map(order).collect();
    let rank = |row: &Row| Some(1 + orders.iter().filter(|&&other| other < order(row)).count());

    let mut notes: Vec<String> = rows
        .iter()
        .filter_map(|row| Some(format!("{}: {}.", row.name, row.note(&families)?)))
        .collect();
    notes.extend(bypass_note(results));
    if rows.iter().any(Row::includes_startup) {
        notes.push(format!("{STARTUP_MARK} The time includes starting a program."));
    }
    let mut table = Table::of(rows)
        .count("rank", |row| row.psnr.percent().and(rank(row)))
        .text("compressor", |row| row.name)
        .number("bd_rate_psnr", |row| row.psnr.percent())
        .shown("BD-rate\nPSNR", |row| row.psnr.shown(row.is_reference));
    for (place, family) in families.iter().enumerate() {
        table = table
            .number(&format!("bd_rate_{family}_error"), |row| row.families[place].percent())
            .shown(&format!("BD-rate\n{family}"), |row| {
                row.families[place].shown(row.is_reference)
            });
    }
    let data = results.provenance();
    let caption = format!(
        "Compressors on {data} data. A BD-rate is how many more bits than {} one needs for the same PSNR, or the same error in a family of QoIs: negative is better.",
        names[reference]
    );
    let table = costs(table)
        .unshown(|table| {
            table
                .text("reference", |_| &names[reference])
                .text("data", |_| data)
                .note("note", |row| row.note(&families))
                .count("rounding", Row::rounded)
                .count("bypassed", Row::bypassed)
        })
        .titled("compressors", caption)?;
    Ok(Table { notes, naming_columns: Some(2), ..table })
}

fn bypass_note(results: &Results) -> Option<String> {
    let bypassed: Vec<TripRow> = results.trips().filter(TripRow::is_bypassed).collect();
    let fields =
        grouped(&bypassed, |row| format!("{} of {}", row.name(), row.unit.dataset.label()));
    let ((first, _), rest) = fields.split_first()?;
    let more = (!rest.is_empty()).then(|| format!(" and {} more", rest.len()));
    Some(format!(
        "{} round trips, on {first}{}, called no compressor: the field is constant or tiny, or the bound is past its precision. They are left out of speeds, memory, bounds and curves.",
        bypassed.len(),
        more.unwrap_or_default()
    ))
}

fn costs(table: Builder<Row>) -> Builder<Row> {
    let memory = |row: &Row| row.peak_memory_mb().map(|peak| format!("{peak:.1}"));
    table
        .number("compress_mb_s", |row| row.speed(0))
        .shown("compress\nMB/s", |row| row.shown_speed(0))
        .number("decompress_mb_s", |row| row.speed(1))
        .shown("decompress\nMB/s", |row| row.shown_speed(1))
        .number("peak_memory_mb", Row::peak_memory_mb)
        .shown("memory\nMB", |row| memory(row).unwrap_or_default())
        .note("bound_kept", |row| row.kept_bound().map(|is_kept| is_kept.to_string()))
        .shown("bound", Row::shown_bound)
        .unshown(|table| {
            table
                .number("compress_spread", |row| row.spread(0))
                .number("decompress_spread", |row| row.spread(1))
                .note("includes_startup", |row| {
                    // Version 1 did not record it.
                    let is_known = row.measured().any(|(_, found)| found.cost.repeats.is_some());
                    is_known.then(|| row.includes_startup().to_string())
                })
                .count("round_trips", |row| row.trips.len())
                .count("bound_violated", |row| row.count(&[Status::BoundViolated]))
                .count("failed", Row::failed)
        })
}
