//! The paper's model: one tuple carried through the tape.

use multiversion::multiversion;

use super::cells::{Cells, Validity};
use super::tuple::Tuple;
use super::{Prediction, Warning, Warnings};
use crate::error::invalid;
use crate::field::{Element, Region, with_values};
use crate::metadata::{Metadata, Moments};
use crate::qoi::{Binary, Expression, Net, Op, Origin, Pass, SizedNet, Step, Unary, Windows, sum};
use crate::support::stats;
use crate::{Error, Result};

/// The model of section III of the TOPIQ paper, fed from stored metadata.
///
/// Without masks, weights or indexing, a prediction allocates nothing and takes constant time.
pub struct Paper<'a> {
    rules: Rules<'a>,
    /// Each field's metadata and its share `r` of correlated error.
    fields: Vec<(&'a Metadata, f64)>,
    warnings: Warnings,
}

/// What the model is told about a field over a region.
#[derive(Clone, Copy)]
pub(crate) struct Input {
    pub moments: Moments,
    /// The field's global bias.
    pub bias: f64,
    pub correlated_share: f64,
}

/// The propagation itself, whatever its inputs come from.
pub(crate) struct Rules<'a> {
    cells: Cells<'a>,
    /// The tape without its constants, whose tuples never change.
    steps: Vec<&'a Step>,
    nodes: Vec<Tuple>,
    /// Whether a node depends on no field.
    is_known: Vec<bool>,
    registers: Vec<Tuple>,
    nets: Vec<SizedNet<'a>>,
    units: [Vec<f64>; 4],
    warnings: Warnings,
}

impl<'a> Paper<'a> {
    /// Prepares to predict. `metadata` is that of the fields of the expression's scope, in order.
    pub fn new(expression: &'a Expression, metadata: &[&'a Metadata]) -> Result<Paper<'a>> {
        expression.check_fields(metadata, |metadata| metadata.shape())?;
        for field in expression.fields() {
            metadata[field].lookup();
        }
        Ok(Paper {
            rules: Rules::new(
                expression,
                metadata.iter().map(|metadata| Validity::of(metadata)).collect(),
            )?,
            fields: metadata
                .iter()
                .map(|&metadata| (metadata, metadata.paper_fit().correlated_share()))
                .collect(),
            warnings: Warnings::about_fields(expression, metadata),
        })
    }

    /// Predicts the QoI's error over `region`.
    pub fn predict(&mut self, region: &Region) -> Result<Prediction> {
        let mut prediction = self.rules.predict(region, |field, window| {
            let (metadata, correlated_share) = self.fields[field];
            Input {
                moments: metadata.lookup().averages(window).moments,
                bias: metadata.paper_fit().bias,
                correlated_share,
            }
        })?;
        prediction.warnings.add_all(self.warnings);
        Ok(prediction)
    }
}

impl Input {
    #[inline]
    fn tuple(self) -> Tuple {
        let Moments { mean, variance, error_variance, covariance, .. } = self.moments;
        let correlated = self.correlated_share * error_variance;
        Tuple {
            mean,
            variance,
            bias: self.bias,
            uncorrelated: error_variance - correlated,
            correlated,
            covariance,
        }
    }
}

