//! What is known of each cell's error, as one array for each quantity.

use std::ops::Range;

use crate::field::AXES;
use crate::support::machine;

/// In units of the model's scale. A masked cell has zero in all.
#[derive(Clone, Debug, Default)]
pub(crate) struct Cells {
    pub means: Vec<f32>,
    pub deviations: Vec<f32>,
    /// The value less its block's mean, which is weighted by the deviations.
    pub(super) anomalies: Vec<f32>,
    /// Of persistence.
    pub(super) classes: Vec<u8>,
    /// Empty for an axis that is too short to have any.
    pub(super) curvatures: [Vec<i8>; AXES],
}

/// Runs a statement on each array of one `Cells`, with the same array of another.
macro_rules! for_each_array {
    ($to:ident in $target:expr, $from:ident in $source:expr => $body:expr) => {{
        let (target, source): (&mut Cells, &Cells) = ($target, $source);
        let floats = [&mut target.means, &mut target.deviations, &mut target.anomalies];
        for ($to, $from) in
            floats.into_iter().zip([&source.means, &source.deviations, &source.anomalies])
        {
            $body;
        }
        let ($to, $from) = (&mut target.classes, &source.classes);
        $body;
        for ($to, $from) in target.curvatures.iter_mut().zip(&source.curvatures) {
            if !$from.is_empty() {
                $body;
            }
        }
    }};
}

impl Cells {
    /// The most memory that one takes.
    pub(super) const BYTES_PER_CELL: usize = 3 * size_of::<f32>() + 1 + AXES;

    pub fn len(&self) -> usize {
        self.means.len()
    }

    /// Adds some of another's cells, on the way to `total` of them.
    pub(super) fn append(&mut self, other: &Cells, cells: Range<usize>, total: usize) {
        for_each_array!(to in self, from in other => {
            to.reserve_exact(total - to.len());
            to.extend_from_slice(&from[cells.clone()])
        });
    }

    /// Adds all of another's cells. Either may be too short for curvatures that the other has.
    pub(super) fn extend(&mut self, mut other: Cells) {
        let lengths = [self.len(), other.len()];
        for (own, others) in self.curvatures.iter_mut().zip(&mut other.curvatures) {
            own.resize(lengths[0], 0);
            others.resize(lengths[1], 0);
        }
        self.append(&other, 0..lengths[1], lengths[0] + lengths[1]);
    }

    /// Asks for some cells to be brought into the cache.
    pub(super) fn prefetch(&self, start: usize, length: usize) {
        for floats in [&self.means, &self.deviations, &self.anomalies] {
            machine::prefetch(floats, start, length);
        }
        machine::prefetch(&self.classes, start, length);
        for curvatures in self.curvatures.iter().filter(|all| !all.is_empty()) {
            machine::prefetch(curvatures, start, length);
        }
    }

    /// Spreads another's cells over some equal rows of these, of which there are `total`.
    pub(super) fn paste(&mut self, other: &Cells, rows: &[Range<usize>], total: usize) {
        for_each_array!(to in self, from in other => {
            to.resize(total, Default::default());
            for (row, from) in rows.iter().zip(from.chunks_exact(rows[0].len())) {
                to[row.clone()].copy_from_slice(from);
            }
        });
    }
}

/// Some equal rows of an array, one after the other.
pub(super) fn gather<T: Copy>(all: &[T], rows: &[Range<usize>]) -> Vec<T> {
    let mut gathered = Vec::with_capacity(rows.len() * rows[0].len());
    rows.iter().for_each(|row| gathered.extend_from_slice(&all[row.clone()]));
    gathered
}
