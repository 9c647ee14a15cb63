//! The log density of each observation in a block, given one draw and every other observation.
//!
//! The others matter only when Gaussian residuals e are correlated, with precision W. For the m rows
//! of observation i and g = We, the log density is ½ (log |Wᵢᵢ| − gᵢ'Wᵢᵢ⁻¹gᵢ − m log 2π).

use std::ops::Range;

use mmmc_linalg::{Pattern, dense};

use super::draws::Draws;
use crate::error::{Result, invalid};
use crate::family::Gaussian;
use crate::math::dot;
use crate::math::normal::LOG_ROOT_TAU;
use crate::model::Model;
use crate::team::Team;

pub struct Density<'a> {
    model: &'a Model,
    /// The first row of each of the block's observations, and then the end of the last.
    starts: &'a [u32],
    /// The rows whose η is needed.
    rows: Range<usize>,
}

impl<'a> Density<'a> {
    pub fn new(model: &'a Model, starts: &'a [u32]) -> Self {
        let own = starts[0] as usize..starts[starts.len() - 1] as usize;
        Self { model, starts, rows: model.family.stride().map_or(0..model.design.rows, |_| own) }
    }

    /// Calls `visit` with each draw's number and the block's log densities there.
    pub fn each(
        &self,
        draws: &Draws,
        team: &Team,
        mut visit: impl FnMut(usize, &[f64]),
    ) -> Result<()> {
        let (family, mut logs) = (&self.model.family, vec![0.0; self.starts.len() - 1]);
        let mut by_row = vec![0.0; self.rows.len()];
        draws.each_predictor(&self.model.design, self.rows.clone(), team, |number, eta| {
            let x = draws.x(number);
            let found = match family.gaussian() {
                Some(gaussian) => self.gaussian(gaussian, x, eta, &mut by_row, &mut logs),
                None => family.pointwise(x, self.rows.start, eta, &mut by_row).map(|()| {
                    for (log, rows) in logs.iter_mut().zip(self.observations()) {
                        *log = by_row[rows].iter().sum();
                    }
                }),
            };
            found.ok_or_else(|| invalid!("a draw gives no density for each observation"))?;
            visit(number, &logs);
            Ok(())
        })
    }

    /// Each observation's place among `rows`.
    fn observations(&self) -> impl Iterator<Item = Range<usize>> {
        let first = self.rows.start;
        self.starts.windows(2).map(move |ends| ends[0] as usize - first..ends[1] as usize - first)
    }

    /// Turns `eta` into the residuals, and uses `pulls` for g.
    fn gaussian(
        &self,
        family: &Gaussian,
        x: &[f64],
        eta: &mut [f64],
        pulls: &mut [f64],
        logs: &mut [f64],
    ) -> Option<()> {
        let mut at = family.residual.workspace();
        at.set(x)?;
        let precision = at.within.precision[0];
        eta.iter_mut().zip(&family.response[self.rows.clone()]).for_each(|(e, y)| *e = y - *e);
        let Some(pattern) = family.residual.pattern() else {
            let peak = 0.5 * precision.ln() - LOG_ROOT_TAU;
            for (log, rows) in logs.iter_mut().zip(self.observations()) {
                *log = eta[rows].iter().map(|e| peak - 0.5 * precision * e * e).sum();
            }
            return Some(());
        };
        at.among.iter_mut().for_each(|value| *value *= precision);
        pattern.multiply(&at.among, eta, pulls);
        let mut block = Vec::new();
        for (log, rows) in logs.iter_mut().zip(self.observations()) {
            *log = conditional(pattern, &at.among, rows.start, &mut pulls[rows], &mut block)?;
        }
        Some(())
    }
}

/// The log density of the rows from `first` on, whose g is `pulls`. That and `block` are overwritten.
fn conditional(
    pattern: &Pattern,
    precision: &[f64],
    first: usize,
    pulls: &mut [f64],
    block: &mut Vec<f64>,
) -> Option<f64> {
    let size = pulls.len();
    block.clear();
    block.resize(size * size, 0.0);
    for b in 0..size {
        for entry in pattern.column(first + b) {
            let a = pattern.rows[entry] as usize - first;
            if a >= size {
                break;
            }
            (block[a * size + b], block[b * size + a]) = (precision[entry], precision[entry]);
        }
    }
    dense::cholesky(block, size).ok()?;
    let mut total = 0.0;
    for (a, row) in block.chunks_exact(size).enumerate() {
        pulls[a] = (pulls[a] - dot(&row[..a], &pulls[..a])) / row[a];
        total += row[a].ln() - 0.5 * pulls[a] * pulls[a] - LOG_ROOT_TAU;
    }
    Some(total)
}
