//! Our model, which has two forms.
//!
//! From metadata alone it works [`blockwise`]. With the decompressed values it works [`cellwise`], on the
//! error field of version 2 metadata. `docs/models.md` derives both.

mod blockwise;
mod cellwise;

use super::{Prediction, Warning, Warnings};
use crate::Result;
use crate::error::ensure;
use crate::field::{Field, Region};
use crate::metadata::Metadata;
use crate::qoi::{Binding, Direct, Expression, Guarantee, SizedNet, Windows};
use blockwise::Blockwise;
use cellwise::Placed;

/// Predicts for any region and any expression, with intervals that allow for heavy tails.
pub struct Refined<'a> {
    expression: &'a Expression,
    metadata: Binding<&'a Metadata>,
    nets: Vec<SizedNet<'a>>,
    blockwise: Blockwise<'a>,
    direct: Direct<'a>,
    guarantee: Guarantee<'a>,
    related: Vec<([usize; 2], f64)>,
    /// What holds for every region, from metadata alone and with the values.
    warnings: [Warnings; 2],
}

impl<'a> Refined<'a> {
    /// `metadata` is that of the fields of the expression's scope, in order.
    pub fn new(expression: &'a Expression, metadata: &[&'a Metadata]) -> Result<Refined<'a>> {
        Refined::bound(expression, &expression.bind_in_scope_order(metadata)?)
    }

    pub(crate) fn bound(
        expression: &'a Expression,
        metadata: &Binding<&'a Metadata>,
    ) -> Result<Refined<'a>> {
        expression.check_fields(metadata, |metadata| metadata.shape())?;
        let joins_neighbours = expression.joins_neighbours(|field| metadata[field].identity());
        let mut alone = Warnings::about_masks(metadata);
        let mut with_values = Warnings::default();
        for metadata in metadata.iter().filter(|metadata| metadata.error_model().is_none()) {
            let is_uneven = metadata.unevenness() > Metadata::UNEVEN;
            alone.add_if(is_uneven, Warning::UnevenErrors);
            with_values.add_all(alone);
            with_values.add_if(joins_neighbours, Warning::OldMetadata);
        }
        alone.add_if(
            joins_neighbours || expression.rough_operator().is_some(),
            Warning::NeedsValues,
        );
        let pairs = (0..metadata.len()).flat_map(|b| (0..b).map(move |a| [a, b]));
        let related =
            pairs.filter_map(|[a, b]| Some(([a, b], metadata[a].error_correlation(metadata[b])?)));
        Ok(Refined {
            related: related.collect(),
            expression,
            metadata: metadata.clone(),
            nets: expression.nets.iter().map(SizedNet::new).collect(),
            blockwise: Blockwise::new(expression, metadata),
            direct: Direct::new(expression),
            guarantee: Guarantee::bound(expression, metadata)?,
            warnings: [alone, with_values],
        })
    }

    /// Spends a few microseconds on each block so that [`Refined::predict`] gives the same answers far faster.
    ///
    /// It helps expressions whose sums all run over one window of unmasked fields, without weights.
    pub fn prepared(mut self) -> Refined<'a> {
        self.blockwise.prepare();
        self
    }

    /// Predicts the QoI's error over `region` from the metadata alone.
    pub fn predict(&mut self, region: &Region) -> Result<Prediction> {
        let windows = Windows::place(self.expression, region)?;
        let mut warnings = self.warnings[0];
        warnings.add_if(windows.is_strided(), Warning::Strided);
        self.blockwise.predict(&windows, &mut self.nets, None, warnings)
    }

    /// The QoI of the decompressed fields, and a sharper prediction that knows each cell and its
    /// neighbours. The fields must be those that the metadata [describes](Metadata::describes).
    pub fn predict_with_values(
        &mut self,
        decompressed: &[&Field],
        region: &Region,
    ) -> Result<(f64, Prediction)> {
        self.evaluate(&self.expression.bind_in_scope_order(decompressed)?, region)
    }

    /// [`Refined::predict_with_values`] for bound fields.
    pub(crate) fn evaluate(
        &mut self,
        values: &Binding<&Field>,
        region: &Region,
    ) -> Result<(f64, Prediction)> {
        let (expression, metadata) = (self.expression, &self.metadata);
        let value = self.direct.evaluate(values, region)?;
        let windows = &Windows::place(expression, region)?;
        let mut prediction = if metadata.iter().all(|metadata| metadata.error_model().is_some()) {
            for ((name, metadata), values) in
                expression.field_names().zip(&**metadata).zip(&**values)
            {
                ensure!(
                    metadata.describes(values),
                    "the metadata of `{name}` belongs to other values; they must come from the same round trip"
                );
            }
            Placed { expression, windows, metadata, values, related: &self.related }
                .predict(value, &mut self.nets)?
        } else {
            let known = Some((&**values, self.direct.node_values()));
            self.blockwise.predict(windows, &mut self.nets, known, self.warnings[1])?
        };
        prediction.warnings.add_if(windows.is_strided(), Warning::Strided);
        Ok((value, prediction.limited(value, self.guarantee.evaluate(values, region)?)))
    }
}
