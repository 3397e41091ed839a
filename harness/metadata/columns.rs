//! Quantising the blocks' statistics, one column of codes for each.
//!
//! A column stores a ratio to a unit made of earlier columns, so few bits serve fields of any scale.

use super::{Block, Measured};
use crate::Result;
use crate::support::bytes::{Reader, Writer, damaged};
use crate::support::random::Random;

#[derive(Debug)]
pub(super) struct Columns {
    centres: Vec<u32>,
    others: Vec<Column>,
}

#[derive(Debug)]
struct Column {
    /// The ends of the codes' span, on the column's curve.
    low: f32,
    high: f32,
    codes: Vec<u32>,
}

#[derive(PartialEq)]
enum Curve {
    /// A logarithm that spans at most this many e-folds below its top. Code 0 stands for zero.
    Log(f64),
    /// `asinh`, held within plus and minus this limit.
    Signed(f64),
    /// `asinh` with subtractive dither, which makes the blocks' rounding errors independent and of known size.
    Dithered,
}

struct Layout {
    bits: u32,
    curve: Curve,
    unit: fn(&Block) -> f64,
    measured: fn(&Measured, &Block) -> f64,
    /// Stores a value and the variance of its rounding error.
    store: fn(&mut Block, f64, f64),
}

/// Keeps a constant error's variance above zero, so that it can be the unit of the bias.
const LEAST_VARIANCE_PER_SQUARED_BIAS: f64 = 1e-6;

const LAYOUTS: [Layout; 10] = [
    Layout {
        bits: 8,
        curve: Curve::Log(20.0),
        unit: |_| 1.0,
        measured: |measured, _| measured.mean_square.sqrt(),
        store: |block, value, _| block.spread = value,
    },
    Layout {
        bits: 9,
        curve: Curve::Log(55.0),
        unit: |_| 1.0,
        measured: |measured, _| {
            measured.near[0].max(LEAST_VARIANCE_PER_SQUARED_BIAS * measured.bias.powi(2))
        },
        store: |block, value, _| block.near.variance = value,
    },
    Layout {
        bits: 9,
        curve: Curve::Dithered,
        unit: |block| (block.near.variance / block.cells.max(1.0)).sqrt(),
        measured: |measured, _| measured.bias,
        store: |block, value, noise| (block.bias, block.bias_noise) = (value, noise),
    },
    Layout {
        bits: 9,
        curve: Curve::Dithered,
        unit: |block| block.spread * (block.error_power() / block.cells.max(1.0)).sqrt(),
        measured: |measured, _| measured.coupling,
        store: |block, value, noise| (block.coupling, block.coupling_noise) = (value, noise),
    },
    Layout {
        bits: 6,
        curve: Curve::Log(12.0),
        unit: |block| block.near.variance,
        measured: |measured, _| measured.far[0],
        store: |block, value, _| block.far.variance = value,
    },
    Layout {
        bits: 6,
        curve: Curve::Signed(4.0),
        unit: |block| 0.25 * block.spread,
        measured: |measured, _| lean(measured.near),
        store: |block, value, _| block.near.lean = value,
    },
    Layout {
        bits: 6,
        curve: Curve::Signed(4.0),
        unit: |block| 0.25 * block.spread,
        measured: |measured, _| lean(measured.far),
        store: |block, value, _| block.far.lean = value,
    },
    Layout {
        bits: 6,
        curve: Curve::Log(14.0),
        unit: |block| block.spread.powi(2) * block.error_power(),
        measured: |measured, block| remainder(measured.near, block.near.lean),
        store: |block, value, _| block.near.remainder = value,
    },
    Layout {
        bits: 6,
        curve: Curve::Log(12.0),
        unit: |block| block.near.remainder,
        measured: |measured, block| remainder(measured.far, block.far.lean),
        store: |block, value, _| block.far.remainder = value,
    },
    Layout {
        bits: 6,
        curve: Curve::Signed(8.0),
        unit: |block| (block.near.variance / block.cells.max(1.0)).sqrt() / 32.0,
        measured: |measured, _| measured.ripple,
        store: |block, value, _| block.ripple = value,
    },
];

fn lean([ee, eu, _]: [f64; 3]) -> f64 {
    if ee > 0.0 { eu / ee } else { 0.0 }
}

fn remainder([ee, eu, uu]: [f64; 3], lean: f64) -> f64 {
    uu - 2.0 * lean * eu + lean * lean * ee
}

/// The codes of the blocks' centres. They depend only on the field's range, so that a block's
/// errors can be measured against its stored centre in the same sweep over the data.
pub(super) struct CentreScale {
    origin: f64,
    unit: f64,
    low: f64,
    step: f64,
}

impl CentreScale {
    const BITS: u32 = 14;

    pub fn new((min, max): (f64, f64)) -> CentreScale {
        let origin = 0f64.clamp(min, max);
        let unit = ((max - min) / f64::from(1 << 24)).max(f64::MIN_POSITIVE);
        let [low, high] = [min, max].map(|end| libm::asinh((end - origin) / unit));
        CentreScale { origin, unit, low, step: (high - low) / top_code(Self::BITS) }
    }

    pub fn code(&self, mean: f64) -> u32 {
        let position = (libm::asinh((mean - self.origin) / self.unit) - self.low) / self.step;
        position.round().min(top_code(Self::BITS)) as u32
    }

    pub fn centre(&self, code: u32) -> f64 {
        self.origin + self.unit * libm::sinh(self.low + self.step * f64::from(code))
    }
}

