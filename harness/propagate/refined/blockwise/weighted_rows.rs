//! Each block's prepared row, as a polynomial in the moments of a tile's weights.

use std::array::from_fn;

use multiversion::multiversion;

use super::weighting::{Factors, Weighting, factors};
use crate::field::{AXES, Cuboid};
use crate::metadata::{BlockTable, Footprint, LANES, Lanes, Metadata, Part};
use crate::propagate::weights::{Sums, Table, moments};

/// The powers that a row is made of, each as one of the [`Factors`] and an exponent.
const POWERS: [(usize, usize); 7] = [(0, 1), (0, 2), (1, 1), (1, 2), (2, 1), (2, 2), (2, 0)];

/// A row's coefficients for each power.
pub(super) type Polynomial = [Vec<f64>; POWERS.len()];

pub(super) struct WeightedRows<'a> {
    metadata: &'a Metadata,
    is_mask_estimated: bool,
    /// Of each sum.
    is_weighted: [bool; LANES],
    table: Table,
    /// The terms that some block has. Most lanes of a row have one or none.
    groups: Vec<Group>,
    /// The reciprocals of each block's volume and of its valid cells.
    per_cell: Vec<[f64; 2]>,
    tiles: Tiles,
}

/// Some terms in one factor.
struct Group {
    factor: usize,
    /// Each one's lane in a row.
    lanes: Vec<usize>,
    /// For each exponent, 1 for the terms that have it and 0 for the rest.
    exponents: [Lanes; 3],
    coefficients: BlockTable,
}

/// The blocks' parts of the box at hand. It is kept only for its memory.
#[derive(Default)]
struct Tiles {
    edges: [Vec<usize>; AXES],
    /// Tiles along which the weights repeat have one entry in each of these.
    sums: Vec<Sums>,
    moments: Vec<(f64, Factors)>,
    /// Each tile has one in each of these.
    parts: Vec<Part>,
    factors: Vec<Factors>,
}

/// Reads the coefficients off a row's values, so that they cannot differ from the general path's.
pub(super) fn polynomial(row: impl Fn(Factors) -> Vec<f64>) -> Polynomial {
    let constant = row([0.0; 3]);
    let ends: [_; 3] = from_fn(|factor| {
        [1.0, -1.0].map(|end| row(from_fn(|other| if other == factor { end } else { 0.0 })))
    });
    POWERS.map(|(factor, exponent)| {
        let [above, below] = &ends[factor];
        let coefficient = |lane: usize| match exponent {
            0 => constant[lane],
            1 => 0.5 * (above[lane] - below[lane]),
            _ => 0.5 * (above[lane] + below[lane]) - constant[lane],
        };
        (0..constant.len()).map(coefficient).collect()
    })
}

impl<'a> WeightedRows<'a> {
    /// `blocks` has a [`Polynomial`] for each, one after the other. `None` if the weights are too many.
    pub fn new(
        metadata: &'a Metadata,
        weighting: &Weighting<'a>,
        blocks: &[Vec<f64>],
    ) -> Option<WeightedRows<'a>> {
        let (lanes, blocks) = (blocks[0].len(), blocks.as_chunks::<{ POWERS.len() }>().0);
        let terms: Vec<(usize, usize)> = (0..POWERS.len())
            .flat_map(|power| (0..lanes).map(move |lane| (power, lane)))
            .filter(|&(power, lane)| blocks.iter().any(|block| block[power][lane] != 0.0))
            .collect();
        let group = |terms: &[(usize, usize)]| {
            let lanes = |of: &dyn Fn(usize, usize) -> f64| -> Lanes {
                from_fn(|at| terms.get(at).map_or(0.0, |&(power, lane)| of(power, lane)))
            };
            let rows = blocks.iter().map(|block| lanes(&|power, lane| block[power][lane]));
            Group {
                factor: POWERS[terms[0].0].0,
                lanes: terms.iter().map(|&(_, lane)| lane).collect(),
                exponents: from_fn(|own| lanes(&|power, _| f64::from(POWERS[power].1 == own))),
                coefficients: BlockTable::new(metadata.grid(), rows),
            }
        };
        let by_factor = terms.chunk_by(|a, b| POWERS[a.0].0 == POWERS[b.0].0);
        let per_cell = metadata.grid().cuboids().zip(metadata.blocks()).map(|(cuboid, block)| {
            [1.0 / cuboid.cells() as f64, if block.cells > 0.0 { 1.0 / block.cells } else { 0.0 }]
        });
        Some(WeightedRows {
            metadata,
            is_mask_estimated: metadata.is_masked() && weighting.weights.mask.is_none(),
            is_weighted: from_fn(|sum| weighting.is_weighted.get(sum) == Some(&true)),
            table: Table::new(weighting.weights, weighting.weights.table_shape()?),
            groups: by_factor.flat_map(|terms| terms.chunks(LANES)).map(group).collect(),
            per_cell: per_cell.collect(),
            tiles: Tiles::default(),
        })
    }

    /// Adds up the rows of a box's tiles, times each one's share of its block and times its square.
    /// `None` if the weights there are too small for the table's precision.
    #[inline]
    pub fn sum<'f>(
        &'f mut self,
        cuboid: &'f Cuboid,
        [by_share, by_square]: [&mut [f64]; 2],
    ) -> Option<Footprint<'f>> {
        let footprint = Footprint::by_volume(self.metadata.grid(), cuboid);
        self.groups.iter().for_each(|group| footprint.prefetch(&group.coefficients));
        cut(&mut self.tiles, &footprint, &self.table, &self.per_cell, self.is_mask_estimated);
        if !self.tiles.sums.iter().any(|sums| self.table.is_precise(sums)) {
            return None;
        }
        by_share.fill(0.0);
        by_square.fill(0.0);
        for group in &self.groups {
            let mut totals = [[0.0; LANES]; 2];
            add_up(group, &self.tiles, &mut totals);
            for (at, &lane) in group.lanes.iter().enumerate() {
                by_share[lane] += totals[0][at];
                by_square[lane] += totals[1][at];
            }
        }
        Some(footprint.with_parts(&self.tiles.parts, self.is_weighted))
    }
}

