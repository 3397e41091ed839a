//! How an array is cut into chunks, and where each is kept.

use std::array::from_fn;
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::error::ensure;
use crate::field::{AXES, Cuboid, Grid, Index, Shape, divisions};
use crate::support::text;

/// Compressors lose a few percent on chunks of this many cells, and each core then needs about 50 MB.
const DEFAULT_CELLS: usize = 1 << 20;
/// A default chunk's sides are multiples of this, which suits compressors' tiles and leaves a choice of blocks.
const ROUND: usize = 16;

/// An array of any rank and its chunks. A field has at most four axes, so the slowest of more are merged,
/// and chunks are one cell thick along those.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Chunking {
    pub extents: Vec<usize>,
    /// It may be longer than the array, which can then grow into it.
    pub chunk: Vec<usize>,
}

impl Chunking {
    pub fn new(extents: &[usize], chunk: Option<&[usize]>) -> Result<Chunking> {
        ensure!(!extents.is_empty(), "a single value cannot be compressed; keep it exactly");
        let mut chunking = Chunking { extents: extents.to_vec(), chunk: vec![1; extents.len()] };
        let (merged, shape) = (chunking.merged(), Shape::new(&chunking.fold(extents))?);
        match chunk {
            None => {
                let mut sides = shape.padded();
                sides[0] = if merged > 0 { 1 } else { sides[0] };
                let own = extents.len() - merged;
                chunking.chunk[merged..].copy_from_slice(&default_chunk(sides)[AXES - own..]);
            }
            Some(chunk) => {
                let [wanted, array] = [chunk, extents].map(|sides| text::join(sides, "x"));
                ensure!(
                    chunk.len() == extents.len() && !chunk.contains(&0),
                    "the chunk {wanted} does not fit the array {array}; give a positive length for each of its {} axes",
                    extents.len()
                );
                ensure!(
                    chunk[..merged].iter().all(|&side| side == 1),
                    "the array {array} has over {AXES} axes, so its chunk must be 1 along the first {merged}, and {wanted} is not"
                );
                Shape::count_cells(chunk)?;
                chunking.chunk = chunk.to_vec();
            }
        }
        Ok(chunking)
    }

    /// The number of axes that are merged into the field's first.
    fn merged(&self) -> usize {
        if self.extents.len() > AXES { self.extents.len() + 1 - AXES } else { 0 }
    }

    fn fold(&self, sides: &[usize]) -> Vec<usize> {
        match sides.split_at(self.merged()) {
            ([], own) => own.to_vec(),
            (merged, own) => {
                [&[merged.iter().fold(1, |all, &side| side.saturating_mul(all))], own].concat()
            }
        }
    }

    /// The chunks of the field that the array is.
    pub fn grid(&self) -> Grid {
        let [shape, chunk] = [&self.extents, &self.chunk]
            .map(|sides| Shape::new(&self.fold(sides)).expect("they were checked"));
        Grid::new(shape, from_fn(|axis| chunk.padded()[axis].min(shape.padded()[axis])))
    }

    /// A box of the field that lies in one chunk, by the array's indices.
    pub fn window(&self, cuboid: &Cuboid) -> Vec<Range<usize>> {
        let (merged, mut row) = (self.merged(), cuboid.start[0]);
        let mut window = vec![0..0; merged];
        for (range, extent) in window.iter_mut().zip(&self.extents).rev() {
            (*range, row) = (row % extent..row % extent + 1, row / extent);
        }
        let own = AXES - (self.extents.len() - merged)..AXES;
        window.extend(own.map(|axis| cuboid.start[axis]..cuboid.end[axis]));
        window
    }

    /// The boxes of the field that make up a window of the array, in order.
    pub fn cuboids(&self, window: &[Range<usize>]) -> Result<Vec<Cuboid>> {
        let fits = |(range, extent): (&Range<usize>, &usize)| {
            range.start < range.end && range.end <= *extent
        };
        ensure!(
            window.len() == self.extents.len() && window.iter().zip(&self.extents).all(fits),
            "the window {window:?} is empty or outside the array {}",
            text::join(&self.extents, "x")
        );
        let ((merged, own), mut cuboid) =
            (window.split_at(self.merged()), Cuboid::at([0; AXES], [1; AXES]));
        for (range, axis) in own.iter().zip(AXES - own.len()..) {
            (cuboid.start[axis], cuboid.end[axis]) = (range.start, range.end);
        }
        let rows =
            merged.iter().zip(&self.extents).fold(vec![0], |rows: Vec<usize>, (range, extent)| {
                rows.iter().flat_map(|row| range.clone().map(move |at| row * extent + at)).collect()
            });
        let in_row = |row: usize| {
            let mut cuboid = cuboid;
            (cuboid.start[0], cuboid.end[0]) = (cuboid.start[0] + row, cuboid.end[0] + row);
            cuboid
        };
        Ok(rows.into_iter().map(in_row).collect())
    }

    /// The file of the chunk that holds a window.
    pub fn path(&self, folder: &Path, window: &[Range<usize>]) -> PathBuf {
        chunk_path(folder, &self.chunk, window)
    }
}

/// The file of the chunk in which a window starts, by Zarr's default keys.
pub(super) fn chunk_path(folder: &Path, chunk: &[usize], window: &[Range<usize>]) -> PathBuf {
    let places = window.iter().zip(chunk).map(|(range, side)| (range.start / side).to_string());
    places.fold(folder.join("c"), |path, place| path.join(place))
}

/// Near-cubic, since compressors predict along every axis.
fn default_chunk(extents: Index) -> Index {
    let cells: usize = extents.iter().product();
    let counts = divisions(extents, cells.div_ceil(DEFAULT_CELLS));
    from_fn(|axis| match extents[axis].div_ceil(counts[axis]) {
        side if side > ROUND => side.next_multiple_of(ROUND).min(extents[axis]),
        side => side,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_chunk_of_five_axes_has_its_own_key_and_window() {
        let chunking = Chunking::new(&[2, 3, 4, 10, 9], Some(&[1, 1, 4, 6, 5])).unwrap();
        let windows: Vec<_> =
            chunking.grid().cuboids().map(|chunk| chunking.window(&chunk)).collect();
        assert_eq!(windows.len(), 24);
        assert_eq!(windows[23], [1..2, 2..3, 0..4, 6..10, 5..9]);
        assert_eq!(chunking.path(Path::new(""), &windows[23]), Path::new("c/1/2/0/1/1"));
        for (window, chunk) in windows.iter().zip(chunking.grid().cuboids()) {
            assert_eq!(chunking.cuboids(window).unwrap(), [chunk]);
        }
    }
}
