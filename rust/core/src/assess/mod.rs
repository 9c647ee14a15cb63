//! How well stored draws fit the rows: deviances, and each observation's predictive density.

mod coordinates;
mod density;
mod draws;
mod pareto;
mod tally;

use density::Density;
use draws::{Draws, TILE};
use tally::Tally;

use crate::design::Predictor;
use crate::error::{Result, invalid, require};
use crate::family::Rows;
use crate::model::Model;
use crate::spec::assess::{self as spec, Densities, Pointwise, Residuals, Tallies};
use crate::team::Team;

/// Draws that one thread takes at a time.
const DRAWS_AT_ONCE: usize = 4 * TILE;
/// Observations that one thread takes at a time, when a draw can be evaluated on them alone.
const SMALL_BLOCK: usize = 256;
/// The values that one thread holds, when every block needs a pass over all the rows.
const LARGE_BLOCK_VALUES: usize = 1 << 24;

/// −2 log-likelihood at each draw.
pub fn deviance(model: &Model, draws: spec::Draws, team: &Team) -> Result<Vec<f64>> {
    let (draws, design) = (Draws::new(model, draws, team)?, &model.design);
    let predictor = Predictor::new(design, 1);
    let (constant, mut deviances) = (model.family.constant(), vec![0.0; draws.count]);
    let mut jobs: Vec<_> = deviances.chunks_mut(DRAWS_AT_ONCE).enumerate().collect();
    team.spread(&mut jobs, |(job, deviances), team| {
        let mut tables = vec![vec![0.0; predictor.table_size()]; TILE.min(deviances.len())];
        let (mut eta, mut score) = (vec![0.0; design.rows], vec![0.0; design.rows]);
        for (draw, deviance) in (*job * DRAWS_AT_ONCE..).zip(deviances.iter_mut()) {
            team.check()?;
            if draw % TILE == 0 {
                draws.theta(draw, &mut tables);
            }
            let (table, x) = (&mut tables[draw % TILE], draws.x(draw));
            predictor.fill_table(table);
            for (chunk, rows) in predictor.chunks().iter().enumerate() {
                predictor.forward(chunk, table, &mut eta[rows.clone()]);
            }
            let gradient = &mut vec![0.0; x.len()];
            let rows = Rows { first: 0, eta: &eta, score: &mut score, gradient, with_value: true };
            *deviance = -2.0 * (constant + model.family.log_likelihood(x, rows));
        }
        Ok(())
    })?;
    Ok(deviances)
}

/// Summarises each observation's log density over the draws, for WAIC and PSIS-LOO.
pub fn pointwise(model: &Model, settings: Tallies, team: &Team) -> Result<Pointwise> {
    let ((draws, starts), tail) = (checked(model, settings.densities, team)?, settings.tail);
    require!(tail < draws.count, "`tail` must be less than the number of draws");
    let mut found = vec![[0.0; 4]; starts.len() - 1];
    let size = block_size(model, Tally::room(tail));
    let mut jobs: Vec<_> = found.chunks_mut(size).enumerate().collect();
    team.spread(&mut jobs, |(job, found), team| {
        let mut tallies: Vec<_> = found.iter().map(|_| Tally::new(tail)).collect();
        Density::new(model, &starts[*job * size..][..=found.len()]).each(
            &draws,
            team,
            |_, logs| tallies.iter_mut().zip(logs).for_each(|(tally, &log)| tally.add(log)),
        )?;
        found.iter_mut().zip(tallies).for_each(|(out, tally)| *out = tally.finish());
        Ok(())
    })?;
    let column = |at: usize| -> Vec<f64> { found.iter().map(|row| row[at]).collect() };
    Ok(Pointwise { lppd: column(0), variance: column(1), elpd_loo: column(2), pareto_k: column(3) })
}

/// Every observation's log density at every draw: observations × draws.
pub fn log_likelihood(model: &Model, settings: Densities, team: &Team) -> Result<Vec<f64>> {
    let (draws, starts) = checked(model, settings, team)?;
    let (mut all, size) = (vec![0.0; (starts.len() - 1) * draws.count], block_size(model, 1));
    let mut jobs: Vec<_> = all.chunks_mut(size * draws.count).enumerate().collect();
    team.spread(&mut jobs, |(job, block), team| {
        let own = &starts[*job * size..][..=block.len() / draws.count];
        Density::new(model, own).each(&draws, team, |draw, logs| {
            let cells = block[draw..].iter_mut().step_by(draws.count);
            cells.zip(logs).for_each(|(cell, &log)| *cell = log);
        })
    })?;
    Ok(all)
}

/// Some observations' latent residuals at every draw: observations × draws.
pub fn latent_residuals(model: &Model, settings: Residuals, team: &Team) -> Result<Vec<f64>> {
    let (draws, wanted) = (Draws::new(model, settings.draws, team)?, settings.observations);
    let mut all = vec![0.0; wanted.len() * draws.count];
    draws.each_predictor(&model.design, 0..model.design.rows, team, |number, eta| {
        let found = model.family.latent_residuals(draws.x(number), eta);
        let found = found.ok_or_else(|| invalid!("a draw gives no latent residuals"))?;
        for (out, &at) in all.chunks_exact_mut(draws.count).zip(&wanted) {
            let residual = found.get(at as usize);
            out[number] = *residual.ok_or_else(|| invalid!("`observations` is out of range"))?;
        }
        Ok(())
    })?;
    Ok(all)
}

fn block_size(model: &Model, values_each: usize) -> usize {
    model.family.stride().map_or(LARGE_BLOCK_VALUES / values_each, |_| 0).max(SMALL_BLOCK)
}

/// The draws; and the first row of each observation, and then the number of rows.
fn checked(model: &Model, settings: Densities, team: &Team) -> Result<(Draws, Vec<u32>)> {
    let draws = Draws::new(model, settings.draws, team)?;
    let (starts, rows) = (settings.starts, model.design.rows as u32);
    let stride = model.family.stride().unwrap_or(1) as u32;
    require!(
        (starts.first(), starts.last()) == (Some(&0), Some(&rows))
            && starts.is_sorted_by(|a, b| a < b)
            && starts.iter().all(|start| start.is_multiple_of(stride)),
        "`starts` must divide the rows into observations"
    );
    Ok((draws, starts))
}
