//! Summary statistics of short lists. Variances divide by the count.

pub(crate) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub(crate) fn variance(values: &[f64]) -> f64 {
    let mean = mean(values);
    values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / values.len() as f64
}

/// Pearson's correlation; `None` when either side is constant.
pub(crate) fn correlation(pairs: impl IntoIterator<Item = (f64, f64)>) -> Option<f64> {
    let mut origin = None;
    let [mut n, mut a, mut b, mut aa, mut bb, mut ab] = [0.0; 6];
    pairs.into_iter().for_each(|pair| {
        // Measuring from the first pair keeps a large common offset out of the sums.
        let origin = *origin.get_or_insert(pair);
        let (x, y) = (pair.0 - origin.0, pair.1 - origin.1);
        n += 1.0;
        (a, b) = (a + x, b + y);
        (aa, bb, ab) = (aa + x * x, bb + y * y, ab + x * y);
    });
    let spread = (aa - a * a / n).sqrt() * (bb - b * b / n).sqrt();
    (spread > 0.0).then(|| ((ab - a * b / n) / spread).clamp(-1.0, 1.0))
}

/// The quantile at `fraction`, interpolated linearly; `None` for no values.
pub(crate) fn quantile(values: impl IntoIterator<Item = f64>, fraction: f64) -> Option<f64> {
    let mut sorted: Vec<f64> = values.into_iter().collect();
    sorted.sort_by(f64::total_cmp);
    let position = fraction * sorted.len().checked_sub(1)? as f64;
    let (below, above) = (sorted[position.floor() as usize], sorted[position.ceil() as usize]);
    Some(if below == above { below } else { below + (above - below) * position.fract() })
}

pub(crate) fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    quantile(values, 0.5)
}

/// The value below which a standard normal falls with this probability, which is between 0 and 1.
pub(crate) fn normal_quantile(probability: f64) -> f64 {
    use std::f64::consts::{FRAC_1_SQRT_2, TAU};
    let tail = probability.min(1.0 - probability);
    // Hastings's approximation is within 4.5e-4.
    let t = (-2.0 * libm::log(tail)).sqrt();
    let mut z = t
        - (2.515_517 + t * (0.802_853 + t * 0.010_328))
            / (1.0 + t * (1.432_788 + t * (0.189_269 + t * 0.001_308)));
    // Newton's step, then the inverse function's Taylor series in it. The next term is below rounding.
    let step = (0.5 * libm::erfc(z * FRAC_1_SQRT_2) - tail) * TAU.sqrt() * libm::exp(0.5 * z * z);
    let [second, third, fourth] =
        [z / 2.0, (1.0 + 2.0 * z * z) / 6.0, z * (7.0 + 6.0 * z * z) / 24.0];
    z += step * (1.0 + step * (second + step * (third + step * fourth)));
    z.copysign(probability - 0.5)
}

/// The natural logarithm to within 0.004, from the bits: fast, and the same on every machine.
#[inline(always)]
pub(crate) fn rough_log(value: f64) -> f64 {
    let high = (value.to_bits() >> 32) as i32;
    let [linear, fraction] =
        [high, high & 0xf_ffff].map(|bits| f64::from(bits) / f64::from(1 << 20));
    (linear - 1023.0 + 0.3466 * fraction * (1.0 - fraction)) * std::f64::consts::LN_2
}

/// Solves a system by Cholesky's method. Only the lower triangle of the matrix is read.
pub(crate) fn solve_positive_definite(mut matrix: Vec<f64>, mut vector: Vec<f64>) -> Vec<f64> {
    let size = vector.len();
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    for row in 0..size {
        let (earlier, own) = matrix.split_at_mut(row * size);
        for (column, other) in earlier.chunks_exact(size).enumerate() {
            own[column] = (own[column] - dot(&own[..column], other)) / other[column];
        }
        own[row] = (own[row] - dot(&own[..row], own)).sqrt();
        vector[row] = (vector[row] - dot(&own[..row], &vector)) / own[row];
    }
    for (row, factors) in matrix.chunks_exact(size.max(1)).enumerate().rev() {
        vector[row] /= factors[row];
        (0..row).for_each(|column| vector[column] -= factors[column] * vector[row]);
    }
    vector
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn normal_quantiles_match_the_tables() {
        assert!((normal_quantile(0.975) - 1.959_963_985).abs() < 1e-8);
        assert!((normal_quantile(0.001) + 3.090_232_306).abs() < 1e-8);
    }

    #[test]
    fn normal_quantiles_invert_the_distribution_far_into_the_tail() {
        for step in 0..=800 {
            let z = -f64::from(step) / 100.0;
            let found = normal_quantile(0.5 * libm::erfc(-z / std::f64::consts::SQRT_2));
            assert!((found - z).abs() < 1e-13, "{z}: {found}");
        }
    }

    #[test]
    fn correlation_survives_a_large_offset_and_refuses_a_constant() {
        let pairs = [(1e12, 3.0), (1e12 + 1.0, 1.0), (1e12 + 2.0, 2.0)];
        assert!((correlation(pairs).unwrap() + 0.5).abs() < 1e-12);
        assert_eq!(correlation([(1.0, 2.0), (1.0, 3.0)]), None);
    }

    #[test]
    fn quantiles_interpolate() {
        assert_eq!(median([4.0, 1.0, 2.0, 3.0]), Some(2.5));
        assert_eq!(median([]), None);
    }
}
