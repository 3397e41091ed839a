//! Finding regressions between two sweeps, from their CSV files.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use super::export::csv;
use super::relate::grouped;
use super::tables::summary::{SCORINGS, percent, percent_judged};
use crate::Result;
use crate::error::{Within, ensure, invalid};
use crate::evaluate::Share;
use crate::support::{stats, text};

/// Ratios and errors are deterministic, so this allows only for a library's harmless changes.
const TOLERANCE: f64 = 0.01;
/// A slowdown must cost this much in all before it is told from scheduling noise.
const LEAST_SECONDS_LOST: f64 = 0.05;

type Row = HashMap<String, String>;

#[derive(Default)]
pub(crate) struct Comparison {
    pub rows: usize,
    /// How the pooled scores changed under each protocol and model, regression or not.
    pub headlines: Vec<String>,
    pub regressions: Vec<String>,
    /// How each compressor's and model's speed changed, regression or not.
    pub speeds: Vec<String>,
}

/// A row of the old sweep and its counterpart.
struct Pair {
    name: String,
    old: Row,
    new: Row,
}

fn number(row: &Row, column: &str) -> Option<f64> {
    row.get(column)?.parse().ok()
}

/// What the compressor was told. A relative bound stands bare, since older sweeps have only `rel_bound`.
fn setting(row: &Row) -> Option<String> {
    let other = row.get("setting").filter(|setting| !setting.starts_with("rel="));
    other.cloned().or_else(|| number(row, "rel_bound").map(|bound| format!("{bound:e}")))
}

fn holds(row: &Row) -> Option<bool> {
    row.get("holds")?.parse().ok()
}

/// One region has no spread of z to judge.
fn is_too_small(row: &Row) -> bool {
    number(row, "n") == Some(1.0)
}

/// The row's part in the share of evaluations that hold.
fn holding(row: &Row) -> Option<Share> {
    if is_too_small(row) { Some(Share::default()) } else { holds(row).map(Share::of_one) }
}

/// The regions outside the 99.7% interval; `None` if the sweep did not record them.
fn outside(row: &Row) -> Option<Share> {
    let regions = number(row, "n")?;
    let fraction = if regions > 0.0 { number(row, "outside_997")? } else { 0.0 };
    Some(Share { part: (fraction * regions).round() as usize, whole: regions as usize })
}

/// Whether a share grew by a tenth, as overlapping regions can make it, and by two standard errors.
fn has_risen(old: Share, new: Share) -> bool {
    old.fraction().zip(new.fraction()).is_some_and(|(was, is)| {
        let error = (was / old.whole as f64 + is / new.whole as f64).sqrt();
        is - was > (10.0 * TOLERANCE * was).max(2.0 * error)
    })
}

impl Pair {
    fn cells(&self, columns: &[&str]) -> String {
        text::join(columns.iter().filter_map(|&column| self.old.get(column)), ", ")
    }

    fn numbers(&self, column: &str) -> Option<(f64, f64)> {
        number(&self.old, column).zip(number(&self.new, column))
    }
}

impl Comparison {
    /// `slowdown` is the fraction by which a speed may fall; `None` ignores speed.
    pub fn between(old: &Path, new: &Path, slowdown: Option<f64>) -> Result<Comparison> {
        let mut comparison = Comparison::default();
        let trips = comparison.pair(
            [old, new],
            "compression.csv",
            &["dataset", "field", "compressor", "setting"],
        )?;
        ensure!(
            !trips.is_empty(),
            "the two sweeps have no dataset, field, compressor and setting in common"
        );
        trips.iter().for_each(|pair| comparison.check_trip(pair));
        let keys = ["dataset", "qoi", "compressor", "setting", "protocol", "model", "region_size"];
        let evaluations = comparison.pair([old, new], "calibration.csv", &keys)?;
        comparison.check_pooled(&evaluations);
        evaluations.iter().for_each(|pair| comparison.check_calibration(pair));
        if let Some(slowdown) = slowdown {
            let queries =
                comparison.pair([old, new], "speedup.csv", &["dataset", "qoi", "model"])?;
            comparison.check_speeds(&trips, &queries, 1.0 + slowdown);
        }
        Ok(comparison)
    }

