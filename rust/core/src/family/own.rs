//! From free coordinates to a distribution's own parameters.

use crate::covariance::{Covariance, CovarianceAt};
use crate::error::{Result, require};
use crate::parameters::{Parameters, Parts, Scale};
use crate::spec::{self, check};

/// Given the own parameters, adds its derivatives by them and returns its value.
pub type Density<'a> = &'a mut dyn FnMut(&[f64], &mut [f64]) -> f64;

/// Own parameters with their prior. `None` from a method says that `x` is not allowed.
pub trait Own: Parameters {
    /// Whether there is one parameter, which has a value for each row.
    fn varies(&self) -> bool {
        false
    }

    fn values(&self, x: &[f64]) -> Option<Vec<f64>>;

    /// The value of `density` at `x`. Adds its gradient by `x`.
    fn chain(&self, x: &[f64], gradient: &mut [f64], density: Density) -> Option<f64>;
}

pub struct NoParameters;

impl Parameters for NoParameters {}

impl Own for NoParameters {
    fn values(&self, _x: &[f64]) -> Option<Vec<f64>> {
        Some(Vec::new())
    }

    fn chain(&self, _x: &[f64], _gradient: &mut [f64], density: Density) -> Option<f64> {
        Some(density(&[], &mut []))
    }
}

/// A positive parameter that takes a variance's priors, and may follow a variance function.
pub struct Dispersion(Covariance);

impl Dispersion {
    /// One that all rows share, whose prior is the family's `within`.
    pub fn new(spec: &mut spec::Family, rows: usize) -> Result<Self> {
        let within = Some(check::given("within", &mut spec.within)?);
        Self::diagonal(spec::Covariance { within, among: None }, rows)
    }

    /// The diagonal of a covariance over the rows.
    pub fn diagonal(spec: spec::Covariance, rows: usize) -> Result<Self> {
        let covariance = Covariance::new(spec, rows, 1)?;
        let diagonal = covariance.pattern().is_none_or(|pattern| pattern.entries() == rows);
        require!(diagonal, "these responses cannot have correlated residuals");
        Ok(Self(covariance))
    }

    fn shared(&self, x: &[f64]) -> Option<f64> {
        let mut sd = [0.0];
        self.0.within.root(x, &mut sd);
        Some(sd[0] * sd[0]).filter(|variance| (1e-150..1e300).contains(variance))
    }

    fn by_row(&self, x: &[f64]) -> Option<(CovarianceAt<'_>, Vec<f64>)> {
        let mut at = self.0.workspace();
        at.set(x)?;
        let values = at.among.iter().map(|among| 1.0 / (at.within.precision[0] * among)).collect();
        Some((at, values))
    }
}

impl Parts for Dispersion {
    fn parts(&self) -> impl Iterator<Item = &dyn Parameters> {
        std::iter::once(&self.0 as &dyn Parameters)
    }
}

impl Own for Dispersion {
    fn varies(&self) -> bool {
        self.0.among.is_some()
    }

    fn values(&self, x: &[f64]) -> Option<Vec<f64>> {
        Some(if self.varies() { self.by_row(x)?.1 } else { vec![self.shared(x)?] })
    }

    fn chain(&self, x: &[f64], gradient: &mut [f64], density: Density) -> Option<f64> {
        if !self.varies() {
            let (variance, mut slope) = (self.shared(x)?, [0.0]);
            let value = density(&[variance], &mut slope);
            if let Some((_, scale)) = self.0.within.free().next() {
                gradient[0] += 2.0 * (slope[0] * variance) * scale.sd(x[0]).1;
            }
            return Some(value);
        }
        let (mut at, variances) = self.by_row(x)?;
        let mut slopes = vec![0.0; variances.len()];
        let value = density(&variances, &mut slopes);
        // The squared residuals at which a normal density would have these slopes.
        at.add_entries(|_, row, _| variances[row] * (1.0 + 2.0 * slopes[row] * variances[row]));
        at.pull_back(gradient);
        Some(value)
    }
}

/// One over a dispersion that all rows share, as a shape or a precision is.
pub struct Reciprocal(Dispersion);

impl Reciprocal {
    pub fn new(spec: &mut spec::Family, rows: usize) -> Result<Self> {
        Dispersion::new(spec, rows).map(Self)
    }
}

impl Parameters for Reciprocal {
    fn count(&self) -> usize {
        self.0.count()
    }

    fn start(&self) -> Vec<f64> {
        self.0.start()
    }

    fn log_prior(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
        self.0.log_prior(x, gradient)
    }

    fn report(&self, x: &[f64], out: &mut Vec<f64>) {
        let first = out.len();
        self.0.report(x, out);
        out[first..].iter_mut().for_each(|value| *value = value.recip());
    }

    fn scales(&self) -> Vec<Option<Scale>> {
        self.0.scales()
    }
}

impl Own for Reciprocal {
    fn values(&self, x: &[f64]) -> Option<Vec<f64>> {
        Some(vec![self.0.shared(x)?.recip()])
    }

    fn chain(&self, x: &[f64], gradient: &mut [f64], density: Density) -> Option<f64> {
        self.0.chain(x, gradient, &mut |dispersion, by_dispersion| {
            let (own, mut slope) = (dispersion[0].recip(), [0.0]);
            let value = density(&[own], &mut slope);
            by_dispersion[0] -= slope[0] * own * own;
            value
        })
    }
}
