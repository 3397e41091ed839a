//! How much of each block's valid cells a box holds.
//!
//! That is the box's share of the block's volume, unless a mask cuts the block and the box covers only
//! part of it. So a mask costs nothing away from its edge, and along it only the box's rim is counted.

use std::array::from_fn;
use std::borrow::Cow;

use super::table::add_scaled;
use super::{BlockTable, Cover, Grid, LANES, Lanes, Metadata, Ripple};
use crate::field::{AXES, Cuboid, Index, Mask};

/// Lays boxes over one field's blocks.
pub(crate) struct Footprints<'a> {
    metadata: &'a Metadata,
    /// The field's mask, and one of the grid's blocks that marks those that it cuts.
    masks: Option<(&'a Mask, Mask)>,
}

/// One box on a field's blocks.
pub(crate) struct Footprint<'a> {
    grid: &'a Grid,
    cuboid: &'a Cuboid,
    cover: [Cover; AXES],
    /// `None` if every block's share is that of its volume.
    counted: Option<Counted<'a>>,
}

struct Counted<'a> {
    /// The blocks that lie wholly in the box, and were skipped.
    inner: Option<[Cover; AXES]>,
    /// Each of the others, in order.
    parts: Cow<'a, [Part]>,
    /// The lanes whose ripple is proportional to a part's weight.
    is_weighted: [bool; LANES],
}

/// A block's part of a box.
#[derive(Clone, Copy, Default)]
pub(crate) struct Part {
    pub block: usize,
    /// Its share of the block's volume, and of its valid cells.
    pub volume: f64,
    pub share: f64,
    /// The mean weight of those cells.
    pub weight: f64,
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
        let footprint = Footprint::by_volume(self.metadata.grid(), cuboid);
        let counted = self.masks.as_ref().and_then(|masks| self.count(masks, &footprint));
        Footprint { counted, ..footprint }
    }

    fn count(&self, (mask, cuts): &(&Mask, Mask), footprint: &Footprint) -> Option<Counted<'a>> {
        let Footprint { grid, cuboid, cover, .. } = footprint;
        let touched =
            Cuboid { start: cover.map(|axis| axis.first), end: cover.map(|axis| axis.last + 1) };
        let cut_in = |blocks: &Cuboid| blocks.cells() - cuts.valid_in(blocks);
        let cut_blocks = Some(cut_in(&touched)).filter(|&cut_blocks| cut_blocks > 0)?;
        let inner = Some(self.inner(cuboid)).filter(|inner| inner.cells() > 0);
        if inner.as_ref().map(cut_in) == Some(cut_blocks) {
            return None;
        }
        let mut parts = Vec::with_capacity(touched.cells() - inner.map_or(0, |all| all.cells()));
        let inner = inner.map(|Cuboid { start, end }| {
            from_fn(|axis| Cover { first: start[axis], last: end[axis] - 1, head: 1.0, tail: 1.0 })
        });
        visit(grid, cover, inner.as_ref(), |block, position, volume| {
            let counted = || {
                let part = grid.cuboid(position).intersect(cuboid);
                mask.valid_in(&part) as f64 / self.metadata.blocks()[block].cells
            };
            let share = if cuts.is_masked(block) { counted() } else { volume };
            parts.push(Part { block, volume, share, weight: 1.0 });
        });
        Some(Counted { inner, parts: parts.into(), is_weighted: [false; LANES] })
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

impl Part {
    /// What multiplies the ripple that it would have with every cell valid, as in [`Ripple::excess`].
    #[inline]
    fn ripple(&self) -> f64 {
        let left = ((1.0 - self.share) / (1.0 - self.volume).max(1e-9)).clamp(0.0, 1.0);
        left * self.share / self.volume
    }
}

