//! `topiq query`.

use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::json;

use super::console::{Console, note, warn};
use super::flags::{self, Defined, Extras};
use super::functions;
use crate::Result;
use crate::codec::Registry;
use crate::error::{Within, ensure};
use crate::field::{Region, Source};
use crate::metadata::Pair;
use crate::propagate::{Method, Model};
use crate::query::{Answer, Map, Question, Stored};
use crate::report::map_plot;
use crate::support::files;
use crate::support::text::{self, percent, significant};

/// Evaluate an expression on compressed data, with an interval for its true value
#[derive(Args)]
#[command(
    after_help = format!("Examples:\n  topiq query 'mean(T^2)' --field T=tas.sz3 --region 0:3,20:44,100:130\n  topiq query 'area_mean(T[month=7]) - area_mean(T[month=1])' --field T=tas.sz3 --region lat=30:60\n  topiq query 'max(T)' --field T=tas.sz3 --by lat,lon -o warmest.nc --plot warmest.png\n  topiq query 'mean(T)' --field T=tas.sz3.topiq --regions boxes.txt --json\n\n{}", functions::in_brief())
)]
pub(super) struct Query {
    /// The expression, such as 'mean(T > 300)' or 'T[6,66,147] - T[0,66,147]'
    #[arg(allow_hyphen_values = true)]
    expression: String,
    /// A compressed file, or a .topiq file for the error's interval alone; may be repeated
    #[arg(long, value_name = "NAME=PATH", required = true, num_args = 1, value_parser = flags::named)]
    field: Vec<(String, String)>,
    /// A field's metadata, if it is not PATH.topiq
    #[arg(long, value_name = "NAME=PATH", value_parser = flags::named)]
    metadata: Vec<(String, String)>,
    /// Half-open index ranges such as 0:10,20:44, or coordinates such as lat=30:40,month=7 [default: everything]
    #[arg(long, allow_hyphen_values = true, conflicts_with = "regions")]
    region: Option<String>,
    /// A file with one region on each line
    #[arg(long, value_name = "FILE")]
    regions: Option<PathBuf>,
    /// Keep these axes, by name or number, for a map, a profile or a series; month and year group a time axis
    #[arg(
        long,
        value_name = "AXIS,AXIS",
        value_delimiter = ',',
        allow_hyphen_values = true,
        conflicts_with = "regions"
    )]
    by: Vec<String>,
    /// Where to write what --by gives: a .nc, .npz or .csv file [default: CSV on standard output]
    #[arg(long, short, value_name = "MAP", requires = "by", conflicts_with = "json")]
    output: Option<PathBuf>,
    /// Draw what --by gives, for one or two axes, with its uncertainty: a .png file
    #[arg(long, value_name = "FILE", requires = "by")]
    plot: Option<PathBuf>,
    /// Answer by members, even where there is a closed form
    #[arg(long)]
    by_members: bool,
    /// refined, or the paper's own
    #[arg(long, default_value_t)]
    model: Model,
    /// A file from `topiq pair`, with the covariance of two fields' errors for --model paper; may be repeated
    #[arg(long, value_name = "FILE")]
    pair: Vec<PathBuf>,
    /// The chance that the interval holds the true value, such as 0.95 or 95%
    #[arg(long, default_value_t = Question::DEFAULT_CONFIDENCE, value_parser = flags::confidence)]
    confidence: f64,
    /// Print one JSON object for each region
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    extras: Extras,
    #[command(flatten)]
    defined: Defined,
}

impl Query {
    pub fn run(self, registry: &Registry, console: &mut Console) -> Result<()> {
        let registry = self.defined.registry(registry)?;
        for (name, _) in &self.metadata {
            ensure!(
                self.field.iter().any(|(field, _)| field == name),
                "--metadata names `{name}`, and no --field does"
            );
        }
        self.check_outputs()?;
        let open = |(name, path): &(String, String)| {
            let metadata = self
                .metadata
                .iter()
                .find(|(field, _)| field == name)
                .map(|(_, path)| Path::new(path));
            Stored::open_with(&Source::parse(path), metadata, &registry)
        };
        let stored: Vec<Stored> = self.field.iter().map(open).collect::<Result<_>>()?;
        let fields: Vec<(&str, &Stored)> =
            self.field.iter().map(|(name, _)| name.as_str()).zip(&stored).collect();
        let pairs: Vec<Pair> =
            self.pair.iter().map(|path| Pair::load(path)).collect::<Result<_>>()?;
        let mut question = Question::in_scope(&self.expression, &fields, self.extras.scope()?)?
            .model(self.model)
            .confidence(self.confidence)?;
        for (pair, path) in pairs.iter().zip(&self.pair) {
            question = question.pair(pair).within(path.display())?;
        }
        if self.by_members {
            question = question.by_members();
        }
        if self.by.is_empty() {
            self.answer(&question, console)
        } else {
            self.map(&question, console)
        }
    }

    fn check_outputs(&self) -> Result<()> {
        self.output.iter().try_for_each(|path| Map::check_name(path))?;
        self.plot.iter().try_for_each(|path| map_plot::check(path, self.by.len()))?;
        let mut inputs: Vec<PathBuf> = self
            .field
            .iter()
            .chain(&self.metadata)
            .map(|(_, path)| Source::parse(path).path)
            .collect();
        inputs.extend(
            self.extras.files().chain(self.defined.config.clone()).chain(self.pair.clone()),
        );
        let mut outputs = self.output.iter().chain(&self.plot);
        outputs.try_for_each(|output| {
            files::protect_inputs(output, inputs.iter().map(PathBuf::as_path))
        })
    }

