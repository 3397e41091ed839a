//! The mean and variance of known weights over a region.

use super::tuple::Tuple;
use crate::Result;
use crate::field::{Cuboid, Mask};
use crate::propagate::cells::Cells;
use crate::propagate::weights::{FieldWeights, Table, moments};
use crate::qoi::{Expression, ViewId, Windows};
use crate::support::stats;

/// One view of weights under one mask. They are read cell by cell until that has cost as much as a table of their sums.
pub(super) struct Weights<'a> {
    view: ViewId,
    mask: Option<&'a Mask>,
    cells_read: usize,
    table: Option<Table>,
}

impl<'a> Weights<'a> {
    /// Where these are among `all`, to which they are added if they are new.
    pub fn place(all: &mut Vec<Weights<'a>>, view: ViewId, mask: Option<&'a Mask>) -> usize {
        all.iter().position(|known| (known.view, known.mask) == (view, mask)).unwrap_or_else(|| {
            all.push(Weights { view, mask, cells_read: 0, table: None });
            all.len() - 1
        })
    }

    #[inline(never)]
    pub fn tuple(&mut self, cells: &Cells, windows: &Windows, domain: usize) -> Result<Tuple> {
        let (expression, view) = (cells.expression, self.view);
        if expression.is_plain()
            && (self.mask.is_some() || expression.domains[domain].masked_views.is_empty())
            && let Some(cuboid) = windows.first_of(domain).as_cuboid()
            && let Some(table) = self.table(expression, cuboid)
            && let (sums, _) = table.sums.sum(cuboid)
            && table.is_precise(&sums)
        {
            let [_, mean, variance] = moments(&sums);
            return Ok(Tuple { variance, ..Tuple::constant(mean) });
        }
        let mut weights = Vec::new();
        for tile in windows.tiles(domain, &[]) {
            weights.extend(cells.weights(windows, domain, &tile, view)?);
        }
        Ok(Tuple { variance: stats::variance(&weights), ..Tuple::constant(stats::mean(&weights)) })
    }

    /// While there is none, the caller is taken to read the box's weights itself.
    #[inline]
    fn table(&mut self, expression: &Expression, cuboid: &Cuboid) -> Option<&Table> {
        const READS_PER_CELL: usize = 4;
        if self.table.is_some() {
            return self.table.as_ref();
        }
        self.cells_read += cuboid.cells();
        let weights = FieldWeights { mask: self.mask, ..FieldWeights::of(expression, self.view)? };
        let shape = weights.table_shape()?;
        let is_repaid = shape.cells() <= self.cells_read / READS_PER_CELL;
        self.table = is_repaid.then(|| Table::new(weights, shape));
        None
    }
}
