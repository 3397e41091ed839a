//! The type of a dataset's cells or an attribute's items: a number, or text.

use hdf5_reader::io::Cursor;

use super::Parsed;
use super::file::{File, text};
use super::number::Number;
use crate::field::source::data::{Data, DataKind};

pub(super) const SEQUENCE: u8 = 9;

#[derive(Clone, Copy)]
pub(super) enum Element {
    Number(Number),
    /// Text of this many bytes. NetCDF's `char` has one.
    Padded(usize),
    /// A length and a place in the heap, which take this many bytes.
    Heaped(usize),
}

impl Element {
    /// Reads a datatype message; `None` for any other class of type.
    pub fn parse(message: &[u8]) -> Parsed<Option<Element>> {
        const STRING: u8 = 3;
        let mut cursor = Cursor::new(message);
        let (class, flags) = (cursor.read_u8()? & 15, cursor.read_uvar(3)?);
        let width = (cursor.read_u32_le()? as usize).max(1);
        Ok(match class {
            STRING => Some(Element::Padded(width)),
            SEQUENCE if flags & 15 == 1 => Some(Element::Heaped(width)),
            _ => Number::parse(message)?.map(Element::Number),
        })
    }

    pub fn width(self) -> usize {
        match self {
            Element::Number(number) => number.width,
            Element::Padded(width) | Element::Heaped(width) => width,
        }
    }

    pub fn kind(self) -> DataKind {
        match self {
            Element::Number(number) => number.data_kind(),
            Element::Padded(1) => DataKind::Char,
            Element::Padded(_) | Element::Heaped(_) => DataKind::Text,
        }
    }

    pub fn decode(self, file: &File, bytes: &[u8]) -> Parsed<Data> {
        let mut data = Data::zeros(self.kind(), bytes.len() / self.width());
        self.decode_into(file, bytes, &mut data, 0).map(|()| data)
    }

    /// Decodes a run of cells into `data`, which has this type's kind, from the cell `start`.
    pub fn decode_into(
        self,
        file: &File,
        bytes: &[u8],
        data: &mut Data,
        start: usize,
    ) -> Parsed<()> {
        match (self, data) {
            (Element::Number(number), data) => number.decode_into(bytes, data, start),
            (_, Data::Text(texts)) => {
                for (own, item) in texts[start..].iter_mut().zip(bytes.chunks_exact(self.width())) {
                    *own = match self {
                        Element::Heaped(_) => text(&file.heaped(item)?),
                        _ => text(item),
                    };
                }
            }
            (_, data) => data.as_bytes_mut()[start..][..bytes.len()].copy_from_slice(bytes),
        }
        Ok(())
    }
}
