//! Any operator of two jointly normal arguments, to second order, from its partial derivatives alone.

use std::array::from_fn;

use crate::qoi::Binary;

/// A normal's mean distance from its centre, in deviations. With it, the mean is exact at a cone's tip too.
const STEP: f64 = 0.797_884_560_802_865_4;

/// The plane that fits an operator over its arguments' distribution.
pub(super) struct Plane {
    pub slopes: [f64; 2],
    /// The operator's mean, less its value at the arguments' means.
    pub curvature: f64,
    /// Of what the plane leaves out.
    pub variance: f64,
}

impl Plane {
    /// Second derivatives are secants across the distribution, so they stay bounded where the slope jumps.
    pub fn fit(op: Binary, [a, b]: [f64; 2], [aa, ab, bb]: [f64; 3]) -> Plane {
        // The Cholesky factor's columns, along which the arguments move independently.
        let shared = if aa > 0.0 { ab / aa.sqrt() } else { 0.0 };
        let moves = [[aa.max(0.0).sqrt(), shared], [0.0, (bb - shared * shared).max(0.0).sqrt()]];
        let ends = moves.map(|[da, db]| [STEP, -STEP].map(|t| op.partials(a + t * da, b + t * db)));
        let second = |i: usize, j: usize| {
            let rise = |side: usize| moves[i][side] * (ends[j][0][side] - ends[j][1][side]);
            (rise(0) + rise(1)) / (2.0 * STEP)
        };
        let (own, cross) = ([second(0, 0), second(1, 1)], 0.5 * (second(0, 1) + second(1, 0)));
        Plane {
            slopes: from_fn(|side| {
                ends.as_flattened().iter().map(|end| end[side]).sum::<f64>() / 4.0
            }),
            curvature: 0.5 * (own[0] + own[1]),
            variance: 0.5 * (own[0] * own[0] + own[1] * own[1]) + cross * cross,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::random::Random;
    use crate::support::stats;

    #[test]
    fn every_smooth_operators_plane_leaves_what_random_arguments_show() {
        let (means, deviation) = ([0.7, 1.9], 0.01);
        for &op in Binary::ALL.iter().filter(|op| op.rough_name().is_none()) {
            for [own, shared, rest] in [[1.0, 1.2, 1.6], [1.0, -2.0, 0.0], [0.0, 0.0, 1.0]] {
                let covariances = [own * own, own * shared, shared * shared + rest * rest];
                let plane = Plane::fit(op, means, covariances.map(|it| it * deviation * deviation));
                let mut random = Random::new(1);
                let left_out = |_| {
                    let [first, second] = [(); 2].map(|()| deviation * random.normal());
                    let [da, db] = [own * first, shared * first + rest * second];
                    let rise =
                        op.apply(means[0] + da, means[1] + db) - op.apply(means[0], means[1]);
                    rise - plane.slopes[0] * da - plane.slopes[1] * db
                };
                let left: Vec<f64> = (0..40_000).map(left_out).collect();
                let (mean, spread) = (stats::mean(&left), stats::variance(&left).sqrt());
                let tolerance = 0.05 * spread + 1e-14;
                assert!((plane.curvature - mean).abs() < tolerance, "{op:?}");
                assert!((plane.variance.sqrt() - spread).abs() < tolerance, "{op:?}");
            }
        }
    }
}
