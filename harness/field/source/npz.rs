//! NumPy's `.npz` archives.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use zip::ZipArchive;

use super::format::{Format, Reader};
use super::npy::{self, extents, read_header, unreadable};
use super::{Stored, Variable};
use crate::error::ensure;
use crate::field::Values;
use crate::{Error, Result};

pub(super) const FORMAT: Format =
    Format::new(|_, head| head.starts_with(b"PK\x03\x04"), Reader::Archive(list, read_member))
        .sized(promised_size);

/// An archive has no stated size, but a record ends every whole one.
fn promised_size(path: &Path) -> Option<u64> {
    const LONGEST_ENDING: u64 = 22 + 65535;
    let (mut file, mut tail) = (File::open(path).ok()?, Vec::new());
    let start = file.metadata().ok()?.len().saturating_sub(LONGEST_ENDING);
    file.seek(SeekFrom::Start(start)).and_then(|_| file.read_to_end(&mut tail)).ok()?;
    (!tail.windows(22).any(|record| record.starts_with(b"PK\x05\x06"))).then_some(u64::MAX)
}

fn read_member(path: &Path, name: &str) -> Result<Stored> {
    let mut archive = open_archive(path)?;
    let mut member = archive.by_name(&format!("{name}.npy")).map_err(unreadable)?;
    let size = member.size();
    let stored = npy::read(&mut member, size)?;
    // The archive checks its checksum only on reaching a member's end.
    io::copy(&mut member, &mut io::sink()).map_err(unreadable)?;
    Ok(stored)
}

/// Every array in stored order, as its name, extents and values.
pub(crate) fn read_all(path: &Path) -> Result<Vec<(String, Vec<usize>, Values)>> {
    let read = |Variable { name, .. }| {
        read_member(path, &name).map(|stored| (name, stored.extents, stored.values))
    };
    list(path)?.into_iter().map(read).collect()
}

fn list(path: &Path) -> Result<Vec<Variable>> {
    let mut archive = open_archive(path)?;
    let mut variables = Vec::new();
    for index in 0..archive.len() {
        let mut member = archive.by_index(index).map_err(unreadable)?;
        let name = String::from_utf8_lossy(member.name_raw()).into_owned();
        // Text and records are often saved beside the numbers, and are not fields.
        let (Some(name), Ok((header, _))) = (name.strip_suffix(".npy"), read_header(&mut member))
        else {
            continue;
        };
        let dtype = header.dtype().descr().replace('\'', "");
        variables.push(Variable {
            name: name.to_owned(),
            shape: extents(&header),
            dtype,
            dimensions: Vec::new(),
            units: None,
        });
    }
    ensure!(
        !variables.is_empty(),
        "this archive holds no NumPy array; if it is a Zarr store, unzip it"
    );
    Ok(variables)
}

fn open_archive(path: &Path) -> Result<ZipArchive<BufReader<File>>> {
    ZipArchive::new(BufReader::new(File::open(path).map_err(Error::io("read", path))?))
        .map_err(unreadable)
}
