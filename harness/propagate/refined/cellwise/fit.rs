//! A function's lines in all the cells of its argument: one vector loop, and then the few cells that need more.

use super::affine::{Affine, Inputs};
use super::column::Column;
use super::lines::{self, Line};
use super::remainder::Remainders;
use crate::support::simd;

pub(super) struct Fit<'a> {
    argument: &'a Affine,
    /// Of the argument.
    pub variances: Column,
    pub means: Column,
    slopes: Column,
    remainders: Remainders,
}

impl<'a> Fit<'a> {
    /// From a mean and a variance, `line` gives what suits most cells. It must make a vector loop, and not be rough.
    pub fn new(
        argument: &'a Affine,
        inputs: &mut impl Inputs,
        line: impl Fn(f64, f64) -> Line,
    ) -> Fit<'a> {
        let variances = inputs.covariance(argument, argument);
        let mut all = [(); 4].map(|()| vec![0.0; variances.len()]);
        let [means, slopes, noises, curvatures] = &mut all;
        let results = means.iter_mut().zip(slopes).zip(noises.iter_mut().zip(curvatures));
        simd::each(
            results.zip(argument.mean.all().iter().zip(&*variances.all())),
            #[inline(always)]
            move |(((mean, slope), (noise, curvature)), (&at, &variance))| {
                let line = line(at, if variance > 0.0 { variance } else { 0.0 });
                (*mean, *slope) = (line.mean, line.slope);
                (*noise, *curvature) = (line.remainder.variance, line.remainder.curvature);
            },
        );
        let [means, slopes, noises, curvatures] = all.map(Column::from);
        Fit {
            argument,
            variances,
            means,
            slopes,
            remainders: Remainders::smooth(noises, curvatures),
        }
    }

    /// Of a function that is straight on each side of zero, with these values and slopes. `line` is for the cells
    /// whose argument may have either sign.
    pub fn broken(
        argument: &'a Affine,
        inputs: &mut impl Inputs,
        [means, slopes]: [Column; 2],
        line: fn(f64, f64) -> Line,
    ) -> Fit<'a> {
        let variances = inputs.covariance(argument, argument);
        let unsure = argument.mean.places(&variances, lines::is_unsure);
        let remainders = Remainders::smooth(means.zeros(), means.zeros());
        Fit { argument, variances, means, slopes, remainders }.except(&unsure, &line)
    }

    /// With another line in some cells, which are in order.
    pub fn except(self, cells: &[usize], line: &dyn Fn(f64, f64) -> Line) -> Fit<'a> {
        let line =
            |&cell: &usize| line(self.argument.mean.at(cell), self.variances.at(cell).max(0.0));
        let lines: Vec<Line> = cells.iter().map(line).collect();
        let all = |of: fn(&Line) -> f64| cells.iter().copied().zip(lines.iter().map(of));
        let rough = cells.iter().zip(&lines).map(|(&cell, line)| (cell, line.remainder));
        Fit {
            means: self.means.replaced(all(|line| line.mean)),
            slopes: self.slopes.replaced(all(|line| line.slope)),
            remainders: Remainders {
                variances: self.remainders.variances.replaced(all(|line| line.remainder.variance)),
                curvatures: self
                    .remainders
                    .curvatures
                    .replaced(all(|line| line.remainder.curvature)),
                rough: rough.filter(|(_, own)| own.pile_up != 0.0 || own.jump != 0.0).collect(),
            },
            ..self
        }
    }

    pub fn finish(self, inputs: &mut impl Inputs) -> Affine {
        Affine::exact(self.means).follow(self.argument, &self.slopes).with(self.remainders, inputs)
    }
}
