//! What each compressor's bits buy, and how fast it is.

use crate::report::Results;
use crate::report::axis::Axis;
use crate::report::canvas::printable;
use crate::report::chart::{Chart, Mark, Panel, Series};
use crate::report::curves::{self, Contest};
use crate::report::point::Point;

const RATE: &str = "bits per value";
const PSNR: &str = "PSNR (dB)";
const RATIO: &str = "compression ratio";
const SPEEDS: [&str; 2] = ["compression speed (MB/s)", "decompression speed (MB/s)"];

/// One field at a glance: the first real one, if there is any.
pub(super) fn overview(results: &Results, fields: &[Contest]) -> Chart {
    let drawable = fields.iter().filter(|field| field.common_quality().is_some());
    let blank = Chart { name: "overview", ..timed(results) };
    let Some(field) = drawable.min_by_key(|field| field.dataset.is_synthetic) else { return blank };
    let (quality, speeds) = ratio_against_speed(field, 0);
    Chart {
        title: format!("Compressors on {}, {}", printable(&field.place(), 80), field.dataset.shape),
        caption: "On the left, higher and further left is better. On the right, higher and further right is: no compressor beats one on the Pareto front in both.",
        own_axes: vec![
            [Axis::linear(RATE), Axis::linear(PSNR)],
            [Axis::log(SPEEDS[0]), Axis::log(RATIO)],
        ],
        panels: vec![
            Panel { title: "Rate and distortion".into(), series: rate_curves(field) },
            Panel { title: format!("Ratio and speed {quality}"), series: speeds },
        ],
        ..blank
    }
}

pub(super) fn rate_distortion(results: &Results, fields: &[Contest]) -> Chart {
    Chart {
        name: "rate_distortion",
        title: "Rate and distortion".into(),
        caption: "Higher and further left is better. A lossless round trip has no point, and one that broke its bound is at the error that it really made. A point off its line is beaten by another setting of the same compressor.",
        y: Axis::linear(PSNR),
        ..against_rate(results, fields)
    }
}

/// Curves that lie on each other in [`rate_distortion`] come apart here.
pub(super) fn rate_over_reference(results: &Results, fields: &[Contest]) -> Chart {
    let place = curves::reference(results);
    let panel = |field: &Contest| {
        let reference = &field.curves[place];
        let series = field.curves.iter().enumerate().filter_map(|(style, curve)| {
            let points = field.bd_rate(curve, reference).ok()?.factors();
            Some(Series { style: Some(style), mark: Mark::Curve, points })
        });
        Panel { title: title(field), series: series.collect() }
    };
    let names = &results.plan.compressors;
    Chart {
        name: "rate_over_reference",
        title: format!("Bits over those of {}, at equal PSNR", printable(&names[place], 40)),
        caption: "Lower is better. A BD-rate is the mean height of one of these curves.",
        x: Axis::linear(PSNR),
        y: Axis::log("bits over the reference's"),
        legend: names.clone(),
        panels: fields.iter().filter(|_| names.len() > 1).map(panel).collect(),
        ..Chart::default()
    }
}

pub(super) fn rate_qoi_error(results: &Results, qois: &[Contest]) -> Chart {
    Chart {
        name: "rate_qoi_error",
        title: "Rate and QoI error".into(),
        caption: "The actual error over random regions: block-sized, or the QoI's own. Lower and further left is better.",
        y: Axis::log("RMS error of the QoI"),
        ..against_rate(results, qois)
    }
}

/// To compress (0) or to decompress (1).
pub(super) fn ratio_speed(results: &Results, fields: &[Contest], way: usize) -> Chart {
    let panel = |field: &Contest| {
        let (quality, series) = ratio_against_speed(field, way);
        Panel { title: format!("{} {quality}", title(field)), series }
    };
    Chart {
        name: ["ratio_compress_speed", "ratio_decompress_speed"][way],
        title: format!("Ratio and {} speed at equal PSNR", ["compression", "decompression"][way]),
        caption: "Interpolated at the PSNR that most compressors reach. One whose settings are all better, or lossless, is at its nearest; one whose settings are all worse has no point. Higher and further right is better.",
        x: Axis::log(SPEEDS[way]),
        y: Axis::log(RATIO),
        panels: fields.iter().map(panel).collect(),
        ..timed(results)
    }
}