    /// A rise too small to see in any one evaluation shows in all of them together.
    fn check_pooled(&mut self, evaluations: &[Pair]) {
        for (protocol, model) in SCORINGS {
            let scoring = format!("{}, {model}", protocol.name());
            let is_scored_so = |pair: &&Pair| pair.cells(&["protocol", "model"]) == scoring;
            let (old, new): (Vec<&Row>, Vec<&Row>) =
                evaluations.iter().filter(is_scored_so).map(|pair| (&pair.old, &pair.new)).unzip();
            if old.is_empty() {
                continue;
            }
            let pooled = |of: fn(&Row) -> Option<Share>| {
                [&old, &new].map(|rows| rows.iter().map(|row| of(row)).sum::<Option<Share>>())
            };
            let ([was, is], [held, hold]) = (pooled(outside), pooled(holding));
            let change = format!(
                "{scoring}: answers outside the 99.7% interval went from {} to {}",
                percent(was, 2),
                percent(is, 2)
            );
            let too_small = match new.iter().filter(|row| is_too_small(row)).count() {
                0 => String::new(),
                count => format!(" ({count} too small to judge)"),
            };
            self.headlines.push(format!(
                "{change}, and evaluations that hold from {} to {}{too_small}",
                percent_judged(held),
                percent_judged(hold)
            ));
            if was.zip(is).is_some_and(|(was, is)| has_risen(was, is)) {
                self.regressions.push(change);
            }
        }
    }

    /// The fewer and shorter the timings behind a figure, the more times over it gets the allowance.
    fn check_speeds(&mut self, trips: &[Pair], queries: &[Pair], allowed: f64) {
        for (keys, times_over) in [(&["compressor"][..], 1), (&["compressor", "dataset"], 2)] {
            for (group, pairs) in grouped(trips, |pair| pair.cells(keys)) {
                for step in ["compress", "decompress"] {
                    let seconds = |row: &Row| {
                        Some(
                            number(row, "bytes")? * number(row, "ratio")?
                                / 1e6
                                / number(row, &format!("{step}_mb_s"))?,
                        )
                    };
                    let times: Vec<(f64, f64)> = pairs
                        .iter()
                        .filter_map(|pair| seconds(&pair.old).zip(seconds(&pair.new)))
                        .collect();
                    let is_material =
                        times.iter().map(|(old, new)| new - old).sum::<f64>() > LEAST_SECONDS_LOST;
                    let allowed =
                        if is_material { allowed.powi(times_over) } else { f64::INFINITY };
                    self.check_speed(&format!("{group} {step}"), &times, allowed, keys.len() == 1);
                }
            }
        }
        for (keys, times_over) in [(&["model"][..], 2), (&["model", "dataset", "qoi"], 4)] {
            for (group, pairs) in grouped(queries, |pair| pair.cells(keys)) {
                for (column, what) in
                    [("predict_ns", "prediction"), ("direct_ns", "direct evaluation")]
                {
                    let times: Vec<(f64, f64)> =
                        pairs.iter().filter_map(|pair| pair.numbers(column)).collect();
                    self.check_speed(
                        &format!("{what} ({group})"),
                        &times,
                        allowed.powi(times_over),
                        keys.len() == 1,
                    );
                }
            }
        }
    }

