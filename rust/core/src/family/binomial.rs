//! Events in trials, with any link.

use std::any::TypeId;
use std::marker::PhantomData;

use rand::RngExt;

use super::distribution::{Distribution, Draws, Observation, Observations};
use super::independent::Data;
use super::links::{Link, Logit};
use super::own::NoParameters;
use super::{Counts, Family, log_factorial};
use crate::error::Result;
use crate::math::random::{Rng, uniform};
use crate::spec;

pub struct Binomial<L>(PhantomData<L>);

/// A number of events.
#[inline]
pub fn draw(trials: f64, chance: f64, rng: &mut Rng) -> f64 {
    if trials == 1.0 && !chance.is_nan() {
        return f64::from(uniform(rng) < chance);
    }
    rand_distr::Binomial::new(trials as u64, chance).map_or(f64::NAN, |law| rng.sample(law) as f64)
}

/// Replaces each probability by the variance of its indicator.
pub fn indicator_variance(chances: &mut [f64]) {
    chances.iter_mut().for_each(|chance| *chance *= 1.0 - *chance);
}

impl<L: Link> Distribution for Binomial<L> {
    const DISCRETE: bool = true;
    const ADDITIVE: bool = true;

    fn family(spec: &mut spec::Family, rows: usize) -> Result<Box<dyn Family>> {
        Data::new(spec, rows, 1)?.family::<Self>(NoParameters)
    }

    fn new(_own: &[f64]) -> Self {
        Self(PhantomData)
    }

    fn is_possible(seen: Observation) -> bool {
        (0.0..=seen.trials).contains(&seen.y[0])
    }

    fn constant(seen: Observation) -> f64 {
        let (y, n) = (seen.y[0], seen.trials);
        match 0.0 < y && y < n {
            true => log_factorial(n) - log_factorial(y) - log_factorial(n - y),
            false => 0.0,
        }
    }

    #[inline(always)]
    fn log_density(&self, seen: Observation, eta: &[f64]) -> f64 {
        L::value(eta[0], seen.y[0], seen.trials)
    }

    #[inline(always)]
    fn score(&self, seen: Observation, eta: &[f64], by_eta: &mut [f64], _by_own: &mut [f64]) {
        by_eta[0] = L::score(eta[0], seen.y[0], seen.trials);
    }

    #[inline(always)]
    fn both(&self, seen: Observation, eta: &[f64], by_eta: &mut [f64], _: &mut [f64]) -> f64 {
        let (value, score) = L::value_and_score(eta[0], seen.y[0], seen.trials);
        by_eta[0] = score;
        value
    }

    #[inline(always)]
    fn curvature(&self, seen: Observation, eta: &[f64], out: &mut [f64]) {
        out[0] = L::curvature(eta[0], seen.y[0], seen.trials);
    }

    fn mean(at: Draws, out: &mut [f64]) {
        out.copy_from_slice(at.eta);
        L::invert(out);
    }

    fn variance(means: &mut [f64], _own: &[f64]) {
        indicator_variance(means);
    }

    fn link_variance(eta: &mut [f64], _own: &[f64]) {
        eta.fill(L::VARIANCE);
    }

    fn draw(at: Draws, trials: f64, noise: Option<&[f64]>, rng: &mut Rng, out: &mut [f64]) {
        if let Some(noise) = noise {
            let latent = at.eta.iter().zip(noise).map(|(eta, noise)| eta + noise);
            return out.iter_mut().zip(latent).for_each(|(out, z)| *out = f64::from(z > 0.0));
        }
        Self::mean(at, out);
        out.iter_mut().for_each(|out| *out = draw(trials, *out, rng));
    }

    fn counts(seen: Observations<'_>) -> Option<Counts<'_>> {
        let logit = TypeId::of::<L>() == TypeId::of::<Logit>();
        logit.then_some(Counts::Logit { events: seen.y, trials: seen.trials })
    }
}
