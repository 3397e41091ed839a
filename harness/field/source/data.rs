//! Flat arrays of each of NetCDF's types, exactly as a file stores them.

use std::fmt;
use std::ops::Range;

use crate::Result;
use crate::field::{Dtype, Shape, Values};
use crate::support::machine;

macro_rules! kinds {
    ($($variant:ident($number:ty) = $name:literal,)*) => {
        /// The cells of a variable, in C order, or the items of an attribute.
        #[derive(Clone, Debug, PartialEq)]
        pub enum Data {
            $(#[doc = concat!("NetCDF's `", $name, "`.")] $variant(Vec<$number>),)*
            /// NetCDF's `char`: a byte of text in each cell.
            Char(Vec<u8>),
            /// NetCDF's `string`.
            Text(Vec<String>),
        }

        /// The type of a [`Data`]. It is displayed by its name in NetCDF.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum DataKind {
            $(#[doc = concat!("`", $name, "`")] $variant,)*
            /// `char`
            Char,
            /// `string`
            Text,
        }

        impl DataKind {
            const NAMES: &[(DataKind, &str)] =
                &[$((DataKind::$variant, $name),)* (DataKind::Char, "char"), (DataKind::Text, "string")];

            /// Bytes for each cell in memory.
            pub(crate) fn width(self) -> usize {
                match self {
                    $(DataKind::$variant => size_of::<$number>(),)*
                    DataKind::Char => 1,
                    DataKind::Text => size_of::<String>(),
                }
            }
        }

        impl Data {
            pub(crate) fn zeros(kind: DataKind, length: usize) -> Data {
                match kind {
                    $(DataKind::$variant => Data::$variant(vec![0 as $number; length]),)*
                    DataKind::Char => Data::Char(vec![0; length]),
                    DataKind::Text => Data::Text(vec![String::new(); length]),
                }
            }

            /// Its type.
            pub fn kind(&self) -> DataKind {
                match self {
                    $(Data::$variant(_) => DataKind::$variant,)*
                    Data::Char(_) => DataKind::Char,
                    Data::Text(_) => DataKind::Text,
                }
            }

            /// The number of cells.
            pub fn len(&self) -> usize {
                match self {
                    Data::Text(texts) => texts.len(),
                    _ => self.as_bytes().len() / self.kind().width(),
                }
            }

            /// The cells as little-endian bytes. Strings have none.
            pub fn as_bytes(&self) -> &[u8] {
                match self {
                    $(Data::$variant(cells) => bytemuck::cast_slice(cells),)*
                    Data::Char(bytes) => bytes,
                    Data::Text(_) => &[],
                }
            }

            pub(crate) fn as_bytes_mut(&mut self) -> &mut [u8] {
                match self {
                    $(Data::$variant(cells) => bytemuck::cast_slice_mut(cells),)*
                    Data::Char(bytes) => bytes,
                    Data::Text(_) => &mut [],
                }
            }

            /// The nearest double to a cell; NaN for text.
            pub(crate) fn get(&self, cell: usize) -> f64 {
                match self {
                    $(Data::$variant(cells) => cells[cell] as f64,)*
                    Data::Char(_) | Data::Text(_) => f64::NAN,
                }
            }

            /// A cell of an integer type, exactly.
            pub(super) fn get_integer(&self, cell: usize) -> i128 {
                match self {
                    $(Data::$variant(cells) => cells[cell] as i128,)*
                    Data::Char(_) | Data::Text(_) => 0,
                }
            }

            /// Sets a cell of numbers. An integer type truncates and saturates.
            pub(super) fn set(&mut self, cell: usize, value: f64) {
                match self {
                    $(Data::$variant(cells) => cells[cell] = value as $number,)*
                    Data::Char(_) | Data::Text(_) => {}
                }
            }

            /// Sets a cell of numbers. An integer type wraps.
            pub(super) fn set_integer(&mut self, cell: usize, value: i128) {
                match self {
                    $(Data::$variant(cells) => cells[cell] = value as $number,)*
                    Data::Char(_) | Data::Text(_) => {}
                }
            }

            /// Sets some cells to the first of `one`, which has the same type.
            pub(super) fn fill(&mut self, cells: Range<usize>, one: &Data) {
                match (self, one) {
                    $((Data::$variant(own), Data::$variant(one)) => own[cells].fill(one[0]),)*
                    (Data::Char(own), Data::Char(one)) => own[cells].fill(one[0]),
                    (Data::Text(own), Data::Text(one)) => own[cells].fill(one[0].clone()),
                    _ => unreachable!("a fill value has its variable's type"),
                }
            }
        }
    };
}

kinds! {
    I8(i8) = "byte",
    U8(u8) = "ubyte",
    I16(i16) = "short",
    U16(u16) = "ushort",
    I32(i32) = "int",
    U32(u32) = "uint",
    I64(i64) = "int64",
    U64(u64) = "uint64",
    F32(f32) = "float",
    F64(f64) = "double",
}

impl DataKind {
    pub(super) fn named(name: &str) -> Option<DataKind> {
        DataKind::NAMES.iter().find(|(_, own)| *own == name).map(|&(kind, _)| kind)
    }

    /// The narrowest integer type of at least `width` bytes.
    pub(super) fn integer(width: usize, is_signed: bool) -> DataKind {
        let [unsigned, signed] = match width {
            1 => [DataKind::U8, DataKind::I8],
            2 => [DataKind::U16, DataKind::I16],
            3 | 4 => [DataKind::U32, DataKind::I32],
            _ => [DataKind::U64, DataKind::I64],
        };
        if is_signed { signed } else { unsigned }
    }

    /// Bytes for each cell in a file; `None` for strings.
    pub(crate) fn size(self) -> Option<usize> {
        (self != DataKind::Text).then(|| self.width())
    }

    /// Whether it is not text.
    pub fn is_numeric(self) -> bool {
        !matches!(self, DataKind::Char | DataKind::Text)
    }

    /// Whether it is `float` or `double`.
    pub fn is_float(self) -> bool {
        matches!(self, DataKind::F32 | DataKind::F64)
    }

    /// What NetCDF leaves in cells that were never written. By its conventions, bytes have no such value.
    pub(super) fn default_fill(self) -> Option<f64> {
        Some(match self {
            DataKind::F32 | DataKind::F64 => 9.969_209_968_386_869e36,
            DataKind::I16 => -32767.0,
            DataKind::U16 => u16::MAX.into(),
            DataKind::I32 => -2_147_483_647.0,
            DataKind::U32 => u32::MAX.into(),
            DataKind::I64 => (i64::MIN + 2) as f64,
            DataKind::U64 => (u64::MAX - 1) as f64,
            _ => return None,
        })
    }
}

impl fmt::Display for DataKind {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let named = DataKind::NAMES.iter().find(|(kind, _)| kind == self);
        formatter.pad(named.map_or("", |(_, name)| name))
    }
}

