//! What each kind of compressor that a config can define must provide.

use std::fmt::Debug;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::entry::Entry;
use super::program::Runner;
use super::setting::{Own, Swept, Takes};
use super::{Codec, Positive};
use crate::Result;

/// One table of a config that defines a compressor.
pub(super) trait Definition: Debug {
    fn sweep(&self) -> &Swept;

    /// The codec at one point of the sweep.
    fn build(&self, own: &Own, context: &Context) -> Result<Arc<dyn Codec>>;

    /// Checks a point of the sweep without running any of the compressor's code.
    fn check(&self, own: &Own, context: &Context) -> Result<Takes> {
        Ok(Takes::of(&*self.build(own, context)?))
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

/// What a definition may draw on.
pub(super) struct Context<'a> {
    pub entries: &'a [Entry],
    /// What its paths are relative to.
    pub folder: &'a Path,
    /// The time limit of one that sets none.
    pub timeout_s: f64,
}

impl Context<'_> {
    pub fn runner(&self, timeout_s: Option<Positive>) -> Runner {
        Runner {
            folder: self.folder.to_owned(),
            timeout_s: timeout_s.map_or(self.timeout_s, Positive::get),
        }
    }
}
