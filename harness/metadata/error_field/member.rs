//! Drawing members: originals that the decompressed values could have come from.
//!
//! Every number depends only on the member's key and on its cell or block, so a member is the same
//! whichever part of it is drawn, and by whichever thread.

use std::array::from_fn;
use std::collections::BTreeMap;

use multiversion::multiversion;

use super::correlation::{CLASSES, pick, variance_of_sum};
use super::member_block::{BlockCells, Slip, Work};
use super::noise::Noise;
use super::resolution::{Resolution, Rounding};
use super::{ErrorField, ErrorModel, slabs};
use crate::Result;
use crate::field::{
    AXES, Cuboid, Element, Field, Frame, Index, Region, Values, indices, with_both,
};
use crate::support::random::Random;
use crate::support::{machine, threads};

/// A component that keeps less than this gets back no more, or its single cells would stray too far.
const LEAST_KEPT: f64 = 0.25;

/// Draws the blocks that some regions touch, for any number of members.
pub(crate) struct Sampler(Vec<Segment>);

/// The patches of one of the metadata's parts, with what they share.
struct Segment {
    start: Index,
    fingerprint: u64,
    systematic: [f32; 2],
    /// The unit of the errors, the largest error, and the original's range.
    limits: (f64, f64, (f64, f64)),
    /// The steps that members are rounded to, if they are.
    resolution: Option<Resolution>,
    error_power: f64,
    /// For each axis, the deviation of what a slab has in common.
    slab_deviations: [f64; AXES],
    patches: Vec<Patch>,
}

/// A box of whole blocks in one brick.
struct Patch {
    cuboid: Cuboid,
    frame: Frame,
    values: Values,
    /// Each cell's class of persistence.
    classes: Vec<u8>,
    /// Each component, with its share of each class's deviation.
    components: Vec<(Noise, [f32; CLASSES])>,
    blocks: Vec<BlockCells>,
}

/// The independent streams of one member's random numbers.
#[derive(Clone, Copy)]
enum Stream {
    Component,
    Slab,
    Block,
}

impl Stream {
    fn key(self, member: u64, number: usize) -> u64 {
        Random::mix(Random::mix(member, self as u64), number as u64)
    }
}

