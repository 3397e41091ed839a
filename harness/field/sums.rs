//! Sums and dot products of rows of values, as vector loops.

use multiversion::multiversion;

pub(crate) const LANES: usize = 16;

/// The lanes are fixed, so every processor adds in the same order and gets the same bits.
#[multiversion(targets = "simd")]
pub(crate) fn sum<T: Copy + Into<f64>>(values: &[T]) -> f64 {
    let (chunks, rest) = values.as_chunks::<LANES>();
    let mut lanes = [0.0; LANES];
    for chunk in chunks {
        for lane in 0..LANES {
            lanes[lane] += chunk[lane].into();
        }
    }
    fold(lanes) + rest.iter().map(|&value| value.into()).sum::<f64>()
}

#[multiversion(targets = "simd")]
pub(crate) fn dot<A: Copy + Into<f64>, B: Copy + Into<f64>>(a: &[A], b: &[B]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b[..a.len()].as_chunks::<LANES>());
    let mut lanes = [0.0; LANES];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..LANES {
            lanes[lane] += a[lane].into() * b[lane].into();
        }
    }
    fold(lanes) + a_rest.iter().zip(b_rest).map(|(&a, &b)| a.into() * b.into()).sum::<f64>()
}

/// The sum of the terms, and that of their absolute values.
#[multiversion(targets = "simd")]
pub(crate) fn sum_and_size(terms: &[f64]) -> [f64; 2] {
    let (chunks, rest) = terms.as_chunks::<LANES>();
    let (mut sums, mut sizes) = ([0.0; LANES], [0.0; LANES]);
    for chunk in chunks {
        for lane in 0..LANES {
            sums[lane] += chunk[lane];
            sizes[lane] += chunk[lane].abs();
        }
    }
    [
        fold(sums) + rest.iter().sum::<f64>(),
        fold(sizes) + rest.iter().map(|term| term.abs()).sum::<f64>(),
    ]
}

/// [`dot`] of each of some arrays with four others. Two at once make the most of what is loaded.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
pub(crate) fn dots<const N: usize>(arrays: [&[f64]; N], others: [&[f64]; 4]) -> [[f64; 4]; N] {
    const WIDTH: usize = LANES / 2;
    let count = arrays[0].len() / WIDTH;
    let own = arrays.map(|array| &array.as_chunks::<WIDTH>().0[..count]);
    let [b, c, d, e] = others.map(|other| &other.as_chunks::<WIDTH>().0[..count]);
    let mut lanes = [[[0.0; WIDTH]; 4]; N];
    for at in 0..count {
        for (lanes, own) in lanes.iter_mut().zip(&own) {
            for (lanes, other) in lanes.iter_mut().zip([&b[at], &c[at], &d[at], &e[at]]) {
                for lane in 0..WIDTH {
                    lanes[lane] += own[at][lane] * other[lane];
                }
            }
        }
    }
    // Opaque for the same reason that `fold` is not inlined.
    let (lanes, mut totals) = (std::hint::black_box(lanes), [[0.0; 4]; N]);
    for ((totals, lanes), array) in totals.iter_mut().zip(&lanes).zip(arrays) {
        for ((total, lanes), other) in totals.iter_mut().zip(lanes).zip(others) {
            let tail =
                array[WIDTH * count..].iter().zip(&other[WIDTH * count..]).map(|(a, b)| a * b);
            *total = lanes.iter().sum::<f64>() + tail.sum::<f64>();
        }
    }
    totals
}

/// Not inlined: seeing the lanes taken apart makes the compiler shuffle them inside the callers' loops.
#[inline(never)]
pub(crate) fn fold(lanes: [f64; LANES]) -> f64 {
    let quarter = |at: usize| (lanes[at] + lanes[at + 8]) + (lanes[at + 4] + lanes[at + 12]);
    (quarter(0) + quarter(2)) + (quarter(1) + quarter(3))
}
