//! Finding a compressor by name.

use std::sync::Arc;

use super::broker::{Brokered, Brokers, Recipe};
use super::definition::{Context, Definition};
use super::entry::{Entry, Origin, same};
use super::isolated::{Isolated, Isolation};
use super::plugin::Plugin;
use super::program;
use super::setting::Takes;
use super::{Codec, Definitions, Limit, Own, Positive, Setting, built_in, variant};
use crate::Result;
use crate::error::{Within, ensure, invalid};
use crate::support::launcher::Launcher;
use crate::support::{files, text};

/// The compressors that can be named: the built-in ones, those of `vendor/`, and any that are added.
#[derive(Clone)]
pub struct Registry {
    entries: Vec<Entry>,
    definitions: Definitions,
    brokers: Option<Arc<Brokers>>,
}

/// A codec with its name.
#[derive(Clone)]
pub struct Compressor {
    name: String,
    /// The name that can decompress its streams: its own, or a variant's base.
    pub(super) decoder: String,
    codec: Arc<dyn Codec>,
    isolation: Isolation,
    brokered: Option<Brokered>,
}

impl Default for Registry {
    fn default() -> Registry {
        Registry { entries: built_in::all(), definitions: Definitions::default(), brokers: None }
    }
}

impl Registry {
    const DEFAULT_TIMEOUT_S: f64 = 600.0;

    /// Adds a codec written in Rust, in place of any other of that name.
    pub fn with(mut self, name: &str, codec: impl Codec + 'static) -> Registry {
        self.entries.retain(|entry| !same(&entry.name, name));
        self.entries.push(Entry::new(name, Origin::Added, codec));
        self
    }

    /// Never forks this process: a compressor that needs a child gets it from a process that `launcher` starts.
    /// That is for a host such as Python, whose other libraries may not bear a fork while their threads work.
    pub fn with_brokers(self, launcher: Launcher) -> Registry {
        Registry { brokers: Some(Arc::new(Brokers::new(launcher))), ..self }
    }

    /// Every name that [`Registry::get`] takes.
    pub fn names(&self) -> Vec<&str> {
        let is_taken = |name: &str| {
            self.entry(name).is_some_and(|entry| entry.origin == Origin::Baseline)
                && self.definition(name).is_some()
        };
        let compiled_in = variant::bases(&self.entries).into_iter().filter(|name| !is_taken(name));
        compiled_in.chain(self.definitions.iter().map(|(name, _)| name)).collect()
    }

    /// The compressor of this name, in any letter case.
    pub fn get(&self, name: &str) -> Result<Compressor> {
        let name = self.spelling(name)?;
        ensure!(
            self.points(name)?.iter().all(Own::is_empty),
            "compressor `{name}` has a `sweep`, so it is many; define one with a single setting"
        );
        self.at(name, &Own::new())
    }

    /// A compressor at one point of its `sweep`.
    pub(crate) fn at(&self, name: &str, own: &Own) -> Result<Compressor> {
        let name = self.spelling(name)?;
        let codec = self.build(name, own).within(format_args!("compressor `{name}`"))?;
        let definition = self.definition(name);
        let base = definition.map_or(Some(name), |definition| definition.base());
        let isolation = match base.and_then(|base| self.entry(base)).map(|entry| entry.origin) {
            Some(Origin::BuiltIn | Origin::Baseline) => Isolation::Budgeted,
            None if self.programs(name).is_empty() => Isolation::Child,
            _ => Isolation::None,
        };
        let decodes =
            |base: &&str| !codec.needs_options_to_decompress() && self.definition(base).is_none();
        let decoder = base.filter(decodes).unwrap_or(name).to_owned();
        let recipe = || Recipe {
            name: name.to_owned(),
            own: own.clone(),
            definitions: self.definitions.clone(),
        };
        let brokers = self.brokers.clone().filter(|_| isolation != Isolation::None);
        let brokered = brokers.map(|brokers| Brokered { brokers, recipe: recipe() });
        Ok(Compressor { name: name.to_owned(), decoder, codec, isolation, brokered })
    }

    /// Each point of a compressor's `sweep`; one empty point if it has none.
    pub(crate) fn points(&self, name: &str) -> Result<Vec<Own>> {
        self.definition(name).map_or(Ok(vec![Own::new()]), |defined| defined.sweep().points())
    }

    /// What a sweep runs a compressor at: each point of its own, with each of `limits` that it takes there.
    pub(crate) fn settings(&self, name: &str, limits: &[Limit]) -> Result<Vec<Setting>> {
        let mut settings = Vec::new();
        for own in self.points(name)? {
            let takes = match self.definition(name) {
                Some(definition) => definition.check(&own, &self.context())?,
                None => Takes::of(&*self.build(name, &own)?),
            };
            let limits = takes.among(limits)?.into_iter();
            settings.extend(limits.map(|limit| Setting { limit, own: own.clone() }));
        }
        Ok(settings)
    }

