//! The report as one HTML file that needs no other: compressors first, and then the intervals on answers.

mod words;

use base64::prelude::{BASE64_STANDARD, Engine};
use minijinja::Environment;
use minijinja::value::Serde;
use serde::Serialize;

use super::Results;
use super::canvas::Figure;
use super::table::{Cell, GRADES, SHADES, Table};
use super::tables::ranking;
use crate::Result;
use crate::error::invalid;
use words::{Alert, Card, Finding};

/// A section's title, the starts of its figures' names, and its tables, with whether each starts open.
type Outline = (&'static str, &'static [&'static str], &'static [(&'static str, bool)]);

const QOI_ERROR: &str = "Rate and QoI error";
const WEAK_SPOTS: &str = "Weak spots";

const COMPRESSORS: [Outline; 5] = [
    (
        "Rate and distortion",
        &["rate_distortion", "rate_over_reference"],
        &[("bd_rate", false), ("compression", false)],
    ),
    (QOI_ERROR, &["rate_qoi_error"], &[("ranking", false)]),
    ("Ratio and speed", &["ratio_"], &[]),
    ("Pictures at equal ratio", &["picture_"], &[("pictures", false)]),
    ("Errors at equal ratio", &["error_histogram", "error_spectrum", "error_autocorrelation"], &[]),
];

const INTERVALS: [Outline; 11] = [
    (WEAK_SPOTS, &[], &[("uncalibrated", false)]),
    (
        "Random regions",
        &["outside_", "sigma_z_regions", "z_regions", "coverage_regions"],
        &[("summary", true)],
    ),
    (
        "The paper's blocks",
        &["sigma_z_blocks", "z_blocks", "coverage_blocks"],
        &[("accuracy", true)],
    ),
    ("Published figures", &[], &[("published", true)]),
    ("Spatial correlation", &["block_alpha"], &[("alpha", true), ("block_spread", false)]),
    ("Ablation", &["ablation_"], &[("ablation", false)]),
    ("Off the grid", &["off_grid"], &[("off_grid", false)]),
    ("Tuned for blocks", &[], &[("tuned_for_blocks", true)]),
    ("Across fields", &[], &[("cross_field", true)]),
    ("Error maps", &["error_map_"], &[("unevenness", false)]),
    ("Speed of prediction", &["speedup"], &[("speedup", false)]),
];

#[derive(Serialize)]
struct Page<'a> {
    config: &'a str,
    scope: String,
    alerts: Vec<Alert>,
    top: Option<Grid<'a>>,
    overview: Option<Image<'a>>,
    compressors: Vec<Section<'a>>,
    cards: Vec<Card>,
    intervals: Vec<Section<'a>>,
    datasets: Vec<String>,
    provenance: Vec<String>,
    style: &'static str,
    grades: [&'static str; 5],
    shades: [&'static str; 5],
}

#[derive(Serialize)]
struct Section<'a> {
    id: String,
    title: &'static str,
    findings: Vec<Finding>,
    figures: Vec<Image<'a>>,
    tables: Vec<Grid<'a>>,
}

#[derive(Serialize)]
struct Image<'a> {
    alt: String,
    title: &'a str,
    caption: &'a str,
    /// A data URL, of only our own text and base 64, so the template does not escape it.
    source: String,
    is_folded: bool,
}

#[derive(Serialize)]
struct Grid<'a> {
    name: &'a str,
    caption: &'a str,
    notes: &'a [String],
    is_open: bool,
    height: usize,
    heading: Vec<Cell>,
    rows: Vec<Vec<Cell>>,
}

pub(super) fn render(results: &Results, tables: &[Table], figures: &[Figure]) -> Result<String> {
    let grid = |&(name, is_open): &(&str, bool)| {
        let table = tables.iter().find(|table| table.name == name && table.frame.height() > 0)?;
        let (Table { name, caption, notes, .. }, (heading, rows)) = (table, table.cells());
        Some(Grid { name, caption, notes, is_open, height: rows.len(), heading, rows })
    };
    let images = |prefix: &'static str| {
        let own = figures.iter().filter(move |figure| figure.name.starts_with(prefix));
        // There is a sheet of maps for every field, and the first is enough to start with.
        own.enumerate().map(|(place, figure)| Image::of(figure, figure.is_pixels && place > 0))
    };
    let section = |&(title, prefixes, names): &Outline| {
        let section = Section {
            id: title.to_lowercase().replace(|next: char| !next.is_alphanumeric(), "-"),
            title,
            findings: match title {
                QOI_ERROR => Vec::from_iter(ranking::in_words(results)),
                WEAK_SPOTS => words::weak_spots(results),
                _ => Vec::new(),
            },
            figures: prefixes.iter().copied().flat_map(images).collect(),
            tables: names.iter().filter_map(grid).collect(),
        };
        (section.findings.len() + section.figures.len() + section.tables.len() > 0)
            .then_some(section)
    };
    let page = Page {
        config: &results.plan.config,
        scope: words::scope(results),
        alerts: words::alerts(results),
        top: grid(&("compressors", true)),
        overview: images("overview").next(),
        compressors: COMPRESSORS.iter().filter_map(section).collect(),
        cards: words::cards(results),
        intervals: INTERVALS.iter().filter_map(section).collect(),
        datasets: words::datasets(results),
        provenance: words::provenance(results),
        style: include_str!("style.css"),
        grades: GRADES,
        shades: SHADES,
    };
    // The name's extension turns escaping on.
    Environment::new()
        .render_named_str("report.html", include_str!("template.html"), Serde(&page))
        // A slash needs no escape, and one would hide paths and shards from `grep`.
        .map(|page| page.replace("&#x2f;", "/"))
        .map_err(|cause| invalid!("cannot make the report's page: {cause}").because(cause))
}

impl Image<'_> {
    fn of(figure: &Figure, is_folded: bool) -> Image<'_> {
        let (kind, bytes) = match figure.is_pixels {
            true => ("png", &figure.png[..]),
            false => ("svg+xml", figure.svg.as_bytes()),
        };
        Image {
            alt: figure.name.replace('_', " "),
            title: &figure.title,
            caption: &figure.caption,
            source: format!("data:image/{kind};base64,{}", BASE64_STANDARD.encode(bytes)),
            is_folded,
        }
    }
}
