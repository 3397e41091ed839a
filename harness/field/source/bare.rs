//! A file of plain floats in C order, which is read window by window.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use npyz::{DType, Endianness, Order, TypeChar};

use super::format::Reader;
use super::fortran::Records;
use super::{ByteOrder, Source, npy, raw};
use crate::field::{Dtype, Values, windows};
use crate::{Error, Result};

pub(crate) struct Bare {
    pub extents: Vec<usize>,
    pub dtype: Dtype,
    /// Whether only the user said what it holds.
    pub is_raw: bool,
    file: File,
    path: PathBuf,
    start: u64,
    is_big_endian: bool,
}

impl Bare {
    /// `None` for any file that needs more care, which [`Source::load`] reads or explains.
    pub fn open(source: &Source) -> Option<Bare> {
        let (mut file, path) = (File::open(&source.path).ok()?, source.path.clone());
        let size = file.metadata().ok()?.len();
        let bare = match source.format().ok().filter(|_| source.variable.is_none())?.reader {
            Reader::Raw if Records::find(&file, 0, size).is_none() => Bare {
                extents: source.shape?.extents().to_vec(),
                dtype: source.dtype.unwrap_or(Dtype::F32),
                start: raw::expected_size(source)
                    .filter(|&all| all == size)
                    .map(|_| source.header_bytes)?,
                is_big_endian: source.byte_order == ByteOrder::Big,
                is_raw: true,
                file,
                path,
            },
            Reader::Array(_) => {
                let (header, start) = npy::read_header(&mut file).ok()?;
                let DType::Plain(element) = header.dtype() else { return None };
                let dtype = match (header.order(), element.type_char(), element.size_field()) {
                    (Order::C, TypeChar::Float, 4) => Dtype::F32,
                    (Order::C, TypeChar::Float, 8) => Dtype::F64,
                    _ => return None,
                };
                let extents = header.shape().iter().map(|&extent| extent as usize).collect();
                let is_big_endian = element.endianness() == Endianness::Big;
                Bare {
                    extents,
                    dtype,
                    is_raw: false,
                    file,
                    path,
                    start: start as u64,
                    is_big_endian,
                }
            }
            _ => return None,
        };
        let bytes = bare.extents.iter().product::<usize>() * bare.dtype.size();
        let is_as_given = source.shape.is_none_or(|given| given.extents() == bare.extents);
        (is_as_given && bytes > 0 && bare.start + bytes as u64 <= size).then_some(bare)
    }

    pub fn read(&self, window: &[Range<usize>]) -> Result<Values> {
        let (mut values, width) =
            (Values::zeros(self.dtype, windows::cells(window)), self.dtype.size());
        let mut rest = values.as_bytes_mut();
        for run in windows::runs(&self.extents, window) {
            let (now, later) = rest.split_at_mut(run.len() * width);
            let read = self.file.read_exact_at(now, self.start + (run.start * width) as u64);
            read.map_err(Error::io("read", &self.path))?;
            rest = later;
        }
        if self.is_big_endian {
            values.swap_bytes();
        }
        Ok(values)
    }
}
