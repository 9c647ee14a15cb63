//! A whole model: the design, the priors and the family.

use std::ops::Range;

use crate::covariance::{Covariance, CovarianceAt};
use crate::design::{Design, Products};
use crate::error::{Result, require};
use crate::family::{self, Family};
use crate::math::dot;
use crate::parameters::{Parameters, Parts};
use crate::spec::{self, check};

/// The model for η = offset + Xβ + Σ Zu.
///
/// Two vectors describe a point. `theta` holds the unit effects, term by term, and then β. `x`
/// holds each term's covariance parameters and then the family's; see [`Parameters`].
pub struct Model {
    pub design: Design,
    pub fixed_prior: FixedPrior,
    /// One for each term of the design.
    pub covariances: Vec<Covariance>,
    pub family: Box<dyn Family>,
    /// Stands in for the rows, of which the design and the family then have none.
    pub products: Option<Products>,
    /// Where each term's part of `x` starts, and then the family's.
    starts: Vec<usize>,
}

/// The normal prior of the standardised coefficients.
#[derive(Debug, Clone)]
pub struct FixedPrior {
    pub mean: Vec<f64>,
    /// p×p; zero for a flat prior.
    pub precision: Vec<f64>,
}

impl FixedPrior {
    /// The log density up to a constant. Adds its gradient.
    pub fn log_density(&self, beta: &[f64], gradient: &mut [f64]) -> f64 {
        let mut total = 0.0;
        for (a, row) in self.precision.chunks_exact(beta.len().max(1)).enumerate() {
            let gaps = beta.iter().zip(&self.mean).map(|(b, m)| b - m);
            let pull: f64 = row.iter().zip(gaps).map(|(p, gap)| p * gap).sum();
            gradient[a] -= pull;
            total -= 0.5 * pull * (beta[a] - self.mean[a]);
        }
        total
    }

    /// The (p+1)×(p+1) matrix M with −2 log density = (δ, −1)'M(δ, −1), where δ = β − origin.
    pub fn bordered(&self, origin: &[f64]) -> Vec<f64> {
        let p = origin.len();
        let mean: Vec<f64> = self.mean.iter().zip(origin).map(|(m, o)| m - o).collect();
        let rows = || self.precision.chunks_exact(p.max(1));
        let pull: Vec<f64> = rows().map(|row| dot(row, &mean)).collect();
        let top = rows().zip(&pull).flat_map(|(row, &last)| row.iter().copied().chain([last]));
        top.chain(pull.iter().copied()).chain([dot(&pull, &mean)]).collect()
    }
}

impl Model {
    /// Checks a model's numbers.
    pub fn new(spec: spec::Model) -> Result<Self> {
        let design = Design::new(&spec)?;
        let (rows, p) = (design.rows, design.fixed.len());
        let fixed_prior = FixedPrior {
            mean: check::reals("prior_mean", spec.fixed.prior_mean, p)?,
            precision: check::reals("prior_precision", spec.fixed.prior_precision, p * p)?,
        };
        let mut covariances = Vec::new();
        let mut starts = vec![0];
        for term in spec.terms {
            let covariance = Covariance::new(term.covariance, term.units, term.width)?;
            starts.push(starts[covariances.len()] + covariance.count());
            covariances.push(covariance);
        }
        let products = spec.products.map(|own| Products::new(own, &design)).transpose()?;
        require!((rows > 0) != products.is_some(), "a model needs rows or their cross-products");
        let family = match &products {
            Some(all) => Box::new(family::Gaussian::reduced(spec.family, all.rows)?),
            None => family::build(spec.family, rows)?,
        };
        Ok(Self { design, fixed_prior, covariances, family, products, starts })
    }

    /// The part of `x` that belongs to a term.
    pub fn term_parameters(&self, term: usize) -> Range<usize> {
        self.starts[term]..self.starts[term + 1]
    }

    /// Where the family's part of `x` starts.
    pub fn family_start(&self) -> usize {
        self.starts[self.covariances.len()]
    }

    /// Turns the unit effects in `theta` into those that the user sees.
    pub fn to_effects(&self, theta: &mut [f64]) {
        for (term, covariance) in self.design.terms.iter().zip(&self.covariances) {
            covariance.to_effects(&mut theta[term.effects()]);
        }
    }

    /// Room to evaluate each term's covariance.
    pub fn covariances_at(&self) -> Vec<CovarianceAt<'_>> {
        self.covariances.iter().map(Covariance::workspace).collect()
    }

    /// Moves each term's covariance to `x`; `None` if one is not positive definite there.
    pub fn set_covariances(&self, x: &[f64], covariances: &mut [CovarianceAt]) -> Option<()> {
        let mut terms = covariances.iter_mut().enumerate();
        terms.try_for_each(|(term, at)| at.set(&x[self.term_parameters(term)]))
    }
}

impl Parts for Model {
    fn parts(&self) -> impl Iterator<Item = &dyn Parameters> {
        let terms = self.covariances.iter().map(|covariance| covariance as &dyn Parameters);
        terms.chain([self.family.parameters()])
    }
}
