//! A pass's sums, as its chunks add to them.

use std::collections::BTreeMap;

use super::affine::Affine;
use super::chunk::{Chunk, Input};
use super::column::Column;
use super::sources::{Source, Sources};
use crate::qoi::{ByNode, Pass, Total};

#[derive(Default)]
pub(super) struct Tallies {
    all: Vec<Tally>,
    /// The covariance of each two sums' remainders.
    noise: BTreeMap<[usize; 2], f64>,
    /// For each of this chunk's remainders, the sums that have it, and their slopes by it.
    users: Vec<Vec<(usize, Column)>>,
}

#[derive(Default)]
struct Tally {
    mean: Total,
    source: Source,
    /// Its slopes by the pass's uncertain scalars.
    by_scalars: BTreeMap<usize, f64>,
}

impl Tallies {
    pub fn new(pass: &Pass) -> Tallies {
        Tallies { all: pass.sums.iter().map(|_| Tally::default()).collect(), ..Tallies::default() }
    }

    pub fn add(&mut self, sum: usize, summand: &Affine, chunk: &Chunk) {
        let (Tally { mean, source, by_scalars }, fields) =
            (&mut self.all[sum], &chunk.sources.errors);
        mean.add(summand.mean.sum());
        self.users.resize(chunk.remainders.len(), Vec::new());
        for (input, slopes) in &summand.slopes {
            match chunk.input(*input) {
                Input::View(field, positions) => {
                    source.gradients.resize(fields.len(), Default::default());
                    source.gradients[field].add(
                        positions,
                        slopes,
                        fields[field].support.cells.len(),
                    );
                }
                Input::Scalar(scalar) => *by_scalars.entry(scalar).or_default() += slopes.sum(),
                Input::Remainder(own) => {
                    source.remainder.add(&chunk.remainders[own].total(slopes), 1.0);
                    self.users[own].push((sum, slopes.clone()));
                }
            }
        }
    }

    pub fn end_chunk(&mut self, chunk: &Chunk) {
        for (users, remainders) in self.users.drain(..).zip(&chunk.remainders) {
            for ((a, first), (b, second)) in
                users.iter().flat_map(|a| users.iter().map(move |b| (a, b)))
            {
                *self.noise.entry([*a, *b]).or_default() += remainders.covariance(first, second);
            }
        }
    }

    /// Whether the errors alone make up a quarter of some sum.
    pub fn is_mostly_error(&self) -> bool {
        let is_error = |tally: &Tally| {
            tally.source.remainder.curvature.abs() > 0.25 * tally.mean.value().abs()
        };
        self.all.iter().any(is_error)
    }

    /// Makes each sum a source, and sets its node.
    pub fn finish(mut self, pass: &Pass, sources: &mut Sources, nodes: &mut ByNode<Affine>) {
        for ([a, b], covariance) in self.noise {
            self.all[a].source.noise.push((sources.all.len() + b, covariance));
        }
        for (Tally { mean, source, by_scalars }, &(_, node)) in self.all.into_iter().zip(&pass.sums)
        {
            let mean = Column::same(mean.value(), 1);
            let is_exact = source.gradients.is_empty() && source.noise.is_empty();
            let own =
                if is_exact { Affine::exact(mean) } else { Affine::input(mean, sources.all.len()) };
            let follow = |sum: Affine, (scalar, slope): (usize, f64)| {
                sum.add(&nodes[pass.scalars[scalar]], slope)
            };
            nodes[node] = by_scalars.into_iter().fold(own, follow);
            sources.all.push(source);
        }
    }
}
