//! The short summary that ends a sweep.

use super::Results;
use super::relate::grouped;
use super::table::Cell;
use super::tables::compressors;
use super::tables::summary::{NOT_RECORDED, Tally, percent, percent_judged, tallies, unrecorded};
use crate::Result;
use crate::evaluate::Share;
use crate::support::text;

/// The compressors come last, nearest to the prompt.
pub(crate) fn summary(results: &Results) -> Result<String> {
    let table = compressors::with_qois(results, &[])?;
    let (heading, rows) = table.cells();
    // The order shows the rank.
    let texts = |cells: &Vec<Cell>| cells.iter().skip(1).map(|cell| cell.text.clone()).collect();
    let lines: Vec<Vec<String>> = [&heading].into_iter().chain(&rows).map(texts).collect();
    let notes = table.notes.iter().map(|note| note.replace(char::is_control, " ") + "\n");
    Ok(format!("{}\n{}{}", intervals(results), aligned(&lines), text::join(notes, "")))
}

fn intervals(results: &Results) -> String {
    let tallies = tallies(results);
    if tallies.is_empty() {
        return "There are no QoIs to score.\n".to_owned();
    }
    let overall: Vec<&Tally> = tallies.iter().filter(|tally| tally.by == "all").collect();
    let row = |label: &str, cell: &dyn Fn(&Tally) -> String| -> Vec<String> {
        [label.to_owned()].into_iter().chain(overall.iter().map(|tally| cell(tally))).collect()
    };
    let out_of =
        |share: Share| format!("{}/{} {:>6}", share.part, share.whole, percent_judged(Some(share)));
    let mut rows = vec![
        row("", &|tally| format!("{}, {}", tally.protocol.name(), tally.model)),
        row("answers outside the 99.7% interval", &|tally| percent(tally.outside_997, 2)),
        row("answers outside the 95% interval", &|tally| percent(tally.outside_95, 2)),
        row("evaluations that hold", &|tally| {
            tally.holding.map_or(NOT_RECORDED.to_owned(), out_of)
        }),
        row("calibrated (0.7 <= sigma_z <= 1.3)", &|tally| out_of(tally.calibrated)),
    ];
    if overall.iter().any(|tally| tally.too_small > 0) {
        rows.push(row("too small to judge (one region)", &|tally| tally.too_small.to_string()));
    }
    rows.extend([Vec::new(), vec!["outside at 99.7% (evaluations that hold)".to_owned()]]);
    let parts = tallies.iter().filter(|tally| !["all", "region_size"].contains(&tally.by));
    for ((by, group), parts) in grouped(parts, |tally| (tally.by, &tally.group)) {
        rows.push(row(&format!("{by} {group}"), &|column| {
            let scoring = (column.protocol, column.model);
            let part = parts.iter().find(|tally| (tally.protocol, tally.model) == scoring);
            part.map_or(String::new(), |tally| match tally.outside_997.and(tally.holding) {
                Some(holding) => format!(
                    "{} {:>8}",
                    percent(tally.outside_997, 2),
                    format!("({})", percent_judged(Some(holding)))
                ),
                None => NOT_RECORDED.to_owned(),
            })
        }));
    }
    let synthetic = results.plan.datasets.iter().filter(|dataset| dataset.is_synthetic).count();
    let caveat = (synthetic > 0).then(|| format!(
        "{synthetic} of {} datasets are synthetic. These are not the paper's data or its figures.",
        results.plan.datasets.len()
    ));
    unrecorded(results)
        .into_iter()
        .chain(caveat)
        .fold(aligned(&rows), |text, note| text + &note + "\n")
}

/// Columns of text, the first flush left and the others flush right.
pub(crate) fn aligned(rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|cell| cell.chars().count())
            .max()
            .unwrap_or(0)
    };
    let widths: Vec<usize> = (0..rows.iter().map(Vec::len).max().unwrap_or(0)).map(width).collect();
    let line = |row: &Vec<String>| {
        let cells =
            row.iter().zip(&widths).enumerate().map(|(column, (cell, &width))| match column {
                0 => format!("{cell:<width$}"),
                _ => format!("{cell:>width$}"),
            });
        text::join(cells, "   ").trim_end().replace(char::is_control, " ") + "\n"
    };
    rows.iter().map(line).collect()
}
