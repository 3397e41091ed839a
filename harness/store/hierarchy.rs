//! A store's groups, and the root that lists all of its nodes.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Map, Value, json};

use crate::error::{ensure, invalid};
use crate::support::files;
use crate::{Error, Result};

/// The file that describes a group or an array.
pub(super) const NODE: &str = "zarr.json";
/// The root's attribute that marks a store as topiq's. xarray hides those that start with `_nc`.
pub(super) const MARK: &str = "_nc_written_by";

/// Whether topiq wrote the store, which then lacks no chunk and may be replaced.
pub(crate) fn is_ours(store: &Path) -> bool {
    attributes(store).is_ok_and(|found| found.get(MARK).is_some_and(|writer| writer == "topiq"))
}

/// Refuses one of our stores that has lost a whole array or group. Any other path passes.
pub(super) fn check_whole(store: &Path) -> Result<()> {
    if !is_ours(store) {
        return Ok(());
    }
    let root = read_node(store)?;
    for (path, _) in root["consolidated_metadata"]["metadata"].as_object().into_iter().flatten() {
        let node = store.join(path).join(NODE);
        ensure!(node.exists(), "{} is missing, so the store is not whole", node.display());
    }
    Ok(())
}

/// The folder of a node, which a name from a file must not lead out of the store.
pub(super) fn folder_of(store: &Path, path: &str) -> Result<PathBuf> {
    let is_name = |name: &str| !["", ".", "..", NODE].contains(&name);
    ensure!(path.split('/').all(is_name), "Zarr does not allow the name `{path}`");
    Ok(store.join(path))
}

pub(super) fn read_node(folder: &Path) -> Result<Value> {
    let path = folder.join(NODE);
    serde_json::from_slice(&files::read(&path)?)
        .map_err(|cause| invalid!("{} is damaged: {cause}", path.display()).because(cause))
}

pub(super) fn write_node(folder: &Path, node: &Value) -> Result<()> {
    files::create_dir(folder)?;
    files::write(&folder.join(NODE), format!("{node:#}\n"))
}

/// None if the folder is not yet a node.
pub(super) fn attributes(folder: &Path) -> Result<Map<String, Value>> {
    if !folder.join(NODE).exists() {
        return Ok(Map::new());
    }
    Ok(read_node(folder)?["attributes"].as_object().cloned().unwrap_or_default())
}

pub(super) fn group(attributes: Map<String, Value>) -> Value {
    json!({"zarr_format": 3, "node_type": "group", "attributes": attributes})
}

pub(super) fn write_root(folder: &Path, mut attributes: Map<String, Value>) -> Result<()> {
    attributes.insert(MARK.to_owned(), json!("topiq"));
    let (mut root, mut nodes) = (group(attributes), Map::new());
    gather(folder, "", &mut nodes)?;
    root["consolidated_metadata"] =
        json!({"kind": "inline", "must_understand": false, "metadata": nodes});
    write_node(folder, &root)
}

/// A group's members stand together, as zarr-python expects.
fn gather(folder: &Path, prefix: &str, nodes: &mut Map<String, Value>) -> Result<()> {
    let entries = fs::read_dir(folder).and_then(Iterator::collect::<std::io::Result<Vec<_>>>);
    let mut members: Vec<String> = (entries.map_err(Error::io("read", folder))?.iter())
        .filter(|entry| entry.path().join(NODE).exists())
        .map(|entry| entry.file_name().to_string_lossy().into_owned())
        .collect();
    members.sort();
    let mut groups = Vec::new();
    for name in &members {
        let node = read_node(&folder.join(name))?;
        groups.extend((node["node_type"] == "group").then_some(name));
        nodes.insert(format!("{prefix}{name}"), node);
    }
    let inner = |name: &String| gather(&folder.join(name), &format!("{prefix}{name}/"), nodes);
    groups.into_iter().try_for_each(inner)
}
