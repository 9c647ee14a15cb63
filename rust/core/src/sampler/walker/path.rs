//! Hamiltonian paths. One follows the standard normal's part exactly, as a rotation, and is kicked
//! by the remainder.
//!
//! A path that meets more curvature than its step can follow is taken again with shorter steps, the
//! more likely the more its energy changed. The Metropolis test allows for the chance of choosing
//! the same step on the way back: a delayed rejection, as in Modi, Barnett and Carpenter (2024).

use super::{Density, Need, PATH_LENGTH, Walker};
use crate::error::Result;
use crate::math::random::{fill_normal, log_uniform, uniform};
use crate::math::{dot, vectorised};
use crate::sampler::State;

const MAX_STEPS_PER_RADIAN: f64 = 64.0;
const DIVERGENT_ENERGY: f64 = 1000.0;
/// A path that changes the energy by this much is as likely to be taken again as not.
const DOUBTFUL_ENERGY: f64 = 2.5;
/// The pieces into which each attempt cuts the usual step.
const PIECES: [usize; 4] = [1, 4, 16, 64];

#[derive(Clone, Copy)]
struct Course {
    steps: usize,
    step: f64,
}

enum End {
    /// With the log density there, and the fall in energy. Both are −∞ if the path flew off.
    Reached { value: f64, gain: f64 },
    /// The edge of the support, after so many steps. That is an ordinary rejection.
    Edge(usize),
}

impl End {
    /// The probability of another attempt, which is the same in both directions.
    fn doubt(&self) -> f64 {
        match self {
            Self::Reached { gain, .. } => 1.0 / (1.0 + (DOUBTFUL_ENERGY / gain).powi(4)),
            Self::Edge(_) => 0.0,
        }
    }
}

impl<D: Density> Walker<'_, D> {
    /// Returns the probability of acceptance, if that says anything of the step, and whether the
    /// path diverged. While `warming` there is one attempt, since it is the step that must change.
    pub(super) fn path(
        &mut self,
        state: &mut State,
        step: f64,
        warming: bool,
    ) -> Result<(Option<f64>, bool)> {
        // A long path could turn some coordinate full circle, so its length varies more.
        let jitter = if self.plan.length > PATH_LENGTH { 1.0 } else { 0.4 };
        let length = self.plan.length * (1.0 + jitter * (uniform(&mut state.rng) - 0.5));
        let steps = (length / step).min(MAX_STEPS_PER_RADIAN * length).ceil();
        let course = Course { steps: steps as usize, step: step.min(length / steps) };
        let (launch, mut divergent, mut log_chance) = (state.rng.clone(), false, 0.0);
        for (attempt, pieces) in PIECES.into_iter().enumerate() {
            // Every attempt has the same momentum.
            let mut again = launch.clone();
            fill_normal(if attempt == 0 { &mut state.rng } else { &mut again }, &mut self.momentum);
            self.trial.copy_from_slice(&state.position);
            self.trial_gradient.copy_from_slice(&self.gradient);
            let end = self.follow(self.value, course, pieces)?;
            let (value, gain) = match end {
                // A path that took several steps to reach the edge would reach it with shorter ones.
                End::Edge(taken) => return Ok(((taken <= 2).then_some(0.0), false)),
                End::Reached { value, gain } => (value, gain),
            };
            divergent = gain < -DIVERGENT_ENERGY;
            if !warming && uniform(&mut state.rng) < end.doubt() {
                log_chance += end.doubt().ln();
            } else if attempt == 0 {
                return Ok((Some(self.decide(state, value, gain)), divergent));
            } else {
                let needed = log_uniform(&mut state.rng) + log_chance - gain;
                if self.doubted_backwards(value, course, &PIECES[..attempt], needed)? {
                    self.accept(state, value);
                }
                break;
            }
        }
        Ok((None, divergent))
    }

    /// Whether the log of the chance to pass over the `earlier` attempts, from `trial` with its
    /// momentum reversed, exceeds `needed`. If so, `trial` is again the last point evaluated.
    fn doubted_backwards(
        &mut self,
        value: f64,
        course: Course,
        earlier: &[usize],
        mut needed: f64,
    ) -> Result<bool> {
        let (position, gradient) = (self.trial.clone(), self.trial_gradient.clone());
        let momentum: Vec<f64> = self.momentum.iter().map(|p| -p).collect();
        for &pieces in earlier {
            if needed >= 0.0 {
                return Ok(false);
            }
            self.momentum.copy_from_slice(&momentum);
            needed -= self.follow(value, course, pieces)?.doubt().ln();
            self.trial.copy_from_slice(&position);
            self.trial_gradient.copy_from_slice(&gradient);
        }
        Ok(needed < 0.0 && self.evaluate_trial().is_finite())
    }

    /// Moves `trial` and the momentum along a course, from where the log density is `value`.
    fn follow(&mut self, mut value: f64, course: Course, pieces: usize) -> Result<End> {
        const FLOWN: End = End::Reached { value: f64::NEG_INFINITY, gain: f64::NEG_INFINITY };
        let (steps, step) = (course.steps * pieces, course.step / pieces as f64);
        let (sin, cos) = step.sin_cos();
        let energy = 0.5 * dot(&self.momentum, &self.momentum) - value;
        for taken in 1..=steps {
            self.team.check()?;
            self.kick_and_turn(if taken == 1 { 0.5 * step } else { step }, sin, cos);
            let need = if taken == steps { Need::Both } else { Need::Gradient };
            value = self.density.evaluate(&self.trial, &mut self.trial_gradient, need);
            if !value.is_finite() {
                let speed = 0.5 * dot(&self.momentum, &self.momentum) - self.momentum.len() as f64;
                return Ok(if speed <= DIVERGENT_ENERGY { End::Edge(taken) } else { FLOWN });
            }
        }
        self.kick_and_turn(0.5 * step, 0.0, 1.0);
        let gain = energy - (0.5 * dot(&self.momentum, &self.momentum) - value);
        Ok(if gain.is_nan() { FLOWN } else { End::Reached { value, gain } })
    }

    fn kick_and_turn(&mut self, kick: f64, sin: f64, cos: f64) {
        let first = self.plan.frozen;
        let (position, gradient) = (&mut self.trial[first..], &self.trial_gradient[first..]);
        let momentum = &mut self.momentum[..];
        vectorised!({
            for ((w, momentum), gradient) in position.iter_mut().zip(momentum).zip(gradient) {
                let kicked = *momentum + kick * (gradient + *w);
                *momentum = cos * kicked - sin * *w;
                *w = cos * *w + sin * kicked;
            }
        })
    }
}
