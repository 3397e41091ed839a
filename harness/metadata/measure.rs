//! Exact statistics of every block of a round trip.
//!
//! Blocks can be a few cells wide, too short to vectorise along. So the work goes strip by strip, a
//! strip being a run of blocks along the last axis: its rows are added up column by column, and the
//! columns are then added up block by block.

use std::array::from_fn;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::column_sums::{
    ColumnSums, Pair, STRIP_COLUMNS, add_error_products, add_errors, add_midpoints, add_residuals,
};
use super::columns::CentreScale;
use super::ripple::{PERIOD, Phases};
use super::{Grid, Lattice, Moments, PaperFit, RoundTrip};
use crate::field::{Cuboid, Element, Field, Frame, Index, divisions, indices, with_both};
use crate::support::stats;

const SUB_BOXES: usize = 36;

/// One block, unquantised. See [`super::Block`] for the terms.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Measured {
    pub cells: f64,
    pub mean: f64,
    pub flat_share: f64,
    pub centre: f64,
    pub mean_square: f64,
    pub bias: f64,
    pub coupling: f64,
    /// The covariances of (e, e), (e, u) and (u, u).
    pub near: [f64; 3],
    pub far: [f64; 3],
    /// The sums of `e` less its mean, by place in the period of a [`super::Ripple`].
    pub phases: Phases<f64>,
    pub ripple: f64,
}

pub(crate) struct Survey {
    pub grid: Grid,
    pub blocks: Vec<Measured>,
    pub max_error: f64,
}

impl Measured {
    pub fn moments(&self) -> Moments {
        let offset = self.mean - self.centre;
        let (variance, covariance) =
            (self.mean_square - offset * offset, self.coupling - offset * self.bias);
        Moments::from_midpoints(self.mean, variance, covariance, self.bias, self.near[0])
    }
}

impl Survey {
    pub fn new(original: &Field, decompressed: &Field, grid: Grid) -> Survey {
        let trip = RoundTrip::of(original, decompressed, Frame::whole(grid.shape));
        Survey::of(&trip, grid, original.range().unwrap_or_default(), None)
    }

    /// Of the blocks that `trip` holds, where `range` is the whole original's. With a lattice, also adds every
    /// cell's `e`, `u` and `y - centre` to it, and fills in the blocks' phases.
    pub(super) fn of(
        trip: &RoundTrip,
        grid: Grid,
        range: (f64, f64),
        mut lattice: Option<&mut Lattice>,
    ) -> Survey {
        let mut survey = Survey { grid, blocks: Vec::new(), max_error: 0.0 };
        let scale = CentreScale::new(range);
        let blocks_per_strip = (STRIP_COLUMNS / grid.block[3]).max(1);
        let [a, b, c, d] = grid.block;
        let strips =
            Grid::new(grid.shape, [a, b, c, (d * blocks_per_strip).min(grid.shape.padded()[3])]);
        let mut sums = ColumnSums::default();
        with_both!(&*trip.original, &*trip.decompressed, original, decompressed => {
            let pair = Pair { original, decompressed, frame: trip.frame };
            for (_, strip) in strips.parts(&trip.frame.cuboid()) {
                let first = survey.blocks.len();
                survey.add_centres(&pair, &strip, &scale, &mut sums);
                measure_errors(&pair, &strip, grid.block, &mut survey.blocks[first..], &mut sums);
                if let Some(lattice) = &mut lattice {
                    for part in lattice.rows_in(&strip) {
                        sums.clear(0..3, &part);
                        add_errors(&pair, &part, &mut sums);
                        lattice.add(&part, from_fn(|quantity| &sums.columns[quantity][..]));
                    }
                    measure_phases(&pair, &strip, grid.block[3], &mut survey.blocks[first..], &mut sums);
                }
            }
        });
        survey
    }

    fn add_centres<A: Element, B: Element>(
        &mut self,
        pair: &Pair<A, B>,
        strip: &Cuboid,
        scale: &CentreScale,
        sums: &mut ColumnSums,
    ) {
        sums.clear(0..4, strip);
        sums.centres.clear();
        sums.centres.resize(strip.extents()[3], scale.origin);
        add_midpoints(pair, strip, sums);
        self.max_error = sums.columns[2].iter().copied().fold(self.max_error, f64::max);
        sums.centres.clear();
        for columns in stretches(strip.extents()[3], self.grid.block[3]) {
            let cells = sums.total(1, &columns);
            let mean = sums.total(0, &columns) / cells.max(1.0);
            let centre = scale.centre(scale.code(mean));
            sums.centres.resize(columns.end, centre);
            let flat_share = sums.total(3, &columns) / cells.max(1.0);
            self.blocks.push(Measured { cells, mean, flat_share, centre, ..Measured::default() });
        }
    }

    /// The blocks that have their full extents and a valid cell.
    pub fn full_blocks(&self) -> impl Iterator<Item = (Cuboid, &Measured)> {
        let blocks = self.grid.cuboids().zip(&self.blocks);
        blocks.filter(|(cuboid, block)| cuboid.extents() == self.grid.block && block.cells > 0.0)
    }

    /// The statistics of a box, if it is one of the blocks.
    pub fn block_at(&self, cuboid: &Cuboid) -> Option<Moments> {
        let position = from_fn(|axis| cuboid.start[axis] / self.grid.block[axis]);
        (self.grid.cuboid(position) == *cuboid)
            .then(|| self.blocks[self.grid.counts.offset(position)].moments())
    }

