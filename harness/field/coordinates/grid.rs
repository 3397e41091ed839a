//! Curvilinear and unstructured grids, where each cell has a latitude and longitude of its own.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::axis::STATIONS;
use super::sphere::{self, Point};
use super::{Axis, Coordinates, Kind, Pole};
use crate::Result;
use crate::error::{ensure, invalid};
use crate::field::selection::Choice;
use crate::field::{Field, Region, Shape, Values};

/// Degrees by which single precision may move a coordinate.
const SLACK: f64 = 2e-5;
/// Degrees by which a station's place, typed to one decimal, may miss it.
const AT_A_STATION: f64 = 0.1;
/// The most cells whose places are worked out.
const MOST_CELLS: usize = 1 << 27;

/// What is known of the cells beyond their axes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Grid {
    pub latitude: Option<Layer>,
    pub longitude: Option<Layer>,
    pub area: Option<Layer>,
    /// What the places were worked out from, if they were. It is stored in their stead.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pole: Option<Pole>,
}

/// A number for each cell of some axes, or NaN where the file has none.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Layer {
    /// Slowest first, in any order. One that the field no longer has was sliced to one cell.
    pub axes: Vec<String>,
    pub values: Vec<f64>,
}

/// The cells of a box that a selection keeps, where they are not whole rows and columns.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Stencil {
    /// The field's shape, with 1 for each axis that it does not vary along.
    pub extents: Vec<usize>,
    pub keeps: Vec<bool>,
}

impl Stencil {
    /// Weights of 1, masked outside.
    pub fn weights(&self) -> Result<Arc<Field>> {
        let values = self.keeps.iter().map(|&keeps| if keeps { 1.0 } else { f32::NAN }).collect();
        Field::new(Shape::new(&self.extents)?, Values::F32(values)).map(Arc::new)
    }

    /// The axes that it varies along.
    pub fn axes(&self) -> impl Iterator<Item = usize> {
        (0..self.extents.len()).filter(|&axis| self.extents[axis] > 1)
    }

    /// The indices on an axis at which a cell is kept.
    pub fn touched(&self, axis: usize) -> Vec<usize> {
        let mut touched = vec![false; self.extents[axis]];
        let cells = self.keeps.iter().zip(indices_on(&self.extents, axis));
        cells.for_each(|(keeps, index)| touched[index] |= keeps);
        (0..touched.len()).filter(|&index| touched[index]).collect()
    }

    /// Leaves out the cells whose index on an axis is not wanted.
    pub fn retain(&mut self, axis: usize, is_wanted: impl Fn(usize) -> bool) {
        let cells = self.keeps.iter_mut().zip(indices_on(&self.extents, axis));
        cells.for_each(|(keeps, index)| *keeps = *keeps && is_wanted(index));
    }
}

/// Each cell's index on one axis, in C order.
fn indices_on(extents: &[usize], axis: usize) -> impl Iterator<Item = usize> + use<> {
    let (stride, extent) = (extents[axis + 1..].iter().product::<usize>(), extents[axis]);
    (0..extents.iter().product()).map(move |cell: usize| cell / stride % extent)
}

/// Every sum of one offset from each list, the last fastest.
pub(super) fn offsets(lists: impl Iterator<Item = Vec<usize>>) -> Vec<usize> {
    lists.fold(vec![0], |outer, inner| {
        outer.iter().flat_map(|a| inner.iter().map(move |b| a + b)).collect()
    })
}

#[cfg_attr(not(feature = "harness"), allow(dead_code))]
impl Pole {
    /// Each cell's true latitude and longitude, if both rotated axes are there.
    pub fn places(&self, axes: &[Axis]) -> Option<[Layer; 2]> {
        let [rows, columns] = ["grid_latitude", "grid_longitude"]
            .map(|name| axes.iter().find(|axis| axis.standard_name.as_deref() == Some(name)));
        let (rows, columns) = (rows?, columns?);
        rows.length.checked_mul(columns.length).filter(|&cells| cells <= MOST_CELLS)?;
        let places = rows
            .values
            .iter()
            .flat_map(|&north| columns.values.iter().map(move |&east| self.unrotated(north, east)));
        let places: Vec<[f64; 2]> = places.collect();
        Some([0, 1].map(|part| Layer {
            axes: vec![rows.name.clone(), columns.name.clone()],
            values: places.iter().map(|place| f64::from(place[part] as f32)).collect(),
        }))
    }
}

