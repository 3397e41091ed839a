//! Structural similarity in any number of axes, with scikit-image's defaults.

use std::array::from_fn;

use multiversion::multiversion;

use crate::field::{AXES, Cuboid, Field, Index};
use crate::metadata::Grid;
use crate::qoi::Cursor;

const WINDOW: usize = 7;
/// Windows are taken a tile at a time, which bounds the memory.
const TILE: Index = [4, 18, 32, 128];

/// The mean over all windows without a masked cell. A window is 7 cells wide, or the whole of a shorter axis.
pub(super) fn ssim(original: &Field, decompressed: &Field) -> Option<f64> {
    let shape = original.shape();
    let (origin, range) =
        (original.range()?.0, Some(original.span()).filter(|&range| range > 0.0)?);
    let window = shape.padded().map(|extent| extent.min(WINDOW));
    let cells = window.iter().product::<usize>() as f64;
    let positions = shape.resized(from_fn(|axis| shape.padded()[axis] - window[axis] + 1));
    let (mut total, mut count) = (0.0, 0.0);
    for tile in Grid::new(positions, TILE).cuboids() {
        let cuboid =
            Cuboid::at(tile.start, from_fn(|axis| tile.extents()[axis] + window[axis] - 1));
        // In units of the range, and from the minimum, so that variances keep their digits.
        let [x, y] = [original, decompressed].map(|field| {
            let mut values = vec![0.0; cuboid.cells()];
            Cursor::new(field.values(), shape.strides(), &cuboid).fill(&mut values);
            values.into_iter().map(|value| (value - origin) / range).collect::<Vec<f64>>()
        });
        let squares = x.iter().zip(&y).map(|(x, y)| x * x + y * y).collect();
        let products = x.iter().zip(&y).map(|(x, y)| x * y).collect();
        let [x, y, squares, products] =
            [x, y, squares, products].map(|values| window_sums(values, cuboid.extents(), window));
        for (((x, y), squares), products) in x.iter().zip(y).zip(squares).zip(products) {
            let variances = (squares - (x * x + y * y) / cells) / (cells - 1.0);
            let covariance = (products - x * y / cells) / (cells - 1.0);
            let (x, y) = (x / cells + origin / range, y / cells + origin / range);
            let similarity = (2.0 * x * y + 1e-4) * (2.0 * covariance + 9e-4)
                / ((x * x + y * y + 1e-4) * (variances + 9e-4));
            if !similarity.is_nan() {
                (total, count) = (total + similarity, count + 1.0);
            }
        }
    }
    (count > 0.0).then(|| total / count)
}

#[multiversion(targets = "simd")]
fn window_sums(mut values: Vec<f64>, extents: Index, window: Index) -> Vec<f64> {
    for axis in (0..AXES).filter(|&axis| window[axis] > 1) {
        let stride: usize = extents[axis + 1..].iter().product();
        let kept = (extents[axis] - window[axis] + 1) * stride;
        let mut sums = Vec::with_capacity(values.len());
        for line in values.chunks_exact(extents[axis] * stride) {
            let start = sums.len();
            sums.extend_from_slice(&line[..kept]);
            for shift in 1..window[axis] {
                for (sum, value) in sums[start..].iter_mut().zip(&line[shift * stride..]) {
                    *sum += value;
                }
            }
        }
        values = sums;
    }
    values
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::field::{Dtype, Shape, Values};

    /// The values are scikit-image 0.26.0's `structural_similarity(x, y, data_range=np.ptp(x))`.
    #[test]
    fn it_matches_scikit_image_in_one_two_and_three_axes() {
        for (shape, expected) in
            [("200", 0.579617040314), ("90x150", 0.981016035741), ("9x40x70", 0.982029056578)]
        {
            let shape: Shape = shape.parse().unwrap();
            let x = |i: f64| 5.0 + (0.05 * i).sin() + 0.3 * (0.31 * i).cos();
            let field = |of: &dyn Fn(f64) -> f64| {
                Field::new(
                    shape,
                    Values::collect(Dtype::F64, (0..shape.cells()).map(|i| of(i as f64))),
                )
                .unwrap()
            };
            let found = ssim(&field(&x), &field(&|i| x(i) + 0.2 * (1.7 * i).sin() + 0.05)).unwrap();
            assert!((found - expected).abs() < 1e-10, "{shape}: {found}");
        }
    }
}
