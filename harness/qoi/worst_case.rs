//! The error of a QoI if every cell erred by its whole bound, in the worst direction.

use super::direct::run_pass;
use super::{Binding, Direct, Kernel, Op, Origin, Step, Windows};
use crate::Result;
use crate::field::{Field, Region};

impl Direct<'_> {
    /// Adds up what each cell can do on its own, with the scalar steps linearised.
    pub(crate) fn worst_case(
        &mut self,
        fields: &Binding<&Field>,
        region: &Region,
        bounds: &Binding<f64>,
    ) -> Result<f64> {
        self.evaluate(fields, region)?;
        let (expression, values) = (self.expression, &self.values);
        let windows = Windows::place(expression, region)?;
        // The derivative of the result with respect to each node.
        let mut slopes = vec![0.0; values.len()];
        slopes[values.len() - 1] = 1.0;
        let (mut kernels, mut worst) = (self.kernels.iter_mut().rev(), 0.0);
        for step in expression.steps.iter().rev() {
            let &Step::Scalar(node) = step else {
                let kernel = kernels.next().expect("each pass has a kernel");
                let bound_of = |view: &usize| match expression.views[*view].origin {
                    Origin::Field(field) => bounds[field],
                    Origin::Weights(_) => 0.0,
                };
                let bounds: Vec<f64> = kernel.pass.views.iter().map(bound_of).collect();
                worst += over_cells(kernel, &windows, fields, &bounds, &slopes)?;
                for &scalar in
                    kernel.pass.scalars.iter().filter(|&&node| !expression.is_constant(node))
                {
                    let (mut nudged, step) =
                        (values.clone(), (1e-6 * values[scalar].abs()).max(1e-150));
                    nudged[scalar] += step;
                    run_pass(kernel, &windows, fields, &mut nudged)?;
                    slopes[scalar] += kernel
                        .pass
                        .sums
                        .iter()
                        .map(|&(_, sum)| slopes[sum] * (nudged[sum] - values[sum]) / step)
                        .sum::<f64>();
                }
                continue;
            };
            match expression.ops[node] {
                Op::Unary(op, a) => slopes[a] += slopes[node] * op.expand(values[a])[1],
                Op::Binary(op, a, b) => {
                    for (argument, partial) in
                        [a, b].into_iter().zip(op.partials(values[a], values[b]))
                    {
                        slopes[argument] += slopes[node] * partial;
                    }
                }
                Op::Net { net, view, .. } => {
                    let (field, window) = (expression.field_of(view), windows.of_view(view));
                    let net = self.nets[net].sized(window.cells())?;
                    let (layer, (_, by_unit)) =
                        (&net.layers[0], net.finish(net.first_layer(fields[field], window)));
                    let gradient = |cell: usize| {
                        by_unit
                            .iter()
                            .enumerate()
                            .map(|(unit, slope)| {
                                slope * layer.weights.get(unit * layer.inputs + cell)
                            })
                            .sum::<f64>()
                    };
                    worst += (slopes[node] * net.input_scale * bounds[field]).abs()
                        * (0..layer.inputs).map(|cell| gradient(cell).abs()).sum::<f64>();
                }
                _ => {}
            }
        }
        Ok(worst)
    }
}

fn over_cells(
    kernel: &mut Kernel,
    windows: &Windows,
    fields: &[&Field],
    bounds: &[f64],
    slopes: &[f64],
) -> Result<f64> {
    let (pass, mut worst) = (kernel.pass, 0.0);
    for tile in windows.tiles(pass.domain, &[]) {
        let (mut cursors, mut remaining) = (windows.cursors(&tile, pass, fields)?, tile.cells());
        while let Some(cells) = kernel.load(&mut cursors, &mut remaining) {
            for (register, &bound) in bounds.iter().enumerate() {
                let values = *kernel.register(register);
                let [above, below, base] = [bound, -bound, 0.0].map(|error| {
                    *kernel.register_mut(register) = values.map(|value| value + error);
                    kernel.run(cells);
                    let effect = |cell: usize| {
                        pass.sums
                            .iter()
                            .map(|&(sum, node)| slopes[node] * kernel.register(sum)[cell])
                            .sum()
                    };
                    (0..cells).map(effect).collect::<Vec<f64>>()
                });
                worst += (0..cells)
                    .map(|cell| {
                        (above[cell] - base[cell]).abs().max((below[cell] - base[cell]).abs())
                    })
                    .sum::<f64>();
            }
        }
    }
    Ok(worst)
}
