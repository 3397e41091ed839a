//! Files of bare values, with or without Fortran's record marks.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use super::fortran::Records;
use super::{ByteOrder, Source, Stored};
use crate::error::{ensure, invalid};
use crate::field::{Dtype, Values};
use crate::support::machine;
use crate::{Error, Result};

/// The size of the file, if it is as the source describes it and has no record marks.
pub(super) fn expected_size(source: &Source) -> Option<u64> {
    let values = source.shape?.cells() * source.dtype.unwrap_or(Dtype::F32).size();
    Some((values as u64).saturating_add(source.header_bytes))
}

pub(super) fn read(source: &Source, path: &Path) -> Result<Stored> {
    let shape = source.shape.ok_or_else(|| {
        invalid!("a raw file needs its shape, slowest axis first: `--shape 30x192x288`, or `shape` in a config")
    })?;
    let dtype = source.dtype.unwrap_or(Dtype::F32);
    let failed = Error::io("read", path);
    let mut file = File::open(path).map_err(&failed)?;
    let size = file.metadata().map_err(&failed)?.len();
    let payload = (shape.cells() * dtype.size()) as u64;
    let needed = payload.saturating_add(source.header_bytes);
    // Marks may well add up to the size of a header, so they are looked for even if that fits.
    let starts = [Some(0), (size != needed).then_some(source.header_bytes)];
    let mut records =
        starts.into_iter().flatten().find_map(|start| Records::find(&file, start, size));
    let mut warnings = Vec::new();
    if size == payload && records.take().is_some() {
        warnings.push(
            "it looks like Fortran records, whose marks this shape counts as values".to_owned(),
        );
    }
    match records.as_mut().map(|records| records.keep_values(payload)).transpose()? {
        Some(0) => {}
        Some(skipped) => warnings
            .push(format!("the {skipped} shortest of its Fortran records are skipped as headings")),
        None => {
            ensure!(
                size == needed,
                "the file has {size} bytes, and the shape {shape} of {dtype} needs {needed}; {}",
                likely_cause(size, shape.cells() as u64, dtype)
            );
        }
    }
    machine::check_fits_in_memory(payload.into())?;
    let mut values = Values::zeros(dtype, shape.cells());
    match &records {
        Some(records) => records.read(&file, values.as_bytes_mut()),
        None => file
            .seek(SeekFrom::Start(source.header_bytes))
            .and_then(|_| file.read_exact(values.as_bytes_mut())),
    }
    .map_err(&failed)?;
    if source.byte_order == ByteOrder::Big
        || records.is_some_and(|records| records.byte_order == ByteOrder::Big)
    {
        values.swap_bytes();
    }
    Ok(Stored { warnings, ..Stored::plain(shape.extents().to_vec(), values) })
}

fn likely_cause(size: u64, cells: u64, dtype: Dtype) -> String {
    const LONGEST_LIKELY_HEADER: u64 = 1 << 16;
    let other = if dtype == Dtype::F32 { Dtype::F64 } else { Dtype::F32 };
    let payload = cells * dtype.size() as u64;
    match size.checked_sub(payload) {
        _ if size == cells * other.size() as u64 => {
            format!("that size fits {other}, so try `--dtype {other}`")
        }
        None => "the shape is wrong, or the file was cut short".to_owned(),
        Some(extra) if extra > 0 && extra.is_multiple_of(payload) => {
            format!("it holds {} such arrays, so the shape may lack an axis", size / payload)
        }
        Some(extra) if extra <= LONGEST_LIKELY_HEADER => {
            format!("it may start with a header, which `--header-bytes {extra}` skips")
        }
        Some(_) => "the shape is probably wrong".to_owned(),
    }
}
