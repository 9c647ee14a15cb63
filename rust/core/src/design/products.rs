//! Cross-products of the design, which can stand in for rows too many to hold.

use std::ops::Range;

use mmmc_linalg::Pattern;

use super::Design;
use crate::error::{Result, require};
use crate::spec::{self, check};

/// The cross-products of [Z X r] under W, where r = y − offset − X·origin.
///
/// Measuring β from an origin near its estimate keeps r small, so that r'Wr does not cancel.
#[derive(Debug, Clone, Default)]
pub struct Gram {
    /// Z'WZ, on the pattern of its lower triangle.
    pub random: Vec<f64>,
    /// Z'W[X r]: one row of p + 1 values for each unit effect.
    pub cross: Vec<f64>,
    /// [X r]'W[X r]
    pub fixed: Vec<f64>,
    pub origin: Vec<f64>,
}

impl Gram {
    /// p + 1
    pub fn width(&self) -> usize {
        self.origin.len() + 1
    }

    /// One column of `cross`, for some effects.
    pub fn cross_column(&self, column: usize, effects: Range<usize>) -> Vec<f64> {
        effects.map(|effect| self.cross[effect * self.width() + column]).collect()
    }
}

/// Those of all of a Gaussian model's rows, with W = I.
pub struct Products {
    /// The number of rows behind them.
    pub rows: usize,
    pub pattern: Pattern,
    pub gram: Gram,
}

impl Products {
    pub fn new(spec: spec::Products, design: &Design) -> Result<Self> {
        let (size, width, sums) = (design.effects(), design.fixed.len() + 1, spec.sums);
        let starts = sums.starts.into_iter().map(|at| at as usize).collect();
        let pattern = Pattern { starts, rows: sums.effects };
        let lower = |column: usize| {
            let rows = pattern.rows.get(pattern.column(column)).unwrap_or_default();
            rows.first() == Some(&(column as u32))
                && rows.is_sorted_by(|a, b| a < b)
                && (rows[rows.len() - 1] as usize) < size
        };
        require!(
            pattern.starts.len() == size + 1
                && (pattern.starts[0], pattern.starts[size]) == (0, pattern.rows.len())
                && (0..size).all(lower),
            "the cross-products do not match the terms"
        );
        let gram = Gram {
            random: check::reals("random", sums.random, pattern.entries())?,
            cross: check::reals("cross", sums.cross, size * width)?,
            fixed: check::reals("fixed", sums.fixed, width * width)?,
            origin: check::reals("origin", spec.origin, width - 1)?,
        };
        Ok(Self { rows: spec.rows, pattern, gram })
    }
}
