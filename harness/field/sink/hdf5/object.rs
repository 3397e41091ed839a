//! Object headers of version 2: the messages that make a group or an array, and its attributes.

use hdf5_reader::checksum::jenkins_lookup3;

use super::heap::{self, Heap};
use crate::error::{Within, ensure};
use crate::field::{Data, DataKind};
use crate::{Error, Result};

/// The address of nothing, and the limit of an unlimited axis.
pub(super) const NOWHERE: u64 = u64::MAX;
/// The most bytes of values in an attribute. With its name and type they must fit a message of 64 KiB.
const LARGEST_ATTRIBUTE: usize = 65_000;
/// The flags that keep links or attributes in the order of their creation, as NetCDF needs.
const ORDERED: u8 = 3;

#[derive(Clone, Copy)]
enum Message {
    Dataspace = 0x01,
    LinkInfo = 0x02,
    Datatype = 0x03,
    FillValue = 0x05,
    Link = 0x06,
    Layout = 0x08,
    GroupInfo = 0x0a,
    Attribute = 0x0c,
    AttributeInfo = 0x15,
}

#[derive(Clone, Copy)]
enum Class {
    Integer = 0x10,
    Float = 0x11,
    String = 0x13,
    Reference = 0x17,
    Varying = 0x19,
    Compound = 0x36,
}

pub(super) enum Storage {
    Contiguous {
        address: u64,
        size: u64,
    },
    /// The address is the index's, and the chunk's last length is a value's size.
    Chunked {
        address: u64,
        chunk: Vec<u32>,
    },
}

#[derive(Default)]
pub(super) struct Object {
    messages: Vec<u8>,
    attributes: u16,
}

impl Object {
    pub fn group(links: &[(String, u64)]) -> Result<Object> {
        let (mut object, count) = (Object::default(), links.len() as u64);
        object
            .add(Message::LinkInfo, &[&[0, ORDERED], &longs([count, NOWHERE, NOWHERE, NOWHERE])])?;
        object.add(Message::GroupInfo, &[&[0, 0]])?;
        for (order, (name, address)) in (0u64..).zip(links) {
            // It has an order, a character set (UTF-8), and two bytes of length.
            let (head, length) = ([1, 0b1_0101], (name.len() as u16).to_le_bytes());
            let (order, address) = (order.to_le_bytes(), address.to_le_bytes());
            object
                .add(Message::Link, &[&head, &order, &[1], &length, name.as_bytes(), &address])?;
        }
        Ok(object)
    }

    pub fn array(
        kind: DataKind,
        extents: &[usize],
        unlimited: &[bool],
        fill: Option<&[u8]>,
        storage: &Storage,
    ) -> Result<Object> {
        let mut object = Object::default();
        object.add(Message::Dataspace, &[&dataspace(extents, unlimited)])?;
        object.add(Message::Datatype, &[&datatype(kind)])?;
        let (allocation, layout) = match storage {
            &Storage::Contiguous { address, size } => (2, [vec![3, 1], longs([address, size])]),
            Storage::Chunked { address, chunk } => {
                let lengths = chunk.iter().flat_map(|length| length.to_le_bytes());
                let body = address.to_le_bytes().into_iter().chain(lengths);
                (3, [vec![3, 2, chunk.len() as u8], body.collect()])
            }
        };
        // New storage is filled if there is a value to fill it with.
        let flags = allocation | 0b1000;
        match fill {
            Some(fill) => {
                let size = (fill.len() as u32).to_le_bytes();
                object.add(Message::FillValue, &[&[3, flags | 0b10_0000], &size, fill])?;
            }
            None => object.add(Message::FillValue, &[&[3, flags]])?,
        }
        object.add(Message::Layout, &[&layout.concat()])?;
        Ok(object)
    }

    /// Text that is too long for a header becomes a string, which lies in the heap.
    pub fn attribute(&mut self, name: &str, value: &Data, heap: &mut Heap) -> Result<()> {
        const EMPTY: [u8; 4] = [2, 0, 0, 2];
        let list = dataspace(&[value.len()], &[false]);
        match value {
            _ if value.is_empty() => self.put(name, &datatype(value.kind()), &EMPTY, &[]),
            Data::Char(text) if text.len() > LARGEST_ATTRIBUTE => {
                let text = String::from_utf8_lossy(text).into_owned();
                self.attribute(name, &Data::Text(vec![text]), heap)
            }
            Data::Char(text) => self.text(name, text),
            Data::Text(texts) => {
                self.put(name, &datatype(DataKind::Text), &list, &heap.add_texts(texts))
            }
            _ => self.put(name, &datatype(value.kind()), &list, value.as_bytes()),
        }
    }

    /// Text that ends in a zero, as HDF5's own attributes do.
    pub fn label(&mut self, name: &str, text: &str) -> Result<()> {
        self.text(name, &[text.as_bytes(), &[0]].concat())
    }

    pub fn integer(&mut self, name: &str, value: i32) -> Result<()> {
        self.put(name, &datatype(DataKind::I32), &dataspace(&[], &[]), &value.to_le_bytes())
    }

