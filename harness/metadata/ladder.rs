//! How the errors on a region's rim add up, for each shape of region.
//!
//! A box that covers `k` of a block's `n` cells misses the block's known error sum by a variance of
//! `k (1 - k/n) * gain * ((1 - reach) * near + reach * lasting)`. The gain and reach depend on the
//! box's shape, so they are fitted on a ladder of shapes, from one cell to the whole field, and
//! interpolated. The fit sees only plain sums of `e` and `u` over boxes of its own.

use std::array::from_fn;

use multiversion::multiversion;

use super::{BlockTable, Gradient, LANES, Lattice, Metadata, RimTerms};
use crate::Result;
use crate::field::{AXES, Cuboid, Index, Mask, Shape, indices};
use crate::support::bytes::{Reader, Writer, damaged};
use crate::support::random::Random;

const BOXES_PER_SHAPE: usize = 256;
const LOG_GAIN_STEP: f64 = 1.0 / 24.0;
const UNIT_GAIN_CODE: u8 = 128;
const NEUTRAL: [u8; 4] = [UNIT_GAIN_CODE, 128, UNIT_GAIN_CODE, 128];

#[derive(Debug)]
pub(crate) struct Ladder {
    rungs: [Vec<usize>; AXES],
    log_rungs: [Vec<f64>; AXES],
    counts: Shape,
    /// For each shape, the codes of the gain and reach for a gradient's level, then for its slope.
    nodes: Vec<[u8; 4]>,
}

/// One box's miss, and the parts of its predicted variance.
struct Trial {
    squared_miss: f64,
    /// The variance that does not depend on what is being fitted.
    fixed: f64,
    near: f64,
    lasting: f64,
}

impl Ladder {
    /// Extents in equal ratios from 1 to most of each axis, and then all of it, where that axis has no rim.
    pub(super) fn rungs(shape: Shape) -> [Vec<usize>; AXES] {
        let most_steps = [12, 7, 4, 2][shape.squeezed().rank() - 1];
        shape.padded().map(|length| {
            let top = (3 * length).div_ceil(4) as f64;
            let steps = ((libm::log(top) / libm::log(3.0)).ceil() as usize).min(most_steps);
            let rung =
                |step: usize| libm::pow(top, step as f64 / steps.max(1) as f64).round() as usize;
            let mut rungs: Vec<usize> = (0..=steps).map(rung).chain([length]).collect();
            rungs.dedup();
            rungs
        })
    }

    pub(super) fn neutral(shape: Shape) -> Ladder {
        Ladder::on(shape, Ladder::rungs(shape))
    }

    fn on(shape: Shape, rungs: [Vec<usize>; AXES]) -> Ladder {
        let counts = shape.resized(from_fn(|axis| rungs[axis].len()));
        let log_rungs =
            from_fn(|axis| rungs[axis].iter().map(|&rung| (rung as f64).ln()).collect());
        Ladder { rungs, log_rungs, counts, nodes: vec![NEUTRAL; counts.cells()] }
    }

    pub(super) fn stored_bytes(shape: Shape) -> usize {
        let mut writer = Writer::default();
        Ladder::neutral(shape).write(&mut writer);
        writer.0.len()
    }

    /// What to multiply each of the [`RimTerms`] by, for a box of these extents.
    #[inline]
    pub fn weights(&self, extents: Index) -> RimTerms {
        let mut corners = [(0, 1.0); 1 << AXES];
        let mut count = 1;
        for (axis, stride) in self.counts.strides().into_iter().enumerate() {
            let (rungs, logs) = (&self.rungs[axis], &self.log_rungs[axis]);
            if rungs.len() == 1 {
                continue;
            }
            let below =
                rungs[1..rungs.len() - 1].iter().filter(|&&rung| rung <= extents[axis]).count();
            let above_share =
                ((extents[axis] as f64).ln() - logs[below]) / (logs[below + 1] - logs[below]);
            for corner in 0..count {
                let (node, share) = corners[corner];
                corners[corner] = (node + below * stride, share * (1.0 - above_share));
                corners[count + corner] = (node + (below + 1) * stride, share * above_share);
            }
            count *= 2;
        }
        let codes = corners[..count].iter().fold([0.0; 4], |sum: [f64; 4], &(node, share)| {
            from_fn(|code| sum[code] + share * f64::from(self.nodes[node][code]))
        });
        let ([a, b], [c, d]) =
            (near_and_lasting(codes[0], codes[1]), near_and_lasting(codes[2], codes[3]));
        [a, b, c, d]
    }

