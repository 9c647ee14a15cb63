//! Moves on a density that is close to the standard normal.
//!
//! A [`jump`] proposes a point from a density like the target. A [`path`] is Hamiltonian. A [`hop`]
//! passes between modes. All end in a Metropolis test on the true density, so all leave that
//! density invariant.

mod hop;
mod jump;
mod path;
#[cfg(test)]
mod tests;

pub use hop::Mixture;

use super::{Kernel, Outcome, State};
use crate::error::{Result, invalid};
use crate::math::random::{Rng, fill_normal, log_uniform, uniform};
use crate::team::Team;

/// Two steps of this size make the longest usual path.
pub const MAX_STEP: f64 = 1.2;
/// The mean length of a path, in radians, unless the pilot lengthens it.
pub const PATH_LENGTH: f64 = 1.9;
pub const LEAPS: f64 = 0.08;
/// With more coordinates than this, jumps are seldom accepted.
pub const MAX_JUMPING: usize = 10;

/// What an evaluation must produce.
#[derive(Clone, Copy, PartialEq)]
pub enum Need {
    Value,
    Gradient,
    Both,
}

pub trait Density {
    /// The log density, or −∞ outside its support. Under [`Need::Gradient`] any finite value will
    /// do. The gradient need only cover the coordinates that paths move.
    fn evaluate(&mut self, position: &[f64], gradient: &mut [f64], need: Need) -> f64;

    /// Makes the point last evaluated the current one.
    fn keep(&mut self);

    /// Writes the model's `theta` and `x` at the current point.
    fn read(&mut self, state: &mut State, theta: &mut [f64], x: &mut [f64]);
}

/// The moves that make up one iteration.
#[derive(Debug, Clone)]
pub struct Plan {
    /// This many leading coordinates jump.
    pub jumping: usize,
    /// Paths move all but this many leading coordinates.
    pub frozen: usize,
    /// ρ. A little below zero, it offsets the correlation that rejections cause.
    pub persistence: f64,
    /// The share of jumps that leap, perhaps far into a tail.
    pub leaps: f64,
    pub step: f64,
    pub length: f64,
    /// The acceptance rate that the step is adapted to.
    pub acceptance: f64,
    /// The [`Outcome::weight`] above which jumps are hard to leave by.
    pub sticky: f64,
    pub modes: Option<Mixture>,
}

impl Plan {
    pub fn new(jumping: usize) -> Self {
        Self {
            jumping,
            frozen: jumping,
            persistence: -0.3,
            leaps: LEAPS,
            step: 0.7,
            length: PATH_LENGTH,
            acceptance: 0.8,
            sticky: f64::INFINITY,
            modes: None,
        }
    }

    /// The gradients that a usual path takes.
    pub fn steps(&self) -> f64 {
        (self.length / self.step).ceil()
    }

    /// Makes jumps more local if few were accepted, and bolder if most were.
    pub fn adapt_jumps(&mut self, accepted: f64) {
        let angle = self.persistence.acos() * (accepted / 0.4).clamp(0.3, 3.0);
        self.persistence = angle.min(if accepted > 0.55 { 1.875 } else { 1.571 }).cos();
    }
}

pub struct Walker<'a, D> {
    pub density: D,
    plan: &'a Plan,
    team: &'a Team<'a>,
    value: f64,
    gradient: Vec<f64>,
    trial: Vec<f64>,
    trial_gradient: Vec<f64>,
    momentum: Vec<f64>,
}

/// A position whose first `wide` coordinates are twice as dispersed as the posterior's, drawn
/// nearer to the centre for as long as the density rules it out.
pub fn dispersed(
    density: &mut impl Density,
    dimension: usize,
    wide: usize,
    rng: &mut Rng,
) -> Vec<f64> {
    let (mut position, mut gradient) = (vec![0.0; dimension], vec![0.0; dimension]);
    // The centre may lie on the edge of the support, so each attempt takes a new direction.
    for attempt in 0..60 {
        fill_normal(rng, &mut position);
        position[..wide].iter_mut().for_each(|w| *w = (2.0 * *w).clamp(-3.5, 3.5));
        position.iter_mut().for_each(|w| *w *= 0.8f64.powi(attempt));
        if density.evaluate(&position, &mut gradient, Need::Value).is_finite() {
            break;
        }
    }
    position
}

impl<'a, D: Density> Walker<'a, D> {
    pub fn new(density: D, plan: &'a Plan, position: &[f64], team: &'a Team<'a>) -> Result<Self> {
        let zeros = vec![0.0; position.len()];
        let (trial, momentum) = (position.to_vec(), zeros[plan.frozen..].to_vec());
        let (gradient, trial_gradient) = (zeros.clone(), zeros);
        let mut walker =
            Self { density, plan, team, value: 0.0, gradient, trial, trial_gradient, momentum };
        walker.value =
            walker.density.evaluate(position, &mut walker.gradient, Self::need(plan, position));
        team.check()?;
        walker.density.keep();
        walker.value.is_finite().then_some(walker).ok_or_else(|| {
            invalid!(
                "the posterior density is zero or not finite at every starting point that was tried"
            )
        })
    }

    fn need(plan: &Plan, position: &[f64]) -> Need {
        if plan.frozen < position.len() { Need::Both } else { Need::Value }
    }

    /// The Metropolis test for `trial`. Returns the probability of acceptance.
    fn decide(&mut self, state: &mut State, value: f64, log_ratio: f64) -> f64 {
        if !log_ratio.is_finite() {
            return 0.0;
        }
        if log_uniform(&mut state.rng) < log_ratio {
            self.accept(state, value);
        }
        log_ratio.min(0.0).exp()
    }

    /// Moves to `trial`, which was the last point evaluated.
    fn accept(&mut self, state: &mut State, value: f64) {
        self.value = value;
        self.density.keep();
        std::mem::swap(&mut state.position, &mut self.trial);
        std::mem::swap(&mut self.gradient, &mut self.trial_gradient);
    }

    /// The log density at `trial`, with the gradient if a path will need it.
    fn evaluate_trial(&mut self) -> f64 {
        let need = Self::need(self.plan, &self.trial);
        self.density.evaluate(&self.trial, &mut self.trial_gradient, need)
    }
}

impl<D: Density> Kernel for Walker<'_, D> {
    fn advance(&mut self, state: &mut State, warming: bool) -> Result<Outcome> {
        let mut outcome = Outcome::default();
        if let Some(modes) = &self.plan.modes {
            self.hop(state, modes);
        }
        if self.plan.jumping > 0 {
            outcome.jump_acceptance = self.jump(state);
        }
        if self.plan.frozen > 0 {
            outcome.weight = self.loosen(state)?;
        }
        if !self.momentum.is_empty() {
            // An occasional short step frees a chain from a corner where the usual one always fails.
            let usual = if uniform(&mut state.rng) < 0.03 { 0.3 } else { 1.0 } * self.plan.step;
            let accepted;
            (accepted, outcome.divergent) =
                self.path(state, if warming { state.step } else { usual }, warming)?;
            if let Some(accepted) = accepted.filter(|_| warming) {
                let gain = 1.5 / (1.0 + f64::from(state.adapted)).powf(0.6);
                state.step = (state.step * (gain * (accepted - self.plan.acceptance)).exp())
                    .clamp(1e-7, MAX_STEP);
                // While every path fails, the step is far too long and must keep falling fast.
                state.adapted += u32::from(accepted > 0.01);
            }
        }
        self.team.check().map(|()| outcome)
    }

    fn read(&mut self, state: &mut State, theta: &mut [f64], x: &mut [f64]) {
        self.density.read(state, theta, x);
    }
}
