//! Geometry on the unit sphere.

use std::array::from_fn;

pub(crate) type Point = [f64; 3];

/// The point at a latitude and longitude in degrees.
pub(crate) fn point(latitude: f64, longitude: f64) -> Point {
    let ((up, out), (y, x)) = (latitude.to_radians().sin_cos(), longitude.to_radians().sin_cos());
    [out * x, out * y, up]
}

pub(super) fn between(from: Point, to: Point) -> Point {
    from_fn(|axis| to[axis] - from[axis])
}

pub(super) fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

pub(super) fn length(a: Point) -> f64 {
    dot(a, a).sqrt()
}

pub(super) fn cross(a: Point, b: Point) -> Point {
    from_fn(|axis| a[(axis + 1) % 3] * b[(axis + 2) % 3] - a[(axis + 2) % 3] * b[(axis + 1) % 3])
}

/// The area within corners that are joined by great circles. A repeated corner adds nothing.
#[cfg(feature = "harness")]
pub(crate) fn polygon_area(corners: &[Point]) -> f64 {
    let Some((&a, others)) = corners.split_first() else { return f64::NAN };
    // Van Oosterom and Strackee's solid angle, with differences that keep a small cell's digits.
    let triangles = others.windows(2).map(|pair| {
        let (b, c) = (pair[0], pair[1]);
        let volume = dot(a, cross(between(a, b), between(a, c)));
        2.0 * volume.atan2(1.0 + dot(a, b) + dot(b, c) + dot(c, a))
    });
    triangles.sum::<f64>().abs()
}
