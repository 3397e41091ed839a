//! The paper's experiments: ablation, regions off the grid, and speed.

use super::{MODELS, bound_axis, by_compressor, line, model_legend, sigma_z_axis};
use crate::evaluate::{Score, Size};
use crate::propagate::Model;
use crate::report::Results;
use crate::report::axis::Axis;
use crate::report::chart::{Chart, Mark, Panel, Series};
use crate::report::relate::grouped;
use crate::report::results::ScoreRow;
use crate::report::tables::speedups;
use crate::sweep::Protocol;

pub(super) fn ablation(results: &Results, measure: fn(&Score) -> Option<f64>) -> Chart {
    let modes = [Protocol::Blocks, Protocol::NoAlpha, Protocol::Shuffled, Protocol::NoCovariance];
    let is_first_qoi = |row: &ScoreRow| {
        row.unit.dataset.qois.iter().position(|qoi| qoi.is_smooth) == Some(row.evaluation.qoi)
    };
    let rows = results.scores_of(Protocol::NoAlpha, Model::Paper).filter(is_first_qoi);
    let cases = grouped(rows, |row| {
        format!("{}\n{}, {}", row.unit.dataset.label(), row.qoi.name, row.unit.planned.compressor)
    });
    let panels = cases.into_iter().map(|(title, rows)| {
        let point = |row: &ScoreRow, mode| {
            Some((
                row.unit.planned.rel_bound()?,
                measure(row.sibling(mode, Model::Paper, Size::Block)?)?,
            ))
        };
        let lines = modes
            .into_iter()
            .enumerate()
            .rev()
            .map(|(style, mode)| line(style, rows.iter().filter_map(|row| point(row, mode))));
        Panel { title, series: lines.collect() }
    });
    Chart {
        title: "The paper's model on blocks, with one input taken away".into(),
        caption: "Each dataset's first QoI; the table has all of them. The shaded band is calibrated for sigma_z, and at worst marginal for mu_z. Points past 0.1 or 100 in sigma_z, or past 10 in mu_z, are drawn there, hollow.",
        x: bound_axis(),
        legend: ["full", "no alpha", "shuffled errors", "no covariance"].map(String::from).into(),
        panels: panels.collect(),
        ..Chart::default()
    }
}

pub(super) fn off_grid(results: &Results) -> Chart {
    let panels = grouped(results.scores_of(Protocol::OffGridExact, Model::Paper), |row| {
        &row.unit.planned.compressor
    })
    .into_iter()
    .map(|(compressor, rows)| {
        let point = |row: &ScoreRow| {
            row.score
                .sigma_z
                .zip(row.sibling(Protocol::Regions, Model::Paper, Size::Block)?.sigma_z)
        };
        let diagonal =
            Series { style: None, mark: Mark::Line, points: vec![(0.5, 0.5), (2.0, 2.0)] };
        Panel {
            title: compressor.clone(),
            series: vec![
                diagonal,
                Series {
                    style: Some(0),
                    mark: Mark::Points,
                    points: rows.iter().filter_map(point).collect(),
                },
            ],
        }
    });
    Chart {
        name: "off_grid",
        title: "The paper's model off the grid: exact statistics against metadata".into(),
        caption: "One point for each QoI and bound. On the grey line the metadata loses nothing. Points past 0.1 or 10 are drawn there, hollow.",
        x: Axis { label: "sigma_z from exact statistics", ..sigma_z_axis() },
        y: Axis { label: "sigma_z from metadata", ..sigma_z_axis() },
        panels: panels.collect(),
        ..Chart::default()
    }
}

pub(super) fn off_grid_coverage(results: &Results) -> Chart {
    let rows = results.scores_of(Protocol::OffGridExact, Model::Paper);
    let qois = grouped(rows, |row| format!("{}\n{}", row.unit.dataset.label(), row.qoi.name));
    let panels = qois.into_iter().map(|(title, rows)| {
        let point = |row: &ScoreRow| {
            let stored = row.sibling(Protocol::Regions, Model::Paper, Size::Block)?;
            Some((row.unit.planned.rel_bound()?, 100.0 * stored.coverage_at_3()?))
        };
        let promised = rows.iter().filter_map(point).map(|(bound, _)| (bound, 99.7));
        let mut series = vec![Series { style: None, mark: Mark::Line, ..line(0, promised) }];
        series.extend(by_compressor(results, rows.iter().map(|row| (row.unit, point(row)))));
        Panel { title, series }
    });
    Chart {
        name: "off_grid_coverage",
        title: "The paper's model off the grid: coverage at three sigma".into(),
        caption: "On block-sized regions, from the stored metadata, against 99.7% in grey. Coverage under 90% is drawn at 90%, hollow.",
        x: bound_axis(),
        y: Axis::linear("regions covered (%)").within(90.0, 100.0),
        legend: results.plan.compressors.clone(),
        panels: panels.collect(),
        ..Chart::default()
    }
}

pub(super) fn block_alpha(results: &Results) -> Chart {
    let rows = results
        .trips()
        .filter_map(|row| Some((row, row.trip.measured.as_ref()?.block_spread.as_ref()?)));
    let fields = grouped(rows, |(row, _)| format!("{}\n{}", row.unit.dataset.label(), row.name()));
    let panels = fields.into_iter().map(|(title, rows)| {
        let curves = rows.iter().map(|(row, spread)| Series {
            mark: Mark::Curve,
            ..line(results.place_of(row.unit), spread.alpha.points())
        });
        Panel { title, series: curves.collect() }
    });
    Chart {
        name: "block_alpha",
        title: "Each block's own alpha".into(),
        caption: "Blocks from the least alpha to the greatest. The paper's model gives them all one, so the flatter the curve, the better it fits. Independent errors scatter about 1.",
        x: Axis::linear("blocks (%)"),
        y: Axis::log("alpha"),
        legend: results.plan.compressors.clone(),
        panels: panels.collect(),
        ..Chart::default()
    }
}

pub(super) fn speedup(results: &Results) -> Chart {
    let mut cases = grouped(speedups(results), |(row, _)| {
        format!("{}: {}", row.unit.dataset.label(), row.qoi.name)
    });
    cases.reverse();
    let series = MODELS.map(|(style, model)| {
        let points = cases.iter().enumerate().filter_map(|(place, (_, rows))| {
            let (_, timing) = rows.iter().find(|(row, _)| row.evaluation.model == model)?;
            Some((timing.direct_ns / timing.predict_ns, place as f64))
        });
        Series { style: Some(style), mark: Mark::Points, points: points.collect() }
    });
    Chart {
        name: "speedup",
        title: "Prediction against direct evaluation".into(),
        caption: "For one block-sized region, so the gain grows with the dataset's block.",
        x: Axis::log("times faster"),
        y: Axis {
            categories: cases.into_iter().map(|(name, _)| name).collect(),
            ..Axis::default()
        },
        legend: model_legend(),
        panels: vec![Panel { title: String::new(), series: series.into() }],
        ..Chart::default()
    }
}
