//! One number for each cell of a chunk, held as briefly as it allows.

use std::borrow::Cow;
use std::rc::Rc;

use crate::field::{dot, sum};
use crate::support::simd;

/// A scalar is a column of one cell. Clones share their numbers.
#[derive(Clone, Default)]
pub(super) struct Column {
    cells: usize,
    entries: Entries,
}

#[derive(Clone)]
enum Entries {
    Same(f64),
    Each(Rc<Vec<f64>>),
    /// In order, with their cells. The rest are zero, as a threshold's slopes are.
    Few(Rc<[(usize, f64)]>),
}

impl Default for Entries {
    fn default() -> Entries {
        Entries::Same(0.0)
    }
}

impl From<Vec<f64>> for Column {
    fn from(all: Vec<f64>) -> Column {
        Column { cells: all.len(), entries: Entries::Each(all.into()) }
    }
}

impl Column {
    pub fn same(value: f64, cells: usize) -> Column {
        Column { cells, entries: Entries::Same(value) }
    }

    /// As long as this one.
    pub fn filled(&self, value: f64) -> Column {
        Column::same(value, self.cells)
    }

    /// As long as this one.
    pub fn zeros(&self) -> Column {
        self.only(std::iter::empty())
    }

    fn only(&self, entries: impl Iterator<Item = (usize, f64)>) -> Column {
        Column { cells: self.cells, entries: Entries::Few(entries.collect()) }
    }

    pub fn len(&self) -> usize {
        self.cells
    }

    pub fn at(&self, cell: usize) -> f64 {
        match &self.entries {
            Entries::Same(value) => *value,
            Entries::Each(all) => all[cell],
            Entries::Few(few) => {
                few.binary_search_by_key(&cell, |entry| entry.0).map_or(0.0, |at| few[at].1)
            }
        }
    }

    pub fn all(&self) -> Cow<'_, [f64]> {
        match &self.entries {
            Entries::Each(all) => Cow::Borrowed(all),
            _ => Cow::Owned(self.clone().into_all()),
        }
    }

    fn into_all(self) -> Vec<f64> {
        match self.entries {
            Entries::Same(value) => vec![value; self.cells],
            Entries::Each(all) => Rc::unwrap_or_clone(all),
            Entries::Few(few) => {
                let mut all = vec![0.0; self.cells];
                few.iter().for_each(|&(cell, value)| all[cell] = value);
                all
            }
        }
    }

    /// The cells that need not be zero, in order, if they are few.
    pub fn few(&self) -> Option<&[(usize, f64)]> {
        if let Entries::Few(few) = &self.entries { Some(few) } else { None }
    }

    /// With other numbers in some cells, which are in order.
    pub fn replaced(self, entries: impl ExactSizeIterator<Item = (usize, f64)>) -> Column {
        /// Past one cell in this many, vector loops over all of them are quicker.
        const RARITY: usize = 8;
        if entries.len() == 0 {
            return self;
        } else if self.few().is_some_and(<[_]>::is_empty) && entries.len() <= self.cells / RARITY {
            return self.only(entries);
        }
        let mut all = self.into_all();
        entries.for_each(|(cell, value)| all[cell] = value);
        all.into()
    }

    pub fn map(&self, of: impl Fn(f64) -> f64) -> Column {
        match self.entries {
            Entries::Same(value) => self.filled(of(value)),
            _ => simd::collect(self.all().iter().map(move |&value| of(value))).into(),
        }
    }

    pub fn zip(&self, other: &Column, of: impl Fn(f64, f64) -> f64) -> Column {
        match other.entries {
            Entries::Same(b) => self.map(move |a| of(a, b)),
            _ => simd::collect(self.all().iter().zip(&*other.all()).map(move |(&a, &b)| of(a, b)))
                .into(),
        }
    }

    /// The cells in which two columns meet a rare condition.
    pub fn places(&self, other: &Column, holds: impl Fn(f64, f64) -> bool) -> Vec<usize> {
        let flags =
            simd::collect(self.all().iter().zip(&*other.all()).map(move |(&a, &b)| holds(a, b)));
        simd::places(&flags).collect()
    }

    pub fn times(&self, other: &Column) -> Column {
        match [(&self.entries, other), (&other.entries, self)] {
            [(Entries::Same(1.0), rest), _] | [_, (Entries::Same(1.0), rest)] => rest.clone(),
            [(Entries::Few(few), rest), _] | [_, (Entries::Few(few), rest)] => {
                self.only(few.iter().map(|&(cell, value)| (cell, value * rest.at(cell))))
            }
            [(Entries::Same(_), _), _] => other.times_all(self),
            _ => self.times_all(other),
        }
    }

    fn times_all(&self, other: &Column) -> Column {
        self.zip(other, |a, b| a * b)
    }

    pub fn plus(&self, other: &Column) -> Column {
        match (self.few(), other.few()) {
            (Some([]), _) => other.clone(),
            (_, Some([])) => self.clone(),
            (Some(a), Some(b)) => {
                let mut cells: Vec<usize> = a.iter().chain(b).map(|&(cell, _)| cell).collect();
                cells.sort();
                cells.dedup();
                self.zeros()
                    .replaced(cells.into_iter().map(|cell| (cell, self.at(cell) + other.at(cell))))
            }
            _ => self.zip(other, |a, b| a + b),
        }
    }

    pub fn sum(&self) -> f64 {
        match &self.entries {
            Entries::Same(value) => value * self.cells as f64,
            Entries::Each(all) => sum(all),
            Entries::Few(few) => few.iter().map(|(_, value)| value).sum(),
        }
    }

    pub fn dot(&self, other: &Column) -> f64 {
        match (&self.entries, &other.entries) {
            (Entries::Each(a), Entries::Each(b)) => dot(a, b),
            _ => self.times(other).sum(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_pair_of_forms_gives_what_plain_arrays_give() {
        let ones = Column::same(1.0, 24);
        let few = |entries: &[(usize, f64)]| ones.zeros().replaced(entries.iter().copied());
        let columns = [
            ones.filled(-2.5),
            Column::from((0..24).map(f64::from).collect::<Vec<_>>()),
            few(&[]),
            few(&[(3, 2.0), (20, -1.0)]),
            few(&[(0, 4.0), (3, 0.5)]),
            few(&[(1, 1.0), (2, 2.0), (3, 3.0), (23, 4.0)]),
            ones.clone(),
        ];
        assert!(columns[3].plus(&columns[4]).few().is_some() && columns[5].few().is_none());
        for (a, b) in columns.iter().flat_map(|a| columns.iter().map(move |b| (a, b))) {
            let each = |of: fn(f64, f64) -> f64| {
                (0..24).map(|at| of(a.at(at), b.at(at))).collect::<Vec<_>>()
            };
            assert_eq!(*a.times(b).all(), each(|a, b| a * b));
            assert_eq!(*a.plus(b).all(), each(|a, b| a + b));
            assert_eq!(*a.zip(b, |a, b| a - b).all(), each(|a, b| a - b));
            assert_eq!(a.dot(b), each(|a, b| a * b).iter().sum::<f64>());
        }
    }
}