    /// `mask` is the true one even if the metadata keeps only shares: a wrong count of cells would pass for a large error.
    pub(super) fn fit(metadata: &Metadata, lattice: &Lattice, mask: Option<&Mask>) -> Ladder {
        let mut ladder = Ladder::neutral(metadata.shape());
        let predictions = Predictions::new(metadata, mask);
        let mut random = Random::new(0x001a_dde4);
        for (node, rung) in indices(ladder.counts.padded()).enumerate() {
            let spans: [_; AXES] =
                from_fn(|axis| lattice.spans(axis, ladder.rungs[axis][rung[axis]]));
            let boxes = (0..BOXES_PER_SHAPE).map(|_| {
                let (cuboid, sums, rounding) =
                    lattice.sums(from_fn(|axis| spans[axis][random.below(spans[axis].len())]));
                let ([of_e, of_u], leaning) = predictions.trials(&cuboid, sums);
                let with_rounding = |trial: Trial, rounding: f64| Trial {
                    fixed: trial.fixed + rounding * rounding,
                    ..trial
                };
                (with_rounding(of_e, rounding[0]), (with_rounding(of_u, rounding[1]), leaning))
            });
            let (of_e, of_u): (Vec<Trial>, Vec<(Trial, [f64; 2])>) = boxes.unzip();
            // A shape with no rim, such as the whole field, borrows from the next smaller one.
            let smaller = (0..AXES)
                .rev()
                .find(|&axis| rung[axis] > 0)
                .map(|axis| node - ladder.counts.strides()[axis]);
            let [a, b, c, d] = smaller.map_or(NEUTRAL, |node| ladder.nodes[node]);
            let [a, b] = most_likely(&of_e).unwrap_or([a, b]);
            let level = near_and_lasting(a.into(), b.into());
            let of_u = of_u.into_iter().map(|(trial, [near, lasting])| Trial {
                fixed: trial.fixed + level[0] * near + level[1] * lasting,
                ..trial
            });
            let [c, d] = most_likely(&of_u.collect::<Vec<_>>()).unwrap_or([c, d]);
            ladder.nodes[node] = [a, b, c, d];
        }
        ladder
    }

    pub(super) fn write(&self, writer: &mut Writer) {
        for rungs in &self.rungs[self.counts.first_axis()..] {
            writer.byte(rungs.len() as u8);
            rungs.iter().for_each(|&rung| writer.varint(rung));
        }
        writer.raw(self.nodes.as_flattened());
    }

    pub(super) fn read(reader: &mut Reader, shape: Shape) -> Result<Ladder> {
        let mut rungs: [Vec<usize>; AXES] = from_fn(|_| vec![1]);
        for (rungs, &length) in rungs[shape.first_axis()..].iter_mut().zip(shape.extents()) {
            *rungs = (0..reader.byte()?).map(|_| reader.varint()).collect::<Result<_>>()?;
            if rungs.first() != Some(&1)
                || rungs.last() != Some(&length)
                || !rungs.is_sorted_by(|a, b| a < b)
            {
                return Err(damaged("its ladder does not span the field"));
            }
        }
        let nodes =
            reader.raw(4 * rungs.iter().map(Vec::len).product::<usize>())?.as_chunks().0.to_vec();
        Ok(Ladder { nodes, ..Ladder::on(shape, rungs) })
    }
}

#[inline]
fn near_and_lasting(gain_code: f64, reach_code: f64) -> [f64; 2] {
    let gain = ((gain_code - f64::from(UNIT_GAIN_CODE)) * LOG_GAIN_STEP).exp();
    let lasting = gain * reach_code * (1.0 / 255.0);
    [(gain - lasting).max(0.0), lasting]
}

/// What the stored blocks predict for the sums of `e` and `u` over a box.
struct Predictions<'a> {
    metadata: &'a Metadata,
    mask: Option<&'a Mask>,
    tables: [BlockTable; 2],
}

