//! A variable's auxiliary latitudes and longitudes, and its cells' areas.

use super::Entry;
use crate::field::coordinates::{Axis, Grid, Kind, Layer, sphere};

/// Where models keep them without listing them in `coordinates`.
const CUSTOMARY: [&str; 10] =
    ["lat", "lon", "latitude", "longitude", "nav_lat", "nav_lon", "XLAT", "XLONG", "clat", "clon"];

pub(super) fn read(entry: &Entry, axes: &mut [Axis], warnings: &mut Vec<String>) -> Grid {
    let [mut latitude, mut longitude] =
        [Kind::Latitude, Kind::Longitude].map(|kind| auxiliary(entry, kind, axes, warnings));
    // Such as lat(y) and lon(x), which are axes in all but name.
    if let (Some(north), Some(east)) = (&latitude, &longitude)
        && let [Some(row), Some(column)] = [north, east].map(|found| {
            axes.iter().position(|axis| axis.values.is_empty() && found.lies_along(&axis.name))
        })
        && row != column
    {
        north.fill(&mut axes[row], warnings);
        east.fill(&mut axes[column], warnings);
        (latitude, longitude) = (None, None);
    }
    let axes = &*axes;
    let in_degrees = |found: &Option<Entry>| {
        let found = found.as_ref()?;
        let layer = found.layer(found.degrees(found)?, axes)?;
        (!repeats_an_axis(&layer, found.kind(), axes)).then_some(layer)
    };
    let mut grid =
        Grid { latitude: in_degrees(&latitude), longitude: in_degrees(&longitude), area: None };
    let has_own_places = grid.latitude.is_some();
    if !has_own_places && let Some([north, east]) = unrotated(entry, axes) {
        (grid.latitude, grid.longitude) = (Some(north), Some(east));
    }
    grid.area = measured_areas(entry, axes)
        .or_else(|| areas_within_corners(&latitude.filter(|_| has_own_places)?, &longitude?, axes))
        .filter(|area| {
            area.values.iter().any(|&size| size > 0.0)
                && !area.values.iter().any(|&size| size < 0.0)
        });
    grid
}

/// The latitudes or longitudes that are not an axis's own.
fn auxiliary<'a>(
    entry: &Entry<'a>,
    kind: Kind,
    axes: &[Axis],
    warnings: &mut Vec<String>,
) -> Option<Entry<'a>> {
    let mut found = entry.auxiliaries();
    let is_placed = axes.iter().any(|axis| !axis.values.is_empty() && axis.kind() == kind);
    if !is_placed && found.iter().all(|listed| listed.kind() != kind) {
        found.extend(CUSTOMARY.into_iter().filter_map(|name| entry.find(name)));
    }
    found.retain(|other| {
        other.kind() == kind
            && other.path != entry.path
            && other.is_on(axes)
            && !other.lies_along(&other.variable.name)
    });
    if let [first, second, ..] = &found[..] {
        warnings.push(format!(
            "both `{}` and `{}` claim to place its cells; the first is used",
            first.path, second.path
        ));
    }
    found.into_iter().next()
}

/// Whether a layer only spells out an ordinary axis for each cell.
fn repeats_an_axis(layer: &Layer, kind: Kind, axes: &[Axis]) -> bool {
    let lengths = layer.extents(axes);
    axes.iter().filter(|axis| axis.kind() == kind && !axis.values.is_empty()).any(|axis| {
        layer.axes.iter().position(|name| *name == axis.name).is_some_and(|own| {
            let stride: usize = lengths[own + 1..].iter().product();
            let mut cells = layer.values.iter().enumerate();
            cells.all(|(cell, value)| {
                (value - axis.values[cell / stride % axis.length]).abs() < 1e-4
            })
        })
    })
}

