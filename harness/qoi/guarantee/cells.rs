//! One pass on intervals, a chunk of cells at a time, so that every operation is a vector loop.

use multiversion::multiversion;

use super::{Bounds, mark_finite};
use crate::field::{Field, sum_and_size};
use crate::qoi::binary::{Operator, with_operator};
use crate::qoi::chunk::{CHUNK, Chunk};
use crate::qoi::direct::Total;
use crate::qoi::interval::Interval;
use crate::qoi::quantile::Quantile;
use crate::qoi::{
    Binding, ByNode, ByRegister, ByView, Kernel, Node, Op, Pass, Register, Unary, Windows,
};
use crate::{Error, Result};

/// The most roundings that our own sum makes of one term: 32 in its lane, 16 among a chunk's last
/// cells, 5 to join them, and 2 in the compensated total.
const OWN_ROUNDINGS: usize = 55;

pub(super) struct IntervalKernel<'a> {
    /// Reads the views, and drops the masked cells.
    reader: Kernel<'a>,
    /// One for each view.
    bounds: ByRegister<Bounds>,
    registers: ByRegister<Ends>,
    is_finite: ByRegister<bool>,
}

#[derive(Clone)]
struct Ends {
    low: Chunk,
    high: Chunk,
}

/// One end of a sum, with the sum of its terms' sizes, which bounds its rounding.
#[derive(Clone, Copy, Default)]
struct EndTotal {
    sum: Total,
    size: f64,
}

impl<'a> IntervalKernel<'a> {
    pub fn new(
        pass: &'a Pass,
        bounds: &ByView<Bounds>,
        is_finite: &ByNode<bool>,
    ) -> IntervalKernel<'a> {
        let mut finite_registers = pass.for_registers(false);
        for &(register, node) in &pass.sums {
            finite_registers[register] |= is_finite[node];
        }
        mark_finite(pass.instructions(), &mut finite_registers);
        let blank = Ends { low: Chunk([0.0; CHUNK]), high: Chunk([0.0; CHUNK]) };
        IntervalKernel {
            reader: Kernel::new(pass),
            bounds: pass.views.iter().map(|&view| bounds[view]).collect(),
            registers: pass.for_registers(blank),
            is_finite: finite_registers,
        }
    }

    /// Reads the pass's scalars from `nodes`, and writes its sums there.
    pub fn run(
        &mut self,
        windows: &Windows,
        fields: &Binding<&Field>,
        nodes: &mut ByNode<Interval>,
    ) -> Result<()> {
        let pass = self.reader.pass;
        let most_cells = windows.first_of(pass.domain).cells().min(CHUNK);
        for (register, node) in pass.scalar_registers() {
            let ends = &mut self.registers[register];
            ends.low.0[..most_cells].fill(nodes[node].low);
            ends.high.0[..most_cells].fill(nodes[node].high);
        }
        let (mut totals, mut count) = (vec![[EndTotal::default(); 2]; pass.sums.len()], 0);
        let both_ends = |&(.., fraction): &(Register, Node, f64)| [fraction; 2].map(Quantile::new);
        let mut quantiles: Vec<[Quantile; 2]> = pass.quantiles.iter().map(both_ends).collect();
        for tile in windows.tiles_of(pass, fields) {
            let (mut cursors, mut remaining) =
                (windows.cursors(&tile, pass, fields)?, tile.cells());
            while let Some(cells) = self.reader.load(&mut cursors, &mut remaining) {
                for ((view, ends), &bounds) in
                    self.registers.iter_mut_enumerated().zip(&self.bounds)
                {
                    enclose(&self.reader.register(view)[..cells], bounds, ends);
                }
                run(pass, &self.is_finite, &mut self.registers, cells);
                count += cells;
                for ([low, high], &(register, _)) in totals.iter_mut().zip(&pass.sums) {
                    low.add(&self.registers[register].low.0[..cells]);
                    high.add(&self.registers[register].high.0[..cells]);
                }
                for ([low, high], &(register, ..)) in quantiles.iter_mut().zip(&pass.quantiles) {
                    low.add(&self.registers[register].low.0[..cells]);
                    high.add(&self.registers[register].high.0[..cells]);
                }
            }
        }
        if count == 0 && pass.needs_cells() {
            return Err(Error::NoValidCell);
        }
        for (totals, &(_, node)) in totals.into_iter().zip(&pass.sums) {
            nodes[node] = enclose_sum(totals, count);
        }
        // A quantile never falls as a value rises.
        for (ends, &(_, node, _)) in quantiles.iter_mut().zip(&pass.quantiles) {
            let [(low, below), (high, above)] = ends.each_mut().map(Quantile::estimate);
            nodes[node] = Interval::padded(low - below, high + above, 0.0);
        }
        if let Some(node) = pass.count {
            nodes[node] = Interval::point(count as f64);
        }
        Ok(())
    }
}

