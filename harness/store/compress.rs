//! Writing a dataset to a store: which variables are lossy, and at what bound.

use std::ops::Range;
use std::path::Path;

use super::exact::{self, Chunks};
use super::floats::{self, Floats};
use super::variable::Variable;
use super::{Contents, Draft, NewArray, Progress, Threads, Workers, hierarchy, roles};
use crate::Result;
use crate::codec::{Bound, Registry};
use crate::error::{Within, ensure, invalid};
use crate::field::{Described, Shape, attributes_to_json};
use crate::support::text;

/// How to compress a dataset.
pub(crate) struct Recipe {
    /// Needed unless appending.
    pub compressor: Option<String>,
    /// For the variables that have none of their own, and are not kept exactly.
    pub bound: Option<Bound>,
    /// Variables by name, each with its bound, or none to keep it exactly.
    pub own: Vec<(String, Option<Bound>)>,
    pub chunk: Option<Vec<usize>>,
    pub meta_block: Option<Shape>,
}

/// What a run works with.
pub(crate) struct Run<'a> {
    pub registry: &'a Registry,
    pub progress: &'a Progress<'a>,
    pub warn: &'a dyn Fn(&str),
}

/// A variable's bound, or why it has none.
pub(super) type Treatment = std::result::Result<Bound, &'static str>;

impl Recipe {
    /// Writes the store. For each variable, it returns what is worth saying of its treatment.
    pub fn compress(
        &self,
        contents: &Contents,
        store: &Path,
        run: &Run,
    ) -> Result<Vec<(String, Option<&'static str>)>> {
        let compressor = self.compressor.as_deref().ok_or_else(|| invalid!("give --compressor"))?;
        run.registry.get(compressor)?;
        let treatments = self.treatments(contents)?;
        let treated = || contents.variables.iter().zip(&treatments);
        let lossy: Vec<&Described> =
            treated().filter(|(_, it)| it.is_ok()).map(|(it, _)| &it.described).collect();
        if lossy.is_empty() {
            (run.warn)(
                "every variable is kept exactly; to compress one, name it, as in `--rel NAME=1e-3`",
            );
        }
        let model = self.model_of_chunks(&lossy)?;

        let draft = Draft::begin(store)?;
        let outline = treated().map(|(Variable { described, .. }, treatment)| {
            format!(
                "{:?}",
                (&described.path, described.extents(), described.kind, treatment.is_ok())
            )
        });
        let groups = contents.groups.iter().map(|group| format!("{:?}", group.path));
        draft.dedicate(&text::join(
            outline.chain(groups).chain([format!("{:?}", self.chunk)]),
            "\n",
        ))?;
        let mut notes = Vec::new();
        for (variable, treatment) in treated() {
            let (described, path) = (&variable.described, &variable.described.path);
            let folder = hierarchy::folder_of(draft.folder(), path)?;
            let note = match *treatment {
                Ok(bound) => {
                    let chunk = self.chunk_of(described, model);
                    self.write_lossy(variable, (compressor, bound, chunk), &folder, run)
                        .within(path)?;
                    floats::is_converted(described).then_some("stored as floats")
                }
                Err(reason) => {
                    let chunks = Chunks { folder, chunk: exact::chunk_of(described) };
                    let read = |window: &[Range<usize>]| variable.origin.read(window);
                    chunks.write(described, |_| true, read, run.progress).within(path)?;
                    Some(reason)
                }
            };
            notes.push((path.clone(), note));
        }
        contents.commit(draft)?;
        Ok(notes)
    }

