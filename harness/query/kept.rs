//! The axes that a map keeps, and the region that each of its cells is about.

use std::array::from_fn;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::Question;
use super::excerpts::MOST_CELLS;
use crate::Result;
use crate::error::{ensure, invalid};
use crate::field::{AXES, Axis, Coordinates, Cuboid, Region, Shape, find_axis, indices};

/// One axis of a map.
pub(super) struct Kept {
    /// The field's axis, padded.
    pub along: usize,
    /// For each of its cells, the field's indices on that axis.
    groups: Vec<Vec<usize>>,
    /// Whether those are months or years of steps.
    is_period: bool,
    described: Axis,
    pub warning: Option<String>,
}

pub(super) struct Layout<'a> {
    pub region: &'a Region,
    pub kept: Vec<Kept>,
    pub shape: Shape,
}

impl Kept {
    /// The name of its period and each cell's, or else none and each cell's first index.
    pub fn labels(&self) -> (Option<String>, Vec<i64>) {
        if self.is_period {
            let periods = self.described.values.iter().map(|&period| period as i64);
            return (Some(self.described.name.clone()), periods.collect());
        }
        (None, self.groups.iter().map(|group| group[0] as i64).collect())
    }

    fn new(question: &Question, written: &str, region: &Region) -> Result<Kept> {
        let (shape, coordinates) = (question.shape(), question.coordinates());
        let along = find_axis(written, shape, coordinates)?;
        let (number, indices) = (along - shape.first_axis(), region.indices(along));
        let margins: BTreeSet<Option<usize>> = question.expression.margins_along(along).collect();
        let reach = margins.last().copied().flatten().ok_or_else(|| {
            invalid!("the expression's brackets fix the axis `{written}`, so it cannot be kept; select from it with the region")
        })?;
        let warning = margins.contains(&None).then(|| {
            format!("some brackets fix the axis of `{written}`, as even `:` does, so those terms read the same cells for every `{written}`; for a baseline of its own in each, ask for that as a second map")
        });
        if let Some(periods) =
            coordinates.map(|known| known.periods(written, number)).transpose()?.flatten()
        {
            let mut groups: BTreeMap<i64, Vec<usize>> = BTreeMap::new();
            indices
                .into_iter()
                .for_each(|step| groups.entry(periods[step]).or_default().push(step));
            let values = groups.keys().map(|&period| period as f64).collect();
            let described = Axis {
                name: written.to_lowercase(),
                length: groups.len(),
                values,
                ..Axis::default()
            };
            return Ok(Kept {
                along,
                groups: groups.into_values().collect(),
                is_period: true,
                described,
                warning,
            });
        }
        ensure!(
            margins.iter().flatten().count() == 1,
            "only some of the aggregates take a `diff` along `{written}`, so they have no cells in common there; put the terms in one aggregate"
        );
        // A difference along a kept axis is at its first cell, and reads the next ones.
        let groups: Vec<Vec<usize>> =
            indices.windows(indices.len().min(reach + 1)).map(<[usize]>::to_vec).collect();
        let firsts = &indices[..groups.len()];
        let mut described = match coordinates {
            Some(coordinates) => coordinates.axes[number].subset(firsts),
            None => {
                Axis { name: format!("axis_{number}"), length: firsts.len(), ..Axis::default() }
            }
        };
        if described.values.is_empty() {
            described.values = firsts.iter().map(|&index| index as f64).collect();
        }
        Ok(Kept { along, groups, is_period: false, described, warning })
    }
}

