//! How the residuals of nearby cells are correlated: a sum of separable exponential components.
//!
//! Each component has a correlation length on each axis, and a share of the variance in each class
//! of persistence. They are fitted to the variances of sums and differences over random boxes.

use std::array::from_fn;

use super::cells::Cells;
use crate::Result;
use crate::field::{AXES, Cuboid, Index, SummedArea};
use crate::metadata::Grid;
use crate::metadata::quantiser::Quantiser;
use crate::support::bytes::{Reader, Writer};
use crate::support::random::Random;

/// White, short and long errors, and two that persist along only some axes.
pub(super) const COMPONENTS: usize = 5;
/// The persistences at which one class ends and the next begins.
const CLASS_EDGES: [f32; 4] = [0.05, 0.2, 0.45, 0.7];
pub(super) const CLASSES: usize = CLASS_EDGES.len() + 1;
/// The correlations of neighbours that a component may have: negative, none, and then lengths of about
/// 1, 2.5, 6, 15, 50 and 300 cells.
const CORRELATIONS: [f64; 8] = [-0.3, 0.0, 0.37, 0.67, 0.85, 0.935, 0.98, 0.9967];
/// Steps of 2^(1/4), from 2^-14 to 3.4. Even the least share matters if it lasts over 10^4 cells.
const SHARES: Quantiser = Quantiser::log(6, 1.0 / 16384.0, 1.189_207_115_002_721);
/// Enough shapes to tell the components apart on four axes.
const SHAPES: usize = 256;

#[derive(Clone, Debug)]
pub(super) struct Correlation {
    /// For each component and axis, an index into [`CORRELATIONS`].
    codes: [[usize; AXES]; COMPONENTS],
    shares: [[f32; CLASSES]; COMPONENTS],
}

/// A box to add up, or with an axis two adjacent boxes to subtract.
#[derive(Clone, Copy)]
struct Pattern {
    extents: Index,
    contrast: Option<usize>,
}

/// The boxes of one pattern whose cells are mostly of one class.
#[derive(Clone, Copy, Default)]
struct Group {
    count: f64,
    /// Each is a total over the boxes.
    squares: f64,
    classes: [f64; CLASSES],
}

/// A brick's standardised residuals.
pub(super) struct Scores {
    pub brick: Cuboid,
    grid: Grid,
    cells: Cells,
    /// Their sums, and the counts of the valid cells.
    table: SummedArea<f64, 2>,
}

/// What the boxes have shown so far.
pub(super) struct Evidence {
    patterns: Vec<(Pattern, [Group; CLASSES])>,
}

#[inline(always)]
pub(super) fn class_of(persistence: f32) -> u8 {
    CLASS_EDGES.iter().map(|&edge| u8::from(persistence > edge)).sum()
}

/// A class's entry, by choices, which unlike an index make a vector loop.
#[inline(always)]
pub(super) fn pick<T: Copy>(entries: &[T; CLASSES], class: u8) -> T {
    let mut picked = entries[0];
    for other in 1..CLASSES as u8 {
        picked = if class == other { entries[usize::from(other)] } else { picked };
    }
    picked
}

/// The correlation at a distance, from that of neighbours.
pub(super) fn power(rho: f64, distance: usize) -> f64 {
    match distance {
        0 => 1.0,
        1 => rho,
        _ => libm::pow(rho, distance as f64),
    }
}

/// Of consecutive cells of unit variance, whose neighbours have the correlation `rho`.
pub(super) fn variance_of_sum(rho: f64, cells: usize) -> f64 {
    let (n, rest) = (cells as f64, 1.0 - rho);
    n * (1.0 + rho) / rest - 2.0 * rho * (1.0 - libm::pow(rho, n)) / (rest * rest)
}

impl Correlation {
    pub fn white() -> Correlation {
        let shares = from_fn(|component| [SHARES.round(f64::from(component == 0)); CLASSES]);
        Correlation { codes: [[1; AXES]; COMPONENTS], shares }
    }

    /// Each component's correlation of neighbours on each axis, and its share of each class's deviation.
    pub fn components(&self) -> impl Iterator<Item = ([f64; AXES], [f64; CLASSES])> {
        self.codes.iter().zip(&self.shares).map(|(codes, shares)| {
            (codes.map(|code| CORRELATIONS[code]), shares.map(|share| f64::from(share).sqrt()))
        })
    }

    pub fn write(&self, writer: &mut Writer) {
        let codes: Vec<u32> = self.codes.as_flattened().iter().map(|&code| code as u32).collect();
        writer.packed(&codes, CORRELATIONS.len().ilog2());
        SHARES.write(writer, self.shares.as_flattened());
    }

    pub fn read(reader: &mut Reader) -> Result<Correlation> {
        let codes = reader.packed(COMPONENTS * AXES, CORRELATIONS.len().ilog2())?;
        let shares = SHARES.read(reader, COMPONENTS * CLASSES)?;
        Ok(Correlation {
            codes: from_fn(|component| from_fn(|axis| codes[component * AXES + axis] as usize)),
            shares: from_fn(|component| from_fn(|class| shares[component * CLASSES + class])),
        })
    }
}

