//! Gaussian models whose Cholesky factor would fill in.
//!
//! A sweep is a sequence of exact conditional draws, so each leaves the posterior invariant: every
//! term's units and then its covariance, in centred and non-centred form; the residual variance;
//! and then draws along the directions in which terms trade off against the coefficients
//! ([`coarse`]) or against the terms that they are nested in ([`nested`]). It reads A'A, not rows.

mod coarse;
mod nested;
mod share;
mod sweep;
mod tiles;
mod units;
mod variances;

use std::sync::Arc;

use coarse::Coarse;
use mmmc_linalg::Analysis;
use nested::Nesting;
use share::Share;
use sweep::Sweep;
pub(super) use variances::Slice;

use super::marginal::Point;
use super::modes::{self, Modes, SecondMode, WEIGHING_COST};
use super::pilot::Pilot;
use super::{Kernel, Sampler, Schedule, State};
use crate::design::Term;
use crate::error::{Result, invalid};
use crate::math::Peak;
use crate::math::random::{Rng, normal};
use crate::parameters::Parameters;
use crate::system::{Equations, EquationsAt};
use crate::team::Team;

/// Sweeps in which a new chain's effects and coefficients catch up with its variances.
const HELD_SWEEPS: usize = 3;

/// A state's position is `x`, the unit effects, and β less the Gram's origin.
pub struct Blocked<'a> {
    equations: Arc<Equations<'a>>,
    /// With the Gram at the start.
    shares: Vec<Share>,
    /// For a term whose units depend on one another, the order of its own block's factor.
    analyses: Vec<Option<Arc<Analysis>>>,
    nestings: Vec<Nesting>,
    coarse: Coarse,
    /// The pilot's mean and sd of each coordinate of `x`.
    centre: Vec<f64>,
    spread: Vec<f64>,
    moves: usize,
    second_mode: Option<SecondMode>,
}

impl<'a> Blocked<'a> {
    /// Roughly the nanoseconds of one sweep.
    pub fn cost(equations: &Equations) -> f64 {
        let (design, pattern) = (&equations.model.design, &equations.layout.pattern);
        let p = design.fixed.len() as f64;
        let term = |term: &Term| {
            let k = term.width as f64;
            term.units as f64 * k * (12.0 * k + p) + 3000.0 * k.powi(3)
        };
        1.3 * pattern.entries() as f64
            + design.terms.iter().map(term).sum::<f64>()
            + 0.1 * p.powi(3)
    }

    /// Sets the sampler up and runs a pilot long enough to tell whether it mixes well.
    pub fn explore(
        equations: Arc<Equations<'a>>,
        memory: usize,
        rng: &mut Rng,
        team: &Team,
    ) -> Result<(Self, Pilot)> {
        let model = equations.model;
        let shares = Share::of_each_term(&equations, &equations.gram, team)?;
        let large = |_| {
            invalid!("a term's correlated units are too many to draw together; use sampler=\"hmc\"")
        };
        let mut analyses = Vec::new();
        for (Share { own, .. }, covariance) in shares.iter().zip(&model.covariances) {
            let analyse = |_| Analysis::new(&own.pattern, memory / 16).map(Arc::new).map_err(large);
            analyses.push(covariance.among.as_ref().map(analyse).transpose()?);
        }
        let centre = model.start();
        let coarse = Coarse::default();
        let (nestings, spread) = (Nesting::find_all(&equations), vec![0.3; centre.len()]);
        let second_mode = None;
        let mut sampler = Self {
            equations,
            shares,
            analyses,
            nestings,
            coarse,
            centre,
            spread,
            moves: 1,
            second_mode,
        };
        let mut pilot = sampler.probe(&model.start(), 15, rng, team)?;
        let typical = pilot.moments();
        sampler.fit(&typical, team)?;
        pilot.clear();
        pilot.run(&sampler, 70, true, team)?;
        let found = modes::search(model, pilot.moments(), |start, thorough| {
            Ok(sampler.probe(start, if thorough { 150 } else { 12 }, rng, team)?.moments())
        })?;
        if found.len() == 1 {
            sampler.fit(&typical, team)?;
            return Ok((sampler, pilot));
        }
        let modes = sampler.weigh(found, memory, team)?;
        pilot = sampler.probe(&modes.best().point, 70, rng, team)?;
        let typical = pilot.moments();
        sampler.fit(&typical, team)?;
        sampler.second_mode = modes.missed(model, &typical);
        Ok((sampler, pilot))
    }

