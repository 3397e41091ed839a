//! A plane through a field, and its values thinned to a size that can be stored and drawn.

use std::array::from_fn;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::error::invalid;
use crate::field::{AXES, Cuboid, Region, Shape};
use crate::support::text;

/// A figure has under two pixels for each of these.
const MOST_CELLS_ACROSS: usize = 320;

#[derive(Clone, Copy)]
pub(crate) struct Plane {
    pub shape: Shape,
    pub cuboid: Cuboid,
    /// The axes of its rows and of its columns.
    pub axes: [usize; 2],
}

impl Plane {
    /// Along the last two long axes, half way through the others. A line has none.
    pub fn middle(shape: Shape) -> Option<Plane> {
        let extents = shape.padded();
        let axes: [usize; 2] = *long_axes(&Cuboid::whole(shape)).last_chunk()?;
        let start = from_fn(|axis| if axes.contains(&axis) { 0 } else { extents[axis] / 2 });
        let extents = from_fn(|axis| if axes.contains(&axis) { extents[axis] } else { 1 });
        Some(Plane { shape, cuboid: Cuboid::at(start, extents), axes })
    }

    /// The plane, or the part of one, that a region in indices names.
    pub fn parse(region: &str, shape: Shape) -> Result<Plane> {
        let cuboid = Region::parse(region, shape, None)?.as_cuboid().copied();
        let plane = cuboid.and_then(|cuboid| {
            Some(Plane { shape, cuboid, axes: long_axes(&cuboid).try_into().ok()? })
        });
        plane.ok_or_else(|| {
            invalid!(
                "`{region}` is not a plane of a {shape} field; give unbroken ranges on two axes, and one index on each other"
            )
        })
    }

    pub fn extents(&self) -> [usize; 2] {
        self.axes.map(|axis| self.cuboid.extents()[axis])
    }

    /// As a user would write it.
    pub fn label(&self) -> String {
        let along = |axis: usize| match (self.cuboid.start[axis], self.cuboid.end[axis]) {
            (start, end) if end == start + 1 => start.to_string(),
            (start, end) => format!("{start}:{end}"),
        };
        format!("[{}]", text::join((self.shape.first_axis()..AXES).map(along), ", "))
    }

    /// Rows of what `of` gives at the offsets of evenly spaced cells.
    pub fn sample(&self, of: impl Fn(usize) -> f64) -> Vec<Vec<f64>> {
        // Compressors work on grids of powers of two, and an even step would see only one phase of them.
        let spaced = |axis: usize| {
            let cells = self.cuboid.start[axis]..self.cuboid.end[axis];
            let step = cells.len().div_ceil(MOST_CELLS_ACROSS) | 1;
            cells.step_by(step)
        };
        let [down, across] = self.axes;
        let value = |row: usize, column: usize| {
            let mut cell = self.cuboid.start;
            (cell[down], cell[across]) = (row, column);
            of(self.shape.offset(cell))
        };
        spaced(down).map(|row| spaced(across).map(|column| value(row, column)).collect()).collect()
    }
}

fn long_axes(cuboid: &Cuboid) -> Vec<usize> {
    (0..AXES).filter(|&axis| cuboid.extents()[axis] > 1).collect()
}

/// Rows of values, kept to 16 bits of their range.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Raster {
    pub range: [f64; 2],
    columns: usize,
    /// Little-endian levels, in base 64.
    levels: String,
}

impl Raster {
    const MASKED: u16 = u16::MAX;
    const TOP: f64 = (Raster::MASKED - 1) as f64;

    /// `None` if every cell is masked.
    pub fn of(rows: &[Vec<f64>]) -> Option<Raster> {
        let valid = || rows.iter().flatten().copied().filter(|value| value.is_finite());
        let (low, high) = (valid().reduce(f64::min)?, valid().reduce(f64::max)?);
        let level = |value: &f64| match value.is_finite() {
            true => (Raster::TOP * (value - low) / (high - low)).round() as u16,
            false => Raster::MASKED,
        };
        let bytes: Vec<u8> = rows.iter().flatten().map(level).flat_map(u16::to_le_bytes).collect();
        let levels = BASE64_STANDARD.encode(bytes);
        Some(Raster { range: [low, high], columns: rows[0].len(), levels })
    }

    /// A masked cell is NaN.
    pub fn rows(&self) -> Vec<Vec<f64>> {
        let [low, high] = self.range;
        let value = |bytes: &[u8; 2]| match u16::from_le_bytes(*bytes) {
            Raster::MASKED => f64::NAN,
            level => low + (high - low) * f64::from(level) / Raster::TOP,
        };
        let bytes = BASE64_STANDARD.decode(&self.levels).unwrap_or_default();
        let rows = bytes.as_chunks().0.chunks(self.columns.max(1));
        rows.map(|row| row.iter().map(value).collect()).collect()
    }
}
