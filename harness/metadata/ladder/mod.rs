//! How the errors on a region's rim add up, for each shape of region.
//!
//! A rim's near and persistent terms are weighted by `gain * (1 - mix)` and `gain * mix`. Both depend
//! on the region's shape, so they are [`fit`]ted on a ladder of shapes, from one cell to the whole field,
//! and interpolated.

mod fit;
mod lattice;

use std::array::from_fn;

use super::quantiser::Quantiser;
use super::{Kind, LANES, Rim, Scales, Spread, Tails, Version};
use crate::Result;
use crate::field::{AXES, Index, Shape};
use crate::support::bytes::{Reader, Writer, damaged};
pub(super) use lattice::Lattice;

/// Version 1 stores a gain's logarithm in a byte, in steps of this about a code of 128.
const LOG_GAIN_STEP: f64 = 1.0 / 24.0;
/// Version 2 keeps every fourth of those steps, which is still finer than a gain is known.
const STEPS_PER_CODE: u32 = 4;
/// In 255ths. They are closer together near the ends, where a change matters more.
const MIXES: [u8; LANES] = [4, 30, 65, 105, 150, 195, 230, 250];
/// Steps of 2^(1/2), from 2^-7 to 2^(1/2).
const COHERENCES: Quantiser = Quantiser::log(4, 1.0 / 128.0, std::f64::consts::SQRT_2);
/// For version 1: about that of a block-sized box in real fields.
const UNMEASURED_COHERENCE: f32 = 0.25;

#[derive(Clone, Debug)]
pub(crate) struct Ladder {
    rungs: [Vec<usize>; AXES],
    log_rungs: [Vec<f64>; AXES],
    counts: Shape,
    /// One for each shape.
    nodes: Vec<Node>,
    /// `None` in version 1.
    tested: Option<Tested>,
}

#[derive(Clone, Copy, Debug)]
struct Node {
    level: Rung,
    slope: Rung,
    coherence: f64,
}

/// The codes of a gain and a mix, in the units of version 1.
#[derive(Clone, Copy, Debug)]
struct Rung {
    gain: f64,
    mix: f64,
}

/// How far the fit's own boxes missed, in deviations of the rim.
#[derive(Clone, Debug)]
struct Tested {
    level: Tails,
    slope: Tails,
}

/// What the ladder says of one shape of region.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Weights {
    /// What to multiply each term of a [`Rim`] by.
    pub rim: Rim,
    /// How far the values of a block's part move together: 1 if wholly, and 0 if they average out.
    pub coherence: f64,
}

/// What a region's tails depend on.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extent {
    pub cells: f64,
    pub coherence: f64,
}

impl Node {
    const NEUTRAL: Node = Node { level: Rung::NEUTRAL, slope: Rung::NEUTRAL, coherence: 1.0 };
}

impl Rung {
    const NEUTRAL: Rung = Rung { gain: 128.0, mix: MIXES[3] as f64 };

    fn rounded(gain: f64, mix: usize) -> Rung {
        let code = (libm::log(gain) / LOG_GAIN_STEP + 128.0) / f64::from(STEPS_PER_CODE);
        Rung::from_code((code.round() as u32).min(63) << 3 | mix as u32)
    }

    /// Six bits of gain, and three of mix.
    fn from_code(code: u32) -> Rung {
        Rung { gain: f64::from((code >> 3) * STEPS_PER_CODE), mix: MIXES[code as usize & 7].into() }
    }

    fn code(self) -> u32 {
        let mix = MIXES.partition_point(|&mix| f64::from(mix) < self.mix);
        (self.gain as u32 / STEPS_PER_CODE) << 3 | mix as u32
    }

    #[inline]
    fn weights(self) -> Scales {
        let gain = ((self.gain - 128.0) * LOG_GAIN_STEP).exp();
        let persistent = gain * self.mix * (1.0 / 255.0);
        Scales { near: (gain - persistent).max(0.0), persistent }
    }
}

