//! Sums over any box of an array, in constant time.

use std::array::from_fn;
use std::ops::{Add, Sub};

use bytemuck::Pod;

use super::{AXES, Cuboid, Index, Shape};
use crate::support::machine;

/// A summed-area table of `N` numbers for each cell. Along an axis of length 1 the array repeats,
/// as in broadcasting, so a box may be any length there.
#[derive(Debug)]
pub(crate) struct SummedArea<T, const N: usize> {
    shape: Shape,
    /// Each longer axis, with its stride. It starts with a plane of zeros, so no corner is a special case.
    axes: Vec<(usize, usize)>,
    entries: Vec<T>,
}

impl<T: Pod + Add<Output = T> + Sub<Output = T>, const N: usize> SummedArea<T, N> {
    /// `terms` are in C order.
    pub fn new(shape: Shape, mut terms: impl Iterator<Item = [T; N]>) -> Self {
        let pads = shape.padded().map(|length| usize::from(length > 1));
        let padded = shape.resized(from_fn(|axis| shape.padded()[axis] + pads[axis]));
        let mut entries: Vec<T> = bytemuck::zeroed_vec(N * padded.cells());
        machine::prefer_huge_pages(bytemuck::cast_slice_mut(&mut entries));
        let cells = entries.as_chunks_mut().0;
        for row in Cuboid::at(pads, shape.padded()).rows(padded) {
            cells[row].iter_mut().zip(&mut terms).for_each(|(cell, term)| *cell = term);
        }
        padded.accumulate(cells, |a, b| from_fn(|at| a[at] + b[at]));
        let axes = padded.strides().into_iter().enumerate().filter(|&(axis, _)| pads[axis] > 0);
        SummedArea { shape, axes: axes.collect(), entries }
    }

    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// The sums over a box with each cell taken once, and how often the box repeats it.
    #[inline(always)]
    pub fn sum(&self, cuboid: &Cuboid) -> ([T; N], usize) {
        let sums = match self.axes.len() {
            0 => self.corners::<0>(cuboid),
            1 => self.corners::<1>(cuboid),
            2 => self.corners::<2>(cuboid),
            3 => self.corners::<3>(cuboid),
            _ => self.corners::<AXES>(cuboid),
        };
        let (lengths, extents) = (self.shape.padded(), cuboid.extents());
        (sums, (0..AXES).map(|axis| if lengths[axis] == 1 { extents[axis] } else { 1 }).product())
    }

    /// Cuts space at `edges`, and leaves in `sums` those of each box between them, with each cell taken once.
    /// Returns their strides, which are 0 where the array repeats. Neighbours share their corners.
    #[inline(always)]
    pub fn sums_between(&self, edges: &[Vec<usize>; AXES], sums: &mut Vec<[T; N]>) -> Index {
        let (mut along, mut strides): ([&[usize]; AXES], Index) = ([&[0]; AXES], [0; AXES]);
        for &(axis, stride) in &self.axes {
            (along[axis], strides[axis]) = (&edges[axis], stride);
        }
        // The corners are far apart, so all are asked for before any is read.
        let cells = self.entries.as_chunks::<N>().0;
        each_line(
            along,
            strides,
            #[inline(always)]
            |line| along[3].iter().for_each(|edge| machine::prefetch(cells, line + edge, 1)),
        );
        let mut stride = (along[3].len() - 1).max(1);
        sums.resize(along[0].len() * along[1].len() * along[2].len() * stride, [T::zeroed(); N]);
        let mut lines = sums.chunks_exact_mut(stride);
        each_line(
            along,
            strides,
            #[inline(always)]
            |line| {
                let (cells, sums) = (&cells[line..], lines.next().expect("each line has room"));
                if strides[3] == 0 {
                    sums[0] = cells[0];
                }
                for (sum, ends) in sums.iter_mut().zip(along[3].windows(2)) {
                    *sum = difference(&cells[ends[1]], &cells[ends[0]]);
                }
            },
        );
        for &(axis, _) in self.axes.iter().rev().filter(|(axis, _)| *axis < 3) {
            let (all, line) = (&mut sums[..], edges[axis].len() * stride);
            let (mut from, mut to) = (0, 0);
            while from < all.len() {
                for at in from..from + line - stride {
                    all[to] = difference(&all[at + stride], &all[at]);
                    to += 1;
                }
                from += line;
            }
            sums.truncate(to);
            (strides[axis], stride) = (stride, line - stride);
        }
        strides
    }

    /// One copy for each rank, so that the loops unroll.
    #[inline(always)]
    fn corners<const RANK: usize>(&self, cuboid: &Cuboid) -> [T; N] {
        let (cells, mut sums) = (self.entries.as_chunks::<N>().0, [T::zeroed(); N]);
        for corner in 0..1u32 << RANK {
            let mut place = 0;
            for (bit, &(axis, stride)) in self.axes[..RANK].iter().enumerate() {
                let side = if corner >> bit & 1 == 0 { &cuboid.end } else { &cuboid.start };
                place += side[axis] * stride;
            }
            for (sum, &entry) in sums.iter_mut().zip(&cells[place]) {
                *sum = if corner.count_ones() % 2 == 0 { *sum + entry } else { *sum - entry };
            }
        }
        sums
    }
}

/// Visits the offset of each line along the last axis that lies on edges of the other three.
#[inline(always)]
fn each_line(edges: [&[usize]; AXES], strides: Index, mut visit: impl FnMut(usize)) {
    for a in edges[0] {
        for b in edges[1] {
            for c in edges[2] {
                visit(a * strides[0] + b * strides[1] + c * strides[2]);
            }
        }
    }
}

#[inline(always)]
fn difference<T: Copy + Sub<Output = T>, const N: usize>(a: &[T; N], b: &[T; N]) -> [T; N] {
    let mut difference = *a;
    difference.iter_mut().zip(b).for_each(|(own, &other)| *own = *own - other);
    difference
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::field::indices;

    #[test]
    fn sums_are_those_of_a_loop_whichever_axes_repeat() {
        let edges = [vec![0, 2, 3], vec![1, 4], vec![0, 1, 3, 5], vec![2, 3, 6]];
        for repeats in indices([2; AXES]) {
            let lengths: Index = from_fn(|axis| if repeats[axis] == 1 { 1 } else { 3 + axis });
            let shape = Shape::new(&lengths).unwrap();
            let term = |cell: usize| (cell * cell % 17) as i64;
            let table = SummedArea::new(shape, (0..shape.cells()).map(|cell| [term(cell)]));
            let mut sums = Vec::new();
            let strides = table.sums_between(&edges, &mut sums);
            for step in indices(from_fn(|axis| edges[axis].len() - 1)) {
                let [start, end] =
                    [0, 1].map(|side| from_fn(|axis| edges[axis][step[axis] + side]));
                let cuboid = Cuboid { start, end };
                let cells = indices(cuboid.extents()).map(|cell| {
                    shape.offset(from_fn(|axis| (start[axis] + cell[axis]) % lengths[axis]))
                });
                let ([sum], times) = table.sum(&cuboid);
                assert_eq!(sum * times as i64, cells.map(term).sum::<i64>());
                assert_eq!([sum], sums[(0..AXES).map(|at| step[at] * strides[at]).sum::<usize>()]);
            }
        }
    }
}
