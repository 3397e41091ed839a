//! Direct evaluation on many boxes at once, as a sweep or a search for a bound needs it.
//!
//! Boxes that cover a field several times over are served by one run over the field, and a net's
//! weights are read once for several boxes.

use multiversion::multiversion;

use super::direct::Total;
use super::net::GROUP;
use super::tiles::broadcast;
use super::{
    Binding, ByNode, CHUNK, Cursor, Direct, Expression, Kernel, Node, Op, Origin, Register, Step,
};
use crate::field::{Cuboid, Field, Region, sum};
use crate::metadata::Grid;
use crate::{Error, Result};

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
        // The first box with a valid cell finds any fault in the fields or the nets, and sets the constants.
        let is_batched = self.is_worth_batching(boxes) && {
            let mut results = regions.iter().map(|region| self.evaluate(fields, region));
            matches!(results.find(|result| !matches!(result, Err(Error::NoValidCell))), Some(Ok(_)))
        };
        if !is_batched {
            return regions.iter().map(|region| self.evaluate(fields, region)).collect();
        }
        let (mut values, mut is_empty) =
            (vec![self.values.clone(); boxes.len()], vec![false; boxes.len()]);
        // The sum of a net's cells is only for the models.
        let feeds = |node: Node, op: &Op| {
            !matches!(op, Op::Net { .. }) && op.arguments().any(|argument| argument == node)
        };
        let is_read = |&(_, node): &(Register, Node)| {
            node == expression.root() || expression.ops.iter().any(|op| feeds(node, op))
        };
        for kernel in &mut self.kernels {
            let pass = kernel.pass;
            let mut counts: Vec<f64> = boxes.iter().map(|cuboid| cuboid.cells() as f64).collect();
            if pass.sums.iter().any(is_read) || !pass.masked_registers.is_empty() {
                let totals = add_up(expression, kernel, fields, boxes);
                let rows = totals.chunks_exact(totals.len() / boxes.len());
                for ((values, count), totals) in values.iter_mut().zip(&mut counts).zip(rows) {
                    pass.sums
                        .iter()
                        .zip(totals)
                        .for_each(|(&(_, node), total)| values[node] = total.value());
                    *count = totals.get(pass.sums.len()).map_or(*count, |valid| valid.value());
                }
            }
            for ((values, is_empty), count) in values.iter_mut().zip(&mut is_empty).zip(counts) {
                *is_empty |= count == 0.0 && pass.needs_cells();
                pass.count.into_iter().for_each(|node| values[node] = count);
            }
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
        let result = |(values, is_empty): (&ByNode<f64>, bool)| {
            if is_empty { Err(Error::NoValidCell) } else { Direct::result(values) }
        };
        values.iter().zip(is_empty).map(result).collect()
    }

    fn is_worth_batching(&self, boxes: &[Cuboid]) -> bool {
        let expression = self.expression;
        let Some([_, _, rows, columns]) = boxes.first().map(Cuboid::extents) else { return false };
        let is_plain = !expression.is_indexed
            && !expression.needs_members()
            && expression.views.iter_enumerated().all(|(number, view)| match view.origin {
                Origin::Field(_) => !view.is_masked || expression.nets.is_empty(),
                Origin::Weights(_) => expression.weights_over_field(number).is_some(),
            })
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

/// For each box in turn, the pass's sums, and then its valid cells if the pass has a mask.
fn add_up(
    expression: &Expression,
    kernel: &mut Kernel,
    fields: &Binding<&Field>,
    boxes: &[Cuboid],
) -> Vec<Total> {
    let (shape, pass) = (expression.shape(), kernel.pass);
    let arrays = pass.views.iter().map(|&view| match expression.views[view].origin {
        Origin::Field(field) => fields[field],
        Origin::Weights(weights) => &*expression.weights[weights],
    });
    let width = shape.padded()[3].min(STRIP_CELLS);
    let strips = Grid::new(shape, [1, 1, STRIP_CELLS / width, width]);
    let mut visitors: Vec<Vec<u32>> = vec![Vec::new(); strips.len()];
    for (cuboid, number) in boxes.iter().zip(0..) {
        strips.parts(cuboid).for_each(|(strip, _)| visitors[strip].push(number));
    }
    let outputs = pass.sums.len() + usize::from(!pass.masked_registers.is_empty());
    let (mut totals, mut summands) =
        (vec![Total::default(); boxes.len() * outputs], vec![Summands::default(); outputs]);
    for (strip, visitors) in
        strips.cuboids().zip(visitors).filter(|(_, visitors)| !visitors.is_empty())
    {
        let strides =
            |array: &Field| broadcast(array.shape(), shape).expect("it was checked to fit");
        let mut cursors: Vec<Cursor> = arrays
            .clone()
            .map(|array| Cursor::new(array.values(), strides(array), &strip))
            .collect();
        summands.iter_mut().for_each(|summands| summands.cells.clear());
        for done in (0..strip.cells()).step_by(CHUNK) {
            extend(&mut summands, kernel, &mut cursors, CHUNK.min(strip.cells() - done));
        }
        summands.iter_mut().for_each(|summands| summands.finish(strip.extents()[3]));
        for number in visitors.into_iter().map(|number| number as usize) {
            let part = boxes[number].intersect(&strip).inside(&strip);
            for (total, summands) in totals[number * outputs..].iter_mut().zip(&summands) {
                total.add(summands.sum(&part));
            }
        }
    }
    totals
}

/// Runs the kernel on the next cells. A masked one keeps its place, and adds nothing.
fn extend(summands: &mut [Summands], kernel: &mut Kernel, cursors: &mut [Cursor], cells: usize) {
    let pass = kernel.pass;
    for (register, cursor) in pass.views.keys().zip(cursors) {
        cursor.fill(&mut kernel.register_mut(register)[..cells]);
    }
    kernel.run(cells);
    let terms = pass.sums.iter().map(|&(register, _)| kernel.register(register));
    for (summands, terms) in summands.iter_mut().zip(terms.chain([&[1.0; CHUNK]])) {
        let first = summands.cells.len();
        summands.cells.extend_from_slice(&terms[..cells]);
        for &register in &pass.masked_registers {
            for (term, value) in summands.cells[first..].iter_mut().zip(kernel.register(register)) {
                *term = if value.is_nan() { 0.0 } else { *term };
            }
        }
    }
}

/// One sum's terms in a strip, and their sums by column and by group of columns. Running totals would
/// be quicker yet, but would lose a quiet box beside a loud one.
#[derive(Clone, Default)]
struct Summands {
    cells: Vec<f64>,
    columns: Vec<f64>,
    groups: Vec<f64>,
}

impl Summands {
    const GROUP: usize = 16;

    fn finish(&mut self, width: usize) {
        self.columns.clear();
        self.columns.resize(width, 0.0);
        for row in self.cells.chunks_exact(width) {
            self.columns.iter_mut().zip(row).for_each(|(column, term)| *column += term);
        }
        self.groups.clear();
        self.groups.extend(self.columns.chunks_exact(Self::GROUP).map(sum));
    }

    fn sum(&self, part: &Cuboid) -> f64 {
        let ([.., top, left], [.., rows, columns]) = (part.start, part.extents());
        let (width, right) = (self.columns.len(), left + columns);
        if rows * width < self.cells.len() {
            return sum_rectangle(&self.cells[top * width + left..], width, rows, columns);
        }
        let (first, end) = (left.div_ceil(Self::GROUP), right / Self::GROUP);
        if first >= end {
            return sum(&self.columns[left..right]);
        }
        let ends = [left..first * Self::GROUP, end * Self::GROUP..right];
        sum(&self.groups[first..end])
            + ends.map(|end| self.columns[end].iter().sum::<f64>()).iter().sum::<f64>()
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
    use crate::field::{Shape, Synthetic, Values};
    use crate::qoi::Scope;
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

    #[test]
    fn masks_and_weights_are_batched_too() {
        let x = Synthetic::CloudFraction.generate("300x170".parse().unwrap(), 1).unwrap();
        let field = |shape: &str, value: &dyn Fn(usize) -> f64| {
            let shape: Shape = shape.parse().unwrap();
            Field::new(shape, Values::F64((0..shape.cells()).map(value).collect())).unwrap()
        };
        let is_land = |cell: usize| cell % 170 < 60 && cell / 170 < 250 || cell.is_multiple_of(11);
        let y = field("300x170", &|cell| {
            if is_land(cell) { f64::NAN } else { 2.0 + (cell as f64).sin() }
        });
        let scope = Scope::default().field("x", &x).field("y", &y);
        let scope = scope.weights("w", field("300x1", &|row| 1.0 + (row % 7) as f64));
        let mut random = Random::new(1);
        let mut boxes = vec![Cuboid::at([0; 4], [1, 1, 200, 50])];
        boxes.extend((0..70).map(|_| Cuboid::random(x.shape(), [1, 1, 200, 50], &mut random)));
        for text in ["mean(y)", "mean(x * y, w) + mean(x, w)", "count(y) + sum(x)", "count(y > 2)"]
        {
            let expression = Expression::compile(text, &scope).unwrap();
            let (mut direct, fields) =
                (Direct::new(&expression), expression.bind([("x", &x), ("y", &y)]).unwrap());
            assert!(direct.is_worth_batching(&boxes));
            for (&cuboid, batched) in boxes.iter().zip(direct.values(&fields, &boxes)) {
                match (batched, direct.evaluate(&fields, &Region::from_cuboid(x.shape(), cuboid))) {
                    (Ok(batched), Ok(alone)) => {
                        assert!((batched - alone).abs() <= 1e-13 * alone, "{text}")
                    }
                    (Err(Error::NoValidCell), Err(Error::NoValidCell)) => {}
                    differing => panic!("{text}: {differing:?}"),
                }
            }
        }
    }
}
