//! One pass over the cells, a chunk at a time: the mean of each sum, and its gradient by every original.

use std::collections::BTreeMap;

use super::Placed;
use super::affine::{Affine, Inputs};
use super::remainder::Remainders;
use super::rules;
use super::sources::{Case, Errors, Gradient, Source, Sources};
use crate::Result;
use crate::field::{Cuboid, sum};
use crate::metadata::Positions;
use crate::propagate::refined::STRONGLY_RELATED;
use crate::propagate::{Warning, Warnings};
use crate::qoi::{ByNode, ByRegister, Node, Pass, Register, Total};
use crate::support::simd;

/// Cells at a time: enough to hide the allocations, and few enough for the second-level cache.
const CHUNK: usize = 2048;

/// The uncertain inputs of one chunk. Views and scalars are numbered as their registers, and
/// remainders come after.
struct Chunk<'c, 'a> {
    sources: &'c mut Sources<'a>,
    shared: &'c Shared,
    /// For each view of a field, where its cells are in that field's support.
    positions: Vec<Positions>,
    /// Each view's box in the chunk's tile.
    cuboids: &'c [Cuboid],
    remainders: Vec<Remainders>,
    known: BTreeMap<[usize; 2], Option<Vec<f64>>>,
}

/// What is the same for all of a pass's chunks.
struct Shared {
    /// For each view, which of the sources' errors it reads; `None` for weights.
    errors: Vec<Option<usize>>,
    /// For each scalar, its covariance with every original, and with each scalar up to itself.
    scalars: Vec<(Gradient, Vec<f64>)>,
}

/// What has been added up for one sum.
#[derive(Default)]
struct Tally {
    mean: Total,
    source: Source,
    by_scalars: Vec<f64>,
}

/// Sets the pass's sums and count in `nodes`.
pub(super) fn run(
    pass: &Pass,
    placed: &Placed,
    sources: &mut Sources,
    nodes: &mut ByNode<Affine>,
) -> Result<()> {
    let errors = pass.views.iter().map(|&view| placed.errors_of(view)).collect();
    let scalars = pass.scalars.iter().enumerate().map(|(at, &node)| {
        if nodes[node].slopes.is_empty() {
            return (Gradient::new(), Vec::new());
        }
        let with = |&other: &Node| sources.covariance(&nodes[node], &nodes[other])[0];
        let with_scalars = pass.scalars[..=at].iter().map(with).collect();
        (sources.covariances(&nodes[node]), with_scalars)
    });
    let shared = Shared { errors, scalars: scalars.collect() };
    let mut tallies: Vec<Tally> = pass.sums.iter().map(|_| Tally::default()).collect();
    let (mut noise, mut count) = (BTreeMap::new(), 0);
    let last_uses = last_uses(pass);

    for tile in placed.windows.tiles(pass.domain, &[]) {
        let mut cursors = placed.windows.cursors(&tile, pass, placed.values)?;
        let cuboids: Vec<Cuboid> = pass
            .views
            .iter()
            .map(|&view| *placed.windows.cuboid(&tile, pass.domain, view))
            .collect();
        let walk = |(cuboid, errors): (&Cuboid, &Option<usize>)| {
            errors.map(|errors| sources.errors[errors].support.positions(cuboid).chunks(CHUNK))
        };
        let mut walks: Vec<_> = cuboids.iter().zip(&shared.errors).map(walk).collect();
        for done in (0..tile.cells()).step_by(CHUNK) {
            let cells = CHUNK.min(tile.cells() - done);
            let mut values = vec![vec![0.0; cells]; cursors.len()];
            cursors.iter_mut().zip(&mut values).for_each(|(cursor, values)| cursor.fill(values));
            let mut positions: Vec<Positions> = walks
                .iter_mut()
                .map(|walk| walk.iter_mut().flatten().next().unwrap_or_default())
                .collect();
            let cells = drop_masked(pass, cells, &mut values, &mut positions);
            count += cells;
            if cells == 0 {
                continue;
            }
            let (remainders, known) = Default::default();
            let mut chunk =
                Chunk { sources, shared: &shared, positions, cuboids: &cuboids, remainders, known };
            let mut registers =
                chunk.load(values, pass.scalars.iter().map(|&node| &nodes[node]), cells);
            for (result, op) in pass.instructions() {
                registers.push(rules::apply(op, &registers, &mut chunk));
                for argument in
                    op.arguments().filter(|&argument| last_uses[argument] == Some(result))
                {
                    registers[argument] = Affine::default();
                }
            }
            let summands = pass.sums.iter().map(|&(register, _)| &registers[register]);
            chunk.add_up(summands, &mut tallies, &mut noise);
        }
    }

    sources.warnings.add_if(is_mostly_error(&shared, &tallies), Warning::MostlyError);
    let first = sources.all.len();
    for ([a, b], covariance) in noise {
        tallies[a].source.noise.push((first + b, covariance));
    }
    for (tally, &(_, node)) in tallies.into_iter().zip(&pass.sums) {
        let mean = vec![tally.mean.value()];
        let is_exact = tally.source.gradient.is_empty() && tally.source.noise.is_empty();
        let own =
            if is_exact { Affine::exact(mean) } else { Affine::input(mean, sources.all.len()) };
        let follow = |sum: Affine, (&scalar, &slope): (&Node, &f64)| sum.add(&nodes[scalar], slope);
        nodes[node] = pass.scalars.iter().zip(&tally.by_scalars).fold(own, follow);
        sources.all.push(tally.source);
    }
    if let Some(node) = pass.count {
        nodes[node] = Affine::exact(vec![count as f64]);
    }
    Ok(())
}

