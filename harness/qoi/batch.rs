//! Direct evaluation on many boxes at once, as a sweep needs it.
//!
//! Boxes that cover a field several times over are served by one run over the field, and a net's
//! weights are read once for several boxes.

use multiversion::multiversion;

use super::direct::Total;
use super::net::GROUP;
use super::{Binding, Cursor, Direct, Kernel, Op, Origin, Step};
use crate::Result;
use crate::field::{Cuboid, Field, Region, sum};
use crate::metadata::Grid;

/// The summands of a strip stay in the second-level cache while every box takes its part.
const STRIP_CELLS: usize = 1 << 14;

impl Direct<'_> {
    /// What [`Direct::evaluate`] gives for each box, to rounding.
    pub(crate) fn values(
        &mut self,
        fields: &Binding<&Field>,
        boxes: &[Cuboid],
    ) -> Vec<Result<f64>> {
        let (expression, regions): (_, Vec<Region>) = (
            self.expression,
            boxes
                .iter()
                .map(|&cuboid| Region::from_cuboid(self.expression.shape(), cuboid))
                .collect(),
        );
        // The first box finds any fault in the fields or the nets, and sets the constants.
        if !self.is_worth_batching(boxes) || self.evaluate(fields, &regions[0]).is_err() {
            return regions.iter().map(|region| self.evaluate(fields, region)).collect();
        }
        let mut values = vec![self.values.clone(); boxes.len()];
        for node in expression.passes().filter_map(|pass| pass.count) {
            values
                .iter_mut()
                .zip(boxes)
                .for_each(|(values, cuboid)| values[node] = cuboid.cells() as f64);
        }
        // The sum of a net's cells is only for the models.
        let feeds = |node: usize, op: &Op| {
            !matches!(op, Op::Net { .. }) && op.arguments().any(|argument| argument == node)
        };
        let is_read = |&(_, node): &(usize, usize)| {
            node + 1 == expression.ops.len() || expression.ops.iter().any(|op| feeds(node, op))
        };
        for kernel in self.kernels.iter_mut().filter(|kernel| kernel.pass.sums.iter().any(is_read))
        {
            let arrays: Vec<&Field> =
                kernel.pass.views.iter().map(|&view| fields[expression.field_of(view)]).collect();
            add_up(kernel, &arrays, boxes, &mut values);
        }
        for step in &expression.steps {
            let &Step::Scalar(node) = step else { continue };
            match expression.ops[node] {
                Op::Net { net, view, .. } => {
                    let net = self.nets[net]
                        .sized(boxes[0].cells())
                        .expect("the first box had this size");
                    for (group, values) in boxes.chunks(GROUP).zip(values.chunks_mut(GROUP)) {
                        let signals = net.first_layers(fields[expression.field_of(view)], group);
                        values
                            .iter_mut()
                            .zip(signals)
                            .for_each(|(values, signals)| values[node] = net.finish(signals).0);
                    }
                }
                op => values.iter_mut().for_each(|values| values[node] = op.evaluate(values)),
            }
        }
        values.iter().map(|values| Direct::result(values)).collect()
    }

    fn is_worth_batching(&self, boxes: &[Cuboid]) -> bool {
        let expression = self.expression;
        let Some([_, _, rows, columns]) = boxes.first().map(Cuboid::extents) else { return false };
        let is_plain = !expression.is_indexed
            && !expression.needs_members()
            && expression
                .views
                .iter()
                .all(|view| matches!(view.origin, Origin::Field(_)) && !view.is_masked)
            && expression.passes().all(|pass| {
                (pass.sums.is_empty() || !pass.views.is_empty())
                    && pass.scalars.iter().all(|&node| expression.is_constant(node))
            });
        let fits_nets = expression.nets.is_empty()
            || boxes.iter().all(|other| other.cells() == boxes[0].cells());
        let work = boxes.iter().map(Cuboid::cells).sum::<usize>()
            * if expression.nets.is_empty() { 2 } else { 8 };
        is_plain && fits_nets && rows * columns >= 64 && work >= expression.shape().cells()
    }
}

