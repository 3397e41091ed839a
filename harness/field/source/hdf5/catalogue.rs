//! A file's datasets as NetCDF variables, with the dimensions that their scales give them.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::path::Path;

use hdf5_reader::messages::MSG_DATASPACE;

use super::attributes::Attributes;
use super::dataset::{Dataset, Space};
use super::file::File;
use super::object::{Identity, Object};
use super::{Parsed, check};
use crate::error::invalid;
use crate::field::Values;
use crate::field::source::container::{
    Container, Contents, Described, Dimension, Group, Unreadable,
};
use crate::field::source::data::Data;
use crate::field::source::window::for_each_run;
use crate::field::windows;
use crate::{Error, Result};

/// NetCDF puts this before a variable that has a dimension's name without being its coordinate.
const NOT_A_COORDINATE: &str = "_nc4_non_coord_";
const ONLY_A_DIMENSION: &str = "This is a netCDF dimension but not a netCDF variable";
const DEEPEST_GROUP: usize = 128;
/// Links can lead to one group in exponentially many ways, so only this many are listed again.
const MOST_REVISITS: usize = 4096;

pub(super) struct Catalogue {
    contents: Contents,
    is_netcdf: bool,
    entries: Vec<Entry>,
    by_path: HashMap<String, usize>,
}

struct Entry {
    path: String,
    identity: Identity,
    space: Space,
    attributes: Attributes,
    /// `None` unless it is a variable of numbers or text.
    dataset: Option<Dataset>,
    /// For each axis, the entry that is its scale.
    scales: Vec<Option<usize>>,
}

#[derive(Default)]
struct Walk {
    entries: Vec<Entry>,
    contents: Contents,
    above: Vec<Identity>,
    seen: HashSet<Identity>,
    revisits: usize,
}

impl Walk {
    fn group(&mut self, group: &Object, prefix: &str) -> Parsed<()> {
        let identity = group.identity();
        check(
            !self.above.contains(&identity),
            "it is a link to a group that holds it; leave it out of the path",
        )?;
        self.revisits += usize::from(!self.seen.insert(identity.clone()));
        check(self.above.len() < DEEPEST_GROUP, "its groups are nested too deeply")?;
        let (links, path) = (group.links()?, prefix.trim_end_matches('/'));
        let attributes = Attributes::of(group).unwrap_or_else(|fault| {
            self.contents
                .warnings
                .push(format!("the attributes of `/{path}` are left out: {fault}"));
            Attributes::default()
        });
        let attributes = attributes.shown(path, &mut self.contents.warnings);
        self.contents.groups.push(Group { path: path.to_owned(), attributes });
        self.above.push(identity);
        for link in links.iter() {
            let path = format!("{prefix}{}", link.name);
            let visited = group.follow(&link.target).and_then(|member| {
                if !member.is_group() {
                    let name = link.name.strip_prefix(NOT_A_COORDINATE).unwrap_or(&link.name);
                    return self.dataset(member, format!("{prefix}{name}"));
                }
                let is_new = !self.seen.contains(&member.identity());
                check(
                    is_new || self.revisits < MOST_REVISITS,
                    "it is one of too many links to the same groups",
                )?;
                self.group(&member, &format!("{path}/"))
            });
            let fault = visited.err().map(|fault| Unreadable::new(&path, &fault.to_string()));
            self.contents.unreadable.extend(fault);
        }
        self.above.pop();
        Ok(())
    }

    fn dataset(&mut self, object: Object, path: String) -> Parsed<()> {
        // A named type is no variable.
        if !object.has(MSG_DATASPACE) {
            return Ok(());
        }
        let (space, attributes) = (Space::of(&object)?, Attributes::of(&object)?);
        let mut entry = Entry {
            path,
            identity: object.identity(),
            space,
            attributes,
            dataset: None,
            scales: Vec::new(),
        };
        // One that is no variable may still be another's dimension.
        let mut outcome = Ok(());
        if !entry.is_only_a_dimension() {
            outcome = Dataset::new(object).map(|dataset| entry.dataset = Some(dataset));
        }
        self.entries.push(entry);
        outcome
    }
}

impl Entry {
    fn name(&self) -> &str {
        self.path.rsplit('/').next().unwrap_or_default()
    }

    fn is_only_a_dimension(&self) -> bool {
        self.attributes.text("NAME").is_some_and(|name| name.starts_with(ONLY_A_DIMENSION))
    }

    fn is_by_netcdf(&self) -> bool {
        let marks = ["_Netcdf4Coordinates", "_Netcdf4Dimid"];
        self.is_only_a_dimension() || marks.iter().any(|mark| self.attributes.get(mark).is_some())
    }

