//! Finds a maximum at which a covariance matrix may be singular, or nearly so.
//!
//! In free coordinates that boundary is curved, and later partial correlations stop mattering on
//! it, so scoring crawls. In Σ's own entries the likelihood is close to quadratic and the allowed
//! set is convex. The search starts in free coordinates and goes on in those entries, with
//! the help of [`roots`] where it is slow.

use super::chart::{Chart, Kind, Matrix};
use super::cone::{Block, FLOOR, best_step};
use super::roots;
use super::scoring::{
    LOOSE_TOLERANCE, Objective, SECANTS, Summit, correct, maximise, maximise_until,
};
use crate::error::Result;
use crate::math::{add_scaled, dot};
use crate::team::Team;

/// Steps in free coordinates, which find the scale of each variance.
const FIRST_STEPS: usize = 3;
/// The same where no matrix is larger than 2×2, which are often all that it needs.
const EASY_STEPS: usize = 20;
/// atanh of a correlation at which they are of no more use.
const STEEP: f64 = 2.5;
/// After so many steps in the entries, the search takes to the matrices' square roots.
const CRAWL: usize = 6;
const TOLERANCE: f64 = 1e-8;
/// The log-likelihood that the floors may cost a search that has converged.
const MOST_COST: f64 = 0.008;
const LOWERINGS: usize = 3;
const HALVINGS: i32 = 8;
/// The share of a typical variance by which the search starts inside the cone.
const INSET: f64 = 1e-4;

/// Each matrix if all of it is unknown, and the other matrices' variances each on its own.
fn blocks(matrices: &[Matrix]) -> Vec<Block> {
    let block = |first, width| Block { first, width, least: Vec::new(), floor: FLOOR };
    let own = |matrix: &Matrix| match matrix.is_whole() {
        true => vec![block(matrix.first, matrix.within.width)],
        false => (matrix.first..).zip(matrix.within.free()).map(|(at, _)| block(at, 1)).collect(),
    };
    matrices.iter().flat_map(own).collect()
}

/// The last step that a search proposed, its gain, and what the floors cost.
struct End {
    step: Vec<f64>,
    gain: f64,
    cost: f64,
}

/// The objective in terms of the blocks' entries.
struct Entries<'a> {
    objective: &'a mut dyn Objective,
    blocks: Vec<Block>,
    /// The free coordinates of the last value, and their derivative by each entry.
    point: Vec<f64>,
    slopes: Vec<f64>,
    evaluations: usize,
}

impl Objective for Entries<'_> {
    fn value(&mut self, entries: &[f64]) -> Option<f64> {
        let d = entries.len();
        self.evaluations += 1;
        self.point = entries.to_vec();
        self.slopes = (0..d * d).map(|at| f64::from(at % (d + 1) == 0)).collect();
        self.blocks.iter().try_for_each(|b| b.to_free(&mut self.point, &mut self.slopes))?;
        self.objective.value(&self.point)
    }

    fn gradient(&mut self) -> Option<Vec<f64>> {
        self.objective.gradient().map(|gradient| self.chain(&gradient))
    }

    fn information(&mut self) -> Option<Vec<f64>> {
        self.objective.information().map(|matrix| self.chain(&self.chain(&matrix)))
    }

    fn noise(&self) -> Option<f64> {
        self.objective.noise()
    }
}

