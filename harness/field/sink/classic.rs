//! The header of NetCDF-3 with 64-bit offsets.

use super::layout::{Layout, Place};
use super::schema::Schema;
use crate::field::{Attribute, Data, DataKind, swap_bytes};

const DIMENSIONS: usize = 10;
const VARIABLES: usize = 11;
const ATTRIBUTES: usize = 12;

/// `None` if the format cannot hold the file: it has groups, a newer type, a variable of 4 GiB, or
/// an unlimited dimension that is not the only one and always first.
pub(super) fn layout(schema: &Schema) -> Option<Layout> {
    let unlimited = schema.dimensions.iter().filter(|shared| shared.dimension.is_unlimited);
    let records = match unlimited.collect::<Vec<_>>()[..] {
        _ if schema.groups.len() > 1 => return None,
        [] => 0,
        [only] => only.dimension.length,
        _ => return None,
    };
    // Whether each variable is in the records, and its size there or else in all.
    let mut slabs = Vec::new();
    for (number, variable) in schema.variables.iter().enumerate() {
        let unlimited = schema.unlimited(number);
        if unlimited.iter().skip(1).any(|&is_unlimited| is_unlimited) {
            return None;
        }
        let is_record = unlimited.first() == Some(&true);
        let cells: usize = variable.extents()[usize::from(is_record)..].iter().product();
        slabs.push((is_record, cells * variable.kind.size()?));
    }
    let mut places = vec![Place::default(); slabs.len()];
    let mut end = header(schema, records, &slabs, &places)?.len() as u64;
    let in_records = || slabs.iter().filter(|(is_record, _)| *is_record).map(|&(_, size)| size);
    let padding = if in_records().count() == 1 { 1 } else { 4 };
    let record = in_records().map(|size| size.next_multiple_of(padding) as u64).sum::<u64>();
    let mut size = 0;
    for wants_records in [false, true] {
        size = end + record * records as u64;
        for (place, &(is_record, bytes)) in places.iter_mut().zip(&slabs) {
            if is_record == wants_records {
                *place = Place { start: end, record: is_record.then_some(record) };
                end += bytes.next_multiple_of(4) as u64;
            }
        }
    }
    Some(Layout { header: header(schema, records, &slabs, &places)?, places, size })
}

fn header(
    schema: &Schema,
    records: usize,
    slabs: &[(bool, usize)],
    places: &[Place],
) -> Option<Vec<u8>> {
    let mut header = Header(b"CDF\x02".to_vec());
    header.number(records)?;
    header.list(DIMENSIONS, schema.dimensions.len())?;
    for shared in &schema.dimensions {
        header.name(&shared.dimension.name)?;
        header.number(if shared.dimension.is_unlimited { 0 } else { shared.dimension.length })?;
    }
    header.attributes(schema.groups[0].1)?;
    header.list(VARIABLES, schema.variables.len())?;
    for (number, variable) in schema.variables.iter().enumerate() {
        header.name(&variable.path)?;
        header.number(variable.dimensions.len())?;
        schema.axes[number].iter().try_for_each(|&axis| header.number(axis))?;
        header.attributes(&variable.attributes)?;
        header.kind(variable.kind)?;
        header.0.extend(u32::try_from(slabs[number].1.next_multiple_of(4)).ok()?.to_be_bytes());
        header.0.extend(places[number].start.to_be_bytes());
    }
    Some(header.0)
}

pub(super) fn big_endian(data: &Data) -> Vec<u8> {
    let mut bytes = data.as_bytes().to_vec();
    swap_bytes(&mut bytes, data.kind().width());
    bytes
}

struct Header(Vec<u8>);

impl Header {
    fn number(&mut self, number: usize) -> Option<()> {
        self.0.extend(i32::try_from(number).ok()?.to_be_bytes());
        Some(())
    }

    fn list(&mut self, tag: usize, length: usize) -> Option<()> {
        self.number(if length == 0 { 0 } else { tag })?;
        self.number(length)
    }

    fn counted(&mut self, count: usize, bytes: &[u8]) -> Option<()> {
        self.number(count)?;
        self.0.extend(bytes);
        self.0.resize(self.0.len().next_multiple_of(4), 0);
        Some(())
    }

    fn name(&mut self, name: &str) -> Option<()> {
        self.counted(name.len(), name.as_bytes())
    }

    fn kind(&mut self, kind: DataKind) -> Option<()> {
        use DataKind::{Char, F32, F64, I8, I16, I32};
        self.number(1 + [I8, Char, I16, I32, F32, F64].iter().position(|&known| known == kind)?)
    }

    fn attributes(&mut self, attributes: &[Attribute]) -> Option<()> {
        self.list(ATTRIBUTES, attributes.len())?;
        attributes.iter().try_for_each(|Attribute { name, value }| {
            self.name(name)?;
            self.kind(value.kind())?;
            self.counted(value.len(), &big_endian(value))
        })
    }
}
