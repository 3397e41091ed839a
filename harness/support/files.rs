//! Reading files, and writing them so that a failure loses nothing.

use std::fs;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use crate::error::ensure;
use crate::{Error, Result};

pub(crate) fn read(path: &Path) -> Result<Vec<u8>> {
    fs::read(path).map_err(Error::io("read", path))
}

/// The first `length` bytes, or all of a shorter file.
pub(crate) fn head(path: &Path, length: u64) -> Result<Vec<u8>> {
    let mut head = Vec::new();
    fs::File::open(path)
        .and_then(|file| file.take(length).read_to_end(&mut head))
        .map_err(Error::io("read", path))?;
    Ok(head)
}

pub(crate) fn create_dir(path: &Path) -> Result<()> {
    fs::create_dir_all(path).map_err(Error::io("create the folder", path))
}

/// The folder that holds `path`; `.` for a bare file name.
pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// In lower case, and empty if there is none.
pub(crate) fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

pub(crate) fn absolute(path: &Path) -> Result<PathBuf> {
    std::path::absolute(path).map_err(Error::io("locate", path))
}

/// `path` with `suffix` added after its extension.
pub(crate) fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// A file that is complete on disk and takes its final name on [`Staged::commit`].
pub(crate) struct Staged {
    file: tempfile::NamedTempFile,
    path: PathBuf,
}

impl Staged {
    pub const PREFIX: &str = ".topiq-partial-";

    pub fn new(path: &Path, parts: &[&[u8]]) -> Result<Staged> {
        Staged::with(path, |mut file| {
            parts.iter().try_for_each(|part| file.write_all(part)).map_err(Error::io("write", path))
        })
    }

    /// With whatever `fill` writes to it.
    pub fn with(path: &Path, fill: impl FnOnce(&fs::File) -> Result<()>) -> Result<Staged> {
        ensure!(
            fs::metadata(path).map_or(true, |existing| existing.is_file()),
            "cannot write {}: it exists and is not an ordinary file",
            path.display()
        );
        let failed = Error::io("write", path);
        // Made with the usual permissions: tempfile's own would hide results from colleagues.
        let file = tempfile::Builder::new()
            .prefix(Self::PREFIX)
            .make_in(folder_of(path), |name| fs::File::create_new(name))
            .map_err(&failed)?;
        fill(file.as_file())?;
        file.as_file().sync_all().map_err(&failed)?;
        Ok(Staged { file, path: path.to_owned() })
    }

    pub fn commit(self) -> Result<()> {
        let failed = Error::io("write", &self.path);
        self.file.persist(&self.path).map(drop).map_err(|error| failed(error.error))
    }
}

/// Replaces the file whole, or leaves it as it was.
pub(crate) fn write(path: &Path, bytes: impl AsRef<[u8]>) -> Result<()> {
    Staged::new(path, &[bytes.as_ref()])?.commit()
}

/// The files that a source's path stands for: itself, or else those that it matches as a pattern.
pub(crate) fn named_by(path: &Path) -> Vec<PathBuf> {
    #[cfg(feature = "harness")]
    if let Some(matches) = matches(path) {
        return matches;
    }
    vec![path.to_owned()]
}

/// The files that a pattern matches, by name; `None` if there are none, or if it is a file's own name.
#[cfg(feature = "harness")]
fn matches(pattern: &Path) -> Option<Vec<PathBuf>> {
    // A folder that exists is meant as it is written, whatever signs its name holds.
    let folder = pattern.ancestors().find(|folder| folder.exists()).unwrap_or(Path::new(""));
    let rest = pattern
        .strip_prefix(folder)
        .ok()?
        .to_str()
        .filter(|rest| rest.contains(['*', '?', '[']))?;
    let pattern = Path::new(&glob::Pattern::escape(folder.to_str()?)).join(rest);
    let options =
        glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    let found = glob::glob_with(pattern.to_str()?, options).ok()?.flatten();
    let is_source = |path: &PathBuf| path.is_file() || extension(path) == "zarr";
    Some(found.filter(is_source).collect::<Vec<_>>()).filter(|paths| !paths.is_empty())
}

/// Refuses an output that is one of the inputs under any name, or a part of a store that is one.
pub(crate) fn protect_inputs<'a>(
    output: &Path,
    inputs: impl IntoIterator<Item = &'a Path>,
) -> Result<()> {
    let Ok(target) = output.canonicalize() else { return Ok(()) };
    // An array's sidecar lies in its store.
    let is_overwritten = |input: PathBuf| {
        input == target || target.starts_with(&input) && extension(&target) != "topiq"
    };
    for input in inputs.into_iter().flat_map(named_by) {
        ensure!(
            !input.canonicalize().is_ok_and(is_overwritten),
            "the output {} would overwrite the input {}; choose another output",
            output.display(),
            input.display()
        );
    }
    Ok(())
}

/// Everything in a folder and below, in the order of its names. Links are followed.
#[cfg(feature = "harness")]
pub(crate) fn walk(folder: &Path) -> impl Iterator<Item = Result<walkdir::DirEntry>> {
    let entries = walkdir::WalkDir::new(folder).follow_links(true).sort_by_file_name();
    entries
        .into_iter()
        .map(move |entry| entry.map_err(|cause| Error::io("read", folder)(cause.into())))
}

/// A hash of a file's contents, or of the names and contents of a folder's files, to notice a change.
#[cfg(feature = "harness")]
pub(crate) fn content_hash(path: &Path) -> Result<u64> {
    use std::hash::Hasher;
    let (mut hasher, mut buffer) = (twox_hash::XxHash3_64::new(), vec![0; 1 << 18]);
    for entry in walk(path) {
        let entry = entry?;
        let (name, failed) = (entry.path().strip_prefix(path), Error::io("read", entry.path()));
        if entry.file_type().is_dir() {
            continue;
        }
        hasher.write(name.unwrap_or(path).as_os_str().as_encoded_bytes());
        let mut file = fs::File::open(entry.path()).map_err(&failed)?;
        while let length @ 1.. = file.read(&mut buffer).map_err(&failed)? {
            hasher.write(&buffer[..length]);
        }
    }
    Ok(hasher.finish())
}

pub(crate) fn hash(bytes: &[u8]) -> u64 {
    twox_hash::XxHash3_64::oneshot(bytes)
}

/// Locks a file until it is closed, unless another process holds it. Some cluster file systems have
/// no locks, which is no reason to refuse.
pub(crate) fn claim(file: &fs::File) -> bool {
    !matches!(file.try_lock(), Err(fs::TryLockError::WouldBlock))
}
