//! Cells that pile up at a threshold or kink, as clear sky does at a cloud fraction of zero.
//!
//! Scattered cells cross a threshold independently. Those of a pile probably had one original value,
//! so they are all on the same side, and the decompressed values cannot say which.

use crate::propagate::Warning;

pub(super) struct Pile {
    /// The cells within one largest error of the threshold, and those from one to three away.
    inner: f64,
    outer: f64,
    /// For each sum, the total of what its cells stand to gain or lose there.
    effects: Vec<f64>,
}

impl Pile {
    pub fn new(sums: usize) -> Pile {
        Pile { inner: 0.0, outer: 0.0, effects: vec![0.0; sums] }
    }

    /// Counts cells, given their margins before and after the largest error.
    pub fn count(&mut self, before: &[(Warning, Vec<f64>)], after: &[(Warning, Vec<f64>)]) {
        let thresholds =
            before.iter().zip(after).filter(|((kind, _), _)| *kind == Warning::NearThreshold);
        for (before, after) in
            thresholds.flat_map(|((_, before), (_, after))| before.iter().zip(after))
        {
            let distance = (before / (after - before)).abs();
            self.inner += f64::from(distance < 1.0);
            self.outer += f64::from((1.0..3.0).contains(&distance));
        }
    }

    /// `squares` holds each sum's cells, one sum after the other.
    pub fn add_effects(&mut self, squares: &[f64]) {
        let cells = squares.len() / self.effects.len();
        for (effect, squares) in self.effects.iter_mut().zip(squares.chunks_exact(cells)) {
            *effect += squares.iter().map(|square| square.sqrt()).sum::<f64>();
        }
    }

    /// The share of the inner cells that an even density does not explain, if it is beyond chance.
    pub fn share(&self) -> f64 {
        let excess = self.inner - 0.5 * self.outer;
        if excess > 3.0 * (0.5 * (self.inner + self.outer)).sqrt() {
            excess / self.inner
        } else {
            0.0
        }
    }

    /// The standard deviation that the pile adds to a sum.
    pub fn deviation(&self, sum: usize) -> f64 {
        self.share() * self.effects[sum]
    }
}
