//! The extents of an array.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::error::{ensure, invalid};
use crate::support::bytes::{Reader, Writer, damaged};
use crate::support::text;
use crate::{Error, Result};

/// The number of axes that every shape is padded to.
pub(crate) const AXES: usize = 4;

/// One number for each padded axis.
pub(crate) type Index = [usize; AXES];

/// The extents of one to four axes, slowest first. None is zero.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "Written", into = "Vec<usize>")]
pub struct Shape {
    padded: Index,
    rank: usize,
}

impl Shape {
    /// The most cells that a field may have.
    pub const MAX_CELLS: usize = 1 << 36;

    /// Checks the extents. More than four axes are accepted if the extra ones have length 1.
    pub fn new(extents: &[usize]) -> Result<Shape> {
        let written = || text::join(extents, "x");
        ensure!(!extents.contains(&0), "the shape {} has an empty axis", written());
        Shape::count_cells(extents)?;
        let kept = if extents.len() > AXES { without_unit_axes(extents) } else { extents.to_vec() };
        ensure!(
            kept.len() <= AXES,
            "the shape {} has {} axes, and at most {AXES} are supported; merge the slowest, as in {}x{}",
            written(),
            extents.len(),
            kept[..=kept.len() - AXES].iter().product::<usize>(),
            text::join(&kept[kept.len() + 1 - AXES..], "x")
        );
        let mut padded = [1; AXES];
        padded[AXES - kept.len()..].copy_from_slice(&kept);
        Ok(Shape { padded, rank: kept.len().max(1) })
    }

    /// The product of extents of any rank, if it is within the limit.
    pub(crate) fn count_cells(extents: &[usize]) -> Result<usize> {
        let cells =
            extents.iter().fold(1u128, |cells, &extent| cells.saturating_mul(extent as u128));
        Error::check_limit("the number of cells", cells, Shape::MAX_CELLS)?;
        Ok(cells as usize)
    }

    /// The extent of each axis.
    pub fn extents(&self) -> &[usize] {
        &self.padded[self.first_axis()..]
    }

    /// The number of axes.
    pub fn rank(&self) -> usize {
        self.rank
    }

    /// The number of cells.
    pub fn cells(&self) -> usize {
        self.padded.iter().product()
    }

    /// The same cells without axes of length 1.
    pub(crate) fn squeezed(&self) -> Shape {
        Shape::new(&without_unit_axes(&self.padded)).expect("dropping axes keeps a shape valid")
    }

    pub(crate) fn padded(&self) -> Index {
        self.padded
    }

    /// The padded position of the first real axis.
    pub(crate) fn first_axis(&self) -> usize {
        AXES - self.rank
    }

    /// Other extents at the same rank.
    pub(crate) fn resized(&self, padded: Index) -> Shape {
        Shape { padded, rank: self.rank }
    }

    pub(crate) fn strides(&self) -> Index {
        let [_, b, c, d] = self.padded;
        [b * c * d, c * d, d, 1]
    }

    pub(crate) fn offset(&self, index: Index) -> usize {
        index.iter().zip(self.strides()).map(|(position, stride)| position * stride).sum()
    }

    /// Turns an array of this shape into its summed-area table under `add`.
    pub(crate) fn accumulate<T: Copy>(&self, table: &mut [T], add: impl Fn(T, T) -> T) {
        for (stride, extent) in self.strides().into_iter().zip(self.padded) {
            for line in table.chunks_exact_mut(stride * extent).filter(|_| extent > 1) {
                if stride == 1 {
                    // The running sum stays in a register.
                    let mut total = line[0];
                    for entry in &mut line[1..] {
                        total = add(*entry, total);
                        *entry = total;
                    }
                    continue;
                }
                for start in (stride..line.len()).step_by(stride) {
                    let (before, slab) = line[start - stride..].split_at_mut(stride);
                    slab.iter_mut().zip(before).for_each(|(own, before)| *own = add(*own, *before));
                }
            }
        }
    }

