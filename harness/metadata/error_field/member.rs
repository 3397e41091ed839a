//! Drawing members: originals that the decompressed values could have come from.
//!
//! Every number depends only on the member's key and on its cell or block, so a member is the same
//! whichever part of it is drawn, and by whichever thread.

use std::array::from_fn;
use std::collections::BTreeMap;

use multiversion::multiversion;

use super::correlation::{CLASSES, variance_of_sum};
use super::member_block::{BlockCells, Slip, Work};
use super::noise::Noise;
use super::{ErrorField, ErrorModel, slabs};
use crate::Result;
use crate::field::{AXES, Cuboid, Element, Index, Region, Values, indices, with_both};
use crate::support::machine;
use crate::support::random::Random;

/// A component that keeps less than this gets back no more, or its single cells would stray too far.
const LEAST_KEPT: f64 = 0.25;

/// Draws the blocks that some regions touch, for any number of members.
pub(crate) struct Sampler<'a> {
    field: ErrorField<'a>,
    patches: Vec<Patch>,
}

/// A box of whole blocks in one brick.
struct Patch {
    cuboid: Cuboid,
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

impl<'a> ErrorField<'a> {
    pub fn sampler(self, regions: impl IntoIterator<Item = Region>) -> Result<Sampler<'a>> {
        let (grid, mut hulls) = (self.metadata.grid(), BTreeMap::new());
        for cuboid in regions.into_iter().flat_map(|region| region.boxes()) {
            for (brick, part) in self.model.layout.parts(&cuboid) {
                let hull: &mut Cuboid = hulls.entry(brick).or_insert(part);
                hull.start = from_fn(|axis| {
                    hull.start[axis].min(part.start[axis] / grid.block[axis] * grid.block[axis])
                });
                hull.end = from_fn(|axis| {
                    hull.end[axis].max(part.end[axis].next_multiple_of(grid.block[axis]))
                });
            }
        }
        let cuboids = hulls.into_values().map(|hull| hull.intersect(&Cuboid::whole(grid.shape)));
        let cuboids: Vec<Cuboid> = cuboids.collect();
        let cells: usize = cuboids.iter().map(Cuboid::cells).sum();
        machine::check_fits_in_memory(
            cells as u128 * (ErrorModel::BYTES_PER_CELL + BlockCells::BYTES_PER_CELL) as u128,
        )?;
        Ok(Sampler {
            field: self,
            patches: cuboids.into_iter().map(|cuboid| self.patch(cuboid)).collect(),
        })
    }

    fn patch(&self, cuboid: Cuboid) -> Patch {
        let (grid, brick) = (self.metadata.grid(), self.brick_at(cuboid.start));
        let components = self.model.correlation.components().map(|(correlations, amplitudes)| {
            let gain = kept_in_block(correlations, grid.block).max(LEAST_KEPT).sqrt().recip();
            (
                Noise::new(grid.shape, &cuboid, correlations),
                amplitudes.map(|amplitude| (gain * amplitude) as f32),
            )
        });
        let cells =
            cuboid.inside(&brick.cuboid).rows(brick.shape).flat_map(|row| &brick.cells[row]);
        let gain = self.model.calibration.member_gain() as f32;
        Patch {
            cuboid,
            classes: cells.map(|cell| cell.class).collect(),
            components: components.collect(),
            blocks: grid
                .parts(&cuboid)
                .map(|block| BlockCells::new(self, brick, block, gain))
                .collect(),
        }
    }
}

impl Sampler<'_> {
    /// Writes one member's cells into an array of the field's shape, and leaves the others as they were.
    pub fn draw(&self, seed: u64, number: u64, member: &mut Values) {
        let ErrorField { metadata, model, values } = self.field;
        // Two fields that are drawn with one seed must not share their noise.
        let ensemble = Random::mix(seed, metadata.fingerprint());
        let (key, slip) = (
            Random::mix(ensemble, number),
            Slip::new(model.calibration.systematic(), ensemble, number),
        );
        let (range, shape) = (metadata.range(), metadata.shape());
        let (mut work, mut errors, mut residuals) = (Vec::new(), Vec::new(), Vec::new());
        let mut block_work = Work::default();
        for patch in &self.patches {
            self.residuals(patch, key, &mut work, &mut residuals);
            for block in &patch.blocks {
                let rows =
                    block.cuboid.inside(&patch.cuboid).rows(shape.resized(patch.cuboid.extents()));
                errors.clear();
                rows.for_each(|row| errors.extend_from_slice(&residuals[row]));
                let mut random = Random::new(Stream::Block.key(key, block.number));
                block.draw(&mut errors, slip, &mut random, &mut block_work);
                let rows =
                    block.cuboid.rows(shape).zip(errors.chunks_exact(block.cuboid.extents()[3]));
                with_both!(values.values(), &mut *member, values, member => for (row, errors) in rows {
                    store(&values[row.clone()], errors, (model.scale, metadata.max_error(), range), &mut member[row]);
                });
            }
        }
    }

    /// The patch's standardised residuals, before its blocks' known sums are taken out.
    fn residuals(&self, patch: &Patch, key: u64, work: &mut Vec<f32>, residuals: &mut Vec<f32>) {
        let cuboid = &patch.cuboid;
        let slabs: [Vec<f32>; AXES] = from_fn(|axis| {
            let (share, shape) =
                (f64::from(self.field.model.slab_shares[axis]), self.field.metadata.shape());
            let matters = slabs::matters(share, shape.cells() / shape.padded()[axis]);
            let draw = |slab: usize| {
                share.sqrt() * Random::new(Stream::Slab.key(key, slab * AXES + axis)).normal()
            };
            (cuboid.start[axis]..cuboid.end[axis])
                .map(|slab| if matters { draw(slab) as f32 } else { 0.0 })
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

/// The values less their errors, where NaN stands for a flat cell.
#[inline]
fn store<V: Element, M: Element>(
    values: &[V],
    errors: &[f32],
    (scale, bound, (min, max)): (f64, f64, (f64, f64)),
    member: &mut [M],
) {
    let epsilon =
        if size_of::<M>() == size_of::<f32>() { f32::EPSILON.into() } else { f64::EPSILON };
    for ((out, value), &error) in member.iter_mut().zip(values).zip(errors) {
        let value = value.widen();
        let error = if error.is_nan() { value } else { f64::from(error) * scale };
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
        // Choices, which unlike an index make a vector loop.
        let pick = |amplitude: f32, other: u8| {
            if class == other { amplitudes[usize::from(other)] } else { amplitude }
        };
        *total += noise * (1..CLASSES as u8).fold(amplitudes[0], pick);
    }
}
