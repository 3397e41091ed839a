//! A file's datasets as NetCDF variables, with the dimensions that their scales give them.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::path::Path;

use netcdf_reader::{NcAttrValue, NcDimension, NcGroup, NcVariable};

use super::attributes::Attributes;
use super::dataset::{Dataset, Space};
use super::file::File;
use super::object::{Identity, Object};
use super::{Parsed, check};
use crate::field::Values;
use crate::field::source::cf::default_fill;

/// NetCDF puts this before a variable that has a dimension's name without being its coordinate.
const NOT_A_COORDINATE: &str = "_nc4_non_coord_";
const ONLY_A_DIMENSION: &str = "This is a netCDF dimension but not a netCDF variable";
const DEEPEST_GROUP: usize = 128;
/// Links can lead to one group in exponentially many ways, so only this many are listed again.
const MOST_REVISITS: usize = 4096;

pub(in crate::field::source) struct Catalogue {
    pub root: NcGroup,
    is_netcdf: bool,
    entries: Vec<Entry>,
    by_path: HashMap<String, usize>,
    /// Why each of the other names is no variable.
    faults: Vec<(String, String)>,
}

struct Entry {
    path: String,
    identity: Identity,
    space: Space,
    attributes: Attributes,
    /// `None` unless it is a variable of numbers.
    dataset: Option<Dataset>,
    /// For each axis, the entry that is its scale.
    scales: Vec<Option<usize>>,
}

#[derive(Default)]
struct Walk {
    entries: Vec<Entry>,
    faults: Vec<(String, String)>,
    above: Vec<Identity>,
    seen: HashSet<Identity>,
    revisits: usize,
}

impl Walk {
    fn group(&mut self, group: &Object, prefix: &str, name: &str) -> Parsed<NcGroup> {
        let identity = group.identity();
        check(
            !self.above.contains(&identity),
            "it is a link to a group that holds it; leave it out of the path",
        )?;
        self.revisits += usize::from(!self.seen.insert(identity.clone()));
        check(self.above.len() < DEEPEST_GROUP, "its groups are nested too deeply")?;
        let (links, mut groups) = (group.links()?, Vec::new());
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
                groups.push(self.group(&member, &format!("{path}/"), &link.name)?);
                Ok(())
            });
            self.faults.extend(visited.err().map(|fault| (path, fault.to_string())));
        }
        self.above.pop();
        Ok(NcGroup {
            name: name.to_owned(),
            dimensions: Vec::new(),
            variables: Vec::new(),
            attributes: Attributes::of(group).unwrap_or_default().values,
            groups,
        })
    }

    fn dataset(&mut self, object: Object, path: String) -> Parsed<()> {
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
        let mut outcome = check(!entry.is_only_a_dimension(), "it is a dimension with no values");
        if outcome.is_ok() {
            outcome = Dataset::new(object).map(|dataset| entry.dataset = Some(dataset));
        }
        self.entries.push(entry);
        outcome
    }
}

impl Entry {
    fn group_and_name(&self) -> (&str, &str) {
        self.path.rsplit_once('/').unwrap_or(("", &self.path))
    }

    fn is_scale(&self) -> bool {
        self.attributes.text("CLASS").is_some_and(|class| class == "DIMENSION_SCALE")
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
            NcAttrValue::Strings(labels) => labels.get(axis).cloned(),
            single => single.as_string(),
        };
        label.filter(|label| !label.is_empty())
    }
}

