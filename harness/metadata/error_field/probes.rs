//! Questions whose true answers are known, for the self-test.

use std::array::from_fn;

use super::covariance::GradientSummary;
use super::fit::Sampled;
use super::positions::Positions;
use super::support::Support;
use crate::field::{AXES, Cuboid, Index, dot, sum};
use crate::support::random::Random;
use crate::support::simd;

/// A first difference, a second difference and a Laplacian: each weight after its steps along two axes.
const STENCILS: [&Stencil; 3] = [
    &[([0, 0], -1.0), ([1, 0], 1.0)],
    &[([0, 0], 1.0), ([1, 0], -2.0), ([2, 0], 1.0)],
    &[([0, 1], 1.0), ([1, 0], 1.0), ([1, 1], -4.0), ([1, 2], 1.0), ([2, 1], 1.0)],
];
const IDENTITY: &Stencil = &[([0, 0], 1.0)];

type Stencil = [([usize; 2], f64)];

/// A question's miss, and what the model made of it.
pub(super) struct Trial {
    /// The original's answer less its expectation.
    pub miss: f64,
    /// Of the first-order part.
    pub variance: f64,
    /// The expectation of the second-order part.
    pub curvature: f64,
    pub summary: GradientSummary,
}

/// A random box in a brick, and a stencil.
#[derive(Clone, Copy)]
pub(super) struct Site<'a> {
    sampled: &'a Sampled<'a>,
    cuboid: Cuboid,
    /// With the cells that the stencil reaches from it.
    hull: Cuboid,
    axes: [usize; 2],
    /// Empty if the field has no room for one.
    stencil: &'static Stencil,
}

/// A site, with the truth about its cells.
pub(super) struct Probe<'a> {
    site: Site<'a>,
    support: Support,
    /// The expected originals, and the originals less those, which are NaN where masked.
    estimates: Vec<f64>,
    departures: Vec<f64>,
}

impl<'a> Site<'a> {
    /// A line, slab or box of about `cells` cells.
    pub fn random(sampled: &'a Sampled<'a>, cells: f64, random: &mut Random) -> Site<'a> {
        let brick = &sampled.cuboid;
        let mut room = brick.extents();
        let mut axes: Vec<usize> = (0..AXES).filter(|&axis| room[axis] > 1).collect();
        random.shuffle(&mut axes);
        let across = [0, 1].map(|at| axes.get(at).copied().unwrap_or(at));
        let margins = |stencil: &Stencil| {
            [0, 1].map(|at| stencil.iter().map(|(steps, _)| steps[at]).max().unwrap_or(0))
        };
        let fits = |stencil: &&Stencil| (0..2).all(|at| margins(stencil)[at] < room[across[at]]);
        // Half are first differences, which is what is asked most.
        let stencil = STENCILS[..=random.below(4).saturating_sub(1)]
            .iter()
            .copied()
            .rfind(fits)
            .unwrap_or_default();
        (0..2).for_each(|at| room[across[at]] -= margins(stencil)[at]);
        random.shuffle(&mut axes);
        let extents = share_out(cells * (0.5 + random.uniform()), &axes, room, random);
        let start =
            from_fn(|axis| brick.start[axis] + random.below(room[axis] - extents[axis] + 1));
        let (cuboid, mut hull) = (Cuboid::at(start, extents), Cuboid::at(start, extents));
        (0..2).for_each(|at| hull.end[across[at]] += margins(stencil)[at]);
        Site { sampled, cuboid, hull, axes: across, stencil }
    }
}

