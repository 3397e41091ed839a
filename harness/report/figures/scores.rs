//! How well the models' intervals and sigmas fit the errors that occurred.

use super::{CALIBRATED, MODELS, bound_axis, by_compressor, model_legend, sigma_z_axis};
use crate::evaluate::{Score, Size};
use crate::propagate::Model;
use crate::report::Results;
use crate::report::axis::Axis;
use crate::report::chart::{Chart, Mark, Panel, Series};
use crate::report::relate::grouped;
use crate::report::tables::summary::{Tally, tallies};
use crate::sweep::Protocol;

/// The share of answers outside the 99.7% interval, for each family of QoIs.
pub(super) fn outside(results: &Results, protocol: Protocol) -> Chart {
    const PROMISED_PERCENT: f64 = 0.3;
    let tallies = tallies(results);
    let of_families =
        tallies.iter().filter(|tally| tally.by == "family" && tally.protocol == protocol);
    let mut families = grouped(of_families, |tally| tally.group.clone());
    families.reverse();
    let percent = |tallies: &[&Tally], model: Model| {
        Some(100.0 * tallies.iter().find(|tally| tally.model == model)?.outside_997?.fraction()?)
    };
    let series = MODELS.map(|(style, model)| {
        let aside = if model == Model::Paper { -0.1 } else { 0.1 };
        let points = families.iter().enumerate().filter_map(|(place, (_, tallies))| {
            Some((percent(tallies, model)?, place as f64 + aside))
        });
        Series { style: Some(style), mark: Mark::Points, points: points.collect() }
    });
    let promise = Series {
        style: None,
        mark: Mark::Line,
        points: vec![(PROMISED_PERCENT, -0.7), (PROMISED_PERCENT, families.len() as f64 - 0.3)],
    };
    let label = |(family, tallies): &(String, Vec<&Tally>)| {
        let answers = tallies.iter().filter_map(|tally| Some(tally.outside_997?.whole)).max();
        format!("{family} ({})", answers.unwrap_or(0))
    };
    let (name, setting, models) = match protocol {
        Protocol::Values => ("outside_values", "with the decompressed values", 1),
        _ => ("outside_regions", "from the stored metadata", 2),
    };
    Chart {
        name,
        title: format!("Answers outside the 99.7% interval, {setting}"),
        caption: "Each kind of question, with its number of answers in brackets, pooled over datasets, compressors and bounds. The grey line is the promised 0.3%. A share under 0.01%, or none, is drawn at 0.01%, hollow.",
        x: Axis::log("answers outside (%); the grey line is the promised 0.3%").within(0.01, 100.0),
        y: Axis { categories: families.iter().map(label).collect(), ..Axis::default() },
        legend: model_legend().into_iter().take(models).collect(),
        panels: vec![Panel {
            title: String::new(),
            series: [promise].into_iter().chain(series).collect(),
        }],
        ..Chart::default()
    }
}

pub(super) fn sigma_z_on_regions(results: &Results) -> Chart {
    let panel = |size: &str| {
        let series = MODELS.map(|(style, model)| {
            let rows = results
                .scores_of(Protocol::Regions, model)
                .filter(|row| row.evaluation.size.name() == size);
            let aside = if model == Model::Paper { 0.9 } else { 1.1 };
            let points = rows
                .filter_map(|row| Some((aside * row.unit.planned.rel_bound()?, row.score.sigma_z?)))
                .collect();
            Series { style: Some(style), mark: Mark::Points, points }
        });
        Panel { title: format!("{size} regions"), series: series.into() }
    };
    let mut sizes = grouped(results.scores_of(Protocol::Regions, Model::Refined), |row| {
        row.evaluation.size.name()
    });
    sizes.sort_by_key(|(_, rows)| {
        Size::ALL.iter().take_while(|&&size| size != rows[0].evaluation.size).count()
    });
    Chart {
        name: "sigma_z_regions",
        title: "Calibration on random regions, from the stored metadata".into(),
        caption: "One point for each evaluation of two or more regions; the shaded band is calibrated. Points past 0.1 or 10 are drawn there, hollow. Large regions overlap heavily on a small field, so they are few independent samples.",
        x: bound_axis(),
        y: sigma_z_axis(),
        legend: model_legend(),
        band: CALIBRATED,
        panels: sizes.into_iter().map(|(size, _)| panel(size)).collect(),
        ..Chart::default()
    }
}

pub(super) fn sigma_z_on_blocks(results: &Results) -> Chart {
    let rows = results.scores_of(Protocol::Blocks, Model::Paper).filter(|row| row.qoi.is_smooth);
    let qois = grouped(rows, |row| format!("{}\n{}", row.unit.dataset.label(), row.qoi.name));
    let panels = qois.into_iter().map(|(title, rows)| {
        let points = rows
            .into_iter()
            .map(|row| (row.unit, row.unit.planned.rel_bound().zip(row.score.sigma_z)));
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
        ..Chart::default()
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

pub(super) fn z_histogram(results: &Results, protocol: Protocol) -> Chart {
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

pub(super) fn coverage(results: &Results, protocol: Protocol) -> Chart {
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
