//! A sweep's config file. `docs/sweeps.md` lists the keys.

use std::path::{Path, PathBuf};

use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use super::cost::Rounds;
use super::dataset::Dataset;
use crate::codec::{Definitions, Limit, Positive, Registry, Setting};
use crate::error::{Within, ensure, invalid};
use crate::evaluate::Measures;
use crate::support::{files, text};
use crate::{Error, Result};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(default)]
    compressors: Vec<String>,
    #[serde(default)]
    rel_bounds: Vec<Positive>,
    #[serde(default)]
    abs_bounds: Vec<Positive>,
    #[serde(default)]
    pw_rel_bounds: Vec<Positive>,
    repeats: Option<usize>,
    warmup: Option<usize>,
    #[serde(default)]
    time_alone: bool,
    #[serde(default)]
    dataset: Vec<Dataset>,
    regions: Option<usize>,
    seed: Option<u64>,
    #[serde(default)]
    measures: Measures,
    #[serde(default)]
    with_values: bool,
    #[serde(default)]
    compare_with_paper: bool,
    #[serde(default)]
    tuned_for_blocks: Vec<String>,
    reference: Option<String>,
    // These are read as `Definitions`.
    #[serde(rename = "external")]
    _external: Option<IgnoredAny>,
    #[serde(rename = "libpressio")]
    _libpressio: Option<IgnoredAny>,
    #[serde(rename = "numcodecs")]
    _numcodecs: Option<IgnoredAny>,
    #[serde(rename = "plugin")]
    _plugin: Option<IgnoredAny>,
    #[serde(rename = "variant")]
    _variant: Option<IgnoredAny>,
    #[serde(rename = "timeout_s")]
    _timeout_s: Option<IgnoredAny>,
}

pub(crate) struct Config {
    /// The file's name, without its folder.
    pub name: String,
    pub compressors: Vec<String>,
    pub limits: Vec<Limit>,
    /// Each compressor with each of its settings, once the config has been selected from.
    pub runs: Vec<(String, Vec<Setting>)>,
    pub datasets: Vec<Dataset>,
    pub settings: Settings,
    pub definitions: Definitions,
    pub compare_with_paper: bool,
    pub tuned_for_blocks: Vec<String>,
    pub reference: Option<String>,
}

/// What a unit's result depends on, besides its data, compressor and setting.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Settings {
    pub regions: usize,
    pub seed: u64,
    pub measures: Measures,
    pub with_values: bool,
    #[serde(default)]
    pub rounds: Rounds,
}

/// What the command line changes of a config.
#[derive(Default)]
pub(crate) struct Selection {
    pub data_dir: Option<PathBuf>,
    pub datasets: Vec<String>,
    pub compressors: Vec<String>,
    pub rel_bounds: Vec<Positive>,
    pub skips_costly: bool,
    pub repeats: Option<usize>,
    pub time_alone: bool,
}

impl Registry {
    /// Adds the compressors that a sweep's config defines.
    pub fn with_config(&self, path: &Path) -> Result<Registry> {
        self.defining(&Config::load(Some(path))?.definitions).within(path.display())
    }
}

impl Config {
    const MAX_REGIONS: usize = 1_000_000;

    /// Reads a config, or the built-in one. `paper`, `questions` and `full-size` name those of `configs/` if no such file exists.
    pub fn load(path: Option<&Path>) -> Result<Config> {
        let path = path.unwrap_or(Path::new(""));
        let (name, text) = match path.to_str().filter(|_| !path.is_file()) {
            Some("" | "default") => {
                ("default.toml".into(), include_str!("../../configs/default.toml").into())
            }
            Some("paper") => ("paper.toml".into(), include_str!("../../configs/paper.toml").into()),
            Some("questions") => {
                ("questions.toml".into(), include_str!("../../configs/questions.toml").into())
            }
            Some("full-size") => {
                ("full-size.toml".into(), include_str!("../../configs/full-size.toml").into())
            }
            _ => (
                path.file_name().unwrap_or_default().to_string_lossy().into_owned(),
                text::read(path)?,
            ),
        };
        Config::parse(name, &text, files::absolute(files::folder_of(path))?).within(path.display())
    }

    fn parse(name: String, text: &str, folder: PathBuf) -> Result<Config> {
        let file: File =
            toml::from_str(text).map_err(|error| explain(&error, text).because(error))?;
        let mut definitions: Definitions =
            toml::from_str(text).map_err(|error| explain(&error, text).because(error))?;
        definitions.folder = folder;
        file.dataset.iter().try_for_each(Dataset::check_keys)?;
        let regions = file.regions.unwrap_or(500);
        ensure!(regions >= 2, "`regions` must be at least 2");
        Error::check_limit("`regions`", regions as u128, Config::MAX_REGIONS)?;
        let relative = file.rel_bounds.into_iter().map(Limit::Relative);
        let limits = relative
            .chain(file.abs_bounds.into_iter().map(Limit::Absolute))
            .chain(file.pw_rel_bounds.into_iter().map(Limit::Pointwise));
        let rounds = Rounds {
            repeats: file.repeats.unwrap_or(1),
            warmup: file.warmup,
            is_alone: file.time_alone,
        };
        Ok(Config {
            name,
            compressors: file.compressors,
            limits: limits.collect(),
            runs: Vec::new(),
            datasets: file.dataset,
            settings: Settings {
                regions,
                seed: file.seed.unwrap_or(1),
                measures: file.measures,
                with_values: file.with_values,
                rounds,
            },
            definitions,
            compare_with_paper: file.compare_with_paper,
            tuned_for_blocks: file.tuned_for_blocks,
            reference: file.reference,
        })
    }

