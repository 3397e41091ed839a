//! How much of each block's valid cells a box holds.
//!
//! That is the box's share of the block's volume, unless a mask cuts the block and the box covers only
//! part of it. So a mask costs nothing away from its edge, and along it only the box's rim is counted.

use std::array::from_fn;

use super::table::add_scaled;
use super::{BlockTable, Cover, LANES, Lanes, Metadata, Ripple};
use crate::field::{AXES, Cuboid, Mask, indices};

/// Lays boxes over one field's blocks.
pub(crate) struct Footprints<'a> {
    metadata: &'a Metadata,
    /// The field's mask, and one of the grid's blocks that marks those that it cuts.
    masks: Option<(&'a Mask, Mask)>,
}

pub(crate) struct Footprint<'a> {
    metadata: &'a Metadata,
    cuboid: &'a Cuboid,
    cover: [Cover; AXES],
    /// `None` if every block's share is that of its volume.
    counted: Option<Counted>,
}

struct Counted {
    /// The blocks that lie wholly in the box.
    inner: Option<[Cover; AXES]>,
    /// Each of the others, with its share.
    shares: Vec<(usize, f64)>,
    /// Those of them that are cut, with their part of the box.
    cut: Vec<(usize, f64, Cuboid)>,
}

impl<'a> Footprints<'a> {
    /// Without `mask`, valid cells are taken to be spread evenly over each block.
    pub fn new(metadata: &'a Metadata, mask: Option<&'a Mask>) -> Footprints<'a> {
        let grid = metadata.grid();
        let cuts = |mask: &Mask| {
            let is_cut = |block: Cuboid| (1..block.cells()).contains(&mask.valid_in(&block));
            Mask::new(grid.counts, grid.cuboids().map(is_cut).collect())
        };
        Footprints { metadata, masks: mask.map(|mask| (mask, cuts(mask))) }
    }

    #[inline(always)]
    pub fn of<'c>(&'c self, cuboid: &'c Cuboid) -> Footprint<'c> {
        let cover = self.metadata.grid().cover(cuboid);
        let counted = self.masks.as_ref().and_then(|masks| self.count(masks, cuboid, &cover));
        Footprint { metadata: self.metadata, cuboid, cover, counted }
    }

    fn count(
        &self,
        (mask, cuts): &(&Mask, Mask),
        cuboid: &Cuboid,
        cover: &[Cover; AXES],
    ) -> Option<Counted> {
        let grid = self.metadata.grid();
        let touched =
            Cuboid { start: cover.map(|axis| axis.first), end: cover.map(|axis| axis.last + 1) };
        let cut_in = |blocks: &Cuboid| match blocks.cells() {
            0 => 0,
            all => all - cuts.valid_in(blocks),
        };
        let cut_blocks = Some(cut_in(&touched)).filter(|&cut_blocks| cut_blocks > 0)?;
        let inner = self.inner(cuboid);
        if cut_in(&inner) == cut_blocks {
            return None;
        }
        let mut counted = Counted {
            inner: (inner.cells() > 0).then(|| {
                let (start, end) = (inner.start, inner.end);
                from_fn(|axis| Cover {
                    first: start[axis],
                    last: end[axis] - 1,
                    head: 1.0,
                    tail: 1.0,
                })
            }),
            shares: Vec::with_capacity(touched.cells() - inner.cells()),
            cut: Vec::new(),
        };
        let [a, b, c, _] = touched.extents();
        for step in indices([a, b, c, 1]) {
            let [i, j, k, first] = from_fn(|axis| touched.start[axis] + step[axis]);
            let line = Cuboid::at([i, j, k, first], [1, 1, 1, touched.extents()[3]]);
            let skipped = Some(line.intersect(&inner)).filter(|skipped| skipped.cells() > 0);
            let [from, to] = skipped.map_or([first; 2], |part| [part.start[3], part.end[3]]);
            let of_line = cover[0].share(i) * cover[1].share(j) * cover[2].share(k);
            let before = grid.counts.offset([i, j, k, 0]);
            for column in (first..from).chain(to..touched.end[3]) {
                let (block, mut share) = (before + column, of_line * cover[3].share(column));
                if cuts.is_masked(block) {
                    let part = grid.cuboid([i, j, k, column]).intersect(cuboid);
                    share = mask.valid_in(&part) as f64 / self.metadata.blocks()[block].cells;
                    counted.cut.push((block, share, part));
                }
                counted.shares.push((block, share));
            }
        }
        Some(counted)
    }

    /// The positions of the blocks that lie wholly in a box. Where a block's own count of cells is only
    /// an estimate, even its whole is not a share of 1, so there are none.
    fn inner(&self, cuboid: &Cuboid) -> Cuboid {
        let grid = self.metadata.grid();
        let start = from_fn(|axis| cuboid.start[axis].div_ceil(grid.block[axis]));
        let end = from_fn(|axis| match cuboid.end[axis] {
            _ if self.metadata.exact_mask().is_none() => start[axis],
            end if end == grid.shape.padded()[axis] => grid.counts.padded()[axis],
            end => (end / grid.block[axis]).max(start[axis]),
        });
        Cuboid { start, end }
    }
}

