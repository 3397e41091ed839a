//! The error of a QoI if every cell erred by its whole bound, in the worst direction.

use super::direct::run_pass;
use super::{
    Binding, ByNode, ByRegister, CHUNK, Direct, Kernel, Op, Origin, Register, Step, ViewId, Windows,
};
use crate::Result;
use crate::field::{Field, Region, sum};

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
        let mut slopes = expression.for_nodes(0.0);
        slopes[expression.root()] = 1.0;
        let (mut kernels, mut worst) = (self.kernels.iter_mut().rev(), 0.0);
        for step in expression.steps.iter().rev() {
            let &Step::Scalar(node) = step else {
                let kernel = kernels.next().expect("each pass has a kernel");
                let bound_of = |view: &ViewId| match expression.views[*view].origin {
                    Origin::Field(field) => bounds[field],
                    Origin::Weights(_) => 0.0,
                };
                let bounds: ByRegister<f64> = kernel.pass.views.iter().map(bound_of).collect();
                worst += over_cells(kernel, &windows, fields, &bounds, &slopes)?;
                for &scalar in
                    kernel.pass.scalars.iter().filter(|&&node| !expression.is_constant(node))
                {
                    let (mut nudged, step) =
                        (values.clone(), (1e-6 * values[scalar].abs()).max(1e-150));
                    nudged[scalar] += step;
                    run_pass(kernel, &windows, fields, &mut nudged)?;
                    let sums = kernel.pass.sums.iter().map(|&(_, node)| node);
                    let outputs =
                        sums.chain(kernel.pass.quantiles.iter().map(|&(_, node, _)| node));
                    slopes[scalar] += outputs
                        .map(|node| slopes[node] * (nudged[node] - values[node]) / step)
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
    fields: &Binding<&Field>,
    bounds: &ByRegister<f64>,
    slopes: &ByNode<f64>,
) -> Result<f64> {
    let (pass, mut worst) = (kernel.pass, 0.0);
    // The sums together, and then each quantile, which moves no further than the cell that moves most.
    let sums = pass.sums.iter().map(|&(register, node)| (register, slopes[node])).collect();
    let quantiles =
        pass.quantiles.iter().map(|&(register, node, _)| vec![(register, slopes[node])]);
    let outputs: Vec<Vec<(Register, f64)>> = std::iter::once(sums).chain(quantiles).collect();
    let mut furthest = vec![0.0; pass.quantiles.len()];
    let [mut base, mut above, mut below, mut moves] =
        [(); 4].map(|()| vec![[0.0; CHUNK]; outputs.len()]);
    for tile in windows.tiles(pass.domain, &[]) {
        let (mut cursors, mut remaining) = (windows.cursors(&tile, pass, fields)?, tile.cells());
        while let Some(cells) = kernel.load(&mut cursors, &mut remaining) {
            effects(kernel, cells, &outputs, &mut base);
            moves.as_flattened_mut().fill(0.0);
            for (register, &bound) in bounds.iter_enumerated().filter(|(_, bound)| **bound > 0.0) {
                let values = *kernel.register(register);
                for (error, moved) in [(bound, &mut above), (-bound, &mut below)] {
                    let nudged = kernel.register_mut(register).iter_mut().zip(&values);
                    nudged.for_each(|(nudged, value)| *nudged = value + error);
                    effects(kernel, cells, &outputs, moved);
                }
                *kernel.register_mut(register) = values;
                let ends = above.as_flattened().iter().zip(below.as_flattened());
                for ((moved, base), (above, below)) in
                    moves.as_flattened_mut().iter_mut().zip(base.as_flattened()).zip(ends)
                {
                    *moved += (above - base).abs().max((below - base).abs());
                }
            }
            worst += sum(&moves[0][..cells]);
            for (furthest, moves) in furthest.iter_mut().zip(&moves[1..]) {
                *furthest = moves[..cells].iter().copied().fold(*furthest, f64::max);
            }
        }
    }
    Ok(worst + furthest.iter().sum::<f64>())
}

/// Runs the kernel, and sets what each cell adds to each output, which is some registers times their slopes.
fn effects(
    kernel: &mut Kernel,
    cells: usize,
    outputs: &[Vec<(Register, f64)>],
    effects: &mut [[f64; CHUNK]],
) {
    kernel.run(cells);
    for (effects, terms) in effects.iter_mut().zip(outputs) {
        effects[..cells].fill(0.0);
        for &(register, slope) in terms {
            let pairs = effects[..cells].iter_mut().zip(kernel.register(register));
            pairs.for_each(|(effect, term)| *effect += slope * term);
        }
    }
}
