//! Fits the sampler's coordinates: first at a mode, then to averages over windows of a pilot run.

use std::sync::Arc;

use super::Hmc;
use super::fitter::{Fitter, unusable};
use super::target::Target;
use crate::error::{Error, Result};
use crate::math::random::{Rng, fork};
use crate::model::Model;
use crate::parameters::Parameters;
use crate::sampler::pilot::{Pilot, Stream};
use crate::sampler::transport::Worth;
use crate::sampler::walker::{PATH_LENGTH, Plan};
use crate::sampler::{Sampler, State};
use crate::system::{Averages, Rowwise};
use crate::team::Team;

/// The moves that each stream makes between fits.
const WINDOWS: [usize; 4] = [12, 24, 50, 120];

/// The moves that the factored frame needs for each effective draw when it suits a model.
const FACTORED_MOVES: f64 = 2.0;

/// Nanoseconds for a pass over the rows, below which a long pilot takes no time worth counting.
const CHEAP_PASS: f64 = 2e4;

/// Gradients for each effective draw, below which no other frame is tried.
const GOOD_WORK: f64 = 14.0;

/// Moves for each effective draw, above which paths are lengthened.
const SLOW: f64 = 8.0;

/// A model with so few effects, in which a term has so few units beyond the coefficients that may
/// describe them, has coefficients whose spread follows the variances. Only the factored frame
/// has that, and a pilot seldom sees what the other frame loses by it. So the factored one is kept
/// if it needs fewer than so many moves for each effective draw.
const SMALL_MODEL: usize = 60;
const FEW_UNITS: usize = 10;
const BRISK: f64 = 4.0;

impl<'a> Hmc<'a> {
    pub fn tune(model: &'a Model, memory: usize, rng: &mut Rng, team: &Team) -> Result<Self> {
        Self::tune_within(model, f64::INFINITY, memory, rng, team)?.ok_or_else(unusable)
    }

    /// Gives up once it is clear that an effective draw would take more than `limit` nanoseconds.
    pub fn tune_within(
        model: &'a Model,
        limit: f64,
        memory: usize,
        rng: &mut Rng,
        team: &Team,
    ) -> Result<Option<Self>> {
        let rowwise = Arc::new(Rowwise::new(model));
        let mut fitter = Fitter::new(model, &rowwise, memory, fork(rng), team)?;
        let (mut sampler, modes) = Self::at_best_mode(&rowwise, &mut fitter, team)?;
        let mut pilot = Pilot::new(model, rng, |rng| {
            let State { position, step, rng, .. } = sampler.start(rng, team)?;
            Ok(State::new(position.iter().map(|w| 0.5 * w).collect(), step, rng))
        })?;
        let (pass, factor_cost) = (Self::pass(model, &rowwise), fitter.factor_cost.unwrap_or(0.0));
        for moves in WINDOWS {
            sampler.window(&mut pilot, &mut fitter, moves, team)?;
        }
        if sampler.work(pilot.autocorrelation_time(), factor_cost) * pass > 3.0 * limit {
            return Ok(None);
        }
        sampler.settle(&mut pilot, &mut fitter, team)?;
        sampler.try_factoring(&mut pilot, &mut fitter, team)?;
        for _ in 0..3 {
            if !sampler.reconsider(&mut pilot, team)? {
                break;
            }
            sampler.window(&mut pilot, &mut fitter, 200, team)?;
            sampler.settle(&mut pilot, &mut fitter, team)?;
        }
        let cost = sampler.work(1.0, factor_cost) * pass;
        let pace = pilot.pace(&sampler, model, Some(cost), team)?;
        (sampler.moves, sampler.second_mode) = (pace.moves, modes.missed(model, &pilot.moments()));
        Ok((pace.time * cost <= limit).then_some(sampler))
    }

    /// Roughly the nanoseconds of one gradient.
    pub fn pass(model: &Model, rowwise: &Rowwise) -> f64 {
        rowwise.cost() + 20.0 * model.design.size() as f64
    }

    /// The gradients for each effective draw, if a factorisation costs as much as `factor_cost`.
    fn work(&self, time: f64, factor_cost: f64) -> f64 {
        let jump = if self.frame.differentiable() { 0.0 } else { 1.0 + 2.0 * factor_cost };
        time * (self.plan.steps() + jump)
    }

    /// Tries the factored frame if it could be cheaper, and keeps it if it is.
    fn try_factoring(
        &mut self,
        pilot: &mut Pilot,
        fitter: &mut Fitter<'a, '_>,
        team: &Team,
    ) -> Result<()> {
        let Some(cost) = fitter.factor_cost.filter(|_| !fitter.factored) else { return Ok(()) };
        let design = &self.model.design;
        let few = design.effects() <= SMALL_MODEL
            && design.terms.iter().any(|term| term.units <= FEW_UNITS + design.fixed.len());
        // The largest of many noisy estimates is too large; look again before acting on it.
        for (more, caution) in [(0, 0.75), (150, 1.0)] {
            pilot.run(self, more, false, team)?;
            let work = self.work(pilot.autocorrelation_time(), cost);
            if !few && work < caution * GOOD_WORK.max(FACTORED_MOVES * (3.0 + 2.0 * cost)) {
                return Ok(());
            }
        }
        let (mut other, mut trial) = (self.clone(), pilot.clone());
        fitter.factored = true;
        other.window(&mut trial, fitter, 40, team)?;
        other.plan = Plan::new(other.plan.jumping);
        for Stream { state, .. } in &mut trial.streams {
            (state.step, state.adapted) = (other.plan.step, 0);
        }
        other.window(&mut trial, fitter, 100, team)?;
        other.settle(&mut trial, fitter, team)?;
        trial.run(&other, 150, false, team)?;
        let time = trial.autocorrelation_time();
        fitter.factored = (few && time < BRISK)
            || other.work(time, cost) < self.work(pilot.autocorrelation_time(), cost);
        if fitter.factored {
            (*self, *pilot) = (other, trial);
        }
        Ok(())
    }

