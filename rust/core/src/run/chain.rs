//! One chain: where it stands, and what it has produced since it was last taken up.

use super::{Effects, Tuned};
use crate::error::{Result, invalid, require};
use crate::parameters::Parameters;
use crate::sampler::State;
use crate::spec::sampling::{Advanced, Position};
use crate::team::Team;

/// Draws between updates of the progress count, when draws are quick.
const REPORT_EVERY: usize = 16;

#[derive(Debug, Clone, PartialEq)]
pub struct Chain {
    state: State,
    /// Draws made so far, those of the warm-up included.
    iterations: usize,
    /// The reported parameters, one draw after another.
    pub draws: Vec<f64>,
    /// The divergent moves behind each draw.
    pub divergent: Vec<u32>,
    pub effects: Effects,
}

impl Chain {
    pub fn new(state: State, effects: Effects) -> Self {
        Self { state, iterations: 0, draws: Vec::new(), divergent: Vec::new(), effects }
    }

    /// Takes up a chain where [`Self::suspend`] left it.
    pub fn resume(from: &Position, tuned: &Tuned, stride: Option<usize>) -> Result<Self> {
        let effects = Effects::resume(from, tuned.model.design.effects(), stride)?;
        let state: State = postcard::from_bytes(&from.state)
            .map_err(|_| invalid!("a chain's saved state cannot be read"))?;
        require!(
            state.position.len() == tuned.dimension,
            "a chain's saved state is of another sampler"
        );
        Ok(Self { iterations: from.iterations, ..Self::new(state, effects) })
    }

    pub fn suspend(self) -> Advanced {
        let Self { state, iterations, draws, divergent, effects } = self;
        let state = postcard::to_allocvec(&state).expect("a state is plain numbers");
        let Effects { count, means, squares, draws: effect_draws, .. } = effects;
        let position = Position {
            state,
            iterations,
            count,
            effect_means: means.into(),
            effect_squares: squares.into(),
        };
        Advanced { position, draws, divergent, effect_draws }
    }

    /// Warms up and then draws, until it has made `until` iterations of both kinds in all.
    ///
    /// An error can leave the state between two moves of a draw, so it consumes the chain.
    pub fn run(mut self, tuned: &Tuned, until: usize, team: &Team) -> Result<Self> {
        let Tuned { model, sampler, schedule, settings, order, .. } = tuned;
        let mut kernel = sampler.kernel(&self.state, team)?;
        while self.iterations < schedule.warmup.min(until) {
            for _ in 0..schedule.moves {
                kernel.advance(&mut self.state, true)?;
            }
            self.iterations += 1;
            team.control.count(1);
        }
        let mut room = Vec::new();
        let (mut theta, mut x) = (vec![0.0; model.design.size()], model.start());
        let batch = if model.design.rows < 100_000 { REPORT_EVERY } else { 1 };
        let mut reported = self.iterations;
        self.effects.reserve(until.saturating_sub(self.iterations));
        while self.iterations < until {
            let mut divergent = 0;
            for _ in 0..schedule.moves.saturating_mul(settings.thin) {
                divergent += u32::from(kernel.advance(&mut self.state, false)?.divergent);
            }
            kernel.read(&mut self.state, &mut theta, &mut x);
            model.to_effects(&mut theta);
            let (effects, beta) = theta.split_at_mut(model.design.effects());
            self.draws.extend_from_slice(beta);
            let first = self.draws.len();
            model.report(&x, &mut self.draws);
            if let Some(order) = order {
                order.restore(effects, &mut self.draws[first..], &mut room);
            }
            self.effects.record(effects);
            self.divergent.push(divergent);
            self.iterations += 1;
            if self.iterations >= until.min(reported + batch) {
                team.control.count(self.iterations - reported);
                reported = self.iterations;
            }
        }
        Ok(self)
    }
}
