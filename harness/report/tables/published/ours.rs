//! Our own figures, on real data, under the names that `data/published.toml` gives the paper's.

use super::{Key, Published, key};
use crate::evaluate::Size;
use crate::propagate::Model;
use crate::report::Results;
use crate::report::relate::grouped;
use crate::report::results::{ScoreRow, Unit};
use crate::support::stats;
use crate::sweep::Protocol;

const BOUND: f64 = 1e-3;
/// A figure over all the paper's bounds is given only if as many were run.
const BOUNDS: usize = 8;
/// Two fields, three compressors and every bound.
const OFF_GRID_EVALUATIONS: usize = 2 * 3 * BOUNDS;

pub(super) struct Ours {
    pub key: Key,
    pub value: f64,
    /// How many blocks, regions or cells it is an estimate from.
    pub samples: usize,
}

#[derive(Default)]
struct Figures(Vec<Ours>);

pub(super) fn all(results: &Results, published: &Published) -> Vec<Ours> {
    let mut figures = Figures::default();
    figures.shares_calibrated(results, published);
    figures.scores(results);
    figures.worst_ablations(results);
    figures.off_grid(results);
    figures.speedups(results);
    figures.exceedances(results);
    results.units().filter(|&unit| is_at_the_bound(unit)).for_each(|unit| figures.fields(unit));
    figures.0
}

fn is_at_the_bound(unit: Unit) -> bool {
    !unit.dataset.is_synthetic && unit.planned.rel_bound() == Some(BOUND)
}

fn rows(results: &Results, protocol: Protocol) -> impl Iterator<Item = ScoreRow<'_>> {
    results.scores_of(protocol, Model::Paper).filter(|row| !row.unit.dataset.is_synthetic)
}

fn names(unit: Unit<'_>) -> [&str; 2] {
    [&unit.dataset.name, &unit.planned.compressor]
}

fn case<'a>(row: &ScoreRow<'a>) -> [&'a str; 3] {
    let [dataset, compressor] = names(row.unit);
    [dataset, compressor, &row.qoi.name]
}

impl Figures {
    fn add(&mut self, [a, b, c]: [&str; 3], measure: &str, value: Option<f64>, samples: usize) {
        self.0.extend(value.map(|value| Ours { key: key([a, b, c, measure]), value, samples }));
    }

    fn shares_calibrated(&mut self, results: &Results, published: &Published) {
        let all: Vec<ScoreRow> = rows(results, Protocol::Blocks).collect();
        let at_the_bound = all.iter().copied().filter(|row| is_at_the_bound(row.unit)).collect();
        for (name, rows, [_, due]) in [
            ("all bounds", all, published.all_bounds),
            ("1e-3", at_the_bound, published.at_the_bound),
        ] {
            let calibrated = rows.iter().filter(|row| row.score.is_calibrated()).count();
            let share = (rows.len() == due).then(|| calibrated as f64 / due as f64);
            self.add(["all", "all", name], "share calibrated", share, due);
        }
    }

    fn scores(&mut self, results: &Results) {
        for (protocol, suffix) in [
            (Protocol::Blocks, ""),
            (Protocol::NoAlpha, " with no alpha"),
            (Protocol::HalfBlock, " on half blocks"),
        ] {
            for row in rows(results, protocol).filter(|row| is_at_the_bound(row.unit)) {
                let score = row.score;
                for (measure, value) in [
                    ("mu_z", score.mu_z),
                    ("sigma_z", score.sigma_z),
                    ("cov_3", score.coverage_at_3()),
                ] {
                    self.add(case(&row), &format!("{measure}{suffix}"), value, score.n);
                }
            }
        }
    }

