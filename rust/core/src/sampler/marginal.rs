//! Gaussian models whose Cholesky factor stays sparse.
//!
//! The chain runs on p(x | y), with `theta` integrated out, in the white coordinates of a fitted
//! [`Transport`]. Each stored draw then takes `theta` exactly from p(theta | x, y), so the pair has
//! the joint posterior. A few parameters jump; many follow Hamiltonian paths.

use std::sync::Arc;

use mmmc_linalg::Analysis;

use super::modes::{self, Modes};
use super::pilot::{Pace, Pilot};
use super::transport::{Slopes, Transport, Worth};
use super::walker::{Density, LEAPS, MAX_JUMPING, Mixture, Need, Plan, Walker, dispersed};
use super::{Kernel, Sampler, Schedule, State};
use crate::error::{Result, require};
use crate::math::random::{Rng, fill_normal};
use crate::math::{Peak, climb};
use crate::parameters::Parameters;
use crate::system::{Direct, Equations, EquationsAt, Rotation};
use crate::team::Team;

/// Nanoseconds for an evaluation, above which the pilot is kept short.
const DEAR: f64 = 3e5;

/// The share of jumps that a well-fitted map gets accepted.
const GOOD_ACCEPTANCE: f64 = 0.6;
/// The share of its time that a chain may spend where jumps are very hard to leave by.
const OFTEN_STUCK: f64 = 0.02;

/// The correlation of the standard normal noise behind successive draws of β. A draw is then worth
/// up to 1.5 independent ones for a mean, and 0.92 for a variance.
const PERSISTENCE: f64 = -0.2;

pub struct Marginal<'a> {
    equations: Arc<Equations<'a>>,
    analysis: Arc<Analysis>,
    /// Present if the equations are in its basis.
    rotation: Option<Rotation>,
    transport: Transport,
    plan: Plan,
    modes: Modes,
    pace: Pace,
}

/// The posterior of `x` at one point, with the factor that belongs to it.
pub(super) struct Point<'a> {
    at: EquationsAt<'a>,
    direct: Direct,
    x: Vec<f64>,
}

impl<'a> Point<'a> {
    pub fn new(equations: &'a Equations, analysis: &Arc<Analysis>) -> Self {
        let model = equations.model;
        let direct = Direct::new(analysis, &equations.layout, model.design.fixed.len());
        Self { at: equations.workspace(), direct, x: model.start() }
    }

    /// The log density at `x`.
    pub fn height(&mut self, x: &[f64], team: &Team) -> Result<f64> {
        self.x.copy_from_slice(x);
        let value = self.log_density(&mut vec![0.0; x.len()], Need::Value, team);
        team.check().map(|()| value)
    }

    /// The peak that `start` leads to.
    fn climb(&mut self, start: &[f64], team: &Team) -> Result<Peak> {
        let valid = self.height(start, team)?.is_finite();
        require!(valid, "the posterior density is zero or not finite at the starting values");
        climb(start, |x, gradient| {
            self.x.copy_from_slice(x);
            let value = self.log_density(gradient, Need::Both, team);
            team.check().map(|()| value)
        })
    }

    fn log_density(&mut self, gradient: &mut [f64], need: Need, team: &Team) -> f64 {
        gradient.fill(0.0);
        let prior = self.at.equations.model.log_prior(&self.x, gradient);
        let valid = prior.is_finite() && self.at.set(&self.x, team).is_some();
        let Some(likelihood) =
            valid.then(|| self.at.log_likelihood(&mut self.direct, true)).flatten()
        else {
            return f64::NEG_INFINITY;
        };
        if need != Need::Value {
            self.at.add_gradient(&mut self.direct, true, gradient);
        }
        prior + likelihood
    }
}

impl<'a> Marginal<'a> {
    /// Roughly the nanoseconds of one evaluation.
    fn evaluation_cost(equations: &Equations, analysis: &Analysis) -> f64 {
        let coefficients = equations.model.design.fixed.len();
        Direct::cost(analysis, &equations.layout, coefficients) + equations.assembly_cost()
    }

