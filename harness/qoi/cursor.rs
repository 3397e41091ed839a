//! Reading a box of an array in C order, a chunk at a time.

use std::sync::Arc;

use multiversion::multiversion;

use super::CHUNK;
use crate::Result;
use crate::field::{Chunks, Cuboid, Element, Field, Frame, Framed, Index, Values, with_values};
use crate::support::machine;

/// A box's rows are too short and too far apart for the processor to see the next one coming, so
/// they are asked for a chunk early, within these numbers of rows.
const ROWS_AHEAD: [usize; 2] = [8, 32];
/// Past this many cells of a row, the processor takes over.
const MOST_CELLS_AHEAD: usize = 384;

pub(crate) struct Cursor<'a> {
    values: Held<'a>,
    walk: Walk,
}

enum Held<'a> {
    Array(&'a Values),
    Chunk(Arc<Values>),
}

#[derive(Clone, Copy)]
struct Walk {
    strides: Index,
    extents: Index,
    row: Row,
    ahead: Row,
    /// The cells of the current row that have been read.
    taken: usize,
}

#[derive(Clone, Copy)]
struct Row {
    start: usize,
    /// Its place on the second and third axis.
    place: [usize; 2],
}

impl<'a> Cursor<'a> {
    pub fn new(values: &'a Values, strides: Index, cuboid: &Cuboid) -> Cursor<'a> {
        Cursor::holding(Held::Array(values), strides, cuboid)
    }

    /// Of a box that is in memory.
    pub fn of(field: &'a Field, cuboid: &Cuboid) -> Cursor<'a> {
        let Framed { values, frame } = field.framed();
        Cursor::new(values, frame.shape.strides(), &frame.local(cuboid))
    }

    /// Of a box that lies in one chunk.
    pub fn in_chunk(chunks: &dyn Chunks, cuboid: &Cuboid) -> Result<Cursor<'a>> {
        let (grid, number) = (chunks.grid(), chunks.grid().block_of(cuboid.start));
        let (values, frame) =
            (chunks.values(number)?, Frame::of(&grid.numbered(number), grid.shape));
        Ok(Cursor::holding(Held::Chunk(values), frame.shape.strides(), &frame.local(cuboid)))
    }

    fn holding(values: Held<'a>, strides: Index, cuboid: &Cuboid) -> Cursor<'a> {
        let start = cuboid.start.iter().zip(strides).map(|(start, stride)| start * stride).sum();
        let row = Row { start, place: [0; 2] };
        let mut walk = Walk { strides, extents: cuboid.extents(), row, ahead: row, taken: 0 };
        let [a, b, c, width] = walk.extents;
        let rows = (CHUNK / width.max(1)).clamp(ROWS_AHEAD[0], ROWS_AHEAD[1]).min(a * b * c);
        with_values!(values.get(), values => (0..rows).for_each(|_| walk.look_ahead(values)));
        Cursor { values, walk }
    }

    pub fn fill(&mut self, out: &mut [f64]) {
        with_values!(self.values.get(), values => fill(values, &mut self.walk, out));
    }
}

impl Held<'_> {
    fn get(&self) -> &Values {
        match self {
            Held::Array(values) => values,
            Held::Chunk(values) => values,
        }
    }
}

impl Walk {
    #[inline(always)]
    fn after(&self, Row { start, place: [b, c] }: Row) -> Row {
        let [by_a, by_b, by_c, _] = self.strides;
        if c + 1 < self.extents[2] {
            Row { start: start + by_c, place: [b, c + 1] }
        } else if b + 1 < self.extents[1] {
            Row { start: start - c * by_c + by_b, place: [b + 1, 0] }
        } else {
            Row { start: start - c * by_c - b * by_b + by_a, place: [0, 0] }
        }
    }

    #[inline(always)]
    fn look_ahead<T>(&mut self, values: &[T]) {
        machine::prefetch(values, self.ahead.start, self.extents[3].min(MOST_CELLS_AHEAD));
        self.ahead = self.after(self.ahead);
    }
}

#[multiversion(targets = "simd")]
fn fill<T: Element>(values: &[T], saved: &mut Walk, mut out: &mut [f64]) {
    let mut walk = *saved;
    while !out.is_empty() {
        let (part, rest) = out.split_at_mut((walk.extents[3] - walk.taken).min(out.len()));
        if walk.strides[3] == 0 {
            part.fill(values[walk.row.start].widen());
        } else {
            widen(&values[walk.row.start + walk.taken..][..part.len()], part);
        }
        (walk.taken, out) = (walk.taken + part.len(), rest);
        if walk.taken == walk.extents[3] {
            (walk.row, walk.taken) = (walk.after(walk.row), 0);
            walk.look_ahead(values);
        }
    }
    *saved = walk;
}

/// Copies in groups of eight, the last overlapping the one before, because rows are often short.
#[inline(always)]
fn widen<T: Element>(row: &[T], out: &mut [f64]) {
    let (Some(last), Some(last_out)) = (row.last_chunk::<8>(), out.last_chunk_mut::<8>()) else {
        return out.iter_mut().zip(row).for_each(|(out, value)| *out = value.widen());
    };
    *last_out = last.map(T::widen);
    for (out, group) in out.as_chunks_mut::<8>().0.iter_mut().zip(row.as_chunks::<8>().0) {
        *out = group.map(T::widen);
    }
}
