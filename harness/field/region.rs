//! The cells that a question is about.

use std::array::from_fn;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{AXES, Coordinates, Index, Selection, Shape, Stencil, indices};
use crate::Result;
use crate::error::{Within, ensure};
use crate::support::random::Random;
use crate::support::text;

/// Disjoint, non-empty stretches of one axis.
pub(crate) type Ranges = Vec<Range<usize>>;

/// The stretches that these indices make, in their order.
pub(crate) fn runs(cells: &[usize]) -> Ranges {
    cells.chunk_by(|a, b| a + 1 == *b).map(|run| run[0]..run[0] + run.len()).collect()
}

/// A box of cells, on the padded axes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Cuboid {
    pub start: Index,
    pub end: Index,
}

impl Cuboid {
    pub fn at(start: Index, extents: Index) -> Cuboid {
        Cuboid { start, end: from_fn(|axis| start[axis] + extents[axis]) }
    }

    pub fn whole(shape: Shape) -> Cuboid {
        Cuboid::at([0; AXES], shape.padded())
    }

    /// A box of these extents, anywhere in `shape` with equal chance.
    pub fn random(shape: Shape, extents: Index, random: &mut Random) -> Cuboid {
        Cuboid::at(from_fn(|axis| random.below(shape.padded()[axis] - extents[axis] + 1)), extents)
    }

    #[inline]
    pub fn extents(&self) -> Index {
        from_fn(|axis| self.end[axis] - self.start[axis])
    }

    #[inline]
    pub fn cells(&self) -> usize {
        self.extents().iter().product()
    }

    /// The common cells, which may be none.
    pub fn intersect(&self, other: &Cuboid) -> Cuboid {
        let start: Index = from_fn(|axis| self.start[axis].max(other.start[axis]));
        Cuboid { start, end: from_fn(|axis| self.end[axis].min(other.end[axis]).max(start[axis])) }
    }

    /// The smallest box around both.
    pub fn hull(self, other: Cuboid) -> Cuboid {
        Cuboid {
            start: from_fn(|axis| self.start[axis].min(other.start[axis])),
            end: from_fn(|axis| self.end[axis].max(other.end[axis])),
        }
    }

    /// With `margin` more cells on every side, as far as `outer` goes.
    pub fn grown(&self, margin: usize, outer: &Cuboid) -> Cuboid {
        let start = self.start.map(|start| start.saturating_sub(margin));
        Cuboid { start, end: self.end.map(|end| end + margin) }.intersect(outer)
    }

    /// The same box, counted from the start of another.
    pub fn inside(&self, outer: &Cuboid) -> Cuboid {
        Cuboid::at(from_fn(|axis| self.start[axis] - outer.start[axis]), self.extents())
    }

    /// The flat offsets of each row of the box in an array of `shape`.
    pub fn rows(&self, shape: Shape) -> impl Iterator<Item = Range<usize>> + use<> {
        let [a, b, c, length] = self.extents();
        let first = shape.offset(self.start);
        indices([a, b, c, 1]).map(move |row| {
            let start = first + shape.offset(row);
            start..start + length
        })
    }

    pub fn offsets(&self, shape: Shape) -> impl Iterator<Item = usize> + use<> {
        self.rows(shape).flatten()
    }
}

/// A set of cells: a box, or several stretches along some axes, such as every July.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Region {
    shape: Shape,
    hull: Cuboid,
    /// `None` for a plain box, which is then all in line for the predictors' hot loops.
    stretches: Option<Box<[Ranges; AXES]>>,
    /// On a curvilinear grid, which of those cells are meant. Only a `Question` makes or takes one.
    stencil: Option<Arc<Stencil>>,
}

impl Region {
    /// Every cell of a field.
    pub fn whole(shape: Shape) -> Region {
        Region::from_cuboid(shape, Cuboid::whole(shape))
    }

    /// The box with one range for each axis of `shape`.
    pub fn new(shape: Shape, ranges: &[Range<usize>]) -> Result<Region> {
        ensure!(
            ranges.len() == shape.rank(),
            "{} ranges do not fit the field {shape}",
            ranges.len()
        );
        let mut cuboid = Cuboid::whole(shape);
        for (axis, range) in (shape.first_axis()..).zip(ranges) {
            let fits = !range.is_empty() && range.end <= cuboid.end[axis];
            ensure!(fits, "the range {range:?} is empty or outside the field {shape}");
            (cuboid.start[axis], cuboid.end[axis]) = (range.start, range.end);
        }
        Ok(Region::from_cuboid(shape, cuboid))
    }

    /// Parses indices such as `0:10,20:44`, or with coordinates `month=7, lat=30:40`.
    pub fn parse(text: &str, shape: Shape, coordinates: Option<&Coordinates>) -> Result<Region> {
        let picks =
            Selection::parse(text).and_then(|selection| selection.picks(shape, coordinates));
        Ok(picks.within(format_args!("region `{}`", text.trim()))?.within(&Region::whole(shape)))
    }

