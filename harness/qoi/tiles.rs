//! Where an expression's windows fall for one query, and walking several of them in step.
//!
//! The windows of one sum, as in `mean(T[6] - T[0])`, must agree once their axes of length 1 are
//! dropped. A [`Tile`] is a box of those common axes, placed in each window.

use std::array::from_fn;

use super::graph::View;
use super::{Binding, Cursor, Expression, Op, Origin, Pass, ViewId};
use crate::Result;
use crate::error::{ensure, invalid};
use crate::field::{AXES, Cuboid, Field, Index, Region, Shape, indices};
use crate::support::text;

/// An expression's windows, placed for one query.
pub(crate) struct Windows<'a> {
    expression: &'a Expression,
    query: &'a Region,
    /// Empty when nothing is indexed, which keeps the usual query free of allocation.
    indexed: Vec<Region>,
}

pub(crate) struct Tile {
    /// The tile in each window of its domain.
    cuboids: Vec<Cuboid>,
    /// The tile counted from the start of the first window, which is where region-shaped weights are read.
    relative: Cuboid,
}

impl<'a> Windows<'a> {
    #[inline(always)]
    pub fn place(expression: &'a Expression, query: &'a Region) -> Result<Windows<'a>> {
        let is_plain = !expression.is_indexed
            && query.stencil().is_none()
            && expression.single_cell.is_none()
            && *query.field_shape() == expression.shape;
        let indexed = if is_plain {
            Vec::new()
        } else {
            Windows { expression, query, indexed: Vec::new() }.place_indexed()?
        };
        Ok(Windows { expression, query, indexed })
    }

    fn place_indexed(mut self) -> Result<Vec<Region>> {
        ensure!(
            self.query.stencil().is_none(),
            "the region is not whole rows and columns; ask a `Question` about it, or put it in the expression's brackets"
        );
        let (asked, compiled) = (*self.query.field_shape(), self.expression.shape);
        ensure!(
            asked == compiled,
            "the region is of a {asked} field, and the expression's fields are {compiled}"
        );
        let placed = self.expression.windows.iter().map(|window| window.place(self.query));
        self.indexed = placed.collect::<Result<_>>()?;
        for (window, axis) in self.expression.trends() {
            ensure!(
                self.indexed[window].extents()[axis] > 1,
                "`trend` needs 2 cells along axis {}, and there is only 1",
                axis - compiled.first_axis()
            );
        }
        let outline = |window: usize| {
            self.expression.shape.resized(self.indexed[window].extents()).squeezed()
        };
        for pass in self.expression.passes() {
            let windows = &self.expression.domains[pass.domain].windows;
            let shapes = || text::join(windows.iter().map(|&window| outline(window)), " and ");
            let agree = windows.iter().all(|&window| outline(window) == outline(windows[0]));
            ensure!(
                agree,
                "parts of shapes {} cannot be combined cell by cell; aggregate each first",
                shapes()
            );
        }
        let cells = self.expression.single_cell.map_or(1, |domain| self.first_of(domain).cells());
        ensure!(
            cells == 1,
            "the expression has a value for each of {cells} cells; wrap it in mean(...) or sum(...), pick one cell, or keep its axes with `by`"
        );
        Ok(self.indexed)
    }

    #[inline]
    pub fn get(&self, window: usize) -> &Region {
        self.indexed.get(window).unwrap_or(self.query)
    }

    #[inline]
    pub fn first_of(&self, domain: usize) -> &Region {
        if self.indexed.is_empty() {
            self.query
        } else {
            self.get(self.expression.domains[domain].windows[0])
        }
    }

    /// Whether any window is [strided](Region::is_strided).
    #[inline]
    pub fn is_strided(&self) -> bool {
        if self.indexed.is_empty() {
            self.query.is_strided()
        } else {
            self.indexed.iter().any(Region::is_strided)
        }
    }

    /// The region that a view of a field covers.
    #[inline]
    pub fn of_view(&self, view: ViewId) -> &Region {
        if self.indexed.is_empty() {
            self.query
        } else {
            self.get(self.expression.views[view].window.unwrap_or(0))
        }
    }

    /// Cuts a domain into tiles, none of which crosses a multiple of a `(window, block)` in `grids`.
    pub fn tiles(&self, domain: usize, grids: &[(usize, Index)]) -> Vec<Tile> {
        let windows = &self.expression.domains[domain].windows;
        let long_axes = |&window: &usize| {
            (0..AXES).filter(|&axis| self.get(window).extents()[axis] > 1).collect()
        };
        let axes: Vec<Vec<usize>> = windows.iter().map(long_axes).collect();
        // For each common axis, every stretch as its length, its offset, and its start in each window.
        let stretches: Vec<Vec<(usize, usize, Vec<usize>)>> = (0..axes[0].len())
            .map(|common| {
                let ranges = windows
                    .iter()
                    .zip(&axes)
                    .map(|(&window, axes)| self.get(window).ranges(axes[common]).into_iter());
                let mut upcoming: Vec<_> = ranges.collect();
                let mut current = vec![0..0; windows.len()];
                let (mut stretches, mut offset) = (Vec::new(), 0);
                while offset < self.get(windows[0]).extents()[axes[0][common]] {
                    let mut length = usize::MAX;
                    for (position, range) in current.iter_mut().enumerate() {
                        if range.start == range.end {
                            *range = upcoming[position].next().unwrap_or_default();
                        }
                        let blocks =
                            grids.iter().filter(|(window, _)| *window == windows[position]);
                        let to_edges = blocks
                            .map(|(_, block)| block[axes[position][common]])
                            .map(|block| block - range.start % block);
                        length = to_edges.fold(length.min(range.len()), usize::min);
                    }
                    stretches.push((
                        length,
                        offset,
                        current.iter().map(|range| range.start).collect(),
                    ));
                    current.iter_mut().for_each(|range| range.start += length);
                    offset += length;
                }
                stretches
            })
            .collect();
        let corner = |&window: &usize| {
            Cuboid::at(from_fn(|axis| self.get(window).ranges(axis)[0].start), [1; AXES])
        };
        let corners: Vec<Cuboid> = windows.iter().map(corner).collect();
        let tile = |choice: Index| {
            let mut tile =
                Tile { cuboids: corners.clone(), relative: Cuboid::at([0; AXES], [1; AXES]) };
            for (common, stretches) in stretches.iter().enumerate() {
                let (length, offset, starts) = &stretches[choice[common]];
                let placed = tile
                    .cuboids
                    .iter_mut()
                    .zip(&axes)
                    .zip(starts)
                    .chain([((&mut tile.relative, &axes[0]), offset)]);
                for ((cuboid, axes), start) in placed {
                    (cuboid.start[axes[common]], cuboid.end[axes[common]]) =
                        (*start, start + length);
                }
            }
            tile
        };
        indices(from_fn(|common| stretches.get(common).map_or(1, Vec::len))).map(tile).collect()
    }

    /// The tiles in which a pass can read these fields: within one chunk of each that is in chunks.
    pub fn tiles_of(&self, pass: &Pass, fields: &Binding<&Field>) -> Vec<Tile> {
        let grid = |&view: &ViewId| match self.expression.views[view] {
            View { origin: Origin::Field(field), window, .. } => {
                Some((window.unwrap_or(0), fields[field].chunks()?.grid().block))
            }
            _ => None,
        };
        self.tiles(pass.domain, &pass.views.iter().filter_map(grid).collect::<Vec<_>>())
    }

    /// Where a view of a field lies in a tile of `domain`.
    pub fn cuboid<'t>(&self, tile: &'t Tile, domain: usize, view: ViewId) -> &'t Cuboid {
        let window = self.expression.views[view].window;
        let position =
            self.expression.domains[domain].windows.iter().position(|&known| Some(known) == window);
        &tile.cuboids[position.unwrap_or(0)]
    }

    pub fn cursors(
        &self,
        tile: &Tile,
        pass: &Pass,
        fields: &Binding<&'a Field>,
    ) -> Result<Vec<Cursor<'a>>> {
        let cursor = |&view: &ViewId| {
            let Origin::Field(field) = self.expression.views[view].origin else {
                return self.weights(tile, pass.domain, view);
            };
            let cuboid = self.cuboid(tile, pass.domain, view);
            match fields[field].chunks() {
                Some(chunks) => Cursor::in_chunk(chunks, cuboid),
                None => Ok(Cursor::of(fields[field], cuboid)),
            }
        };
        pass.views.iter().map(cursor).collect()
    }

    /// Reads a view of weights in a tile.
    pub fn weights(&self, tile: &Tile, domain: usize, view: ViewId) -> Result<Cursor<'a>> {
        let View { origin, window, counts_along, .. } = self.expression.views[view];
        let Origin::Weights(weights) = origin else { unreachable!("the view is of weights") };
        let (shape, weights) = (self.expression.shape, &self.expression.weights[weights]);
        if let Some(strides) = broadcast(weights.shape(), shape) {
            let cuboid = if counts_along.is_some() {
                &tile.relative
            } else {
                self.cuboid(tile, domain, view)
            };
            return Ok(Cursor::new(weights.values(), strides, cuboid));
        }
        ensure!(
            window.is_none(),
            "weights inside `diff` must broadcast to the whole field {shape}, and these are {}",
            weights.shape()
        );
        let region = shape.resized(self.first_of(domain).extents());
        let strides = broadcast(weights.shape(), region).ok_or_else(|| {
            invalid!("weights of shape {} broadcast neither to the field {shape} nor to the region {region}", weights.shape())
        })?;
        Ok(Cursor::new(weights.values(), strides, &tile.relative))
    }
}