impl<'a> Predictions<'a> {
    fn new(metadata: &'a Metadata, mask: Option<&'a Mask>) -> Predictions<'a> {
        let tables = [Gradient { level: 1.0, slope: 0.0 }, Gradient { level: 0.0, slope: 1.0 }]
            .map(|gradient| {
                let rows = metadata.blocks().iter().map(|block| {
                    let [a, b, c, d] = block.rim(gradient, gradient);
                    let noise = block.cells * block.noise(gradient, gradient);
                    [a, b, c, d, block.expected(gradient), noise, block.rippling(gradient), 0.0]
                        .map(|per_cell| block.cells * per_cell)
                });
                BlockTable::new(metadata.grid(), rows)
            });
        Predictions { metadata, mask, tables }
    }

    /// The trials for `e` and `u`, and the part of `u`'s rim that moves with `e`.
    fn trials(&self, cuboid: &Cuboid, sums: [f64; 2]) -> ([Trial; 2], [f64; 2]) {
        let (metadata, grid) = (self.metadata, self.metadata.grid());
        let totals = self.tables.each_ref().map(|table| {
            let Some(mask) = self.mask else {
                let cover = grid.cover(cuboid);
                let ripple: f64 = metadata
                    .ripple()
                    .faces(grid, cuboid, cover)
                    .map(|face| table.sum(&face)[0][6])
                    .sum();
                return (table.sum(&cover), ripple);
            };
            let share = |block: usize, part: &Cuboid| {
                mask.valid_in(part) as f64 / metadata.blocks()[block].cells.max(1e-9)
            };
            let parts: Vec<(usize, f64, Cuboid)> = grid
                .parts(cuboid)
                .map(|(block, part)| (block, share(block, &part), part))
                .collect();
            let rippled = parts
                .iter()
                .filter(|(_, share, _)| metadata.ripple().is_present() && *share != 1.0);
            let ripple = table.sum_shares(rippled.map(|(block, share, part)| {
                (*block, share * metadata.ripple().excess(grid, part, *share))
            }))[0][6];
            (table.sum_shares(parts.iter().map(|&(block, share, _)| (block, share))), ripple)
        });
        let (totals, ripples) = (totals.map(|(sums, _)| sums), totals.map(|(_, ripple)| ripple));
        let rim = |quantity: usize, term: usize| {
            let [by_share, by_square] = totals[quantity].map(|lanes| lanes[term]);
            if by_share - by_square > 1e-9 * by_share { by_share - by_square } else { 0.0 }
        };
        let trials = [0, 1].map(|quantity: usize| Trial {
            squared_miss: (sums[quantity] - totals[quantity][0][4] - ripples[quantity]).powi(2),
            fixed: totals[quantity][1][5],
            near: rim(quantity, 2 * quantity),
            lasting: rim(quantity, 2 * quantity + 1),
        });
        (trials, [rim(1, 0), rim(1, 1)])
    }
}

/// The codes of the gain and reach under which normal misses are most likely. The reaches are tried side by side.
#[multiversion(targets = "simd")]
fn most_likely(trials: &[Trial]) -> Option<[u8; 2]> {
    const REACHES: [u8; LANES] = [4, 30, 65, 105, 150, 195, 230, 250];
    let trials = || trials.iter().filter(|trial| trial.near > 0.0);
    let rim = |trial: &Trial, lane: usize| {
        trial.near + f64::from(REACHES[lane]) / 255.0 * (trial.lasting - trial.near)
    };
    let (mut gains, mut costs) = ([1.0; LANES], [0.0; LANES]);
    for _ in 0..3 {
        // Fisher scoring: a box counts as far as the rim, and not fixed noise, makes its variance.
        let (mut excess, mut information) = ([0.0; LANES], [0.0; LANES]);
        for trial in trials() {
            for lane in 0..LANES {
                let precision = 1.0 / (gains[lane] * rim(trial, lane) + trial.fixed);
                let share = rim(trial, lane) * precision;
                excess[lane] += share * (trial.squared_miss - trial.fixed) * precision;
                information[lane] += share * share;
            }
        }
        gains = from_fn(|lane| (excess[lane] / information[lane]).clamp(0.02, 190.0));
    }
    for trial in trials() {
        for lane in 0..LANES {
            let variance = gains[lane] * rim(trial, lane) + trial.fixed;
            costs[lane] += rough_log(variance) + trial.squared_miss / variance;
        }
    }
    let best = (0..LANES)
        .filter(|&lane| (gains[lane] + costs[lane]).is_finite())
        .min_by(|&a, &b| costs[a].total_cmp(&costs[b]))?;
    Some([
        (libm::log(gains[best]) / LOG_GAIN_STEP + f64::from(UNIT_GAIN_CODE)).round() as u8,
        REACHES[best],
    ])
}

/// The natural logarithm to within 0.004, from the bits: fast, and the same on every machine.
#[inline(always)]
fn rough_log(value: f64) -> f64 {
    let high = (value.to_bits() >> 32) as i32;
    let [linear, fraction] =
        [high, high & 0xf_ffff].map(|bits| f64::from(bits) / f64::from(1 << 20));
    (linear - 1023.0 + 0.3466 * fraction * (1.0 - fraction)) * std::f64::consts::LN_2
}
