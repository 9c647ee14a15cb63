//! A model's numbers.

use super::record::structs;
use super::{Covariance, Family};
use crate::array::Array;

structs! {
    /// The model η = offset + Xβ + Σ Zu, on n rows.
    ///
    /// Only X is standardised. The response, the terms and their priors stay in the user's units.
    ///
    /// Results list P parameters in this order: the p standardised coefficients; for each term its
    /// k variances, then, unless it is uncorrelated, its covariances (0,1), (0,2), …, (1,2), …, then
    /// the parameters of its [`Covariance::among`]; then the family's, such as the residual
    /// variance. Known values are listed too. The N unit effects are ordered by term, then unit,
    /// then column.
    ///
    /// Several linear predictors are stacked: an observation is a run of rows, and every
    /// coefficient and effect has a copy for each predictor.
    pub struct Model {
        /// n; zero if there are `products`.
        pub rows: usize,
        /// n values.
        pub offset: Option<Array<f64>>,
        pub fixed: Fixed,
        pub terms: Vec<Term>,
        pub family: Family,
        /// Stands in for the rows. Such a model can only be sampled or maximised.
        pub products: Option<Products>,
    }

    /// X, and the normal prior of its p coefficients.
    pub struct Fixed {
        /// Each has n values; `None` is a column of ones.
        pub columns: Vec<Option<Array<f64>>>,
        /// The engine uses (column − centre) / scale.
        pub centres: Vec<f64>,
        pub scales: Vec<f64>,
        /// Of the standardised columns' coefficients.
        pub prior_mean: Vec<f64>,
        /// p×p
        pub prior_precision: Vec<f64>,
    }

    /// A random term: the units to which each row belongs, and the covariance of their effects.
    pub struct Term {
        /// J
        pub units: usize,
        /// k, the effects of each unit.
        pub width: usize,
        /// Row i owns entries `starts[i]..starts[i + 1]`; `None` if each row has one.
        pub starts: Option<Array<u32>>,
        /// Each entry's unit. No row has one twice.
        pub members: Array<u32>,
        /// For each entry, its weight times each of the k covariates; `None` if all are one.
        pub values: Option<Array<f64>>,
        pub covariance: Covariance,
    }

    /// Sums over rows, which are all that a Gaussian model with constant residual variance needs.
    ///
    /// In them, r = y − offset − X·origin.
    pub struct Sums {
        /// Where each of Z'Z's N columns starts among the entries, and then their number.
        pub starts: Vec<u32>,
        /// The row of each entry of Z'Z's lower triangle.
        pub effects: Vec<u32>,
        /// Those entries.
        pub random: Vec<f64>,
        /// Z'[X r]: N×(p+1).
        pub cross: Vec<f64>,
        /// [X r]'[X r]: (p+1)×(p+1).
        pub fixed: Vec<f64>,
    }

    /// How to reduce one partition's rows to [`Sums`].
    pub struct Reduction {
        /// p coefficients near their estimates, and the same for every partition.
        pub origin: Vec<f64>,
    }

    /// The total of every partition's [`Sums`].
    pub struct Products {
        /// The number of rows behind them.
        pub rows: usize,
        /// That of the [`Reduction`].
        pub origin: Vec<f64>,
        pub sums: Sums as inline,
    }
}

impl Fixed {
    /// Columns that are used as they are, whose coefficients have independent N(0, sd²) priors.
    pub fn unscaled(columns: Vec<Option<Array<f64>>>, sd: f64) -> Self {
        let p = columns.len();
        let precision = |at: usize| if at.is_multiple_of(p + 1) { sd.powi(-2) } else { 0.0 };
        Self {
            columns,
            centres: vec![0.0; p],
            scales: vec![1.0; p],
            prior_mean: vec![0.0; p],
            prior_precision: (0..p * p).map(precision).collect(),
        }
    }
}

impl Term {
    /// A random intercept, where each row belongs to one unit.
    pub fn intercept(units: usize, members: Vec<u32>, covariance: Covariance) -> Self {
        Self { units, width: 1, starts: None, members: members.into(), values: None, covariance }
    }
}
