//! Which bound to try next.

use super::trial::Trial;
use crate::support::stats;

/// Errors grow about in proportion to the bound, so the search works on logarithms: it steps along
/// that slope until it has a bound on each side, and then interpolates.
pub(super) fn next_bound(trials: &[Trial]) -> f64 {
    let point = |trial: &Trial| (trial.rel_bound.ln(), trial.load.clamp(1e-30, 1e30).ln());
    let by_bound = |a: &(f64, f64), b: &(f64, f64)| a.0.total_cmp(&b.0);
    let passing = trials.iter().map(point).filter(|(_, load)| *load <= 0.0).max_by(by_bound);
    let is_above = |bound: f64| passing.is_none_or(|(passed, _)| bound > passed);
    let failing = trials
        .iter()
        .map(point)
        .filter(|&(bound, load)| load > 0.0 && is_above(bound))
        .min_by(by_bound);
    // A compressor that rounds its bound gives the same stream twice; only a longer step gets off that plateau.
    let repeats =
        |trial: &&Trial| trials.iter().filter(|other| other.ratio == trial.ratio).count() > 1;
    let has_plateaus = trials.iter().any(|trial| repeats(&trial));
    let least_step =
        if has_plateaus { std::f64::consts::LN_2 } else { 0.02 * trials.len().pow(2) as f64 };
    let gamble = passing
        .filter(|_| !has_plateaus)
        .and_then(|(passed, _)| best_gamble(trials.iter().map(point), passed));
    match (passing, failing) {
        (_, Some(_)) if let Some(bound) = gamble => bound,
        (Some((low, below)), Some((high, above))) => {
            let share = if has_plateaus {
                0.5
            } else {
                ((-below - 0.005) / (above - below)).clamp(0.1, 0.9)
            };
            low + share * (high - low)
        }
        (Some((bound, load)), None) => bound + (-load).clamp(least_step, 4.0),
        (None, Some((bound, load))) => bound - load.max(least_step),
        (None, None) => 0.0,
    }
    .exp()
}

/// Where a few cells decide the QoI's error, it jumps about from one bound to the next, and a failure
/// does not rule out the bounds above it. The best try is then the one with the most expected gain.
/// `None` if the nearby points lie close to a line. All numbers are logarithms.
fn best_gamble(points: impl Iterator<Item = (f64, f64)>, passed: f64) -> Option<f64> {
    const LEAST_SCATTER: f64 = 0.1;
    let (bounds, offsets): (Vec<f64>, Vec<f64>) = points
        .filter(|(bound, _)| (bound - passed).abs() < 1.0)
        .map(|(bound, load)| (bound, load - bound))
        .unzip();
    let (offset, scatter) = (stats::mean(&offsets), stats::variance(&offsets).sqrt());
    let expected_gain = |bound: f64| {
        (bound - passed) * libm::erfc((bound + offset) / scatter / std::f64::consts::SQRT_2)
    };
    let untried = (1..50)
        .map(|step| passed + 0.02 * f64::from(step))
        .filter(|bound| bounds.iter().all(|tried| (tried - bound).abs() > 0.01));
    untried
        .max_by(|&a, &b| expected_gain(a).total_cmp(&expected_gain(b)))
        .filter(|_| offsets.len() >= 3 && scatter > LEAST_SCATTER)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bound_past_a_failure_is_tried_only_when_the_errors_are_jagged() {
        let jagged = [(0.0, -0.5), (0.05, 0.2), (-0.3, -0.4)];
        assert!(best_gamble(jagged.into_iter(), 0.0).unwrap() > 0.05);
        let smooth = [(0.0, -0.02), (0.05, 0.03), (-0.3, -0.33)];
        assert_eq!(best_gamble(smooth.into_iter(), 0.0), None);
    }
}
