//! Markov chains whose stationary law is the posterior.
//!
//! A [`Sampler`] is tuned once, by a pilot run, and is read-only from then on. All that
//! distinguishes one chain from another is its [`State`].

mod auto;
mod blocked;
mod classic;
mod hmc;
mod marginal;
mod modes;
mod pilot;
mod transport;
mod walker;

pub use auto::choose;
pub use modes::SecondMode;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::math::random::Rng;
use crate::team::Team;

/// All of one chain's state. A kernel built from it continues the chain bit for bit.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct State {
    /// In the sampler's own coordinates.
    pub position: Vec<f64>,
    /// The step size while warming up, and how many times it has been adapted.
    pub step: f64,
    pub adapted: u32,
    /// The noise behind the last draw of β, where a sampler makes the next draw lean against it.
    pub noise: Vec<f64>,
    pub rng: Rng,
}

impl State {
    pub fn new(position: Vec<f64>, step: f64, rng: Rng) -> Self {
        Self { position, step, adapted: 0, noise: Vec::new(), rng }
    }
}

/// What the pilot decided about the length of a run.
#[derive(Debug, Clone, Copy)]
pub struct Schedule {
    pub name: &'static str,
    /// Draws that each chain discards, unless the user says otherwise.
    pub warmup: usize,
    /// Moves for each stored draw.
    pub moves: usize,
    pub second_mode: Option<SecondMode>,
}

pub trait Sampler: Send + Sync {
    fn schedule(&self) -> Schedule;

    /// A starting point, drawn more widely than the posterior.
    fn start(&self, rng: Rng, team: &Team) -> Result<State>;

    /// The working memory to advance one chain from `state`.
    fn kernel<'a>(&'a self, state: &State, team: &'a Team<'a>) -> Result<Box<dyn Kernel + 'a>>;
}

pub trait Kernel {
    /// Makes one move.
    fn advance(&mut self, state: &mut State, warming: bool) -> Result<Outcome>;

    /// Writes the model's `theta` and `x` for the current state.
    fn read(&mut self, state: &mut State, theta: &mut [f64], x: &mut [f64]);
}

/// How one move went.
#[derive(Debug, Clone, Copy, Default)]
pub struct Outcome {
    /// A Hamiltonian path left the region where its integrator is stable.
    pub divergent: bool,
    /// The probability with which a usual jump was accepted.
    pub jump_acceptance: Option<f64>,
    /// The log of the target over the jumps' proposal, up to a constant, where the move ended.
    pub weight: f64,
}
