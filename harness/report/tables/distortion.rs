//! The further measures of distortion: of every round trip, and of the reconstructions at equal ratio.

use crate::Result;
use crate::report::Results;
use crate::report::results::{PictureRow, TripRow};
use crate::report::table::{Builder, Table, provenance};

pub(super) fn columns(table: Builder<TripRow>) -> Builder<TripRow> {
    let pointwise = |row: &TripRow| Some(row.trip.measured.as_ref()?.distortion.pointwise);
    table
        .number("dssim", |row| row.trip.measured.as_ref()?.distortion.dssim)
        .number("max_relative_error", |row| pointwise(row)?.max_relative_error)
        .number("signs_lost", |row| pointwise(row)?.signs_lost)
        .number("zeros_lost", |row| pointwise(row)?.zeros_lost)
}

pub(super) fn pictures(results: &Results) -> Result<Table> {
    named(Table::of(results.pictures().concat()), |row| row)
        .number("target_ratio", |row| row.picture.target_ratio)
        .number("max_error", |row| row.picture.max_error)
        .number("rmse", |row| row.picture.rmse)
        .note("slice", |row| Some(row.picture.slice.as_ref()?.label.clone()))
        .note("note", |row| row.fault.map(ToString::to_string))
        .titled("pictures", "The reconstructions that are shown at equal ratio, with the setting that makes each. Errors are over the whole field.")
}

pub(super) fn error_curves(results: &Results) -> Result<Table> {
    let points = results.pictures().concat().into_iter().flat_map(|row| {
        let curves = &row.picture.curves;
        let curves = [
            ("histogram", &curves.histogram),
            ("spectrum", &curves.spectrum),
            ("autocorrelation", &curves.autocorrelation),
        ];
        curves
            .into_iter()
            .flat_map(move |(name, curve)| curve.iter().map(move |&point| (row, name, point)))
    });
    named(Table::of(points), |(row, ..)| row)
        .text("curve", |&(_, name, _)| name)
        .number("x", |&(.., (x, _))| x)
        .number("y", |&(.., (_, y))| y)
        .titled(
            "error_curves",
            "The points of the errors' histograms, spectra and autocorrelations.",
        )
}

fn named<'a, R>(table: Builder<R>, of: impl Fn(&R) -> &PictureRow<'a>) -> Builder<R> {
    table
        .text("dataset", |row| &of(row).trip.unit.dataset.name)
        .text("data", |row| provenance(of(row).trip.unit.dataset))
        .text("field", |row| of(row).trip.name())
        .text("compressor", |row| &of(row).trip.unit.planned.compressor)
        .text("setting", |row| of(row).setting())
        .number("ratio", |row| of(row).picture.ratio)
}
