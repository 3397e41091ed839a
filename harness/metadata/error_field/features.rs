//! What the decompressed values around a cell say about its error.
//!
//! Everything is in units of the model's error scale, so no number here depends on a field's units.

use std::array::from_fn;

use super::phases::Phases;
use super::surroundings::Surroundings;
use crate::field::{AXES, Cuboid, Framed, Index, Shape, indices};
use crate::metadata::Metadata;

/// The levels of a feature that is binned by octaves.
const OCTAVES: u8 = 12;
/// The levels of roughness that share their regression coefficients: a factor of 8.
const OCTAVES_PER_CLASS: u8 = 3;
/// Each class of roughness, near an end of the range or not. Then the same two for a cell at an edge.
const EDGE_CLASS: u8 = 2 * OCTAVES / OCTAVES_PER_CLASS;
pub(super) const CLASSES: usize = EDGE_CLASS as usize + 2;
/// The cell's own predictors make two groups, and each axis's one.
pub(super) const MOST_GROUPS: usize = AXES + 2;
/// The levels of each of the cell's own factors: its offset from an end, its block's error, its
/// magnitude, its parity, the faces of a tile that it lies on, and the axis on which it is at an edge.
const CELL_FACTORS: [u8; 6] = [OCTAVES + 4, OCTAVES, 8, 9, 5, 5];
pub(super) const MOST_FACTORS: usize = AXES + CELL_FACTORS.len();

/// A byte then holds a curvature of up to 4 times the local mean size.
pub(super) const CURVATURE_UNITS: f32 = 32.0;

/// The features of a box's cells, in C order.
pub(super) struct Features {
    /// The decompressed value less its block's centre; NaN where masked.
    pub anomalies: Vec<f32>,
    /// Along each long axis, the second difference over its local mean size, times [`CURVATURE_UNITS`].
    pub curvatures: Vec<[i8; AXES]>,
    pub groups: Vec<Group>,
    /// Each cell's level of each factor that the tables are indexed by.
    pub factors: Vec<Vec<u8>>,
}

/// Four predictors of the regression, from -1 to 1, with the class that picks their coefficients.
pub(super) struct Group {
    pub terms: Vec<[f32; 4]>,
    pub classes: Vec<u8>,
}

/// The axes that are long enough for a second difference.
pub(super) fn long_axes(shape: Shape) -> Vec<usize> {
    (0..AXES).filter(|&axis| shape.padded()[axis] >= 3).collect()
}

pub(super) fn group_count(shape: Shape) -> usize {
    long_axes(shape).len() + MOST_GROUPS - AXES
}

/// The number of levels of each factor.
pub(super) fn factor_levels(shape: Shape) -> Vec<usize> {
    let of_axes = long_axes(shape).into_iter().map(|_| 2 * OCTAVES);
    of_axes.chain(CELL_FACTORS).map(usize::from).collect()
}

