//! The error field on the cells that one question reads.

use std::array::from_fn;
use std::ops::Range;

use super::ErrorField;
use super::brick::{Cell, Totals};
use super::correlation::{CLASSES, COMPONENTS};
use crate::field::{AXES, Cuboid, Index, Ranges, Region, Shape, indices};
use crate::metadata::Block;

/// A product of one set of indices on each axis. Arrays over it are in C order.
pub(crate) struct Support {
    pub cells: Vec<Cell>,
    /// The unit of the cells' numbers.
    pub scale: f64,
    pub(super) indices: [Vec<usize>; AXES],
    shape: Shape,
    /// The positions on the slowest axis at which a segment starts. Nothing is correlated across those.
    pub(super) seams: Vec<usize>,
    /// Each stretch of a row that lies in one block, with that block's place in `parts`.
    pub(super) runs: Vec<(Range<usize>, usize)>,
    pub(super) parts: Vec<Part>,
    pub(super) components: [([f64; AXES], [f64; CLASSES]); COMPONENTS],
    pub(super) slab_shares: [f32; AXES],
}

/// A block's part in the support.
pub(super) struct Part {
    /// What the block's two known sums take from a gradient. The gradient's sums with the deviations, and
    /// with those times the anomalies, become the multiples of 1 and of the anomaly to subtract.
    pub known: [[f64; 2]; 2],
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
        let (min, max) = self.metadata.range();
        let at_end = |end: f64| {
            let [mut squares, mut variances] = [0.0; 2];
            for (value, cell) in self.values_on(support).zip(&support.cells) {
                let error = value - end;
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

    /// The change in a sum with this gradient if every original moved up to the next value that it can take.
    pub fn by_one_step(&self, support: &Support, gradient: &[f64]) -> f64 {
        let resolution = self.model.resolution;
        let terms =
            self.values_on(support).zip(gradient).map(|(value, g)| g * resolution.at(value));
        if resolution.is_continuous() { 0.0 } else { terms.sum() }
    }

    fn values_on(&self, support: &Support) -> impl Iterator<Item = f64> {
        let cell = |at: Index| from_fn(|axis| support.indices[axis][at[axis]]);
        indices(support.shape.padded()).map(move |at| self.values.get(cell(at)))
    }

    pub(super) fn box_support(&self, cuboid: &Cuboid) -> Support {
        let region = Region::from_cuboid(self.metadata.shape(), *cuboid);
        self.support(&from_fn(|axis| region.ranges(axis)))
    }

    /// The ranges of each axis must be sorted and disjoint.
    pub fn support(&self, ranges: &[Ranges; AXES]) -> Support {
        let axis = self.metadata.shape().first_axis();
        let of_part = |(start, field): (Index, ErrorField)| {
            let (first, length) = (start[axis], field.metadata.shape().padded()[axis]);
            let own = |cell: usize| cell.saturating_sub(first).min(length);
            let mut ranges = ranges.clone();
            ranges[axis].iter_mut().for_each(|range| *range = own(range.start)..own(range.end));
            ranges[axis].retain(|range| !range.is_empty());
            let mut support = (!ranges[axis].is_empty()).then(|| field.own_support(&ranges))?;
            support.indices[axis].iter_mut().for_each(|index| *index += first);
            Some(support)
        };
        let supports = self.parts().filter_map(of_part);
        let mut support = supports
            .reduce(|earlier, later| earlier.followed_by(later, axis))
            .expect("no range is empty");
        let mut components = self.model.correlation.components();
        support.components = from_fn(|_| components.next().expect("there are this many"));
        Support { slab_shares: self.model.slab_shares, ..support }
    }

    /// Within one segment, and as yet with no correlations.
    fn own_support(&self, ranges: &[Ranges; AXES]) -> Support {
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
                let (brick, _, part): &mut (_, _, [f64; 3]) = covered[place]
                    .get_or_insert_with(|| (self.brick_at(index), grid.block_of(index), [0.0; 3]));
                let first = brick.shape.offset(from_fn(|a| index[a] - brick.cuboid.start[a]));
                let row = &brick.cells[first..first + length];
                for cell in row {
                    let [weight, anomaly] = [cell.deviation, cell.anomaly].map(f64::from);
                    *part = [
                        part[0] + weight,
                        part[1] + weight * anomaly,
                        part[2] + weight * anomaly * anomaly,
                    ];
                }
                runs.push((cells.len()..cells.len() + length, place));
                cells.extend_from_slice(row);
                at[3] += length;
            }
        }
        let parts = covered.into_iter().flatten().map(|(brick, number, part)| {
            let (whole, block) = (brick.totals(number), &self.metadata.blocks()[number]);
            Part::new(part, whole, block, self.model.scale)
        });
        Support {
            cells,
            scale: self.model.scale,
            indices: all,
            seams: Vec::new(),
            shape,
            runs,
            parts: parts.collect(),
            slab_shares: [0.0; AXES],
            components: [([0.0; AXES], [0.0; CLASSES]); COMPONENTS],
        }
    }
}

