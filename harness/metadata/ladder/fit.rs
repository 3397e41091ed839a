//! Fitting the ladder. It sees only plain sums over boxes of its own, never a QoI.

use std::array::from_fn;

use multiversion::multiversion;

use super::{COHERENCES, Extent, Ladder, Lattice, MIXES, Node, Rung, Tested};
use crate::field::{AXES, Cuboid, Index, Mask, indices};
use crate::metadata::rim::uncovered;
use crate::metadata::{
    BlockTable, Footprints, Gradient, LANES, Metadata, Rim, Scales, Spread, Tails,
};
use crate::support::random::Random;
use crate::support::{stats, threads};

/// A gain is then known to about 6%, which is 3% of a deviation.
const BOXES_PER_SHAPE: usize = 512;
/// Of those, the ones that also show the tails, which are pooled over dozens of shapes.
const BOXES_FOR_TAILS: usize = 128;

/// The lanes of the table of predictions that follow its [`Rim`].
const EXPECTED: usize = Rim::LANES;
const ROUNDING: usize = EXPECTED + 1;
const RIPPLE: usize = EXPECTED + 2;
const VALUE_DEVIATION: usize = EXPECTED + 3;

/// One sum over one box: its miss, and the parts of its predicted variance.
#[derive(Clone, Copy)]
struct Trial {
    miss: f64,
    /// The variance that does not depend on what is being fitted.
    fixed: f64,
    rim: Scales,
}

/// The trials of one box.
struct Trials {
    cells: f64,
    of_e: Trial,
    of_u: Trial,
    /// The part of `u`'s rim that moves with `e`.
    shared: Scales,
    /// The sum of the values less their blocks' centres, and the most that the blocks' spreads allow of it.
    values: [f64; 2],
}

impl Ladder {
    /// `mask` is the true one even if the metadata keeps only shares: a wrong count of cells would pass for a large error.
    pub(in crate::metadata) fn fit(
        metadata: &Metadata,
        lattice: &Lattice,
        mask: Option<&Mask>,
    ) -> Ladder {
        let mut ladder = Ladder::neutral(metadata.shape());
        let predictions = Predictions::new(metadata, mask);
        let mut random = Random::new(0x001a_dde4);
        let mut scores = [Vec::new(), Vec::new()];
        // The boxes come from one stream, so each shape's starts where the last one's ended.
        let streams = indices(ladder.counts.padded()).enumerate().map(|(number, position)| {
            let spans: [_; AXES] =
                from_fn(|axis| lattice.spans(axis, ladder.rungs[axis][position[axis]]));
            let own = random.clone();
            (0..BOXES_PER_SHAPE).for_each(|_| _ = draw(&spans, &mut random));
            (number, position, spans, own)
        });
        let shapes: Vec<_> = streams.collect();
        let try_boxes = |(number, position, spans, random): &(usize, Index, Spans, Random)| {
            let mut random = random.clone();
            let boxes = (0..BOXES_PER_SHAPE).map(|_| {
                let (cuboid, sums, rounding) = lattice.sums(draw(spans, &mut random));
                predictions.trials(&cuboid, sums, rounding)
            });
            (*number, *position, boxes.collect::<Vec<Trials>>())
        };
        threads::each(&shapes, try_boxes, |(number, position, boxes)| {
            // A shape with no rim, such as the whole field, borrows from the next smaller one.
            let axis = (0..AXES).rev().find(|&axis| position[axis] > 0);
            let smaller = axis
                .map_or(Node::NEUTRAL, |axis| ladder.nodes[number - ladder.counts.strides()[axis]]);

            let of_e: Vec<Trial> = boxes.iter().map(|trials| trials.of_e).collect();
            let level = most_likely(&of_e).unwrap_or(smaller.level);
            let of_u = boxes.iter().map(|Trials { of_u, shared, .. }| Trial {
                fixed: of_u.fixed + shared.weighted(level.weights()).total(),
                ..*of_u
            });
            let of_u: Vec<Trial> = of_u.collect();
            let slope = most_likely(&of_u).unwrap_or(smaller.slope);
            let coherence = coherence(&boxes).unwrap_or(smaller.coherence);
            ladder.nodes[number] = Node { level, slope, coherence };

            for ((trials, rung), scores) in
                [(of_e, level), (of_u, slope)].into_iter().zip(&mut scores)
            {
                let with_rims = trials.iter().zip(&boxes).filter(|(trial, _)| trial.rim.near > 0.0);
                scores.extend(with_rims.take(BOXES_FOR_TAILS).map(|(trial, trials)| {
                    let rim = trial.rim.weighted(rung.weights());
                    (
                        Tested::kind(rim, Extent { cells: trials.cells, coherence }),
                        trial.miss / (rim.total() + trial.fixed).sqrt(),
                    )
                }));
            }
        });
        let [level, slope] = scores.map(|scores| Tails::fit(&scores, Spread::symmetric));
        Ladder { tested: Some(Tested { level, slope }), ..ladder }
    }
}

/// For each axis, the pairs of the lattice's cuts that a shape fits between.
type Spans = [Vec<(usize, usize)>; AXES];

