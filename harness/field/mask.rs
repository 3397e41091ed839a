//! Which cells of a field hold no data.

use std::sync::OnceLock;

use super::{AXES, Cuboid, Shape};
use crate::Result;
use crate::support::bytes::{Reader, Writer, damaged};
use crate::support::machine;

#[derive(Debug)]
pub(crate) struct Mask {
    shape: Shape,
    masked: Vec<bool>,
    count: usize,
    /// For each cell, the masked cells at or before it on every axis, modulo 2^32.
    cumulative: OnceLock<Vec<u32>>,
}

impl PartialEq for Mask {
    fn eq(&self, other: &Mask) -> bool {
        std::ptr::eq(self, other) || self.shape == other.shape && self.masked == other.masked
    }
}

impl Mask {
    pub fn new(shape: Shape, masked: Vec<bool>) -> Mask {
        let count = masked.iter().filter(|&&is_masked| is_masked).count();
        Mask { shape, masked, count, cumulative: OnceLock::new() }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn is_masked(&self, offset: usize) -> bool {
        self.masked[offset]
    }

    pub fn offsets(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.masked.len()).filter(|&offset| self.masked[offset])
    }

    /// The valid cells in a box, in constant time.
    pub fn valid_in(&self, cuboid: &Cuboid) -> usize {
        if u32::try_from(cuboid.cells()).is_err() {
            return cuboid.offsets(self.shape).filter(|&offset| !self.masked[offset]).count();
        }
        let cumulative = self.cumulative.get_or_init(|| {
            let mut table: Vec<u32> =
                self.masked.iter().map(|&is_masked| is_masked.into()).collect();
            self.shape.accumulate(&mut table, u32::wrapping_add);
            table
        });
        let mut masked = 0u32;
        cuboid.corners(self.shape, |corner, is_negative| {
            masked = masked.wrapping_add(if is_negative {
                cumulative[corner].wrapping_neg()
            } else {
                cumulative[corner]
            });
        });
        cuboid.cells() - masked as usize
    }

    /// The gaps between the mask's corners: the cells that remain set after each cell is XORed with
    /// its predecessor along every axis in turn. A land mask repeated over time costs one time step.
    pub fn encode(&self) -> Vec<u8> {
        let mut corners = self.masked.clone();
        for axis in 0..AXES {
            let stride = self.shape.strides()[axis];
            for line in corners.chunks_exact_mut(stride * self.shape.padded()[axis]) {
                (stride..line.len()).rev().for_each(|offset| line[offset] ^= line[offset - stride]);
            }
        }
        let mut writer = Writer::default();
        let mut next = 0;
        for offset in (0..corners.len()).filter(|&offset| corners[offset]) {
            writer.varint(offset - next);
            next = offset + 1;
        }
        writer.0
    }

    pub fn decode(shape: Shape, bytes: &[u8]) -> Result<Mask> {
        machine::check_fits_in_memory(shape.cells() as u128 * size_of::<f32>() as u128)?;
        let mut masked = vec![false; shape.cells()];
        let mut reader = Reader(bytes);
        let mut next = 0;
        while !reader.is_empty() {
            next += reader.varint()?;
            *masked.get_mut(next).ok_or_else(|| damaged("its mask is larger than its field"))? =
                true;
            next += 1;
        }
        shape.accumulate(&mut masked, |cell, previous| cell ^ previous);
        Ok(Mask::new(shape, masked))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::random::Random;

    #[test]
    fn a_random_mask_survives_encoding_and_counts_boxes_like_a_loop() {
        let shape: Shape = "3x4x5x6".parse().unwrap();
        let mut random = Random::new(1);
        let cells: Vec<bool> = (0..shape.cells()).map(|_| random.uniform() < 0.4).collect();
        let mask = Mask::decode(shape, &Mask::new(shape, cells.clone()).encode()).unwrap();
        assert_eq!(mask.masked, cells);
        for _ in 0..50 {
            let cuboid = Cuboid::random(shape, [2, 1, 3, 4], &mut random);
            let valid = cuboid.offsets(shape).filter(|&offset| !cells[offset]).count();
            assert_eq!(mask.valid_in(&cuboid), valid);
        }
    }
}
