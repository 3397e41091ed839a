//! Which cells of a field hold no data.

use std::array::from_fn;
use std::num::Wrapping;
use std::sync::OnceLock;

use super::{AXES, Cuboid, Shape, SummedArea};
use crate::Result;
use crate::support::bytes::{Reader, Writer, damaged};
use crate::support::machine;

#[derive(Debug)]
pub(crate) struct Mask {
    shape: Shape,
    masked: Vec<bool>,
    count: usize,
    /// Of the masked cells in one [period](Mask::period), modulo 2^32.
    table: OnceLock<SummedArea<Wrapping<u32>, 1>>,
}

impl PartialEq for Mask {
    fn eq(&self, other: &Mask) -> bool {
        std::ptr::eq(self, other) || self.shape == other.shape && self.masked == other.masked
    }
}

impl Mask {
    pub fn new(shape: Shape, masked: Vec<bool>) -> Mask {
        let count = masked.iter().filter(|&&is_masked| is_masked).count();
        Mask { shape, masked, count, table: OnceLock::new() }
    }

    pub fn shape(&self) -> Shape {
        self.shape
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

    /// Its shape with length 1 on each axis along which it does not change, as land does not over time.
    pub fn period(&self) -> Shape {
        self.table().shape()
    }

    /// The valid cells in a box, in constant time.
    #[inline]
    pub fn valid_in(&self, cuboid: &Cuboid) -> usize {
        if u32::try_from(cuboid.cells().min(self.count)).is_err() {
            return self.read_valid_in(cuboid);
        }
        let ([Wrapping(masked)], repeats) = self.table().sum(cuboid);
        cuboid.cells() - masked as usize * repeats
    }

    #[cold]
    fn read_valid_in(&self, cuboid: &Cuboid) -> usize {
        cuboid.offsets(self.shape).filter(|&offset| !self.masked[offset]).count()
    }

    #[inline]
    fn table(&self) -> &SummedArea<Wrapping<u32>, 1> {
        self.table.get_or_init(|| {
            let period = self.shape.resized(from_fn(|axis| {
                let (stride, length) = (self.shape.strides()[axis], self.shape.padded()[axis]);
                let repeats = |line: &[bool]| line[stride..] == line[..line.len() - stride];
                let mut lines = self.masked.chunks_exact(stride * length);
                if length == 1 || lines.all(repeats) { 1 } else { length }
            }));
            let cells = Cuboid::whole(period).offsets(self.shape);
            SummedArea::new(period, cells.map(|cell| [Wrapping(self.masked[cell].into())]))
        })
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
    use crate::field::{Index, indices};
    use crate::support::random::Random;

    #[test]
    fn a_random_mask_survives_encoding_and_counts_boxes_like_a_loop() {
        let shape: Shape = "3x4x5x6".parse().unwrap();
        let mut random = Random::new(1);
        let mut noise: Vec<bool> = (0..shape.cells()).map(|_| random.uniform() < 0.4).collect();
        // So that it changes along every axis from its first cell.
        shape.strides().into_iter().for_each(|next| noise[next] = !noise[0]);
        for period in ["3x4x5x6", "1x4x5x6", "3x1x5x1", "1x1x1x6", "1x1x1x1"] {
            let period: Shape = period.parse().unwrap();
            let first = |cell: Index| from_fn(|axis| cell[axis] % period.padded()[axis]);
            let cells: Vec<bool> =
                indices(shape.padded()).map(|cell| noise[shape.offset(first(cell))]).collect();
            let mask = Mask::decode(shape, &Mask::new(shape, cells.clone()).encode()).unwrap();
            assert_eq!((&mask.masked, mask.period()), (&cells, period));
            for _ in 0..50 {
                let cuboid = Cuboid::random(shape, [2, 1, 3, 4], &mut random);
                let valid = cuboid.offsets(shape).filter(|&offset| !cells[offset]).count();
                assert_eq!(mask.valid_in(&cuboid), valid);
            }
        }
    }
}
