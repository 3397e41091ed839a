//! A box of values with its neighbours, and stencils over them. NaN stands for what is not known.

use std::array::from_fn;

use super::features::long_axes;
use crate::field::{Cuboid, Element, Framed, Index, Shape, with_values};

/// A local mean is over this many cells each way: enough to steady it, and still local.
const RADIUS: usize = 2;
/// The second differences under such a mean need one cell more.
pub(super) const HALO: usize = RADIUS + 1;

pub(super) struct Surroundings {
    pub values: Vec<f64>,
    start: Index,
    shape: Shape,
    /// The box itself, counted from `start`.
    inner: Cuboid,
    /// The last two long axes. The others are usually levels or times, which are unlike each other.
    plane: Vec<usize>,
}

impl Surroundings {
    /// `outer` is the box with its neighbours, in a field of `shape`.
    pub fn new(field: Framed, shape: Shape, [cuboid, outer]: [&Cuboid; 2]) -> Surroundings {
        let mut values = Vec::with_capacity(outer.cells());
        with_values!(field.values, all => for row in field.frame.rows(outer) {
            values.extend(all[row].iter().map(|value| value.widen()));
        });
        Surroundings {
            values,
            start: outer.start,
            shape: shape.resized(outer.extents()),
            inner: Cuboid::at(
                from_fn(|axis| cuboid.start[axis] - outer.start[axis]),
                cuboid.extents(),
            ),
            plane: long_axes(shape).into_iter().rev().take(2).collect(),
        }
    }

    /// The values from a cell of the field on.
    pub fn row(&self, first: Index, length: usize) -> &[f64] {
        &self.values[self.shape.offset(from_fn(|axis| first[axis] - self.start[axis]))..][..length]
    }

    pub fn map(&self, of: impl Fn(f64) -> f64) -> Vec<f32> {
        self.values.iter().map(|&value| of(value) as f32).collect()
    }

    /// The box's own cells, with zero for what is not known.
    pub fn crop(&self, all: &[f32]) -> Vec<f32> {
        let mut inner = Vec::with_capacity(self.inner.cells());
        for row in self.inner.rows(self.shape) {
            inner.extend(all[row].iter().map(|&value| if value.is_finite() { value } else { 0.0 }));
        }
        inner
    }

    /// The central second difference along an axis, times `factor`.
    pub fn difference<T: Element>(&self, all: &[T], axis: usize, factor: f64) -> Vec<f32> {
        let (stride, length) = self.lines(axis);
        let mut differences = vec![f32::NAN; all.len()];
        for (line, out) in all.chunks_exact(length).zip(differences.chunks_exact_mut(length)) {
            // A chunk may be too thin for any.
            let Some(afters) = line.get(2 * stride..) else { break };
            let triples = line.iter().zip(&line[stride..]).zip(afters);
            for (out, ((before, at), after)) in out[stride..].iter_mut().zip(triples) {
                *out = (factor * (before.widen() + after.widen() - 2.0 * at.widen())) as f32;
            }
        }
        differences
    }

    /// The sizes of an axis's differences. A cell that has none takes a neighbour's on that axis.
    pub fn sizes(&self, differences: &[f32], axis: usize) -> Vec<f32> {
        let (stride, length) = self.lines(axis);
        let mut sizes: Vec<f32> = differences.iter().map(|difference| difference.abs()).collect();
        let fill = |(size, other): (&mut f32, &f32)| {
            *size = if size.is_nan() { other.abs() } else { *size }
        };
        for (sizes, line) in sizes.chunks_exact_mut(length).zip(differences.chunks_exact(length)) {
            sizes.iter_mut().zip(&line[stride..]).for_each(fill);
            sizes[stride..].iter_mut().zip(line).for_each(fill);
        }
        sizes
    }

    /// The box's valid cells that have no central difference, each with its one neighbour less itself, or zero.
    pub fn one_sided(
        &self,
        differences: &[f32],
        axis: usize,
    ) -> impl Iterator<Item = (usize, f64)> {
        let ((stride, length), width) = (self.lines(axis), self.inner.extents()[3]);
        let rows = self.inner.rows(self.shape).enumerate();
        let rows = rows.filter(|(_, row)| {
            differences[row.clone()].iter().fold(false, |any, d| any | d.is_nan())
        });
        let cells = rows.flat_map(move |(number, row)| (number * width..).zip(row));
        cells.filter(|&(_, at)| differences[at].is_nan() && !self.values[at].is_nan()).map(
            move |(cell, at)| {
                let before = (at % length >= stride).then(|| self.values[at - stride]);
                let after = (at % length + stride < length).then(|| self.values[at + stride]);
                let neighbour = before.into_iter().chain(after).find(|value| !value.is_nan());
                (cell, neighbour.map_or(0.0, |value| value - self.values[at]))
            },
        )
    }

    /// The mean of the known values in a square around each cell.
    pub fn local_mean(&self, all: &[f32]) -> Vec<f32> {
        let known = |&value: &f32| if value.is_finite() { [value, 1.0] } else { [0.0; 2] };
        let mut sums: Vec<[f32; 2]> = all.iter().map(known).collect();
        for &axis in &self.plane {
            let ((stride, length), terms) = (self.lines(axis), sums.clone());
            for (sums, terms) in sums.chunks_exact_mut(length).zip(terms.chunks_exact(length)) {
                let (sums, terms) = (sums.as_flattened_mut(), terms.as_flattened());
                for shift in (1..=RADIUS).map(|step| 2 * (step * stride).min(length)) {
                    sums.iter_mut().zip(&terms[shift..]).for_each(|(sum, term)| *sum += term);
                    sums[shift..].iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
                }
            }
        }
        sums.iter().map(|[sum, count]| sum / count).collect()
    }

    /// The stride of an axis, and the length of the stretches within which it may be stepped along.
    fn lines(&self, axis: usize) -> (usize, usize) {
        let stride = self.shape.strides()[axis];
        (stride, stride * self.shape.padded()[axis])
    }
}
