//! Gaussian responses: y − η has the precision W that a [`Covariance`] over rows gives.

use mmmc_linalg::Pattern;

use super::{Family, Rows};
use crate::array::Array;
use crate::covariance::{Covariance, Structure, add_outer_on};
use crate::error::{Result, require};
use crate::math::dot;
use crate::parameters::Parameters;
use crate::spec::{self, check};

pub struct Gaussian {
    pub response: Array<f64>,
    pub residual: Covariance,
}

impl Gaussian {
    pub fn new(spec: &mut spec::Family, rows: usize) -> Result<Self> {
        let response =
            check::reals("response", check::given("response", &mut spec.response)?, rows)?;
        let mut bounds = [spec.lower.take(), spec.upper.take()].into_iter().flatten();
        require!(bounds.all(|ends| ends == response), "censored rows need the `censored` family");
        let residual = Covariance::new(check::given("covariance", &mut spec.covariance)?, rows, 1)?;
        Ok(Self { response, residual })
    }

    /// For a model that holds only the cross-products of its `rows` rows.
    pub fn reduced(mut spec: spec::Family, rows: usize) -> Result<Self> {
        require!(spec.name == "gaussian", "only a Gaussian model has cross-products");
        let residual = Covariance::new(check::given("covariance", &mut spec.covariance)?, rows, 1)?;
        spec.require_taken().map(|()| Self { response: Vec::new().into(), residual })
    }

    fn independent(&self, x: &[f64], rows: Rows) -> f64 {
        let sd = self.sd(x);
        let precision = sd.powi(-2);
        for ((score, eta), y) in
            rows.score.iter_mut().zip(rows.eta).zip(&self.response[rows.first..])
        {
            *score = precision * (y - eta);
        }
        let squares = dot(rows.score, rows.score) / precision;
        self.scaled(x, sd, squares, rows)
    }

    fn structured(&self, among: &dyn Structure, x: &[f64], rows: Rows) -> Option<f64> {
        let (sd, split, pattern) = (self.sd(x), self.residual.within.count(), among.pattern());
        let mut values = vec![0.0; pattern.entries()];
        let log_det = among.precision(&x[split..], &mut values)?;
        let inverse = 1.0 / sd;
        let residuals: Vec<f64> =
            self.response.iter().zip(rows.eta).map(|(y, eta)| inverse * (y - eta)).collect();
        if pattern.entries() == residuals.len() {
            let entries = rows.score.iter_mut().zip(&values).zip(&residuals);
            entries.for_each(|((score, value), residual)| *score = value * residual);
        } else {
            pattern.multiply(&values, &residuals, rows.score);
        }
        let squares = dot(rows.score, &residuals);
        rows.score.iter_mut().for_each(|score| *score *= inverse);
        let mut scatter = vec![0.0; values.len()];
        add_outer_on(pattern, 1.0, &residuals, &mut scatter);
        among.pull_back(&x[split..], &values, 1.0, &scatter, &mut rows.gradient[split..]);
        Some(0.5 * log_det + self.scaled(x, sd, squares, rows))
    }

    fn sd(&self, x: &[f64]) -> f64 {
        let mut sd = [0.0];
        self.residual.within.root(x, &mut sd);
        sd[0]
    }

    /// The log-likelihood apart from K's determinant, given e'We. Adds its derivative by σ.
    fn scaled(&self, x: &[f64], sd: f64, squares: f64, rows: Rows) -> f64 {
        let count = rows.eta.len() as f64;
        if let Some((_, scale)) = self.residual.within.free().next() {
            rows.gradient[0] += (squares - count) * scale.sd(x[0]).1;
        }
        -count * sd.ln() - 0.5 * squares
    }
}

impl Family for Gaussian {
    fn parameters(&self) -> &dyn Parameters {
        &self.residual
    }

    fn log_likelihood(&self, x: &[f64], rows: Rows) -> f64 {
        match &self.residual.among {
            None => self.independent(x, rows),
            Some(among) => self.structured(&**among, x, rows).unwrap_or(f64::NEG_INFINITY),
        }
    }

    fn constant(&self) -> f64 {
        -0.5 * self.residual.units as f64 * std::f64::consts::TAU.ln()
    }

    fn curvature(&self, x: &[f64], _eta: &[f64], out: &mut [f64]) {
        let mut at = self.residual.workspace();
        out.fill(at.set(x).map_or(f64::NAN, |()| at.within.precision[0]));
        out.iter_mut().zip(&at.among).for_each(|(out, among)| *out *= among);
    }

    fn coupling(&self) -> Option<&Pattern> {
        self.residual.pattern()
    }

    fn stride(&self) -> Option<usize> {
        self.residual.among.is_none().then_some(1)
    }

    fn gaussian(&self) -> Option<&Gaussian> {
        Some(self)
    }
}
