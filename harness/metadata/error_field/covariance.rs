//! The covariance of the residuals on a support, applied in time that grows with its cells.

use std::array::from_fn;

use super::brick::Cell;
use super::correlation::CLASSES;
use super::features::CURVATURE_UNITS;
use super::slabs;
use super::support::Support;
use crate::field::{AXES, Cuboid, dot};

/// What the self-test's findings are looked up by, for one gradient.
#[derive(Clone, Copy)]
pub(crate) struct GradientSummary {
    /// The number of equal cells that it is as good as.
    pub size: f64,
    /// How far it cancels: 0 for a sum, and 1 for a difference.
    pub cancellation: f64,
    /// Its variance if the residuals were independent.
    pub independent: f64,
    /// The error that would follow if the residuals had a slope of 1 on the field's curvature.
    pub along_curvature: f64,
}

/// A gradient less what meets its blocks' known sums.
struct Unknown {
    /// Times each cell's deviation.
    terms: Vec<f64>,
    /// Each part's sum of the whole gradient times the deviations.
    sums: Vec<f64>,
}

impl Support {
    /// Of the sum of `gradient` times the residuals.
    pub fn variance(&self, gradient: &[f64]) -> f64 {
        let Unknown { terms, sums } = self.unknown(gradient);
        let mut variance: f64 =
            self.parts.iter().zip(sums).map(|(part, sum)| part.rounding * sum * sum).sum();
        let mut work = vec![0.0; terms.len()];
        for (correlations, amplitudes) in &self.components {
            self.whiten(&terms, correlations, amplitudes, &mut work);
            variance += dot(&work, &work);
        }
        for (axis, share) in self.slab_effects() {
            let sums = self.slab_sums(&terms, axis);
            variance += share * dot(&sums, &sums);
        }
        variance * self.scale * self.scale
    }

    /// Each cell's covariance with the sum of `gradient` times the residuals.
    pub fn covariances(&self, gradient: &[f64]) -> Vec<f64> {
        let Unknown { terms, sums } = self.unknown(gradient);
        let (mut totals, mut work) = (vec![0.0; terms.len()], vec![0.0; terms.len()]);
        for (correlations, amplitudes) in &self.components {
            self.whiten(&terms, correlations, amplitudes, &mut work);
            (0..AXES).for_each(|axis| self.sweep::<false>(&mut work, axis, correlations[axis]));
            for ((total, work), cell) in totals.iter_mut().zip(&work).zip(&self.cells) {
                *total += work * amplitudes[usize::from(cell.class)];
            }
        }
        for (axis, share) in self.slab_effects() {
            let sums = self.slab_sums(&terms, axis);
            for (totals, sum) in totals.chunks_exact_mut(self.stride(axis)).zip(sums.iter().cycle())
            {
                totals.iter_mut().for_each(|total| *total += share * sum);
            }
        }
        // The transpose of what `unknown` did.
        totals.iter_mut().zip(&self.cells).for_each(|(total, cell)| *total *= deviation(cell));
        self.take_known(&mut totals, |_| 1.0, deviation);
        for (run, place) in &self.runs {
            let rounding = self.parts[*place].rounding * sums[*place];
            for (total, cell) in totals[run.clone()].iter_mut().zip(&self.cells[run.clone()]) {
                *total = (*total + rounding * deviation(cell)) * self.scale * self.scale;
            }
        }
        totals
    }

    /// The covariance of the residuals at each pair of positions, which run in step through two boxes.
    pub fn pair_covariances(
        &self,
        [firsts, seconds]: [&[usize]; 2],
        [a, b]: [&Cuboid; 2],
    ) -> Vec<f64> {
        // Boxes that lie along different axes meet in one cell at most, and are else taken as unrelated.
        let are_parallel = a.extents() == b.extents();
        let mut table = [[0.0; CLASSES]; CLASSES];
        for (correlations, amplitudes) in &self.components {
            let along =
                |axis: usize| power(correlations[axis], a.start[axis].abs_diff(b.start[axis]));
            let decay = if are_parallel { (0..AXES).map(along).product() } else { 1.0 };
            let decay = decay * self.scale * self.scale;
            table = from_fn(|a| from_fn(|b| table[a][b] + decay * (amplitudes[a] * amplitudes[b])));
        }
        let covariance = |(&first, &second): (&usize, &usize)| {
            let (a, b) = (&self.cells[first], &self.cells[second]);
            let correlation = table[usize::from(a.class)][usize::from(b.class)];
            if are_parallel || first == second {
                deviation(a) * deviation(b) * correlation
            } else {
                0.0
            }
        };
        firsts.iter().zip(seconds).map(covariance).collect()
    }

