//! Every variable of a series of files, joined along time.

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use lru::LruCache;

use crate::error::{Within, ensure, invalid};
use crate::field::coordinates::Axis;
use crate::field::source::cf::Entry;
use crate::field::source::container::{
    Attribute, Container, Contents, Described, Dimension, Unreadable,
};
use crate::field::source::data::{Data, DataKind};
use crate::field::source::format;
use crate::field::source::series::{Series, with_nan_holes, with_time};
use crate::field::source::window::for_each_run;
use crate::field::{Coordinates, Shape, Values};
use crate::{Error, Result};

/// Well under the usual limit of 1,024 open files.
const MOST_OPEN: NonZeroUsize = NonZeroUsize::new(64).unwrap();
/// A variable with no time axis is compared between the files if it has at most this many cells.
const MOST_COMPARED: usize = 1 << 21;
/// The attributes that say what a stored number means.
const ENCODING: [&str; 8] = [
    "_FillValue",
    "missing_value",
    "scale_factor",
    "add_offset",
    "_Unsigned",
    "valid_range",
    "valid_min",
    "valid_max",
];

pub(super) struct Joined {
    pub contents: Contents,
    series: Series,
    /// The step at which each file starts, and then the end of the last.
    starts: Vec<usize>,
    /// The variables that have a time axis, by their paths.
    joins: HashMap<String, Join>,
    /// Files by their places in the series.
    open: Mutex<LruCache<usize, Arc<dyn Container>>>,
}

struct Join {
    axis: usize,
    /// Whether each file holds one step, and has no axis for it.
    is_stacked: bool,
    /// Whether the files store it in different ways, so that it is given as floats.
    is_unpacked: bool,
    /// Its units and calendar in the earliest file.
    units: Axis,
}

impl Joined {
    pub fn open(paths: &[PathBuf], wanted: Option<&str>) -> Result<Joined> {
        let first = format::open(&paths[0])?;
        let has_times = |name: &&str| {
            let entry =
                first.contents().variable(name).map(|variable| Entry { file: &*first, variable });
            entry.is_some_and(|entry| with_time(&entry).0.series_axis().is_some())
        };
        let series = match wanted.filter(has_times) {
            Some(name) => Series::open(paths, name)?,
            None => Series::open(paths, &leader(&*first, &paths[0])?)?,
        };
        let mut starts = vec![0];
        for part in &series.parts {
            starts.push(starts[starts.len() - 1] + part.steps(series.time).len());
        }
        let (contents, joins) = Default::default();
        let open = Mutex::new(LruCache::new(MOST_OPEN));
        let mut joined = Joined { contents, series, starts, joins, open };
        let first = joined.file(0)?;
        joined.contents = first.contents().clone();
        joined.contents.warnings.append(&mut joined.series.warnings);
        joined.find_joins(&*first);
        for number in 1..joined.series.parts.len() {
            joined.compare(&*first, number)?;
        }
        joined.describe_joins();
        Ok(joined)
    }

    fn file(&self, number: usize) -> Result<Arc<dyn Container>> {
        let mut open = self.open.lock().unwrap_or_else(PoisonError::into_inner);
        let file = open.try_get_or_insert(number, || {
            format::open(&self.series.parts[number].path).map(Arc::from)
        });
        file.cloned()
    }

    fn time_name(&self) -> &str {
        &self.series.coordinates.axes[self.series.time].name
    }

    fn find_joins(&mut self, first: &dyn Container) {
        let (contents, time) = (first.contents(), self.time_name().to_owned());
        let is_stacked = self.series.parts[0].has_scalar_time;
        for variable in &contents.variables {
            let is_time = |found: &Described| found.name() == time;
            let axis = if is_stacked {
                let listed = variable.text("coordinates").unwrap_or_default();
                let has_time = is_time(variable)
                    || bounded_by(contents, variable).is_some_and(is_time)
                    || listed.split([' ', ',']).any(|name| name == time);
                has_time.then_some(0)
            } else {
                variable.dimensions.iter().position(|dimension| dimension.name == time)
            };
            let units = units_of(contents, variable);
            let join = axis.map(|axis| Join { axis, is_stacked, is_unpacked: false, units });
            self.joins.extend(join.map(|join| (variable.path.clone(), join)));
        }
    }