impl<'a> Probe<'a> {
    pub fn new(site: Site<'a>) -> Probe<'a> {
        let (Sampled { field, trip, .. }, hull) = (site.sampled, site.hull);
        let support = field.box_support(&hull);
        let [mut departures, mut estimates] = trip.framed().map(|values| values.widened(&hull));
        let (cells, scale) = (estimates.iter_mut().zip(&mut departures), support.scale);
        simd::each(cells.zip(&support.cells.means), move |((estimate, departure), &mean)| {
            *estimate -= f64::from(mean) * scale;
            *departure -= *estimate;
        });
        Probe { site, support, estimates, departures }
    }

    /// The box's sum. If it is one cell thick, also the sum of the stencil: a difference of slabs.
    pub fn sums(&self) -> impl Iterator<Item = Trial> {
        let is_slab =
            self.site.cuboid.extents()[self.site.axes[0]] == 1 && !self.site.stencil.is_empty();
        [IDENTITY, self.site.stencil].into_iter().take(1 + usize::from(is_slab)).map(|stencil| {
            let mut gradient = vec![0.0; self.estimates.len()];
            for ((_, weight), positions) in stencil.iter().zip(self.taps(stencil)) {
                positions.add(&mut gradient, *weight, &vec![1.0; positions.len()]);
            }
            self.trial(gradient)
        })
    }

    /// The sum of the stencil's squares, in units of the error scale.
    pub fn energy(&self) -> Option<Trial> {
        let (stencil, taps) = (self.site.stencil, self.taps(self.site.stencil));
        let (cells, per_scale) = (taps.first()?.len(), 1.0 / self.support.scale);
        let [estimates, departures] = [&self.estimates, &self.departures].map(|all| {
            let mut sums = vec![0.0; cells];
            for (&(_, weight), taps) in stencil.iter().zip(&taps) {
                simd::add(&mut sums, weight, &taps.of(all));
            }
            sums
        });
        let (mut gradient, energy) =
            (vec![0.0; self.estimates.len()], dot(&departures, &departures));
        for ((_, weight), taps) in stencil.iter().zip(&taps) {
            taps.add(&mut gradient, 2.0 * weight * per_scale, &estimates);
        }
        let term = |(a, b): (usize, usize)| {
            let boxes = [a, b].map(|tap| {
                let mut start = [0; AXES];
                (0..2).for_each(|at| start[self.site.axes[at]] += stencil[tap].0[at]);
                Cuboid::at(start, [1; AXES])
            });
            let total = sum(&self.support.pair_covariances([&taps[a], &taps[b]], boxes.each_ref()));
            total * stencil[a].1 * stencil[b].1 * if a == b { 1.0 } else { 2.0 }
        };
        let expected: f64 =
            (0..taps.len()).flat_map(|a| (0..=a).map(move |b| (a, b))).map(term).sum();
        let linear = self.trial(gradient);
        let miss = linear.miss + (energy - expected) * per_scale;
        Some(Trial { miss, curvature: expected * per_scale, ..linear })
    }

    /// The box's positions, moved along by each step of a stencil, where none of those is masked.
    fn taps(&self, stencil: &Stencil) -> Vec<Positions> {
        let [first, second] = self.site.axes.map(|axis| self.support.stride(axis));
        let shifts: Vec<usize> = stencil.iter().map(|([a, b], _)| a * first + b * second).collect();
        let all = self.support.positions(&self.site.cuboid);
        let mut is_masked = vec![false; all.len()];
        for &shift in &shifts {
            let departures = all.shifted(shift).of(&self.departures);
            simd::each(is_masked.iter_mut().zip(&*departures), |(flag, departure)| {
                *flag |= departure.is_nan()
            });
        }
        let positions = all.without(&is_masked);
        shifts.iter().map(|&shift| positions.shifted(shift)).collect()
    }

    fn trial(&self, gradient: Vec<f64>) -> Trial {
        let terms = gradient.iter().zip(&self.departures);
        let miss = sum(&simd::collect(
            terms.map(|(&g, departure)| if g == 0.0 { 0.0 } else { g * departure }),
        ));
        let (variance, summary) = self.support.assess(gradient);
        Trial { miss, variance, curvature: 0.0, summary }
    }
}

/// Extents with about this many cells. Each axis in turn takes none, some or all of what is left, and then
/// they take back what did not fit.
fn share_out(mut cells: f64, axes: &[usize], room: Index, random: &mut Random) -> Index {
    let mut extents = [1; AXES];
    for (turn, &axis) in axes.iter().chain(axes.iter().rev()).enumerate() {
        let share =
            if turn < axes.len() { (2.0 * random.uniform() - 0.5).clamp(0.0, 1.0) } else { 1.0 };
        let grown = (extents[axis] as f64 * libm::pow(cells.max(1.0), share)).round() as usize;
        cells *= extents[axis] as f64 / grown.min(room[axis]) as f64;
        extents[axis] = grown.min(room[axis]);
    }
    extents
}
