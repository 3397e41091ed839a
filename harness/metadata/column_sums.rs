//! The vector loops of profiling: a strip's rows added up column by column.

use std::ops::Range;

use multiversion::multiversion;

use super::ripple::PERIOD;
use crate::field::{Cuboid, Element, Frame};
use crate::support::machine;

/// Columns per strip: few enough that a strip stays in cache from one pass over it to the next.
pub(super) const STRIP_COLUMNS: usize = 512;

pub(super) struct Pair<'a, A, B> {
    pub original: &'a [A],
    pub decompressed: &'a [B],
    pub frame: Frame,
}

#[derive(Default)]
pub(super) struct ColumnSums {
    pub columns: [Vec<f64>; 7],
    /// The centre of each column's block, or for phases its bias.
    pub centres: Vec<f64>,
}

impl ColumnSums {
    pub fn clear(&mut self, quantities: Range<usize>, strip: &Cuboid) {
        for sums in &mut self.columns[quantities] {
            sums.clear();
            sums.resize(strip.extents()[3], 0.0);
        }
    }

    pub fn total(&self, quantity: usize, columns: &Range<usize>) -> f64 {
        self.columns[quantity][columns.clone()].iter().sum()
    }
}

/// One cell's `e`, `y - centre` and count, which are all zero if it is masked.
#[inline(always)]
fn cell(original: f64, decompressed: f64, centre: f64) -> [f64; 3] {
    let error = decompressed - original;
    let is_masked = error.is_nan();
    let unless_masked = |value: f64| if is_masked { 0.0 } else { value };
    [unless_masked(error), unless_masked(original + 0.5 * error - centre), unless_masked(1.0)]
}

/// Adds up `y` and the count, keeps the largest `|e|`, and counts the originals that equal `origin`.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
pub(super) fn add_midpoints<A: Element, B: Element>(
    pair: &Pair<A, B>,
    part: &Cuboid,
    origin: f64,
    sums: &mut ColumnSums,
) {
    let width = part.extents()[3];
    let [midpoints, counts, largest, flats, ..] =
        sums.columns.each_mut().map(|sums| sums.as_mut_slice());
    let (midpoints, counts, largest, flats) =
        (&mut midpoints[..width], &mut counts[..width], &mut largest[..width], &mut flats[..width]);
    for row in pair.frame.rows(part) {
        let (original, decompressed) =
            (&pair.original[row.start..][..width], &pair.decompressed[row.start..][..width]);
        // This pass is the one that reads from memory, and a strip's rows are far apart.
        let ahead = row.start + 3 * pair.frame.shape.padded()[3];
        machine::prefetch(pair.original, ahead, width.min(STRIP_COLUMNS));
        machine::prefetch(pair.decompressed, ahead, width.min(STRIP_COLUMNS));
        for column in 0..width {
            let [error, midpoint, count] =
                cell(original[column].widen(), decompressed[column].widen(), 0.0);
            midpoints[column] += midpoint;
            counts[column] += count;
            largest[column] = largest[column].max(error.abs());
            flats[column] += f64::from(original[column].widen() == origin);
        }
    }
}

/// Adds up `e`, `u`, the count, `(y - centre)²`, `ee`, `eu` and `uu`.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
pub(super) fn add_error_products<A: Element, B: Element>(
    pair: &Pair<A, B>,
    part: &Cuboid,
    sums: &mut ColumnSums,
) {
    #[inline(always)]
    #[expect(
        clippy::too_many_arguments,
        reason = "separate slices tell the compiler that none overlap"
    )]
    fn add_rows<const ROWS: usize, A: Element, B: Element>(
        pair: &Pair<A, B>,
        starts: [usize; ROWS],
        centres: &[f64],
        es: &mut [f64],
        us: &mut [f64],
        ks: &mut [f64],
        dd: &mut [f64],
        ee: &mut [f64],
        eu: &mut [f64],
        uu: &mut [f64],
    ) {
        let width = centres.len();
        assert!(
            [es.len(), us.len(), ks.len(), dd.len(), ee.len(), eu.len(), uu.len()] == [width; 7]
        );
        let mut rows = [(&pair.original[..0], &pair.decompressed[..0]); ROWS];
        for (row, start) in rows.iter_mut().zip(starts) {
            *row = (&pair.original[start..][..width], &pair.decompressed[start..][..width]);
        }
        for column in 0..width {
            let centre = centres[column];
            let mut totals = [
                es[column], us[column], ks[column], dd[column], ee[column], eu[column], uu[column],
            ];
            for (original, decompressed) in &rows {
                let [e, d, k] =
                    cell(original[column].widen(), decompressed[column].widen(), centre);
                let (u, t) = (d * e, totals);
                totals = [
                    t[0] + e,
                    t[1] + u,
                    t[2] + k,
                    t[3] + d * d,
                    t[4] + e * e,
                    t[5] + e * u,
                    t[6] + u * u,
                ];
            }
            [es[column], us[column], ks[column], dd[column], ee[column], eu[column], uu[column]] =
                totals;
        }
    }
    let [es, us, ks, dd, ee, eu, uu] = &mut sums.columns;
    // Storing the seven sums costs more than the arithmetic, so it is done once for several rows.
    let starts: Vec<usize> = pair.frame.rows(part).map(|row| row.start).collect();
    let (groups, rest) = starts.as_chunks::<4>();
    for &starts in groups {
        add_rows(pair, starts, &sums.centres, es, us, ks, dd, ee, eu, uu);
    }
    for &start in rest {
        add_rows(pair, [start], &sums.centres, es, us, ks, dd, ee, eu, uu);
    }
}

/// Adds up `e`, `u` and `y - centre`.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
pub(super) fn add_errors<A: Element, B: Element>(
    pair: &Pair<A, B>,
    part: &Cuboid,
    sums: &mut ColumnSums,
) {
    let [es, us, ds, ..] = &mut sums.columns;
    for row in pair.frame.rows(part) {
        let cells =
            pair.original[row.clone()].iter().zip(&pair.decompressed[row]).zip(&sums.centres);
        for (((original, decompressed), &centre), ((es, us), ds)) in
            cells.zip(es.iter_mut().zip(us.iter_mut()).zip(ds.iter_mut()))
        {
            let [e, d, _] = cell(original.widen(), decompressed.widen(), centre);
            *es += e;
            *us += d * e;
            *ds += d;
        }
    }
}

/// Adds up `e` less its block's bias, over every [`PERIOD`]th slab along `axis`.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
pub(super) fn add_residuals<A: Element, B: Element>(
    pair: &Pair<A, B>,
    part: &Cuboid,
    axis: usize,
    sums: &mut ColumnSums,
) {
    for slab in (part.start[axis]..part.end[axis]).step_by(PERIOD) {
        let mut part = *part;
        (part.start[axis], part.end[axis]) = (slab, slab + 1);
        for row in pair.frame.rows(&part) {
            let cells =
                pair.original[row.clone()].iter().zip(&pair.decompressed[row]).zip(&sums.centres);
            for (((original, decompressed), bias), sum) in cells.zip(&mut sums.columns[0]) {
                let [error, _, count] = cell(original.widen(), decompressed.widen(), 0.0);
                *sum += error - count * bias;
            }
        }
    }
}
