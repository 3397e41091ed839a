//! Our model: linearise the whole expression once, and charge it for the region's rim.
//!
//! Each pass is cut into tiles that lie in one block of every field. A tile's [`response`] says how
//! its sums move with each field's errors. It comes from values [`sampled`] from the block's
//! statistics, or from the [`observed`] decompressed values. The [`general`] path turns responses
//! into the bias and covariance of the sums, and the [`ledger`] carries those through the scalar
//! steps. For plain expressions, [`prepared`] tabulates every block's response ahead of time.

mod general;
mod ledger;
mod link;
mod marginal;
mod net;
mod observed;
mod pile;
mod prepared;
mod response;
mod sampled;

use super::cells::{Cells, Validity};
use super::{Prediction, Warning, Warnings};
use crate::Result;
use crate::field::{Field, Region};
use crate::metadata::Metadata;
use crate::qoi::{Binding, Direct, Expression, Guarantee, Kernel, Op, SizedNet, Step, Windows};
use general::General;
use ledger::Ledger;
use prepared::Prepared;

/// Predicts from per-block statistics, for any region and any expression.
pub struct Refined<'a> {
    expression: &'a Expression,
    metadata: Vec<&'a Metadata>,
    kernels: Vec<Kernel<'a>>,
    nets: Vec<SizedNet<'a>>,
    general: General<'a>,
    prepared: Option<Prepared<'a>>,
    direct: Direct<'a>,
    guarantee: Guarantee<'a>,
    ledger: Ledger,
    warnings: Warnings,
    is_rough: bool,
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
        let cells = Cells {
            expression,
            validity: metadata.iter().map(|metadata| Validity::of(metadata)).collect(),
        };
        Ok(Refined {
            expression,
            metadata: metadata.to_vec(),
            kernels: expression.passes().map(Kernel::new).collect(),
            nets: expression.nets.iter().map(SizedNet::new).collect(),
            general: General::new(cells, metadata),
            prepared: None,
            direct: Direct::new(expression),
            guarantee: Guarantee::bound(expression, metadata)?,
            ledger: Ledger::new(expression),
            warnings: Warnings::about_fields(expression, metadata),
            is_rough: expression.rough_operator().is_some(),
        })
    }

    /// Spends a few microseconds on each block so that [`Refined::predict`] gives the same answers far faster.
    ///
    /// It helps expressions whose sums all run over one window of unmasked fields, without weights.
    pub fn prepared(mut self) -> Refined<'a> {
        if let [kernel] = &mut self.kernels[..] {
            kernel.set_scalars(&self.ledger.values);
            self.prepared = Prepared::new(self.expression, kernel, &self.metadata);
        }
        self
    }

    /// Predicts the QoI's error over `region` from the metadata alone.
    pub fn predict(&mut self, region: &Region) -> Result<Prediction> {
        let mut prediction = self.run(region, None)?;
        prediction.warnings.add_if(self.is_rough, Warning::NeedsValues);
        Ok(prediction)
    }

    /// The QoI of the decompressed fields, and a sharper prediction that uses each cell's own gradient.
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
        decompressed: &Binding<&Field>,
        region: &Region,
    ) -> Result<(f64, Prediction)> {
        let value = self.direct.evaluate(decompressed, region)?;
        let guaranteed = self.guarantee.evaluate(decompressed, region)?;
        Ok((value, self.run(region, Some(decompressed))?.limited(value, guaranteed)))
    }

    #[inline]
    fn run(&mut self, region: &Region, decompressed: Option<&[&Field]>) -> Result<Prediction> {
        let expression = self.expression;
        let windows = Windows::place(expression, region)?;
        self.ledger.begin(self.warnings, decompressed.is_some());
        self.general.begin();
        let mut kernels = self.kernels.iter_mut().enumerate();
        for step in &expression.steps {
            match *step {
                Step::Pass(ref pass) => {
                    let (number, kernel) = kernels.next().expect("each pass has a kernel");
                    match (
                        &mut self.prepared,
                        windows.first_of(pass.domain).as_cuboid(),
                        decompressed,
                    ) {
                        (Some(prepared), Some(cuboid), None) => {
                            prepared.run(cuboid, &mut self.ledger)
                        }
                        _ => self.general.run(
                            number,
                            kernel,
                            &windows,
                            decompressed,
                            &mut self.ledger,
                        )?,
                    }
                    if decompressed.is_some() {
                        for &(_, node) in &pass.sums {
                            self.ledger.values[node] = self.direct.node_values()[node];
                        }
                    }
                }
                Step::Scalar(node) => match expression.ops[node] {
                    Op::Net { net, view, sum, count } => {
                        let (field, window) = (expression.field_of(view), windows.of_view(view));
                        let net = self.nets[net].sized(window.cells())?;
                        let first_layer =
                            decompressed.map(|fields| net.first_layer(fields[field], window));
                        let averages = self.metadata[field].lookup().averages(window);
                        let linearised =
                            net::linearise(net, averages, self.ledger.values[count], first_layer);
                        self.ledger.net(node, sum, linearised);
                    }
                    op => self.ledger.scalar(node, op),
                },
            }
        }
        self.ledger.prediction()
    }
}