    /// Applies the command line, and checks what needs no data. Compressors and bounds may be ones that the config lacks.
    pub fn select(mut self, selection: &Selection, registry: &Registry) -> Result<Config> {
        let names: Vec<String> = self.datasets.iter().map(|dataset| dataset.name.clone()).collect();
        ensure!(!names.is_empty(), "the config has no [[dataset]]");
        ensure!(
            without_repeats(names.clone()).len() == names.len(),
            "two datasets have the same name"
        );
        let matches = |wanted: &str, name: &str| {
            name == wanted
                || !names.iter().any(|known| known == wanted)
                    && name.eq_ignore_ascii_case(wanted.trim())
        };
        for wanted in &selection.datasets {
            ensure!(
                names.iter().any(|name| matches(wanted, name)),
                "{}",
                text::unknown("dataset", wanted, names.iter().map(String::as_str))
            );
        }
        self.datasets.retain(|dataset| {
            selection.datasets.is_empty()
                || selection.datasets.iter().any(|wanted| matches(wanted, &dataset.name))
        });
        let data_dir = selection.data_dir.as_deref().map(files::absolute).transpose()?;
        for dataset in &mut self.datasets {
            dataset.folder = data_dir.clone().unwrap_or_else(|| self.definitions.folder.clone());
        }
        let spelled = |names: &[String]| {
            names
                .iter()
                .map(|name| registry.spelling(name).map(str::to_owned))
                .collect::<Result<Vec<_>>>()
        };
        self.compressors = without_repeats(spelled(if selection.compressors.is_empty() {
            &self.compressors
        } else {
            &selection.compressors
        })?);
        self.tuned_for_blocks = spelled(&self.tuned_for_blocks)?;
        let reference = spelled(self.reference.as_slice()).within("`reference`")?.pop();
        // The command line may leave the reference out, and the report then chooses one.
        self.reference = reference.clone().filter(|name| self.compressors.contains(name));
        ensure!(
            self.reference == reference || !selection.compressors.is_empty(),
            "`reference` must be one of `compressors`"
        );
        self.limits = without_repeats(if selection.rel_bounds.is_empty() {
            self.limits
        } else {
            selection.rel_bounds.iter().copied().map(Limit::Relative).collect()
        });
        ensure!(!self.compressors.is_empty(), "the config lists no `compressors`");
        for name in &self.compressors {
            let settings = registry.settings(name, &self.limits);
            self.runs.push((name.clone(), settings.within(format_args!("compressor `{name}`"))?));
        }
        let rounds = &mut self.settings.rounds;
        rounds.repeats = selection.repeats.unwrap_or(rounds.repeats);
        rounds.is_alone |= selection.time_alone;
        rounds.check()?;
        if selection.skips_costly {
            self.settings.measures = Measures::NONE;
        }
        Ok(self)
    }

    /// The number of units for each dataset.
    pub fn run_count(&self) -> usize {
        self.runs.iter().map(|(_, settings)| settings.len()).sum()
    }

    /// The files that are needed and not there.
    pub fn missing_files(&self) -> Vec<PathBuf> {
        without_repeats(
            self.datasets.iter().flat_map(Dataset::files).filter(|path| !path.exists()).collect(),
        )
    }
}

fn without_repeats<T: PartialEq>(items: Vec<T>) -> Vec<T> {
    let mut kept = Vec::new();
    for item in items {
        if !kept.contains(&item) {
            kept.push(item);
        }
    }
    kept
}

/// The parser's message with its line, and for an unknown key or choice the nearest known one.
fn explain(error: &toml::de::Error, text: &str) -> Error {
    let mut message = error.message().to_owned();
    let kind = [("unknown field", "key"), ("unknown variant", "choice")]
        .into_iter()
        .find(|(start, _)| message.starts_with(start));
    if let Some((_, kind)) = kind {
        let mut quoted = error.message().split('`').skip(1).step_by(2);
        message = text::unknown(kind, quoted.next().unwrap_or(""), quoted);
    }
    let Some(before) = error.span().and_then(|span| text.get(..span.start)) else {
        return invalid!("{message}");
    };
    let line = before.matches('\n').count();
    invalid!("line {}: {message}\n  {}", line + 1, text.lines().nth(line).unwrap_or("").trim())
}