    /// Attaches a dimension scale to each axis.
    pub fn dimension_list(&mut self, scales: &[u64], heap: &mut Heap) -> Result<()> {
        let reference = class(Class::Reference, [0, 0], 8, &[]);
        let lists: Vec<u8> = scales.iter().flat_map(|at| heap.add(1, &at.to_le_bytes())).collect();
        let varying = class(Class::Varying, [0, 0], heap::REFERENCE, &reference);
        self.put("DIMENSION_LIST", &varying, &dataspace(&[scales.len()], &[false]), &lists)
    }

    /// Lists the arrays and axes that a scale is attached to. Readers do without a list that does not fit.
    pub fn reference_list(&mut self, users: &[(u64, u32)]) -> Result<()> {
        let rows: Vec<u8> = users.iter().flat_map(|&(at, axis)| longs([at, axis.into()])).collect();
        if !(1..=LARGEST_ATTRIBUTE).contains(&rows.len()) {
            return Ok(());
        }
        let reference = class(Class::Reference, [0, 0], 8, &[]);
        // Each member is its name, its offset and its type.
        let members =
            [&b"dataset\0\0"[..], &reference, b"dimension\0\x08", &datatype(DataKind::I32)];
        let compound = class(Class::Compound, [2, 0], 16, &members.concat());
        self.put("REFERENCE_LIST", &compound, &dataspace(&[users.len()], &[false]), &rows)
    }

    pub fn finish(mut self) -> Result<Vec<u8>> {
        let (count, none) = (self.attributes.to_le_bytes(), longs([NOWHERE; 3]));
        self.add(Message::AttributeInfo, &[&[0, ORDERED], &count, &none])?;
        // Four bytes give the size of the messages.
        let (flags, size) = (ORDERED << 2 | 2, (self.messages.len() as u32).to_le_bytes());
        let mut bytes = [&b"OHDR"[..], &[2, flags], &size, &self.messages].concat();
        bytes.extend(jenkins_lookup3(&bytes).to_le_bytes());
        Ok(bytes)
    }

    fn text(&mut self, name: &str, text: &[u8]) -> Result<()> {
        self.put(name, &class(Class::String, [0, 0], text.len(), &[]), &dataspace(&[], &[]), text)
    }

    fn put(&mut self, name: &str, datatype: &[u8], dataspace: &[u8], values: &[u8]) -> Result<()> {
        ensure!(self.attributes < u16::MAX, "it has more attributes than NetCDF-4 can hold");
        let sizes = [name.len() + 1, datatype.len(), dataspace.len()];
        let sizes = sizes.map(|size| (size as u16).to_le_bytes()).concat();
        let parts = [&[3, 0], &sizes[..], &[1], name.as_bytes(), &[0], datatype, dataspace, values];
        self.add(Message::Attribute, &parts).within(format!("the attribute `{name}`"))?;
        self.attributes += 1;
        Ok(())
    }

    fn add(&mut self, message: Message, parts: &[&[u8]]) -> Result<()> {
        let body = parts.concat();
        Error::check_limit("its size in bytes", body.len() as u128, u16::MAX.into())?;
        let order = if matches!(message, Message::Attribute) { self.attributes } else { 0 };
        let [size, order] = [body.len() as u16, order].map(u16::to_le_bytes);
        self.messages.extend([&[message as u8][..], &size, &[0], &order, &body].concat());
        Ok(())
    }
}

fn longs(numbers: impl IntoIterator<Item = u64>) -> Vec<u8> {
    numbers.into_iter().flat_map(u64::to_le_bytes).collect()
}

/// A scalar's, if there are no extents.
fn dataspace(extents: &[usize], unlimited: &[bool]) -> Vec<u8> {
    let (lengths, is_array) = (extents.iter().map(|&extent| extent as u64), !extents.is_empty());
    let limits =
        lengths.clone().zip(unlimited).map(|(now, &grows)| if grows { NOWHERE } else { now });
    [vec![2, extents.len() as u8, is_array.into(), is_array.into()], longs(lengths.chain(limits))]
        .concat()
}

fn class(class: Class, flags: [u8; 2], size: usize, properties: &[u8]) -> Vec<u8> {
    [&[class as u8, flags[0], flags[1], 0], &(size as u32).to_le_bytes(), properties].concat()
}

/// Little-endian, with no unused bit.
fn datatype(kind: DataKind) -> Vec<u8> {
    let size = kind.size().unwrap_or(heap::REFERENCE);
    let bits = 8 * size as u8;
    let float = |exponent: u8| {
        let (mantissa, bias) = (bits - 1 - exponent, (1u32 << (exponent - 1)) - 1);
        let fields = [0, 0, bits, 0, mantissa, exponent, 0, mantissa];
        class(Class::Float, [0x20, bits - 1], size, &[&fields[..], &bias.to_le_bytes()].concat())
    };
    let integer = |flags: u8| class(Class::Integer, [flags, 0], size, &[0, 0, bits, 0]);
    match kind {
        DataKind::I8 | DataKind::I16 | DataKind::I32 | DataKind::I64 => integer(0b1000),
        DataKind::U8 | DataKind::U16 | DataKind::U32 | DataKind::U64 => integer(0),
        DataKind::F32 => float(8),
        DataKind::F64 => float(11),
        DataKind::Char => class(Class::String, [0, 0], 1, &[]),
        // A string, in UTF-8.
        DataKind::Text => class(Class::Varying, [1, 1], size, &datatype(DataKind::U8)),
    }
}
