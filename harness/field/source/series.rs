//! One variable spread over the files that a pattern matches, joined along time.

use std::ops::Range;
use std::path::PathBuf;

use super::cf::Entry;
use super::{Stored, format};
use crate::Result;
use crate::error::{Within, ensure, invalid};
use crate::field::coordinates::{Axis, Grid};
use crate::field::{Coordinates, Dtype, Selection, Shape, Values};
use crate::support::{machine, text};

/// A step this many times the usual one is a gap. Months differ by a tenth.
const GAP: f64 = 1.5;

pub(super) struct Series {
    name: String,
    /// In the order of their times.
    pub parts: Vec<Part>,
    /// The axis along which they are joined.
    pub time: usize,
    pub coordinates: Coordinates,
    pub warnings: Vec<String>,
}

pub(super) struct Part {
    pub path: PathBuf,
    pub label: String,
    coordinates: Coordinates,
    /// Whether its time is a scalar, which stands here as a first axis that the file does not have.
    pub has_scalar_time: bool,
}

impl Series {
    /// Orders and checks the files by the variable's coordinates, and reads none of its values.
    pub fn open(paths: &[PathBuf], name: &str) -> Result<Series> {
        let Part { label: first, coordinates: model, .. } = Part::open(paths[0].clone(), name)?;
        let time = model.series_axis().ok_or_else(|| {
            invalid!(
                "`{name}` has no time axis with dates in {first}, so its files cannot be joined"
            )
        })?;
        let mut parts = Vec::new();
        for path in paths {
            let mut part = Part::open(path.clone(), name)?;
            let label = format!("{} does not continue {first}", part.label);
            part.conform(&model, time).within(label)?;
            // One copy of a curvilinear grid is enough.
            part.coordinates.grid = Grid::default();
            parts.push(part);
        }
        parts.sort_by(|a, b| a.steps(time)[0].total_cmp(&b.steps(time)[0]));
        let mut warnings = seams(&parts, time)?;
        let mut coordinates = model;
        coordinates.axes[time] =
            Axis::joined(parts.iter().map(|part| &part.coordinates.axes[time]));
        if coordinates.grid_follows(time) {
            coordinates.grid = Grid::default();
            warnings.push(
                "its cells move with time, so their places and areas are left out".to_owned(),
            );
        }
        Ok(Series { name: name.to_owned(), parts, time, coordinates, warnings })
    }

    pub fn read(self, selection: Option<&Selection>, masks_invalid: bool) -> Result<Stored> {
        let Series { name, parts, time, coordinates, warnings } = self;
        let extents: Vec<usize> = coordinates.axes.iter().map(|axis| axis.length).collect();
        let window = super::window(selection, &extents, &coordinates)?;
        let mut stored = gather(&parts, &name, time, &window, masks_invalid)?;
        stored.warnings.extend(warnings);
        Ok(Stored { extents, window: Some(window), coordinates: Some(coordinates), ..stored })
    }
}

/// A variable's coordinates, with a scalar time as a first axis if it has no other; and whether that is so.
pub(super) fn with_time(entry: &Entry) -> (Coordinates, bool) {
    let mut coordinates = entry.coordinates(&mut Vec::new());
    let scalar = coordinates.series_axis().is_none().then(|| entry.scalar_time()).flatten();
    let has_scalar_time = scalar.is_some();
    coordinates.axes.splice(..0, scalar);
    (coordinates, has_scalar_time)
}

/// Puts NaN in place of the fill values, since each file of a series may have its own.
pub(super) fn with_nan_holes((mut values, fill_values): (Values, Vec<f64>)) -> Values {
    for cell in 0..values.len() {
        if fill_values.contains(&values.get(cell)) {
            values.set(cell, f64::NAN);
        }
    }
    values
}

impl Part {
    fn open(path: PathBuf, name: &str) -> Result<Part> {
        let (label, file) = (path.display().to_string(), format::open(&path)?);
        let variable = file.contents().find(name).within(&label)?;
        let extents = variable.extents();
        ensure!(
            !extents.is_empty(),
            "`{name}` has no axes in {label}, so its files cannot be joined"
        );
        ensure!(!extents.contains(&0), "{label}: the variable `{name}` is empty");
        let (coordinates, has_scalar_time) = with_time(&Entry { file: &*file, variable });
        Ok(Part { path, label, coordinates, has_scalar_time })
    }

    pub fn steps(&self, time: usize) -> &[f64] {
        &self.coordinates.axes[time].values
    }

