//! The remainder of Stirling's series, with which log densities of counts avoid cancelling.

use std::f64::consts::TAU;

/// The series is accurate from here on.
pub const SERIES_FROM: usize = 24;

/// Above this count, yη and log y! share so many digits that their difference would be noisy.
pub const HUGE_COUNT: f64 = 1e6;

/// What Stirling's series adds to (z − ½) log z − z + ½ log 2π for log Γ(z), and to log z for its
/// derivative.
#[inline(always)]
pub fn series(z: f64) -> (f64, f64) {
    let r = 1.0 / z;
    let s = r * r;
    (
        r * (1.0 / 12.0 - s * (1.0 / 360.0 - s * (1.0 / 1260.0 - s * (1.0 / 1680.0)))),
        -0.5 * r - s * (1.0 / 12.0 - s * (1.0 / 120.0 - s * (1.0 / 252.0 - s * (1.0 / 240.0)))),
    )
}

/// The same for any positive z.
pub fn remainder(z: f64) -> (f64, f64) {
    let far = z + SERIES_FROM as f64;
    if z >= SERIES_FROM as f64 {
        return series(z);
    }
    let steps: f64 = (0..SERIES_FROM).map(|j| 1.0 / (z + j as f64)).sum();
    let value = libm::lgamma(z) - (z - 0.5) * z.ln() + z - 0.5 * TAU.ln();
    (value, series(far).1 + (far / z).ln() - steps)
}

/// y log y − y − log y!, the log of a Poisson count's probability when it equals its mean.
pub fn at_mean(y: f64) -> f64 {
    if y > 0.0 { -0.5 * (TAU * y).ln() - remainder(y).0 } else { 0.0 }
}