    /// Lays `part`, such as a block, over this shape. It may leave out the axes of length 1.
    pub(crate) fn align(&self, part: Shape, what: &str) -> Result<Shape> {
        if part.rank == self.rank {
            return Ok(part);
        }
        let long_axes: Vec<usize> = (0..AXES).filter(|&axis| self.padded[axis] > 1).collect();
        ensure!(
            part.rank == long_axes.len(),
            "the {what} {part} has {} axes, and the field {self} has {}",
            part.rank,
            self.rank
        );
        let mut padded = [1; AXES];
        for (axis, extent) in long_axes.into_iter().zip(part.extents()) {
            padded[axis] = *extent;
        }
        Ok(self.resized(padded))
    }

    /// Like [`Shape::align`], for a part that must lie inside this shape.
    pub(crate) fn fit(&self, part: Shape, what: &str) -> Result<Shape> {
        let part = self.align(part, what)?;
        let fits = (0..AXES).all(|axis| part.padded[axis] <= self.padded[axis]);
        ensure!(fits, "the {what} {part} is larger than the field {self}");
        Ok(part)
    }

    pub(crate) fn write(&self, writer: &mut Writer) {
        writer.byte(self.rank as u8);
        self.extents().iter().for_each(|&extent| writer.varint(extent));
    }

    pub(crate) fn read(reader: &mut Reader) -> Result<Shape> {
        let rank = usize::from(reader.byte()?);
        if !(1..=AXES).contains(&rank) {
            return Err(damaged("a shape has an impossible number of axes"));
        }
        Shape::new(&(0..rank).map(|_| reader.varint()).collect::<Result<Vec<_>>>()?)
    }
}

fn without_unit_axes(extents: &[usize]) -> Vec<usize> {
    extents.iter().copied().filter(|&extent| extent != 1).collect()
}

/// Every index below `extents`, last axis fastest.
pub(crate) fn indices(extents: Index) -> impl Iterator<Item = Index> {
    let first = (!extents.contains(&0)).then_some([0; AXES]);
    std::iter::successors(first, move |&previous| {
        let mut index = previous;
        for axis in (0..AXES).rev() {
            index[axis] += 1;
            if index[axis] < extents[axis] {
                return Some(index);
            }
            index[axis] = 0;
        }
        None
    })
}

impl FromStr for Shape {
    type Err = Error;

    fn from_str(written: &str) -> Result<Shape> {
        if let Some((extent, rank)) = written.split_once('^')
            && let (Ok(extent), Ok(rank @ 1..=AXES)) = (extent.trim().parse(), rank.trim().parse())
        {
            return Shape::new(&vec![extent; rank]);
        }
        let bare = written.trim().trim_matches(['(', ')', '[', ']']).trim_end_matches(',');
        let extents = bare.split(['x', 'X', '×', ',']).map(|extent| extent.trim().parse());
        let extents: Vec<usize> = extents
            .collect::<std::result::Result<_, _>>()
            .map_err(|_| invalid!("`{written}` is not a shape such as 30x192x288 or 30,192,288"))?;
        Shape::new(&extents)
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(&text::join(self.extents(), "x"))
    }
}

impl fmt::Debug for Shape {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

#[derive(Deserialize)]
#[serde(
    untagged,
    expecting = "expected a shape of positive whole numbers, such as [30, 192, 288] or \"30x192x288\""
)]
enum Written {
    List(Vec<usize>),
    Extent(usize),
    Text(String),
}

impl TryFrom<Written> for Shape {
    type Error = Error;

    fn try_from(written: Written) -> Result<Shape> {
        match written {
            Written::List(extents) if extents.is_empty() => Err(invalid!("a shape needs an axis")),
            Written::List(extents) => Shape::new(&extents),
            Written::Extent(extent) => Shape::new(&[extent]),
            Written::Text(text) => text.parse(),
        }
    }
}

impl From<Shape> for Vec<usize> {
    fn from(shape: Shape) -> Vec<usize> {
        shape.extents().to_vec()
    }
}
