//! An object's header, as messages that are parsed only when they are needed.

use std::path::PathBuf;
use std::sync::Arc;

use hdf5_reader::btree_v2::{BTreeV2Header, BTreeV2Record, collect_btree_v2_records_storage};
use hdf5_reader::checksum::jenkins_lookup3;
use hdf5_reader::fractal_heap::FractalHeapDirectBlockCache;
use hdf5_reader::io::Cursor;
use hdf5_reader::messages::shared::{self, SharedMessage};
use hdf5_reader::messages::{MSG_ATTRIBUTE, MSG_CONTINUATION, MSG_SHARED_TABLE};

use super::file::File;
use super::{Parsed, check};

/// The flag of a message that only says where the real one is.
pub(super) const SHARED: u8 = 2;

/// The same whichever link leads to an object.
pub(super) type Identity = (PathBuf, u64);

#[derive(Clone)]
pub(super) struct Object {
    pub file: Arc<File>,
    pub address: u64,
    messages: Arc<[Message]>,
}

struct Message {
    kind: u16,
    flags: u8,
    /// Its place among the attributes as they were made, or 0.
    order: u16,
    bytes: Vec<u8>,
}

impl Object {
    pub fn at(file: &Arc<File>, address: u64) -> Parsed<Object> {
        let start = file.bytes(address, 6)?;
        let (is_old, flags) = (!start.starts_with(b"OHDR"), start[5]);
        // Each block is its address, the bytes before its messages, and its length.
        let mut blocks = vec![if is_old {
            check(start[0] == 1, "an object's header is of an unknown version")?;
            (address + 16, 0, Cursor::new(&file.bytes(address + 8, 4)?).read_u32_le()?.into())
        } else {
            let optional = 16 * u64::from(flags >> 5 & 1) + 4 * u64::from(flags >> 4 & 1);
            let width = 1usize << (flags & 3);
            let size = Cursor::new(&file.bytes(address + 6 + optional, width)?).read_uvar(width)?;
            let prefix = 6 + optional + width as u64;
            (address, prefix as usize, size.saturating_add(prefix + 4))
        }];
        let envelope = if is_old { 8 } else { 4 + 2 * usize::from(flags >> 2 & 1) };
        let (mut messages, mut next) = (Vec::new(), 0);
        while let Some(&(start, prefix, length)) = blocks.get(next) {
            next += 1;
            let block = file.bytes(start, length as usize)?;
            let block = if is_old { &block[..] } else { verified(&block)? };
            let mut cursor = Cursor::new(block);
            cursor.skip(prefix)?;
            while cursor.remaining() >= envelope as u64 {
                let mut head = Cursor::new(cursor.read_bytes(envelope)?);
                let kind = head.read_uvar(if is_old { 2 } else { 1 })? as u16;
                let bytes = cursor.read_bytes(head.read_u16_le()?.into())?;
                if kind == MSG_CONTINUATION {
                    let mut place = Cursor::new(bytes);
                    let start = place.read_offset(file.offset_size)?;
                    check(blocks.iter().all(|block| block.0 != start), "a header runs in a loop")?;
                    let signature = if is_old { 0 } else { 4 };
                    blocks.push((start, signature, place.read_length(file.length_size)?));
                } else {
                    let flags = head.read_u8()?;
                    let order = if is_old { 0 } else { head.read_u16_le().unwrap_or(0) };
                    messages.push(Message { kind, flags, order, bytes: bytes.to_vec() });
                }
            }
        }
        messages.sort_by_key(|message| message.order);
        Ok(Object { file: file.clone(), address, messages: messages.into() })
    }

    pub fn identity(&self) -> Identity {
        (self.file.path.clone(), self.address)
    }

    pub fn has(&self, kind: u16) -> bool {
        self.messages.iter().any(|message| message.kind == kind)
    }

    pub fn all(&self, kind: u16) -> impl Iterator<Item = Parsed<Vec<u8>>> {
        self.messages.iter().filter(move |message| message.kind == kind).map(move |message| {
            match message.flags & SHARED {
                0 => Ok(message.bytes.clone()),
                _ => self.file.shared(kind, &message.bytes),
            }
        })
    }

