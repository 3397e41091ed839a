//! Refusing an output whose name promises another format than it would hold.

use std::path::Path;

use super::console::warn;
use crate::Result;
use crate::error::{ensure, invalid};
use crate::field::Dtype;
use crate::support::files::extension;

/// Extensions by which other programs know a format that topiq never writes here.
const FOREIGN: &str = "nc nc3 nc4 cdf netcdf cdl h5 hdf5 he5 hdf h4 hdf4 he4 he2 zarr n5 bp npz mat \
    grib grib1 grib2 grb grb1 grb2 gb2 bufr fits fit nii mrc segy sgy tif tiff png jpg jpeg gif bmp \
    svg pdf vtk vti vtu vtr vts xdmf csv tsv txt asc json toml yaml yml xml html xls xlsx parquet \
    arrow feather pkl pickle pt pth safetensors rds rdata jld2 zip tar tgz gz bz2 xz zst lz4 7z";
const COMPRESSORS: [&str; 3] = ["sz3", "sperr", "zfp"];

pub(super) fn is_store(path: &Path) -> bool {
    extension(path) == "zarr"
}

pub(super) fn is_netcdf(path: &Path) -> bool {
    ["nc", "cdf", "netcdf"].contains(&extension(path).as_str())
}

fn is_foreign(extension: &str) -> bool {
    FOREIGN.split_whitespace().any(|known| known == extension)
}

/// Whether the extension is of plain values, and their type if it names one.
fn values_named(extension: &str) -> Option<Option<&'static str>> {
    match extension {
        "npy" | "raw" => Some(None),
        "f32" | "float32" | "f4" | "r4" => Some(Some("f32")),
        "f64" | "float64" | "f8" | "r8" | "d64" => Some(Some("f64")),
        "f16" | "i8" | "i16" | "i32" | "i64" | "u8" | "u16" | "u32" | "u64" => Some(Some("other")),
        _ => None,
    }
}

pub(super) fn check_compressed(path: &Path, compressor: &str) -> Result<()> {
    let extension = extension(path);
    ensure!(
        !is_foreign(&extension) && values_named(&extension).is_none(),
        "cannot write {}: a compressed file is in topiq's own format, not .{extension}; choose a name such as {}, or a store's, which ends in .zarr",
        path.display(),
        path.with_extension(compressor).display()
    );
    if COMPRESSORS.contains(&extension.as_str()) && !compressor.eq_ignore_ascii_case(&extension) {
        warn(&format!("{} is compressed with {compressor}, not {extension}", path.display()));
    }
    Ok(())
}

pub(super) fn check_metadata(path: &Path, usual: &str) -> Result<()> {
    let extension = extension(path);
    ensure!(
        !is_foreign(&extension)
            && values_named(&extension).is_none()
            && !COMPRESSORS.contains(&extension.as_str()),
        "cannot write {}: metadata is in topiq's own format, not .{extension}; end its name in .{usual}",
        path.display()
    );
    Ok(())
}

pub(super) fn check_field(path: &Path, dtype: Dtype) -> Result<()> {
    let extension = extension(path);
    let is_other_type =
        values_named(&extension).flatten().is_some_and(|named| named != dtype.to_string());
    let is_topiqs = extension == "topiq" || COMPRESSORS.contains(&extension.as_str());
    if is_foreign(&extension) || is_other_type || is_topiqs {
        return Err(invalid!(
            "topiq cannot write a field of {dtype} as .{extension}; choose .nc, .zarr, .npy, or a raw name such as .{dtype}"
        ));
    }
    Ok(())
}
