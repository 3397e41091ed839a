//! Scoring predictions against the errors that really occurred.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::propagate::Prediction;
use crate::support::stats;

/// The QoI of one region, before and after the round trip.
#[derive(Clone, Copy)]
pub(crate) struct Truth {
    pub original: f64,
    pub decompressed: f64,
}

impl Truth {
    pub fn error(self) -> f64 {
        self.decompressed - self.original
    }
}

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

    pub fn unscored(reason: impl ToString) -> Score {
        Score { note: Some(reason.to_string()), ..Score::default() }
    }

    pub fn of(
        truths: &[Result<Truth>],
        predictions: impl Iterator<Item = Result<Prediction>>,
    ) -> Score {
        let mut score =
            Score { n: truths.len(), histogram: vec![0; Score::BINS], ..Score::default() };
        let (mut zs, mut sigmas) = (Vec::new(), Vec::new());
        for (truth, prediction) in truths.iter().zip(predictions) {
            let (truth, prediction) = match (truth, &prediction) {
                (Ok(truth), Ok(prediction)) => (truth, prediction),
                (Err(error), _) | (_, Err(error)) => {
                    score.missed += 1;
                    score.note.get_or_insert_with(|| error.to_string());
                    continue;
                }
            };
            let miss = truth.error() - prediction.bias;
            let rounding = 32.0 * f64::EPSILON * truth.original.abs().max(truth.decompressed.abs());
            sigmas.push(prediction.sigma);
            score.warned += usize::from(prediction.warnings.iter().next().is_some());
            match prediction.sigma > 0.0 {
                true => zs.push(miss / prediction.sigma),
                false if miss.abs() <= rounding => score.exact += 1,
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
        self.sigma_z.is_some_and(|sigma_z| (0.7..=1.3).contains(&sigma_z))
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
        Score::of(
            &truths,
            regions.iter().map(|&(_, sigma)| {
                Ok(Prediction { bias: 0.0, sigma, warnings: Default::default() })
            }),
        )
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
