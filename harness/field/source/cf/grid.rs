//! A variable's auxiliary latitudes and longitudes, and its cells' areas.

use super::Entry;
use crate::field::coordinates::{Axis, Grid, Kind, Layer, Pole, sphere};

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
    let pole = pole(entry, axes);
    let axes = &*axes;
    let in_degrees = |found: &Option<Entry>| {
        let found = found.as_ref()?;
        let layer = found.layer(to_a_metre(found.degrees(found)?), axes)?;
        (!repeats_an_axis(&layer, found.kind(), axes)).then_some(layer)
    };
    let mut grid = Grid {
        latitude: in_degrees(&latitude),
        longitude: in_degrees(&longitude),
        ..Grid::default()
    };
    // The pole says in three numbers what the file may also spell out for each cell.
    if let Some([north, east]) = pole.and_then(|pole| pole.places(axes))
        && grid.latitude.as_ref().is_none_or(|own| agree(own, &north))
        && grid.longitude.as_ref().is_none_or(|own| agree(own, &east))
    {
        grid = Grid { latitude: Some(north), longitude: Some(east), area: None, pole };
    }
    let has_own_places = grid.latitude.is_some() && grid.pole.is_none();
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
        found.extend(CUSTOMARY.into_iter().filter_map(|name| entry.companion(name)));
    }
    found.retain(|other| {
        other.kind() == kind
            && other.variable.path != entry.variable.path
            && other.is_on(axes)
            && !other.lies_along(other.variable.name())
    });
    if let [first, second, ..] = &found[..] {
        warnings.push(format!(
            "both `{}` and `{}` claim to place its cells; the first is used",
            first.variable.path, second.variable.path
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

/// The pole of a rotated grid. Its axes get their standard names, if they have only the customary ones.
fn pole(entry: &Entry, axes: &mut [Axis]) -> Option<Pole> {
    let mapping = entry.find(entry.text("grid_mapping")?.split(':').next()?)?;
    let number =
        |name: &str| mapping.numbers(name).first().copied().filter(|number| number.is_finite());
    let pole = Pole {
        latitude: number("grid_north_pole_latitude")?,
        longitude: number("grid_north_pole_longitude")?,
        spin: number("north_pole_grid_longitude").unwrap_or(0.0),
    };
    for (name, standard_name) in [("rlat", "grid_latitude"), ("rlon", "grid_longitude")] {
        for axis in axes.iter_mut().filter(|axis| axis.name == name && !axis.values.is_empty()) {
            axis.standard_name.get_or_insert_with(|| standard_name.to_owned());
        }
    }
    Some(pole)
}

/// Whether two layers of angles are the same but for rounding.
fn agree(a: &Layer, b: &Layer) -> bool {
    let is_close = |(a, b): (&f64, &f64)| ((a - b + 180.0).rem_euclid(360.0) - 180.0).abs() < 2e-4;
    a.axes == b.axes && a.values.iter().zip(&b.values).all(is_close)
}

/// Doubles' further digits would cost a compressed file more than its values do.
fn to_a_metre(mut degrees: Vec<f64>) -> Vec<f64> {
    let single = |number: f64| f64::from(number as f32);
    let are_singles = degrees.iter().all(|&value| single(value) == value);
    // Decimals are stored as integers, which have no NaN.
    let has_holes = degrees.iter().any(|value| value.is_nan());
    for value in degrees.iter_mut().filter(|_| !are_singles) {
        *value = if has_holes { single(*value) } else { (*value * 1e5).round() / 1e5 + 0.0 };
    }
    degrees
}

/// An area to 17 bits, which is more than corners in single precision determine.
fn rounded(area: f64) -> f64 {
    if area.is_nan() {
        f64::NAN
    } else {
        f32::from_bits(((area as f32).to_bits() + 0x40) & !0x7f).into()
    }
}

fn measured_areas(entry: &Entry, axes: &[Axis]) -> Option<Layer> {
    let measures = entry.text("cell_measures")?.replace(':', " ");
    let areas =
        entry.companion(measures.split_whitespace().skip_while(|word| *word != "area").nth(1)?)?;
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
        rounded(match points.filter(|point| point[0].is_finite()).collect::<Vec<_>>()[..] {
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
                namesakes.map(|axis| axis.length).eq([dimension.length])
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
        let degrees = self.all_values()?.into_iter().map(|value| value * factor);
        Some(degrees.map(|value| if value.abs() <= most { value } else { f64::NAN }).collect())
    }
}
