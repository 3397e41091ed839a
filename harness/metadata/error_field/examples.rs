//! The cells that the tables are fitted on.

use std::array::from_fn;

use super::ErrorField;
use super::brick::lags;
use super::tables::{Example, Triple};
use crate::field::{Cuboid, Frame, Index};
use crate::support::random::Random;

/// Random cells of a box, each followed by the two that show its persistence.
pub(super) struct Draw<'a> {
    field: ErrorField<'a>,
    cuboid: Cuboid,
    cells: Vec<Drawn>,
}

struct Drawn {
    block: usize,
    cell: Index,
    error: f32,
    /// Its block's mean squared error.
    power: f32,
}

impl<'a> Draw<'a> {
    /// `errors` are those of a brick that holds the box.
    pub fn new(
        field: ErrorField<'a>,
        cuboid: Cuboid,
        (brick, errors): (&Cuboid, &[f32]),
        count: usize,
        random: &mut Random,
    ) -> Draw<'a> {
        /// How many draws a mask or exact blocks may waste for each that is kept.
        const PATIENCE: usize = 4;
        let (metadata, scale) = (field.metadata, field.model.scale);
        let (grid, frame) = (metadata.grid(), Frame::of(brick, metadata.shape()));
        let usable = |at: Index| {
            let cell = from_fn(|axis| cuboid.start[axis] + at[axis]);
            let (block, error) = (grid.block_of(cell), errors[frame.offset(cell)]);
            let power = (metadata.blocks()[block].error_power() / (scale * scale)) as f32;
            (power.is_normal() && error.is_finite()).then_some(Drawn { block, cell, error, power })
        };
        let (lags, extents) = (lags(metadata.shape()), cuboid.extents());
        let triple = |_| {
            let at: Index = extents.map(|extent| random.below(extent));
            let [a, b] = lags.map(|(axis, distance)| {
                let mut other = at;
                other[axis] = (at[axis] + distance) % extents[axis];
                usable(other)
            });
            Some([usable(at)?, a?, b?])
        };
        let cells = (0..PATIENCE * count).filter_map(triple).take(count).flatten().collect();
        Draw { field, cuboid, cells }
    }

    /// With their features, which are worked out a block at a time.
    pub fn triples(&self) -> Vec<Triple> {
        let mut cells: Vec<(usize, &Drawn)> = self.cells.iter().enumerate().collect();
        cells.sort_unstable_by_key(|(_, drawn)| drawn.block);
        let mut examples = vec![Example::default(); cells.len()];
        self.field.features(&self.cuboid, &self.cuboid, |block, part, features| {
            let frame = Frame::of(part, self.field.metadata.shape());
            let later = &cells[cells.partition_point(|(_, drawn)| drawn.block < block)..];
            for &(turn, drawn) in later.iter().take_while(|(_, drawn)| drawn.block == block) {
                examples[turn] =
                    Example::new(&features, frame.offset(drawn.cell), drawn.error, drawn.power);
            }
        });
        examples.as_chunks().0.to_vec()
    }
}
