//! The shape of each compressor's errors, at equal ratio.

use crate::evaluate::ErrorCurves;
use crate::report::Results;
use crate::report::axis::Axis;
use crate::report::chart::{Chart, Mark, Panel, Series};
use crate::report::results::PictureRow;

/// A picture this far from its target, as the logarithm of a factor, is not at equal ratio in any useful sense.
const FAR: f64 = 0.4;

pub(super) fn all(results: &Results) -> [Chart; 3] {
    let mut fields = results.pictures();
    fields.iter_mut().for_each(|rows| rows.retain(|row| row.picture.max_error > 0.0));
    fields.retain(|rows| !rows.is_empty());
    let chart = |of| by_field(results, &fields, of);
    let mut spectra = chart(|curves| &curves.spectrum);
    for (panel, rows) in spectra.panels.iter_mut().zip(&fields) {
        let points = rows[0].picture.curves.original_spectrum.clone();
        panel.series.insert(0, Series { style: None, mark: Mark::Line, points });
    }
    [
        Chart {
            name: "error_histogram",
            title: "Histograms of the errors".into(),
            caption: "Each compressor's errors over its own largest, so that shapes can be compared. A quantiser's are flat, and a transform's are a bell.",
            x: Axis::linear("error / largest error"),
            y: Axis::log("density"),
            ..chart(|curves| &curves.histogram)
        },
        Chart {
            name: "error_spectrum",
            title: "Power spectra of the errors, under the original's in grey".into(),
            caption: "Along the last axis. Where an error's spectrum meets the original's, those scales are lost. White noise is flat, at its variance.",
            x: Axis::log("cycles per cell"),
            y: Axis::log("power"),
            ..spectra
        },
        Chart {
            name: "error_autocorrelation",
            title: "Autocorrelation of the errors".into(),
            caption: "Along the last axis. Errors that are near zero here cancel in sums.",
            x: Axis::linear("lag (cells)"),
            y: Axis::linear("correlation"),
            ..chart(|curves| &curves.autocorrelation)
        },
    ]
}

fn by_field(
    results: &Results,
    fields: &[Vec<PictureRow>],
    of: fn(&ErrorCurves) -> &Vec<(f64, f64)>,
) -> Chart {
    let panel = |rows: &Vec<PictureRow>| {
        let curve = |row: &PictureRow| Series {
            style: Some(results.place_of(row.trip.unit)),
            mark: Mark::Curve,
            points: of(&row.picture.curves).clone(),
        };
        let ratios = || rows.iter().map(|row| row.picture.ratio);
        let (low, high) = (ratios().fold(f64::MAX, f64::min), ratios().fold(0.0, f64::max));
        let (dataset, field) = (rows[0].trip.unit.dataset.label(), rows[0].trip.name());
        Panel {
            title: format!("{dataset}\n{field}, ratio {low:.1} to {high:.1}"),
            series: rows.iter().map(curve).collect(),
        }
    };
    let is_far = |name: &String| {
        let mut rows = fields.iter().flatten();
        rows.any(|row| row.trip.unit.planned.compressor == *name && row.picture.miss() > FAR)
    };
    let names = &results.plan.compressors;
    let label = |name: &String| format!("{name}{}", if is_far(name) { "†" } else { "" });
    Chart {
        legend: names.iter().map(label).collect(),
        footnote: names.iter().any(is_far).then_some("† far from the shared ratio on some field"),
        panels: fields.iter().map(panel).collect(),
        ..Chart::default()
    }
}