impl EndTotal {
    fn add(&mut self, terms: &[f64]) {
        let [sum, size] = sum_and_size(terms);
        self.sum.add(sum);
        self.size += size;
    }
}

/// Holds the sum of the originals of some valid values.
pub(super) fn enclose_plain_sum(values: &[f64], bounds: Bounds) -> Interval {
    let mut totals = [EndTotal::default(); 2];
    for &value in values {
        let Interval { low, high } = bounds.around(value);
        for (total, end) in totals.iter_mut().zip([low, high]) {
            total.sum.add(end);
            total.size += end.abs();
        }
    }
    enclose_sum(totals, values.len())
}

/// Holds the exact sum of `count` terms, and what adding them in any order gives.
fn enclose_sum([low, high]: [EndTotal; 2], count: usize) -> Interval {
    let additions = count - 1;
    if additions == 0 {
        return Interval::padded(low.sum.value(), high.sum.value(), 0.0);
    }
    // Each addition, theirs or ours, loses at most half an epsilon of the terms' total size.
    let lost = 0.5 * f64::EPSILON * (additions + additions.min(OWN_ROUNDINGS)) as f64;
    Interval::rounded(low.sum.value() - lost * low.size, high.sum.value() + lost * high.size)
}

#[multiversion(targets = "simd")]
fn enclose(values: &[f64], bounds: Bounds, ends: &mut Ends) {
    for ((low, high), &value) in ends.low.0.iter_mut().zip(&mut ends.high.0).zip(values) {
        Interval { low: *low, high: *high } = bounds.around(value);
    }
}

#[multiversion(targets = "simd")]
fn run(pass: &Pass, is_finite: &ByRegister<bool>, registers: &mut ByRegister<Ends>, cells: usize) {
    for (result, op) in pass.instructions() {
        let (earlier, rest) = registers.split_at_mut(result);
        let (Ends { low, high }, is_finite) = (&mut rest.raw[0], is_finite[result]);
        let out = low.0[..cells].iter_mut().zip(&mut high.0);
        macro_rules! intervals {
            ($register:expr) => {
                earlier[$register]
                    .low
                    .0
                    .iter()
                    .zip(&earlier[$register].high.0)
                    .map(|(&low, &high)| Interval::new(low, high))
            };
        }
        macro_rules! each {
            ($arguments:expr, |$argument:pat_param| $result:expr) => {
                for ((low, high), $argument) in out.zip($arguments) {
                    Interval { low: *low, high: *high } = $result;
                }
            };
        }
        // One loop for each operator that has vector instructions, and a shared one for the rest.
        macro_rules! unary {
            ($op:expr, $a:expr, $($fast:ident),*) => {
                match $op {
                    $(Unary::$fast => each!(intervals!($a), |a| a.unary(Unary::$fast)),)*
                    slow => each!(intervals!($a), |a| a.unary(slow)),
                }
            };
        }
        match op {
            Op::Unary(op, a) => unary!(op, a, Negate, Square, Sqrt, Exp, Sigmoid, Relu, Abs),
            Op::Binary(op, a, b) if a == b => {
                with_operator!(op, O => each!(intervals!(a), |a| O::enclose_with_itself(a)))
            }
            Op::Binary(op, a, b) => {
                let pairs = intervals!(a).zip(intervals!(b));
                with_operator!(op, O => each!(pairs, |(a, b)| O::enclose(a, b, is_finite)))
            }
            _ => unreachable!("a pass's code is pointwise"),
        }
    }
}
