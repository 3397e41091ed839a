//! Where an axis's cells begin and end, if the file does not say.

use super::{Axis, Kind};

/// A step this many times those around it is a gap. One missing step makes 2, and 28 days beside 31 a little less.
const GAP: f64 = 1.75;
/// Degrees within which two longitudes are one; single precision holds 360 to 3e-5.
const SAME_LONGITUDE: f64 = 1e-4;

impl Axis {
    /// A cell's edges: the file's, or else half-way to its neighbours, but never across a gap.
    pub(super) fn edges(&self, cell: usize) -> [f64; 2] {
        self.edges_as(self.kind(), cell)
    }

    pub(super) fn all_edges(&self) -> Vec<[f64; 2]> {
        let kind = self.kind();
        (0..self.values.len()).map(|cell| self.edges_as(kind, cell)).collect()
    }

    fn edges_as(&self, kind: Kind, cell: usize) -> [f64; 2] {
        self.bounds.get(cell).or(self.inferred_bounds.get(cell)).copied().unwrap_or_else(|| {
            let step =
                |from: isize| self.step_after(kind, from).filter(|_| !self.is_gap(kind, from));
            let at = cell as isize;
            let (before, after) = (step(at - 1), step(at));
            let nearby = || [-2, 1, -3, 2].into_iter().find_map(|away| step(at + away));
            let half = |step: Option<f64>| 0.5 * step.or_else(nearby).unwrap_or(0.0);
            [self.values[cell] - half(before.or(after)), self.values[cell] + half(after.or(before))]
        })
    }

    fn step_after(&self, kind: Kind, cell: isize) -> Option<f64> {
        let cell = usize::try_from(cell).ok()?;
        Some(kind.step(*self.values.get(cell)?, *self.values.get(cell + 1)?))
    }

    /// Whether the step after a cell is far longer than those on both sides, and so no mere stretching.
    fn is_gap(&self, kind: Kind, cell: isize) -> bool {
        let size = |away: isize| self.step_after(kind, cell + away).map(f64::abs);
        let side = |way: isize| size(way).map(|near| (near, size(2 * way)));
        let usual = match (side(-1), side(1)) {
            (Some(before), Some(after)) => {
                let least = |(near, far): (f64, Option<f64>)| far.map_or(near, |far| near.min(far));
                least(before).max(least(after))
            }
            // At an end, only even steps show what is usual, and levels often end in a long one.
            (Some((near, Some(far))), None) | (None, Some((near, Some(far))))
                if kind != Kind::Other && (near - far).abs() <= 0.15 * near =>
            {
                near
            }
            // Of two steps, the longer goes back round to the other side of the seam.
            (Some((near, None)), None) | (None, Some((near, None)))
                if kind == Kind::Longitude && self.turns_back(kind) =>
            {
                near
            }
            _ => return false,
        };
        usual > 0.0 && size(0).is_some_and(|own| own > GAP * usual)
    }

    fn turns_back(&self, kind: Kind) -> bool {
        self.step_after(kind, 0).zip(self.step_after(kind, 1)).is_some_and(|(a, b)| a * b < 0.0)
    }

    pub(super) fn is_evenly_spaced(&self) -> bool {
        let steps = || self.values.windows(2).map(|pair| pair[1] - pair[0]);
        steps().zip(steps().skip(1)).all(|(a, b)| (a - b).abs() <= 0.01 * a.abs())
    }

    /// Whether the cells have edges to go by: the file's, or those of values in order. Longitudes may jump once.
    pub(super) fn has_edges(&self) -> bool {
        let kind = self.kind();
        let steps = || self.values.windows(2).map(|pair| kind.step(pair[0], pair[1]));
        let turns = steps()
            .filter(|&step| step > 0.0)
            .count()
            .min(steps().filter(|&step| step < 0.0).count());
        !(self.bounds.is_empty() && self.inferred_bounds.is_empty())
            || turns <= usize::from(kind == Kind::Longitude)
    }

    /// For each cell, itself or the earlier one that it repeats, as 360 repeats 0.
    pub(super) fn first_at_same_longitude(&self) -> Vec<usize> {
        let east = |cell: usize| (self.values[cell] + 1.5 * SAME_LONGITUDE).rem_euclid(360.0);
        let mut firsts: Vec<usize> = (0..self.length).collect();
        let mut eastward = firsts.clone();
        eastward.sort_by(|&a, &b| east(a).total_cmp(&east(b)));
        // Neighbours on a very fine grid are as close, but a repeat is a whole turn away.
        let repeats = |&a: &usize, &b: &usize| {
            east(b) - east(a) <= SAME_LONGITUDE
                && (east(a) == east(b) || (self.values[a] - self.values[b]).abs() > 180.0)
        };
        for same in eastward.chunk_by(repeats) {
            let first = same.iter().fold(usize::MAX, |first, &cell| first.min(cell));
            same.iter().for_each(|&cell| firsts[cell] = first);
        }
        firsts
    }
}
