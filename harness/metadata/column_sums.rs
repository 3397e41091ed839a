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
    /// What each column is measured from: its block's centre or bias, or the value of a flat cell.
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

/// Folds some rows into the first `N` quantities. `add` takes a column's sums, a cell's original and
/// decompressed value, and the column's centre. Storing the sums costs more than the arithmetic, so it is
/// done once for `ROWS` rows.
#[inline(always)]
fn fold_rows<const N: usize, const ROWS: usize, A: Element, B: Element>(
    pair: &Pair<A, B>,
    rows: impl Iterator<Item = Range<usize>>,
    sums: &mut ColumnSums,
    add: impl Fn([f64; N], [f64; 3]) -> [f64; N] + Copy,
) {
    let (mut starts, mut held) = ([0; ROWS], 0);
    for row in rows {
        (starts[held], held) = (row.start, (held + 1) % starts.len());
        if held == 0 {
            let [a, b, c, d, e, f, g] = &mut sums.columns;
            fold_group(pair, starts, &sums.centres, add, a, b, c, d, e, f, g);
        }
    }
    for &start in &starts[..held] {
        let [a, b, c, d, e, f, g] = &mut sums.columns;
        fold_group(pair, [start], &sums.centres, add, a, b, c, d, e, f, g);
    }
}

#[inline(always)]
#[expect(
    clippy::too_many_arguments,
    reason = "separate slices tell the compiler that none overlap"
)]
fn fold_group<const N: usize, const ROWS: usize, A: Element, B: Element>(
    pair: &Pair<A, B>,
    starts: [usize; ROWS],
    centres: &[f64],
    add: impl Fn([f64; N], [f64; 3]) -> [f64; N],
    a: &mut [f64],
    b: &mut [f64],
    c: &mut [f64],
    d: &mut [f64],
    e: &mut [f64],
    f: &mut [f64],
    g: &mut [f64],
) {
    let (width, columns) = (centres.len(), &mut [a, b, c, d, e, f, g][..N]);
    assert!(columns.iter().all(|sums| sums.len() == width));
    let mut rows = [(&pair.original[..0], &pair.decompressed[..0]); ROWS];
    for (row, start) in rows.iter_mut().zip(starts) {
        *row = (&pair.original[start..][..width], &pair.decompressed[start..][..width]);
    }
    for column in 0..width {
        let mut totals = [0.0; N];
        for at in 0..N {
            totals[at] = columns[at][column];
        }
        for (original, decompressed) in &rows {
            totals = add(
                totals,
                [original[column].widen(), decompressed[column].widen(), centres[column]],
            );
        }
        for at in 0..N {
            columns[at][column] = totals[at];
        }
    }
}

/// Adds up `y` and the count, keeps the largest `|e|`, and counts the originals that equal their centre.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
pub(super) fn add_midpoints<A: Element, B: Element>(
    pair: &Pair<A, B>,
    part: &Cuboid,
    sums: &mut ColumnSums,
) {
    // This pass is the one that reads from memory, which is fastest a row at a time. A strip's rows are far apart.
    let rows = pair.frame.rows(part).inspect(|row| {
        let (ahead, width) =
            (row.start + 4 * pair.frame.shape.padded()[3], row.len().min(STRIP_COLUMNS));
        machine::prefetch(pair.original, ahead, width);
        machine::prefetch(pair.decompressed, ahead, width);
    });
    fold_rows::<_, 1, A, B>(
        pair,
        rows,
        sums,
        #[inline(always)]
        |[midpoints, counts, largest, flats], [original, decompressed, centre]| {
            let [error, midpoint, count] = cell(original, decompressed, 0.0);
            let largest = if error.abs() > largest { error.abs() } else { largest };
            [midpoints + midpoint, counts + count, largest, flats + f64::from(original == centre)]
        },
    );
}

/// Adds up `e`, `u`, the count, `(y - centre)²`, `ee`, `eu` and `uu`.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
pub(super) fn add_error_products<A: Element, B: Element>(
    pair: &Pair<A, B>,
    part: &Cuboid,
    sums: &mut ColumnSums,
) {
    fold_rows::<_, 4, A, B>(
        pair,
        pair.frame.rows(part),
        sums,
        #[inline(always)]
        |t: [f64; 7], [original, decompressed, centre]| {
            let [e, d, k] = cell(original, decompressed, centre);
            let u = d * e;
            [t[0] + e, t[1] + u, t[2] + k, t[3] + d * d, t[4] + e * e, t[5] + e * u, t[6] + u * u]
        },
    );
}

/// Adds up `e`, `u` and `y - centre`.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
pub(super) fn add_errors<A: Element, B: Element>(
    pair: &Pair<A, B>,
    part: &Cuboid,
    sums: &mut ColumnSums,
) {
    fold_rows::<_, 4, A, B>(
        pair,
        pair.frame.rows(part),
        sums,
        #[inline(always)]
        |[es, us, ds], [original, decompressed, centre]| {
            let [e, d, _] = cell(original, decompressed, centre);
            [es + e, us + d * e, ds + d]
        },
    );
}

/// Adds up `e` less its centre, over every [`PERIOD`]th slab along `axis`.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
pub(super) fn add_residuals<A: Element, B: Element>(
    pair: &Pair<A, B>,
    part: &Cuboid,
    axis: usize,
    sums: &mut ColumnSums,
) {
    let rows = (part.start[axis]..part.end[axis]).step_by(PERIOD).flat_map(|slab| {
        let mut part = *part;
        (part.start[axis], part.end[axis]) = (slab, slab + 1);
        pair.frame.rows(&part)
    });
    fold_rows::<_, 4, A, B>(
        pair,
        rows,
        sums,
        #[inline(always)]
        |[sum], [original, decompressed, bias]| {
            let [error, _, count] = cell(original, decompressed, 0.0);
            [sum + (error - count * bias)]
        },
    );
}
