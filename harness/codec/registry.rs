//! Finding a compressor by name.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Codec;
use super::external::{Commands, External};
use super::isolated::{Isolated, Isolation};
use super::plugin::Plugin;
use crate::Result;
use crate::error::{Within, ensure, invalid};
use crate::field::Shape;
use crate::support::{files, text};

/// The compressors that can be named: the built-in ones, those of `vendor/`, and any that are added.
#[derive(Clone)]
pub struct Registry {
    codecs: Vec<(String, Arc<dyn Codec>)>,
    /// The names of those that were added in Rust.
    added: Vec<String>,
    definitions: Definitions,
}

/// A codec with its name.
#[derive(Clone)]
pub struct Compressor {
    name: String,
    /// The name that can decompress its streams: its own, or a variant's base.
    pub(super) decoder: String,
    codec: Arc<dyn Codec>,
    isolation: Isolation,
}

/// The compressors that a config defines.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Definitions {
    #[serde(default)]
    external: BTreeMap<String, External>,
    #[serde(default)]
    plugin: BTreeMap<String, Library>,
    #[serde(default)]
    variant: BTreeMap<String, Variant>,
    /// What their paths are relative to.
    #[serde(default)]
    pub folder: PathBuf,
    timeout_s: Option<super::Positive>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Library {
    library: PathBuf,
    #[serde(default)]
    options: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Variant {
    base: String,
    algorithm: Option<String>,
    chunk: Option<Shape>,
    options: Option<String>,
}

/// Names match whatever their letter case.
fn same(a: &str, b: &str) -> bool {
    a.trim().to_lowercase() == b.trim().to_lowercase()
}

fn find<'a, T>(entries: &'a BTreeMap<String, T>, name: &str) -> Option<&'a T> {
    entries.iter().find(|(known, _)| same(known, name)).map(|(_, entry)| entry)
}

impl Default for Registry {
    fn default() -> Registry {
        let codecs: Vec<(String, Arc<dyn Codec>)> = vec![
            #[cfg(feature = "sz3")]
            ("sz3".into(), Arc::new(super::sz3::Sz3::default())),
            #[cfg(feature = "sperr")]
            ("sperr".into(), Arc::new(super::sperr::Sperr::default())),
            #[cfg(feature = "zfp")]
            ("zfp".into(), Arc::new(super::zfp::Zfp)),
        ];
        Registry { codecs, added: Vec::new(), definitions: Definitions::default() }
    }
}

impl Registry {
    /// Adds a codec written in Rust, in place of any other of that name.
    pub fn with(mut self, name: &str, codec: impl Codec + 'static) -> Registry {
        self.codecs.retain(|(known, _)| !same(known, name));
        self.codecs.push((name.to_owned(), Arc::new(codec)));
        self.added.push(name.to_owned());
        self
    }

    /// Every name that [`Registry::get`] takes.
    pub fn names(&self) -> Vec<&str> {
        let Definitions { external, plugin, variant, .. } = &self.definitions;
        let mut names: Vec<&str> = self.codecs.iter().map(|(name, _)| name.as_str()).collect();
        names.extend(Plugin::vendored_names().collect::<Vec<_>>());
        names
            .extend(external.keys().chain(plugin.keys()).chain(variant.keys()).map(String::as_str));
        names
    }

    /// The compressor of this name, in any letter case.
    pub fn get(&self, name: &str) -> Result<Compressor> {
        let name = self.spelling(name)?;
        let variant =
            find(&self.definitions.variant, name).filter(|variant| variant.options.is_none());
        let decoder = variant.map_or(name, |variant| &variant.base).to_owned();
        Ok(Compressor {
            codec: self.build(name).within(format_args!("compressor `{name}`"))?,
            name: name.to_owned(),
            isolation: self.isolation(name, &decoder),
            decoder,
        })
    }

