//! The error field on the cells that one question reads.

use std::array::from_fn;
use std::ops::Range;

use super::ErrorField;
use super::brick::{Cell, Totals};
use super::correlation::{CLASSES, COMPONENTS};
use crate::field::{AXES, Cuboid, Index, Ranges, Shape, indices};

/// A product of one set of indices on each axis. Arrays over it are in C order.
pub(crate) struct Support {
    pub cells: Vec<Cell>,
    /// The unit of the cells' numbers.
    pub scale: f64,
    pub(super) indices: [Vec<usize>; AXES],
    shape: Shape,
    /// Each stretch of a row that lies in one block, with that block's place in `parts`.
    pub(super) runs: Vec<(Range<usize>, usize)>,
    pub(super) parts: Vec<Part>,
    pub(super) components: [([f64; AXES], [f64; CLASSES]); COMPONENTS],
    pub(super) slab_shares: [f32; AXES],
}

/// What the known sums of a block take from a gradient over its part in the support.
#[derive(Clone, Copy, Default)]
pub(super) struct Part {
    pub level: f64,
    pub slope: f64,
    /// The variance of the rounding in the block's stored mean, per squared sum of gradient times deviation.
    pub rounding: f64,
}

/// The case that every original in a support is at one end of the field's range, as under a clear sky.
/// No smooth distribution gives that any weight, and a variance or a count of wet cells turns on it.
#[derive(Clone, Copy)]
pub(crate) struct Flat {
    pub value: f64,
    /// The root mean square of the standardised residuals that it would take.
    pub score: f64,
}

impl ErrorField<'_> {
    /// `None` if some value is too far from both ends.
    pub fn flat(&self, support: &Support) -> Option<Flat> {
        let ((min, max), shape) = (self.metadata.range(), self.metadata.shape());
        let at_end = |end: f64| {
            let [mut squares, mut variances] = [0.0; 2];
            for (at, cell) in indices(support.shape.padded()).zip(&support.cells) {
                let offset = shape.offset(from_fn(|axis| support.indices[axis][at[axis]]));
                let error = self.values.values().get(offset) - end;
                if error.abs() > self.metadata.max_error() {
                    return None;
                } else if cell.deviation > 0.0 {
                    squares += (error / support.scale - f64::from(cell.mean)).powi(2);
                    variances += f64::from(cell.deviation).powi(2);
                }
            }
            (variances > 0.0).then(|| Flat { value: end, score: (squares / variances).sqrt() })
        };
        at_end(min).or_else(|| at_end(max))
    }

    /// The ranges of each axis must be sorted and disjoint.
    pub fn support(&self, ranges: &[Ranges; AXES]) -> Support {
        let grid = self.metadata.grid();
        let all: [Vec<usize>; AXES] =
            from_fn(|axis| ranges[axis].iter().cloned().flatten().collect());
        let shape = grid.shape.resized(from_fn(|axis| all[axis].len()));
        // For each index, how many other blocks come before its own.
        let places: [Vec<usize>; AXES] = from_fn(|axis| {
            let blocks = all[axis].chunk_by(|a, b| a / grid.block[axis] == b / grid.block[axis]);
            blocks.enumerate().flat_map(|(place, cells)| cells.iter().map(move |_| place)).collect()
        });
        let touched = shape.resized(from_fn(|axis| places[axis][all[axis].len() - 1] + 1));
        let stretches: Vec<usize> = all[3]
            .chunk_by(|a, b| a + 1 == *b && b % grid.block[3] != 0)
            .map(<[usize]>::len)
            .collect();
        let (mut cells, mut runs) = (Vec::with_capacity(shape.cells()), Vec::new());
        let mut covered = vec![None; touched.cells()];
        let [a, b, c, _] = shape.padded();
        for mut at in indices([a, b, c, 1]) {
            for &length in &stretches {
                let index: Index = from_fn(|axis| all[axis][at[axis]]);
                let place = touched.offset(from_fn(|axis| places[axis][at[axis]]));
                let (brick, _, part): &mut (_, _, Totals) =
                    covered[place].get_or_insert_with(|| {
                        (self.brick_at(index), grid.block_of(index), Totals::default())
                    });
                let first = brick.shape.offset(from_fn(|a| index[a] - brick.cuboid.start[a]));
                let row = &brick.cells[first..first + length];
                for cell in row {
                    part.level += f64::from(cell.deviation);
                    part.slope += f64::from(cell.deviation) * f64::from(cell.anomaly).powi(2);
                }
                runs.push((cells.len()..cells.len() + length, place));
                cells.extend_from_slice(row);
                at[3] += length;
            }
        }
        let parts = covered.into_iter().flatten().map(|(brick, number, part)| {
            let (whole, block) = (brick.totals(number), &self.metadata.blocks()[number]);
            // The finite-population correction, as a change to the gradient.
            let taken = |part: f64, whole: f64, reliability: f64| match part > 0.0 {
                true => (1.0 - (1.0 - reliability * part / whole).max(0.0).sqrt()) / part,
                false => 0.0,
            };
            let per_level = if whole.level > 0.0 { block.cells / whole.level } else { 0.0 };
            Part {
                level: taken(part.level, whole.level, 1.0),
                slope: taken(part.slope, whole.slope, whole.reliability),
                rounding: block.bias_noise * (per_level / self.model.scale).powi(2),
            }
        });
        let mut components = self.model.correlation.components();
        Support {
            cells,
            scale: self.model.scale,
            indices: all,
            shape,
            runs,
            parts: parts.collect(),
            slab_shares: self.model.slab_shares,
            components: from_fn(|_| components.next().expect("there are this many")),
        }
    }
}

impl Support {
    /// How far a position moves for one step along an axis.
    pub fn stride(&self, axis: usize) -> usize {
        self.shape.strides()[axis]
    }

    /// The positions of a box's cells, which must all be in the support.
    pub fn positions(&self, cuboid: &Cuboid) -> impl Iterator<Item = usize> + use<> {
        let place = |axis: usize| self.indices[axis].partition_point(|&i| i < cuboid.start[axis]);
        Cuboid::at(from_fn(place), cuboid.extents()).offsets(self.shape)
    }
}
