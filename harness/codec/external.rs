//! A compressor that is a pair of commands.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::definition::{Context, Definition};
use super::program::{self, Runner, Scratch};
use super::setting::{Own, Swept, Takes};
use super::stopwatch::{Overhead, OwnTime};
use super::template::Placeholders;
use super::{Codec, Layout, Positive};
use crate::error::ensure;
use crate::field::Values;
use crate::{Error, Result};

/// A config's `[external.NAME]`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct External {
    compress: Vec<String>,
    decompress: Vec<String>,
    timeout_s: Option<Positive>,
    /// The fewest and the most axes that it takes.
    ranks: Option<[usize; 2]>,
    version: Option<String>,
    /// More placeholders.
    #[serde(default)]
    params: Map<String, Value>,
    time: Option<OwnTime>,
    #[serde(default)]
    sweep: Swept,
}

struct Commands {
    external: External,
    runner: Runner,
    takes: Takes,
    overhead: Overhead,
}

impl Definition for External {
    fn sweep(&self) -> &Swept {
        &self.sweep
    }

    fn programs(&self) -> Vec<&str> {
        self.compress
            .first()
            .into_iter()
            .chain(self.decompress.first())
            .map(|name| &**name)
            .collect()
    }

    fn files(&self, folder: &Path) -> Vec<PathBuf> {
        [program::files(folder, &self.compress), program::files(folder, &self.decompress)].concat()
    }

    fn build(&self, own: &Own, context: &Context) -> Result<Arc<dyn Codec>> {
        let mut external = self.clone();
        external.params.extend(own.clone());
        let mut placeholders = Placeholders::for_checking()?
            .with_files("".as_ref(), "".as_ref())
            .with(&external.params);
        for (step, template) in [("compress", &self.compress), ("decompress", &self.decompress)] {
            for needed in ["input", "output"] {
                ensure!(
                    template.iter().any(|argument| argument.contains(&format!("{{{needed}}}"))),
                    "`{step}` must be a list of arguments that uses {{{needed}}}"
                );
                ensure!(
                    !external.params.contains_key(needed),
                    "the parameter `{needed}` has a built-in placeholder's name"
                );
            }
            placeholders.arguments(template)?;
        }
        let mut takes = placeholders.conclude(own)?;
        // A command with no settings of its own is held to the bounds, even if it is not told them.
        takes.absolute |= own.is_empty() && !takes.pointwise;
        let runner = context.runner(self.timeout_s);
        Ok(Arc::new(Commands { external, runner, takes, overhead: Overhead::default() }))
    }
}

impl Commands {
    /// Runs one command on `contents`, and passes the file that it wrote to `read`.
    fn run<T>(
        &self,
        template: &[String],
        contents: &[u8],
        layout: &Layout,
        read: impl FnOnce(Vec<u8>) -> std::result::Result<T, String>,
    ) -> Result<T> {
        self.overhead.of(|| {
            let scratch = Scratch::holding(contents)?;
            let arguments = Placeholders::of(layout)
                .with_files(&scratch.input, &scratch.output)
                .with(&self.external.params)
                .arguments(template)?;
            let (ended, printed) = self.runner.run(&arguments, &scratch, None)?;
            let answer = match std::fs::read(&scratch.output) {
                Ok(bytes) if !bytes.is_empty() => read(bytes),
                _ => Err(format!("`{}` wrote no output", arguments[0].display())),
            };
            let answer = answer.map_err(|reason| Error::Codec(ended.after(reason)))?;
            Ok((answer, OwnTime::read(self.external.time.as_ref(), &printed)?))
        })
    }
}

impl Codec for Commands {
    fn version(&self) -> String {
        self.external.version.clone().unwrap_or_else(|| "external".into())
    }

    fn ranks(&self) -> RangeInclusive<usize> {
        program::ranks(self.external.ranks)
    }

    fn takes_abs_bound(&self) -> bool {
        self.takes.absolute
    }

    fn takes_pw_rel_bound(&self) -> bool {
        self.takes.pointwise
    }

    fn overhead_s(&self) -> Option<f64> {
        self.overhead.seconds()
    }

    fn compress(&self, values: &Values, layout: &Layout) -> Result<Vec<u8>> {
        self.run(&self.external.compress, values.as_bytes(), layout, Ok)
    }

    fn decompress(&self, stream: &[u8], layout: &Layout) -> Result<Values> {
        self.run(&self.external.decompress, stream, layout, |bytes| layout.values_from(&bytes))
    }
}
