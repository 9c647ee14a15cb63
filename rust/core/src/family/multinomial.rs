//! Unordered categories. An observation is a run of rows, one for each category but the reference,
//! whose η is that category's log odds against the reference.

use super::binomial::{self, indicator_variance};
use super::distribution::{Distribution, Draws, Observation, Observations};
use super::independent::Data;
use super::links::{Link, Logit};
use super::own::NoParameters;
use super::{BATCH, Family, Rows, log_factorial};
use crate::error::Result;
use crate::math::elementary::{exp, log1p};
use crate::math::random::Rng;
use crate::math::{dot, vectorised};
use crate::spec::{self, check};

/// Log odds above this could overflow their sum, and count as impossible.
const LARGEST: f64 = 690.0;

/// The reference has the trials that the counts leave. It comes first in means and in draws.
pub struct Multinomial;

/// Turns odds into scores, and writes each observation's total odds.
#[inline(always)]
fn share(width: usize, odds: &mut [f64], counts: &[f64], trials: &[f64], totals: &mut [f64]) {
    let rows = odds.chunks_exact_mut(width).zip(counts.chunks_exact(width));
    for ((odds, counts), (n, total)) in rows.zip(trials.iter().zip(totals)) {
        *total = odds[1..].iter().fold(odds[0], |total, odds| total + odds);
        let scale = n / (1.0 + *total);
        odds.iter_mut().zip(counts).for_each(|(odds, y)| *odds = y - scale * *odds);
    }
}

fn odds(eta: &[f64], out: &mut [f64]) {
    vectorised!({
        for (out, &eta) in out.iter_mut().zip(eta) {
            *out = exp(if eta > LARGEST { LARGEST } else { eta });
        }
    })
}

impl Distribution for Multinomial {
    const PREDICTORS: Option<usize> = None;
    const DISCRETE: bool = true;
    const ADDITIVE: bool = true;

    fn family(spec: &mut spec::Family, rows: usize) -> Result<Box<dyn Family>> {
        let width = check::given("levels", &mut spec.levels)?.saturating_sub(1);
        Data::new(spec, rows, width)?.family::<Self>(NoParameters)
    }

    fn new(_own: &[f64]) -> Self {
        Self
    }

    fn is_possible(seen: Observation) -> bool {
        seen.y.iter().all(|&y| y >= 0.0) && seen.y.iter().sum::<f64>() <= seen.trials
    }

    fn constant(Observation { y, trials }: Observation) -> f64 {
        let cells = y.iter().copied().chain([trials - y.iter().sum::<f64>()]);
        log_factorial(trials) - cells.map(log_factorial).sum::<f64>()
    }

    fn log_density(&self, seen: Observation, eta: &[f64]) -> f64 {
        let odds = eta.iter().map(|&eta| exp(eta.min(LARGEST)));
        dot(seen.y, eta) - seen.trials * log1p(odds.sum())
    }

    fn score(&self, seen: Observation, eta: &[f64], by_eta: &mut [f64], _by_own: &mut [f64]) {
        odds(eta, by_eta);
        share(eta.len(), by_eta, seen.y, &[seen.trials], &mut [0.0]);
    }

    fn curvature(&self, Observation { y, trials }: Observation, eta: &[f64], out: &mut [f64]) {
        self.curvatures(Observations { width: eta.len(), y, trials: &[trials] }, eta, out);
    }

    fn columns(predictors: usize, _own: usize) -> (usize, usize) {
        (predictors + 1, predictors + 1)
    }

    fn mean(at: Draws, out: &mut [f64]) {
        let draws = at.count;
        out[..draws].fill(0.0);
        out[draws..].copy_from_slice(at.eta);
        for draw in 0..draws {
            let top = out[draw..].iter().step_by(draws).copied().fold(0.0, f64::max);
            let mut total = 0.0;
            for value in out[draw..].iter_mut().step_by(draws) {
                *value = (*value - top).exp();
                total += *value;
            }
            out[draw..].iter_mut().step_by(draws).for_each(|value| *value /= total);
        }
    }

    fn variance(means: &mut [f64], _own: &[f64]) {
        indicator_variance(means);
    }

    fn link_variance(eta: &mut [f64], _own: &[f64]) {
        eta.fill(Logit::VARIANCE);
    }

    fn draw(at: Draws, trials: f64, _noise: Option<&[f64]>, rng: &mut Rng, out: &mut [f64]) {
        Self::mean(at, out);
        for draw in 0..at.count {
            let (mut trials, mut mass) = (trials, 1.0);
            for value in out[at.count + draw..].iter_mut().step_by(at.count) {
                let chance = if *value >= mass { 1.0 } else { *value / mass };
                mass -= *value;
                *value = binomial::draw(trials, chance, rng);
                trials -= *value;
            }
            out[draw] = trials;
        }
    }

    fn total(&self, seen: Observations, rows: Rows) -> f64 {
        let Rows { eta, score, with_value, .. } = rows;
        let (width, counts) = (seen.width, seen.y);
        let mut value = if with_value { dot(counts, eta) } else { 0.0 };
        odds(eta, score);
        let mut totals = [0.0; BATCH];
        let trials = seen.trials.chunks(BATCH);
        let batches = score.chunks_mut(BATCH * width).zip(counts.chunks(BATCH * width));
        for ((score, counts), trials) in batches.zip(trials) {
            let totals = &mut totals[..trials.len()];
            // A constant width lets the compiler unroll the inner loops.
            vectorised!({
                match width {
                    2 => share(2, score, counts, trials, totals),
                    3 => share(3, score, counts, trials, totals),
                    4 => share(4, score, counts, trials, totals),
                    _ => share(width, score, counts, trials, totals),
                }
            });
            if with_value {
                vectorised!({
                    for total in totals.iter_mut() {
                        *total = log1p(*total);
                    }
                });
                value -= dot(trials, totals);
            }
        }
        let overflows = with_value && eta.iter().fold(false, |any, &eta| any | (eta > LARGEST));
        if overflows { f64::NEG_INFINITY } else { value }
    }

    fn curvatures(&self, seen: Observations, eta: &[f64], out: &mut [f64]) {
        let (mut all, mut place) = (vec![0.0; eta.len()], 0);
        odds(eta, &mut all);
        for (odds, n) in all.chunks_exact(seen.width).zip(seen.trials) {
            let scale = 1.0 / (1.0 + odds.iter().sum::<f64>());
            for (a, own) in odds.iter().enumerate() {
                let (mean, later) = (n * (own * scale), &odds[a + 1..]);
                // Summing the others keeps 1 − p accurate when p is near one.
                out[place] = mean * (scale * (1.0 + odds[..a].iter().chain(later).sum::<f64>()));
                for (out, other) in out[place + 1..].iter_mut().zip(later) {
                    *out = -mean * (scale * other);
                }
                place += seen.width - a;
            }
        }
    }
}