impl<'a> Layout<'a> {
    pub fn new(question: &Question, by: &[&str], region: &'a Region) -> Result<Layout<'a>> {
        ensure!((1..=AXES).contains(&by.len()), "keep from 1 to {AXES} axes");
        let kept: Vec<Kept> = by
            .iter()
            .map(|written| Kept::new(question, written.trim(), region))
            .collect::<Result<_>>()?;
        for (at, later) in kept.iter().enumerate() {
            let is_same = |earlier: &Kept| {
                earlier.described.name == later.described.name
                    || earlier.along == later.along && !(earlier.is_period && later.is_period)
            };
            ensure!(!kept[..at].iter().any(is_same), "the axis `{}` is kept twice", by[at].trim());
        }
        let shape = Shape::new(&kept.iter().map(|kept| kept.groups.len()).collect::<Vec<_>>())?;
        Ok(Layout { region, kept, shape })
    }

    /// Each kept axis's indices in one of the map's cells.
    pub fn groups(&self, cell: usize) -> impl Iterator<Item = (usize, &[usize])> {
        let strides = self.shape.strides().into_iter().skip(self.shape.first_axis());
        self.kept.iter().zip(strides).map(move |(kept, stride)| {
            (kept.along, &kept.groups[cell / stride % kept.groups.len()][..])
        })
    }

    /// `None` for a month that its year does not have.
    pub fn region(&self, cell: usize) -> Option<Region> {
        let (mut region, mut seen) = (self.region.clone(), [false; AXES]);
        for (axis, group) in self.groups(cell) {
            let mut indices = group.to_vec();
            if std::mem::replace(&mut seen[axis], true) {
                let earlier = region.indices(axis);
                indices.retain(|index| earlier.contains(index));
            }
            region = (!indices.is_empty()).then(|| region.with_indices(axis, &indices))?;
        }
        Some(region)
    }

    /// All that a box of the map's cells is about; `None` if that is nothing.
    pub fn region_of(&self, tile: &Cuboid) -> Option<Region> {
        let mut region = self.region.clone();
        for (kept, axis) in self.kept.iter().zip(self.shape.first_axis()..) {
            let wanted: BTreeSet<&usize> =
                kept.groups[tile.start[axis]..tile.end[axis]].iter().flatten().collect();
            let mut indices = region.indices(kept.along);
            indices.retain(|index| wanted.contains(index));
            region = (!indices.is_empty()).then(|| region.with_indices(kept.along, &indices))?;
        }
        Some(region)
    }

    /// Boxes of the map's cells that each read few chunks, and little of them.
    pub fn tiles(&self, question: &Question) -> Vec<Cuboid> {
        let chunk =
            question.fields.iter().find_map(|stored| stored.chunk()).unwrap_or(question.shape());
        let stretches: [Vec<Range<usize>>; AXES] = from_fn(|axis| {
            let kept = axis.checked_sub(self.shape.first_axis()).map(|at| &self.kept[at]);
            let Some(kept) = kept else { return Vec::from_iter(Some(0..1)) };
            let (side, mut end) = (chunk.padded()[kept.along], 0);
            let in_one_chunk = kept.groups.chunk_by(|a, b| a[0] / side == b[0] / side);
            let stretch = |run: &[Vec<usize>]| {
                end += run.len();
                end - run.len()..end
            };
            in_one_chunk.map(stretch).collect()
        });
        let mut waiting: Vec<Cuboid> = indices(from_fn(|axis| stretches[axis].len()))
            .map(|at| Cuboid {
                start: from_fn(|axis| stretches[axis][at[axis]].start),
                end: from_fn(|axis| stretches[axis][at[axis]].end),
            })
            .collect();
        let cells = |tile: &Cuboid| {
            self.region_of(tile).map_or(0, |region| question.excerpt_cells(&region))
        };
        let mut tiles = Vec::new();
        while let Some(tile) = waiting.pop() {
            let axis = (0..AXES).rev().max_by_key(|&axis| tile.extents()[axis]).unwrap_or(0);
            if tile.cells() == 1 || cells(&tile) <= MOST_CELLS {
                tiles.push(tile);
                continue;
            }
            let [mut first, mut second] = [tile; 2];
            first.end[axis] = tile.start[axis] + tile.extents()[axis] / 2;
            second.start[axis] = first.end[axis];
            waiting.extend([first, second]);
        }
        tiles.reverse();
        tiles
    }

    /// The axis of the lines, if each cell's region is one unbroken line along it.
    pub fn line_axis(&self) -> Option<usize> {
        let extents = self.region.as_cuboid()?.extents();
        let is_summed =
            |axis: &usize| extents[*axis] > 1 && self.kept.iter().all(|kept| kept.along != *axis);
        let are_single = self.kept.iter().all(|kept| !kept.is_period && kept.groups[0].len() == 1);
        let mut summed = (0..AXES).filter(is_summed);
        let axis = summed.next().unwrap_or(AXES - 1);
        (are_single && summed.next().is_none()).then_some(axis)
    }

    /// The map's axes, with the places of its cells if the field has those.
    pub fn coordinates(&self, of_field: Option<&Coordinates>) -> Coordinates {
        let axes: Vec<Axis> = self.kept.iter().map(|kept| kept.described.clone()).collect();
        let Some(of_field) = of_field else {
            return Coordinates { axes, ..Coordinates::default() };
        };
        let first = self.region.field_shape().first_axis();
        let mut cells = vec![vec![0]; of_field.axes.len()];
        for kept in &self.kept {
            cells[kept.along - first] = kept.groups.iter().map(|group| group[0]).collect();
        }
        let mut grid = of_field.clone().sliced(&cells, 0..0).grid;
        let varies =
            |name: &String| of_field.axes.iter().any(|axis| axis.name == *name && axis.length > 1);
        for layer in [&mut grid.latitude, &mut grid.longitude, &mut grid.area] {
            layer.take_if(|layer| {
                layer
                    .axes
                    .iter()
                    .any(|name| varies(name) && axes.iter().all(|axis| axis.name != *name))
            });
        }
        Coordinates { axes, grid, ..Coordinates::default() }
    }
}
