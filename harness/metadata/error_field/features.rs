//! What the decompressed values around a cell say about its error.
//!
//! Everything is in units of the model's error scale, so no number here depends on a field's units.

use std::array::from_fn;
use std::ops::Range;

use super::ErrorField;
use super::cells::gather;
use super::surroundings::{HALO, Surroundings, all_known, known, long_axes};
use crate::field::{AXES, Cuboid, Grid, Index, Shape, indices};
use crate::support::simd;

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

/// Compressors work on halved grids and on tiles of 4, and treat each place in them differently.
const TILE: usize = 4;

/// What the stencils find in a box, from which each of its blocks gets its [`Features`].
struct Neighbourhood<'a> {
    field: ErrorField<'a>,
    around: Surroundings,
    axes: Vec<Differences>,
    /// The local mean of the offsets from the nearer end of the range.
    local_offsets: Vec<f32>,
    places: &'a Places,
}

/// For each place in a tile, in C order.
type Places = [Place; TILE.pow(AXES as u32)];

/// Along one long axis.
struct Differences {
    axis: usize,
    seconds: Vec<f32>,
    fourths: Vec<f32>,
    roughness: Vec<f32>,
}

#[derive(Clone, Copy)]
struct Place {
    parity: u8,
    faces: u8,
    ripple: f32,
    phase: f32,
}

/// The features of the cells of a box within one block, in C order.
#[derive(Default)]
pub(super) struct Features {
    /// The decompressed value less its block's centre; NaN where masked.
    pub anomalies: Vec<f32>,
    /// Along each long axis, the second difference over its local mean size, times [`CURVATURE_UNITS`].
    pub curvatures: [Vec<i8>; AXES],
    pub groups: Vec<Group>,
    /// Each cell's level of each factor that the tables are indexed by.
    pub factors: Vec<Vec<u8>>,
}

/// Four predictors of the regression, from -1 to 1, with the class that picks their coefficients.
pub(super) struct Group {
    pub terms: Vec<[f32; 4]>,
    pub classes: Vec<u8>,
}

pub(super) fn group_count(shape: Shape) -> usize {
    long_axes(shape).len() + MOST_GROUPS - AXES
}

/// The number of levels of each factor.
pub(super) fn factor_levels(shape: Shape) -> Vec<usize> {
    let of_axes = long_axes(shape).into_iter().map(|_| 2 * OCTAVES);
    of_axes.chain(CELL_FACTORS).map(usize::from).collect()
}

impl ErrorField<'_> {
    /// Visits each block's part of a box, with its number and its features, in no set order. They are
    /// those that it has as a part of `whole`.
    pub(super) fn features(
        self,
        cuboid: &Cuboid,
        whole: &Cuboid,
        mut visit: impl FnMut(usize, &Cuboid, Features),
    ) {
        /// The stencils run over about this much of the last two axes at once, which stays in the cache.
        const PANEL: [usize; 2] = [64, 256];
        let (grid, reach, places) =
            (self.metadata.grid(), self.metadata.reach(whole), self.places());
        let [a, b, ..] = grid.shape.padded();
        let [c, d] = from_fn(|at| PANEL[at].next_multiple_of(grid.block[2 + at]));
        for (_, panel) in Grid::new(grid.shape, [a, b, c, d]).parts(cuboid) {
            // Beside a mask, a roughness reads one cell past the halo if it can.
            let around = Neighbourhood::new(self, &panel.grown(HALO + 1, &reach), &places);
            for (block, part) in grid.parts(&panel) {
                visit(block, &part, around.features(block, &part));
            }
        }
    }

    fn places(self) -> Places {
        let metadata = self.metadata;
        let place = |number: usize| {
            let at: Index = from_fn(|axis| number / TILE.pow((AXES - 1 - axis) as u32) % TILE);
            let is_on_face =
                |&axis: &usize| metadata.shape().padded()[axis] > 1 && (at[axis] + 1) % TILE < 2;
            Place {
                parity: match at[1] | at[2] | at[3] {
                    0 => 8,
                    _ => (at[1] % 2 * 4 + at[2] % 2 * 2 + at[3] % 2) as u8,
                },
                faces: (0..AXES).filter(is_on_face).count() as u8,
                ripple: metadata.ripple().at(at) as f32,
                phase: self.model.phases.at(at),
            }
        };
        from_fn(place)
    }
}

