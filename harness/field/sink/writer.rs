//! A file whose arrays have their places from the start, and are filled window by window in any order.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use super::layout::{Layout, Place};
use super::schema::Schema;
use super::{classic, hdf5};
use crate::error::ensure;
use crate::field::{Data, Described, Group, windows};
use crate::support::files::Staged;
use crate::{Error, Result};

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Bare,
    Classic,
    NetCdf4,
}

/// Takes the values of a file's arrays, from any thread.
pub(crate) struct Sink<'a> {
    file: &'a File,
    path: &'a Path,
    format: Format,
    variables: &'a [Described],
    places: Vec<Place>,
    /// It grows by NetCDF-4's strings.
    size: Mutex<u64>,
}

impl Sink<'_> {
    /// Writes NetCDF atomically: NetCDF-3, which every tool reads, or NetCDF-4 if only that can hold it.
    pub fn netcdf(
        path: &Path,
        groups: &[Group],
        variables: &[Described],
        fill: impl FnOnce(&Sink) -> Result<()>,
    ) -> Result<()> {
        let schema = Schema::new(groups, variables);
        match classic::layout(&schema) {
            Some(layout) => Sink::with(path, Format::Classic, layout, variables, fill),
            None => Sink::with(path, Format::NetCdf4, hdf5::layout(&schema)?, variables, fill),
        }
    }

    /// Writes one array's little-endian values atomically, after a header.
    pub fn bare(
        path: &Path,
        header: Vec<u8>,
        variable: &Described,
        fill: impl FnOnce(&Sink) -> Result<()>,
    ) -> Result<()> {
        let size = header.len() as u64;
        let layout = Layout { header, places: vec![Place { start: size, record: None }], size };
        Sink::with(path, Format::Bare, layout, std::slice::from_ref(variable), fill)
    }

    fn with(
        path: &Path,
        format: Format,
        Layout { mut header, places, size }: Layout,
        variables: &[Described],
        fill: impl FnOnce(&Sink) -> Result<()>,
    ) -> Result<()> {
        let write = |file: &File| {
            let failed = Error::io("write", path);
            file.set_len(size).map_err(&failed)?;
            let sink = Sink { file, path, format, variables, places, size: Mutex::new(size) };
            fill(&sink)?;
            if format == Format::NetCdf4 {
                let size = sink.size.into_inner().unwrap_or_else(PoisonError::into_inner);
                hdf5::state_size(&mut header, size);
            }
            file.write_all_at(&header, 0).map_err(failed)
        };
        Staged::with(path, write)?.commit()
    }

    /// Writes a window of the variable with this number.
    pub fn write(&self, number: usize, window: &[Range<usize>], data: &Data) -> Result<()> {
        let variable = &self.variables[number];
        ensure!(
            (data.kind(), data.len()) == (variable.kind, windows::cells(window)),
            "`{}` was read with another type or size than it declares",
            variable.path
        );
        self.encode(data)
            .and_then(|bytes| self.scatter(number, window, &bytes))
            .map_err(Error::io("write", self.path))
    }

    fn encode<'d>(&self, data: &'d Data) -> io::Result<std::borrow::Cow<'d, [u8]>> {
        Ok(match data {
            Data::Text(texts) => {
                let mut size = self.size.lock().unwrap_or_else(PoisonError::into_inner);
                let (references, heap) = hdf5::strings(texts, *size);
                self.file.write_all_at(&heap, *size)?;
                *size += heap.len() as u64;
                references.into()
            }
            _ if self.format == Format::Classic => classic::big_endian(data).into(),
            _ => data.as_bytes().into(),
        })
    }

    fn scatter(&self, number: usize, window: &[Range<usize>], bytes: &[u8]) -> io::Result<()> {
        let (place, extents) = (&self.places[number], self.variables[number].extents());
        let Some(width) = bytes.len().checked_div(windows::cells(window)) else { return Ok(()) };
        let (steps, inner) = match place.record {
            Some(_) => (window[0].clone(), 1),
            None => (0..1, 0),
        };
        let mut rest = bytes;
        for step in steps {
            let start = place.start + step as u64 * place.record.unwrap_or(0);
            for run in windows::runs(&extents[inner..], &window[inner..]) {
                let (now, later) = rest.split_at(run.len() * width);
                self.file.write_all_at(now, start + (run.start * width) as u64)?;
                rest = later;
            }
        }
        Ok(())
    }
}
