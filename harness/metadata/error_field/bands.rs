//! Which block each cell of a support is in, laid out so that work on blocks runs along whole rows.

use std::ops::Range;
use std::sync::Arc;

use crate::support::simd;

/// Consecutive rows that pass through the same blocks.
pub(super) struct Band {
    pub cells: Range<usize>,
    /// The number of the first of those blocks' parts. The others follow it.
    pub first_part: usize,
    /// How many cells of a row are in each.
    pub widths: Arc<[usize]>,
}

impl Band {
    fn width(&self) -> usize {
        self.widths.iter().sum()
    }

    pub fn rows(&self) -> impl Iterator<Item = Range<usize>> {
        let width = self.width();
        self.cells.clone().step_by(width).map(move |start| start..start + width)
    }

    /// For each cell of a row, its part's number.
    pub fn spread(&self, of_part: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut row = Vec::with_capacity(self.width());
        for (part, width) in (self.first_part..).zip(&*self.widths) {
            row.resize(row.len() + width, of_part(part));
        }
        row
    }
}

/// Each part's sum of the terms that `terms` gives for a row.
pub(super) fn sums<I: Iterator<Item = f64>>(
    bands: &[Band],
    terms: impl Fn(Range<usize>) -> I,
) -> Vec<f64> {
    let parts = bands.last().map_or(0, |band| band.first_part + band.widths.len());
    let (mut sums, mut columns) = (vec![0.0; parts], Vec::new());
    for band in bands {
        columns.clear();
        columns.resize(band.width(), 0.0);
        for row in band.rows() {
            simd::each(columns.iter_mut().zip(terms(row)), |(sum, term)| *sum += term);
        }
        let mut columns = columns.iter();
        for (sum, &width) in sums[band.first_part..].iter_mut().zip(&*band.widths) {
            *sum += columns.by_ref().take(width).sum::<f64>();
        }
    }
    sums
}
