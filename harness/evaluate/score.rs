//! Scoring predictions against the errors that really occurred.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::truth::Truth;
use super::{Coverage, Share};
use crate::Result;
use crate::propagate::Prediction;
use crate::support::stats;

/// One evaluation: `z = (error - bias) / sigma` over many regions.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Score {
    pub n: usize,
    /// Regions with a predicted sigma of zero whose error matched the bias.
    pub exact: usize,
    /// Regions with a predicted sigma of zero that did not match, and regions with no prediction or no truth.
    pub missed: usize,
    /// Regions whose prediction carried a warning.
    pub warned: usize,
    pub mu_z: Option<f64>,
    pub sigma_z: Option<f64>,
    /// The share of regions within one, two and three sigma.
    pub coverage: Option<[f64; 3]>,
    pub median_sigma: Option<f64>,
    /// Version 1 results lack it. Read it through [`Score::intervals`].
    #[serde(default)]
    intervals: Option<Coverage>,
    /// The QoI's actual error.
    pub rms_error: Option<f64>,
    pub max_error: Option<f64>,
    pub rms_value: Option<f64>,
    /// Counts of z in bins of [`Score::BIN`], centred on zero. The end bins take the tails.
    pub histogram: Vec<u32>,
    /// Why it could not be scored, or why some regions were missed.
    pub note: Option<String>,
}

impl Score {
    pub const BIN: f64 = 0.25;
    pub const BINS: usize = 40;
    /// The paper's band for the spread of z.
    const SPREAD: RangeInclusive<f64> = 0.7..=1.3;
    /// Chance alone puts over 2% of 500 independent regions outside a true 99.7% interval about once in a million.
    const MOST_OUTSIDE: f64 = 0.02;

    pub fn unscored(reason: impl ToString) -> Score {
        Score { note: Some(reason.to_string()), ..Score::default() }
    }

    pub fn of(
        truths: &[Result<Truth>],
        predictions: impl Iterator<Item = Result<Prediction>>,
    ) -> Score {
        let predictions: Vec<Result<Prediction>> = predictions.collect();
        let mut score = Score {
            n: truths.len(),
            histogram: vec![0; Score::BINS],
            intervals: Some(Coverage::of(truths, &predictions)),
            ..Score::default()
        };
        let (mut zs, mut sigmas) = (Vec::new(), Vec::new());
        for (truth, prediction) in truths.iter().zip(&predictions) {
            let (truth, prediction) = match (truth, prediction) {
                (Ok(truth), Ok(prediction)) => (truth, prediction),
                (Err(error), _) | (_, Err(error)) => {
                    score.missed += 1;
                    score.note.get_or_insert_with(|| error.to_string());
                    continue;
                }
            };
            let miss = truth.error() - prediction.bias;
            sigmas.push(prediction.sigma);
            score.warned += usize::from(prediction.warnings.iter().next().is_some());
            match prediction.sigma > 0.0 {
                true => zs.push(miss / prediction.sigma),
                false if miss.abs() <= truth.rounding() => score.exact += 1,
                false => score.missed += 1,
            }
        }
        for z in &zs {
            let bin = (z / Score::BIN + Score::BINS as f64 / 2.0) as usize;
            score.histogram[bin.min(Score::BINS - 1)] += 1;
        }
        let finite = |value: f64| Some(value).filter(|value| value.is_finite());
        let covered = |sigmas: f64| {
            (zs.iter().filter(|z| z.abs() <= sigmas).count() + score.exact) as f64 / score.n as f64
        };
        score.coverage = (score.n > 0).then(|| [1.0, 2.0, 3.0].map(covered));
        score.mu_z = finite(stats::mean(&zs));
        score.sigma_z = finite(stats::variance(&zs).sqrt()).filter(|_| zs.len() > 1);
        score.median_sigma = stats::median(sigmas);
        if score.sigma_z.is_none() {
            let (usable, total) = (zs.len(), score.n);
            score.note.get_or_insert_with(|| format!("{usable} of {total} regions have a predicted sigma above zero, too few for a sigma_z"));
        }
        let known = || truths.iter().flatten();
        let rms = |of: fn(&Truth) -> f64| {
            finite(stats::mean(&known().map(|truth| of(truth).powi(2)).collect::<Vec<_>>()).sqrt())
        };
        (score.rms_error, score.rms_value) =
            (rms(|truth| truth.error()), rms(|truth| truth.original));
        score.max_error = known().map(|truth| truth.error().abs()).reduce(f64::max);
        score
    }

    pub fn is_calibrated(&self) -> bool {
        self.sigma_z.is_some_and(|sigma_z| Score::SPREAD.contains(&sigma_z))
    }

