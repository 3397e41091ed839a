//! Quantising the blocks' statistics, one column of codes for each.
//!
//! A column stores a ratio to a unit made of earlier columns, so few bits serve fields of any scale.

use super::{Block, Measured, Version};
use crate::Result;
use crate::support::bytes::{Reader, Writer, damaged};
use crate::support::golomb;
use crate::support::random::Random;

#[derive(Debug)]
pub(super) struct Columns {
    precision: Precision,
    centres: Vec<u32>,
    others: Vec<Column>,
}

/// How far apart the codes are.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Precision {
    /// Version 1: a fixed number of bits over each column's span.
    Bits,
    /// Version 2: each column's step, times 2 to the power of a quarter of this.
    Steps(u8),
}

#[derive(Debug)]
struct Column {
    /// The ends of the codes' span, on the column's curve. Version 2 has no use for `high`.
    low: f32,
    high: f32,
    codes: Vec<u32>,
}

/// Steps of 64 times the finest leave a column about one bit a block.
const COARSEST: u8 = 24;
/// No curve spans this many steps.
const LARGEST_CODE: u32 = 1 << 14;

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
    /// Version 1 spreads this many bits over the column's span.
    bits: u32,
    /// Version 2 takes steps of this size along the curve, where there is room. Each rounds by less
    /// than the statistic's own noise, and a known sum by 3 to 4% of its deviation were it not known.
    step: f64,
    curve: Curve,
    unit: fn(&Block) -> f64,
    measured: fn(&Measured, &Block) -> f64,
    /// Stores a value and its rounding error: as a variance, or on a log curve as a relative deviation.
    store: fn(&mut Block, f64, f64),
}

/// Keeps a constant error's variance above zero, so that it can be the unit of the bias.
const LEAST_VARIANCE_PER_SQUARED_BIAS: f64 = 1e-6;

/// Version 1 lacks the last.
const LAYOUTS: [Layout; 11] = [
    Layout {
        bits: 8,
        step: 0.15,
        curve: Curve::Log(20.0),
        unit: |_| 1.0,
        measured: |measured, _| measured.mean_square.sqrt(),
        store: |block, value, _| block.spread = value,
    },
    Layout {
        bits: 9,
        step: 0.08,
        curve: Curve::Log(55.0),
        unit: |_| 1.0,
        measured: |measured, _| {
            measured.near[0].max(LEAST_VARIANCE_PER_SQUARED_BIAS * measured.bias.powi(2))
        },
        store: |block, value, noise| {
            (block.near.variance, block.variance_rounding) = (value, noise)
        },
    },
    Layout {
        bits: 9,
        step: 0.1,
        curve: Curve::Dithered,
        unit: |block| (block.near.variance / block.cells.max(1.0)).sqrt(),
        measured: |measured, _| measured.bias,
        store: |block, value, noise| (block.bias, block.bias_noise) = (value, noise),
    },
    Layout {
        bits: 9,
        step: 0.15,
        curve: Curve::Dithered,
        unit: |block| block.spread * (block.error_power() / block.cells.max(1.0)).sqrt(),
        measured: |measured, _| measured.coupling,
        store: |block, value, noise| (block.coupling, block.coupling_noise) = (value, noise),
    },
    Layout {
        bits: 6,
        step: 0.35,
        curve: Curve::Log(12.0),
        unit: |block| block.near.variance,
        measured: |measured, _| measured.far[0],
        store: |block, value, _| block.far.variance = value,
    },
    Layout {
        bits: 6,
        step: 0.4,
        curve: Curve::Signed(4.0),
        unit: |block| 0.25 * block.spread,
        measured: |measured, _| offset(measured.near),
        store: |block, value, _| block.near.offset = value,
    },
    Layout {
        bits: 6,
        step: 0.5,
        curve: Curve::Signed(4.0),
        unit: |block| 0.25 * block.spread,
        measured: |measured, _| offset(measured.far),
        store: |block, value, _| block.far.offset = value,
    },
    Layout {
        bits: 6,
        step: 0.25,
        curve: Curve::Log(14.0),
        unit: |block| block.spread.powi(2) * block.error_power(),
        measured: |measured, block| remainder(measured.near, block.near.offset),
        store: |block, value, _| block.near.remainder = value,
    },
    Layout {
        bits: 6,
        step: 0.4,
        curve: Curve::Log(12.0),
        unit: |block| block.near.remainder,
        measured: |measured, block| remainder(measured.far, block.far.offset),
        store: |block, value, _| block.far.remainder = value,
    },
    Layout {
        bits: 6,
        step: 0.4,
        curve: Curve::Signed(8.0),
        unit: |block| (block.near.variance / block.cells.max(1.0)).sqrt() / 32.0,
        measured: |measured, _| measured.ripple,
        store: |block, value, _| block.ripple = value,
    },
    Layout {
        bits: 0,
        step: 0.7,
        curve: Curve::Log(5.0),
        unit: |_| 1.0,
        // Under a fiftieth of a block, they are scattered cells and no patch.
        measured: |measured, _| if measured.flat_share >= 0.02 { measured.flat_share } else { 0.0 },
        store: |block, value, _| block.flat_share = value,
    },
];