    /// The statistics of the whole field.
    pub fn moments(&self) -> Moments {
        let cells = self.blocks.iter().map(|block| block.cells).sum::<f64>().max(1.0);
        let average = |of: &dyn Fn(Moments) -> f64| {
            self.blocks.iter().map(|block| block.cells * of(block.moments())).sum::<f64>() / cells
        };
        let (mean, error_mean) = (average(&|block| block.mean), average(&|block| block.error_mean));
        Moments {
            mean,
            error_mean,
            variance: average(&|block| block.variance + (block.mean - mean).powi(2)),
            error_variance: average(&|block| {
                block.error_variance + (block.error_mean - error_mean).powi(2)
            }),
            covariance: average(&|block| {
                block.covariance + (block.mean - mean) * (block.error_mean - error_mean)
            }),
        }
    }

    /// Without a mask, `alpha` is the variance of the full blocks' error sums over `n` times the error variance.
    pub fn paper_fit(&self) -> PaperFit {
        let average = |of: &dyn Fn(&Measured) -> f64| {
            let values: Vec<f64> = self.full_blocks().map(|(_, block)| of(block)).collect();
            if values.is_empty() { 0.0 } else { stats::mean(&values) }
        };
        let bias = average(&|block| block.bias);
        let variance = self.moments().error_variance;
        let of_sums = average(&|block| block.cells * (block.bias - bias).powi(2));
        PaperFit {
            bias,
            alpha: if variance > 0.0 { of_sums / variance } else { 1.0 },
            block_cells: average(&|block| block.cells),
        }
    }
}

/// Fills in the error statistics of a strip's blocks, whose centres are known.
fn measure_errors<A: Element, B: Element>(
    pair: &Pair<A, B>,
    strip: &Cuboid,
    block: Index,
    blocks: &mut [Measured],
    sums: &mut ColumnSums,
) {
    let cuts = divisions(block, SUB_BOXES.min(block.iter().product::<usize>() / 2));
    let extents = strip.extents();
    let cut =
        |start: usize, length: usize, parts: usize, part: usize| start + length * part / parts;
    // For each block, sums over its sub-boxes of E, U, EE, EU, UU, kE, kU and kk.
    let mut of_sub_boxes = vec![[0.0; 8]; blocks.len()];
    sums.clear(3..7, strip);
    for part in indices([cuts[0], cuts[1], cuts[2], 1]) {
        let edge = |step: usize| -> Index {
            from_fn(|axis| {
                cut(
                    strip.start[axis],
                    extents[axis],
                    if axis == 3 { 1 } else { cuts[axis] },
                    part[axis] + step,
                )
            })
        };
        sums.clear(0..3, strip);
        add_error_products(pair, &Cuboid { start: edge(0), end: edge(1) }, sums);
        for (columns, totals) in stretches(extents[3], block[3]).zip(&mut of_sub_boxes) {
            for part in 0..cuts[3] {
                let edge = |part| cut(columns.start, columns.len(), cuts[3], part);
                let [e, u, k] =
                    from_fn(|quantity| sums.total(quantity, &(edge(part)..edge(part + 1))));
                for (total, term) in
                    totals.iter_mut().zip([e, u, e * e, e * u, u * u, k * e, k * u, k * k])
                {
                    *total += term;
                }
            }
        }
    }
    for ((block, columns), totals) in
        blocks.iter_mut().zip(stretches(extents[3], block[3])).zip(of_sub_boxes)
    {
        let cells = block.cells.max(1.0);
        let [e, u, ee, eu, uu, ke, ku, kk] = totals;
        let (m, c) = (e / cells, u / cells);
        let [dd, near_ee, near_eu, near_uu] =
            from_fn(|quantity| sums.total(3 + quantity, &columns) / cells);
        // A constant error must have no variance at all, not the subtraction's rounding.
        let variance = if near_ee - m * m > 1e-12 * m * m { near_ee - m * m } else { 0.0 };
        let near = [variance, near_eu - m * c, near_uu - c * c];
        let far = [
            ee - 2.0 * m * ke + m * m * kk,
            eu - m * ku - c * ke + m * c * kk,
            uu - 2.0 * c * ku + c * c * kk,
        ];
        let freedom = block.cells - kk / cells;
        let far = if freedom > 0.5 { far.map(|sum| sum / freedom) } else { near };
        *block = Measured { mean_square: dd, bias: m, coupling: c, near, far, ..*block };
    }
}

fn measure_phases<A: Element, B: Element>(
    pair: &Pair<A, B>,
    strip: &Cuboid,
    width: usize,
    blocks: &mut [Measured],
    sums: &mut ColumnSums,
) {
    let columns = || stretches(strip.extents()[3], width);
    sums.centres.clear();
    columns()
        .zip(&*blocks)
        .for_each(|(columns, block)| sums.centres.resize(columns.end, block.bias));
    let mut add = |part: &Cuboid, axis: usize, place: usize, sums: &mut ColumnSums| {
        sums.clear(0..1, strip);
        add_residuals(pair, part, axis, sums);
        for (columns, block) in columns().zip(&mut *blocks) {
            block.phases[axis][place] += sums.total(0, &columns);
            // The sums of any one outer axis hold every cell once, so they serve the last axis too.
            for column in columns.filter(|_| axis == 2) {
                block.phases[3][(strip.start[3] + column) % PERIOD] += sums.columns[0][column];
            }
        }
    };
    for axis in (0..3).filter(|&axis| axis == 2 || strip.extents()[axis] > 1) {
        for first in (strip.start[axis]..strip.end[axis]).take(PERIOD) {
            let mut part = *strip;
            part.start[axis] = first;
            add(&part, axis, first % PERIOD, sums);
        }
    }
}

fn stretches(length: usize, step: usize) -> impl Iterator<Item = Range<usize>> {
    (0..length).step_by(step).map(move |start| start..length.min(start + step))
}
