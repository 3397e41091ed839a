//! The functions that look at a region's spread, order or steps.

use std::array::from_fn;

use super::Parser;
use crate::Result;
use crate::error::{ensure, invalid};
use crate::field::{Field, Values};
use crate::qoi::unary::Number;
use crate::qoi::{Binary, Node, Op, Unary};

impl Parser<'_> {
    pub(super) fn variance(&mut self, x: Node) -> Result<Node> {
        let domain = self.cells_of(&[x])?;
        let anomaly = self.anomaly(x, domain);
        let square = self.graph.unary(Unary::Square, anomaly);
        Ok(self.mean(square))
    }

    pub(super) fn correlation(&mut self, x: Node, y: Node) -> Result<Node> {
        let both = self.graph.aligned([x, y]);
        let domain = self.cells_of(&both)?;
        let [x, y] = both.map(|term| self.anomaly(term, domain));
        let [xy, xx, yy] = [(x, y), (x, x), (y, y)].map(|(a, b)| {
            let argument = self.graph.binary(Binary::Multiply, a, b);
            self.graph.add(Op::Sum { argument, domain })
        });
        let [x_norm, y_norm] = [xx, yy].map(|squares| self.graph.unary(Unary::Sqrt, squares));
        let norms = self.graph.binary(Binary::Multiply, x_norm, y_norm);
        let cosine = self.graph.binary(Binary::Divide, xy, norms);
        Ok(self.graph.unary(Unary::WithinOne, cosine))
    }

    /// The slope is a weighted sum of the cells, so its guarantee reads each of them once.
    pub(super) fn trend(&mut self, x: Node, axis: usize) -> Result<Node> {
        let domain = self.cells_of(&[x])?;
        let shape = self.shape.expect("a field has been read");
        let line =
            shape.resized(from_fn(|other| if other == axis { shape.padded()[axis] } else { 1 }));
        let ramp = Values::F64((0..line.cells()).map(|step| step as f64).collect());
        let steps = self.graph.load_steps(Field::new(line, ramp)?, axis);
        let steps = self.anomaly(steps, domain);
        let terms =
            [self.graph.binary(Binary::Weigh, x, steps), self.graph.unary(Unary::Square, steps)];
        let [products, squares] =
            terms.map(|argument| self.graph.add(Op::Sum { argument, domain }));
        Ok(self.graph.binary(Binary::Divide, products, squares))
    }

    pub(super) fn quantile(&mut self, argument: Node, fraction: f64) -> Result<Node> {
        if self.single_cells.contains(&argument) {
            return Ok(argument);
        }
        let domain = self.cells_of(&[argument])?;
        Ok(self.graph.add(Op::Quantile { argument, domain, fraction: Number(fraction) }))
    }

    pub(super) fn fraction(&self, node: Node) -> Result<f64> {
        let fraction =
            self.graph.as_constant(node).filter(|fraction| (0.0..=1.0).contains(fraction));
        fraction.ok_or_else(|| {
            invalid!("a quantile is a number from 0 to 1, such as 0.9 for the 90th percentile")
        })
    }

    pub(super) fn difference(&mut self, x: Node, axis: usize) -> Result<Node> {
        self.cells_of(&[x])?;
        Ok(self.graph.difference(x, axis))
    }

    /// The cells that are valid in all of these terms, each of which must read a field.
    fn cells_of(&mut self, terms: &[Node]) -> Result<usize> {
        ensure!(
            terms.iter().all(|&term| self.fields_under(term).next().is_some()),
            "this needs a value from a field for each cell, and its argument is one number; for a map or a series of it, keep axes with `by`"
        );
        let views = terms.iter().flat_map(|&term| self.graph.views_under(term)).collect();
        Ok(self.graph.domain(views))
    }

    fn anomaly(&mut self, argument: Node, domain: usize) -> Node {
        let [sum, count] =
            [Op::Sum { argument, domain }, Op::Count { domain }].map(|op| self.graph.add(op));
        let mean = self.graph.binary(Binary::Divide, sum, count);
        self.graph.binary(Binary::Subtract, argument, mean)
    }
}