impl ErrorField<'_> {
    pub fn sampler(self, regions: impl IntoIterator<Item = Region>) -> Result<Sampler> {
        self.new_sampler(regions, false)
    }

    /// Its members of a packed original take few values too, which adds to the spread of their quantiles what the
    /// original's own steps do. They no longer have their blocks' exact sums.
    pub fn stepped_sampler(self, regions: impl IntoIterator<Item = Region>) -> Result<Sampler> {
        self.new_sampler(regions, true)
    }

    fn new_sampler(
        self,
        regions: impl IntoIterator<Item = Region>,
        is_stepped: bool,
    ) -> Result<Sampler> {
        let boxes: Vec<Cuboid> = regions.into_iter().flat_map(|region| region.boxes()).collect();
        let segments = self.parts().map(|(start, field)| field.segment(start, &boxes, is_stepped));
        segments.collect::<Result<_>>().map(Sampler)
    }

    fn segment(self, start: Index, boxes: &[Cuboid], is_stepped: bool) -> Result<Segment> {
        let (ErrorField { metadata, model, .. }, mut hulls) = (self, BTreeMap::new());
        let (shape, own) = (metadata.shape(), Cuboid::at(start, metadata.shape().padded()));
        for cuboid in
            boxes.iter().map(|cuboid| cuboid.intersect(&own)).filter(|part| part.cells() > 0)
        {
            for (brick, part) in metadata.bricks.layout.parts(&cuboid.inside(&own)) {
                let hull: &mut Cuboid = hulls.entry(brick).or_insert(part);
                *hull = hull.hull(metadata.grid().around(&part));
            }
        }
        let cuboids: Vec<Cuboid> = hulls.into_values().collect();
        let cells: usize = cuboids.iter().map(Cuboid::cells).sum();
        machine::check_fits_in_memory(
            cells as u128 * (ErrorModel::BYTES_PER_CELL + BlockCells::BYTES_PER_CELL) as u128,
        )?;
        let slab_deviation = |axis: usize| {
            let share = f64::from(model.slab_shares[axis]);
            if slabs::matters(share, shape.cells() / shape.padded()[axis]) {
                share.sqrt()
            } else {
                0.0
            }
        };
        Ok(Segment {
            start,
            fingerprint: metadata.fingerprint(),
            systematic: model.calibration.systematic(),
            limits: (model.scale, metadata.max_error(), metadata.range()),
            resolution: Some(model.resolution).filter(|steps| is_stepped && !steps.is_continuous()),
            error_power: metadata.error_power(),
            slab_deviations: from_fn(slab_deviation),
            patches: threads::map(&cuboids, |&cuboid| self.patch(cuboid)),
        })
    }

    fn patch(&self, cuboid: Cuboid) -> Patch {
        let (grid, brick) = (self.metadata.grid(), self.brick_over(&cuboid));
        let components = self.model.correlation.components().map(|(correlations, amplitudes)| {
            let gain = kept_in_block(correlations, grid.block).max(LEAST_KEPT).sqrt().recip();
            (
                Noise::new(grid.shape, &cuboid, correlations),
                amplitudes.map(|amplitude| (gain * amplitude) as f32),
            )
        });
        let classes = cuboid
            .inside(&brick.cuboid)
            .rows(brick.shape)
            .flat_map(|row| &brick.cells.classes[row]);
        let gain = self.model.calibration.member_gain() as f32;
        Patch {
            cuboid,
            frame: Frame::of(&cuboid, grid.shape),
            values: self.values.crop(&cuboid),
            classes: classes.copied().collect(),
            components: components.collect(),
            blocks: grid
                .parts(&cuboid)
                .map(|block| BlockCells::new(self, &brick, block, gain))
                .collect(),
        }
    }
}

impl Sampler {
    /// The box around all that it draws.
    pub fn hull(&self) -> Option<Cuboid> {
        let patches = self.0.iter().flat_map(|segment| {
            let start =
                move |patch: &Patch| from_fn(|axis| segment.start[axis] + patch.cuboid.start[axis]);
            segment
                .patches
                .iter()
                .map(move |patch| Cuboid::at(start(patch), patch.cuboid.extents()))
        });
        patches.reduce(Cuboid::hull)
    }

    /// Writes one member's cells into a [`Field::scratch`] that takes in the hull, and leaves the others as they were.
    pub fn draw(&self, seed: u64, number: u64, member: &mut Field) {
        let frame = member.framed().frame;
        for segment in &self.0 {
            segment.draw(seed, number, member.values_mut(), frame.counted_from(segment.start));
        }
    }
}

impl Segment {
    fn draw(&self, seed: u64, number: u64, member: &mut Values, frame: Frame) {
        // Two fields that are drawn with one seed must not share their noise.
        let ensemble = Random::mix(seed, self.fingerprint);
        let (key, slip) =
            (Random::mix(ensemble, number), Slip::new(self.systematic, ensemble, number));
        let (mut work, mut errors, mut residuals) = (Vec::new(), Vec::new(), Vec::new());
        let (mut block_work, rounding) =
            (Work::default(), Rounding::new(self.error_power, slip.of_steps));
        for patch in &self.patches {
            self.residuals(patch, key, &mut work, &mut residuals);
            for block in &patch.blocks {
                errors.clear();
                patch
                    .frame
                    .rows(&block.cuboid)
                    .for_each(|row| errors.extend_from_slice(&residuals[row]));
                let mut random = Random::new(Stream::Block.key(key, block.number));
                block.draw(&mut errors, slip, &mut random, &mut block_work);
                let rows = patch.frame.rows(&block.cuboid).zip(frame.rows(&block.cuboid));
                let rows = rows.zip(errors.chunks_exact(block.cuboid.extents()[3]));
                with_both!(&patch.values, &mut *member, values, member => for ((row, out), errors) in rows {
                    let (values, member) = (&values[row], &mut member[out]);
                    match self.resolution {
                        Some(steps) => store(values, errors, self.limits, member, |value, error| {
                            value - steps.round(value - error, rounding)
                        }),
                        None => store(values, errors, self.limits, member, |_, error| error),
                    }
                });
            }
        }
    }

