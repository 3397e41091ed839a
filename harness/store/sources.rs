//! Opening sources of every kind as the contents of one dataset.

use std::path::Path;
use std::sync::Arc;

use super::exact::Chunks;
use super::roles::Roles;
use super::variable::{Origin, Variable};
use super::{Array, Contents, hierarchy};
use crate::Result;
use crate::codec::{Compressed, Registry};
use crate::error::{Within, ensure, invalid};
use crate::field::{
    Attribute, Bare, Coordinates, Data, DataKind, Dataset, Field, FileKind, Scaffold, Source,
    Values,
};
use crate::support::{files, text};

impl Contents {
    /// Files that give the same variables are a series in time. Others are put side by side, and
    /// must agree on what they share.
    pub fn of_sources(sources: &[Source], registry: &Registry) -> Result<Contents> {
        let mut all = Contents::default();
        let mut series: Vec<(Vec<String>, Vec<&Source>)> = Vec::new();
        let each_file = |source: &Source| {
            let paths = files::named_by(&source.path).into_iter();
            paths.map(|path| Source { path, ..source.clone() }).collect::<Vec<_>>()
        };
        let sources: Vec<Source> = sources.iter().flat_map(each_file).collect();
        for source in &sources {
            let name = source.path.display();
            ensure!(source.kind()? != FileKind::Compressed, "{name}: {}", twice("it"));
            if !source.is_dataset()? {
                all.merge(Contents::of_arrays(source)?).within(name)?;
                continue;
            }
            let mut key = match &source.variable {
                Some(names) => names.split(',').map(str::to_owned).collect(),
                None if sources.len() == 1 => Vec::new(),
                None => paths(&Dataset::open(std::slice::from_ref(&source.path))?),
            };
            key.sort();
            key.extend(source.slice.clone());
            match series.iter_mut().find(|(known, _)| *known == key) {
                Some((_, members)) => members.push(source),
                None => series.push((key, vec![source])),
            }
        }
        for (_, members) in series {
            let (paths, name) =
                (members.iter().map(|it| it.path.clone()), members[0].path.display());
            let first = members[0].variable.as_deref().and_then(|names| names.split(',').next());
            let dataset = Dataset::open_for(&paths.collect::<Vec<_>>(), first)?;
            if let Some(lossy) = dataset.variables().iter().find(|variable| variable.is_lossy) {
                return Err(invalid!("{name}: {}", twice(&format!("`{}`", lossy.path))));
            }
            members.iter().try_for_each(|member| hierarchy::check_whole(&member.path))?;
            let is_ours = members.len() == 1 && hierarchy::is_ours(&members[0].path);
            let part = Contents::of_dataset(dataset, members[0], is_ours, registry);
            part.and_then(|part| all.merge(part)).within(name)?;
        }
        ensure!(!all.variables.is_empty(), "the sources hold no variable");
        all.tell_dimensions_apart();
        Ok(all)
    }

    /// One of our stores, or a file that `topiq compress` wrote.
    pub fn of_compressed(source: &Source, registry: &Registry) -> Result<Contents> {
        let name = source.path.display();
        if source.path.is_dir() {
            ensure!(
                hierarchy::is_ours(&source.path),
                "{name} is not a whole store that topiq wrote"
            );
            let dataset = Dataset::open(std::slice::from_ref(&source.path))?;
            hierarchy::check_whole(&source.path)?;
            return Contents::of_dataset(dataset, source, true, registry).within(name);
        }
        source.magic()?;
        let compressed = Compressed::load(&source.path)?;
        let field = compressed.decompress(registry).within(name)?;
        Ok(Contents::of_field(&stem(&source.path), &field, compressed.coordinates()))
    }

    fn of_dataset(
        dataset: Dataset,
        source: &Source,
        is_ours: bool,
        registry: &Registry,
    ) -> Result<Contents> {
        let dataset = Arc::new(dataset);
        let (names, described) = (paths(&dataset), dataset.variables());
        let find = |name: &str| {
            let found = names.iter().position(|known| known == name.trim().trim_start_matches('/'));
            found.ok_or_else(|| match dataset.unreadable().iter().find(|it| it.path == name) {
                Some(unreadable) => invalid!("{}", unreadable.reason),
                None => invalid!(
                    "{}",
                    text::unknown("variable", name, names.iter().map(String::as_str))
                ),
            })
        };
        let chosen: Vec<usize> = match source.variable.as_deref() {
            Some(list) => {
                find(list).map(|one| vec![one]).or_else(|_| list.split(',').map(find).collect())?
            }
            None => Vec::new(),
        };
        let is_kept = Roles::new(described.iter()).with_needed(&chosen);
        let mut contents =
            Contents { warnings: dataset.warnings().to_vec(), ..Contents::default() };
        for unreadable in dataset.unreadable().iter().filter(|_| chosen.is_empty()) {
            ensure!(!is_ours, "{}", unreadable.reason);
            contents.warnings.push(format!("{}; it is left out", unreadable.reason));
        }
        for number in (0..names.len()).filter(|&number| chosen.is_empty() || is_kept[number]) {
            let (path, masks_invalid) = (names[number].clone(), source.mask_invalid);
            let folder = source.path.join(&path);
            let mut origin = Origin::Dataset { dataset: dataset.clone(), path, masks_invalid };
            if described[number].is_lossy {
                origin = Origin::Lossy(Box::new(Array::open(&folder)?), registry.clone());
            } else if is_ours && Chunks::are_ours(&folder)? {
                origin = Origin::Exact(Chunks::open(&folder)?, Box::new(origin));
            }
            contents.variables.push(Variable {
                is_chosen: chosen.contains(&number),
                fill_values: source.fill_values.clone(),
                ..Variable::new(described[number].clone(), origin)
            });
        }
        for mut group in dataset.groups().iter().cloned() {
            let is_used =
                |it: &Variable| it.described.path.starts_with(&format!("{}/", group.path));
            if chosen.is_empty() || group.path.is_empty() || contents.variables.iter().any(is_used)
            {
                group.attributes.retain(|attribute| attribute.name != hierarchy::MARK);
                contents.groups.push(group);
            }
        }
        if let Some(slice) = &source.slice {
            let largest = described.iter().max_by_key(|it| it.extents().iter().product::<usize>());
            if let Some(main) = chosen.first().map(|&first| &described[first]).or(largest) {
                contents.slice(&main.path, slice, Some(&dataset.coordinates(&main.path)?))?;
            }
        }
        Ok(contents)
    }

