//! Which compressor has the best ratio at equal QoI error.
//!
//! For each QoI, the error is the geometric middle of the range that most compressors reach. Each
//! one's ratio there is interpolated, on logarithmic axes, between its two nearest bounds.

use crate::Result;
use crate::evaluate::Size;
use crate::propagate::Model;
use crate::report::Results;
use crate::report::results::{ScoreRow, grouped};
use crate::report::table::Table;
use crate::support::stats;
use crate::sweep::Protocol;

pub(in crate::report) struct Standing<'a> {
    pub row: ScoreRow<'a>,
    error: f64,
    ratio: f64,
    /// Its ratio over the best compressor's.
    pub share_of_best: f64,
}

/// The evaluations of each QoI of each dataset, on its own regions or else on block-sized ones.
pub(in crate::report) fn by_qoi(results: &Results) -> Vec<Vec<ScoreRow<'_>>> {
    let rows = results
        .scores_of(Protocol::Regions, Model::Refined)
        .filter(|row| matches!(row.evaluation.size, Size::Block | Size::Own(_)));
    grouped(rows, |row| (row.unit.planned.dataset, row.evaluation.qoi))
        .into_iter()
        .map(|(_, rows)| rows)
        .collect()
}

pub(in crate::report) fn standings(results: &Results) -> Vec<Standing<'_>> {
    by_qoi(results).into_iter().filter_map(stand).flatten().collect()
}

/// `None` if no two compressors' errors have a range in common.
fn stand(rows: Vec<ScoreRow<'_>>) -> Option<Vec<Standing<'_>>> {
    let point = |row: &ScoreRow| {
        Some((
            row.score.rms_error.filter(|&error| error > 0.0)?.ln(),
            row.unit.ratio(&row.qoi.fields)?.ln(),
        ))
    };
    let curves =
        grouped(rows, |row| &row.unit.planned.compressor).into_iter().filter_map(|(_, rows)| {
            let mut curve: Vec<(f64, f64)> = rows.iter().filter_map(point).collect();
            curve.sort_by(|a, b| a.0.total_cmp(&b.0));
            (!curve.is_empty()).then_some((rows[0], curve))
        });
    let mut curves: Vec<_> = curves.collect();
    let reaches =
        |curve: &[(f64, f64)], error: f64| (curve[0].0..=curve[curve.len() - 1].0).contains(&error);
    let starts = curves.iter().map(|(_, curve)| curve[0].0);
    let low = starts
        .max_by_key(|&start| curves.iter().filter(|(_, curve)| reaches(curve, start)).count())?;
    curves.retain(|(_, curve)| reaches(curve, low));
    let high = curves.iter().map(|(_, curve)| curve[curve.len() - 1].0).reduce(f64::min)?;
    let error = Some(0.5 * (low + high)).filter(|_| curves.len() > 1)?;
    let ratios: Vec<f64> =
        curves.iter().map(|(_, curve)| interpolate(curve, error).exp()).collect();
    let best = ratios.iter().copied().fold(0.0, f64::max);
    Some(
        curves
            .into_iter()
            .zip(ratios)
            .map(|((row, _), ratio)| Standing {
                row,
                error: error.exp(),
                ratio,
                share_of_best: ratio / best,
            })
            .collect(),
    )
}

fn interpolate(curve: &[(f64, f64)], x: f64) -> f64 {
    let above = curve.partition_point(|point| point.0 < x).min(curve.len() - 1);
    let ((x0, y0), (x1, y1)) = (curve[above.saturating_sub(1)], curve[above]);
    if x1 > x0 { y0 + (y1 - y0) * (x - x0) / (x1 - x0) } else { y1 }
}

/// Each compressor, best first, with its wins, the QoIs that it was ranked on, and its typical share of the best ratio.
pub(in crate::report) fn overall(results: &Results) -> Vec<(&str, usize, usize, f64)> {
    let groups =
        grouped(standings(results), |standing| standing.row.unit.planned.compressor.as_str());
    let summarise = |(name, standings): (_, Vec<Standing>)| {
        let logs: Vec<f64> = standings.iter().map(|standing| standing.share_of_best.ln()).collect();
        (name, logs.iter().filter(|&&log| log == 0.0).count(), logs.len(), stats::mean(&logs).exp())
    };
    let mut overall: Vec<_> = groups.into_iter().map(summarise).collect();
    overall.sort_by(|a, b| b.3.total_cmp(&a.3));
    overall
}

pub(super) fn table(results: &Results) -> Result<Table> {
    Table::of(standings(results))
        .text("dataset", |standing| &standing.row.unit.dataset.name)
        .provenance(|standing| standing.row.unit.dataset)
        .text("qoi", |standing| &standing.row.qoi.name)
        .number("rms_error", |standing| standing.error)
        .text("compressor", |standing| &standing.row.unit.planned.compressor)
        .number("ratio", |standing| standing.ratio)
        .number("share_of_best", |standing| standing.share_of_best)
        .titled("ranking", "Each compressor's ratio at one QoI error, on block-sized regions or the QoI's own. One whose bounds do not reach that error has no row.")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_curve_is_interpolated_between_its_nearest_points() {
        let curve = [(0.0, 1.0), (2.0, 5.0), (4.0, 6.0)];
        assert_eq!([0.0, 1.0, 3.0, 4.0].map(|x| interpolate(&curve, x)), [1.0, 3.0, 5.5, 6.0]);
    }
}
