//! The measurements behind the paper's controls, maps and comparison with QPET.

use serde::{Deserialize, Serialize};

use super::draw::Sample;
use super::{Plane, Raster, Trip};
use crate::Result;
use crate::field::{AXES, Dtype, Field, Values};
use crate::support::random::Random;
use crate::support::stats;

/// The original plus its own errors in random order. It is double precision, so adding them rounds nothing.
pub(crate) fn shuffle_errors(trip: &Trip, seed: u64) -> Result<Field> {
    let mut errors: Vec<f64> = errors(trip).filter(|error| !error.is_nan()).collect();
    Random::new(seed).shuffle(&mut errors);
    let mut errors = errors.into_iter();
    let values = trip
        .original
        .values()
        .iter()
        .map(|value| if value.is_nan() { value } else { value + errors.next().unwrap_or(0.0) });
    Field::new(trip.original.shape(), Values::collect(Dtype::F64, values))
}

fn errors(trip: &Trip) -> impl Iterator<Item = f64> {
    trip.decompressed.values().iter().zip(trip.original.values().iter()).map(|(is, was)| is - was)
}

/// How two fields, and their errors, are correlated cell by cell.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct FieldPair {
    pub fields: [String; 2],
    pub data: Option<f64>,
    pub errors: Option<f64>,
}

impl FieldPair {
    pub fn of(names: [&str; 2], [a, b]: [&Trip; 2]) -> FieldPair {
        let is_valid = |(a, b): &(f64, f64)| !(a + b).is_nan();
        FieldPair {
            fields: names.map(str::to_owned),
            data: stats::correlation(
                a.original.values().iter().zip(b.original.values().iter()).filter(is_valid),
            ),
            errors: stats::correlation(errors(a).zip(errors(b)).filter(is_valid)),
        }
    }
}

/// The errors of one plane, thinned to a size that can be drawn.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ErrorMap {
    /// The plane's rows and columns, and the block's.
    pub plane: [usize; 2],
    pub block: [usize; 2],
    /// The plane's index on the other axes.
    pub slice: Vec<usize>,
    /// The error that a level of 127 stands for.
    pub scale: f64,
    /// Evenly spaced cells, with -128 for a masked one.
    pub levels: Vec<Vec<i8>>,
    /// The plane's first row and column in the field.
    #[serde(default)]
    pub corner: [usize; 2],
    #[serde(default)]
    pub original: Option<Raster>,
}

impl ErrorMap {
    pub fn of(trip: &Trip, plane: Plane) -> Option<ErrorMap> {
        let value = |cell: usize| trip.original.values().get(cell);
        let errors = plane.sample(|cell| trip.decompressed.values().get(cell) - value(cell));
        let sizes =
            errors.iter().flatten().filter(|error| !error.is_nan()).map(|error| error.abs());
        let scale = stats::quantile(sizes, 0.995)?;
        let level = |error: &f64| {
            if error.is_nan() {
                i8::MIN
            } else {
                (127.0 * error / scale).clamp(-127.0, 127.0) as i8
            }
        };
        Some(ErrorMap {
            plane: plane.extents(),
            block: plane.axes.map(|axis| trip.survey.grid.block[axis]),
            slice: (plane.shape.first_axis()..AXES)
                .filter(|axis| !plane.axes.contains(axis))
                .map(|axis| plane.cuboid.start[axis])
                .collect(),
            corner: plane.axes.map(|axis| plane.cuboid.start[axis]),
            original: Raster::of(&plane.sample(value)),
            scale,
            levels: errors.iter().map(|row| row.iter().map(level).collect()).collect(),
        })
    }
}

/// How far errors off the grid go past the worst one on it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Exceedance {
    pub worst_on_grid: f64,
    pub worst_off_grid: f64,
    pub share_over: f64,
}

impl Exceedance {
    /// The worst error off the grid over the worst on it.
    pub fn factor(self) -> Option<f64> {
        Some(self.worst_off_grid / self.worst_on_grid).filter(|factor| factor.is_finite())
    }

    pub fn of(on_grid: &Sample, off_grid: &Sample) -> Option<Exceedance> {
        let sizes = |sample: &Sample| {
            sample.truths.iter().flatten().map(|truth| truth.error().abs()).collect::<Vec<_>>()
        };
        let (worst_on_grid, off_grid) =
            (sizes(on_grid).into_iter().reduce(f64::max)?, sizes(off_grid));
        let share_over = off_grid.iter().filter(|&&size| size > worst_on_grid).count() as f64
            / off_grid.len() as f64;
        Some(Exceedance {
            worst_on_grid,
            worst_off_grid: off_grid.into_iter().reduce(f64::max)?,
            share_over,
        })
    }
}