impl<'a> Rules<'a> {
    pub fn new(expression: &'a Expression, validity: Vec<Validity<'a>>) -> Result<Rules<'a>> {
        if let Some(name) = expression.rough_operator() {
            return Err(invalid!(
                "the paper model has no rule for {name}, which is not smooth; use the refined model"
            ));
        }
        let mut is_known: Vec<bool> = Vec::new();
        for op in &expression.ops {
            let reads_field = matches!(op, Op::Load(view) if matches!(expression.views[*view].origin, Origin::Field(_)));
            is_known.push(!reads_field && op.arguments().all(|argument| is_known[argument]));
        }
        let constant = |op: &Op| {
            if let Op::Constant(number) = op { Some(Tuple::constant(number.0)) } else { None }
        };
        let is_constant = |step: &Step| matches!(step, Step::Scalar(node) if constant(&expression.ops[*node]).is_some());
        let registers = expression.passes().map(Pass::registers).max().unwrap_or(0);
        Ok(Rules {
            cells: Cells { expression, validity },
            steps: expression.steps.iter().filter(|step| !is_constant(step)).collect(),
            nodes: expression.ops.iter().map(|op| constant(op).unwrap_or_default()).collect(),
            is_known,
            registers: vec![Tuple::default(); registers],
            nets: expression.nets.iter().map(SizedNet::new).collect(),
            units: Default::default(),
            warnings: Warnings::default(),
        })
    }

    #[inline]
    pub fn predict(
        &mut self,
        region: &Region,
        input: impl Fn(usize, &Region) -> Input,
    ) -> Result<Prediction> {
        let expression = self.cells.expression;
        let windows = Windows::place(expression, region)?;
        self.warnings = Warnings::default();
        for step in 0..self.steps.len() {
            match *self.steps[step] {
                Step::Pass(ref pass) => self.run_pass(pass, &windows, &input)?,
                Step::Scalar(node) => {
                    self.nodes[node] = match expression.ops[node] {
                        Op::Net { net, view, .. } => {
                            let window = windows.of_view(view);
                            let input = input(expression.field_of(view), window);
                            // As in the authors' experiments, a net sees the region's own mean error.
                            let tuple = Tuple { bias: input.moments.error_mean, ..input.tuple() };
                            through_net(
                                self.nets[net].sized(window.cells())?,
                                tuple,
                                &mut self.units,
                            )
                        }
                        op => apply(op, &self.nodes, 0.0, &mut self.warnings),
                    };
                }
            }
        }
        let result = self.nodes[self.nodes.len() - 1];
        Prediction::new(result.bias, result.error_variance(), self.warnings)
    }

    #[inline(always)]
    fn run_pass(
        &mut self,
        pass: &Pass,
        windows: &Windows,
        input: &impl Fn(usize, &Region) -> Input,
    ) -> Result<()> {
        let cells = self.cells.count(windows, pass.domain)?;
        if let Some(node) = pass.count {
            self.nodes[node].mean = cells;
        }
        if cells == 0.0 && !pass.sums.is_empty() {
            return Err(Error::NoValidCell);
        }
        for (register, &view) in pass.views.iter().enumerate() {
            self.registers[register] = match self.cells.expression.views[view].origin {
                Origin::Field(field) => input(field, windows.of_view(view)).tuple(),
                Origin::Weights(_) => self.weights(windows, pass.domain, view)?,
            };
        }
        for (register, &node) in (pass.views.len()..).zip(&pass.scalars) {
            self.registers[register] = self.nodes[node];
        }
        for (register, &op) in (pass.views.len() + pass.scalars.len()..).zip(&pass.code) {
            self.registers[register] = apply(op, &self.registers, 1.0, &mut self.warnings);
        }
        for &(register, node) in &pass.sums {
            let total = self.registers[register].sum(cells);
            self.nodes[node] =
                if self.is_known[node] { Tuple::constant(total.mean) } else { total };
        }
        Ok(())
    }

    fn weights(&self, windows: &Windows, domain: usize, view: usize) -> Result<Tuple> {
        let mut weights = Vec::new();
        for tile in windows.tiles(domain, &[]) {
            weights.extend(self.cells.weights(windows, domain, &tile, view)?);
        }
        Ok(Tuple { variance: stats::variance(&weights), ..Tuple::constant(stats::mean(&weights)) })
    }
}

