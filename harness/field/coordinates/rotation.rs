//! Grids whose axes are latitude and longitude about another pole.

use serde::{Deserialize, Serialize};

use super::axis::turn;
use super::sphere::point;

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
    /// The true latitude and longitude of a rotated one.
    pub(super) fn unrotated(&self, north: f64, east: f64) -> [f64; 2] {
        let [x, y, z] = point(north, east - self.spin);
        let (sine, cosine) = self.latitude.to_radians().sin_cos();
        let (x, z) = (x * sine - z * cosine, x * cosine + z * sine);
        let east = y.atan2(x).to_degrees() + self.longitude + 180.0;
        [z.clamp(-1.0, 1.0).asin().to_degrees(), turn(east)]
    }
}