    pub fn summary(&self, gradient: &[f64]) -> GradientSummary {
        let ([mut sum, mut sizes, mut squares], mut projections) = ([0.0; 3], [0.0; AXES]);
        for (g, cell) in gradient.iter().zip(&self.cells) {
            let term = g * f64::from(cell.deviation) * self.scale;
            (sum, sizes, squares) = (sum + term, sizes + term.abs(), squares + term * term);
            projections =
                from_fn(|axis| projections[axis] + term * f64::from(cell.curvatures[axis]));
        }
        GradientSummary {
            size: if squares > 0.0 { sizes * sizes / squares } else { self.cells.len() as f64 },
            cancellation: (1.0 - sum.abs() / sizes).max(0.0),
            independent: squares,
            along_curvature: projections.iter().map(|sum| sum * sum).sum::<f64>().sqrt()
                / f64::from(CURVATURE_UNITS),
        }
    }

    fn unknown(&self, gradient: &[f64]) -> Unknown {
        let mut terms = gradient.to_vec();
        let sums = self.take_known(&mut terms, deviation, |_| 1.0);
        terms.iter_mut().zip(&self.cells).for_each(|(term, cell)| *term *= deviation(cell));
        Unknown { terms, sums }
    }

    /// Applies each part's [`super::support::Part::known`], with these weights in reading and in writing.
    /// Returns each part's weighted sum from before.
    fn take_known(
        &self,
        all: &mut [f64],
        read: impl Fn(&Cell) -> f64,
        write: impl Fn(&Cell) -> f64,
    ) -> Vec<f64> {
        let mut sums = vec![[0.0; 2]; self.parts.len()];
        for (run, place) in &self.runs {
            let terms = all[run.clone()].iter().zip(&self.cells[run.clone()]);
            sums[*place] = terms.fold(sums[*place], |[level, slope], (value, cell)| {
                [level + value * read(cell), slope + value * read(cell) * f64::from(cell.anomaly)]
            });
        }
        for (run, place) in &self.runs {
            let [level, slope] = self.parts[*place]
                .known
                .map(|row| row[0] * sums[*place][0] + row[1] * sums[*place][1]);
            for (value, cell) in all[run.clone()].iter_mut().zip(&self.cells[run.clone()]) {
                *value -= write(cell) * (level + slope * f64::from(cell.anomaly));
            }
        }
        sums.into_iter().map(|[level, _]| level).collect()
    }

    /// Sets `work` to the gradient by the independent innovations that one component is made of.
    fn whiten(
        &self,
        terms: &[f64],
        correlations: &[f64; AXES],
        amplitudes: &[f64; CLASSES],
        work: &mut [f64],
    ) {
        for ((work, term), cell) in work.iter_mut().zip(terms).zip(&self.cells) {
            *work = term * amplitudes[usize::from(cell.class)];
        }
        (0..AXES).for_each(|axis| self.sweep::<true>(work, axis, correlations[axis]));
    }

