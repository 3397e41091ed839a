//! NumPy's `.npy` files.

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::Path;

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use super::format::{Format, Reader};
use super::{Stored, gather};
use crate::error::{Cause, ensure, invalid};
use crate::field::{Dtype, Field, Shape, Values};
use crate::support::{machine, text};
use crate::{Error, Result};

pub(super) const FORMAT: Format =
    Format::new(|_, head| head.starts_with(MAGIC), Reader::Array(read_file));

pub(crate) const MAGIC: &[u8] = b"\x93NUMPY";
const MAX_HEADER_BYTES: usize = 4096;
const MAX_HEADER_BRACKETS: usize = 4;

/// The header of a little-endian array in C order.
pub(crate) fn header(extents: &[usize], dtype: Dtype) -> Vec<u8> {
    header_of(extents, &format!("f{}", dtype.size()))
}

/// The same for any type, by NumPy's code for it.
pub(crate) fn header_of(extents: &[usize], code: &str) -> Vec<u8> {
    let extents = text::join(extents, ", ");
    let entries =
        format!("{{'descr': '<{code}', 'fortran_order': False, 'shape': ({extents},), }}");
    let length = (10 + entries.len() + 1).next_multiple_of(64) - 10;
    [
        MAGIC,
        &[1, 0],
        &(length as u16).to_le_bytes(),
        format!("{entries:<0$}\n", length - 1).as_bytes(),
    ]
    .concat()
}

pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Field> {
    let stored = read(bytes, bytes.len() as u64)?;
    Field::new(Shape::new(&stored.extents)?, stored.values)
}

fn read_file(path: &Path) -> Result<Stored> {
    let file = File::open(path).map_err(Error::io("read", path))?;
    let size = file.metadata().map_err(Error::io("read", path))?.len();
    read(BufReader::new(file), size)
}

pub(super) fn unreadable(cause: impl Into<Cause>) -> Error {
    let cause = cause.into();
    Error::Damaged(cause.to_string()).because(cause)
}

pub(super) fn extents(header: &NpyHeader) -> Vec<usize> {
    header.shape().iter().map(|&extent| extent as usize).collect()
}

/// The header and its size in bytes.
pub(super) fn read_header(reader: &mut impl Read) -> Result<(NpyHeader, usize)> {
    let mut bytes = vec![0; 12];
    reader.read_exact(&mut bytes).map_err(unreadable)?;
    let size = match bytes[6] {
        1 => 10 + usize::from(u16::from_le_bytes([bytes[8], bytes[9]])),
        _ => 12 + u32::from_le_bytes([bytes[8], bytes[9], bytes[10], bytes[11]]) as usize,
    };
    Error::check_limit("the header's size in bytes", size as u128, MAX_HEADER_BYTES)?;
    bytes.resize(size.max(12), 0);
    reader.read_exact(&mut bytes[12..]).map_err(unreadable)?;
    // The parser takes exponential time on nested brackets, which only record types have.
    let brackets = bytes[10..].iter().filter(|byte| b"([{".contains(byte)).count();
    ensure!(
        brackets <= MAX_HEADER_BRACKETS,
        "arrays of records are not supported; save one column"
    );
    let numbers = bytes
        .split(|&byte| byte == b'(')
        .next_back()
        .unwrap_or_default()
        .split(|byte| !byte.is_ascii_digit());
    let claimed = numbers
        .filter(|digits| !digits.is_empty())
        .map(|digits| String::from_utf8_lossy(digits).parse().unwrap_or(usize::MAX));
    Shape::count_cells(&claimed.collect::<Vec<_>>())?;
    Ok((NpyHeader::from_reader(&bytes[..]).map_err(unreadable)?, size))
}

pub(super) fn read(mut reader: impl Read, size: u64) -> Result<Stored> {
    let (header, header_size) = read_header(&mut reader)?;
    let unsupported = || {
        invalid!(
            "the NumPy type {} is not supported; save floats or integers",
            header.dtype().descr()
        )
    };
    let DType::Plain(element) = header.dtype() else { return Err(unsupported()) };
    let (kind, width) = (element.type_char(), element.size_field() as usize);
    let is_number =
        matches!(kind, TypeChar::Float | TypeChar::Int | TypeChar::Uint | TypeChar::Bool);
    if !is_number || width > 8 {
        return Err(unsupported());
    }
    let extents = extents(&header);
    let cells = Shape::count_cells(&extents)?;
    let (held, needed) = (size.saturating_sub(header_size as u64), cells * width);
    ensure!(
        held >= needed as u64,
        "the file holds {held} bytes of values, and its header claims {needed}; it was cut short"
    );
    // Single precision holds every integer of up to 16 bits.
    let dtype =
        if width < 4 || (kind, width) == (TypeChar::Float, 4) { Dtype::F32 } else { Dtype::F64 };
    machine::check_fits_in_memory((cells * dtype.size()) as u128)?;
    let mut fill = |bytes: &mut [u8]| {
        reader.read_exact(bytes).map_err(unreadable)?;
        if element.endianness() == Endianness::Big {
            bytes.chunks_exact_mut(width).for_each(<[u8]>::reverse);
        }
        Ok::<_, Error>(())
    };
    let mut values;
    if kind == TypeChar::Float && width == dtype.size() {
        values = Values::zeros(dtype, cells);
        fill(values.as_bytes_mut())?;
    } else {
        let mut bytes = vec![0; needed];
        fill(&mut bytes)?;
        values = Values::collect(dtype, bytes.chunks_exact(width).map(|bytes| widen(kind, bytes)));
    }
    if header.order() == Order::Fortran && cells > 0 {
        let offsets = extents.iter().zip(header.strides());
        let offsets = offsets
            .map(|(&extent, &stride)| (0..extent).map(|cell| cell * stride as usize).collect());
        values = gather(&values, &offsets.collect::<Vec<_>>());
    }
    Ok(Stored::plain(extents, values))
}

/// A little-endian integer, boolean or float.
fn widen(kind: TypeChar, bytes: &[u8]) -> f64 {
    let bits = bytes.iter().rev().fold(0u64, |bits, &byte| bits << 8 | u64::from(byte));
    let unused = 64 - 8 * bytes.len() as u32;
    match kind {
        TypeChar::Int => (((bits << unused) as i64) >> unused) as f64,
        TypeChar::Float if bytes.len() == 2 => half::f16::from_bits(bits as u16).to_f64(),
        TypeChar::Float if bytes.len() == 4 => f32::from_bits(bits as u32).into(),
        TypeChar::Float => f64::from_bits(bits),
        _ => bits as f64,
    }
}
