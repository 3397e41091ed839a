//! Fortran's unformatted sequential files, in which each record stands between two copies of its length.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;

use super::ByteOrder;
use crate::Result;
use crate::error::ensure;
use crate::support::text;

pub(super) struct Records {
    /// The order of the marks, which is that of the values too.
    pub byte_order: ByteOrder,
    /// Where each record's contents are in the file.
    spans: Vec<Range<u64>>,
}

impl Records {
    /// `None` unless marks of one width and order lead from `start` exactly to the file's end.
    pub fn find(file: &File, start: u64, size: u64) -> Option<Records> {
        let kinds =
            [4, 8].map(|width| [ByteOrder::Little, ByteOrder::Big].map(|order| (width, order)));
        kinds.into_iter().flatten().find_map(|(width, byte_order)| {
            let spans = follow(file, start..size, width, byte_order)?;
            Some(Records { byte_order, spans })
        })
    }

    /// Keeps the longest records, which must hold `needed` bytes, and says how many others were dropped.
    pub fn keep_values(&mut self, needed: u64) -> Result<usize> {
        let lengths: Vec<u64> = self.spans.iter().map(|span| span.end - span.start).collect();
        let total: u64 = lengths.iter().sum();
        let mut sorted = lengths.clone();
        sorted.sort_unstable();
        // A record as long as one of the values' is more likely another step than a heading.
        let (mut left, mut longest_dropped) = (total, 0);
        for same in sorted.chunk_by(|a, b| a == b) {
            if left > needed {
                (left, longest_dropped) = (left - same.iter().sum::<u64>(), same[0]);
            }
        }
        ensure!(
            left == needed,
            "it is {} Fortran records (of {}{} bytes) that hold {total} bytes, and the shape and type need {needed}; give the shape of all of them, slowest axis first, and slice it",
            lengths.len(),
            text::join(lengths.iter().take(4), ", "),
            if lengths.len() > 4 { ", ..." } else { "" }
        );
        self.spans.retain(|span| span.end - span.start > longest_dropped);
        Ok(lengths.len() - self.spans.len())
    }

    pub fn read(&self, file: &File, mut bytes: &mut [u8]) -> io::Result<()> {
        let mut reader = BufReader::new(file);
        let mut place = reader.seek(SeekFrom::Start(0))?;
        for span in &self.spans {
            let (part, rest) = bytes.split_at_mut((span.end - span.start) as usize);
            reader.seek_relative((span.start - place) as i64)?;
            reader.read_exact(part)?;
            (bytes, place) = (rest, span.end);
        }
        Ok(())
    }
}

fn follow(
    file: &File,
    whole: Range<u64>,
    width: usize,
    order: ByteOrder,
) -> Option<Vec<Range<u64>>> {
    let mut reader = BufReader::new(file);
    let mark = |reader: &mut BufReader<&File>| {
        let mut bytes = [0; 8];
        reader.read_exact(&mut bytes[8 - width..]).ok()?;
        if order == ByteOrder::Big {
            bytes[8 - width..].reverse();
        }
        // A record of over 2 GiB is in parts, whose marks are negative where it goes on.
        Some((i64::from_le_bytes(bytes) >> (64 - 8 * width)).unsigned_abs())
    };
    let (mut place, mut spans) = (reader.seek(SeekFrom::Start(whole.start)).ok()?, Vec::new());
    while place < whole.end {
        let (length, start) = (mark(&mut reader)?, place + width as u64);
        place =
            start.checked_add(length)?.checked_add(width as u64).filter(|&end| end <= whole.end)?;
        reader.seek_relative(length as i64).ok()?;
        // Zeros would pass for any number of empty records.
        if mark(&mut reader)? != length || length == 0 && spans.is_empty() {
            return None;
        }
        spans.extend((length > 0).then_some(start..start + length));
    }
    (!spans.is_empty()).then_some(spans)
}