fn top_code(bits: u32) -> f64 {
    f64::from((1 << bits) - 1)
}

impl Columns {
    pub const BITS_PER_BLOCK: usize = {
        let (mut bits, mut column) = (CentreScale::BITS, 0);
        while column < LAYOUTS.len() {
            bits += LAYOUTS[column].bits;
            column += 1;
        }
        bits as usize
    };

    /// The codes, and the blocks that a reader will get from them.
    pub fn quantise(
        measured: &[Measured],
        cells: Vec<f64>,
        range: (f64, f64),
    ) -> (Columns, Vec<Block>) {
        let scale = CentreScale::new(range);
        let centres: Vec<u32> = measured.iter().map(|block| scale.code(block.mean)).collect();
        let mut blocks = centred_blocks(&centres, cells, range);
        let others = LAYOUTS.iter().zip(0..).map(|(layout, number)| {
            let ratios = measured.iter().zip(&blocks).map(|(measured, block)| {
                let unit = (layout.unit)(block);
                if unit > 0.0 { (layout.measured)(measured, block) / unit } else { 0.0 }
            });
            let column = layout.encode(ratios, number);
            layout.decode(&column, number, &mut blocks);
            column
        });
        (Columns { centres, others: others.collect() }, blocks)
    }

    pub fn blocks(&self, cells: Vec<f64>, range: (f64, f64)) -> Vec<Block> {
        let mut blocks = centred_blocks(&self.centres, cells, range);
        for ((layout, column), number) in LAYOUTS.iter().zip(&self.others).zip(0..) {
            layout.decode(column, number, &mut blocks);
        }
        blocks
    }

    pub fn write(&self, writer: &mut Writer) {
        writer.packed(&self.centres, CentreScale::BITS);
        for (layout, column) in LAYOUTS.iter().zip(&self.others) {
            writer.packed(&[column.low.to_bits(), column.high.to_bits()], 32);
            writer.packed(&column.codes, layout.bits);
        }
    }

    pub fn read(reader: &mut Reader, blocks: usize) -> Result<Columns> {
        let centres = reader.packed(blocks, CentreScale::BITS)?;
        let others = LAYOUTS.iter().map(|layout| {
            let ends = reader.packed(2, 32)?;
            let (low, high) = (f32::from_bits(ends[0]), f32::from_bits(ends[1]));
            if !(low.is_finite() && high.is_finite() && low <= high) {
                return Err(damaged("a column's span is impossible"));
            }
            Ok(Column { low, high, codes: reader.packed(blocks, layout.bits)? })
        });
        Ok(Columns { centres, others: others.collect::<Result<_>>()? })
    }
}

fn centred_blocks(codes: &[u32], cells: Vec<f64>, range: (f64, f64)) -> Vec<Block> {
    let scale = CentreScale::new(range);
    codes
        .iter()
        .zip(cells)
        .map(|(&code, cells)| Block { cells, centre: scale.centre(code), ..Block::default() })
        .collect()
}

impl Layout {
    /// The code that stands for `low`, and the distance between codes.
    fn steps(&self, low: f32, high: f32) -> (f64, f64) {
        let first = if matches!(self.curve, Curve::Log(_)) { 1.0 } else { 0.0 };
        (first, (f64::from(high) - f64::from(low)) / (top_code(self.bits) - first))
    }

    fn dither(&self, column: u64, block: usize) -> f64 {
        if self.curve == Curve::Dithered {
            Random::new(16 * block as u64 + column).uniform() - 0.5
        } else {
            0.0
        }
    }

    fn encode(&self, ratios: impl Iterator<Item = f64>, number: u64) -> Column {
        let bend = |ratio: f64| match self.curve {
            Curve::Log(_) => (ratio > 0.0).then(|| libm::log(ratio)),
            Curve::Signed(limit) => Some(libm::asinh(ratio).clamp(-limit, limit)),
            Curve::Dithered => Some(libm::asinh(ratio)),
        };
        let points: Vec<Option<f64>> = ratios.map(bend).collect();
        let high = points.iter().flatten().copied().reduce(f64::max).unwrap_or(0.0);
        let mut low = points.iter().flatten().copied().fold(high, f64::min);
        if let Curve::Log(depth) = self.curve {
            low = low.max(high - depth);
        }
        let (low, high) = ((low as f32).next_down(), (high as f32).next_up());
        let (first, step) = self.steps(low, high);
        let code = |(block, point): (usize, &Option<f64>)| {
            let position =
                |point: f64| first + (point - f64::from(low)) / step + self.dither(number, block);
            point
                .map_or(0, |point| position(point).round().clamp(first, top_code(self.bits)) as u32)
        };
        Column { low, high, codes: points.iter().enumerate().map(code).collect() }
    }

    fn decode(&self, column: &Column, number: u64, blocks: &mut [Block]) {
        let (first, step) = self.steps(column.low, column.high);
        for (index, (block, &code)) in blocks.iter_mut().zip(&column.codes).enumerate() {
            let point = f64::from(column.low)
                + step * (f64::from(code) - first - self.dither(number, index));
            let ratio = match self.curve {
                Curve::Log(_) if code == 0 => 0.0,
                Curve::Log(_) => libm::exp(point),
                _ => libm::sinh(point),
            };
            let unit = (self.unit)(block);
            (self.store)(block, unit * ratio, (unit * step).powi(2) * (1.0 + ratio * ratio) / 12.0);
        }
    }
}