fn draw(spans: &Spans, random: &mut Random) -> [(usize, usize); AXES] {
    spans.each_ref().map(|spans| spans[random.below(spans.len())])
}

/// The root mean square of how far a box's values stray from its blocks', as a share of the most that they can.
fn coherence(boxes: &[Trials]) -> Option<f64> {
    let shares = boxes.iter().map(|trials| (trials.values[0] / trials.values[1]).abs().min(2.0));
    let squares: Vec<f64> = shares
        .zip(boxes)
        .filter(|(_, trials)| trials.values[1] > 0.0)
        .map(|(share, _)| share * share)
        .collect();
    (!squares.is_empty()).then(|| COHERENCES.round(stats::mean(&squares).sqrt()).into())
}

/// What the stored blocks predict for the sums of `e` and `u` over a box.
struct Predictions<'a> {
    metadata: &'a Metadata,
    footprints: Footprints<'a>,
    tables: [BlockTable; 2],
}

impl<'a> Predictions<'a> {
    fn new(metadata: &'a Metadata, mask: Option<&'a Mask>) -> Predictions<'a> {
        let gradients = [Gradient { level: 1.0, slope: 0.0 }, Gradient { level: 0.0, slope: 1.0 }];
        let tables = gradients.map(|gradient| {
            let rows = metadata.blocks().iter().map(|block| {
                let mut row = [0.0; LANES];
                row[..Rim::LANES].copy_from_slice(&block.rim(gradient, gradient).lanes());
                row[EXPECTED] = block.expected(gradient);
                row[ROUNDING] = block.cells * block.noise(gradient, gradient);
                row[RIPPLE] = block.rippling(gradient);
                row[VALUE_DEVIATION] = block.spread;
                row.map(|per_cell| block.cells * per_cell)
            });
            BlockTable::new(metadata.grid(), rows)
        });
        Predictions { metadata, footprints: Footprints::new(metadata, mask), tables }
    }

    /// `sums` are the box's true sums of `e`, `u` and `y - centre`.
    fn trials(&self, cuboid: &Cuboid, sums: [f64; 3], rounding: [f64; 3]) -> Trials {
        let (footprint, ripple) = (self.footprints.of(cuboid), self.metadata.ripple());
        let [of_e, of_u] = self.tables.each_ref().map(|table| footprint.sum(table));
        let [e_ripple, u_ripple] =
            self.tables.each_ref().map(|table| footprint.ripple(ripple, table)[RIPPLE]);
        let [e_rim, u_rim] =
            [&of_e, &of_u].map(|[by_share, by_square]| Rim::of_region(by_share, by_square));
        let trial =
            |at: usize, [by_share, by_square]: [[f64; LANES]; 2], ripple: f64, rim: Scales| Trial {
                miss: sums[at] - by_share[EXPECTED] - ripple,
                fixed: by_square[ROUNDING] + rounding[at].powi(2),
                rim,
            };
        Trials {
            cells: cuboid.cells() as f64,
            of_e: trial(0, of_e, e_ripple, e_rim.level),
            of_u: trial(1, of_u, u_ripple, u_rim.slope),
            shared: u_rim.level,
            values: [sums[2], uncovered(of_e[0][VALUE_DEVIATION], of_e[1][VALUE_DEVIATION])],
        }
    }
}

/// The gain and mix under which normal misses are most likely. The mixes are tried side by side.
#[multiversion(targets = "simd")]
fn most_likely(trials: &[Trial]) -> Option<Rung> {
    let trials = || trials.iter().filter(|trial| trial.rim.near > 0.0);
    let rim = |trial: &Trial, lane: usize| {
        trial.rim.near + f64::from(MIXES[lane]) / 255.0 * (trial.rim.persistent - trial.rim.near)
    };
    let (mut gains, mut costs) = ([1.0; LANES], [0.0; LANES]);
    for _ in 0..3 {
        // Fisher scoring: a box counts as far as the rim, and not fixed noise, makes its variance.
        let (mut excess, mut information) = ([0.0; LANES], [0.0; LANES]);
        for trial in trials() {
            for lane in 0..LANES {
                let precision = 1.0 / (gains[lane] * rim(trial, lane) + trial.fixed);
                let share = rim(trial, lane) * precision;
                excess[lane] += share * (trial.miss * trial.miss - trial.fixed) * precision;
                information[lane] += share * share;
            }
        }
        // The range of the stored codes.
        gains = from_fn(|lane| (excess[lane] / information[lane]).clamp(0.02, 190.0));
    }
    for trial in trials() {
        for lane in 0..LANES {
            let variance = gains[lane] * rim(trial, lane) + trial.fixed;
            costs[lane] += stats::rough_log(variance) + trial.miss * trial.miss / variance;
        }
    }
    let best = (0..LANES)
        .filter(|&lane| (gains[lane] + costs[lane]).is_finite())
        .min_by(|&a, &b| costs[a].total_cmp(&costs[b]))?;
    Some(Rung::rounded(gains[best], best))
}