    fn map(&self, question: &Question, console: &mut Console) -> Result<()> {
        let by: Vec<&str> = self.by.iter().map(String::as_str).collect();
        let map = question.map(&by, &question.region(self.region.as_deref().unwrap_or(":"))?)?;
        map.warnings.iter().for_each(|warning| warn(warning));
        if let Some(path) = &self.output {
            map.save(path, &self.expression)?;
        }
        if let Some(path) = &self.plot {
            map_plot::save(&map, &self.expression, path)?;
        }
        if self.json {
            return console.line(map.to_json());
        } else if self.output.is_none() && self.plot.is_none() {
            return console.line(map.to_csv().trim_end());
        }
        let paths =
            text::join(self.output.iter().chain(&self.plot).map(|path| path.display()), " and ");
        let (percent, method) = (percent(map.confidence), method_in_words(map.method));
        console.line(format_args!("{paths}: {} answers at {percent}%, {method}", map.shape))
    }

    fn answer(&self, question: &Question, console: &mut Console) -> Result<()> {
        let regions = match &self.regions {
            Some(path) => read_regions(path, question)?,
            None => vec![question.region(self.region.as_deref().unwrap_or(":"))?],
        };
        let (mut unanswered, mut warned) = (0, Vec::new());
        for (region, answer) in regions.iter().zip(question.answers(&regions)?) {
            match answer {
                Ok(answer) => {
                    for warning in &answer.warnings {
                        if !warned.contains(warning) {
                            warn(&format!(
                                "{warning}{}",
                                if regions.len() > 1 {
                                    format!(" (first in region {region})")
                                } else {
                                    String::new()
                                }
                            ));
                            warned.push(warning.clone());
                        }
                    }
                    console.line(if self.json {
                        json!(answer).to_string()
                    } else {
                        in_words(&answer)
                    })?;
                }
                Err(error) if self.regions.is_none() => return Err(error),
                Err(error) => {
                    unanswered += 1;
                    note(format_args!("error: region {region}: {error}"));
                    if self.json {
                        console.line(
                            json!({"region": region.to_string(), "error": error.to_string()}),
                        )?;
                    }
                }
            }
        }
        ensure!(unanswered == 0, "{unanswered} of {} regions have no answer", regions.len());
        Ok(())
    }
}

/// Skips blank lines and `#` comments, and takes a spreadsheet's separators and quotes.
fn read_regions(path: &Path, question: &Question) -> Result<Vec<Region>> {
    let mut regions = Vec::new();
    for (line, number) in text::read(path)?.lines().zip(1..) {
        let line = line.split('#').next().unwrap_or("").trim().replace([';', '\t'], ",");
        let line = line.trim_end_matches([',', ' ']);
        let one_cell = line
            .strip_prefix('"')
            .and_then(|inner| inner.strip_suffix('"'))
            .filter(|_| !line.contains("=\""));
        let line = one_cell.map_or(line.to_owned(), |inner| inner.replace('"', ""));
        if !line.is_empty() {
            regions.push(
                question.region(&line).within(format_args!("{}, line {number}", path.display()))?,
            );
        }
    }
    ensure!(!regions.is_empty(), "{} lists no region", path.display());
    Ok(regions)
}

fn method_in_words(method: Method) -> &'static str {
    if method == Method::Members { "from members" } else { "in closed form" }
}

fn in_words(answer: &Answer) -> String {
    let [bias, sigma] = [answer.bias, answer.sigma].map(|number| significant(number, 3));
    let error = format!("bias {bias}, sigma {sigma}, {}", method_in_words(answer.method));
    let percent = percent(answer.confidence);
    let mut lines = vec![match (answer.value, answer.interval, answer.guaranteed) {
        (Some(value), Some([low, high]), Some(guaranteed)) => {
            // Enough digits to show two of sigma's.
            let digits = ((value.abs().max(high.abs()) / answer.sigma).log10().ceil() + 2.0)
                .clamp(4.0, 15.0);
            let digits = if answer.sigma > 0.0 { digits as usize } else { 12 };
            let [value, low, high] = [value, low, high].map(|number| significant(number, digits));
            let [least, most] = text::outward(guaranteed, digits);
            format!(
                "{value}, true value in [{low}, {high}] at {percent}%, guaranteed in [{least}, {most}] ({error})"
            )
        }
        _ => {
            // Enough digits to tell the ends apart when the bias is far larger than sigma.
            let extra = (answer.bias.abs() / answer.sigma).log10().ceil().clamp(0.0, 12.0);
            let [low, high] = answer.error_interval.map(|end| significant(end, 3 + extra as usize));
            format!("error in [{low}, {high}] at {percent}% ({error})")
        }
    }];
    lines.extend(answer.cells.iter().map(|cells| {
        let place = cells
            .coordinates
            .as_ref()
            .map_or(String::new(), |coordinates| format!(": {coordinates}"));
        format!(
            "  {}[{}]{}{place}",
            cells.field,
            cells.indices,
            cells.units.as_ref().map_or(String::new(), |units| format!(" in {units}"))
        )
    }));
    lines.join("\n")
}
