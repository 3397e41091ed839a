//! The mean and variance of known weights over a region.

use std::array::from_fn;

use super::tuple::Tuple;
use crate::Result;
use crate::field::{Cuboid, Field, Shape};
use crate::propagate::cells::Cells;
use crate::qoi::{Total, ViewId, Windows};
use crate::support::stats;

/// One view of weights. They are read cell by cell until that has cost as much as a table of their sums.
#[derive(Default)]
pub(super) struct Weights {
    cells_read: usize,
    table: Option<Table>,
}

/// A summed-area table of the weights and their squares, in twice the precision because its entries cancel.
struct Table {
    shape: Shape,
    sums: Vec<[Total; 2]>,
}

impl Weights {
    #[inline(never)]
    pub fn tuple(
        &mut self,
        cells: &Cells,
        windows: &Windows,
        domain: usize,
        view: ViewId,
    ) -> Result<Tuple> {
        let (expression, region) = (cells.expression, windows.first_of(domain));
        let is_plain = expression.is_plain() && expression.domains[domain].masked_views.is_empty();
        let cuboid = region.as_cuboid().filter(|_| is_plain);
        if let Some(tuple) = cuboid.and_then(|cuboid| self.table.as_ref()?.tuple(cuboid)) {
            return Ok(tuple);
        }
        if cuboid.is_some() && self.table.is_none() {
            self.cells_read += region.cells();
            let weights = expression.weights_over_field(view);
            self.table =
                weights.and_then(|(weights, shape)| Table::new(weights, shape, self.cells_read));
        }
        let mut weights = Vec::new();
        for tile in windows.tiles(domain, &[]) {
            weights.extend(cells.weights(windows, domain, &tile, view)?);
        }
        Ok(Tuple { variance: stats::variance(&weights), ..Tuple::constant(stats::mean(&weights)) })
    }
}

impl Table {
    /// `None` if it would take over 256 MiB, or longer than reading `cells_read` weights did.
    fn new(weights: &Field, shape: Shape, cells_read: usize) -> Option<Table> {
        const MOST_CELLS: usize = 1 << 23;
        const READS_PER_CELL: usize = 4;
        (shape.cells() <= MOST_CELLS.min(cells_read / READS_PER_CELL)).then(|| {
            let weights = (0..shape.cells()).map(|cell| weights.values().get(cell));
            let mut sums: Vec<_> =
                weights.map(|weight| [weight, weight * weight].map(Total::of)).collect();
            shape.accumulate(&mut sums, |a, b| from_fn(|power| a[power].plus(1.0, b[power])));
            Table { shape, sums }
        })
    }

    /// `None` where the weights are so small that the table's rounding could show.
    fn tuple(&self, cuboid: &Cuboid) -> Option<Tuple> {
        let repeats = |axis: usize| self.shape.padded()[axis] == 1;
        let own = Cuboid {
            start: from_fn(|axis| if repeats(axis) { 0 } else { cuboid.start[axis] }),
            end: from_fn(|axis| if repeats(axis) { 1 } else { cuboid.end[axis] }),
        };
        let mut totals = [Total::default(); 2];
        own.corners(self.shape, |corner, is_negative| {
            let sign = if is_negative { -1.0 } else { 1.0 };
            totals = from_fn(|power| totals[power].plus(sign, self.sums[corner][power]));
        });
        let [mean, square] = totals.map(|total| total.value() / own.cells() as f64);
        let variance = (square - mean * mean).max(0.0);
        (totals[1].value() > 1e-14 * self.sums.last()?[1].value())
            .then(|| Tuple { variance, ..Tuple::constant(mean) })
    }
}