fn title(contest: &Contest) -> String {
    format!("{}\n{}", contest.dataset.label(), contest.subject())
}

fn against_rate(results: &Results, contests: &[Contest]) -> Chart {
    let panel = |contest: &Contest| Panel { title: title(contest), series: rate_curves(contest) };
    Chart {
        x: Axis::linear(RATE),
        legend: results.plan.compressors.clone(),
        panels: contests.iter().map(panel).collect(),
        ..Chart::default()
    }
}

/// A chart whose key marks the compressors that are timed with their start-up.
fn timed(results: &Results) -> Chart {
    let is_marked = |name: &String| {
        let own = results.trips().filter(|row| row.unit.planned.compressor == *name);
        own.filter_map(|row| row.called()).any(|found| found.cost.includes_startup)
    };
    let names = &results.plan.compressors;
    let label = |name: &String| format!("{name}{}", if is_marked(name) { "*" } else { "" });
    Chart {
        legend: names.iter().map(label).collect(),
        footnote: names.iter().any(is_marked).then_some("* time includes start-up"),
        ..Chart::default()
    }
}

fn rate_curves(contest: &Contest) -> Vec<Series> {
    let place = |point: &Point| {
        point.quality.is_finite().then(|| (point.bit_rate, contest.level(point.quality)))
    };
    let lines = contest.curves.iter().enumerate().flat_map(|(style, curve)| {
        let points = curve.dominated.iter().filter_map(place).collect();
        [
            super::line(style, curve.points.iter().filter_map(place)),
            Series { style: Some(style), mark: Mark::Points, points },
        ]
    });
    let all = contest.curves.iter().flat_map(|curve| curve.points.iter().chain(&curve.dominated));
    let broken = all.filter(|point| point.broke_bound);
    let points = broken.filter_map(place).collect();
    lines.chain([Series { style: None, mark: Mark::Broken, points }]).collect()
}

/// The quality at which they are compared, in words, and a point for each compressor.
fn ratio_against_speed(field: &Contest, way: usize) -> (String, Vec<Series>) {
    let Some(quality) = field.common_quality() else { return Default::default() };
    let (mut named, mut broken) = (Vec::new(), Vec::new());
    for (style, curve) in field.curves.iter().enumerate() {
        let speed = curve.at_least(quality, |point| point.speeds[way]);
        let place = speed.zip(curve.at_least(quality, |point| point.ratio));
        named.push(Series { style: Some(style), mark: Mark::Named, points: Vec::from_iter(place) });
        broken.extend(place.filter(|_| curve.points.iter().any(|point| point.broke_bound)));
    }
    let front = pareto_front(named.iter().flat_map(|series| series.points.clone()).collect());
    let marks = [(Mark::Front, front), (Mark::Broken, broken)];
    let marks = marks.into_iter().map(|(mark, points)| Series { style: None, mark, points });
    (format!("at {}", field.describe(quality)), marks.chain(named).collect())
}

/// The points that no other beats on both axes, from right to left.
fn pareto_front(mut points: Vec<(f64, f64)>) -> Vec<(f64, f64)> {
    points.sort_by(|a, b| b.0.total_cmp(&a.0).then(b.1.total_cmp(&a.1)));
    points.dedup_by(|slower, kept| slower.1 <= kept.1);
    points
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_front_leaves_out_what_is_both_slower_and_larger() {
        let points = vec![(1.0, 9.0), (2.0, 3.0), (5.0, 4.0), (3.0, 3.5), (9.0, 1.0), (9.0, 2.0)];
        assert_eq!(super::pareto_front(points), [(9.0, 2.0), (5.0, 4.0), (1.0, 9.0)]);
    }
}
