//! One random term: which units each row belongs to, and with what weights.

use std::ops::Range;

use crate::array::Array;
use crate::error::{Result, require};
use crate::spec::{self, check};

/// The sparse matrix Z of one term. Its indices are valid, and no row names a unit twice.
#[derive(Debug, Clone)]
pub struct Term {
    pub units: usize,
    /// Effects for each unit.
    pub width: usize,
    /// Where this term's effects start in `theta`.
    pub first: usize,
    /// Row i owns entries `starts[i]..starts[i + 1]`; `None` if each row has one.
    starts: Option<Array<u32>>,
    /// The unit of each entry.
    members: Array<u32>,
    /// `width` values for each entry; `None` if all are one.
    values: Option<Array<f64>>,
}

impl Term {
    pub(super) fn new(spec: &spec::Term, rows: usize, first: usize) -> Result<Self> {
        let (units, width) = (spec.units, spec.width);
        let (starts, members) = (spec.starts.clone(), spec.members.clone());
        require!(units > 0 && width > 0, "a term needs at least one unit and one column");
        let fits = units.checked_mul(width).is_some_and(|size| size < u32::MAX as usize - first);
        require!(fits, "the model has more than {} unit effects", u32::MAX);
        require!(members.iter().all(|&unit| (unit as usize) < units), "a member is not a unit");
        let covered = starts.as_ref().map_or(members.len() == rows, |starts| {
            let ends = starts.len() == rows + 1 && starts[rows] as usize == members.len();
            ends && starts[0] == 0 && starts.is_sorted()
        });
        require!(covered, "a term's members do not match the rows");
        let values = check::optional_reals("values", spec.values.clone(), members.len() * width)?;
        let term = Self { units, width, first, starts, members, values };
        if term.starts.is_some() {
            let mut last_row = vec![usize::MAX; units];
            for row in 0..rows {
                for entry in term.entries(row) {
                    let before = std::mem::replace(&mut last_row[term.member(entry)], row);
                    require!(before != row, "row {row} names one unit twice");
                }
            }
        }
        Ok(term)
    }

    /// This term's part of `theta`.
    pub fn effects(&self) -> Range<usize> {
        self.first..self.first + self.units * self.width
    }

    /// Whether each row belongs to exactly one unit.
    pub fn is_single(&self) -> bool {
        self.starts.is_none()
    }

    /// Whether any value differs from one.
    pub fn is_weighted(&self) -> bool {
        self.values.is_some()
    }

    /// The unit of every entry.
    pub fn members(&self) -> &[u32] {
        &self.members
    }

    #[inline]
    pub fn entries(&self, row: usize) -> Range<usize> {
        match &self.starts {
            Some(starts) => starts[row] as usize..starts[row + 1] as usize,
            None => row..row + 1,
        }
    }

    #[inline]
    pub fn member(&self, entry: usize) -> usize {
        self.members[entry] as usize
    }

    #[inline]
    pub fn value(&self, entry: usize, column: usize) -> f64 {
        self.values.as_ref().map_or(1.0, |values| values[entry * self.width + column])
    }

    /// Calls `visit(index in theta, value)` for each of a row's elements of Z.
    #[inline]
    pub fn each_in_row(&self, row: usize, mut visit: impl FnMut(usize, f64)) {
        for entry in self.entries(row) {
            let first = self.first + self.member(entry) * self.width;
            (0..self.width).for_each(|column| visit(first + column, self.value(entry, column)));
        }
    }

    /// The same term on some of the rows.
    pub(super) fn take(&self, rows: &[u32]) -> Self {
        let entries = || rows.iter().flat_map(|&row| self.entries(row as usize));
        let ends = rows.iter().scan(0, |end, &row| {
            *end += self.entries(row as usize).len() as u32;
            Some(*end)
        });
        let values_of = |values: &Array<f64>| {
            entries().flat_map(|e| &values[e * self.width..][..self.width]).copied().collect()
        };
        Self {
            starts: self.starts.as_ref().map(|_| [0].into_iter().chain(ends).collect()),
            members: entries().map(|entry| self.members[entry]).collect(),
            values: self.values.as_ref().map(values_of),
            ..*self
        }
    }
}
