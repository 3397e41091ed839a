//! A close look at one reconstruction: a slice of it, and the shape of its errors.

use serde::{Deserialize, Serialize};

use super::{ErrorCurves, Plane, Raster};
use crate::field::Field;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Picture {
    pub target_ratio: f64,
    pub ratio: f64,
    /// The bound that was found for the target; `None` if the unit's own setting was used.
    pub abs_bound: Option<f64>,
    /// Over the whole field.
    pub max_error: f64,
    pub rmse: f64,
    pub curves: ErrorCurves,
    pub slice: Option<Slice>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Slice {
    pub label: String,
    pub extents: [usize; 2],
    pub original: Raster,
    pub errors: Raster,
}

impl Picture {
    /// `None` if a valid cell came back as something that is not a number.
    pub fn of(
        [original, decompressed]: [&Field; 2],
        bytes: usize,
        abs_bound: Option<f64>,
        target_ratio: f64,
        plane: Option<Plane>,
    ) -> Option<Picture> {
        let pairs = original.values().iter().zip(decompressed.values().iter());
        let (mut max_error, mut squares) = (0.0, 0.0);
        for error in pairs.filter(|(was, _)| !was.is_nan()).map(|(was, is)| is - was) {
            (max_error, squares) = (error.abs().max(max_error), squares + error * error);
        }
        let rmse = f64::sqrt(squares / (original.shape().cells() - original.masked()) as f64);
        let value = |cell: usize| original.values().get(cell);
        let slice = |plane: Plane| {
            Some(Slice {
                label: plane.label(),
                extents: plane.extents(),
                original: Raster::of(&plane.sample(value))?,
                errors: Raster::of(
                    &plane.sample(|cell| decompressed.values().get(cell) - value(cell)),
                )?,
            })
        };
        rmse.is_finite().then(|| Picture {
            target_ratio,
            ratio: original.byte_size() as f64 / bytes.max(1) as f64,
            abs_bound,
            max_error,
            rmse,
            curves: ErrorCurves::of(original, decompressed, max_error),
            slice: plane.and_then(slice),
        })
    }

    /// How far it is from the target, as the logarithm of a factor.
    pub fn miss(&self) -> f64 {
        (self.ratio / self.target_ratio).ln().abs()
    }
}