impl Part {
    /// `sums` are of the part's deviations times 1, the anomaly and its square.
    pub fn new(sums: [f64; 3], whole: Totals, block: &Block, scale: f64) -> Part {
        let per_level = if whole.level > 0.0 { block.cells / whole.level } else { 0.0 };
        Part {
            known: finite_population(sums, whole),
            rounding: block.bias_noise * (per_level / scale).powi(2),
        }
    }
}

/// The finite-population correction, as a change to the gradient. With `U` the block's two known sums as
/// orthonormal columns, cut down to the part, `I - U M U'` is the square root of `I - U U'` when
/// `M = 1 / (I + sqrt(I - U'U))`. `part` has the sums of deviation times 1, the anomaly and its square.
fn finite_population(part: [f64; 3], whole: Totals) -> [[f64; 2]; 2] {
    let norm = |share: f64, total: f64| if total > 0.0 { (share / total).sqrt() } else { 0.0 };
    let [level, slope] = [norm(1.0, whole.level), norm(whole.reliability, whole.slope)];
    let norms = [level * level, level * slope, slope * slope];
    let [a, b, c] = [1.0 - norms[0] * part[0], -norms[1] * part[1], 1.0 - norms[2] * part[2]];
    let root = (a * c - b * b).max(0.0).sqrt();
    let per_trace = norm(1.0, a + c + 2.0 * root);
    let [a, b, c] = [1.0 + (a + root) * per_trace, b * per_trace, 1.0 + (c + root) * per_trace];
    let [a, b, c] =
        [c * norms[0], -b * norms[1], a * norms[2]].map(|entry| entry / (a * c - b * b));
    [[a, b], [b, c]]
}

impl Support {
    /// With the next segment's cells along the slowest axis, in this one's unit.
    fn followed_by(mut self, later: Support, axis: usize) -> Support {
        let (cells, parts, ratio) = (self.cells.len(), self.parts.len(), later.scale / self.scale);
        self.cells.extend(later.cells.into_iter().map(|mut cell| {
            for number in [&mut cell.mean, &mut cell.deviation, &mut cell.anomaly] {
                *number = (f64::from(*number) * ratio) as f32;
            }
            cell
        }));
        self.parts.extend(later.parts.into_iter().map(|part| Part {
            known: from_fn(|a| from_fn(|b| part.known[a][b] / ratio.powi((1 + a + b) as i32))),
            ..part
        }));
        let moved =
            |(run, part): (Range<usize>, usize)| (run.start + cells..run.end + cells, part + parts);
        self.runs.extend(later.runs.into_iter().map(moved));
        self.seams.push(self.indices[axis].len());
        self.indices[axis].extend(&later.indices[axis]);
        Support { shape: self.shape.resized(from_fn(|axis| self.indices[axis].len())), ..self }
    }

    pub(super) fn first_axis(&self) -> usize {
        self.shape.first_axis()
    }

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
