//! The tables of the paper's experiments.

use crate::Result;
use crate::evaluate::{BlockSpread, Percentiles, Size};
use crate::metadata::Metadata;
use crate::propagate::Model;
use crate::report::Results;
use crate::report::results::{ScoreRow, TripRow};
use crate::report::table::{GRADES, Table};
use crate::sweep::Protocol;

fn grade(distance: Option<f64>, thresholds: [f64; 4]) -> &'static str {
    GRADES[thresholds
        .iter()
        .take_while(|&&threshold| distance.is_none_or(|distance| distance.abs() > threshold))
        .count()]
}

pub(super) fn accuracy(results: &Results) -> Result<Table> {
    Table::of(results.scores_of(Protocol::Blocks, Model::Paper).filter(|row| row.unit.planned.is_showcase))
        .unit(|row| row.unit)
        .text("qoi", |row| &row.qoi.name)
        .count("n", |row| row.score.n)
        .number("mu_z", |row| row.score.mu_z)
        .number("sigma_z", |row| row.score.sigma_z)
        .number("cov_3", |row| row.score.coverage_at_3())
        .text("mu_z_grade", |row| grade(row.score.mu_z, [0.05, 0.10, 0.20, 0.50]))
        .text("sigma_z_grade", |row| grade(row.score.sigma_z.map(|sigma_z| sigma_z - 1.0), [0.05, 0.15, 0.30, 0.50]))
        .text("cov_3_grade", |row| grade(row.score.coverage_at_3().map(|coverage| coverage - 0.997), [0.03, 0.05, 0.10, 0.15]))
        .titled("accuracy", "The paper's model on blocks, graded as in the paper from excellent (blue) to failure (dark orange). The steps are 0.05, 0.1, 0.2 and 0.5 for mu_z; 0.05, 0.15, 0.3 and 0.5 for sigma_z; and 3, 5, 10 and 15 points of coverage.")
}

fn showcased(results: &Results) -> impl Iterator<Item = TripRow<'_>> {
    results.trips().filter(|row| row.unit.planned.is_showcase)
}

pub(super) fn alpha(results: &Results) -> Result<Table> {
    Table::of(showcased(results))
        .unit(|row| row.unit)
        .text("field", TripRow::name)
        .number("alpha", |row| Some(row.lossy()?.alpha))
        .number("alpha_shuffled", |row| row.lossy()?.shuffled_alpha)
        .titled("alpha", "How much more a block's error sum varies than independent errors would. Shuffling the errors should bring it back to 1.")
}

