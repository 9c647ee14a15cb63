//! Stored draws, in the form that the likelihood takes.

use std::ops::Range;

use super::coordinates::recover;
use crate::array::Array;
use crate::design::Design;
use crate::error::{Result, invalid, require};
use crate::model::Model;
use crate::parameters::Parameters;
use crate::spec::{assess, check};
use crate::team::Team;

/// Draws that are evaluated together. One unit effect's values in them fill a cache line.
pub const TILE: usize = 16;

pub struct Draws {
    pub count: usize,
    /// Effect × draw. Rows name their units in any order, so a draw at a time would miss the cache
    /// at every row once the units are many.
    effects: Array<f32>,
    beta: Vec<f64>,
    x: Vec<f64>,
}

impl Draws {
    pub fn new(model: &Model, spec: assess::Draws, team: &Team) -> Result<Self> {
        require!(model.design.rows > 0, "the model's rows were reduced to cross-products");
        let (count, effects) = (spec.count, spec.effect_draws);
        let whole = count > 0 && count.checked_mul(model.design.effects()) == Some(effects.len());
        require!(whole, "`effect_draws` does not match the terms");
        let (family, fixed) = (model.family.parameters(), model.design.fixed.len());
        let (width, own) = (fixed + reported(model), reported(family));
        let values = check::reals("draws", spec.draws, count.saturating_mul(width))?;
        let (mut beta, mut x, mut point) = (Vec::new(), Vec::new(), family.start());
        for draw in values.chunks_exact(width.max(1)) {
            team.check()?;
            recover(family, &draw[width - own..], &mut point)
                .ok_or_else(|| invalid!("a draw holds values that the model does not allow"))?;
            beta.extend_from_slice(&draw[..fixed]);
            x.extend_from_slice(&point);
        }
        Ok(Self { count, effects, beta, x })
    }

    /// The family's own coordinates at a draw.
    pub fn x(&self, draw: usize) -> &[f64] {
        &self.x[self.part(self.x.len(), draw)]
    }

    fn beta(&self, draw: usize) -> &[f64] {
        &self.beta[self.part(self.beta.len(), draw)]
    }

    fn part(&self, length: usize, draw: usize) -> Range<usize> {
        draw * (length / self.count)..(draw + 1) * (length / self.count)
    }

    /// Writes the unit effects and then the coefficients of the draws from `first` on, each draw's
    /// at the start of its own table.
    pub fn theta(&self, first: usize, tables: &mut [Vec<f64>]) {
        for (at, values) in self.effects.chunks_exact(self.count).enumerate() {
            tables.iter_mut().zip(&values[first..]).for_each(|(t, &u)| t[at] = f64::from(u));
        }
        for (table, draw) in tables.iter_mut().zip(first..self.count) {
            let beta = self.beta(draw);
            table[self.effects.len() / self.count..][..beta.len()].copy_from_slice(beta);
        }
    }

    /// Calls `visit` with each draw's number, and the η of `rows` there, which it may overwrite.
    pub fn each_predictor(
        &self,
        design: &Design,
        rows: Range<usize>,
        team: &Team,
        mut visit: impl FnMut(usize, &mut [f64]) -> Result<()>,
    ) -> Result<()> {
        let mut etas = vec![vec![0.0; rows.len()]; TILE];
        let mut betas = vec![[0.0; TILE]; design.fixed.len()];
        for first in (0..self.count).step_by(TILE) {
            let tile = first..self.count.min(first + TILE);
            for (lane, draw) in tile.clone().enumerate() {
                betas.iter_mut().zip(self.beta(draw)).for_each(|(own, &b)| own[lane] = b);
            }
            for (place, row) in rows.clone().enumerate() {
                let mut sums = [design.offset.as_ref().map_or(0.0, |offset| offset[row]); TILE];
                for (column, beta) in design.fixed.iter().zip(&betas) {
                    let value = column.at(row);
                    sums.iter_mut().zip(beta).for_each(|(sum, b)| *sum += value * b);
                }
                for term in &design.terms {
                    term.each_in_row(row, |at, value| {
                        let effects = &self.effects[at * self.count..][tile.clone()];
                        sums.iter_mut().zip(effects).for_each(|(s, &u)| *s += value * f64::from(u));
                    });
                }
                etas.iter_mut().zip(sums).for_each(|(eta, sum)| eta[place] = sum);
            }
            for (draw, eta) in tile.zip(&mut etas) {
                team.check()?;
                visit(draw, eta)?;
            }
        }
        Ok(())
    }
}

/// How many values a part reports.
fn reported(part: &dyn Parameters) -> usize {
    let mut values = Vec::new();
    part.report(&part.start(), &mut values);
    values.len()
}
