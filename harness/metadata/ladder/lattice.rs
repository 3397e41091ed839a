//! Exact error sums over many random boxes, without a summed-area table the size of the field.
//!
//! Each axis is cut at a few random places, chosen so that cuts lie one ladder rung apart. A table
//! over those cuts alone answers every box whose faces are on them.

use std::array::from_fn;
use std::collections::BTreeSet;

use super::Ladder;
use crate::field::{AXES, Cuboid, Grid, Index, Shape, indices};
use crate::support::machine;
use crate::support::random::Random;

pub(in crate::metadata) struct Lattice {
    /// Sorted, from 0 to the axis's length.
    cuts: [Vec<usize>; AXES],
    shape: Shape,
    /// The sums of `e`, `u` and `y - centre` in each cell of the lattice, and once finished their summed-area table.
    sums: Vec<[f64; 3]>,
}

impl Lattice {
    /// For a field that is read in these chunks. It is small beside one of them.
    pub fn new(chunks: &Grid) -> Lattice {
        let field = chunks.shape;
        let entries = (chunks.block.iter().product::<usize>() / 64).max(1 << 17) as f64;
        let mut allowed = field.padded();
        // The shortest axes keep every cut, and leave their unused allowance to the others.
        let mut order: Index = from_fn(|axis| axis);
        order.sort_by_key(|&axis| allowed[axis]);
        order.into_iter().zip((1..=AXES).rev()).fold(entries, |entries, (axis, axes_left)| {
            allowed[axis] =
                allowed[axis].min(libm::pow(entries, 1.0 / axes_left as f64).min(4096.0) as usize);
            entries / allowed[axis] as f64
        });
        let (rungs, mut random) = (Ladder::rungs(field), Random::new(0x001a_771c));
        let cuts: [Vec<usize>; AXES] = from_fn(|axis| {
            choose_cuts(field.padded()[axis], allowed[axis], &rungs[axis], &mut random)
        });
        let shape = field.resized(from_fn(|axis| cuts[axis].len() - 1));
        let mut sums = vec![[0.0; 3]; shape.cells()];
        machine::prefer_huge_pages(bytemuck::cast_slice_mut(&mut sums));
        Lattice { cuts, shape, sums }
    }

    fn interval_of(&self, axis: usize, cell: usize) -> usize {
        self.cuts[axis].partition_point(|&cut| cut <= cell) - 1
    }

    fn cuboid(&self, intervals: &Cuboid) -> Cuboid {
        let cells = |corner: Index| from_fn(|axis| self.cuts[axis][corner[axis]]);
        Cuboid { start: cells(intervals.start), end: cells(intervals.end) }
    }

    /// A box split at the cuts of every axis but the last.
    pub fn rows_in(&self, cuboid: &Cuboid) -> Vec<Cuboid> {
        let first: Index = from_fn(|axis| self.interval_of(axis, cuboid.start[axis]));
        let [a, b, c, d] =
            from_fn(|axis| self.interval_of(axis, cuboid.end[axis] - 1) + 1 - first[axis]);
        let row = |step: Index| Cuboid::at(from_fn(|axis| first[axis] + step[axis]), [1, 1, 1, d]);
        indices([a, b, c, 1]).map(|step| self.cuboid(&row(step)).intersect(cuboid)).collect()
    }

    /// Adds the column sums of one of [`Lattice::rows_in`].
    pub fn add(&mut self, row: &Cuboid, [e, u, d]: [&[f64]; 3]) {
        let first: Index = from_fn(|axis| self.interval_of(axis, row.start[axis]));
        let mut start = 0;
        for (sums, &cut) in
            self.sums[self.shape.offset(first)..].iter_mut().zip(&self.cuts[3][first[3] + 1..])
        {
            let end = (cut - row.start[3]).min(e.len());
            for ((e, u), d) in e[start..end].iter().zip(&u[start..end]).zip(&d[start..end]) {
                *sums = [sums[0] + e, sums[1] + u, sums[2] + d];
            }
            if end == e.len() {
                break;
            }
            start = end;
        }
    }

    /// The sums that anything was added to, for [`Lattice::add_entries`].
    pub fn into_entries(self) -> Vec<(u32, [f64; 3])> {
        (0..).zip(self.sums).filter(|(_, sums)| *sums != [0.0; 3]).collect()
    }

    pub fn add_entries(&mut self, entries: &[(u32, [f64; 3])]) {
        for (at, added) in entries {
            let sums = &mut self.sums[*at as usize];
            *sums = from_fn(|quantity| sums[quantity] + added[quantity]);
        }
    }

    pub fn finished(mut self) -> Lattice {
        self.shape.accumulate(&mut self.sums, |a, b| from_fn(|at| a[at] + b[at]));
        self
    }

    /// The pairs of cuts on an axis that are `length` apart.
    pub fn spans(&self, axis: usize, length: usize) -> Vec<(usize, usize)> {
        let cuts = &self.cuts[axis];
        (0..cuts.len())
            .filter_map(|start| Some((start, cuts.binary_search(&(cuts[start] + length)).ok()?)))
            .collect()
    }

    /// The box between one span on each axis, its sums, and a bound on their rounding errors.
    pub fn sums(&self, spans: [(usize, usize); AXES]) -> (Cuboid, [f64; 3], [f64; 3]) {
        let intervals = Cuboid { start: spans.map(|span| span.0), end: spans.map(|span| span.1) };
        let (mut sums, mut rounding) = ([0.0; 3], [0.0; 3]);
        // Each axis doubles the corners, unless the box starts where the table does.
        let (mut corners, mut count) = ([(0, 1.0); 1 << AXES], 1);
        for ((start, end), stride) in spans.into_iter().zip(self.shape.strides()).rev() {
            for at in 0..count {
                let (offset, sign) = corners[at];
                corners[at].0 += (end - 1) * stride;
                corners[count + at] = (offset + start.saturating_sub(1) * stride, -sign);
            }
            count <<= usize::from(start > 0);
        }
        for &(offset, sign) in &corners[..count] {
            for (quantity, part) in self.sums[offset].into_iter().enumerate() {
                sums[quantity] += sign * part;
                rounding[quantity] += 1e-14 * part.abs();
            }
        }
        (self.cuboid(&intervals), sums, rounding)
    }
}

fn choose_cuts(length: usize, allowed: usize, rungs: &[usize], random: &mut Random) -> Vec<usize> {
    if allowed >= length {
        return (0..=length).collect();
    }
    let mut cuts = BTreeSet::from([0, length]);
    // One anchor in each of several equal stretches, so that every part of the field is sampled.
    let anchors = (allowed / rungs.len()).max(1);
    for stretch in 0..anchors {
        let anchor = (stretch * length + random.below(length)) / anchors;
        for &rung in rungs {
            let fits_after = anchor + rung <= length;
            let start = if fits_after {
                anchor
            } else {
                anchor.checked_sub(rung).unwrap_or_else(|| random.below(length - rung + 1))
            };
            cuts.extend([start, start + rung]);
        }
    }
    cuts.into_iter().collect()
}
