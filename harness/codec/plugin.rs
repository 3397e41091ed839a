//! Compressors behind the C interface of `vendor/topiq_codec.h`, compiled in or loaded at run time.

#![expect(unsafe_code, reason = "calls through the codec interface")]

use std::ffi::{CStr, CString, c_char, c_void};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use libloading::Library;
use serde::{Deserialize, Serialize};

use super::definition::{Context, Definition};
use super::setting::{Own, Swept, Takes};
use super::template::Placeholders;
use super::{Codec, Layout};
use crate::error::{ensure, invalid};
use crate::field::Values;
use crate::{Error, Result};

#[allow(non_camel_case_types, dead_code)]
mod abi {
    include!(concat!(env!("OUT_DIR"), "/abi.rs"));
}

type Entry = unsafe extern "C" fn() -> *const abi::topiq_codec;

include!(concat!(env!("OUT_DIR"), "/vendored.rs"));

/// A config's `[plugin.NAME]`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Shared {
    library: PathBuf,
    #[serde(default)]
    options: String,
    #[serde(default)]
    sweep: Swept,
}

pub(super) struct Plugin {
    table: abi::topiq_codec,
    options: CString,
    is_swept: bool,
    /// Keeps the table's functions loaded.
    _library: Option<Library>,
}

// SAFETY: the table is constant, and `CALL` lets one thread at a time into the C code.
unsafe impl Send for Plugin {}
// SAFETY: as for `Send`.
unsafe impl Sync for Plugin {}

/// The interface does not ask a compressor to be thread-safe.
static CALL: std::sync::Mutex<()> = std::sync::Mutex::new(());

impl Definition for Shared {
    fn sweep(&self) -> &Swept {
        &self.sweep
    }

    fn files(&self, folder: &Path) -> Vec<PathBuf> {
        vec![folder.join(&self.library)]
    }

    fn check(&self, own: &Own, _: &Context) -> Result<Takes> {
        filled(&self.options, own).map(|_| Takes { absolute: own.is_empty(), pointwise: false })
    }

    fn build(&self, own: &Own, context: &Context) -> Result<Arc<dyn Codec>> {
        let path = context.folder.join(&self.library);
        Ok(Arc::new(Plugin::load(&path, &self.options, own)?))
    }
}

/// The options at one point of a sweep. Without one, their braces mean nothing to us.
fn filled(options: &str, own: &Own) -> Result<CString> {
    let mut placeholders = Placeholders::default().with(own);
    let options = if own.is_empty() { options.into() } else { placeholders.expand(options)? };
    placeholders.conclude(own)?;
    CString::new(options.into_encoded_bytes())
        .map_err(|_| invalid!("`options` cannot hold a zero byte"))
}

impl Plugin {
    pub fn vendored_names() -> impl Iterator<Item = &'static str> {
        VENDORED.iter().map(|(name, _)| *name)
    }

    pub fn vendored(name: &str, options: &str, own: &Own) -> Option<Result<Plugin>> {
        VENDORED
            .iter()
            .find(|(known, _)| *known == name)
            .map(|(_, entry)| Plugin::new(*entry, options, own, None))
    }

    fn load(path: &Path, options: &str, own: &Own) -> Result<Plugin> {
        let unloadable = |cause: libloading::Error| {
            invalid!("cannot load the plugin {}: {cause}", path.display()).because(cause)
        };
        // SAFETY: loading runs the library's code, as the user asked; the header fixes the entry's type.
        let (entry, library) = unsafe {
            let library = Library::new(path).map_err(unloadable)?;
            (*library.get::<Entry>(b"topiq_codec_entry").map_err(unloadable)?, library)
        };
        Plugin::new(entry, options, own, Some(library))
    }

    fn new(entry: Entry, options: &str, own: &Own, library: Option<Library>) -> Result<Plugin> {
        // SAFETY: every version of the table starts with its version, and the rest is read only if that is ours.
        let table = unsafe {
            let table = entry();
            let version = table.cast::<u32>().as_ref().copied().unwrap_or(0);
            ensure!(
                version == abi::TOPIQ_CODEC_ABI,
                "it has codec ABI version {version}, and this topiq has {}; rebuild it with vendor/topiq_codec.h",
                abi::TOPIQ_CODEC_ABI
            );
            *table
        };
        Ok(Plugin {
            table,
            options: filled(options, own)?,
            is_swept: !own.is_empty(),
            _library: library,
        })
    }

    /// Collects what `function` writes to its sink.
    fn call(
        &self,
        layout: &Layout,
        function: impl FnOnce(&abi::topiq_layout, &abi::topiq_sink) -> Option<*const c_char>,
    ) -> Result<Vec<u8>> {
        unsafe extern "C" fn write(context: *mut c_void, bytes: *const c_void, length: usize) {
            if length > 0 {
                // SAFETY: the context is the vector below, and the caller vouches for its bytes.
                unsafe {
                    (*context.cast::<Vec<u8>>())
                        .extend_from_slice(std::slice::from_raw_parts(bytes.cast(), length))
                };
            }
        }
        let layout = abi::topiq_layout {
            rank: layout.shape.rank() as u32,
            value_bytes: layout.dtype.size() as u32,
            extents: std::array::from_fn(|axis| {
                layout.shape.extents().get(axis).map_or(1, |&extent| extent as u64)
            }),
            abs_bound: layout.abs_bound.get(),
            options: self.options.as_ptr(),
        };
        let mut written: Vec<u8> = Vec::new();
        let _alone = CALL.lock();
        let message = function(
            &layout,
            &abi::topiq_sink { context: (&raw mut written).cast(), write: Some(write) },
        );
        match message.map(text) {
            None => Err(Error::Codec("its table lacks a function".into())),
            Some(Some(message)) => Err(Error::Codec(message)),
            Some(None) => Ok(written),
        }
    }
}

fn text(pointer: *const c_char) -> Option<String> {
    // SAFETY: the interface's strings are null or end in a zero byte.
    (!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer) }.to_string_lossy().into_owned())
}

impl Codec for Plugin {
    fn version(&self) -> String {
        text(self.table.version).unwrap_or_default()
    }

    fn ranks(&self) -> RangeInclusive<usize> {
        self.table.min_rank as usize..=self.table.max_rank as usize
    }

    fn takes_abs_bound(&self) -> bool {
        !self.is_swept
    }

    fn compress(&self, values: &Values, layout: &Layout) -> Result<Vec<u8>> {
        layout.check(values)?;
        self.call(layout, |layout, sink| {
            // SAFETY: the values fit the layout, and every pointer outlives the call.
            Some(unsafe { self.table.compress?(layout, values.as_bytes().as_ptr().cast(), sink) })
        })
    }

    fn decompress(&self, stream: &[u8], layout: &Layout) -> Result<Values> {
        let bytes = self.call(layout, |layout, sink| {
            // SAFETY: every pointer outlives the call.
            Some(unsafe {
                self.table.decompress?(layout, stream.as_ptr().cast(), stream.len(), sink)
            })
        })?;
        layout.values_from(&bytes).map_err(Error::Codec)
    }
}
