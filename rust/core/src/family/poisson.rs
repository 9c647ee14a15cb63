//! Poisson responses with the log link.

use super::stirling::{HUGE_COUNT, at_mean};
use super::{Counts, Family, Rows, log_factorial};
use crate::design::Codes;
use crate::error::{Result, require};
use crate::math::elementary::exp;
use crate::math::{dot, sum, vectorised};
use crate::record::Record;

pub struct Poisson {
    counts: Vec<f64>,
    /// How many of the user's rows each row stands for.
    copies: Vec<f64>,
    /// If some count is huge, the η at which each row's mean equals its count. Such rows are
    /// never merged.
    centres: Option<Vec<f64>>,
}

impl Poisson {
    pub fn new(mut spec: Record, rows: usize) -> Result<Self> {
        let counts = spec.reals("response", rows)?;
        require!(counts.iter().all(|&y| y >= 0.0), "a Poisson count is negative");
        let huge = counts.iter().any(|&y| y > HUGE_COUNT);
        let centres = huge.then(|| counts.iter().map(|y| y.ln()).collect());
        Ok(Self { counts, copies: vec![1.0; rows], centres })
    }

    /// A row's log-likelihood less its greatest value, and its score.
    fn centred(&self, centres: &[f64], row: usize, eta: f64) -> (f64, f64) {
        let (y, gap) = (self.counts[row], eta - centres[row]);
        let excess = if y > 0.0 { y * gap.min(600.0).exp_m1() } else { exp(eta) };
        (if y > 0.0 { y * gap - excess } else { -excess }, -excess)
    }

    fn means(&self, first: usize, eta: &[f64], out: &mut [f64]) {
        vectorised!({
            for ((out, &eta), copies) in out.iter_mut().zip(eta).zip(&self.copies[first..]) {
                *out = copies * exp(eta);
            }
        })
    }
}

impl Family for Poisson {
    fn log_likelihood(&self, _x: &[f64], rows: Rows) -> f64 {
        if let Some(centres) = &self.centres {
            let row = |((score, &eta), row): ((&mut f64, &f64), usize)| {
                let value;
                (value, *score) = self.centred(centres, row, eta);
                value
            };
            return rows.score.iter_mut().zip(rows.eta).zip(rows.first..).map(row).sum();
        }
        let counts = &self.counts[rows.first..][..rows.eta.len()];
        self.means(rows.first, rows.eta, rows.score);
        let value = if rows.with_value { dot(counts, rows.eta) - sum(rows.score) } else { 0.0 };
        rows.score.iter_mut().zip(counts).for_each(|(score, y)| *score = y - *score);
        value
    }

    fn pointwise(&self, _x: &[f64], first: usize, eta: &[f64], out: &mut [f64]) -> Option<()> {
        if let Some(centres) = &self.centres {
            for ((out, &eta), row) in out.iter_mut().zip(eta).zip(first..) {
                *out = self.centred(centres, row, eta).0 + at_mean(self.counts[row]);
            }
            return Some(());
        }
        self.means(first, eta, out);
        for ((out, eta), &y) in out.iter_mut().zip(eta).zip(&self.counts[first..]) {
            *out = y * eta - *out - log_factorial(y);
        }
        Some(())
    }

    fn constant(&self) -> f64 {
        let each = |&y: &f64| if self.centres.is_some() { at_mean(y) } else { -log_factorial(y) };
        self.counts.iter().map(each).sum()
    }

    fn curvature(&self, _x: &[f64], eta: &[f64], out: &mut [f64]) {
        self.means(0, eta, out);
    }

    fn counts(&self) -> Option<Counts<'_>> {
        Some(Counts::Poisson { counts: &self.counts, copies: &self.copies })
    }

    fn merge(&self, sets: &mut dyn FnMut() -> Option<Codes>) -> Option<Box<dyn Family>> {
        let sets = self.centres.is_none().then(sets)??;
        let (counts, copies) = (sets.totals(&self.counts), sets.totals(&self.copies));
        Some(Box::new(Self { counts, copies, centres: None }))
    }
}
