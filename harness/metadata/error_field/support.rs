//! The error field on the cells that one question reads.

use std::array::from_fn;
use std::ops::Range;
use std::sync::Arc;

use super::ErrorField;
use super::bands::{self, Band};
use super::brick::{Brick, Totals};
use super::cells::Cells;
use super::correlation::{CLASSES, COMPONENTS};
use super::positions::Positions;
use crate::field::{AXES, Cuboid, Frame, Index, Ranges, Region, Shape, indices};
use crate::metadata::Block;

/// A row is asked for this early, since the processor cannot see it coming.
const ROWS_AHEAD: usize = 4;

/// A product of one set of indices on each axis. Arrays over it are in C order.
pub(crate) struct Support {
    pub cells: Cells,
    /// The unit of the cells' numbers.
    pub scale: f64,
    pub(super) indices: [Vec<usize>; AXES],
    shape: Shape,
    /// The positions on the slowest axis at which a segment starts. Nothing is correlated across those.
    seams: Vec<usize>,
    pub(super) bands: Vec<Band>,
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
    /// Whether the block has a patch of zeros.
    pub has_zeros: bool,
}

impl ErrorField<'_> {
    /// The change in a sum with this gradient if every original moved up to the next value that it can take.
    pub fn by_one_step(&self, support: &Support, gradient: &[f64]) -> f64 {
        let resolution = self.model.resolution;
        let terms =
            self.values_on(support).zip(gradient).map(|(value, g)| g * resolution.at(value));
        if resolution.is_continuous() { 0.0 } else { terms.sum() }
    }

    pub(super) fn values_on(&self, support: &Support) -> impl Iterator<Item = f64> {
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
        let (grid, layout) = (self.metadata.grid(), &self.metadata.bricks.layout);
        let all: [Vec<usize>; AXES] =
            from_fn(|axis| ranges[axis].iter().cloned().flatten().collect());
        let shape = grid.shape.resized(from_fn(|axis| all[axis].len()));
        let in_blocks: [Vec<&[usize]>; AXES] =
            from_fn(|axis| by_sides(&all[axis], grid.block[axis]).collect());
        // For each index, how many other blocks come before its own.
        let places: [Vec<usize>; AXES - 1] = from_fn(|axis| {
            let blocks = in_blocks[axis].iter().enumerate();
            blocks.flat_map(|(place, cells)| cells.iter().map(move |_| place)).collect()
        });
        let touched = shape.resized(from_fn(|axis| in_blocks[axis].len()));
        let widths: Arc<[usize]> = in_blocks[3].iter().map(|cells| cells.len()).collect();
        let stretches: Vec<&[usize]> = by_sides(&all[3], layout.block[3])
            .flat_map(|cells| cells.chunk_by(|a, b| a + 1 == *b))
            .collect();
        let held =
            self.bricks_under(from_fn(|axis| by_sides(&all[axis], layout.block[axis]).collect()));

        let (mut cells, mut bands) = (Cells::default(), Vec::<Band>::new());
        let (mut bricks, [a, b, c, width]) = (Vec::<&Brick>::new(), shape.padded());
        for [a, b, c, _] in indices([a, b, c, 1]) {
            let first = |stretch: &[usize]| [all[0][a], all[1][b], all[2][c], stretch[0]];
            let first_part = touched.offset([places[0][a], places[1][b], places[2][c], 0]);
            match bands.last_mut().filter(|band| band.first_part == first_part) {
                Some(band) => band.cells.end += width,
                None => {
                    bands.push(Band {
                        cells: cells.len()..cells.len() + width,
                        first_part,
                        widths: widths.clone(),
                    });
                    bricks.clear();
                    bricks.extend(stretches.iter().map(|stretch| held.at(first(stretch))));
                }
            }
            for (stretch, brick) in stretches.iter().zip(&bricks) {
                let start = Frame::of(&brick.cuboid, shape).offset(first(stretch));
                if c + ROWS_AHEAD < all[2].len() {
                    brick
                        .cells
                        .prefetch(start + ROWS_AHEAD * brick.shape.strides()[2], stretch.len());
                }
                cells.append(&brick.cells, start..start + stretch.len(), shape.cells());
            }
        }
        let terms = |row: Range<usize>| {
            let pairs = cells.deviations[row.clone()].iter().zip(&cells.anomalies[row]);
            pairs.map(|(&deviation, &anomaly)| (f64::from(deviation), f64::from(anomaly)))
        };
        let sums = [
            bands::sums(&bands, |row| terms(row).map(|(weight, _)| weight)),
            bands::sums(&bands, |row| terms(row).map(|(weight, anomaly)| weight * anomaly)),
            bands::sums(&bands, |row| {
                terms(row).map(|(weight, anomaly)| weight * anomaly * anomaly)
            }),
        ];
        let parts = indices(touched.padded()).enumerate().map(|(part, place)| {
            let cell = from_fn(|axis| in_blocks[axis][place[axis]][0]);
            let number = grid.block_of(cell);
            let (whole, block) = (held.at(cell).totals(number), &self.metadata.blocks()[number]);
            Part::new(from_fn(|power| sums[power][part]), whole, block, self.model.scale)
        });
        let parts = parts.collect();
        Support {
            cells,
            scale: self.model.scale,
            indices: all,
            seams: Vec::new(),
            shape,
            bands,
            parts,
            slab_shares: [0.0; AXES],
            components: [([0.0; AXES], [0.0; CLASSES]); COMPONENTS],
        }
    }
}