fn offset([ee, eu, _]: [f64; 3]) -> f64 {
    if ee > 0.0 { eu / ee } else { 0.0 }
}

fn remainder([ee, eu, uu]: [f64; 3], offset: f64) -> f64 {
    uu - 2.0 * offset * eu + offset * offset * ee
}

/// The codes of the blocks' centres. They depend only on the field's range, so that a block's
/// errors can be measured against its stored centre in the same sweep over the data.
pub(super) struct CentreScale {
    pub origin: f64,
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
    /// Room for the precision, and for each column's end and the start of its list.
    pub const FIXED_BYTES: usize = 10 * (1 + LAYOUTS.len());

    /// The finest codes that fit in `room` bytes, and the blocks that a reader will get from them.
    pub fn quantise(
        measured: &[Measured],
        cells: Vec<f64>,
        range: (f64, f64),
        room: usize,
    ) -> (Columns, Vec<Block>) {
        let scale = CentreScale::new(range);
        let centres: Vec<u32> = measured.iter().map(|block| scale.code(block.mean)).collect();
        let centred = centred_blocks(&centres, cells, range);
        let mut coarseness = 0;
        loop {
            let (precision, mut blocks) = (Precision::Steps(coarseness), centred.clone());
            let others = LAYOUTS.iter().zip(0..).map(|(layout, number)| {
                let ratios = measured.iter().zip(&blocks).map(|(measured, block)| {
                    let unit = (layout.unit)(block);
                    if unit > 0.0 { (layout.measured)(measured, block) / unit } else { 0.0 }
                });
                let column = layout.encode(ratios, number, coarseness);
                layout.decode(&column, number, precision, &mut blocks);
                column
            });
            let columns = Columns { precision, centres: centres.clone(), others: others.collect() };
            let mut writer = Writer::default();
            columns.write(&mut writer);
            if writer.0.len() <= room || coarseness >= COARSEST {
                return (columns, blocks);
            }
            // Doubling the steps saves at most a bit in each column.
            let excess = 4 * 8 * (writer.0.len() - room) / (blocks.len() * LAYOUTS.len());
            coarseness = (usize::from(coarseness) + excess.max(1)).min(COARSEST.into()) as u8;
        }
    }

    pub fn blocks(&self, cells: Vec<f64>, range: (f64, f64)) -> Vec<Block> {
        let mut blocks = centred_blocks(&self.centres, cells, range);
        for ((layout, column), number) in LAYOUTS.iter().zip(&self.others).zip(0..) {
            layout.decode(column, number, self.precision, &mut blocks);
        }
        blocks
    }

