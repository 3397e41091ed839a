//! The weights of `area_mean`.

use std::collections::HashSet;

use super::grid::steps_at;
use super::{Axis, Coordinates, Kind, sphere};
use crate::Result;
use crate::error::{ensure, invalid};
use crate::field::{Field, Shape, Values};

const OWN_WEIGHTS: &str = "give the areas with `--weights w=FILE:VARIABLE`, and ask for mean(x, w)";

impl Coordinates {
    /// Weights proportional to each cell's area, which broadcast over the field, and any doubts about them.
    pub(crate) fn area_weights(&self) -> Result<(Field, Vec<String>)> {
        let rotated = ["grid_latitude", "grid_longitude"].map(|name| {
            self.axes.iter().position(|axis| axis.standard_name.as_deref() == Some(name))
        });
        let mut doubts = Vec::from_iter(self.repeated_cells());
        let (extents, weights) = if let Some(area) = &self.grid.area {
            let extents = self.extents_under([area].into_iter());
            let areas = area.spread(&self.axes, &extents);
            (extents, areas)
        } else if let [Some(latitude), longitude] = rotated {
            self.areas_on_axes(latitude, longitude)?
        } else if self.grid.latitude.is_some() {
            doubts.push(format!(
                "the file has neither `cell_measures` nor the cells' corners, so areas are estimated from their centres; for exact ones, {OWN_WEIGHTS}"
            ));
            self.areas_from_centres()?
        } else {
            let find = |kind| {
                let axis = self.axis_of_kind(kind)?;
                Result::Ok(axis.filter(|&axis| !self.axes[axis].values.is_empty()))
            };
            let latitude = find(Kind::Latitude)?.ok_or_else(|| {
                invalid!(
                    "area weights need a latitude axis, and this field has none; {OWN_WEIGHTS}"
                )
            })?;
            self.areas_on_axes(latitude, find(Kind::Longitude)?)?
        };
        Ok((Field::new(Shape::new(&extents)?, Values::F64(weights))?, doubts))
    }

    /// Ocean grids overlap at their seams. Either copy may be the masked one, so neither can be dropped.
    fn repeated_cells(&self) -> Option<String> {
        let layers = [self.grid.latitude.as_ref()?, self.grid.longitude.as_ref()?];
        let extents = self.extents_under(layers.into_iter());
        let [north, east] = layers.map(|layer| layer.spread(&self.axes, &extents));
        let places = north.into_iter().zip(east).filter(|(north, east)| (north + east).is_finite());
        let mut seen = HashSet::new();
        let keys = places.map(|(north, east)| {
            [north, east.rem_euclid(360.0)].map(|angle| (angle * 1e5).round() as i64)
        });
        let repeats = keys.filter(|&key| !seen.insert(key)).count();
        (repeats > 0).then(|| format!(
            "{repeats} cells of the grid repeat another's place, and count twice unless they are masked; leave the overlap out of the region by index"
        ))
    }

    /// A rotation keeps areas, so these may be the axes of a rotated grid.
    fn areas_on_axes(
        &self,
        latitude: usize,
        longitude: Option<usize>,
    ) -> Result<(Vec<usize>, Vec<f64>)> {
        let mut factors = vec![vec![1.0]; self.axes.len()];
        factors[latitude] =
            self.axes[latitude].widths(|degrees| degrees.clamp(-90.0, 90.0).to_radians().sin())?;
        if let Some(longitude) = longitude {
            let axis = Axis {
                units: Some("degrees_east".into()),
                standard_name: None,
                ..self.axes[longitude].clone()
            };
            let widths =
                axis.widths(|degrees| degrees)?.into_iter().zip(axis.first_at_same_longitude());
            factors[longitude] = widths
                .enumerate()
                .map(|(cell, (width, first))| if cell == first { width } else { 0.0 })
                .collect();
        }
        let weights = factors.iter().fold(vec![1.0], |outer, inner| {
            outer.iter().flat_map(|a| inner.iter().map(move |b| a * b)).collect()
        });
        Ok((factors.iter().map(Vec::len).collect(), weights))
    }

    fn areas_from_centres(&self) -> Result<(Vec<usize>, Vec<f64>)> {
        let has_rows =
            |extents: &[usize]| extents.iter().filter(|&&extent| extent > 1).count() == 2;
        let (extents, centres) = self.centres().filter(|(extents, _)| has_rows(extents)).ok_or_else(|| {
            invalid!("the file has neither `cell_measures` nor the corners of this grid's cells; {OWN_WEIGHTS}")
        })?;
        let areas = (0..centres.len()).map(|cell| {
            let steps = steps_at(&extents, &centres, cell);
            sphere::dot(centres[cell], sphere::cross(steps[0], steps[1])).abs()
        });
        let areas = areas.collect();
        Ok((extents, areas))
    }
}

impl Axis {
    /// How much `measure` changes across each cell.
    fn widths(&self, measure: impl Fn(f64) -> f64) -> Result<Vec<f64>> {
        ensure!(
            self.values.len() == self.length && self.has_edges(),
            "the axis `{}` is out of order and has no bounds, so its cells' widths are unknown; {OWN_WEIGHTS}",
            self.name
        );
        let width = |[from, to]: [f64; 2]| {
            if self.length == 1 { 1.0 } else { (measure(to) - measure(from)).abs() }
        };
        Ok(self.all_edges().into_iter().map(width).collect())
    }
}