impl Pattern {
    /// As in questions, an axis is often one cell thick and sometimes whole. Else it is even in the logarithm.
    fn random(within: Index, random: &mut Random) -> Pattern {
        let mut extents = within.map(|length| match random.below(10) {
            0..4 => 1,
            4 => length,
            _ => libm::pow(length as f64, random.uniform()).round() as usize,
        });
        let long: Vec<usize> = (0..AXES).filter(|&axis| within[axis] > 1).collect();
        let contrast = long.get(random.below(3 * long.len().max(1))).copied();
        if let Some(axis) = contrast {
            extents[axis] = extents[axis].min(within[axis] / 2);
        }
        Pattern { extents, contrast }
    }

    fn hull(&self) -> Index {
        from_fn(|axis| self.extents[axis] << usize::from(self.contrast == Some(axis)))
    }

    /// One axis's factor of the pattern's variance, for each of [`CORRELATIONS`].
    fn variances(&self, axis: usize) -> [f64; CORRELATIONS.len()] {
        CORRELATIONS.map(|rho| {
            let of_sum = |cells: usize| variance_of_sum(rho, cells);
            match self.contrast == Some(axis) {
                true => 4.0 * of_sum(self.extents[axis]) - of_sum(2 * self.extents[axis]),
                false => of_sum(self.extents[axis]),
            }
        })
    }

    /// The share of the pattern's variance that the known block sums leave, if the residuals are white.
    fn unknown_share(&self, grid: &Grid, hull: &Cuboid) -> f64 {
        let known = |axis: usize| {
            let (start, end, side) = (hull.start[axis], hull.end[axis], grid.block[axis]);
            let middle = start + self.extents[axis];
            let of_block = |block: usize| {
                let (from, to) =
                    (block * side, ((block + 1) * side).min(grid.shape.padded()[axis]));
                let common = |a: usize, b: usize| b.min(to).saturating_sub(a.max(from)) as f64;
                (common(start, middle) - common(middle, end)).powi(2) / (to - from) as f64
            };
            (start / side..end.div_ceil(side)).map(of_block).sum::<f64>() / (end - start) as f64
        };
        1.0 - (0..AXES).map(known).product::<f64>()
    }
}

impl Scores {
    pub fn new(brick: Cuboid, cells: Cells, errors: &[f32], grid: Grid) -> Scores {
        // An outlier says that its variance was wrong, which is for the self-test to find.
        let entry = |((error, mean), &deviation): ((&f32, &f32), &f32)| {
            let score = f64::from((error - mean) / deviation).clamp(-6.0, 6.0);
            if deviation > 0.0 { [score, 1.0] } else { [0.0; 2] }
        };
        let entries = errors.iter().zip(&cells.means).zip(&cells.deviations).map(entry);
        Scores {
            brick,
            grid,
            table: SummedArea::new(grid.shape.resized(brick.extents()), entries),
            cells,
        }
    }
}

impl Evidence {
    pub fn new(brick: Index, random: &mut Random) -> Evidence {
        let pattern = |_| (Pattern::random(brick, random), [Group::default(); CLASSES]);
        Evidence { patterns: (0..SHAPES).map(pattern).collect() }
    }

    /// Tries each pattern at `boxes` places in a brick.
    pub fn add(
        &mut self,
        Scores { brick, grid, cells, table }: &Scores,
        boxes: usize,
        random: &mut Random,
    ) {
        /// A box's classes are estimated from this many of its cells.
        const CELLS: usize = 6;
        let shape = table.shape();
        for (pattern, groups) in &mut self.patterns {
            let extents = pattern.hull();
            let fits = (0..AXES).all(|axis| extents[axis] <= shape.padded()[axis]);
            // Boxes that overlap would only repeat each other.
            let room = if fits { 4 * shape.cells() / extents.iter().product::<usize>() } else { 0 };
            for _ in 0..boxes.min(room) {
                let hull = Cuboid::random(shape, extents, random);
                let ([mut sum, valid], _) = table.sum(&hull);
                if pattern.contrast.is_some() {
                    let half = Cuboid::at(hull.start, pattern.extents);
                    sum -= 2.0 * table.sum(&half).0[0];
                }
                let start = from_fn(|axis| brick.start[axis] + hull.start[axis]);
                let unknown = pattern.unknown_share(grid, &Cuboid::at(start, extents));
                let share = valid / hull.cells() as f64;
                let mut classes = [0.0; CLASSES];
                for _ in 0..CELLS {
                    let at = from_fn(|axis| hull.start[axis] + random.below(extents[axis]));
                    let cell = shape.offset(at);
                    classes[usize::from(cells.classes[cell])] +=
                        f64::from(cells.deviations[cell] > 0.0);
                }
                let seen: f64 = classes.iter().sum();
                // Under a mask, a sum's variance is known only to within its valid share.
                if share >= 0.5 && unknown >= 0.1 && seen > 0.0 {
                    let mean: f64 =
                        classes.iter().zip(0..).map(|(n, class)| n * f64::from(class)).sum();
                    let group = &mut groups[(mean / seen).round() as usize];
                    group.count += 1.0;
                    group.squares += sum * sum / (unknown * share);
                    group.classes = from_fn(|class| group.classes[class] + classes[class] / seen);
                }
            }
        }
    }

