//! Lists of whole numbers, most of which are near a typical one or near the one before.

use super::bytes::{Reader, Writer, damaged};
use crate::Result;

/// Past this order, a code is no shorter than the number itself.
const MOST_ORDER: u32 = 15;

/// Each number's difference from its prediction, as 0, -1, 1, -2 and so on count up. `typical` is
/// `None` if each is predicted by the one before.
fn differences(numbers: &[u32], typical: Option<u32>) -> impl Iterator<Item = u32> {
    let predictions = [0].into_iter().chain(numbers.iter().copied());
    numbers.iter().zip(predictions).map(move |(&number, before)| {
        let difference = number.wrapping_sub(typical.unwrap_or(before)) as i32;
        ((difference << 1) ^ (difference >> 31)) as u32
    })
}

/// Writes the numbers, which are below 2^24, in the exponential Golomb code that is shortest.
pub(crate) fn write(writer: &mut Writer, numbers: &[u32]) {
    let mut sorted = numbers.to_vec();
    sorted.sort_unstable();
    let length = |&(typical, order): &(Option<u32>, u32)| {
        let bits = |difference: u32| 2 * (difference + (1 << order)).ilog2() + 1 - order;
        differences(numbers, typical).map(|difference| bits(difference) as usize).sum::<usize>()
    };
    let predictors = [sorted.get(sorted.len() / 2).copied(), None];
    let choices = predictors
        .into_iter()
        .flat_map(|typical| (0..=MOST_ORDER).map(move |order| (typical, order)));
    let (typical, order) = choices.min_by_key(length).unwrap_or_default();
    writer.byte(order as u8);
    writer.varint(typical.map_or(0, |typical| typical as usize + 1));
    let mut bits = Vec::new();
    for value in differences(numbers, typical).map(|difference| difference + (1 << order)) {
        bits.extend(std::iter::repeat_n(0, (value.ilog2() - order) as usize));
        bits.extend((0..=value.ilog2()).rev().map(|place| value >> place & 1));
    }
    writer.varint(bits.len());
    writer.packed(&bits, 1);
}

/// Reads `count` numbers, none of which may be above `largest`.
pub(crate) fn read(reader: &mut Reader, count: usize, largest: u32) -> Result<Vec<u32>> {
    let (order, typical, length) =
        (reader.byte()?, reader.varint()?.checked_sub(1), reader.varint()?);
    let (mut bits, mut before) = (reader.packed(length, 1)?.into_iter(), 0);
    let mut next = || {
        let places = bits.position(|bit| bit == 1)? + usize::from(order);
        let value = (0..Some(places).filter(|&places| places < 32)?)
            .try_fold(1i64, |value, _| Some(value << 1 | i64::from(bits.next()?)))?;
        let difference = value - (1 << order);
        before = typical.map_or(before, |typical| typical as i64)
            + ((difference >> 1) ^ -(difference & 1));
        u32::try_from(before).ok().filter(|&number| number <= largest)
    };
    let numbers: Option<Vec<u32>> = (0..count).map(|_| next()).collect();
    numbers.ok_or_else(|| damaged("a list of codes is cut short or out of range"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_come_back_and_a_steady_or_a_drifting_one_is_short() {
        let lists: [(Vec<u32>, usize); 3] = [
            (vec![4000; 800], 110),
            ((5000..5800).collect(), 320),
            (vec![0, 16383, 7, 0, 9000], 20),
        ];
        for (numbers, most_bytes) in lists {
            let mut writer = Writer::default();
            write(&mut writer, &numbers);
            assert!(writer.0.len() <= most_bytes, "{}", writer.0.len());
            assert_eq!(read(&mut Reader(&writer.0), numbers.len(), 16383).unwrap(), numbers);
            assert!(read(&mut Reader(&writer.0), numbers.len() + 1, 16383).is_err());
            assert!(read(&mut Reader(&writer.0), numbers.len(), 100).is_err());
        }
    }
}