/// Under a mask that `is_estimated`, a tile has no greater share of a block's cells than of its volume.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
fn cut(
    tiles: &mut Tiles,
    footprint: &Footprint,
    table: &Table,
    per_cell: &[[f64; 2]],
    is_estimated: bool,
) {
    footprint.edges(&mut tiles.edges);
    let strides = table.sums.sums_between(&tiles.edges, &mut tiles.sums);
    tiles.moments.resize(tiles.sums.len(), Default::default());
    for (found, sums) in tiles.moments.iter_mut().zip(&tiles.sums) {
        let [cells, mean, variance] = moments(sums);
        *found = (cells, factors(mean, variance));
    }
    let count = tiles.edges.iter().map(|edges| edges.len() - 1).product();
    tiles.parts.resize(count, Part::default());
    tiles.factors.resize(count, Factors::default());
    let (edges, moments) = (&tiles.edges, &tiles.moments[..]);
    let length = edges[3].len() - 1;
    let mut lines =
        tiles.parts.chunks_exact_mut(length).zip(tiles.factors.chunks_exact_mut(length));
    footprint.lines(
        #[inline(always)]
        |steps, first| {
            let (mut place, mut cells, mut repeats) = (0, 1.0, 1.0);
            for (axis, step) in steps.into_iter().enumerate() {
                let extent = (edges[axis][step + 1] - edges[axis][step]) as i64 as f64;
                (place, cells) = (place + step * strides[axis], cells * extent);
                repeats *= if strides[axis] == 0 { extent } else { 1.0 };
            }
            let (parts, factors) = lines.next().expect("each line has room");
            let (edges, per_cell) = (&edges[3][..=length], &per_cell[first..][..length]);
            for step in 0..length {
                let extent = (edges[step + 1] - edges[step]) as i64 as f64;
                let (valid, own) = moments[place + step * strides[3]];
                let valid = valid * repeats * if strides[3] == 0 { extent } else { 1.0 };
                let (volume, counted) =
                    (cells * extent * per_cell[step][0], valid * per_cell[step][1]);
                let share = if is_estimated && volume < counted { volume } else { counted };
                parts[step] = Part { block: first + step, volume, share, weight: own[0] };
                factors[step] = own;
            }
        },
    );
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
fn add_up(group: &Group, tiles: &Tiles, totals: &mut [Lanes; 2]) {
    let [constant, linear, square] = group.exponents;
    let [mut by_share, mut by_square] = [[0.0; LANES]; 2];
    for (&Part { block, share, .. }, factors) in tiles.parts.iter().zip(&tiles.factors) {
        let (coefficients, factor) = (group.coefficients.row(block), factors[group.factor]);
        for at in 0..LANES {
            let power = constant[at] + factor * (linear[at] + factor * square[at]);
            let term = coefficients[at] * share * power;
            by_share[at] += term;
            by_square[at] += share * term;
        }
    }
    *totals = [by_share, by_square];
}
