//! Negative binomial counts with mean μ = e^η and variance μ + αμ².
//!
//! With the shape φ = 1/α, a row gives yη − (y + φ) log(1 + αμ) + Σ_{j<y} log(1 + jα) − log y!.
//! In this form nothing cancels as α goes to zero. Huge counts take a slower form.

use rand::RngExt;
use rand_distr::Gamma;

use super::distribution::{Distribution, Draws, Observation, Observations};
use super::independent::Data;
use super::kernels::weighted_total;
use super::links::logistic_density;
use super::own::Dispersion;
use super::stirling::{HUGE_COUNT, SERIES_FROM, at_mean, remainder, series};
use super::{BATCH, Family, Rows, log_factorial, poisson, whole_number};
use crate::error::Result;
use crate::math::elementary::{exp, log1p};
use crate::math::random::Rng;
use crate::math::{sum, vectorised};
use crate::spec;

/// The sum over j comes from a table up to this count, and from Stirling's series beyond it.
const TABLE: usize = SERIES_FROM;

/// The own parameter α is the variance of a gamma multiplier of the mean. `HUGE` says whether
/// some count is.
pub struct NegativeBinomial<const HUGE: bool = false> {
    alpha: f64,
    log_alpha: f64,
    shape: f64,
    /// For each count y, Σ_{j<y} log(1 + jα) and its derivative by log α.
    rising: [(f64, f64); TABLE + 1],
    /// log(1 + jα) where the table ends.
    next: f64,
    /// Stirling's remainder where the table ends; or if `HUGE`, at φ.
    remainder: (f64, f64),
}

/// The whole log density of one count, its derivative by η, and that by log α. This is the
/// saddle-point form (Loader 2000), in which nothing of the size of y is subtracted.
fn whole(y: f64, eta: f64, shape: f64, at_shape: (f64, f64)) -> (f64, f64, f64) {
    let mean = exp(eta);
    let gap = (y - mean) / (shape + mean);
    let ratio = ((y + shape) / (shape + mean)).ln() - (eta - 708.0).max(0.0);
    let ratio = if gap > -0.5 { gap.ln_1p() } else { ratio };
    let at_total = remainder(y + shape);
    let mut value = shape * ratio;
    if y > 0.0 {
        let other = -shape * gap / y;
        value += y * if other > -0.5 { other.ln_1p() } else { ratio + eta - y.ln() };
        value += at_mean(y) - 0.5 * (y / shape).ln_1p() + at_total.0 - at_shape.0;
    }
    (value, shape * gap, -shape * (ratio - gap + at_total.1 - at_shape.1))
}

impl<const HUGE: bool> NegativeBinomial<HUGE> {
    /// The terms in η, their derivative by η, and that by log α.
    #[inline(always)]
    fn leading(&self, y: f64, eta: f64) -> (f64, f64, f64) {
        let excess = exp(eta + self.log_alpha);
        // The second part restores what `exp` holds back at the very top.
        let growth = log1p(excess) + (eta + self.log_alpha - 708.0).max(0.0);
        let pull = (y + self.shape) * (excess / (1.0 + excess));
        (y * eta - (y + self.shape) * growth, y - pull, self.shape * growth - pull)
    }

    /// The part of the sum over j that lies beyond the table, and its derivative by log α.
    #[inline(always)]
    fn beyond(&self, y: f64) -> (f64, f64) {
        let (base, extra) = (self.shape + TABLE as f64, (y - TABLE as f64).max(0.0));
        let (growth, at_end) = (log1p(extra / base), series(base + extra));
        let (value, slope) = (at_end.0 - self.remainder.0, at_end.1 - self.remainder.1);
        (
            (base + extra - 0.5) * growth + extra * (self.next - 1.0) + value,
            extra - self.shape * (growth + slope),
        )
    }

    /// The log density, its derivative by η, and that by log α.
    #[inline(always)]
    fn terms(&self, y: f64, eta: f64) -> (f64, f64, f64) {
        if HUGE {
            return whole(y, eta, self.shape, self.remainder);
        }
        let (own, rising) = (self.leading(y, eta), self.rising[whole_number(y).min(TABLE)]);
        let beyond = if y > TABLE as f64 { self.beyond(y) } else { (0.0, 0.0) };
        (own.0 + rising.0 + beyond.0, own.1, own.2 + rising.1 + beyond.1)
    }
}

impl<const HUGE: bool> Distribution for NegativeBinomial<HUGE> {
    const OWN: Option<usize> = Some(1);
    const DISCRETE: bool = true;

    fn family(spec: &mut spec::Family, rows: usize) -> Result<Box<dyn Family>> {
        let data = Data::new(spec, rows, 1)?;
        let alpha = Dispersion::new(spec, rows)?;
        match data.response.iter().any(|&y| y > HUGE_COUNT) {
            true => data.family::<NegativeBinomial<true>>(alpha),
            false => data.family::<NegativeBinomial<false>>(alpha),
        }
    }

