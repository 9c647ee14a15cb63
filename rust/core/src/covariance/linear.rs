//! The linear predictor of a variance or correlation function, and its coefficients' prior.

use super::SparseRows;
use crate::error::{Result, require};
use crate::math::dot;
use crate::parameters::{Parameters, Role};
use crate::spec::{self, check};

/// A correlation whose log is below minus this is as good as none.
const FADED: f64 = 23.0;

/// f = Gc, with a row for each class of units, or of pairs, that share their predictors.
///
/// The working coefficients c are the coordinates, or their exponentials if all must be positive.
pub struct Linear {
    /// G
    basis: SparseRows,
    positive: bool,
    start: Vec<f64>,
    /// Turns c into the user's coefficients.
    report: SparseRows,
    /// The prior makes `prior`·c − `prior_mean` standard normal. With no rows it is flat in c.
    prior: SparseRows,
    prior_mean: Vec<f64>,
}

impl Linear {
    pub fn new(spec: spec::Linear) -> Result<Self> {
        let count = spec.count;
        let matrix = |matrix| SparseRows::new(matrix, count);
        let (basis, report, prior) =
            (matrix(spec.basis)?, matrix(spec.report)?, matrix(spec.prior)?);
        require!(report.rows() == count, "`report` needs {count} rows");
        Ok(Self {
            positive: spec.positive,
            start: check::reals("start", spec.start, count)?,
            prior_mean: check::reals("prior_mean", spec.prior_mean, prior.rows())?,
            basis,
            report,
            prior,
        })
    }

    pub fn classes(&self) -> usize {
        self.basis.rows()
    }

    fn working(&self, x: &[f64]) -> Vec<f64> {
        x.iter().map(|&x| if self.positive { x.exp() } else { x }).collect()
    }

    /// Adds the gradient by `x` of something whose gradient by `matrix`·c is `by_rows`.
    fn chain(&self, matrix: &SparseRows, x: &[f64], by_rows: &[f64], gradient: &mut [f64]) {
        let mut by_working = vec![0.0; x.len()];
        matrix.add_transposed(by_rows, &mut by_working);
        for ((out, slope), x) in gradient.iter_mut().zip(by_working).zip(x) {
            *out += if self.positive { slope * x.exp() } else { slope };
        }
    }

    /// f for each class.
    pub fn values(&self, x: &[f64]) -> Vec<f64> {
        self.basis.times(&self.working(x))
    }

    /// f for one class.
    pub fn value(&self, x: &[f64], class: usize) -> f64 {
        self.basis
            .row(class)
            .map(|(at, g)| g * if self.positive { x[at].exp() } else { x[at] })
            .sum()
    }

    /// Adds `weight` times the gradient of [`Self::value`].
    pub fn pull_back_one(&self, x: &[f64], class: usize, weight: f64, gradient: &mut [f64]) {
        for (at, g) in self.basis.row(class) {
            gradient[at] += weight * g * if self.positive { x[at].exp() } else { 1.0 };
        }
    }

    /// Adds the gradient by `x` of something whose gradient by f is `by_values`.
    pub fn pull_back(&self, x: &[f64], by_values: &[f64], gradient: &mut [f64]) {
        self.chain(&self.basis, x, by_values, gradient);
    }
}

impl Parameters for Linear {
    fn count(&self) -> usize {
        self.start.len()
    }

    fn start(&self) -> Vec<f64> {
        self.start.clone()
    }

    fn log_prior(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let mut gaps = self.prior.times(&self.working(x));
        gaps.iter_mut().zip(&self.prior_mean).for_each(|(gap, mean)| *gap = mean - *gap);
        self.chain(&self.prior, x, &gaps, gradient);
        let mut total = -0.5 * dot(&gaps, &gaps);
        if self.positive {
            gradient.iter_mut().for_each(|slope| *slope += 1.0);
            total += x.iter().sum::<f64>();
        }
        total
    }

    fn report(&self, x: &[f64], out: &mut Vec<f64>) {
        out.extend(self.report.times(&self.working(x)));
    }

    fn roles(&self) -> Vec<Role> {
        let nearest = self.values(&vec![0.0; self.count()]).into_iter().fold(f64::MIN, f64::max);
        match self.positive && self.count() == 1 && nearest < 0.0 {
            true => vec![Role::Decay { most: (-FADED / nearest).ln() }],
            false => vec![Role::Other; self.count()],
        }
    }
}