/// Sorted indices, cut at the multiples of `side`.
fn by_sides(mut indices: &[usize], side: usize) -> impl Iterator<Item = &[usize]> {
    std::iter::from_fn(move || {
        let end = (indices.first()? + 1).next_multiple_of(side);
        indices.split_off(..indices.partition_point(|&index| index < end))
    })
}

impl Part {
    /// `sums` are of the part's deviations times 1, the anomaly and its square.
    pub fn new(sums: [f64; 3], whole: Totals, block: &Block, scale: f64) -> Part {
        let per_level = if whole.level > 0.0 { block.cells / whole.level } else { 0.0 };
        Part {
            known: finite_population(sums, whole),
            rounding: block.bias_noise * (per_level / scale).powi(2),
            has_zeros: block.flat_share > 0.0,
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
    fn followed_by(mut self, mut later: Support, axis: usize) -> Support {
        let (cells, parts, ratio) = (self.cells.len(), self.parts.len(), later.scale / self.scale);
        let Cells { means, deviations, anomalies, .. } = &mut later.cells;
        for number in [means, deviations, anomalies].into_iter().flatten() {
            *number = (f64::from(*number) * ratio) as f32;
        }
        self.cells.extend(later.cells);
        self.parts.extend(later.parts.into_iter().map(|part| Part {
            known: from_fn(|a| from_fn(|b| part.known[a][b] / ratio.powi((1 + a + b) as i32))),
            ..part
        }));
        self.bands.extend(later.bands.into_iter().map(|band| Band {
            cells: band.cells.start + cells..band.cells.end + cells,
            first_part: band.first_part + parts,
            ..band
        }));
        self.seams.push(self.indices[axis].len());
        self.indices[axis].extend(&later.indices[axis]);
        Support { shape: self.shape.resized(from_fn(|axis| self.indices[axis].len())), ..self }
    }

    /// Along an axis, how far each index is from the one before, or `None` where nothing is correlated with it.
    pub(super) fn gaps(&self, axis: usize) -> impl Iterator<Item = Option<usize>> {
        let (indices, has_seams) = (&self.indices[axis], axis == self.shape.first_axis());
        let is_first = move |at: usize| at == 0 || has_seams && self.seams.contains(&at);
        (0..indices.len()).map(move |at| (!is_first(at)).then(|| indices[at] - indices[at - 1]))
    }

    /// How far a position moves for one step along an axis.
    pub fn stride(&self, axis: usize) -> usize {
        self.shape.strides()[axis]
    }

    /// Of a box's cells, which must all be in the support.
    pub fn positions(&self, cuboid: &Cuboid) -> Positions {
        let place = |axis: usize| self.indices[axis].partition_point(|&i| i < cuboid.start[axis]);
        Cuboid::at(from_fn(place), cuboid.extents()).rows(self.shape).collect()
    }
}
