//! Tables, figures and one HTML page, made from a result folder and nothing else.

mod axis;
mod chart;
mod compare;
mod error_maps;
mod export;
mod figures;
mod page;
mod results;
mod table;
mod tables;
mod terminal;

use rayon::prelude::*;
use serde_json::json;

pub(crate) use compare::Comparison;
pub(crate) use results::Results;
pub(crate) use terminal::{aligned, summary};

use crate::Result;
use crate::support::files;
use crate::sweep::Folder;

/// Writes the report, and returns what it was made from.
pub(crate) fn write(folder: &Folder) -> Result<Results> {
    let results = Results::load(folder)?;
    let (tables, out) = (tables::all(&results)?, &folder.0);
    let mut figures =
        figures::all(&results).par_iter().map(chart::Chart::draw).collect::<Result<Vec<_>>>()?;
    figures.extend(error_maps::all(&results)?);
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
    files::write(&out.join("run.json"), format!("{:#}\n", run_record(&results)))?;
    files::write(&out.join("report.html"), page::render(&results, &tables, &figures))?;
    Ok(results)
}

fn run_record(results: &Results) -> serde_json::Value {
    let (plan, sittings) = (&results.plan, &results.sittings);
    let versions: serde_json::Map<_, _> = results
        .versions()
        .into_iter()
        .map(|(name, version)| (name.to_owned(), version.into()))
        .collect();
    let datasets = plan.datasets.iter().map(|dataset| json!({"name": dataset.name, "synthetic": dataset.is_synthetic, "shape": dataset.shape, "block": dataset.block}));
    json!({
        "versions": versions,
        "machine": sittings.first().map(|sitting| &sitting.machine),
        "settings": {
            "config": plan.config,
            "compressors": plan.compressors,
            "rel_bounds": plan.rel_bounds,
            "datasets": datasets.collect::<Vec<_>>(),
            "regions": plan.settings.regions,
            "seed": plan.settings.seed,
            "measures": plan.settings.measures,
            "shards": plan.shards,
        },
        "wall_s": sittings.iter().map(|sitting| sitting.wall_s).reduce(f64::max),
        "codec_cpu_s": results.codec_cpu_s(),
        "jobs": sittings.iter().map(|sitting| sitting.jobs).sum::<usize>(),
        "units": plan.units.len(),
        "units_run": sittings.iter().map(|sitting| sitting.units_run).sum::<usize>(),
        "units_reused": sittings.iter().map(|sitting| sitting.units_reused).sum::<usize>(),
        "missing_shards": results.missing_shards(),
    })
}
