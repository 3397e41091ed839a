//! The paper's printed figures beside ours.
//!
//! Both are estimates from the same number of blocks. They agree if they differ by no more than three
//! standard errors of the difference, plus the rounding of the printed figure.

use serde::Deserialize;

use crate::Result;
use crate::error::invalid;
use crate::propagate::Model;
use crate::report::Results;
use crate::report::results::{ScoreRow, Unit};
use crate::report::table::Table;
use crate::sweep::Protocol;

const BOUND: f64 = 1e-3;

#[derive(Deserialize)]
struct Published {
    all_bounds: [usize; 2],
    at_the_bound: [usize; 2],
    accuracy: Vec<(String, String, String, f64, f64, f64)>,
    alpha: Vec<(String, String, String, f64)>,
}

struct Row<'a> {
    /// The dataset, the compressor, and the QoI or field.
    case: [&'a str; 3],
    measure: &'static str,
    published: f64,
    /// Our figure, and how far off it may be.
    ours: Option<(f64, f64)>,
}

fn allowance(variance_of_each: f64, rounding: f64) -> f64 {
    3.0 * (2.0 * variance_of_each).sqrt() + rounding
}

fn of_a_share(a: f64, b: f64, count: f64) -> f64 {
    allowance(0.5 * (a + b) * (1.0 - 0.5 * (a + b)) / count, 0.0005)
}

pub(super) fn table(results: &Results) -> Result<Table> {
    let published: Published = toml::from_str(include_str!("../../../data/published.toml"))
        .map_err(|cause| invalid!("{cause}"))?;
    let is_case = |unit: Unit, dataset: &str, compressor: &str| {
        !unit.dataset.is_synthetic
            && unit.dataset.name == dataset
            && unit.planned.compressor == compressor
            && unit.planned.rel_bound() == Some(BOUND)
    };
    let blocks: Vec<ScoreRow> = results
        .scores_of(Protocol::Blocks, Model::Paper)
        .filter(|row| !row.unit.dataset.is_synthetic)
        .collect();
    let mut rows = Vec::new();
    for (name, [calibrated, evaluated], bound) in
        [("all bounds", published.all_bounds, None), ("1e-3", published.at_the_bound, Some(BOUND))]
    {
        let ours: Vec<&ScoreRow> = blocks
            .iter()
            .filter(|row| bound.is_none_or(|bound| row.unit.planned.rel_bound() == Some(bound)))
            .collect();
        let [published, share] =
            [calibrated, ours.iter().filter(|row| row.score.is_calibrated()).count()]
                .map(|count| count as f64 / evaluated as f64);
        let ours = (ours.len() == evaluated)
            .then(|| (share, of_a_share(published, share, evaluated as f64)));
        rows.push(Row { case: ["all", "all", name], measure: "share calibrated", published, ours });
    }
    for (dataset, compressor, qoi, mu_z, sigma_z, coverage) in &published.accuracy {
        let score = blocks
            .iter()
            .find(|row| is_case(row.unit, dataset, compressor) && row.qoi.name == *qoi)
            .map(|row| row.score);
        let n = score.map_or(1.0, |score| score.n as f64);
        let measures = [
            (
                "mu_z",
                *mu_z,
                score
                    .and_then(|score| score.mu_z)
                    .map(|ours| (ours, allowance(sigma_z * sigma_z / n, 0.005))),
            ),
            (
                "sigma_z",
                *sigma_z,
                score
                    .and_then(|score| score.sigma_z)
                    .map(|ours| (ours, allowance(sigma_z * sigma_z / (2.0 * n), 0.005))),
            ),
            (
                "cov_3",
                *coverage,
                score
                    .and_then(|score| score.coverage_at_3())
                    .map(|ours| (ours, of_a_share(*coverage, ours, n))),
            ),
        ];
        rows.extend(measures.map(|(measure, published, ours)| Row {
            case: [dataset, compressor, qoi],
            measure,
            published,
            ours,
        }));
    }
    for (dataset, compressor, field, alpha) in &published.alpha {
        let trip = results
            .trips()
            .find(|row| is_case(row.unit, dataset, compressor) && row.name() == field);
        let ours = trip.and_then(|row| {
            let (shape, block) = (row.unit.dataset.shape, row.unit.dataset.block);
            let blocks: usize = shape
                .extents()
                .iter()
                .zip(block.extents())
                .map(|(length, block)| length / block)
                .product();
            Some((
                row.measure(|measured| measured.alpha)?,
                allowance(2.0 * alpha * alpha / blocks as f64, 0.05),
            ))
        });
        rows.push(Row {
            case: [dataset, compressor, field],
            measure: "alpha",
            published: *alpha,
            ours,
        });
    }
    Table::of(rows)
        .text("dataset", |row| row.case[0])
        .text("compressor", |row| row.case[1])
        .text("case", |row| row.case[2])
        .text("measure", |row| row.measure)
        .number("published", |row| row.published)
        .number("ours", |row| row.ours.map(|(ours, _)| ours))
        .number("allowance", |row| row.ours.map(|(_, allowance)| allowance))
        .text("verdict", |row| match row.ours {
            None => "not run",
            Some((ours, allowance)) if (ours - row.published).abs() <= allowance => "agrees",
            Some(_) => "differs",
        })
        .titled("published", "The paper's figures beside ours. They agree within three standard errors of their difference. The net's weights, the compressors' versions and the CESM files are not the authors' own.")
}
