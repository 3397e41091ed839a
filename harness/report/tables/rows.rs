//! The tables with one row for each thing that was measured.

use crate::Result;
use crate::evaluate::{Size, Timing};
use crate::propagate::Model;
use crate::report::Results;
use crate::report::relate::grouped;
use crate::report::results::ScoreRow;
use crate::report::table::Table;
use crate::support::stats;
use crate::sweep::Protocol;

pub(super) fn calibration(results: &Results) -> Result<Table> {
    let coverage =
        |row: &ScoreRow, sigmas: usize| row.score.coverage.map(|coverage| coverage[sigmas - 1]);
    Table::of(results.scores().filter(|row| !row.evaluation.protocol.is_experiment()))
        .text("dataset", |row| &row.unit.dataset.name)
        .text("compressor", |row| &row.unit.planned.compressor)
        .number("rel_bound", |row| row.unit.planned.rel_bound())
        .text("qoi", |row| &row.qoi.name)
        .text("protocol", |row| row.evaluation.protocol.name())
        .text("model", |row| row.evaluation.model)
        .text("region_size", |row| row.evaluation.size.name())
        .count("n", |row| row.score.n)
        .count("exact", |row| row.score.exact)
        .count("missed", |row| row.score.missed)
        .number("mu_z", |row| row.score.mu_z)
        .number("sigma_z", |row| row.score.sigma_z)
        .number("cov_1", |row| coverage(row, 1))
        .number("cov_2", |row| coverage(row, 2))
        .number("cov_3", |row| coverage(row, 3))
        .number("median_sigma", |row| row.score.median_sigma)
        .text("calibrated", |row| row.score.is_calibrated())
        .count("warned", |row| row.score.warned)
        .text("family", |row| &row.qoi.family)
        .text("region_shape", |row| {
            row.evaluation.size.extents(row.unit.dataset.block, row.unit.dataset.shape)
        })
        .provenance(|row| row.unit.dataset)
        .note("note", |row| row.score.note.clone())
        .number("rms_z", |row| row.score.rms_z())
        .number("outside_95", |row| row.score.outside(|coverage| coverage.outside_95))
        .number("outside_997", |row| row.score.outside(|coverage| coverage.outside_997))
        .note("holds", |row| row.score.holds().map(|holds| holds.to_string()))
        .number("median_width_997", |row| row.score.intervals()?.median_width_997)
        .number("unwarned_outside_997", |row| {
            row.score.outside(|coverage| coverage.unwarned_outside_997)
        })
        .text("setting", |row| row.unit.planned.setting())
        .titled("calibration", "Every evaluation.")
}

/// For each dataset, QoI and model, one of its rows and the median times over all of them.
pub(in crate::report) fn speedups(results: &Results) -> Vec<(ScoreRow<'_>, Timing)> {
    let timed = results.scores().filter(|row| row.evaluation.timing.is_some());
    let groups =
        grouped(timed, |row| (row.unit.planned.dataset, row.evaluation.qoi, row.evaluation.model));
    let medians = groups.into_iter().filter_map(|(_, rows)| {
        let median = |of: fn(Timing) -> f64| {
            stats::median(rows.iter().filter_map(|row| row.evaluation.timing).map(of))
        };
        Some((
            rows[0],
            Timing {
                predict_ns: median(|timing| timing.predict_ns)?,
                direct_ns: median(|timing| timing.direct_ns)?,
            },
        ))
    });
    medians.collect()
}

pub(super) fn speedup(results: &Results) -> Result<Table> {
    Table::of(speedups(results))
        .text("dataset", |(row, _)| &row.unit.dataset.name)
        .text("qoi", |(row, _)| &row.qoi.name)
        .text("model", |(row, _)| row.evaluation.model)
        .number("predict_ns", |(_, timing)| timing.predict_ns)
        .number("direct_ns", |(_, timing)| timing.direct_ns)
        .number("speedup", |(_, timing)| timing.direct_ns / timing.predict_ns)
        .text("region_shape", |(row, _)| row.unit.dataset.block)
        .provenance(|(row, _)| row.unit.dataset)
        .titled("speedup", "Time for one block-sized region: a prediction, and evaluating the QoI on both arrays. Medians over compressors and bounds.")
}

pub(super) fn qoi_error(results: &Results) -> Result<Table> {
    Table::of(results.scores_of(Protocol::Regions, Model::Refined))
        .unit(|row| row.unit)
        .text("qoi", |row| &row.qoi.name)
        .text("region_size", |row| row.evaluation.size.name())
        .number("ratio", |row| row.unit.ratio(&row.qoi.fields))
        .number("bit_rate", |row| row.unit.bit_rate(&row.qoi.fields))
        .number("rms_error", |row| row.score.rms_error)
        .number("max_error", |row| row.score.max_error)
        .number("rms_value", |row| row.score.rms_value)
        .titled("qoi_error", "Each QoI's actual error over the random regions, with the ratio of the fields that it reads.")
}

/// The evaluations that fail where each model is meant to work.
pub(super) fn uncalibrated(results: &Results) -> Result<Table> {
    let rows = results
        .scores_of(Protocol::Regions, Model::Refined)
        .chain(results.scores_of(Protocol::Blocks, Model::Paper));
    Table::of(rows.filter(ScoreRow::is_uncalibrated))
        .text("protocol", |row| row.evaluation.protocol.name())
        .text("model", |row| row.evaluation.model)
        .unit(|row| row.unit)
        .text("qoi", |row| &row.qoi.name)
        .text("region_size", |row| row.evaluation.size.name())
        .number("sigma_z", |row| row.score.sigma_z)
        .text("why", why_uncalibrated)
        .titled("uncalibrated", "Evaluations that are not calibrated: the refined model on regions, then the paper's on blocks. Each cause named is a measured sign, not a proof.")
}

pub(in crate::report) fn why_uncalibrated(row: &ScoreRow) -> String {
    let Some(sigma_z) = row.score.sigma_z else {
        return format!("not scored: {}", row.score.note.as_deref().unwrap_or(""));
    };
    let measures = || {
        row.qoi.fields.iter().filter_map(|&field| row.unit.result.trips[field].measured.as_ref())
    };
    let unevenness = measures().map(|measured| measured.unevenness).fold(0.0, f64::max);
    let is_flat = row.score.exact + row.score.missed > 0 || sigma_z > 10.0;
    let is_paper = row.evaluation.model == Model::Paper;
    let signs = [
        (is_flat, "some regions have almost no error variance".to_owned()),
        (
            unevenness > crate::metadata::Metadata::UNEVEN,
            format!("uneven error variance (unevenness {unevenness:.1})"),
        ),
        (
            row.evaluation.size == Size::Large,
            "large regions overlap, so they are few independent samples".to_owned(),
        ),
        (is_paper && row.qoi.fields.len() > 1, "the fields are taken as independent".to_owned()),
        (is_paper && row.score.n < 30, format!("only {} blocks", row.score.n)),
        (is_paper, "one alpha and one bias serve the whole field".to_owned()),
    ];
    let direction = if sigma_z > 1.0 { "intervals too narrow" } else { "intervals too wide" };
    signs
        .into_iter()
        .find(|(holds, _)| *holds)
        .map_or(direction.to_owned(), |(_, sign)| format!("{direction}; {sign}"))
}
