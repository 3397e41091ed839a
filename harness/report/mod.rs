//! Tables, figures and one HTML page, made from a result folder and nothing else.

mod axis;
mod canvas;
mod chart;
mod compare;
mod curves;
mod export;
mod figures;
mod front;
mod maps;
mod page;
mod pchip;
mod point;
mod relate;
mod results;
mod style;
mod table;
mod tables;
mod terminal;

use std::path::Path;

use rayon::prelude::*;
use serde_json::json;

pub(crate) use compare::Comparison;
pub(crate) use maps::answers as map_plot;
pub(crate) use results::Results;
pub(crate) use terminal::{aligned, summary};

use crate::Result;
use crate::support::files;
use crate::sweep::Folder;
use canvas::Figure;
use chart::Chart;
use table::Table;

/// Writes the report, and returns what it was made from. `reference` stands in for the plan's.
pub(crate) fn write(folder: &Folder, reference: Option<&str>) -> Result<Results> {
    let results = Results::load(folder, reference)?;
    let (tables, out) = (tables::all(&results)?, &folder.0);
    let (charts, blank): (Vec<_>, Vec<_>) =
        figures::all(&results).into_iter().partition(Chart::has_data);
    let mut figures = charts.par_iter().map(Chart::draw).collect::<Result<Vec<_>>>()?;
    figures.extend(maps::all(&results)?);
    for inner in ["tables", "figures"] {
        files::create_dir(&out.join(inner))?;
    }
    for table in &tables {
        files::write(&out.join(format!("{}.csv", table.name)), export::csv::render(table)?)?;
        files::write(
            &out.join(format!("tables/{}.md", table.name)),
            export::markdown::render(table),
        )?;
        files::write(
            &out.join(format!("tables/{}.tex", table.name)),
            export::latex::render(table),
        )?;
    }
    for figure in &figures {
        files::write(&out.join(format!("figures/{}.svg", figure.name)), &figure.svg)?;
        files::write(&out.join(format!("figures/{}.png", figure.name)), &figure.png)?;
    }
    remove_outdated(out, &tables, &figures, &blank);
    files::write(&out.join("run.json"), format!("{:#}\n", run_record(&results)))?;
    files::write(&out.join("report.html"), page::render(&results, &tables, &figures)?)?;
    Ok(results)
}

/// Removes what an earlier sweep in the folder showed and this one does not. Only our own names are touched.
fn remove_outdated(out: &Path, tables: &[Table], figures: &[Figure], blank: &[Chart]) {
    let mut outdated = Vec::new();
    for name in
        tables::OPTIONAL.into_iter().filter(|name| tables.iter().all(|table| table.name != *name))
    {
        outdated.extend([
            format!("{name}.csv"),
            format!("tables/{name}.md"),
            format!("tables/{name}.tex"),
        ]);
    }
    let present = std::fs::read_dir(out.join("figures")).into_iter().flatten().flatten();
    for file in present.filter_map(|entry| entry.file_name().into_string().ok()) {
        let Some((name, "svg" | "png")) = file.rsplit_once('.') else { continue };
        let is_ours = maps::is_name(name) || blank.iter().any(|chart| chart.name == name);
        if is_ours && figures.iter().all(|figure| figure.name != name) {
            outdated.push(format!("figures/{file}"));
        }
    }
    outdated.into_iter().for_each(|file| _ = std::fs::remove_file(out.join(file)));
}

fn run_record(results: &Results) -> serde_json::Value {
    let (plan, sittings) = (&results.plan, &results.sittings);
    let versions: serde_json::Map<_, _> = results
        .versions()
        .into_iter()
        .map(|(name, version)| (name.to_owned(), version.into()))
        .collect();
    // Of the same units as the wall time, which after a resume are not all of them.
    let timed_cpu_s = sittings
        .iter()
        .map(|sitting| sitting.codec_cpu_s)
        .sum::<Option<f64>>()
        .filter(|_| !sittings.is_empty());
    let datasets = plan.datasets.iter().map(|dataset| json!({"name": dataset.name, "synthetic": dataset.is_synthetic, "shape": dataset.shape, "block": dataset.block}));
    json!({
        "versions": versions,
        "machine": sittings.first().map(|sitting| &sitting.machine),
        "settings": {
            "config": plan.config,
            "compressors": plan.compressors,
            "reference": plan.compressors.get(curves::reference(results)),
            "rel_bounds": plan.rel_bounds,
            "datasets": datasets.collect::<Vec<_>>(),
            "regions": plan.settings.regions,
            "seed": plan.settings.seed,
            "measures": plan.settings.measures,
            "shards": plan.shards,
        },
        "wall_s": sittings.iter().map(|sitting| sitting.wall_s).reduce(f64::max),
        "codec_cpu_s": timed_cpu_s.unwrap_or_else(|| results.codec_cpu_s()),
        "all_units_codec_cpu_s": results.codec_cpu_s(),
        "jobs": sittings.iter().map(|sitting| sitting.jobs).sum::<usize>(),
        "units": plan.units.len(),
        "units_run": sittings.iter().map(|sitting| sitting.units_run).sum::<usize>(),
        "units_reused": sittings.iter().map(|sitting| sitting.units_reused).sum::<usize>(),
        "missing_shards": results.missing_shards(),
    })
}
