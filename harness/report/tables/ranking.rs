//! Which compressor has the best ratio at equal QoI error.
//!
//! For each QoI, the error is the geometric middle of the range that most compressors reach. Each
//! one's ratio there is interpolated, on logarithmic axes, between its two nearest settings.

use crate::Result;
use crate::report::Results;
use crate::report::curves::{self, Contest, Curve};
use crate::report::relate::grouped;
use crate::report::table::Table;
use crate::support::stats;

struct Standing<'a> {
    contest: &'a Contest<'a>,
    compressor: &'a str,
    quality: f64,
    ratio: f64,
    /// Its ratio over the best compressor's.
    share_of_best: f64,
}

/// Empty if no two compressors' errors have a range in common.
fn standings<'a>(contest: &'a Contest<'a>) -> Vec<Standing<'a>> {
    let Some(quality) = contest.common_quality() else { return Vec::new() };
    let ratio =
        |curve: &Curve<'a>| Some((curve.compressor, curve.at(quality, |point| point.ratio)?));
    let ratios: Vec<(&str, f64)> = contest.curves.iter().filter_map(ratio).collect();
    let best = ratios.iter().map(|&(_, ratio)| ratio).fold(0.0, f64::max);
    let stand = |&(compressor, ratio): &(&'a str, f64)| Standing {
        contest,
        compressor,
        quality,
        ratio,
        share_of_best: ratio / best,
    };
    ratios.iter().filter(|_| ratios.len() > 1).map(stand).collect()
}

/// A sentence on the best compressor, and a line on each.
pub(in crate::report) fn in_words(results: &Results) -> Option<(String, Vec<String>)> {
    let contests = curves::of_qois(results);
    let all: Vec<Standing> = contests.iter().flat_map(standings).collect();
    let summarise = |(name, standings): (_, Vec<&Standing>)| {
        let logs: Vec<f64> = standings.iter().map(|standing| standing.share_of_best.ln()).collect();
        let wins = logs.iter().filter(|&&log| log == 0.0).count();
        let share = stats::mean(&logs).exp();
        let line = format!(
            "{name}: best on {wins} of {} QoIs, and on average {:.0}% of the best ratio",
            logs.len(),
            100.0 * share
        );
        (name, share, line)
    };
    let mut ranked: Vec<(&str, f64, String)> =
        grouped(&all, |standing| standing.compressor).into_iter().map(summarise).collect();
    ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
    let Some(Standing { contest, quality, .. }) = all.first() else {
        let contest = contests.first().filter(|contest| contest.curves.len() > 1)?;
        let extent = |curve: &Curve| format!("{} {}", curve.compressor, contest.extent_of(curve));
        let lead = format!(
            "No two compressors' QoI errors overlap, so none is ranked by them. On {}, for one:",
            contest.place()
        );
        return Some((lead, contest.curves.iter().map(extent).collect()));
    };
    let is_unranked = |curve: &&Curve| ranked.iter().all(|(name, ..)| *name != curve.compressor);
    let unranked = contest.curves.iter().filter(is_unranked).map(|curve| {
        format!(
            "{}: not ranked. On {}, for one, the others are compared at an error of {}, and it {}",
            curve.compressor,
            contest.place(),
            contest.describe(*quality),
            contest.extent_of(curve)
        )
    });
    let lines = ranked.iter().map(|(.., line)| line.clone()).chain(unranked).collect();
    Some((format!("Best ratio at equal QoI error: {}.", ranked[0].0), lines))
}

pub(super) fn table(results: &Results) -> Result<Table> {
    let contests = curves::of_qois(results);
    Table::of(contests.iter().flat_map(standings))
        .text("dataset", |standing| &standing.contest.dataset.name)
        .provenance(|standing| standing.contest.dataset)
        .text("qoi", |standing| standing.contest.subject())
        .number("rms_error", |standing| standing.contest.level(standing.quality))
        .text("compressor", |standing| standing.compressor)
        .number("ratio", |standing| standing.ratio)
        .number("share_of_best", |standing| standing.share_of_best)
        .titled("ranking", "Each compressor's ratio at one QoI error, on block-sized regions or the QoI's own. One whose settings do not reach that error has no row.")
}
