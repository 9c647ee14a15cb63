//! Loops over rows, for any [`Distribution`].

use std::borrow::Borrow;
use std::slice::{from_mut, from_ref};

use super::Rows;
use super::distribution::{Distribution, Observation, Observations};
use crate::math::{sum, vectorised};

/// Rows whose values are held on the stack before they are summed.
const SUMMED_AT_ONCE: usize = 320;

/// Whether there is one predictor, and at most one own parameter.
pub const fn is_scalar<D: Distribution>() -> bool {
    matches!((D::PREDICTORS, D::OWN), (Some(1), Some(0 | 1)))
}

/// Gives a row's distribution: one that all rows share, or one [`ByRow`].
pub trait Source<D>: Copy {
    fn at(self, own: f64) -> impl Borrow<D>;
}

/// Each row has its own value of the one own parameter.
#[derive(Clone, Copy)]
pub struct ByRow;

impl<D: Distribution> Source<D> for ByRow {
    #[inline(always)]
    fn at(self, own: f64) -> impl Borrow<D> {
        D::new(&[own])
    }
}

impl<D> Source<D> for &D {
    #[inline(always)]
    fn at(self, _own: f64) -> impl Borrow<D> {
        self
    }
}

/// Writes each row's log density and score, and adds to its derivative by the own parameter.
#[inline(always)]
pub fn each_row<D: Distribution>(
    law: impl Source<D>,
    own: &[f64],
    seen: Observations,
    eta: &[f64],
    values: &mut [f64],
    score: &mut [f64],
    slopes: &mut [f64],
) {
    // So many zipped iterators would not be inlined. Equal lengths spare the bounds checks.
    let n = eta.len();
    let (own, y, trials) = (&own[..n], &seen.y[..n], &seen.trials[..n]);
    let (values, score, slopes) = (&mut values[..n], &mut score[..n], &mut slopes[..n]);
    for row in 0..n {
        let seen = Observation { y: from_ref(&y[row]), trials: trials[row] };
        let (score, slope) = (from_mut(&mut score[row]), from_mut(&mut slopes[row]));
        values[row] = law.at(own[row]).borrow().both(seen, from_ref(&eta[row]), score, slope);
    }
}

/// Replaces the lower ends, the upper ends and η by the three parts of [`Distribution::interval`].
#[inline(always)]
pub fn each_interval<D: Distribution>(
    law: impl Source<D>,
    own: &[f64],
    lower: &mut [f64],
    upper: &mut [f64],
    eta: &mut [f64],
) {
    let n = own.len();
    let (a, b, c) = (&mut lower[..n], &mut upper[..n], &mut eta[..n]);
    for row in 0..n {
        [a[row], b[row], c[row]] = law.at(own[row]).borrow().interval(a[row], b[row], c[row]);
    }
}

/// [`Distribution::total`] where [`is_scalar`] holds.
pub fn vectorised_total<D: Distribution>(law: &D, seen: Observations, rows: Rows) -> f64 {
    let Rows { eta, score, gradient, with_value, .. } = rows;
    if !with_value && D::OWN == Some(0) {
        vectorised!({
            for ((score, eta), seen) in score.iter_mut().zip(eta).zip(seen.scalars()) {
                law.score(seen, from_ref(eta), from_mut(score), &mut []);
            }
        });
        return 0.0;
    }
    let ([mut values, mut slopes], mut total) = ([[0.0; SUMMED_AT_ONCE]; 2], 0.0);
    let batches = eta.chunks(SUMMED_AT_ONCE).zip(score.chunks_mut(SUMMED_AT_ONCE));
    for (at, (eta, score)) in batches.enumerate() {
        let seen = seen.part(at * SUMMED_AT_ONCE, eta.len());
        if D::OWN == Some(1) {
            slopes.fill(0.0);
        }
        vectorised!({ each_row::<D>(law, eta, seen, eta, &mut values, score, &mut slopes) });
        total += sum(&values[..eta.len()]);
        gradient.iter_mut().for_each(|by_own| *by_own += sum(&slopes[..eta.len()]));
    }
    total
}

/// [`Distribution::total`], one observation at a time, with each counted `weights` times.
pub fn weighted_total<D: Distribution>(
    law: &D,
    seen: Observations,
    weights: impl Iterator<Item = f64>,
    rows: Rows,
) -> f64 {
    let (mut by_own, mut total) = (vec![0.0; rows.gradient.len()], 0.0);
    let each = rows.eta.chunks_exact(seen.width).zip(rows.score.chunks_exact_mut(seen.width));
    for ((eta, score), (seen, weight)) in each.zip(seen.each().zip(weights)) {
        total += weight * law.both(seen, eta, score, &mut by_own);
        score.iter_mut().for_each(|score| *score *= weight);
        for (sum, slope) in rows.gradient.iter_mut().zip(&mut by_own) {
            *sum += weight * std::mem::take(slope);
        }
    }
    total
}
