//! The compressors that a config defines.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::external::External;
use super::libpressio::Libpressio;
use super::numcodecs::Numcodecs;
use super::plugin::Shared;
use super::setting::{Own, Swept, Takes};
use super::variant::Variant;
use super::{Codec, Positive, Registry};
use crate::Result;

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

/// One table of a config that defines a compressor.
pub(super) trait Definition: Debug {
    fn sweep(&self) -> &Swept;

    /// The codec at one point of the sweep.
    fn build(&self, own: &Own, registry: &Registry) -> Result<Arc<dyn Codec>>;

    /// Checks a point of the sweep without running any of the compressor's code.
    fn check(&self, own: &Own, registry: &Registry) -> Result<Takes> {
        Ok(Takes::of(&*self.build(own, registry)?))
    }

    /// The programs that it runs. If there are any, it keeps its own time limit and needs no isolating.
    fn programs(&self) -> Vec<&str> {
        Vec::new()
    }

    /// The files whose change makes its results stale.
    fn files(&self, _folder: &Path) -> Vec<PathBuf> {
        Vec::new()
    }

    /// The compressor that it is a variant of.
    fn base(&self) -> Option<&str> {
        None
    }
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
