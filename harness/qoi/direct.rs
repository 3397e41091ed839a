//! Computing a QoI from a field's values.

use super::quantile::Quantile;
use super::{Binding, ByNode, Expression, Kernel, Op, SizedNet, Step, Windows};
use crate::error::ensure;
use crate::field::{Field, Region, sum};
use crate::{Error, Result};

/// Evaluates an expression in double precision, with compensated sums.
pub struct Direct<'a> {
    pub(super) expression: &'a Expression,
    pub(super) kernels: Vec<Kernel<'a>>,
    pub(super) nets: Vec<SizedNet<'a>>,
    pub(super) values: ByNode<f64>,
}

/// Neumaier's compensated sum.
#[derive(Clone, Copy, Default)]
pub(crate) struct Total {
    sum: f64,
    lost: f64,
}

impl Total {
    #[inline]
    pub fn add(&mut self, term: f64) {
        let sum = self.sum + term;
        self.lost += if self.sum.abs() >= term.abs() {
            (self.sum - sum) + term
        } else {
            (term - sum) + self.sum
        };
        self.sum = sum;
    }

    pub fn value(self) -> f64 {
        if self.sum.is_finite() { self.sum + self.lost } else { self.sum }
    }
}

impl<'a> Direct<'a> {
    /// Prepares to evaluate `expression` on any number of regions.
    pub fn new(expression: &'a Expression) -> Direct<'a> {
        Direct {
            expression,
            kernels: expression.passes().map(Kernel::new).collect(),
            nets: expression.nets.iter().map(SizedNet::new).collect(),
            values: expression.for_nodes(0.0),
        }
    }

    /// The QoI over `region`. The fields are those of the expression's scope, in order.
    pub fn value(&mut self, fields: &[&Field], region: &Region) -> Result<f64> {
        self.evaluate(&self.expression.bind_in_scope_order(fields)?, region)
    }

    /// The QoI of bound fields over `region`.
    pub(crate) fn evaluate(&mut self, fields: &Binding<&Field>, region: &Region) -> Result<f64> {
        let expression = self.expression;
        expression.check_fields(fields, |field| field.shape())?;
        let windows = Windows::place(expression, region)?;
        let mut kernels = self.kernels.iter_mut();
        for step in &expression.steps {
            let &Step::Scalar(node) = step else {
                run_pass(
                    kernels.next().expect("each pass has a kernel"),
                    &windows,
                    fields,
                    &mut self.values,
                )?;
                continue;
            };
            self.values[node] = match expression.ops[node] {
                Op::Net { net, view, .. } => {
                    let field = expression.field_of(view);
                    let net = self.nets[net].sized(windows.of_view(view).cells())?;
                    net.finish(net.first_layer(fields[field], windows.of_view(view))).0
                }
                op => op.evaluate(&self.values),
            };
        }
        Direct::result(&self.values)
    }

    /// The last node's value, if it is finite.
    pub(super) fn result(values: &ByNode<f64>) -> Result<f64> {
        let value = *values.last().expect("an expression has a node");
        ensure!(
            value.is_finite(),
            "the expression is {value} here: a denominator is zero, a logarithm's or root's argument is not positive, or a value overflows"
        );
        Ok(value)
    }

    /// The values of all nodes in the last evaluation.
    pub(crate) fn node_values(&self) -> &ByNode<f64> {
        &self.values
    }
}

pub(super) fn run_pass(
    kernel: &mut Kernel,
    windows: &Windows,
    fields: &Binding<&Field>,
    values: &mut ByNode<f64>,
) -> Result<()> {
    let pass = kernel.pass;
    kernel.set_scalars(values);
    let mut totals = vec![Total::default(); pass.sums.len()];
    let mut quantiles: Vec<Quantile> =
        pass.quantiles.iter().map(|&(.., fraction)| Quantile::new(fraction)).collect();
    let mut count = 0;
    for tile in windows.tiles_of(pass, fields) {
        let mut cursors = windows.cursors(&tile, pass, fields)?;
        let mut remaining = tile.cells();
        while let Some(cells) = kernel.load(&mut cursors, &mut remaining) {
            kernel.run(cells);
            count += cells;
            for (total, &(register, _)) in totals.iter_mut().zip(&pass.sums) {
                total.add(sum(&kernel.register(register)[..cells]));
            }
            for (quantile, &(register, ..)) in quantiles.iter_mut().zip(&pass.quantiles) {
                quantile.add(&kernel.register(register)[..cells]);
            }
        }
    }
    if count == 0 && pass.needs_cells() {
        return Err(Error::NoValidCell);
    }
    for (total, &(_, node)) in totals.into_iter().zip(&pass.sums) {
        values[node] = total.value();
    }
    for (quantile, &(_, node, _)) in quantiles.into_iter().zip(&pass.quantiles) {
        values[node] = quantile.value();
    }
    if let Some(node) = pass.count {
        values[node] = count as f64;
    }
    Ok(())
}
