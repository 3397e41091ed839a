//! Finding the user's own Python files that a compressor may load, without running any.
//!
//! Too many files cost a rerun and too few leave stale results, so every doubt is settled for more.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use crate::support::files;

/// The files of `places`, each `FILE.py` or a module's name, with those beside them and all that they import.
pub(super) fn of<'a>(
    folder: &Path,
    python: Option<&Path>,
    places: impl Iterator<Item = &'a str>,
) -> Vec<PathBuf> {
    let (mut roots, mut unread) = (roots(folder, python), Vec::new());
    for place in places {
        if place.ends_with(".py") {
            let file = folder.join(place);
            roots.push(files::folder_of(&file).to_owned());
            unread.push(file);
        } else {
            unread.extend(roots.iter().flat_map(|root| module(root, place)));
        }
    }
    let beside: BTreeSet<&Path> = unread.iter().map(|file| files::folder_of(file)).collect();
    let beside: Vec<PathBuf> = beside.into_iter().flat_map(|own| matching(own, "*.py")).collect();
    let (mut found, mut names) = (BTreeSet::new(), BTreeSet::new());
    while let Some(file) = unread.pop() {
        if !found.insert(file.clone()) || file.extension().is_none_or(|kind| kind != "py") {
            continue;
        }
        let source = fs::read(&file).unwrap_or_default();
        for name in imported(&String::from_utf8_lossy(&source)) {
            if names.insert(name.to_owned()) {
                unread.extend(roots.iter().flat_map(|root| module(root, name)));
            }
        }
    }
    found.extend(beside);
    found.into_iter().filter(|file| file.is_file() && fs::File::open(file).is_ok()).collect()
}

/// The files of this pattern among the interpreter's packages.
pub(super) fn installed(python: Option<&Path>, pattern: &str) -> Vec<PathBuf> {
    let prefix = python.and_then(|python| python.parent()?.parent());
    let pattern = format!("lib/python*/*-packages/{pattern}");
    prefix.map_or(Vec::new(), |prefix| matching(prefix, &pattern))
}

/// Where the user's modules may be: the config's folder, `PYTHONPATH`, and the folders that `.pth` files list.
fn roots(folder: &Path, python: Option<&Path>) -> Vec<PathBuf> {
    let search_path = std::env::var_os("PYTHONPATH").unwrap_or_default();
    let mut roots = vec![folder.to_owned()];
    roots.extend(std::env::split_paths(&search_path).map(|root| folder.join(root)));
    for list in installed(python, "*.pth") {
        let text = fs::read_to_string(list).unwrap_or_default();
        roots.extend(text.lines().map(PathBuf::from).filter(|root| root.is_absolute()));
    }
    roots
}

/// Every dotted name on a line that imports.
fn imported(source: &str) -> impl Iterator<Item = &str> {
    let parts_names = |next: char| !next.is_alphanumeric() && !"._".contains(next);
    let lines = source.lines().filter(|line| line.contains("import"));
    lines.flat_map(move |line| line.split(parts_names))
}

/// What each step of a dotted name may load from `root`. A package counts whole.
fn module(root: &Path, name: &str) -> Vec<PathBuf> {
    let (mut folder, mut found) = (root.to_owned(), Vec::new());
    for step in name.split('.').filter(|step| !step.is_empty()) {
        let stem = glob::Pattern::escape(step);
        found.extend(
            ["py", "so", "*.so"].iter().flat_map(|end| matching(&folder, &format!("{stem}.{end}"))),
        );
        folder.push(step);
        if folder.join("__init__.py").is_file() {
            found.extend(["**/*.py", "**/*.so"].iter().flat_map(|all| matching(&folder, all)));
            break;
        }
        found.extend(matching(&folder, "*.py"));
    }
    found
}

fn matching(folder: &Path, pattern: &str) -> Vec<PathBuf> {
    let folder = glob::Pattern::escape(&folder.to_string_lossy());
    glob::glob(&format!("{folder}/{pattern}")).into_iter().flatten().flatten().collect()
}
