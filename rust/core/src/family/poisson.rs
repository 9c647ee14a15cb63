//! Poisson counts with the mean e^η. Once rows are merged, `trials` is how many a row stands for.

use rand::RngExt;

use super::distribution::{Distribution, Draws, Observation, Observations};
use super::independent::Data;
use super::kernels::weighted_total;
use super::own::NoParameters;
use super::stirling::{HUGE_COUNT, at_mean};
use super::{Counts, Family, Rows, log_factorial};
use crate::error::Result;
use crate::math::elementary::exp;
use crate::math::random::Rng;
use crate::math::{dot, sum};
use crate::spec;

/// If some count is `HUGE`, each log density is measured from its greatest value.
pub struct Poisson<const HUGE: bool = false>;

/// A rate too large to draw from has a negligible relative spread, and so stands for its draw.
#[inline]
pub fn draw(rate: f64, rng: &mut Rng) -> f64 {
    rand_distr::Poisson::new(rate).map_or(rate, |law| rng.sample(law))
}

/// The variance on the log scale of a lognormal that has the mean e^η and the variance μ + αμ².
pub fn log_variance(eta: f64, alpha: f64) -> f64 {
    ((-eta).exp() + alpha).ln_1p()
}

/// A log density less its greatest value, and its score.
fn centred(y: f64, eta: f64) -> (f64, f64) {
    let gap = eta - y.ln();
    let excess = if y > 0.0 { y * gap.min(600.0).exp_m1() } else { exp(eta) };
    (if y > 0.0 { y * gap - excess } else { -excess }, -excess)
}

impl<const HUGE: bool> Distribution for Poisson<HUGE> {
    const DISCRETE: bool = true;
    const ADDITIVE: bool = !HUGE;

    fn family(spec: &mut spec::Family, rows: usize) -> Result<Box<dyn Family>> {
        let data = Data::new(spec, rows, 1)?;
        match data.response.iter().any(|&y| y > HUGE_COUNT) {
            true => data.family::<Poisson<true>>(NoParameters),
            false => data.family::<Poisson<false>>(NoParameters),
        }
    }

    fn new(_own: &[f64]) -> Self {
        Self
    }

    fn is_possible(seen: Observation) -> bool {
        seen.y[0] >= 0.0 && seen.trials == 1.0
    }

    fn constant(seen: Observation) -> f64 {
        if HUGE { at_mean(seen.y[0]) } else { -log_factorial(seen.y[0]) }
    }

    #[inline(always)]
    fn log_density(&self, seen: Observation, eta: &[f64]) -> f64 {
        let (y, eta) = (seen.y[0], eta[0]);
        if HUGE { centred(y, eta).0 } else { y * eta - seen.trials * exp(eta) }
    }

    #[inline(always)]
    fn score(&self, seen: Observation, eta: &[f64], by_eta: &mut [f64], _by_own: &mut [f64]) {
        let (y, eta) = (seen.y[0], eta[0]);
        by_eta[0] = if HUGE { centred(y, eta).1 } else { y - seen.trials * exp(eta) };
    }

    #[inline(always)]
    fn curvature(&self, seen: Observation, eta: &[f64], out: &mut [f64]) {
        out[0] = seen.trials * exp(eta[0]);
    }

    fn mean(at: Draws, out: &mut [f64]) {
        at.exp(out);
    }

    fn variance(_means: &mut [f64], _own: &[f64]) {}

    fn link_variance(eta: &mut [f64], _own: &[f64]) {
        eta.iter_mut().for_each(|eta| *eta = log_variance(*eta, 0.0));
    }

    fn draw(at: Draws, _trials: f64, _noise: Option<&[f64]>, rng: &mut Rng, out: &mut [f64]) {
        out.iter_mut().zip(at.eta).for_each(|(out, eta)| *out = draw(eta.exp(), rng));
    }

    fn counts(seen: Observations<'_>) -> Option<Counts<'_>> {
        Some(Counts::Poisson { counts: seen.y, copies: seen.trials })
    }

    fn total(&self, seen: Observations, rows: Rows) -> f64 {
        if HUGE {
            return weighted_total(self, seen, std::iter::repeat(1.0), rows);
        }
        // A row's curvature is its mean.
        self.curvatures(seen, rows.eta, rows.score);
        let value = if rows.with_value { dot(seen.y, rows.eta) - sum(rows.score) } else { 0.0 };
        rows.score.iter_mut().zip(seen.y).for_each(|(score, y)| *score = y - *score);
        value
    }
}
