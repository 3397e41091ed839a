//! How two fields' errors go together, which the paper offers as an extension to its model.

use std::array::from_fn;
use std::path::Path;

use super::{Grid, Metadata};
use crate::Result;
use crate::error::{Within, ensure};
use crate::field::{Field, FileKind, Shape};
use crate::support::bytes::{Envelope, damaged};
use crate::support::{files, stats};

const ENVELOPE: Envelope = Envelope { magic: FileKind::PAIR, version: 1, description: "pair file" };
/// With fewer boxes than this, a correlation is known to no better than 0.2.
const FEWEST_BOXES: usize = 24;

/// The correlation of two fields' error sums, over boxes of every size.
///
/// With the two variances that the model already has, it gives their covariance.
#[derive(Clone, Debug, PartialEq)]
pub struct Pair {
    fingerprints: [u64; 2],
    /// The cells in a box and the correlation, from one cell up. Each box has twice the sides of the last.
    correlations: Vec<[f64; 2]>,
}

impl Pair {
    /// Measures two round trips of one shape, each given as its original and its decompressed values.
    pub fn profile(first: [&Field; 2], second: [&Field; 2]) -> Result<Pair> {
        let shape = first[0].shape();
        for field in [first[1], second[0], second[1]] {
            ensure!(
                field.shape() == shape,
                "a pair's fields must have one shape, and these are {shape} and {}",
                field.shape()
            );
        }
        let [first_values, second_values] = [first, second].map(|[was, is]| is.masked_like(was));
        let errors = |cell: usize| {
            [first, second].map(|[was, is]| is.values().get(cell) - was.values().get(cell))
        };
        let mut correlations = vec![[1.0, correlation((0..shape.cells()).map(errors))]];
        let (mut boxes, mut means) = halve(shape, errors);
        while means.iter().filter(|pair| is_valid(pair)).count() >= FEWEST_BOXES {
            let cells = shape.cells() as f64 / boxes.cells() as f64;
            correlations.push([cells, correlation(means.iter().copied())]);
            (boxes, means) = halve(boxes, |at| means[at]);
        }
        let fingerprints = [first_values?.fingerprint(), second_values?.fingerprint()];
        Ok(Pair { fingerprints, correlations })
    }

    /// Whether it is of these two round trips, in either order.
    pub fn describes(&self, first: &Metadata, second: &Metadata) -> bool {
        let [a, b] = [first, second].map(Metadata::fingerprint);
        self.fingerprints == [a, b] || self.fingerprints == [b, a]
    }

    /// The correlation of the two errors' sums over this many cells.
    pub fn correlation(&self, cells: usize) -> f64 {
        let (cells, known) = (cells as f64, &self.correlations);
        let next = known.partition_point(|[size, _]| *size <= cells).max(1);
        let ([size, value], Some([larger, other])) = (known[next - 1], known.get(next)) else {
            return known[next - 1][1];
        };
        value + (other - value) * (cells / size).ln().max(0.0) / (larger / size).ln()
    }

    /// Reads a pair file.
    pub fn load(path: &Path) -> Result<Pair> {
        Pair::from_bytes(&files::read(path)?).within(path.display())
    }

    /// Writes a pair file atomically.
    pub fn save(&self, path: &Path) -> Result<()> {
        files::write(path, self.to_bytes())
    }

    /// The contents of a pair file.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut writer = ENVELOPE.begin();
        self.fingerprints.into_iter().for_each(|fingerprint| writer.u64(fingerprint));
        self.correlations.as_flattened().iter().for_each(|&number| writer.f64(number));
        ENVELOPE.seal(writer)
    }

    /// Parses a pair file, and refuses one that is truncated or altered.
    pub fn from_bytes(bytes: &[u8]) -> Result<Pair> {
        let (mut reader, _) = ENVELOPE.open(bytes)?;
        let (fingerprints, mut correlations) = ([reader.u64()?, reader.u64()?], Vec::new());
        while !reader.is_empty() {
            correlations.push([reader.finite()?, reader.finite()?]);
        }
        let is_sound = correlations.first().is_some_and(|[size, _]| *size == 1.0)
            && correlations.is_sorted_by(|a, b| a[0] < b[0])
            && correlations.iter().all(|[_, correlation]| correlation.abs() <= 1.0);
        if !is_sound {
            return Err(damaged("its correlations are impossible"));
        }
        Ok(Pair { fingerprints, correlations })
    }
}

fn is_valid([a, b]: &[f64; 2]) -> bool {
    !(a + b).is_nan()
}

fn correlation(pairs: impl Iterator<Item = [f64; 2]>) -> f64 {
    stats::correlation(pairs.filter(is_valid).map(<(f64, f64)>::from)).unwrap_or(0.0)
}

/// The means of the valid pairs in boxes of two cells a side.
fn halve(shape: Shape, pairs: impl Fn(usize) -> [f64; 2]) -> (Shape, Vec<[f64; 2]>) {
    let grid = Grid::new(shape, shape.padded().map(|extent| extent.min(2)));
    let means = grid.cuboids().map(|cuboid| {
        let valid = cuboid.offsets(shape).map(&pairs).filter(is_valid);
        let [a, b, count] =
            valid.fold([0.0; 3], |sums, [a, b]| from_fn(|at| sums[at] + [a, b, 1.0][at]));
        [a / count, b / count]
    });
    (grid.counts, means.collect())
}
