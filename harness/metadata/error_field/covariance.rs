//! The covariance of the residuals on a support, applied in time that grows with its cells.

use std::array::from_fn;

use super::bands;
use super::cells::Cells;
use super::correlation::{CLASSES, pick, power};
use super::features::CURVATURE_UNITS;
use super::positions::Positions;
use super::slabs;
use super::support::Support;
use crate::field::{AXES, Cuboid, dot, sum, sum_and_size};
use crate::support::simd;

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
    pub fn variance(&self, gradient: Vec<f64>) -> f64 {
        self.variance_of(self.unknown(self.times_deviations(gradient)))
    }

    /// [`Support::variance`], with what else an interval needs. An empty gradient is zero.
    pub fn assess(&self, gradient: Vec<f64>) -> (f64, GradientSummary) {
        let terms = self.times_deviations(gradient);
        let summary = self.summary(&terms);
        (if terms.is_empty() { 0.0 } else { self.variance_of(self.unknown(terms)) }, summary)
    }

    fn variance_of(&self, Unknown { terms, sums }: Unknown) -> f64 {
        let mut variance: f64 =
            self.parts.iter().zip(sums).map(|(part, sum)| part.rounding * sum * sum).sum();
        variance += self.variance_of_components(&terms);
        for (axis, share) in self.slab_effects() {
            let sums = self.slab_sums(&terms, axis);
            variance += share * dot(&sums, &sums);
        }
        variance * self.scale * self.scale
    }

    /// Of two such sums, from the variances of their sum and difference.
    pub fn covariance(&self, a: &[f64], b: &[f64]) -> f64 {
        if a == b {
            return self.variance(a.to_vec());
        }
        // At equal sizes, neither is lost in the other's rounding.
        let [first, second] = [a, b].map(|gradient| sum_and_size(gradient)[1]);
        if first == 0.0 || second == 0.0 {
            return 0.0;
        }
        let [together, apart] = [1.0, -1.0].map(|sign| {
            let (per_first, per_second) = (1.0 / first, sign / second);
            self.variance(simd::collect(
                a.iter().zip(b).map(move |(a, b)| a * per_first + b * per_second),
            ))
        });
        0.25 * (together - apart) * first * second
    }

    /// Each cell's covariance with the sum of `gradient` times the residuals.
    pub fn covariances(&self, gradient: Vec<f64>) -> Vec<f64> {
        let Unknown { terms, sums } = self.unknown(self.times_deviations(gradient));
        let (classes, mut totals) = (&self.cells.classes, vec![0.0; terms.len()]);
        for (correlations, amplitudes) in &self.components {
            let amplitudes = simd::collect(classes.iter().map(|&class| pick(amplitudes, class)));
            let mut work = simd::collect(
                terms.iter().zip(&amplitudes).map(|(term, amplitude)| term * amplitude),
            );
            (0..AXES).for_each(|axis| self.correlate(&mut work, axis, correlations[axis]));
            let parts = work.iter().zip(&amplitudes);
            simd::each(totals.iter_mut().zip(parts), |(total, (work, amplitude))| {
                *total += work * amplitude
            });
        }
        for (axis, share) in self.slab_effects() {
            let sums = self.slab_sums(&terms, axis);
            for (totals, sum) in totals.chunks_exact_mut(self.stride(axis)).zip(sums.iter().cycle())
            {
                totals.iter_mut().for_each(|total| *total += share * sum);
            }
        }
        // The transpose of what `unknown` did.
        let mut totals = self.times_deviations(totals);
        self.take_known(&mut totals, |part| self.parts[part].rounding * sums[part]);
        let squared_scale = self.scale * self.scale;
        simd::each(totals.iter_mut(), move |total| *total *= squared_scale);
        totals
    }

    /// The covariance of the residuals at each pair of positions, which run in step through two boxes.
    pub fn pair_covariances(
        &self,
        [firsts, seconds]: [&Positions; 2],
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
        let (table, cells) = (table, &self.cells);
        let (deviations, classes) = (firsts.of(&cells.deviations), firsts.of(&cells.classes));
        let own = deviations.iter().zip(&*classes);
        if a == b {
            let diagonal = from_fn(|class| table[class][class]);
            return simd::collect(own.map(move |(&deviation, &class)| {
                f64::from(deviation).powi(2) * pick(&diagonal, class)
            }));
        }
        let (deviations, classes) = (seconds.of(&cells.deviations), seconds.of(&cells.classes));
        let covariance = |((&a, &class), (&b, &other)): ((&f32, &u8), (&f32, &u8))| {
            f64::from(a) * f64::from(b) * table[usize::from(class)][usize::from(other)]
        };
        let mut covariances: Vec<f64> =
            own.zip(deviations.iter().zip(&*classes)).map(covariance).collect();
        if !are_parallel {
            let pairs = covariances.iter_mut().zip(firsts.iter().zip(seconds.iter()));
            pairs
                .filter(|(_, (first, second))| first != second)
                .for_each(|(covariance, _)| *covariance = 0.0);
        }
        covariances
    }

    fn summary(&self, terms: &[f64]) -> GradientSummary {
        let ([total, sizes], squares, scale) = (sum_and_size(terms), dot(terms, terms), self.scale);
        let curvatures = self.cells.curvatures.iter().filter(|_| !terms.is_empty());
        let projections = curvatures.map(|curvatures| dot(curvatures, terms).powi(2));
        GradientSummary {
            size: if squares > 0.0 { sizes * sizes / squares } else { self.cells.len() as f64 },
            cancellation: (1.0 - total.abs() / sizes).max(0.0),
            independent: squares * scale * scale,
            along_curvature: scale * projections.sum::<f64>().sqrt() / f64::from(CURVATURE_UNITS),
        }
    }

    fn times_deviations(&self, mut gradient: Vec<f64>) -> Vec<f64> {
        let cells = gradient.iter_mut().zip(&self.cells.deviations);
        simd::each(cells, |(slope, &deviation)| *slope *= f64::from(deviation));
        gradient
    }

    fn unknown(&self, mut terms: Vec<f64>) -> Unknown {
        let sums = self.take_known(&mut terms, |_| 0.0);
        Unknown { terms, sums }
    }

    /// Applies each part's [`super::support::Part::known`] to some terms that have the deviations as a factor,
    /// and gives it back a multiple of the deviations. Returns each part's sum from before.
    fn take_known(&self, terms: &mut [f64], given: impl Fn(usize) -> f64) -> Vec<f64> {
        let Cells { deviations, anomalies, .. } = &self.cells;
        let sums = bands::sums(&self.bands, |row| terms[row].iter().copied());
        let products = bands::sums(&self.bands, |row| {
            let cells = terms[row.clone()].iter().zip(&anomalies[row]);
            cells.map(|(term, &anomaly)| term * f64::from(anomaly))
        });
        let known =
            |part: usize| self.parts[part].known.map(|[a, b]| a * sums[part] + b * products[part]);
        for band in &self.bands {
            let levels = band.spread(|part| known(part)[0] - given(part));
            let slopes = band.spread(|part| known(part)[1]);
            for row in band.rows() {
                let cells = deviations[row.clone()].iter().zip(&anomalies[row.clone()]);
                let lines = cells.zip(levels.iter().zip(&slopes));
                simd::each(
                    terms[row].iter_mut().zip(lines),
                    |(term, ((&deviation, &anomaly), (level, slope)))| {
                        *term -= f64::from(deviation) * (level + slope * f64::from(anomaly))
                    },
                );
            }
        }
        sums
    }

    /// Multiplies by the matrix of `rho^distance` along an axis: a recursion there, and one back.
    fn correlate(&self, work: &mut [f64], axis: usize, rho: f64) {
        let stride = self.stride(axis);
        let steps: Vec<f64> =
            self.gaps(axis).map(|gap| gap.map_or(0.0, |gap| power(rho, gap))).collect();
        if steps.iter().all(|&rho| rho == 0.0) {
            return;
        }
        for line in work.chunks_exact_mut(stride * steps.len()) {
            if stride == 1 {
                // The running sum stays in a register.
                let mut carried = 0.0;
                for (value, rho) in line.iter_mut().zip(&steps) {
                    carried = *value + rho * carried;
                    *value = carried;
                }
                for (value, rho) in line.iter_mut().zip(&steps[1..]).rev() {
                    carried = (1.0 - rho * rho) * *value + rho * carried;
                    *value = carried;
                }
                continue;
            }
            for (at, &rho) in steps[1..].iter().enumerate() {
                let (slab, next) = line[at * stride..].split_at_mut(stride);
                simd::add(next, rho, slab);
            }
            for (at, &rho) in steps[1..].iter().enumerate().rev() {
                let (slab, next) = line[at * stride..].split_at_mut(stride);
                simd::each(slab.iter_mut().zip(&*next), move |(value, next)| {
                    *value = (1.0 - rho * rho) * *value + rho * next
                });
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
        for line in terms.chunks_exact(self.stride(axis) * sums.len()) {
            match self.stride(axis) {
                1 => simd::add(&mut sums, 1.0, line),
                stride => sums
                    .iter_mut()
                    .zip(line.chunks_exact(stride))
                    .for_each(|(total, slab)| *total += sum(slab)),
            }
        }
        sums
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
        let (of_a, of_b) = (support.covariances(a.clone()), support.covariances(b.clone()));
        assert!((dot(&of_a, &a) / support.variance(a.clone()) - 1.0).abs() < 1e-12);
        assert!((dot(&of_a, &b) - dot(&of_b, &a)).abs() < 1e-12 * support.variance(a.clone()));
        assert!(
            (support.covariance(&a, &b) - dot(&of_a, &b)).abs()
                < 1e-12 * support.variance(a.clone())
        );

        // Across a gap on each of two axes. The pairs leave out the block's known sums, of which two cells are little.
        let cells = [[0, 3, 10, 8], [0, 7, 11, 12]].map(|start| Cuboid::at(start, [1; 4]));
        let positions = cells.each_ref().map(|cell| support.positions(cell));
        let [first, second] = positions.each_ref().map(|cell| cell.iter().next().unwrap());
        let mut unit = vec![0.0; 54];
        unit[first] = 1.0;
        let pair = support.pair_covariances(positions.each_ref(), cells.each_ref())[0];
        assert!(pair > 0.05 * support.variance(unit.clone()));
        assert!((support.covariances(unit.clone())[second] / pair - 1.0).abs() < 0.05);
    }
}
