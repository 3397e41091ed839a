//! What each chart of the report shows. No chart mixes two protocols.

mod errors;
mod experiments;
mod rates;
mod scores;

use super::axis::Axis;
use super::chart::{Chart, Mark, Series};
use super::relate::grouped;
use super::results::Unit;
use super::{Results, curves};
use crate::propagate::Model;
use crate::sweep::Protocol;
use experiments::{ablation, block_alpha, off_grid, off_grid_coverage, speedup};
use rates::{overview, rate_distortion, rate_over_reference, rate_qoi_error, ratio_speed};
use scores::{coverage, outside, sigma_z_on_blocks, sigma_z_on_regions, z_histogram};

const CALIBRATED: Option<(f64, f64)> = Some((0.7, 1.3));
/// Ours is drawn in blue, over the paper's.
const MODELS: [(usize, Model); 2] = [(1, Model::Paper), (0, Model::Refined)];

pub(super) fn all(results: &Results) -> Vec<Chart> {
    let fields = curves::of_fields(results);
    let mut charts = vec![
        outside(results, Protocol::Regions),
        outside(results, Protocol::Values),
        sigma_z_on_regions(results),
        sigma_z_on_blocks(results),
        rate_distortion(results, &fields),
        rate_over_reference(results, &fields),
        rate_qoi_error(results, &curves::of_qois(results)),
        ratio_speed(results, &fields, 0),
        ratio_speed(results, &fields, 1),
        block_alpha(results),
        off_grid_coverage(results),
        off_grid(results),
        speedup(results),
    ];
    charts.extend(errors::all(results));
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
    charts.iter_mut().for_each(Chart::drop_empty_panels);
    let synthetic = results.plan.datasets.iter().filter(|dataset| dataset.is_synthetic).count();
    for chart in charts.iter_mut().filter(|_| synthetic > 0) {
        chart.title +=
            &format!(" ({synthetic} of {} datasets are synthetic)", results.plan.datasets.len());
    }
    // This one is of a single dataset, which its title names.
    charts.push(overview(results, &fields));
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
    let groups = grouped(points, |(unit, _)| results.place_of(*unit));
    groups
        .into_iter()
        .map(|(style, points)| line(style, points.into_iter().filter_map(|(_, point)| point)))
        .collect()
}