    /// The patch's standardised residuals, before its blocks' known sums are taken out.
    fn residuals(&self, patch: &Patch, key: u64, work: &mut Vec<f32>, residuals: &mut Vec<f32>) {
        let cuboid = &patch.cuboid;
        let slabs: [Vec<f32>; AXES] = from_fn(|axis| {
            let deviation = self.slab_deviations[axis];
            let draw = |slab: usize| {
                deviation * Random::new(Stream::Slab.key(key, slab * AXES + axis)).normal()
            };
            (cuboid.start[axis]..cuboid.end[axis])
                .map(|slab| if deviation > 0.0 { draw(slab) as f32 } else { 0.0 })
                .collect()
        });
        let [a, b, c, width] = cuboid.extents();
        residuals.clear();
        for row in indices([a, b, c, 1]) {
            let common: f32 = (0..3).map(|axis| slabs[axis][row[axis]]).sum();
            residuals.extend(slabs[3].iter().map(|own| common + own));
        }
        for (number, (noise, amplitudes)) in patch.components.iter().enumerate() {
            let mut rows = residuals.chunks_exact_mut(width).zip(patch.classes.chunks_exact(width));
            noise.draw(Stream::Component.key(key, number), work, |noise| {
                let (residuals, classes) = rows.next().expect("the noise has the patch's rows");
                add_scaled(residuals, noise, classes, *amplitudes);
            });
        }
    }
}

/// The components were fitted to residuals whose block means are already zero. Taking the mean out of a draw
/// leaves this share of what the closed form gives the sum over a box of half the block's sides.
fn kept_in_block(correlations: [f64; AXES], block: Index) -> f64 {
    let half = block.map(|side| side.div_ceil(2));
    let [of_half, of_block] = [half, block].map(|sides| {
        (0..AXES).map(|axis| variance_of_sum(correlations[axis], sides[axis])).product::<f64>()
    });
    let share: f64 = (0..AXES).map(|axis| half[axis] as f64 / block[axis] as f64).product();
    if share < 1.0 { (1.0 - share * share * of_block / of_half) / (1.0 - share) } else { 1.0 }
}

/// The values less their errors, where NaN stands for a flat cell. `amend` may change a value's error.
#[inline]
fn store<V: Element, M: Element>(
    values: &[V],
    errors: &[f32],
    (scale, bound, (min, max)): (f64, f64, (f64, f64)),
    member: &mut [M],
    amend: impl Fn(f64, f64) -> f64,
) {
    let epsilon =
        if size_of::<M>() == size_of::<f32>() { f32::EPSILON.into() } else { f64::EPSILON };
    for ((out, value), &error) in member.iter_mut().zip(values).zip(errors) {
        let value = value.widen();
        let error = if error.is_nan() { value } else { amend(value, f64::from(error) * scale) };
        let within = |limit: f64| M::narrow((value - error.max(-limit).min(limit)).clamp(min, max));
        *out = within(bound);
        if (out.widen() - value).abs() > bound {
            // Rounding took it past the bound, so it stops one step short.
            *out = within((bound - epsilon * (value.abs() + bound)).max(0.0));
        }
    }
}

#[multiversion(targets = "simd")]
fn add_scaled(totals: &mut [f32], noise: &[f32], classes: &[u8], amplitudes: [f32; CLASSES]) {
    for ((total, noise), &class) in totals.iter_mut().zip(noise).zip(classes) {
        *total += noise * pick(&amplitudes, class);
    }
}