    fn new(own: &[f64]) -> Self {
        let (alpha, shape) = (own[0], 1.0 / own[0]);
        let [mut values, mut slopes] = [[0.0; TABLE]; 2];
        vectorised!({
            for ((value, slope), j) in values.iter_mut().zip(&mut slopes).zip(1..=TABLE as i32) {
                let step = f64::from(j) * alpha;
                (*value, *slope) = (log1p(step), step / (1.0 + step));
            }
        });
        let mut rising = [(0.0, 0.0); TABLE + 1];
        for j in 1..TABLE {
            rising[j + 1] = (rising[j].0 + values[j - 1], rising[j].1 + slopes[j - 1]);
        }
        let remainder = if HUGE { remainder(shape) } else { series(shape + TABLE as f64) };
        Self { alpha, log_alpha: alpha.ln(), shape, rising, next: values[TABLE - 1], remainder }
    }

    fn is_possible(seen: Observation) -> bool {
        seen.y[0] >= 0.0 && seen.y[0].fract() == 0.0 && seen.trials == 1.0
    }

    fn constant(seen: Observation) -> f64 {
        if HUGE { 0.0 } else { -log_factorial(seen.y[0]) }
    }

    #[inline(always)]
    fn log_density(&self, seen: Observation, eta: &[f64]) -> f64 {
        self.terms(seen.y[0], eta[0]).0
    }

    fn score(&self, seen: Observation, eta: &[f64], by_eta: &mut [f64], by_own: &mut [f64]) {
        self.both(seen, eta, by_eta, by_own);
    }

    fn both(&self, seen: Observation, eta: &[f64], by_eta: &mut [f64], by_own: &mut [f64]) -> f64 {
        let (value, score, slope) = self.terms(seen.y[0], eta[0]);
        (by_eta[0], by_own[0]) = (score, by_own[0] + slope * self.shape);
        value
    }

    #[inline(always)]
    fn curvature(&self, seen: Observation, eta: &[f64], out: &mut [f64]) {
        out[0] = (seen.y[0] + self.shape) * logistic_density(eta[0] + self.log_alpha);
    }

    fn mean(at: Draws, out: &mut [f64]) {
        at.exp(out);
    }

    fn variance(means: &mut [f64], own: &[f64]) {
        means.iter_mut().zip(own).for_each(|(mean, alpha)| *mean += alpha * *mean * *mean);
    }

    fn link_variance(eta: &mut [f64], own: &[f64]) {
        eta.iter_mut().zip(own).for_each(|(eta, &alpha)| *eta = poisson::log_variance(*eta, alpha));
    }

    fn draw(at: Draws, _trials: f64, _noise: Option<&[f64]>, rng: &mut Rng, out: &mut [f64]) {
        for ((out, eta), &alpha) in out.iter_mut().zip(at.eta).zip(at.own) {
            let law = Gamma::new(1.0 / alpha, alpha).ok().filter(|_| alpha > 1e-30);
            let multiplier = law.map_or(1.0, |law| rng.sample(law));
            *out = poisson::draw(multiplier * eta.exp(), rng);
        }
    }

    fn total(&self, seen: Observations, rows: Rows) -> f64 {
        if !(1e-100..1e100).contains(&self.alpha) {
            return f64::NEG_INFINITY;
        } else if HUGE {
            return weighted_total(self, seen, std::iter::repeat(1.0), rows);
        }
        let mut tally = [0u32; TABLE + 1];
        seen.y.iter().for_each(|&y| tally[whole_number(y).min(TABLE)] += 1);
        let (mut value, mut slope) = (0.0, 0.0);
        for (count, rising) in tally.map(f64::from).into_iter().zip(self.rising) {
            (value, slope) = (value + count * rising.0, slope + count * rising.1);
        }
        let [mut values, mut slopes] = [[0.0; BATCH]; 2];
        let inputs = rows.eta.chunks(BATCH).zip(seen.y.chunks(BATCH));
        for (score, (eta, counts)) in rows.score.chunks_mut(BATCH).zip(inputs) {
            vectorised!({
                let outputs = values.iter_mut().zip(score).zip(&mut slopes);
                for (((value, score), slope), (&eta, &y)) in outputs.zip(eta.iter().zip(counts)) {
                    (*value, *score, *slope) = self.leading(y, eta);
                }
                if tally[TABLE] > 0 {
                    for ((value, slope), &y) in values.iter_mut().zip(&mut slopes).zip(counts) {
                        let beyond = self.beyond(y);
                        (*value, *slope) = (*value + beyond.0, *slope + beyond.1);
                    }
                }
            });
            value += sum(&values[..eta.len()]);
            slope += sum(&slopes[..eta.len()]);
        }
        rows.gradient[0] += slope * self.shape;
        value
    }
}