    /// Holds a later file against the first, and gives up the variables that it does not continue.
    fn compare(&mut self, first: &dyn Container, number: usize) -> Result<()> {
        let (file, part) = (self.file(number)?, &self.series.parts[number]);
        let (label, steps) = (&part.label, part.steps(self.series.time).len());
        let Contents { variables, unreadable, warnings, .. } = &mut self.contents;
        variables.retain_mut(|variable| {
            let (path, own) = (&variable.path, file.contents().variable(&variable.path));
            let Some(join) = self.joins.get_mut(path) else {
                let warning = format!(
                    "`{path}` has no time axis and differs between the files; the earliest is used"
                );
                if !warnings.contains(&warning)
                    && own.is_some_and(|own| differs((first, variable), (&*file, own)))
                {
                    warnings.push(warning);
                }
                return true;
            };
            let path = path.clone();
            let admitted = own
                .ok_or_else(|| invalid!("it lacks the variable"))
                .and_then(|own| join.admit(variable, own, units_of(file.contents(), own), steps));
            let fault = admitted.as_ref().err().map(|cause| {
                Unreadable::new(&path, &format!("{label} does not continue it: {cause}"))
            });
            unreadable.extend(fault);
            admitted.is_ok()
        });
        let theirs = file.contents().variables.iter().map(|variable| &variable.path);
        for path in theirs.chain(file.contents().unreadable.iter().map(|other| &other.path)) {
            if self.contents.variable(path).is_none() && self.contents.fault(path).is_none() {
                let cause = format!("it is in {label}, and not in the earliest file");
                self.contents.unreadable.push(Unreadable::new(path, &cause));
            }
        }
        Ok(())
    }

    /// Turns the earliest file's variables into the series'.
    fn describe_joins(&mut self) {
        let (name, length) = (self.time_name().to_owned(), self.starts[self.starts.len() - 1]);
        for variable in &mut self.contents.variables {
            let Some(join) = self.joins.get(&variable.path) else { continue };
            if join.is_stacked {
                variable
                    .dimensions
                    .insert(0, Dimension { name: name.clone(), length, is_unlimited: true });
            }
            variable.dimensions[join.axis].length = length;
            if join.is_unpacked {
                let had_holes = ENCODING[..2].iter().any(|name| variable.attribute(name).is_some());
                variable
                    .attributes
                    .retain(|attribute| !ENCODING.contains(&attribute.name.as_str()));
                let mut value = Data::zeros(variable.kind, 1);
                value.set(0, f64::NAN);
                let fill = had_holes.then(|| Attribute { name: ENCODING[0].to_owned(), value });
                variable.attributes.splice(..0, fill);
            }
        }
    }

    pub fn coordinates(&self, path: &str) -> Result<Coordinates> {
        let paths: Vec<_> = self.series.parts.iter().map(|part| part.path.clone()).collect();
        Ok(Series::open(&paths, path)?.coordinates)
    }

    pub fn chunk(&self, path: &str) -> Option<Vec<usize>> {
        let mut chunk = self.file(0).ok()?.chunk(path)?;
        if self.joins.get(path).is_some_and(|join| join.is_stacked) {
            chunk.insert(0, 1);
        }
        Some(chunk)
    }

    pub fn read(&self, variable: &Described, window: &[Range<usize>]) -> Result<Data> {
        if self.is_unpacked(variable) {
            return self.field(variable, window, false).map(|(values, _)| values.into());
        }
        self.gather(variable, window, |entry, own| entry.file.read(entry.variable, own))
    }

    pub fn field(
        &self,
        variable: &Described,
        window: &[Range<usize>],
        masks_invalid: bool,
    ) -> Result<(Values, Vec<f64>)> {
        let mut fill_values: Vec<f64> = Vec::new();
        let data = self.gather(variable, window, |entry, own| {
            let (values, fills) = entry.values(own, masks_invalid, &mut Vec::new())?;
            let Some(join) = self.joins.get(&variable.path).filter(|join| join.is_unpacked) else {
                // A default fill value may be found to apply in only some of the files.
                if fills.len() > fill_values.len() {
                    fill_values = fills;
                }
                return Ok(values.into());
            };
            let values = with_nan_holes((values, fills));
            let mut counted = units_of(entry.file.contents(), entry.variable);
            counted.values = values.iter().collect();
            counted.count_like(&join.units)?;
            let mut data = Data::zeros(variable.kind, values.len());
            data.copy(0, &Data::F64(counted.values), 0..values.len());
            Ok(data)
        })?;
        Ok((data.into_values()?, fill_values))
    }

    fn is_unpacked(&self, variable: &Described) -> bool {
        self.joins.get(&variable.path).is_some_and(|join| join.is_unpacked)
    }