impl Catalogue {
    pub fn open(path: &Path) -> Parsed<Catalogue> {
        let mut walk = Walk::default();
        let root = walk.group(&File::open(path)?.root()?, "", "/")?;
        let Walk { entries, faults, .. } = walk;
        let is_netcdf = entries.iter().any(Entry::is_by_netcdf)
            || ["_NCProperties", "_nc3_strict"].iter().any(|mark| root.attribute(mark).is_some());
        let variables = entries.iter().enumerate().filter(|(_, entry)| entry.dataset.is_some());
        let by_path = variables.map(|(index, entry)| (entry.path.clone(), index)).collect();
        let mut catalogue = Catalogue { root, is_netcdf, entries, by_path, faults };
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
                (entry.is_scale(), &entry.attributes.numbers("_Netcdf4Dimid")[..])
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
                    && entry.is_scale()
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
            let mut dimensions: Vec<NcDimension> = Vec::new();
            for (axis, &extent) in entry.space.extents.iter().enumerate() {
                let (scale, is_unlimited) =
                    (entry.scales[axis], entry.space.largest[axis] == u64::MAX);
                let named =
                    scale.map(|scale| self.dimension_name(scale)).or_else(|| entry.label(axis));
                let name = named.unwrap_or_else(|| unused_name(extent, &dimensions));
                let size = scale
                    .filter(|_| is_unlimited)
                    .map_or(extent, |scale| records[scale].max(extent));
                dimensions.push(NcDimension { name, size: size as u64, is_unlimited });
            }
            let (group, name) = entry.group_and_name();
            let group = group
                .split('/')
                .filter(|name| !name.is_empty())
                .try_fold(&mut self.root, |outer, name| {
                    outer.groups.iter_mut().find(|inner| inner.name == name)
                });
            let Some(group) = group else { continue };
            group.variables.push(NcVariable {
                name: name.to_owned(),
                is_record_var: dimensions.iter().any(|dimension| dimension.is_unlimited),
                dimensions,
                dtype: dataset.number.netcdf_type(),
                attributes: entry.attributes.values.clone(),
                data_offset: entry.identity.1,
                _data_size: 0,
                record_size: 0,
            });
        }
    }

    /// In plain HDF5 a scale may have a name besides its dataset's. It is used if it can be typed.
    fn dimension_name(&self, scale: usize) -> String {
        let scale = &self.entries[scale];
        let is_word = |name: &String| {
            !name.is_empty() && name.chars().all(|next| next.is_alphanumeric() || next == '_')
        };
        let given = scale.attributes.text("NAME").filter(|name| !self.is_netcdf && is_word(name));
        given.unwrap_or_else(|| scale.group_and_name().1.to_owned())
    }

    fn entry(&self, path: &str) -> Option<&Entry> {
        Some(&self.entries[*self.by_path.get(path.trim_start_matches('/'))?])
    }

    /// Whether NetCDF's default fill value applies. Its early versions left no other mark than that value.
    pub fn has_default_fill(&self, path: &str) -> bool {
        let declares = |dataset: &Dataset| {
            let default = default_fill(&dataset.number.netcdf_type());
            dataset.fill_value().is_ok_and(|fill| Some(fill) == default)
        };
        self.is_netcdf
            || self.entry(path).and_then(|entry| entry.dataset.as_ref()).is_some_and(declares)
    }

    /// The path of the variable that holds the coordinates of one axis of another.
    pub fn scale(&self, path: &str, axis: usize) -> Option<&str> {
        let scale = &self.entries[(*self.entry(path)?.scales.get(axis)?)?];
        scale.dataset.as_ref().map(|_| scale.path.as_str())
    }

    /// Why a name that the file does hold, or a group on the way to it, gives no variable.
    pub fn fault(&self, path: &str) -> Option<String> {
        let path = Path::new(path.trim_start_matches('/'));
        let (name, fault) = self.faults.iter().find(|(name, _)| path.starts_with(name))?;
        Some(match fault.strip_prefix("it is ") {
            Some(rest) => format!("`{name}` is {rest}"),
            None => format!("`{name}` cannot be read: {fault}"),
        })
    }

    /// Records that the variable stops short of were never written, and come back as missing.
    pub fn read(&self, path: &str, window: &[Range<usize>]) -> Parsed<Values> {
        let entry = self.entry(path).ok_or("there is no such variable")?;
        let missing = entry.attributes.numbers("_FillValue").first().copied().unwrap_or(f64::NAN);
        entry.dataset.as_ref().ok_or("it holds no numbers")?.read(window, missing, 0)
    }

    /// A path as NetCDF shows it.
    pub fn shown(path: &str) -> String {
        path.replace(NOT_A_COORDINATE, "")
    }
}

fn unused_name(extent: usize, earlier: &[NcDimension]) -> String {
    let first = format!("dim_{extent}");
    let is_like = |name: &str| name == first || name.starts_with(&format!("{first}_"));
    match earlier.iter().filter(|dimension| is_like(&dimension.name)).count() {
        0 => first,
        taken => format!("{first}_{}", taken + 1),
    }
}
