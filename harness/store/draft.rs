//! A store in the making, which takes the store's name only once it is whole.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use serde_json::{Map, Value};

use super::hierarchy;
use crate::error::ensure;
use crate::support::files;
use crate::{Error, Result};

const LOCK: &str = "topiq.lock";
/// What the files in the draft are for, so that a run with another purpose does not inherit them.
const PURPOSE: &str = "purpose";
/// The store that is being replaced, on a file system that cannot exchange two folders.
const REPLACED: &str = "replaced";
/// The draft, when it began as a copy of the store.
const COPY: &str = "copy";

/// A store that is being written, in `STORE.partial/draft`.
///
/// It has no root `zarr.json` until it is committed, so no reader takes it for a store. If the run
/// dies, the next one finds the files that it left.
#[derive(Debug)]
pub struct Draft {
    store: PathBuf,
    workshop: PathBuf,
    folder: PathBuf,
    is_resumable: bool,
    _lock: File,
}

impl Draft {
    /// Starts a store, or takes up the draft that an earlier run left.
    ///
    /// # Errors
    /// If another process is writing the store, or `store` exists and topiq did not write it.
    pub fn begin(store: &Path) -> Result<Draft> {
        let draft = Draft::claim(store)?;
        // It is the store that a commit had just replaced.
        if hierarchy::is_ours(&draft.folder) && draft.purpose().is_none() {
            remove(&draft.folder)?;
        }
        remove(&draft.folder.join(hierarchy::NODE))?;
        files::create_dir(&draft.folder)?;
        Ok(draft)
    }

    /// Starts from a hard-linked copy of a store, whose files must be replaced and never written in place.
    pub fn of_existing(store: &Path) -> Result<Draft> {
        let mut draft = Draft::claim(store)?;
        ensure!(
            hierarchy::is_ours(&draft.store),
            "there is no store {} to append to",
            store.display()
        );
        (draft.folder, draft.is_resumable) = (draft.workshop.join(COPY), false);
        link_all(&draft.store, &draft.folder, true)?;
        Ok(draft)
    }

    /// Starts a store of which nothing is kept if the run fails.
    pub(super) fn afresh(store: &Path) -> Result<Draft> {
        let mut draft = Draft::claim(store)?;
        draft.is_resumable = false;
        remove(&draft.folder)?;
        files::create_dir(&draft.folder)?;
        Ok(draft)
    }

    /// Where the store's files are to be written.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Writes the root group with consolidated metadata, and puts the draft in the store's place.
    ///
    /// The root's attributes are those of a `zarr.json` in the draft, or else of the store that it is a copy of.
    pub fn commit(self) -> Result<()> {
        let is_copy = self.folder.ends_with(COPY) && !self.folder.join(hierarchy::NODE).exists();
        let attributes = hierarchy::attributes(if is_copy { &self.store } else { &self.folder })?;
        self.commit_with(attributes)
    }

    pub(super) fn commit_with(mut self, attributes: Map<String, Value>) -> Result<()> {
        check_replaceable(&self.store)?;
        hierarchy::write_root(&self.folder, attributes)?;
        remove(&self.workshop.join(PURPOSE))?;
        let failed = Error::io("replace", &self.store);
        if !self.store.exists() {
            fs::rename(&self.folder, &self.store).map_err(failed)?;
        } else if !exchange(&self.folder, &self.store) {
            fs::rename(&self.store, self.workshop.join(REPLACED)).map_err(&failed)?;
            fs::rename(&self.folder, &self.store).map_err(failed)?;
        }
        self.is_resumable = false;
        Ok(())
    }

    /// Empties the draft, unless the run that left it stated the same purpose.
    pub(crate) fn dedicate(&self, purpose: &str) -> Result<()> {
        if self.purpose().as_deref() != Some(purpose) {
            remove(&self.folder)?;
            files::create_dir(&self.folder)?;
            files::write(&self.workshop.join(PURPOSE), purpose)?;
        }
        Ok(())
    }

