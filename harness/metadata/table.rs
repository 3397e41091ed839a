//! Sums of per-block numbers over a box, in time that grows with its rim.

use std::array::from_fn;

use multiversion::multiversion;

use super::{Cover, Grid};
use crate::field::{AXES, Index};
use crate::support::machine;

pub(crate) const LANES: usize = 8;

/// One cache line of numbers.
pub(crate) type Lanes = [f64; LANES];

#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
pub(super) struct Aligned(pub Lanes);

#[inline(always)]
pub(super) fn add_scaled(sum: Lanes, scale: f64, term: &Lanes) -> Lanes {
    from_fn(|lane| sum[lane] + scale * term[lane])
}

pub(crate) struct BlockTable {
    strides: Index,
    rows: Vec<Aligned>,
    /// Running totals along the last axis.
    running: Vec<Aligned>,
}

impl BlockTable {
    pub fn new(grid: &Grid, rows: impl Iterator<Item = Lanes>) -> BlockTable {
        let rows: Vec<Aligned> = rows.map(Aligned).collect();
        let mut running = rows.clone();
        for line in running.chunks_exact_mut(grid.counts.padded()[3]) {
            (1..line.len()).for_each(|block| {
                line[block].0 = add_scaled(line[block].0, 1.0, &line[block - 1].0)
            });
        }
        BlockTable { strides: grid.counts.strides(), rows, running }
    }

    /// The blocks' numbers added up, weighted by each block's covered share and by its square.
    #[inline]
    pub fn sum(&self, cover: &[Cover; AXES]) -> [Lanes; 2] {
        sum(self, cover)
    }

    #[inline]
    pub fn row(&self, block: usize) -> &Lanes {
        &self.rows[block].0
    }

    /// Asks for some blocks' rows to be brought into the cache.
    #[inline(always)]
    pub fn prefetch(&self, first: usize, blocks: usize) {
        machine::prefetch(&self.rows, first, blocks);
    }

    /// Like [`BlockTable::sum`], for shares that are given block by block.
    pub fn sum_shares(&self, shares: impl Iterator<Item = (usize, f64)>) -> [Lanes; 2] {
        shares.fold([[0.0; LANES]; 2], |[by_share, by_square], (block, share)| {
            let row = self.row(block);
            [add_scaled(by_share, share, row), add_scaled(by_square, share * share, row)]
        })
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
fn sum(table: &BlockTable, [a, b, c, d]: &[Cover; AXES]) -> [Lanes; 2] {
    // Short runs are added directly: a difference of totals would lose a quiet stretch beside a loud one.
    const LONGEST_DIRECT_RUN: usize = 8;
    let (mut by_share, mut by_square) = ([0.0; LANES], [0.0; LANES]);
    let tail = if d.first == d.last { 0.0 } else { d.tail };
    for i in a.first..a.last + 1 {
        for j in b.first..b.last + 1 {
            for k in c.first..c.last + 1 {
                let line = i * table.strides[0] + j * table.strides[1] + k * table.strides[2];
                let (first, last) = (line + d.first, line + d.last);
                let mut inner = [0.0; LANES];
                if last - first > LONGEST_DIRECT_RUN {
                    inner = add_scaled(table.running[last - 1].0, -1.0, &table.running[first].0);
                } else {
                    for block in first + 1..last {
                        inner = add_scaled(inner, 1.0, &table.rows[block].0);
                    }
                }
                let (first, last) = (&table.rows[first].0, &table.rows[last].0);
                let share = a.share(i) * b.share(j) * c.share(k);
                by_share = add_scaled(
                    by_share,
                    share,
                    &add_scaled(add_scaled(inner, d.head, first), tail, last),
                );
                let squares =
                    add_scaled(add_scaled(inner, d.head * d.head, first), tail * tail, last);
                by_square = add_scaled(by_square, share * share, &squares);
            }
        }
    }
    [by_share, by_square]
}