    /// The autoregression that turns innovations along an axis into values whose correlation is
    /// `rho^distance`, or its transpose.
    fn sweep<const TRANSPOSED: bool>(&self, work: &mut [f64], axis: usize, rho: f64) {
        let (stride, indices) = (self.stride(axis), &self.indices[axis]);
        if rho == 0.0 || indices.len() == 1 {
            return;
        }
        let step = |pair: &[usize]| {
            let rho = power(rho, pair[1] - pair[0]);
            [rho, (1.0 - rho * rho).sqrt()]
        };
        let mut steps: Vec<[f64; 2]> = indices.windows(2).map(step).collect();
        for seam in self.seams.iter().filter(|_| axis == self.first_axis()) {
            steps[seam - 1] = [0.0, 1.0];
        }
        for line in work.chunks_exact_mut(stride * indices.len()) {
            if TRANSPOSED && stride == 1 {
                // The commonest case, with its running sum kept in a register.
                let mut carried = line[steps.len()];
                for (at, [rho, rest]) in steps.iter().enumerate().rev() {
                    (line[at + 1], carried) = (rest * carried, line[at] + rho * carried);
                }
                line[0] = carried;
                continue;
            }
            for turn in 0..steps.len() {
                let at = if TRANSPOSED { steps.len() - 1 - turn } else { turn };
                let ([rho, rest], (slab, next)) =
                    (steps[at], line[at * stride..].split_at_mut(stride));
                for (value, next) in slab.iter_mut().zip(next) {
                    (*value, *next) = match TRANSPOSED {
                        true => (*value + rho * *next, rest * *next),
                        false => (*value, rho * *value + rest * *next),
                    };
                }
            }
        }
    }

    /// The axes whose slabs' common error matters here, with its share.
    fn slab_effects(&self) -> impl Iterator<Item = (usize, f64)> {
        let shares = self.slab_shares.map(f64::from).into_iter().enumerate();
        shares.filter(|&(axis, share)| {
            slabs::matters(share, self.cells.len() / self.indices[axis].len())
        })
    }

    fn slab_sums(&self, terms: &[f64], axis: usize) -> Vec<f64> {
        let mut sums = vec![0.0; self.indices[axis].len()];
        for (terms, slab) in terms.chunks_exact(self.stride(axis)).zip((0..sums.len()).cycle()) {
            sums[slab] += terms.iter().sum::<f64>();
        }
        sums
    }
}

#[inline(always)]
fn deviation(cell: &Cell) -> f64 {
    cell.deviation.into()
}

fn power(rho: f64, distance: usize) -> f64 {
    match distance {
        0 => 1.0,
        1 => rho,
        _ => libm::pow(rho, distance as f64),
    }
}

#[cfg(test)]
mod tests {
    use crate::field::{Cuboid, Field, Region, Synthetic, Values, dot};
    use crate::metadata::Metadata;
    use crate::support::random::Random;

    #[test]
    fn the_variance_the_covariances_and_the_pairs_are_of_one_symmetric_matrix() {
        let shape = "20x60x70".parse().unwrap();
        let [original, smooth] =
            [1, 2].map(|seed| Synthetic::Velocity.generate(shape, seed).unwrap());
        let values =
            original.values().iter().zip(smooth.values().iter()).map(|(x, e)| x + 1e-3 * e);
        let decompressed = Field::new(shape, Values::F64(values.collect())).unwrap();
        let metadata = Metadata::profile_on(&original, &decompressed, Some(shape)).unwrap();
        let region = Region::parse("2:4+7, 10:13, 5:9+12:14", shape, None).unwrap();
        let ranges = std::array::from_fn(|axis| region.ranges(axis));
        let support = metadata.error_field(&decompressed).unwrap().support(&ranges);

        let mut random = Random::new(1);
        let [a, b]: [Vec<f64>; 2] = [(); 2].map(|()| (0..54).map(|_| random.normal()).collect());
        let (of_a, of_b) = (support.covariances(&a), support.covariances(&b));
        assert!((dot(&of_a, &a) / support.variance(&a) - 1.0).abs() < 1e-12);
        assert!((dot(&of_a, &b) - dot(&of_b, &a)).abs() < 1e-12 * support.variance(&a));

        // Across a gap on each of two axes. The pairs leave out the block's known sums, of which two cells are little.
        let cells = [[0, 3, 10, 8], [0, 7, 11, 12]].map(|start| Cuboid::at(start, [1; 4]));
        let [first, second] = cells.each_ref().map(|cell| support.positions(cell).next().unwrap());
        let mut unit = vec![0.0; 54];
        unit[first] = 1.0;
        let pair = support.pair_covariances([&[first], &[second]], cells.each_ref())[0];
        assert!(pair > 0.05 * support.variance(&unit));
        assert!((support.covariances(&unit)[second] / pair - 1.0).abs() < 0.05);
    }
}