    /// Roughly the nanoseconds of one effective draw.
    pub fn cost(equations: &Equations, analysis: &Analysis) -> f64 {
        let d = equations.model.count();
        let evaluations = if d <= MAX_JUMPING { 1.0 + 0.04 * (d * d) as f64 } else { 15.0 };
        let draw = analysis.solve_cost() + 8.0 * equations.layout.pattern.size() as f64;
        evaluations * Self::evaluation_cost(equations, analysis) + draw
    }

    /// `analysis` is of the equations' pattern. Where it is dearer or absent, they are rotated.
    pub fn tune(
        equations: Arc<Equations<'a>>,
        analysis: Option<Arc<Analysis>>,
        rng: &mut Rng,
        team: &Team,
    ) -> Result<Self> {
        let factoring = analysis.as_ref().map_or(f64::INFINITY, |a| Self::cost(&equations, a));
        let rotating = Rotation::cost(&equations).filter(|&cost| cost < factoring);
        let (rotation, equations, analysis) = match rotating.and_then(|_| Rotation::new(&equations))
        {
            Some((rotation, rotated)) => (Some(rotation), Arc::new(rotated), None),
            None => (None, equations, analysis),
        };
        let analysis = analysis.map_or_else(|| equations.layout.analyse(usize::MAX), Ok)?;
        let model = equations.model;
        let d = model.count();
        let mut point = Point::new(&equations, &analysis);
        let first = point.climb(&model.start(), team)?;
        let peaks = modes::search(model, first, |start, _| point.climb(start, team))?;
        let modes = Modes::weigh(peaks, |x| point.height(x, team).map(Some))?;
        let transport = Transport::about(std::slice::from_ref(modes.best()));
        drop(point);
        let dear = Self::evaluation_cost(&equations, &analysis) > DEAR;
        let plan = Plan::new(if d <= MAX_JUMPING { d } else { 0 });
        let mut sampler =
            Self { equations, analysis, rotation, transport, plan, modes, pace: Pace::default() };
        sampler.place_modes();
        if d == 0 {
            return Ok(sampler);
        }
        let mut pilot = Pilot::new(model, rng, |rng| sampler.start(rng, team))?;
        for moves in [40, 100, 250] {
            pilot.clear();
            let cheap = sampler.plan.jumping > 0 && !dear;
            // A tail that the pilot misses is left out of the map, so it leaps more often.
            sampler.plan.leaps = if cheap { 5.0 * LEAPS } else { LEAPS };
            pilot.run(&sampler, if cheap { 3 * moves } else { moves }, true, team)?;
            sampler.plan.leaps = LEAPS;
            let accepted = pilot.acceptance();
            // So few draws would fit worse than an approximation that is already this good.
            if dear && accepted > 0.8 && sampler.plan.modes.is_none() {
                sampler.plan.sticky = pilot.sticky_weight();
                return Ok(sampler);
            }
            sampler.refit(&mut pilot);
            if moves == 250 && accepted < GOOD_ACCEPTANCE {
                sampler.add_paths(&mut pilot, team)?;
            }
        }
        sampler.set_pace(&mut pilot, team)?;
        if sampler.plan.frozen > 0 && pilot.stuck() > OFTEN_STUCK {
            sampler.refit(&mut pilot);
            sampler.add_paths(&mut pilot, team)?;
            sampler.set_pace(&mut pilot, team)?;
        }
        Ok(sampler)
    }

    /// Where the map fits only roughly, jumps can stick in its tails and paths cannot.
    fn add_paths(&mut self, pilot: &mut Pilot, team: &Team) -> Result<()> {
        if self.plan.frozen > 0 {
            (self.plan.frozen, self.plan.acceptance) = (0, 0.92);
            pilot.run(self, 100, true, team)?;
            self.refit(pilot);
        }
        Ok(())
    }

    fn set_pace(&mut self, pilot: &mut Pilot, team: &Team) -> Result<()> {
        pilot.clear();
        pilot.run(self, 100, false, team)?;
        self.plan.sticky = pilot.sticky_weight();
        self.pace = pilot.pace(self, self.equations.model, Some(self.move_cost()), team)?;
        Ok(())
    }