/// Whether the errors alone make up a quarter of a sum over three or more neighbours. The tables cannot tell
/// a Laplacian's worth of error from the field's own, where the field has almost none.
fn is_mostly_error(shared: &Shared, tallies: &[Tally]) -> bool {
    let fields = || shared.errors.iter().flatten();
    let is_error =
        |tally: &Tally| tally.source.remainder.curvature.abs() > 0.25 * tally.mean.value().abs();
    fields().any(|field| fields().filter(|other| *other == field).count() >= 3)
        && tallies.iter().any(is_error)
}

/// The register whose instruction reads each register last. A summand is read after all of them.
fn last_uses(pass: &Pass) -> ByRegister<Option<Register>> {
    let mut last = pass.for_registers(None);
    for (result, op) in pass.instructions() {
        op.arguments().for_each(|argument| last[argument] = Some(result));
    }
    pass.sums.iter().for_each(|&(register, _)| last[register] = None);
    last
}

/// Returns the number of cells that are left.
fn drop_masked(
    pass: &Pass,
    cells: usize,
    values: &mut [Vec<f64>],
    positions: &mut [Positions],
) -> usize {
    let mut is_masked = vec![false; cells];
    for &view in &pass.masked_registers {
        let cells = is_masked.iter_mut().zip(&values[usize::from(view)]);
        simd::each(cells, |(flag, value)| *flag |= value.is_nan());
    }
    if simd::places(&is_masked).next().is_none() {
        return cells;
    }
    let kept = Positions::from_iter(std::iter::once(0..cells)).without(&is_masked);
    values.iter_mut().for_each(|values| *values = kept.of(values).into_owned());
    positions.iter_mut().for_each(|positions| *positions = positions.without(&is_masked));
    kept.len()
}