impl Footprint<'_> {
    /// The blocks' numbers added up, weighted by each block's share and by its square.
    #[inline(always)]
    pub fn sum(&self, table: &BlockTable) -> [Lanes; 2] {
        let Some(Counted { inner, shares, .. }) = &self.counted else {
            return table.sum(&self.cover);
        };
        let of_inner = inner.map_or([[0.0; LANES]; 2], |inner| table.sum(&inner));
        let of_rim = table.sum_shares(shares.iter().copied());
        from_fn(|power| add_scaled(of_inner[power], 1.0, &of_rim[power]))
    }

    /// A ripple's part in the box's sums, from a table of each block's cells times its amplitudes.
    #[inline]
    pub fn ripple(&self, ripple: &Ripple, table: &BlockTable) -> Lanes {
        let grid = self.metadata.grid();
        let faces = ripple.faces(grid, self.cuboid, self.cover);
        let by_volume =
            faces.fold([0.0; LANES], |sum, face| add_scaled(sum, 1.0, &table.sum(&face)[0]));
        let Some(counted) = self.counted.as_ref().filter(|_| ripple.is_present()) else {
            return by_volume;
        };
        let corrections = counted.cut.iter().map(|(block, share, part)| {
            let volume = grid.cover(part).iter().map(|axis| axis.head).product();
            let [counted, assumed] =
                [*share, volume].map(|share| share * ripple.excess(grid, part, share));
            (*block, counted - assumed)
        });
        add_scaled(by_volume, 1.0, &table.sum_shares(corrections)[0])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::field::{Field, Shape, Values};
    use crate::support::random::Random;

    /// Both for a mask that the metadata keeps, and for one that is too intricate.
    #[test]
    fn shares_and_ripples_are_those_of_counting_every_block() {
        let (shape, mut random): (Shape, _) = ("9x70x90".parse().unwrap(), Random::new(1));
        for speckle in [0.0, 0.3] {
            let mut value = |cell: usize| match (cell / 90 % 70, cell % 90) {
                (row, column) if row * row + column * column < 1500 => f64::NAN,
                (_, 60..) if random.uniform() < speckle => f64::NAN,
                _ => random.uniform(),
            };
            let values: Vec<f64> = (0..shape.cells()).map(&mut value).collect();
            let error = |cell: usize| 1e-3 * ((cell % 90 % 4) as f64 + (cell as f64).sin());
            let moved =
                values.iter().enumerate().map(|(cell, value)| value + error(cell)).collect();
            let [original, decompressed] = [values.clone(), moved]
                .map(|values| Field::new(shape, Values::F64(values)).unwrap());
            let metadata =
                Metadata::profile_blocks(&original, &decompressed, "4x8x11".parse().ok()).unwrap();
            let (grid, ripple, mask) =
                (metadata.grid(), metadata.ripple(), original.mask().unwrap());
            assert!(ripple.is_present() && metadata.exact_mask().is_some() == (speckle == 0.0));
            let rows = metadata.blocks().iter().map(|block| [block.cells * block.centre; LANES]);
            let (table, footprints) =
                (BlockTable::new(grid, rows), Footprints::new(&metadata, Some(mask)));
            for _ in 0..300 {
                let extents = shape.padded().map(|length| 1 + random.below(length));
                let cuboid = Cuboid::random(shape, extents, &mut random);
                let mut expected = [0.0; 3];
                for (number, part) in grid.parts(&cuboid) {
                    let block = &metadata.blocks()[number];
                    let share = mask.valid_in(&part) as f64 / block.cells.max(1e-9);
                    let factors = [1.0, share, ripple.excess(grid, &part, share)];
                    expected = from_fn(|at| {
                        expected[at] + factors[at] * share * block.cells * block.centre
                    });
                }
                let footprint = footprints.of(&cuboid);
                let [by_share, by_square] = footprint.sum(&table);
                let found = [by_share, by_square, footprint.ripple(ripple, &table)];
                for (found, expected) in found.into_iter().zip(expected) {
                    assert!((found[0] - expected).abs() < 1e-6, "{} and {expected}", found[0]);
                }
            }
        }
    }
}
