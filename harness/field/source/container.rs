//! One view of NetCDF-3, NetCDF-4 and HDF5 files: variables, their attributes and stored values.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use hdf5_reader::Hdf5File;
use netcdf_reader::{NcFile, NcGroup, NcSliceInfo, NcSliceInfoElem, NcType, NcVariable};

use super::cf::Variables;
use super::format::{self, FETCH_AGAIN};
use super::hdf5::Catalogue;
use crate::error::invalid;
use crate::field::{Shape, Values};
use crate::support::{files, machine};
use crate::{Error, Result};

pub(super) enum Container {
    Classic(Box<NcFile>),
    Hdf5(Box<Catalogue>),
}

pub(super) fn with_file<T>(path: &Path, work: impl FnOnce(&Container) -> Result<T>) -> Result<T> {
    let open_and_work = || {
        work(&if format::is_classic_netcdf(&files::head(path, 4)?) {
            Container::Classic(Box::new(NcFile::open(path).map_err(unreadable)?))
        } else {
            Container::Hdf5(Box::new(Catalogue::open(path).map_err(unreadable)?))
        })
    };
    catch_unwind(AssertUnwindSafe(open_and_work))
        .unwrap_or_else(|_| Err(unreadable("its structure is inconsistent")))
}

fn unreadable(cause: impl ToString) -> Error {
    invalid!("cannot read it as NetCDF or HDF5: {}", cause.to_string())
}

/// Why a dataset that the file does hold is not among its variables.
pub(super) fn unsupported(path: &Path, name: &str) -> Option<Error> {
    let fault = with_file(path, |file| match file {
        Container::Classic(_) => Ok(None),
        Container::Hdf5(catalogue) => Ok(catalogue.fault(name)),
    });
    fault.ok()?.map(Error::Invalid)
}

impl Container {
    pub fn root_group(&self) -> Result<&NcGroup> {
        match self {
            Container::Classic(file) => file.root_group().map_err(unreadable),
            Container::Hdf5(catalogue) => Ok(&catalogue.root),
        }
    }

    pub fn find(&self, name: &str) -> Result<&NcVariable> {
        self.root_group()?.variable(name).ok_or_else(|| invalid!("there is no variable `{name}`"))
    }
}

impl Variables for Container {
    fn variable(&self, path: &str) -> Option<&NcVariable> {
        self.root_group().ok()?.variable(path)
    }

    fn is_netcdf(&self, path: &str) -> bool {
        match self {
            Container::Classic(_) => true,
            Container::Hdf5(catalogue) => catalogue.has_default_fill(path),
        }
    }

    fn scale(&self, path: &str, axis: usize) -> Option<String> {
        match self {
            Container::Classic(_) => None,
            Container::Hdf5(catalogue) => catalogue.scale(path, axis).map(str::to_owned),
        }
    }

    fn stored(&self, name: &str, window: &[Range<usize>]) -> Result<Values> {
        let file = match self {
            Container::Classic(file) => file,
            Container::Hdf5(catalogue) => {
                let failed = |cause| invalid!("`{name}` cannot be read: {cause}");
                return catalogue
                    .read(name, window)
                    .map_err(|cause| cause.downcast::<Error>().map_or_else(failed, |own| *own));
            }
        };
        let is_single = self.find(name)?.dtype == NcType::Float;
        let cells = Shape::count_cells(&window.iter().map(Range::len).collect::<Vec<_>>())?;
        machine::check_fits_in_memory(cells as u128 * if is_single { 4 } else { 8 })?;
        let slice = |range: &Range<usize>| NcSliceInfoElem::Slice {
            start: range.start as u64,
            end: range.end as u64,
            step: 1,
        };
        let slice = NcSliceInfo { selections: window.iter().map(slice).collect() };
        Ok(if is_single {
            let read = file.read_variable_slice::<f32>(name, &slice);
            Values::F32(read.map_err(unreadable)?.into_iter().collect())
        } else {
            let read = file.read_variable_slice_as_f64(name, &slice);
            Values::F64(read.map_err(unreadable)?.into_iter().collect())
        })
    }
}

/// Says so if the file is shorter than its own header has it.
pub(super) fn shortfall(path: &Path) -> Option<String> {
    let size = path.metadata().ok()?.len();
    let needed = catch_unwind(|| promised_size(path, size)).ok()??;
    let sizes = match needed {
        _ if needed <= size => return None,
        u64::MAX => format!("its {size} bytes are too few for what its header describes"),
        _ => format!("it has {size} bytes, and its header promises {needed}"),
    };
    Some(format!("the file was cut short: {sizes}; {FETCH_AGAIN}"))
}

/// `u64::MAX` if the file is too short for the header to be read.
fn promised_size(path: &Path, size: u64) -> Option<u64> {
    if !format::is_classic_netcdf(&files::head(path, 4).ok()?) {
        const LONGEST_SUPERBLOCK: u64 = 100;
        let start = format::hdf5_start(path).ok()??;
        let promised = Hdf5File::open(path).map(|file| file.superblock().eof_address);
        return promised.ok().or((size < start + LONGEST_SUPERBLOCK).then_some(u64::MAX));
    }
    let file = match NcFile::open(path) {
        Ok(file) => file,
        Err(netcdf_reader::Error::UnexpectedEof { .. }) => return Some(u64::MAX),
        // The reader has no kind of error for records or an attribute that run past the end.
        Err(error) => {
            let says = |words: &&str| error.to_string().contains(words);
            return ["but the file has only", "bytes but only"]
                .iter()
                .any(says)
                .then_some(u64::MAX);
        }
    };
    let variables = &file.root_group().ok()?.variables;
    let slab = |variable: &NcVariable| {
        let fixed = variable.dimensions.iter().filter(|dimension| !dimension.is_unlimited);
        let width = variable.dtype.size().unwrap_or(0) as u128;
        fixed
            .fold(width, |size, dimension| (size * u128::from(dimension.size)).min(u64::MAX.into()))
    };
    // A record holds a slab of each record variable, padded to four bytes unless there is only one.
    let slabs: Vec<u128> =
        variables.iter().filter(|variable| variable.is_record_var).map(slab).collect();
    let padding = if slabs.len() == 1 { 1 } else { 4 };
    let record: u128 = slabs.iter().map(|slab| slab.next_multiple_of(padding)).sum();
    let end = |variable: &NcVariable| {
        let records = if variable.is_record_var { variable.dimensions.first()?.size } else { 1 };
        let before = record.saturating_mul(records.checked_sub(1)?.into());
        u64::try_from(before.saturating_add(u128::from(variable.data_offset) + slab(variable))).ok()
    };
    variables.iter().filter_map(end).max()
}