/// Sets the pass's sums in each box's row of `values`.
fn add_up(kernel: &mut Kernel, arrays: &[&Field], boxes: &[Cuboid], values: &mut [Vec<f64>]) {
    let (shape, sums) = (arrays[0].shape(), &kernel.pass.sums);
    let width = shape.padded()[3].min(STRIP_CELLS);
    let strips = Grid::new(shape, [1, 1, STRIP_CELLS / width, width]);
    let mut visitors: Vec<Vec<u32>> = vec![Vec::new(); strips.len()];
    for (cuboid, number) in boxes.iter().zip(0..) {
        strips.parts(cuboid).for_each(|(strip, _)| visitors[strip].push(number));
    }
    let (mut totals, mut summands) =
        (vec![Total::default(); boxes.len() * sums.len()], vec![Vec::new(); sums.len()]);
    for (strip, visitors) in
        strips.cuboids().zip(visitors).filter(|(_, visitors)| !visitors.is_empty())
    {
        let mut cursors: Vec<Cursor> = arrays
            .iter()
            .map(|field| Cursor::new(field.values(), shape.strides(), &strip))
            .collect();
        let (mut remaining, width) = (strip.cells(), strip.extents()[3]);
        summands.iter_mut().for_each(Vec::clear);
        while let Some(cells) = kernel.load(&mut cursors, &mut remaining) {
            kernel.run(cells);
            summands.iter_mut().zip(sums).for_each(|(summands, &(register, _))| {
                summands.extend_from_slice(&kernel.register(register)[..cells])
            });
        }
        for number in visitors.into_iter().map(|number| number as usize) {
            let part = boxes[number].intersect(&strip);
            let first = (part.start[2] - strip.start[2]) * width + part.start[3] - strip.start[3];
            for (total, summands) in totals[number * sums.len()..].iter_mut().zip(&summands) {
                total.add(sum_rectangle(
                    &summands[first..],
                    width,
                    part.extents()[2],
                    part.extents()[3],
                ));
            }
        }
    }
    for (values, totals) in values.iter_mut().zip(totals.chunks_exact(sums.len())) {
        sums.iter().zip(totals).for_each(|(&(_, node), total)| values[node] = total.value());
    }
}

#[multiversion(targets = "simd")]
fn sum_rectangle(values: &[f64], stride: usize, rows: usize, columns: usize) -> f64 {
    let (mut lanes, mut rest) = ([0.0; 16], 0.0);
    for row in values.chunks(stride).take(rows) {
        let (chunks, tail) = row[..columns].as_chunks::<16>();
        for chunk in chunks {
            lanes = std::array::from_fn(|lane| lanes[lane] + chunk[lane]);
        }
        rest += tail.iter().sum::<f64>();
    }
    sum(&lanes) + rest
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::field::Synthetic;
    use crate::qoi::{Expression, Scope};
    use crate::support::random::Random;

    #[test]
    fn a_batch_gives_each_boxs_own_value() {
        for (shape, extents) in [
            ("40000", [1, 1, 1, 9000]),
            ("300x170", [1, 1, 130, 37]),
            ("3x9x20x33", [2, 4, 11, 19]),
        ] {
            let [x, y] = [1, 2].map(|seed| {
                Synthetic::CloudFraction.generate(shape.parse().unwrap(), seed).unwrap()
            });
            let mut random = Random::new(1);
            let sizes = [extents; 70]
                .into_iter()
                .chain([extents.map(|extent: usize| extent.div_ceil(2)); 5]);
            let boxes: Vec<Cuboid> =
                sizes.map(|size| Cuboid::random(x.shape(), size, &mut random)).collect();
            for text in [
                "mean(x^2)",
                "m = sigmoid(5 * (x - 0.5)); sum(m * y) / (sum(m) + count())",
                "2 + mlp(y)",
            ] {
                let expression =
                    Expression::compile(text, &Scope::default().field("x", &x).field("y", &y))
                        .unwrap();
                let mut direct = Direct::new(&expression);
                let boxes = if expression.nets.is_empty() { &boxes[..] } else { &boxes[..70] };
                assert!(direct.is_worth_batching(boxes));
                let fields = expression.bind([("x", &x), ("y", &y)]).unwrap();
                for (&cuboid, batched) in boxes.iter().zip(direct.values(&fields, boxes)) {
                    let alone =
                        direct.value(&[&x, &y], &Region::from_cuboid(x.shape(), cuboid)).unwrap();
                    assert!((batched.unwrap() / alone - 1.0).abs() < 1e-13, "{text} on {shape}");
                }
            }
        }
    }
}
