//! Writing arrays to NetCDF, or bare, in memory that does not grow with them.

mod classic;
mod hdf5;
mod layout;
mod scaffold;
mod schema;
mod writer;

pub(crate) use scaffold::{NetCdf, Scaffold};
pub(crate) use schema::{lineage, split};
pub(crate) use writer::Sink;
