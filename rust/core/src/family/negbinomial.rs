//! Negative binomial counts with mean μ = e^η and variance μ + αμ².
//!
//! With the shape φ = 1/α, a row gives yη − (y + φ) log(1 + αμ) + Σ_{j<y} log(1 + jα) − log y!.
//! In this form nothing cancels as α goes to zero. Huge counts take a slower form.

use super::links::logistic_density;
use super::stirling::{HUGE_COUNT, SERIES_FROM, at_mean, remainder, series};
use super::{BATCH, Family, Rows, log_factorial};
use crate::covariance::Within;
use crate::error::{Result, require};
use crate::math::elementary::{exp, log1p};
use crate::math::{sum, vectorised};
use crate::parameters::Parameters;
use crate::record::Record;

/// The sum over j comes from a table up to this count, and from Stirling's series beyond it.
const TABLE: usize = SERIES_FROM;

pub struct NegativeBinomial {
    counts: Vec<f64>,
    largest: f64,
    /// α is the variance of a gamma multiplier of the mean, and takes a variance's priors.
    multiplier: Within,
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

impl NegativeBinomial {
    pub fn new(mut spec: Record, rows: usize) -> Result<Self> {
        let counts = spec.reals("response", rows)?;
        let whole = counts.iter().all(|&y| y >= 0.0 && y.fract() == 0.0);
        require!(whole, "a negative binomial count is negative or fractional");
        let largest = counts.iter().fold(0.0, |largest, &y| y.max(largest));
        Ok(Self { counts, largest, multiplier: Within::new(spec.take("within")?, 1)? })
    }

    fn alpha(&self, x: &[f64]) -> f64 {
        let mut sd = [0.0];
        self.multiplier.root(x, &mut sd);
        sd[0] * sd[0]
    }

    /// The total over `counts` of Σ_{j<y} log(1 + jα), and its derivative by log α.
    fn rising(&self, counts: &[f64], alpha: f64) -> (f64, f64) {
        let mut tally = [0u32; TABLE + 1];
        counts.iter().for_each(|&y| tally[(y as usize).min(TABLE)] += 1);
        let (mut value, mut slope, mut above) = (0.0, 0.0, 0.0);
        for j in (1..TABLE.min(self.largest as usize)).rev() {
            above += f64::from(tally[j + 1]);
            value += above * (j as f64 * alpha).ln_1p();
            slope += above * j as f64 * alpha / (1.0 + j as f64 * alpha);
        }
        if self.largest <= TABLE as f64 {
            return (value, slope);
        }
        let (shape, each) = (1.0 / alpha, (TABLE as f64 * alpha).ln_1p());
        let base = shape + TABLE as f64;
        let at_base = series(base);
        let (mut values, mut slopes) = ([0.0; BATCH], [0.0; BATCH]);
        for counts in counts.chunks(BATCH) {
            vectorised!({
                for ((value, slope), y) in values.iter_mut().zip(&mut slopes).zip(counts) {
                    let extra = (y - TABLE as f64).max(0.0);
                    let (growth, at_end) = (log1p(extra / base), series(base + extra));
                    *value = (base + extra - 0.5) * growth
                        + extra * (each - 1.0)
                        + (at_end.0 - at_base.0);
                    *slope = extra - shape * (growth + (at_end.1 - at_base.1));
                }
            });
            value += sum(&values[..counts.len()]);
            slope += sum(&slopes[..counts.len()]);
        }
        (value, slope)
    }

