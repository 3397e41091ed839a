//! Finding regressions between two sweeps, from their CSV files.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use super::export::csv;
use super::results::grouped;
use crate::Result;
use crate::error::{Within, ensure};
use crate::support::{stats, text};

/// Ratios and errors are deterministic, so this allows only for a library's harmless changes.
const TOLERANCE: f64 = 0.01;
/// A slowdown must cost this much in all before it is told from scheduling noise.
const LEAST_SECONDS_LOST: f64 = 0.05;

type Row = HashMap<String, String>;

#[derive(Default)]
pub(crate) struct Comparison {
    pub rows: usize,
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
            &["dataset", "field", "compressor", "rel_bound"],
        )?;
        ensure!(
            !trips.is_empty(),
            "the two sweeps have no dataset, field, compressor and bound in common"
        );
        trips.iter().for_each(|pair| comparison.check_trip(pair));
        let keys =
            ["dataset", "qoi", "compressor", "rel_bound", "protocol", "model", "region_size"];
        comparison
            .pair([old, new], "calibration.csv", &keys)?
            .iter()
            .for_each(|pair| comparison.check_calibration(pair));
        if let Some(slowdown) = slowdown {
            let queries =
                comparison.pair([old, new], "speedup.csv", &["dataset", "qoi", "model"])?;
            comparison.check_speeds(&trips, &queries, 1.0 + slowdown);
        }
        Ok(comparison)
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
                ensure!(
                    keys.iter().all(|&key| row.contains_key(key)),
                    "{} lacks one of the columns {}",
                    path.display(),
                    keys.join(", ")
                );
                let part = |key: &str| {
                    number(row, key)
                        .filter(|_| key == "rel_bound")
                        .map_or_else(|| row[key].clone(), |bound| format!("{bound:e}"))
                };
                Ok(text::join(keys.iter().map(|key| part(key)), " "))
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
        self.check(pair, "sigma_z", |old, new| {
            let (was, is) = ((old - 1.0).abs(), (new - 1.0).abs());
            is > was + 0.1 * old.max(1.0) || was <= 0.3 && is > 0.3 && is > was + TOLERANCE
        });
        self.check(pair, "mu_z", |old, new| new.abs() > old.abs() + 0.2 * old.abs().max(1.0));
        self.check(pair, "median_sigma", |old, new| new > old * (1.0 + 10.0 * TOLERANCE));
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