impl<'a> Footprint<'a> {
    /// With no regard to a mask.
    #[inline(always)]
    pub fn by_volume(grid: &'a Grid, cuboid: &'a Cuboid) -> Footprint<'a> {
        Footprint { grid, cuboid, cover: grid.cover(cuboid), counted: None }
    }

    /// With a part for each block, in C order.
    #[inline]
    pub fn with_parts(self, parts: &'a [Part], is_weighted: [bool; LANES]) -> Footprint<'a> {
        Footprint {
            counted: Some(Counted { inner: None, parts: parts.into(), is_weighted }),
            ..self
        }
    }

    /// Gives `visitor` each line of the box's blocks along the last axis: its place among the lines, and its
    /// first block's number.
    #[inline(always)]
    pub fn lines(&self, mut visitor: impl FnMut([usize; 3], usize)) {
        let [a, b, c, d] = self.cover;
        lines(
            self.grid,
            &self.cover,
            #[inline(always)]
            |[i, j, k], line| visitor([i - a.first, j - b.first, k - c.first], line + d.first),
        );
    }

    /// Asks for the rows of the box's blocks to be brought into the cache.
    #[inline(always)]
    pub fn prefetch(&self, table: &BlockTable) {
        self.lines(|_, first| table.prefetch(first, self.cover[3].last + 1 - self.cover[3].first));
    }

    /// Where the box starts, passes from block to block, and ends along each axis.
    #[inline(always)]
    pub fn edges(&self, edges: &mut [Vec<usize>; AXES]) {
        for (axis, (edges, cover)) in edges.iter_mut().zip(&self.cover).enumerate() {
            edges.clear();
            edges.push(self.cuboid.start[axis]);
            for block in cover.first..cover.last {
                edges.push((block + 1) * self.grid.block[axis]);
            }
            edges.push(self.cuboid.end[axis]);
        }
    }

    /// The blocks' numbers added up, weighted by each block's share and by its square.
    #[inline(always)]
    pub fn sum(&self, table: &BlockTable) -> [Lanes; 2] {
        let Some(Counted { inner, parts, .. }) = &self.counted else {
            return table.sum(&self.cover);
        };
        let of_inner = inner.map_or([[0.0; LANES]; 2], |inner| table.sum(&inner));
        let of_rim = table.sum_shares(parts.iter().map(|part| (part.block, part.share)));
        from_fn(|power| add_scaled(of_inner[power], 1.0, &of_rim[power]))
    }

    /// A ripple's part in the box's sums, from a table of each block's cells times its amplitudes.
    #[inline]
    pub fn ripple(&self, ripple: &Ripple, table: &BlockTable) -> Lanes {
        let mut total = [0.0; LANES];
        for face in ripple.faces(self.grid, self.cuboid, self.cover) {
            let Some(Counted { parts, is_weighted, .. }) = &self.counted else {
                total = add_scaled(total, 1.0, &table.sum(&face)[0]);
                continue;
            };
            let mut parts = parts.iter();
            visit(self.grid, &face, None, |block, _, share| {
                let part = parts.find(|part| part.block == block).expect("a face is on the rim");
                let weight = |lane: usize| if is_weighted[lane] { part.weight } else { 1.0 };
                let row = from_fn(|lane| weight(lane) * table.row(block)[lane]);
                total = add_scaled(total, share * part.ripple(), &row);
            });
        }
        total
    }
}

/// Gives `visitor` the position of each line of blocks in `cover`, and the number of the grid's first in it.
#[inline(always)]
fn lines(grid: &Grid, [a, b, c, _]: &[Cover; AXES], mut visitor: impl FnMut([usize; 3], usize)) {
    let strides = grid.counts.strides();
    for i in a.first..a.last + 1 {
        for j in b.first..b.last + 1 {
            for k in c.first..c.last + 1 {
                visitor([i, j, k], i * strides[0] + j * strides[1] + k * strides[2]);
            }
        }
    }
}

/// Gives `visitor` the number, position and share of each block of `cover` that is not `skipped`.
#[inline(always)]
fn visit(
    grid: &Grid,
    cover @ [a, b, c, d]: &[Cover; AXES],
    skipped: Option<&[Cover; AXES]>,
    mut visitor: impl FnMut(usize, Index, f64),
) {
    lines(grid, cover, |[i, j, k], line| {
        let has_line = |skipped: &&[Cover; AXES]| {
            skipped.iter().zip([i, j, k]).all(|(on, at)| (on.first..=on.last).contains(&at))
        };
        let gap = skipped.filter(has_line).map_or(0..0, |on| on[3].first..on[3].last + 1);
        let past_gap = |l: usize| if gap.contains(&l) { gap.end } else { l };
        let (share, mut l) = (a.share(i) * b.share(j) * c.share(k), past_gap(d.first));
        while l <= d.last {
            visitor(line + l, [i, j, k, l], share * d.share(l));
            l = past_gap(l + 1);
        }
    });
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
