//! HDF5 and NetCDF-4 files.
//!
//! `hdf5-reader` supplies the format's trees, heaps and built-in filters. Its own view of a file
//! gives up on all of it at the first odd object, and drops a number's bit layout, so objects are
//! put together here, one at a time.

mod attributes;
mod catalogue;
mod chunks;
mod dataset;
mod element;
mod file;
mod filters;
mod links;
mod number;
mod object;
mod virtual_data;

use std::fmt;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use hdf5_reader::Hdf5File;

use super::container::{Container, unreadable};
use super::format::{Format, Reader};
use crate::error::Cause;
use catalogue::Catalogue;
pub(super) use catalogue::shown;

pub(super) const FORMAT: Format =
    Format::new(recognises, Reader::Container(open)).sized(promised_size);

type Parsed<T> = Result<T, Cause>;

/// A fault, after the part of the file that it is in.
#[derive(Debug)]
struct Placed(String, Cause);

impl fmt::Display for Placed {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}: {}", self.0, self.1)
    }
}

impl std::error::Error for Placed {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&*self.1)
    }
}

/// The way forward from a dataset that HDF5's own library reads and this reader does not.
const COPY_IT: &str = "read it with h5py and save it as .npy";

fn check(holds: bool, fault: &str) -> Parsed<()> {
    if holds { Ok(()) } else { Err(fault.into()) }
}

fn recognises(path: &Path, _: &[u8]) -> bool {
    start(path).is_some()
}

fn open(path: &Path) -> crate::Result<Box<dyn Container>> {
    Ok(Box::new(Catalogue::open(path).map_err(unreadable)?))
}

fn promised_size(path: &Path) -> Option<u64> {
    const LONGEST_SUPERBLOCK: u64 = 100;
    let is_short = path.metadata().ok()?.len() < start(path)? + LONGEST_SUPERBLOCK;
    let promised = Hdf5File::open(path).map(|file| file.superblock().eof_address);
    promised.ok().or(is_short.then_some(u64::MAX))
}

/// HDF5 starts at 0, or after a user block of 512 bytes or any doubling of that.
fn start(path: &Path) -> Option<u64> {
    let mut file = std::fs::File::open(path).ok()?;
    for start in [0].into_iter().chain((9..63).map(|power| 1 << power)) {
        let mut magic = [0; 8];
        file.seek(SeekFrom::Start(start)).and_then(|_| file.read_exact(&mut magic)).ok()?;
        if &magic == b"\x89HDF\r\n\x1a\n" {
            return Some(start);
        }
    }
    None
}