    /// A raw file, or NumPy's.
    fn of_arrays(source: &Source) -> Result<Contents> {
        let mut contents = Contents::default();
        if let Some(bare) = Bare::open(source) {
            let mut scaffold = Scaffold::new(&Coordinates::numbered(&bare.extents), [].into_iter());
            let name = scaffold.name(&stem(&source.path));
            let described = scaffold.variable(&name, bare.dtype.into(), None);
            contents.variables.push(Variable::new(described, Origin::Bare(bare)));
            if let Some(slice) = &source.slice {
                contents.slice(&name, slice, None).within(source.path.display())?;
            }
        } else if let (None, Some(members)) = (&source.variable, source.variables()?) {
            for member in members {
                contents.add_member(source, member.name, &member.dtype)?;
            }
        } else {
            let list = source.variable.as_deref();
            for variable in list.map_or(vec![None], |list| list.split(',').map(Some).collect()) {
                let name = variable.map_or_else(|| stem(&source.path), str::to_owned);
                let one = Source { variable: variable.map(str::to_owned), ..source.clone() };
                contents.merge(Contents::of_field(&name, &one.load()?.field, None))?;
            }
        }
        let is_named = source.variable.is_some() || contents.variables.len() == 1;
        for variable in &mut contents.variables {
            (variable.is_chosen, variable.fill_values) = (is_named, source.fill_values.clone());
        }
        Ok(contents)
    }

    /// One array of a whole `.npz` file, by NumPy's code for its type. Integers are read through doubles.
    fn add_member(&mut self, archive: &Source, name: String, code: &str) -> Result<()> {
        const FIRST_INEXACT: f64 = (1u64 << 53) as f64;
        if !code.contains(['f', 'i', 'u', 'b']) || code.contains('(') {
            self.warnings.push(format!("`{name}` is of the NumPy type {code}; it is left out"));
            return Ok(());
        }
        let field = Source { variable: Some(name.clone()), ..archive.clone() }.load()?.field;
        let mut member = Contents::of_field(&name, &field, None);
        if !code.contains('f') {
            let numbers: Vec<f64> = field.restored().iter().collect();
            let integers = Data::exactly(DataKind::I64, &numbers)
                .filter(|_| numbers.iter().all(|number| number.abs() < FIRST_INEXACT))
                .ok_or_else(|| {
                    invalid!("`{name}` has integers of over 53 bits; save it as NetCDF")
                })?;
            let mut described = member.variables.remove(0).described;
            (described.kind, described.attributes) = (DataKind::I64, Vec::new());
            member.variables.push(Variable::in_memory((described, integers)));
        }
        self.merge(member)
    }

    /// The values in its masked cells are declared as its fill values.
    fn of_field(name: &str, field: &Field, coordinates: Option<&Coordinates>) -> Contents {
        let numbered = Coordinates::numbered(field.shape().extents());
        let coordinates = coordinates.unwrap_or(&numbered);
        let mut scaffold = Scaffold::new(coordinates, [].into_iter());
        let name = scaffold.name(name);
        let mut described =
            scaffold.variable(&name, field.dtype().into(), coordinates.description.as_deref());
        let (restored, mut fills) = (field.restored().into_owned(), Vec::new());
        for (value, kept) in field.values().iter().zip(restored.iter()) {
            if value.is_nan() && kept.is_finite() && !fills.contains(&kept) {
                fills.push(kept);
            }
        }
        if fills.is_empty() && field.masked() > 0 {
            fills.push(f64::NAN);
        }
        let (first, others) = fills.split_at(fills.len().min(1));
        for (name, fills) in [("_FillValue", first), ("missing_value", others)] {
            let value = Data::from(Values::collect(field.dtype(), fills.iter().copied()));
            described
                .attributes
                .extend((!value.is_empty()).then(|| Attribute { name: name.to_owned(), value }));
        }
        let main =
            Variable { is_chosen: true, ..Variable::in_memory((described, restored.into())) };
        let companions = scaffold.companions.into_iter().map(Variable::in_memory);
        Contents { variables: companions.chain([main]).collect(), ..Contents::default() }
    }
}

fn paths(dataset: &Dataset) -> Vec<String> {
    dataset.variables().iter().map(|variable| variable.path.clone()).collect()
}

fn stem(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
}

fn twice(what: &str) -> String {
    format!(
        "{what} is compressed already, and a second time would add to its errors; compress the original"
    )
}
