//! Telling a file's kind from its bytes, and naming the kinds that are not read.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use super::npy;
use crate::error::ensure;
use crate::support::files;
use crate::{Error, Result};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Format {
    Raw,
    Npy,
    Npz,
    NetCdf,
}

pub(super) const FETCH_AGAIN: &str = "download or copy it again";
const GRIB: &str = "GRIB, which topiq does not read; convert it with `cdo -f nc4 copy IN OUT.nc` or ecCodes' `grib_to_netcdf`";

impl Format {
    /// `raw_size` is the size that the file should have as bare values, if a shape was given.
    pub fn of(path: &Path, raw_size: Option<u64>) -> Result<Format> {
        let (head, name) = (files::head(path, 512)?, path.display());
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        if head.starts_with(npy::MAGIC) {
            return Ok(Format::Npy);
        } else if head.starts_with(b"PK\x03\x04") {
            return Ok(Format::Npz);
        } else if is_classic_netcdf(&head) || hdf5_start(path)?.is_some() {
            return Ok(Format::NetCdf);
        }
        ensure!(
            !head.starts_with(b"TOPIQ"),
            "{name} was written by topiq and is not a plain field; use `topiq decompress` or `topiq query`"
        );
        ensure!(
            !head.starts_with(b"\x1f\x8b\x08") || extension != "gz",
            "{name} is compressed with gzip; unpack it first"
        );
        let promised = ["npy", "npz", "nc", "nc4", "h5", "hdf5"].contains(&extension.as_str());
        // Bare values can start with anything, so a shape that fits the file is believed.
        let fits = raw_size.is_some() && raw_size == path.metadata().ok().map(|found| found.len());
        if let Some(kind) = foreign(&head, &extension).filter(|_| promised || !fits) {
            return Err(Error::Invalid(format!("{name} is {kind}")));
        }
        ensure!(
            !promised || head.len() >= 8,
            "{name} has only {} bytes, so it was cut short; {FETCH_AGAIN}",
            head.len()
        );
        ensure!(
            !promised,
            "{name} does not start as a .{extension} file does; it is damaged, or of another kind"
        );
        Ok(Format::Raw)
    }
}

pub(super) fn is_classic_netcdf(head: &[u8]) -> bool {
    matches!(head, [b'C', b'D', b'F', 1 | 2 | 5, ..])
}

/// HDF5 starts at 0, or after a user block of 512 bytes or any doubling of that.
pub(super) fn hdf5_start(path: &Path) -> Result<Option<u64>> {
    let mut file = File::open(path).map_err(Error::io("read", path))?;
    for start in [0].into_iter().chain((9..63).map(|power| 1 << power)) {
        let mut magic = [0; 8];
        if file.seek(SeekFrom::Start(start)).and_then(|_| file.read_exact(&mut magic)).is_err() {
            break;
        } else if &magic == b"\x89HDF\r\n\x1a\n" {
            return Ok(Some(start));
        }
    }
    Ok(None)
}

/// Whether a zip archive lacks the record that ends every whole one.
pub(super) fn zip_is_cut_short(path: &Path) -> bool {
    const LONGEST_ENDING: u64 = 22 + 65535;
    let mut tail = Vec::new();
    let read = File::open(path).and_then(|mut file| {
        file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(LONGEST_ENDING)))?;
        file.read_to_end(&mut tail)
    });
    read.is_ok() && !tail.windows(22).any(|record| record.starts_with(b"PK\x05\x06"))
}

/// What a file of a kind that is not read is, and the way forward.
fn foreign(head: &[u8], extension: &str) -> Option<&'static str> {
    let starts = |magic: &[u8]| head.starts_with(magic);
    let text = head.trim_ascii_start().to_ascii_lowercase();
    // A bulletin's heading or a record mark may stand before the first message.
    let is_grib = head.windows(8).any(|start| matches!(start, [b'G', b'R', b'I', b'B', .., 1 | 2]));
    Some(if is_grib {
        GRIB
    } else if starts(b"\x0e\x03\x13\x01") {
        "HDF4, which topiq does not read; convert it with `h4toh5` or `ncl_convert2nc`"
    } else if starts(b"MATLAB 7.3") {
        "a MATLAB v7.3 file that was cut short or damaged; download or copy it again"
    } else if starts(b"MATLAB 5.0")
        || matches!(head.get(124..128), Some(b"\x00\x01IM" | b"\x01\x00MI"))
    {
        "a MATLAB v5 file (as -v6 and -v7 write), which topiq does not read; save it again with `-v7.3`, or pass it through scipy.io.loadmat and numpy.save"
    } else if [&b"<!doctype html"[..], b"<html", b"<?xml"].iter().any(|tag| text.starts_with(tag)) {
        "a web page, such as a server's error or login form; download the data again"
    } else if starts(b"version https://git-lfs") {
        "a Git LFS pointer; fetch the data with `git lfs pull`"
    } else if starts(b"\x1f\x8b\x08") {
        "compressed with gzip; unpack it first"
    } else if starts(b"BZh") && head.get(4..10) == Some(b"1AY&SY") {
        "compressed with bzip2; unpack it first"
    } else if starts(b"\xfd7zXZ\0") {
        "compressed with xz; unpack it first"
    } else if starts(b"\x28\xb5\x2f\xfd") {
        "compressed with zstd; unpack it first"
    } else if ["grb", "grib"].contains(&extension.trim_end_matches(['1', '2'])) {
        // Some open with an index of any length.
        GRIB
    } else {
        return None;
    })
}