/// The true latitudes and longitudes of a rotated grid that gives only its pole.
fn unrotated(entry: &Entry, axes: &[Axis]) -> Option<[Layer; 2]> {
    let mapping = entry.find(entry.text("grid_mapping")?.split(':').next()?)?;
    let number = |name: &str| mapping.numbers(name).first().copied();
    let pole = [number("grid_north_pole_latitude")?, number("grid_north_pole_longitude")?];
    let spin = number("north_pole_grid_longitude").unwrap_or(0.0);
    let [rows, columns] = ["grid_latitude", "grid_longitude"]
        .map(|name| axes.iter().find(|axis| axis.standard_name.as_deref() == Some(name)));
    let (rows, columns) = (rows?, columns?);
    rows.length.checked_mul(columns.length).filter(|&cells| cells <= super::MOST_VALUES)?;
    let places = rows.values.iter().flat_map(|&north| {
        columns.values.iter().map(move |east| sphere::unrotated([north, east - spin], pole))
    });
    let places: Vec<[f64; 2]> = places.collect();
    Some([0, 1].map(|part| Layer {
        axes: vec![rows.name.clone(), columns.name.clone()],
        values: places.iter().map(|place| single(place[part])).collect(),
    }))
}

/// What is computed here is kept in single precision, which halves its cost in a compressed file.
fn single(number: f64) -> f64 {
    (number as f32).into()
}

fn measured_areas(entry: &Entry, axes: &[Axis]) -> Option<Layer> {
    let measures = entry.text("cell_measures")?.replace(':', " ");
    let areas =
        entry.find(measures.split_whitespace().skip_while(|word| *word != "area").nth(1)?)?;
    areas.layer(areas.all_values()?, axes)
}

fn areas_within_corners(latitude: &Entry, longitude: &Entry, axes: &[Axis]) -> Option<Layer> {
    let corners_of = |centres: &Entry| {
        let corners = centres.find(&centres.text("bounds")?)?;
        let (all, own) = (corners.extents(), centres.extents());
        let values = corners.degrees(centres)?;
        let cells = Some(own.iter().product::<usize>()).filter(|_| all.len() == own.len() + 1)?;
        if all.starts_with(&own) {
            Some((all[own.len()], values))
        } else {
            let by_cell = (0..values.len()).map(|at| values[at % all[0] * cells + at / all[0]]);
            all.ends_with(&own).then(|| (all[0], by_cell.collect()))
        }
    };
    let ((count, north), (_, east)) = (corners_of(latitude)?, corners_of(longitude)?);
    if count < 3 || north.len() != east.len() {
        return None;
    }
    let areas = north.chunks(count).zip(east.chunks(count)).map(|(north, east)| {
        let points = north.iter().zip(east).map(|(&north, &east)| sphere::point(north, east));
        // A cell with fewer corners than the most leaves the rest missing.
        single(match points.filter(|point| point[0].is_finite()).collect::<Vec<_>>()[..] {
            // Some files list them row by row. The order that goes round encloses the most.
            [a, b, c, d] => [[a, b, c, d], [a, b, d, c], [a, c, b, d]]
                .iter()
                .map(|round| sphere::polygon_area(round))
                .fold(0.0, f64::max),
            ref corners => sphere::polygon_area(corners),
        })
    });
    latitude.layer(areas.collect(), axes)
}

impl Entry<'_> {
    /// Whether it has dimensions, and each is one of these axes.
    fn is_on(&self, axes: &[Axis]) -> bool {
        let dimensions = &self.variable.dimensions;
        !dimensions.is_empty()
            && dimensions.iter().enumerate().all(|(index, dimension)| {
                let namesakes = axes.iter().filter(|axis| axis.name == dimension.name);
                namesakes.map(|axis| axis.length).eq([dimension.size as usize])
                    && dimensions[..index].iter().all(|earlier| earlier.name != dimension.name)
            })
    }

    fn layer(&self, values: Vec<f64>, axes: &[Axis]) -> Option<Layer> {
        let names = self.variable.dimensions.iter().map(|dimension| dimension.name.clone());
        self.is_on(axes).then(|| Layer { axes: names.collect(), values }.without_repeats(axes))
    }

    /// Its values in degrees, and NaN for those that are no place. Corners inherit the units of `centres`.
    fn degrees(&self, centres: &Entry) -> Option<Vec<f64>> {
        let factor =
            Kind::degrees_in(self.text("units").or_else(|| centres.text("units")).as_deref());
        let most = if centres.kind() == Kind::Latitude { 90.001 } else { 720.0 };
        let degrees = self
            .all_values()?
            .into_iter()
            .map(|value| if factor == 1.0 { value } else { single(value * factor) });
        Some(degrees.map(|value| if value.abs() <= most { value } else { f64::NAN }).collect())
    }
}
