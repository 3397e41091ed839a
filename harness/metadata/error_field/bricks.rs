//! The bricks of an error field, each worked out when it is first asked for.

use std::array::from_fn;
use std::sync::OnceLock;

use super::brick::Brick;
use crate::field::{AXES, Cuboid, Grid, Index, Shape, divisions};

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
    slots: OnceLock<Vec<OnceLock<Brick>>>,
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

    pub(super) fn at(&self, cell: Index, make: impl FnOnce(Cuboid) -> Brick) -> &Brick {
        let place: [usize; AXES] = from_fn(|axis| cell[axis] / self.layout.block[axis]);
        let slots =
            self.slots.get_or_init(|| (0..self.counts.cells()).map(|_| OnceLock::new()).collect());
        let slot = self.counts.offset(from_fn(|axis| place[axis] - self.touched.start[axis]));
        slots[slot].get_or_init(|| make(self.layout.cuboid(place).intersect(&self.focus)))
    }
}
