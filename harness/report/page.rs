//! The report as one HTML file that needs no other.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::Results;
use super::chart::Figure;
use super::export::html::{self, escape};
use super::results::{ScoreRow, grouped};
use super::table::Table;
use super::tables::{ranking, summary};
use crate::evaluate::Share;
use crate::propagate::Model;
use crate::support::text;
use crate::sweep::Protocol;

/// Enough to show a pattern, and few enough for the first screen.
const MOST_CASES_SHOWN: usize = 3;

/// Each section's title, the starts of its figures' names, and its tables, with whether each starts open.
type Section = (&'static str, &'static [&'static str], &'static [(&'static str, bool)]);

const SECTIONS: [Section; 11] = [
    ("Rate and error", &["rate_"], &[("ranking", false), ("compression", false)]),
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
    ("Spatial correlation", &[], &[("alpha", true)]),
    ("Ablation", &["ablation_"], &[("ablation", false)]),
    ("Off the grid", &["off_grid"], &[("off_grid", false)]),
    ("Tuned for blocks", &[], &[("tuned_for_blocks", true)]),
    ("Across fields", &[], &[("cross_field", true)]),
    ("Error maps", &["error_map_"], &[("unevenness", false)]),
    ("Speed", &["speedup"], &[("speedup", false)]),
];

pub(super) fn render(results: &Results, tables: &[Table], figures: &[Figure]) -> String {
    let table = |name: &str, is_open: bool| {
        let table = tables.iter().find(|table| table.name == name && table.frame.height() > 0)?;
        let (open, rows) = (if is_open { " open" } else { "" }, table.frame.height());
        Some(format!(
            "<details{open}><summary><b>{name}.csv</b>, {rows} rows. <span class=\"muted\">{}</span></summary>{}</details>\n",
            escape(&table.caption),
            html::render(table)
        ))
    };
    let mut sections = Vec::new();
    for (title, prefixes, names) in SECTIONS {
        let shown = prefixes.iter().flat_map(|prefix| {
            figures.iter().filter(move |figure| figure.name.starts_with(prefix))
        });
        let body: String = shown
            .map(figure)
            .chain(names.iter().filter_map(|&(name, is_open)| table(name, is_open)))
            .collect();
        sections.extend((!body.is_empty()).then_some((title, body)));
    }
    sections.push(("Data, versions and machine", provenance(results)));
    let links: String = sections
        .iter()
        .zip(1..)
        .map(|((title, _), number)| format!("<a href=\"#s{number}\">{title}</a> "))
        .collect();
    let body: String = sections
        .iter()
        .zip(1..)
        .map(|((title, body), number)| format!("<h2 id=\"s{number}\">{title}</h2>\n{body}"))
        .collect();
    let (plan, style) = (&results.plan, include_str!("page.css"));
    format!(
        "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>topiq report: {config}</title><style>{style}</style></head><body>\n<h1>topiq report: {config}</h1>\n\
         <p class=\"muted\">Datasets: {}. Compressors: {}. Bounds: {}.</p>\n{}{}{}{}{}<nav>{links}</nav>\n{body}</body></html>\n",
        plan.datasets.len(),
        escape(&plan.compressors.join(", ")),
        text::join(plan.rel_bounds.iter().map(|bound| format!("{bound:e}")), ", "),
        alerts(results),
        answer(results),
        misses(results),
        failures(results),
        table("uncalibrated", false).unwrap_or_default(),
        config = escape(&plan.config),
    )
}

fn figure(figure: &Figure) -> String {
    let (kind, bytes) = if figure.name.starts_with("error_map_") {
        ("png", &figure.png[..])
    } else {
        ("svg+xml", figure.svg.as_bytes())
    };
    let (encoded, caption) = (BASE64_STANDARD.encode(bytes), escape(&figure.caption));
    format!(
        "<figure><img alt=\"{}\" src=\"data:image/{kind};base64,{encoded}\"><figcaption>{caption}</figcaption></figure>\n",
        figure.name.replace('_', " ")
    )
}

fn list(items: impl IntoIterator<Item = String>) -> String {
    format!(
        "<ul>{}</ul>\n",
        items.into_iter().map(|item| format!("<li>{}</li>", escape(&item))).collect::<String>()
    )
}

fn alerts(results: &Results) -> String {
    const MOST_FAULTS_SHOWN: usize = 8;
    let (mut alerts, faults) = (Vec::new(), results.faults());
    alerts.extend(
        results.gap().map(|gap| format!("<b>This report is incomplete:</b> {}.", escape(&gap))),
    );
    alerts.extend(summary::unrecorded(results));
    let synthetic: Vec<&str> = results
        .plan
        .datasets
        .iter()
        .filter(|dataset| dataset.is_synthetic)
        .map(|dataset| dataset.name.as_str())
        .collect();
    if !synthetic.is_empty() {
        alerts.push(format!("<b>Synthetic data:</b> {}. These figures do not reproduce the paper's, which are of other data.", escape(&synthetic.join(", "))));
    }
    if !faults.is_empty() {
        let shown = list(faults.iter().take(MOST_FAULTS_SHOWN).cloned());
        alerts.push(format!("<b>{} round trips failed or broke their bound.</b> compression.csv has them all.{shown}", faults.len()));
    }
    alerts.into_iter().map(|alert| format!("<div class=\"alert\">{alert}</div>\n")).collect()
}

fn answer(results: &Results) -> String {
    let cards = summary::tallies(results).into_iter().filter(|tally| tally.by == "all").map(|tally| {
        let setting = match tally.protocol {
            Protocol::Blocks => "on blocks, with their exact statistics",
            Protocol::Values => "on random regions, with the decompressed values",
            _ => "on random regions, from the stored metadata",
        };
        let outside = summary::percent(tally.outside_997, 2);
        let holding = tally.holding.map_or(summary::NOT_RECORDED.to_owned(), |share| format!("{} of {} ({})", share.part, share.whole, summary::percent_judged(Some(share))));
        let too_small = if tally.too_small > 0 { format!(" Too small to judge: {}.", tally.too_small) } else { String::new() };
        format!(
            "<div class=\"card\"><b>{outside}</b>Answers outside the 99.7% interval, by the <strong>{}</strong> model {setting}.<br>\
             Evaluations that hold: <strong>{holding}</strong>.{too_small}<br><span class=\"muted\">Outside at 95%: {}. Calibrated: {}.</span></div>",
            tally.model, summary::percent(tally.outside_95, 2), summary::percent_judged(Some(tally.calibrated))
        )
    });
    let standing = |(name, wins, ranked, share): &(&str, usize, usize, f64)| {
        format!(
            "{name}: best on {wins} of {ranked} QoIs, and on average {:.0}% of the best ratio",
            100.0 * share
        )
    };
    let overall = ranking::overall(results);
    let unranked = results
        .plan
        .compressors
        .iter()
        .filter(|name| overall.iter().all(|(ranked, ..)| ranked != name));
    let unranked = unranked.map(|name| format!("{name}: not ranked, because it failed, or its QoI errors do not overlap the others'; try other bounds"));
    let ranking = match overall.first() {
        Some((best, ..)) => format!("<p><b>Best ratio at equal QoI error: {}.</b></p>{}", escape(best), list(overall.iter().map(standing).chain(unranked))),
        None => "<p>The compressors are not ranked: that needs two or more, and enough bounds for their QoI errors to overlap.</p>".to_owned(),
    };
    format!(
        "<div class=\"cards\">{}</div>\n<p class=\"muted\">For each region, z is the QoI's actual error less the predicted bias, over the predicted sigma. \
         An evaluation is one QoI, compressor, bound and region size. It holds if at most 2% of its regions fall outside the 99.7% interval, and the root mean square of z is from 0.7 to 1.3. \
         It is calibrated, which is the paper's score, if the standard deviation of z, sigma_z, is in that band. An evaluation of one region is too small to judge by either, but its answer counts in the share outside.</p>\n{ranking}",
        cards.collect::<String>()
    )
}

fn case(row: &ScoreRow) -> String {
    format!("{} of {} with {}", row.qoi.name, row.unit.dataset.label(), row.unit.planned.compressor)
}

/// The QoIs and compressors whose answers are most often outside the refined model's interval.
fn misses(results: &Results) -> String {
    let of = |protocol: Protocol| {
        let pool = |(case, rows): (String, Vec<ScoreRow>)| {
            let outside = rows.iter().map(|row| Some(row.score.intervals()?.outside_997));
            let share = outside.sum::<Option<Share>>().filter(|share| share.part > 0)?;
            Some((
                share.fraction()?,
                format!("{case}: {} of {} answers", summary::percent(Some(share), 2), share.whole),
            ))
        };
        let groups = grouped(results.scores_of(protocol, Model::Refined), case);
        let mut cases: Vec<(f64, String)> = groups.into_iter().filter_map(pool).collect();
        cases.sort_by(|a, b| b.0.total_cmp(&a.0));
        (!cases.is_empty()).then(|| {
            let worst = list(cases.into_iter().take(MOST_CASES_SHOWN).map(|(_, line)| line));
            format!(
                "<p><b>Where the refined model's 99.7% interval misses most on {}:</b></p>{worst}",
                protocol.name()
            )
        })
    };
    [Protocol::Regions, Protocol::Values].into_iter().filter_map(of).collect()
}

/// The QoIs and compressors that account for the most uncalibrated evaluations.
fn failures(results: &Results) -> String {
    let of = |protocol: Protocol, model: Model| {
        let failed = results.scores_of(protocol, model).filter(ScoreRow::is_uncalibrated);
        let mut groups = grouped(failed, case);
        groups.sort_by_key(|(_, rows)| std::cmp::Reverse(rows.len()));
        let worst = groups.iter().take(MOST_CASES_SHOWN).map(|(case, rows)| {
            format!("{case}, {} times: {}", rows.len(), super::tables::why_uncalibrated(&rows[0]))
        });
        (!groups.is_empty()).then(|| {
            format!(
                "<p><b>Where the {model} model is least often calibrated on {}:</b></p>{}",
                protocol.name(),
                list(worst)
            )
        })
    };
    [of(Protocol::Regions, Model::Refined), of(Protocol::Blocks, Model::Paper)]
        .into_iter()
        .flatten()
        .collect()
}

fn provenance(results: &Results) -> String {
    let datasets = results.plan.datasets.iter().map(|dataset| {
        let qois = text::join(
            dataset.qois.iter().map(|qoi| format!("{} is {}", qoi.name, qoi.expression)),
            ". ",
        );
        format!("{}: {} in blocks of {}. {qois}", dataset.label(), dataset.shape, dataset.block)
    });
    let machines = grouped(&results.sittings, |sitting| {
        let (machine, memory) = (
            &sitting.machine,
            sitting.machine.memory_gib.map_or(String::new(), |gib| format!(", {gib} GiB")),
        );
        format!("Machine: {}, {} cores{memory}, {}", machine.cpu, machine.cores, machine.system)
    });
    let versions = text::join(
        results.versions().into_iter().map(|(name, version)| format!("{name} {version}")),
        ", ",
    );
    let settings = format!(
        "{} regions of each size, seed {}; {:.1} s of compressor CPU time",
        results.plan.settings.regions,
        results.plan.settings.seed,
        results.codec_cpu_s()
    );
    let credit = "The method is from TOPIQ: Statistical Error Propagation for Quantity-of-Interest Prediction under Lossy Compression (Liu, Jiang, Yang, Di, Underwood and Jin, SC26)";
    list(datasets)
        + &list(
            [format!("Versions: {versions}"), settings]
                .into_iter()
                .chain(machines.into_iter().map(|(machine, _)| machine))
                .chain([credit.to_owned()]),
        )
}