    /// Runs a pilot from about `start` for two spells of `sweeps`, and records the last.
    fn probe(&mut self, start: &[f64], sweeps: usize, rng: &mut Rng, team: &Team) -> Result<Pilot> {
        start.clone_into(&mut self.centre);
        self.spread.fill(0.0);
        self.fit_coarse(team)?;
        let mut pilot = Pilot::new(self.equations.model, rng, |rng| self.start(rng, team))?;
        self.spread.fill(0.3);
        for _ in 0..2 {
            pilot.clear();
            pilot.run(self, sweeps, true, team)?;
        }
        Ok(pilot)
    }

    fn fit(&mut self, typical: &Peak, team: &Team) -> Result<()> {
        self.describe(typical);
        self.fit_coarse(team)
    }

    fn fit_coarse(&mut self, team: &Team) -> Result<()> {
        self.coarse = Coarse::new(&at(&self.equations, &self.centre, team)?, &self.shares, team)?;
        Ok(())
    }

    fn weigh(&self, peaks: Vec<Peak>, memory: usize, team: &Team) -> Result<Modes> {
        let analysis = self.equations.layout.analyse_within(memory / 4, WEIGHING_COST);
        let mut point = analysis.map(|analysis| Point::new(&self.equations, &analysis));
        Modes::weigh(peaks, |x| point.as_mut().map(|point| point.height(x, team)).transpose())
    }

    pub fn finish(mut self, mut pilot: Pilot, team: &Team) -> Result<Self> {
        if let Some(equations) = Arc::get_mut(&mut self.equations).filter(|e| !e.vary()) {
            equations.release_sparse_part();
        }
        self.moves = pilot.pace(&self, self.equations.model, None, team)?.moves;
        self.describe(&pilot.moments());
        Ok(self)
    }

    fn describe(&mut self, moments: &Peak) {
        self.spread = (0..self.centre.len()).map(|a| moments.sd(a).clamp(1e-6, 1.0)).collect();
        self.centre.clone_from(&moments.point);
    }
}

fn at<'a>(equations: &'a Equations, x: &[f64], team: &Team) -> Result<EquationsAt<'a>> {
    let mut at = equations.workspace();
    let valid = at.set(x, team);
    team.check()?;
    valid.map(|()| at).ok_or_else(|| {
        invalid!("a covariance matrix is not positive definite at its starting values")
    })
}

impl Sampler for Blocked<'_> {
    fn schedule(&self) -> Schedule {
        Schedule { name: "blocked", warmup: 50, moves: self.moves, second_mode: self.second_mode }
    }

    fn start(&self, mut rng: Rng, team: &Team) -> Result<State> {
        let model = self.equations.model;
        let mut position: Vec<f64> = self
            .centre
            .iter()
            .zip(&self.spread)
            .map(|(centre, sd)| centre + 3.0 * sd * normal(&mut rng))
            .collect();
        let point = at(&self.equations, &position, team).or_else(|_| {
            position.clone_from(&self.centre);
            at(&self.equations, &position, team)
        })?;
        for at in &point.covariances {
            let k = at.width();
            let sds = at.within.root.iter().step_by(k + 1).cycle().take(k * at.covariance.units);
            position.extend(sds.map(|sd| sd * normal(&mut rng)));
        }
        position.resize(model.count() + model.design.size(), 0.0);
        let (mut state, held) = (State::new(position, 1.0, rng), vec![0.0; model.count()]);
        let mut sweep = Sweep::new(self, point, team)?;
        sweep.spread = &held;
        (0..HELD_SWEEPS).try_for_each(|_| sweep.advance(&mut state, true).map(drop))?;
        Ok(state)
    }

    fn kernel<'a>(&'a self, state: &State, team: &'a Team<'a>) -> Result<Box<dyn Kernel + 'a>> {
        let x = &state.position[..self.centre.len()];
        Ok(Box::new(Sweep::new(self, at(&self.equations, x, team)?, team)?))
    }
}
