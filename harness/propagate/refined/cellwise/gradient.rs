//! A sum's gradient by the originals, as its chunks add to it.

use super::column::Column;
use crate::metadata::Positions;
use crate::support::simd;

/// By the cells of one support. It is the total of its two parts, either of which may be empty.
#[derive(Clone, Default)]
pub(super) struct Gradient {
    all: Vec<f64>,
    /// A count has only these, so many counts take little memory.
    few: Vec<(usize, f64)>,
}

impl From<Vec<f64>> for Gradient {
    fn from(all: Vec<f64>) -> Gradient {
        Gradient { all, few: Vec::new() }
    }
}

impl Gradient {
    /// Adds the slopes by some of a support's `cells`.
    pub fn add(&mut self, positions: &Positions, slopes: &Column, cells: usize) {
        if let Some(few) = slopes.few() {
            let places = positions.picked(few.iter().map(|&(cell, _)| cell));
            self.few.extend(places.zip(few).map(|(place, &(_, slope))| (place, slope)));
        } else {
            self.all.resize(cells, 0.0);
            positions.add(&mut self.all, 1.0, &slopes.all());
        }
    }

    /// Adds a multiple of it to an array over a support's `cells`, which is empty for as long as it is zero.
    pub fn add_to(&self, total: &mut Vec<f64>, factor: f64, cells: usize) {
        match total.is_empty() {
            true => simd::extend(total, self.all.iter().map(move |term| factor * term)),
            false => simd::add(total, factor, &self.all),
        }
        if !self.few.is_empty() {
            total.resize(cells, 0.0);
            self.few.iter().for_each(|&(place, slope)| total[place] += factor * slope);
        }
    }
}
