//! A dataset, and reading a window of it in whichever way it is laid out.

use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::OnceLock;

use hdf5_reader::chunk_index::ChunkEntry;
use hdf5_reader::io::Cursor;
use hdf5_reader::messages::dataspace::{self, DataspaceType};
use hdf5_reader::messages::layout::{self, DataLayout};
use hdf5_reader::messages::{
    MSG_DATA_LAYOUT, MSG_DATASPACE, MSG_DATATYPE, MSG_EXTERNAL_FILES, MSG_FILL_VALUE,
    MSG_FILL_VALUE_OLD, external_files, fill_value,
};

use super::element::Element;
use super::file::{File, text_at};
use super::object::Object;
use super::{Parsed, check};
use crate::field::source::data::Data;
use crate::field::source::window::{for_each_run, overlap};

/// Values are fetched this many at a time, so that their bytes are never all held beside them.
const BATCH: usize = 1 << 18;

pub(super) struct Space {
    pub extents: Vec<usize>,
    /// What each axis may grow to; `u64::MAX` if it is unlimited.
    pub largest: Vec<u64>,
}

impl Space {
    pub fn parse(file: &File, message: &[u8]) -> Parsed<Space> {
        let mut cursor = Cursor::new(message);
        let space =
            dataspace::parse(&mut cursor, file.offset_size, file.length_size, message.len())?;
        let extents =
            if space.dataspace_type == DataspaceType::Null { vec![0] } else { space.dims };
        Ok(Space {
            extents: extents.iter().map(|&extent| extent as usize).collect(),
            largest: space
                .max_dims
                .filter(|largest| largest.len() == extents.len())
                .unwrap_or(extents),
        })
    }

    pub fn of(object: &Object) -> Parsed<Space> {
        Space::parse(&object.file, &object.first(MSG_DATASPACE)?.ok_or("it is not a dataset")?)
    }
}

pub(super) struct Dataset {
    pub object: Object,
    pub space: Space,
    pub element: Element,
    /// Its chunks, once they have been looked for.
    pub index: OnceLock<Vec<ChunkEntry>>,
}

impl Dataset {
    pub fn new(object: Object) -> Parsed<Dataset> {
        let space = Space::of(&object)?;
        let element = Element::parse(&object.first(MSG_DATATYPE)?.ok_or("it has no type")?)?;
        let element = element.ok_or("it is not an array of 32-bit or 64-bit floats, of floats of another width, or of integers; convert it, or save it as .npy")?;
        Ok(Dataset { object, space, element, index: OnceLock::new() })
    }

    /// The values in a window. Where it reaches past the dataset, they are the fill value.
    /// `depth` counts the virtual datasets that led here.
    pub fn read(&self, window: &[Range<usize>], depth: usize) -> Parsed<Data> {
        let mut values = Data::for_window(self.element.kind(), window)?;
        let fill = self.fill_value()?;
        if fill.as_bytes().iter().any(|&byte| byte != 0) || matches!(fill, Data::Text(_)) {
            values.fill(0..values.len(), &fill);
        }
        if let Some(shared) = self.reach(window) {
            self.read_written(window, &shared, &mut values, depth)?;
        }
        Ok(values)
    }

    /// The part of a window that lies within the dataset.
    pub fn reach(&self, window: &[Range<usize>]) -> Option<Vec<Range<usize>>> {
        overlap(&vec![0; window.len()], &self.space.extents, window)
    }

    /// The extents of its chunks, if it has them.
    pub fn chunk(&self) -> Option<Vec<usize>> {
        let message = self.object.first(MSG_DATA_LAYOUT).ok()??;
        let DataLayout::Chunked { dims, .. } = layout(&self.object.file, &message).ok()? else {
            return None;
        };
        Some(dims.get(..self.space.extents.len())?.iter().map(|&dim| dim as usize).collect())
    }

    fn read_written(
        &self,
        window: &[Range<usize>],
        shared: &[Range<usize>],
        values: &mut Data,
        depth: usize,
    ) -> Parsed<()> {
        const VIRTUAL: u8 = 3;
        let file = &self.object.file;
        let message = self.object.first(MSG_DATA_LAYOUT)?.ok_or("it has no layout")?;
        if let [4 | 5, VIRTUAL, ..] = message[..] {
            let mappings = file.global(&mut Cursor::new(&message).at_offset(2)?)?;
            return self.read_virtual(&mappings, window, values, depth);
        }
        let skips_edges = matches!(message[..], [4 | 5, _, flags, ..] if flags & 1 == 1);
        match layout(file, &message)? {
            DataLayout::Compact { data } => {
                self.read_flat(window, shared, values, |start, length| {
                    Ok(Cursor::new(&data).at_offset(start)?.read_bytes(length)?.to_vec())
                })
            }
            DataLayout::Contiguous { .. }
                if let Some(list) = self.object.first(MSG_EXTERNAL_FILES)? =>
            {
                self.read_external(&list, window, shared, values)
            }
            // Nothing is allocated until something is written.
            DataLayout::Contiguous { address, .. } | DataLayout::Chunked { address, .. }
                if file.is_undefined(address) =>
            {
                Ok(())
            }
            DataLayout::Contiguous { address, .. } => {
                self.read_flat(window, shared, values, |start, length| {
                    file.bytes(address.saturating_add(start), length)
                })
            }
            DataLayout::Chunked { address, dims, chunk_indexing, .. } => {
                let chunks = self.chunks(address, &dims, chunk_indexing.as_ref(), skips_edges)?;
                chunks.read(window, shared, values)
            }
        }
    }