    fn label(&self, axis: usize) -> Option<String> {
        let label = match self.attributes.get("DIMENSION_LABELS")? {
            Data::Text(labels) => labels.get(axis).cloned(),
            single => single.text(),
        };
        label.filter(|label| !label.is_empty())
    }
}

impl Catalogue {
    pub fn open(path: &Path) -> Parsed<Catalogue> {
        let mut walk = Walk::default();
        let root = File::open(path)?.root()?;
        walk.group(&root, "")?;
        let (Walk { entries, contents, .. }, root) =
            (walk, Attributes::of(&root).unwrap_or_default());
        let is_netcdf = entries.iter().any(Entry::is_by_netcdf)
            || ["_NCProperties", "_nc3_strict"].iter().any(|mark| root.get(mark).is_some());
        let variables = entries.iter().enumerate().filter(|(_, entry)| entry.dataset.is_some());
        let by_path = variables.map(|(index, entry)| (entry.path.clone(), index)).collect();
        let mut catalogue = Catalogue { contents, is_netcdf, entries, by_path };
        catalogue.attach_scales();
        catalogue.list_variables();
        Ok(catalogue)
    }

    /// Only what the file attaches counts: a scale of the right length may belong to another axis.
    fn attach_scales(&mut self) {
        let (mut by_identity, mut by_number) = (HashMap::new(), HashMap::new());
        for (index, entry) in self.entries.iter().enumerate().rev() {
            by_identity.insert(&entry.identity, index);
            if let (true, [number]) =
                (entry.attributes.is_of_a_scale(), &entry.attributes.numbers("_Netcdf4Dimid")[..])
            {
                by_number.insert((&entry.identity.0, *number as i64), index);
            }
        }
        let scales_of = |(index, entry): (usize, &Entry)| {
            let (file, numbers) =
                (&entry.identity.0, entry.attributes.numbers("_Netcdf4Coordinates"));
            let scale = |axis: usize| {
                let mut attached = entry.attributes.scales.get(axis).into_iter().flatten();
                let is_own = axis == 0
                    && entry.attributes.is_of_a_scale()
                    && (self.is_netcdf || entry.space.extents.len() == 1);
                let attached = attached
                    .find_map(|&address| by_identity.get(&(file.clone(), address)).copied());
                let numbered = || by_number.get(&(file, *numbers.get(axis)? as i64)).copied();
                attached.or(is_own.then_some(index)).or_else(numbered)
            };
            (0..entry.space.extents.len()).map(scale).collect()
        };
        let scales: Vec<Vec<Option<usize>>> =
            self.entries.iter().enumerate().map(scales_of).collect();
        self.entries.iter_mut().zip(scales).for_each(|(entry, scales)| entry.scales = scales);
    }

    fn list_variables(&mut self) {
        // In NetCDF an unlimited dimension is as long as its longest variable.
        let mut records = vec![0; self.entries.len()];
        for entry in self.entries.iter().filter(|_| self.is_netcdf) {
            for (axis, scale) in entry.scales.iter().enumerate() {
                if let (Some(scale), u64::MAX) = (*scale, entry.space.largest[axis]) {
                    records[scale] = entry.space.extents[axis].max(records[scale]);
                }
            }
        }
        for entry in &self.entries {
            let Some(dataset) = &entry.dataset else { continue };
            let mut dimensions: Vec<Dimension> = Vec::new();
            for (axis, &extent) in entry.space.extents.iter().enumerate() {
                let (scale, is_unlimited) =
                    (entry.scales[axis], entry.space.largest[axis] == u64::MAX);
                let named =
                    scale.map(|scale| self.dimension_name(scale)).or_else(|| entry.label(axis));
                let name = named.unwrap_or_else(|| Dimension::unused_name(extent, &dimensions));
                let length = scale
                    .filter(|_| is_unlimited)
                    .map_or(extent, |scale| records[scale].max(extent));
                dimensions.push(Dimension { name, length, is_unlimited });
            }
            let attributes = entry.attributes.shown(&entry.path, &mut self.contents.warnings);
            let (path, kind) = (entry.path.clone(), dataset.element.kind());
            self.contents.variables.push(Described {
                path,
                dimensions,
                kind,
                attributes,
                is_lossy: false,
            });
        }
        let Contents { groups, variables, .. } = &mut self.contents;
        let places: HashMap<&str, usize> =
            groups.iter().map(|group| group.path.as_str()).zip(0..).collect();
        variables.sort_by_cached_key(|variable| {
            places.get(variable.path.rsplit_once('/').unwrap_or_default().0).copied()
        });
    }

