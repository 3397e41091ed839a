//! Adding time steps to a store, after checking that they continue it.

use std::ops::Range;
use std::path::Path;

use super::exact::{self, Chunks};
use super::floats::Floats;
use super::gather::assemble;
use super::steps::axis_of;
use super::variable::{Origin, Variable};
use super::{Array, Contents, Draft, Recipe, Run, draft, roles, steps};
use crate::Result;
use crate::codec::Bound;
use crate::error::{Within, ensure, invalid};
use crate::field::{Described, Source};
use crate::support::text;

impl Recipe {
    /// The store's own compressors, absolute bounds and chunks go on.
    pub fn append(&self, mut new: Contents, store: &Path, run: &Run) -> Result<()> {
        let draft = Draft::of_existing(store)?;
        let source = Source { path: store.to_owned(), ..Source::default() };
        let old = Contents::of_compressed(&source, run.registry)?;
        let refusal = format!("cannot append to {}", store.display());
        let time = self.conform(&old, &mut new, run).within(refusal)?;
        for (old, new) in old.variables.iter().zip(&new.variables) {
            let path = &old.described.path;
            let Some(axis) = axis_of(&old.described, &time) else { continue };
            let folder = draft.folder().join(path);
            let steps = new.described.dimensions[axis].length;
            match &old.origin {
                Origin::Lossy(..) => floats_like(old, new).and_then(|floats| {
                    let array = Array::open(&folder)?;
                    run.on_all_cores(path, &floats, |workers| array.append(steps, workers))
                        .map(drop)
                }),
                _ => extend_exact(old, new, axis, &folder, run),
            }
            .within(path)?;
        }
        draft.commit()
    }

    /// Puts the new variables in the store's order and time units, and names the dimension that grows.
    fn conform(&self, old: &Contents, new: &mut Contents, run: &Run) -> Result<String> {
        // A bare array has only its file's name.
        if let ([old], [only], []) = (&old.variables[..], &mut new.variables[..], &new.groups[..]) {
            only.described.path.clone_from(&old.described.path);
        }
        if let Some(path) = old.paths().find(|path| new.find(path).is_none()) {
            return Err(invalid!("the new steps lack its variable `{path}`"));
        } else if let Some(path) = new.paths().find(|path| old.find(path).is_none()) {
            return Err(invalid!(
                "it has no variable `{path}`; choose those that it has, as in FILE:NAME,NAME"
            ));
        }
        new.variables.sort_by_key(|it| old.paths().position(|path| path == it.described.path));
        self.treatments(new)?;
        let time = steps::dimension(old)?;
        for (old, new) in old.variables.iter().zip(&new.variables) {
            let [was, is] = [old, new].map(|variable| outline(&variable.described, &time));
            ensure!(
                was == is,
                "its `{}` is on ({was}), and the new one on ({is})",
                old.described.path
            );
        }
        steps::count_alike(old, new, &time)?;
        for (old, new) in old.variables.iter().zip(&new.variables) {
            self.check_settings(old)
                .and_then(|()| check_variable(old, new, &time))
                .within(&old.described.path)?;
        }
        steps::check_seam(old, new, &time)?.inspect(|warning| (run.warn)(warning));
        Ok(time)
    }

    /// Refuses a flag that the store cannot follow. A relative bound was made absolute by the first steps' range.
    fn check_settings(&self, old: &Variable) -> Result<()> {
        let own = self.own_bound(&old.described.path);
        let Origin::Lossy(array, registry) = &old.origin else {
            ensure!(own.flatten().is_none(), "it is kept exactly, so it cannot have a bound");
            return Ok(());
        };
        ensure!(own != Some(None), "it is lossy, so it cannot be kept exactly");
        if let Some(Bound::Absolute(bound)) = own.flatten().or(self.bound) {
            ensure!(
                bound.get() == array.abs_bound(),
                "its bound is {}, not {}",
                array.abs_bound(),
                bound.get()
            );
        }
        if let Some(chunk) = self.chunk.as_ref().filter(|chunk| chunk.len() == array.chunk().len())
        {
            let [ours, theirs] = [array.chunk(), chunk].map(|chunk| text::join(chunk, "x"));
            ensure!(ours == theirs, "its chunks are {ours}, not {theirs}");
        }
        if let Some(name) = &self.compressor {
            let is_same = registry.get(name)?.name() == array.compressor();
            ensure!(is_same, "its compressor is {}, not {name}", array.compressor());
        }
        Ok(())
    }
}

