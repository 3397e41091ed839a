//! Plausible values for a block, given only their mean, their spread and the field's range.

use std::array::from_fn;

use multiversion::multiversion;

use crate::field::{LANES, dot, sum};
use crate::qoi::sigmoids;

pub(super) const SAMPLES: usize = 64;

pub(super) type Samples = [f64; SAMPLES];

#[derive(Clone, Copy, Default)]
pub(super) struct Marginal {
    pub mean: f64,
    pub deviation: f64,
    pub low: f64,
    pub high: f64,
}

pub(super) fn mean(samples: &[f64]) -> f64 {
    sum(samples) / SAMPLES as f64
}

/// The covariance of two sets of samples, of which the first has mean zero.
pub(super) fn covariance(centred: &[f64], other: &[f64]) -> f64 {
    dot(centred, other) / SAMPLES as f64
}

/// The least and the greatest of some finite values.
#[multiversion(targets = "simd")]
fn extremes(values: &[f64]) -> [f64; 2] {
    let (chunks, rest) = values.as_chunks::<LANES>();
    let (mut lows, mut highs) = ([f64::MAX; LANES], [f64::MIN; LANES]);
    for chunk in chunks {
        lows = from_fn(|lane| if chunk[lane] < lows[lane] { chunk[lane] } else { lows[lane] });
        highs = from_fn(|lane| if chunk[lane] > highs[lane] { chunk[lane] } else { highs[lane] });
    }
    let rest = || rest.iter().copied();
    [rest().chain(lows).fold(f64::MAX, f64::min), rest().chain(highs).fold(f64::MIN, f64::max)]
}

impl Marginal {
    /// Of values that are at hand.
    pub fn of(values: &[f64]) -> Marginal {
        let (count, [low, high]) = (values.len() as f64, extremes(values));
        let mean = sum(values) / count;
        let centred: Vec<f64> = values.iter().map(|value| value - mean).collect();
        Marginal { mean, deviation: (dot(&centred, &centred) / count).sqrt(), low, high }
    }

    /// Maps standard normal scores to a logit-normal distribution on the range.
    ///
    /// That is normal when narrow, log-normal near an end, as a density is, and U-shaped when wide,
    /// as a cloud fraction is. No sample leaves the range, so logarithms stay defined.
    pub fn samples(self, scores: &Samples) -> Samples {
        const STEEPEST: f64 = 8.0;
        let (below, above) = (self.mean - self.low, self.high - self.mean);
        let room = below.min(above);
        if self.deviation <= 0.1 * room || room <= 0.0 {
            return scores.map(|score| self.mean + self.deviation * score);
        }
        // Measured from the nearer end, as a share of the range.
        let (end, width) =
            if below <= above { (self.low, below + above) } else { (self.high, -(below + above)) };
        let scores = scores.map(|score| score * width.signum());
        let (share, variance) = (room / width.abs(), (self.deviation / width).powi(2));
        let mut steepness =
            (variance / (share * (1.0 - share)).powi(2)).ln_1p().sqrt().min(STEEPEST);
        let mut location =
            (share / (1.0 - share)).ln() - 0.5 * steepness * steepness * (1.0 - 2.0 * share);
        let mut shares = [0.0; SAMPLES];
        for _ in 0..12 {
            shares = scores.map(|score| location + steepness * score);
            sigmoids(&mut shares);
            let found = mean(&shares);
            let centred = shares.map(|share| share - found);
            let found_variance = covariance(&centred, &centred);
            let misses = [(share / found).ln(), (variance / found_variance).ln()];
            if misses[0].abs() < 1e-3
                && (misses[1].abs() < 2e-3 || steepness == STEEPEST && misses[1] > 0.0)
            {
                break;
            }
            // Newton's method on the logarithms of the mean and variance.
            let by_location = shares.map(|share| share * (1.0 - share));
            let by_steepness: Samples = from_fn(|sample| by_location[sample] * scores[sample]);
            let [[a, c], [b, d]] = [by_location, by_steepness]
                .map(|by| [mean(&by) / found, 2.0 * covariance(&centred, &by) / found_variance]);
            let step = (a * misses[1] - c * misses[0]) / (a * d - b * c);
            let next =
                (steepness + step).max(0.5 * steepness).min(STEEPEST.min(1.5 * steepness + 0.2));
            location += ((misses[0] - b * (next - steepness)) / a).clamp(-6.0, 6.0);
            steepness = next;
        }
        let stretch = width * share / mean(&shares);
        shares.map(|share| end + stretch * share)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::stats;

    #[test]
    fn samples_have_the_asked_moments_and_stay_in_range() {
        let scores: Samples =
            from_fn(|sample| stats::normal_quantile((sample as f64 + 0.5) / SAMPLES as f64));
        for (mean, deviation) in [(0.5, 0.2), (0.5, 0.42), (0.9, 0.2), (1e-6, 3e-6), (0.02, 0.08)] {
            let samples = Marginal { mean, deviation, low: 0.0, high: 1.0 }.samples(&scores);
            assert!((stats::mean(&samples) / mean - 1.0).abs() < 1e-9, "{mean} {deviation}");
            assert!(
                (stats::variance(&samples).sqrt() / deviation - 1.0).abs() < 0.01,
                "{mean} {deviation}"
            );
            assert!(samples.iter().all(|sample| (-1e-3..=1.001).contains(sample)));
        }
    }
}
