//! The moments of known weights over a box, in constant time.

use std::array::from_fn;

use crate::field::{Field, Mask, Shape, SummedArea, indices};
use crate::qoi::{Expression, ViewId};

/// Weights that broadcast to the fields.
#[derive(Clone, Copy)]
pub(super) struct FieldWeights<'a> {
    pub values: &'a Field,
    /// Theirs, along the fields' axes.
    pub shape: Shape,
    /// Cells to leave out, besides those whose weight is missing.
    pub mask: Option<&'a Mask>,
}

/// The [`Sums`] of any box.
pub(super) struct Table {
    pub sums: SummedArea<f64, 5>,
    /// In a sum of squares below this, the table's rounding could show.
    least_squares: f64,
}

/// The valid cells' weights and their squares, what is left of each, and their number. A table's entries
/// cancel, so the first two are rounded until all of their sums are exact.
pub(super) type Sums = [f64; 5];

impl<'a> FieldWeights<'a> {
    /// `None` for a field, and for weights that move with the region.
    pub fn of(expression: &'a Expression, view: ViewId) -> Option<FieldWeights<'a>> {
        let (values, shape) = expression.weights_over_field(view)?;
        let view = expression.views[view];
        let is_fixed = view.window.is_none() && view.counts_along.is_none();
        is_fixed.then_some(FieldWeights { values, shape, mask: None })
    }

    /// The shape of their table, unless that would take over 320 MiB.
    pub fn table_shape(&self) -> Option<Shape> {
        const MOST_CELLS: usize = 1 << 23;
        let (own, of_mask) = (self.shape, self.mask.map_or(self.shape, Mask::period));
        let shape = own.resized(from_fn(|axis| own.padded()[axis].max(of_mask.padded()[axis])));
        (shape.cells() <= MOST_CELLS).then_some(shape)
    }

    /// Each weight of a table of `shape`, with NaN where a cell is not valid.
    fn spread_over(&self, shape: Shape) -> impl Iterator<Item = f64> {
        let last = self.shape.padded().map(|length| length - 1);
        indices(shape.padded()).map(move |cell| match self.mask {
            Some(mask) if mask.is_masked(mask.shape().offset(cell)) => f64::NAN,
            _ => {
                let own = from_fn(|axis| cell[axis].min(last[axis]));
                self.values.values().get(self.shape.offset(own))
            }
        })
    }
}

impl Table {
    /// `shape` is their [`FieldWeights::table_shape`].
    pub fn new(weights: FieldWeights, shape: Shape) -> Table {
        let sizes = weights.spread_over(shape).filter(|weight| !weight.is_nan()).map(f64::abs);
        let totals =
            sizes.fold([0.0; 2], |[sum, squares], size| [sum + size, squares + size * size]);
        // Adding and removing these rounds a term so that no sum of 16 corners is rounded again.
        let (rounders, mut rests) = (totals.map(|total| 32.0 * total), 0.0);
        let split = |weight: f64| {
            if weight.is_nan() {
                return Sums::default();
            }
            let terms = [weight, weight * weight];
            let coarse: [f64; 2] = from_fn(|at| terms[at] + rounders[at] - rounders[at]);
            rests += (terms[1] - coarse[1]).abs();
            [coarse[0], coarse[1], terms[0] - coarse[0], terms[1] - coarse[1], 1.0]
        };
        let sums = SummedArea::new(shape, weights.spread_over(shape).map(split));
        Table { sums, least_squares: 1e-5 * rests }
    }

    /// Whether sums stand clear of the table's rounding. If not, they are still right to within it.
    #[inline]
    pub fn is_precise(&self, &[_, squares, _, rest, _]: &Sums) -> bool {
        squares + rest >= self.least_squares
    }
}

/// The number of cells, and the mean and variance of their weights.
#[inline(always)]
pub(super) fn moments(&[sum, squares, sum_rest, squares_rest, cells]: &Sums) -> [f64; 3] {
    let per_cell = 1.0 / if cells > 0.0 { cells } else { 1.0 };
    let (mean, square) = ((sum + sum_rest) * per_cell, (squares + squares_rest) * per_cell);
    [cells, mean, if square > mean * mean { square - mean * mean } else { 0.0 }]
}
