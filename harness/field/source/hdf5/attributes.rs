//! An object's attributes: numbers, text, and the references that attach dimension scales.

use hdf5_reader::io::Cursor;
use hdf5_reader::messages::{
    MSG_ATTRIBUTE, MSG_ATTRIBUTE_INFO, MSG_DATASPACE, MSG_DATATYPE, attribute_info,
};

use super::dataset::Space;
use super::element::{Element, SEQUENCE};
use super::file::text;
use super::object::Object;
use super::{Parsed, Placed};
use crate::field::source::container::{Attribute, attribute};
use crate::field::source::data::Data;

/// How HDF5 and NetCDF record dimensions and versions. Their users never see these.
const BOOKKEEPING: [&str; 7] = [
    "DIMENSION_LIST",
    "DIMENSION_LABELS",
    "REFERENCE_LIST",
    "_Netcdf4Coordinates",
    "_Netcdf4Dimid",
    "_NCProperties",
    "_nc3_strict",
];

/// Without these the values would be misread, so one that cannot be read is an error.
const ESSENTIAL: [&str; 5] =
    ["scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"];

#[derive(Default)]
pub(super) struct Attributes {
    values: Vec<Attribute>,
    /// The names of those that could not be read.
    lost: Vec<String>,
    /// For each axis, the addresses of the scales that are attached to it.
    pub scales: Vec<Vec<u64>>,
}

impl Attributes {
    pub fn of(object: &Object) -> Parsed<Attributes> {
        let file = &object.file;
        let mut messages = object.all(MSG_ATTRIBUTE).collect::<Parsed<Vec<_>>>()?;
        if let Some(info) = object.first(MSG_ATTRIBUTE_INFO)? {
            let mut cursor = Cursor::new(&info);
            let info =
                attribute_info::parse(&mut cursor, file.offset_size, file.length_size, info.len())?;
            messages.extend(
                file.dense_messages(info.fractal_heap_address, info.btree_name_index_address)?,
            );
        }
        let mut attributes = Attributes::default();
        for message in messages {
            let mut cursor = Cursor::new(&message);
            let (version, flags) = (cursor.read_u8()?, cursor.read_u8()?);
            let sizes = [cursor.read_u16_le()?, cursor.read_u16_le()?, cursor.read_u16_le()?];
            cursor.skip(usize::from(version >= 3))?;
            let mut part = |size: u16| -> Parsed<&[u8]> {
                let padded = usize::from(size).next_multiple_of(if version == 1 { 8 } else { 1 });
                Ok(&cursor.read_bytes(padded)?[..size.into()])
            };
            let (name, datatype, space) = (text(part(sizes[0])?), part(sizes[1])?, part(sizes[2])?);
            let resolve = |flag: u8, kind, bytes: &[u8]| match version > 1 && flags & flag != 0 {
                true => file.shared(kind, bytes),
                false => Ok(bytes.to_vec()),
            };
            let added = resolve(1, MSG_DATATYPE, datatype).and_then(|datatype| {
                let space = Space::parse(file, &resolve(2, MSG_DATASPACE, space)?)?;
                attributes.add(object, &name, &datatype, &space, cursor)
            });
            if ESSENTIAL.contains(&name.as_str()) {
                added.map_err(|cause| Placed(format!("its attribute `{name}`"), cause))?;
            } else if added.is_err() && !BOOKKEEPING.contains(&name.as_str()) {
                attributes.lost.push(name);
            }
        }
        Ok(attributes)
    }

    fn add(
        &mut self,
        object: &Object,
        name: &str,
        datatype: &[u8],
        space: &Space,
        mut data: Cursor,
    ) -> Parsed<()> {
        let (file, mut cursor) = (&object.file, Cursor::new(datatype));
        let class = cursor.read_u32_le()? as u8 & 15;
        let width = (cursor.read_u32_le()? as usize).max(1);
        let size = space.extents.iter().fold(width, |size, &extent| size.saturating_mul(extent));
        let bytes = data.read_bytes(size)?;
        let value = match Element::parse(datatype)? {
            Some(Element::Padded(_)) if size <= width => {
                let end = bytes.iter().position(|&byte| byte == 0).unwrap_or(size);
                Data::Char(bytes[..end].to_vec())
            }
            Some(element) => element.decode(file, bytes)?,
            None if class == SEQUENCE && name == "DIMENSION_LIST" => {
                let offsets = usize::from(file.offset_size);
                let address = |bytes: &[u8]| Ok(Cursor::new(bytes).read_uvar(offsets)?);
                let addresses = |item| {
                    file.heaped(item)?.chunks_exact(offsets).map(address).collect::<Parsed<_>>()
                };
                self.scales = bytes.chunks_exact(width).map(addresses).collect::<Parsed<_>>()?;
                return Ok(());
            }
            None => {
                self.lost.extend((!BOOKKEEPING.contains(&name)).then(|| name.to_owned()));
                return Ok(());
            }
        };
        self.values.push(Attribute { name: name.to_owned(), value });
        Ok(())
    }

    pub fn get(&self, name: &str) -> Option<&Data> {
        attribute(&self.values, name)
    }

    pub fn text(&self, name: &str) -> Option<String> {
        self.get(name)?.text()
    }

    pub fn numbers(&self, name: &str) -> Vec<f64> {
        self.get(name).and_then(Data::numbers).unwrap_or_default()
    }

    pub fn is_of_a_scale(&self) -> bool {
        self.text("CLASS").is_some_and(|class| class == "DIMENSION_SCALE")
    }

    /// Those that a user of the object at `path` sees. Any that are lost are added to `warnings`.
    pub fn shown(&self, path: &str, warnings: &mut Vec<String>) -> Vec<Attribute> {
        warnings.extend(self.lost.iter().map(|name| {
            format!("the attribute `{name}` of `/{path}` is not numbers or text, and is left out")
        }));
        let is_hidden = |name: &str| {
            BOOKKEEPING.contains(&name) || ["CLASS", "NAME"].contains(&name) && self.is_of_a_scale()
        };
        self.values.iter().filter(|attribute| !is_hidden(&attribute.name)).cloned().collect()
    }
}