    fn isolation(&self, name: &str, decoder: &str) -> Isolation {
        if self.added.iter().any(|added| added == name) || self.commands(name).is_some() {
            Isolation::None
        } else if self.codecs.iter().any(|(known, _)| same(known, decoder)) {
            Isolation::Budgeted
        } else {
            Isolation::Child
        }
    }

    /// The compressors of these names, or if there are none, the built-in ones and those added in Rust.
    pub(crate) fn chosen(&self, names: &[String]) -> Result<Vec<Compressor>> {
        let own = self.codecs.iter().map(|(name, _)| name).filter(|_| names.is_empty());
        names.iter().chain(own).map(|name| self.get(name)).collect()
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
        for name in definitions.external.keys().chain(definitions.variant.keys()) {
            registry.get(name)?;
        }
        Ok(registry)
    }

    /// A hash of how a config defines a compressor, and of the files that it runs.
    pub(crate) fn identity(&self, name: &str) -> Result<u64> {
        let definitions = &self.definitions;
        let (plugin, variant) = (find(&definitions.plugin, name), find(&definitions.variant, name));
        let mut files = self.commands(name).map_or(Vec::new(), |commands| commands.files());
        files.extend(plugin.map(|plugin| definitions.folder.join(&plugin.library)));
        let contents =
            files.iter().map(|path| files::content_hash(path)).collect::<Result<Vec<_>>>()?;
        Ok(files::hash(
            format!(
                "{name:?}{:?}{plugin:?}{variant:?}{contents:?}",
                find(&definitions.external, name)
            )
            .as_bytes(),
        ))
    }

    pub(crate) fn missing_program(&self, name: &str) -> Option<String> {
        self.commands(name)?.missing_program()
    }

    /// How long one call into a compressor may take; `None` for commands, which time themselves.
    pub(crate) fn watchdog_seconds(&self, name: &str) -> Option<f64> {
        self.commands(name).is_none().then(|| self.timeout_s())
    }

    fn timeout_s(&self) -> f64 {
        self.definitions.timeout_s.map_or(600.0, super::Positive::get)
    }

    fn commands(&self, name: &str) -> Option<Commands> {
        let external = find(&self.definitions.external, name)?.clone();
        Some(Commands {
            external,
            folder: self.definitions.folder.clone(),
            default_timeout_s: self.timeout_s(),
        })
    }

    fn build(&self, name: &str) -> Result<Arc<dyn Codec>> {
        if let Some((_, codec)) = self.codecs.iter().find(|(known, _)| known == name) {
            Ok(codec.clone())
        } else if let Some(commands) = self.commands(name) {
            commands.validate()?;
            Ok(Arc::new(commands))
        } else if let Some(plugin) = find(&self.definitions.plugin, name) {
            Ok(Arc::new(Plugin::load(
                &self.definitions.folder.join(&plugin.library),
                &plugin.options,
            )?))
        } else {
            let plain = Variant {
                base: name.to_owned(),
                algorithm: None,
                chunk: None,
                options: Some(String::new()),
            };
            find(&self.definitions.variant, name).unwrap_or(&plain).build()
        }
    }
}

impl Variant {
    fn build(&self) -> Result<Arc<dyn Codec>> {
        match (self.base.to_lowercase().as_str(), &self.algorithm, self.chunk, &self.options) {
            #[cfg(feature = "sz3")]
            ("sz3", Some(algorithm), None, None) => {
                Ok(Arc::new(super::sz3::Sz3::with_algorithm(algorithm)?))
            }
            #[cfg(feature = "sperr")]
            ("sperr", None, Some(chunk), None) => {
                Ok(Arc::new(super::sperr::Sperr::with_chunk(chunk)?))
            }
            (base, None, None, Some(options))
                if let Some(plugin) = Plugin::vendored(base, options) =>
            {
                Ok(Arc::new(plugin?))
            }
            _ => Err(invalid!(
                "a variant is the base `sz3` with an `algorithm`, `sperr` with a `chunk`, or a compressor of vendor/ with `options`"
            )),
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
        Isolated { codec: self.codec(), isolation: self.isolation }
    }
}
