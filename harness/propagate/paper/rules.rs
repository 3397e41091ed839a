//! The propagation itself, whatever its inputs come from.

use typed_index_collections::TiVec;

use super::net::through_net;
use super::tuple::Tuple;
use super::weights::Weights;
use crate::error::invalid;
use crate::field::Region;
use crate::metadata::Moments;
use crate::propagate::cells::{Cells, Validity};
use crate::propagate::{Prediction, Warning, Warnings};
use crate::qoi::{
    Binary, Binding, ByNode, ByRegister, Expression, FieldId, Op, Origin, Pass, SizedNet, Step,
    Unary, ViewId, Windows, index_types,
};
use crate::{Error, Result};

/// What the model is told about a field over a region.
#[derive(Clone, Copy)]
pub(crate) struct Input {
    pub moments: Moments,
    /// The field's global bias.
    pub bias: f64,
    pub correlated_share: f64,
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

index_types! {
    /// Where a rule leaves its tuple.
    Slot;
}

/// One step of the tape, with its arguments as slots. A pass has no cells to loop over here.
#[derive(Clone, Copy)]
enum Rule {
    Count {
        domain: usize,
        needs_cells: bool,
    },
    Field {
        field: FieldId,
        view: ViewId,
    },
    Weights {
        domain: usize,
        place: usize,
    },
    Unary(Unary, Slot),
    Binary(Binary, Slot, Slot),
    /// By a scalar that has no error, or by its reciprocal.
    Scale {
        argument: Slot,
        factor: Slot,
        divides: bool,
    },
    Sum {
        argument: Slot,
        count: Slot,
    },
    /// A sum of weights alone, which is just a number.
    KnownSum {
        argument: Slot,
        count: Slot,
    },
    Net {
        net: usize,
        view: ViewId,
    },
}

#[derive(Clone, Copy)]
struct Kind {
    /// Whether it depends on no field.
    is_known: bool,
    is_cellwise: bool,
}

pub(crate) struct Rules<'a> {
    cells: Cells<'a>,
    weights: Vec<Weights<'a>>,
    /// Each rule with the slot that it fills. Constants are filled once.
    program: Vec<(Rule, Slot)>,
    slots: TiVec<Slot, Kind>,
    tuples: TiVec<Slot, Tuple>,
    result: Slot,
    nets: Vec<SizedNet<'a>>,
    units: [Vec<f64>; 4],
    /// What holds for every region.
    pub warnings: Warnings,
}

