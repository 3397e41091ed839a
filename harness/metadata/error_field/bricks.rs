//! The bricks of an error field, each worked out once enough of it has been asked for.

use std::array::from_fn;
use std::borrow::Cow;
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::ErrorField;
use super::brick::{Adjustments, Brick};
use super::surroundings::HALO;
use crate::field::{AXES, Cuboid, Grid, Index, Shape, divisions, indices};
use crate::support::threads;

/// A brick of this many cells takes a few milliseconds, and is long enough to show correlations that span blocks.
const BRICK_CELLS: usize = 1 << 18;
/// Rows stay whole for longest, since they are what is read fastest and summed along most.
const ROW_WEIGHT: usize = 4;

/// They depend on nothing but the metadata and the one set of values that it describes.
#[derive(Debug)]
pub(in crate::metadata) struct Bricks {
    /// Whole blocks, within one chunk.
    pub layout: Grid,
    /// The blocks that will be asked about. Bricks are cut down to them.
    focus: Cuboid,
    /// The bricks that those touch, by their places in the layout.
    touched: Cuboid,
    counts: Shape,
    slots: OnceLock<Vec<Slot>>,
}

#[derive(Debug, Default)]
struct Slot {
    brick: OnceLock<Brick>,
    /// The cells that were read for parts of it, which were not kept.
    spent: AtomicUsize,
}

/// The bricks, or parts of them, that one question reads.
pub(super) struct Held<'a> {
    /// On each axis, the cells from the first to the last that are read in each brick.
    spans: [Vec<Range<usize>>; AXES],
    counts: Shape,
    bricks: Vec<Cow<'a, Brick>>,
}

impl Held<'_> {
    pub fn at(&self, cell: Index) -> &Brick {
        let place = |axis: usize| self.spans[axis].partition_point(|span| span.end <= cell[axis]);
        &self.bricks[self.counts.offset(from_fn(place))]
    }
}

impl Bricks {
    pub fn new(blocks: &Grid, chunks: &Grid) -> Bricks {
        let shape = blocks.shape;
        let mut layout = *chunks;
        if chunks.len() == 1 {
            let mut extents = shape.padded();
            extents[3] = extents[3].div_ceil(ROW_WEIGHT);
            let cuts = divisions(extents, shape.cells().div_ceil(BRICK_CELLS));
            let sides: Index = from_fn(|axis| blocks.counts.padded()[axis].div_ceil(cuts[axis]));
            layout = Grid::new(shape, from_fn(|axis| sides[axis] * blocks.block[axis]));
        } else {
            // On an axis that one chunk spans, its side need not be whole blocks.
            layout.block = from_fn(|axis| chunks.block[axis].next_multiple_of(blocks.block[axis]));
            while layout.numbered(0).cells() > BRICK_CELLS * 5 / 4
                && let Some(finer) =
                    chunks.finer(&layout, blocks.block, [1, 1, 1, ROW_WEIGHT], usize::MAX)
            {
                layout = finer;
            }
        }
        Bricks::of(layout, Cuboid::whole(shape))
    }

    fn of(layout: Grid, focus: Cuboid) -> Bricks {
        let start = from_fn(|axis| focus.start[axis] / layout.block[axis]);
        let touched =
            Cuboid { start, end: from_fn(|axis| focus.end[axis].div_ceil(layout.block[axis])) };
        let counts = layout.shape.resized(touched.extents());
        Bricks { layout, focus, touched, counts, slots: OnceLock::new() }
    }

    /// With none worked out yet, for a box of whole blocks.
    pub fn focused(&self, focus: Cuboid) -> Bricks {
        Bricks::of(self.layout, focus)
    }

    /// Keeps a whole brick.
    pub(super) fn keep(&self, brick: Brick) {
        self.slot(brick.cuboid.start).0.brick.get_or_init(|| brick);
    }

    /// That of the brick which holds a cell, with the brick's box.
    fn slot(&self, cell: Index) -> (&Slot, Cuboid) {
        let place: [usize; AXES] = from_fn(|axis| cell[axis] / self.layout.block[axis]);
        let slots =
            self.slots.get_or_init(|| (0..self.counts.cells()).map(|_| Slot::default()).collect());
        let slot = self.counts.offset(from_fn(|axis| place[axis] - self.touched.start[axis]));
        (&slots[slot], self.layout.cuboid(place).intersect(&self.focus))
    }
}

