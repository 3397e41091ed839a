//! Our model.
//!
//! From metadata alone it works [`blockwise`]. With the decompressed values it reads the error field of
//! version 2 metadata: [`cellwise`] in closed form, or by [`members`]. `docs/derivation.md` derives each.

mod blockwise;
mod cellwise;
mod means;
mod members;

use super::{Method, Prediction, Warning, Warnings};
use crate::Result;
use crate::error::ensure;
use crate::field::{Cuboid, Field, Region};
use crate::metadata::Metadata;
use crate::qoi::{Binding, Direct, Expression, FieldId, Guarantee, Pass, SizedNet, Windows};
use blockwise::Blockwise;
use cellwise::Placed;
pub(crate) use means::Means;
pub(crate) use members::error_field;

/// Below this correlation of two fields' errors, leaving it out changes a variance by under half.
const STRONGLY_RELATED: f64 = 0.5;

/// Predicts for any region and any expression, with intervals that allow for heavy tails.
pub struct Refined<'a> {
    expression: &'a Expression,
    metadata: Binding<&'a Metadata>,
    nets: Vec<SizedNet<'a>>,
    blockwise: Blockwise<'a>,
    direct: Direct<'a>,
    guarantee: Guarantee<'a>,
    related: Vec<([FieldId; 2], f64)>,
    method: Method,
    /// What holds for every region, from metadata alone and with the values.
    warnings: [Warnings; 2],
    /// Whether it compares neighbours in a field whose steps are larger than its errors.
    meets_ties: bool,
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
        let has_zeros = |metadata: &&Metadata| {
            metadata.has_both_signs()
                && metadata.blocks().iter().any(|block| block.flat_share > 0.0)
        };
        // A patch of zeros lies on the kink of a root or a speed.
        let meets_zeros =
            expression.passes().any(Pass::is_beyond_quadratic) && metadata.iter().any(has_zeros);
        alone.add_if(
            joins_neighbours || meets_zeros || expression.rough_operator().is_some(),
            Warning::NeedsValues,
        );
        let related = metadata
            .pairs()
            .filter_map(|[a, b]| Some(([a, b], metadata[a].error_correlation(metadata[b])?)));
        Ok(Refined {
            related: related.collect(),
            meets_ties: expression.compares_neighbours(|field| metadata[field].identity())
                && metadata.iter().any(|metadata| metadata.has_coarse_steps()),
            method: Method::of(expression),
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
    /// It helps expressions whose sums all run over the same cells of one window. They may be
    /// proportional to one set of weights, which are then tabulated too, in up to 320 MiB.
    pub fn prepared(mut self) -> Refined<'a> {
        if self.method == Method::ClosedForm {
            self.blockwise.prepare();
        }
        self
    }

    /// Answers by members, even where there is a closed form.
    pub fn by_members(self) -> Refined<'a> {
        Refined { method: Method::Members, ..self }
    }

    /// Refuses a question that metadata alone cannot answer.
    #[inline]
    pub(crate) fn check_without_values(&self) -> Result<()> {
        ensure!(
            self.method == Method::ClosedForm,
            "extremes, quantiles and other answers from members need the decompressed values; give the compressed file, not only its metadata"
        );
        self.metadata.iter().try_for_each(|metadata| metadata.check_one_grid())
    }

    /// Predicts the QoI's error over `region` from the metadata alone.
    pub fn predict(&mut self, region: &Region) -> Result<Prediction> {
        self.check_without_values()?;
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
        if self.method == Method::Members {
            return self.evaluate_all(values, std::slice::from_ref(region))?.swap_remove(0);
        }
        let (expression, metadata) = (self.expression, &self.metadata);
        let value = self.direct.evaluate(values, region)?;
        let windows = &Windows::place(expression, region)?;
        let mut prediction = if metadata.iter().all(|metadata| metadata.error_model().is_some()) {
            self.check_values(values)?;
            Placed { expression, windows, metadata, values, related: &self.related }
                .predict(value, &mut self.nets)?
        } else {
            let known = Some((values, self.direct.node_values()));
            self.blockwise.predict(windows, &mut self.nets, known, self.warnings[1])?
        };
        prediction.warnings.add_if(windows.is_strided(), Warning::Strided);
        prediction.warnings.add_if(self.spans_appends(region), Warning::SpansAppends);
        prediction.warnings.add_if(self.meets_ties, Warning::Ties);
        Ok((value, prediction.limited(value, self.guarantee.evaluate(values, region)?)))
    }

    /// [`Refined::evaluate`] for each region. They share their members, which are then drawn only once.
    pub(crate) fn evaluate_all(
        &mut self,
        values: &Binding<&Field>,
        regions: &[Region],
    ) -> Result<Vec<Result<(f64, Prediction)>>> {
        if self.method == Method::ClosedForm {
            return Ok(regions.iter().map(|region| self.evaluate(values, region)).collect());
        }
        self.check_values(values)?;
        let all = members::evaluate(self.expression, &self.metadata, values, regions)?;
        let answer = |(region, results): (&Region, Result<Vec<f64>>)| {
            let spans_appends = self.spans_appends(region);
            let (value, mut warnings) =
                (self.direct.evaluate(values, region)?, Warnings::default());
            let is_related = self.related.iter().any(|(_, found)| found.abs() > STRONGLY_RELATED);
            warnings.add_if(is_related, Warning::RelatedErrors);
            warnings
                .add_if(Windows::place(self.expression, region)?.is_strided(), Warning::Strided);
            warnings.add_if(spans_appends, Warning::SpansAppends);
            warnings.add_if(self.meets_ties, Warning::Ties);
            let guaranteed = self.guarantee.evaluate(values, region)?;
            Ok((
                value,
                members::prediction((value, guaranteed), &results?, &self.metadata, warnings)?,
            ))
        };
        Ok(regions.iter().zip(all).map(answer).collect())
    }

    fn spans_appends(&self, region: &Region) -> bool {
        let fields = self.metadata.iter_enumerated();
        fields.filter(|(_, metadata)| metadata.has_grown()).any(|(field, metadata)| {
            let used = self.expression.cells_of(field, region);
            let hull = used.iter().flat_map(Region::boxes).reduce(Cuboid::hull);
            hull.is_some_and(|hull| metadata.has_a_seam_in(&hull))
        })
    }

    fn check_values(&self, values: &Binding<&Field>) -> Result<()> {
        for ((name, metadata), values) in
            self.expression.field_names().zip(&*self.metadata).zip(&**values)
        {
            ensure!(
                metadata.describes(values),
                "the metadata of `{name}` belongs to other values; they must come from the same round trip"
            );
        }
        Ok(())
    }
}
