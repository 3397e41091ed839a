//! Pointwise measures of a round trip. `docs/sweeps.md` defines each.

use serde::{Deserialize, Serialize};

use super::ssim::ssim;
use crate::field::{AXES, Cuboid, Element, Field, with_both};
use crate::metadata::Survey;
use crate::support::stats;

/// The costly measures that are switched on.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Measures {
    pub ssim: bool,
    pub autocorrelation: bool,
    /// The paper's ablation, controls and maps.
    pub experiments: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Distortion {
    pub range: f64,
    pub max_error: f64,
    pub rmse: f64,
    pub pearson: Option<f64>,
    pub ssim: Option<f64>,
    /// At a lag of one cell, for each axis.
    pub autocorrelation: Vec<Option<f64>>,
}

impl Measures {
    pub const NONE: Measures = Measures { ssim: false, autocorrelation: false, experiments: false };
}

impl Default for Measures {
    fn default() -> Measures {
        Measures { ssim: true, autocorrelation: true, experiments: true }
    }
}

impl Distortion {
    pub fn of(
        original: &Field,
        decompressed: &Field,
        survey: &Survey,
        measures: Measures,
    ) -> Distortion {
        let whole = survey.moments();
        let decompressed_variance = whole.variance + 2.0 * whole.covariance + whole.error_variance;
        let pearson = (whole.variance + whole.covariance)
            / (whole.variance.sqrt() * decompressed_variance.sqrt());
        let axes = (original.shape().first_axis()..AXES).filter(|_| measures.autocorrelation);
        Distortion {
            range: original.span(),
            max_error: survey.max_error,
            rmse: whole.error_variance.sqrt().hypot(whole.error_mean),
            pearson: Some(pearson)
                .filter(|pearson| pearson.is_finite() && original.span() > 0.0)
                .map(|pearson| pearson.min(1.0)),
            ssim: measures.ssim.then(|| ssim(original, decompressed)).flatten(),
            autocorrelation: axes
                .map(|axis| autocorrelation(original, decompressed, axis))
                .collect(),
        }
    }

    pub fn nrmse(&self) -> Option<f64> {
        (self.range > 0.0).then(|| self.rmse / self.range)
    }

    /// Infinite for a lossless round trip.
    pub fn psnr(&self) -> Option<f64> {
        self.nrmse().map(|nrmse| -20.0 * nrmse.log10())
    }
}

fn autocorrelation(original: &Field, decompressed: &Field, axis: usize) -> Option<f64> {
    let shape = original.shape();
    let mut all_but_last = Cuboid::whole(shape);
    all_but_last.end[axis] -= 1;
    let stride = shape.strides()[axis];
    with_both!(original.values(), decompressed.values(), original, decompressed => {
        let error = |cell: usize| decompressed[cell].widen() - original[cell].widen();
        let pairs = all_but_last.offsets(shape).map(|cell| (error(cell), error(cell + stride)));
        stats::correlation(pairs.filter(|(here, next)| !(here + next).is_nan()))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::field::Values;
    use crate::metadata::Grid;

    #[test]
    fn the_measures_match_values_worked_by_hand() {
        let field = |values: [f64; 6]| {
            Field::new("2x3".parse().unwrap(), Values::F64(values.to_vec())).unwrap()
        };
        // The errors alternate along each row, and repeat down each column.
        let (original, decompressed) =
            (field([0.0, 2.0, 4.0, 6.0, 8.0, 10.0]), field([1.0, 1.0, 5.0, 7.0, 7.0, 11.0]));
        let survey =
            Survey::new(&original, &decompressed, Grid::new(original.shape(), [1, 1, 2, 2]));
        let distortion = Distortion::of(&original, &decompressed, &survey, Measures::default());
        let expected = [1.0, 1.0, 0.1, 20.0, (105.0f64 / 113.0).sqrt(), 1.0, -1.0];
        let found = [
            Some(distortion.max_error),
            Some(distortion.rmse),
            distortion.nrmse(),
            distortion.psnr(),
            distortion.pearson,
        ];
        for (found, expected) in found.into_iter().chain(distortion.autocorrelation).zip(expected) {
            assert!((found.unwrap() - expected).abs() < 1e-12, "{found:?} is not {expected}");
        }
    }
}
