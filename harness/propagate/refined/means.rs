//! Plain means along one axis, such as a time mean's map. The answers are [`super::cellwise`]'s, many times sooner.

use crate::Result;
use crate::field::{Cuboid, Field, Framed, sum};
use crate::metadata::{Lines, Metadata};
use crate::propagate::{Prediction, Warnings};
use crate::qoi::{Binary, Expression, Guarantee, Op};

pub(crate) struct Means<'a> {
    metadata: &'a Metadata,
    field: &'a Field,
    lines: Lines<'a>,
    axis: usize,
    valid: Vec<f64>,
}

impl<'a> Means<'a> {
    /// `None` unless the expression is the mean of this field, and the metadata has an error field.
    pub fn new(
        expression: &Expression,
        metadata: &'a Metadata,
        field: &'a Field,
        axis: usize,
    ) -> Option<Means<'a>> {
        let [Op::Load(_), Op::Sum { .. }, Op::Count { .. }, Op::Binary(Binary::Divide, a, b)] =
            expression.ops.raw[..]
        else {
            return None;
        };
        let is_plain = a < b
            && expression.is_plain()
            && expression.weights.is_empty()
            && !metadata.has_grown();
        let lines = metadata.error_field(field).filter(|_| is_plain)?.lines(axis);
        Some(Means { metadata, field, lines, axis, valid: Vec::new() })
    }

    /// `None` for a line that is all masked, or that may be flat at an end of the range.
    pub fn evaluate(&mut self, line: &Cuboid) -> Option<Result<(f64, Prediction)>> {
        let Framed { values, frame } = self.field.framed();
        let cells = (frame.offset(line.start)..)
            .step_by(frame.shape.strides()[self.axis])
            .take(line.cells());
        self.valid.clear();
        self.valid.extend(cells.map(|cell| values.get(cell)).filter(|value| !value.is_nan()));
        let ((min, max), count) = (self.metadata.range(), self.valid.len() as f64);
        let is_near = |end: f64| {
            self.valid.iter().all(|value| (value - end).abs() <= self.metadata.max_error())
        };
        if is_near(min) || is_near(max) {
            return None;
        }
        let (value, (error, spread)) = (sum(&self.valid) / count, self.lines.sum(line));
        let prediction =
            Prediction::spread(error / count, spread.times(-1.0 / count), Warnings::default());
        let guaranteed = Guarantee::of_mean(self.metadata, &self.valid);
        Some(prediction.map(|prediction| (value, prediction.limited(value, guaranteed))))
    }
}