impl Chunk<'_, '_> {
    /// The registers of the views, as expected originals, and of the scalars.
    fn load<'n>(
        &self,
        values: Vec<Vec<f64>>,
        scalars: impl Iterator<Item = &'n Affine>,
        cells: usize,
    ) -> ByRegister<Affine> {
        let view = |(view, mut values): (usize, Vec<f64>)| {
            let Some(errors) = self.shared.errors[view] else { return Affine::exact(values) };
            let Errors { support, flat, zeros, .. } = &self.sources.errors[errors];
            if let Some(flat) = flat.filter(|_| self.sources.case == Case::Flat) {
                return Affine::exact(vec![flat.value; cells]);
            }
            let (means, scale) = (self.positions[view].of(&support.cells.means), support.scale);
            simd::each(values.iter_mut().zip(&*means), move |(value, &mean)| {
                *value -= f64::from(mean) * scale
            });
            match zeros.as_ref().filter(|_| self.sources.case == Case::Zeros) {
                Some(zeros) => Affine::input(values, view).zeroed(&self.positions[view].of(zeros)),
                None => Affine::input(values, view),
            }
        };
        let scalar = |(scalar, register): (&Affine, usize)| match scalar.slopes.is_empty() {
            true => Affine::exact(vec![scalar.mean[0]; cells]),
            false => Affine::input(vec![scalar.mean[0]; cells], register),
        };
        let scalars = scalars.zip(self.positions.len()..).map(scalar);
        values.into_iter().enumerate().map(view).chain(scalars).collect()
    }

    fn add_up<'r>(
        &self,
        summands: impl Iterator<Item = &'r Affine>,
        tallies: &mut [Tally],
        noise: &mut BTreeMap<[usize; 2], f64>,
    ) {
        let (views, first_remainder) = (self.positions.len(), self.first_remainder());
        let mut users: Vec<Vec<(usize, &[f64])>> = vec![Vec::new(); self.remainders.len()];
        for (number, (summand, tally)) in summands.zip(tallies).enumerate() {
            tally.mean.add(sum(&summand.mean));
            tally.by_scalars.resize(first_remainder - views, 0.0);
            for &(input, ref slopes) in &summand.slopes {
                if let Some(&Some(errors)) = self.shared.errors.get(input) {
                    tally.source.gradient.resize(self.sources.errors.len(), Vec::new());
                    let gradient = &mut tally.source.gradient[errors];
                    gradient.resize(self.sources.errors[errors].support.cells.len(), 0.0);
                    self.positions[input].add(gradient, 1.0, slopes);
                } else if input < first_remainder {
                    tally.by_scalars[input - views] += sum(slopes);
                } else {
                    users[input - first_remainder].push((number, slopes));
                    let total = self.remainders[input - first_remainder].total(slopes);
                    tally.source.remainder.add(&total, 1.0);
                }
            }
        }
        for (users, remainders) in users.iter().zip(&self.remainders) {
            for (&(a, first), &(b, second)) in
                users.iter().flat_map(|a| users.iter().map(move |b| (a, b)))
            {
                *noise.entry([a, b]).or_default() += remainders.covariance(first, second);
            }
        }
    }

    fn note_related(&mut self, inputs: [usize; 2]) {
        if let [Some(&Some(a)), Some(&Some(b))] = inputs.map(|input| self.shared.errors.get(input))
        {
            let is_pair = |&(pair, found): &([usize; 2], f64)| {
                pair == [a.min(b), a.max(b)] && found.abs() > STRONGLY_RELATED
            };
            self.sources.lacks_covariance |= self.sources.related.iter().any(is_pair);
        }
    }

    fn first_remainder(&self) -> usize {
        self.positions.len() + self.shared.scalars.len()
    }

    /// The covariance in each cell of two views or scalars, the lower first; `None` if they are unrelated.
    fn between(&self, [a, b]: [usize; 2], cells: usize) -> Option<Vec<f64>> {
        let (views, errors) = (self.positions.len(), &self.shared.errors);
        if b < views {
            let own = errors[a].filter(|_| errors[a] == errors[b])?;
            let support = &self.sources.errors[own].support;
            return Some(support.pair_covariances(
                [&self.positions[a], &self.positions[b]],
                [&self.cuboids[a], &self.cuboids[b]],
            ));
        }
        let (with_originals, with_scalars) = &self.shared.scalars[b - views];
        if a >= views {
            return Some(vec![with_scalars[a - views]; cells]);
        }
        let covariances = Some(&with_originals[errors[a]?]).filter(|all| !all.is_empty())?;
        Some(self.positions[a].of(covariances).into_owned())
    }
}

fn add_products(totals: &mut [f64], [a, b, c]: [&[f64]; 3]) {
    simd::each(totals.iter_mut().zip(a).zip(b).zip(c), |(((total, a), b), c)| *total += a * b * c);
}

impl Inputs for Chunk<'_, '_> {
    fn covariance(&mut self, a: &Affine, b: &Affine) -> Vec<f64> {
        let (mut totals, first_remainder) = (vec![0.0; a.mean.len()], self.first_remainder());
        let correlated =
            |value: &Affine| value.slopes.partition_point(|(input, _)| *input < first_remainder);
        let ((a, a_rest), (b, b_rest)) =
            (a.slopes.split_at(correlated(a)), b.slopes.split_at(correlated(b)));
        for ((i, first), (j, second)) in a.iter().flat_map(|a| b.iter().map(move |b| (a, b))) {
            let pair = [*i.min(j), *i.max(j)];
            if !self.known.contains_key(&pair) {
                self.note_related(pair);
                self.known.insert(pair, self.between(pair, totals.len()));
            }
            if let Some(covariances) = &self.known[&pair] {
                add_products(&mut totals, [first, second, covariances]);
            }
        }
        for (input, first) in a_rest {
            if let Ok(at) = b_rest.binary_search_by_key(input, |(input, _)| *input) {
                let variances = &self.remainders[input - first_remainder].variances;
                add_products(&mut totals, [first, &b_rest[at].1, variances]);
            }
        }
        totals
    }

    fn add(&mut self, remainders: Remainders) -> usize {
        self.remainders.push(remainders);
        self.first_remainder() + self.remainders.len() - 1
    }

    fn warnings(&mut self) -> &mut Warnings {
        &mut self.sources.warnings
    }
}
