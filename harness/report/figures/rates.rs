//! What each compressor's bits buy.

use super::by_compressor;
use crate::report::Results;
use crate::report::axis::Axis;
use crate::report::chart::{Chart, Panel};
use crate::report::results::grouped;
use crate::report::tables::ranking;

pub(super) fn rate_distortion(results: &Results) -> Chart {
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

pub(super) fn rate_qoi_error(results: &Results) -> Chart {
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
        caption: "The actual error over random regions: block-sized, or the QoI's own. Lower and further left is better.",
        x: Axis::linear("bits per value"),
        y: Axis::log("RMS error of the QoI"),
        legend: results.plan.compressors.clone(),
        band: None,
        panels: panels.collect(),
    }
}