impl<'a> Rules<'a> {
    pub fn new(expression: &'a Expression, validity: Binding<Validity<'a>>) -> Result<Rules<'a>> {
        if let Some(name) = expression.rough_operator() {
            return Err(invalid!(
                "the paper model has no rule for {name}, which is not smooth; use the refined model"
            ));
        }
        let nets = expression.nets.iter().map(SizedNet::new).collect();
        let mut rules = Rules {
            cells: Cells::new(expression, validity),
            weights: Vec::new(),
            program: Vec::new(),
            slots: TiVec::new(),
            tuples: TiVec::new(),
            result: Slot::default(),
            nets,
            units: Default::default(),
            warnings: Warnings::default(),
        };
        let mut slot_of = expression.for_nodes(Slot::default());
        for step in &expression.steps {
            match *step {
                Step::Pass(ref pass) => rules.add_pass(pass, &mut slot_of),
                Step::Scalar(node) => {
                    slot_of[node] =
                        rules.add_op(expression.ops[node].renumbered(|node| slot_of[node]))
                }
            }
        }
        Ok(Rules { result: slot_of[expression.root()], ..rules })
    }

    fn add(&mut self, rule: Option<Rule>, is_known: bool, is_cellwise: bool) -> Slot {
        let slot = self.slots.push_and_get_key(Kind { is_known, is_cellwise });
        self.program.extend(rule.map(|rule| (rule, slot)));
        self.tuples.push(Tuple::default());
        slot
    }

    fn add_op(&mut self, op: Op<Slot>) -> Slot {
        let is_number = |slot: Slot| self.slots[slot].is_known && !self.slots[slot].is_cellwise;
        let rule = match op {
            Op::Unary(op, a) => Some(Rule::Unary(op, a)),
            Op::Binary(op @ (Binary::Multiply | Binary::Divide), argument, factor)
                if is_number(factor) =>
            {
                Some(Rule::Scale { argument, factor, divides: op == Binary::Divide })
            }
            Op::Binary(Binary::Multiply, factor, argument) if is_number(factor) => {
                Some(Rule::Scale { argument, factor, divides: false })
            }
            Op::Binary(op, a, b) => Some(Rule::Binary(op, a, b)),
            Op::Net { net, view, .. } => Some(Rule::Net { net, view }),
            _ => None,
        };
        let arguments = || op.arguments().map(|slot| self.slots[slot]);
        let slot = self.add(
            rule,
            arguments().all(|slot| slot.is_known),
            arguments().any(|slot| slot.is_cellwise),
        );
        if let Op::Constant(number) = op {
            self.tuples[slot] = Tuple::constant(number.0);
        }
        slot
    }

    fn add_pass(&mut self, pass: &Pass, slot_of: &mut ByNode<Slot>) {
        let domain = pass.domain;
        let count =
            self.add(Some(Rule::Count { domain, needs_cells: !pass.sums.is_empty() }), true, false);
        let mut load = |&view: &ViewId| match self.cells.expression.views[view].origin {
            Origin::Field(field) => self.add(Some(Rule::Field { field, view }), false, true),
            Origin::Weights(_) => {
                let place = Weights::place(&mut self.weights, view, self.cells.sole_masks[domain]);
                self.add(Some(Rule::Weights { domain, place }), true, true)
            }
        };
        let mut registers: ByRegister<Slot> = pass
            .views
            .iter()
            .map(&mut load)
            .chain(pass.scalars.iter().map(|&node| slot_of[node]))
            .collect();
        for op in &pass.code {
            registers.push(self.add_op(op.renumbered(|register| registers[register])));
        }
        for &(register, node) in &pass.sums {
            let (argument, is_known) =
                (registers[register], self.slots[registers[register]].is_known);
            slot_of[node] = self.add(
                Some(if is_known {
                    Rule::KnownSum { argument, count }
                } else {
                    Rule::Sum { argument, count }
                }),
                is_known,
                false,
            );
        }
        pass.count.into_iter().for_each(|node| slot_of[node] = count);
    }

    #[inline(always)]
    pub fn predict(
        &mut self,
        region: &Region,
        input: impl Fn(FieldId, &Region) -> Input,
    ) -> Result<Prediction> {
        let (expression, tuples) = (self.cells.expression, self.tuples.as_mut_slice());
        let windows = Windows::place(expression, region)?;
        let mut warnings = self.warnings;
        let mut watch = |argument: &Tuple, slot: Slot, singularity: f64| {
            let scatter = if self.slots[slot].is_cellwise { 9.0 * argument.variance } else { 0.0 };
            warnings.add_if(
                (argument.mean - singularity).powi(2) < 100.0 * argument.error_variance() + scatter,
                Warning::NearZero,
            );
        };
        for &(rule, slot) in &self.program {
            // The rules that call out store for themselves, which lets the others stay in registers.
            tuples[slot] = match rule {
                Rule::Count { domain, needs_cells } => match self.cells.count(&windows, domain)? {
                    0.0 if needs_cells => return Err(Error::NoValidCell),
                    cells => Tuple::constant(cells),
                },
                Rule::Field { field, view } => input(field, windows.of_view(view)).tuple(),
                Rule::Weights { domain, place } => {
                    tuples[slot] = self.weights[place].tuple(&self.cells, &windows, domain)?;
                    continue;
                }
                Rule::Unary(Unary::Square, a) => tuples[a].unary(Unary::Square),
                Rule::Unary(op, a) => {
                    op.singularity().into_iter().for_each(|point| watch(&tuples[a], a, point));
                    tuples[a].unary(op)
                }
                Rule::Binary(Binary::Add, a, b) => tuples[a].add(1.0, tuples[b]),
                Rule::Binary(Binary::Subtract, a, b) => tuples[a].add(-1.0, tuples[b]),
                Rule::Binary(Binary::Multiply, a, b) => tuples[a].multiply(tuples[b]),
                Rule::Binary(Binary::Weigh, a, b) => tuples[a].weigh(tuples[b]),
                Rule::Binary(Binary::Divide, a, b) => {
                    watch(&tuples[b], b, 0.0);
                    tuples[a].multiply(tuples[b].reciprocal())
                }
                Rule::Binary(op, a, b) => {
                    tuples[slot] = tuples[a].binary(op, tuples[b]);
                    if op.is_root() {
                        watch(&tuples[slot], slot, 0.0);
                    }
                    continue;
                }
                Rule::Scale { argument, factor, divides: false } => {
                    tuples[argument].scale(tuples[factor].mean)
                }
                Rule::Scale { argument, factor, divides: true } => {
                    tuples[argument].scale(tuples[factor].mean.recip())
                }
                Rule::Sum { argument, count } => tuples[argument].sum(tuples[count].mean),
                Rule::KnownSum { argument, count } => {
                    Tuple::constant(tuples[argument].mean * tuples[count].mean)
                }
                Rule::Net { net, view } => {
                    let window = windows.of_view(view);
                    let input = input(expression.field_of(view), window);
                    // As in the authors' experiments, a net sees the region's own mean error.
                    let tuple = Tuple { bias: input.moments.error_mean, ..input.tuple() };
                    tuples[slot] =
                        through_net(self.nets[net].sized(window.cells())?, tuple, &mut self.units);
                    continue;
                }
            };
        }
        Prediction::new(tuples[self.result].bias, tuples[self.result].error_variance(), warnings)
    }
}
