//! Pointwise measures of a round trip. `docs/report.md` defines each.

use multiversion::multiversion;
use serde::{Deserialize, Serialize};

use super::dssim::dssim;
use super::ssim::ssim;
use crate::field::{AXES, Cuboid, Element, Field, with_both};
use crate::metadata::Survey;
use crate::support::stats;

/// The costly measures that are switched on.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Measures {
    /// Both SSIM and dSSIM.
    pub ssim: bool,
    pub autocorrelation: bool,
    /// The paper's ablation, controls and maps.
    pub experiments: bool,
    /// Slices and curves of the errors at equal ratio, with the round trips that find it.
    pub pictures: bool,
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
    #[serde(default)]
    pub dssim: Option<f64>,
    #[serde(default)]
    pub pointwise: Pointwise,
}

/// What a bound on the absolute error does not protect. Each is `None` if no cell is of its kind.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Pointwise {
    /// Over the cells that are not zero.
    pub max_relative_error: Option<f64>,
    /// The share of valid cells that are negative on only one side of the round trip.
    pub signs_lost: Option<f64>,
    /// The share of exact zeros that came back as something else.
    pub zeros_lost: Option<f64>,
}

impl Measures {
    pub const NONE: Measures =
        Measures { ssim: false, autocorrelation: false, experiments: false, pictures: false };
}

impl Default for Measures {
    fn default() -> Measures {
        Measures { ssim: true, autocorrelation: true, experiments: true, pictures: true }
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
            dssim: measures.ssim.then(|| dssim(original, decompressed)).flatten(),
            pointwise: Pointwise::of(original, decompressed),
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

impl Pointwise {
    fn of(original: &Field, decompressed: &Field) -> Pointwise {
        let (worst, [signs_lost, zeros, zeros_lost]) =
            with_both!(original.values(), decompressed.values(), was, is => tally(was, is));
        let valid = original.shape().cells() - original.masked();
        let share = |part: usize, whole: usize| (whole > 0).then(|| part as f64 / whole as f64);
        Pointwise {
            max_relative_error: (valid > zeros).then_some(f64::min(worst, f64::MAX)),
            signs_lost: share(signs_lost, valid),
            zeros_lost: share(zeros_lost, zeros),
        }
    }
}

/// The largest relative error, and the counts of signs lost, of zeros and of zeros lost.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
fn tally<A: Element, B: Element>(original: &[A], decompressed: &[B]) -> (f64, [usize; 3]) {
    let (mut worst, mut signs_lost, mut zeros, mut zeros_lost) = (0, 0, 0, 0);
    for (was, is) in original.iter().zip(decompressed) {
        let (was, is) = (was.widen(), is.widen());
        let relative = ((is - was) / was).abs();
        // Sizes are ordered as their bits are, and only whole numbers' maximum makes a vector loop.
        worst = worst.max(if (was != 0.0) & (relative > 0.0) { relative.to_bits() } else { 0 });
        signs_lost += usize::from((was < 0.0) != (is < 0.0));
        zeros += usize::from(was == 0.0);
        zeros_lost += usize::from((was == 0.0) & (is != 0.0));
    }
    (f64::from_bits(worst), [signs_lost, zeros, zeros_lost])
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