pub(super) fn block_spread(results: &Results) -> Result<Table> {
    let rows = results
        .trips()
        .filter_map(|row| Some((row, row.trip.measured.as_ref()?.block_spread.as_ref()?)));
    let mut table = Table::of(rows)
        .unit(|(row, _)| row.unit)
        .text("field", |(row, _)| row.name())
        .count("blocks", |(_, spread)| spread.blocks);
    type Measure = (&'static str, fn(&BlockSpread) -> &Percentiles);
    let measures: [Measure; 3] = [
        ("deviation", |spread| &spread.deviation),
        ("error_deviation", |spread| &spread.error_deviation),
        ("alpha", |spread| &spread.alpha),
    ];
    for (name, of) in measures {
        for (suffix, percent) in [("min", 0), ("median", 50), ("max", 100)] {
            table = table.number(&format!("{name}_{suffix}"), |(_, spread)| of(spread).at(percent));
        }
        table = table.number(&format!("{name}_spread"), |(_, spread)| of(spread).spread());
    }
    table.titled("block_spread", "How the full blocks differ: in the standard deviation of the original inside each, in that of its errors, and in its own alpha. A spread is the greatest over the least.")
}

pub(super) fn unevenness(results: &Results) -> Result<Table> {
    let unevenness = |row: &TripRow| row.measure(|measured| measured.unevenness);
    Table::of(showcased(results))
        .unit(|row| row.unit)
        .text("field", TripRow::name)
        .number("unevenness", unevenness)
        .text("flagged", |row| unevenness(row).is_some_and(|unevenness| unevenness > Metadata::UNEVEN))
        .titled("unevenness", "The paper's diagnostic: the coefficient of variation of the metadata blocks' error variances. Above 1, answers carry a warning.")
}

pub(super) fn ablation(results: &Results) -> Result<Table> {
    let modes = [
        Protocol::Blocks,
        Protocol::NoAlpha,
        Protocol::NoCovariance,
        Protocol::Shuffled,
        Protocol::Paired,
    ];
    let was_ablated =
        |row: &ScoreRow| row.sibling(Protocol::NoAlpha, Model::Paper, Size::Block).is_some();
    Table::of(results.scores().filter(|row| modes.contains(&row.evaluation.protocol) && was_ablated(row)))
        .unit(|row| row.unit)
        .text("qoi", |row| &row.qoi.name)
        .text("mode", |row| if row.evaluation.protocol == Protocol::Blocks { "full" } else { row.evaluation.protocol.name() })
        .number("mu_z", |row| row.score.mu_z)
        .number("sigma_z", |row| row.score.sigma_z)
        .number("cov_3", |row| row.score.coverage_at_3())
        .titled("ablation", "The paper's model on blocks: in full, with alpha set to 1, with no covariance of data and error, with the errors shuffled, and with the covariances of any `pairs` of fields.")
}

pub(super) fn off_grid(results: &Results) -> Result<Table> {
    let stored = |row: &ScoreRow<'_>, model| {
        row.sibling(Protocol::Regions, model, Size::Block)
            .map(|score| (score.sigma_z, score.coverage_at_3()))
    };
    Table::of(results.scores_of(Protocol::OffGridExact, Model::Paper))
        .unit(|row| row.unit)
        .text("qoi", |row| &row.qoi.name)
        .number("sigma_z_exact", |row| row.score.sigma_z)
        .number("sigma_z_metadata", |row| stored(row, Model::Paper)?.0)
        .number("difference", |row| Some((stored(row, Model::Paper)?.0? - row.score.sigma_z?).abs()))
        .number("cov_3_exact", |row| row.score.coverage_at_3())
        .number("cov_3_metadata", |row| stored(row, Model::Paper)?.1)
        .number("sigma_z_refined", |row| stored(row, Model::Refined)?.0)
        .titled("off_grid", "The paper's model on block-sized regions off the grid, given their exact statistics or only the metadata.")
}

pub(super) fn cross_field(results: &Results) -> Result<Table> {
    Table::of(results.units().flat_map(|unit| unit.result.field_pairs.iter().map(move |pair| (unit, pair))))
        .unit(|(unit, _)| *unit)
        .text("field_a", |(_, pair)| &pair.fields[0])
        .text("field_b", |(_, pair)| &pair.fields[1])
        .number("data_correlation", |(_, pair)| pair.data)
        .number("error_correlation", |(_, pair)| pair.errors)
        .titled("cross_field", "Pearson's correlation between two fields, and between their errors. The paper takes the second to be zero.")
}

pub(super) fn tuned_for_blocks(results: &Results) -> Result<Table> {
    Table::of(results.scores_of(Protocol::HalfBlock, Model::Refined))
        .unit(|row| row.unit)
        .text("qoi", |row| &row.qoi.name)
        .text("tuned", |row| results.plan.tuned_for_blocks.contains(&row.unit.planned.compressor))
        .number("ratio", |row| row.unit.ratio(&row.qoi.fields))
        .number("worst_on_grid", |row| row.evaluation.exceedance.map(|found| found.worst_on_grid))
        .number("share_over_off_grid", |row| row.evaluation.exceedance.map(|found| found.share_over))
        .number("worst_off_over_on", |row| row.evaluation.exceedance?.factor())
        .number("sigma_z", |row| row.score.sigma_z)
        .number("cov_3", |row| row.score.coverage_at_3())
        .number("sigma_z_paper", |row| row.sibling(Protocol::HalfBlock, Model::Paper, Size::Block)?.sigma_z)
        .number("cov_3_paper", |row| row.sibling(Protocol::HalfBlock, Model::Paper, Size::Block)?.coverage_at_3())
        .text("block", |row| row.unit.dataset.block)
        .titled("tuned_for_blocks", "Regions of half the block's size, off the grid: how often their error passes the worst block's, and how well the refined model's intervals, and the paper's, hold there.")
}
