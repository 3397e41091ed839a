//! The paper's model: one tuple carried through the tape.

mod net;
mod rules;
mod tuple;

use super::cells::Validity;
use super::{Prediction, Warning, Warnings};
use crate::Result;
use crate::field::Region;
use crate::metadata::Metadata;
use crate::qoi::{Binding, Expression};
pub(crate) use rules::{Input, Rules};

/// The model of section III of the TOPIQ paper, fed from stored metadata.
///
/// Without masks, weights or indexing, a prediction allocates nothing and takes constant time.
pub struct Paper<'a> {
    rules: Rules<'a>,
    /// Each field's metadata and its share `r` of correlated error.
    fields: Vec<(&'a Metadata, f64)>,
    warnings: Warnings,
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
            warnings.add_if(metadata.unevenness() > Metadata::UNEVEN, Warning::UnevenErrors);
            metadata.lookup();
        }
        Ok(Paper {
            rules: Rules::new(
                expression,
                metadata.iter().map(|metadata| Validity::of(metadata)).collect(),
            )?,
            fields: metadata
                .iter()
                .map(|&metadata| (metadata, metadata.paper_fit().correlated_share()))
                .collect(),
            warnings,
        })
    }

    /// Predicts the QoI's error over `region`.
    pub fn predict(&mut self, region: &Region) -> Result<Prediction> {
        let mut prediction = self.rules.predict(
            region,
            #[inline(always)]
            |field, window| {
                let (metadata, correlated_share) = self.fields[field];
                Input {
                    moments: metadata.lookup().averages(window).moments,
                    bias: metadata.paper_fit().bias,
                    correlated_share,
                }
            },
        )?;
        prediction.warnings.add_all(self.warnings);
        Ok(prediction)
    }
}