    /// Roughly the nanoseconds of one effective draw, as the pilot found it.
    pub fn work(&self) -> f64 {
        self.pace.time * self.move_cost()
    }

    fn move_cost(&self) -> f64 {
        let paths = if self.plan.frozen == 0 { 3.0 * (1.0 + self.plan.steps()) } else { 1.0 };
        paths * Self::evaluation_cost(&self.equations, &self.analysis)
    }

    fn place_modes(&mut self) {
        self.plan.modes = Mixture::new(self.modes.peaks().map(|peak| self.transport.whiten(peak)));
    }

    fn refit(&mut self, pilot: &mut Pilot) {
        let model = self.equations.model;
        self.transport = self.transport.refit(
            &pilot.columns()[..model.count()],
            &model.scales(),
            Worth::new(pilot.effective()),
        );
        self.plan.step = pilot.step();
        self.place_modes();
        for stream in &mut pilot.streams {
            self.transport.invert(&stream.x, &mut stream.state.position);
        }
    }

    fn target<'b>(&'b self, team: &'b Team) -> Target<'b> {
        let model = self.equations.model;
        Target {
            transport: &self.transport,
            rotation: self.rotation.as_ref(),
            team,
            current: Point::new(&self.equations, &self.analysis),
            trial: Point::new(&self.equations, &self.analysis),
            slopes: Slopes::new(),
            by_x: vec![0.0; model.count()],
            noise: vec![0.0; model.design.size()],
            rotated: Vec::new(),
        }
    }
}

impl Sampler for Marginal<'_> {
    fn schedule(&self) -> Schedule {
        let (moves, second_mode) = (self.pace.moves, self.modes.second());
        Schedule { name: "marginal", warmup: 25, moves, second_mode }
    }

    fn start(&self, mut rng: Rng, team: &Team) -> Result<State> {
        let d = self.transport.dimension();
        Ok(State::new(dispersed(&mut self.target(team), d, d, &mut rng), self.plan.step, rng))
    }

    fn kernel<'a>(&'a self, state: &State, team: &'a Team<'a>) -> Result<Box<dyn Kernel + 'a>> {
        Ok(Box::new(Walker::new(self.target(team), &self.plan, &state.position, team)?))
    }
}

struct Target<'a> {
    transport: &'a Transport,
    rotation: Option<&'a Rotation>,
    team: &'a Team<'a>,
    /// A rejection keeps its factor.
    current: Point<'a>,
    trial: Point<'a>,
    slopes: Slopes,
    by_x: Vec<f64>,
    noise: Vec<f64>,
    rotated: Vec<f32>,
}

impl Density for Target<'_> {
    fn evaluate(&mut self, position: &[f64], gradient: &mut [f64], need: Need) -> f64 {
        let log_jacobian = self.transport.forward(position, &mut self.trial.x, &mut self.slopes);
        let value = self.trial.log_density(&mut self.by_x, need, self.team);
        self.transport.pull_back(&self.slopes, &mut self.by_x, gradient);
        value + log_jacobian
    }

    fn keep(&mut self) {
        std::mem::swap(&mut self.current, &mut self.trial);
    }

    fn read(&mut self, state: &mut State, theta: &mut [f64], x: &mut [f64]) {
        x.copy_from_slice(&self.current.x);
        fill_normal(&mut state.rng, &mut self.noise);
        let (z, xi) = self.noise.split_at_mut(self.current.at.equations.layout.pattern.size());
        let fresh = (1.0 - PERSISTENCE * PERSISTENCE).sqrt();
        for (xi, last) in xi.iter_mut().zip(&state.noise) {
            *xi = PERSISTENCE * last + fresh * *xi;
        }
        xi[..].clone_into(&mut state.noise);
        self.current.direct.place(z, xi, theta);
        if let Some(rotation) = self.rotation {
            rotation.undo(&mut theta[..z.len()], &mut self.rotated);
        }
    }
}