    /// Changes course if the pilot diverged or mixed slowly, and says whether it did.
    fn reconsider(&mut self, pilot: &mut Pilot, team: &Team) -> Result<bool> {
        let lengthens = self.frame.differentiable() && self.plan.length < 3.0 * PATH_LENGTH;
        if lengthens && pilot.autocorrelation_time() > SLOW {
            pilot.run(self, 250usize.saturating_sub(pilot.length()), false, team)?;
        }
        if pilot.mean(|outcome| f64::from(outcome.divergent)) > 0.0 {
            self.plan.acceptance = 0.5 * (1.0 + self.plan.acceptance);
        } else if lengthens && pilot.autocorrelation_time() > SLOW {
            // A longer path costs no more than the extra moves that it saves, and may cost less.
            self.plan.length *= 2.0;
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    /// Runs the pilot on, and refits the frame and the transport to what it saw.
    fn window(
        &mut self,
        pilot: &mut Pilot,
        fitter: &mut Fitter<'a, '_>,
        moves: usize,
        team: &Team,
    ) -> Result<()> {
        let model = self.model;
        let (d, own) = (model.count(), model.family_start());
        pilot.run(self, moves.min(20) / 2, true, team)?;
        pilot.clear();
        let mut jobs: Vec<_> =
            pilot.streams.iter_mut().map(|stream| (stream, Averages::new(&self.rowwise))).collect();
        team.spread(&mut jobs, |(stream, averages), team| {
            let (mut kernel, mut evaluator) =
                (self.kernel(&stream.state, team)?, self.rowwise.evaluator());
            for at in 0..moves {
                stream.advance(&mut *kernel, true)?;
                if at % (1 + moves / 40) == 0 {
                    averages.merge(&Averages::at(&mut evaluator, &stream.theta, &stream.x[own..]));
                }
            }
            Ok(())
        })?;
        let averages = jobs.into_iter().map(|job| job.1).reduce(|mut all, more| {
            all.merge(&more);
            all
        });
        let mut columns = pilot.columns();
        let centre: Vec<f64> =
            columns.iter().map(|column| column.iter().sum::<f64>() / column.len() as f64).collect();
        let averages = averages.expect("a pilot has streams");
        match fitter.frame(
            &averages,
            &centre[d..],
            &centre[..d],
            Some(&self.transport.spreads()),
            team,
        ) {
            Ok(frame) => self.frame = frame,
            // The mean of valid covariances need not be valid; the old frame still is.
            Err(Error::Invalid(_)) => {}
            Err(error) => return Err(error),
        }
        let effective = pilot.effective();
        if effective < 15.0 || !self.whiten_columns(&mut columns[d..]) {
            columns.truncate(d);
        }
        // Jumps from a map that is too narrow would give draws that confirm it.
        let worth = Worth::new(effective);
        let worth = if self.plan.jumping > 0 { Worth { before: 20.0, ..worth } } else { worth };
        self.transport = self.transport.refit(&columns, &model.scales(), worth);
        self.adapt_moves(pilot);
        self.plan.sticky = f64::INFINITY;
        self.plan.frozen = if self.frame.differentiable() { 0 } else { own };
        self.plan.jumping = self.plan.frozen;
        let mut target = Target::new(self, team);
        for stream in &mut pilot.streams {
            target
                .locate(&stream.theta, &stream.x, &mut stream.state.position)
                .ok_or_else(unusable)?;
            stream.state.adapted = stream.state.adapted.min(moves as u32 / 4);
        }
        Ok(())
    }

    /// Turns columns of β into columns of ξ, if the frame allows.
    fn whiten_columns(&self, columns: &mut [Vec<f64>]) -> bool {
        (0..columns.first().map_or(0, Vec::len)).all(|draw| {
            let mut beta: Vec<f64> = columns.iter().map(|column| column[draw]).collect();
            let possible = self.frame.whiten_fixed(&mut beta);
            columns.iter_mut().zip(beta).for_each(|(column, xi)| column[draw] = xi);
            possible
        })
    }

    /// Ends a fit. Jumps need a closer map than paths do, so they may get further windows. Then the
    /// moves are adapted to the final coordinates.
    fn settle(
        &mut self,
        pilot: &mut Pilot,
        fitter: &mut Fitter<'a, '_>,
        team: &Team,
    ) -> Result<()> {
        let wanted = if self.rowwise.cost() < CHEAP_PASS { 250.0 } else { 130.0 };
        for moves in [250, 500] {
            if self.plan.jumping > 0 && pilot.effective() < wanted {
                self.window(pilot, fitter, moves, team)?;
            }
        }
        pilot.clear();
        pilot.run(self, 100, true, team)?;
        self.adapt_moves(pilot);
        self.plan.sticky = pilot.sticky_weight();
        Ok(())
    }

    fn adapt_moves(&mut self, pilot: &Pilot) {
        self.plan.step = pilot.step();
        if self.plan.jumping > 0 {
            self.plan.adapt_jumps(pilot.acceptance());
        }
    }
}