impl PartialEq for Layer {
    fn eq(&self, other: &Layer) -> bool {
        let [ours, theirs] =
            [self, other].map(|layer| layer.values.iter().map(|value| value.to_bits()));
        self.axes == other.axes && ours.eq(theirs)
    }
}

impl Layer {
    pub fn extents(&self, axes: &[Axis]) -> Vec<usize> {
        let length =
            |name: &String| axes.iter().find(|axis| axis.name == *name).map(|axis| axis.length);
        self.axes.iter().map(|name| length(name).unwrap_or(1)).collect()
    }

    pub(super) fn fits(&self, axes: &[Axis]) -> bool {
        let is_once = |name: &String| axes.iter().filter(|axis| axis.name == *name).count() <= 1;
        self.axes.iter().all(is_once)
            && Shape::count_cells(&self.extents(axes)).ok() == Some(self.values.len())
    }

    /// How far apart its values are along one of the field's axes.
    fn stride(&self, axes: &[Axis], axis: usize) -> usize {
        let own = self.axes.iter().position(|name| *name == axes[axis].name);
        own.map_or(0, |own| self.extents(axes)[own + 1..].iter().product())
    }

    /// Its values at these indices of each of the field's axes.
    fn at(&self, axes: &[Axis], cells: impl Fn(usize) -> Vec<usize>) -> Vec<f64> {
        let lists = (0..axes.len()).map(|axis| {
            let stride = self.stride(axes, axis);
            cells(axis).into_iter().map(|cell| cell * stride).collect()
        });
        offsets(lists).into_iter().map(|offset| self.values[offset]).collect()
    }

    /// Its values in the field's order, repeated to fill `extents`.
    pub(super) fn spread(&self, axes: &[Axis], extents: &[usize]) -> Vec<f64> {
        self.at(axes, |axis| (0..extents[axis]).collect())
    }

    pub(super) fn subset(&self, axes: &[Axis], cells: &[Vec<usize>]) -> Layer {
        let has = |axis: usize| self.axes.contains(&axes[axis].name);
        Layer {
            axes: (0..axes.len())
                .filter(|&axis| has(axis))
                .map(|axis| axes[axis].name.clone())
                .collect(),
            values: self.at(axes, |axis| if has(axis) { cells[axis].clone() } else { vec![0] }),
        }
    }

    /// Without its slowest axes while it only repeats along them, as WRF's do at every step.
    #[cfg(feature = "harness")]
    pub fn without_repeats(mut self, axes: &[Axis]) -> Layer {
        while self.axes.len() > 2 {
            let size = self.values.len() / self.extents(axes)[0];
            let mut pairs = self.values.iter().zip(&self.values[size..]);
            if pairs.any(|(a, b)| a.to_bits() != b.to_bits()) {
                break;
            }
            self.values.truncate(size);
            self.axes.remove(0);
        }
        self
    }

    fn covers(&self) -> String {
        let [least, most] =
            [f64::min, f64::max].map(|pick| self.values.iter().copied().fold(f64::NAN, pick));
        format!("{} to {}", least as f32, most as f32)
    }
}

impl Grid {
    pub fn is_empty(&self) -> bool {
        self.layers().next().is_none() && self.pole.is_none()
    }

    pub(super) fn layers(&self) -> impl Iterator<Item = &Layer> {
        [&self.latitude, &self.longitude, &self.area].into_iter().flatten()
    }

    pub(super) fn layers_mut(&mut self) -> impl Iterator<Item = &mut Layer> {
        [&mut self.latitude, &mut self.longitude, &mut self.area].into_iter().flatten()
    }

    fn places(&self) -> impl Iterator<Item = (Kind, &'static str, &Layer)> {
        [(Kind::Latitude, "lat", &self.latitude), (Kind::Longitude, "lon", &self.longitude)]
            .into_iter()
            .filter_map(|(kind, name, layer)| Some((kind, name, layer.as_ref()?)))
    }

