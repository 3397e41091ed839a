//! The data SSIM of Baker, Pinard and Hammerling, as ldcpy's `ssim_fp` defines it.

use std::array::from_fn;

use multiversion::multiversion;

use crate::field::{Element, Field, with_both};

const WINDOW: usize = 11;
const WINDOW_SIGMA: f64 = 1.5;
/// A plane is rounded to the steps of a colour bar.
const STEPS: f64 = 255.0;
/// In place of both of SSIM's constants.
const STABILISER: f64 = 1e-8;
/// Windows are taken this many rows at a time, which bounds the memory.
const BAND: usize = 48;
/// So many means stay in the nearest cache while every tap is added to them.
const RUN: usize = 512;

/// The least over the planes of the last two long axes. `None` if no plane has a window about a valid cell.
pub(super) fn dssim(original: &Field, decompressed: &Field) -> Option<f64> {
    let [rows, columns] = *original.shape().squeezed().extents().last_chunk()?;
    if rows.min(columns) < WINDOW {
        return None;
    }
    with_both!(original.values(), decompressed.values(), original, decompressed => {
        let planes = original.chunks(rows * columns).zip(decompressed.chunks(rows * columns));
        planes.filter_map(|(x, y)| of_plane(x, y, columns)).reduce(f64::min)
    })
}

#[multiversion(targets = "simd")]
fn of_plane<A: Element, B: Element>(x: &[A], y: &[B], columns: usize) -> Option<f64> {
    let (mut low, mut high, mut is_masked) = (f64::INFINITY, f64::NEG_INFINITY, false);
    for (x, y) in x.iter().zip(y) {
        let (x, y) = (x.widen(), y.widen());
        (low, high) = (low.min(x.min(y)), high.max(x.max(y)));
        is_masked |= x.is_nan();
    }
    let range = if high > low { high - low } else { 1.0 };
    // `max` makes a masked cell zero, so that it adds nothing to a window.
    let level = |value: f64| ((value - low) / range * STEPS).round_ties_even().max(0.0) / STEPS;
    let (mut total, mut count) = (0.0, 0.0);
    for start in (0..x.len() - (WINDOW - 1) * columns).step_by(BAND * columns) {
        let band = start..x.len().min(start + (BAND + WINDOW - 1) * columns);
        let (x, y) = (&x[band.clone()], &y[band]);
        let (mut a, mut b) = (vec![0.0; x.len()], vec![0.0; x.len()]);
        for ((a, b), (x, y)) in a.iter_mut().zip(&mut b).zip(x.iter().zip(y)) {
            (*a, *b) = (level(x.widen()), level(y.widen()));
        }
        let squares = a.iter().zip(&b).map(|(a, b)| a * a + b * b).collect();
        let products = a.iter().zip(&b).map(|(a, b)| a * b).collect();
        let blurred = |values: Vec<f64>| blur(&blur(&values, columns), 1);
        let [a, b, squares, products] = [a, b, squares, products].map(blurred);
        let valid =
            is_masked.then(|| blurred(x.iter().map(|x| f64::from(!x.widen().is_nan())).collect()));
        let corners = (0..a.len()).step_by(columns).flat_map(|row| row..=row + columns - WINDOW);
        corners.filter(|corner| !x[corner + WINDOW / 2 * (columns + 1)].widen().is_nan()).for_each(
            |corner| {
                let gain = valid.as_ref().map_or(1.0, |valid| 1.0 / valid[corner]);
                let (a, b) = (gain * a[corner], gain * b[corner]);
                let variances = gain * squares[corner] - (a * a + b * b);
                let covariance = gain * products[corner] - a * b;
                total += (2.0 * a * b + STABILISER) * (2.0 * covariance + STABILISER)
                    / ((a * a + b * b + STABILISER) * (variances + STABILISER));
                count += 1.0;
            },
        );
    }
    (count > 0.0).then(|| total / count)
}

/// The Gaussian mean of each run of [`WINDOW`] values that are `stride` apart.
#[multiversion(targets = "simd")]
fn blur(values: &[f64], stride: usize) -> Vec<f64> {
    let bell: [f64; WINDOW] =
        from_fn(|tap| (-0.5 * ((tap as f64 - (WINDOW / 2) as f64) / WINDOW_SIGMA).powi(2)).exp());
    let weights = bell.map(|weight| weight / bell.iter().sum::<f64>());
    let mut means = vec![0.0; values.len() - (WINDOW - 1) * stride];
    for (start, means) in (0..).step_by(RUN).zip(means.chunks_mut(RUN)) {
        for (tap, weight) in weights.iter().enumerate() {
            for (mean, value) in means.iter_mut().zip(&values[start + tap * stride..]) {
                *mean += weight * value;
            }
        }
    }
    means
}