    /// In plain HDF5 a scale may have a name besides its dataset's. It is used if it can be typed.
    fn dimension_name(&self, scale: usize) -> String {
        let scale = &self.entries[scale];
        let is_word = |name: &String| {
            !name.is_empty() && name.chars().all(|next| next.is_alphanumeric() || next == '_')
        };
        let given = scale.attributes.text("NAME").filter(|name| !self.is_netcdf && is_word(name));
        given.unwrap_or_else(|| scale.name().to_owned())
    }

    fn entry(&self, path: &str) -> Option<&Entry> {
        Some(&self.entries[*self.by_path.get(path.trim_start_matches('/'))?])
    }

    fn dataset(&self, path: &str) -> Option<&Dataset> {
        self.entry(path)?.dataset.as_ref()
    }
}

impl Container for Catalogue {
    fn contents(&self) -> &Contents {
        &self.contents
    }

    /// Records that the variable stops short of hold NetCDF's fill value, even if it was told not to write one.
    fn read(&self, variable: &Described, window: &[Range<usize>]) -> Result<Data> {
        let path = &variable.path;
        let dataset =
            self.dataset(path).ok_or_else(|| invalid!("there is no variable `{path}`"))?;
        let failed = |cause| invalid!("`{path}` cannot be read: {cause}").because(cause);
        let read = dataset.read(window, 0);
        let read =
            read.map_err(|cause| cause.downcast::<Error>().map_or_else(failed, |own| *own))?;
        let written = dataset.reach(window);
        let fill = variable
            .attribute("_FillValue")
            .filter(|fill| fill.kind() == read.kind() && !fill.is_empty());
        let default = || Data::exactly(read.kind(), &[read.kind().default_fill()?]);
        let Some(fill) =
            fill.cloned().or_else(default).filter(|_| written.as_deref() != Some(window))
        else {
            return Ok(read);
        };
        let mut values = Data::zeros(read.kind(), read.len());
        values.fill(0..read.len(), &fill);
        if let Some(written) = written {
            let [lengths, extents] =
                [&written[..], window].map(|it| Vec::from_iter(it.iter().map(Range::len)));
            let part = windows::whole(&lengths);
            values.paste(windows::runs(&extents, &part), &read.cut(windows::runs(&extents, &part)));
        }
        Ok(values)
    }

    /// Records that the variable stops short of were never written, and come back as missing.
    fn numbers(&self, variable: &Described, window: &[Range<usize>]) -> Result<Values> {
        let read = self.read(variable, window)?.into_values()?;
        let written = self.dataset(&variable.path).and_then(|dataset| dataset.reach(window));
        if written.as_deref() == Some(window) {
            return Ok(read);
        }
        let declared = variable.attribute("_FillValue").and_then(Data::numbers);
        let missing = declared.and_then(|numbers| numbers.first().copied()).unwrap_or(f64::NAN);
        let mut values = Values::collect(read.dtype(), std::iter::repeat_n(missing, read.len()));
        let Some(written) = written else { return Ok(values) };
        let (corner, lengths): (Vec<_>, Vec<_>) =
            window.iter().map(|range| (range.start, range.len())).unzip();
        for_each_run(&corner, &lengths, window, &written, |run| {
            (run.to..run.to + run.cells).for_each(|cell| values.set(cell, read.get(cell)));
            Ok::<_, Error>(())
        })?;
        Ok(values)
    }

    fn chunk(&self, path: &str) -> Option<Vec<usize>> {
        self.dataset(path)?.chunk()
    }

    /// NetCDF's early versions left no other mark than its default fill value.
    fn is_netcdf(&self, path: &str) -> bool {
        let declares = |dataset: &Dataset| {
            dataset.fill_value().is_ok_and(|fill| Some(fill.get(0)) == fill.kind().default_fill())
        };
        self.is_netcdf || self.dataset(path).is_some_and(declares)
    }

    fn scale(&self, path: &str, axis: usize) -> Option<String> {
        let scale = &self.entries[(*self.entry(path)?.scales.get(axis)?)?];
        scale.dataset.as_ref().map(|_| scale.path.clone())
    }

    fn fault(&self, path: &str) -> Option<String> {
        let is_bare =
            self.entries.iter().any(|entry| entry.path == path && entry.is_only_a_dimension());
        self.contents
            .fault(path)
            .or(is_bare.then(|| format!("`{path}` is a dimension with no values")))
    }
}

/// A path as NetCDF shows it.
pub(in crate::field::source) fn shown(path: &str) -> String {
    path.replace(NOT_A_COORDINATE, "")
}
