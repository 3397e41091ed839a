//! Zarr stores of versions 2 and 3, in a folder, with xarray's conventions for dimensions and fill values.
//!
//! `zarrs` finds and decodes the chunks. The metadata is read here, since Python writes JSON with NaN in
//! it, and since an array must be listed even if its codec is one that `zarrs` does not have.

mod array;
mod attributes;
mod codecs;
mod element;
mod json;
mod numcodecs;

use std::collections::HashMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde_json::{Map, Value};

use super::container::{Container, Contents, Described, Group, Unreadable};
use super::data::Data;
use super::format::{Format, Reader};
use crate::error::{Within, ensure};
use crate::support::files;
use crate::{Error, Result};
use array::Array;
pub use attributes::{attributes_to_json, note_unlimited};

pub(super) const FORMAT: Format = Format::new(recognises, Reader::Container(open));

pub(super) struct Store {
    root: PathBuf,
    contents: Contents,
    arrays: HashMap<String, Array>,
    /// The array whose own folder was opened.
    named: Option<String>,
}

/// The metadata of a group or an array, with its attributes apart.
struct Node {
    is_array: bool,
    metadata: Value,
    attributes: Map<String, Value>,
}

pub(super) fn recognises(path: &Path, _: &[u8]) -> bool {
    ["zarr.json", ".zgroup", ".zarray"].iter().any(|name| path.join(name).is_file())
}

fn open(path: &Path) -> Result<Box<dyn Container>> {
    Ok(Box::new(Store::open(path)?))
}

pub(super) fn is_array(path: &Path) -> bool {
    recognises(path, &[]) && Node::read(path).is_ok_and(|node| node.is_array)
}

/// The outermost group around an array's folder, and the array's path in it.
pub(super) fn store_around(array: &Path) -> Option<(PathBuf, String)> {
    let array = is_array(array).then(|| array.canonicalize().ok())??;
    let root = array.ancestors().skip(1).take_while(|folder| recognises(folder, &[])).last()?;
    Some((root.to_owned(), array.strip_prefix(root).ok()?.to_str()?.to_owned()))
}

impl Node {
    fn read(folder: &Path) -> Result<Node> {
        let has = |name: &str| folder.join(name).is_file();
        let (is_array, metadata, attributes) = if has("zarr.json") {
            let mut metadata = json::read(folder, "zarr.json")?;
            let attributes = metadata.get_mut("attributes").map(Value::take);
            (metadata["node_type"] == "array", metadata, attributes)
        } else {
            let metadata = json::read(folder, if has(".zarray") { ".zarray" } else { ".zgroup" })?;
            let attributes = has(".zattrs").then(|| json::read(folder, ".zattrs")).transpose()?;
            (has(".zarray"), metadata, attributes)
        };
        let version = &metadata["zarr_format"];
        ensure!(*version == 2 || *version == 3, "its zarr_format is {version}, and not 2 or 3");
        let attributes =
            attributes.and_then(|found| found.as_object().cloned()).unwrap_or_default();
        Ok(Node { is_array, metadata, attributes })
    }
}

impl Store {
    /// Consolidated metadata is only a copy, and may be stale, so each node's own is read.
    pub fn open(path: &Path) -> Result<Store> {
        let (root, named) = store_around(path).unzip();
        let (root, (contents, arrays)) =
            (root.unwrap_or_else(|| path.to_owned()), Default::default());
        let mut store = Store { root, contents, arrays, named };
        let node = Node::read(&store.root)?;
        if node.is_array {
            // An array on its own is named after its folder.
            let name = path.canonicalize().map_err(Error::io("read", path))?;
            let name = name.file_stem().unwrap_or_default().to_string_lossy().into_owned();
            store.contents.groups.push(Group { path: String::new(), attributes: Vec::new() });
            store.add_array(path, &name, node, &[])?;
            store.named = Some(name);
        } else {
            store.add_group(&store.root.clone(), "", node, &[], &mut Vec::new())?;
        }
        if let Some(named) = &store.named {
            store.contents.find(named)?;
            let data = store.contents.data_variables().into_iter();
            let others: Vec<String> =
                data.map(|found| found.path.clone()).filter(|path| path != named).collect();
            store.contents.variables.retain(|variable| !others.contains(&variable.path));
            store.contents.unreadable.clear();
        }
        Ok(store)
    }

    pub fn folder_of(&self, variable: &Described) -> PathBuf {
        self.arrays[&variable.path].folder.clone()
    }

    /// `unlimited` are the dimensions that outer groups note as such, and `above` are their folders.
    fn add_group(
        &mut self,
        folder: &Path,
        path: &str,
        mut node: Node,
        unlimited: &[String],
        above: &mut Vec<PathBuf>,
    ) -> Result<()> {
        let failed = Error::io("read", folder);
        let real = folder.canonicalize().map_err(&failed)?;
        ensure!(!above.contains(&real), "it is a link to a group that holds it");
        let entries = folder.read_dir().and_then(Iterator::collect::<std::io::Result<Vec<_>>>);
        let mut members: Vec<PathBuf> =
            entries.map_err(&failed)?.iter().map(|entry| entry.path()).collect();
        members.sort();
        let unlimited = [unlimited, &attributes::take_unlimited(&mut node.attributes)].concat();
        let attributes = attributes::from_json(node.attributes, None);
        self.contents.groups.push(Group { path: path.to_owned(), attributes });
        above.push(real);
        for member in members.iter().filter(|member| recognises(member, &[])) {
            let name = member.file_name().unwrap_or_default().to_string_lossy();
            if name.starts_with(files::Staged::PREFIX) {
                continue;
            }
            let path = if path.is_empty() { name.into_owned() } else { format!("{path}/{name}") };
            let added = Node::read(member).and_then(|node| match node.is_array {
                true => self.add_array(member, &path, node, &unlimited),
                false => self.add_group(member, &path, node, &unlimited, above),
            });
            let fault = added.err().map(|fault| Unreadable::new(&path, &fault.to_string()));
            self.contents.unreadable.extend(fault);
        }
        above.pop();
        Ok(())
    }

    fn add_array(
        &mut self,
        folder: &Path,
        path: &str,
        node: Node,
        unlimited: &[String],
    ) -> Result<()> {
        let array = Array::new(folder, node.metadata)?;
        self.contents.variables.push(array.describe(path, node.attributes, unlimited));
        self.arrays.insert(path.to_owned(), array);
        Ok(())
    }
}

impl Container for Store {
    fn contents(&self) -> &Contents {
        &self.contents
    }

    fn read(&self, variable: &Described, window: &[Range<usize>]) -> Result<Data> {
        let path = &variable.path;
        ensure!(
            !variable.is_lossy,
            "`{path}` was written by topiq and is not a plain field; use `topiq decompress` or `topiq query`"
        );
        self.arrays[path].read(window).within(format_args!("`{path}` cannot be read"))
    }

    fn chunk(&self, path: &str) -> Option<Vec<usize>> {
        self.arrays.get(path)?.chunk()
    }

    fn implied(&self) -> Option<&Described> {
        if let Some(named) = &self.named {
            return self.contents.variable(named);
        }
        let lossy: Vec<_> =
            self.contents.variables.iter().filter(|variable| variable.is_lossy).collect();
        // One that cannot be read may be the one that was meant.
        match (&lossy[..], &self.contents.data_variables()[..]) {
            ([only], _) | ([], [only]) if self.contents.unreadable.is_empty() => Some(only),
            _ => None,
        }
    }
}