    /// Writes the scores, and returns the log-likelihood and its derivative by log α.
    fn usual(&self, counts: &[f64], alpha: f64, eta: &[f64], score: &mut [f64]) -> (f64, f64) {
        let (shape, log_alpha) = (1.0 / alpha, alpha.ln());
        let (mut value, mut slope) = self.rising(counts, alpha);
        let (mut values, mut slopes) = ([0.0; BATCH], [0.0; BATCH]);
        let batches = score.chunks_mut(BATCH).zip(eta.chunks(BATCH)).zip(counts.chunks(BATCH));
        for ((score, eta), counts) in batches {
            vectorised!({
                let outputs = score.iter_mut().zip(&mut values).zip(&mut slopes);
                for (((score, value), slope), (eta, y)) in outputs.zip(eta.iter().zip(counts)) {
                    let excess = exp(eta + log_alpha);
                    // The second part restores what `exp` holds back at the very top.
                    let growth = log1p(excess) + (eta + log_alpha - 708.0).max(0.0);
                    let pull = (y + shape) * (excess / (1.0 + excess));
                    *score = y - pull;
                    *value = y * eta - (y + shape) * growth;
                    *slope = shape * growth - pull;
                }
            });
            value += sum(&values[..eta.len()]);
            slope += sum(&slopes[..eta.len()]);
        }
        (value, slope)
    }

    /// The same, with the constant included.
    fn huge(counts: &[f64], alpha: f64, eta: &[f64], score: &mut [f64]) -> (f64, f64) {
        let (at_shape, mut totals) = (remainder(1.0 / alpha), (0.0, 0.0));
        for ((score, &eta), &y) in score.iter_mut().zip(eta).zip(counts) {
            let row = whole(y, eta, 1.0 / alpha, at_shape);
            (*score, totals) = (row.1, (totals.0 + row.0, totals.1 + row.2));
        }
        totals
    }
}

impl Family for NegativeBinomial {
    fn parameters(&self) -> &dyn Parameters {
        &self.multiplier
    }

    fn log_likelihood(&self, x: &[f64], rows: Rows) -> f64 {
        let Rows { first, eta, score, gradient, .. } = rows;
        let (counts, alpha) = (&self.counts[first..][..eta.len()], self.alpha(x));
        if !(1e-100..1e100).contains(&alpha) {
            return f64::NEG_INFINITY;
        }
        let (value, slope) = match self.largest > HUGE_COUNT {
            true => Self::huge(counts, alpha, eta, score),
            false => self.usual(counts, alpha, eta, score),
        };
        if let Some((_, scale)) = self.multiplier.free().next() {
            gradient[0] += 2.0 * slope * scale.sd(x[0]).1;
        }
        value
    }

    fn pointwise(&self, x: &[f64], first: usize, eta: &[f64], out: &mut [f64]) -> Option<()> {
        let alpha = self.alpha(x);
        if self.largest > HUGE_COUNT {
            let (shape, at_shape) = (1.0 / alpha, remainder(1.0 / alpha));
            let rows = out.iter_mut().zip(eta).zip(&self.counts[first..]);
            rows.for_each(|((out, &eta), &y)| *out = whole(y, eta, shape, at_shape).0);
            return Some(());
        }
        let mut rising = [0.0; TABLE + 1];
        (1..TABLE).for_each(|j| rising[j + 1] = rising[j] + (j as f64 * alpha).ln_1p());
        for ((out, eta), &y) in out.iter_mut().zip(eta).zip(&self.counts[first..]) {
            let rising = rising.get(y as usize).map_or_else(|| self.rising(&[y], alpha).0, |r| *r);
            let growth = (alpha * eta.exp()).ln_1p();
            *out = y * eta - (y + 1.0 / alpha) * growth + rising - log_factorial(y);
        }
        Some(())
    }

    fn constant(&self) -> f64 {
        let counts = self.counts.iter().filter(|_| self.largest <= HUGE_COUNT);
        -counts.map(|&y| log_factorial(y)).sum::<f64>()
    }

    fn curvature(&self, x: &[f64], eta: &[f64], out: &mut [f64]) {
        let alpha = self.alpha(x);
        let (shape, log_alpha) = (1.0 / alpha, alpha.ln());
        vectorised!({
            for ((out, eta), y) in out.iter_mut().zip(eta).zip(&self.counts) {
                *out = (y + shape) * logistic_density(eta + log_alpha);
            }
        })
    }
}
