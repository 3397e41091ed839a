//! A compressor that is in the program already, with other options.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::definition::{Context, Definition};
use super::entry::Entry;
use super::plugin::Plugin;
use super::setting::{Own, Swept};
use super::{Codec, Options};
use crate::Result;
use crate::error::{ensure, invalid};
use crate::support::text;

/// A config's `[variant.NAME]`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Variant {
    base: String,
    #[serde(default)]
    sweep: Swept,
    #[serde(flatten)]
    options: Map<String, Value>,
}

impl Definition for Variant {
    fn sweep(&self) -> &Swept {
        &self.sweep
    }

    fn base(&self) -> Option<&str> {
        Some(&self.base)
    }

    fn build(&self, own: &Own, context: &Context) -> Result<Arc<dyn Codec>> {
        for name in own.keys() {
            ensure!(!self.options.contains_key(name), "`{name}` is both set and swept");
        }
        let mut given = self.options.clone();
        let (codec, options): (Arc<dyn Codec>, _) = match Entry::find(context.entries, &self.base) {
            Some(base) => {
                given.extend(own.clone());
                let mut options = Options::new(given);
                (base.codec.with_options(&mut options)?.into(), options)
            }
            None => {
                let mut options = Options::new(given);
                let text: String = options.take("options")?.unwrap_or_default();
                let plugin = Plugin::vendored(&self.base.to_lowercase(), &text, own);
                let unknown =
                    || invalid!("{}", text::unknown("base", &self.base, bases(context.entries)));
                (Arc::new(plugin.ok_or_else(unknown)??), options)
            }
        };
        options.refuse_the_rest()?;
        Ok(codec)
    }
}

/// The names that need no config, and so can have variants.
pub(super) fn bases(entries: &[Entry]) -> Vec<&str> {
    let mut names: Vec<&str> = Plugin::vendored_names().collect();
    names.splice(..0, entries.iter().map(|entry| entry.name.as_str()));
    names
}
