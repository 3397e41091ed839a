//! The headline: intervals hold the true value as often as they say, on the data that we ship.

use std::collections::BTreeMap;

use crate::common::{Row, Sandbox, number};

/// The refined model's rows of `calibration.csv` under one protocol. Every one must have been scored.
fn scores(config: &str, protocol: &str) -> Vec<Row> {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("topiq sweep {config} --out out --skip-costly"));
    let mut rows = sandbox.csv("out/calibration.csv");
    rows.retain(|row| row["protocol"] == protocol && row["model"] == "refined");
    for row in &rows {
        assert!(number(row, "n") >= 1.0 && number(row, "outside_997") >= 0.0, "{row:?}");
    }
    rows
}

/// The share of all the rows' answers that a column counts.
fn pooled(rows: &[Row], column: &str) -> f64 {
    let counted: f64 = rows.iter().map(|row| number(row, column) * number(row, "n")).sum();
    counted / rows.iter().map(|row| number(row, "n")).sum::<f64>()
}

#[test]
fn the_intervals_keep_their_promise_for_every_kind_of_question() {
    let rows = scores("questions", "values");
    let mut kinds: BTreeMap<&str, Vec<Row>> = BTreeMap::new();
    for row in &rows {
        // The whole field gives one answer at a time, so only together are its questions enough to measure 1%.
        let kind = if row["family"].starts_with("whole_") { "whole field" } else { &row["family"] };
        kinds.entry(kind).or_default().push(row.clone());
    }
    assert_eq!((rows.len(), kinds.len(), kinds["whole field"].len()), (531, 25, 108));

    let (outside_997, outside_95) = (pooled(&rows, "outside_997"), pooled(&rows, "outside_95"));
    let mut figures = format!("outside at 99.7% and at 95%\nall: {outside_997:.4} {outside_95:.4}");
    for (kind, rows) in &kinds {
        let [sure, likely] = ["outside_997", "outside_95"].map(|column| pooled(rows, column));
        figures += &format!("\n{kind}: {sure:.4} {likely:.4}");
    }
    assert!(outside_997 <= 0.005, "{figures}");
    assert!(kinds.values().all(|rows| pooled(rows, "outside_997") <= 0.01), "{figures}");
    // The lower limit keeps widening every interval from being a way out.
    assert!((0.035..=0.06).contains(&outside_95), "{figures}");
}

#[test]
fn the_default_sweeps_intervals_keep_their_promise_from_metadata_alone() {
    let rows = scores("default", "regions");
    assert_eq!(rows.len(), 1224);
    let outside = pooled(&rows, "outside_997");
    let holding = rows.iter().filter(|row| row["holds"] == "true").count() as f64 / 1224.0;
    assert!(outside <= 0.005 && holding >= 0.95, "{outside:.4} outside, and {holding:.4} hold");
}