fn outline(variable: &Described, time: &str) -> String {
    let axes = variable.dimensions.iter().map(|own| match own.name == time {
        true => own.name.clone(),
        false => format!("{} of {}", own.name, own.length),
    });
    text::join(axes, ", ")
}

fn check_variable(old: &Variable, new: &Variable, time: &str) -> Result<()> {
    let (was, is) = (&old.described, &new.described);
    let [ours, theirs] = [was, is].map(|it| it.text("units").unwrap_or_else(|| "none".to_owned()));
    ensure!(ours == theirs, "its units are {ours}, and the new ones {theirs}");
    const OTHER: &str = "it does not change in time, and the new one has other values";
    match (&old.origin, axis_of(was, time)) {
        (Origin::Lossy(..), Some(axis)) => {
            ensure!(axis == 0, "only a first axis can grow, and `{time}` is not its first");
        }
        (Origin::Lossy(array, registry), None) => {
            let floats = floats_like(old, new)?;
            let is_near = |(a, b): (f64, f64)| {
                (a - b).abs() <= array.abs_bound() || a == b || a.is_nan() && b.is_nan()
            };
            for tile in old.tiles() {
                let (ours, theirs) = (array.read(&tile, registry)?, floats.read(&tile)?);
                ensure!(ours.iter().zip(theirs.iter()).all(is_near), "{OTHER}");
            }
        }
        (_, Some(_)) => {
            let [ours, theirs] = [was, is].map(|it| exact::type_name(it.kind));
            ensure!(ours == theirs, "its type is {ours}, and the new one's {theirs}");
            ensure!(
                roles::packing(was) == roles::packing(is),
                "it is kept packed, and the new one is packed otherwise"
            );
            for name in [
                "_FillValue",
                "missing_value",
                "_Unsigned",
                "flag_values",
                "flag_masks",
                "flag_meanings",
            ] {
                let [ours, theirs] = [was, is].map(|it| format!("{:?}", it.attribute(name)));
                ensure!(ours == theirs, "the new one has another `{name}`");
            }
        }
        (_, None) => {
            ensure!(old.equals(new)?, "{OTHER}");
        }
    }
    Ok(())
}

/// The new values in the store's type, and with NaN for any fill value that the store does not declare.
fn floats_like<'a>(old: &Variable, new: &'a Variable) -> Result<Floats<'a>> {
    let mut floats = Floats::new(new)?;
    if let Origin::Lossy(array, _) = &old.origin {
        let (ours, theirs) = (array.dtype(), floats.dtype);
        ensure!(ours.size() >= theirs.size(), "its values are {ours}, and the new ones {theirs}");
        floats.fill_values.retain(|fill| ours == theirs && array.ledger.fill_values.contains(fill));
        floats.dtype = ours;
        floats.reserved.clone_from(&array.ledger.fill_values);
    }
    Ok(floats)
}

fn extend_exact(
    old: &Variable,
    new: &Variable,
    axis: usize,
    folder: &Path,
    run: &Run,
) -> Result<()> {
    let mut joined = old.described.clone();
    let seam = joined.dimensions[axis].length;
    joined.dimensions[axis].length += new.described.dimensions[axis].length;
    let chunks = Chunks { folder: folder.to_owned(), chunk: exact::chunk_of(&joined) };
    // A short array is one chunk, which grows with it.
    let keeps_chunks = matches!(&old.origin, Origin::Exact(own, _) if own.chunk == chunks.chunk);
    if !keeps_chunks {
        draft::remove(folder)?;
    }
    let read = |window: &[Range<usize>]| {
        let Range { start, end } = window[axis];
        let mut pieces: Vec<_> = window.iter().map(|range| vec![range.clone()]).collect();
        if start < seam && seam < end {
            pieces[axis] = vec![start..seam, seam..end];
        }
        assemble(&pieces, |part| {
            let mut later = part.to_vec();
            let Some(start) = part[axis].start.checked_sub(seam) else {
                return old.origin.read(part);
            };
            later[axis] = start..part[axis].end - seam;
            new.origin.read(&later)
        })
    };
    chunks.write(&joined, |tile| !keeps_chunks || tile[axis].end > seam, read, run.progress)
}