    /// The compressors of these names, or if there are none, the built-in ones and those added in Rust.
    pub fn chosen(&self, names: &[String]) -> Result<Vec<Compressor>> {
        let usual = self.entries.iter().filter(|entry| entry.origin != Origin::Baseline);
        let usual = usual.map(|entry| &entry.name).filter(|_| names.is_empty());
        names.iter().chain(usual).map(|name| self.get(name)).collect()
    }

    /// A name as it was defined.
    pub(crate) fn spelling(&self, name: &str) -> Result<&str> {
        let found = self.names().into_iter().find(|known| same(known, name));
        found.ok_or_else(|| invalid!("{}", text::unknown("compressor", name, self.names())))
    }

    /// Adds a config's compressors, checking all that can be checked without running their code.
    pub(crate) fn defining(&self, definitions: &Definitions) -> Result<Registry> {
        let registry = Registry { definitions: definitions.clone(), ..self.clone() };
        let names = registry.names();
        for (position, name) in names.iter().enumerate() {
            ensure!(
                !names[..position].iter().any(|earlier| same(earlier, name)),
                "there are two compressors named `{name}`; rename one"
            );
        }
        for (name, definition) in definitions.iter() {
            let check = |points: Vec<Own>| {
                points
                    .iter()
                    .try_for_each(|own| definition.check(own, &registry.context()).map(drop))
            };
            definition
                .sweep()
                .points()
                .and_then(check)
                .within(format_args!("compressor `{name}`"))?;
        }
        Ok(registry)
    }

    /// A hash of how a config defines a compressor, and of the files that it runs.
    /// It leaves out the `sweep`, so that a new point does not undo the others.
    pub(crate) fn identity(&self, name: &str) -> Result<u64> {
        let definition = self.definition(name);
        let files = definition.map(|definition| definition.files(&self.definitions.folder));
        let contents = files.iter().flatten().map(|path| files::content_hash(path));
        let contents = contents.collect::<Result<Vec<_>>>()?;
        Ok(files::hash(format!("{name:?}{definition:?}{contents:?}").as_bytes()))
    }

    pub(crate) fn missing_program(&self, name: &str) -> Option<&str> {
        let is_missing = |program: &&str| {
            !program.contains('{') && program::find(&self.definitions.folder, program).is_none()
        };
        self.programs(name).into_iter().find(is_missing)
    }

    /// How long one call into a compressor may take; `None` for programs, which time themselves.
    pub(crate) fn watchdog_seconds(&self, name: &str) -> Option<f64> {
        self.programs(name).is_empty().then(|| self.context().timeout_s)
    }

    fn context(&self) -> Context<'_> {
        let Definitions { folder, timeout_s, .. } = &self.definitions;
        let timeout_s = timeout_s.map_or(Registry::DEFAULT_TIMEOUT_S, Positive::get);
        Context { entries: &self.entries, folder, timeout_s }
    }

    fn entry(&self, name: &str) -> Option<&Entry> {
        Entry::find(&self.entries, name)
    }

    fn definition(&self, name: &str) -> Option<&dyn Definition> {
        self.definitions.iter().find(|(known, _)| same(known, name)).map(|(_, found)| found)
    }

    fn programs(&self, name: &str) -> Vec<&str> {
        self.definition(name).map_or(Vec::new(), |definition| definition.programs())
    }

    fn build(&self, name: &str, own: &Own) -> Result<Arc<dyn Codec>> {
        if let Some(definition) = self.definition(name) {
            definition.build(own, &self.context())
        } else if let Some(entry) = self.entry(name) {
            Ok(entry.codec.clone())
        } else {
            let unknown = || invalid!("{}", text::unknown("compressor", name, self.names()));
            Ok(Arc::new(Plugin::vendored(name, "", own).ok_or_else(unknown)??))
        }
    }
}

impl Compressor {
    /// Its name, as it was defined.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn decoder(&self) -> &str {
        &self.decoder
    }

    /// The codec itself, without the handling of masks and awkward shapes. It runs in this process.
    pub fn codec(&self) -> &dyn Codec {
        &*self.codec
    }

    /// The codec, run where its crash is only an error.
    pub(super) fn isolated(&self) -> Isolated<'_> {
        Isolated {
            codec: self.codec(),
            isolation: self.isolation,
            brokered: self.brokered.as_ref(),
        }
    }
}
