//! The paper's model: one tuple carried through the tape.

mod net;
mod paired;
mod rules;
mod tuple;
mod weights;

use super::cells::Validity;
use super::{Prediction, Warning, Warnings};
use crate::Result;
use crate::field::Region;
use crate::metadata::{Metadata, Pair};
use crate::qoi::{Binding, Expression, FieldId};
use paired::{Paired, paired};
pub(crate) use rules::{Input, Rules};

/// The model of section III of the TOPIQ paper, fed from stored metadata.
///
/// On a box, a prediction allocates nothing and takes constant time, unless a sum has several windows,
/// or masks that differ or are estimated.
pub struct Paper<'a> {
    rules: Rules<'a>,
    /// Each field's metadata and its share `r` of correlated error.
    fields: Binding<(&'a Metadata, f64)>,
    pairs: Vec<Paired<'a>>,
}

impl<'a> Paper<'a> {
    /// Prepares to predict. `metadata` is that of the fields of the expression's scope, in order.
    pub fn new(expression: &'a Expression, metadata: &[&'a Metadata]) -> Result<Paper<'a>> {
        Paper::bound(expression, &expression.bind_in_scope_order(metadata)?)
    }

    pub(crate) fn bound(
        expression: &'a Expression,
        metadata: &Binding<&'a Metadata>,
    ) -> Result<Paper<'a>> {
        expression.check_fields(metadata, |metadata| metadata.shape())?;
        let mut warnings = Warnings::about_masks(metadata);
        for metadata in metadata.iter() {
            metadata.check_one_grid()?;
            warnings.add_if(metadata.unevenness() > Metadata::UNEVEN, Warning::UnevenErrors);
            metadata.lookup();
        }
        let mut rules = Rules::new(expression, metadata.map(|metadata| Validity::of(metadata)))?;
        rules.warnings = warnings;
        Ok(Paper {
            rules,
            fields: metadata.map(|&metadata| (metadata, metadata.paper_fit().correlated_share())),
            pairs: Vec::new(),
        })
    }

    /// Adds the covariance of these pairs' errors to the multi-field rules. A pair of other fields is ignored.
    pub fn with_pairs(self, pairs: &[&'a Pair]) -> Paper<'a> {
        let metadata = self.fields.map(|&(metadata, _)| metadata);
        Paper { pairs: paired(&metadata, pairs), ..self }
    }

    /// Predicts the QoI's error over `region`.
    pub fn predict(&mut self, region: &Region) -> Result<Prediction> {
        let fields = &self.fields;
        if self.pairs.is_empty() {
            return self.rules.predict(
                region,
                #[inline(always)]
                |field, window| input(fields[field], window),
            );
        }
        let input = |field: FieldId, window: &Region| input(fields[field], window);
        self.rules.predict_paired(region, &input, &self.pairs)
    }
}

#[inline(always)]
fn input((metadata, correlated_share): (&Metadata, f64), window: &Region) -> Input {
    Input {
        moments: metadata.lookup().averages(window).moments,
        bias: metadata.paper_fit().bias,
        correlated_share,
    }
}
