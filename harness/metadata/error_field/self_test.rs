//! The model tried against the true errors, while they are at hand.
//!
//! Random boxes are asked for their sums and for their squared differences. How far the answers
//! miss is kept, and sets the width of later intervals.

use std::array::from_fn;

use super::covariance::GradientSummary;
use super::fit::Sampled;
use super::probes::{Probe, Site, Trial};
use crate::Result;
use crate::metadata::tails::{FACTORS, Kind, SIZE_RATIO, SIZES, Spread, Tails, bracket};
use crate::support::bytes::{Reader, Writer};
use crate::support::random::Random;
use crate::support::{stats, threads};

/// The boxes of each class of size. Large ones cost more, and a field has fewer that differ.
const BOXES: [usize; SIZES] = [2000, 2000, 1500, 500, 120];
/// Enough to outweigh handing a job to a thread.
const SITES_PER_JOB: usize = 40;

#[derive(Clone, Debug)]
pub(crate) struct Calibration {
    /// Of sums and differences, by how far correlation inflates their variance.
    sums: Tails,
    /// Of sums of squared differences, by how far their second-order part outweighs the first.
    energies: Tails,
    /// For each class of size, two things that the tables get wrong over a whole region: the deviation of
    /// the residuals' slope on the field's curvature, and the relative deviation of their variance.
    systematic: [[f32; 2]; SIZES],
}

impl Calibration {
    /// Until the self-test has run.
    pub(super) const UNTESTED: Calibration =
        Calibration { sums: Tails::NORMAL, energies: Tails::NORMAL, systematic: [[0.0; 2]; SIZES] };

    /// Of a linear QoI to which the covariance gives `variance`.
    pub fn linear(&self, variance: f64, summary: GradientSummary) -> Spread {
        self.sums.at(sum_kind(variance, summary)).times(variance.sqrt())
    }

    /// Of a QoI with a second-order part, whose expectation is `curvature`.
    pub fn quadratic(&self, variance: f64, curvature: f64, summary: GradientSummary) -> Spread {
        let of_energy = |variance: f64, summary: GradientSummary| {
            let trial = Trial { miss: 0.0, variance, curvature, summary };
            let deviation = self.energy_variance(&trial).sqrt();
            self.energies.at(energy_kind(&trial)).times(deviation.copysign(curvature))
        };
        // A gradient of one sign is like a sum's. One that cancels may be too, or be like an energy's.
        let alone = of_energy(0.0, GradientSummary { along_curvature: 0.0, ..summary });
        // The squares of so few residuals can be as good as zero.
        let alone = if summary.size <= 3.0 { alone.including(-curvature, 0.0) } else { alone };
        let as_sum = self.linear(variance, summary).plus(alone);
        as_sum.towards(of_energy(variance, summary).zip(as_sum, f64::max), summary.cancellation)
    }

    /// The deviations of the slope and of the variance, over the largest regions.
    pub(super) fn systematic(&self) -> [f32; 2] {
        self.systematic[SIZES - 1]
    }

    /// What the members' deviations are multiplied by. Their spread is all that a user sees of the tails, so
    /// it goes half-way, in the logarithm, from the sums' deviation to what their 99.7% point implies.
    /// One member serves sums of every size, so the tails are the heaviest class's.
    pub(super) fn member_gain(&self) -> f64 {
        let spreads = [0, 1, 2, 3].map(|size| self.sums.at(Kind::new(SIZE_RATIO.powi(size), 2.0)));
        let deviation = stats::mean(&spreads.map(|spread| spread.deviation));
        (deviation * spreads.iter().map(|spread| spread.below[1]).fold(deviation, f64::max)).sqrt()
    }

    /// How much heavier than a normal's the tails of a few cells' errors are.
    pub fn tails_of_few(&self) -> Spread {
        let spread = self.sums.at(Kind::new(SIZE_RATIO, 1.0));
        spread.times(1.0 / spread.deviation).zip(Spread::normal(1.0), f64::max)
    }

    fn energy_variance(&self, trial: &Trial) -> f64 {
        let (a, b, share) = bracket(&self.systematic, energy_kind(trial).position()[0]);
        trial.total_variance(from_fn(|at| f64::from(a[at]) + share * f64::from(b[at] - a[at])))
    }

