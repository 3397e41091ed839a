//! What the page says in sentences. All of it is plain text, which the template escapes.

use serde::Serialize;

use crate::evaluate::Share;
use crate::propagate::Model;
use crate::report::Results;
use crate::report::relate::grouped;
use crate::report::results::ScoreRow;
use crate::report::tables::{summary, why_uncalibrated};
use crate::support::text;
use crate::sweep::Protocol;

/// Enough to show a pattern.
const MOST_CASES_SHOWN: usize = 3;
const MOST_FAULTS_SHOWN: usize = 8;

/// A sentence, and the list that follows it.
pub(super) type Finding = (String, Vec<String>);

#[derive(Serialize)]
pub(super) struct Alert {
    lead: String,
    text: String,
    lines: Vec<String>,
}

/// How one model did under one protocol.
#[derive(Serialize)]
pub(super) struct Card {
    model: String,
    setting: &'static str,
    outside_997: String,
    outside_95: String,
    holding: String,
    calibrated: String,
    too_small: usize,
}

pub(super) fn scope(results: &Results) -> String {
    let plan = &results.plan;
    let fields: usize = plan.datasets.iter().map(|dataset| dataset.fields.len()).sum();
    format!(
        "Datasets: {}. Fields: {fields}. Compressors: {}. Round trips: {}.",
        plan.datasets.len(),
        plan.compressors.len(),
        results.trips().count()
    )
}

pub(super) fn alerts(results: &Results) -> Vec<Alert> {
    let alert = |lead: &str, text: String| Alert { lead: lead.into(), text, lines: Vec::new() };
    let mut alerts = Vec::new();
    alerts.extend(results.gap().map(|gap| alert("This report is incomplete:", format!("{gap}."))));
    alerts.extend(summary::unrecorded(results).map(|text| alert("", text)));
    let synthetic = results.plan.datasets.iter().filter(|dataset| dataset.is_synthetic);
    let names = text::join(synthetic.map(|dataset| &dataset.name), ", ");
    if !names.is_empty() {
        let caveat = "These figures do not reproduce the paper's, which are of other data.";
        alerts.push(alert("Synthetic data:", format!("{names}. {caveat}")));
    }
    let faults = results.faults();
    if !faults.is_empty() {
        alerts.push(Alert {
            lead: format!("{} round trips failed or broke their bound.", faults.len()),
            text: "compression.csv has them all.".into(),
            lines: faults.into_iter().take(MOST_FAULTS_SHOWN).collect(),
        });
    }
    alerts
}

pub(super) fn cards(results: &Results) -> Vec<Card> {
    let card = |tally: summary::Tally| Card {
        model: tally.model.to_string(),
        setting: match tally.protocol {
            Protocol::Blocks => "on blocks, with their exact statistics",
            Protocol::Values => "on random regions, with the decompressed values",
            _ => "on random regions, from the stored metadata",
        },
        outside_997: summary::percent(tally.outside_997, 2),
        outside_95: summary::percent(tally.outside_95, 2),
        holding: tally.holding.map_or(summary::NOT_RECORDED.to_owned(), |share| {
            format!("{} of {} ({})", share.part, share.whole, summary::percent_judged(Some(share)))
        }),
        calibrated: summary::percent_judged(Some(tally.calibrated)),
        too_small: tally.too_small,
    };
    summary::tallies(results).into_iter().filter(|tally| tally.by == "all").map(card).collect()
}

pub(super) fn weak_spots(results: &Results) -> Vec<Finding> {
    let findings = [
        misses(results, Protocol::Regions),
        misses(results, Protocol::Values),
        failures(results, Protocol::Regions, Model::Refined),
        failures(results, Protocol::Blocks, Model::Paper),
    ];
    findings.into_iter().filter(|(_, lines)| !lines.is_empty()).collect()
}

fn case(row: &ScoreRow) -> String {
    format!("{} of {} with {}", row.qoi.name, row.unit.dataset.label(), row.unit.planned.compressor)
}

/// The QoIs and compressors whose answers are most often outside the refined model's interval.
fn misses(results: &Results, protocol: Protocol) -> Finding {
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
    (
        format!("Where the refined model's 99.7% interval misses most on {}:", protocol.name()),
        cases.into_iter().take(MOST_CASES_SHOWN).map(|(_, line)| line).collect(),
    )
}

/// The QoIs and compressors that account for the most uncalibrated evaluations.
fn failures(results: &Results, protocol: Protocol, model: Model) -> Finding {
    let failed = results.scores_of(protocol, model).filter(ScoreRow::is_uncalibrated);
    let mut groups = grouped(failed, case);
    groups.sort_by_key(|(_, rows)| std::cmp::Reverse(rows.len()));
    let worst = groups.iter().take(MOST_CASES_SHOWN).map(|(case, rows)| {
        format!("{case}, {} times: {}", rows.len(), why_uncalibrated(&rows[0]))
    });
    (
        format!("Where the {model} model is least often calibrated on {}:", protocol.name()),
        worst.collect(),
    )
}

pub(super) fn datasets(results: &Results) -> Vec<String> {
    let datasets = results.plan.datasets.iter().map(|dataset| {
        let qois = text::join(
            dataset.qois.iter().map(|qoi| format!("{} is {}", qoi.name, qoi.expression)),
            ". ",
        );
        format!("{}: {} in blocks of {}. {qois}", dataset.label(), dataset.shape, dataset.block)
    });
    datasets.collect()
}

pub(super) fn provenance(results: &Results) -> Vec<String> {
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
    [format!("Versions: {versions}"), settings]
        .into_iter()
        .chain(machines.into_iter().map(|(machine, _)| machine))
        .chain([credit.to_owned()])
        .collect()
}