    fn of_kind(&self, wanted: Kind) -> Option<&Layer> {
        self.places().find(|(kind, ..)| *kind == wanted).map(|(.., layer)| layer)
    }

    pub(super) fn first_difference(&self, other: &Grid) -> Option<[String; 2]> {
        self.places().find_map(|(kind, name, ours)| {
            let theirs = other.of_kind(kind)?;
            let mut pairs = ours.values.iter().zip(&theirs.values);
            let (a, b) = pairs.find(|(a, b)| kind.step(**a, **b).abs() > 5.0 * SLACK)?;
            Some([a, b].map(|value| format!("a cell at {name} {}", *value as f32)))
        })
    }
}

impl Coordinates {
    /// Whether `name=` is a latitude or longitude that each cell has for itself.
    pub(in crate::field) fn is_on_grid(&self, name: &str) -> bool {
        self.grid.of_kind(Kind::named(&name.to_lowercase())).is_some()
    }

    /// The field's extents, with 1 for each axis that none of these layers has.
    pub(super) fn extents_under<'a>(&self, layers: impl Iterator<Item = &'a Layer>) -> Vec<usize> {
        let names: Vec<&String> = layers.flat_map(|layer| &layer.axes).collect();
        self.axes
            .iter()
            .map(|axis| if names.contains(&&axis.name) { axis.length } else { 1 })
            .collect()
    }

    /// Each cell's centre, and the extents that they fill.
    pub(super) fn centres(&self) -> Option<(Vec<usize>, Vec<Point>)> {
        let layers = [self.grid.latitude.as_ref()?, self.grid.longitude.as_ref()?];
        let extents = self.extents_under(layers.into_iter());
        let [north, east] = layers.map(|layer| layer.spread(&self.axes, &extents));
        Some((
            extents,
            north.into_iter().zip(east).map(|(north, east)| sphere::point(north, east)).collect(),
        ))
    }

    /// The cells that choices of latitude and longitude select together.
    pub(in crate::field) fn select_on_grid(
        &self,
        choices: &[&(String, Choice)],
    ) -> Result<Stencil> {
        let extents = self.extents_under(self.grid.places().map(|(.., layer)| layer));
        let mut keeps = vec![true; extents.iter().product()];
        let mut point = [None, None];
        for (name, choice) in choices {
            let kind = Kind::named(&name.to_lowercase());
            match (choice, self.grid.of_kind(kind)) {
                (Choice::Point(text), _) => {
                    point[usize::from(kind == Kind::Longitude)] = Some(kind.number(text)?)
                }
                (Choice::Between(from, to), layer) => {
                    let end = |text: &Option<String>| {
                        text.as_deref().map(|text| kind.number(text)).transpose()
                    };
                    let holds = range_test(kind, end(from)?, end(to)?)?;
                    let values =
                        layer.into_iter().flat_map(|layer| layer.spread(&self.axes, &extents));
                    keeps.iter_mut().zip(values).for_each(|(keeps, value)| *keeps &= holds(value));
                }
            }
        }
        if point != [None, None] {
            let (Some((north, east)), Some((_, centres))) =
                (point[0].zip(point[1]), self.centres())
            else {
                return Err(invalid!(
                    "no row of this grid keeps to one latitude or longitude; give a point with both, or a range such as lat=30:31"
                ));
            };
            ensure!(
                extents.iter().filter(|&&extent| extent > 1).count() <= 2,
                "this grid moves, so a point is another cell at each step; give ranges, or slice one step"
            );
            let wanted = sphere::point(north, east);
            let are_stations = self
                .axes
                .iter()
                .zip(&extents)
                .all(|(axis, &extent)| extent == 1 || axis.is_called(&STATIONS));
            let is_there = |&cell: &usize| {
                let distance = sphere::length(sphere::between(centres[cell], wanted));
                !are_stations || distance.to_degrees() <= AT_A_STATION
            };
            let cell = holding(&extents, &centres, wanted).filter(is_there);
            keeps.iter_mut().enumerate().for_each(|(other, keeps)| *keeps &= Some(other) == cell);
        }
        let covers =
            self.grid.places().map(|(_, name, layer)| format!("{name} {}", layer.covers()));
        ensure!(
            keeps.contains(&true),
            "no cell is at that place; the grid covers parts of {}",
            crate::support::text::join(covers, " and ")
        );
        Ok(Stencil { extents, keeps })
    }

    /// The latitude and longitude of a region that is one cell of the grid.
    pub(super) fn describe_place(&self, region: &Region) -> Vec<String> {
        let first = region.field_shape().first_axis();
        let place = self.grid.places().filter_map(|(_, name, layer)| {
            let offsets = (0..self.axes.len()).map(|axis| {
                let stride = layer.stride(&self.axes, axis);
                (stride == 0 || region.extents()[first + axis] == 1)
                    .then(|| stride * region.ranges(first + axis)[0].start)
            });
            Some(format!("{name} {}", *layer.values.get(offsets.sum::<Option<usize>>()?)? as f32))
        });
        place.collect()
    }
}

