//! Priors on one standard deviation, and the free coordinate in which it moves.

use crate::error::{Result, require};
use crate::math::elementary::{logistic, softplus};

/// A prior on an unknown standard deviation σ.
///
/// Its coordinate is x = log σ, except between bounds, where σ = lower + eˣ or, with an upper bound
/// too, lower + (upper − lower) · logistic(x).
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Scale {
    HalfT {
        df: f64,
        scale: f64,
    },
    /// On the variance.
    InverseGamma {
        shape: f64,
        scale: f64,
    },
    /// Uniform on σ raised to `power`; the bounds are on σ.
    Uniform {
        power: f64,
        lower: f64,
        upper: f64,
    },
}

impl Scale {
    /// Uniform on σ raised to `power`, between bounds on that.
    pub fn uniform(power: f64, lower: f64, upper: f64) -> Result<Self> {
        require!(0.0 <= lower && lower < upper, "a uniform prior needs 0 ≤ lower < upper");
        Ok(Self::Uniform { power, lower: lower.powf(1.0 / power), upper: upper.powf(1.0 / power) })
    }

    /// σ at `x`, and d log σ / dx.
    pub fn sd(&self, x: f64) -> (f64, f64) {
        match *self {
            Self::Uniform { lower, upper, .. } => {
                let (excess, slope) = match upper.is_finite() {
                    true => ((upper - lower) * logistic(x), logistic(-x)),
                    false => (x.exp(), 1.0),
                };
                (lower + excess, slope * excess / (lower + excess))
            }
            _ => (x.exp(), 1.0),
        }
    }

    /// The coordinate of `sd`, or of a value inside the bounds that is near it.
    pub fn coordinate(&self, sd: f64) -> f64 {
        match *self {
            Self::Uniform { lower, upper, .. } => {
                let excess = (sd - lower).max(0.1 * lower).min(0.9 * (upper - lower));
                if upper.is_finite() {
                    (excess / (upper - lower - excess)).ln()
                } else {
                    excess.ln()
                }
            }
            _ => sd.ln(),
        }
    }

    /// The log density of `x` up to a constant, and its derivative.
    pub fn log_density(&self, x: f64) -> (f64, f64) {
        match *self {
            Self::HalfT { df, scale } => {
                let base = 1.0 + (2.0 * x).exp() / (df * scale * scale);
                (x - 0.5 * (df + 1.0) * base.ln(), (df + 1.0) / base - df)
            }
            Self::InverseGamma { shape, scale } => {
                let pull = scale * (-2.0 * x).exp();
                (-2.0 * shape * x - pull, 2.0 * (pull - shape))
            }
            Self::Uniform { power, upper, .. } => {
                let (sd, slope) = self.sd(x);
                let bounded = if upper.is_finite() { 2.0 } else { 0.0 };
                let value = (power - 1.0) * sd.ln() + x - bounded * softplus(x);
                (value, (power - 1.0) * slope + 1.0 - bounded * logistic(x))
            }
        }
    }
}
