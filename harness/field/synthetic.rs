//! Seeded stand-ins for the paper's fields, at any shape. They are not simulation output.
//!
//! Each is a simple function of fractal noise. The noise's features scale with the shape down to a
//! few cells, so a larger field is a finer view of the same scene.

use std::array::from_fn;
use std::f64::consts::PI;

use serde::{Deserialize, Serialize};

use super::{AXES, Field, Index, Shape, Values, indices};
use crate::Result;
use crate::support::machine;
use crate::support::random::Random;

/// A kind of synthetic field. Kinds of one family that share a seed are physically consistent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Synthetic {
    /// Total cloud fraction, in [0, 1].
    CloudFraction,
    /// High cloud fraction, below the total.
    HighCloudFraction,
    /// Outgoing flux under a clear sky, in W/m².
    ClearSkyFlux,
    /// Outgoing flux, lowered by cloud.
    AllSkyFlux,
    /// A clumpy, heavy-tailed density.
    DarkMatterDensity,
    /// A smoother heavy-tailed density that follows the dark matter.
    BaryonDensity,
    /// A bulk velocity, in cm/s.
    Velocity,
    /// Temperature around a warm-cored vortex, in °C.
    VortexTemperature,
    /// One wind component around the vortex, in m/s.
    VortexWind,
    /// Pressure around the vortex, in Pa.
    VortexPressure,
}

impl Synthetic {
    /// Generates single-precision values, the same for the same shape and seed.
    pub fn generate(self, shape: Shape, seed: u64) -> Result<Field> {
        use Synthetic::*;
        machine::check_fits_in_memory(shape.cells() as u128 * 8)?;
        let (stream, smoothness) = match self {
            CloudFraction | HighCloudFraction | AllSkyFlux => (1, 0.8),
            ClearSkyFlux => (2, 1.2),
            DarkMatterDensity => (3, 0.25),
            BaryonDensity => (3, 0.6),
            Velocity => (4, 1.0),
            VortexTemperature => (5, 0.9),
            VortexWind => (6, 0.8),
            VortexPressure => (7, 1.2),
        };
        let mut values = fractal_noise(shape, smoothness, seed.wrapping_mul(16) + stream);
        let second = match self {
            AllSkyFlux => ClearSkyFlux.generate(shape, seed)?.into_values(),
            HighCloudFraction => Values::F32(fractal_noise(shape, 0.7, seed.wrapping_mul(16) + 8)),
            _ => Values::F32(Vec::new()),
        };
        let extents = shape.padded();
        let [a, b, c, width] = extents;
        for (row, (values, index)) in
            values.chunks_exact_mut(width).zip(indices([a, b, c, 1])).enumerate()
        {
            let [height, north] =
                [1, 2].map(|axis| (index[axis] as f64 + 0.5) / extents[axis] as f64);
            let (insolation, air) = (libm::sin(PI * north), libm::exp(-2.0 * height));
            for (column, value) in values.iter_mut().enumerate() {
                let (noise, second) = (f64::from(*value), || second.get(row * width + column));
                let cloud = || logistic(0.6 + 1.8 * noise);
                // Distances from the eye, in radii of the eye wall.
                let (y, x) =
                    ((north - 0.45) / 0.08, ((column as f64 + 0.5) / width as f64 - 0.55) / 0.08);
                let core = || 1.0 / (1.0 + x * x + y * y);
                *value = match self {
                    CloudFraction => cloud(),
                    HighCloudFraction => cloud() * logistic(1.5 * second()),
                    ClearSkyFlux => 180.0 + 110.0 * insolation + 12.0 * noise,
                    AllSkyFlux => second() * (1.0 - 0.25 * cloud().powi(2)),
                    DarkMatterDensity => libm::exp(1.7 * noise - 1.0),
                    BaryonDensity => libm::exp(1.2 * noise - 0.6),
                    Velocity => 6e6 * noise,
                    VortexTemperature => 27.0 - 95.0 * height + 9.0 * core() + 3.0 * noise,
                    VortexWind => -120.0 * y * core() * (1.0 - 0.7 * height) + 5.0 * noise,
                    VortexPressure => 101_000.0 * air * (1.0 - 0.06 * core()) + 400.0 * noise,
                } as f32;
            }
        }
        Field::new(shape, Values::F32(values))
    }
}