impl<'a> Neighbourhood<'a> {
    fn new(field: ErrorField<'a>, outer: &Cuboid, places: &'a Places) -> Neighbourhood<'a> {
        let (metadata, per_scale) = (field.metadata, 1.0 / field.model.scale);
        let around = Surroundings::new(field.values, metadata.shape(), outer);
        let differences = |axis: usize| {
            let seconds = around.difference(&around.values, axis, per_scale);
            let roughness = around.local_mean(&around.sizes(&seconds, axis));
            Differences {
                axis,
                fourths: around.difference(&seconds, axis, 1.0),
                seconds,
                roughness,
            }
        };
        Neighbourhood {
            field,
            axes: long_axes(metadata.shape()).into_iter().map(differences).collect(),
            local_offsets: around.local_mean(&offsets(&field, &around.values)),
            places,
            around,
        }
    }

    /// `part` is in the box, and in the block of this number.
    fn features(&self, block: usize, part: &Cuboid) -> Features {
        let ErrorField { metadata, model, .. } = self.field;
        let (block, per_scale) = (&metadata.blocks()[block], 1.0 / model.scale);
        let (rows, (min, max)) = (self.around.rows(part), metadata.range());
        let values = gather(&self.around.values, &rows);
        let offsets = all_known(&offsets(&self.field, &values));

        let centre = block.centre;
        let anomalies = values.iter().map(move |value| ((value - centre) * per_scale) as f32);
        let mut features = Features { anomalies: simd::collect(anomalies), ..Features::default() };
        let (mut classes, mut edges) = (vec![0; values.len()], vec![0; values.len()]);
        for differences in &self.axes {
            let levels = self.add_axis(&mut features, differences, (&rows, &offsets), &mut edges);
            simd::each(classes.iter_mut().zip(&levels), |(sum, level)| *sum += level);
            features.factors.push(levels);
        }
        // No vector instruction divides whole numbers, but a class is the number of thresholds passed.
        let step = self.axes.len().max(1) as u8 * OCTAVES_PER_CLASS;
        simd::each(classes.iter_mut(), move |sum| {
            *sum = (1..EDGE_CLASS).map(|class| u8::from(*sum >= class * step)).sum()
        });
        let local_offsets = gather(&self.local_offsets, &rows);
        let terms = offsets.iter().zip(&local_offsets);
        let terms =
            terms.map(|(&own, &local)| saturated([own, own, own, local], [0.25, 1.0, 4.0, 2.0]));
        features.groups.push(Group { terms: simd::collect(terms), classes: classes.clone() });

        let overshoot = move |&value: &f64| {
            let nearest = if value < min {
                min
            } else if value > max {
                max
            } else {
                value
            };
            ((value - nearest) * per_scale) as f32
        };
        let overshoots = simd::collect(values.iter().map(overshoot));
        let [bias, ripple] = [block.bias, block.ripple].map(|of| (of * per_scale) as f32);
        let (places, of_place) = (places(part), |&place: &u8| &self.places[usize::from(place)]);
        let terms =
            overshoots.iter().zip(places.iter().map(of_place)).map(move |(&overshoot, place)| {
                saturated([overshoot, bias, ripple * place.ripple, place.phase], [1.0; 4])
            });
        features.groups.push(Group { terms: terms.collect(), classes });

        let end = |(&overshoot, offset): (&f32, &f32)| match overshoot == 0.0 {
            true => octave(offset.abs(), -7, OCTAVES),
            false => OCTAVES + octave(overshoot.abs(), -8, 8) / 2,
        };
        let error = octave((block.error_power() * per_scale * per_scale) as f32, -11, OCTAVES);
        let per_magnitude = 1.0 / (centre.powi(2) + block.spread.powi(2)).sqrt();
        let magnitude = move |value: &f64| octave((value.abs() * per_magnitude) as f32, -5, 8);
        features.factors.extend([
            simd::collect(overshoots.iter().zip(&offsets).map(end)),
            vec![error; values.len()],
            simd::collect(values.iter().map(magnitude)),
            places.iter().map(|place| of_place(place).parity).collect(),
            places.iter().map(|place| of_place(place).faces).collect(),
            edges,
        ]);
        features
    }

    /// Returns each cell's level of roughness.
    fn add_axis(
        &self,
        features: &mut Features,
        &Differences { axis, ref seconds, ref fourths, ref roughness }: &Differences,
        (rows, offsets): (&[Range<usize>], &[f32]),
        edges: &mut [u8],
    ) -> Vec<u8> {
        let [seconds, fourths, roughness] =
            [seconds, fourths, roughness].map(|all| gather(all, rows));
        let level = |(&roughness, offset): (&f32, &f32)| {
            octave(roughness, -8, OCTAVES) + OCTAVES * u8::from(offset.abs() <= 1.0)
        };
        let levels = simd::collect(roughness.iter().zip(offsets).map(level));
        // A compressor treats differences within its bound unlike those well past it, so each
        // saturates at two sizes.
        let terms = seconds.iter().zip(&fourths).map(|(&second, &fourth)| {
            let (d2, d4) = (known(second), known(fourth));
            saturated([d2, d2, d4, d4], [1.0, 4.0, 2.0, 8.0])
        });
        let classes = levels.iter().map(|level| level / OCTAVES_PER_CLASS);
        let mut group = Group { terms: simd::collect(terms), classes: simd::collect(classes) };

        // Beside an edge or the mask, only a first difference is to be had.
        let cells = seconds.iter().zip(&features.anomalies);
        let is_at_edge = simd::collect(cells.map(|(second, own)| second.is_nan() & !own.is_nan()));
        let (width, per_scale) = (rows[0].len(), 1.0 / self.field.model.scale);
        for cell in simd::places(&is_at_edge) {
            let at = rows[cell / width].start + cell % width;
            let first = (self.around.one_sided(at, axis) * per_scale) as f32;
            group.terms[cell] = saturated([first, first, 1.0, 0.0], [1.0, 4.0, 1.0, 1.0]);
            group.classes[cell] = EDGE_CLASS + levels[cell] / OCTAVES;
            edges[cell] = 1 + axis as u8;
        }
        let ratios = seconds.iter().zip(&roughness);
        features.curvatures[axis] = simd::collect(
            ratios.map(|(&second, roughness)| to_byte(CURVATURE_UNITS * known(second) / roughness)),
        );
        features.groups.push(group);
        levels
    }
}