    /// Matches the rows of one file. One that only the old sweep has is a regression.
    fn pair(&mut self, folders: [&Path; 2], file: &str, keys: &[&str]) -> Result<Vec<Pair>> {
        let [old, new] = folders.map(|folder| {
            let path = folder.join(file);
            let rows = csv::parse(text::read(&path)?).within(path.display())?;
            let name = |row: &Row| -> Result<String> {
                let part = |&key: &&str| {
                    let part = if key == "setting" { setting(row) } else { row.get(key).cloned() };
                    part.ok_or_else(|| {
                        invalid!("{} lacks one of the columns {}", path.display(), keys.join(", "))
                    })
                };
                Ok(keys.iter().map(part).collect::<Result<Vec<_>>>()?.join(" "))
            };
            rows.into_iter()
                .map(|row| Ok((name(&row)?, row)))
                .collect::<Result<BTreeMap<String, Row>>>()
        });
        let (mut pairs, mut new) = (Vec::new(), new?);
        for (name, old) in old? {
            match new.remove(&name) {
                Some(new) => pairs.push(Pair { name, old, new }),
                None => self.regressions.push(format!("{name}: missing from the new {file}")),
            }
        }
        self.rows += pairs.len();
        Ok(pairs)
    }

    fn check(&mut self, pair: &Pair, column: &str, is_worse: impl Fn(f64, f64) -> bool) {
        if let Some((old, new)) = pair.numbers(column).filter(|&(old, new)| is_worse(old, new)) {
            self.regressions.push(format!(
                "{}: {column} went from {} to {}",
                pair.name,
                text::significant(old, 4),
                text::significant(new, 4)
            ));
        }
    }

    fn check_trip(&mut self, pair: &Pair) {
        let [old, new] =
            [&pair.old, &pair.new].map(|row| row.get("status").map_or("", String::as_str));
        if ["ok", "rounding"].contains(&old) && !["ok", "rounding"].contains(&new) {
            self.regressions.push(format!("{}: status went from {old} to {new}", pair.name));
        }
        self.check(pair, "ratio", |old, new| new < old * (1.0 - TOLERANCE));
        self.check(pair, "rmse", |old, new| new > old * (1.0 + TOLERANCE));
        self.check(pair, "max_error", |old, new| new > old * (1.0 + 10.0 * TOLERANCE));
    }

    fn check_calibration(&mut self, pair: &Pair) {
        if number(&pair.old, "sigma_z").is_some() && number(&pair.new, "sigma_z").is_none() {
            self.regressions.push(format!("{}: no longer scored", pair.name));
        }
        if (holds(&pair.old), holds(&pair.new)) == (Some(true), Some(false)) {
            self.regressions.push(format!("{}: no longer holds", pair.name));
        }
        self.check(pair, "outside_997", |old, new| new > old + 2.0 * TOLERANCE);
        self.check(pair, "sigma_z", |old, new| {
            let (was, is) = ((old - 1.0).abs(), (new - 1.0).abs());
            is > was + 0.1 * old.max(1.0) || was <= 0.3 && is > 0.3 && is > was + TOLERANCE
        });
        self.check(pair, "mu_z", |old, new| new.abs() > old.abs() + 0.2 * old.abs().max(1.0));
        self.check(pair, "median_sigma", |old, new| new > old * (1.0 + 10.0 * TOLERANCE));
        self.check(pair, "median_width_997", |old, new| new > old * (1.0 + 10.0 * TOLERANCE));
        self.check(pair, "cov_3", |old, new| new < old - 2.0 * TOLERANCE);
    }

    /// A slowdown counts if it is still past the allowance after two standard errors are taken off.
    fn check_speed(&mut self, what: &str, times: &[(f64, f64)], allowed: f64, is_listed: bool) {
        let logs: Vec<f64> =
            times.iter().map(|(old, new)| (new / old).ln()).filter(|log| log.is_finite()).collect();
        if logs.is_empty() {
            return;
        }
        let (mean, error) = (
            stats::mean(&logs),
            (stats::variance(&logs) / (logs.len() as f64 - 1.0).max(1.0)).sqrt(),
        );
        let line =
            format!("{what}: {:.2} times the old time, over {} rows", mean.exp(), logs.len());
        if mean - 2.0 * error > allowed.ln() {
            self.regressions.push(format!("speed of {line}"));
        }
        self.speeds.extend(is_listed.then_some(line));
    }
}