    /// The root mean square of z about zero, which unlike `sigma_z` sees a wrong bias.
    pub fn rms_z(&self) -> Option<f64> {
        Some(self.mu_z?.hypot(self.sigma_z?))
    }

    /// `None` if there were regions, and the result was stored without their intervals.
    pub fn intervals(&self) -> Option<Coverage> {
        self.intervals.or_else(|| (self.n == 0).then(Coverage::default))
    }

    pub fn outside(&self, which: fn(Coverage) -> Share) -> Option<f64> {
        which(self.intervals()?).fraction()
    }

    /// Whether the intervals keep their promise without being too wide; `None` if only the missing
    /// [`Score::intervals`] could tell.
    pub fn holds(&self) -> Option<bool> {
        if !self.rms_z().is_some_and(|rms_z| Score::SPREAD.contains(&rms_z)) {
            return Some(false);
        }
        Some(self.outside(|coverage| coverage.outside_997)? <= Score::MOST_OUTSIDE)
    }

    pub fn coverage_at_3(&self) -> Option<f64> {
        self.coverage.map(|coverage| coverage[2])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Error;

    fn score(regions: &[(f64, f64)]) -> Score {
        let truths: Vec<_> = regions
            .iter()
            .map(|&(error, _)| Ok(Truth { original: 1e-20, decompressed: 1e-20 + error }))
            .collect();
        Score::of(&truths, regions.iter().map(|&(_, sigma)| centred(sigma)))
    }

    fn centred(sigma: f64) -> Result<Prediction> {
        Prediction::new(0.0, sigma * sigma, Default::default())
    }

    #[test]
    fn regions_are_counted_against_the_intervals_at_any_scale() {
        // 2.98 is within three sigma, and outside the 99.7% interval.
        let zs = [0.0, 1.95, -1.97, 2.96, -2.98];
        for sigma in [1e-25, 1.0, 1e7] {
            let found = score(&zs.map(|z| (z * sigma, sigma))).intervals().unwrap();
            assert_eq!([found.outside_95, found.outside_997].map(|share| share.part), [3, 1]);
            assert!((found.median_width_997.unwrap() / sigma - 5.935_476).abs() < 1e-6);
        }
        let no_sigma = score(&[(0.0, 0.0), (1e-35, 0.0), (1e-25, 0.0)]);
        assert_eq!(no_sigma.intervals().unwrap().outside_997, Share { part: 1, whole: 3 });
    }

    #[test]
    fn the_clipped_interval_is_scored_and_no_answer_is_outside_but_not_unwarned() {
        let truths = [(); 3].map(|()| Ok(Truth { original: 1.0, decompressed: 2.0 }));
        let clipped = centred(1.0).map(|prediction| prediction.limited(2.0, [1.5, 2.5]));
        let predictions = [centred(1.0), clipped, Err(Error::NoValidCell)];
        let found = Score::of(&truths, predictions.into_iter()).intervals().unwrap();
        assert_eq!(found.outside_997, Share { part: 2, whole: 3 });
        assert_eq!(found.unwarned_outside_997, Share { part: 1, whole: 2 });
    }

    #[test]
    fn a_wrong_bias_or_heavy_tails_can_be_calibrated_and_do_not_hold() {
        let verdict = |bias: f64, outliers: usize| {
            let z =
                |region: usize| [1.0, -1.0][region % 2] * if region < outliers { 4.0 } else { 1.0 };
            let score = score(&Vec::from_iter((0..100).map(|region| (bias + z(region), 1.0))));
            (score.is_calibrated(), score.holds().unwrap())
        };
        assert_eq!(verdict(0.0, 2), (true, true));
        assert_eq!(verdict(0.0, 3), (true, false));
        assert_eq!(verdict(1.0, 0), (true, false));
    }

    #[test]
    fn regions_without_a_sigma_stay_out_of_sigma_z_but_not_out_of_coverage() {
        let score = score(&[(1.5, 1.0), (-1.0, 2.0), (0.0, 0.0), (1e-25, 0.0)]);
        assert_eq!((score.n, score.exact, score.missed), (4, 1, 1));
        assert_eq!((score.mu_z, score.sigma_z), (Some(0.5), Some(1.0)));
        assert_eq!(score.coverage, Some([0.5, 0.75, 0.75]));
    }

    #[test]
    fn what_cannot_be_scored_is_not_calibrated_and_says_why() {
        let lossless = score(&[(0.0, 0.0), (0.0, 0.0)]);
        assert!(!lossless.is_calibrated() && lossless.note.unwrap().contains("0 of 2"));
        let undefined =
            Score::of(&[Err(Error::NoValidCell)], [Err(Error::NoValidCell)].into_iter());
        assert_eq!((undefined.missed, undefined.coverage), (1, Some([0.0; 3])));
    }
}
