//! An object's attributes: numbers, text, and the references that attach dimension scales.

use hdf5_reader::io::Cursor;
use hdf5_reader::messages::{
    MSG_ATTRIBUTE, MSG_ATTRIBUTE_INFO, MSG_DATASPACE, MSG_DATATYPE, attribute_info,
};
use netcdf_reader::{NcAttrValue, NcAttribute, NcType};

use super::Parsed;
use super::dataset::Space;
use super::file::text;
use super::number::Number;
use super::object::Object;

/// Without these the values would be misread, so one that cannot be read is an error.
const ESSENTIAL: [&str; 5] =
    ["scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"];

#[derive(Default)]
pub(super) struct Attributes {
    pub values: Vec<NcAttribute>,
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
                added.map_err(|cause| format!("its attribute `{name}`: {cause}"))?;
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
        const STRING: u8 = 3;
        const SEQUENCE: u8 = 9;
        let mut cursor = Cursor::new(datatype);
        let (class, flags) = (cursor.read_u8()? & 15, cursor.read_uvar(3)?);
        let width = (cursor.read_u32_le()? as usize).max(1);
        let size = space.extents.iter().fold(width, |size, &extent| size.saturating_mul(extent));
        let items = data.read_bytes(size)?.chunks_exact(width);
        // An item of variable length is its length, and then its place in the heap.
        let fetch = |item: &[u8]| object.file.global(&mut Cursor::new(item).at_offset(4)?);
        let value = match (Number::parse(datatype)?, class) {
            (Some(number), _) => {
                typed(&number.netcdf_type(), items.map(|item| number.decode(item)))
            }
            (_, STRING) => texts(items.map(text).collect()),
            (_, SEQUENCE) if flags & 15 == 1 => {
                texts(items.map(|item| Ok(text(&fetch(item)?))).collect::<Parsed<_>>()?)
            }
            (_, SEQUENCE) if name == "DIMENSION_LIST" => {
                let width = usize::from(object.file.offset_size);
                let address = |bytes: &[u8]| Ok(Cursor::new(bytes).read_uvar(width)?);
                let addresses =
                    |item| fetch(item)?.chunks_exact(width).map(address).collect::<Parsed<_>>();
                self.scales = items.map(addresses).collect::<Parsed<_>>()?;
                return Ok(());
            }
            _ => return Ok(()),
        };
        self.values.push(NcAttribute { name: name.to_owned(), value });
        Ok(())
    }

    pub fn get(&self, name: &str) -> Option<&NcAttrValue> {
        self.values.iter().find(|attribute| attribute.name == name).map(|found| &found.value)
    }

    pub fn text(&self, name: &str) -> Option<String> {
        self.get(name)?.as_string()
    }

    pub fn numbers(&self, name: &str) -> Vec<f64> {
        self.get(name).and_then(NcAttrValue::as_f64_vec).unwrap_or_default()
    }
}

fn texts(mut texts: Vec<String>) -> NcAttrValue {
    if texts.len() == 1 { NcAttrValue::Chars(texts.remove(0)) } else { NcAttrValue::Strings(texts) }
}

fn typed(dtype: &NcType, values: impl Iterator<Item = f64>) -> NcAttrValue {
    match dtype {
        NcType::Byte => NcAttrValue::Bytes(values.map(|value| value as _).collect()),
        NcType::UByte => NcAttrValue::UBytes(values.map(|value| value as _).collect()),
        NcType::Short => NcAttrValue::Shorts(values.map(|value| value as _).collect()),
        NcType::UShort => NcAttrValue::UShorts(values.map(|value| value as _).collect()),
        NcType::Int => NcAttrValue::Ints(values.map(|value| value as _).collect()),
        NcType::UInt => NcAttrValue::UInts(values.map(|value| value as _).collect()),
        NcType::Int64 => NcAttrValue::Int64s(values.map(|value| value as _).collect()),
        NcType::UInt64 => NcAttrValue::UInt64s(values.map(|value| value as _).collect()),
        NcType::Float => NcAttrValue::Floats(values.map(|value| value as _).collect()),
        _ => NcAttrValue::Doubles(values.collect()),
    }
}