    pub fn first(&self, kind: u16) -> Parsed<Option<Vec<u8>>> {
        self.all(kind).next().transpose()
    }

    /// A message that may not point on to another, which could be a loop.
    fn own(&self, kind: u16) -> Parsed<&[u8]> {
        let mut own = self.messages.iter().filter(|message| message.flags & SHARED == 0);
        Ok(&own.find(|message| message.kind == kind).ok_or("a shared message is missing")?.bytes)
    }
}

impl File {
    pub fn root(self: &Arc<File>) -> Parsed<Object> {
        Object::at(self, self.superblock().root_object_header_address()?)
    }

    /// The object that holds the settings of the whole file.
    pub fn extension(self: &Arc<File>) -> Parsed<Object> {
        Object::at(self, self.superblock().extension_address.ok_or("a table is missing")?)
    }

    /// The links or attributes that were too many for an object's header.
    pub fn dense_messages(self: &Arc<File>, heap: u64, index: u64) -> Parsed<Vec<Vec<u8>>> {
        if self.is_undefined(heap) {
            return Ok(Vec::new());
        }
        let (storage, offsets, lengths) = (self.storage(), self.offset_size, self.length_size);
        let (heap, mut cache) = (self.fractal_heap(heap)?, FractalHeapDirectBlockCache::default());
        let tree = BTreeV2Header::parse_at_storage(storage, index, offsets, lengths)?;
        let mut records =
            collect_btree_v2_records_storage(storage, &tree, offsets, lengths, None, &[], None)?;
        records.sort_by_key(|record| match record {
            BTreeV2Record::AttributeNameHash { creation_order, .. } => *creation_order,
            _ => 0,
        });
        let message =
            |record| match record {
                BTreeV2Record::AttributeNameHash { flags, heap_id, .. } if flags & SHARED != 0 => {
                    self.pooled(MSG_ATTRIBUTE, &heap_id)
                }
                BTreeV2Record::AttributeNameHash { heap_id, .. }
                | BTreeV2Record::LinkNameHash { heap_id, .. } => Ok(heap
                    .get_object_storage_cached(&heap_id, storage, offsets, lengths, &mut cache)?),
                _ => Err("an index of names holds something else".into()),
            };
        records.into_iter().map(message).collect()
    }

    /// The message that a shared one points to.
    pub fn shared(self: &Arc<File>, kind: u16, pointer: &[u8]) -> Parsed<Vec<u8>> {
        let mut cursor = Cursor::new(pointer);
        match shared::parse(&mut cursor, kind, self.offset_size, self.length_size, pointer.len())? {
            SharedMessage::SharedInOhdr { address, .. } => {
                Ok(Object::at(self, address)?.own(kind)?.to_vec())
            }
            SharedMessage::SharedInSohm { heap_id, .. } => self.pooled(kind, &heap_id),
        }
    }

    /// A message from the heap that the whole file keeps for its kind.
    pub fn pooled(self: &Arc<File>, kind: u16, id: &[u8]) -> Parsed<Vec<u8>> {
        let extension = self.extension()?;
        let mut cursor = Cursor::new(extension.own(MSG_SHARED_TABLE)?).at_offset(1)?;
        let (address, count) = (cursor.read_offset(self.offset_size)?, cursor.read_u8()?);
        let width = usize::from(self.offset_size);
        let size = 14 + 2 * width;
        let table = self.bytes(address, 4 + size * usize::from(count))?;
        let holds_kind = |index: &&[u8]| u16::from_le_bytes([index[2], index[3]]) >> kind & 1 == 1;
        let index =
            table[4..].chunks(size).find(holds_kind).ok_or("a shared message is missing")?;
        let heap = self.fractal_heap(Cursor::new(&index[14 + width..]).read_uvar(width)?)?;
        Ok(heap.get_object_storage(id, self.storage(), self.offset_size, self.length_size)?)
    }
}

fn verified(block: &[u8]) -> Parsed<&[u8]> {
    let (body, sum) = block.split_last_chunk().ok_or("a header is too short")?;
    check(jenkins_lookup3(body) == u32::from_le_bytes(*sum), "a header fails its checksum")?;
    Ok(body)
}