impl Entries<'_> {
    /// The slopes times the transpose of `rows`.
    fn chain(&self, rows: &[f64]) -> Vec<f64> {
        let d = self.point.len();
        let times = |slopes| rows.chunks_exact(d).map(move |row| dot(slopes, row));
        self.slopes.chunks_exact(d).flat_map(times).collect()
    }

    fn derivatives(&mut self) -> Option<(Vec<f64>, Vec<f64>)> {
        Some((self.gradient()?, self.information()?))
    }

    /// Moves `entries` to the maximum, lowering the floors for as long as that pays.
    fn climb(&mut self, entries: &mut Vec<f64>, kinds: &[Kind], iterations: usize) -> Option<End> {
        let mut end = self.climb_above_floors(entries, kinds, iterations)?;
        for _ in 0..LOWERINGS {
            if end.cost < 0.1 * MOST_COST || end.gain > end.cost {
                break;
            }
            let (before, mut moved) = (self.blocks.clone(), entries.clone());
            for block in &mut self.blocks {
                block.least.iter_mut().chain([&mut block.floor]).for_each(|floor| *floor /= 30.0);
            }
            match self.climb_above_floors(&mut moved, kinds, iterations) {
                Some(next) if next.gain + next.cost < end.cost => (end, *entries) = (next, moved),
                _ => {
                    self.blocks = before;
                    self.value(entries)?;
                    break;
                }
            }
        }
        Some(end)
    }

    fn climb_above_floors(
        &mut self,
        entries: &mut Vec<f64>,
        kinds: &[Kind],
        iterations: usize,
    ) -> Option<End> {
        let (d, mut value) = (entries.len(), self.value(entries)?);
        let (mut gradient, mut information) = self.derivatives()?;
        for block in self.blocks.iter_mut().filter(|block| block.least.is_empty()) {
            let error = |at: usize| information[at * (d + 1)].abs().powf(-0.5);
            let places = block.first..block.first + block.width;
            block.least = places.map(|at| (FLOOR * error(at)).min(INSET * entries[at])).collect();
        }
        let mut secants: Vec<(Vec<f64>, Vec<f64>)> = Vec::new();
        let mut left = iterations;
        for iteration in 1.. {
            if iteration % CRAWL == 0 && left > 1 {
                let (blocks, here) =
                    (self.blocks.clone(), (value, &gradient[..], &information[..]));
                left -= roots::climb(self, &blocks, entries, here, left - 1)?;
                value = self.value(entries)?;
                (gradient, information) = self.derivatives()?;
                secants.clear();
            }
            let mut matrix = information.clone();
            let recent = &secants[secants.len().saturating_sub(SECANTS)..];
            recent.iter().for_each(|secant| correct(&mut matrix, secant));
            // This keeps the step short in a coordinate that runs off, and vanishes at a maximum.
            let outside = |a: &usize| self.blocks.iter().all(|block| !block.places().contains(a));
            let loose = (0..d).filter(|&a| kinds[a] != Kind::Coefficient).filter(outside);
            loose.for_each(|a| matrix[a * (d + 1)] += gradient[a].abs());
            let (step, gain) = best_step(&self.blocks, entries, &gradient, &matrix)?;
            let cost = self.blocks.iter().map(|block| block.floor_cost(entries, &gradient)).sum();
            if gain < TOLERANCE || left == 0 {
                return Some(End { step, gain, cost });
            }
            left -= 1;
            let attempts = if gain < LOOSE_TOLERANCE { 1 } else { HALVINGS };
            let found = (0..attempts).find_map(|halving| {
                let mut trial = entries.clone();
                add_scaled(&mut trial, 0.5f64.powi(halving), &step);
                Some((self.value(&trial).filter(|&found| found > value)?, trial))
            });
            let Some((found, trial)) = found else {
                if secants.is_empty() || gain < LOOSE_TOLERANCE {
                    self.value(entries)?;
                    return Some(End { step, gain, cost });
                }
                secants.clear();
                continue;
            };
            let (mut moves, mut fall) = (trial.clone(), gradient);
            (gradient, information) = self.derivatives()?;
            add_scaled(&mut moves, -1.0, entries);
            add_scaled(&mut fall, -1.0, &gradient);
            (*entries, value) = (trial, found);
            if gain > 2.0 { secants.clear() } else { secants.push((moves, fall)) }
        }
        None
    }
}

/// [`maximise`], but with most steps taken in the entries of any large covariance matrix. A
/// sheared term needs that too: its zero variances would mean nothing to the user.
pub fn maximise_past_singularity(
    objective: &mut dyn Objective,
    Chart { sheared, kinds, start: typical, .. }: &Chart,
    start: &[f64],
    iterations: usize,
    team: &Team,
) -> Result<Summit> {
    let blocks = blocks(&sheared.matrices);
    let plain = sheared.matrices.iter().all(|matrix| sheared.of(matrix.part).is_none());
    let easy = plain && blocks.iter().all(|block| block.width < 3);
    let paired = || blocks.iter().filter(|block| block.width > 1);
    // Near the boundary, the entries magnify the noise of a stochastic gradient too much.
    if paired().count() == 0 || iterations <= FIRST_STEPS || objective.noise().is_some() {
        return maximise(objective, kinds, start, iterations, team);
    }
    let steps = if easy { EASY_STEPS.min(iterations) } else { FIRST_STEPS };
    let singular =
        |point: &[f64]| easy && paired().any(|block| point[block.first + 2].abs() > STEEP);
    let first = maximise_until(objective, kinds, start, (steps, &singular), team)?;
    // At a variance of zero the correlation is idle, though its other sign might lead upwards.
    let idle = paired().any(|block| first.sides[block.first..][..block.width].contains(&-1.0));
    if easy && first.shortfall < TOLERANCE && !idle {
        return Ok(first);
    }
    let (mut entries, mut fewer) = (first.point.clone(), kinds.to_vec());
    for block in &blocks {
        block.to_entries(&mut entries);
        for at in block.first..block.first + block.width {
            entries[at] += 10.0 * INSET * entries[at] + INSET * (2.0 * typical[at]).exp();
        }
        if block.width > 1 {
            fewer[block.places()].fill(Kind::Held);
        }
    }
    let (point, slopes, evaluations) = (Vec::new(), Vec::new(), first.evaluations);
    let mut search = Entries { objective, blocks, point, slopes, evaluations };
    let last = search.climb(&mut entries, kinds, iterations - FIRST_STEPS);
    let Entries { objective, blocks, point, evaluations, .. } = search;
    let Some(End { step, gain, cost }) = last else {
        return maximise(objective, kinds, &first.point, iterations, team);
    };
    // Single variances and other parameters find their own boundaries in free coordinates.
    let mut summit = maximise(objective, &fewer, &point, iterations, team)?;
    add_scaled(&mut entries, 1.0, &step);
    for block in blocks.iter().filter(|block| block.width > 1) {
        summit.converged &= block.mark(&entries, &point, &mut summit.sides).is_some();
    }
    summit.converged &= gain < 10.0 * LOOSE_TOLERANCE && cost < MOST_COST;
    summit.shortfall = summit.shortfall.max(gain + cost);
    summit.evaluations += evaluations;
    Ok(summit)
}
