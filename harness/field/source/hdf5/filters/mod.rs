//! Undoing the filters that a chunk went through.

mod blosc;
mod lz;
mod shuffled_bits;

use std::borrow::Cow;
use std::io::Read;

use hdf5_reader::FilterRegistry;
use hdf5_reader::io::Cursor;
use hdf5_reader::messages::MSG_FILTER_PIPELINE;
use hdf5_reader::messages::filter_pipeline::{self, FilterDescription};

use super::object::Object;
use super::{Parsed, Placed, check};

pub(super) struct Pipeline {
    filters: Vec<FilterDescription>,
    built_in: FilterRegistry,
}

impl Pipeline {
    pub fn of(object: &Object) -> Parsed<Pipeline> {
        let filters = match object.first(MSG_FILTER_PIPELINE)? {
            Some(bytes) => {
                filter_pipeline::parse(&mut Cursor::new(&bytes), 0, 0, bytes.len())?.filters
            }
            None => Vec::new(),
        };
        check(filters.len() <= 32, "it has more filters than HDF5 allows")?;
        Ok(Pipeline { filters, built_in: FilterRegistry::new() })
    }

    pub fn is_empty(&self) -> bool {
        self.filters.is_empty()
    }

    /// `skipped` has a bit for each filter that was not applied. The chunk should have `size` bytes.
    pub fn undo<'a>(
        &self,
        stored: &'a [u8],
        skipped: u32,
        width: usize,
        size: usize,
    ) -> Parsed<Cow<'a, [u8]>> {
        // A filter may have made its input larger, though never by this much.
        let limit = 2 * size + 4096;
        let mut applied =
            self.filters.iter().enumerate().rev().filter(|(bit, _)| skipped >> bit & 1 == 0);
        applied.try_fold(Cow::Borrowed(stored), |bytes, (_, filter)| {
            let undone = match filter.id {
                1..=6 => self.built_in.apply_with_limit(filter, &bytes, width, Some(limit)).map_err(Into::into),
                307 => read_all(bzip2::read::BzDecoder::new(&bytes[..]), limit),
                32000 => lz::lzf(&bytes, limit),
                32001 => blosc::decode(&bytes, limit),
                32004 => lz::lz4_blocks(&bytes, limit),
                32008 => shuffled_bits::decode(&bytes, &filter.client_data, limit),
                #[cfg(feature = "zfp")]
                32013 => zfp(&bytes, &filter.client_data, size),
                32015 => zstd(&bytes, limit),
                _ => {
                    let name = name(filter);
                    return Err(format!("it needs the {name} filter, which topiq lacks; read it with h5py and hdf5plugin and save it as .npy, or copy it with `h5repack -f NONE` where that filter is installed").into());
                }
            };
            undone.map(Cow::Owned).map_err(|cause| Placed(format!("a chunk is damaged for the {} filter", name(filter)), cause).into())
        })
    }
}

/// The registered name, since the one in the file is often empty or a paragraph.
fn name(filter: &FilterDescription) -> String {
    let name = match filter.id {
        1 => "deflate",
        2 => "shuffle",
        3 => "Fletcher-32",
        4 => "SZIP",
        5 => "N-bit",
        6 => "scale-offset",
        305 => "LZO",
        307 => "bzip2",
        32000 => "LZF",
        32001 => "Blosc",
        32003 => "Snappy",
        32004 => "LZ4",
        32008 => "bitshuffle",
        32013 => "ZFP",
        32014 => "fpzip",
        32015 => "zstd",
        32017 => "SZ",
        32018 => "FCIDECOMP",
        32019 => "JPEG",
        32024 => "SZ3",
        32026 => "Blosc2",
        32028 => "SPERR",
        _ => filter.name.as_deref().and_then(|name| name.split(';').next()).unwrap_or("unnamed"),
    };
    format!("{name} ({})", filter.id)
}

fn read_all(decoder: impl Read, limit: usize) -> Parsed<Vec<u8>> {
    let mut bytes = Vec::new();
    decoder.take(limit as u64).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn zstd(stored: &[u8], limit: usize) -> Parsed<Vec<u8>> {
    let mut bytes = vec![0; limit];
    let length =
        zstd_safe::decompress(&mut bytes[..], stored).map_err(zstd_safe::get_error_name)?;
    bytes.truncate(length);
    Ok(bytes)
}

/// H5Z-ZFP keeps ZFP's header in the filter's settings, after a word of versions.
#[cfg(feature = "zfp")]
fn zfp(stored: &[u8], settings: &[u32], size: usize) -> Parsed<Vec<u8>> {
    let header = bytemuck::cast_slice(settings.get(1..).unwrap_or_default());
    Ok(crate::field::source::zfp::decode(stored, Some(header), Some(size))?)
}

fn within(size: u64, limit: usize) -> Parsed<usize> {
    check(size <= limit as u64, "it claims to be larger than a chunk")?;
    Ok(size as usize)
}