    pub fn write(&self, writer: &mut Writer) {
        let write_codes = |writer: &mut Writer, codes: &[u32], bits: u32| match self.precision {
            Precision::Bits => writer.packed(codes, bits),
            Precision::Steps(_) => golomb::write(writer, codes),
        };
        if let Precision::Steps(coarseness) = self.precision {
            writer.byte(coarseness);
        }
        write_codes(writer, &self.centres, CentreScale::BITS);
        for (layout, column) in LAYOUTS.iter().zip(&self.others) {
            writer.packed(
                &[column.low.to_bits(), column.high.to_bits()][..self.precision.ends()],
                32,
            );
            write_codes(writer, &column.codes, layout.bits);
        }
    }

    pub fn read(reader: &mut Reader, blocks: usize, version: Version) -> Result<Columns> {
        let read_codes = |reader: &mut Reader, bits: u32| match version {
            Version::One => reader.packed(blocks, bits),
            Version::Two => golomb::read(reader, blocks, LARGEST_CODE),
        };
        let precision = match version {
            Version::One => Precision::Bits,
            Version::Two => Precision::Steps(reader.byte()?.min(COARSEST)),
        };
        let centres = read_codes(reader, CentreScale::BITS)?;
        let layouts = LAYOUTS.iter().filter(|layout| version == Version::Two || layout.bits > 0);
        let others = layouts.map(|layout| {
            let ends = reader.packed(precision.ends(), 32)?;
            let (low, high) = (f32::from_bits(ends[0]), f32::from_bits(ends[ends.len() - 1]));
            if !(low.is_finite() && high.is_finite() && low <= high) {
                return Err(damaged("a column's span is impossible"));
            }
            Ok(Column { low, high, codes: read_codes(reader, layout.bits)? })
        });
        Ok(Columns { precision, centres, others: others.collect::<Result<_>>()? })
    }
}

impl Precision {
    /// How many of a column's two ends are stored.
    fn ends(self) -> usize {
        if self == Precision::Bits { 2 } else { 1 }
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
    /// The code that stands for `low`.
    fn first_code(&self) -> f64 {
        if matches!(self.curve, Curve::Log(_)) { 1.0 } else { 0.0 }
    }

    fn step(&self, coarseness: u8) -> f64 {
        self.step * libm::exp2(0.25 * f64::from(coarseness))
    }

    fn dither(&self, column: u64, block: usize) -> f64 {
        if self.curve == Curve::Dithered {
            Random::new(16 * block as u64 + column).uniform() - 0.5
        } else {
            0.0
        }
    }

    fn encode(&self, ratios: impl Iterator<Item = f64>, number: u64, coarseness: u8) -> Column {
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
        // Half a step of room, for the dither.
        let step = self.step(coarseness);
        let room = if self.curve == Curve::Dithered { 0.5 * step } else { 0.0 };
        let (low, first) = ((low - room) as f32, self.first_code());
        let code = |(block, point): (usize, &Option<f64>)| {
            let position =
                |point: f64| first + (point - f64::from(low)) / step + self.dither(number, block);
            point
                .map_or(0, |point| position(point).round().clamp(first, LARGEST_CODE.into()) as u32)
        };
        Column { low, high: low, codes: points.iter().enumerate().map(code).collect() }
    }

    fn decode(&self, column: &Column, number: u64, precision: Precision, blocks: &mut [Block]) {
        let first = self.first_code();
        let step = match precision {
            Precision::Bits => {
                (f64::from(column.high) - f64::from(column.low)) / (top_code(self.bits) - first)
            }
            Precision::Steps(coarseness) => self.step(coarseness),
        };
        for (index, (block, &code)) in blocks.iter_mut().zip(&column.codes).enumerate() {
            let point = f64::from(column.low)
                + step * (f64::from(code) - first - self.dither(number, index));
            let ratio = match self.curve {
                Curve::Log(_) if code == 0 => 0.0,
                Curve::Log(_) => libm::exp(point),
                _ => libm::sinh(point),
            };
            let unit = (self.unit)(block);
            let noise = match self.curve {
                Curve::Log(_) => step / 12f64.sqrt(),
                _ => (unit * step).powi(2) * (1.0 + ratio * ratio) / 12.0,
            };
            (self.store)(block, unit * ratio, noise);
        }
    }
}
