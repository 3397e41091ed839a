//! What each chart of the report shows. No chart mixes the two protocols.

use super::Results;
use super::axis::Axis;
use super::chart::{Chart, Mark, Panel, Series};
use super::results::{ScoreRow, Unit, grouped};
use super::tables::{ranking, speedups};
use crate::evaluate::{Score, Size};
use crate::propagate::Model;
use crate::sweep::Protocol;

const CALIBRATED: Option<(f64, f64)> = Some((0.7, 1.3));
/// Ours is drawn in blue, over the paper's.
const MODELS: [(usize, Model); 2] = [(1, Model::Paper), (0, Model::Refined)];

pub(super) fn all(results: &Results) -> Vec<Chart> {
    let mut charts = vec![
        sigma_z_on_regions(results),
        sigma_z_on_blocks(results),
        rate_distortion(results),
        rate_qoi_error(results),
        off_grid(results),
        speedup(results),
    ];
    charts.extend(
        [Protocol::Regions, Protocol::Blocks]
            .into_iter()
            .flat_map(|protocol| [z_histogram(results, protocol), coverage(results, protocol)]),
    );
    charts.push(Chart {
        name: "ablation_sigma_z",
        y: sigma_z_axis().within(0.1, 100.0),
        band: CALIBRATED,
        ..ablation(results, |score| score.sigma_z)
    });
    charts.push(Chart {
        name: "ablation_mu_z",
        y: Axis::linear("mu_z").within(-10.0, 10.0),
        band: Some((-0.2, 0.2)),
        ..ablation(results, |score| score.mu_z)
    });
    let synthetic = results.plan.datasets.iter().filter(|dataset| dataset.is_synthetic).count();
    for chart in charts.iter_mut().filter(|_| synthetic > 0) {
        chart.title +=
            &format!(" ({synthetic} of {} datasets are synthetic)", results.plan.datasets.len());
    }
    charts
}

fn sigma_z_axis() -> Axis {
    Axis::log("sigma_z").within(0.1, 10.0)
}

fn bound_axis() -> Axis {
    Axis::log("relative bound")
}

fn model_legend() -> Vec<String> {
    vec!["refined model".into(), "paper model".into()]
}

fn line(style: usize, points: impl Iterator<Item = (f64, f64)>) -> Series {
    let mut points: Vec<(f64, f64)> = points.collect();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    Series { style: Some(style), mark: Mark::Both, points }
}

/// One line for each compressor.
fn by_compressor<'a>(
    results: &Results,
    points: impl Iterator<Item = (Unit<'a>, Option<(f64, f64)>)>,
) -> Vec<Series> {
    let style = |unit: Unit| {
        results
            .plan
            .compressors
            .iter()
            .position(|name| *name == unit.planned.compressor)
            .unwrap_or(0)
    };
    let groups = grouped(points, |(unit, _)| style(*unit));
    groups
        .into_iter()
        .map(|(style, points)| line(style, points.into_iter().filter_map(|(_, point)| point)))
        .collect()
}

fn sigma_z_on_regions(results: &Results) -> Chart {
    let panel = |size: Size| {
        let series = MODELS.map(|(style, model)| {
            let rows = results
                .scores_of(Protocol::Regions, model)
                .filter(|row| row.evaluation.size == size);
            let aside = if model == Model::Paper { 0.9 } else { 1.1 };
            let points = rows
                .filter_map(|row| Some((aside * row.unit.planned.rel_bound, row.score.sigma_z?)))
                .collect();
            Series { style: Some(style), mark: Mark::Points, points }
        });
        Panel { title: format!("{} regions", size.name()), series: series.into() }
    };
    Chart {
        name: "sigma_z_regions",
        title: "Calibration on random regions, from the stored metadata".into(),
        caption: "One point for each evaluation; the shaded band is calibrated. Points past 0.1 or 10 are drawn there, hollow. Large regions overlap heavily on a small field, so they are few independent samples.",
        x: bound_axis(),
        y: sigma_z_axis(),
        legend: model_legend(),
        band: CALIBRATED,
        panels: Size::ALL.map(panel).into(),
    }
}

fn sigma_z_on_blocks(results: &Results) -> Chart {
    let rows = results.scores_of(Protocol::Blocks, Model::Paper).filter(|row| row.qoi.is_smooth);
    let qois = grouped(rows, |row| format!("{}\n{}", row.unit.dataset.label(), row.qoi.name));
    let panels = qois.into_iter().map(|(title, rows)| {
        let points = rows.into_iter().map(|row| {
            (row.unit, row.score.sigma_z.map(|sigma_z| (row.unit.planned.rel_bound, sigma_z)))
        });
        Panel { title, series: by_compressor(results, points) }
    });
    Chart {
        name: "sigma_z_blocks",
        title: "The paper's model on blocks, with their exact statistics".into(),
        caption: "The shaded band is calibrated. Points past 0.1 or 10 are drawn there, hollow.",
        x: bound_axis(),
        y: sigma_z_axis(),
        legend: results.plan.compressors.clone(),
        band: CALIBRATED,
        panels: panels.collect(),
    }
}

