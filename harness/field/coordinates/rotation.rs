//! Grids whose axes are latitude and longitude about another pole.

use serde::{Deserialize, Serialize};

use super::axis::turn;
use super::sphere::point;
use super::{Axis, Layer};

/// The most cells whose places are worked out.
const MOST_CELLS: usize = 1 << 27;

/// The attributes of a `rotated_latitude_longitude` mapping, in degrees.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Pole {
    pub latitude: f64,
    pub longitude: f64,
    /// The true pole's longitude on the grid.
    pub spin: f64,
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

    fn unrotated(&self, north: f64, east: f64) -> [f64; 2] {
        let [x, y, z] = point(north, east - self.spin);
        let (sine, cosine) = self.latitude.to_radians().sin_cos();
        let (x, z) = (x * sine - z * cosine, x * cosine + z * sine);
        let east = y.atan2(x).to_degrees() + self.longitude + 180.0;
        [z.clamp(-1.0, 1.0).asin().to_degrees(), turn(east)]
    }
}
