//! The short summary that ends a sweep.

use super::Results;
use super::results::grouped;
use super::tables::summary::{SCORINGS, Tally, tallies};
use crate::support::text;

pub(crate) fn summary(results: &Results) -> String {
    let tallies = tallies(results);
    let scorings: Vec<_> = SCORINGS
        .into_iter()
        .filter(|&scoring| tallies.iter().any(|tally| (tally.protocol, tally.model) == scoring))
        .collect();
    let mut rows = vec![vec!["calibrated (0.7 <= sigma_z <= 1.3)".to_owned()]];
    rows[0]
        .extend(scorings.iter().map(|(protocol, model)| format!("{}, {model}", protocol.name())));
    for ((by, group), tallies) in
        grouped(tallies.iter().filter(|tally| tally.by != "region_size"), |tally| {
            (tally.by, &tally.group)
        })
    {
        let cell = |tally: &&Tally| {
            format!("{}/{} {:>5.1}%", tally.calibrated, tally.evaluations, 100.0 * tally.share())
        };
        let cells = scorings.iter().map(|&scoring| {
            tallies
                .iter()
                .find(|tally| (tally.protocol, tally.model) == scoring)
                .map_or(String::new(), cell)
        });
        rows.push(
            [if by == "all" { "all".to_owned() } else { format!("{by} {group}") }]
                .into_iter()
                .chain(cells)
                .collect(),
        );
    }
    let synthetic = results.plan.datasets.iter().filter(|dataset| dataset.is_synthetic).count();
    let caveat = format!(
        "{synthetic} of {} datasets are synthetic. These are not the paper's data or its figures.\n",
        results.plan.datasets.len()
    );
    if tallies.is_empty() {
        "There are no QoIs to score.\n".to_owned()
    } else {
        aligned(&rows) + if synthetic > 0 { &caveat } else { "" }
    }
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