impl Tested {
    /// A box's rim grows as its cells to the power 2/3. But a rim whose values move together, as on one level,
    /// is as good as fewer cells, so the size is half-way to the number that its coherence implies.
    #[inline]
    fn kind(rim: Scales, Extent { cells, coherence }: Extent) -> Kind {
        let ratio = rim.persistent / rim.near;
        Kind::new(cells / coherence.powi(6), ratio).sized(1.0 / 3.0)
    }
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
        let tested = Tested { level: Tails::NORMAL, slope: Tails::NORMAL };
        Ladder { tested: Some(tested), ..Ladder::on(shape, Ladder::rungs(shape)) }
    }

    fn on(shape: Shape, rungs: [Vec<usize>; AXES]) -> Ladder {
        let counts = shape.resized(from_fn(|axis| rungs[axis].len()));
        let log_rungs =
            from_fn(|axis| rungs[axis].iter().map(|&rung| (rung as f64).ln()).collect());
        Ladder {
            rungs,
            log_rungs,
            counts,
            nodes: vec![Node::NEUTRAL; counts.cells()],
            tested: None,
        }
    }

    pub(super) fn stored_bytes(shape: Shape) -> usize {
        let mut writer = Writer::default();
        Ladder::neutral(shape).write(&mut writer);
        writer.0.len()
    }

    /// For a box of these extents.
    #[inline]
    pub fn weights(&self, extents: Index) -> Weights {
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
        let [a, b, c, d, coherence] =
            corners[..count].iter().fold([0.0; 5], |sums, &(node, share)| {
                let Node { level, slope, coherence } = self.nodes[node];
                let terms = [level.gain, level.mix, slope.gain, slope.mix, coherence];
                from_fn(|at| sums[at] + share * terms[at])
            });
        let [level, slope] =
            [Rung { gain: a, mix: b }, Rung { gain: c, mix: d }].map(Rung::weights);
        Weights { rim: Rim { level, slope }, coherence }
    }

    /// The spreads, for each unit of deviation, of the level's and the slope's part of a weighted rim.
    #[inline]
    pub fn spreads(&self, rim: Rim, extent: Extent) -> Option<[Spread; 2]> {
        let Tested { level, slope } = self.tested.as_ref()?;
        Some([level.at(Tested::kind(rim.level, extent)), slope.at(Tested::kind(rim.slope, extent))])
    }

    pub(super) fn write(&self, writer: &mut Writer) {
        for rungs in &self.rungs[self.counts.first_axis()..] {
            writer.byte(rungs.len() as u8);
            rungs.iter().for_each(|&rung| writer.varint(rung));
        }
        let rungs = self.nodes.iter().flat_map(|node| [node.level, node.slope]);
        let Some(Tested { level, slope }) = &self.tested else {
            return rungs.for_each(|rung| writer.raw(&[rung.gain as u8, rung.mix as u8]));
        };
        writer.packed(&rungs.map(Rung::code).collect::<Vec<_>>(), 9);
        COHERENCES.write(
            writer,
            &self.nodes.iter().map(|node| node.coherence as f32).collect::<Vec<_>>(),
        );
        level.write(writer, true);
        slope.write(writer, true);
    }

    pub(super) fn read(reader: &mut Reader, shape: Shape, version: Version) -> Result<Ladder> {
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
        let count: usize = rungs.iter().map(Vec::len).product();
        let (codes, coherences, tested): (Vec<Rung>, _, _) = match version {
            Version::One => {
                let rung = |&[gain, mix]: &[u8; 2]| Rung { gain: gain.into(), mix: mix.into() };
                (
                    reader.raw(4 * count)?.as_chunks().0.iter().map(rung).collect(),
                    vec![UNMEASURED_COHERENCE; count],
                    None,
                )
            }
            Version::Two => (
                reader.packed(2 * count, 9)?.into_iter().map(Rung::from_code).collect(),
                COHERENCES.read(reader, count)?,
                Some(Tested {
                    level: Tails::read(reader, true)?,
                    slope: Tails::read(reader, true)?,
                }),
            ),
        };
        let node = |(&[level, slope], coherence): (&[Rung; 2], f32)| Node {
            level,
            slope,
            coherence: coherence.into(),
        };
        let nodes = codes.as_chunks().0.iter().zip(coherences).map(node).collect();
        Ok(Ladder { nodes, tested, ..Ladder::on(shape, rungs) })
    }
}
