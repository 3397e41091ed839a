//! A field cut into equal blocks or chunks, with shorter ones at the far edges.

use std::array::from_fn;

use super::{AXES, Cuboid, Index, Shape, indices};
use crate::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Grid {
    pub shape: Shape,
    pub block: Index,
    /// The number of blocks along each axis.
    pub counts: Shape,
    /// Reciprocals of the extents of a full block and of the last one, to keep division out of queries.
    per_cell: [[f64; 2]; AXES],
}

/// The blocks that a box touches along one axis.
#[derive(Clone, Copy)]
pub(crate) struct Cover {
    pub first: usize,
    pub last: usize,
    /// The covered share of the first block, and of the last if that is another.
    pub head: f64,
    pub tail: f64,
}

impl Grid {
    pub const MAX_BLOCKS: usize = 1 << 26;

    pub fn new(shape: Shape, block: Index) -> Grid {
        let counts: Index = from_fn(|axis| shape.padded()[axis].div_ceil(block[axis]));
        let per_cell = from_fn(|axis| {
            [block[axis], shape.padded()[axis] - (counts[axis] - 1) * block[axis]]
                .map(|extent| 1.0 / extent as f64)
        });
        Grid { shape, block, counts: shape.resized(counts), per_cell }
    }

    /// The grid that a user asked for.
    pub fn chosen(shape: Shape, block: Shape) -> Result<Grid> {
        let block = match block.extents() {
            [extent] if shape.rank() > 1 => shape.padded().map(|length| length.min(*extent)),
            _ => shape.fit(block, "metadata block")?.padded(),
        };
        let grid = Grid::new(shape, block);
        Error::check_limit("the number of metadata blocks", grid.len() as u128, Grid::MAX_BLOCKS)?;
        Ok(grid)
    }

    /// The smallest near-cubic blocks of which there are at most `most`. But a very short axis holds
    /// levels, components or members that are unlike each other, so no block spans two of its cells.
    pub fn finest(shape: Shape, most: usize) -> Grid {
        let (fewest, most) = slabs_and_most(shape, most);
        let counts = divide_further(shape.padded(), fewest, most);
        Grid::new(shape, from_fn(|axis| shape.padded()[axis].div_ceil(counts[axis])))
    }

    /// Like [`Grid::finest`], where no block may cross an edge of this grid's.
    pub fn finest_within(&self, most: usize) -> Grid {
        if self.len() == 1 {
            return Grid::finest(self.shape, most);
        }
        let (slabs, most) = slabs_and_most(self.shape, most);
        let start = from_fn(|axis| if slabs[axis] > 1 { 1 } else { self.block[axis] });
        let start = Some(Grid::new(self.shape, start)).filter(|grid| grid.len() <= most);
        let mut grid = start.unwrap_or(*self);
        while let Some(finer) = self.finer(&grid, [1; AXES], [1; AXES], most) {
            grid = finer;
        }
        grid
    }

    /// `grid` with its longest side, in units of `weights`, a step shorter, if there are then at most `most`
    /// blocks. Sides stay multiples of `unit`, and no block crosses an edge of this grid's.
    pub fn finer(&self, grid: &Grid, unit: Index, weights: Index, most: usize) -> Option<Grid> {
        let shorter = |axis: usize| {
            let (length, unit) = (self.shape.padded()[axis], unit[axis]);
            let count = grid.counts.padded()[axis];
            let mut sides = (1..=length.div_ceil(unit).div_ceil(count + 1)).rev().map(|n| n * unit);
            let mut block = grid.block;
            block[axis] = sides.find(|&side| side < block[axis] && self.is_cut_by(axis, side))?;
            Some((axis, Grid::new(self.shape, block))).filter(|(_, finer)| finer.len() <= most)
        };
        let longest = (0..AXES)
            .filter_map(shorter)
            .max_by_key(|(axis, _)| grid.block[*axis] / weights[*axis]);
        longest.map(|(_, finer)| finer)
    }

    /// Whether blocks with this side keep within this grid's, along one axis.
    pub fn is_cut_by(&self, axis: usize, side: usize) -> bool {
        self.counts.padded()[axis] == 1 || self.block[axis].is_multiple_of(side)
    }

    pub fn len(&self) -> usize {
        self.counts.cells()
    }