    /// Maximises a normal likelihood: the shares by multiplicative updates, and the lengths by trying
    /// each one step up and down.
    pub fn fit(&self) -> Correlation {
        const SWEEPS: usize = 6;
        let likelihood = Likelihood::new(self);
        let mut best = Candidate {
            codes: [[1; AXES], [2; AXES], [1, 1, 4, 4], [5, 5, 1, 1], [4; AXES]],
            shares: [0.5, 0.2, 0.05, 0.05, 0.05].map(|share| [share; CLASSES]),
            cost: 0.0,
        };
        best = likelihood.refit(best, 20);
        let axes = (0..AXES).filter(|&axis| self.patterns.iter().any(|(p, _)| p.hull()[axis] > 1));
        let axes: Vec<usize> = axes.collect();
        for (component, &axis) in (0..SWEEPS * COMPONENTS)
            .flat_map(|turn| axes.iter().map(move |axis| (turn % COMPONENTS, axis)))
        {
            let (from, code) = (best, best.codes[component][axis]);
            best = likelihood.refit(from, 2);
            for code in [code.wrapping_sub(1), code + 1]
                .into_iter()
                .filter(|&code| code < CORRELATIONS.len())
            {
                let mut changed = from;
                changed.codes[component][axis] = code;
                let changed = likelihood.refit(changed, 2);
                best = if changed.cost < best.cost { changed } else { best };
            }
        }
        let Candidate { codes, shares, .. } = likelihood.refit(best, 20);
        Correlation { codes, shares: shares.map(|shares| shares.map(|share| SHARES.round(share))) }
    }
}

#[derive(Clone, Copy)]
struct Candidate {
    codes: [[usize; AXES]; COMPONENTS],
    shares: [[f64; CLASSES]; COMPONENTS],
    cost: f64,
}

struct Likelihood {
    /// Each pattern's [`Pattern::variances`], with its groups as means over their boxes.
    patterns: Vec<([[f64; CORRELATIONS.len()]; AXES], Vec<Group>)>,
}

impl Likelihood {
    fn new(evidence: &Evidence) -> Likelihood {
        let mean = |group: &Group| Group {
            count: group.count,
            squares: group.squares / group.count,
            classes: group.classes.map(|total| total / group.count),
        };
        // One single cell of each class, as the tables describe it, settles a class that no box met.
        let prior = |class: usize| Group {
            count: 1.0,
            squares: 1.0,
            classes: from_fn(|other| f64::from(other == class)),
        };
        let patterns = evidence.patterns.iter().map(|(pattern, groups)| {
            let groups = groups.iter().filter(|group| group.count > 0.0);
            (from_fn(|axis| pattern.variances(axis)), groups.map(mean).collect())
        });
        let priors = ([[1.0; CORRELATIONS.len()]; AXES], (0..CLASSES).map(prior).collect());
        Likelihood { patterns: patterns.chain([priors]).collect() }
    }

    /// Updates the shares, and gives the cost of the result.
    fn refit(&self, mut candidate: Candidate, updates: usize) -> Candidate {
        for update in 0..=updates {
            let [mut observed, mut expected] = [[[1e-9; CLASSES]; COMPONENTS]; 2];
            candidate.cost = 0.0;
            for (variances, groups) in &self.patterns {
                let of_components: [f64; COMPONENTS] = candidate
                    .codes
                    .map(|codes| (0..AXES).map(|axis| variances[axis][codes[axis]]).product());
                let of_classes: [f64; CLASSES] = from_fn(|class| {
                    (0..COMPONENTS).map(|k| of_components[k] * candidate.shares[k][class]).sum()
                });
                let [mut seen, mut due] = [[0.0; CLASSES]; 2];
                for group in groups {
                    let variance: f64 =
                        (0..CLASSES).map(|c| group.classes[c] * of_classes[c]).sum();
                    let (weight, ratio) = (group.count / variance, group.squares / variance);
                    due = from_fn(|class| due[class] + weight * group.classes[class]);
                    seen = from_fn(|class| seen[class] + weight * ratio * group.classes[class]);
                    if update == updates {
                        candidate.cost += group.count * (libm::log(variance) + ratio);
                    }
                }
                for (k, class) in (0..COMPONENTS).flat_map(|k| (0..CLASSES).map(move |c| (k, c))) {
                    observed[k][class] += of_components[k] * seen[class];
                    expected[k][class] += of_components[k] * due[class];
                }
            }
            if update < updates {
                let next =
                    |k: usize, c: usize| candidate.shares[k][c] * observed[k][c] / expected[k][c];
                candidate.shares = from_fn(|k| from_fn(|class| next(k, class).max(1e-5)));
            }
        }
        candidate
    }
}