/// `scatter` is 1 where an argument differs from cell to cell, and 0 for an aggregate.
#[inline(always)]
fn apply(op: Op, tuples: &[Tuple], scatter: f64, warnings: &mut Warnings) -> Tuple {
    let mut watch = |argument: &Tuple, singularity: f64| {
        let reach = 100.0 * argument.error_variance() + 9.0 * scatter * argument.variance;
        warnings.add_if((argument.mean - singularity).powi(2) < reach, Warning::NearZero);
    };
    match op {
        Op::Unary(op, a) => {
            if let Some(singularity) = op.singularity() {
                watch(&tuples[a], singularity);
            }
            tuples[a].unary(op)
        }
        Op::Binary(Binary::Add, a, b) => tuples[a].add(1.0, tuples[b]),
        Op::Binary(Binary::Subtract, a, b) => tuples[a].add(-1.0, tuples[b]),
        Op::Binary(Binary::Multiply, a, b) => tuples[a].multiply(tuples[b]),
        Op::Binary(Binary::Weigh, a, b) => tuples[a].weigh(tuples[b]),
        Op::Binary(Binary::Divide, a, b) => {
            watch(&tuples[b], 0.0);
            tuples[a].multiply(tuples[b].reciprocal())
        }
        _ => unreachable!("operators that are not smooth were refused"),
    }
}

/// The first layer is a weighted sum for each unit, and later layers add units up as independent.
fn through_net(net: &Net, cell: Tuple, scratch: &mut [Vec<f64>; 4]) -> Tuple {
    let cell = cell
        .add(-1.0, Tuple::constant(net.input_offset))
        .multiply(Tuple::constant(net.input_scale));
    let first = &net.layers[0];
    if let [_, last] = &net.layers[..]
        && net.activation == Unary::Sigmoid
    {
        scratch.iter_mut().for_each(|lanes| lanes.resize(first.outputs(), 0.0));
        let [mean, variance, bias, correlated] =
            with_values!(&last.weights, weights => through_sigmoids(net, weights, cell, scratch));
        return Tuple {
            mean: mean + last.biases[0],
            variance,
            bias,
            correlated,
            ..Tuple::default()
        };
    }
    let mut units: Vec<Tuple> = (0..first.outputs())
        .map(|unit| {
            first_layer_unit(cell, first.sums[unit], first.square_sums[unit], first.biases[unit])
        })
        .collect();
    for layer in &net.layers[1..] {
        units.iter_mut().for_each(|unit| *unit = unit.unary(net.activation));
        let output = |output: usize| {
            let weight =
                |input: usize| Tuple::constant(layer.weights.get(output * layer.inputs + input));
            (0..layer.inputs).fold(Tuple::constant(layer.biases[output]), |total, input| {
                total.add(1.0, units[input].multiply(weight(input)))
            })
        };
        units = (0..layer.outputs()).map(output).collect();
    }
    units[0]
}

#[inline(always)]
fn first_layer_unit(cell: Tuple, sum: f64, square_sum: f64, bias: f64) -> Tuple {
    Tuple {
        mean: sum * cell.mean + bias,
        variance: square_sum * cell.variance,
        bias: sum * cell.bias,
        uncorrelated: 0.0,
        correlated: square_sum * cell.uncorrelated + sum * sum * cell.correlated,
        covariance: sum * cell.covariance,
    }
}

/// [`through_net`] for the paper's own shape of net, as vector loops that allocate nothing.
#[multiversion(targets = "simd")]
fn through_sigmoids<T: Element>(
    net: &Net,
    weights: &[T],
    cell: Tuple,
    scratch: &mut [Vec<f64>; 4],
) -> [f64; 4] {
    let (layer, units) = (&net.layers[0], weights.len());
    let (sums, square_sums, offsets) =
        (&layer.sums[..units], &layer.square_sums[..units], &layer.biases[..units]);
    let [means, variances, biases, errors] = scratch;
    let (means, variances, biases, errors) =
        (&mut means[..units], &mut variances[..units], &mut biases[..units], &mut errors[..units]);
    for unit in 0..units {
        let input = first_layer_unit(cell, sums[unit], square_sums[unit], offsets[unit]);
        let (output, weight) =
            (input.through(Unary::Sigmoid.expand(input.mean)), weights[unit].widen());
        (means[unit], biases[unit]) = (weight * output.mean, weight * output.bias);
        (variances[unit], errors[unit]) =
            (weight * weight * output.variance, weight * weight * output.correlated);
    }
    [sum(means), sum(variances), sum(biases), sum(errors)]
}
