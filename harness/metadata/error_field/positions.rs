//! Some cells of a support, in the order in which they are read.

use std::borrow::Cow;
use std::ops::Range;

use crate::support::simd;

/// As runs of consecutive positions, which are usually few.
#[derive(Clone, Default)]
pub(crate) struct Positions(Vec<Range<usize>>);

impl FromIterator<Range<usize>> for Positions {
    fn from_iter<I: IntoIterator<Item = Range<usize>>>(runs: I) -> Positions {
        let mut joined: Vec<Range<usize>> = Vec::new();
        for run in runs.into_iter().filter(|run| !run.is_empty()) {
            match joined.last_mut().filter(|last| last.end == run.start) {
                Some(last) => last.end = run.end,
                None => joined.push(run),
            }
        }
        Positions(joined)
    }
}

impl Positions {
    pub fn len(&self) -> usize {
        self.0.iter().map(Range::len).sum()
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> {
        self.0.iter().cloned().flatten()
    }

    /// Cut into pieces of `size` cells, and what is left over.
    pub fn chunks(self, size: usize) -> impl Iterator<Item = Positions> {
        let mut runs = self.0.into_iter().peekable();
        std::iter::from_fn(move || {
            let (mut chunk, mut room) = (Vec::new(), size);
            while let Some(run) = runs.peek_mut().filter(|_| room > 0) {
                let taken = run.start..run.end.min(run.start + room);
                (run.start, room) = (taken.end, room - taken.len());
                chunk.push(taken);
                runs.next_if(|run| run.is_empty());
            }
            (!chunk.is_empty()).then_some(Positions(chunk))
        })
    }

    /// Without those whose flag is set.
    pub fn without(&self, flags: &[bool]) -> Positions {
        let (mut kept, mut done) = (Vec::new(), 0);
        for run in &self.0 {
            let mut start = run.start;
            for dropped in simd::places(&flags[done..][..run.len()]) {
                kept.push(start..run.start + dropped);
                start = run.start + dropped + 1;
            }
            kept.push(start..run.end);
            done += run.len();
        }
        kept.into_iter().collect()
    }

    /// Those with these numbers, which are in order.
    pub fn picked(&self, numbers: impl Iterator<Item = usize>) -> impl Iterator<Item = usize> {
        let (mut run, mut before) = (0, 0);
        numbers.map(move |number| {
            while number - before >= self.0[run].len() {
                (run, before) = (run + 1, before + self.0[run].len());
            }
            self.0[run].start + number - before
        })
    }

    pub fn shifted(&self, by: usize) -> Positions {
        Positions(self.0.iter().map(|run| run.start + by..run.end + by).collect())
    }

    /// Their entries of an array over the support.
    pub fn of<'a, T: Copy>(&self, all: &'a [T]) -> Cow<'a, [T]> {
        match &self.0[..] {
            [run] => Cow::Borrowed(&all[run.clone()]),
            runs => {
                let mut entries = Vec::with_capacity(self.len());
                runs.iter().for_each(|run| entries.extend_from_slice(&all[run.clone()]));
                Cow::Owned(entries)
            }
        }
    }

    /// Adds `factor` times a term to each of their entries.
    pub fn add(&self, all: &mut [f64], factor: f64, mut terms: &[f64]) {
        for run in &self.0 {
            simd::add(&mut all[run.clone()], factor, terms);
            terms = &terms[run.len()..];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chunks_and_dropped_cells_keep_the_order_of_the_rest() {
        let all: Positions = [3..6, 6..8, 20..22, 0..1].into_iter().collect();
        let listed = |positions: Positions| positions.iter().collect::<Vec<_>>();
        let chunks: Vec<_> = all.clone().chunks(3).map(listed).collect();
        assert_eq!(chunks, [&[3, 4, 5][..], &[6, 7, 20], &[21, 0]]);
        assert!(all.picked([0, 4, 5, 7].into_iter()).eq([3, 7, 20, 0]));
        let flags = [true, false, true, true, false, false, true, false];
        assert_eq!(listed(all.without(&flags)), [4, 7, 20, 0]);
    }
}
