//! Where an array that holds only a box of a field lies in it.

use std::array::from_fn;
use std::ops::Range;

use super::{Cuboid, Element, Index, Shape, Values, with_values};
use crate::support::{machine, simd};

/// Turns a field's indices into offsets in an array of some of its cells.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Frame {
    /// The field's index of the array's first cell. It wraps around if the array starts before the field.
    origin: Index,
    /// The array's extents.
    pub shape: Shape,
}

impl Frame {
    pub fn whole(shape: Shape) -> Frame {
        Frame::of(&Cuboid::whole(shape), shape)
    }

    pub fn of(cuboid: &Cuboid, field: Shape) -> Frame {
        Frame { origin: cuboid.start, shape: field.resized(cuboid.extents()) }
    }

    /// The same array, for indices that count from `start`.
    pub fn counted_from(self, start: Index) -> Frame {
        Frame { origin: from_fn(|axis| self.origin[axis].wrapping_sub(start[axis])), ..self }
    }

    /// The cells that it holds.
    pub fn cuboid(&self) -> Cuboid {
        Cuboid::at(self.origin, self.shape.padded())
    }

    /// A box, by the array's own indices.
    #[inline]
    pub fn local(&self, cuboid: &Cuboid) -> Cuboid {
        Cuboid::at(self.index(cuboid.start), cuboid.extents())
    }

    #[inline]
    pub fn offset(&self, cell: Index) -> usize {
        self.shape.offset(self.index(cell))
    }

    pub fn rows(&self, cuboid: &Cuboid) -> impl Iterator<Item = Range<usize>> + use<> {
        self.local(cuboid).rows(self.shape)
    }

    #[inline]
    fn index(&self, cell: Index) -> Index {
        from_fn(|axis| cell[axis].wrapping_sub(self.origin[axis]))
    }
}

/// Some of a field's values.
#[derive(Clone, Copy)]
pub(crate) struct Framed<'a> {
    pub values: &'a Values,
    pub frame: Frame,
}

impl Framed<'_> {
    pub fn get(&self, cell: Index) -> f64 {
        self.values.get(self.frame.offset(cell))
    }

    /// A box's values alone.
    pub fn crop(&self, cuboid: &Cuboid) -> Values {
        let mut part = Values::zeros(self.values.dtype(), cuboid.cells());
        self.copy(cuboid, &mut part, Frame::of(cuboid, self.frame.shape));
        part
    }

    /// A box's values alone, in double precision.
    pub fn widened(&self, cuboid: &Cuboid) -> Vec<f64> {
        let mut values = Vec::with_capacity(cuboid.cells());
        // The processor cannot see a box's next row coming.
        let mut ahead = self.frame.rows(cuboid).skip(4);
        with_values!(self.values, all => for row in self.frame.rows(cuboid) {
            ahead.next().inspect(|row| machine::prefetch(all, row.start, row.len().min(384)));
            simd::extend(&mut values, all[row].iter().map(|value| value.widen()));
        });
        values
    }

    /// Copies a box into another array of the same type.
    pub fn copy(&self, cuboid: &Cuboid, to: &mut Values, frame: Frame) {
        let (size, from, to) = (to.dtype().size(), self.values.as_bytes(), to.as_bytes_mut());
        let bytes = |row: Range<usize>| row.start * size..row.end * size;
        for (row, out) in self.frame.rows(cuboid).zip(frame.rows(cuboid)) {
            to[bytes(out)].copy_from_slice(&from[bytes(row)]);
        }
    }
}