    pub(super) fn treatments(&self, contents: &Contents) -> Result<Vec<Treatment>> {
        for (place, (name, _)) in self.own.iter().enumerate() {
            ensure!(
                contents.find(name).is_some(),
                "{}",
                text::unknown("variable", name, contents.paths())
            );
            let is_first = self.own[..place].iter().all(|(earlier, _)| earlier != name);
            ensure!(is_first, "`{name}` is named twice among --rel, --abs and --exact");
        }
        let roles = contents.roles();
        let treatment = |(number, variable): (usize, &Variable)| {
            let path = &variable.described.path;
            Ok(match self.own_bound(path) {
                Some(None) => Err("as asked"),
                Some(Some(bound)) => match roles::obstacle(&variable.described) {
                    Some(what) => {
                        return Err(invalid!("`{path}` is {what}, so it cannot have a bound"));
                    }
                    None => Ok(bound),
                },
                None => match roles.reason_to_keep(number, variable.is_chosen) {
                    Some(reason) => Err(reason),
                    None => self.bound.ok_or("no bound was given"),
                },
            })
        };
        contents.variables.iter().enumerate().map(treatment).collect()
    }

    pub(super) fn own_bound(&self, path: &str) -> Option<Option<Bound>> {
        self.own.iter().find(|(name, _)| name == path).map(|&(_, bound)| bound)
    }

    /// The variable whose axes the given chunk is read on.
    fn model_of_chunks<'a>(&self, lossy: &[&'a Described]) -> Result<Option<&'a Described>> {
        let Some((chunk, first)) = self.chunk.as_ref().zip(lossy.first()) else { return Ok(None) };
        let model = lossy.iter().find(|variable| variable.dimensions.len() == chunk.len());
        model.copied().map(Some).ok_or_else(|| {
            let (name, extents) = (&first.path, text::join(first.extents(), "x"));
            invalid!(
                "--chunk has {} axes, and no lossy variable has that many; `{name}` is {extents}",
                chunk.len()
            )
        })
    }

    /// A variable of another rank takes the lengths of the dimensions that it shares with the model, if it has no others.
    fn chunk_of(&self, variable: &Described, model: Option<&Described>) -> Option<Vec<usize>> {
        let (chunk, model) = self.chunk.as_ref().zip(model)?;
        if variable.dimensions.len() == chunk.len() {
            return Some(chunk.clone());
        }
        let axis = |own| model.dimensions.iter().position(|dimension| dimension == own);
        variable.dimensions.iter().map(|own| Some(chunk[axis(own)?])).collect()
    }

    fn write_lossy(
        &self,
        variable: &Variable,
        (compressor, bound, chunk): (&str, Bound, Option<Vec<usize>>),
        folder: &Path,
        run: &Run,
    ) -> Result<()> {
        let floats = Floats::new(variable)?;
        let described = floats.described();
        for warning in floats.warnings()? {
            (run.warn)(&format!("{}: {warning}", described.path));
        }
        let mut new = NewArray::new(described.extents(), floats.dtype, compressor, bound);
        new.chunk = chunk;
        new.meta_block = self.meta_block;
        new.fill_values = floats.fill_values.clone();
        new.dimension_names = Some(described.dimensions.iter().map(|it| it.name.clone()).collect());
        new.attributes = attributes_to_json(&described.attributes, Some(described.kind));
        let array =
            run.on_all_cores(&described.path, &floats, |workers| new.write(folder, workers))?;
        if let Some(warning) = floats::past_limits(&described, array.metadata().range()) {
            (run.warn)(&format!("{}: {warning}", described.path));
        }
        // As for a single file.
        if array.corrected() > described.extents().iter().product::<usize>() / 100 {
            (run.warn)(&format!(
                "{}: {compressor} left {} values over the bound; they are stored exactly, which costs ratio",
                described.path,
                array.corrected()
            ));
        }
        Ok(())
    }
}

impl Run<'_> {
    pub(super) fn on_all_cores<T>(
        &self,
        name: &str,
        floats: &Floats,
        work: impl FnOnce(&dyn Workers) -> Result<T>,
    ) -> Result<T> {
        let progress = self.progress;
        work(&Threads {
            original: &|window| floats.read(window),
            decompressed: None,
            registry: self.registry,
            progress: &|label, done, of| progress(&format!("{name}: {label}"), done, of),
        })
    }
}
