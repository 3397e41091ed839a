//! The uncertain inputs of one chunk of a pass's cells, and their covariances in each cell.

use std::collections::BTreeMap;

use super::Placed;
use super::affine::{Affine, Inputs};
use super::column::Column;
use super::remainder::Remainders;
use super::sources::{ByOriginal, Case, Errors, Sources};
use crate::field::Cuboid;
use crate::metadata::Positions;
use crate::propagate::Warnings;
use crate::propagate::refined::STRONGLY_RELATED;
use crate::qoi::{ByNode, ByRegister, Node, Pass};
use crate::support::simd;

/// Views and scalars are numbered as their registers, and remainders come after.
pub(super) struct Chunk<'c, 'a> {
    pub sources: &'c mut Sources<'a>,
    shared: &'c Shared,
    /// For each view of a field, where its cells are in that field's support.
    positions: Vec<Positions>,
    /// Each view's box in the chunk's tile.
    cuboids: &'c [Cuboid],
    pub remainders: Vec<Remainders>,
    known: BTreeMap<[usize; 2], Option<Column>>,
}

/// What is the same for all of a pass's chunks.
pub(super) struct Shared {
    /// For each view, which of the sources' errors it reads; `None` for weights.
    pub errors: Vec<Option<usize>>,
    /// For each scalar, its covariance with every original, and with each scalar up to itself.
    scalars: Vec<(ByOriginal, Vec<f64>)>,
}

/// What an input's number stands for.
pub(super) enum Input<'c> {
    /// Which of the sources' errors it reads, and where.
    View(usize, &'c Positions),
    /// By its place among the pass's scalars.
    Scalar(usize),
    /// By its place among the chunk's.
    Remainder(usize),
}

impl Shared {
    pub fn new(
        pass: &Pass,
        placed: &Placed,
        sources: &mut Sources,
        nodes: &ByNode<Affine>,
    ) -> Shared {
        let errors = pass.views.iter().map(|&view| placed.errors_of(view)).collect();
        let scalars = pass.scalars.iter().enumerate().map(|(at, &node)| {
            if nodes[node].is_exact() {
                return Default::default();
            }
            let with = |&other: &Node| sources.covariance(&nodes[node], &nodes[other]).at(0);
            let with_scalars = pass.scalars[..=at].iter().map(with).collect();
            (sources.covariances(&nodes[node]), with_scalars)
        });
        Shared { errors, scalars: scalars.collect() }
    }
}

impl<'c, 'a> Chunk<'c, 'a> {
    pub fn new(
        sources: &'c mut Sources<'a>,
        shared: &'c Shared,
        positions: Vec<Positions>,
        cuboids: &'c [Cuboid],
    ) -> Self {
        let (remainders, known) = Default::default();
        Chunk { sources, shared, positions, cuboids, remainders, known }
    }

    /// The registers of the views, as expected originals, and of the scalars.
    pub fn load<'n>(
        &self,
        values: Vec<Vec<f64>>,
        scalars: impl Iterator<Item = &'n Affine>,
        cells: usize,
    ) -> ByRegister<Affine> {
        let view = |(view, mut values): (usize, Vec<f64>)| {
            let Some(errors) = self.shared.errors[view] else {
                return Affine::exact(values.into());
            };
            let Errors { support, flat, zeros, .. } = &self.sources.errors[errors];
            if let Some(flat) = flat.filter(|_| self.sources.case == Case::Flat) {
                return Affine::exact(Column::same(flat.value, cells));
            }
            let (means, scale) = (self.positions[view].of(&support.cells.means), support.scale);
            simd::each(values.iter_mut().zip(&*means), move |(value, &mean)| {
                *value -= f64::from(mean) * scale
            });
            let originals = Affine::input(values.into(), view);
            match zeros.as_ref().filter(|_| self.sources.case == Case::Zeros) {
                Some(zeros) => originals.zeroed(&self.positions[view].of(zeros)),
                None => originals,
            }
        };
        let scalar = |(scalar, register): (&Affine, usize)| {
            let mean = Column::same(scalar.mean.at(0), cells);
            if scalar.is_exact() { Affine::exact(mean) } else { Affine::input(mean, register) }
        };
        let scalars = scalars.zip(self.positions.len()..).map(scalar);
        values.into_iter().enumerate().map(view).chain(scalars).collect()
    }

    pub fn input(&self, number: usize) -> Input<'_> {
        match self.shared.errors.get(number) {
            Some(errors) => {
                Input::View(errors.expect("weights are exact"), &self.positions[number])
            }
            None if number < self.first_remainder() => Input::Scalar(number - self.positions.len()),
            None => Input::Remainder(number - self.first_remainder()),
        }
    }

    fn note_related(&mut self, inputs: [usize; 2]) {
        if let [Input::View(a, _), Input::View(b, _)] = inputs.map(|input| self.input(input)) {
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
    fn between(&self, pair: [usize; 2], cells: usize) -> Option<Column> {
        match pair.map(|input| self.input(input)) {
            [Input::View(a, firsts), Input::View(b, seconds)] if a == b => {
                let (support, boxes) =
                    (&self.sources.errors[a].support, pair.map(|view| &self.cuboids[view]));
                Some(support.pair_covariances([firsts, seconds], boxes).into())
            }
            [Input::View(errors, positions), Input::Scalar(scalar)] => {
                let all = &self.shared.scalars[scalar].0[errors];
                (!all.is_empty()).then(|| positions.of(all).into_owned().into())
            }
            [Input::Scalar(a), Input::Scalar(b)] => {
                Some(Column::same(self.shared.scalars[b].1[a], cells))
            }
            _ => None,
        }
    }
}

impl Inputs for Chunk<'_, '_> {
    fn covariance(&mut self, a: &Affine, b: &Affine) -> Column {
        let (mut totals, first_remainder) = (a.mean.zeros(), self.first_remainder());
        for (i, first) in &a.slopes {
            if let Input::Remainder(own) = self.input(*i) {
                if let Some(second) = b.by(*i) {
                    totals =
                        totals.plus(&self.remainders[own].variances.times(first).times(second));
                }
                continue;
            }
            for (j, second) in b.slopes.iter().take_while(|(j, _)| *j < first_remainder) {
                let pair = [*i.min(j), *i.max(j)];
                if !self.known.contains_key(&pair) {
                    self.note_related(pair);
                    self.known.insert(pair, self.between(pair, totals.len()));
                }
                if let Some(covariances) = &self.known[&pair] {
                    totals = totals.plus(&first.times(second).times(covariances));
                }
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
