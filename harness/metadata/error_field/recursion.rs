//! The components' autoregressions on a support. All run at once, each in a lane of a vector.
//!
//! Along one axis, let `c = w + rho c'` run over the terms `w`, where `c'` is that of the cell before.
//! The variance of their sum is then that of `(1 - rho²) c²`, with the `rho` to the next cell. Axes multiply.

use std::array::from_fn;

use multiversion::multiversion;

use super::correlation::{CLASSES, COMPONENTS, power};
use super::support::Support;
use crate::field::AXES;

const WIDTH: usize = COMPONENTS.next_power_of_two();

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Lanes([f64; WIDTH]);

/// Consecutive cells of an axis that are equally correlated with the one before.
struct Run {
    cells: usize,
    rho: Lanes,
}

/// An axis other than the fastest, with the last `c` of each line along it.
struct Slow {
    /// For each index, and then zero for the end.
    rhos: Vec<Lanes>,
    carried: Vec<Lanes>,
}

impl Lanes {
    #[inline(always)]
    fn zip(self, other: Lanes, of: impl Fn(f64, f64) -> f64) -> Lanes {
        let mut lanes = self;
        for lane in 0..WIDTH {
            lanes.0[lane] = of(self.0[lane], other.0[lane]);
        }
        lanes
    }

    #[inline(always)]
    fn times(self, other: Lanes) -> Lanes {
        self.zip(other, |a, b| a * b)
    }

    #[inline(always)]
    fn plus(self, a: Lanes, b: Lanes) -> Lanes {
        self.zip(a.times(b), |sum, product| sum + product)
    }

    /// Of a correlation, the share of the variance that is new.
    #[inline(always)]
    fn innovation(self) -> Lanes {
        self.zip(self, |rho, _| 1.0 - rho * rho)
    }
}

impl Support {
    /// The variance of the sum of `terms` times the components' total.
    pub(super) fn variance_of_components(&self, terms: &[f64]) -> f64 {
        let long: Vec<usize> = (0..AXES).filter(|&axis| self.indices[axis].len() > 1).collect();
        let (&fast, others) = long.split_last().unwrap_or((&0, &[]));
        let slow = |&axis: &usize| {
            let runs = self.runs(axis).into_iter();
            let rhos = runs.flat_map(|run| std::iter::repeat_n(run.rho, run.cells));
            Slow {
                rhos: rhos.chain([Lanes::default()]).collect(),
                carried: vec![Lanes::default(); self.stride(axis)],
            }
        };
        let mut slow: Vec<Slow> = others.iter().map(slow).collect();
        let amplitudes = from_fn(|class| self.lanes(|_, amplitudes| amplitudes[class]));
        let totals = run((terms, &self.cells.classes, &amplitudes), &mut slow, &self.runs(fast));
        totals.0.iter().sum()
    }

    fn lanes(&self, of: impl Fn(&[f64; AXES], &[f64; CLASSES]) -> f64) -> Lanes {
        Lanes(from_fn(|lane| {
            self.components.get(lane).map_or(0.0, |(rhos, amplitudes)| of(rhos, amplitudes))
        }))
    }

    fn runs(&self, axis: usize) -> Vec<Run> {
        let gaps: Vec<Option<usize>> = self.gaps(axis).collect();
        let run = |gaps: &[Option<usize>]| Run {
            cells: gaps.len(),
            rho: self.lanes(|rhos, _| gaps[0].map_or(0.0, |gap| power(rhos[axis], gap))),
        };
        gaps.chunk_by(PartialEq::eq).map(run).collect()
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
fn run(
    (terms, classes, amplitudes): (&[f64], &[u8], &[Lanes; CLASSES]),
    slow: &mut [Slow],
    fast: &[Run],
) -> Lanes {
    let (width, mut total) = (fast.iter().map(|run| run.cells).sum(), Lanes::default());
    for (row, (terms, classes)) in
        terms.chunks_exact(width).zip(classes.chunks_exact(width)).enumerate()
    {
        let own = terms.iter().zip(classes);
        let own =
            own.map(|(&term, &class)| amplitudes[usize::from(class)].times(Lanes([term; WIDTH])));
        // Each slower axis feeds the next, and the last of them feeds the row's own recursion.
        let (mut weight, mut before) = (Lanes([1.0; WIDTH]), None::<&[Lanes]>);
        let mut last = None;
        for Slow { rhos, carried } in &mut *slow {
            let (first, stride) = (row * width, carried.len());
            let index = first / stride % (rhos.len() - 1);
            weight = weight.times(rhos[index + 1].innovation());
            let next = (rhos[index], &mut carried[first % stride..][..width]);
            if let Some((rho, line)) = last.replace(next) {
                match before {
                    None => advance(line, rho, own.clone()).for_each(drop),
                    Some(inputs) => advance(line, rho, inputs.iter().copied()).for_each(drop),
                }
                before = Some(line);
            }
        }
        let of_row = match (last, before) {
            (None, _) => along_row(own, fast),
            (Some((rho, line)), None) => along_row(advance(line, rho, own), fast),
            (Some((rho, line)), Some(inputs)) => {
                along_row(advance(line, rho, inputs.iter().copied()), fast)
            }
        };
        total = total.plus(weight, of_row);
    }
    total
}

/// One step along a slow axis, for a whole row.
#[inline(always)]
fn advance(
    line: &mut [Lanes],
    rho: Lanes,
    inputs: impl Iterator<Item = Lanes>,
) -> impl Iterator<Item = Lanes> {
    line.iter_mut().zip(inputs).map(
        #[inline(always)]
        move |(carried, input)| {
            *carried = input.plus(rho, *carried);
            *carried
        },
    )
}

#[inline(always)]
fn along_row(mut inputs: impl Iterator<Item = Lanes>, runs: &[Run]) -> Lanes {
    let [mut total, mut carried] = [Lanes::default(); 2];
    for run in runs {
        let mut squares = Lanes::default();
        for input in inputs.by_ref().take(run.cells) {
            squares = squares.plus(carried, carried);
            carried = input.plus(run.rho, carried);
        }
        total = total.plus(run.rho.innovation(), squares);
    }
    total.plus(carried, carried)
}
