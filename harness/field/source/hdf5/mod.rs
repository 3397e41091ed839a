//! HDF5 and NetCDF-4 files.
//!
//! `hdf5-reader` supplies the format's trees, heaps and built-in filters. Its own view of a file
//! gives up on all of it at the first odd object, and drops a number's bit layout, so objects are
//! put together here, one at a time.

mod attributes;
mod catalogue;
mod chunks;
mod dataset;
mod file;
mod filters;
mod links;
mod number;
mod object;
mod virtual_data;
mod window;

pub(super) use catalogue::Catalogue;

type Parsed<T> = Result<T, Box<dyn std::error::Error>>;

/// The way forward from a dataset that HDF5's own library reads and this reader does not.
const COPY_IT: &str = "read it with h5py and save it as .npy";

fn check(holds: bool, fault: &str) -> Parsed<()> {
    if holds { Ok(()) } else { Err(fault.into()) }
}
