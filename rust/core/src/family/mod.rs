//! Response distributions, given the linear predictor η.

mod binomial;
mod censored;
mod conditionals;
mod cuts;
mod gaussian;
mod latent;
mod links;
mod multinomial;
mod negbinomial;
mod ordinal;
mod poisson;
mod stirling;
#[cfg(test)]
mod tests;

pub use gaussian::Gaussian;
use mmmc_linalg::Pattern;

use crate::design::Codes;
use crate::error::{Result, invalid};
use crate::parameters::Parameters;
use crate::record::Record;

/// Rows whose intermediate values are kept on the stack at once.
const BATCH: usize = 128;

/// Builds the family that `spec` names, with a response for each of `rows` rows.
pub fn read(mut spec: Record, rows: usize) -> Result<Box<dyn Family>> {
    Ok(match spec.take::<String>("name")?.as_str() {
        "gaussian" => Box::new(Gaussian::new(spec, rows)?),
        "censored" => Box::new(censored::Censored::new(spec, rows)?),
        "binomial" => binomial::read(spec, rows)?,
        "negbinomial" => Box::new(negbinomial::NegativeBinomial::new(spec, rows)?),
        "ordinal" => ordinal::read(spec, rows)?,
        "multinomial" => Box::new(multinomial::Multinomial::new(spec, rows)?),
        "latent" => Box::new(latent::Latent::new(spec, rows)?),
        "poisson" => Box::new(poisson::Poisson::new(spec, rows)?),
        name => return Err(invalid!("there is no family called `{name}`")),
    })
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
        &NoParameters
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

/// The lower triangle of a matrix with dense diagonal blocks of these sizes.
pub(crate) fn block_pattern(sizes: impl Iterator<Item = usize>) -> Pattern {
    let mut pattern = Pattern { starts: vec![0], rows: Vec::new() };
    for size in sizes {
        let first = pattern.size();
        for column in first..first + size {
            pattern.rows.extend(column as u32..(first + size) as u32);
            pattern.starts.push(pattern.rows.len());
        }
    }
    pattern
}

fn log_factorial(n: f64) -> f64 {
    libm::lgamma(n + 1.0)
}

struct NoParameters;

impl Parameters for NoParameters {}