fn logistic(value: f64) -> f64 {
    1.0 / (1.0 + libm::exp(-value))
}

/// Noise of unit variance whose amplitude grows as wavelength to the power `smoothness`.
///
/// It is built from coarse to fine: interpolate onto a finer lattice, add weaker noise, and repeat.
fn fractal_noise(shape: Shape, smoothness: f64, seed: u64) -> Vec<f32> {
    // Not a power of two, which would line the lattices up with the compressors' own.
    const REFINEMENT: f64 = 1.9;
    const COARSEST: usize = 6;
    let coarser = |extents: &Index| {
        let is_done = extents.iter().all(|&extent| extent <= COARSEST);
        (!is_done).then(|| {
            extents.map(|extent| ((extent as f64 / REFINEMENT).ceil() as usize).max(extent.min(3)))
        })
    };
    let lattices: Vec<Index> = std::iter::successors(Some(shape.padded()), coarser).collect();
    let mut random = Random::new(seed);
    let (mut values, mut extents, mut amplitude) = (vec![0.0f32], [1; AXES], 1.0);
    for &lattice in lattices.iter().rev() {
        for axis in (0..AXES).rev() {
            values = stretch(&values, extents, axis, lattice[axis]);
            extents[axis] = lattice[axis];
        }
        // Simulations damp their finest scale.
        let strength = if lattice == shape.padded() { 0.25 * amplitude } else { amplitude };
        values.iter_mut().for_each(|value| *value += (strength * (random.uniform() - 0.5)) as f32);
        amplitude /= libm::pow(REFINEMENT, smoothness);
    }
    let count = values.len() as f64;
    let mean = values.iter().map(|&value| f64::from(value)).sum::<f64>() / count;
    let variance =
        values.iter().map(|&value| (f64::from(value) - mean).powi(2)).sum::<f64>() / count;
    let scale = if variance > 0.0 { variance.sqrt().recip() } else { 0.0 };
    values.iter_mut().for_each(|value| *value = ((f64::from(*value) - mean) * scale) as f32);
    values
}

/// Resamples one axis to `length` cells with a Catmull-Rom spline.
fn stretch(values: &[f32], extents: Index, axis: usize, length: usize) -> Vec<f32> {
    let (old, stride) = (extents[axis], extents[axis + 1..].iter().product::<usize>());
    if old == length {
        return values.to_vec();
    }
    let mut stretched = Vec::with_capacity(values.len() / old * length);
    let place = |cell: usize| {
        let position = cell as f32 * (old - 1) as f32 / (length - 1) as f32;
        (
            position.fract(),
            from_fn(|tap| (position as usize + tap).saturating_sub(1).min(old - 1) * stride),
        )
    };
    let places: Vec<(f32, [usize; 4])> = (0..length).map(place).collect();
    let spline = |t: f32, a: f32, b: f32, c: f32, d: f32| {
        b + 0.5 * t * (c - a + t * (2.0 * a - 5.0 * b + 4.0 * c - d + t * (3.0 * (b - c) + d - a)))
    };
    for line in values.chunks_exact(old * stride) {
        if stride == 1 {
            stretched.extend(
                places
                    .iter()
                    .map(|&(t, [a, b, c, d])| spline(t, line[a], line[b], line[c], line[d])),
            );
            continue;
        }
        for &(t, taps) in &places {
            let [a, b, c, d] = taps.map(|start| &line[start..start + stride]);
            stretched.extend(
                a.iter().zip(b).zip(c).zip(d).map(|(((&a, &b), &c), &d)| spline(t, a, b, c, d)),
            );
        }
    }
    stretched
}
