//! Fitting the error model to a round trip, in the order in which its parts depend on each other.

use std::array::from_fn;
use std::sync::OnceLock;

use super::brick::{Adjustments, Brick, lags};
use super::correlation::Evidence;
use super::features::Features;
use super::phases::PhaseSums;
use super::resolution::Resolution;
use super::slabs::SlabSums;
use super::tables::{Example, Tables, Triple};
use super::{Calibration, ErrorField, ErrorModel, RoundTrip};
use crate::field::{Cuboid, Element, Index, with_both};
use crate::metadata::Metadata;
use crate::support::random::Random;

/// A larger field is fitted and tested on this many of its bricks, so that the cost stops growing.
const SAMPLED_BRICKS: usize = 12;
/// The tables have about 500 entries, and most get a few hundred of these.
const TRIPLES: usize = 20_000;
/// For each pattern of the correlation's fit. Its variance is then known to 15%, and there are 256.
const BOXES: usize = 96;

impl ErrorModel {
    /// `metadata` has its blocks already.
    pub(in crate::metadata) fn fit(metadata: &Metadata, trip: &RoundTrip) -> ErrorModel {
        let (shape, grid, scale) = (metadata.shape(), metadata.grid(), scale(metadata));
        let mut model = ErrorModel {
            scale,
            resolution: Resolution::of(trip.original),
            ..ErrorModel::blank(grid)
        };
        let mut random = Random::new(0xf1e1d);
        let sampled = sample_bricks(metadata, &model, &mut random);
        let cells: usize = sampled.iter().map(Cuboid::cells).sum();

        let mut sums = PhaseSums::ZERO;
        sampled.iter().for_each(|brick| sums.add(brick, &trip.errors(brick, scale)));
        model.phases = sums.pattern();
        let features = |brick: &Cuboid| {
            Features::new(metadata, trip.decompressed, brick, (scale, &model.phases))
        };

        let mut triples = Vec::new();
        for brick in &sampled {
            let count = (TRIPLES * brick.cells() / cells).min(brick.cells());
            let found = (&features(brick), &trip.errors(brick, scale)[..]);
            add_triples(&mut triples, metadata, (brick, scale), found, count, &mut random);
        }
        model.tables = Tables::fit(shape, &triples);

        let first = model.layout.cuboid([0; 4]).extents();
        let (mut evidence, mut slabs) = (Evidence::new(first, &mut random), SlabSums::new(shape));
        for (cuboid, slot) in model.layout.cuboids().zip(&mut model.bricks) {
            let errors = trip.errors(&cuboid, scale);
            let fitted = Adjustments::Fitted(&errors, &mut model.adjustments);
            let brick =
                Brick::new(metadata, cuboid, (&features(&cuboid), &model.tables, scale), fitted);
            slabs.add(&brick, &errors);
            if sampled.contains(&cuboid) {
                let boxes = (BOXES * cuboid.cells()).div_ceil(cells);
                evidence.add((&brick, &errors), grid, boxes, &mut random);
                *slot = brick.into();
            }
        }
        model.correlation = evidence.fit();
        model.slab_shares = slabs.shares(&ErrorField::new(metadata, &model, trip.decompressed));

        let field = ErrorField::new(metadata, &model, trip.decompressed);
        model.calibration = Calibration::fit(&field, trip, &sampled);
        model.bricks.fill_with(OnceLock::new);
        model
    }
}

/// The largest error, unless that is an outlier. No compressor that fills its bound has one 16 times
/// the typical error, short of leaving nearly all cells exact.
fn scale(metadata: &Metadata) -> f64 {
    let [cells, squares] = metadata.blocks().iter().fold([0.0; 2], |[cells, squares], block| {
        [cells + block.cells, squares + block.cells * block.error_power()]
    });
    let scale = metadata.max_error().min(16.0 * (squares / cells).sqrt());
    if scale.is_normal() { scale } else { 1.0 }
}

/// One brick from each of several equal runs of those that have any error.
fn sample_bricks(metadata: &Metadata, model: &ErrorModel, random: &mut Random) -> Vec<Cuboid> {
    let has_errors = |brick: &Cuboid| {
        metadata.grid().parts(brick).any(|(block, _)| metadata.blocks()[block].error_power() > 0.0)
    };
    let bricks: Vec<Cuboid> = model.layout.cuboids().filter(has_errors).collect();
    let runs = bricks.len().min(SAMPLED_BRICKS);
    let pick = |run: usize| {
        let [start, end] = [run, run + 1].map(|run| run * bricks.len() / runs);
        bricks[start + random.below(end - start)]
    };
    (0..runs).map(pick).collect()
}

fn add_triples(
    triples: &mut Vec<Triple>,
    metadata: &Metadata,
    (brick, scale): (&Cuboid, f64),
    (features, errors): (&Features, &[f32]),
    count: usize,
    random: &mut Random,
) {
    /// How many draws a mask or exact blocks may waste for each that is kept.
    const PATIENCE: usize = 4;
    let shape = metadata.shape().resized(brick.extents());
    let example = |at: Index| {
        let (offset, cell) = (shape.offset(at), from_fn(|axis| brick.start[axis] + at[axis]));
        let power =
            metadata.blocks()[metadata.grid().block_of(cell)].error_power() / (scale * scale);
        let is_usable = (power as f32).is_normal() && errors[offset].is_finite();
        is_usable.then(|| Example::new(features, offset, errors[offset], power as f32))
    };
    let lags = lags(metadata.shape());
    let triple = |_| {
        let at: Index = shape.padded().map(|extent| random.below(extent));
        let [a, b] = lags.map(|(axis, distance)| {
            let mut other = at;
            other[axis] = (at[axis] + distance) % shape.padded()[axis];
            example(other)
        });
        Some([example(at)?, a?, b?])
    };
    triples.extend((0..PATIENCE * count).filter_map(triple).take(count));
}

impl RoundTrip<'_> {
    /// In units of `scale`, and NaN where masked.
    fn errors(&self, cuboid: &Cuboid, scale: f64) -> Vec<f32> {
        let (mut errors, per_scale) = (Vec::with_capacity(cuboid.cells()), 1.0 / scale);
        with_both!(self.original.values(), self.decompressed.values(), was, is => {
            for row in cuboid.rows(self.original.shape()) {
                let pairs = was[row.clone()].iter().zip(&is[row]);
                errors.extend(pairs.map(|(was, is)| ((is.widen() - was.widen()) * per_scale) as f32));
            }
        });
        errors
    }
}