    pub(super) fn fit(bricks: &[Sampled]) -> Calibration {
        let mut random = Random::new(0x5e1f_7e57);
        let (cells, mut sites) =
            (bricks.iter().map(|brick| brick.cuboid.cells()).sum(), Vec::new());
        for (size, boxes) in BOXES.into_iter().enumerate() {
            let typical = SIZE_RATIO.powi(size as i32);
            // On a small field, more boxes only repeat the others.
            for _ in 0..boxes.min((4.0 * cells as f64 / typical.sqrt()) as usize) {
                sites.push(Site::random(pick(bricks, random.below(cells)), typical, &mut random));
            }
        }
        let try_all = |sites: &&[Site]| {
            let (mut sums, mut energies) = (Vec::new(), Vec::new());
            for probe in sites.iter().copied().map(Probe::new) {
                let score = |trial: Trial| {
                    (sum_kind(trial.variance, trial.summary), trial.miss / trial.variance.sqrt())
                };
                sums.extend(probe.sums().map(score));
                energies.extend(probe.energy().filter(|trial| trial.curvature > 0.0));
            }
            (sums, energies)
        };
        let (mut sums, mut energies) = (Vec::new(), Vec::new());
        threads::each(&sites.chunks(SITES_PER_JOB).collect::<Vec<_>>(), try_all, |found| {
            sums.extend(found.0);
            energies.extend(found.1);
        });
        let mut calibration = Calibration {
            sums: Tails::fit(&sums, Spread::symmetric),
            energies: Tails::NORMAL,
            systematic: from_fn(|size| fit_systematic(&energies, size)),
        };
        let score = |trial: &Trial| {
            (energy_kind(trial), trial.miss / calibration.energy_variance(trial).sqrt())
        };
        calibration.energies =
            Tails::fit(&energies.iter().map(score).collect::<Vec<_>>(), Spread::skewed);
        calibration
    }

    pub(super) fn write(&self, writer: &mut Writer) {
        self.sums.write(writer, true);
        self.energies.write(writer, false);
        FACTORS.write(writer, self.systematic.as_flattened());
    }

    pub(super) fn read(reader: &mut Reader) -> Result<Calibration> {
        let (sums, energies) = (Tails::read(reader, true)?, Tails::read(reader, false)?);
        let systematic = FACTORS.read(reader, 2 * SIZES)?;
        Ok(Calibration {
            sums,
            energies,
            systematic: from_fn(|size| systematic.as_chunks().0[size]),
        })
    }
}

/// The brick that holds the `cell`th of all their cells.
fn pick<'a, 'b>(bricks: &'b [Sampled<'a>], mut cell: usize) -> &'b Sampled<'a> {
    let holds = |brick: &&Sampled| {
        let is_inside = cell < brick.cuboid.cells();
        cell = cell.wrapping_sub(brick.cuboid.cells());
        is_inside
    };
    bricks.iter().find(holds).expect("the cell is one of theirs")
}

fn sum_kind(variance: f64, summary: GradientSummary) -> Kind {
    Kind::new(summary.size, variance / summary.independent)
}

/// With white residuals, the ratio is twice their deviation over that of the field's own differences.
fn energy_kind(trial: &Trial) -> Kind {
    let size = trial.summary.size;
    Kind::new(size, 4.0 * trial.curvature / (size * trial.variance).sqrt())
}

impl Trial {
    fn total_variance(&self, [slope, variance]: [f64; 2]) -> f64 {
        self.variance
            + (slope * self.summary.along_curvature).powi(2)
            + (variance * self.curvature).powi(2)
    }
}

/// The systematic errors under which one class's misses are most likely, if they follow Student's t.
fn fit_systematic(trials: &[Trial], size: usize) -> [f32; 2] {
    /// Few enough that an outlier does not decide the fit. The tails are measured afterwards.
    const FREEDOM: i32 = 6;
    /// A class with fewer trials takes in the nearest others, and one with more needs no more.
    const TRIALS: usize = 300;
    let distance = |trial: &&Trial| (energy_kind(trial).position()[0] - size as f64).abs().max(0.5);
    let mut near: Vec<&Trial> = trials.iter().collect();
    near.sort_by_cached_key(|trial| distance(trial).to_bits());
    near.truncate(TRIALS);
    let cost = |systematic: [f64; 2]| {
        let of_trial = |trial: &&Trial| {
            let variance = trial.total_variance(systematic);
            let excess = 1.0 + trial.miss.powi(2) / variance / f64::from(FREEDOM - 2);
            stats::rough_log(variance) + f64::from(FREEDOM + 1) * stats::rough_log(excess)
        };
        near.iter().map(of_trial).sum::<f64>()
    };
    // From the largest down, which is what a field with no trials then gets.
    let ladder = |top: f64| (0..12).map(move |step| top / 1.5f64.powi(step));
    let pairs = ladder(1.0).flat_map(|slope| ladder(2.0).map(move |variance| [slope, variance]));
    let best =
        pairs.map(|systematic| (cost(systematic), systematic)).min_by(|a, b| a.0.total_cmp(&b.0));
    best.map_or([0.0; 2], |(_, systematic)| systematic.map(|slip| FACTORS.round(slip)))
}
