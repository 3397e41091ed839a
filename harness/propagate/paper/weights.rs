//! The mean and variance of known weights over a region.

use super::tuple::Tuple;
use crate::Result;
use crate::field::Cuboid;
use crate::propagate::cells::Cells;
use crate::propagate::weights::{FieldWeights, Table, moments};
use crate::qoi::{ViewId, Windows};
use crate::support::stats;

/// One view of weights. They are read cell by cell until that has cost as much as a table of their sums.
#[derive(Default)]
pub(super) struct Weights {
    cells_read: usize,
    table: Option<Table>,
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
        let (expression, mask) = (cells.expression, cells.sole_masks[domain]);
        if expression.is_plain()
            && (mask.is_some() || expression.domains[domain].masked_views.is_empty())
            && let Some(cuboid) = windows.first_of(domain).as_cuboid()
            && let Some(table) = self.table(cuboid, || {
                Some(FieldWeights { mask, ..FieldWeights::of(expression, view)? })
            })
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
    fn table<'a>(
        &mut self,
        cuboid: &Cuboid,
        weights: impl Fn() -> Option<FieldWeights<'a>>,
    ) -> Option<&Table> {
        const READS_PER_CELL: usize = 4;
        if self.table.is_some() {
            return self.table.as_ref();
        }
        self.cells_read += cuboid.cells();
        let weights = weights()?;
        let shape = weights.table_shape()?;
        let is_repaid = shape.cells() <= self.cells_read / READS_PER_CELL;
        self.table = is_repaid.then(|| Table::new(weights, shape));
        None
    }
}
