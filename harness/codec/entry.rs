//! The codecs that are compiled in, and their names.

use std::sync::Arc;

use super::Codec;

/// A codec that is written in Rust.
#[derive(Clone)]
pub(super) struct Entry {
    pub name: String,
    pub origin: Origin,
    pub codec: Arc<dyn Codec>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    BuiltIn,
    /// Built in, to compare against. It runs only if it is named, and a config may take its name.
    Baseline,
    Added,
}

/// Names match whatever their letter case.
pub(super) fn same(a: &str, b: &str) -> bool {
    a.trim().to_lowercase() == b.trim().to_lowercase()
}

impl Entry {
    pub fn new(name: &str, origin: Origin, codec: impl Codec + 'static) -> Entry {
        Entry { name: name.to_owned(), origin, codec: Arc::new(codec) }
    }

    pub fn find<'a>(entries: &'a [Entry], name: &str) -> Option<&'a Entry> {
        entries.iter().find(|entry| same(&entry.name, name))
    }
}
