//! The little-endian primitives and the checksummed envelope of our binary files.

use crate::{Error, Result};

/// The start and end of a file: eight magic bytes and a version, and a CRC-32 of all before it.
pub(crate) struct Envelope {
    pub magic: &'static [u8; 8],
    pub version: u16,
    pub description: &'static str,
}

impl Envelope {
    pub fn begin(&self) -> Writer {
        let mut writer = Writer::default();
        writer.raw(self.magic);
        writer.raw(&self.version.to_le_bytes());
        writer
    }

    pub fn seal(&self, writer: Writer) -> Vec<u8> {
        let mut bytes = writer.0;
        let checksum = crc32fast::hash(&bytes);
        bytes.extend(checksum.to_le_bytes());
        bytes
    }

    /// The contents, and their version, which may be an earlier one.
    pub fn open<'a>(&self, bytes: &'a [u8]) -> Result<(Reader<'a>, u16)> {
        if !bytes.starts_with(self.magic) {
            return Err(Error::Invalid(format!(
                "not a {}, or damaged at its start",
                self.description
            )));
        }
        let intact = bytes
            .split_last_chunk::<4>()
            .filter(|(body, checksum)| crc32fast::hash(body) == u32::from_le_bytes(**checksum));
        let (body, _) = intact
            .ok_or_else(|| damaged("its checksum is wrong, so it was cut short or altered"))?;
        let mut reader = Reader(body);
        reader.raw(self.magic.len())?;
        let version = u16::from_le_bytes(reader.array()?);
        if !(1..=self.version).contains(&version) {
            return Err(Error::Invalid(format!(
                "this {} has format version {version}, and this topiq reads up to {}; upgrade topiq",
                self.description, self.version
            )));
        }
        Ok((reader, version))
    }
}

pub(crate) fn damaged(reason: &str) -> Error {
    Error::Damaged(reason.to_owned())
}

#[derive(Default)]
pub(crate) struct Writer(pub Vec<u8>);

impl Writer {
    pub fn raw(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    pub fn byte(&mut self, value: u8) {
        self.0.push(value);
    }

    pub fn u64(&mut self, value: u64) {
        self.raw(&value.to_le_bytes());
    }

    pub fn f64(&mut self, value: f64) {
        self.raw(&value.to_le_bytes());
    }

    /// Unsigned LEB128.
    pub fn varint(&mut self, mut value: usize) {
        while value >= 0x80 {
            self.byte(value as u8 | 0x80);
            value >>= 7;
        }
        self.byte(value as u8);
    }

    /// Bytes preceded by their length.
    pub fn section(&mut self, bytes: &[u8]) {
        self.varint(bytes.len());
        self.raw(bytes);
    }

    /// Codes of `width` bits each, least significant bit first, padded to a whole byte.
    pub fn packed(&mut self, codes: &[u32], width: u32) {
        let (mut pending, mut filled) = (0u64, 0);
        for &code in codes {
            pending |= u64::from(code) << filled;
            filled += width;
            while filled >= 8 {
                self.byte(pending as u8);
                pending >>= 8;
                filled -= 8;
            }
        }
        if filled > 0 {
            self.byte(pending as u8);
        }
    }
}

pub(crate) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn raw(&mut self, length: usize) -> Result<&'a [u8]> {
        self.0.split_off(..length).ok_or_else(|| damaged("it holds less than its header claims"))
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut array = [0; N];
        array.copy_from_slice(self.raw(N)?);
        Ok(array)
    }

    pub fn byte(&mut self) -> Result<u8> {
        Ok(self.raw(1)?[0])
    }

    pub fn u64(&mut self) -> Result<u64> {
        self.array().map(u64::from_le_bytes)
    }

    pub fn finite(&mut self) -> Result<f64> {
        let value = f64::from_le_bytes(self.array()?);
        if value.is_finite() { Ok(value) } else { Err(damaged("a stored number is not finite")) }
    }

    pub fn varint(&mut self) -> Result<usize> {
        let mut value = 0;
        for shift in (0..56).step_by(7) {
            let byte = self.byte()?;
            value |= usize::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(damaged("a stored count is too long"))
    }

    pub fn section(&mut self) -> Result<&'a [u8]> {
        let length = self.varint()?;
        self.raw(length)
    }

    pub fn packed(&mut self, count: usize, width: u32) -> Result<Vec<u32>> {
        let mut bytes = self.raw(count.saturating_mul(width as usize).div_ceil(8))?.iter();
        let (mut pending, mut filled) = (0u64, 0);
        let next_code = |_| {
            while filled < width {
                pending |= u64::from(bytes.next().copied().unwrap_or(0)) << filled;
                filled += 8;
            }
            let code = pending & ((1 << width) - 1);
            pending >>= width;
            filled -= width;
            code as u32
        };
        Ok((0..count).map(next_code).collect())
    }

    pub fn finish(self) -> Result<()> {
        if self.is_empty() { Ok(()) } else { Err(damaged("it holds more than its header claims")) }
    }
}
