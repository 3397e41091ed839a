//! Files of bare values.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};

use super::{ByteOrder, Source, Stored};
use crate::error::{ensure, invalid};
use crate::field::{Dtype, Values};
use crate::support::machine;
use crate::{Error, Result};

pub(super) fn read(source: &Source) -> Result<Stored> {
    let shape = source.shape.ok_or_else(|| {
        invalid!("a raw file needs its shape, slowest axis first: `--shape 30x192x288`, or `shape` in a config")
    })?;
    let dtype = source.dtype.unwrap_or(Dtype::F32);
    let failed = Error::io("read", &source.path);
    let mut file = File::open(&source.path).map_err(&failed)?;
    let size = file.metadata().map_err(&failed)?.len();
    let needed = ((shape.cells() * dtype.size()) as u64).saturating_add(source.header_bytes);
    ensure!(
        size == needed,
        "the file has {size} bytes, and the shape {shape} of {dtype} needs {needed}; {}",
        likely_cause(size, shape.cells() as u64, dtype)
    );
    machine::check_fits_in_memory(size.into())?;
    let mut values = Values::zeros(dtype, shape.cells());
    file.seek(SeekFrom::Start(source.header_bytes)).map_err(&failed)?;
    file.read_exact(values.as_bytes_mut()).map_err(&failed)?;
    if source.byte_order == ByteOrder::Big {
        values.swap_bytes();
    }
    Ok(Stored::plain(shape.extents().to_vec(), values))
}

fn likely_cause(size: u64, cells: u64, dtype: Dtype) -> String {
    const LONGEST_LIKELY_HEADER: u64 = 1 << 16;
    let other = if dtype == Dtype::F32 { Dtype::F64 } else { Dtype::F32 };
    let payload = cells * dtype.size() as u64;
    match size.checked_sub(payload) {
        _ if size == cells * other.size() as u64 => format!("that size fits {other}, so try `--dtype {other}`"),
        None => "the shape is wrong, or the file was cut short".to_owned(),
        Some(extra) if extra > 0 && extra.is_multiple_of(payload) => {
            format!("it holds {} such arrays, so the shape may lack an axis", size / payload)
        }
        Some(8) => "the 8 extra bytes may be a header (`--header-bytes 8`), or Fortran record marks, which must be stripped".to_owned(),
        Some(extra) if extra <= LONGEST_LIKELY_HEADER => {
            format!("it may start with a header, which `--header-bytes {extra}` skips")
        }
        Some(_) => "the shape is probably wrong".to_owned(),
    }
}
