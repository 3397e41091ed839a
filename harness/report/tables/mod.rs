//! Every table of the report. Column names are an interface: add to them, and change none.

mod bd_rate;
mod compression;
pub(super) mod compressors;
mod distortion;
mod experiments;
mod published;
pub(super) mod ranking;
mod rows;
pub(super) mod summary;

use super::Results;
use super::table::Table;
use crate::Result;

pub(super) use rows::{speedups, why_uncalibrated};

/// The tables that only some configs ask for.
pub(super) const OPTIONAL: [&str; 2] = ["tuned_for_blocks", "published"];

pub(super) fn all(results: &Results) -> Result<Vec<Table>> {
    let always = [
        compressors::table,
        bd_rate::table,
        distortion::pictures,
        distortion::error_curves,
        rows::calibration,
        compression::table,
        rows::speedup,
        rows::qoi_error,
        rows::uncalibrated,
        summary::table,
        ranking::table,
    ];
    let experiments = [
        experiments::accuracy,
        experiments::alpha,
        experiments::block_spread,
        experiments::ablation,
        experiments::off_grid,
        experiments::cross_field,
        experiments::unevenness,
    ];
    let mut tables: Vec<Table> =
        always.into_iter().chain(experiments).map(|table| table(results)).collect::<Result<_>>()?;
    if !results.plan.tuned_for_blocks.is_empty() {
        tables.push(experiments::tuned_for_blocks(results)?);
    }
    if results.plan.compare_with_paper {
        tables.push(published::table(results)?);
    }
    Ok(tables)
}