impl<'a> ErrorField<'a> {
    pub(super) fn brick_at(&self, cell: Index) -> &'a Brick {
        let (slot, whole) = self.metadata.bricks.slot(cell);
        slot.brick.get_or_init(|| self.part_of_brick(whole, &whole))
    }

    /// At least the blocks around a box that lies in one brick. Until such parts have cost half as much as the
    /// brick, they alone are worked out, so a first small question is quick and many cost little more.
    pub(super) fn brick_over(&self, cuboid: &Cuboid) -> Cow<'a, Brick> {
        let (slot, whole) = self.metadata.bricks.slot(cuboid.start);
        if slot.brick.get().is_none() {
            let part = self.metadata.grid().around(cuboid).intersect(&whole);
            let cost = part.grown(HALO, &whole).cells();
            if slot.spent.fetch_add(cost, Ordering::Relaxed) + cost < whole.cells() / 2 {
                return Cow::Owned(self.part_of_brick(part, &whole));
            }
        }
        Cow::Borrowed(self.brick_at(cuboid.start))
    }

    /// `cells` has each axis's sorted indices, brick by brick. If much is yet to be worked out, all cores do it.
    pub(super) fn bricks_under(&self, cells: [Vec<&[usize]>; AXES]) -> Held<'a> {
        let spans = cells
            .map(|all| all.iter().map(|own| own[0]..own[own.len() - 1] + 1).collect::<Vec<_>>());
        let counts = self.metadata.shape().resized(spans.each_ref().map(Vec::len));
        let hull = |place: Index| Cuboid {
            start: from_fn(|axis| spans[axis][place[axis]].start),
            end: from_fn(|axis| spans[axis][place[axis]].end),
        };
        let hulls: Vec<Cuboid> = indices(counts.padded()).map(hull).collect();
        let is_due = |hull: &&Cuboid| self.metadata.bricks.slot(hull.start).0.brick.get().is_none();
        let bricks =
            match hulls.iter().filter(is_due).map(Cuboid::cells).sum::<usize>() > BRICK_CELLS / 8 {
                true => threads::map(&hulls, |hull| self.brick_over(hull)),
                false => hulls.iter().map(|hull| self.brick_over(hull)).collect(),
            };
        Held { spans, counts, bricks }
    }

    fn part_of_brick(&self, part: Cuboid, whole: &Cuboid) -> Brick {
        Brick::new(*self, part, whole, Adjustments::Stored(&self.model.adjustments))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::field::{Field, Synthetic, Values};
    use crate::metadata::Metadata;
    use crate::support::random::Random;

    #[test]
    fn a_part_of_a_brick_has_the_same_bits_as_the_whole_even_beside_a_mask() {
        let (shape, mut random): (Shape, _) = ("12x150x200".parse().unwrap(), Random::new(1));
        let smooth = Synthetic::Velocity.generate(shape, 1).unwrap();
        let masked: Vec<f64> = smooth
            .values()
            .iter()
            .map(|x| if random.uniform() < 0.2 { f64::NAN } else { x })
            .collect();
        let moved = masked.iter().map(|x| x + 1e-3 * smooth.span() * random.normal()).collect();
        let [original, decompressed] =
            [masked, moved].map(|all| Field::new(shape, Values::F64(all)).unwrap());
        let stored = Metadata::profile_on(&original, &decompressed, "4x10x10".parse().ok())
            .unwrap()
            .to_bytes();
        let cells = |metadata: &Metadata, cuboid: &Cuboid| {
            let field = metadata.error_field(&decompressed).unwrap();
            let cells = format!("{:?}", field.box_support(cuboid).cells);
            (cells, metadata.bricks.slot(cuboid.start).0.brick.get().is_some())
        };
        let warm = Metadata::from_bytes(&stored).unwrap();
        assert!(warm.bricks.layout.len() > 1 && cells(&warm, &Cuboid::whole(shape)).1);
        for _ in 0..40 {
            let cuboid = Cuboid::random(shape, [1, 2, 25, 30], &mut random);
            let (cold, is_kept) = cells(&Metadata::from_bytes(&stored).unwrap(), &cuboid);
            assert!(!is_kept && cold == cells(&warm, &cuboid).0, "{cuboid:?}");
        }
        let (often, cuboid) =
            (Metadata::from_bytes(&stored).unwrap(), Cuboid::at([0; AXES], [1, 2, 25, 30]));
        assert!((0..40).any(|_| cells(&often, &cuboid).1));
    }
}