    fn worst_ablations(&mut self, results: &Results) {
        type Ablation = (Protocol, &'static str, fn(&ScoreRow) -> Option<f64>);
        let ablations: [Ablation; 2] = [
            (Protocol::NoAlpha, "worst sigma_z with no alpha", |row| row.score.sigma_z),
            (Protocol::NoCovariance, "worst mu_z with no covariance", |row| row.score.mu_z),
        ];
        for (protocol, measure, of) in ablations {
            for (case, rows) in grouped(rows(results, protocol), case) {
                let worst = rows.iter().filter_map(of).max_by(|a, b| a.abs().total_cmp(&b.abs()));
                self.add(case, measure, worst.filter(|_| rows.len() == BOUNDS), rows[0].score.n);
            }
        }
    }

    fn off_grid(&mut self, results: &Results) {
        let datasets = grouped(rows(results, Protocol::OffGridExact), |row| names(row.unit)[0]);
        for (dataset, rows) in
            datasets.iter().filter(|(_, rows)| rows.len() == OFF_GRID_EVALUATIONS)
        {
            let pairs = || {
                rows.iter().filter_map(|row| {
                    Some((row.score, row.sibling(Protocol::Regions, Model::Paper, Size::Block)?))
                })
            };
            let differences = pairs()
                .filter_map(|(exact, stored)| Some((exact.sigma_z? - stored.sigma_z?).abs()));
            let coverages = pairs().filter_map(|(_, stored)| stored.coverage_at_3());
            let (case, regions) = ([*dataset, "all", "off the grid"], rows[0].score.n);
            self.add(case, "median change of sigma_z", stats::median(differences), regions);
            self.add(case, "least cov_3", coverages.reduce(f64::min), regions);
        }
    }

    fn speedups(&mut self, results: &Results) {
        let timed = rows(results, Protocol::Regions).filter(|row| is_at_the_bound(row.unit));
        for ([dataset, compressor], rows) in grouped(timed, |row| names(row.unit)) {
            let timings = || rows.iter().filter_map(|row| row.evaluation.timing);
            let gains = || timings().map(|timing| timing.direct_ns / timing.predict_ns);
            let case = [dataset, compressor, "all QoIs"];
            self.add(case, "least speedup", gains().reduce(f64::min), 1);
            self.add(case, "greatest speedup", gains().reduce(f64::max), 1);
        }
    }

    fn exceedances(&mut self, results: &Results) {
        let units = grouped(rows(results, Protocol::HalfBlock), |row| names(row.unit));
        for ([dataset, compressor], rows) in units {
            let found = || rows.iter().filter_map(|row| row.evaluation.exceedance);
            let shares = found().map(|found| found.share_over);
            let factors = found().filter_map(|found| found.factor());
            let case = [dataset, compressor, "half blocks"];
            self.add(case, "greatest share over the worst block", shares.reduce(f64::max), 1);
            self.add(case, "greatest multiple of the worst block", factors.reduce(f64::max), 1);
        }
    }

    fn fields(&mut self, unit: Unit) {
        let ([dataset, compressor], shape) = (names(unit), unit.dataset.shape);
        let along = shape.extents().iter().zip(unit.dataset.block.extents());
        let blocks = along.map(|(length, block)| length / block).product();
        for (field, trip) in unit.dataset.fields.iter().zip(&unit.result.trips) {
            let Some(measured) = &trip.measured else { continue };
            let spread = measured.block_spread.as_ref();
            for (measure, value) in [
                ("alpha", Some(measured.alpha)),
                ("alpha_shuffled", measured.shuffled_alpha),
                ("deviation_spread", spread.and_then(|spread| spread.deviation.spread())),
                ("alpha_spread", spread.and_then(|spread| spread.alpha.spread())),
            ] {
                self.add([dataset, compressor, field], measure, value, blocks);
            }
        }
        for pair in &unit.result.field_pairs {
            let fields = pair.fields.join("+");
            let case = [dataset, compressor, &fields];
            self.add(case, "data_correlation", pair.data, shape.cells());
            self.add(case, "error_correlation", pair.errors, shape.cells());
        }
    }
}
