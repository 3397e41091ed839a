//! A function's lines in all the cells of its argument: one vector loop, and then the few cells that need more.

use super::affine::{Affine, Inputs, zip};
use super::lines::{self, Line};
use super::remainder::Remainders;
use crate::support::simd;

pub(super) struct Fit<'a> {
    argument: &'a Affine,
    /// Of the argument.
    pub variances: Vec<f64>,
    pub means: Vec<f64>,
    slopes: Vec<f64>,
    remainders: Remainders,
}

impl<'a> Fit<'a> {
    /// From a mean and a variance, `line` gives what suits most cells. It must make a vector loop, and not be rough.
    pub fn new(
        argument: &'a Affine,
        inputs: &mut impl Inputs,
        line: impl Fn(f64, f64) -> Line,
    ) -> Fit<'a> {
        let mut variances = inputs.covariance(argument, argument);
        let [mut means, mut slopes, mut noises, mut curvatures] =
            [(); 4].map(|()| vec![0.0; variances.len()]);
        let results = means.iter_mut().zip(&mut slopes).zip(noises.iter_mut().zip(&mut curvatures));
        let cells = results.zip(argument.mean.iter().zip(&mut variances));
        simd::each(
            cells,
            #[inline(always)]
            move |(((mean, slope), (noise, curvature)), (&at, variance))| {
                *variance = if *variance > 0.0 { *variance } else { 0.0 };
                let line = line(at, *variance);
                (*mean, *slope) = (line.mean, line.slope);
                (*noise, *curvature) = (line.remainder.variance, line.remainder.curvature);
            },
        );
        let remainders = Remainders { variances: noises, curvatures, rough: Vec::new() };
        Fit { argument, variances, means, slopes, remainders }
    }

    /// With another line in the flagged cells.
    pub fn except(mut self, flags: &[bool], line: &dyn Fn(f64, f64) -> Line) -> Fit<'a> {
        for cell in simd::places(flags) {
            let Line { mean, slope, remainder } =
                line(self.argument.mean[cell], self.variances[cell]);
            (self.means[cell], self.slopes[cell]) = (mean, slope);
            self.remainders.set(cell, remainder);
        }
        self
    }

    /// With another line where the argument may have either sign.
    pub fn near_zero(self, line: fn(f64, f64) -> Line) -> Fit<'a> {
        let flags = zip(&self.argument.mean, &self.variances, lines::is_unsure);
        self.except(&flags, &line)
    }

    pub fn finish(self, inputs: &mut impl Inputs) -> Affine {
        Affine::exact(self.means).follow(self.argument, &self.slopes).with(self.remainders, inputs)
    }
}
