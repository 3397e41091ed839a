//! The compressors that a config defines.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::Positive;
use super::definition::Definition;
use super::external::External;
use super::libpressio::Libpressio;
use super::numcodecs::Numcodecs;
use super::plugin::Shared;
use super::variant::Variant;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Definitions {
    external: BTreeMap<String, External>,
    libpressio: BTreeMap<String, Libpressio>,
    numcodecs: BTreeMap<String, Numcodecs>,
    plugin: BTreeMap<String, Shared>,
    variant: BTreeMap<String, Variant>,
    /// What their paths are relative to.
    pub folder: PathBuf,
    pub(super) timeout_s: Option<Positive>,
}

impl Definitions {
    pub(super) fn iter(&self) -> impl Iterator<Item = (&str, &dyn Definition)> {
        fn each<T: Definition>(
            table: &BTreeMap<String, T>,
        ) -> impl Iterator<Item = (&str, &dyn Definition)> {
            table.iter().map(|(name, entry)| (name.as_str(), entry as &dyn Definition))
        }
        each(&self.external)
            .chain(each(&self.libpressio))
            .chain(each(&self.numcodecs))
            .chain(each(&self.plugin))
            .chain(each(&self.variant))
    }
}
