//! The covariance terms that the paper's multi-field rules drop, for the pairs that were stored.
//!
//! The rules are linear in their inputs' errors. So running them on one input's error alone gives that
//! input's slope and its part of the variance, and each rule's cross terms follow from those.

use std::cell::RefCell;

use super::{Input, Rules};
use crate::Result;
use crate::field::Region;
use crate::metadata::{Metadata, Moments, Pair};
use crate::propagate::Prediction;
use crate::qoi::{Binding, FieldId};

/// Two of an expression's fields, with how their errors go together.
pub(crate) type Paired<'a> = ([FieldId; 2], &'a Pair);

/// Finds which of these fields each pair is of.
pub(super) fn paired<'a>(metadata: &Binding<&Metadata>, pairs: &[&'a Pair]) -> Vec<Paired<'a>> {
    let found = |[a, b]: [FieldId; 2]| {
        Some(([a, b], *pairs.iter().find(|pair| pair.describes(metadata[a], metadata[b]))?))
    };
    metadata.pairs().filter_map(found).collect()
}

impl Rules<'_> {
    /// [`Rules::predict`], with the covariance of each pair wherever both fields are read on the same cells.
    pub fn predict_paired(
        &mut self,
        region: &Region,
        input: &dyn Fn(FieldId, &Region) -> Input,
        pairs: &[Paired],
    ) -> Result<Prediction> {
        if pairs.is_empty() {
            return self.predict_any(region, input);
        }
        let read = RefCell::new(Vec::new());
        let apart = self.predict_any(region, &|field, window| {
            let entry = (field, window.clone());
            if !read.borrow().contains(&entry) {
                read.borrow_mut().push(entry);
            }
            input(field, window)
        })?;
        let (read, mut variance) = (read.into_inner(), apart.sigma.powi(2));
        for &([a, b], pair) in pairs {
            for (_, window) in read.iter().filter(|(field, _)| *field == a) {
                if read.contains(&(b, window.clone())) {
                    variance += 2.0
                        * pair.correlation(window.cells())
                        * self.share(region, input, (a, window))?
                        * self.share(region, input, (b, window))?;
                }
            }
        }
        Prediction::new(apart.bias, variance, apart.warnings)
    }

    /// The signed deviation that one input's mean error gives the result. It is no more than the rules
    /// themselves give that input, so that a covariance cannot cancel more than is there.
    fn share(
        &mut self,
        region: &Region,
        input: &dyn Fn(FieldId, &Region) -> Input,
        (field, window): (FieldId, &Region),
    ) -> Result<f64> {
        let own = input(field, window);
        let mut alone = |bias: f64, error_variance: f64| {
            self.predict_any(region, &|other, cells| {
                let on = f64::from((other, cells) == (field, window));
                let (given, bias, error_variance) =
                    (input(other, cells), on * bias, on * error_variance);
                let moments =
                    Moments { error_mean: bias, error_variance, covariance: 0.0, ..given.moments };
                Input { moments, bias, ..given }
            })
        };
        let of_mean = own.moments.error_variance
            * (own.correlated_share + (1.0 - own.correlated_share) / window.cells() as f64);
        let (shift, most) =
            (alone(of_mean.sqrt(), 0.0)?.bias, alone(0.0, own.moments.error_variance)?.sigma);
        Ok(shift.clamp(-most, most))
    }

    /// One copy of the rules' code for every use but the fast one.
    #[inline(never)]
    fn predict_any(
        &mut self,
        region: &Region,
        input: &dyn Fn(FieldId, &Region) -> Input,
    ) -> Result<Prediction> {
        self.predict(region, input)
    }
}
