//! A precision matrix without parameters, such as that of an intrinsic CAR term's contrasts.

use std::sync::Arc;

use mmmc_linalg::{Analysis, Factor, Pattern};

use super::structure::pattern_of;
use super::{SparseRows, Structure};
use crate::error::{Result, invalid, require};
use crate::parameters::Parameters;
use crate::spec::{self, check};

pub struct Fixed {
    pattern: Pattern,
    values: Vec<f64>,
    log_det: f64,
    basis: Option<SparseRows>,
}

impl Fixed {
    pub fn new(spec: spec::KnownPrecision, units: usize) -> Result<Self> {
        let rows = check::indices("rows", spec.rows, units)?;
        let columns = check::indices("columns", spec.columns, units)?;
        require!(rows.len() == columns.len(), "`rows` and `columns` differ in length");
        let diagonal = check::reals("diagonal", spec.diagonal, units)?;
        let below = check::reals("below", spec.below, rows.len())?;
        let (pattern, places) = pattern_of(units, rows.into_iter().zip(columns))?;
        let mut values = vec![0.0; pattern.entries()];
        pattern.starts.iter().zip(diagonal).for_each(|(&at, entry)| values[at] = entry);
        places.into_iter().zip(below).for_each(|(at, entry)| values[at] = entry);
        let analysis = Analysis::new(&pattern, spec.memory).map_err(|large| {
            invalid!("the neighbours' Cholesky factor would take {:.1} GB", large.bytes / 1e9)
        })?;
        let mut factor = Factor::new(Arc::new(analysis));
        require!(factor.update(&values).is_ok(), "the neighbours' precision matrix is singular");
        let basis = spec.basis.map(|basis| SparseRows::new(basis, units)).transpose()?;
        require!(basis.iter().all(|basis| basis.rows() == units), "`basis` needs {units} rows");
        Ok(Self { log_det: factor.log_det(), pattern, values, basis })
    }
}

impl Parameters for Fixed {}

impl Structure for Fixed {
    fn pattern(&self) -> &Pattern {
        &self.pattern
    }

    fn precision(&self, _x: &[f64], values: &mut [f64]) -> Option<f64> {
        values.copy_from_slice(&self.values);
        Some(self.log_det)
    }

    fn pull_back(&self, _: &[f64], _: &[f64], _: f64, _: &[f64], _: &mut [f64]) {}

    fn cost(&self) -> f64 {
        0.0
    }

    fn basis(&self) -> Option<&SparseRows> {
        self.basis.as_ref()
    }
}
