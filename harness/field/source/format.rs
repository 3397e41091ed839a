//! Telling a file's kind from its bytes, and naming the kinds that are not read.

use std::panic::catch_unwind;
use std::path::Path;

#[cfg(feature = "harness")]
use super::container::{Container, guarded};
use super::{FORMATS, Stored, Variable};
use crate::error::{ensure, invalid};
use crate::support::files;
use crate::{Error, Result};

#[derive(Clone, Copy)]
pub(super) struct Format {
    /// Given a path and its first bytes, of which a folder has none.
    recognises: fn(&Path, &[u8]) -> bool,
    pub reader: Reader,
    /// The size that the file says it has; `u64::MAX` if it is too short to say.
    promised_size: fn(&Path) -> Option<u64>,
}

#[derive(Clone, Copy)]
pub(super) enum Reader {
    /// Bare values, which the source describes.
    Raw,
    Array(fn(&Path) -> Result<Stored>),
    /// Lists arrays, and reads one by its name.
    Archive(fn(&Path) -> Result<Vec<Variable>>, fn(&Path, &str) -> Result<Stored>),
    /// Variables with dimensions and attributes.
    #[cfg(feature = "harness")]
    Container(fn(&Path) -> Result<Box<dyn Container>>),
}

/// What topiq wrote, or else plain data in one of the [`FORMATS`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum FileKind {
    Compressed,
    Metadata,
    Pair,
    /// An array of a store, with the `topiq` codec.
    LossyArray,
    /// One that starts as topiq's do, and is damaged or of a later release.
    Unknown,
    Plain,
}

impl FileKind {
    pub const COMPRESSED: &[u8; 8] = b"TOPIQCMP";
    pub const METADATA: &[u8; 8] = b"TOPIQMET";
    /// The metadata of a field that grew.
    pub const SEGMENTS: &[u8; 8] = b"TOPIQSEG";
    pub const PAIR: &[u8; 8] = b"TOPIQPAR";

    /// Any folder is plain, since a store's arrays each have their own kind.
    pub fn of(path: &Path) -> Result<FileKind> {
        head(path).map(|head| FileKind::of_head(&head))
    }

    pub(super) fn of_head(head: &[u8]) -> FileKind {
        match head.first_chunk() {
            Some(FileKind::COMPRESSED) => FileKind::Compressed,
            Some(FileKind::METADATA | FileKind::SEGMENTS) => FileKind::Metadata,
            Some(FileKind::PAIR) => FileKind::Pair,
            _ if head.starts_with(b"TOPIQ") => FileKind::Unknown,
            _ => FileKind::Plain,
        }
    }
}

const FETCH_AGAIN: &str = "download or copy it again";
const GRIB: &str = "GRIB, which topiq does not read; convert it with `cdo -f nc4 copy IN OUT.nc` or ecCodes' `grib_to_netcdf`";

impl Format {
    pub const fn new(recognises: fn(&Path, &[u8]) -> bool, reader: Reader) -> Format {
        Format { recognises, reader, promised_size: |_| None }
    }

    pub const fn sized(self, promised_size: fn(&Path) -> Option<u64>) -> Format {
        Format { promised_size, ..self }
    }

    /// `raw_size` is the size that the file should have as bare values, if a shape was given.
    pub fn of(path: &Path, raw_size: Option<u64>) -> Result<Format> {
        let (head, name, extension) = (head(path)?, path.display(), files::extension(path));
        if let Some(format) = FORMATS.iter().find(|format| (format.recognises)(path, &head)) {
            return Ok(*format);
        }
        ensure!(
            cfg!(feature = "harness")
                || !(head.starts_with(b"CDF") || head.starts_with(b"\x89HDF") || path.is_dir()),
            "reading NetCDF, HDF5 and Zarr needs the `harness` feature"
        );
        ensure!(
            !path.is_dir(),
            "{name} is a folder, and not a Zarr store: it has no zarr.json, .zgroup or .zarray. If it was being written or copied, that did not finish"
        );
        ensure!(
            FileKind::of_head(&head) == FileKind::Plain,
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
            return Err(invalid!("{name} is {kind}"));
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
        Ok(Format::new(|_, _| false, Reader::Raw))
    }

    pub fn is_raw(self) -> bool {
        matches!(self.reader, Reader::Raw)
    }

    /// Says so if the file is shorter than its own header has it.
    pub fn shortfall(self, path: &Path) -> Option<String> {
        let size = path.metadata().ok()?.len();
        let sizes = match catch_unwind(|| (self.promised_size)(path)).ok()?? {
            needed if needed <= size => return None,
            u64::MAX => format!("its {size} bytes are too few for what its header describes"),
            needed => format!("it has {size} bytes, and its header promises {needed}"),
        };
        Some(format!("the file was cut short: {sizes}; {FETCH_AGAIN}"))
    }

    /// A file that was cut short fails in many ways, of which none names the cause.
    pub fn explained(self, path: &Path, error: Error) -> Error {
        self.shortfall(path).map_or(error, Error::Invalid)
    }
}

/// Opens a whole file of variables.
#[cfg(feature = "harness")]
pub(super) fn open(path: &Path) -> Result<Box<dyn Container>> {
    use crate::error::Within;
    let (format, name) = (Format::of(path, None)?, path.display());
    let Reader::Container(open) = format.reader else {
        return Err(invalid!(
            "{name} is not NetCDF, HDF5 or Zarr, so it has no variables or times"
        ));
    };
    match format.shortfall(path) {
        Some(shortfall) => Err(invalid!("{name}: {shortfall}")),
        None => guarded(|| open(path)).within(name),
    }
}

/// The bytes that tell a file's kind.
pub(super) fn head(path: &Path) -> Result<Vec<u8>> {
    if path.is_dir() { Ok(Vec::new()) } else { files::head(path, 512) }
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
