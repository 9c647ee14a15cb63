//! Normal responses with the mean η. The own parameter is the variance.
//!
//! Unless some are censored, they are fitted as a [`Gaussian`], whose residuals may be correlated.

use super::distribution::{Distribution, Draws, Observation};
use super::independent::Data;
use super::own::Dispersion;
use super::{Family, Gaussian};
use crate::error::Result;
use crate::math::elementary::log;
use crate::math::normal::{FAR, LOG_ROOT_TAU, interval, interval_curvature, log_density};
use crate::math::random::{Rng, normal};
use crate::spec::{self, check};

/// In sds. The density at the middle times the width is more accurate below this than a difference.
const NARROW: f64 = 1e-6;

pub struct Normal {
    /// One over the sd.
    root: f64,
    log_root: f64,
}

pub fn censored(spec: &mut spec::Family, rows: usize) -> Result<Box<dyn Family>> {
    let variance = Dispersion::diagonal(check::given("covariance", &mut spec.covariance)?, rows)?;
    Data::new(spec, rows, 1)?.family::<Normal>(variance)
}

impl Normal {
    #[inline(always)]
    fn standardised(&self, lower: f64, upper: f64, eta: f64) -> (f64, f64) {
        (((lower - eta) * self.root).max(-FAR), ((upper - eta) * self.root).min(FAR))
    }

    /// The derivatives by η and by the variance, from the standardised residual's two moments.
    #[inline(always)]
    fn slopes(&self, z: f64, square: f64) -> (f64, f64) {
        (z * self.root, (square - 1.0) * (0.5 * self.root * self.root))
    }
}

impl Distribution for Normal {
    const OWN: Option<usize> = Some(1);
    const DISCRETE: bool = false;
    const CENSORABLE: bool = true;
    const NEEDS_NOISE: bool = true;

    fn family(spec: &mut spec::Family, rows: usize) -> Result<Box<dyn Family>> {
        Ok(Box::new(Gaussian::new(spec, rows)?))
    }

    #[inline(always)]
    fn new(own: &[f64]) -> Self {
        Self { root: 1.0 / own[0].sqrt(), log_root: -0.5 * log(own[0]) }
    }

    fn is_possible(seen: Observation) -> bool {
        seen.trials == 1.0
    }

    fn constant(_seen: Observation) -> f64 {
        -LOG_ROOT_TAU
    }

    #[inline(always)]
    fn log_density(&self, seen: Observation, eta: &[f64]) -> f64 {
        let z = (seen.y[0] - eta[0]) * self.root;
        self.log_root - 0.5 * z * z
    }

    #[inline(always)]
    fn score(&self, seen: Observation, eta: &[f64], by_eta: &mut [f64], by_own: &mut [f64]) {
        let z = (seen.y[0] - eta[0]) * self.root;
        let slopes = self.slopes(z, z * z);
        (by_eta[0], by_own[0]) = (slopes.0, by_own[0] + slopes.1);
    }

    #[inline(always)]
    fn curvature(&self, _seen: Observation, _eta: &[f64], out: &mut [f64]) {
        out[0] = self.root * self.root;
    }

    #[inline(always)]
    fn interval(&self, lower: f64, upper: f64, eta: f64) -> [f64; 3] {
        let ((a, b), width) = (self.standardised(lower, upper, eta), (upper - lower) * self.root);
        let (found, middle, narrow) = (interval(a, b), a + 0.5 * width, width < NARROW);
        let slopes = self.slopes(
            if narrow { middle } else { found.lower - found.upper },
            if narrow { middle * middle } else { 1.0 + a * found.lower - b * found.upper },
        );
        let sliver = log_density(middle) + log(width);
        [if narrow { sliver } else { found.log }, slopes.0, slopes.1]
    }

    fn interval_curvature(&self, lower: f64, upper: f64, eta: f64) -> f64 {
        let (a, b) = self.standardised(lower, upper, eta);
        // The truncated variance is at most (b − a)²/4, and is lost in rounding when that is tiny.
        self.root * self.root * if b - a < 1e-3 { 1.0 } else { interval_curvature(a, b) }
    }

    fn mean(at: Draws, out: &mut [f64]) {
        out.copy_from_slice(at.eta);
    }

    fn variance(means: &mut [f64], own: &[f64]) {
        means.iter_mut().zip(own).for_each(|(out, variance)| *out = *variance);
    }

    fn link_variance(eta: &mut [f64], own: &[f64]) {
        Self::variance(eta, own);
    }

    fn draw(at: Draws, _trials: f64, noise: Option<&[f64]>, rng: &mut Rng, out: &mut [f64]) {
        match noise {
            Some(noise) => out.copy_from_slice(noise),
            None => out.fill_with(|| normal(rng)),
        }
        for ((out, eta), variance) in out.iter_mut().zip(at.eta).zip(at.own) {
            *out = eta + variance.sqrt() * *out;
        }
    }
}