    pub fn cuboid(&self, position: Index) -> Cuboid {
        Cuboid::at(from_fn(|axis| position[axis] * self.block[axis]), self.block)
            .intersect(&Cuboid::whole(self.shape))
    }

    pub fn numbered(&self, number: usize) -> Cuboid {
        let (strides, counts) = (self.counts.strides(), self.counts.padded());
        self.cuboid(from_fn(|axis| number / strides[axis] % counts[axis]))
    }

    /// The smallest box of whole blocks around a box.
    pub fn around(&self, cuboid: &Cuboid) -> Cuboid {
        let start = from_fn(|axis| cuboid.start[axis] / self.block[axis] * self.block[axis]);
        let end = from_fn(|axis| cuboid.end[axis].next_multiple_of(self.block[axis]));
        Cuboid { start, end }.intersect(&Cuboid::whole(self.shape))
    }

    pub fn cuboids(&self) -> impl Iterator<Item = Cuboid> + '_ {
        indices(self.counts.padded()).map(|position| self.cuboid(position))
    }

    /// The number of the block that holds a cell.
    pub fn block_of(&self, cell: Index) -> usize {
        self.counts.offset(from_fn(|axis| cell[axis] / self.block[axis]))
    }

    /// Each block that a box touches, with their common cells.
    pub fn parts(&self, cuboid: &Cuboid) -> impl Iterator<Item = (usize, Cuboid)> + '_ {
        let (cuboid, cover) = (*cuboid, self.cover(cuboid));
        indices(cover.map(|axis| axis.last + 1 - axis.first)).map(move |step| {
            let position = from_fn(|axis| cover[axis].first + step[axis]);
            (self.counts.offset(position), self.cuboid(position).intersect(&cuboid))
        })
    }

    /// The block that holds `cell` on one axis, and the share of it before `edge`.
    #[inline(always)]
    pub fn locate(&self, axis: usize, cell: usize, edge: usize) -> (usize, f64) {
        // Half a cell of margin is far more than the product's rounding.
        let block = ((cell as i64 as f64 + 0.5) * self.per_cell[axis][0]) as i64 as usize;
        let is_last = block + 1 == self.counts.padded()[axis];
        (
            block,
            (edge - block * self.block[axis]) as i64 as f64
                * self.per_cell[axis][usize::from(is_last)],
        )
    }

    #[inline(always)]
    pub fn cover(&self, cuboid: &Cuboid) -> [Cover; AXES] {
        let mut cover = [Cover { first: 0, last: 0, head: 1.0, tail: 1.0 }; AXES];
        for (axis, cover) in cover.iter_mut().enumerate().skip(self.shape.first_axis()) {
            let (first, skipped) = self.locate(axis, cuboid.start[axis], cuboid.start[axis]);
            let (last, tail) = self.locate(axis, cuboid.end[axis] - 1, cuboid.end[axis]);
            *cover =
                Cover { first, last, head: if first == last { tail } else { 1.0 } - skipped, tail };
        }
        cover
    }
}

impl Cover {
    #[inline(always)]
    pub fn share(&self, block: usize) -> f64 {
        match block {
            _ if block == self.first => self.head,
            _ if block == self.last => self.tail,
            _ => 1.0,
        }
    }
}

/// How often to divide each very short axis, and the most blocks that are worth having.
fn slabs_and_most(shape: Shape, most: usize) -> (Index, usize) {
    const FEWEST_CELLS: usize = 16;
    const LONGEST_SHORT_AXIS: usize = 4;
    let most = most.min(shape.cells() / FEWEST_CELLS);
    let slabs = shape.padded().map(|length| if length <= LONGEST_SHORT_AXIS { length } else { 1 });
    (if slabs.iter().product::<usize>() <= most { slabs } else { [1; AXES] }, most)
}

/// How often to divide each axis for at most `most` near-cubic parts.
pub(crate) fn divisions(extents: Index, most: usize) -> Index {
    divide_further(extents, [1; AXES], most)
}

fn divide_further(extents: Index, mut counts: Index, most: usize) -> Index {
    loop {
        let parts: usize = counts.iter().product();
        let can_grow =
            |&axis: &usize| counts[axis] < extents[axis] && parts + parts / counts[axis] <= most;
        let longest =
            (0..AXES).filter(can_grow).max_by_key(|&axis| extents[axis].div_ceil(counts[axis]));
        match longest {
            Some(axis) => counts[axis] += 1,
            None => return counts,
        }
    }
}
