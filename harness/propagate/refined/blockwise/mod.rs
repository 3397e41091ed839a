//! Predicting from the blocks' statistics: linearise the whole expression once, and charge it for the
//! region's rim.
//!
//! Each pass is cut into tiles that lie in one block of every field. A tile's [`response`] says how
//! its sums move with each field's errors, and comes from values [`sampled`] from the block's
//! statistics. The [`general`] path turns responses into the bias and covariance of the sums, and the
//! [`ledger`] carries those through the scalar steps. A [`weighting`] scales a response by known weights.
//! For plain expressions, [`prepared`] tabulates every block's response ahead of time, with weights as
//! [`weighted_rows`]. [`version_1`] metadata has no error field, so it comes here with its values too.

mod general;
mod ledger;
mod link;
mod marginal;
mod net;
mod prepared;
mod response;
mod sampled;
mod version_1;
mod weighted_rows;
mod weighting;

use crate::Result;
use crate::field::Field;
use crate::metadata::Metadata;
use crate::propagate::cells::{Cells, Validity};
use crate::propagate::{Prediction, Warnings};
use crate::qoi::{Binding, ByNode, Expression, Kernel, Op, SizedNet, Step, Windows};
use general::General;
use ledger::Ledger;
use prepared::Prepared;

pub(super) struct Blockwise<'a> {
    expression: &'a Expression,
    metadata: Binding<&'a Metadata>,
    kernels: Vec<Kernel<'a>>,
    general: General<'a>,
    prepared: Option<Prepared<'a>>,
    ledger: Ledger,
}

impl<'a> Blockwise<'a> {
    pub fn new(expression: &'a Expression, metadata: &Binding<&'a Metadata>) -> Blockwise<'a> {
        let validity = metadata.map(|metadata| Validity::of(metadata));
        Blockwise {
            expression,
            metadata: metadata.clone(),
            kernels: expression.passes().map(Kernel::new).collect(),
            general: General::new(Cells::new(expression, validity), metadata),
            prepared: None,
            ledger: Ledger::new(expression, metadata),
        }
    }

    pub fn prepare(&mut self) {
        if let [kernel] = &mut self.kernels[..] {
            kernel.set_scalars(&self.ledger.values);
            self.prepared = Prepared::new(self.expression, kernel, &self.metadata);
        }
    }

    /// `known` holds the decompressed fields, and every node's value on them.
    #[inline]
    pub fn predict(
        &mut self,
        windows: &Windows,
        nets: &mut [SizedNet],
        known: Option<(&Binding<&Field>, &ByNode<f64>)>,
        warnings: Warnings,
    ) -> Result<Prediction> {
        let (expression, decompressed) = (self.expression, known.map(|(fields, _)| fields));
        self.ledger.begin(warnings, known.is_some());
        self.general.begin();
        let mut kernels = self.kernels.iter_mut().enumerate();
        for step in &expression.steps {
            match *step {
                Step::Pass(ref pass) => {
                    let (number, kernel) = kernels.next().expect("each pass has a kernel");
                    let cuboid = windows.first_of(pass.domain).as_cuboid();
                    let is_done = match (&mut self.prepared, cuboid, known) {
                        (Some(prepared), Some(cuboid), None) => {
                            prepared.run(cuboid, &mut self.ledger)?
                        }
                        _ => false,
                    };
                    if !is_done {
                        self.general.run(
                            number,
                            kernel,
                            windows,
                            decompressed,
                            &mut self.ledger,
                        )?;
                    }
                    if let Some((_, values)) = known {
                        pass.sums
                            .iter()
                            .for_each(|&(_, node)| self.ledger.values[node] = values[node]);
                    }
                }
                Step::Scalar(node) => match expression.ops[node] {
                    Op::Net { net, view, sum, count } => {
                        let (field, window) = (expression.field_of(view), windows.of_view(view));
                        let net = nets[net].sized(window.cells())?;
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
        self.ledger.prediction(&self.metadata)
    }
}
