//! The chunks of an array with an unlimited dimension, which HDF5 does not let be contiguous.
//!
//! They are cut so that, laid end to end, they are the array in C order.

use super::object::{NOWHERE, Storage};
use crate::{Error, Result};

/// It fits the library's default cache.
const IDEAL_BYTES: usize = 1 << 20;
/// The children of a node of the index, as a superblock with no extension implies.
const FAN: usize = 64;

pub(super) struct Chunks {
    extents: Vec<usize>,
    chunk: Vec<usize>,
    width: usize,
    /// The number of chunks, and then of the nodes on each level of the index, up to its root.
    counts: Vec<usize>,
}

impl Chunks {
    pub fn new(extents: Vec<usize>, width: usize) -> Result<Chunks> {
        let (mut chunk, mut bytes) = (vec![1; extents.len()], width);
        for (length, &extent) in chunk.iter_mut().zip(&extents).rev() {
            let misfit = |length: usize| ((bytes * length) as f64 / IDEAL_BYTES as f64).ln().abs();
            let small = (1..=extent.isqrt()).filter(|&divisor| extent.is_multiple_of(divisor));
            let divisors = small.flat_map(|divisor| [divisor, extent / divisor]);
            *length = divisors.min_by(|&a, &b| misfit(a).total_cmp(&misfit(b))).unwrap_or(1);
            bytes *= *length;
            if *length < extent {
                break;
            }
        }
        Error::check_limit("a NetCDF-4 chunk's size in bytes", bytes as u128, u32::MAX as usize)?;
        let mut counts = vec![extents.iter().product::<usize>() * width / bytes];
        while let Some(&last) = counts.last().filter(|&&last| last > 1 || counts.len() == 1) {
            counts.push(last.div_ceil(FAN));
        }
        Ok(Chunks { extents, chunk, width, counts })
    }

    fn node_size(&self) -> usize {
        24 + (FAN + 1) * (16 + 8 * self.extents.len()) + FAN * 8
    }

    pub fn index_size(&self) -> u64 {
        (self.counts[1..].iter().sum::<usize>() * self.node_size()) as u64
    }

    /// With its index at `address`.
    pub fn storage(&self, address: u64) -> Storage {
        let root = self.index_size().checked_sub(self.node_size() as u64);
        Storage::Chunked {
            address: root.map_or(NOWHERE, |root| address + root),
            chunk: self.chunk.iter().chain([&self.width]).map(|&length| length as u32).collect(),
        }
    }

    /// A B-tree of version 1 that lies at `address`, leaves first, over the values at `values`.
    pub fn index(&self, address: u64, values: u64) -> Vec<u8> {
        let cells = self.chunk.iter().product::<usize>();
        let (mut bytes, mut children, mut child_size) = (Vec::new(), values, cells * self.width);
        for (level, pair) in self.counts.windows(2).enumerate() {
            let (below, nodes, first) = (pair[0], pair[1], address + bytes.len() as u64);
            let key = |child: usize| self.key(self.counts[0].min(child * FAN.pow(level as u32)));
            let sibling = |node: usize| match node < nodes {
                true => first + (node * self.node_size()) as u64,
                false => NOWHERE,
            };
            for node in 0..nodes {
                let (own, start) = (node * FAN..below.min((node + 1) * FAN), bytes.len());
                bytes.extend(b"TREE\x01");
                bytes.push(level as u8);
                bytes.extend((own.len() as u16).to_le_bytes());
                bytes.extend(sibling(node.wrapping_sub(1)).to_le_bytes());
                bytes.extend(sibling(node + 1).to_le_bytes());
                for child in own.clone() {
                    bytes.extend(key(child));
                    bytes.extend((children + (child * child_size) as u64).to_le_bytes());
                }
                bytes.extend(key(own.end));
                bytes.resize(start + self.node_size(), 0);
            }
            (children, child_size) = (first, self.node_size());
        }
        bytes
    }

    /// A chunk's size and first cell. The one after the last starts at the end of the first axis.
    fn key(&self, number: usize) -> Vec<u8> {
        let cells = self.chunk.iter().product::<usize>();
        let (mut corner, mut rest) = (vec![0; self.extents.len() + 1], number * cells);
        for (axis, &extent) in self.extents.iter().enumerate().skip(1).rev() {
            (corner[axis], rest) = (rest % extent, rest / extent);
        }
        corner[0] = rest;
        let numbers = [cells * self.width].into_iter().chain(corner);
        numbers.flat_map(|number| (number as u64).to_le_bytes()).collect()
    }
}
