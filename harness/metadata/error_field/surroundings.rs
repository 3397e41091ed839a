//! A box of values with its neighbours, and stencils over them. NaN stands for what is not known.

use std::array::from_fn;
use std::ops::Range;

use crate::field::{AXES, Cuboid, Element, Frame, Framed, Shape};
use crate::support::simd;

/// A stencil reaches this many cells each way. For a local mean, that is enough to steady it, and still local.
const RADIUS: usize = 2;
/// The second differences under such a mean need one cell more.
pub(super) const HALO: usize = RADIUS + 1;

/// A cell in the middle of its neighbours along one axis.
type Taps<T> = [T; 2 * RADIUS + 1];

pub(super) struct Surroundings {
    pub values: Vec<f64>,
    frame: Frame,
    /// The last two long axes. The others are usually levels or times, which are unlike each other.
    plane: Vec<usize>,
}

/// The axes that are long enough for a second difference.
pub(super) fn long_axes(shape: Shape) -> Vec<usize> {
    (0..AXES).filter(|&axis| shape.padded()[axis] >= 3).collect()
}

impl Surroundings {
    /// `outer` is the box with its neighbours, in a field of `shape`.
    pub fn new(field: Framed, shape: Shape, outer: &Cuboid) -> Surroundings {
        let plane = long_axes(shape).into_iter().rev().take(2).collect();
        Surroundings { values: field.widened(outer), frame: Frame::of(outer, shape), plane }
    }

    /// Where a box of the field is in these arrays.
    pub fn rows(&self, cuboid: &Cuboid) -> Vec<Range<usize>> {
        self.frame.rows(cuboid).collect()
    }

    /// The central second difference along an axis, times `factor`.
    pub fn difference<T: Element>(&self, all: &[T], axis: usize, factor: f64) -> Vec<f32> {
        self.along(all, axis, T::narrow(f64::NAN), move |[_, before, at, after, _]| {
            (factor * (before.widen() + after.widen() - 2.0 * at.widen())) as f32
        })
    }

    /// The sizes of an axis's differences. A cell that has none takes a neighbour's on that axis.
    pub fn sizes(&self, differences: &[f32], axis: usize) -> Vec<f32> {
        let or = |first: f32, second: f32| if first.is_nan() { second } else { first };
        self.along(differences, axis, f32::NAN, move |[_, before, at, after, _]| {
            or(or(at, after), before).abs()
        })
    }

    /// For a cell that has no central difference, its one neighbour less itself, or zero.
    pub fn one_sided(&self, at: usize, axis: usize) -> f64 {
        let (stride, length) = self.lines(axis);
        let [_, before, own, after, _] =
            taps(&self.values[at - at % length..][..length], at % length, stride, f64::NAN);
        [before, after].into_iter().find(|value| !value.is_nan()).map_or(0.0, |value| value - own)
    }

    /// The mean of the known values in a square around each cell, or zero if there is none.
    pub fn local_mean(&self, all: &[f32]) -> Vec<f32> {
        let mut counts = simd::collect(all.iter().map(|value| u8::from(value.is_finite())));
        let mut sums = all_known(all);
        for &axis in &self.plane {
            sums = self.along(&sums, axis, 0.0, |[a, b, at, c, d]| at + c + b + d + a);
            counts = self.along(&counts, axis, 0, |[a, b, at, c, d]| a + b + at + c + d);
        }
        simd::each(sums.iter_mut().zip(&counts), |(sum, &count)| {
            *sum = known(*sum / f32::from(count))
        });
        sums
    }

    /// A function of each cell and its neighbours along an axis, which are `outside` past its ends.
    fn along<T: Copy, U: Copy + Default>(
        &self,
        all: &[T],
        axis: usize,
        outside: T,
        of: impl Fn(Taps<T>) -> U + Copy,
    ) -> Vec<U> {
        let (stride, length) = self.lines(axis);
        let margin = (RADIUS * stride).min(length);
        // One long loop runs on from each line into the next, and the lines' ends are then put right.
        let mut results = Vec::with_capacity(all.len());
        results.resize(margin, U::default());
        let [a, b, c, d, e] = from_fn(|step| all.get(step * stride..).unwrap_or_default());
        let inner = a.iter().zip(b).zip(c).zip(d).zip(e);
        simd::extend(
            &mut results,
            inner.map(move |((((&a, &b), &c), &d), &e)| of([a, b, c, d, e])),
        );
        results.resize(all.len(), U::default());
        for (line, results) in all.chunks_exact(length).zip(results.chunks_exact_mut(length)) {
            for at in (0..margin).chain(length - margin..length) {
                results[at] = of(taps(line, at, stride, outside));
            }
        }
        results
    }

    /// The stride of an axis, and the length of the stretches within which it may be stepped along.
    fn lines(&self, axis: usize) -> (usize, usize) {
        let stride = self.frame.shape.strides()[axis];
        (stride, stride * self.frame.shape.padded()[axis])
    }
}

#[inline(always)]
fn taps<T: Copy>(line: &[T], at: usize, stride: usize, outside: T) -> Taps<T> {
    from_fn(|step| {
        *line.get((at + step * stride).wrapping_sub(RADIUS * stride)).unwrap_or(&outside)
    })
}

/// Zero for what is not known.
#[inline(always)]
pub(super) fn known(value: f32) -> f32 {
    if value.is_finite() { value } else { 0.0 }
}

/// Not in place, which would take masked stores. Some processors are very slow at those.
pub(super) fn all_known(values: &[f32]) -> Vec<f32> {
    simd::collect(values.iter().map(|&value| known(value)))
}