    /// Like [`Region::parse`], and also takes places that are not whole rows and columns.
    pub(crate) fn parse_with_stencil(
        text: &str,
        shape: Shape,
        coordinates: &Coordinates,
    ) -> Result<Region> {
        let parsed = Selection::parse(text)
            .and_then(|selection| selection.picks_with_stencil(shape, Some(coordinates)));
        let (picks, stencil) = parsed.within(format_args!("region `{}`", text.trim()))?;
        let mut region = picks.within(&Region::whole(shape));
        if stencil.is_some() {
            // No fast path may take it for a plain box.
            region.stretches = Some(Box::new(from_fn(|axis| region.ranges(axis))));
        }
        Ok(Region { stencil: stencil.map(Arc::new), ..region })
    }

    #[inline]
    pub(crate) fn stencil(&self) -> Option<&Arc<Stencil>> {
        self.stencil.as_ref()
    }

    pub(crate) fn without_stencil(&self) -> Region {
        Region::from_ranges(self.shape, from_fn(|axis| self.ranges(axis)))
    }

    /// The number of cells, masked ones included.
    #[inline]
    pub fn cells(&self) -> usize {
        if self.stretches.is_none() { self.hull.cells() } else { self.extents().iter().product() }
    }

    /// Its indices on each of the field's axes, in its own order.
    pub fn indices_by_axis(&self) -> Vec<Vec<usize>> {
        (self.shape.first_axis()..AXES).map(|axis| self.indices(axis)).collect()
    }

    pub(crate) fn from_cuboid(shape: Shape, hull: Cuboid) -> Region {
        Region { shape, hull, stretches: None, stencil: None }
    }

    pub(crate) fn from_ranges(shape: Shape, axes: [Ranges; AXES]) -> Region {
        let start = from_fn(|axis| axes[axis].iter().map(|range| range.start).min().unwrap_or(0));
        let end = from_fn(|axis| axes[axis].iter().map(|range| range.end).max().unwrap_or(0));
        let is_box = axes.iter().all(|ranges| ranges.len() == 1);
        Region {
            shape,
            hull: Cuboid { start, end },
            stretches: (!is_box).then(|| Box::new(axes)),
            stencil: None,
        }
    }

    /// The shape of the field that the region was made for.
    #[inline]
    pub(crate) fn field_shape(&self) -> &Shape {
        &self.shape
    }

    #[inline]
    pub(crate) fn as_cuboid(&self) -> Option<&Cuboid> {
        self.stretches.is_none().then_some(&self.hull)
    }

    /// Whether it keeps to the same places in a compressor's tiles of 4 cells, along two axes or more.
    #[inline]
    pub(crate) fn is_strided(&self) -> bool {
        let is_locked = |ranges: &&Ranges| {
            let mut places = [false; 4];
            ranges.iter().cloned().flatten().for_each(|cell| places[cell % 4] = true);
            // Two stretches share a place too often by chance.
            ranges.len() > 2 && places.contains(&false)
        };
        self.stretches.as_ref().is_some_and(|axes| axes.iter().filter(is_locked).count() >= 2)
    }

    pub(crate) fn ranges(&self, axis: usize) -> Ranges {
        match &self.stretches {
            Some(axes) => axes[axis].clone(),
            None => std::iter::once(self.hull.start[axis]..self.hull.end[axis]).collect(),
        }
    }

    /// Its indices on one axis, in its own order.
    pub(crate) fn indices(&self, axis: usize) -> Vec<usize> {
        self.ranges(axis).into_iter().flatten().collect()
    }

    /// The same region with other indices on one axis.
    pub(crate) fn with_indices(&self, axis: usize, indices: &[usize]) -> Region {
        let ranges = |other: usize| if other == axis { runs(indices) } else { self.ranges(other) };
        Region::from_ranges(self.shape, from_fn(ranges))
    }

    #[inline]
    pub(crate) fn extents(&self) -> Index {
        match &self.stretches {
            Some(axes) => from_fn(|axis| axes[axis].iter().map(Range::len).sum()),
            None => self.hull.extents(),
        }
    }

    /// The boxes that make up the region, cut so that together they list its cells in C order.
    pub(crate) fn cuboids(&self) -> impl Iterator<Item = Cuboid> + use<> {
        let mut axes: [Ranges; AXES] = from_fn(|axis| self.ranges(axis));
        let last_split = axes.iter().rposition(|ranges| ranges.len() > 1).unwrap_or(0);
        for ranges in &mut axes[..last_split] {
            *ranges = ranges.iter().cloned().flatten().map(|cell| cell..cell + 1).collect();
        }
        product(axes)
    }

    /// The fewest boxes that make up the region.
    pub(crate) fn boxes(&self) -> impl Iterator<Item = Cuboid> + use<> {
        product(from_fn(|axis| self.ranges(axis)))
    }
}

fn product(axes: [Ranges; AXES]) -> impl Iterator<Item = Cuboid> {
    indices(from_fn(|axis| axes[axis].len())).map(move |index| Cuboid {
        start: from_fn(|axis| axes[axis][index[axis]].start),
        end: from_fn(|axis| axes[axis][index[axis]].end),
    })
}

/// Index ranges as [`Region::parse`] reads them; `+` joins the stretches of one axis.
impl fmt::Display for Region {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let axis = |axis| {
            text::join(
                self.ranges(axis).iter().map(|range| format!("{}:{}", range.start, range.end)),
                "+",
            )
        };
        formatter.pad(&text::join((self.shape.first_axis()..AXES).map(axis), ","))
    }
}
