//! Gamma responses with the mean μ = e^η and the variance μ²/k. The own parameter is the shape k.
//!
//! With d = log(y/μ), a row gives k log k − k − log Γ(k) − k (e^d − 1 − d) − log y. The first three
//! terms come from Stirling's remainder, so that nothing cancels when k is large.

use std::f64::consts::TAU;

use rand::RngExt;

use super::Family;
use super::distribution::{Distribution, Draws, Observation};
use super::independent::Data;
use super::own::Reciprocal;
use super::stirling::remainder;
use crate::error::Result;
use crate::math::elementary::{exp, exp_m1, log};
use crate::math::random::Rng;
use crate::spec;

pub struct Gamma {
    shape: f64,
    /// k log k − k − log Γ(k), and its derivative.
    peak: (f64, f64),
}

/// ψ′(z), by its recurrence and then its asymptotic series.
fn trigamma(z: f64) -> f64 {
    let near: f64 = (0..16).map(|j| (z + f64::from(j)).powi(-2)).sum();
    let r = 1.0 / (z + 16.0);
    let s = r * r;
    near + r * (1.0 + 0.5 * r + s * (1.0 / 6.0 - s * (1.0 / 30.0 - s * (1.0 / 42.0 - s / 30.0))))
}

impl Distribution for Gamma {
    const OWN: Option<usize> = Some(1);
    const DISCRETE: bool = false;

    fn family(spec: &mut spec::Family, rows: usize) -> Result<Box<dyn Family>> {
        Data::new(spec, rows, 1)?.family::<Self>(Reciprocal::new(spec, rows)?)
    }

    fn new(own: &[f64]) -> Self {
        let (shape, remainder) = (own[0], remainder(own[0]));
        Self { shape, peak: (0.5 * (shape / TAU).ln() - remainder.0, -remainder.1) }
    }

    fn is_possible(seen: Observation) -> bool {
        seen.y[0] >= f64::MIN_POSITIVE && seen.trials == 1.0
    }

    fn constant(seen: Observation) -> f64 {
        -seen.y[0].ln()
    }

    #[inline(always)]
    fn log_density(&self, seen: Observation, eta: &[f64]) -> f64 {
        let gap = log(seen.y[0]) - eta[0];
        self.peak.0 - self.shape * (exp_m1(gap) - gap)
    }

    #[inline(always)]
    fn score(&self, seen: Observation, eta: &[f64], by_eta: &mut [f64], by_own: &mut [f64]) {
        let gap = log(seen.y[0]) - eta[0];
        by_eta[0] = self.shape * exp_m1(gap);
        by_own[0] += self.peak.1 - (exp_m1(gap) - gap);
    }

    #[inline(always)]
    fn curvature(&self, seen: Observation, eta: &[f64], out: &mut [f64]) {
        out[0] = self.shape * exp(log(seen.y[0]) - eta[0]);
    }

    fn mean(at: Draws, out: &mut [f64]) {
        at.exp(out);
    }

    fn variance(means: &mut [f64], own: &[f64]) {
        means.iter_mut().zip(own).for_each(|(mean, shape)| *mean *= *mean / shape);
    }

    /// The variance of log y.
    fn link_variance(eta: &mut [f64], own: &[f64]) {
        eta.iter_mut().zip(own).for_each(|(out, &shape)| *out = trigamma(shape));
    }

    /// A small shape can give less than the least positive number, which then stands for it.
    fn draw(at: Draws, _trials: f64, _noise: Option<&[f64]>, rng: &mut Rng, out: &mut [f64]) {
        for ((out, eta), &shape) in out.iter_mut().zip(at.eta).zip(at.own) {
            let law = rand_distr::Gamma::new(shape, 1.0 / shape);
            let value = eta.exp() * law.map_or(f64::NAN, |law| rng.sample(law));
            *out = value.clamp(f64::MIN_POSITIVE, f64::INFINITY);
        }
    }
}