    /// Puts together what `read` gives for each file's share of a window.
    fn gather(
        &self,
        variable: &Described,
        window: &[Range<usize>],
        mut read: impl FnMut(Entry, &[Range<usize>]) -> Result<Data>,
    ) -> Result<Data> {
        let mut read_in = |number: usize, own: &[Range<usize>]| {
            let file = self.file(number)?;
            let found = file.contents().find(&variable.path);
            let data = found.and_then(|variable| read(Entry { file: &*file, variable }, own));
            data.within(&self.series.parts[number].label)
        };
        let Some(join) = self.joins.get(&variable.path) else { return read_in(0, window) };
        if window.iter().any(Range::is_empty) {
            return Ok(Data::zeros(variable.kind, 0));
        }
        let (wanted, mut joined) = (&window[join.axis], None);
        for (number, ends) in self.starts.windows(2).enumerate() {
            let mut share = window.to_vec();
            share[join.axis] = ends[0].max(wanted.start)..ends[1].min(wanted.end);
            if share[join.axis].is_empty() {
                continue;
            }
            let mut own = share.clone();
            own[join.axis] = share[join.axis].start - ends[0]..share[join.axis].end - ends[0];
            let part = read_in(number, &own[usize::from(join.is_stacked)..])?;
            if share == window {
                return Ok(part);
            }
            let joined = match &mut joined {
                Some(joined) => joined,
                None => joined.insert(Data::for_window(part.kind(), window)?),
            };
            let (corner, lengths): (Vec<_>, Vec<_>) =
                share.iter().map(|range| (range.start, range.len())).unzip();
            for_each_run(&corner, &lengths, window, &share, |run| {
                joined.copy(run.to, &part, run.from..run.from + run.cells);
                Ok::<_, Error>(())
            })?;
        }
        joined.ok_or_else(|| invalid!("the window is past the last file"))
    }
}

impl Join {
    /// Checks that `own`, of `steps` steps, continues `model`, whose type is widened if it has to be unpacked.
    fn admit(
        &mut self,
        model: &mut Described,
        own: &Described,
        mut units: Axis,
        steps: usize,
    ) -> Result<()> {
        let mut extents = model.extents();
        if !self.is_stacked {
            extents[self.axis] = steps;
        }
        ensure!(own.extents() == extents, "its shape is another");
        let is_recounted =
            (&units.units, &units.calendar) != (&self.units.units, &self.units.calendar);
        units
            .count_like(&self.units)
            .map_err(|_| invalid!("its units or its calendar are others"))?;
        let is_alike = |name: &&str| match [&*model, own].map(|variable| variable.attribute(name)) {
            [Some(a), Some(b)] => same(a, b),
            [a, b] => a.is_none() && b.is_none(),
        };
        if is_recounted || own.kind != model.kind || !ENCODING.iter().all(is_alike) {
            ensure!(own.kind.is_numeric() && model.kind.is_numeric(), "its type is another");
            let is_single = |variable: &Described| {
                let is_double =
                    |name: &&str| matches!(variable.attribute(name), Some(Data::F64(_)));
                (variable.kind == DataKind::F32 || variable.kind.width() <= 2)
                    && !ENCODING[2..4].iter().any(is_double)
            };
            let stays_single = !is_recounted && is_single(model) && is_single(own);
            model.kind = if stays_single { DataKind::F32 } else { DataKind::F64 };
            self.is_unpacked = true;
        }
        Ok(())
    }
}

/// The largest variable with a time, by which the files are ordered.
fn leader(file: &dyn Container, path: &std::path::Path) -> Result<String> {
    let mut variables = file.contents().data_variables();
    variables.retain(|variable| !variable.dimensions.is_empty());
    variables
        .sort_by_key(|variable| std::cmp::Reverse(Shape::count_cells(&variable.extents()).ok()));
    let has_time =
        |variable: &&Described| with_time(&Entry { file, variable }).0.series_axis().is_some();
    let found = variables.into_iter().find(has_time).ok_or_else(|| {
        invalid!(
            "no variable of {} has a time axis with dates, so the files cannot be joined",
            path.display()
        )
    });
    Ok(found?.path.clone())
}

/// The coordinate whose cells' edges a variable holds.
fn bounded_by<'a>(contents: &'a Contents, variable: &Described) -> Option<&'a Described> {
    contents.variables.iter().find(|other| {
        let named = other.text("bounds").or_else(|| other.text("climatology"));
        named.is_some_and(|name| name.rsplit('/').next() == Some(variable.name()))
    })
}

/// An axis with no values, in a variable's units and calendar. Bounds inherit those of their coordinate.
fn units_of(contents: &Contents, variable: &Described) -> Axis {
    let text = |name| variable.text(name).or_else(|| bounded_by(contents, variable)?.text(name));
    Axis { units: text("units"), calendar: text("calendar"), ..Axis::default() }
}

/// Bit for bit, so that NaN is itself.
fn same(a: &Data, b: &Data) -> bool {
    a == b || a.kind() == b.kind() && a.kind().is_float() && a.as_bytes() == b.as_bytes()
}

fn differs(
    (file, ours): (&dyn Container, &Described),
    (other, theirs): (&dyn Container, &Described),
) -> bool {
    let is_small = Shape::count_cells(&ours.extents()).is_ok_and(|cells| cells <= MOST_COMPARED);
    let values_differ = || match (file.read(ours, &ours.whole()), other.read(theirs, &ours.whole()))
    {
        (Ok(a), Ok(b)) => !same(&a, &b),
        _ => false,
    };
    ours.extents() != theirs.extents() || is_small && values_differ()
}
