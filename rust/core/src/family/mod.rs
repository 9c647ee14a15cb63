//! Response distributions, given the linear predictor η.
//!
//! Samplers and likelihoods see a [`Family`]: all the responses at once. Most are independent
//! observations from a `Distribution`, which also serves prediction. A new one is a file here that
//! implements that trait, and a line in `registry.rs`.

mod binomial;
mod conditionals;
mod cuts;
mod distribution;
#[cfg(test)]
mod distribution_tests;
mod gamma;
mod gaussian;
mod independent;
mod kernels;
mod latent;
mod links;
mod multinomial;
mod negbinomial;
mod normal;
mod ordinal;
mod own;
mod poisson;
mod registry;
mod stirling;
#[cfg(test)]
mod tests;

pub(crate) use distribution::{Draws, Observation};
pub use gaussian::Gaussian;
use mmmc_linalg::Pattern;
pub(crate) use registry::Registered;

use crate::design::Codes;
use crate::error::Result;
use crate::parameters::Parameters;
use crate::spec;

/// Rows whose intermediate values are kept on the stack at once.
const BATCH: usize = 128;

/// The family that `spec` names, with a response for each of `rows` rows.
pub fn build(mut spec: spec::Family, rows: usize) -> Result<Box<dyn Family>> {
    let build = match (spec.name.as_str(), spec.link.as_deref()) {
        ("censored", None | Some("identity")) => normal::censored,
        ("latent", None | Some("probit")) => latent::Latent::boxed,
        (name, link) => Registered::find(name, link)?.family,
    };
    let family = build(&mut spec, rows)?;
    spec.require_taken().map(|()| family)
}

/// A run of rows whose derivatives a family is asked for.
pub struct Rows<'a> {
    /// The index of the first row.
    pub first: usize,
    pub eta: &'a [f64],
    /// Receives the derivative of the log-likelihood by each η.
    pub score: &'a mut [f64],
    /// The derivative by the family's own coordinates is added here.
    pub gradient: &'a mut [f64],
    /// When false, only derivatives are wanted, and any finite value may be returned.
    pub with_value: bool,
}

/// A response and its distribution. `x` is always the family's own coordinates.
pub trait Family: Send + Sync {
    fn parameters(&self) -> &dyn Parameters {
        &own::NoParameters
    }

    /// The log-likelihood of some rows, less [`Self::constant`]; −∞ where `x` is not allowed.
    fn log_likelihood(&self, x: &[f64], rows: Rows) -> f64;

    /// The part of the whole log-likelihood that depends on no parameter.
    fn constant(&self) -> f64;

    /// Writes a share for each row from `first` on. An observation's shares add up to its whole log
    /// density, given any other latent residuals. `None` if [`Self::gaussian`] serves instead.
    fn pointwise(&self, _x: &[f64], _first: usize, _eta: &[f64], _out: &mut [f64]) -> Option<()> {
        None
    }

    /// Each observation's latent residual, from all the rows, if the family samples such residuals.
    fn latent_residuals(&self, _x: &[f64], _eta: &[f64]) -> Option<Vec<f64>> {
        None
    }

    /// Writes minus the second derivative by η, for all rows, on [`Self::coupling`] or else on
    /// the diagonal. The matrix is positive semi-definite.
    fn curvature(&self, x: &[f64], eta: &[f64], out: &mut [f64]);

    /// Which rows' second derivatives are linked, if any are.
    fn coupling(&self) -> Option<&Pattern> {
        None
    }

    /// Runs of rows start and end at multiples of this; `None` if all rows come at once.
    fn stride(&self) -> Option<usize> {
        Some(1)
    }

    /// The same likelihood, up to a constant, with one row for each set of rows that share η.
    /// `None` if rows cannot be merged. `sets` is costly, and gives `None` if little would be saved.
    fn merge(&self, _sets: &mut dyn FnMut() -> Option<Codes>) -> Option<Box<dyn Family>> {
        None
    }

    /// The response and its residual covariance, if the likelihood is Gaussian in η.
    fn gaussian(&self) -> Option<&Gaussian> {
        None
    }

    /// The data, if they are binomial with the logit link or Poisson.
    fn counts(&self) -> Option<Counts<'_>> {
        None
    }
}

/// Counts under their canonical link.
pub enum Counts<'a> {
    Logit { events: &'a [f64], trials: &'a [f64] },
    Poisson { counts: &'a [f64], copies: &'a [f64] },
}

fn log_factorial(n: f64) -> f64 {
    libm::lgamma(n + 1.0)
}

/// A whole number below 2³², without the checks that make a cast slow.
#[inline(always)]
fn whole_number(y: f64) -> usize {
    (y + (1u64 << 52) as f64).to_bits() as u32 as usize
}