impl Data {
    /// Zeros for a reader to fill, if they fit in memory.
    pub(super) fn for_window(kind: DataKind, window: &[Range<usize>]) -> Result<Data> {
        let cells = Shape::count_cells(&window.iter().map(Range::len).collect::<Vec<_>>())?;
        machine::check_fits_in_memory((cells * kind.width()) as u128)?;
        let mut data = Data::zeros(kind, cells);
        machine::prefer_huge_pages(data.as_bytes_mut());
        Ok(data)
    }

    /// Whether it has no cells.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Its numbers as doubles; `None` for text.
    pub fn numbers(&self) -> Option<Vec<f64>> {
        self.kind().is_numeric().then(|| (0..self.len()).map(|cell| self.get(cell)).collect())
    }

    /// Its characters, or its one string.
    pub fn text(&self) -> Option<String> {
        match self {
            Data::Char(bytes) => Some(String::from_utf8_lossy(bytes).into_owned()),
            Data::Text(texts) if texts.len() == 1 => Some(texts[0].clone()),
            _ => None,
        }
    }

    /// Copies cells of `other` to those from `start` on: exactly, if it has the same type.
    pub(super) fn copy(&mut self, start: usize, other: &Data, cells: Range<usize>) {
        let width = self.kind().width();
        match (self, other) {
            (Data::Text(own), Data::Text(other)) => {
                own[start..][..cells.len()].clone_from_slice(&other[cells]);
            }
            (own, _) if own.kind() == other.kind() => own.as_bytes_mut()[start * width..]
                [..cells.len() * width]
                .copy_from_slice(&other.as_bytes()[cells.start * width..cells.end * width]),
            (own, _) => (start..).zip(cells).for_each(|(to, from)| own.set(to, other.get(from))),
        }
    }

    /// The cells of some stretches, end to end.
    pub(crate) fn cut(&self, runs: impl Iterator<Item = Range<usize>>) -> Data {
        let runs: Vec<_> = runs.collect();
        let (mut part, mut start) =
            (Data::zeros(self.kind(), runs.iter().map(Range::len).sum()), 0);
        for run in runs {
            part.copy(start, self, run.clone());
            start += run.len();
        }
        part
    }

    /// The reverse of [`Data::cut`].
    pub(crate) fn paste(&mut self, runs: impl Iterator<Item = Range<usize>>, part: &Data) {
        let mut start = 0;
        for run in runs {
            self.copy(run.start, part, start..start + run.len());
            start += run.len();
        }
    }

    /// `None` unless the type holds each number exactly.
    pub(crate) fn exactly(kind: DataKind, numbers: &[f64]) -> Option<Data> {
        let mut data = Data::zeros(kind, numbers.len());
        let holds = |(cell, &number): (usize, &f64)| {
            data.set(cell, number);
            data.get(cell) == number
        };
        numbers.iter().enumerate().all(holds).then_some(data)
    }

    /// Floats as they are, and all else as doubles.
    pub(crate) fn into_values(self) -> Result<Values> {
        Ok(match self {
            Data::F32(cells) => Values::F32(cells),
            Data::F64(cells) => Values::F64(cells),
            _ => {
                machine::check_fits_in_memory(8 * self.len() as u128)?;
                Values::collect(Dtype::F64, (0..self.len()).map(|cell| self.get(cell)))
            }
        })
    }
}

impl From<Dtype> for DataKind {
    fn from(dtype: Dtype) -> DataKind {
        if dtype == Dtype::F32 { DataKind::F32 } else { DataKind::F64 }
    }
}

impl From<Values> for Data {
    fn from(values: Values) -> Data {
        match values {
            Values::F32(cells) => Data::F32(cells),
            Values::F64(cells) => Data::F64(cells),
        }
    }
}

/// Reverses the bytes of each number.
pub(crate) fn swap_bytes(bytes: &mut [u8], width: usize) {
    // With a constant width, each reversal is one instruction.
    fn swap<const WIDTH: usize>(bytes: &mut [u8]) {
        bytes.as_chunks_mut::<WIDTH>().0.iter_mut().for_each(|number| number.reverse());
    }
    match width {
        2 => swap::<2>(bytes),
        4 => swap::<4>(bytes),
        8 => swap::<8>(bytes),
        _ => bytes.chunks_exact_mut(width).for_each(<[u8]>::reverse),
    }
}
