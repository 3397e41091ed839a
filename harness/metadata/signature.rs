//! Knowing decompressed values again when another build of their decoder has changed their last bits.
//!
//! A hash cannot, so it is backed by a few sums of the values under seeded weights of either sign. Last bits
//! move such a sum by about an ulp times the root of the number of cells. One wrong cell moves every sum by at
//! least its own change, and several cancel in all of the sums only by chance.

use std::array::from_fn;
use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::field::{Dtype, Element, Index, Values, dots, with_values};
use crate::support::bytes::{Reader, Writer, damaged};
use crate::support::random::Random;

const SUMS: usize = 8;
/// A cell's weight is that of its place in a run of this many, times that of its run.
const RUN: usize = 256;
/// The tolerance is this many ulps times the root of the number of cells, which allows several in every cell.
const ULPS: f64 = 64.0;
/// A sum is kept in steps of the tolerance over this power of two.
const STEP_BITS: u32 = 10;
/// And modulo this, which is prime so that a change by a power of two does not vanish.
const MODULUS: i128 = 65_521;
/// A cell has changed by this many times as much as every sum with a chance of under one in a million.
const CANCELLATION: f64 = 16.0;
/// What a masked cell counts as, in units. No value is as large.
const HOLE: f64 = 1.234_567e16;

static PLACE_WEIGHTS: LazyLock<[[f64; RUN]; SUMS]> = LazyLock::new(|| {
    let mut random = Random::new(0);
    from_fn(|_| from_fn(|_| weight(&mut random)))
});

/// Of size 1 to 2, and either sign.
fn weight(random: &mut Random) -> f64 {
    let uniform = 2.0 * random.uniform() - 1.0;
    uniform + 1f64.copysign(uniform)
}

/// What sums are counted in: the power of two that is a double's ulp at a field's magnitude.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Unit(i16);

/// Integers, so that those of a field's chunks add up exactly.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Sums([i128; SUMS]);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Signature {
    pub unit: Unit,
    /// The tolerance is two to this power, in units.
    tolerance: u8,
    residues: [u16; SUMS],
}

impl Unit {
    pub fn for_range((min, max): (f64, f64)) -> Unit {
        Unit((libm::ilogb(min.abs().max(max.abs())).max(-900) - 52) as i16)
    }

    fn size(self) -> f64 {
        libm::ldexp(1.0, self.0.into())
    }
}

impl Sums {
    /// Of the chunk whose first cell is `start`. It has NaN in its masked cells.
    pub fn of(values: &Values, start: Index, unit: Unit) -> Sums {
        let mut random =
            Random::new(start.iter().fold(1, |seed, &at| Random::mix(seed, at as u64)));
        let (mut sums, mut row, per_unit) = (Sums::default(), [0.0; RUN], 1.0 / unit.size());
        with_values!(values, vector => for run in vector.chunks(RUN) {
            for (counted, value) in row.iter_mut().zip(run) {
                *counted = if Element::is_nan(*value) { HOLE } else { value.widen() * per_unit };
            }
            let halves = [0, 4].map(|first| dots([&row[..run.len()]], from_fn(|at| &PLACE_WEIGHTS[first + at][..]))[0]);
            sums.add(Sums(from_fn(|at| (halves[at / 4][at % 4] * weight(&mut random)) as i128)));
        });
        sums
    }

    pub fn add(&mut self, other: Sums) {
        self.0 = from_fn(|at| self.0[at].wrapping_add(other.0[at]));
    }

    fn residues(self, tolerance: u8) -> [u16; SUMS] {
        self.0.map(|sum| (sum << STEP_BITS >> tolerance).rem_euclid(MODULUS) as u16)
    }
}

impl Signature {
    /// No sum may move by more than `most`. `None` if that is under one last bit, so that only the hash can serve.
    pub fn new(sums: Sums, unit: Unit, dtype: Dtype, cells: usize, most: f64) -> Option<Signature> {
        let ulp = dtype.ulp(1.0) / f64::EPSILON;
        let tolerance = (2.0 * ULPS * ulp * (cells as f64).sqrt()).min(most / unit.size());
        (tolerance >= ulp).then(|| {
            let tolerance = libm::ilogb(tolerance) as u8;
            Signature { unit, tolerance, residues: sums.residues(tolerance) }
        })
    }

    /// How far any of the values with these sums may be from the one that was signed; `None` if they are others.
    pub fn slack(&self, sums: Sums) -> Option<f64> {
        let moves =
            self.residues.into_iter().zip(sums.residues(self.tolerance)).map(|(was, is)| {
                let apart = i128::from(was.abs_diff(is));
                apart.min((MODULUS - apart).abs())
            });
        let steps = moves.max().filter(|&steps| steps < 1 << STEP_BITS)? + 1;
        let step = libm::ldexp(self.unit.size(), i32::from(self.tolerance) - STEP_BITS as i32);
        Some(CANCELLATION * steps as f64 * step)
    }

    pub fn write(&self, writer: &mut Writer) {
        writer.raw(&self.unit.0.to_le_bytes());
        writer.byte(self.tolerance);
        writer.raw(bytemuck::cast_slice(&self.residues));
    }

    /// It is the last part of a file, and may be absent.
    pub fn read(reader: &mut Reader) -> Result<Option<Signature>> {
        if reader.is_empty() {
            return Ok(None);
        }
        let (unit, tolerance) =
            (Unit(bytemuck::pod_read_unaligned(reader.raw(2)?)), reader.byte()?);
        if !(-952..=971).contains(&unit.0) || tolerance > 64 {
            return Err(damaged("its signature is impossible"));
        }
        let residues = bytemuck::pod_read_unaligned(reader.raw(2 * SUMS)?);
        Ok(Some(Signature { unit, tolerance, residues }))
    }
}
