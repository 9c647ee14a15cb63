//! A sparse matrix stored by rows.

use crate::error::{Result, require};
use crate::spec::{self, check};

pub struct SparseRows {
    starts: Vec<u32>,
    columns: Vec<u32>,
    values: Vec<f64>,
}

impl SparseRows {
    /// A matrix that has `width` columns.
    pub fn new(spec: spec::Sparse, width: usize) -> Result<Self> {
        let (starts, columns) = (spec.starts, check::indices("columns", spec.columns, width)?);
        let covers = starts.first() == Some(&0) && starts.last() == Some(&(columns.len() as u32));
        require!(covers && starts.is_sorted(), "`starts` must rise from 0 to the entries' count");
        Ok(Self { values: check::reals("values", spec.values, columns.len())?, starts, columns })
    }

    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    /// One row's (column, value) pairs.
    #[inline]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let entries = self.starts[row] as usize..self.starts[row + 1] as usize;
        let columns = self.columns[entries.clone()].iter().map(|&column| column as usize);
        columns.zip(self.values[entries].iter().copied())
    }

    /// Mx
    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        (0..self.rows()).map(|row| self.row(row).map(|(at, value)| value * x[at]).sum()).collect()
    }

    /// out += M'y
    pub fn add_transposed(&self, y: &[f64], out: &mut [f64]) {
        for (row, y) in y.iter().enumerate() {
            self.row(row).for_each(|(at, value)| out[at] += value * y);
        }
    }
}

/// Whether no index, each less than `limit`, occurs twice.
pub fn distinct(indices: &[u32], limit: usize) -> bool {
    let mut seen = vec![false; limit];
    indices.iter().all(|&at| !std::mem::replace(&mut seen[at as usize], true))
}
