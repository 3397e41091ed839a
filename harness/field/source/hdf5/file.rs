//! An open file: its bytes, its heaps, and the other files that it names.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use hdf5_reader::fractal_heap::FractalHeap;
use hdf5_reader::global_heap::GlobalHeapCollection;
use hdf5_reader::io::Cursor;
use hdf5_reader::local_heap::LocalHeap;
use hdf5_reader::messages::link::LinkMessage;
use hdf5_reader::superblock::Superblock;
use hdf5_reader::{Hdf5File, Storage, StorageBuffer};

use super::{Parsed, Placed, check};
use crate::support::files;

/// Names a folder, besides a file's own, that its links may lead into.
const LINK_ROOT: &str = "TOPIQ_LINK_ROOT";

pub(super) const INCONSISTENT: &str = "its structure is inconsistent";

pub(super) struct File {
    inner: Hdf5File,
    pub path: PathBuf,
    /// The folder of the file that the user named.
    home: PathBuf,
    pub offset_size: u8,
    pub length_size: u8,
    pub links: Mutex<HashMap<u64, Arc<[LinkMessage]>>>,
    heaps: Mutex<HashMap<u64, GlobalHeapCollection>>,
}

impl File {
    pub fn open(path: &Path) -> Parsed<Arc<File>> {
        let path = path.canonicalize()?;
        File::open_from(files::folder_of(&path), &path)
    }

    fn open_from(home: &Path, path: &Path) -> Parsed<Arc<File>> {
        let inner = Hdf5File::open(path)?;
        let superblock = inner.superblock();
        let (offset_size, length_size) = (superblock.offset_size, superblock.length_size);
        check(path.metadata()?.len() >= superblock.eof_address, "the file was cut short")?;
        Ok(Arc::new(File {
            inner,
            path: path.to_owned(),
            home: home.to_owned(),
            offset_size,
            length_size,
            links: Mutex::default(),
            heaps: Mutex::default(),
        }))
    }

    /// Finds a file that this one names: as written, or else beside this one, as after a move.
    /// A file from elsewhere must not be able to make us, or the MCP server, read any path it likes.
    pub fn locate(&self, name: &str) -> Parsed<PathBuf> {
        let folder = files::folder_of(&self.path);
        let places =
            [folder.join(name), folder.join(Path::new(name).file_name().unwrap_or_default())];
        let root =
            std::env::var_os(LINK_ROOT).and_then(|root| Path::new(&root).canonicalize().ok());
        let is_allowed = |path: &PathBuf| {
            path.starts_with(&self.home) || root.as_ref().is_some_and(|root| path.starts_with(root))
        };
        let mut found = places.iter().filter_map(|place| place.canonicalize().ok());
        found.find(|path| path.is_file() && is_allowed(path)).ok_or_else(|| {
            format!("it needs the file `{name}`, which is not in its folder or below; put it there, or set {LINK_ROOT} to a folder that holds it").into()
        })
    }

    pub fn neighbour(&self, name: &str) -> Parsed<Arc<File>> {
        File::open_from(&self.home, &self.locate(name)?)
            .map_err(|cause| Placed(format!("`{name}`"), cause).into())
    }

    pub fn superblock(&self) -> &Superblock {
        self.inner.superblock()
    }

    pub fn storage(&self) -> &dyn Storage {
        self.inner.storage()
    }

    pub fn bytes(&self, address: u64, length: usize) -> Parsed<StorageBuffer> {
        let end = address.checked_add(length as u64);
        check(end.is_some_and(|end| end <= self.storage().len()), "an address is past its end")?;
        Ok(self.storage().read_range(address, length)?)
    }

    pub fn is_undefined(&self, address: u64) -> bool {
        Cursor::is_undefined_offset(address, self.offset_size)
    }

    /// Reads an address and an index, and gives the object of the global heap that they name.
    pub fn global(&self, cursor: &mut Cursor) -> Parsed<Vec<u8>> {
        let (address, index) = (cursor.read_offset(self.offset_size)?, cursor.read_u32_le()?);
        if index == 0 || self.is_undefined(address) {
            return Ok(Vec::new());
        }
        let mut heaps = self.heaps.lock().map_err(|_| INCONSISTENT)?;
        let heap = match heaps.entry(address) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(place) => place.insert(GlobalHeapCollection::parse_at_storage(
                self.storage(),
                address,
                self.offset_size,
                self.length_size,
            )?),
        };
        Ok(heap.get_object(index.try_into()?).ok_or("a heap lacks an object")?.data.clone())
    }

    /// An item of variable length, which is stored as its length and then its place in the heap.
    pub fn heaped(&self, item: &[u8]) -> Parsed<Vec<u8>> {
        self.global(&mut Cursor::new(item).at_offset(4)?)
    }

    pub fn local_heap(&self, address: u64) -> Parsed<StorageBuffer> {
        let heap = LocalHeap::parse_at_storage(
            self.storage(),
            address,
            self.offset_size,
            self.length_size,
        )?;
        self.bytes(heap.data_segment_address, heap.data_segment_size as usize)
    }

    pub fn fractal_heap(&self, address: u64) -> Parsed<FractalHeap> {
        Ok(FractalHeap::parse_at_storage(
            self.storage(),
            address,
            self.offset_size,
            self.length_size,
        )?)
    }
}

/// The text up to the first zero byte.
pub(super) fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default()).into_owned()
}

/// A name in a local heap.
pub(super) fn text_at(heap: &[u8], offset: u64) -> Parsed<String> {
    Ok(text(heap.get(offset as usize..).ok_or("a name is outside its heap")?))
}