/// From the nearer end of the range. Values pile up there, as zeros do, and their errors are of another kind.
fn offsets(field: &ErrorField, values: &[f64]) -> Vec<f32> {
    let (per_scale, (min, max)) = (1.0 / field.model.scale, field.metadata.range());
    simd::collect(values.iter().map(move |&value| {
        let nearer_end = if value - min <= max - value { min } else { max };
        ((value - nearer_end) * per_scale) as f32
    }))
}

/// Each cell's place in its tile.
fn places(cuboid: &Cuboid) -> Vec<u8> {
    let ([a, b, c, width], start) = (cuboid.extents(), cuboid.start);
    let columns: Vec<u8> = (start[3]..).take(width).map(|column| (column % TILE) as u8).collect();
    let mut places = Vec::with_capacity(cuboid.cells());
    for row in indices([a, b, c, 1]) {
        let first = (0..3).fold(0, |first, axis| (first + (start[axis] + row[axis]) % TILE) * TILE);
        places.extend(columns.iter().map(|column| first as u8 + column));
    }
    places
}

/// What `as i8` gives, which itself makes no vector loop.
#[inline(always)]
fn to_byte(number: f32) -> i8 {
    // Adding 1.5 * 2^23 leaves a whole number in the low bits.
    let whole = if number.is_nan() { 0.0 } else { number.clamp(-128.0, 127.0).trunc() };
    (whole + 12_582_912.0).to_bits() as i8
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
