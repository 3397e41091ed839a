//! Errors that two fields have in common.
//!
//! A compressor that treats two similar fields alike leaves them similar errors. Cell by cell these
//! are hardly related. But the part that persists over a region can be, and it cancels in a
//! difference. It shows in the metadata as a correlation between the two fields' block biases.

use super::response::{Response, ViewResponse};
use super::sampled::Known;
use crate::metadata::{Block, Metadata, Scales, Weights};
use crate::qoi::{Binding, ByRegister, Expression, Origin, Pass, Register};
use crate::support::stats;

/// Short of 1, so that a link can never cancel all of a variance.
const STRONGEST: f64 = 0.9;

pub(super) struct Link {
    /// The two views' registers.
    pub registers: [Register; 2],
    /// The correlation of the persistent parts of their errors.
    strength: f64,
    /// Each field's persistent variance over its near one.
    persistence: [f64; 2],
}

impl Link {
    /// The pairs of a pass's views whose block biases are correlated beyond doubt.
    pub fn all(expression: &Expression, pass: &Pass, metadata: &Binding<&Metadata>) -> Vec<Link> {
        let view = |register: Register| expression.views[pass.views[register]];
        let pairs = pass.views.keys().flat_map(|a| pass.views[..a].keys().map(move |b| [a, b]));
        let link = |[a, b]: [Register; 2]| match (view(a).origin, view(b).origin) {
            (Origin::Field(first), Origin::Field(second)) if view(a).window == view(b).window => {
                Link::between([a, b], [metadata[first], metadata[second]])
            }
            _ => None,
        };
        pairs.filter_map(link).collect()
    }

    fn between(registers: [Register; 2], [a, b]: [&Metadata; 2]) -> Option<Link> {
        let correlation = a.error_correlation(b)?;
        let (first, second): (Vec<f64>, Vec<f64>) = a.bias_scores(b).into_iter().unzip();
        let shares =
            persistent_share(stats::variance(&first)) * persistent_share(stats::variance(&second));
        let persistence = [a, b].map(|metadata| {
            let total = |of: fn(&Block) -> f64| metadata.blocks().iter().map(of).sum::<f64>();
            total(|block| block.persistent().variance) / total(|block| block.near.variance)
        });
        (shares > 0.0).then(|| Link {
            registers,
            strength: (correlation / shares.sqrt()).clamp(-STRONGEST, STRONGEST),
            persistence,
        })
    }

    /// What the link adds to the covariance of sums `a` and `b` for each rim cell, near and persistent.
    pub fn terms(
        &self,
        views: &[ViewResponse],
        known: &ByRegister<Known>,
        a: usize,
        b: usize,
    ) -> [f64; 2] {
        let [Some(first), Some(second)] =
            self.registers.map(|register| views.iter().find(|view| view.register == register))
        else {
            return [0.0; 2];
        };
        let blocks =
            self.registers.map(|register| known[register].block().copied().unwrap_or_default());
        [blocks.map(|block| block.near), blocks.map(|block| block.persistent())].map(
            |[of_first, of_second]| {
                let product = |a: usize, b: usize| {
                    of_first.level(first.gradients[a]) * of_second.level(second.gradients[b])
                };
                (of_first.variance.sqrt() * of_second.variance.sqrt())
                    * (product(a, b) + product(b, a))
            },
        )
    }

    /// Adds the link's covariance over a tile of `cells` cells to the tile's noise.
    pub fn add_to(
        &self,
        response: &mut Response,
        known: &ByRegister<Known>,
        cells: f64,
        ladders: &ByRegister<Weights>,
    ) {
        let uncovered = |register: Register| {
            known[register].block().map_or(0.0, |block| (1.0 - cells / block.cells).max(0.0))
        };
        let rim = (uncovered(self.registers[0]) * uncovered(self.registers[1])).sqrt();
        let ([near_weight, persistent_weight], sums) =
            (self.weights(ladders), response.values.len());
        for (pair, noise) in response.noise.iter_mut().enumerate() {
            let [near, persistent] = self.terms(&response.views, known, pair / sums, pair % sums);
            *noise += rim * (near_weight * near + persistent_weight * persistent);
        }
    }

    /// What to multiply the [`Link::terms`] by, given each view's ladder weights.
    #[inline]
    pub fn weights(&self, ladders: &ByRegister<Weights>) -> [f64; 2] {
        let [first, second] = [0, 1].map(|side| {
            let Scales { near, persistent } = ladders[self.registers[side]].rim.level;
            let share = persistent_share(near + persistent * self.persistence[side]);
            [share * near, share * persistent]
        });
        [0, 1].map(|term| self.strength * (first[term] * second[term]).sqrt())
    }
}

/// The share of a sum's variance beyond that of independent errors, given their ratio.
fn persistent_share(inflation: f64) -> f64 {
    (1.0 - 1.0 / inflation).max(0.0)
}