    /// What HDF5 gives for cells that were never written.
    pub fn fill_value(&self) -> Parsed<Data> {
        let value = if let Some(new) = self.object.first(MSG_FILL_VALUE)? {
            // HDF5 1.6 marks a value as defined and then gives it a size of -1.
            let is_absent = matches!(new[..], [1 | 2, _, _, _, 255, 255, 255, 255, ..]);
            if is_absent {
                None
            } else {
                fill_value::parse_new(&mut Cursor::new(&new), 0, 0, new.len())?.value
            }
        } else if let Some(old) = self.object.first(MSG_FILL_VALUE_OLD)? {
            fill_value::parse_old(&mut Cursor::new(&old), 0, 0, old.len())?.value
        } else {
            None
        };
        match value.filter(|bytes| bytes.len() == self.element.width()) {
            Some(bytes) => self.element.decode(&self.object.file, &bytes),
            None => Ok(Data::zeros(self.element.kind(), 1)),
        }
    }

    /// Reads values that are stored in C order. `fetch` takes a place and a length, in bytes.
    fn read_flat<B: AsRef<[u8]>>(
        &self,
        window: &[Range<usize>],
        shared: &[Range<usize>],
        values: &mut Data,
        mut fetch: impl FnMut(u64, usize) -> Parsed<B>,
    ) -> Parsed<()> {
        let (extents, width) = (&self.space.extents, self.element.width());
        let size = extents.iter().try_fold(width, |size, &extent| size.checked_mul(extent));
        check(size.is_some(), "its extents are impossible")?;
        for_each_run(&vec![0; extents.len()], extents, window, shared, |run| {
            (0..run.cells).step_by(BATCH).try_for_each(|done| {
                let bytes =
                    fetch(((run.from + done) * width) as u64, BATCH.min(run.cells - done) * width)?;
                self.element.decode_into(&self.object.file, bytes.as_ref(), values, run.to + done)
            })
        })
    }

    /// Reads values that lie end to end in stretches of raw files.
    fn read_external(
        &self,
        list: &[u8],
        window: &[Range<usize>],
        shared: &[Range<usize>],
        values: &mut Data,
    ) -> Parsed<()> {
        let file = &self.object.file;
        let list = external_files::parse(
            &mut Cursor::new(list),
            file.offset_size,
            file.length_size,
            list.len(),
        )?;
        let names = file.local_heap(list.heap_address)?;
        let mut parts = Vec::new();
        for slot in &list.slots {
            let name = text_at(&names, slot.name_offset)?;
            parts.push((file.locate(&name)?, name, slot));
        }
        self.read_flat(window, shared, values, |mut start, length| {
            let mut bytes = Vec::with_capacity(length);
            for (path, name, slot) in &parts {
                let wanted = slot.size.saturating_sub(start).min((length - bytes.len()) as u64);
                if wanted > 0 {
                    let mut part = std::fs::File::open(path)?;
                    part.seek(SeekFrom::Start(slot.offset.saturating_add(start)))?;
                    let found = part.take(wanted).read_to_end(&mut bytes)?;
                    check(
                        found as u64 == wanted,
                        &format!("its external file `{name}` was cut short"),
                    )?;
                }
                start = start.saturating_sub(slot.size);
            }
            check(bytes.len() == length, "its external files are too small for it")?;
            Ok(bytes)
        })
    }
}

fn layout(file: &File, message: &[u8]) -> Parsed<DataLayout> {
    if let [1 | 2, ..] = message {
        return old_layout(file, message);
    }
    let mut cursor = Cursor::new(message);
    Ok(layout::parse(&mut cursor, file.offset_size, file.length_size, message.len())?.layout)
}

/// Versions 1 and 2 of the layout message, which HDF5 wrote until 1.6.3.
fn old_layout(file: &File, message: &[u8]) -> Parsed<DataLayout> {
    let mut cursor = Cursor::new(message).at_offset(1)?;
    let (rank, class) = (cursor.read_u8()?, cursor.read_u8()?);
    cursor.skip(5)?;
    let address = if class == 0 { 0 } else { cursor.read_offset(file.offset_size)? };
    let dims = (0..rank).map(|_| cursor.read_u32_le()).collect::<Result<_, _>>()?;
    match class {
        0 => {
            let size = cursor.read_u32_le()?;
            Ok(DataLayout::Compact { data: cursor.read_bytes(size as usize)?.to_vec() })
        }
        1 => Ok(DataLayout::Contiguous { address, size: 0 }),
        2 => Ok(DataLayout::Chunked { address, dims, element_size: 0, chunk_indexing: None }),
        _ => Err("its layout is of an unknown class".into()),
    }
}