fn rate_distortion(results: &Results) -> Chart {
    let fields =
        grouped(results.trips(), |row| format!("{}\n{}", row.unit.dataset.label(), row.name()));
    let panels = fields.into_iter().map(|(title, rows)| {
        let points = rows.into_iter().map(|row| {
            (
                row.unit,
                row.unit.bit_rate(&[row.field]).zip(
                    row.trip.measured.as_ref().and_then(|measured| measured.distortion.psnr()),
                ),
            )
        });
        Panel { title, series: by_compressor(results, points) }
    });
    Chart {
        name: "rate_distortion",
        title: "Rate and distortion".into(),
        caption: "Higher and further left is better. Round trips that were lossless or broke their bound have no point.",
        x: Axis::linear("bits per value"),
        y: Axis::linear("PSNR (dB)"),
        legend: results.plan.compressors.clone(),
        band: None,
        panels: panels.collect(),
    }
}

fn rate_qoi_error(results: &Results) -> Chart {
    let panels = ranking::by_qoi(results).into_iter().map(|rows| {
        let points = rows
            .iter()
            .map(|row| (row.unit, row.unit.bit_rate(&row.qoi.fields).zip(row.score.rms_error)));
        Panel {
            title: format!("{}\n{}", rows[0].unit.dataset.label(), rows[0].qoi.name),
            series: by_compressor(results, points),
        }
    });
    Chart {
        name: "rate_qoi_error",
        title: "Rate and QoI error".into(),
        caption: "The actual error over block-sized random regions. Lower and further left is better.",
        x: Axis::linear("bits per value"),
        y: Axis::log("RMS error of the QoI"),
        legend: results.plan.compressors.clone(),
        band: None,
        panels: panels.collect(),
    }
}

/// One panel for each compressor, with one series for each model.
fn by_model(
    results: &Results,
    protocol: Protocol,
    series: impl Fn(&[&Score]) -> Vec<(f64, f64)>,
    reference: &[(f64, f64)],
    mark: Mark,
) -> Chart {
    let panel = |compressor: &String| {
        let of_model = |(style, model): (usize, Model)| {
            let scores: Vec<&Score> = results
                .scores_of(protocol, model)
                .filter(|row| row.unit.planned.compressor == *compressor)
                .map(|row| row.score)
                .collect();
            let style = if protocol == Protocol::Blocks { 0 } else { style };
            (!scores.is_empty()).then(|| Series {
                style: Some(style),
                mark,
                points: series(&scores),
            })
        };
        let reference = Series { style: None, mark: Mark::Line, points: reference.to_vec() };
        Panel {
            title: compressor.clone(),
            series: [reference]
                .into_iter()
                .chain(MODELS.into_iter().filter_map(of_model))
                .collect(),
        }
    };
    let legend = model_legend().split_off(usize::from(protocol == Protocol::Blocks));
    Chart {
        legend,
        panels: results.plan.compressors.iter().map(panel).collect(),
        ..Chart::default()
    }
}

fn z_histogram(results: &Results, protocol: Protocol) -> Chart {
    let middle = |bin: usize| (bin as f64 + 0.5 - Score::BINS as f64 / 2.0) * Score::BIN;
    let density = |scores: &[&Score]| {
        let count = |bin: usize| {
            scores
                .iter()
                .filter_map(|score| score.histogram.get(bin))
                .map(|&count| f64::from(count))
                .sum::<f64>()
        };
        let total: f64 = (0..Score::BINS).map(count).sum();
        let step = |bin: usize| {
            [-0.5, 0.5]
                .map(|side| (middle(bin) + side * Score::BIN, count(bin) / total / Score::BIN))
        };
        (0..Score::BINS).flat_map(step).collect()
    };
    let normal: Vec<(f64, f64)> = (-100..=100)
        .map(|step| f64::from(step) / 20.0)
        .map(|z| (z, (-0.5 * z * z).exp() / std::f64::consts::TAU.sqrt()))
        .collect();
    Chart {
        name: if protocol == Protocol::Blocks { "z_blocks" } else { "z_regions" },
        title: format!("All z-scores on {}, against the normal curve in grey", protocol.name()),
        caption: "Every region of every evaluation. The end bins hold all that lies beyond them.",
        x: Axis::linear("z"),
        y: Axis::linear("density"),
        ..by_model(results, protocol, density, &normal, Mark::Line)
    }
}

fn coverage(results: &Results, protocol: Protocol) -> Chart {
    let sorted = |scores: &[&Score]| {
        let mut coverages: Vec<f64> =
            scores.iter().filter_map(|score| score.coverage_at_3()).collect();
        coverages.sort_by(f64::total_cmp);
        coverages
            .iter()
            .enumerate()
            .map(|(rank, coverage)| {
                (100.0 * (rank as f64 + 0.5) / coverages.len() as f64, 100.0 * coverage)
            })
            .collect()
    };
    Chart {
        name: if protocol == Protocol::Blocks { "coverage_blocks" } else { "coverage_regions" },
        title: format!("Coverage at three sigma on {}, against 99.7% in grey", protocol.name()),
        caption: "Evaluations from the worst covered to the best. Coverage under 90% is drawn at 90%, hollow.",
        x: Axis::linear("evaluations (%)"),
        y: Axis::linear("regions covered (%)").within(90.0, 100.0),
        ..by_model(results, protocol, sorted, &[(0.0, 99.7), (100.0, 99.7)], Mark::Both)
    }
}

fn ablation(results: &Results, measure: fn(&Score) -> Option<f64>) -> Chart {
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
                row.unit.planned.rel_bound,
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

fn off_grid(results: &Results) -> Chart {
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

fn speedup(results: &Results) -> Chart {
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
        band: None,
        panels: vec![Panel { title: String::new(), series: series.into() }],
    }
}
