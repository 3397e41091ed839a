//! The plain loops that anyone would write, which direct evaluation must not be slower than.

use std::ops::Range;

use crate::workload::{SHAPE, SIDE};

const HIDDEN_UNITS: usize = 32;

pub struct Loop<'a> {
    qoi: &'a str,
    /// The original fields, then the decompressed ones.
    arrays: [Vec<&'a [f32]>; 2],
    /// Of the net's shape. Their values do not change the time.
    weights: Vec<f32>,
}

pub fn sum_both(original: &[f32], decompressed: &[f32]) -> (f64, f64) {
    original
        .iter()
        .zip(decompressed)
        .fold((0.0, 0.0), |(a, b), (&x, &y)| (a + f64::from(x), b + f64::from(y)))
}

fn rows([top, left]: [usize; 2]) -> impl Iterator<Item = Range<usize>> {
    (top..top + SIDE).map(move |row| row * SHAPE[1] + left..row * SHAPE[1] + left + SIDE)
}

fn sigmoid(x: f64) -> f64 {
    1.0 / (1.0 + (-x).exp())
}

impl<'a> Loop<'a> {
    pub fn new(qoi: &'a str, arrays: [Vec<&'a [f32]>; 2]) -> Loop<'a> {
        Loop {
            qoi,
            arrays,
            weights: (0..HIDDEN_UNITS * SIDE * SIDE)
                .map(|at| (at as f32).sin() / SIDE as f32)
                .collect(),
        }
    }

    /// Each loop reads both arrays at once, so that their sums overlap in the processor.
    pub fn error(&self, corner: [usize; 2]) -> f64 {
        let cells = (SIDE * SIDE) as f64;
        let values = |field: usize, row: &Range<usize>| {
            let [original, decompressed] =
                self.arrays.each_ref().map(|fields| &fields[field][row.clone()]);
            original.iter().zip(decompressed).map(|(&a, &b)| [f64::from(a), f64::from(b)])
        };
        let (mut top, mut bottom) = ([0.0; 2], [0.0; 2]);
        match self.qoi {
            "mean_square" => {
                rows(corner).for_each(|row| {
                    values(0, &row)
                        .for_each(|x| top = [0, 1].map(|side| top[side] + x[side] * x[side]))
                });
                (top[1] - top[0]) / cells
            }
            "weighted_sum" => {
                rows(corner).for_each(|row| {
                    values(0, &row)
                        .zip(values(1, &row))
                        .for_each(|(x, w)| top = [0, 1].map(|side| top[side] + x[side] * w[side]))
                });
                top[1] - top[0]
            }
            "cloudy_ratio" => {
                for row in rows(corner) {
                    for ((cloud, flux), clear) in
                        values(0, &row).zip(values(2, &row)).zip(values(3, &row))
                    {
                        for side in 0..2 {
                            let mask = sigmoid(5.0 * (cloud[side] - 0.5));
                            top[side] += mask * (clear[side] - flux[side]);
                            bottom[side] += mask;
                        }
                    }
                }
                top[1] / (bottom[1] + 1e-6 * cells) - top[0] / (bottom[0] + 1e-6 * cells)
            }
            _ => {
                let unit = |weights: &[f32]| {
                    let mut input = [0.0; 2];
                    for (row, weights) in rows(corner).zip(weights.chunks_exact(SIDE)) {
                        values(0, &row).zip(weights).for_each(|(x, &weight)| {
                            input = [0, 1].map(|side| input[side] + f64::from(weight) * x[side])
                        });
                    }
                    sigmoid(input[1]) - sigmoid(input[0])
                };
                self.weights.chunks_exact(SIDE * SIDE).map(unit).sum()
            }
        }
    }
}