    /// Checks that only time differs from `model`, and counts it in the same units.
    fn conform(&mut self, model: &Coordinates, time: usize) -> Result<()> {
        let own = &mut self.coordinates;
        let layout = |coordinates: &Coordinates| {
            let axes =
                coordinates.axes.iter().enumerate().map(|(index, axis)| match index == time {
                    true => "time".to_owned(),
                    false => format!("{} of {}", axis.name, axis.length),
                });
            text::join(axes, ", ")
        };
        ensure!(own.series_axis() == Some(time), "it lacks that time axis");
        ensure!(
            layout(own) == layout(model),
            "its axes are {}, not {}",
            layout(own),
            layout(model)
        );
        if let Some([ours, theirs]) = own.first_difference(model) {
            return Err(invalid!("it covers {ours}, not {theirs}"));
        }
        let [ours, theirs] = [own.units(), model.units()].map(|units| units.unwrap_or("none"));
        ensure!(ours == theirs, "its units are {ours}, not {theirs}");
        own.axes[time].count_like(&model.axes[time])?;
        ensure!(self.steps(time).is_sorted_by(|a, b| a < b), "its times do not increase");
        Ok(())
    }
}

/// Refuses an overlap, since the files may disagree there, and reports each gap.
fn seams(parts: &[Part], time: usize) -> Result<Vec<String>> {
    let within =
        parts.iter().flat_map(|part| part.steps(time).windows(2).map(|pair| pair[1] - pair[0]));
    let across =
        |pair: &[Part]| pair[1].steps(time)[0] - pair[0].steps(time)[pair[0].steps(time).len() - 1];
    let mut steps: Vec<f64> = within.chain(parts.windows(2).map(across)).collect();
    steps.sort_by(f64::total_cmp);
    let usual = steps.get(steps.len().saturating_sub(1) / 2).copied().unwrap_or(0.0);
    let seam = |pair: &[Part]| {
        let [before, after] = [&pair[0], &pair[1]].map(|part| &part.coordinates.axes[time]);
        let (end, start) =
            (before.describe(before.length - 1..before.length), after.describe(0..1));
        format!("{} ends at {end}, and {} starts at {start}", pair[0].label, pair[1].label)
    };
    if let Some(pair) = parts.windows(2).find(|pair| across(pair) <= 1e-6 * usual.max(0.0)) {
        return Err(invalid!(
            "the files overlap in time: {}; narrow the pattern, or trim one of them",
            seam(pair)
        ));
    }
    // Bounds show a gap even where every file has one step, and so no step is usual.
    let is_gap = |pair: &&[Part]| {
        let [before, after] = [&pair[0], &pair[1]].map(|part| &part.coordinates.axes[time].bounds);
        let are_apart = before.last().zip(after.first()).is_some_and(|(&[a, b], &[c, d])| {
            steps.len() < parts.len() && c.min(d) - a.max(b) > (GAP - 1.0) * (b - a).abs()
        });
        are_apart || across(pair) > GAP * usual
    };
    let gaps = parts.windows(2).filter(is_gap);
    Ok(gaps.map(|pair| format!("there is a gap in time: {}", seam(pair))).collect())
}

/// The window's values, with NaN in its holes.
fn gather(
    parts: &[Part],
    name: &str,
    time: usize,
    window: &[Range<usize>],
    masks_invalid: bool,
) -> Result<Stored> {
    let cells = Shape::count_cells(&window.iter().map(Range::len).collect::<Vec<_>>())?;
    let slab: usize = window[time + 1..].iter().map(Range::len).product();
    machine::check_fits_in_memory(4 * cells as u128)?;
    let mut joined = Stored::plain(Vec::new(), Values::zeros(Dtype::F32, cells));
    let mut end = 0;
    for part in parts {
        let start = end;
        end += part.steps(time).len();
        let steps = start.max(window[time].start)..end.min(window[time].end);
        if steps.is_empty() {
            continue;
        }
        let mut own = window.to_vec();
        own[time] = steps.start - start..steps.end - start;
        let own = &own[usize::from(part.has_scalar_time)..];
        let (file, mut warnings) = (format::open(&part.path)?, Vec::new());
        let entry = Entry { file: &*file, variable: file.contents().find(name)? };
        entry.coordinates(&mut warnings);
        let read = entry.values(own, masks_invalid, &mut warnings).within(&part.label)?;
        let read = with_nan_holes(read);
        if (joined.values.dtype(), read.dtype()) == (Dtype::F32, Dtype::F64) {
            machine::check_fits_in_memory(12 * cells as u128)?;
            joined.values = Values::collect(Dtype::F64, joined.values.iter());
        }
        let (run, before) = (steps.len() * slab, (steps.start - window[time].start) * slab);
        for (cell, value) in read.iter().enumerate() {
            let place = cell / run * window[time].len() * slab + before + cell % run;
            joined.values.set(place, value);
        }
        joined.warnings.extend(warnings.iter().map(|warning| format!("{}: {warning}", part.label)));
    }
    Ok(joined)
}
