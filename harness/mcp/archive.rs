//! The served folder: the one place where a client's path becomes a file, and a bounded cache.

use std::fs;
use std::path::{Component, Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::SystemTime;

use lru::LruCache;
use serde_json::Value;
use walkdir::{DirEntry, WalkDir};

use crate::codec::Registry;
use crate::error::{ensure, invalid};
use crate::field::{FileKind, Source};
use crate::query::Stored;
use crate::support::isolation::{Child, Failure};
use crate::support::{files, text};
use crate::{Error, Result};

pub(super) struct Archive {
    root: PathBuf,
    pub registry: Registry,
    cache_bytes: usize,
    cache: Mutex<LruCache<Key, Arc<Stored>>>,
}

#[derive(PartialEq, Eq, Hash)]
struct Key {
    path: PathBuf,
    variable: Option<String>,
    slice: Option<String>,
    /// The size and time of the file and of its metadata, so that a rewritten one is read anew.
    stamps: [Option<(u64, SystemTime)>; 2],
}

impl Archive {
    pub fn open(root: &Path, cache_bytes: usize, registry: Registry) -> Result<Archive> {
        let root = root.canonicalize().map_err(Error::io("serve", root))?;
        ensure!(root.is_dir(), "--root must be a folder, and {} is not", root.display());
        Ok(Archive { root, registry, cache_bytes, cache: Mutex::new(LruCache::unbounded()) })
    }

    /// An error without the root's own place on this machine.
    pub fn explain(&self, error: &Error) -> String {
        let prefix = format!("{}/", self.root.display());
        if self.root.parent().is_some() {
            error.to_string().replace(&prefix, "")
        } else {
            error.to_string()
        }
    }

    /// Runs `work` in a child process, which a cancellation kills. It must not use the cache.
    pub fn apart(
        &self,
        is_cancelled: &dyn Fn() -> bool,
        work: impl FnOnce() -> Result<Value>,
    ) -> Result<Value> {
        // Files are read under this lock, so the child inherits no reader's lock in a held state.
        let idle = self.cache.lock().unwrap_or_else(PoisonError::into_inner);
        let child = Child::start(None, || work().map(|answer| answer.to_string()))?;
        drop(idle);
        match child.finish(is_cancelled, |length| Ok(vec![0; length])) {
            Ok(answer) => {
                serde_json::from_slice(&answer).map_err(|cause| invalid!("{cause}").because(cause))
            }
            Err(Failure::Error(error)) => Err(error),
            Err(Failure::Died(how)) => Err(invalid!("the call {how}")),
        }
    }

    /// Whether a path is an ordinary file inside the root, once links are followed.
    fn holds(&self, path: &Path) -> bool {
        path.canonicalize().is_ok_and(|real| real.starts_with(&self.root) && real.is_file())
    }

    /// Whether a source is a Zarr store inside the root, or a part of one, with no link that leads out.
    fn holds_store(&self, source: &Source) -> bool {
        let is_inside =
            |path: &Path| path.canonicalize().is_ok_and(|real| real.starts_with(&self.root));
        let stays_inside = |store: &PathBuf| {
            is_inside(store)
                && files::walk(store).all(|entry| {
                    entry.is_ok_and(|entry| !entry.path_is_symlink() || is_inside(entry.path()))
                })
        };
        is_inside(&source.path)
            && Source::is_store(&source.path)
            && source.files().iter().all(stays_inside)
    }

    /// The files and stores under the root in order, with their relative names. Links to folders are not followed.
    pub fn files(&self) -> impl Iterator<Item = (String, PathBuf)> {
        let is_shown = |entry: &DirEntry| {
            entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b".")
        };
        let mut walk =
            WalkDir::new(&self.root).sort_by_file_name().into_iter().filter_entry(is_shown);
        let paths = std::iter::from_fn(move || {
            let entry = walk.find_map(|entry| entry.ok())?;
            if entry.file_type().is_dir() && Source::is_store(entry.path()) {
                walk.skip_current_dir();
            }
            Some(entry.into_path())
        });
        let is_served = |path: &PathBuf| {
            self.holds(path)
                || self.holds_store(&Source { path: path.clone(), ..Source::default() })
        };
        paths.filter(is_served).filter_map(|path| {
            Some((path.strip_prefix(&self.root).ok()?.to_str()?.to_owned(), path))
        })
    }

    pub fn source(&self, name: &str) -> Result<Source> {
        let relative =
            Path::new(name).strip_prefix(&self.root).ok().and_then(Path::to_str).unwrap_or(name);
        let stays_inside = Path::new(relative)
            .components()
            .all(|part| matches!(part, Component::Normal(_) | Component::CurDir));
        ensure!(
            stays_inside,
            "`{name}` is outside the served folder; use a relative path from list_fields"
        );
        let source = Source::parse_in(relative, &self.root);
        if self.holds(&source.path) || self.holds_store(&source) {
            return Ok(source);
        }
        let known: Vec<String> = self.files().take(2000).map(|(name, _)| name).collect();
        let guess = text::nearest(relative, known.iter().map(String::as_str))
            .map_or(String::new(), |guess| format!(" Did you mean `{guess}`?"));
        Err(invalid!(
            "there is no file `{name}` inside the served folder.{guess} list_fields shows what there is"
        ))
    }

    pub fn stored(&self, name: &str) -> Result<Arc<Stored>> {
        let source = self.source(name)?;
        let sidecar = Stored::sidecar(&source.path);
        ensure!(
            fs::symlink_metadata(&sidecar).is_err() || self.holds(&sidecar),
            "the metadata of `{name}` is not a file inside the served folder"
        );
        ensure!(
            sidecar.exists() || source.kind()? != FileKind::Plain,
            "`{name}` is an original, with no compression error to ask about. Query a file of the kind `compressed` from list_fields; originals are for advise"
        );
        let stamp = |path: &Path| {
            fs::metadata(path)
                .ok()
                .and_then(|metadata| Some((metadata.len(), metadata.modified().ok()?)))
        };
        let Source { path, variable, slice, .. } = source.clone();
        let key = Key { stamps: [stamp(&path), stamp(&sidecar)], path, variable, slice };
        // Held while decompressing, so that two calls never decompress one file twice.
        let mut cache = self.cache.lock().unwrap_or_else(PoisonError::into_inner);
        let open = || Stored::open_with(&source, None, &self.registry).map(Arc::new);
        let stored = cache.try_get_or_insert(key, open)?.clone();
        while cache.iter().map(|(_, stored)| stored.byte_size()).sum::<usize>() > self.cache_bytes {
            cache.pop_lru();
        }
        Ok(stored)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::field::Synthetic;
    use crate::metadata::Metadata;

    #[test]
    fn the_cache_drops_the_least_recently_used_field_to_stay_in_its_bound() {
        let folder = tempfile::tempdir().unwrap();
        let field = Synthetic::Velocity.generate("40x40".parse().unwrap(), 1).unwrap();
        for name in ["a", "b", "c"] {
            Metadata::profile(&field, &field).unwrap().save(&folder.path().join(name)).unwrap();
        }
        let size = Archive::open(folder.path(), 0, Registry::default())
            .unwrap()
            .stored("a")
            .unwrap()
            .byte_size();
        let archive = Archive::open(folder.path(), 2 * size, Registry::default()).unwrap();
        let [a, b, _, _] = ["a", "b", "a", "c"].map(|name| archive.stored(name).unwrap());
        assert!(Arc::ptr_eq(&a, &archive.stored("a").unwrap()));
        assert!(!Arc::ptr_eq(&b, &archive.stored("b").unwrap()));
    }
}