impl Expression {
    /// Checks that the windows, weights and nets fit a region, without reading a field.
    pub(crate) fn check_region(&self, region: &Region) -> Result<()> {
        let windows = Windows::place(self, region)?;
        for pass in self.passes() {
            let is_weights =
                |view: &&ViewId| matches!(self.views[**view].origin, Origin::Weights(_));
            for &view in pass.views.iter().filter(is_weights) {
                windows.weights(&windows.tiles(pass.domain, &[])[0], pass.domain, view)?;
            }
        }
        for op in &self.ops {
            if let Op::Net { net, view, .. } = *op {
                self.nets[net].check_inputs(windows.of_view(view).cells())?;
            }
        }
        Ok(())
    }

    /// The weights behind a view, if they broadcast to the fields, and their shape along the fields' axes.
    pub(crate) fn weights_over_field(&self, view: ViewId) -> Option<(&Field, Shape)> {
        let Origin::Weights(weights) = self.views[view].origin else { return None };
        let (weights, lengths) = (&self.weights[weights], self.shape.padded());
        let strides = broadcast(weights.shape(), self.shape)?;
        let extents = from_fn(|axis| if strides[axis] == 0 { 1 } else { lengths[axis] });
        Some((weights, self.shape.resized(extents)))
    }
}

impl Tile {
    pub fn cells(&self) -> usize {
        self.relative.cells()
    }
}

/// The strides that spread `weights` over `target` by NumPy's rule, or that differ only by axes of length 1.
pub(super) fn broadcast(weights: Shape, target: Shape) -> Option<Index> {
    let fits = (0..AXES).all(|axis| [1, target.padded()[axis]].contains(&weights.padded()[axis]));
    if fits {
        Some(from_fn(|axis| if weights.padded()[axis] == 1 { 0 } else { weights.strides()[axis] }))
    } else {
        (weights.squeezed() == target.squeezed()).then(|| target.strides())
    }
}
