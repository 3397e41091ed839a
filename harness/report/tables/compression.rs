//! The table with one row for each round trip.

use crate::Result;
use crate::report::Results;
use crate::report::results::TripRow;
use crate::report::table::Table;
use crate::sweep::Cost;

fn cost<'a>(row: &TripRow<'a>) -> Option<&'a Cost> {
    row.called().map(|measured| &measured.cost)
}

pub(super) fn table(results: &Results) -> Result<Table> {
    let megabytes_per = |row: &TripRow, seconds: f64| row.raw_bytes() / 1e6 / seconds.max(1e-9);
    let mut table = Table::of(results.trips())
        .text("dataset", |row| &row.unit.dataset.name)
        .text("field", TripRow::name)
        .text("compressor", |row| &row.unit.planned.compressor)
        .number("rel_bound", |row| row.unit.planned.rel_bound())
        .number("abs_bound", |row| row.trip.abs_bound)
        .text("status", |row| row.trip.status)
        .count("bytes", |row| row.trip.measured.as_ref().map(|measured| measured.cost.bytes))
        .number("ratio", |row| row.measure(|measured| row.raw_bytes() / measured.cost.bytes as f64))
        .number("bit_rate", |row| {
            row.measure(|measured| {
                8.0 * measured.cost.bytes as f64 / row.unit.dataset.shape.cells() as f64
            })
        })
        .number("max_error", |row| row.measure(|measured| measured.distortion.max_error))
        .number("rmse", |row| row.measure(|measured| measured.distortion.rmse))
        .number("psnr", |row| row.trip.measured.as_ref()?.distortion.psnr())
        .number("alpha", |row| Some(row.lossy()?.alpha))
        .number("bias", |row| row.measure(|measured| measured.bias))
        .count("metadata_bytes", |row| {
            row.trip.measured.as_ref().map(|measured| measured.metadata_bytes)
        })
        .number("compress_mb_s", |row| Some(megabytes_per(row, cost(row)?.compress_s)))
        .number("decompress_mb_s", |row| Some(megabytes_per(row, cost(row)?.decompress_s)))
        .number("peak_memory_mb", |row| Some(cost(row)?.peak_bytes? as f64 / 1e6))
        .number("nrmse", |row| row.trip.measured.as_ref()?.distortion.nrmse())
        .number("ssim", |row| row.trip.measured.as_ref()?.distortion.ssim)
        .number("pearson", |row| row.trip.measured.as_ref()?.distortion.pearson);
    for axis in 0..crate::field::AXES {
        table = table.number(&format!("autocorrelation_{axis}"), |row| {
            *row.trip.measured.as_ref()?.distortion.autocorrelation.get(axis)?
        });
    }
    table = table
        .number("unevenness", |row| row.measure(|measured| measured.unevenness))
        .provenance(|row| row.unit.dataset)
        .note("reason", |row| row.trip.reason.clone())
        .text("setting", |row| row.unit.planned.setting())
        .count("repeats", |row| cost(row).map(|cost| cost.repeats.unwrap_or(1)))
        .number("compress_spread", |row| cost(row)?.compress_spread)
        .number("decompress_spread", |row| cost(row)?.decompress_spread)
        .count("timing_outliers", |row| {
            cost(row).filter(|cost| cost.repeats > Some(1)).map(|cost| cost.outliers)
        })
        .note("includes_startup", |row| {
            // Version 1 did not record it.
            cost(row)
                .filter(|cost| cost.repeats.is_some())
                .map(|cost| cost.includes_startup.to_string())
        });
    super::distortion::columns(table)
        .text("bypassed", TripRow::is_bypassed)
        .titled("compression", "Every round trip.")
}
