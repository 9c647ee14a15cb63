//! Jumps: w′ = ρw + √(1 − ρ²)·s·ξ, with s drawn so that the proposal is reversible for a
//! multivariate t.
//!
//! A chain that reaches a point where the target far outweighs that t would reject jumps for a long
//! time. There, and only there, it also makes local moves.

use std::f64::consts::{PI, TAU};

use super::{Density, Walker};
use crate::error::Result;
use crate::math::dot;
use crate::math::random::{Rng, chi_squared, normal, uniform};
use crate::sampler::State;

/// The degrees of freedom of the t that most jumps suit.
const USUAL_DF: f64 = 40.0;

/// The local moves that a chain makes for each unit by which its log weight exceeds the plan's.
const LOCAL_MOVES: [usize; 4] = [4, 8, 16, 32];

/// A proposal that is reversible for a multivariate t. Returns the log of the Hastings ratio.
fn turn(w: &mut [f64], df: f64, persistence: f64, rng: &mut Rng) -> f64 {
    let (shape, before) = (df + w.len() as f64, df + dot(w, w));
    let scale = ((1.0 - persistence * persistence) * before / chi_squared(shape, rng)).sqrt();
    w.iter_mut().for_each(|w| *w = persistence * *w + scale * normal(rng));
    0.5 * shape * ((df + dot(w, w)) / before).ln()
}

/// A fresh proposal in which each coordinate is normal or, now and then, a wide Cauchy draw.
fn leap(w: &mut [f64], rng: &mut Rng) -> f64 {
    let (share, width) = (1.0 / (1.0 + w.len() as f64), 2.0);
    let log_density = |w: f64| {
        let usual = (-0.5 * w * w).exp() / TAU.sqrt();
        ((1.0 - share) * usual + share * width / (PI * (width * width + w * w))).ln()
    };
    let redraw = |w: &mut f64| {
        let before = log_density(*w);
        *w = if uniform(rng) < share { width * normal(rng) / normal(rng) } else { normal(rng) };
        before - log_density(*w)
    };
    w.iter_mut().map(redraw).sum()
}

impl<D: Density> Walker<'_, D> {
    /// Returns the probability of acceptance, unless the jump was a leap.
    pub(super) fn jump(&mut self, state: &mut State) -> Option<f64> {
        self.trial.copy_from_slice(&state.position);
        let (w, rng) = (&mut self.trial[..self.plan.jumping], &mut state.rng);
        // Most jumps suit a good fit. The others reach into a tail that it underweights.
        let kind = uniform(rng) - self.plan.leaps;
        let correction = match kind {
            ..0.0 => leap(w, rng),
            ..0.04 => turn(w, 3.0, self.plan.persistence.max(0.9), rng),
            _ => turn(w, USUAL_DF, self.plan.persistence, rng),
        };
        let value = self.evaluate_trial();
        Some(self.decide(state, value, value - self.value + correction)).filter(|_| kind >= 0.0)
    }

    /// The log of the target over the density that the moves suit.
    fn weight(&self, position: &[f64], value: f64) -> f64 {
        let (w, rest) = position.split_at(self.plan.jumping);
        let shape = USUAL_DF + w.len() as f64;
        value + 0.5 * (shape * (dot(w, w) / USUAL_DF).ln_1p() + dot(rest, rest))
    }

    /// Makes local moves within each set {weight > level} that holds the chain, and returns its
    /// weight. As no move leaves its set, each leaves the target invariant. They bring the chain to
    /// the set's edge, where most of its mass is and from where a jump can leave.
    pub(super) fn loosen(&mut self, state: &mut State) -> Result<f64> {
        let mut weight = self.weight(&state.position, self.value);
        for (above, moves) in LOCAL_MOVES.into_iter().enumerate().rev() {
            let level = self.plan.sticky + above as f64;
            for _ in 0..if weight > level { moves } else { 0 } {
                self.team.check()?;
                self.trial.copy_from_slice(&state.position);
                let (w, rng) = (&mut self.trial[..self.plan.jumping], &mut state.rng);
                let angle = (-2.5 * uniform(rng)).exp();
                let correction = turn(w, 3.0, angle.cos(), rng);
                let value = self.evaluate_trial();
                if self.weight(&self.trial, value) > level {
                    self.decide(state, value, value - self.value + correction);
                    weight = self.weight(&state.position, self.value);
                }
            }
        }
        Ok(weight)
    }
}