fn range_test(kind: Kind, from: Option<f64>, to: Option<f64>) -> Result<impl Fn(f64) -> bool> {
    let is_longitude = kind == Kind::Longitude;
    ensure!(
        !is_longitude || from.is_some() == to.is_some(),
        "this grid's longitudes have no end of their own; give both, as in lon=350:10"
    );
    let open = if is_longitude { 180.0 } else { 90.0 };
    let (from, to) = (from.unwrap_or(-open), to.unwrap_or(open));
    let width = if to - from >= 360.0 { 360.0 } else { (to - from).rem_euclid(360.0) };
    Ok(move |value: f64| match is_longitude {
        true => (value - from + SLACK).rem_euclid(360.0) <= width + 2.0 * SLACK,
        false => (from.min(to) - SLACK..=from.max(to) + SLACK).contains(&value),
    })
}

/// The cell whose centre is nearest, unless the point is outside the grid.
fn holding(extents: &[usize], centres: &[Point], wanted: Point) -> Option<usize> {
    let distances = |from: Point| {
        let all = centres.iter().map(move |&centre| sphere::length(sphere::between(from, centre)));
        all.enumerate().filter(|(_, distance)| distance.is_finite())
    };
    let (cell, distance) = distances(wanted).min_by(|a, b| a.1.total_cmp(&b.1))?;
    let (centre, slack) = (centres[cell], SLACK.to_radians());
    let reach = match steps_at(extents, centres, cell)[..] {
        [a, b] => {
            // The point in the cell's own steps. The margin allows for skew and stretching.
            let (offset, normal) = (sphere::between(centre, wanted), sphere::cross(a, b));
            let is_inside = [sphere::cross(offset, b), sphere::cross(a, offset)]
                .into_iter()
                .all(|part| sphere::dot(part, normal).abs() <= 0.75 * sphere::dot(normal, normal));
            if is_inside { sphere::length(a) + sphere::length(b) } else { 0.0 }
        }
        _ => {
            // In a mesh of triangles, a corner is as far from the centre as the third neighbour is.
            let mut others: Vec<f64> =
                distances(centre).map(|(_, far)| far).filter(|&far| far > slack).collect();
            let third = others.len().min(3).checked_sub(1);
            third.map_or(0.0, |third| *others.select_nth_unstable_by(third, f64::total_cmp).1)
        }
    };
    (distance <= reach + slack).then_some(cell)
}

/// The way from one cell to the next at a cell, along each axis that has several.
pub(super) fn steps_at(extents: &[usize], centres: &[Point], cell: usize) -> Vec<Point> {
    let steps = (0..extents.len()).filter(|&axis| extents[axis] > 1).map(|axis| {
        let stride: usize = extents[axis + 1..].iter().product();
        let index = cell / stride % extents[axis];
        let before = usize::from(index > 0 && centres[cell - stride][0].is_finite());
        let after = usize::from(index + 1 < extents[axis] && centres[cell + stride][0].is_finite());
        let across =
            sphere::between(centres[cell - before * stride], centres[cell + after * stride]);
        across.map(|part| part / (before + after).max(1) as f64)
    });
    steps.collect()
}
