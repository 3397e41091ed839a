//! How many answers miss and how many evaluations hold or are calibrated, overall and by group.

use crate::Result;
use crate::evaluate::{Coverage, Share, Size};
use crate::propagate::Model;
use crate::report::Results;
use crate::report::relate::grouped;
use crate::report::results::ScoreRow;
use crate::report::table::Table;
use crate::support::stats;
use crate::sweep::Protocol;

/// Each way in which a model is scored, with what `query` answers by default first.
pub(in crate::report) const SCORINGS: [(Protocol, Model); 4] = [
    (Protocol::Regions, Model::Refined),
    (Protocol::Values, Model::Refined),
    (Protocol::Regions, Model::Paper),
    (Protocol::Blocks, Model::Paper),
];

/// Stands in for a score that a result folder is too old to have.
pub(in crate::report) const NOT_RECORDED: &str = "not recorded";

pub(in crate::report) struct Tally {
    pub protocol: Protocol,
    pub model: Model,
    pub by: &'static str,
    pub group: String,
    evaluations: usize,
    /// Those of a single region. Their answers are pooled, but no share that needs a spread of z counts them.
    pub too_small: usize,
    /// These four are `None` if any of the evaluations did not record them.
    pub outside_997: Option<Share>,
    pub outside_95: Option<Share>,
    unwarned_outside_997: Option<Share>,
    pub holding: Option<Share>,
    median_rms_z: Option<f64>,
    pub calibrated: Share,
    pub synthetic: usize,
    tight: Share,
    well_covered: usize,
    median_coverage: Option<f64>,
    median_sigma_z: Option<f64>,
    pub sigma_ratio: Option<f64>,
}

/// A share of the evaluations that could be judged, for people.
pub(in crate::report) fn percent_judged(share: Option<Share>) -> String {
    if share.is_some_and(|share| share.whole == 0) {
        "not judged".to_owned()
    } else {
        percent(share, 1)
    }
}

/// A pooled share, for people.
pub(in crate::report) fn percent(share: Option<Share>, decimals: usize) -> String {
    match share.map(Share::fraction) {
        Some(Some(fraction)) => format!("{:.decimals$}%", 100.0 * fraction),
        Some(None) => "no answers".to_owned(),
        None => NOT_RECORDED.to_owned(),
    }
}

/// Says why scores are missing, if any are.
pub(in crate::report) fn unrecorded(results: &Results) -> Option<String> {
    results.scores().any(|row| row.score.intervals().is_none()).then(|| {
        format!("The share of answers outside the interval is {NOT_RECORDED} in results from an earlier topiq. Run the sweep again to score it.")
    })
}

pub(in crate::report) fn tallies(results: &Results) -> Vec<Tally> {
    type Grouping = (&'static str, fn(&ScoreRow) -> String);
    let groupings: [Grouping; 5] = [
        ("all", |_| "all".into()),
        ("dataset", |row| row.unit.dataset.label()),
        ("compressor", |row| row.unit.planned.compressor.clone()),
        ("family", |row| row.qoi.family.clone()),
        ("region_size", |row| row.evaluation.size.name().into()),
    ];
    let mut tallies = Vec::new();
    for (by, key) in groupings {
        for (protocol, model) in SCORINGS {
            tallies.extend(grouped(results.scores_of(protocol, model), key).into_iter().map(
                |(group, rows)| {
                    let count = |holds: &dyn Fn(&ScoreRow) -> bool| {
                        rows.iter().filter(|row| holds(row)).count()
                    };
                    let pooled = |which: fn(Coverage) -> Share| {
                        rows.iter().map(|row| row.score.intervals().map(which)).sum()
                    };
                    let judged = || rows.iter().filter(|row| !row.is_too_small());
                    let share = |passes: fn(&ScoreRow) -> bool| -> Share {
                        judged().map(|row| Share::of_one(passes(row))).sum()
                    };
                    Tally {
                        protocol,
                        model,
                        by,
                        group,
                        evaluations: rows.len(),
                        too_small: count(&|row| row.is_too_small()),
                        outside_997: pooled(|coverage| coverage.outside_997),
                        outside_95: pooled(|coverage| coverage.outside_95),
                        unwarned_outside_997: pooled(|coverage| coverage.unwarned_outside_997),
                        holding: judged().map(|row| row.score.holds().map(Share::of_one)).sum(),
                        median_rms_z: stats::median(
                            rows.iter().filter_map(|row| row.score.rms_z()),
                        ),
                        calibrated: share(|row| row.score.is_calibrated()),
                        synthetic: count(&|row| row.unit.dataset.is_synthetic),
                        tight: share(|row| {
                            row.score
                                .sigma_z
                                .is_some_and(|sigma_z| (0.85..=1.15).contains(&sigma_z))
                        }),
                        well_covered: count(&|row| {
                            row.score.coverage_at_3().is_some_and(|coverage| coverage >= 0.98)
                        }),
                        median_coverage: stats::median(
                            rows.iter().filter_map(|row| row.score.coverage_at_3()),
                        ),
                        median_sigma_z: stats::median(
                            rows.iter().filter_map(|row| row.score.sigma_z),
                        ),
                        sigma_ratio: stats::median(
                            rows.iter()
                                .filter(|_| model == Model::Refined)
                                .filter_map(|row| sigma_ratio(row, row.evaluation.size)),
                        ),
                    }
                },
            ));
        }
    }
    tallies
}

fn sigma_ratio(row: &ScoreRow, size: Size) -> Option<f64> {
    let paper = row.sibling(Protocol::Regions, Model::Paper, size)?.median_sigma?;
    Some(row.score.median_sigma? / paper).filter(|ratio| !ratio.is_nan())
}

pub(super) fn table(results: &Results) -> Result<Table> {
    Table::of(tallies(results))
        .text("by", |tally| tally.by)
        .text("group", |tally| tally.group.clone())
        .text("protocol", |tally| tally.protocol.name())
        .text("model", |tally| tally.model)
        .count("evaluations", |tally| tally.evaluations)
        .count("calibrated", |tally| tally.calibrated.part)
        .number("share", |tally| tally.calibrated.fraction())
        .number("within_15_percent", |tally| tally.tight.fraction())
        .number("median_sigma_z", |tally| tally.median_sigma_z)
        .number("median_cov_3", |tally| tally.median_coverage)
        .number("covering_98_percent", |tally| tally.well_covered as f64 / tally.evaluations as f64)
        .number("sigma_over_paper", |tally| tally.sigma_ratio)
        .count("on_synthetic_data", |tally| tally.synthetic)
        .number("outside_997", |tally| tally.outside_997?.fraction())
        .number("outside_95", |tally| tally.outside_95?.fraction())
        .number("unwarned_outside_997", |tally| tally.unwarned_outside_997?.fraction())
        .count("holding", |tally| Some(tally.holding?.part))
        .number("share_holding", |tally| tally.holding?.fraction())
        .number("median_rms_z", |tally| tally.median_rms_z)
        .count("too_small_to_judge", |tally| tally.too_small)
        .titled("summary", "The shares outside the intervals are pooled over regions. An evaluation holds with at most 2% outside at 99.7% and an rms_z from 0.7 to 1.3. Calibrated means a sigma_z from 0.7 to 1.3. An evaluation of one region is too small to judge, and is left out of the shares that hold or are calibrated. Large regions overlap heavily on a small field, so they are few independent samples.")
}
