//! Running a pass's code over a few hundred cells at a time, so that every operation is a vector loop.

use multiversion::multiversion;

use super::binary::{Operator, with_operator};
use super::chunk::{CHUNK, Chunk};
use super::{ByNode, ByRegister, Cursor, Op, Pass, Register, Unary};
use crate::support::simd;

pub(crate) struct Kernel<'a> {
    pub pass: &'a Pass,
    registers: ByRegister<Chunk>,
    /// Views that read the same cells as an earlier one, and follow any change to its register.
    pub twins: Vec<(Register, Register)>,
}

impl<'a> Kernel<'a> {
    pub fn new(pass: &'a Pass) -> Kernel<'a> {
        Kernel { pass, registers: pass.for_registers(Chunk([0.0; CHUNK])), twins: Vec::new() }
    }

    pub fn register(&self, register: Register) -> &[f64; CHUNK] {
        &self.registers[register].0
    }

    pub fn register_mut(&mut self, register: Register) -> &mut [f64; CHUNK] {
        &mut self.registers[register].0
    }

    /// Fills the scalars' registers from the values of all nodes.
    pub fn set_scalars(&mut self, values: &ByNode<f64>) {
        for (register, node) in self.pass.scalar_registers() {
            self.registers[register].0.fill(values[node]);
        }
    }

    /// Loads the next valid cells from one cursor for each view, and returns their number; `None` at the end.
    pub fn load(&mut self, cursors: &mut [Cursor], remaining: &mut usize) -> Option<usize> {
        let cells = Some(CHUNK.min(*remaining)).filter(|&cells| cells > 0)?;
        *remaining -= cells;
        for (cursor, register) in cursors.iter_mut().zip(&mut self.registers) {
            cursor.fill(&mut register.0[..cells]);
        }
        if self.pass.masked_registers.is_empty() {
            return Some(cells);
        }
        let mut is_masked = [false; CHUNK];
        for &register in &self.pass.masked_registers {
            let cells = is_masked.iter_mut().zip(&self.registers[register].0[..cells]);
            simd::each(cells, |(flag, value)| *flag |= value.is_nan());
        }
        let Some(first) = simd::places(&is_masked).next() else { return Some(cells) };
        let mut valid = first;
        for Chunk(values) in &mut self.registers[..self.pass.views.next_key()] {
            valid = first;
            for cell in first..cells {
                values[valid] = values[cell];
                valid += usize::from(!is_masked[cell]);
            }
        }
        Some(valid)
    }

    pub fn run(&mut self, cells: usize) {
        for &(earlier, twin) in &self.twins {
            self.registers[twin].0 = self.registers[earlier].0;
        }
        run(self.pass, &mut self.registers, cells);
    }
}

#[multiversion(targets = "simd")]
fn run(pass: &Pass, registers: &mut ByRegister<Chunk>, cells: usize) {
    for (result, op) in pass.instructions() {
        let (earlier, rest) = registers.split_at_mut(result);
        let out = &mut rest.raw[0].0[..cells];
        // One loop for each operator that has vector instructions, and a shared one for the rest.
        macro_rules! unary {
            ($op:expr, $a:expr, $($fast:ident),*) => {
                match $op {
                    $(Unary::$fast => for (out, &a) in out.iter_mut().zip(&earlier[$a].0) { *out = Unary::$fast.apply(a) },)*
                    slow => for (out, &a) in out.iter_mut().zip(&earlier[$a].0) { *out = slow.apply(a) },
                }
            };
        }
        match op {
            Op::Unary(op, a) => unary!(op, a, Negate, Square, Sqrt, Exp, Sigmoid, Relu, Abs),
            Op::Binary(op, a, b) => {
                let cells = out.iter_mut().zip(&earlier[a].0).zip(&earlier[b].0);
                with_operator!(op, O => for ((out, &a), &b) in cells { *out = O::apply(a, b) })
            }
            _ => unreachable!("a pass's code is pointwise"),
        }
    }
}