    /// Refuses a store whose writing would replace or change one of the inputs.
    pub(crate) fn protect_inputs<'a>(
        store: &Path,
        inputs: impl IntoIterator<Item = &'a Path>,
    ) -> Result<()> {
        let store = resolved(store)?;
        for input in inputs.into_iter().flat_map(files::named_by) {
            let Ok(place) = input.canonicalize() else { continue };
            ensure!(
                !place.starts_with(&store)
                    && !place.starts_with(workshop_of(&store))
                    && !store.starts_with(&place),
                "the output {} would overwrite the input {}; choose another output",
                store.display(),
                input.display()
            );
        }
        Ok(())
    }

    fn purpose(&self) -> Option<String> {
        fs::read_to_string(self.workshop.join(PURPOSE)).ok()
    }

    fn claim(name: &Path) -> Result<Draft> {
        let store = resolved(name)?;
        check_replaceable(&store)?;
        let workshop = workshop_of(&store);
        let lock = workshop.join(LOCK);
        ensure!(
            is_vacant(&workshop) || lock.exists(),
            "cannot write {}: topiq works in {}, which holds something else; move that away",
            name.display(),
            workshop.display()
        );
        files::create_dir(&workshop)?;
        let file = File::create(&lock).map_err(Error::io("write", &lock))?;
        // A run that has just finished took its lock's file with it.
        ensure!(
            files::claim(&file) && lock.exists(),
            "another process is writing {}; wait for it to finish",
            name.display()
        );
        let replaced = workshop.join(REPLACED);
        if replaced.exists() && !store.exists() {
            fs::rename(&replaced, &store).map_err(Error::io("restore", &store))?;
        }
        remove(&replaced)?;
        remove(&workshop.join(COPY))?;
        let folder = workshop.join("draft");
        Ok(Draft { store, workshop, folder, is_resumable: true, _lock: file })
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        let replaced = self.workshop.join(REPLACED);
        let holds_only_copy = replaced.exists() && !self.store.exists();
        if holds_only_copy || self.is_resumable && !is_vacant(&self.folder) {
            return;
        }
        // The lock goes last, since it marks the folder as ours. What is left, the next run removes.
        let parts = [&self.folder, &replaced, &self.workshop.join(PURPOSE), &self.workshop];
        parts.into_iter().try_for_each(|part| remove(part)).ok();
    }
}

/// Past any link, so that the draft is on the store's own file system.
fn resolved(store: &Path) -> Result<PathBuf> {
    store.canonicalize().or_else(|_| {
        let folder = files::folder_of(store).canonicalize().map_err(Error::io("write", store))?;
        Ok(folder.join(store.file_name().unwrap_or_default()))
    })
}

fn workshop_of(store: &Path) -> PathBuf {
    files::with_suffix(store, ".partial")
}

fn is_vacant(path: &Path) -> bool {
    !path.exists() || fs::read_dir(path).is_ok_and(|mut entries| entries.next().is_none())
}

fn check_replaceable(store: &Path) -> Result<()> {
    ensure!(
        is_vacant(store) || hierarchy::is_ours(store),
        "cannot write {}: it exists, and is not a store that topiq wrote; choose another output, or remove it",
        store.display()
    );
    Ok(())
}

/// Removes a file or a folder, if it is there.
pub(super) fn remove(path: &Path) -> Result<()> {
    let removed = if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) };
    match removed {
        Err(cause) if cause.kind() != ErrorKind::NotFound => Err(Error::io("remove", path)(cause)),
        _ => Ok(()),
    }
}

/// Copies instead where the file system has no hard links.
fn link_all(from: &Path, to: &Path, is_root: bool) -> Result<()> {
    files::create_dir(to)?;
    for entry in fs::read_dir(from).map_err(Error::io("read", from))? {
        let name = entry.map_err(Error::io("read", from))?.file_name();
        let (old, new) = (from.join(&name), to.join(&name));
        if old.is_dir() {
            link_all(&old, &new, false)?;
        } else if !(is_root && name == hierarchy::NODE) && fs::hard_link(&old, &new).is_err() {
            fs::copy(&old, &new).map_err(Error::io("copy", &old))?;
        }
    }
    Ok(())
}

/// Swaps two folders in one step, if the system can.
fn exchange(one: &Path, other: &Path) -> bool {
    #[cfg(any(target_os = "linux", target_vendor = "apple"))]
    {
        use rustix::fs::{CWD, RenameFlags, renameat_with};
        renameat_with(CWD, one, CWD, other, RenameFlags::EXCHANGE).is_ok()
    }
    #[cfg(not(any(target_os = "linux", target_vendor = "apple")))]
    false
}
