//! Each compressor's BD-rate against the reference, on every field and QoI.

use crate::Result;
use crate::report::Results;
use crate::report::curves::{self, percent};
use crate::report::table::Table;

pub(super) fn table(results: &Results) -> Result<Table> {
    let place = curves::reference(results);
    let mut contests = curves::of_fields(results);
    contests.extend(curves::of_qois(results));
    let rows = contests.iter().flat_map(|contest| {
        let reference = &contest.curves[place];
        let others = contest.curves.iter().filter(|curve| curve.compressor != reference.compressor);
        others.map(move |curve| (contest, curve, contest.bd_rate(curve, reference)))
    });
    Table::of(rows)
        .text("dataset", |(contest, ..)| &contest.dataset.name)
        .text("field", |(contest, ..)| contest.field_names())
        .text("compressor", |(_, curve, _)| curve.compressor)
        .text("reference", |_| &results.plan.compressors[place])
        .text("measure", |(contest, ..)| contest.qoi.map_or("psnr", |qoi| &qoi.name))
        .number("bd_rate", |(.., found)| Some(percent(found.as_ref().ok()?.log_factor)))
        .number("overlap", |(.., found)| Some(found.as_ref().ok()?.overlap))
        .provenance(|(contest, ..)| contest.dataset)
        .note("note", |(.., found)| found.as_ref().err().cloned())
        .titled("bd_rate", "How many percent more bits than the reference a compressor needs for the same quality, over the qualities that both reach. Negative is better.")
}