impl Features {
    pub fn new(
        metadata: &Metadata,
        values: Framed,
        cuboid: &Cuboid,
        (scale, phases): (f64, &Phases),
    ) -> Features {
        let around = Surroundings::new(values, metadata.shape(), [cuboid, &metadata.reach(cuboid)]);
        let (per_scale, (min, max), cells) = (1.0 / scale, metadata.range(), cuboid.cells());
        // Values pile up at an end of the range, as zeros do, and their errors are of another kind.
        let nearer_end = |value: f64| if value - min <= max - value { min } else { max };
        let all_offsets = around.map(|value| (value - nearer_end(value)) * per_scale);
        let offsets = around.crop(&all_offsets);
        let mut features = Features {
            anomalies: vec![0.0; cells],
            curvatures: vec![[0; AXES]; cells],
            groups: Vec::new(),
            factors: Vec::new(),
        };
        let mut own_factors: [Vec<u8>; CELL_FACTORS.len()] = from_fn(|_| vec![0; cells]);
        for axis in long_axes(metadata.shape()) {
            features.add_axis(&around, axis, per_scale, &offsets, &mut own_factors[5]);
        }

        let mut classes = vec![0; cells];
        for levels in &features.factors {
            classes.iter_mut().zip(levels).for_each(|(sum, level)| *sum += level);
        }
        let divisor = features.factors.len().max(1) as u8 * OCTAVES_PER_CLASS;
        let quotients: [u8; 256] = from_fn(|sum| sum as u8 / divisor);
        classes.iter_mut().for_each(|sum| *sum = quotients[usize::from(*sum)]);
        let local_offsets = around.crop(&around.local_mean(&all_offsets));
        let terms = offsets.iter().zip(local_offsets);
        let terms =
            terms.map(|(&own, local)| saturated([own, own, own, local], [0.25, 1.0, 4.0, 2.0]));
        features.groups.push(Group { terms: terms.collect(), classes: classes.clone() });

        let mut terms = vec![[0.0; 4]; cells];
        let [ends, errors, magnitudes, parities, faces, _] = &mut own_factors;
        let (inner, extents) =
            (metadata.shape().resized(cuboid.extents()), metadata.shape().padded());
        // Compressors work on halved grids and on tiles of 4, and treat each place in them differently.
        let on_face = |axis: usize, cell: usize| u8::from(extents[axis] > 1 && (cell + 1) % 4 < 2);
        for (number, part) in metadata.grid().parts(cuboid) {
            let block = &metadata.blocks()[number];
            let error = octave((block.error_power() * per_scale * per_scale) as f32, -11, OCTAVES);
            let per_magnitude = 1.0 / (block.centre.powi(2) + block.spread.powi(2)).sqrt();
            let [bias, ripple] = [block.bias, block.ripple].map(|of| (of * per_scale) as f32);
            let [a, b, c, length] = part.extents();
            for step in indices([a, b, c, 1]) {
                let row: Index = from_fn(|axis| part.start[axis] + step[axis]);
                let first = inner.offset(from_fn(|axis| row[axis] - cuboid.start[axis]));
                let places: [_; 4] = from_fn(|step| {
                    let at = [row[0], row[1], row[2], row[3] + step];
                    let parity = match (at[1] | at[2] | at[3]) % 4 {
                        0 => 8,
                        _ => (at[1] % 2 * 4 + at[2] % 2 * 2 + at[3] % 2) as u8,
                    };
                    let face: u8 = (0..AXES).map(|axis| on_face(axis, at[axis])).sum();
                    (parity, face, ripple * metadata.ripple().at(at) as f32, phases.at(at))
                });
                for (cell, &value) in (first..).zip(around.row(row, length)) {
                    let (parity, face, ripple, phase) = places[(cell - first) % 4];
                    let overshoot = ((value - value.clamp(min, max)) * per_scale) as f32;
                    features.anomalies[cell] = ((value - block.centre) * per_scale) as f32;
                    terms[cell] = saturated([overshoot, bias, ripple, phase], [1.0; 4]);
                    ends[cell] = match overshoot == 0.0 {
                        true => octave(offsets[cell].abs(), -7, OCTAVES),
                        false => OCTAVES + octave(overshoot.abs(), -8, 8) / 2,
                    };
                    magnitudes[cell] = octave((value.abs() * per_magnitude) as f32, -5, 8);
                    (errors[cell], parities[cell], faces[cell]) = (error, parity, face);
                }
            }
        }
        features.groups.push(Group { terms, classes });
        features.factors.extend(own_factors);
        features
    }

    fn add_axis(
        &mut self,
        around: &Surroundings,
        axis: usize,
        per_scale: f64,
        offsets: &[f32],
        edges: &mut [u8],
    ) {
        let all = around.difference(&around.values, axis, per_scale);
        let roughness = around.crop(&around.local_mean(&around.sizes(&all, axis)));
        let (seconds, fourths) =
            (around.crop(&all), around.crop(&around.difference(&all, axis, 1.0)));
        let level = |(&roughness, offset): (&f32, &f32)| {
            octave(roughness, -8, OCTAVES) + OCTAVES * u8::from(offset.abs() <= 1.0)
        };
        let levels: Vec<u8> = roughness.iter().zip(offsets).map(level).collect();
        // A compressor treats differences within its bound unlike those well past it, so each
        // saturates at two sizes.
        let terms = seconds.iter().zip(fourths);
        let terms = terms.map(|(&d2, d4)| saturated([d2, d2, d4, d4], [1.0, 4.0, 2.0, 8.0]));
        let classes = levels.iter().map(|level| level / OCTAVES_PER_CLASS);
        let mut group = Group { terms: terms.collect(), classes: classes.collect() };
        // Beside an edge or the mask, only a first difference is to be had.
        for (cell, difference) in around.one_sided(&all, axis) {
            let first = (difference * per_scale) as f32;
            group.terms[cell] = saturated([first, first, 1.0, 0.0], [1.0, 4.0, 1.0, 1.0]);
            group.classes[cell] = EDGE_CLASS + levels[cell] / OCTAVES;
            edges[cell] = 1 + axis as u8;
        }
        for ((curvatures, second), roughness) in
            self.curvatures.iter_mut().zip(seconds).zip(roughness)
        {
            curvatures[axis] = (CURVATURE_UNITS * second / roughness) as i8;
        }
        self.groups.push(group);
        self.factors.push(levels);
    }
}

#[inline(always)]
fn saturated(features: [f32; 4], limits: [f32; 4]) -> [f32; 4] {
    from_fn(|at| (features[at] * (1.0 / limits[at])).clamp(-1.0, 1.0))
}

/// The whole part of `log2(size) - lowest`, held to `0..levels`.
#[inline(always)]
fn octave(size: f32, lowest: i32, levels: u8) -> u8 {
    let exponent = (size.to_bits() >> 23 & 0xff) as i32 - 127;
    (exponent - lowest).clamp(0, i32::from(levels) - 1) as u8
}
