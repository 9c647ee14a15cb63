//! Links from η to a probability p = F(η), without branches.

use std::f64::consts::{FRAC_1_SQRT_2, PI};

use crate::math::elementary::{exp, exp_m1, log, log1p, log1p_small, logistic, softplus};
use crate::math::normal::{Interval, interval, interval_curvature, sides};
use crate::math::quantile::normal_quantile;
use crate::math::vectorised;

/// The log-likelihood y log p + (n − y) log(1 − p) of y events in n trials.
pub trait Link: Send + Sync + 'static {
    /// That of F, the distribution of the latent residual.
    const VARIANCE: f64;

    /// Replaces each η by p.
    fn invert(values: &mut [f64]);

    fn value(eta: f64, y: f64, n: f64) -> f64;

    fn score(eta: f64, y: f64, n: f64) -> f64;

    /// Both, for a link that can share their work.
    #[inline(always)]
    fn value_and_score(eta: f64, y: f64, n: f64) -> (f64, f64) {
        (Self::value(eta, y, n), Self::score(eta, y, n))
    }

    /// Minus the derivative of the score.
    fn curvature(eta: f64, y: f64, n: f64) -> f64;
}

/// The log probability log(F(b) − F(a)) of an interval, as a part that depends on both ends plus
/// a part that depends on b − a alone.
pub trait OrderedLink: Link {
    const IS_NORMAL: bool = false;

    /// The first part, minus its derivative by a, and its derivative by b.
    fn ends(a: f64, b: f64) -> Interval;

    /// The second part and its derivative.
    fn gap(width: f64) -> (f64, f64);

    /// Minus the second derivative as the interval shifts.
    fn shift_curvature(a: f64, b: f64) -> f64;

    /// F⁻¹
    fn quantile(p: f64) -> f64;
}

pub struct Logit;
pub struct Probit;
pub struct Cloglog;

/// p (1 − p) for p = logistic(η).
#[inline(always)]
pub fn logistic_density(eta: f64) -> f64 {
    let rarer = logistic(-eta.abs());
    rarer * (1.0 - rarer)
}

impl Link for Logit {
    const VARIANCE: f64 = PI * PI / 3.0;

    fn invert(values: &mut [f64]) {
        vectorised!({
            for value in values {
                *value = logistic(*value);
            }
        });
    }

    #[inline(always)]
    fn value(eta: f64, y: f64, n: f64) -> f64 {
        y * eta - n * softplus(eta)
    }

    #[inline(always)]
    fn score(eta: f64, y: f64, n: f64) -> f64 {
        y - n * logistic(eta)
    }

    #[inline(always)]
    fn value_and_score(eta: f64, y: f64, n: f64) -> (f64, f64) {
        let odds = exp(-eta.abs());
        let probability = if eta < 0.0 { odds } else { 1.0 } / (1.0 + odds);
        (y * eta - n * (0.5 * (eta + eta.abs()) + log1p_small(odds)), y - n * probability)
    }

    #[inline(always)]
    fn curvature(eta: f64, _y: f64, n: f64) -> f64 {
        n * logistic_density(eta)
    }
}

/// F(b) − F(a) = F(b) F(−a) (1 − e^(a − b))
impl OrderedLink for Logit {
    #[inline(always)]
    fn ends(a: f64, b: f64) -> Interval {
        // The floor keeps products with an open end's odds from being subnormal.
        let odds = |z: f64| exp(if z.abs() < 300.0 { -z.abs() } else { -300.0 });
        let (lower, upper) = (odds(a), odds(b));
        let product = (1.0 + lower) * (1.0 + upper);
        let inverse = 1.0 / product;
        Interval {
            log: if b < 0.0 { b } else { 0.0 } - if a > 0.0 { a } else { 0.0 } - log(product),
            lower: if a > 0.0 { 1.0 } else { lower } * (1.0 + upper) * inverse,
            upper: if b < 0.0 { 1.0 } else { upper } * (1.0 + lower) * inverse,
        }
    }

    fn gap(width: f64) -> (f64, f64) {
        ((-(-width).exp_m1()).ln(), 1.0 / width.exp_m1())
    }

    #[inline(always)]
    fn shift_curvature(a: f64, b: f64) -> f64 {
        logistic_density(a) + logistic_density(b)
    }

    #[inline]
    fn quantile(p: f64) -> f64 {
        (p / (1.0 - p)).ln()
    }
}

impl Link for Probit {
    const VARIANCE: f64 = 1.0;

    fn invert(values: &mut [f64]) {
        values.iter_mut().for_each(|value| *value = libm::erfc(-*value * FRAC_1_SQRT_2) / 2.0);
    }

    #[inline(always)]
    fn value(eta: f64, y: f64, n: f64) -> f64 {
        let (event, other) = sides(eta);
        y * event.log + (n - y) * other.log
    }

    #[inline(always)]
    fn score(eta: f64, y: f64, n: f64) -> f64 {
        let (event, other) = sides(eta);
        y * event.hazard - (n - y) * other.hazard
    }

    #[inline(always)]
    fn curvature(eta: f64, y: f64, n: f64) -> f64 {
        let (event, other) = sides(eta);
        y * (event.hazard * (event.hazard + eta)).clamp(0.0, 1.0)
            + (n - y) * (other.hazard * (other.hazard - eta)).clamp(0.0, 1.0)
    }
}

impl OrderedLink for Probit {
    const IS_NORMAL: bool = true;

    #[inline(always)]
    fn ends(a: f64, b: f64) -> Interval {
        interval(a, b)
    }

    fn gap(_width: f64) -> (f64, f64) {
        (0.0, 0.0)
    }

    #[inline(always)]
    fn shift_curvature(a: f64, b: f64) -> f64 {
        interval_curvature(a, b)
    }

    #[inline]
    fn quantile(p: f64) -> f64 {
        normal_quantile(p)
    }
}

impl Cloglog {
    /// The cumulative hazard μ = e^η, so that p = 1 − e^(−μ), and d log p / dη = μ / (e^μ − 1).
    #[inline(always)]
    fn rates(eta: f64) -> (f64, f64) {
        let rate = exp(eta);
        let slope = rate / exp_m1(rate);
        (rate, if rate < 700.0 { slope } else { 0.0 })
    }
}

impl Link for Cloglog {
    const VARIANCE: f64 = PI * PI / 6.0;

    fn invert(values: &mut [f64]) {
        values.iter_mut().for_each(|value| *value = -(-value.exp()).exp_m1());
    }

    #[inline(always)]
    fn value(eta: f64, y: f64, n: f64) -> f64 {
        let (rate, slope) = Self::rates(eta);
        // p = μ e^(−μ) / slope, which keeps its accuracy as p goes to zero.
        let (low, high) = (eta - rate - log(slope), log1p(-exp(-rate)));
        y * if eta < 0.0 { low } else { high } - (n - y) * rate
    }

    #[inline(always)]
    fn score(eta: f64, y: f64, n: f64) -> f64 {
        let (rate, slope) = Self::rates(eta);
        y * slope - (n - y) * rate
    }

    #[inline(always)]
    fn curvature(eta: f64, y: f64, n: f64) -> f64 {
        let (rate, slope) = Self::rates(eta);
        y * (slope * (slope + rate - 1.0)).max(0.0) + (n - y) * rate
    }
}
