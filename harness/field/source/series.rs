//! One variable spread over the files that a pattern matches, joined along time.

use std::ops::Range;
use std::path::PathBuf;

use super::{Format, Source, Stored, container, netcdf};
use crate::Result;
use crate::error::{Within, ensure, invalid};
use crate::field::coordinates::{Axis, Grid};
use crate::field::{Coordinates, Dtype, Selection, Shape, Values};
use crate::support::{machine, text};

/// A step this many times the usual one is a gap. Months differ by a tenth.
const GAP: f64 = 1.5;

struct Part {
    path: PathBuf,
    label: String,
    coordinates: Coordinates,
    /// Whether its time is a scalar, which stands here as a first axis that the file does not have.
    has_scalar_time: bool,
}

pub(super) fn read(
    source: &Source,
    paths: &[PathBuf],
    selection: Option<&Selection>,
) -> Result<Stored> {
    let name = source.variable_in(&paths[0])?;
    let Part { label: first, coordinates: model, .. } = Part::open(paths[0].clone(), &name)?;
    let time = model.series_axis().ok_or_else(|| {
        invalid!("`{name}` has no time axis with dates in {first}, so its files cannot be joined")
    })?;
    let mut parts = Vec::new();
    for path in paths {
        let mut part = Part::open(path.clone(), &name)?;
        let label = format!("{} does not continue {first}", part.label);
        part.conform(&model, time).within(label)?;
        // One copy of a curvilinear grid is enough.
        part.coordinates.grid = Grid::default();
        parts.push(part);
    }
    parts.sort_by(|a, b| a.steps(time)[0].total_cmp(&b.steps(time)[0]));
    let mut warnings = seams(&parts, time)?;
    let mut coordinates = model;
    coordinates.axes[time] = Axis::joined(parts.iter().map(|part| &part.coordinates.axes[time]));
    if coordinates.grid_follows(time) {
        coordinates.grid = Grid::default();
        warnings
            .push("its cells move with time, so their places and areas are left out".to_owned());
    }

    let extents: Vec<usize> = coordinates.axes.iter().map(|axis| axis.length).collect();
    let window = super::window(selection, &extents, &coordinates)?;
    let mut stored = gather(&parts, &name, time, &window, source.mask_invalid)?;
    stored.warnings.extend(warnings);
    Ok(Stored { extents, window: Some(window), coordinates: Some(coordinates), ..stored })
}

impl Part {
    /// Reads one cell, for the coordinates that come with it.
    fn open(path: PathBuf, name: &str) -> Result<Part> {
        let label = path.display().to_string();
        ensure!(
            Format::of(&path, None)? == Format::NetCdf,
            "{label} is not NetCDF or HDF5, so it has no times to be joined by"
        );
        if let Some(shortfall) = container::shortfall(&path) {
            return Err(invalid!("{label}: {shortfall}"));
        }
        let rank = container::with_file(&path, |file| Ok(file.find(name)?.dimensions.len()));
        let rank = rank.within(&label)?;
        ensure!(rank > 0, "`{name}` has no axes in {label}, so its files cannot be joined");
        let cell =
            netcdf::read(&path, name, Some(&by_index(&vec![0..1; rank])?), false).within(&label)?;
        let mut coordinates = cell.coordinates.unwrap_or_default();
        let scalar = match coordinates.series_axis() {
            Some(_) => None,
            None => netcdf::scalar_time(&path, name).within(&label)?,
        };
        let has_scalar_time = scalar.is_some();
        coordinates.axes.splice(..0, scalar);
        Ok(Part { path, label, coordinates, has_scalar_time })
    }

    fn steps(&self, time: usize) -> &[f64] {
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

/// The window's values. Each file has its own packing and fill values, so holes become NaN.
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
        let own = by_index(&own[usize::from(part.has_scalar_time)..])?;
        let read = netcdf::read(&part.path, name, Some(&own), masks_invalid).within(&part.label)?;
        if (joined.values.dtype(), read.values.dtype()) == (Dtype::F32, Dtype::F64) {
            machine::check_fits_in_memory(12 * cells as u128)?;
            joined.values = Values::collect(Dtype::F64, joined.values.iter());
        }
        let fills: Vec<f64> =
            Values::collect(read.values.dtype(), read.fill_values.into_iter()).iter().collect();
        let (run, before) = (steps.len() * slab, (steps.start - window[time].start) * slab);
        for (cell, value) in read.values.iter().enumerate() {
            let place = cell / run * window[time].len() * slab + before + cell % run;
            joined.values.set(place, if fills.contains(&value) { f64::NAN } else { value });
        }
        joined
            .warnings
            .extend(read.warnings.iter().map(|warning| format!("{}: {warning}", part.label)));
    }
    Ok(joined)
}

fn by_index(window: &[Range<usize>]) -> Result<Selection> {
    Selection::parse(&text::join(
        window.iter().map(|range| format!("{}:{}", range.start, range.end)),
        ",",
    ))
}
